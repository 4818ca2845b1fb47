"""Water-filling under one interference limit: linksim beside batched NumPy and cvxpy.

Each factory takes a number of slots and of subcarriers, and returns a function without arguments that solves
the same seeded slots and returns their powers, ``[slot, subcarrier]``. The limit binds in nearly every slot.
"""

import math
from collections.abc import Callable

import numpy as np

from linksim.allocation.users import Candidates
from linksim.allocation.water_filling.batch import water_fill_users
from linksim.core.arrays import Floats
from linksim.theory.ber import gap

PRICE = 1.0
LIMIT_PER_SUBCARRIER = 2.0 / 64
_CHUNK_ELEMENTS = 16_384  # NumPy is fastest when its temporaries stay in the cache.


def problem(slots: int, subcarriers: int) -> tuple[Floats, Floats, float]:
    """Gains (the best of three users, at the default noise and BER target), cross-link gains and the budget.

    Fewer slots are the first of more, so that a slow contender can be checked against a fast one.
    """
    draws = np.random.default_rng(1).exponential(size=(slots, 4, subcarriers))
    return draws[:, :3].max(axis=1) * gap(1e-3) / 0.075, 0.1 * draws[:, 3], LIMIT_PER_SUBCARRIER * subcarriers


def with_linksim(slots: int = 1000, subcarriers: int = 64) -> Callable[[], Floats]:
    """The function that a run calls, and the division that turns gains into its floors."""
    gain, weight, budget = problem(slots, subcarriers)
    floor, user = np.empty((slots, 1, subcarriers)), np.zeros((slots, 1, subcarriers), np.int32)

    def solve() -> Floats:
        among = Candidates(np.divide(1, gain[:, None], out=floor), np.ones(1), user)
        return water_fill_users(among, weight[:, None], np.array([budget]), PRICE).power

    return solve


def with_numpy(slots: int = 1000, subcarriers: int = 64) -> Callable[[], Floats]:
    """linksim's Newton iteration and tolerance, across slots and in place, dropping those that are done."""
    gain, weight, budget = problem(slots, subcarriers)
    chunk = max(_CHUNK_ELEMENTS // subcarriers, 1)

    def solve() -> Floats:
        power = np.empty_like(gain)
        for first in range(0, slots, chunk):
            part = slice(first, first + chunk)
            _newton(gain[part], weight[part], budget, power[part])
        return power

    return solve


def with_cvxpy(slots: int = 20, subcarriers: int = 64) -> Callable[[], Floats]:
    """A parametrised problem, compiled once, that Clarabel solves for each slot."""
    import cvxpy

    gain, weight, budget = problem(slots, subcarriers)
    power = cvxpy.Variable(subcarriers, nonneg=True)
    floor, cross = cvxpy.Parameter(subcarriers, nonneg=True), cvxpy.Parameter(subcarriers, nonneg=True)
    rate = cvxpy.sum(cvxpy.log(floor + power)) / math.log(2)
    program = cvxpy.Problem(cvxpy.Maximize(rate - PRICE * cvxpy.sum(power)), [cross @ power <= budget])

    def solve() -> Floats:
        powers = np.empty_like(gain)
        for slot in range(slots):
            floor.value, cross.value = 1 / gain[slot], weight[slot]
            program.solve(solver=cvxpy.CLARABEL, enforce_dpp=True, warm_start=True)
            powers[slot] = power.value
        return powers

    return solve


def _newton(gain: Floats, weight: Floats, budget: float, power: Floats) -> None:
    """In units of interference, a subcarrier takes ``max(1/(base + ln 2·η) − floor, 0)``."""
    base, floor = math.log(2) * PRICE / weight, weight / gain
    multiplier, open_slots = np.zeros(len(gain)), np.arange(len(gain))
    buffers, ones = np.empty((2, *gain.shape)), np.ones(gain.shape[1])
    open_base, open_floor = base, floor
    while len(open_slots):
        water, taken = buffers[:, : len(open_slots)]
        np.add(open_base, multiplier[open_slots, None], out=water)
        np.reciprocal(water, out=water)
        water *= water > open_floor
        np.minimum(water, open_floor, out=taken)
        level, submerged = water @ ones, taken @ ones
        excess = level - submerged - budget
        going = excess > 1e-10 * budget
        slope = np.vecdot(water, water)
        multiplier[open_slots[going]] += (excess * level)[going] / (slope * (budget + submerged))[going]
        if going.sum() <= 0.75 * len(going):
            open_slots, open_base, open_floor = open_slots[going], open_base[going], open_floor[going]
    np.add(base, multiplier[:, None], out=power)
    np.reciprocal(power, out=power)
    power -= floor
    np.maximum(power, 0.0, out=power)
    power /= weight
