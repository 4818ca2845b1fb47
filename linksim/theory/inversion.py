"""The tail of one slot's interference, by inverting its moment generating function along a contour.

``Pr(I > x) = (1/2πi) ∫ exp(C(s) - s·x) ds/s``. The contour is a hyperbola that crosses the real axis at the
saddle point and leans right by less than 45°. There the integrand only falls, so the midpoint rule converges
geometrically, with an error relative to the tail however small that is. The rule's error from the pole at
``s = 0`` is known in closed form and is taken out, so one formula holds below, at and above the mean.
"""

import math
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np

from linksim.core.arrays import Floats
from linksim.core.kernel import VECTOR_SUMS, kernel
from linksim.theory.exponential import complex_exp
from linksim.theory.saddlepoint import saddle_point, tilt

# A contour is one flat array, because fixed offsets let the loops over nodes vectorise. It holds single
# numbers, then rows with an entry for each node, then two rows with an entry for each subcarrier.
_ROW = 64
_COUNT, _RATE, _SIZE, _LEAN, _SINE, _SADDLE, _PEAK = range(7)
_NODE_RE, _NODE_IM, _WEIGHT_RE, _WEIGHT_IM, _X, _Y, _TERM_RE, _TERM_IM = range(_ROW, 9 * _ROW, _ROW)
_PRODUCT_RE, _PRODUCT_IM, _SUM_RE, _SUM_IM, _LOG, _SUBCARRIERS = range(9 * _ROW, 15 * _ROW, _ROW)
_GROUP = 4  # So many factors are multiplied between a load and a store.
_VECTOR = 8  # Silent terms fill the count up to a multiple of this, which spares loops their scalar ends.
_BLOCK = 96  # So many factors can be multiplied without overflow.

_Fraction: TypeAlias = tuple[float, float, float, float]  # The parts of a numerator, then of a denominator.


class Rule(NamedTuple):
    """The nodes ``size·(sin(lean + i·t) - sin(lean))`` at ``t = (j + 1/2)·step``, per tilted deviation.

    Attributes:
        nodes: How many lie in the upper half plane. The lower half is their mirror image.
        step: Their spacing in t.
        size: The hyperbola's scale.
        lean: The angle of its asymptotes from the vertical, in radians.
    """

    nodes: int
    step: float
    size: float
    lean: float


# Good to 0.1% of the tail, and to about ten digits.
FAST = Rule(nodes=8, step=0.34, size=2.0, lean=0.48)
EXACT = Rule(nodes=_ROW, step=0.07, size=1.8, lean=0.42)


def lay_contour(rule: Rule, subcarriers: int) -> Floats:
    """A rule laid out for the kernels, with their scratch space. Each thread needs its own."""
    contour = np.empty(_SUBCARRIERS + 2 * (subcarriers + _VECTOR))
    contour[:_X] = _constants(rule)
    return contour


@cache
def _constants(rule: Rule) -> Floats:
    angle = rule.lean + 1j * rule.step * (np.arange(_ROW) + 0.5)
    nodes = rule.size * (np.sin(angle) - math.sin(rule.lean))
    weights = 1j * rule.size * rule.step / math.pi * np.cos(angle)
    numbers = np.zeros(_ROW)
    numbers[:_SADDLE] = rule.nodes, 2.0 * math.pi / rule.step, rule.size, rule.lean, math.sin(rule.lean)
    return np.concatenate([numbers, nodes.real, nodes.imag, weights.real, weights.imag])


@kernel(fastmath=VECTOR_SUMS)
def tail(
    power: Floats, mean_gain: Floats, variance: float, level: float, contour: Floats
) -> tuple[float, float]:
    """``Pr(sum(power·|CN(m, variance)|²) > level)``, and the density there (0 where the answer is certain).

    Args:
        power: ``[subcarrier]``, in watts.
        mean_gain: ``[subcarrier]``, ``|m|²``.
        variance: Of each cross-link, given its estimate.
        level: In watts.
        contour: From `lay_contour`.
    """
    # The subcarriers that carry power are packed at the front, without a branch.
    spread = contour[_SUBCARRIERS:]
    offset = contour[_SUBCARRIERS + len(power) + _VECTOR :]
    count = np.uint64(0)
    peak = 0.0
    total = 0.0
    steady = 0.0  # The interference if the cross-link had no error.
    for k in range(len(power)):
        watts = power[k]
        spread[count] = watts
        offset[count] = watts * mean_gain[k]
        steady += watts * mean_gain[k]
        total += watts
        peak = watts if watts > peak else peak
        count += np.uint64(watts > 0.0)
    unit = peak * variance
    if unit <= 1e-40 * level:
        return (1.0 if steady > level else 0.0), 0.0
    # The root of the sum is the norm of a Gaussian vector: it strays t units with probability under exp(-t²).
    room = (level - steady) / unit
    distance = room / (math.sqrt(level / unit) + math.sqrt(steady / unit))
    if level < 1e-12 * unit or not distance > -6.5:
        return 1.0, 0.0
    if distance > 28.0 + math.sqrt(total / peak):
        return 0.0, 0.0

    on = np.int64(count)
    for k in range(_VECTOR):
        spread[on + k] = offset[on + k] = 0.0
    terms = (on + _VECTOR - 1) // _VECTOR * _VECTOR
    spread = spread[:terms]
    offset = offset[:terms]
    for k in range(len(spread)):
        spread[k] /= peak
        offset[k] /= unit
    saddle = saddle_point(spread, offset, level / unit, room)
    exponent, room, deviation = tilt(spread, offset, saddle, room)
    contour[_SADDLE] = saddle
    contour[_PEAK] = peak
    exponent += _multiply_out(spread, offset, deviation, contour)
    probability, density = _add_up(exponent, room, deviation, contour)
    return probability, density / unit


@kernel(fastmath=VECTOR_SUMS)
def gains_at_level(
    power: Floats, mean_gain: Floats, variance: float, contour: Floats, gains: Floats
) -> float:
    """``E[|H[k]|² | I = level]``, straight after a `tail` that gave a density.

    These are the derivatives, by the powers, of the level that keeps the same tail.

    Returns:
        The saddle point times the variance: ``d = 1 / (1 - this·power)``.
    """
    for k in range(len(power)):
        gains[k] = 0.0
    scale = 0.0
    for j in range(int(contour[_COUNT])):
        scale += contour[_TERM_IM + j]
    for j in range(int(contour[_COUNT])):
        x = (contour[_SADDLE] + contour[_X + j]) / contour[_PEAK]
        y = contour[_Y + j] / contour[_PEAK]
        term_re = contour[_TERM_RE + j] / scale
        term_im = contour[_TERM_IM + j] / scale
        for k in range(len(power)):
            # At the node x + iy, d is (re + i·im)·norm. The tilted mean of |H|² is v·d + |m|²·d².
            re = 1.0 - x * power[k]
            im = y * power[k]
            norm = 1.0 / (re * re + im * im)
            once_re = (term_re * re - term_im * im) * norm
            once_im = (term_re * im + term_im * re) * norm
            gains[k] += variance * once_im + mean_gain[k] * (once_re * im + once_im * re) * norm
    saddle: float = contour[_SADDLE] / contour[_PEAK]
    return saddle


@kernel(fastmath={"contract"})
def _multiply_out(spread: Floats, offset: Floats, deviation: float, contour: Floats) -> float:
    """At each node z, ``prod(1 - z·spread)`` and that times ``sum(spread·offset / (1 - z·spread))``.

    Products need no complex logarithm and no division. Both are left divided by ``exp(contour[_LOG + j])``.

    Returns:
        ``sum(ln d)`` at the saddle point.
    """
    nodes = int(contour[_COUNT])
    saddle = contour[_SADDLE]
    for j in range(nodes):
        contour[_X + j] = contour[_NODE_RE + j] / deviation
        contour[_Y + j] = contour[_NODE_IM + j] / deviation
        contour[_PRODUCT_RE + j] = 1.0
        contour[_PRODUCT_IM + j] = contour[_SUM_RE + j] = contour[_SUM_IM + j] = contour[_LOG + j] = 0.0
    logarithm = 0.0
    product = 1.0
    factors = 0
    for k in range(0, len(spread), _GROUP):
        spreads = (spread[k], spread[k + 1], spread[k + 2], spread[k + 3])
        offsets = (offset[k], offset[k + 1], offset[k + 2], offset[k + 3])
        for term in range(_GROUP):
            product *= 1.0 + saddle * spreads[term]
        for j in range(nodes):
            x = contour[_X + j]
            y = contour[_Y + j]
            # Paired up first, the terms need not wait for each other.
            left = _join(_term(spreads[0], offsets[0], x, y), _term(spreads[1], offsets[1], x, y))
            right = _join(_term(spreads[2], offsets[2], x, y), _term(spreads[3], offsets[3], x, y))
            so_far = (
                contour[_SUM_RE + j],
                contour[_SUM_IM + j],
                contour[_PRODUCT_RE + j],
                contour[_PRODUCT_IM + j],
            )
            sum_re, sum_im, product_re, product_im = _join(so_far, _join(left, right))
            contour[_SUM_RE + j] = sum_re
            contour[_SUM_IM + j] = sum_im
            contour[_PRODUCT_RE + j] = product_re
            contour[_PRODUCT_IM + j] = product_im
        factors += _GROUP
        if factors == _BLOCK or not 1e-200 < product < 1e200:
            logarithm += math.log(product)
            product = 1.0
            factors = 0
            for j in range(nodes):
                size = abs(contour[_PRODUCT_RE + j]) + abs(contour[_PRODUCT_IM + j])
                contour[_LOG + j] += math.log(size)
                for part in range(_PRODUCT_RE, _LOG, _ROW):
                    contour[part + j] /= size
    return logarithm + math.log(product)


@kernel(fastmath={"contract"}, inline=True)
def _term(spread: float, offset: float, x: float, y: float) -> _Fraction:
    """``spread·offset / (1 - z·spread)`` at ``z = x + iy``."""
    return spread * offset, 0.0, 1.0 - spread * x, -spread * y


@kernel(fastmath={"contract"}, inline=True)
def _join(left: _Fraction, right: _Fraction) -> _Fraction:
    """The sum of two fractions, over the product of their denominators."""
    first_re, first_im = _times(left[0], left[1], right[2], right[3])
    second_re, second_im = _times(right[0], right[1], left[2], left[3])
    re, im = _times(left[2], left[3], right[2], right[3])
    return first_re + second_re, first_im + second_im, re, im


@kernel(fastmath={"contract"})
def _add_up(exponent: float, room: float, deviation: float, contour: Floats) -> tuple[float, float]:
    """The tail and the density. The density's integrand at each node is kept."""
    saddle = contour[_SADDLE]
    # What the pole at 0 adds to the midpoint sum: from 1 far below the mean to 0 far above it.
    sine = contour[_SINE] - saddle * deviation / contour[_SIZE]
    probability = 1.0 if saddle < 0.0 else 0.0
    if abs(sine) < 1.0:
        probability = 1.0 / (1.0 + math.exp(contour[_RATE] * (contour[_LEAN] - math.asin(sine))))
    for j in range(int(contour[_COUNT])):
        x = contour[_X + j]
        y = contour[_Y + j]
        norm = 1.0 / (
            contour[_PRODUCT_RE + j] * contour[_PRODUCT_RE + j]
            + contour[_PRODUCT_IM + j] * contour[_PRODUCT_IM + j]
        )
        inverse_re = contour[_PRODUCT_RE + j] * norm
        inverse_im = -contour[_PRODUCT_IM + j] * norm
        # The integrand is exp(exponent + z·(z·sum/product − room))/product, at the node z = x + iy.
        re, im = _times(contour[_SUM_RE + j], contour[_SUM_IM + j], inverse_re, inverse_im)
        re, im = _times(re, im, x, y)
        re, im = _times(re - room, im, x, y)
        re, im = complex_exp(exponent + re - contour[_LOG + j], im)
        re, im = _times(re / deviation, im / deviation, inverse_re, inverse_im)
        re, im = _times(re, im, contour[_WEIGHT_RE + j], contour[_WEIGHT_IM + j])
        contour[_TERM_RE + j] = re
        contour[_TERM_IM + j] = im
        x += saddle
        contour[_SUM_RE + j] = (im * x - re * y) / (x * x + y * y)  # The tail's integrand.
    density = 0.0
    for j in range(int(contour[_COUNT])):
        probability += contour[_SUM_RE + j]
        density += contour[_TERM_IM + j]
    return (0.0 if probability < 0.0 else 1.0 if probability > 1.0 else probability), density


@kernel(fastmath={"contract"})
def _times(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """``(a + ib)·(c + id)``; numba's complex numbers are slower to compile."""
    return a * c - b * d, a * d + b * c
