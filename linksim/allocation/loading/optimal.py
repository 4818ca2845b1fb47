"""Optimal loading: in each slot, the largest ``Σ rate_weight·bits − price·P`` within linear limits.

It is a multiple-choice knapsack with a dimension for each limit. The Lagrangian relaxation is rounded
greedily, and a bounded search closes what gap is left. None of the three needs the thresholds to be convex
in the bits, which they are not once odd constellations are allowed.
"""

from typing import NamedTuple

import numpy as np

from linksim.allocation.interface import Allocation, Observation
from linksim.allocation.loading.relaxation import price_limits, relax, round_greedily
from linksim.allocation.loading.search import LoadWorkspace, improve, load_workspace
from linksim.allocation.loading.table import (
    EARNED,
    ORIGIN,
    POWER,
    PROFIT_ROUNDING,
    ROOM,
    SLACK,
    SPENT,
    Options,
    candidate_and_step,
    find_room,
    least_gain,
    list_options,
    loading_options,
    required_power,
)
from linksim.allocation.users import candidates
from linksim.core.arrays import Bools, Floats, Ints
from linksim.core.kernel import kernel
from linksim.core.vectors.access import dot, spans
from linksim.core.vectors.functions import any_of, everywhere, maximum, where

_GOOD_ENOUGH = 5e-3  # The duality gap, as a share of the objective, below which there is no search.


class Loaded(NamedTuple):
    """The options that were taken in a batch of slots.

    Attributes:
        choice: ``[slot, subcarrier]``, int32, the candidate served.
        power: ``[slot, subcarrier]``, in watts.
        bits: ``[slot, subcarrier]``, int8.
        binding: ``[slot, limit]``, as `mark_binding` defines it.
    """

    choice: Ints
    power: Floats
    bits: Ints
    binding: Bools


def load_optimally(observation: Observation, weight: Floats, budgets: Floats) -> Allocation:
    """The best within ``weight`` ``[slot, limit, subcarrier]`` and ``budgets`` ``[slot, limit]``."""
    among = candidates(observation)
    options = loading_options(observation, among)
    slots, limits, subcarriers = weight.shape
    loaded = Loaded(
        choice=np.empty((slots, subcarriers), np.int32),
        power=np.empty((slots, subcarriers)),
        bits=np.empty((slots, subcarriers), np.int8),
        binding=np.empty((slots, limits), bool),
    )
    workspace = load_workspace(len(options.rate_weight), len(options.bits), limits, subcarriers)
    _load_each(options, weight, budgets, np.zeros((slots, limits)), loaded, workspace)
    return Allocation(loaded.power, among.served(loaded.choice), loaded.bits, loaded.binding)


@kernel()
def _load_each(
    options: Options,
    weights: Floats,
    budgets: Floats,
    all_multipliers: Floats,
    loaded: Loaded,
    workspace: LoadWorkspace,
) -> None:
    slots, _, subcarriers = weights.shape
    table = workspace.table
    work = workspace.work
    for slot in range(slots):
        weight = weights[slot]
        budget = budgets[slot]
        multipliers = all_multipliers[slot]
        picks = loaded.choice[slot]  # Rows of the table, until they are turned into candidates.
        list_options(options, slot, weight, budget, table, work)
        bound = price_limits(table, weight, budget, options.rate_weight[-1], multipliers, work)
        profit = round_greedily(table, weight, 0.0, picks, work)
        gain = least_gain(options, slot, work[SPENT], profit)
        if bound - profit > maximum(gain, _GOOD_ENOUGH * profit):
            relax(table, weight, budget, multipliers, work)
            improve(workspace, weight, multipliers, bound, profit, gain, picks)

        for k in range(subcarriers):
            row = picks[k]
            loaded.power[slot, k] = table[POWER, row, k]
            if row > 0:
                candidate, step = candidate_and_step(options, table[ORIGIN, row, k])
                loaded.choice[slot, k] = candidate
                loaded.bits[slot, k] = np.int32(options.bits[step])
            else:
                loaded.choice[slot, k] = len(options.rate_weight) - 1
                loaded.bits[slot, k] = 0
        mark_binding(options, slot, weight, budget, loaded, work)


@kernel()
def mark_binding(
    options: Options, slot: int, weight: Floats, budget: Floats, loaded: Loaded, work: Floats
) -> None:
    """Mark each limit that is the first in the way of some subcarrier's step up to more profit.

    Powers come in steps, so a limit that holds a slot back is rarely met exactly.
    """
    rate_weight = options.rate_weight
    bits = options.bits
    price = options.price
    limits, subcarriers = weight.shape
    power = loaded.power[slot]
    for m in range(limits):
        work[SLACK, m] = budget[m] - dot(weight[m], power)
        loaded.binding[slot, m] = False
    find_room(weight, work)

    for k in range(subcarriers):
        work[EARNED, k] = rate_weight[loaded.choice[slot, k]] * loaded.bits[slot, k]
    for span in spans(subcarriers):
        present_profit = (work[EARNED, span] - price[slot, span] * power[span]) * (1.0 + PROFIT_ROUNDING)
        wanted = everywhere(0.0)  # The most power that would bring more profit.
        for candidate in range(len(rate_weight)):
            for step in range(len(bits)):
                other_power = required_power(options, slot, candidate, step, span)
                profit = rate_weight[candidate] * bits[step] - price[slot, span] * other_power
                wanted = maximum(wanted, where(profit > present_profit, other_power, 0.0))
        room = work[ROOM, span]
        held_back = (wanted > power[span]) & (room < np.inf)
        for m in range(limits):
            loaded.binding[slot, m] |= any_of(held_back & (work[SLACK, m] / weight[m, span] == room))
