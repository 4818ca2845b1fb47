"""Calibration of the power price μP, so that the long-run mean power is Pt."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from linksim.allocation.interface import Allocator, Observation
from linksim.core.constants import PRICE_FLOOR

STANDARD_ERROR = 0.002
"""What calibration aims at, as a share of Pt."""

# Sizes, in bytes of observation. They set the draws at any K, N and M.
_PILOT_BYTES, _BATCH_BYTES, _KEPT_BYTES, _MOST_BYTES = 2**19, 2**21, 2**27, 2**28
_DRAWS_BESIDE_A_TRACE = 2**15
_CEILING = 1e9  # Times the first guess. No price is tried above it.
_PILOT_PASSES, _LATER_PASSES = 150, 16
_SILENT_DRAWS = 1024  # So many must spend nothing before that is believed.


def calibrate(
    allocate: Allocator,
    observe: Callable[[int, int], Observation],
    available: int | None = None,
    repeats_differ: bool = False,
) -> float:
    """The price, in bits per watt, at which an allocator's mean power is Pt.

    The price is solved on a few draws, then on as many as their spread calls for, up to a cap. It is the
    floor if even that spends less than Pt, and on the side below Pt where the mean power jumps. If no price
    brings the power down to Pt, it is the lowest one tried that spends about as little as any.

    Args:
        allocate: The allocator.
        observe: Gives ``count`` draws from number ``first`` on, the same ones whenever it is asked.
        available: The length of a trace. Its slots are not independent, so all are used, or an even spread.
        repeats_differ: Whether random draws enter beside the trace, so that a short one is worth going round.
    """
    draws = _Draws(allocate, observe, available, repeats_differ)
    # Water-filling puts under 1/(ln 2·μP) on a subcarrier, so this price is rarely too low.
    guess = draws.subcarriers / (math.log(2) * draws.budget)
    search = _Search(draws, PRICE_FLOOR / draws.budget, _CEILING * guess, guess)
    draws.extend(draws.pilot)
    found = search.solve(_PILOT_PASSES)
    while draws.count < draws.most and found.spent < 1 + 2 * STANDARD_ERROR:
        # A price on the floor needs only to be surely below Pt.
        allowed = max(STANDARD_ERROR, (1 - found.spent) / 5 if found.price == search.floor else 0)
        needed = draws.count * (found.error / allowed) ** 2 if available is None else draws.most
        if found.above is not None:  # The jump may be one draw that outweighs the others.
            needed = max(needed, draws.count * (found.above.error / found.above.spent / allowed) ** 2)
        if found.error or not found.spent:  # The spread of a few draws says nothing of rare slots.
            needed = max(needed, 4 * draws.pilot if found.spent else _SILENT_DRAWS)
        if needed <= draws.count:
            break
        draws.extend(min(math.ceil(1.1 * needed), 32 * draws.count, draws.most))
        found = search.solve(_LATER_PASSES if found.error else _PILOT_PASSES)
    return found.price


@dataclass(frozen=True)
class _Trial:
    """A price, the mean power there and its standard error as shares of Pt, and the next trial above Pt."""

    price: float
    spent: float
    error: float
    above: "_Trial | None" = None


class _Draws:
    """A growing sample of slots. What does not fit in memory is drawn again for each pass."""

    def __init__(
        self,
        allocate: Allocator,
        observe: Callable[[int, int], Observation],
        available: int | None,
        repeats_differ: bool,
    ) -> None:
        self._allocate, self._observe = allocate, observe
        one = observe(0, 1)
        self.budget, self.subcarriers = one.power_budget, one.subcarriers
        self._bytes = one.gain.nbytes + one.posterior_mean.nbytes + 8 * one.subcarriers
        self._batch = min(max(_BATCH_BYTES // self._bytes, 1), 4096)
        fitting = min(max(_MOST_BYTES // self._bytes, 1024), 2**19)
        if available and repeats_differ:
            available *= max(min(fitting, _DRAWS_BESIDE_A_TRACE) // available, 1)
        self.most = min(fitting, available or fitting)
        self.pilot = min(max(_PILOT_BYTES // self._bytes, 16), 512, self.most)
        self._stride = (available or self.most) / self.most
        self.count = 0
        self._batches: list[tuple[int, int, Observation | None]] = []
        self._totals: dict[float, list[tuple[float, float]]] = {}

    def extend(self, count: int) -> None:
        """Grow the sample to ``count`` slots."""
        while self.count < count:
            first, size = int(self.count * self._stride), min(self._batch, count - self.count)
            self.count += size
            kept = self._observe(first, size) if self.count * self._bytes <= _KEPT_BYTES else None
            self._batches.append((first, size, kept))

    def at(self, price: float) -> _Trial:
        """The mean power at a price. Batches that have met this price before are not allocated again."""
        totals = self._totals.setdefault(price, [])
        for first, size, kept in self._batches[len(totals) :]:
            observation = replace(kept or self._observe(first, size), power_price=price)
            spent = np.minimum(self._allocate(observation).power.sum(axis=1) / self.budget, 1e100)
            totals.append((float(spent.sum()), float(np.square(spent).sum())))
        mean, square = (math.fsum(column) / self.count for column in zip(*totals, strict=True))
        variance = square - mean**2
        return _Trial(price, mean, math.sqrt(variance / self.count) if variance > 1e-12 * square else 0.0)


@dataclass
class _Search:
    """The secant method on log power against log price, within a bracket. Each solve starts from the last."""

    draws: _Draws
    floor: float
    ceiling: float
    price: float
    elasticity: float = 1.0

    def solve(self, passes: int) -> _Trial:
        """The trial that spends Pt to within a part of the sample's error, or else the nearest below Pt."""
        trials: list[_Trial] = []
        above = below = None
        widths, stride = [math.inf, math.inf], 0.0
        while len(trials) < passes or below is None:
            trial = self.draws.at(self.price)
            slack = min(trial.error / 3, STANDARD_ERROR)
            if trials and trial.spent > 0 and trials[-1].spent > 0:
                fall = math.log(trials[-1].spent / trial.spent) / math.log(trial.price / trials[-1].price)
                self.elasticity = fall if fall > 0 else self.elasticity
            trials.append(trial)
            if -slack - 1e-7 <= trial.spent - 1 <= slack + 1e-12:
                return trial
            if trial.spent > 1:
                above = trial
            else:
                below = trial
            if below is None and trial.price == self.ceiling:
                least = min(tried.spent for tried in trials)
                below = next(tried for tried in trials if tried.spent <= least * (1 + STANDARD_ERROR))
                break
            if below is not None and below.price == self.floor:
                break

            # Aiming a hair below Pt ends the search when the draws are all alike.
            step = (math.log(trial.spent) + 5e-8) / self.elasticity if trial.spent > 0 else -math.inf
            if above is None or below is None:
                least_stride = 4 * stride if len(trials) > 3 else 1e-14
                stride = max(min(abs(step), max(2.0, 2 * stride)), least_stride)
                price = trial.price * math.exp(math.copysign(min(stride, 50.0), step))
                self.price = min(max(price, self.floor), self.ceiling)
                continue
            widths.append(math.log(below.price / above.price))
            if widths[-1] < 1e-13:
                break
            self.price = trial.price * math.exp(min(step, 50.0))
            if not above.price < self.price < below.price or widths[-1] > 0.5 * widths[-3]:
                self.price = above.price * math.exp(widths[-1] / 2)
        self.price = below.price
        return replace(below, above=above)
