"""The last steps up of optimal loading under chance constraints, judged by the real quantiles.

With few subcarriers on, one more changes the shape of the interference's law, so a knapsack whose costs
were fitted to the old shape can refuse a step that fits.
"""

import math
from typing import NamedTuple

import numpy as np

from linksim.allocation.chance.constraints import ChanceLimits, JointPosteriors, linearise
from linksim.allocation.chance.quantile import approximate_excess, lone_quantile
from linksim.allocation.loading.table import Options
from linksim.core.arrays import Floats, Ints
from linksim.core.kernel import kernel, pasted

_FEW = 6
_HOPELESS = 1.5  # A step whose approximate quantile is this far past a limit is not tried.


class Picks(NamedTuple):
    """One slot's loading. Both fields are ``[subcarrier]``.

    Attributes:
        power: In watts; 0 where nothing is sent.
        option: ``candidate·steps + step``; 0 where nothing is sent.
    """

    power: Floats
    option: Ints


class UpgradeWorkspace(NamedTuple):
    """Scratch memory for `upgrade`.

    Attributes:
        rebuilt: The loading that is built up from nothing.
        moments: ``[limit, 3]``, the sums of `_moments` at the present powers, in units of the limit.
        quantile: ``[limit]``, at the present powers.
        tangent: ``[limit, subcarrier]``, likewise.
        curvature: ``[subcarrier]``, not used but for `linearise` to write to.
    """

    rebuilt: Picks
    moments: Floats
    quantile: Floats
    tangent: Floats
    curvature: Floats


def empty_picks(subcarriers: int) -> Picks:
    """Memory for one slot's loading."""
    return Picks(np.empty(subcarriers), np.empty(subcarriers, np.int32))


def upgrade_workspace(limits: int, subcarriers: int) -> UpgradeWorkspace:
    """Scratch memory for `upgrade`."""
    return UpgradeWorkspace(
        rebuilt=empty_picks(subcarriers),
        moments=np.empty((limits, 3)),
        quantile=np.empty(limits),
        tangent=np.empty((limits, subcarriers)),
        curvature=np.empty(subcarriers),
    )


@pasted
def upgrade(
    options: Options,
    limits: ChanceLimits,
    joint: JointPosteriors | None,
    slot: int,
    scratch: UpgradeWorkspace,
    picks: Picks,
) -> None:
    """Improve a loading that is within the limits, in place, by steps up.

    A slot with few subcarriers on is also built up in that way from nothing, and keeps the better result.
    """
    _step_up(options, limits, joint, slot, scratch, picks)
    rebuilt = scratch.rebuilt
    on = 0
    for k in range(len(picks.power)):
        on += picks.power[k] > 0.0
        rebuilt.power[k] = 0.0
        rebuilt.option[k] = 0
    if not 0 < on <= _FEW:
        return

    _step_up(options, limits, joint, slot, scratch, rebuilt)
    profit = rebuilt_profit = 0.0
    for k in range(len(picks.power)):
        profit += _profit(options, slot, k, picks)
        rebuilt_profit += _profit(options, slot, k, rebuilt)
    if rebuilt_profit > profit:
        for k in range(len(picks.power)):
            picks.power[k] = rebuilt.power[k]
            picks.option[k] = rebuilt.option[k]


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
    if joint is not None:
        _fits(limits, joint, slot, picks.power, scratch)  # Its steps are ranked by the tangents.
    while True:
        _sum_moments(limits, slot, picks.power, scratch.moments)
        k, option, power = _lightest_step(options, limits, slot, scratch, picks)
        if k < 0:
            return
        before = picks.power[k]
        picks.power[k] = power
        if not _fits(limits, joint, slot, picks.power, scratch):
            picks.power[k] = before
            return
        picks.option[k] = option


@kernel()
def _fits(
    limits: ChanceLimits, joint: JointPosteriors | None, slot: int, power: Floats, scratch: UpgradeWorkspace
) -> bool:
    """Whether the powers are within every limit. If so, the quantiles and tangents are theirs."""
    for m in range(len(limits.limit)):
        skip_below = 0.0 if limits.correlated[m] else limits.limit[m]
        quantile = linearise(limits, joint, slot, m, power, skip_below, scratch.tangent[m], scratch.curvature)
        scratch.quantile[m] = quantile.level
        if not quantile.level <= limits.limit[m]:
            return False
    return True


@kernel(inline=True)
def _lightest_step(
    options: Options,
    limits: ChanceLimits,
    slot: int,
    scratch: UpgradeWorkspace,
    picks: Picks,
) -> tuple[int, int, float]:
    """The subcarrier, option and power of the profitable step with the least load; subcarrier -1 if none."""
    _, candidates, steps, subcarriers = options.required_power.shape
    least_load = _HOPELESS
    lightest = (-1, 0, 0.0)
    for k in range(subcarriers):
        present_profit = _profit(options, slot, k, picks) * (1.0 + 1e-12)
        for candidate in range(candidates):
            for step in range(steps):
                power = options.required_power[slot, candidate, step, k]
                value = options.rate_weight[candidate] * options.bits[step]
                if value - options.price[slot, k] * power > present_profit:
                    load = -math.inf
                    for m in range(len(limits.limit)):
                        if limits.correlated[m]:
                            own = _joint_load(limits, slot, m, k, power - picks.power[k], scratch)
                        else:
                            own = _independent_load(
                                limits, slot, m, k, picks.power[k], power, scratch.moments
                            )
                        load = max(load, own)
                    if load < least_load:
                        least_load = load
                        lightest = (k, candidate * steps + step, power)
                    break
    return lightest


@kernel(inline=True)
def _profit(options: Options, slot: int, k: int, picks: Picks) -> float:
    """Subcarrier k's ``rate_weight·bits - price·P``."""
    if picks.power[k] == 0.0:
        return 0.0
    candidate, step = divmod(picks.option[k], len(options.bits))
    value = options.rate_weight[candidate] * options.bits[step]
    profit: float = value - options.price[slot, k] * picks.power[k]
    return profit


@kernel()
def _moments(power: float, mean_gain: float, variance: float) -> tuple[float, float, float]:
    """One subcarrier's part in the mean, and in the two moments that `approximate_excess` takes."""
    spread = power * variance
    offset = power * mean_gain
    return spread + offset, spread * (spread + 2.0 * offset), spread * spread * (spread + 3.0 * offset)


@kernel(inline=True)
def _sum_moments(limits: ChanceLimits, slot: int, power: Floats, moments: Floats) -> None:
    for m in range(len(limits.limit)):
        mean = second = third = 0.0
        for k in range(len(power)):
            terms = _moments(power[k] / limits.limit[m], limits.mean_gain[slot, m, k], limits.variance[m, k])
            mean += terms[0]
            second += terms[1]
            third += terms[2]
        moments[m, 0] = mean
        moments[m, 1] = second
        moments[m, 2] = third


@kernel(inline=True)
def _independent_load(
    limits: ChanceLimits, slot: int, m: int, k: int, before: float, after: float, moments: Floats
) -> float:
    """Roughly the quantile over limit m once subcarrier k has changed its power, from the new moments."""
    old = _moments(before / limits.limit[m], limits.mean_gain[slot, m, k], limits.variance[m, k])
    new = _moments(after / limits.limit[m], limits.mean_gain[slot, m, k], limits.variance[m, k])
    mean: float = moments[m, 0] - old[0] + new[0]
    second = abs(moments[m, 1] - old[1]) + new[1]
    third = abs(moments[m, 2] - old[2]) + new[2]
    return mean + approximate_excess(second, third, limits.normal_quantile[m])


@kernel(inline=True)
def _joint_load(
    limits: ChanceLimits, slot: int, m: int, k: int, added: float, scratch: UpgradeWorkspace
) -> float:
    """Roughly the quantile over limit m once subcarrier k has added so many watts.

    A small step raises it by the tangent, and a step that dwarfs the rest by the subcarrier's own quantile.
    """
    tangent = scratch.tangent[m, k]
    lone = lone_quantile(limits.mean_gain[slot, m, k], limits.variance[m, k], limits.normal_quantile[m])
    own = abs(added) * lone
    share = own / (own + scratch.quantile[m]) if own > 0.0 else 0.0
    load: float = (scratch.quantile[m] + added * (tangent + share * (lone - tangent))) / limits.limit[m]
    return load
