"""The search for the best powers of each slot: sequential water-filling.

Each round replaces the quantiles by their tangents, water-fills, and scales the powers back onto the limits.
`linksim.allocation.chance.damping` keeps the rounds from overshooting.
"""

import math

import numpy as np

from linksim.allocation.chance.constraints import ChanceLimits, JointPosteriors, linearise, start_slot
from linksim.allocation.chance.damping import damp, predict_gain, secant_damping, set_costs
from linksim.allocation.chance.state import Objective, Powers, Round, empty_round
from linksim.allocation.water_filling.many_limits import fill_slot, fill_workspace
from linksim.allocation.water_filling.one_limit import LN2, fill_one
from linksim.core.arrays import Floats
from linksim.core.kernel import kernel, pasted
from linksim.core.vectors.functions import any_of, everywhere, maximum, minimum, product_of, sum_of, where
from linksim.core.vectors.spans import inside, spans

_MOST_ROUNDS = 60
_QUICK_ROUNDS = 4  # A slot that needs more is on a flat ridge, where small steps add up to a large gain.
_SMALL_GAIN = 3e-4  # A step that promises less than this share of the objective is not taken.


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
    state = empty_round(count, subcarriers)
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
    state: Round,
    work: Floats | None,
    found: Powers,
) -> None:
    for slot in range(len(found.value)):
        weight = found.weight[slot]
        start_slot(joint, slot)
        _reset(objective, slot, state)
        found.value[slot] = last_value = -math.inf
        damping = 1.0
        settled = damped = False
        for round_number in range(_MOST_ROUNDS):
            _water_fill(weight, limits.limit, objective.price, state, work)
            constrained, same_limits = _compare_multipliers(state)
            predicted_gain = abs(predict_gain(objective.price, state))
            small_gain = _SMALL_GAIN * last_value * (1.0 if round_number < _QUICK_ROUNDS else 0.2)
            if settled and same_limits and predicted_gain * maximum(damping, 1.0) <= small_gain:
                break

            scale = _measure_proposal(limits, joint, markup, slot, weight, state)
            # Powers that no limit holds back are never scaled up.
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

            set_costs(objective.price, weight, state)
            if joint is not None and damped and constrained:
                damping = secant_damping(damping, state)
            elif value < last_value and damping < 50.0:  # The step overshot.
                damping *= 1.5
            elif damped and value - last_value > 1.3 * predicted_gain and damping > 0.05:  # It fell short.
                damping *= 0.6
            last_value = value
            damped = constrained
            damp(objective, slot, damping / scale, state)


@pasted
def _reset(objective: Objective, slot: int, state: Round) -> None:
    for k in spans(len(state.floor)):
        state.floor[k] = objective.floor[slot, k]
        state.rate_weight[k] = objective.rate_weight[slot, k]
    for m in range(len(state.multiplier)):
        state.multiplier[m] = state.last_multiplier[m] = 0.0


@pasted
def _water_fill(weight: Floats, limit: Floats, price: float, state: Round, work: Floats | None) -> None:
    """Set the proposal and the multipliers: the best of the damped objective within the tangents."""
    multiplier = state.multiplier
    if work is None:
        multiplier[0] = fill_one(
            state.floor, state.rate_weight, weight[0], limit[0], price, multiplier[0], state.proposal
        )
    else:
        fill_slot(state.floor, state.rate_weight, weight, limit, price, multiplier, state.proposal, work)


@pasted
def _compare_multipliers(state: Round) -> tuple[bool, bool]:
    """Whether any limit has a multiplier, and whether the same ones had in the last round."""
    constrained = False
    same_limits = True
    for m in range(len(state.multiplier)):
        constrained |= state.multiplier[m] > 0.0
        same_limits &= (state.multiplier[m] > 0.0) == (state.last_multiplier[m] > 0.0)
        state.last_multiplier[m] = state.multiplier[m]
    return constrained, same_limits


@pasted
def _measure_proposal(
    limits: ChanceLimits,
    joint: JointPosteriors | None,
    markup: Floats | None,
    slot: int,
    weight: Floats,
    state: Round,
) -> float:
    """Set the proposal's quantiles and slopes; return the scale that puts it on its tightest limit."""
    radiated = state.proposal
    if markup is not None:
        radiated = state.radiated
        for k in spans(len(radiated)):
            radiated[k] = state.proposal[k] / markup[slot, k]
    scale = math.inf
    for m in range(len(limits.limit)):
        skip_below = limits.limit[m] if state.multiplier[m] == 0.0 else 0.0
        quantile = linearise(limits, joint, slot, m, radiated, skip_below, weight[m], state.curvature[m])
        state.quantile[m] = quantile.level
        state.decay_length[m] = quantile.decay_length
        if quantile.level > 0.0:
            scale = minimum(scale, limits.limit[m] / quantile.level)
        if markup is not None:
            for k in spans(len(radiated)):
                weight[m, k] /= markup[slot, k]
                state.curvature[m, k] /= markup[slot, k] * markup[slot, k]
    return scale


@pasted
def _take_step(objective: Objective, slot: int, scale: float, state: Round) -> float:
    """Make the scaled proposal the powers, and return the objective there."""
    floor = objective.floor[slot]
    rate_weight = objective.rate_weight[slot]
    watts = everywhere(0.0)
    products = everywhere(1.0)
    weights_differ = False
    for k in spans(len(floor)):
        power = scale * state.proposal[k]
        state.step[k] = power - state.power[k]
        state.power[k] = power
        watts += power
        products *= where(inside(k), 1.0 + power / floor[k], 1.0)
        weights_differ |= any_of(inside(k) & (rate_weight[k] != rate_weight[0]))
    product = product_of(products)
    if not weights_differ and 1.01 < product < 1e300:  # Outside that range, the product loses digits.
        nats = rate_weight[0] * math.log(product)
    else:
        nats = _weighted_nats(state.power, floor, rate_weight)
    value: float = nats / LN2 - objective.price * sum_of(watts)
    return value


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


@pasted
def _on_limits(limit: Floats, scale: float, state: Round) -> bool:
    """Whether each limit with a multiplier is met to 1% of its ε, or to 1e-5 where it is linear."""
    for m in range(len(limit)):
        decay_length = state.decay_length[m]
        allowed = 0.01 * decay_length + (1e-9 if decay_length > 0.0 else 1e-5) * limit[m]
        if state.multiplier[m] > 0.0 and limit[m] - scale * state.quantile[m] > allowed:
            return False
    return True


@pasted
def _keep(limit: Floats, scale: float, value: float, state: Round, slot: int, found: Powers) -> None:
    found.value[slot] = value
    for k in spans(len(state.power)):
        found.power[slot, k] = state.power[k]
    for m in range(len(limit)):
        reached = scale * state.quantile[m] > (1.0 - 1e-9) * limit[m]
        found.binding[slot, m] = state.multiplier[m] > 0.0 or reached
