"""The probability that a primary receiver is hit, given the estimate of its cross-link."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from linksim.core.arrays import Complexes, Floats
from linksim.core.constants import COLLISION_SLACK
from linksim.core.kernel import inlined, kernel
from linksim.core.memory import aligned_zeros
from linksim.core.vectors.access import dot, padded
from linksim.theory.inversion import EXACT, FAST, Rule, lay_contour, pack_terms, tail
from linksim.theory.modes import TermsWorkspace, independent_terms, terms_workspace
from linksim.theory.products import Products, lay_products, start_products, trace_of, update_products
from linksim.theory.steering import Steering, lay_steering, steer_products


def collision_probability(power: Floats, mean: Complexes, variance: float, limit: float) -> Floats:
    """``Pr(Σk P[k]·|CN(m[k], v)|² > Ith·(1 + 1e-9))`` in each slot, to 0.1% of its value.

    The errors of the subcarriers are independent here; `joint_collision_probability` takes correlated ones.
    The sum's moment generating function is inverted along a contour through its saddle point, so the tail
    keeps its digits however small it is. The slack keeps rounding from counting when a limit binds on a link
    that is known exactly.

    Args:
        power: P, ``[slot, subcarrier]``, in watts.
        mean: m, ``[slot, subcarrier]``, the posterior mean of the cross-link.
        variance: v, its posterior variance.
        limit: Ith, in watts.

    Returns:
        ``[slot]``, probabilities.

    One subcarrier of Rayleigh fading exceeds three times its mean with probability ``exp(-3)``:

    >>> collision_probability(np.array([[2.0]]), np.array([[0j]]), variance=0.5, limit=3.0).round(3)
    array([0.05])
    """
    return _invert(power, mean, variance, limit, FAST)


def exact_collision_probability(power: Floats, mean: Complexes, variance: float, limit: float) -> Floats:
    """As `collision_probability`, to about ten digits, at about five times the cost."""
    return _invert(power, mean, variance, limit, EXACT)


def joint_collision_probability(
    power: Floats,
    mean: Complexes,
    root: Complexes,
    limit: float,
    *,
    precision: type = np.float64,
    beam: Complexes | None = None,
) -> Floats:
    """``Pr(Σk P[k]·|H[k]|² > Ith·(1 + 1e-9))`` in each slot, for ``H ~ CN(m, G·Gᴴ)``, to 0.1% of its value.

    On a real channel, neighbouring subcarriers err together, so the errors do not average out. Along the
    eigenvectors of ``Gᴴ·P·G``, the interference is again a sum of independent terms, one for each mode, and
    its tail is found as in `collision_probability`. With r modes, a slot costs about ``K·r² + r³`` steps.

    Args:
        power: P, ``[slot, subcarrier]``, in watts.
        mean: m, ``[slot, subcarrier]``, the posterior mean of the cross-link.
        root: G, ``[subcarrier, mode]``, a square root of its posterior covariance.
        limit: Ith, in watts.
        precision: Of the sums over the subcarriers, and of their reflections. ``np.float32`` is faster, and
            still good to 0.1%. But its rounding is too rough for an optimiser that takes finite differences.
        beam: ``[slot, antenna, subcarrier]``, for A antennas. Mode i is then on the antenna ``i % A``, and
            is multiplied by that antenna's part of the beam.

    Returns:
        ``[slot]``, probabilities.

    On a flat channel, 64 subcarriers fade as one. They exceed three times their mean as often as one does:

    >>> power, mean = np.full((1, 64), 1 / 64), np.zeros((1, 64), complex)
    >>> joint_collision_probability(power, mean, np.ones((64, 1), complex), limit=3.0).round(3)
    array([0.05])
    """
    power, mean = _slots(power, mean)
    root = np.asarray(root)
    if root.ndim != 2 or len(root) != power.shape[1]:
        raise ValueError(f"root {root.shape} must be [subcarrier, mode], with {power.shape[1]} subcarriers")
    subcarriers, modes = root.shape
    products = lay_products({0: root}, modes, subcarriers, precision)
    probability = np.empty(len(power))
    level = limit * COLLISION_SLACK
    if beam is not None and np.shape(beam)[::2] != power.shape:
        raise ValueError(
            f"beam {np.shape(beam)} must be [slot, antenna, subcarrier], with power {power.shape}"
        )
    steering = lay_steering(None if beam is None else beam[:, None], products)
    _each_joint_slot(
        power,
        mean,
        level,
        steering,
        products,
        terms_workspace(modes, precision),
        lay_contour(FAST, modes),
        probability,
    )
    return probability


def _slots(power: Floats, mean: Complexes) -> tuple[Floats, Complexes]:
    power = _read_only(power, np.float64)
    mean = _read_only(mean, np.complex128)
    if power.ndim != 2 or power.shape != mean.shape:
        raise ValueError(f"power {power.shape} and mean {mean.shape} must both be [slot, subcarrier]")
    return power, mean


def _read_only(values: ArrayLike, dtype: type) -> NDArray[Any]:
    """A contiguous, read-only view, so that one compiled kernel serves every caller."""
    view: NDArray[Any] = np.ascontiguousarray(values, dtype).view()
    view.flags.writeable = False
    return view


def _invert(power: Floats, mean: Complexes, variance: float, limit: float, rule: Rule) -> Floats:
    power, mean = _slots(power, mean)
    slots, subcarriers = power.shape
    probability = np.empty(slots)
    rows = aligned_zeros(3, padded(subcarriers))
    if variance == 0:  # It spares compiling the inversion.
        _each_known_slot(power, mean, limit * COLLISION_SLACK, rows[0], probability)
        return probability
    contour = lay_contour(rule, subcarriers)
    _each_slot(power, mean, float(variance), limit * COLLISION_SLACK, contour, rows, probability)
    return probability


@kernel()
def _each_known_slot(power: Floats, mean: Complexes, level: float, gain: Floats, probability: Floats) -> None:
    for slot in range(power.shape[0]):
        _square(mean[slot], gain)
        probability[slot] = dot(power[slot], gain) > level


@kernel(inline=True)
def _square(mean: Complexes, mean_gain: Floats) -> None:
    for k in range(len(mean)):
        mean_gain[k] = mean[k].real * mean[k].real + mean[k].imag * mean[k].imag


@kernel()
def _each_slot(
    power: Floats,
    mean: Complexes,
    variance: float,
    level: float,
    contour: Floats,
    rows: Floats,
    probability: Floats,
) -> None:
    mean_gain = rows[2]
    for slot in range(power.shape[0]):
        _square(mean[slot], mean_gain)
        on = pack_terms(power[slot], mean_gain, rows)
        probability[slot] = tail(rows[0, :on], rows[1, :on], variance, level, contour)[0]


@kernel()
def _each_joint_slot(
    power: Floats,
    mean: Complexes,
    level: float,
    steering: Steering,
    products: Products,
    terms: TermsWorkspace,
    contour: Floats,
    probability: Floats,
) -> None:
    for slot in range(power.shape[0]):
        start_products(mean[slot : slot + 1], products)
        steer_products(steering, slot, products)
        update_products(0, power[slot], products)
        probability[slot] = _joint_tail(products.matrix[0], level, terms, contour)


@inlined
def _joint_tail(matrix: Floats, level: float, terms: TermsWorkspace, contour: Floats) -> float:
    """One slot's probability, from its c, b and A."""
    steady = matrix[0, 0, 0]
    unit = trace_of(matrix)
    if unit <= 1e-40 * max(level, steady):
        return 1.0 if steady > level else 0.0
    constant = independent_terms(matrix, unit, terms)
    return tail(terms.eigenvalue, terms.mean_gain, 1.0, level / unit - constant, contour)[0]
