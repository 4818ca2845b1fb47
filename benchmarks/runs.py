"""Whole runs through ``linksim.run``, in this process."""

import math
import statistics
import time
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any
from unittest import mock

import linksim
from benchmarks import modem
from benchmarks.chains import sinr_for
from benchmarks.plain_model import PlainModel
from benchmarks.timing import Sample, check_errors, figure, interleave, table
from linksim.core.kernel import Kernel
from linksim.engine.assemble.link import is_ideal
from linksim.scenario.timeline import planned_phases

Settings = Mapping[str, Any]

# The defaults, under the paper's policy, which the plain model has too.
PAPER = {"allocator.policy": "probabilistic"}
FREQUENCY = {"ofdm.waveform": "frequency"}
PLAIN_SLOTS = 40
BUNDLED = ("quickstart", "coded", "real-radio", "cbrs")
TINY = {"slots": 20, "allocator.power_price": 1.0}


def run(settings: Settings, base: Any = None) -> linksim.Result:
    """A run on one core, from loading to the result, with its count of errors checked."""
    planned_phases.cache_clear()  # A user's run checks its events anew.
    scenario = linksim.load(base or PAPER, settings)
    result = linksim.run(scenario, workers=1)
    # No formula gives the BER of a real radio.
    if result.ber.bits and is_ideal(scenario):
        check_errors("linksim", result.ber.errors, result.ber.expected * result.ber.bits, cluster=2)
    return result


def run_section(quick: bool) -> str:
    slots = 10_000 if quick else 100_000
    settings = {waveform: {"ofdm.waveform": waveform, "slots": slots} for waveform in ("frequency", "time")}
    result = run(settings["frequency"])
    run({"slots": 1})
    plain = PlainModel(linksim.load(PAPER), result.power_price)
    works = {
        **{waveform: partial(run, each) for waveform, each in settings.items()},
        "modem": modem.numpy_modem(4, sinr_for(4, 0.01)),
        "plain": partial(plain.run, PLAIN_SLOTS),
    }
    seconds = interleave(works, *((1, 0.05) if quick else (11, 0.2)))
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


def scenarios_section(quick: bool) -> str:
    rows = []
    for name in BUNDLED:
        run(TINY, name)  # Loading a kernel is no part of the cost.
        settings = TINY if quick else {}
        slots = linksim.load(name, settings).slots
        seconds, shares = _profile(partial(run, settings, name))
        largest = ", ".join(f"`{module}` {share:.0%}" for module, share in shares.most_common(2))
        times = [figure(seconds), figure(seconds * 1e6 / slots)]
        rows.append([f"`{name}`", f"{slots:,}", *times, largest, f"{1 - shares.total():.0%}"])
    return table(["scenario", "slots", "seconds", "µs a slot", "the largest kernels", "outside them"], rows)


def _share_outside_kernels(settings: Settings) -> float:
    """The share of a run that SimPy, Python and NumPy take: the median of three runs."""
    return statistics.median(1 - _profile(partial(run, settings))[1].total() for _ in range(3))


def _profile(work: Callable[[], object]) -> tuple[float, Counter[str]]:
    """The seconds of some work, and the share of them that each module's kernels took."""
    inside: Counter[str] = Counter()

    call = Kernel.__call__

    def timed_call(called: Kernel, *arguments: Any) -> Any:
        started = time.perf_counter()
        value = call(called, *arguments)
        inside[called.__module__] += time.perf_counter() - started
        return value

    with mock.patch.object(Kernel, "__call__", timed_call):
        seconds = interleave({"work": work}, 1, clock=time.perf_counter)["work"].median
    shares = {module.removeprefix("linksim."): spent / seconds for module, spent in inside.items()}
    return seconds, Counter(shares)
