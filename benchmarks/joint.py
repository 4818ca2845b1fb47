"""The `chance` policy on the joint posterior: what it costs, how that grows with K, and feedback's cost."""

import math
import tracemalloc
from functools import partial
from typing import Any

from benchmarks.runs import Settings, run
from benchmarks.timing import at_most, interleave, table

CHANCE = {"allocator.policy": "chance"}
EIGHT_TAPS = {**CHANCE, "primary.0.channel": {"profile": "multipath", "taps": 8}}
TDL_C = {**CHANCE, "primary.0.channel": {"profile": "TDL-C", "delay_spread": "300 ns"}}


def joint_section(quick: bool) -> str:
    """Whole runs of `noisy`, calibration included, against the same with a posterior for each subcarrier."""
    slots = 1000 if quick else 60_000
    cases = {
        "8 taps": (EIGHT_TAPS, 3),
        "8 taps, `optimal` loading": ({**EIGHT_TAPS, "allocator.loading": "optimal"}, None),
        "flat": ({**CHANCE, "primary.0.channel": {"profile": "flat"}}, None),
        "TDL-C": (TDL_C, None),
    }
    rows = []
    for name, (settings, target) in cases.items():
        apart = {**settings, "estimation.posterior": "subcarrier"}
        for each in (apart, settings):
            run({**each, "slots": 1}, "noisy")
        works = {
            "subcarrier": partial(run, {**apart, "slots": slots}, "noisy"),
            "joint": partial(_run_on_target, {**settings, "slots": slots}),
        }
        base, joint = interleave(works, 1 if quick else 5).values()
        verdict = at_most(joint / base, target) if target else ""
        rows.append([name, base * (1e6 / slots), joint * (1e6 / slots), joint / base, verdict])
    return table([f"{slots:,} slots", "`subcarrier`, µs a slot", "`joint`", "ratio", "target"], rows)


def joint_growth_section(quick: bool) -> str:
    """Time and memory of `noisy` on wider bands, with the limit and the power budget grown in step."""
    cells = 64_000 if quick else 3_300_000
    rows = []
    for name, settings in {"8 taps": EIGHT_TAPS, "TDL-C": TDL_C}.items():
        for subcarriers in (64, 600, 3300):
            slots = cells // subcarriers
            wide = {
                **settings,
                "ofdm.subcarriers": subcarriers,
                "primary.0.limit": 10.0 * subcarriers / 64,
                "secondary.power": 40.0 * subcarriers / 64,
                "allocator.power_price": 0.2,
                "slots": slots,
            }
            run({**wide, "slots": 1}, "noisy")
            seconds = interleave({"run": partial(_run_on_target, wide)}, 1 if quick else 3)["run"]
            times = [seconds * (1e6 / slots), seconds * (1e9 / (slots * subcarriers))]
            rows.append([name, f"{subcarriers:,}", *times, f"{_peak_bytes(wide) / 1e6:.0f}"])
    return table(["cross-link", "K", "µs a slot", "ns a slot and subcarrier", "peak of arrays, MB"], rows)


def feedback_section(quick: bool) -> str:
    """Whole runs of `noisy` with reports every 20 slots, against the same without."""
    slots = 1000 if quick else 60_000
    cases: dict[str, dict[str, Any]] = {
        "`probabilistic`, `iid`": {},
        "`chance`, `iid`": CHANCE,
        "`chance`, 8 taps": EIGHT_TAPS,
    }
    reports = {"feedback.collisions": True, "feedback.errors": True}
    rows = []
    for name, settings in cases.items():
        for each in (settings, {**settings, **reports}):
            run({**each, "slots": 100}, "noisy")
        works = {
            "without": partial(run, {**settings, "slots": slots}, "noisy"),
            "with": partial(run, {**settings, **reports, "slots": slots}, "noisy"),
        }
        base, looped = interleave(works, 1 if quick else 5).values()
        ratio = looped / base
        rows.append([name, base * (1e6 / slots), looped * (1e6 / slots), ratio, at_most(ratio, 2)])
    return table([f"{slots:,} slots", "without feedback, µs a slot", "with", "ratio", "target"], rows)


def _run_on_target(settings: Settings) -> None:
    """A run of `noisy`, stopped if it collides more often than its ε of 5% can explain."""
    rate = run(settings, "noisy").primary[0].collision.value
    if rate > 0.05 + 5 * math.sqrt(0.05 * 0.95 / settings["slots"]):
        raise SystemExit(f"chance collided in {rate:.1%} of slots, with a target of 5%")


def _peak_bytes(settings: Settings) -> int:
    tracemalloc.start()
    try:
        run(settings, "noisy")
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
