"""Who is served on each subcarrier under chance constraints, when the users' weights differ."""

from dataclasses import replace

import numpy as np

from linksim.allocation.chance.constraints import Constraints
from linksim.allocation.chance.powers import best_powers, expected_gain, keep_better
from linksim.allocation.chance.state import Objective, Powers
from linksim.allocation.interface import Allocation
from linksim.allocation.users import Candidates
from linksim.allocation.water_filling.batch import water_fill_users
from linksim.core.arrays import Floats, Ints

_MOST_PROPOSALS = 8


def best_users_and_powers(
    among: Candidates, constraints: Constraints, price: float, markup: Floats | None
) -> Allocation:
    """The users and powers with the largest ``Σ rate_weight·log2(1 + P/floor) - price·Σ markup·P``, by slot.

    Args:
        among: Who may be served.
        constraints: The limits.
        price: μP, in bits per watt.
        markup: ``[slot, subcarrier]``, each subcarrier's price of a watt over μP; None where all are 1.
    """
    if markup is not None:  # In terms of markup·P, the subcarriers have one price again.
        among = replace(among, floor=among.floor * markup[:, None])
    if len(among.rate_weight) == 1:
        floor = among.floor[:, 0]
        objective = Objective(floor, np.full(floor.shape, among.rate_weight[0]), price)
        found = best_powers(objective, constraints, markup)
        user = among.user[:, 0]
    else:
        found, choice = _alternate(among, constraints, price, markup)
        user = among.served(choice)
    power = found.power if markup is None else found.power / markup
    return Allocation(power, user, binding=found.binding)


def _alternate(
    among: Candidates, constraints: Constraints, price: float, markup: Floats | None
) -> tuple[Powers, Ints]:
    """The best powers found, and the candidates ``[slot, subcarrier]`` that go with them.

    Two proposals take turns: the best candidates at the present powers, which is right where the limits pin
    the powers, and the best at the present prices, which is right where they do not. The powers are solved
    afresh for each. A slot keeps a proposal that raises its objective, and stops when both kinds have failed.
    """

    def solve(slots: Ints, choice: Ints) -> Powers:
        floor = np.take_along_axis(among.floor[slots], choice[:, None], axis=1)[:, 0]
        objective = Objective(np.ascontiguousarray(floor), among.rate_weight[choice], price)
        return best_powers(objective, constraints.of_slots(slots), None if markup is None else markup[slots])

    limit = constraints.limits.limit
    mean_weight = expected_gain(constraints.limits, markup)
    choice = _best_at_prices(among.floor, among.rate_weight, mean_weight, limit, price)
    found = solve(np.arange(len(choice)), choice)
    failures = np.zeros(len(choice), int)
    for turn in range(_MOST_PROPOSALS):
        slots = np.flatnonzero(failures < 2)
        if not len(slots):
            break
        floor = among.floor[slots]
        if turn % 2:
            proposal = _best_at_prices(floor, among.rate_weight, found.weight[slots], limit, price)
        else:
            proposal = _best_at_powers(floor, among.rate_weight, found.power[slots])
        failures[slots] += 1
        new = (proposal != choice[slots]).any(axis=1)
        if not new.any():
            continue
        slots = slots[new]
        proposal = proposal[new]
        better = keep_better(found, slots, solve(slots, proposal))
        choice[slots[better]] = proposal[better]
        failures[slots[better]] = 0
    return found, choice


def _best_at_powers(floor: Floats, rate_weight: Floats, power: Floats) -> Ints:
    """``[slot, subcarrier]``, the candidate with the largest weighted rate; at no power, the steepest."""
    on = power[:, None] > 0
    merit = rate_weight[:, None] * np.where(on, np.log1p(power[:, None] / floor), 1 / floor)
    choice: Ints = merit.argmax(axis=1)
    return choice


def _best_at_prices(floor: Floats, rate_weight: Floats, weight: Floats, budget: Floats, price: float) -> Ints:
    """``[slot, subcarrier]``, the candidates of a water-filling under linear limits."""
    themselves = np.broadcast_to(np.arange(len(rate_weight))[:, None], floor.shape)
    filled = water_fill_users(Candidates(floor, rate_weight, themselves), weight, budget, price)
    assert filled.user is not None
    return np.where(filled.power > 0, filled.user, (rate_weight[:, None] / floor).argmax(axis=1))
