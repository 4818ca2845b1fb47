"""Whole runs through ``linksim.run``, in this process."""

import math
import time
from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import Any
from unittest import mock

import linksim
from benchmarks import modem
from benchmarks.chains import sinr_for
from benchmarks.plain_model import PlainModel
from benchmarks.timing import Sample, at_least, at_most, check_errors, figure, interleave, table
from linksim.core.kernel import Kernel
from linksim.scenario.timeline import phases

Settings = Mapping[str, Any]

FREQUENCY = {"ofdm.waveform": "frequency"}
PLAIN_SLOTS = 40
EVENT_SPACING = 1000


def run(settings: Settings, base: Any = None) -> linksim.Result:
    """A run on one core, from loading to the result, with its count of errors checked."""
    phases.cache_clear()  # A user's run checks its events anew.
    result = linksim.run(linksim.load(base or {}, settings), workers=1)
    if result.ber.bits:
        check_errors("linksim", result.ber.errors, result.ber.expected * result.ber.bits, cluster=2)
    return result


def run_section(quick: bool) -> str:
    slots = 10_000 if quick else 100_000
    frequency, samples = {**FREQUENCY, "slots": slots}, {"slots": slots}
    result = run(frequency)
    run({"slots": 1})
    scenario = linksim.load({})
    plain = PlainModel(scenario, result.power_price)
    seconds = interleave(
        {
            "frequency": partial(run, frequency),
            "priced": partial(run, {**frequency, "allocator.power_price": result.power_price}),
            "modem": modem.numpy_modem(4, sinr_for(4, 0.01)),
            "plain": partial(plain.run, PLAIN_SLOTS),
            "time": partial(run, samples),
        },
        *((1, 0.05) if quick else (7, 0.3)),
    )
    _check_plain(plain.totals, result)

    grid = scenario.ofdm.subcarriers * scenario.ofdm.symbols_per_slot
    loaded = sum(part.bits / int(bits) for bits, part in result.ber.by_bits.items()) / (slots * grid)
    amounts = {"modem": modem.SYMBOLS, "plain": PLAIN_SLOTS * grid}
    rates = {name: amounts.get(name, slots * grid) / 1e6 / each for name, each in seconds.items()}
    names = {
        "frequency": "linksim, `frequency`",
        "priced": "the same with the power price given, so without calibration",
        "time": "linksim, `time`",
        "plain": "plain SimPy, NumPy and CommPy model, `frequency`, without calibration",
    }
    speeds = [[text, grid / rates[name], rates[name], rates[name] * loaded] for name, text in names.items()]
    speeds.append(["tuned NumPy's bare modem, 16-QAM", "", rates["modem"], rates["modem"]])
    ratios = [
        ("`frequency` against tuned NumPy's bare modem", rates["frequency"] / rates["modem"], 0.5),
        ("the same, counting only symbols with data", rates["frequency"] * loaded / rates["modem"], 0.5),
        ("`frequency` against the plain model", rates["frequency"] / rates["plain"], 200),
        ("`time` against `frequency`", rates["time"] / rates["frequency"], 0.25),
    ]
    return "\n\n".join(
        [
            f"{slots:,} slots. {loaded:.0%} of the subcarrier-symbols carry data.",
            table(["", "µs a slot", "million subcarrier-symbols a second", "those with data"], speeds),
            table(["speed of", "ratio", "target"], [(n, r, at_least(r, goal)) for n, r, goal in ratios]),
        ]
    )


def profile_section(quick: bool) -> str:
    profiles = {}
    for name, settings in (("`frequency`", FREQUENCY), ("`time`", {})):
        run({**settings, "slots": 1})
        profiles[name] = _percentages({**settings, "slots": 5000 if quick else 500_000})
    rows = [
        [f"`{part}`", *(figure(shares[part]) if part in shares else "" for shares in profiles.values())]
        for part, _ in sum(profiles.values(), Counter()).most_common()
        if part != "outside"
    ]
    outside = [Sample((shares["outside"],)) for shares in profiles.values()]
    rows.append(["**outside the kernels**: SimPy, Python and NumPy", *outside])
    rows.append(["its target", *(at_most(share, 15) for share in outside)])
    return table(["kernels of", *(f"% of a {name} run" for name in profiles)], rows)


def chance_section(quick: bool) -> str:
    cases = {
        "`noisy`": ({}, 3),
        "low SNR: noise 1 W, limit 1 W, collision 0.001": (
            {"secondary.noise": 1.0, "primary.limit": 1.0, "primary.collision": 0.001},
            None,
        ),
    }
    slots, rows = 1000 if quick else 60_000, []
    run({"allocator.policy": "chance", "slots": 1}, "noisy")
    for name, (settings, target) in cases.items():
        works = {
            policy: partial(run, {**settings, "allocator.policy": policy, "slots": slots}, "noisy")
            for policy in ("probabilistic", "chance")
        }
        base, chance = interleave(works, 1 if quick else 7).values()
        verdict = at_most(chance / base, target) if target else ""
        rows.append([name, base * (1e6 / slots), chance * (1e6 / slots), chance / base, verdict])
    return table([f"{slots:,} slots", "`probabilistic`, µs a slot", "`chance`", "ratio", "target"], rows)


def events_section(quick: bool) -> str:
    slots = 2000 if quick else 50_000
    starts = range(EVENT_SPACING, slots, EVENT_SPACING)

    def events(limits: list[float]) -> Settings:
        changes = zip(starts, limits, strict=True)
        return {"events": [{"at": at, "set": {"primary.0.limit": limit}} for at, limit in changes]}

    cases = {
        "two limits in turn": events([10.0 if at // EVENT_SPACING % 2 == 0 else 9.0 for at in starts]),
        "a new limit each time": events([10.0 - at / slots for at in starts]),
    }
    rows = []
    for waveform in ("time", "frequency"):
        settings = {"ofdm.waveform": waveform, "slots": slots}
        works = {name: partial(run, settings, base) for name, base in {"none": {}, **cases}.items()}
        seconds = interleave(works, 1 if quick else 9)
        for name in cases:
            ratio = seconds[name] / seconds["none"]
            times = (seconds[each] * (1e6 / slots) for each in ("none", name))
            rows.append([f"`{waveform}`, {name}", *times, ratio, at_most(ratio, 1.2)])
    return table([f"{slots:,} slots", "no events, µs a slot", "with events", "ratio", "target"], rows)


def fading_section(quick: bool) -> str:
    slots = 1000 if quick else 50_000
    moving = {"profile": "TDL-A", "delay_spread": "300 ns", "doppler": "70 Hz"}
    cases = {
        "`iid`": {},
        "TDL-A at 70 Hz on the direct links": {"secondary": {"channel": moving}},
        "and on the cross-link": {"secondary": {"channel": moving}, "primary": [{"channel": moving}]},
    }
    for base in cases.values():
        run({"slots": 1}, base)
    works = {name: partial(run, {"slots": slots}, base) for name, base in cases.items()}
    seconds = interleave(works, 1 if quick else 7)
    rows = [["`iid`", seconds["`iid`"] * (1e6 / slots), "", ""]]
    for name in list(cases)[1:]:
        speed = seconds["`iid`"] / seconds[name]
        rows.append([name, seconds[name] * (1e6 / slots), speed, at_least(speed, 0.333)])
    return table([f"{slots:,} slots", "µs a slot", "speed against `iid`", "target"], rows)


def _check_plain(totals: Mapping[str, float], result: linksim.Result) -> None:
    check_errors("the plain model", int(totals["errors"]), totals["expected_errors"], cluster=2)
    rate, ours = totals["rate"] / totals["slots"], result.ase.allocated.value
    error = math.sqrt((totals["squared_rate"] / totals["slots"] - rate**2) / totals["slots"])
    if abs(rate - ours) > 5 * error:
        raise SystemExit(f"the plain model allocates {rate:.1f} bits a symbol, and linksim {ours:.1f}")


def _percentages(settings: Settings) -> Counter[str]:
    """The share of a run that is spent in the kernels of each module, and outside them."""
    seconds: Counter[str] = Counter()
    call = Kernel.__call__

    def timed(kernel: Kernel, *arguments: Any) -> Any:
        started = time.process_time()
        value = call(kernel, *arguments)
        seconds[kernel.__module__.removeprefix("linksim.")] += time.process_time() - started
        return value

    with mock.patch.object(Kernel, "__call__", timed):
        whole = interleave({"run": partial(run, settings)}, 1)["run"].median
    seconds["outside"] = whole - seconds.total()
    return Counter({part: 100 * each / whole for part, each in seconds.items()})
