"""The last steps up of optimal loading under chance constraints, judged by the real quantiles.

With few subcarriers on, one more changes the shape of the interference's law, so a knapsack whose costs
were fitted to the old shape can refuse a step that fits.
"""

import math
from typing import NamedTuple

import numpy as np

from linksim.allocation.chance.constraints import (
    ChanceLimits,
    JointPosteriors,
    linearise,
    lone_quantiles,
    mean_tangent,
)
from linksim.allocation.chance.quantile import approximate_excess
from linksim.allocation.loading.table import PROFIT_ROUNDING, Options, candidate_and_step, required_power
from linksim.core.arrays import Floats, Ints
from linksim.core.kernel import inlined, kernel
from linksim.core.memory import aligned_zeros
from linksim.core.vectors.access import Span, count_positive, inside, positions, spans
from linksim.core.vectors.functions import (
    any_of,
    everywhere,
    maximum,
    minimum,
    smallest_of,
    sum_of,
    where,
)
from linksim.core.vectors.types import Vector


class Measured(NamedTuple):
    """What `linearise` found at some powers.

    Attributes:
        quantile: ``[limit]``, in watts.
        bound: ``[limit]``, the `Quantile`'s.
        tangent: ``[limit, subcarrier]``.
    """

    quantile: Floats
    bound: Floats
    tangent: Floats


class Picks(NamedTuple):
    """One slot's loading. Its arrays are ``[subcarrier]``, and 0 where nothing is sent.

    Attributes:
        power: In watts.
        profit: ``rate_weight·bits - price·P``.
        option: ``candidate·steps + step``.
        measured: At these powers.
    """

    power: Floats
    profit: Floats
    option: Ints
    measured: Measured


def empty_measured(limits: int, subcarriers: int) -> Measured:
    """Memory for one slot's quantiles."""
    return Measured(np.empty(limits), np.empty(limits), aligned_zeros(limits, subcarriers))


def empty_picks(limits: int, subcarriers: int) -> Picks:
    """Memory for one slot's loading."""
    power, profit = aligned_zeros(2, subcarriers)
    return Picks(power, profit, np.empty(subcarriers, np.int32), empty_measured(limits, subcarriers))


@kernel()
def clear_picks(limits: ChanceLimits, slot: int, picks: Picks) -> None:
    """Send nothing. The tangents are then the mean gains."""
    for k in range(len(picks.power)):
        picks.power[k] = picks.profit[k] = 0.0
        picks.option[k] = 0
    measured = picks.measured
    for m in range(len(limits.limit)):
        measured.quantile[m] = measured.bound[m] = 0.0
        mean_tangent(limits, slot, m, measured.tangent[m])


@kernel()
def copy_measured(source: Measured, copy: Measured) -> None:
    """Overwrite the copy."""
    limits, subcarriers = source.tangent.shape
    for m in range(limits):
        copy.quantile[m] = source.quantile[m]
        copy.bound[m] = source.bound[m]
        for k in spans(subcarriers):
            copy.tangent[m, k] = source.tangent[m, k]


_FEW = 6  # A slot with at most so many subcarriers on is also built up from nothing.
_HOPELESS = 1.5  # A step whose approximate quantile is this far past a limit is not tried.


class UpgradeWorkspace(NamedTuple):
    """Scratch memory for `upgrade`.

    Attributes:
        rebuilt: The loading that is built up from nothing.
        moments: ``[limit, 3]``, the sums of `_moments` at the present powers, in units of each limit
            with independent errors.
        lone: ``[limit, subcarrier]``, the slot's `lone_quantiles`, under the coupled limits.
        tried: At the powers that were last tried.
        curvature: ``[subcarrier]``, not used but for `linearise` to write to.
    """

    rebuilt: Picks
    moments: Floats
    lone: Floats
    tried: Measured
    curvature: Floats


def upgrade_workspace(limits: int, subcarriers: int) -> UpgradeWorkspace:
    """Scratch memory for `upgrade`."""
    return UpgradeWorkspace(
        rebuilt=empty_picks(limits, subcarriers),
        moments=np.empty((limits, 3)),
        lone=aligned_zeros(limits, subcarriers),
        tried=empty_measured(limits, subcarriers),
        curvature=aligned_zeros(subcarriers),
    )


@inlined
def upgrade(
    options: Options,
    limits: ChanceLimits,
    joint: JointPosteriors | None,
    slot: int,
    scratch: UpgradeWorkspace,
    picks: Picks,
) -> Picks:
    """Improve a loading that is within the limits by steps up, and return the result.

    A slot with few subcarriers on is also built up in that way from nothing, and keeps the better loading.
    """
    subcarriers = len(picks.power)
    for m in range(len(limits.limit)):
        if limits.coupled[m]:
            lone_quantiles(limits, slot, m, scratch.lone[m])
    _step_up(options, limits, joint, slot, scratch, picks)
    if not 0 < count_positive(picks.power) <= _FEW:
        return picks

    rebuilt = scratch.rebuilt
    clear_picks(limits, slot, rebuilt)
    _step_up(options, limits, joint, slot, scratch, rebuilt)
    profit = rebuilt_profit = 0.0
    for subcarrier in range(subcarriers):
        profit += picks.profit[subcarrier]
        rebuilt_profit += rebuilt.profit[subcarrier]
    return rebuilt if rebuilt_profit > profit else picks


@kernel()
def _step_up(
    options: Options,
    limits: ChanceLimits,
    joint: JointPosteriors | None,
    slot: int,
    scratch: UpgradeWorkspace,
    picks: Picks,
) -> None:
    """Take the profitable step that loads the limits least, again and again, until one does not fit."""
    while True:
        _sum_moments(limits, slot, picks.power, scratch.moments)
        k, option = _lightest_step(options, limits, slot, scratch.moments, scratch.lone, picks)
        if k < 0:
            return
        candidate, step = candidate_and_step(options, option)
        before = picks.power[k]
        picks.power[k] = required_power(options, slot, candidate, step, k)
        if not _fits(limits, joint, slot, picks.power, scratch):
            picks.power[k] = before
            return
        value = options.rate_weight[candidate] * options.bits[step]
        picks.profit[k] = value - options.price[slot, k] * picks.power[k]
        picks.option[k] = option
        copy_measured(scratch.tried, picks.measured)


@inlined
def _fits(
    limits: ChanceLimits, joint: JointPosteriors | None, slot: int, power: Floats, scratch: UpgradeWorkspace
) -> bool:
    """Whether the powers are within every limit. If so, ``scratch.tried`` is theirs."""
    tried = scratch.tried
    for m in range(len(limits.limit)):
        skip_below = 0.0 if limits.coupled[m] else limits.limit[m]  # Coupled steps are ranked by tangents.
        quantile = linearise(
            limits, joint, slot, m, power, skip_below, True, tried.tangent[m], scratch.curvature
        )
        tried.quantile[m] = quantile.level
        tried.bound[m] = quantile.bound
        if not quantile.level <= limits.limit[m]:
            return False
    return True


@kernel()
def _lightest_step(
    options: Options, limits: ChanceLimits, slot: int, moments: Floats, lone: Floats, picks: Picks
) -> tuple[int, int]:
    """The subcarrier and option of the profitable step with the least load; subcarrier -1 if there is none.

    Each candidate offers its smallest constellation that brings more profit. Of equal loads, the first wins.
    """
    _, candidates, subcarriers = options.floor.shape
    steps = len(options.bits)
    least_load = _HOPELESS
    lightest = (-1, 0)
    for k in spans(subcarriers):
        present_power = picks.power[k]
        present_profit = picks.profit[k] * (1.0 + PROFIT_ROUNDING)
        best_load = everywhere(least_load)
        best_option = everywhere(0.0)
        for candidate in range(candidates):
            power = option = everywhere(-1.0)
            for step in range(steps - 1, -1, -1):
                required = required_power(options, slot, candidate, step, k)
                value = options.rate_weight[candidate] * options.bits[step]
                better = value - options.price[slot, k] * required > present_profit
                power = where(better, required, power)
                option = where(better, candidate * steps + step, option)
            load = where(inside(k) & (option >= 0.0), -math.inf, math.inf)
            for m in range(len(limits.limit)):
                if limits.coupled[m]:
                    quantile = _coupled_quantile(picks.measured, m, k, lone[m, k], power - present_power)
                    load = maximum(load, quantile / limits.limit[m])
                else:
                    load = maximum(load, _independent_load(limits, slot, m, k, present_power, power, moments))
            best_option = where(load < best_load, option, best_option)
            best_load = minimum(best_load, load)
        if any_of(best_load < least_load):
            least_load = smallest_of(best_load)
            subcarrier = smallest_of(where(best_load == least_load, positions(k), math.inf))
            lightest = (int(subcarrier), int(sum_of(where(positions(k) == subcarrier, best_option, 0.0))))
    return lightest


@kernel(inline=True)
def _moments(power: Vector, mean_gain: Vector, variance: Vector) -> tuple[Vector, Vector, Vector]:
    """Each subcarrier's part in the mean, and in the two moments that `approximate_excess` takes."""
    spread = power * variance
    offset = power * mean_gain
    return spread + offset, spread * (spread + 2.0 * offset), spread * spread * (spread + 3.0 * offset)


@inlined
def _sum_moments(limits: ChanceLimits, slot: int, power: Floats, moments: Floats) -> None:
    for m in range(len(limits.limit)):
        if limits.coupled[m]:
            continue
        mean = second = third = everywhere(0.0)
        for k in spans(len(power)):
            terms = _moments(power[k] / limits.limit[m], limits.mean_gain[slot, m, k], limits.variance[m, k])
            mean += terms[0]
            second += terms[1]
            third += terms[2]
        moments[m, 0] = sum_of(mean)
        moments[m, 1] = sum_of(second)
        moments[m, 2] = sum_of(third)


@inlined
def _independent_load(
    limits: ChanceLimits, slot: int, m: int, k: Span, before: Vector, after: Vector, moments: Floats
) -> Vector:
    """Roughly the quantile over limit m once a subcarrier has changed its power, from the new moments."""
    old = _moments(before / limits.limit[m], limits.mean_gain[slot, m, k], limits.variance[m, k])
    new = _moments(after / limits.limit[m], limits.mean_gain[slot, m, k], limits.variance[m, k])
    mean = moments[m, 0] - old[0] + new[0]
    second = abs(moments[m, 1] - old[1]) + new[1]
    third = abs(moments[m, 2] - old[2]) + new[2]
    return mean + approximate_excess(second, third, limits.normal_quantile[m])


@inlined
def _coupled_quantile(measured: Measured, m: int, k: Span, lone: Vector, added: Vector) -> Vector:
    """Roughly limit m's quantile once a subcarrier has added so many watts.

    A small step raises it by the tangent, and a step that dwarfs the rest by the subcarrier's own quantile.
    """
    tangent = measured.tangent[m, k]
    own = abs(added) * lone
    share = where(own > 0.0, own / (own + measured.quantile[m]), 0.0)
    return measured.quantile[m] + added * (tangent + share * (lone - tangent))
