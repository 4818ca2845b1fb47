"""The damped objective that each round of the ascent water-fills.

Plain water-filling would overshoot, since a subcarrier's weight grows with its power. So the quantiles'
curvature is moved into the objective, as in sequential quadratic programming: each subcarrier gets the floor
and rate weight that keep its marginal rate, and make that rate fall as fast as rate over cost really does.
"""

import math

from linksim.allocation.chance.state import Objective, Round
from linksim.allocation.water_filling.one_limit import LN2
from linksim.core.arrays import Floats
from linksim.core.kernel import VECTOR_SUMS, kernel

_CAUTION = 1.3  # Secant steps overshoot a little; damping them so much more saves a tenth of the rounds.


@kernel(fastmath=VECTOR_SUMS, inline=True)
def set_costs(price: float, weight: Floats, state: Round) -> None:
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
def secant_damping(damping: float, state: Round) -> float:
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
def damp(objective: Objective, slot: int, damping: float, state: Round) -> None:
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


@kernel(fastmath=VECTOR_SUMS, inline=True)
def predict_gain(price: float, state: Round) -> float:
    """What the step from the powers to the proposal would gain, were the damped objective right."""
    nats = watts = 0.0
    for k in range(len(state.power)):
        step = state.proposal[k] - state.power[k]
        ratio = step / (state.proposal[k] + state.power[k] + 2.0 * state.floor[k])
        nats += 2.0 * state.rate_weight[k] * ratio * (1.0 + ratio * ratio / 3.0)  # The logarithm's series.
        watts += step
    return nats / LN2 - price * watts
