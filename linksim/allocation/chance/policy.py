"""The `chance` policy: the best allocation with ``Pr(I > Ith) ≤ ε`` in each slot, at every receiver."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from linksim.allocation.chance.loading import load_within_chances
from linksim.allocation.chance.quantile import ChanceLimits
from linksim.allocation.chance.users import best_users_and_powers
from linksim.allocation.interface import Allocation, Observation
from linksim.allocation.limits import linear_limits
from linksim.allocation.loading.optimal import load_optimally, load_steps
from linksim.allocation.users import candidates
from linksim.allocation.water_filling.batch import water_fill_users
from linksim.allocation.water_filling.one_limit import LN2


def allocate_chance(observation: Observation) -> Allocation:
    """Users, powers and binding limits; bits too under optimal loading.

    The probability is that of cross-links ``CN(m, v)`` with independent errors on the subcarriers.
    """
    mean_gain, limit = linear_limits("average", observation)
    primaries, price = len(observation.limit), float(observation.power_price)
    variance, collision = np.zeros(len(limit)), np.full(len(limit), 0.5)  # The last row may be the power cap.
    variance[:primaries], collision[:primaries] = observation.posterior_variance, observation.collision
    kept = (limit > 0) & (limit < np.inf)
    if not variance[kept].any():
        weight = mean_gain + variance[:, None]
        if observation.loading == "optimal":
            return load_optimally(observation, weight, limit)
        return water_fill_users(candidates(observation), weight, limit, price)

    among = candidates(observation)
    needs, steps = load_steps(observation)
    binding = np.zeros(mean_gain.shape[:2], bool)
    if not limit.all():  # A limit of 0 closes every subcarrier that could reach it.
        closed = (mean_gain + variance[:, None] > 0) & (limit == 0)[:, None]
        first_rate = steps[0] / needs[0] if observation.loading == "optimal" else 1 / LN2
        wanted = (among.worth[:, None] * first_rate > price * among.floor).any(axis=1, keepdims=True)
        np.any(closed & wanted, axis=2, out=binding)
        among = replace(among, floor=np.where(closed.any(axis=1, keepdims=True), np.inf, among.floor))
    if not kept.all():
        mean_gain = np.ascontiguousarray(mean_gain[:, kept])
    limits = ChanceLimits(variance[kept], limit[kept], collision[kept], -ndtri(collision[kept]))
    if observation.loading == "optimal":
        decided = load_within_chances(among, needs, steps, mean_gain, limits, price)
    else:
        decided = best_users_and_powers(among, mean_gain, limits, price)
    binding[:, kept] = decided.binding
    return replace(decided, binding=binding)
