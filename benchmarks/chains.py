"""The modem, the OFDM chain and water-filling, beside their peers."""

import math
import time
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from scipy.optimize import brentq

import linksim
from benchmarks import modem, ofdm, water_filling
from benchmarks.timing import Sample, at_least, check_errors, figure, installed, interleave, table
from linksim.theory.ber import exact_ber, rayleigh_ber

LIBRARIES = {"Sionna": "sionna", "komm": "komm", "CommPy": "commpy", "cvxpy": "cvxpy"}
MODEMS = {
    "linksim": modem.linksim_modem,
    "tuned NumPy": modem.numpy_modem,
    "Sionna": modem.sionna_modem,
    "komm": modem.komm_modem,
    "CommPy": modem.commpy_modem,
}
CHAINS = {
    "linksim": ofdm.linksim_ofdm,
    "tuned NumPy": ofdm.numpy_ofdm,
    "Sionna": ofdm.sionna_ofdm,
    "komm": ofdm.komm_ofdm,
}
SOLVERS = {
    "linksim": water_filling.with_linksim,
    "NumPy Newton": water_filling.with_numpy,
    "cvxpy": water_filling.with_cvxpy,
}
OFDM_BITS = 4
OFDM_SINR = 30.0


def modem_section(quick: bool) -> str:
    speeds = []
    ratios = []
    for bits in (4,) if quick else (2, 4, 6, 8, 10):
        sinr = sinr_for(bits, 0.01)
        works = {name: make(bits, sinr) for name, make in _present(MODEMS).items()}
        rates = _race(works, quick, float(exact_ber(bits, sinr)), noise=modem.noise_alone())
        ours = rates["linksim"]
        best = max((name for name in rates if name in LIBRARIES), key=lambda name: rates[name].median)
        over_numpy = ours / rates["tuned NumPy"]
        over_best = ours / rates[best]
        speeds.append([2**bits, *(rates.get(name, "absent") for name in (*MODEMS, "noise"))])
        ratios.append(
            [
                2**bits,
                *(over_numpy, at_least(over_numpy, 5), f"{over_best} ({best})", at_least(over_best, 30)),
                ours / rates["noise"],
                figure(1e11 / bits / ours.median / 1e6),
            ]
        )
    versus = ["× tuned NumPy", "target", "× fastest library", "target", "× its noise alone"]
    return "\n\n".join(
        [
            "Million symbols a second:",
            table(["points", *MODEMS, "linksim's noise alone"], speeds),
            "linksim's speed, and the time that it implies for 100 errors at a BER of 1e-9:",
            table(["points", *versus, "seconds for 1e11 bits"], ratios),
        ]
    )


def ofdm_section(quick: bool) -> str:
    works = {name: make(OFDM_BITS, OFDM_SINR) for name, make in _present(CHAINS).items()}
    ber = float(rayleigh_ber(OFDM_BITS, OFDM_SINR))
    rates = _race(works, quick, ber, fade_symbols=ofdm.SYMBOLS // ofdm.SLOTS)
    return _against_linksim("million symbols a second", CHAINS, rates, {"tuned NumPy": 5, "Sionna": 50})


def water_filling_section(quick: bool) -> str:
    solvers = {name: make() for name, make in _present(SOLVERS).items()}
    powers = {name: solve() for name, solve in solvers.items()}
    for name, power in powers.items():
        # An interior-point solver stops near the optimum's value, which leaves the powers looser.
        miss = np.abs(power - powers["linksim"][: len(power)]).sum() / power.sum()
        if not miss < (1e-2 if name == "cvxpy" else 1e-8):
            raise SystemExit(f"the powers of {name} differ from linksim's by {miss:.1e} of their sum")
    seconds = interleave(solvers, *_effort(quick))
    rates = {name: len(powers[name]) / each for name, each in seconds.items()}
    return _against_linksim("slots a second", SOLVERS, rates, {"NumPy Newton": 5})


def rare_errors_section(quick: bool) -> str:
    bits = 10
    ber = 1e-6 if quick else 1e-9
    measure = partial(linksim.measure_ber, [bits], [10 * math.log10(sinr_for(bits, ber) / bits)], workers=1)
    measure(max_bits=1)
    started = time.process_time()
    (point,) = measure(errors=30, max_bits=10**12)
    seconds = time.process_time() - started
    check_errors("linksim", point.errors, point.expected * point.bits, cluster=1)
    measured = f"{point.value:.2e} ({point.low:.2e} to {point.high:.2e})"
    return table(
        ["points", "exact BER", "measured (95% interval)", "errors", "bits", "seconds"],
        [[2**bits, f"{point.expected:.2e}", measured, point.errors, f"{point.bits:.2e}", figure(seconds)]],
    )


def sinr_for(bits: int, ber: float) -> float:
    return float(brentq(lambda sinr: exact_ber(bits, sinr) / ber - 1, 0, 1e6))


def _present(contenders: Mapping[str, Callable]) -> dict[str, Callable]:
    return {name: make for name, make in contenders.items() if installed(LIBRARIES.get(name, "numpy"))}


def _effort(quick: bool) -> tuple[int, float]:
    """The rounds, and each contender's seconds in a round."""
    return (3, 0.02) if quick else (15, 0.05)


def _race(
    works: Mapping[str, modem.Work],
    quick: bool,
    ber: float,
    fade_symbols: int = 0,
    noise: Callable[[], None] | None = None,
) -> dict[str, Sample]:
    """Million symbols a second. The errors of every call are checked against ``ber``."""
    counts = {name: [work()] for name, work in works.items()}
    timed = {name: lambda name=name: counts[name].append(works[name]()) for name in works}
    symbols = {name: calls[0][0] for name, calls in counts.items()}
    if noise:
        noise()
        timed["noise"] = noise
        symbols["noise"] = modem.SYMBOLS
    seconds = interleave(timed, *_effort(quick))
    for name, calls in counts.items():
        sent, bits, errors = np.sum(calls, axis=0).tolist()
        check_errors(name, errors, ber * bits, bits / sent, sent / fade_symbols if fade_symbols else math.inf)
    return {name: symbols[name] / 1e6 / each for name, each in seconds.items()}


def _against_linksim(
    unit: str, names: Mapping[str, object], rates: Mapping[str, Sample], targets: Mapping[str, float]
) -> str:
    rows = [["linksim", rates["linksim"], "", ""]]
    for name in list(names)[1:]:
        if name in rates:
            ratio = rates["linksim"] / rates[name]
            rows.append([name, rates[name], ratio, at_least(ratio, targets[name]) if name in targets else ""])
        else:
            rows.append([name, "absent", "", ""])
    return table(["", unit, "linksim is so many times as fast", "target"], rows)
