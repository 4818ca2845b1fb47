"""The `chance` policy: the best allocation with ``Pr(I > Ith) ≤ ε`` in each slot, at every receiver."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from linksim.allocation.chance.ascent import Objective, Powers, ascend
from linksim.allocation.chance.constraints import (
    ChanceLimits,
    Constraints,
    JointPosteriors,
    chance_constraints,
    first_tangent,
    lone_quantiles,
)
from linksim.allocation.chance.level import allocate_by_level
from linksim.allocation.chance.loading import load_within_chances
from linksim.allocation.interface import Allocation, Observation, squared_mean
from linksim.allocation.limits import with_power_cap, within_linear_limits
from linksim.allocation.loading.table import loading_options
from linksim.allocation.users import Candidates, candidates
from linksim.allocation.water_filling.one_limit import LN2
from linksim.core.arrays import Bools, Floats
from linksim.core.kernel import kernel

# Near the median, piling power on one subcarrier can lower the quantile: there are then several local maxima.
_CONVEX_BELOW = 0.2
_LONE_STARTS = 3  # The ascent then starts again from so many single subcarriers.
_HANDICAP = 1e3  # In such a start, the other subcarriers weigh so many times more.


def best_powers(objective: Objective, constraints: Constraints, relative_price: Floats | None) -> Powers:
    """Maximise the objective in each slot, within the chance constraints.

    Args:
        objective: What is maximised.
        constraints: The limits.
        relative_price: ``[slot, subcarrier]``, each subcarrier's price of a watt over μP; None if all are 1.
            The objective and the result are then in terms of ``relative_price·P``, which has one price.
    """
    limits, joint = constraints
    weight = np.empty((len(objective.floor), len(limits.limit), objective.floor.shape[2]))
    _first_tangents(limits, joint, np.empty(weight.shape[2]), weight)
    if relative_price is not None:
        weight /= relative_price[:, None]
    found = ascend(objective, limits, joint, relative_price, weight)
    if max(limits.collision.tolist()) > _CONVEX_BELOW:
        for weight in _lone_starts(objective, limits, relative_price):
            tried = ascend(objective, limits, joint, relative_price, weight)
            better = tried.value > found.value
            for kept, field in zip(found, tried, strict=True):
                kept[better] = field[better]
    return found


@kernel()
def _first_tangents(
    limits: ChanceLimits, joint: JointPosteriors | None, lone: Floats, weight: Floats
) -> None:
    slots, count, _ = weight.shape
    for slot in range(slots):
        for m in range(count):
            first_tangent(limits, joint, slot, m, lone, weight[slot, m])


def _lone_starts(
    objective: Objective, limits: ChanceLimits, relative_price: Floats | None
) -> Iterator[Floats]:
    """Weights that heavily favour one subcarrier: each of those that would do best by themselves."""
    floor, _, price = objective
    rate_weight = objective.rate_weight[:, None]
    weight = np.empty(limits.mean_gain.shape)
    _lone_quantiles_of_each(limits, weight)
    if relative_price is not None:
        weight /= relative_price[:, None]
    load_per_watt = (weight / limits.slot_limit[:, :, None]).max(axis=1, keepdims=True)
    power = np.maximum(rate_weight / (LN2 * price) - floor, 0)
    power /= np.maximum(power * load_per_watt, 1)
    loss = price * power - rate_weight * np.log1p(power / floor) / LN2
    for favourite in np.argsort(loss.min(axis=1), axis=1, kind="stable").T[:_LONE_STARTS]:
        others = np.arange(floor.shape[2]) != favourite[:, None]
        yield np.where(others[:, None], _HANDICAP * weight, weight)


@kernel()
def _lone_quantiles_of_each(limits: ChanceLimits, quantile: Floats) -> None:
    slots, count, _ = quantile.shape
    for slot in range(slots):
        for m in range(count):
            lone_quantiles(limits, slot, m, quantile[slot, m])


def best_users_and_powers(
    among: Candidates, constraints: Constraints, price: float, relative_price: Floats | None
) -> Allocation:
    """The users and powers with the largest ``Σ rate_weight·log2(1 + P/floor) - price·Σ relative_price·P``.

    Args:
        among: Who may be served.
        constraints: The limits.
        price: μP, in bits per watt.
        relative_price: ``[slot, subcarrier]``, each subcarrier's price of a watt over μP; None if all are 1.
    """
    # In terms of relative_price·P, the subcarriers have one price again.
    floor = among.floor if relative_price is None else among.floor * relative_price[:, None]
    found = best_powers(Objective(floor, among.rate_weight, price), constraints, relative_price)
    power = found.power if relative_price is None else found.power / relative_price
    return Allocation(power, among.served(found.choice.astype(np.int32)), binding=found.binding)


def allocate_chance(observation: Observation) -> Allocation:
    """Users, powers and binding limits; bits too under optimal loading.

    The probability is that of the posterior: ``CN(m, G·Gᴴ)`` for a receiver with a root G in
    ``observation.posterior_root``, and otherwise ``CN(m, v)`` with independent errors on its bins.
    """
    limit = observation.limit
    if observation.backoff is not None:
        limit = limit * 10.0 ** (observation.backoff / -10)
    if observation.is_equivalent and observation.posterior_variance.any():
        return allocate_by_level(observation, limit)
    bin_gain = squared_mean(observation)
    mean_gain, limit = with_power_cap(observation, observation.radiation.unamplified.charged(bin_gain), limit)
    rows = [row for row, watts in enumerate(limit.tolist()) if 0 < watts < math.inf]
    variances = observation.posterior_variance.tolist()
    if not any(variances[row] for row in rows if row < len(variances)):  # Nothing is left to chance.
        return within_linear_limits(observation, _expected_gain(observation), limit)

    among = candidates(observation)
    constraints = chance_constraints(observation, bin_gain, mean_gain, limit, rows)
    binding = np.zeros(mean_gain.shape[:2], bool)
    if len(rows) < len(limit) and not limit.all():
        among, binding = _close_subcarriers(observation, among, _expected_gain(observation), limit)
    if observation.loading == "optimal":
        decided = load_within_chances(among, loading_options(observation, among), constraints)
    else:
        price = float(observation.power_price)
        relative_price = (
            None if observation.interference_price is None else observation.subcarrier_price / price
        )
        decided = best_users_and_powers(among, constraints, price, relative_price)
    if len(rows) == len(limit):
        return decided
    binding[:, rows] = decided.binding
    return replace(decided, binding=binding)


def _expected_gain(observation: Observation) -> Floats:
    """``[slot, limit, subcarrier]``, the observation's ``cross_gain``; 1 for the power cap."""
    return with_power_cap(observation, observation.cross_gain, observation.limit)[0]


def _close_subcarriers(
    observation: Observation, among: Candidates, weight: Floats, limit: Floats
) -> tuple[Candidates, Bools]:
    """Close every subcarrier that could reach a limit of 0.

    Returns:
        The candidates that are left; and ``[slot, limit]``, whether a limit closed a profitable subcarrier.
    """
    closed = (weight > 0) & (limit == 0)[:, None]
    if observation.loading == "optimal":
        options = loading_options(observation, among)
        value = np.outer(options.rate_weight, options.bits)[:, :, None]
        profit = (value - options.price[:, None, None] * options.threshold * options.floor[:, :, None]).max(
            axis=(1, 2)
        )
    else:
        cost = observation.subcarrier_price[:, None] * among.floor
        profit = (among.rate_weight[:, None] / LN2 - cost).max(axis=1)  # Of a first, tiny step.
    floor = np.where(closed.any(axis=1, keepdims=True), np.inf, among.floor)
    return replace(among, floor=floor), np.any(closed & (profit[:, None] > 0), axis=2)
