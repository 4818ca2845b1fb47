"""Whole runs through ``linksim.run``, in this process."""

import math
import time
from collections.abc import Mapping
from functools import partial
from typing import Any
from unittest import mock

import linksim
from benchmarks import modem
from benchmarks.chains import sinr_for
from benchmarks.plain_model import PlainModel
from benchmarks.timing import Sample, check_errors, interleave, table
from linksim.core.kernel import Kernel
from linksim.engine.assemble.link import link_facts
from linksim.scenario.timeline import phases

Settings = Mapping[str, Any]

FREQUENCY = {"ofdm.waveform": "frequency"}
PLAIN_SLOTS = 40


def run(settings: Settings, base: Any = None) -> linksim.Result:
    """A run on one core, from loading to the result, with its count of errors checked."""
    phases.cache_clear()  # A user's run checks its events anew.
    scenario = linksim.load(base or {}, settings)
    result = linksim.run(scenario, workers=1)
    # No formula gives the BER of a real radio.
    if result.ber.bits and link_facts(scenario).ideal:
        check_errors("linksim", result.ber.errors, result.ber.expected * result.ber.bits, cluster=2)
    return result


def run_section(quick: bool) -> str:
    slots = 10_000 if quick else 100_000
    settings = {waveform: {"ofdm.waveform": waveform, "slots": slots} for waveform in ("frequency", "time")}
    result = run(settings["frequency"])
    run({"slots": 1})
    plain = PlainModel(linksim.load({}), result.power_price)
    works = {
        **{waveform: partial(run, each) for waveform, each in settings.items()},
        "modem": modem.numpy_modem(4, sinr_for(4, 0.01)),
        "plain": partial(plain.run, PLAIN_SLOTS),
    }
    seconds = interleave(works, *((1, 0.05) if quick else (7, 0.2)))
    _check_plain(plain.totals, result)

    data_symbols = sum(part.bits / int(bits) for bits, part in result.ber.by_bits.items()) / slots
    bare_modem = modem.SYMBOLS / 1e6 / seconds["modem"]

    def speeds(name: str, slots: int) -> list[Sample]:
        rate = data_symbols * slots / 1e6 / seconds[name]
        return [seconds[name] * (1e6 / slots), rate, rate / bare_modem]

    rows = [
        [f"`{waveform}`", *speeds(waveform, slots), f"{_share_outside_kernels(each):.0%}"]
        for waveform, each in settings.items()
    ]
    rows.append(["a plain SimPy, NumPy and CommPy model", *speeds("plain", PLAIN_SLOTS), ""])
    rows.append(["tuned NumPy's bare modem", "", bare_modem, "", ""])
    columns = ["µs a slot", "million data symbols a second", "÷ the bare modem", "time outside the kernels"]
    return table([f"{slots:,} slots", *columns], rows)


def _check_plain(totals: Mapping[str, float], result: linksim.Result) -> None:
    check_errors("the plain model", int(totals["errors"]), totals["expected_errors"], cluster=2)
    rate = totals["rate"] / totals["slots"]
    ours = result.ase.allocated.value
    error = math.sqrt((totals["squared_rate"] / totals["slots"] - rate**2) / totals["slots"])
    if abs(rate - ours) > 5 * error:
        raise SystemExit(f"the plain model allocates {rate:.1f} bits a symbol, and linksim {ours:.1f}")


def _share_outside_kernels(settings: Settings) -> float:
    """The share of a run that SimPy, Python and NumPy take: the median of three runs."""
    inside: list[float] = []
    call = Kernel.__call__

    def timed(kernel: Kernel, *arguments: Any) -> Any:
        started = time.process_time()
        value = call(kernel, *arguments)
        inside[-1] += time.process_time() - started
        return value

    def timed_run() -> None:
        inside.append(0.0)
        run(settings)

    with mock.patch.object(Kernel, "__call__", timed):
        whole = interleave({"run": timed_run}, 3)["run"]
    return 1 - (Sample(tuple(inside)) / whole).median
