"""The SINR that a constellation needs when the transmitter is unsure of the direct link.

Given a noisy or late estimate, the link's true gain is ``CN(m, v)``. Its power then follows the Rice law,
whose one parameter ``κ = |m|²/v`` says how sure the transmitter is: 0 is Rayleigh fading of which it knows
nothing, and infinity is perfect knowledge. The receiver knows the gain.

SINRs here are means over that law, ``γ̄ = P·(|m|² + v)/σ²``, and are linear.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.typing import ArrayLike

from linksim.core.arrays import Floats
from linksim.core.kernel import kernel
from linksim.theory.ber import sum_over_boundaries, threshold

_LEAST_TARGET = 1e-20
_TABLE_PIECES = 4096

# Craig's integral over θ, with 1/sin θ = cosh y. The nodes crowd near y = 0, where the integrand
# is a narrow peak at high SINR, and reach far enough for the wide one of a low SINR.
_STEPS = (np.arange(80) + 0.5) * 0.085
_COSH = np.cosh(0.06 * np.sinh(_STEPS))
_CRAIG_WEIGHTS = np.cosh(_STEPS) / _COSH / np.sum(np.cosh(_STEPS) / _COSH)


def rice_ber(bits: int, mean_sinr: ArrayLike, kappa: ArrayLike) -> Floats:
    """The mean of `exact_ber` over Rice fading that the receiver knows.

    Craig's form of the error function, ``erfc(√x) = (2/π)·∫ exp(−x/sin²θ) dθ`` over a quarter turn, leaves
    only exponentials to average. With ``u = 1/(1 + κ)``, the mean of ``exp(−s·γ)`` is
    ``exp(−(1 − u)·s·γ̄/(1 + u·s·γ̄))/(1 + u·s·γ̄)``.

    Args:
        bits: Bits per symbol, from 0 to 16.
        mean_sinr: γ̄, finite and linear.
        kappa: κ, linear, from 0 to infinity. It broadcasts with ``mean_sinr``.

    From Rayleigh fading to none, for 16-QAM at Eb/N0 = 10 dB:

    >>> rice_ber(4, 40.0, [0.0, 10.0, np.inf]).round(5)
    array([0.04237, 0.00654, 0.00175])
    """
    mean_sinr, kappa = np.broadcast_arrays(np.asarray(mean_sinr, dtype=float), _checked(kappa))
    unknown_share = 1 / (1 + kappa.reshape(-1, 1))

    def mean_erfc(square: Floats) -> Floats:
        exponent = square[:, None] * _COSH**2
        shrink = 1 / (1 + unknown_share * exponent)
        integrand = shrink * np.exp((unknown_share - 1) * exponent * shrink)
        area: Floats = (integrand * _CRAIG_WEIGHTS).sum(axis=1)
        return area

    return sum_over_boundaries(bits, mean_sinr, mean_erfc)


def posterior_threshold(bits: int, ber_target: float, kappa: ArrayLike) -> Floats:
    """The mean SINR ``P·(|m|² + v)/σ²`` at which `rice_ber` equals the target.

    At an infinite κ it is the "exact" `threshold`. The less the transmitter knows, the more it needs.

    Args:
        bits: Bits per symbol, from 0 to 16.
        ber_target: ξ, from 1e-20 to below 0.5.
        kappa: ``κ = |m|²/v``, linear, from 0 to infinity; a number or an array.

    Returns:
        The mean SINR, linear, in the shape of ``kappa``.

    >>> (10 * np.log10(posterior_threshold(4, 1e-3, [0.0, 10.0, 100.0, np.inf]))).round(2)
    array([32.97, 19.06, 16.76, 16.54])
    """
    if not _LEAST_TARGET <= ber_target < 0.5:
        raise ValueError(f"ber_target is {ber_target}; it must be at least {_LEAST_TARGET} and below 0.5")
    kappa = _checked(kappa)
    if bits == 0:
        return np.zeros(kappa.shape)[()]
    certain = threshold(bits, ber_target, "exact")

    def excess(log_margin: Floats) -> Floats:
        ber = rice_ber(bits, certain * np.exp(log_margin), kappa)
        return np.log(np.maximum(ber, np.finfo(float).tiny) / ber_target)

    # The secant method, on logarithms, where the BER is nearly a straight line. It falls no more slowly
    # than 1/SINR far out, which bounds the root. A step that leaves the bracket halves it instead.
    low = np.full(kappa.shape, -1.0)
    high = np.full(kappa.shape, 2 - math.log(ber_target))
    previous = np.full(kappa.shape, 0.1)
    previous_excess = excess(previous)
    current = np.zeros(kappa.shape)
    while np.any(np.abs(current - previous) > 1e-11):
        current_excess = excess(current)
        low = np.where(current_excess > 0, current, low)
        high = np.where(current_excess > 0, high, current)
        with np.errstate(divide="ignore", invalid="ignore"):
            secant = current - current_excess * (current - previous) / (current_excess - previous_excess)
        following = np.where((low <= secant) & (secant <= high), secant, (low + high) / 2)
        settled = np.abs(current - previous) <= 1e-11
        previous = current
        previous_excess = current_excess
        current = np.where(settled, current, following)
    return np.where(np.isinf(kappa), certain, certain * np.exp(current))[()]


def tabulated_posterior_threshold(bits: Sequence[int], ber_target: float, kappa: Floats) -> Floats:
    """`posterior_threshold` for several constellations at once, fast, with a relative error under 1e-4.

    Args:
        bits: ``[size]``, the constellations.
        ber_target: ξ.
        kappa: κ, in any shape. Infinity gives the "exact" `threshold` to the last digit.

    Returns:
        ``[..., size]``, mean SINRs.

    >>> tabulated_posterior_threshold((2, 4), 1e-3, np.array([10.0, np.inf])).round(2)
    array([[17.75, 80.52],
           [ 9.55, 45.11]])
    """
    table = _table(tuple(bits), ber_target)
    flat_kappa = np.ascontiguousarray(kappa, dtype=np.float64).reshape(-1)
    flat_kappa.flags.writeable = False  # The kernel has one signature, whatever comes in.
    thresholds = np.empty((flat_kappa.size, len(bits)))
    if not _interpolate(table, _knee(ber_target), flat_kappa, thresholds):
        raise ValueError("kappa must be at least 0")
    return thresholds.reshape(*np.shape(kappa), len(bits))


@lru_cache(maxsize=32)
def _table(bits: tuple[int, ...], ber_target: float) -> Floats:
    """``[node, size]``: the thresholds at even steps of ``L/(L + κ)`` from 0 to 1, with L from `_knee`.

    A root at each of thousands of nodes would be slow. The threshold's logarithm is smooth, so a
    Chebyshev polynomial through about a hundred roots gives them all.
    """
    knee = _knee(ber_target)
    pieces = _TABLE_PIECES * math.ceil(knee / 8)

    def log_threshold(position: Floats, size: int) -> Floats:
        return np.log(posterior_threshold(size, ber_target, knee / position - knee))

    table = np.empty((pieces + 1, len(bits)))
    for column, size in enumerate(bits):
        curve = Chebyshev.interpolate(log_threshold, round(16 + 7 * knee), domain=(0, 1), args=(size,))
        table[:, column] = np.exp(curve(np.linspace(0, 1, pieces + 1)))
        table[0, column] = threshold(size, ber_target, "exact")
    return table


def _knee(ber_target: float) -> float:
    """``L = ln(1/ξ)``. Below a κ near this, deep fades cause most errors, and the threshold soars."""
    return -math.log(ber_target)


def _checked(kappa: ArrayLike) -> Floats:
    kappa = np.asarray(kappa, dtype=float)
    if not np.all(kappa >= 0):
        raise ValueError("kappa must be at least 0")
    return kappa


@kernel()
def _interpolate(table: Floats, knee: float, kappa: Floats, thresholds: Floats) -> bool:
    """Fill ``thresholds`` from straight lines between the table's nodes, and say whether κ was valid."""
    pieces = len(table) - 1
    for i in range(len(kappa)):
        if not kappa[i] >= 0.0:
            return False
        position = pieces * (knee / (knee + kappa[i]))
        piece = min(int(position), pieces - 1)
        fraction = position - piece
        for size in range(table.shape[1]):
            left = table[piece, size]
            thresholds[i, size] = left + fraction * (table[piece + 1, size] - left)
    return True
