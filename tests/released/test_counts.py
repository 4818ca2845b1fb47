"""A seed keeps its counts: a spread of scenarios gives what commit 44b89b0 gave.

counts.json holds what `measure` returned on that commit. Never write it again from later code.
"""

import json
from pathlib import Path

import pytest

import linksim

RECORD = Path(__file__).with_name("counts.json")
PLUG_IN = Path(__file__).parents[2] / "scenarios" / "equal_power.py"
LATE = {"estimation.delay": 2, "estimation.model": "pilot"}
TWO_PRX = {"primary": [{"limit": 10, "variance": 1.0}, {"limit": 4, "variance": 0.5, "mean": 0.2}]}
CHANCE = {"allocator.policy": "chance"}
OPTIMAL = {"allocator.loading": "optimal", "allocator.thresholds": "exact"}
POLICIES = (
    "perfect",
    "average",
    "worst",
    "worst-printed",
    "probabilistic",
    "probabilistic-printed",
    "chance",
)


def cross(**channel):
    return {f"primary.channel.{key}": value for key, value in channel.items()}


def direct(**channel):
    return {f"secondary.channel.{key}": value for key, value in channel.items()}


CASES = {
    **{policy: ("noisy", {"allocator.policy": policy}) for policy in POLICIES},
    "optimal": ("noisy", OPTIMAL),
    "chance-optimal": ("noisy", CHANCE | OPTIMAL),
    "two-prx-cap": ("noisy", TWO_PRX | {"secondary.power_cap": 12}),
    "two-prx-chance-weights": ("noisy", TWO_PRX | CHANCE | {"secondary.weights": [1, 2, 3]}),
    "two-prx-chance-optimal": ("noisy", TWO_PRX | CHANCE | OPTIMAL),
    "weights": ("noisy", {"secondary.weights": [1, 2, 3], "allocator.padding": False}),
    "frequency": ("noisy", {"ofdm.waveform": "frequency", "allocator.margin": -2}),
    "none": ("noisy", {"ofdm.waveform": "none", "allocator.bits": [2, 6]}),
    "multipath": ("noisy", CHANCE | cross(profile="multipath") | direct(profile="multipath")),
    "flat-markov": ("noisy", LATE | cross(profile="flat", correlation=0.9) | direct(profile="flat")),
    "awgn": ("noisy", cross(profile="awgn") | direct(profile="awgn")),
    "tdl-jakes": (
        "noisy",
        CHANCE | LATE | cross(profile="TDL-C", doppler=50) | direct(profile="EVA", doppler=70),
    ),
    "line-of-sight": ("noisy", cross(profile="TDL-D", doppler=20) | direct(profile="TDL-E", doppler=20)),
    "short-prefix": ("noisy", direct(profile="multipath") | {"ofdm.cyclic_prefix": 3}),
    "late-direct": (
        "noisy",
        direct(correlation=0.98) | {"estimation.direct_delay": 1, "estimation.direct_error": 0.05},
    ),
    "wrong-belief": ("noisy", CHANCE | {"estimation.assumed_rho": 0.2}),
    "qam-interferer": (
        "noisy",
        {"secondary.primary_interference": 0.02, "secondary.interferer.signal": "qam"},
    ),
    "events": (
        "noisy",
        cross(correlation=0.8)
        | {
            "events": [
                {"at": 300, "set": {"primary.limit": 4, "allocator.policy": "perfect"}},
                {"at": 500, "over": 200, "steps": 4, "set": {"secondary.power": 5}},
                {"at": 800, "set": {"primary.channel.correlation": 0.2, "estimation.rho": 0.2}},
            ]
        },
    ),
    "switching": ("noisy", {"switching": [{"key": "primary.0.active", "on": 40, "off": 20}]}),
    "two-blocks": ("noisy", {"slots": 5000}),
    "plug-in": ("noisy", {"allocator.policy": f"{PLUG_IN}:allocate"}),
    "trace": ("trace", {}),
}
# What those scenarios meant before these keys existed.
AS_RELEASED = {
    "multipath": {"estimation.posterior": "subcarrier"},
    "tdl-jakes": {"estimation.posterior": "subcarrier"},
    "trace": {"estimation.posterior": "subcarrier"},
    "line-of-sight": cross(los_doppler=0) | direct(los_doppler=0),
}
# Where errors come in bursts, that commit could give fewer errors a higher upper end than more errors.
CORRECTED_INTERVALS = ("short-prefix", "late-direct", "qam-interferer")


def measure(name):
    base, changes = CASES[name]
    changes = changes | AS_RELEASED.get(name, {})
    result = linksim.run(linksim.load(base, {"slots": 1000} | changes), workers=1)
    counts = {"bits": result.ber.bits, "errors": result.ber.errors}
    means = {
        "allocated": result.ase.allocated.value,
        "sent_high": result.ase.sent.high,
        "power": result.power.value,
        "power_price": result.power_price,
        "expected_ber": result.ber.expected,
        "ber_high": result.ber.high,
    }
    for m, primary in enumerate(result.primary):
        counts[f"collisions.{m}"] = primary.collision.count
        if primary.waveform_collision:
            counts[f"waveform_collisions.{m}"] = primary.waveform_collision.count
        means[f"interference.{m}"] = primary.interference.mean
        means[f"binding.{m}"] = primary.binding_share
        if primary.collision.expected is not None:
            means[f"expected_collision.{m}"] = primary.collision.expected
    return {"counts": counts, "means": means}


@pytest.mark.parametrize("name", CASES)
def test_a_scenario_gives_its_released_counts(name):
    released = json.loads(RECORD.read_text())[name]
    found = measure(name)
    if name in CORRECTED_INTERVALS:
        del released["means"]["ber_high"]
    assert found["counts"] == released["counts"]
    for key, mean in released["means"].items():
        assert found["means"][key] == (None if mean is None else pytest.approx(mean, rel=1e-6)), key
