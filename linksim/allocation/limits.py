"""The paper's protection policies. Each turns what is known of the cross-links into linear limits.

They use each bin's own posterior ``CN(m, v)``, whether or not the bins' errors are independent.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from linksim.allocation.interface import Allocation, Observation, squared_mean
from linksim.allocation.loading.optimal import load_optimally
from linksim.allocation.users import candidates
from linksim.allocation.water_filling.batch import water_fill_users
from linksim.core.arrays import Floats
from linksim.theory.bounds import probabilistic_budget

Limits: TypeAlias = tuple[Floats, Floats]
"""w ``[slot, limit, subcarrier]`` and B ``[limit]``: in each slot, ``Σk w·P ≤ B``."""


def _average(seen: Observation) -> Limits:
    """``w = |m|²``. It is `perfect` too, when the estimate is exact."""
    return squared_mean(seen), seen.limit


def _worst(seen: Observation) -> Limits:
    """``w = (|m| + r)²``, the largest gain within the radius r of the posterior mean."""
    weight = squared_mean(seen)
    np.sqrt(weight, out=weight)
    weight += _radius(seen)
    return np.square(weight, out=weight), seen.limit


def _worst_printed(seen: Observation) -> Limits:
    """``w = |m + r|²``, as printed: it bounds nothing."""
    return squared_mean(seen, shift=_radius(seen)), seen.limit


def _probabilistic(seen: Observation) -> Limits:
    """``w = v + |m|²``, within Proposition 4's budget."""
    return squared_mean(seen, plus=seen.cross_variance), _reduced_limit(seen)


def _probabilistic_printed(seen: Observation) -> Limits:
    """``w = 2v + |m|²``, as printed."""
    return squared_mean(seen, plus=2 * seen.cross_variance), _reduced_limit(seen)


LINEAR_POLICIES: dict[str, Callable[[Observation], Limits]] = {
    "perfect": _average,
    "average": _average,
    "worst": _worst,
    "worst-printed": _worst_printed,
    "probabilistic": _probabilistic,
    "probabilistic-printed": _probabilistic_printed,
}


def linear_limits(policy: str, observation: Observation) -> Limits:
    """A policy's limits: one for each primary receiver, then one for the power cap if there is a cap."""
    weight, budget = LINEAR_POLICIES[policy](observation)
    return with_power_cap(observation, observation.radiation.charged(weight), budget)


def with_power_cap(observation: Observation, weight: Floats, budget: Floats) -> Limits:
    """The receivers' limits, and then the cap's. With neither, it is one infinite limit."""
    if observation.power_cap < np.inf or not budget.shape[-1]:
        total_power = np.ones((observation.slots, 1, observation.subcarriers))
        weight = np.concatenate([weight, total_power], axis=1)
        budget = np.concatenate([budget, np.full((*budget.shape[:-1], 1), observation.power_cap)], axis=-1)
    return weight, np.array(budget, float)


def by_slot(observation: Observation, budget: Floats) -> Floats:
    """``[slot, limit]``, the budgets of `with_power_cap` at each slot's own share of the PRx's limits."""
    budgets = budget[None].repeat(observation.slots, axis=0)
    if observation.limit_share is not None:
        budgets[:, : len(observation.limit)] *= observation.limit_share
    return budgets


def within_linear_limits(observation: Observation, weight: Floats, budget: Floats) -> Allocation:
    """The best allocation within these `Limits`, by the observation's kind of loading."""
    budget = by_slot(observation, budget)
    if observation.loading == "optimal":
        return load_optimally(observation, weight, budget)
    same_price_on_all = observation.interference_price is None
    price = observation.power_price if same_price_on_all else observation.subcarrier_price
    return water_fill_users(candidates(observation), weight, budget, price)


def _radius(seen: Observation) -> Floats:
    """``r = √(v/(1 − pr))``: by Chebyshev's inequality, the error is within it with probability pr."""
    return np.sqrt(seen.cross_variance / (1 - seen.confidence))


def _reduced_limit(seen: Observation) -> Floats:
    if seen.array:
        bins = seen.array.bins
    elif seen.radiation.has_bands:
        bins = tuple(mean.shape[1] for mean in seen.bin_mean)
    else:
        bins = (seen.subcarriers,) * len(seen.limit)
    return seen.limit * _reduction(tuple(seen.collision.tolist()), bins)


@lru_cache(maxsize=256)
def _reduction(collision: tuple[float, ...], bins: tuple[int, ...]) -> Floats:
    """``Ī/Ith``. Working it out would cost more than allocating a small batch."""
    return np.array([probabilistic_budget(1.0, *each) for each in zip(collision, bins, strict=True)])
