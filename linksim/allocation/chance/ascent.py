"""The search for the best powers of each slot: sequential water-filling.

Each round replaces the quantiles by their tangents, water-fills, and scales the powers back onto the limits.

Plain water-filling would overshoot, since a subcarrier's weight grows with its power. So the quantiles'
curvature is moved into the objective, as in sequential quadratic programming: each subcarrier gets the floor
and rate weight that keep its marginal rate, and make that rate fall as fast as rate over cost really does.

Weighted users are chosen afresh between the rounds. On a joint posterior, a step that promises little is the
last to steer: the rounds after it keep its tangents, and only land on the limits.
"""

import math
from typing import NamedTuple

import numpy as np

from linksim.allocation.chance.constraints import ChanceLimits, JointPosteriors, linearise, start_slot
from linksim.allocation.chance.rivals import Margin, find_rivals
from linksim.allocation.water_filling.many_limits import fill_slot, fill_workspace
from linksim.allocation.water_filling.one_limit import LN2, fill_one
from linksim.core.arrays import Bools, Floats
from linksim.core.kernel import inlined, kernel
from linksim.core.memory import aligned_zeros
from linksim.core.vectors.access import dot, inside, spans
from linksim.core.vectors.functions import (
    any_of,
    everywhere,
    maximum,
    minimum,
    multiply_add,
    product_of,
    sum_of,
    where,
)


class Objective(NamedTuple):
    """``Σk rate_weight·log2(1 + P/floor) - price·Σk P``, in bits, for each slot of a batch.

    Attributes:
        floor: ``[slot, candidate, subcarrier]``, ``σ²/(ζ·gain)`` in watts; infinite at zero gain.
        rate_weight: ``[candidate]``, the weights of the users.
        price: μP > 0, in bits per watt.
    """

    floor: Floats
    rate_weight: Floats
    price: float


class Powers(NamedTuple):
    """The solution in each slot of a batch.

    Attributes:
        power: ``[slot, subcarrier]``, in watts.
        choice: ``[slot, subcarrier]``, the candidate served, as a float.
        binding: ``[slot, limit]``.
        value: ``[slot]``, the objective.
    """

    power: Floats
    choice: Floats
    binding: Bools
    value: Floats


class Round(NamedTuple):
    """What one round hands to the next."""

    # [subcarrier]
    power: Floats  # Within the limits.
    proposal: Floats  # What water-filling made of the tangents.
    choice: Floats  # The candidate served.
    rival: Floats  # The one that would do best.
    served_floor: Floats  # This and the next are the chosen candidate's.
    served_weight: Floats
    floor: Floats  # This and the next are the damped objective.
    rate_weight: Floats
    cost: Floats  # μP + Σ η·w, in bits per watt.
    cost_slope: Floats  # Σ η·curvature.
    last_cost: Floats
    step: Floats  # From the last round's powers.
    radiated: Floats  # The proposal over the relative price.
    # [limit]
    multiplier: Floats  # η
    last_multiplier: Floats
    quantile: Floats  # Of the proposal.
    decay_length: Floats
    # [limit, subcarrier]
    curvature: Floats


def empty_round(limits: int, subcarriers: int) -> Round:
    """Memory for the rounds of one slot."""
    by_subcarrier = aligned_zeros(13, subcarriers)
    by_limit = np.empty((4, limits))
    return Round._make([*by_subcarrier, *by_limit, aligned_zeros(limits, subcarriers)])


_CAUTION = 1.3  # Secant steps overshoot a little; damping them so much more saves a tenth of the rounds.
_LEAST_DAMPING = 1e-3
_MOST_DAMPING = 50.0
_STEEPEST_FALL = 0.25  # A secant leaves at least this share of the last damping.


@kernel()
def set_costs(price: float, weight: Floats, state: Round) -> None:
    """What a watt on each subcarrier costs at the new tangents, and how fast that rises."""
    for k in spans(len(state.power)):
        cost = everywhere(price)
        slope = everywhere(0.0)
        for m in range(len(state.multiplier)):
            multiplier = state.multiplier[m]
            if multiplier > 0.0:
                cost = multiply_add(multiplier, weight[m, k], cost)
                slope = multiply_add(multiplier, state.curvature[m, k], slope)
        state.last_cost[k] = state.cost[k]
        state.cost[k] = cost
        state.cost_slope[k] = slope


@inlined
def secant_damping(damping: float, state: Round) -> float:
    """The factor that makes the cost slopes match the rise in cost along the last step.

    It is Barzilai and Borwein's step length. Under a joint posterior the Hessian is far from diagonal, so
    the right factor changes with the direction of the step.
    """
    rises = expected_rises = everywhere(0.0)
    for k in spans(len(state.step)):
        step = state.step[k]
        rises += (state.cost[k] - state.last_cost[k]) * step
        expected_rises += state.cost_slope[k] * step * step
    expected = sum_of(expected_rises)
    if not expected > 0.0:
        return damping
    least = maximum(_STEEPEST_FALL * damping, _LEAST_DAMPING)
    factor: float = minimum(maximum(_CAUTION * sum_of(rises) / expected, least), _MOST_DAMPING)
    return factor


@inlined
def damp(damping: float, state: Round) -> None:
    """Set the floors and rate weights of the next round.

    The marginal rate falls by ``1/(P + floor)`` of itself per watt, and the cost rises by
    ``cost_slope/cost``. With the stiffness t as the second over the first, both ``P + floor`` and the rate
    weight are divided by ``1 + t``.
    """
    for k in spans(len(state.power)):
        power = state.power[k]
        floor = state.served_floor[k]
        cost = state.cost[k]
        rise = where(floor < math.inf, (power + floor) * damping * state.cost_slope[k], 0.0)  # t·cost
        per_cost = 1.0 / (cost + rise)
        state.floor[k] = cost * per_cost * floor - rise * per_cost * power
        state.rate_weight[k] = cost * per_cost * state.served_weight[k]


@inlined
def predict_gain(price: float, state: Round) -> float:
    """What the step from the powers to the proposal would gain, were the damped objective right."""
    nats = watts = everywhere(0.0)
    for k in spans(len(state.power)):
        proposal = state.proposal[k]
        power = state.power[k]
        ratio = where(inside(k), (proposal - power) / (proposal + power + 2.0 * state.floor[k]), 0.0)
        series = multiply_add(ratio * ratio, 2.0 / 3.0, 2.0)  # The logarithm's.
        nats = multiply_add(state.rate_weight[k] * ratio, series, nats)
        watts += proposal - power
    gain: float = sum_of(nats) / LN2 - price * sum_of(watts)
    return gain


_MOST_ROUNDS = 60  # The best powers so far are then kept.
_QUICK_ROUNDS = 4  # A slot that needs more is on a flat ridge, where small steps add up to a large gain.
_SMALL_GAIN = 3e-4  # A step that promises less than this share of the objective is not taken.
_RIDGE_PATIENCE = 0.2  # After the quick rounds, a step need promise only this share of that.
_LAST_GAP = 3e-3  # A quick round that starts within this share of the dual bound is the last to steer.
_MOST_LANDINGS = 4  # If so many rounds do not land on the limits, steering resumes.
_FIRST_CHOICES = 2  # Users are chosen so many times at the first tangents, where that needs no quantile.
_LAST_CHOICE = 8  # In this round, the best users so far are taken for good. That ends any cycle.
# Without a secant, the damping is multiplied by one factor when a step loses value, and by the other when it
# gains more than `_FELL_SHORT` times what was predicted.
_STIFFEN = 1.5
_RELAX = 0.6
_FELL_SHORT = 1.3
_LEAST_RELAXED = 0.05  # A damping below this is not relaxed further.
# A limit is met when its tail is within this share of ε, plus a share of its watts: one for rounding, and a
# wider one where the limit is linear.
_TAIL_TOLERANCE = 0.01
_ROUNDING = 1e-9
_LINEAR_TOLERANCE = 1e-5
# Between these, a product of 1 + SINR over a slot keeps its digits, and one logarithm serves for all.
_LEAST_PRODUCT = 1.01
_LARGEST_PRODUCT = 1e300
_LARGEST_RUN = 1e100  # A running product is cut here, before it can overflow.
# For None, the kernel would be compiled once more.
_ONE_PRICE = np.empty((0, 0))


def ascend(
    objective: Objective,
    limits: ChanceLimits,
    joint: JointPosteriors | None,
    relative_price: Floats | None,
    weight: Floats,
) -> Powers:
    """Climb in each slot from the linear limits with these weights, and keep the best powers met on the way.

    Args:
        objective: What is maximised.
        limits: The constraints.
        joint: Their joint posteriors.
        relative_price: ``[slot, subcarrier]``, if powers, floors and weights are those of
            ``relative_price·P``.
        weight: ``[slot, limit, subcarrier]``. It is spoilt.
    """
    slots, count, subcarriers = weight.shape
    power, choice = np.zeros((2, slots, subcarriers))
    found = Powers(power, choice, np.zeros((slots, count), bool), np.empty(slots))
    state = empty_round(count, subcarriers)
    # Given None, numba leaves out the solver for several limits, and its compile time.
    work = fill_workspace(count, subcarriers) if count > 1 else None
    prices = _ONE_PRICE if relative_price is None else relative_price
    _ascend_each(objective, limits, joint, prices, weight, state, work, found)
    return found


@kernel()
def _ascend_each(
    objective: Objective,
    limits: ChanceLimits,
    joint: JointPosteriors | None,
    relative_price: Floats,
    weights: Floats,
    state: Round,
    work: Floats | None,
    found: Powers,
) -> None:
    price = objective.price
    for slot in range(len(found.value)):
        weight = weights[slot]
        start_slot(limits, joint, slot)
        _start(objective, slot, weight, limits.limit, state, work)
        found.value[slot] = last_value = -math.inf
        damping = 1.0
        lead = 0.0
        landings = 0
        settled = damped = has_secant = False
        may_land = joint is not None and len(relative_price) == 0
        for round_number in range(_MOST_ROUNDS):
            _water_fill(weight, limits.limit, price, state, work)
            constrained, same_limits = _compare_multipliers(state)
            predicted_gain = predict_gain(price, state)
            is_quick = round_number < _QUICK_ROUNDS
            small_gain = _SMALL_GAIN * last_value * (1.0 if is_quick else _RIDGE_PATIENCE)
            if settled and same_limits and abs(predicted_gain) * maximum(damping, 1.0) <= small_gain:
                break
            if may_land and is_quick and damped and constrained:
                steering_gain = abs(predicted_gain - _value_of_room(weight, limits.limit, state)) + lead
                if steering_gain * _stiffening(state) <= _LAST_GAP * last_value:
                    landings = _MOST_LANDINGS
                    may_land = False

            scale = _measure_proposal(limits, joint, relative_price, slot, landings == 0, weight, state)
            # Powers that no limit holds back are never scaled up.
            if scale == math.inf or (scale > 1.0 and not constrained):
                scale = 1.0
            value = _take_step(price, scale, state)
            near_best = value >= (1.0 - _SMALL_GAIN) * found.value[slot]
            settled = constrained and near_best and _on_limits(limits.limit, scale, state)
            unconstrained = not constrained and not damped and scale == 1.0
            if settled or value > found.value[slot]:
                _keep(limits.limit, scale, value, state, slot, found)
            if landings:
                if settled:
                    break
                landings -= 1
                has_secant = False
                continue

            set_costs(price, weight, state)
            if joint is not None and has_secant and constrained:
                damping = secant_damping(damping, state)
            elif value < last_value and damping < _MOST_DAMPING:
                damping *= _STIFFEN
            elif (
                damped and value - last_value > _FELL_SHORT * abs(predicted_gain) and damping > _LEAST_RELAXED
            ):
                damping *= _RELAX
            last_value = value
            damped = has_secant = constrained

            lead = _revise_users(objective, slot, round_number, value, state, found)
            if lead > 0.0:
                settled = False
            elif unconstrained:
                break
            damp(damping / scale, state)


@inlined
def _start(
    objective: Objective, slot: int, weight: Floats, limit: Floats, state: Round, work: Floats | None
) -> None:
    """Forget the last slot, and choose the users that are best within the first tangents."""
    for m in range(len(limit)):
        state.multiplier[m] = state.last_multiplier[m] = 0.0
        for k in spans(len(state.choice)):
            state.curvature[m, k] = 0.0
    for k in spans(len(state.choice)):
        steepest = choice = everywhere(0.0)
        for candidate in range(len(objective.rate_weight)):
            slope = objective.rate_weight[candidate] / objective.floor[slot, candidate, k]
            choice = where(slope > steepest, candidate, choice)
            steepest = maximum(steepest, slope)
        state.rival[k] = choice
    _serve(objective, slot, state.rival, state)
    for _ in range(_FIRST_CHOICES if len(objective.rate_weight) > 1 else 0):
        _water_fill(weight, limit, objective.price, state, work)
        set_costs(objective.price, weight, state)
        margin = Margin(state.proposal, state.cost, state.cost_slope, state.served_weight, state.choice)
        find_rivals(objective.floor[slot], objective.rate_weight, objective.price, margin, state.rival)
        _serve(objective, slot, state.rival, state)


@inlined
def _revise_users(
    objective: Objective, slot: int, round_number: int, value: float, state: Round, found: Powers
) -> float:
    """Change the users if that is worth a round, and return the bits that it promises; else 0."""
    if len(objective.rate_weight) == 1 or round_number > _LAST_CHOICE:
        return 0.0
    if round_number == _LAST_CHOICE:
        _serve(objective, slot, found.choice[slot], state)
        lost: float = found.value[slot] - value
        return lost
    margin = Margin(state.power, state.cost, state.cost_slope, state.served_weight, state.choice)
    lead = find_rivals(objective.floor[slot], objective.rate_weight, objective.price, margin, state.rival)
    if not lead > _SMALL_GAIN * value:
        return 0.0
    _serve(objective, slot, state.rival, state)
    return lead


@kernel()
def _serve(objective: Objective, slot: int, choice: Floats, state: Round) -> None:
    """Give the subcarriers to these candidates, with an objective that is not damped."""
    for k in spans(len(choice)):
        floor = rate_weight = everywhere(0.0)
        for candidate in range(len(objective.rate_weight)):
            floor = where(choice[k] == candidate, objective.floor[slot, candidate, k], floor)
            rate_weight = where(choice[k] == candidate, objective.rate_weight[candidate], rate_weight)
        state.choice[k] = choice[k]
        state.floor[k] = state.served_floor[k] = floor
        state.rate_weight[k] = state.served_weight[k] = rate_weight


@inlined
def _stiffening(state: Round) -> float:
    """The factor by which damping has cut the step. The gap to the dual bound is about so many gains."""
    plain = damped = everywhere(0.0)
    for k in spans(len(state.power)):
        plain += where(state.power[k] > 0.0, state.served_weight[k], 0.0)
        damped += where(state.power[k] > 0.0, state.rate_weight[k], 0.0)
    factor: float = sum_of(plain) / sum_of(damped)
    return factor


@inlined
def _value_of_room(weight: Floats, limit: Floats, state: Round) -> float:
    """The bits that the room left by the present powers is worth, at the multipliers."""
    value = 0.0
    for m in range(len(limit)):
        value += state.multiplier[m] * (limit[m] - dot(weight[m], state.power))
    return value


@kernel()
def _water_fill(weight: Floats, limit: Floats, price: float, state: Round, work: Floats | None) -> None:
    """Set the proposal and the multipliers: the best of the damped objective within the tangents."""
    multiplier = state.multiplier
    if work is None:
        multiplier[0] = fill_one(
            state.floor, state.rate_weight, weight[0], limit[0], price, multiplier[0], state.proposal
        )
    else:
        fill_slot(state.floor, state.rate_weight, weight, limit, price, multiplier, state.proposal, work)


@inlined
def _compare_multipliers(state: Round) -> tuple[bool, bool]:
    """Whether any limit has a multiplier, and whether the same ones had in the last round."""
    constrained = False
    same_limits = True
    for m in range(len(state.multiplier)):
        constrained |= state.multiplier[m] > 0.0
        same_limits &= (state.multiplier[m] > 0.0) == (state.last_multiplier[m] > 0.0)
        state.last_multiplier[m] = state.multiplier[m]
    return constrained, same_limits


@inlined
def _measure_proposal(
    limits: ChanceLimits,
    joint: JointPosteriors | None,
    relative_price: Floats,
    slot: int,
    steer: bool,
    weight: Floats,
    state: Round,
) -> float:
    """Set the proposal's quantiles and slopes; return the scale that puts it on its tightest limit."""
    radiated = state.proposal
    if len(relative_price):
        radiated = state.radiated
        for k in spans(len(radiated)):
            radiated[k] = state.proposal[k] / relative_price[slot, k]
    scale = math.inf
    for m in range(len(limits.limit)):
        skip_below = limits.limit[m] if state.multiplier[m] == 0.0 else 0.0
        quantile = linearise(
            limits, joint, slot, m, radiated, skip_below, steer, weight[m], state.curvature[m]
        )
        state.quantile[m] = quantile.level
        state.decay_length[m] = quantile.decay_length
        if quantile.level > 0.0:
            scale = minimum(scale, limits.limit[m] / quantile.level)
        if len(relative_price):
            for k in spans(len(radiated)):
                weight[m, k] /= relative_price[slot, k]
                state.curvature[m, k] /= relative_price[slot, k] * relative_price[slot, k]
    return scale


@inlined
def _take_step(price: float, scale: float, state: Round) -> float:
    """Make the scaled proposal the powers, and return the objective there."""
    floor = state.served_floor
    rate_weight = state.served_weight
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
    if not weights_differ and _LEAST_PRODUCT < product < _LARGEST_PRODUCT:
        nats = rate_weight[0] * math.log(product)
    else:
        nats = _weighted_nats(state.power, floor, rate_weight)
    value: float = nats / LN2 - price * sum_of(watts)
    return value


@kernel()
def _weighted_nats(power: Floats, floor: Floats, rate_weight: Floats) -> float:
    """``Σ rate_weight·ln(1 + P/floor)``. A run of subcarriers with one rate weight shares a logarithm."""
    nats = 0.0
    excess = 0.0  # Π(1 + SINR) - 1 over the run.
    for k in range(len(floor)):
        sinr = power[k] / floor[k]
        excess = excess * (1.0 + sinr) + sinr
        if k + 1 == len(floor) or rate_weight[k + 1] != rate_weight[k] or excess > _LARGEST_RUN:
            nats += rate_weight[k] * math.log1p(excess)
            excess = 0.0
    return nats


@inlined
def _on_limits(limit: Floats, scale: float, state: Round) -> bool:
    """Whether each limit with a multiplier is met."""
    for m in range(len(limit)):
        decay_length = state.decay_length[m]
        tolerance = _ROUNDING if decay_length > 0.0 else _LINEAR_TOLERANCE
        allowed = _TAIL_TOLERANCE * decay_length + tolerance * limit[m]
        if state.multiplier[m] > 0.0 and limit[m] - scale * state.quantile[m] > allowed:
            return False
    return True


@inlined
def _keep(limit: Floats, scale: float, value: float, state: Round, slot: int, found: Powers) -> None:
    found.value[slot] = value
    for k in spans(len(state.power)):
        found.power[slot, k] = state.power[k]
        found.choice[slot, k] = state.choice[k]
    for m in range(len(limit)):
        reached = scale * state.quantile[m] > (1.0 - _ROUNDING) * limit[m]
        found.binding[slot, m] = state.multiplier[m] > 0.0 or reached
