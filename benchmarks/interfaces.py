"""Each feature through each interface that users call, on a small band and on a 100 MHz carrier."""

import io
import json
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

import linksim
import linksim.gym
from benchmarks.features import COLLISIONS, ERRORS, SHADOWED, SWITCHING, listening
from benchmarks.growth import MOVING_TDL
from benchmarks.radio import EFFECTS
from benchmarks.runs import Settings
from benchmarks.timing import figure, interleave, table
from linksim.cli import app

SPACING = 30e3
SWEPT_SEEDS = [1, 2]
# An environment takes at most so many steps.
STEPS = 100
# Drawing takes a second whatever the run, so it is timed for these alone.
PLOTTED = ("`chance` alone", "four antennas and bands, on TDL-C")


class Carrier(NamedTuple):
    """The power budget and the limits grow with the band."""

    subcarriers: int
    users: int
    primaries: int
    slots: int

    def settings(self, channel: Settings | None = None, bands: bool = False) -> dict[str, Any]:
        """With ``bands``, each PRx has a tenth of the carrier, side by side from its centre."""
        width = self.subcarriers * SPACING / 10
        primary = {"limit": self.subcarriers / (64 if bands else 6.4), "channel": channel or {}}
        places = [{"bandwidth": width, "offset": m * width} if bands else {} for m in range(self.primaries)]
        return {
            "slots": self.slots,
            "ofdm.subcarriers": self.subcarriers,
            "ofdm.spacing": SPACING,
            "secondary.users": self.users,
            "secondary.power": 30 * self.subcarriers / 64,
            "secondary.channel": channel or {},
            "primary": [primary | place for place in places],
            "estimation.rho": 0.3,
        }

    def features(self) -> dict[str, dict[str, Any]]:
        plain = self.settings()
        banded = self.settings(MOVING_TDL, bands=True)
        antennas = {"secondary.antennas": 4}
        predicting = {"estimation.delay": 1, "estimation.history": 8}
        return {
            "`chance` alone": plain,
            "moving TDL-C, predicted": self.settings(MOVING_TDL) | predicting,
            "a real radio": plain | EFFECTS,
            "an LDPC code": plain | {"coding.code": "nr-ldpc"},
            "feedback": plain | COLLISIONS | ERRORS,
            "sensing and switching": plain | SWITCHING | listening("5 dB", "flat"),
            "four drops": plain | SHADOWED | {"drops.count": 4},
            "bands, on TDL-C": banded,
            "four antennas": plain | antennas,
            "four antennas and bands, on TDL-C": banded | antennas,
        }


SMALL = Carrier(subcarriers=72, users=3, primaries=1, slots=1024)
LARGE = Carrier(subcarriers=3276, users=16, primaries=2, slots=8)


def interfaces_section(quick: bool) -> str:
    carriers = [SMALL._replace(slots=64)] if quick else [SMALL, LARGE]
    for carrier in carriers:
        for settings in SMALL._replace(slots=8, primaries=carrier.primaries).features().values():
            _row(settings, plots=False)  # Loading a kernel is no part of the cost.
    rows = [
        [name, f"{carrier.subcarriers:,}", *_row(settings, plots=name in PLOTTED)]
        for carrier in carriers
        for name, settings in carrier.features().items()
    ]
    header = ["feature", "K", "calibration, s", "`run`, µs a slot", "`Simulation` ÷ `run`", "`sweep` ÷ `run`"]
    header += ["the command ÷ `run`", "a step ÷ `run`", "`read`, ms", "`linksim plot`, s"]
    return f"{table(header, rows)}\n\n{table(['work', 'seconds'], _without_slots(quick))}"


def _row(settings: Settings, plots: bool) -> list[str]:
    results = []
    scenario = linksim.load({}, settings)
    calibrating = _seconds(lambda: results.append(linksim.run(scenario, workers=1)))
    priced = linksim.load(scenario, {"allocator.power_price": results[0].power_price})
    run = _seconds(partial(linksim.run, priced, workers=1))
    simulation = _seconds(lambda: linksim.Simulation(priced).run())
    swept = linksim.load(priced, {"sweep": {"seed": SWEPT_SEEDS}})
    sweep = _seconds(partial(linksim.sweep, swept, workers=1)) / len(SWEPT_SEEDS)
    with TemporaryDirectory() as folder:
        file, out = Path(folder, "scenario.toml"), Path(folder, "run")
        file.write_text("\n".join(_pairs(priced.to_dict())), encoding="utf-8")
        command = _command("run", file, "--out", out, "--workers", 1, "--no-report")
        read = _seconds(partial(linksim.read, out))
        plot = figure(_command("plot", out)) if plots else ""
    step = figure(_step(priced) * priced.slots / run) if priced.drops.count == 1 else ""
    ratios = [figure(seconds / run) for seconds in (simulation, sweep, command)]
    calibration = f"{max(calibrating - run, 0):.2f}"
    return [calibration, figure(run * 1e6 / priced.slots), *ratios, step, figure(read * 1e3), plot]


def _pairs(keys: Settings) -> list[str]:
    """As TOML, which has no None: a key that is unset is left out."""
    return [f"{key} = {_toml(value)}" for key, value in keys.items() if value is not None]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(_pairs(value))}}}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def _step(scenario: linksim.Scenario) -> float:
    """The seconds of a step in which the agent leaves the policy's limits as they are."""
    env = linksim.gym.UnderlayEnv(scenario, action="backoff")
    env.reset()
    action = np.zeros(len(scenario.primary))
    steps = min(scenario.slots, STEPS)
    return _seconds(lambda: [env.step(action) for _ in range(steps)]) / steps


def _without_slots(quick: bool) -> list[list[str]]:
    rows = []
    for code, most_bits in (("none", 10**9), ("nr-ldpc", 10**7)):
        curve = partial(linksim.measure_ber, [2, 4, 6], range(0, 12, 2), code=code, workers=1)
        curve(max_bits=1)
        for bits in (most_bits // 1000, *[most_bits] * (not quick)):
            name = f"`measure_ber`: 18 points of up to {bits:,} bits, with the code `{code}`"
            rows.append([name, figure(_seconds(partial(curve, max_bits=bits)))])
    if not quick:
        with TemporaryDirectory() as folder:
            seconds = _command("study", "coding", "--quick", "--out", folder, "--workers", 1)
        rows.append(["`linksim study coding --quick`", figure(seconds)])
    return rows


def _command(*arguments: object) -> float:
    """The seconds of a command in this process, and so without Python's start."""
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as errors:
        status = []
        seconds = _seconds(lambda: status.append(app(list(map(str, arguments)), standalone_mode=False)))
    if status[0]:
        raise SystemExit(f"linksim {arguments[0]} failed:\n{errors.getvalue()}")
    return seconds


def _seconds(work: Callable[[], object]) -> float:
    return interleave({"work": work}, 1)["work"].median
