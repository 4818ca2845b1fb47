"""Water-filling among users of different weights: who is served depends on the multipliers."""

import math

import numpy as np

from linksim.allocation.water_filling.many_limits import fill_slot, fill_workspace
from linksim.allocation.water_filling.one_limit import LN2
from linksim.allocation.water_filling.problem import Problem, Solution
from linksim.core.arrays import Floats, Ints
from linksim.core.kernel import kernel

# Rows of scratch memory. The trial that is being water-filled:
_CANDIDATE = 0
_FLOOR = 1
_RATE_WEIGHT = 2
_POWER = 3
_MULTIPLIERS = 4
# For each subcarrier, the candidate with the largest metric, and its lead over the chosen one:
_RIVAL = 5
_LEAD = 6
_ROWS = 7

_GOOD_ENOUGH = 1e-4  # The duality gap, as a share of the objective.
_MOST_TRIALS = 40


def fill_weighted(problem: Problem, solution: Solution) -> Ints:
    """Fill in the solution, and return the candidate that is served, ``[slot, subcarrier]``.

    Candidates are compared by the paper's metric Λ, with its terms subtracted. With the powers optimal for a
    choice, the duality gap is the sum over subcarriers of the best Λ's lead over the chosen one. Subcarriers
    with such a lead change hands, many at a time and then fewer, and a change is kept if the objective rises.
    Every choice is water-filled exactly, so it is within the limits.
    """
    slots, limits, subcarriers = problem.weight.shape
    choice = np.zeros((slots, subcarriers), np.int32)
    work = np.empty((_ROWS, max(limits, subcarriers)))
    _fill_each(problem, solution, choice, work, fill_workspace(limits, subcarriers))
    return choice


@kernel()
def _fill_each(problem: Problem, solution: Solution, choices: Ints, work: Floats, fill_work: Floats) -> None:
    slots, limits, subcarriers = problem.weight.shape
    rate_weight = problem.rate_weight
    price = problem.price
    trial_floor = work[_FLOOR][:subcarriers]
    trial_rate_weight = work[_RATE_WEIGHT][:subcarriers]
    trial_power = work[_POWER][:subcarriers]
    trial_multipliers = work[_MULTIPLIERS][:limits]
    for slot in range(slots):
        floor = problem.floor[slot]
        weight = problem.weight[slot]
        budget = problem.budget[slot]
        multipliers = solution.multipliers[slot]
        choice = choices[slot]
        _find_rivals(floor, rate_weight, weight, price, multipliers, choice, work)
        best_objective = -math.inf
        most_changes = subcarriers
        least_lead = 0.0
        for _ in range(_MOST_TRIALS):
            changes = _propose(floor, rate_weight, choice, least_lead, most_changes, work)
            for m in range(limits):
                trial_multipliers[m] = multipliers[m]
            fill_slot(
                trial_floor,
                trial_rate_weight,
                weight,
                budget,
                price,
                trial_multipliers,
                trial_power,
                fill_work,
            )
            objective = _objective(trial_floor, trial_rate_weight, trial_power, price)

            if objective > best_objective:
                best_objective = objective
                for k in range(subcarriers):
                    choice[k] = int(work[_CANDIDATE, k])
                    solution.power[slot, k] = trial_power[k]
                for m in range(limits):
                    multipliers[m] = trial_multipliers[m]
                _find_rivals(floor, rate_weight, weight, price, multipliers, choice, work)
            elif changes > 1:
                most_changes = changes // 2
            else:  # This one change does not pay, so it is not proposed again.
                for k in range(subcarriers):
                    if work[_CANDIDATE, k] != choice[k]:
                        work[_LEAD, k] = 0.0

            duality_gap = 0.0
            largest_lead = 0.0
            for k in range(subcarriers):
                duality_gap += work[_LEAD, k]
                largest_lead = max(largest_lead, work[_LEAD, k])
            if duality_gap <= _GOOD_ENOUGH * best_objective:
                break
            least_lead = _lead_reached_by(most_changes, work[_LEAD][:subcarriers], largest_lead)


@kernel()
def _propose(
    floor: Floats, rate_weight: Floats, choice: Ints, least_lead: float, most_changes: int, work: Floats
) -> int:
    """Set up a trial in which rivals with enough of a lead take over; return how many do."""
    changes = 0
    for k in range(len(choice)):
        leads = work[_LEAD, k] >= least_lead and work[_RIVAL, k] != choice[k]
        takes_over = leads and changes < most_changes
        changes += takes_over
        candidate = int(work[_RIVAL, k]) if takes_over else choice[k]
        work[_CANDIDATE, k] = candidate
        work[_FLOOR, k] = floor[candidate, k]
        work[_RATE_WEIGHT, k] = rate_weight[candidate]
    return changes


@kernel()
def _objective(floor: Floats, rate_weight: Floats, power: Floats, price: float) -> float:
    total = 0.0
    for k in range(len(power)):
        if power[k] > 0.0:
            total += rate_weight[k] * math.log1p(power[k] / floor[k]) / LN2 - price * power[k]
    return total


@kernel()
def _find_rivals(
    floor: Floats,
    rate_weight: Floats,
    weight: Floats,
    price: float,
    multipliers: Floats,
    choice: Ints,
    work: Floats,
) -> None:
    """Find each subcarrier's candidate with the largest Λ, and its lead over the chosen one.

    ``Λ = rate_weight·(ln x − 1 + 1/x)/ln 2``, where x > 1 is the water level over the floor.
    """
    for k in range(len(choice)):
        cost = price
        for m in range(len(multipliers)):
            if weight[m, k] > 0.0:
                cost += multipliers[m] * weight[m, k]
        best_metric = 0.0
        chosen_metric = 0.0
        rival = int(choice[k])
        for candidate in range(len(rate_weight)):
            height = rate_weight[candidate] / (LN2 * cost * floor[candidate, k])
            if not height > 1.0:
                continue
            metric = rate_weight[candidate] * (math.log(height) - (height - 1.0) / height) / LN2
            if candidate == choice[k]:
                chosen_metric = metric
            if metric > best_metric:
                best_metric = metric
                rival = candidate
        work[_RIVAL, k] = rival
        work[_LEAD, k] = best_metric - chosen_metric


@kernel()
def _lead_reached_by(wanted: int, lead: Floats, largest: float) -> float:
    """A positive lead that about ``wanted`` subcarriers reach, by bisection."""
    low = 1e-9 * largest
    high = largest
    for _ in range(20):
        middle = 0.5 * (low + high)
        count = 0
        for k in range(len(lead)):
            count += lead[k] >= middle
        if count >= wanted:
            low = middle
        else:
            high = middle
    return low
