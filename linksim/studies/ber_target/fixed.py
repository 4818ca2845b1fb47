"""Fixed constellations in Gaussian noise, each sent at the very SINR that a threshold rule asks for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import special

import linksim
from linksim import theory
from linksim.results.fields import Estimate, Part
from linksim.stats.intervals import NORMAL_QUANTILE
from linksim.stats.verdicts import Verdict, judge
from linksim.studies.study import Study

RULES = ("bound", "exact")
STEPS = 2
# The largest constellation sends the most bits for each draw of noise, and its errors lie nearly as far out.
TAIL_BITS = 10
# The errors to count at each target.
TAIL = {1e-6: 10_000, 1e-7: 2_000, 1e-8: 300, 1e-9: 150}
QUICK_TAIL = {1e-5: 1_000, 1e-6: 300, 1e-7: 100}
# How often a right simulator may be said to disagree with the exact formula.
FALSE_ALARM = 0.001
CURVE_POINTS = 60


class Formulas(Part):
    """The three formulas for the BER, at an Es/N0 of ``sinr_db``."""

    bits_per_symbol: int
    sinr_db: float
    exact: float
    q_function: float
    bound: float


class Point(Estimate, Formulas):
    """The BER measured at a threshold.

    Attributes:
        wasted_db: How far the threshold lies above the least SINR that meets the target.
        noise_sigmas: The distance to the nearest decision boundary, in standard deviations of the noise.
    """

    target: float
    thresholds: str
    verdict: Verdict
    errors: int
    bits: int
    wasted_db: float
    noise_sigmas: float

    @property
    def excess(self) -> float:
        """The measured BER as a multiple of its target."""
        return (self.value or 0.0) / self.target


@dataclass(frozen=True)
class Agreement:
    """Of ``points`` intervals, ``covering`` hold the exact BER. ``holds`` judges them all together."""

    points: int
    covering: int
    holds: bool


def at_thresholds(study: Study, sizes: Sequence[int], targets: Sequence[float], seed: int) -> list[Point]:
    """Each constellation at each target, sent at the threshold of either rule."""
    errors, max_bits = study.size((4_000, 2 * 10**9), (2_000, 2 * 10**7))
    grid = list(product(sizes, RULES, targets))
    points = []
    for size, rule, target in grid:
        points.append(send(study, size, rule, target, errors, max_bits, seed))
        study.report(len(points), len(grid))
    study.step()
    return points


def in_the_tail(study: Study, seed: int) -> list[Point]:
    """Exact thresholds for ever lower targets, where only rare draws of the noise cause an error."""
    # Noise without a tail would never give the errors, so twice the bits that they should take is the most.
    # Another seed keeps a target that `at_thresholds` also measures from repeating its draws.
    points = [
        send(study, TAIL_BITS, "exact", target, errors, round(2 * errors / target), seed ^ 1)
        for target, errors in study.size(TAIL, QUICK_TAIL).items()
    ]
    study.step()
    return points


def send(study: Study, size: int, rule: str, target: float, errors: int, max_bits: int, seed: int) -> Point:
    """Send one constellation at one rule's threshold, until so many errors or ``max_bits`` bits."""
    sinr = theory.threshold(size, target, rule)
    (measured,) = linksim.measure_ber(
        [size], [_decibels(sinr / size)], errors=errors, max_bits=max_bits, seed=seed, workers=study.workers
    )
    return Point(
        **_formulas_at(size, sinr).to_dict(),
        **measured.model_dump(include={"value", "low", "high", "errors", "bits"}),
        target=target,
        thresholds=rule,
        verdict=judge((measured.value, measured.low, measured.high), target),
        wasted_db=_decibels(sinr / theory.threshold(size, target, "exact")),
        noise_sigmas=math.sqrt(6 * sinr / (4 ** ((size + 1) // 2) + 4 ** (size // 2) - 2)),
    )


def formulas(sizes: Sequence[int], lowest_ber: float) -> list[Formulas]:
    """Each constellation's curves, from an exact BER that the bound never reaches down to ``lowest_ber``."""
    rows = []
    for size in sizes:
        ends = theory.threshold(size, 1 / 3, "exact"), theory.threshold(size, lowest_ber, "bound")
        rows += [_formulas_at(size, float(sinr)) for sinr in np.geomspace(*ends, CURVE_POINTS)]
    return rows


def _formulas_at(size: int, sinr: float) -> Formulas:
    return Formulas(
        bits_per_symbol=size,
        sinr_db=_decibels(sinr),
        exact=float(theory.exact_ber(size, sinr)),
        q_function=float(theory.q_function_ber(size, sinr)),
        bound=float(theory.bound_ber(size, sinr)),
    )


def agreement(points: Sequence[Point]) -> Agreement:
    """One interval in twenty misses by chance, so the joint test widens each by Bonferroni's rule."""
    widening = special.ndtri(1 - FALSE_ALARM / 2 / len(points)) / NORMAL_QUANTILE
    misses = [_miss(point) for point in points]
    return Agreement(len(points), sum(miss <= 1 for miss in misses), bool(max(misses) <= widening))


def _miss(point: Point) -> float:
    """From the measured BER to the exact one, in lengths of the interval's arm on that side."""
    assert point.value is not None and point.low is not None and point.high is not None
    end = point.high if point.exact >= point.value else point.low
    return (point.exact - point.value) / (end - point.value)


def _decibels(ratio: float) -> float:
    return 10 * math.log10(ratio)
