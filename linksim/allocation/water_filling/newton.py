"""One step of Newton's method on the dual of water-filling: its direction, and its length.

The multipliers are held as ratios to the power price, and ``cost[k] = 1 + Σm ratio[m]·weight[m, k]``.
The dual is convex. Its gradient is the limits' slacks, and its Hessian ``Σk curvature·weight[m]·weight[n]``.
"""

import math

from linksim.allocation.water_filling.one_limit import ROUNDING
from linksim.core.arrays import Floats
from linksim.core.kernel import kernel
from linksim.core.vectors.functions import everywhere, maximum, multiply_add, sum_of, where
from linksim.core.vectors.rows import dot
from linksim.core.vectors.spans import spans

# Kernels cannot allocate, so their scratch vectors are the rows of one array.
# By subcarrier:
FLOOR = 0  # Infinite where a budget of 0 closes the subcarrier.
COST = 1
CURVATURE = 2  # How fast the power falls with the cost; 0 where the subcarrier is off.
MIXED_WEIGHT = 3  # A sum of the limits' weights.
# By limit:
SLACK = 4
_STEP = 5
# By limit whose multiplier is free to move:
_FREE = 6  # Which limit it is.
_MOVE = 7
# Then two square matrices: the Hessian, and its Cholesky factor.
MATRICES = 8

# Keeps the Hessian definite when limits are parallel, or outnumber the subcarriers that are on.
_RIDGE = 1e-12
_MOST_TRIALS = 300


@kernel()
def newton_direction(weight: Floats, ratio: Floats, work: Floats) -> None:
    """Descend the dual's quadratic model, holding at zero each multiplier that gets there."""
    limits, subcarriers = weight.shape
    free = 0 * limits  # A literal would compile `_solve` twice.
    for m in range(limits):
        work[_STEP, m] = 0.0
        if not (ratio[m] > 0.0 or work[SLACK, m] < 0.0):
            continue
        work[_FREE, free] = m
        free += 1
        for k in spans(subcarriers):
            work[MIXED_WEIGHT, k] = work[CURVATURE, k] * weight[m, k]
        for j in range(free):
            other = int(work[_FREE, j])
            work[MATRICES + m, other] = dot(weight[other], work[MIXED_WEIGHT, :subcarriers])
        if work[MATRICES + m, m] > 0.0:
            work[MATRICES + m, m] *= 1.0 + _RIDGE
        else:  # Nothing that is on reaches this limit, so the step takes its multiplier to zero.
            work[MATRICES + m, m] = 0.5 * work[SLACK, m] / ratio[m]

    remaining = 1.0  # The share of the gradient that the moves so far have left.
    while free > 0:
        _solve(work, limits, free, remaining)
        length = 1.0
        blocked = -1  # The first multiplier that the move takes to zero.
        for i in range(free):
            m = int(work[_FREE, i])
            room = max(ratio[m] + work[_STEP, m], 0.0)
            if room + length * work[_MOVE, i] < 0.0:
                length = -room / work[_MOVE, i]
                blocked = i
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
    """Solve ``Hessian @ move = −remaining·slack`` over the free limits, by Cholesky's method."""
    factor = MATRICES + limits  # Its first row. The diagonal is held as its reciprocal.
    for i in range(free):
        m = int(work[_FREE, i])
        right_side = -remaining * work[SLACK, m]
        for j in range(i + 1):
            entry = work[MATRICES + m, int(work[_FREE, j])]
            for n in range(j):
                entry -= work[factor + i, n] * work[factor + j, n]
            if j < i:
                work[factor + i, j] = entry * work[factor + j, j]
                right_side -= work[factor + i, j] * work[_MOVE, j]
            else:
                work[factor + i, i] = 1.0 / math.sqrt(max(entry, _RIDGE * work[MATRICES + m, m]))
        work[_MOVE, i] = right_side * work[factor + i, i]
    for i in range(free - 1, -1, -1):
        work[_MOVE, i] *= work[factor + i, i]
        for j in range(i):
            work[_MOVE, j] -= work[factor + i, j] * work[_MOVE, i]


@kernel()
def line_search(
    rate_weight: Floats, weight: Floats, level: float, ratio: Floats, power: Floats, work: Floats
) -> bool:
    """Move the multipliers along the direction until the dual is nearly flat; say whether they moved.

    The length is found by Newton's method on the dual's slope, kept within a bracket.
    """
    limits, subcarriers = weight.shape
    for k in spans(subcarriers):
        work[MIXED_WEIGHT, k] = 0.0
    first_slope = 0.0
    longest = math.inf  # Beyond it, a multiplier would be negative.
    for m in range(limits):
        step = work[_STEP, m]
        if step == 0.0:
            continue
        first_slope += step * work[SLACK, m]
        if step < 0.0:
            longest = min(longest, -ratio[m] / step)
        for k in spans(subcarriers):
            work[MIXED_WEIGHT, k] += step * weight[m, k]
    if not first_slope < 0.0:
        return False

    low = 0.0
    high = math.inf
    length = min(1.0, longest)
    for _ in range(_MOST_TRIALS):
        rises = curvatures = everywhere(0.0)
        for k in spans(subcarriers):
            cost_step = work[MIXED_WEIGHT, k]
            share = 1.0 / maximum(multiply_add(length, cost_step, work[COST, k]), 1.0)
            water = level * rate_weight[k] * share
            on = water > work[FLOOR, k]
            new_power = where(on, water - work[FLOOR, k], 0.0)
            rises = multiply_add(cost_step, power[k] - new_power, rises)
            curvatures += where(on, cost_step * water * (cost_step * share), 0.0)
        slope = first_slope + sum_of(rises)
        nearly_flat = 0.3 * first_slope <= slope <= -0.01 * first_slope
        if nearly_flat or (slope < 0.0 and length == longest):
            break
        if slope < 0.0:
            low = length
        else:
            high = length
        if low >= high * (1.0 - ROUNDING):
            break
        length -= slope / sum_of(curvatures)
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
