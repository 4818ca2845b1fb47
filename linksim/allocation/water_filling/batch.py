"""Water-filling of a batch of slots. Each case has its own kernel, so a run compiles only what it uses."""

import numpy as np
from numpy.typing import ArrayLike

from linksim.allocation.interface import Allocation, for_kernel
from linksim.allocation.users import Candidates
from linksim.allocation.water_filling.many_limits import fill_slot, fill_workspace
from linksim.allocation.water_filling.one_limit import fill_one
from linksim.allocation.water_filling.problem import Problem, Solution
from linksim.allocation.water_filling.weighted import fill_weighted
from linksim.core.arrays import Floats, Ints
from linksim.core.kernel import kernel

_ONE_USER = np.ones(1)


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
    budgets = _checked_budgets(budget, weight.shape[:-1])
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
        budget: ``[limit]``, B: in each slot, ``Σk w·P ≤ B``.
        price: In bits per watt: μP, or ``[slot, subcarrier]``.
    """
    slots, limits, _ = weight.shape
    budgets = budget[None].repeat(slots, axis=0)
    solution, choice = _solve(among.floor, among.rate_weight, weight, budgets, price)
    user = among.user[:, 0] if choice is None else among.served(choice)
    binding = solution.multipliers > 0
    if limits > 1:  # Of two limits that are the same, one may hold the whole multiplier.
        binding |= np.einsum("smk,sk->sm", weight, solution.power) > budget * (1 - 1e-9)
    return Allocation(solution.power, user, binding=binding)


def _checked_budgets(budget: ArrayLike, shape: tuple[int, ...]) -> Floats:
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
    if limits == 1:
        _fill_each_under_one(problem, served_weight, solution)
    else:
        _fill_each_under_many(problem, served_weight, solution, fill_workspace(limits, subcarriers))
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
def _fill_each_under_one(problem: Problem, served_weight: Floats, solution: Solution) -> None:
    floor, _, weight, budget, price = problem
    power, multipliers = solution
    for s in range(len(floor)):
        multipliers[s, 0] = fill_one(
            floor[s, 0], served_weight, weight[s, 0], budget[s, 0], price, 0.0, power[s]
        )


@kernel()
def _fill_each_under_many(problem: Problem, served_weight: Floats, solution: Solution, work: Floats) -> None:
    floor, _, weight, budget, price = problem
    power, multipliers = solution
    for s in range(len(floor)):
        fill_slot(floor[s, 0], served_weight, weight[s], budget[s], price, multipliers[s], power[s], work)
