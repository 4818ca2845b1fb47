"""The chance constraints of a batch of slots, and the one way in which the solvers measure them."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from linksim.allocation.chance.joint import JointWorkspace, joint_workspace, linearise_joint
from linksim.allocation.chance.quantile import (
    Quantile,
    TailWorkspace,
    Target,
    linearise_independent,
    lone_quantile,
    tail_workspace,
)
from linksim.allocation.interface import Observation, for_kernel
from linksim.allocation.limits import by_slot
from linksim.channel.spill import SpillTable, squares_to_subcarriers, to_bins, to_subcarriers
from linksim.core.arrays import Bools, Complexes, Floats, Ints
from linksim.core.kernel import inlined, kernel
from linksim.core.memory import aligned_zeros
from linksim.core.vectors.access import dot, spans
from linksim.theory.products import Products, lay_products, start_products, update_products
from linksim.theory.steering import Steering, lay_steering, steer_products


class Bins(NamedTuple):
    """The limits whose receivers hear ``Q = S·P`` and not the powers themselves.

    Attributes:
        prx: ``[limit]``, the receiver's number; −1 for any other limit.
        width: ``[limit]``, how many bins it has.
        mean_gain: ``[slot, prx, bin]``, ``|m|²``.
        variance: ``[prx, bin]``, v.
        work: ``[3, bin]``, scratch memory for Q, and for the quantile's slopes and curvatures in it.
    """

    prx: Ints
    width: Ints
    mean_gain: Floats
    variance: Floats
    work: Floats


class ChanceLimits(NamedTuple):
    """Constraints ``Pr(Σj Q[j]·|H[j]|² > Ith) ≤ ε`` over each receiver's bins, with ``H[j] ~ CN(m, v)``.

    A power cap has m = 1, v = 0 and no spill.

    Attributes:
        mean_gain: ``[slot, limit, subcarrier]``, ``|m|²`` through the spill.
        variance: ``[limit, subcarrier]``, v likewise. It varies over the subcarriers only if ``coupled``.
        slot_limit: ``[slot, limit]``, Ith over the amplifier's gain α², in watts, finite and above 0.
        limit: ``[limit]``, the same in the slot that `start_slot` was last given.
        collision: ``[limit]``, ε; 0 where v is 0, and the limit is never passed.
        normal_quantile: ``[limit]``, the level that a standard normal passes with probability ε.
        correlated: ``[limit]``, whether the posterior is joint. If not, the errors are independent.
        coupled: ``[limit]``, whether a subcarrier's cost depends on the others, by a joint posterior or by
            spill. Such a cost is known only by the quantile's tangent.
        bins: The limits that have a spill.
        spill: Their S. None if there are none.
        scratch: Scratch memory for the tails.
    """

    mean_gain: Floats
    variance: Floats
    slot_limit: Floats
    limit: Floats
    collision: Floats
    normal_quantile: Floats
    correlated: Bools
    coupled: Bools
    bins: Bins
    spill: SpillTable | None
    scratch: TailWorkspace


class JointPosteriors(NamedTuple):
    """What the limits with a joint posterior, ``H ~ CN(m, G·Gᴴ)``, need besides.

    Kernels take it as an argument of its own: given None, numba leaves out its code and its compile time.

    Attributes:
        mean: ``[slot, limit, bin]``, m.
        products: The roots G, and what the present slot makes of them.
        steering: The beams that the roots go through.
        scratch: Scratch memory.
    """

    mean: Complexes
    products: Products
    steering: Steering
    scratch: JointWorkspace


class Constraints(NamedTuple):
    """All the chance constraints of a batch. ``joint`` is None if every limit has independent errors."""

    limits: ChanceLimits
    joint: JointPosteriors | None


def chance_constraints(
    observation: Observation, bin_gain: Floats, mean_gain: Floats, limit: Floats, rows: list[int]
) -> Constraints:
    """The constraints in these rows of the linear limits.

    Args:
        observation: What the transmitter knows.
        bin_gain: ``[slot, prx, bin]``, ``|m|²``.
        mean_gain: ``[slot, row, subcarrier]``, the same through S: a row for each receiver, then the cap's.
        limit: ``[row]``, in watts.
        rows: Those whose limit is finite and above 0, ascending.
    """
    radiation = observation.radiation
    width = bin_gain.shape[2]
    primaries = [row for row in rows if row < len(observation.limit)]
    bins = Bins(
        prx=np.full(len(rows), -1),
        width=np.zeros(len(rows), int),
        mean_gain=bin_gain,
        variance=np.zeros(bin_gain.shape[1:]),
        work=aligned_zeros(3, width),
    )
    collision = np.zeros(len(rows))
    normal_quantile = np.zeros(len(rows))
    correlated = np.zeros(len(rows), bool)
    roots = {}
    for m, primary in enumerate(primaries):
        if radiation.spreads_to(primary):
            bins.prx[m] = primary
            bins.width[m] = len(range(width)[radiation.own(primary)])
        if observation.posterior_variance[primary] == 0:
            continue
        collision[m] = observation.collision[primary]
        normal_quantile[m] = -ndtri(collision[m])
        root = observation.posterior_root[primary] if observation.posterior_root else None
        if root is None:
            bins.variance[primary] = observation.posterior_variance[primary]
        else:
            bins.variance[primary] = observation.cross_variance[primary]
            correlated[m] = True
            roots[m] = root if len(root) == width else np.pad(root, ((0, width - len(root)), (0, 0)))
    variance = np.zeros((len(rows), observation.subcarriers))
    variance[: len(primaries)] = radiation.unamplified.charged(bins.variance[None])[0, primaries]

    slot_limit = by_slot(observation, limit)
    if len(rows) < len(limit):
        mean_gain = mean_gain.take(rows, axis=1)
        slot_limit = slot_limit.take(rows, axis=1)
    most_modes = max([root.shape[1] for root in roots.values()], default=0)
    is_primary = np.arange(len(rows)) < len(primaries)
    limits = ChanceLimits(
        mean_gain=mean_gain,
        variance=variance,
        slot_limit=slot_limit / radiation.gain**is_primary,
        limit=np.empty(len(rows)),
        collision=collision,
        normal_quantile=normal_quantile,
        correlated=correlated,
        coupled=correlated | (bins.prx >= 0),
        bins=bins,
        spill=radiation.planning_table() if radiation.spreads else None,
        scratch=tail_workspace(max(observation.subcarriers, width, most_modes)),
    )
    if not roots:
        return Constraints(limits, None)

    products = lay_products(roots, most_modes, width)
    mean = for_kernel(observation.cross_mean, complex)
    if len(primaries) < len(observation.limit):
        mean = mean.take(primaries, axis=1)
    beam = None if observation.steering is None else observation.steering[:, primaries]
    joint = JointPosteriors(mean, products, lay_steering(beam, products), joint_workspace(most_modes, width))
    return Constraints(limits, joint)


@kernel(inline=True)
def lone_quantiles(limits: ChanceLimits, slot: int, m: int, quantile: Floats) -> None:
    """Set each subcarrier's `lone_quantile` under limit m."""
    for k in spans(len(quantile)):
        mean_gain = limits.mean_gain[slot, m, k]
        quantile[k] = lone_quantile(mean_gain, limits.variance[m, k], limits.normal_quantile[m])


@kernel(inline=True)
def mean_tangent(limits: ChanceLimits, slot: int, m: int, tangent: Floats) -> None:
    """Set the tangent of the mean interference. It stands in where no quantile is sought."""
    for k in spans(len(tangent)):
        tangent[k] = limits.mean_gain[slot, m, k] + limits.variance[m, k]


@kernel()
def fit_tangent(power: Floats, level: float, tangent: Floats) -> None:
    """Scale a tangent so that it gives this level at these powers."""
    foreseen = dot(power, tangent)
    if foreseen > 0.0:
        for k in spans(len(tangent)):
            tangent[k] *= level / foreseen


@inlined
def first_tangent(
    limits: ChanceLimits, joint: JointPosteriors | None, slot: int, m: int, lone: Floats, tangent: Floats
) -> None:
    """Guess a tangent before any powers are known. ``lone`` is scratch space.

    It lies between the mean gains, which hold where the errors average out, and each subcarrier's own
    quantile, which holds where they all move together.
    """
    mean_tangent(limits, slot, m, tangent)
    if joint is not None and limits.correlated[m]:
        lone_quantiles(limits, slot, m, lone)
        for k in spans(len(tangent)):
            tangent[k] += joint.products.coherence[m] * (lone[k] - tangent[k])


@inlined
def start_slot(limits: ChanceLimits, joint: JointPosteriors | None, slot: int) -> None:
    """Take up this slot's limits, and prepare `linearise` for it."""
    for m in range(len(limits.limit)):
        limits.limit[m] = limits.slot_limit[slot, m]
    if joint is not None:
        start_products(joint.mean[slot], joint.products)
        steer_products(joint.steering, slot, joint.products)


@inlined
def linearise(
    limits: ChanceLimits,
    joint: JointPosteriors | None,
    slot: int,
    m: int,
    power: Floats,
    skip_below: float,
    steer: bool,
    weight: Floats,
    curvature: Floats,
) -> Quantile:
    """The quantile q of one slot's interference under limit m, with its slopes.

    Args:
        limits: The constraints.
        joint: Their joint posteriors.
        slot: The one that `start_slot` was last given.
        m: The limit's row.
        power: ``[subcarrier]``, in watts.
        skip_below: A quantile that is surely below this is not sought: an upper bound is returned.
        steer: If not, a joint posterior's slopes are not found again: ``weight`` is only scaled to fit q.
        weight: ``[subcarrier]``, an output: ``∂q/∂P``, or the mean gains where q was not sought.
        curvature: ``[subcarrier]``, an output: roughly ``∂²q/∂P²``, and never negative.
    """
    target = Target(limits.collision[m], limits.normal_quantile[m], skip_below)
    heard = power
    slope = weight
    bend = curvature
    mean_gain = limits.mean_gain[slot, m]
    variance = limits.variance[m, 0]
    prx = limits.bins.prx[m]
    if prx >= 0:
        count = limits.bins.width[m]
        heard = limits.bins.work[0, :count]
        slope = limits.bins.work[1, :count]
        bend = limits.bins.work[2, :count]
        mean_gain = limits.bins.mean_gain[slot, prx, :count]
        variance = limits.bins.variance[prx, 0]
        to_bins(limits.spill, prx, power, heard)

    if joint is not None and limits.correlated[m]:
        update_products(m, heard, joint.products)
        columns = joint.products.columns[m]
        matrix = joint.products.matrix[m]
        contour = limits.scratch.contour
        quantile = linearise_joint(heard, columns, matrix, target, steer, contour, joint.scratch, slope, bend)
    else:
        quantile = linearise_independent(heard, mean_gain, variance, target, limits.scratch, slope, bend)

    if limits.coupled[m] and quantile.decay_length == 0.0:
        mean_tangent(limits, slot, m, weight)
        for k in spans(len(power)):
            curvature[k] = 0.0
    elif limits.correlated[m] and not steer:
        fit_tangent(power, quantile.level, weight)
    elif prx >= 0:
        to_subcarriers(limits.spill, prx, slope, weight)
        squares_to_subcarriers(limits.spill, prx, bend, curvature)
    return quantile
