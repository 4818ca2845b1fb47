"""The search for the best powers of each slot: sequential water-filling.

Each round replaces the quantiles by their tangents, water-fills, and scales the powers back onto the limits.
Plain water-filling would overshoot, since a subcarrier's weight grows with its power. So the quantiles'
curvature is moved into the objective, as in sequential quadratic programming: each subcarrier gets the floor
and rate weight that keep its marginal rate, and make that rate fall as fast as rate over cost really does.
"""

import math
from typing import NamedTuple

import numpy as np

from linksim.allocation.chance.constraints import ChanceLimits, JointPosteriors, linearise
from linksim.allocation.water_filling.many_limits import fill_slot, fill_workspace
from linksim.allocation.water_filling.one_limit import LN2, fill_one
from linksim.core.arrays import Bools, Floats
from linksim.core.kernel import VECTOR_SUMS, kernel

_MOST_ROUNDS = 60
_QUICK_ROUNDS = 4  # A slot that needs more is on a flat ridge, where small steps add up to a large gain.
_SMALL_GAIN = 3e-4  # A step that promises less than this share of the objective is not taken.
_CAUTION = 1.3  # Secant steps overshoot a little; damping them so much more saves a tenth of the rounds.


class Objective(NamedTuple):
    """``Σk rate_weight·log2(1 + P/floor) - price·Σk P``, in bits, for each slot of a batch.

    Attributes:
        floor: ``[slot, subcarrier]``, ``σ²/(ζ·gain)`` in watts; infinite where nothing can be sent.
        rate_weight: ``[slot, subcarrier]``, the weight of the user served.
        price: μP > 0, in bits per watt.
    """

    floor: Floats
    rate_weight: Floats
    price: float


class Powers(NamedTuple):
    """The solution in each slot of a batch.

    Attributes:
        power: ``[slot, subcarrier]``, in watts.
        weight: ``[slot, limit, subcarrier]``, the tangents of the quantiles in the last round.
        binding: ``[slot, limit]``.
        value: ``[slot]``, the objective.
    """

    power: Floats
    weight: Floats
    binding: Bools
    value: Floats


class _Round(NamedTuple):
    """What one round hands to the next."""

    # [subcarrier]
    power: Floats  # Within the limits.
    proposal: Floats  # What water-filling made of the tangents.
    floor: Floats  # This and the next are the damped objective.
    rate_weight: Floats
    cost: Floats  # μP + Σ η·w, in bits per watt.
    cost_slope: Floats  # Σ η·curvature.
    step: Floats  # From the last round's powers.
    last_cost: Floats
    radiated: Floats  # The proposal over the markup.
    # [limit]
    multiplier: Floats  # η
    last_multiplier: Floats
    quantile: Floats  # Of the proposal.
    decay_length: Floats
    # [limit, subcarrier]
    curvature: Floats


def ascend(
    objective: Objective,
    limits: ChanceLimits,
    joint: JointPosteriors | None,
    markup: Floats | None,
    weight: Floats,
) -> Powers:
    """Climb in each slot from the linear limits with these weights, and keep the best powers met on the way.

    Args:
        objective: What is maximised.
        limits: The constraints.
        joint: Their joint posteriors.
        markup: ``[slot, subcarrier]``, if the powers, floors and weights are those of ``markup·P``.
        weight: ``[slot, limit, subcarrier]``. It becomes the result's.
    """
    slots, count, subcarriers = weight.shape
    found = Powers(np.zeros((slots, subcarriers)), weight, np.zeros((slots, count), bool), np.empty(slots))
    state = _Round(*np.empty((9, subcarriers)), *np.empty((4, count)), np.empty((count, subcarriers)))  # type: ignore[call-arg]
    # Given None, numba leaves out the solver for several limits, and its compile time.
    work = fill_workspace(count, subcarriers) if count > 1 else None
    _ascend_each(objective, limits, joint, markup, state, work, found)
    return found


@kernel()
def _ascend_each(
    objective: Objective,
    limits: ChanceLimits,
    joint: JointPosteriors | None,
    markup: Floats | None,
    state: _Round,
    work: Floats | None,
    found: Powers,
) -> None:
    for slot in range(len(found.value)):
        weight = found.weight[slot]
        _reset(objective, slot, state)
        found.value[slot] = last_value = -math.inf
        damping = 1.0
        settled = damped = False
        for round_number in range(_MOST_ROUNDS):
            _water_fill(weight, limits.limit, objective.price, state, work)
            constrained, same_limits = _compare_multipliers(state)
            predicted_gain = abs(_predicted_gain(objective.price, state))
            small_gain = _SMALL_GAIN * last_value * (1.0 if round_number < _QUICK_ROUNDS else 0.2)
            if settled and same_limits and predicted_gain * max(damping, 1.0) <= small_gain:
                break

            scale = _measure_proposal(limits, joint, markup, slot, weight, state)
            if scale == math.inf or (scale > 1.0 and not constrained):
                scale = 1.0
            value = _take_step(objective, slot, scale, state)
            near_best = value >= (1.0 - _SMALL_GAIN) * found.value[slot]
            settled = constrained and near_best and _on_limits(limits.limit, scale, state)
            unconstrained = not constrained and not damped and scale == 1.0
            if settled or unconstrained or value > found.value[slot]:
                _keep(limits.limit, scale, value, state, slot, found)
            if unconstrained:
                break

            _set_costs(objective.price, weight, state)
            if joint is not None and damped and constrained:
                damping = _secant_damping(damping, state)
            elif value < last_value and damping < 50.0:
                damping *= 1.5
            elif damped and value - last_value > 1.3 * predicted_gain and damping > 0.05:
                damping *= 0.6
            last_value = value
            damped = constrained
            _damp(objective, slot, damping / scale, state)


@kernel(inline=True)
def _reset(objective: Objective, slot: int, state: _Round) -> None:
    for k in range(len(state.floor)):
        state.floor[k] = objective.floor[slot, k]
        state.rate_weight[k] = objective.rate_weight[slot, k]
    for m in range(len(state.multiplier)):
        state.multiplier[m] = state.last_multiplier[m] = 0.0


@kernel(inline=True)
def _water_fill(weight: Floats, limit: Floats, price: float, state: _Round, work: Floats | None) -> None:
    """Set the proposal and the multipliers: the best of the damped objective within the tangents."""
    multiplier = state.multiplier
    if work is None:
        multiplier[0] = fill_one(
            state.floor, state.rate_weight, weight[0], limit[0], price, multiplier[0], state.proposal
        )
    else:
        fill_slot(state.floor, state.rate_weight, weight, limit, price, multiplier, state.proposal, work)


@kernel(inline=True)
def _compare_multipliers(state: _Round) -> tuple[bool, bool]:
    """Whether any limit has a multiplier, and whether the same ones had in the last round."""
    constrained = False
    same_limits = True
    for m in range(len(state.multiplier)):
        constrained |= state.multiplier[m] > 0.0
        same_limits &= (state.multiplier[m] > 0.0) == (state.last_multiplier[m] > 0.0)
        state.last_multiplier[m] = state.multiplier[m]
    return constrained, same_limits


@kernel(fastmath=VECTOR_SUMS, inline=True)
def _predicted_gain(price: float, state: _Round) -> float:
    """What the step from the powers to the proposal would gain, were the damped objective right."""
    nats = watts = 0.0
    for k in range(len(state.power)):
        step = state.proposal[k] - state.power[k]
        ratio = step / (state.proposal[k] + state.power[k] + 2.0 * state.floor[k])
        nats += 2.0 * state.rate_weight[k] * ratio * (1.0 + ratio * ratio / 3.0)  # The logarithm's series.
        watts += step
    return nats / LN2 - price * watts


@kernel(inline=True)
def _measure_proposal(
    limits: ChanceLimits,
    joint: JointPosteriors | None,
    markup: Floats | None,
    slot: int,
    weight: Floats,
    state: _Round,
) -> float:
    """Set the proposal's quantiles and slopes; return the scale that puts it on its tightest limit."""
    radiated = state.proposal
    if markup is not None:
        radiated = state.radiated
        for k in range(len(radiated)):
            radiated[k] = state.proposal[k] / markup[slot, k]
    scale = math.inf
    for m in range(len(limits.limit)):
        skip_below = limits.limit[m] if state.multiplier[m] == 0.0 else 0.0
        quantile = linearise(limits, joint, slot, m, radiated, skip_below, weight[m], state.curvature[m])
        state.quantile[m] = quantile.level
        state.decay_length[m] = quantile.decay_length
        if quantile.level > 0.0:
            scale = min(scale, limits.limit[m] / quantile.level)
        if markup is not None:
            for k in range(len(radiated)):
                weight[m, k] /= markup[slot, k]
                state.curvature[m, k] /= markup[slot, k] ** 2
    return scale


@kernel(fastmath=VECTOR_SUMS, inline=True)
def _take_step(objective: Objective, slot: int, scale: float, state: _Round) -> float:
    """Make the scaled proposal the powers, and return the objective there."""
    floor = objective.floor[slot]
    rate_weight = objective.rate_weight[slot]
    watts = 0.0
    product = 1.0
    other_weights = 0
    for k in range(len(floor)):
        power = scale * state.proposal[k]
        state.step[k] = power - state.power[k]
        state.power[k] = power
        watts += power
        product *= 1.0 + power / floor[k]
        other_weights += rate_weight[k] != rate_weight[0]
    if other_weights == 0 and 1.01 < product < 1e300:  # Outside that range, the product loses digits.
        nats = rate_weight[0] * math.log(product)
    else:
        nats = _weighted_nats(state.power, floor, rate_weight)
    return nats / LN2 - objective.price * watts


@kernel()
def _weighted_nats(power: Floats, floor: Floats, rate_weight: Floats) -> float:
    """``Σ rate_weight·ln(1 + P/floor)``. A run of subcarriers with one rate weight shares a logarithm."""
    nats = 0.0
    excess = 0.0  # Π(1 + SINR) - 1 over the run.
    for k in range(len(floor)):
        sinr = power[k] / floor[k]
        excess = excess * (1.0 + sinr) + sinr
        if k + 1 == len(floor) or rate_weight[k + 1] != rate_weight[k] or excess > 1e100:
            nats += rate_weight[k] * math.log1p(excess)
            excess = 0.0
    return nats


@kernel(inline=True)
def _on_limits(limit: Floats, scale: float, state: _Round) -> bool:
    """Whether each limit with a multiplier is met to 1% of its ε, or to 1e-5 where it is linear."""
    for m in range(len(limit)):
        decay_length = state.decay_length[m]
        allowed = 0.01 * decay_length + (1e-9 if decay_length > 0.0 else 1e-5) * limit[m]
        if state.multiplier[m] > 0.0 and limit[m] - scale * state.quantile[m] > allowed:
            return False
    return True


@kernel(inline=True)
def _keep(limit: Floats, scale: float, value: float, state: _Round, slot: int, found: Powers) -> None:
    found.value[slot] = value
    for k in range(len(state.power)):
        found.power[slot, k] = state.power[k]
    for m in range(len(limit)):
        reached = scale * state.quantile[m] > (1.0 - 1e-9) * limit[m]
        found.binding[slot, m] = state.multiplier[m] > 0.0 or reached


@kernel(fastmath=VECTOR_SUMS, inline=True)
def _set_costs(price: float, weight: Floats, state: _Round) -> None:
    """What a watt on each subcarrier costs at the new tangents, and how fast that rises."""
    subcarriers = len(state.power)
    for k in range(subcarriers):
        state.last_cost[k] = state.cost[k]
        state.cost[k] = price
        state.cost_slope[k] = 0.0
    for m in range(len(state.multiplier)):
        multiplier = state.multiplier[m]
        if multiplier > 0.0:
            for k in range(subcarriers):
                state.cost[k] += multiplier * weight[m, k]
                state.cost_slope[k] += multiplier * state.curvature[m, k]


@kernel(fastmath=VECTOR_SUMS, inline=True)
def _secant_damping(damping: float, state: _Round) -> float:
    """The factor that makes the cost slopes match the rise in cost along the last step.

    It is Barzilai and Borwein's step length. Under a joint posterior the Hessian is far from diagonal, so
    the right factor changes with the direction of the step.
    """
    rise = expected = 0.0
    for k in range(len(state.step)):
        rise += (state.cost[k] - state.last_cost[k]) * state.step[k]
        expected += state.cost_slope[k] * state.step[k] * state.step[k]
    if not expected > 0.0:
        return damping
    return min(max(_CAUTION * rise / expected, 0.25 * damping, 1e-3), 50.0)


@kernel(fastmath=VECTOR_SUMS, inline=True)
def _damp(objective: Objective, slot: int, damping: float, state: _Round) -> None:
    """Set the floors and rate weights of the next round.

    The marginal rate falls by ``1/(P + floor)`` of itself per watt, and the cost rises by
    ``cost_slope/cost``. With the stiffness t as the second over the first, both ``P + floor`` and the rate
    weight are divided by ``1 + t``.
    """
    for k in range(len(state.power)):
        power = state.power[k]
        floor = objective.floor[slot, k]
        stiffness = (power + floor) * damping * state.cost_slope[k] / state.cost[k]
        stiffness = stiffness if floor < math.inf else 0.0
        share = 1.0 / (1.0 + stiffness)
        state.floor[k] = share * (floor - stiffness * power)
        state.rate_weight[k] = share * objective.rate_weight[slot, k]
