"""Water-filling of a batch of slots. Each case has its own kernel, so a run compiles only what it uses."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from linksim.allocation.interface import Allocation, for_kernel
from linksim.allocation.users import Candidates
from linksim.allocation.water_filling.many_limits import fill_slot, fill_workspace
from linksim.allocation.water_filling.one_limit import LN2, fill_one
from linksim.core.arrays import Floats, Ints
from linksim.core.kernel import kernel


class Problem(NamedTuple):
    """In each slot, maximise ``Σ rate_weight·log2(1 + P/floor) − price·ΣP`` with ``weight @ P ≤ budget``.

    Attributes:
        floor: ``[slot, candidate, subcarrier]``, ``σ²/(ζ·gain)`` in watts.
        rate_weight: ``[candidate]``, the weights of the users.
        weight: ``[slot, limit, subcarrier]``, w, in watts received per watt sent.
        budget: ``[slot, limit]``, B in watts.
        price: μP > 0, in bits per watt.
    """

    floor: Floats
    rate_weight: Floats
    weight: Floats
    budget: Floats
    price: float


class Solution(NamedTuple):
    """The powers ``[slot, subcarrier]``, and the multipliers η ``[slot, limit]``, which start at zero."""

    power: Floats
    multipliers: Floats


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
_MOST_TRIALS = 40  # The choices of users that are water-filled in a slot.
_LEAST_LEAD = 1e-9  # As a share of the largest. A rival with less takes nothing over.
_BISECTIONS = 20  # They find the lead that a given number of subcarriers reach.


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
    low = _LEAST_LEAD * largest
    high = largest
    for _ in range(_BISECTIONS):
        middle = 0.5 * (low + high)
        count = 0
        for k in range(len(lead)):
            count += lead[k] >= middle
        if count >= wanted:
            low = middle
        else:
            high = middle
    return low


_ONE_USER = np.ones(1)
_BINDS_WITHIN = 1e-9  # A limit that is met to this share of its budget binds.


def water_fill(gain: ArrayLike, weight: ArrayLike, budget: ArrayLike, power_price: ArrayLike) -> Floats:
    """Powers that maximise ``sum(log2(1 + gain * p) - power_price * p)`` within interference budgets.

    In each slot they are ``max(0, 1/(ln 2·(μ + Σ η·weight)) − 1/gain)``, where the multiplier η of each
    budget is the least that keeps ``sum(weight * p)`` within it.

    Args:
        gain: ``[slot, subcarrier]``, SINR per watt, times the BER gap ζ.
        weight: ``[slot, subcarrier]`` or ``[slot, prx, subcarrier]``, watts at a receiver per watt sent.
        budget: Interference allowed in each slot, in watts: a number, ``[prx]``, or ``weight``'s shape
            without its last axis.
        power_price: μ, in bits per watt: a number, or ``[slot, subcarrier]``.

    Returns:
        ``[slot, subcarrier]``, in watts.

    >>> water_fill(np.array([[4.0, 1.0]]), np.ones((1, 2)), budget=0.5, power_price=0.01)
    array([[0.5, 0. ]])
    """
    gain = np.asarray(gain)
    weight = np.asarray(weight)
    if "c" in (gain.dtype.kind, weight.dtype.kind):
        raise ValueError("gain and weight must be real: the squared magnitudes of the links")
    if gain.ndim != 2 or weight.ndim not in (2, 3) or (len(weight), weight.shape[-1]) != gain.shape:
        raise ValueError(
            f"gain has shape {gain.shape} and weight {weight.shape}; they must be [slot, subcarrier], "
            "and the same or [slot, prx, subcarrier]"
        )
    budgets = checked_budgets(budget, weight.shape[:-1])
    price = _checked_price(power_price, gain.shape)
    weight = for_kernel(weight)
    if weight.ndim == 2:
        weight = weight[:, None]
        budgets = budgets[:, None]
    floor = np.empty(gain.shape)
    if _invert_counting_faults(for_kernel(gain).reshape(-1), weight.reshape(-1), floor.reshape(-1)):
        raise ValueError("gain and weight must be finite and not negative")
    solution, _ = _solve(floor[:, None], _ONE_USER, weight, budgets, price)
    return solution.power


def water_fill_users(among: Candidates, weight: Floats, budget: Floats, price: float | Floats) -> Allocation:
    """The best users and powers in each slot, and the limits that bind.

    Args:
        among: Who may be served.
        weight: ``[slot, limit, subcarrier]``, w.
        budget: ``[limit]`` or ``[slot, limit]``, B: in each slot, ``Σk w·P ≤ B``.
        price: In bits per watt: μP, or ``[slot, subcarrier]``.
    """
    budgets = for_kernel(budget) if budget.ndim == 2 else checked_budgets(budget, weight.shape[:2])
    solution, choice = _solve(among.floor, among.rate_weight, weight, budgets, price)
    user = among.user[:, 0] if choice is None else among.served(choice)
    binding = solution.multipliers > 0
    if weight.shape[1] > 1:  # Of two limits that are the same, one may hold the whole multiplier.
        binding |= np.einsum("smk,sk->sm", weight, solution.power) > budget * (1 - _BINDS_WITHIN)
    return Allocation(solution.power, user, binding=binding)


def checked_budgets(budget: ArrayLike, shape: tuple[int, ...]) -> Floats:
    budgets = np.empty(shape)
    try:
        budgets[:] = budget
    except ValueError:
        raise ValueError(f"budget has shape {np.shape(budget)}, which does not fit {shape}") from None
    if not budgets.min(initial=0) >= 0:
        raise ValueError("budget must be 0 or more")
    return budgets


def _checked_price(power_price: ArrayLike, shape: tuple[int, ...]) -> float | Floats:
    prices = np.asarray(power_price, float)
    if prices.size == 1:
        price: float = prices.item()
        if not 0 < price < np.inf:
            raise ValueError(f"power_price is {price}; it must be finite and above 0")
        return price
    if prices.shape != shape:
        raise ValueError(f"power_price has shape {prices.shape}; it must be a number, or have shape {shape}")
    if not ((prices > 0) & (prices < np.inf)).all():
        raise ValueError("power_price must be finite and above 0 everywhere")
    return prices


def _solve(
    floor: Floats, rate_weight: Floats, weight: Floats, budget: Floats, price: float | Floats
) -> tuple[Solution, Ints | None]:
    """The solution of a `Problem`, and the candidates served if there is more than one."""
    if isinstance(price, np.ndarray):
        # Counted in units of what it costs, the power of every subcarrier has the price 1.
        unit = np.ascontiguousarray(price)[:, None]
        solution, choice = _solve(floor * unit, rate_weight, weight / unit, budget, 1.0)
        return solution._replace(power=solution.power / unit[:, 0]), choice

    slots, limits, subcarriers = weight.shape
    problem = Problem(floor, rate_weight, weight, budget, float(price))
    solution = Solution(np.empty((slots, subcarriers)), np.zeros((slots, limits)))
    if len(rate_weight) > 1:
        return solution, fill_weighted(problem, solution)
    served_weight = rate_weight.repeat(subcarriers)
    # numba takes longer to find the type of a named tuple than to fill a few slots.
    arguments = tuple(problem), served_weight, tuple(solution)
    if limits == 1:
        _fill_each_under_one(*arguments)
    else:
        _fill_each_under_many(*arguments, fill_workspace(limits, subcarriers))
    return solution, None


@kernel()
def _invert_counting_faults(gain: Floats, weight: Floats, floor: Floats) -> int:
    """Set ``floor = 1/gain``, and count the gains and weights that are negative or not finite."""
    faults = 0
    for i in range(len(gain)):
        floor[i] = 1.0 / abs(gain[i])  # -0.0 passes the check.
        faults += not (gain[i] >= 0.0) & (gain[i] < np.inf)
    for i in range(len(weight)):
        faults += not (weight[i] >= 0.0) & (weight[i] < np.inf)
    return faults


@kernel()
def _fill_each_under_one(
    problem: tuple[Any, ...], served_weight: Floats, solution: tuple[Floats, ...]
) -> None:
    floor, _, weight, budget, price = problem
    power, multipliers = solution
    for s in range(len(floor)):
        multipliers[s, 0] = fill_one(
            floor[s, 0], served_weight, weight[s, 0], budget[s, 0], price, 0.0, power[s]
        )


@kernel()
def _fill_each_under_many(
    problem: tuple[Any, ...], served_weight: Floats, solution: tuple[Floats, ...], work: Floats
) -> None:
    floor, _, weight, budget, price = problem
    power, multipliers = solution
    for s in range(len(floor)):
        fill_slot(floor[s, 0], served_weight, weight[s], budget[s], price, multipliers[s], power[s], work)
