"""Water-filling of one slot under one linear limit."""

import math

from linksim.core.arrays import Floats
from linksim.core.kernel import VECTOR_SUMS, kernel

LN2 = math.log(2.0)
TOLERANCE = 1e-10
"""How near its budget a binding limit is brought, relatively."""
ROUNDING = 2.0**-49
"""A power is a water level less a floor, so it is known only to this share of the level."""
_ONE_STEP_AWAY = 3e-5
_MOST_STEPS = 200


@kernel(fastmath=VECTOR_SUMS)
def fill_one(
    floor: Floats,
    worth: Floats,
    weight: Floats,
    budget: float,
    price: float,
    multiplier: float,
    power: Floats,
) -> float:
    """Maximise ``Σ worth·log2(1 + P/floor) - price·ΣP`` subject to ``Σ weight·P ≤ budget``; return η.

    The solution is ``P = max(0, worth/(ln 2·(price + η·weight)) - floor)``. Over the subcarriers that are on,
    the reciprocal of ``Σ weight·(P + floor)`` is concave and nearly linear in η. So a Newton step on it
    never passes the root, wherever it starts, and a few steps reach it.

    Args:
        floor: ``[subcarrier]``, ``σ²/(ζ·gain)`` in watts; infinite where nothing can be sent.
        worth: ``[subcarrier]``, the weight of the user served.
        weight: ``[subcarrier]``, w.
        budget: B, from 0 to infinity.
        price: μP > 0.
        multiplier: The η to start from; 0 if none is known.
        power: ``[subcarrier]``, the output.
    """
    level = 1.0 / (LN2 * price)
    ratio = multiplier / price if multiplier < math.inf and 0.0 < budget < math.inf else 0.0
    used = submerged = slope = 0.0
    near = False
    for steps_left in range(_MOST_STEPS, -1, -1):
        used = 0.0
        if ratio == 0.0:  # The commonest pass needs no division.
            submerged = slope = 0.0
            for k in range(len(floor)):
                water = level * worth[k]
                counted, depth = weight[k] if water > floor[k] else 0.0, min(floor[k], water)
                power[k] = water - depth
                used += counted * (water - depth)
                submerged += counted * depth
                slope += counted * water * counted
        elif near or steps_left == 0:  # The last pass needs no slope.
            for k in range(len(floor)):
                power[k] = max(level * worth[k] / (1.0 + ratio * weight[k]) - floor[k], 0.0)
                used += weight[k] * power[k]
        else:  # The passes between need no powers.
            submerged = slope = 0.0
            for k in range(len(floor)):
                share = 1.0 / (1.0 + ratio * weight[k])
                water = level * worth[k] * share
                counted, depth = weight[k] if water > floor[k] else 0.0, min(floor[k], water)
                used += counted * (water - depth)
                submerged += counted * depth
                slope += counted * water * (counted * share)
        # Aiming just above a budget that rounding would swamp keeps the best subcarrier on.
        excess, blur = used - budget - 2.0 * ROUNDING * submerged, ROUNDING * submerged
        if (
            budget == 0.0
            or (ratio == 0.0 and excess <= 0.0)
            or (near and abs(excess) <= TOLERANCE * budget + blur)
        ):
            break
        near = not near and abs(excess) <= _ONE_STEP_AWAY * budget + blur
        step = excess / slope * ((used + submerged) / (budget + submerged)) if slope > 0.0 else -ratio
        ratio = max(ratio + step, 0.0)

    if used > budget:
        shrink = budget / used
        for k in range(len(floor)):
            power[k] *= shrink if weight[k] > 0.0 else 1.0
    return math.inf if used > budget == 0.0 else ratio * price
