"""The best powers under chance constraints, for given users.

Each round replaces the quantiles by their tangents, water-fills, and scales the powers back onto the limits.
Plain water-filling would overshoot, since a subcarrier's weight grows with its power. So the quantiles'
curvature is moved into the objective: each subcarrier gets the floor and worth that keep its marginal rate,
and make that rate fall as fast as rate over cost really does.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from linksim.allocation.chance.quantile import ChanceLimits, linearise, lone_quantiles
from linksim.allocation.water_filling.many_limits import fill_slot, fill_workspace
from linksim.allocation.water_filling.one_limit import LN2, fill_one
from linksim.core.arrays import Bools, Floats, Ints
from linksim.core.kernel import VECTOR_SUMS, kernel
from linksim.theory.inversion import FAST, lay_contour

# Rows of scratch memory, by subcarrier (one more for each limit's curvature) and by limit.
_POWER, _NEXT, _FLOOR, _WORTH, _COST, _CURVE, _BEND = range(7)
_MULTIPLIER, _PREVIOUS, _QUANTILE, _REACH, _LIMIT_ROWS = range(5)
_MOST_ROUNDS = 60
_QUICK_ROUNDS = 4  # A slot that needs more is on a flat ridge, where small steps add up to a large gain.
# Near the median, piling power on one subcarrier can lower the quantile: there are then several summits.
_CONVEX_BELOW = 0.2
_LONE_STARTS = 3
_SMALL_GAIN = 3e-4  # A step that promises less than this share of the objective is not taken.


class Powers(NamedTuple):
    """The solution in each slot of a batch.

    Attributes:
        power: ``[slot, subcarrier]``, in watts.
        weight: ``[slot, limit, subcarrier]``, the tangents of the quantiles in the last round.
        binding: ``[slot, limit]``.
        value: ``[slot]``, ``Σ worth·log2(1 + P/floor) - price·ΣP``.
    """

    power: Floats
    weight: Floats
    binding: Bools
    value: Floats


def best_powers(
    floor: Floats, worth: Floats, mean_gain: Floats, limits: ChanceLimits, price: float
) -> Powers:
    """Maximise ``Σ worth·log2(1 + P/floor) - price·ΣP`` in each slot, within the chance constraints.

    Args:
        floor: ``[slot, subcarrier]``, ``σ²/(ζ·gain)`` in watts; infinite where nothing can be sent.
        worth: ``[slot, subcarrier]``, the weight of the user served.
        mean_gain: ``[slot, limit, subcarrier]``, ``|m|²``.
        limits: The constraints.
        price: μP > 0.
    """
    slots, count, subcarriers = mean_gain.shape
    scratch = (
        lay_contour(FAST, subcarriers),
        np.empty((_BEND + count, subcarriers)),
        np.empty((_LIMIT_ROWS, count)),
    )
    # Given None, numba leaves out the solver for several limits, and its compile time.
    work = fill_workspace(count, subcarriers) if count > 1 else None

    def climb_from(weight: Floats) -> Powers:
        found = Powers(np.zeros(floor.shape), weight, np.zeros((slots, count), bool), np.empty(slots))
        _climb(floor, worth, mean_gain, limits, price, *scratch, work, found)
        return found

    found = climb_from(mean_gain + limits.variance[:, None])
    if (limits.collision[limits.variance > 0] > _CONVEX_BELOW).any():
        for start in _lone_starts(floor, worth, mean_gain, limits, price):
            keep_better(found, np.arange(slots), climb_from(start))
    return found


def keep_better(found: Powers, slots: Ints, tried: Powers) -> Bools:
    """Overwrite these slots of ``found`` where ``tried``, which holds only them, is better; say where."""
    better = tried.value > found.value[slots]
    for kept, field in zip(found, tried, strict=True):
        kept[slots[better]] = field[better]
    return better


def _lone_starts(
    floor: Floats, worth: Floats, mean_gain: Floats, limits: ChanceLimits, price: float
) -> Iterator[Floats]:
    """Weights that heavily favour one subcarrier: each of those that would do best by themselves."""
    weight = np.empty(mean_gain.shape)
    lone_quantiles(mean_gain, limits.variance, limits.score, weight)
    load = (weight / limits.limit[:, None]).max(axis=1)
    power = np.maximum(worth / (LN2 * price) - floor, 0)
    power /= np.maximum(power * load, 1)
    loss = price * power - worth * np.log1p(power / floor) / LN2
    for winner in np.argsort(loss, axis=1, kind="stable").T[:_LONE_STARTS]:
        others = np.arange(floor.shape[1]) != winner[:, None]
        yield np.where(others[:, None], 1e3 * weight, weight)


@kernel()
def _climb(
    floor: Floats,
    worth: Floats,
    mean_gain: Floats,
    constraints: ChanceLimits,
    price: float,
    contour: Floats,
    rows: Floats,
    state: Floats,
    work: Floats | None,
    found: Powers,
) -> None:
    """Climb in each slot from the tangents in ``found``, and keep the best powers met on the way."""
    variance, limit, collision, score = constraints
    best, weights, binding, value = found
    slots, limits, subcarriers = mean_gain.shape
    power, step, floors, worths = rows[_POWER], rows[_NEXT], rows[_FLOOR], rows[_WORTH]
    multipliers = state[_MULTIPLIER]
    for slot in range(slots):
        weight = weights[slot]
        for k in range(subcarriers):
            floors[k] = floor[slot, k]
            worths[k] = worth[slot, k]
        for m in range(limits):
            multipliers[m] = state[_PREVIOUS, m] = 0.0
        value[slot] = last = -math.inf
        damping = 1.0
        settled = damped = False
        for turn in range(_MOST_ROUNDS):
            if work is None:
                multipliers[0] = fill_one(floors, worths, weight[0], limit[0], price, multipliers[0], step)
            else:
                fill_slot(floors, worths, weight, limit, price, multipliers, step, work)
            held = False
            for m in range(limits):
                held |= multipliers[m] > 0.0
                settled &= (multipliers[m] > 0.0) == (state[_PREVIOUS, m] > 0.0)
                state[_PREVIOUS, m] = multipliers[m]
            promise = abs(_promise(price, rows))
            if settled and promise * max(damping, 1.0) <= _SMALL_GAIN * last * (
                1.0 if turn < _QUICK_ROUNDS else 0.2
            ):
                break

            scale = math.inf
            for m in range(limits):
                harmless = limit[m] if multipliers[m] == 0.0 else 0.0
                state[_QUANTILE, m], state[_REACH, m], _tilt = linearise(
                    step, mean_gain[slot, m], variance[m], collision[m], score[m], harmless,
                    contour, weight[m], rows[_BEND + m],
                )  # fmt: skip
                room = limit[m] / state[_QUANTILE, m]
                scale = room if room < scale else scale
            scale = scale if scale < 1.0 or (held and scale < math.inf) else 1.0
            now = _objective(floor[slot], worth[slot], price, scale, rows)
            settled = held and _tight(limit, scale, state) and now >= (1.0 - _SMALL_GAIN) * value[slot]
            free = not held and not damped and scale == 1.0
            if settled or free or now > value[slot]:
                value[slot] = now
                for k in range(subcarriers):
                    best[slot, k] = power[k]
                for m in range(limits):
                    binding[slot, m] = (
                        multipliers[m] > 0.0 or scale * state[_QUANTILE, m] > (1.0 - 1e-9) * limit[m]
                    )
            if free:
                break
            if now < last and damping < 50.0:
                damping *= 1.5
            elif damped and now - last > 1.3 * promise and damping > 0.05:
                damping *= 0.6
            last, damped = now, held
            _damp(floor[slot], worth[slot], weight, multipliers, price, damping / scale, rows)


@kernel(fastmath=VECTOR_SUMS)
def _promise(price: float, rows: Floats) -> float:
    """What the step from the powers to the next ones would gain, were the model right."""
    nats = spent = 0.0
    for k in range(rows.shape[1]):
        before, after = rows[_POWER, k], rows[_NEXT, k]
        ratio = (after - before) / (after + before + 2.0 * rows[_FLOOR, k])
        nats += 2.0 * rows[_WORTH, k] * ratio * (1.0 + ratio * ratio / 3.0)  # The series of the logarithm.
        spent += after - before
    return nats / LN2 - price * spent


@kernel()
def _objective(floor: Floats, worth: Floats, price: float, scale: float, rows: Floats) -> float:
    """Take the step, scaled, and return the objective. Subcarriers of one worth share a logarithm."""
    total = nats = excess = 0.0
    for k in range(len(floor)):
        rows[_POWER, k] = power = scale * rows[_NEXT, k]
        total += power
        sinr = power / floor[k]
        excess = excess * (1.0 + sinr) + sinr
        if k + 1 == len(floor) or worth[k + 1] != worth[k] or excess > 1e100:
            nats += worth[k] * math.log1p(excess)
            excess = 0.0
    return nats / LN2 - price * total


@kernel()
def _tight(limit: Floats, scale: float, state: Floats) -> bool:
    """Whether each limit with a multiplier is met to 1% of its ε, or to 1e-5 where it is linear."""
    for m in range(len(limit)):
        allowed = 0.01 * state[_REACH, m] + (1e-9 if state[_REACH, m] > 0.0 else 1e-5) * limit[m]
        if state[_MULTIPLIER, m] > 0.0 and limit[m] - scale * state[_QUANTILE, m] > allowed:
            return False
    return True


@kernel(fastmath=VECTOR_SUMS)
def _damp(
    floor: Floats,
    worth: Floats,
    weight: Floats,
    multipliers: Floats,
    price: float,
    damping: float,
    rows: Floats,
) -> None:
    """Set the floors and worths of the next round."""
    for k in range(len(floor)):
        rows[_COST, k] = price
        rows[_CURVE, k] = 0.0
    for m in range(len(multipliers)):
        multiplier = multipliers[m]
        for k in range(len(floor) if multiplier > 0.0 else 0):
            rows[_COST, k] += multiplier * weight[m, k]
            rows[_CURVE, k] += multiplier * rows[_BEND + m, k]
    for k in range(len(floor)):
        power, own = rows[_POWER, k], floor[k]
        stiffness = (power + own) * damping * rows[_CURVE, k] / rows[_COST, k] if own < math.inf else 0.0
        share = 1.0 / (1.0 + stiffness)
        rows[_FLOOR, k] = share * (own - stiffness * power)
        rows[_WORTH, k] = share * worth[k]
