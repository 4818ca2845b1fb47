"""Optimal loading: in each slot, the largest ``Σ worth·bits − price·ΣP`` within linear limits.

It is a multiple-choice knapsack with a dimension for each limit. The Lagrangian relaxation is rounded greedily,
and a bounded search closes what gap is left.
"""

import math
from typing import TypeAlias

import numpy as np

from linksim.allocation.exchange import FIELDS, MOVES, round_greedily, search
from linksim.allocation.interface import Allocation, Observation
from linksim.allocation.options import ORIGIN, POWER, ROWS, SLACK, list_options, price_limits, relax
from linksim.allocation.truncation import ladder
from linksim.allocation.users import candidates
from linksim.arrays import Bools, Floats, Ints
from linksim.kernel import kernel

LoadWorkspace: TypeAlias = tuple[Floats, Floats, Floats, Ints]
_GOOD_ENOUGH = 4e-3  # The duality gap, as a share of the objective, below which there is no search.


def load_workspace(candidates: int, steps: int, limits: int, subcarriers: int) -> LoadWorkspace:
    """Scratch memory for `load_slot`; ``steps`` counts the allowed constellations."""
    options = candidates * steps + 1
    return (
        np.empty((2, options, subcarriers)),
        np.empty((ROWS, max(options, limits, subcarriers))),
        np.empty((2, MOVES + 1, FIELDS)),
        np.empty((2 * MOVES, 3), np.int64),
    )


def load_steps(observation: Observation) -> tuple[Floats, Floats]:
    """The ``needs`` and ``steps`` of `load_slot`."""
    steps, sinr = ladder(observation)
    return sinr * observation.gap, steps.astype(float)


def load_optimally(observation: Observation, weight: Floats, budget: Floats) -> Allocation:
    """Users, bits and powers within ``weight`` ``[slot, limit, subcarrier]`` and ``budget`` ``[limit]``."""
    among = candidates(observation)
    needs, steps = load_steps(observation)
    slots, limits, subcarriers = weight.shape
    shape = slots, subcarriers
    choice, power, bits = np.empty(shape, np.int32), np.empty(shape), np.empty(shape, np.int8)
    binding = np.zeros((slots, limits), bool)
    _load_each(
        *(among.floor, among.worth, needs, steps, weight, budget, float(observation.power_price)),
        *(np.zeros((slots, limits)), choice, power, bits, binding),
        load_workspace(len(among.worth), len(steps), limits, subcarriers),
    )
    return Allocation(power, among.served(choice), bits, binding)


@kernel()
def load_slot(
    floor: Floats,
    worth: Floats,
    needs: Floats,
    steps: Floats,
    weight: Floats,
    budget: Floats,
    price: float,
    multipliers: Floats,
    choice: Ints,
    power: Floats,
    bits: Ints,
    binding: Bools,
    workspace: LoadWorkspace,
) -> float:
    """Load one slot, and return its ``Σ worth·bits − price·ΣP``.

    Args:
        floor: ``[candidate, subcarrier]``, ``σ²/(ζ·gain)``.
        worth: ``[candidate]``, ascending.
        needs: ``[step]``, each constellation's power as a multiple of the floor: ζ times its threshold.
        steps: ``[step]``, their bits, ascending, as floats.
        weight: ``[limit, subcarrier]``.
        budget: ``[limit]``, from 0 to infinity.
        price: μP.
        multipliers: ``[limit]``, the relaxation's: where to start (zeros if unknown), and an output.
        choice: ``[subcarrier]``, int32, an output: the candidate served.
        power: ``[subcarrier]``, an output.
        bits: ``[subcarrier]``, int8, an output.
        binding: ``[limit]``, an output: whether the limit is the first in the way of a step up that would pay.
        workspace: From `load_workspace`.
    """
    table, work, moves, path = workspace
    limits, subcarriers = weight.shape
    rows = list_options(floor, worth, needs, steps, weight, budget, price, table, work)
    bound = price_limits(table, rows, weight, budget, worth[-1], multipliers, work)
    profit = round_greedily(table, rows, weight, choice, work)
    if bound - profit > _GOOD_ENOUGH * profit:
        relax(table, rows, weight, budget, multipliers, work)
        nodes = 200 if limits == 1 else 2000
        search(table, rows, weight, multipliers, bound, profit, choice, work, moves, path, nodes)

    profit = 0.0
    for k in range(subcarriers):
        row = choice[k]
        power[k] = table[POWER, row, k]
        if row > 0:
            choice[k], step = divmod(np.int32(work[ORIGIN, row]), np.int32(len(steps)))
            bits[k] = np.int32(steps[step])
            profit += worth[choice[k]] * steps[step] - price * power[k]
        else:
            choice[k], bits[k] = len(worth) - 1, 0
    _blame(floor, worth, needs, steps, weight, budget, price, choice, power, bits, binding, work[SLACK])
    return profit


@kernel()
def _blame(
    floor: Floats,
    worth: Floats,
    needs: Floats,
    steps: Floats,
    weight: Floats,
    budget: Floats,
    price: float,
    choice: Ints,
    power: Floats,
    bits: Ints,
    binding: Bools,
    slack: Floats,
) -> None:
    """Mark the limits that bind, as `load_slot` defines it."""
    limits, subcarriers = weight.shape
    for m in range(limits):
        binding[m], slack[m] = False, budget[m]
        for k in range(subcarriers):
            slack[m] -= weight[m, k] * power[k]
    unmarked = limits
    for k in range(subcarriers):
        profit, wanted = worth[choice[k]] * bits[k] - price * power[k], 0.0
        for candidate in range(len(worth)):
            for step in range(len(steps)):
                other = needs[step] * floor[candidate, k]
                if worth[candidate] * steps[step] - price * other > profit + 1e-12 * profit:
                    wanted = max(wanted, other - power[k])
        room = math.inf
        for m in range(limits if wanted > 0.0 else 0):
            if weight[m, k] > 0.0:
                room = min(room, slack[m] / weight[m, k])
        for m in range(limits if wanted > max(room, 0.0) else 0):
            if weight[m, k] > 0.0 and slack[m] / weight[m, k] == room and not binding[m]:
                binding[m] = True
                unmarked -= 1
        if unmarked == 0:
            return


@kernel()
def _load_each(
    floor: Floats,
    worth: Floats,
    needs: Floats,
    steps: Floats,
    weight: Floats,
    budget: Floats,
    price: float,
    multipliers: Floats,
    choice: Ints,
    power: Floats,
    bits: Ints,
    binding: Bools,
    workspace: LoadWorkspace,
) -> None:
    for s in range(len(floor)):
        load_slot(
            floor[s], worth, needs, steps, weight[s], budget, price,
            multipliers[s], choice[s], power[s], bits[s], binding[s], workspace,
        )  # fmt: skip
