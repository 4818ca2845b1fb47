"""Water-filling of a batch of slots. Each case has its own kernel, so a run compiles only what it uses."""

import numpy as np
from numpy.typing import ArrayLike

from linksim.allocation.interface import Allocation
from linksim.allocation.users import Candidates
from linksim.allocation.water_filling.many_limits import fill_slot, fill_workspace
from linksim.allocation.water_filling.one_limit import fill_one
from linksim.allocation.water_filling.weighted import fill_weighted, weighted_workspace
from linksim.core.arrays import Floats, Ints
from linksim.core.kernel import kernel


def water_fill(gain: ArrayLike, weight: ArrayLike, budget: ArrayLike, power_price: float) -> Floats:
    """Powers that maximise ``sum(log2(1 + gain * p)) - power_price * sum(p)`` within interference budgets.

    Args:
        gain: ``[slot, subcarrier]``, SINR per watt, times the BER gap ζ.
        weight: ``[slot, subcarrier]`` or ``[slot, prx, subcarrier]``, watts at a receiver per watt sent.
        budget: Interference allowed in each slot, in watts: a number, ``[prx]``, or ``weight``'s shape
            without its last axis.
        power_price: μ, in bits per watt.

    >>> water_fill(np.array([[4.0, 1.0]]), np.ones((1, 2)), budget=0.5, power_price=0.01)
    array([[0.5, 0. ]])
    """
    if np.iscomplexobj(gain) or np.iscomplexobj(weight):
        raise ValueError("gain and weight must be real: the squared magnitudes of the links")
    gain, weight = np.require(gain, float, ("C", "W")), np.require(weight, float, ("C", "W"))
    if gain.ndim != 2 or weight.ndim not in (2, 3) or (len(weight), weight.shape[-1]) != gain.shape:
        raise ValueError(
            f"gain has shape {gain.shape} and weight {weight.shape}; they must be [slot, subcarrier], "
            "and the same or [slot, prx, subcarrier]"
        )
    budgets = np.empty(weight.shape[:-1])
    try:
        budgets[:] = budget
    except ValueError:
        raise ValueError(f"budget has shape {np.shape(budget)}, which does not fit {budgets.shape}") from None
    if not budgets.min(initial=0) >= 0:
        raise ValueError("budget must be 0 or more")
    if not 0 < power_price < np.inf:
        raise ValueError(f"power_price is {power_price}; it must be finite and above 0")
    if weight.ndim == 2:
        weight, budgets = weight[:, None], budgets[:, None]
    floor = np.empty(gain.shape)
    if _invert_counting_faults(gain.reshape(-1), weight.reshape(-1), floor.reshape(-1)):
        raise ValueError("gain and weight must be finite and not negative")
    return _fill(floor, 1.0, weight, budgets, float(power_price))[0]


def water_fill_users(among: Candidates, weight: Floats, budget: Floats, price: float) -> Allocation:
    """The best allocation within ``weight`` ``[slot, limit, subcarrier]`` and ``budget`` ``[limit]``."""
    slots, limits, subcarriers = weight.shape
    if len(among.worth) == 1:
        budgets = np.repeat(budget[None], slots, axis=0)
        power, multipliers = _fill(among.floor[:, 0], among.worth[0], weight, budgets, price)
        user = among.user[:, 0]
    else:
        power, multipliers = np.empty((slots, subcarriers)), np.zeros((slots, limits))
        choice = np.empty((slots, subcarriers), np.int32)
        work = weighted_workspace(limits, subcarriers), fill_workspace(limits, subcarriers)
        _fill_each_weighted(
            among.floor, among.worth, weight, budget, price, multipliers, choice, power, *work
        )
        user = among.served(choice)
    binding = multipliers > 0
    if limits > 1:  # Of two limits that are the same, one may hold the whole multiplier.
        binding |= np.einsum("smk,sk->sm", weight, power) > budget * (1 - 1e-9)
    return Allocation(power, user, binding=binding)


def _fill(
    floor: Floats, worth: float, weight: Floats, budgets: Floats, price: float
) -> tuple[Floats, Floats]:
    """Powers ``[slot, subcarrier]`` and multipliers ``[slot, limit]``."""
    slots, limits, subcarriers = weight.shape
    power, multipliers = np.empty((slots, subcarriers)), np.zeros((slots, limits))
    arguments = floor, np.full(subcarriers, worth), weight, budgets, price, multipliers, power
    if limits == 1:
        _fill_each_under_one(*arguments)
    else:
        _fill_each_under_many(*arguments, fill_workspace(limits, subcarriers))
    return power, multipliers


@kernel()
def _invert_counting_faults(gain: Floats, weight: Floats, floor: Floats) -> int:
    faults = 0
    for i in range(len(gain)):
        floor[i] = 1.0 / abs(gain[i])  # -0.0 passes the check.
        faults += not (gain[i] >= 0.0) & (gain[i] < np.inf)
    for i in range(len(weight)):
        faults += not (weight[i] >= 0.0) & (weight[i] < np.inf)
    return faults


@kernel()
def _fill_each_under_one(
    floor: Floats,
    worth: Floats,
    weight: Floats,
    budgets: Floats,
    price: float,
    multipliers: Floats,
    power: Floats,
) -> None:
    for slot in range(len(floor)):
        multipliers[slot, 0] = fill_one(
            floor[slot], worth, weight[slot, 0], budgets[slot, 0], price, multipliers[slot, 0], power[slot]
        )


@kernel()
def _fill_each_under_many(
    floor: Floats,
    worth: Floats,
    weight: Floats,
    budgets: Floats,
    price: float,
    multipliers: Floats,
    power: Floats,
    work: Floats,
) -> None:
    for slot in range(len(floor)):
        fill_slot(
            floor[slot], worth, weight[slot], budgets[slot], price, multipliers[slot], power[slot], work
        )


@kernel()
def _fill_each_weighted(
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
    for s in range(len(floor)):
        fill_weighted(
            floor[s], worth, weight[s], budget, price, multipliers[s], choice[s], power[s], work, fill_work
        )
