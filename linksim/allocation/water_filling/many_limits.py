"""Water-filling of one slot under any number of linear limits, by Newton's method on the dual.

The dual is convex, with the limits' slacks as its gradient. Inside this file the multipliers are held as
ratios to the power price, and ``cost[k] = 1 + Σm ratio[m]·weight[m, k]``.
"""

import math

import numpy as np

from linksim.allocation.water_filling.one_limit import LN2, ROUNDING, TOLERANCE, fill_one
from linksim.core.arrays import Floats
from linksim.core.kernel import VECTOR_SUMS, kernel

# Rows of the workspace: by subcarrier, by limit, by limit that is free to move, then two square matrices.
_FLOOR, _COST, _CURVATURE, _TURN, _SLACK, _STEP, _FREE, _MOVE, _MATRICES = range(9)
_MOST_STEPS = 300
_MOST_NEWCOMERS = 16
_RIDGE = (
    1e-12  # Keeps the Hessian definite when limits are parallel, or outnumber the subcarriers that are on.
)


def fill_workspace(limits: int, subcarriers: int) -> Floats:
    """Scratch memory for `fill_slot`."""
    return np.empty((_MATRICES + 2 * limits, max(limits, subcarriers)))


@kernel(fastmath=VECTOR_SUMS)
def fill_slot(
    floor: Floats,
    worth: Floats,
    weight: Floats,
    budget: Floats,
    price: float,
    multipliers: Floats,
    power: Floats,
    work: Floats,
) -> None:
    """Maximise ``Σ worth·log2(1 + P/floor) - price·ΣP`` subject to ``weight @ P ≤ budget``.

    Args:
        floor: ``[subcarrier]``, ``σ²/(ζ·gain)`` in watts; infinite where nothing can be sent.
        worth: ``[subcarrier]``, the weight of the user served.
        weight: ``[limit, subcarrier]``, w.
        budget: ``[limit]``, B, from 0 to infinity.
        price: μP > 0.
        multipliers: ``[limit]``, η: where to start (zeros if unknown), and the output.
            Infinite where a budget of 0 binds.
        power: ``[subcarrier]``, the output.
        work: From `fill_workspace`.
    """
    limits, subcarriers = weight.shape
    if limits == 1:
        multipliers[0] = fill_one(floor, worth, weight[0], budget[0], price, multipliers[0], power)
        return
    level = 1.0 / (LN2 * price)
    for k in range(subcarriers):
        work[_FLOOR, k] = floor[k]
    cold = True
    for m in range(limits):
        usable = 0.0 < budget[m] < math.inf and multipliers[m] < math.inf
        multipliers[m] = multipliers[m] / price if usable else 0.0
        cold &= multipliers[m] == 0.0
        if budget[m] == 0.0:
            for k in range(subcarriers):
                if weight[m, k] > 0.0:
                    work[_FLOOR, k] = math.inf

    for step in range(_MOST_STEPS):
        if _pour(worth, weight, budget, level, multipliers, power, work):
            break
        _defer_mild_breaches(budget, multipliers, work)
        if cold and step == 0:
            _start(worth, weight, budget, price, multipliers, power, work)
            continue
        _newton_step(weight, multipliers, work)
        if step == _MOST_STEPS - 1 or not _line_search(worth, weight, level, multipliers, power, work):
            break

    for m in range(limits):
        multipliers[m] *= price
        used = 0.0
        for k in range(subcarriers):
            used += weight[m, k] * power[k]
        if used > budget[m]:
            shrink = budget[m] / used
            for k in range(subcarriers):
                power[k] *= shrink if weight[m, k] > 0.0 else 1.0
        if budget[m] == 0.0:
            for k in range(subcarriers):
                if weight[m, k] > 0.0 and level * worth[k] > floor[k]:
                    multipliers[m] = math.inf


@kernel(fastmath=VECTOR_SUMS)
def _pour(
    worth: Floats, weight: Floats, budget: Floats, level: float, ratio: Floats, power: Floats, work: Floats
) -> bool:
    """Set the costs, powers, curvatures and slacks at these multipliers; say whether they are optimal."""
    limits, subcarriers = weight.shape
    for k in range(subcarriers):
        work[_COST, k] = 1.0
    for m in range(limits):
        if ratio[m] > 0.0:
            for k in range(subcarriers):
                work[_COST, k] += ratio[m] * weight[m, k]
    for k in range(subcarriers):
        share = 1.0 / work[_COST, k]
        water = level * worth[k] * share
        on = water > work[_FLOOR, k]
        power[k] = water - work[_FLOOR, k] if on else 0.0
        work[_CURVATURE, k] = water * share if on else 0.0
    optimal = True
    for m in range(limits):
        used = scale = 0.0
        for k in range(subcarriers):
            used += weight[m, k] * power[k]
            scale += weight[m, k] * work[_CURVATURE, k] * work[_COST, k]
        slack = budget[m] - used + 2.0 * ROUNDING * scale
        work[_SLACK, m] = slack
        if slack < 0.0 or ratio[m] > 0.0:
            optimal &= abs(slack) <= TOLERANCE * budget[m] + ROUNDING * scale
    return optimal


@kernel()
def _defer_mild_breaches(budget: Floats, ratio: Floats, work: Floats) -> None:
    """Let a step take up only the worst of the newly broken limits, as each that it drops costs a solve."""
    while True:
        newcomers, mildest, least = 0, 0, math.inf
        for m in range(len(budget)):
            if ratio[m] == 0.0 and work[_SLACK, m] < 0.0:
                newcomers += 1
                if -work[_SLACK, m] / budget[m] <= least:
                    mildest, least = m, -work[_SLACK, m] / budget[m]
        if newcomers <= _MOST_NEWCOMERS:
            return
        work[_SLACK, mildest] = 0.0


@kernel(fastmath=VECTOR_SUMS)
def _start(
    worth: Floats, weight: Floats, budget: Floats, price: float, ratio: Floats, power: Floats, work: Floats
) -> None:
    """Guess the multipliers from one limit: a mean of those that are broken, leaning to the worst."""
    limits, subcarriers = weight.shape
    for k in range(subcarriers):
        work[_TURN, k] = 0.0
    total = 0.0
    for m in range(limits):
        if work[_SLACK, m] < 0.0:
            overshoot = -work[_SLACK, m] / budget[m]
            total += overshoot
            ratio[m] = overshoot / budget[m]
            for k in range(subcarriers):
                work[_TURN, k] += ratio[m] * weight[m, k]
    common = fill_one(work[_FLOOR][:subcarriers], worth, work[_TURN], total, price, 0.0, power) / price
    for m in range(limits):
        ratio[m] *= common


@kernel(fastmath=VECTOR_SUMS)
def _newton_step(weight: Floats, ratio: Floats, work: Floats) -> None:
    """Descend the dual's quadratic model, holding at zero each multiplier that gets there."""
    limits, subcarriers = weight.shape
    free = 0 * limits  # A literal would compile `_solve` twice.
    for m in range(limits):
        work[_STEP, m] = 0.0
        if ratio[m] > 0.0 or work[_SLACK, m] < 0.0:
            work[_FREE, free] = m
            free += 1
            for k in range(subcarriers):
                work[_TURN, k] = work[_CURVATURE, k] * weight[m, k]
            for j in range(free):
                other = int(work[_FREE, j])
                total = 0.0
                for k in range(subcarriers):
                    total += work[_TURN, k] * weight[other, k]
                work[_MATRICES + m, other] = total
            diagonal = work[_MATRICES + m, m]
            work[_MATRICES + m, m] = (
                diagonal * (1.0 + _RIDGE) if diagonal > 0.0 else 0.5 * work[_SLACK, m] / ratio[m]
            )

    remaining = 1.0  # The share of the gradient that the moves so far have left.
    while free > 0:
        _solve(work, limits, free, remaining)
        length, blocked = 1.0, -1
        for i in range(free):
            m = int(work[_FREE, i])
            room = max(ratio[m] + work[_STEP, m], 0.0)
            if room + length * work[_MOVE, i] < 0.0:
                length, blocked = -room / work[_MOVE, i], i
        for i in range(free):
            m = int(work[_FREE, i])
            work[_STEP, m] = -ratio[m] if i == blocked else work[_STEP, m] + length * work[_MOVE, i]
        if blocked < 0:
            return
        remaining *= 1.0 - length
        free -= 1
        for i in range(blocked, free):
            work[_FREE, i] = work[_FREE, i + 1]


@kernel()
def _solve(work: Floats, limits: int, free: int, remaining: float) -> None:
    """Solve ``Hessian @ move = -remaining·slack`` over the free limits, by Cholesky's method."""
    factor = _MATRICES + limits  # The diagonal is held as its reciprocal.
    for i in range(free):
        m = int(work[_FREE, i])
        right = -remaining * work[_SLACK, m]
        for j in range(i + 1):
            entry = work[_MATRICES + m, int(work[_FREE, j])]
            for n in range(j):
                entry -= work[factor + i, n] * work[factor + j, n]
            if j < i:
                work[factor + i, j] = entry * work[factor + j, j]
                right -= work[factor + i, j] * work[_MOVE, j]
            else:
                work[factor + i, i] = 1.0 / math.sqrt(max(entry, _RIDGE * work[_MATRICES + m, m]))
        work[_MOVE, i] = right * work[factor + i, i]
    for i in range(free - 1, -1, -1):
        work[_MOVE, i] *= work[factor + i, i]
        for j in range(i):
            work[_MOVE, j] -= work[factor + i, j] * work[_MOVE, i]


@kernel(fastmath=VECTOR_SUMS)
def _line_search(
    worth: Floats, weight: Floats, level: float, ratio: Floats, power: Floats, work: Floats
) -> bool:
    """Move the multipliers along the step until the dual is nearly flat; say whether they moved."""
    limits, subcarriers = weight.shape
    for k in range(subcarriers):
        work[_TURN, k] = 0.0
    first_slope, longest = 0.0, math.inf
    for m in range(limits):
        step = work[_STEP, m]
        if step != 0.0:
            first_slope += step * work[_SLACK, m]
            if step < 0.0:
                longest = min(longest, -ratio[m] / step)
            for k in range(subcarriers):
                work[_TURN, k] += step * weight[m, k]
    if not first_slope < 0.0:
        return False

    low, high, length = 0.0, math.inf, min(1.0, longest)
    for _ in range(_MOST_STEPS):
        slope, bend = first_slope, 0.0
        for k in range(subcarriers):
            turn = work[_TURN, k]
            share = 1.0 / max(work[_COST, k] + length * turn, 1.0)
            water = level * worth[k] * share
            on = water > work[_FLOOR, k]
            slope += turn * (power[k] - (water - work[_FLOOR, k] if on else 0.0))
            bend += turn * water * (turn * share) if on else 0.0
        if 0.3 * first_slope <= slope <= -0.01 * first_slope or (slope < 0.0 and length == longest):
            break
        if slope < 0.0:
            low = length
        else:
            high = length
        if low >= high * (1.0 - ROUNDING):
            break
        length -= slope / bend
        if high == math.inf:
            length = min(max(length, 1.5 * low), 8.0 * low, longest)
        elif not low + 0.01 * (high - low) < length < high:
            length = 0.5 * (low + high)

    moved = False
    for m in range(limits):
        before = ratio[m]
        after = before + length * work[_STEP, m]
        ratio[m] = after if after > ROUNDING * before else 0.0
        moved |= ratio[m] != before
    return moved
