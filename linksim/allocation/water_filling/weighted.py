"""Water-filling of one slot among users of different weights: who is served depends on the multipliers."""

import math

import numpy as np

from linksim.allocation.water_filling.many_limits import fill_slot
from linksim.allocation.water_filling.one_limit import LN2
from linksim.core.arrays import Floats, Ints
from linksim.core.kernel import kernel

# Rows of the workspace.
_FLOOR, _WORTH, _POWER, _TRIAL, _RIVAL, _REGRET, _MULTIPLIERS, _ROWS = range(8)
_GOOD_ENOUGH = 1e-4  # The duality gap, as a share of the objective.
_MOST_TRIALS = 40


def weighted_workspace(limits: int, subcarriers: int) -> Floats:
    """Scratch memory for `fill_weighted`."""
    return np.empty((_ROWS, max(limits, subcarriers)))


@kernel()
def fill_weighted(
    floor: Floats,
    worth: Floats,
    weight: Floats,
    budget: Floats,
    price: float,
    multipliers: Floats,
    choice: Ints,
    power: Floats,
    work: Floats,
    fill_work: Floats,
) -> None:
    """As `fill_slot`, but also choose among candidates, by the paper's metric Λ with its terms subtracted.

    With the powers optimal for a choice, the duality gap is the sum of each subcarrier's regret: the best Λ
    less that of its candidate. Subcarriers with regret change hands, many at a time and then fewer, and a
    change is kept if the objective rises. Every choice is water-filled exactly, so it is within the limits.

    Args:
        floor: ``[candidate, subcarrier]``.
        worth: ``[candidate]``.
        weight: ``[limit, subcarrier]``.
        budget: ``[limit]``.
        price: μP > 0.
        multipliers: ``[limit]``, where to start, and the output.
        choice: ``[subcarrier]``, int32, the output.
        power: ``[subcarrier]``, the output.
        work: From `weighted_workspace`.
        fill_work: From `fill_workspace`.
    """
    limits, subcarriers = weight.shape
    floors, worths, powers = (
        work[_FLOOR][:subcarriers],
        work[_WORTH][:subcarriers],
        work[_POWER][:subcarriers],
    )
    trial_multipliers = work[_MULTIPLIERS][:limits]
    for k in range(subcarriers):
        choice[k] = 0
    _regrets(floor, worth, weight, price, multipliers, choice, work)
    best, at_once, least = -math.inf, subcarriers, 0.0
    for _ in range(_MOST_TRIALS):
        changed = 0
        for k in range(subcarriers):
            change = work[_REGRET, k] >= least and work[_RIVAL, k] != choice[k] and changed < at_once
            changed += change
            candidate = int(work[_RIVAL, k]) if change else choice[k]
            work[_TRIAL, k], floors[k], worths[k] = candidate, floor[candidate, k], worth[candidate]
        for m in range(limits):
            trial_multipliers[m] = multipliers[m]
        fill_slot(floors, worths, weight, budget, price, trial_multipliers, powers, fill_work)
        objective = 0.0
        for k in range(subcarriers):
            if powers[k] > 0.0:
                objective += worths[k] * math.log1p(powers[k] / floors[k]) / LN2 - price * powers[k]

        if objective > best:
            best = objective
            for k in range(subcarriers):
                choice[k], power[k] = int(work[_TRIAL, k]), powers[k]
            for m in range(limits):
                multipliers[m] = trial_multipliers[m]
            _regrets(floor, worth, weight, price, multipliers, choice, work)
        elif changed > 1:
            at_once = changed // 2
        else:
            for k in range(subcarriers):
                if work[_TRIAL, k] != choice[k]:
                    work[_REGRET, k] = 0.0

        gap = largest = 0.0
        for k in range(subcarriers):
            gap += work[_REGRET, k]
            largest = max(largest, work[_REGRET, k])
        if gap <= _GOOD_ENOUGH * best:
            return
        least = _cut(work[_REGRET][:subcarriers], largest, at_once)


@kernel()
def _regrets(
    floor: Floats,
    worth: Floats,
    weight: Floats,
    price: float,
    multipliers: Floats,
    choice: Ints,
    work: Floats,
) -> None:
    """Find each subcarrier's candidate with the largest Λ, and its lead over the chosen one.

    ``Λ = worth·(ln x − 1 + 1/x)/ln 2``, where x > 1 is the water level over the floor.
    """
    for k in range(len(choice)):
        cost = price
        for m in range(len(multipliers)):
            if weight[m, k] > 0.0:
                cost += multipliers[m] * weight[m, k]
        best, own, rival = 0.0, 0.0, int(choice[k])
        for candidate in range(len(worth)):
            depth = worth[candidate] / (LN2 * cost * floor[candidate, k])
            if depth > 1.0:
                metric = worth[candidate] * (math.log(depth) - (depth - 1.0) / depth) / LN2
                if candidate == choice[k]:
                    own = metric
                if metric > best:
                    best, rival = metric, candidate
        work[_RIVAL, k], work[_REGRET, k] = rival, best - own


@kernel()
def _cut(regret: Floats, largest: float, wanted: int) -> float:
    """A positive regret that about the ``wanted`` largest reach."""
    low, high = 1e-9 * largest, largest
    for _ in range(20):
        count = 0
        for k in range(len(regret)):
            count += regret[k] >= 0.5 * (low + high)
        if count >= wanted:
            low = 0.5 * (low + high)
        else:
            high = 0.5 * (low + high)
    return low
