"""Who is served on each subcarrier under chance constraints, when the users' weights differ."""

import numpy as np

from linksim.allocation.chance.powers import Powers, best_powers, keep_better
from linksim.allocation.chance.quantile import ChanceLimits
from linksim.allocation.interface import Allocation
from linksim.allocation.users import Candidates
from linksim.allocation.water_filling.batch import water_fill_users
from linksim.core.arrays import Floats, Ints

_MOST_PROPOSALS = 8


def best_users_and_powers(
    among: Candidates, mean_gain: Floats, limits: ChanceLimits, price: float
) -> Allocation:
    """The users and powers with the largest ``Σ worth·log2(1 + P/floor) - price·ΣP`` in each slot.

    Two proposals take turns: the best candidates at the present powers, which is right where the limits pin
    the powers, and the best at the present prices, which is right where they do not. The powers are solved
    afresh for each, and a slot keeps a proposal that raises its objective.
    """
    if len(among.worth) == 1:
        floor = among.floor[:, 0]
        found = best_powers(floor, np.full(floor.shape, among.worth[0]), mean_gain, limits, price)
        return Allocation(found.power, among.user[:, 0], binding=found.binding)

    def solve(slots: Ints, choice: Ints) -> Powers:
        floor = np.take_along_axis(among.floor[slots], choice[:, None], axis=1)[:, 0]
        return best_powers(np.ascontiguousarray(floor), among.worth[choice], mean_gain[slots], limits, price)

    slots = np.arange(len(mean_gain))
    choice = _best_at_prices(
        among.floor, among.worth, mean_gain + limits.variance[:, None], limits.limit, price
    )
    found = solve(slots, choice)
    failures = np.zeros(len(slots), int)
    for turn in range(_MOST_PROPOSALS):
        slots = np.flatnonzero(failures < 2)
        if not len(slots):
            break
        if turn % 2:
            proposal = _best_at_prices(
                among.floor[slots], among.worth, found.weight[slots], limits.limit, price
            )
        else:
            proposal = _best_at_powers(among.floor[slots], among.worth, found.power[slots])
        failures[slots] += 1
        new = (proposal != choice[slots]).any(axis=1)
        slots, proposal = slots[new], proposal[new]
        better = keep_better(found, slots, solve(slots, proposal))
        choice[slots[better]], failures[slots[better]] = proposal[better], 0
    return Allocation(found.power, among.served(choice), binding=found.binding)


def _best_at_powers(floor: Floats, worth: Floats, power: Floats) -> Ints:
    """``[slot, subcarrier]``, the candidate with the largest weighted rate; at no power, the steepest."""
    on = power[:, None] > 0
    merit = worth[:, None] * np.where(on, np.log1p(power[:, None] / floor), 1 / floor)
    choice: Ints = merit.argmax(axis=1)
    return choice


def _best_at_prices(floor: Floats, worth: Floats, weight: Floats, budget: Floats, price: float) -> Ints:
    """``[slot, subcarrier]``, the candidates of a water-filling under linear limits."""
    themselves = np.broadcast_to(np.arange(len(worth))[:, None], floor.shape)
    filled = water_fill_users(Candidates(floor, worth, themselves), weight, budget, price)
    assert filled.user is not None
    return np.where(filled.power > 0, filled.user, (worth[:, None] / floor).argmax(axis=1))
