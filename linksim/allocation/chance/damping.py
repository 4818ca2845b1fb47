"""The damped objective that each round of the ascent water-fills.

Plain water-filling would overshoot, since a subcarrier's weight grows with its power. So the quantiles'
curvature is moved into the objective, as in sequential quadratic programming: each subcarrier gets the floor
and rate weight that keep its marginal rate, and make that rate fall as fast as rate over cost really does.
"""

import math

from linksim.allocation.chance.state import Objective, Round
from linksim.allocation.water_filling.one_limit import LN2
from linksim.core.arrays import Floats
from linksim.core.kernel import pasted
from linksim.core.vectors.functions import everywhere, maximum, minimum, multiply_add, sum_of, where
from linksim.core.vectors.spans import inside, spans

_CAUTION = 1.3  # Secant steps overshoot a little; damping them so much more saves a tenth of the rounds.


@pasted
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


@pasted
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
    least = maximum(0.25 * damping, 1e-3)
    factor: float = minimum(maximum(_CAUTION * sum_of(rises) / expected, least), 50.0)
    return factor


@pasted
def damp(objective: Objective, slot: int, damping: float, state: Round) -> None:
    """Set the floors and rate weights of the next round.

    The marginal rate falls by ``1/(P + floor)`` of itself per watt, and the cost rises by
    ``cost_slope/cost``. With the stiffness t as the second over the first, both ``P + floor`` and the rate
    weight are divided by ``1 + t``.
    """
    for k in spans(len(state.power)):
        power = state.power[k]
        floor = objective.floor[slot, k]
        cost = state.cost[k]
        rise = where(floor < math.inf, (power + floor) * damping * state.cost_slope[k], 0.0)  # t·cost
        per_cost = 1.0 / (cost + rise)
        state.floor[k] = cost * per_cost * floor - rise * per_cost * power
        state.rate_weight[k] = cost * per_cost * objective.rate_weight[slot, k]


@pasted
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
