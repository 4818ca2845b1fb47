"""The tail of one slot's interference, by inverting its moment generating function along a contour.

``Pr(I > x) = (1/2πi) ∫ exp(C(s) - s·x) ds/s``. The contour is a hyperbola that crosses the real axis at the
saddle point and leans right by less than 45°. There the integrand only falls, so the midpoint rule converges
geometrically, with an error relative to the tail however small that is. The rule's error from the pole at
``s = 0`` is known in closed form and is taken out, so one formula holds below, at and above the mean.
"""

import math
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complexes, Floats
from linksim.kernel import kernel
from linksim.theory.saddlepoint import SUMS, saddle_point, tilt

_MOST_NODES = 64
# Where each quantity starts in Contour.sums. One array with fixed offsets lets the loop over nodes vectorise.
_X, _Y, _PRODUCT_RE, _PRODUCT_IM, _SUM_RE, _SUM_IM, _LOG = range(0, 7 * _MOST_NODES, _MOST_NODES)
_BLOCK = 96  # So many factors can be multiplied without overflow.


class Rule(NamedTuple):
    """The nodes ``size·(sin(lean + i·t) - sin(lean))`` at ``t = (j + 1/2)·step``, per tilted deviation."""

    nodes: int
    step: float
    size: float
    lean: float


FAST = Rule(nodes=8, step=0.34, size=2.0, lean=0.48)
EXACT = Rule(nodes=_MOST_NODES, step=0.07, size=1.8, lean=0.42)


class Contour(NamedTuple):
    """A rule laid out for the kernels, with their scratch space. Each thread needs its own.

    After ``tail``, ``points`` holds the values of ``s·variance`` on the contour, and ``terms`` the density's
    integrand there, up to a common factor.
    """

    rule: Rule
    nodes: Complexes
    weights: Complexes
    points: Complexes
    terms: Complexes
    sums: Floats
    spread: Floats
    offset: Floats


def lay_contour(rule: Rule, subcarriers: int) -> Contour:
    """The contour of a rule, with room for so many subcarriers."""
    angle = rule.lean + 1j * rule.step * (np.arange(rule.nodes) + 0.5)
    nodes = rule.size * (np.sin(angle) - math.sin(rule.lean))
    weights = 1j * rule.size * rule.step / math.pi * np.cos(angle)
    scratch = np.empty(_LOG + _MOST_NODES), np.empty(subcarriers), np.empty(subcarriers)
    return Contour(rule, nodes, weights, np.empty_like(nodes), np.empty_like(nodes), *scratch)


@kernel(fastmath={"contract"})
def tail(
    power: Floats, mean_gain: Floats, variance: float, level: float, contour: Contour
) -> tuple[float, float]:
    """``Pr(sum(power·|CN(m, variance)|²) > level)``, and the density there (0 where the answer is certain).

    Args:
        power: ``[subcarrier]``, in watts.
        mean_gain: ``[subcarrier]``, ``|m|²``.
        variance: Of each cross-link, given its estimate.
        level: In watts.
        contour: From ``lay_contour``.
    """
    spread, offset = contour.spread, contour.offset
    count = 0
    peak = total = steady = 0.0
    for k in range(power.size):
        spread[count] = power[k]
        offset[count] = power[k] * mean_gain[k]
        steady += offset[count]
        total += power[k]
        peak = max(peak, power[k])
        count += power[k] > 0.0
    unit = peak * variance
    if unit <= 1e-40 * level:
        return (1.0 if steady > level else 0.0), 0.0
    # The root of the sum is a norm of a Gaussian vector: it strays t units with probability under exp(-t²).
    distance = (math.sqrt(level) - math.sqrt(steady)) / math.sqrt(unit)
    if distance < -6.5 or level < 1e-17 * unit:
        return 1.0, 0.0
    if distance > 28.0 + math.sqrt(total / peak):
        return 0.0, 0.0

    for k in range(count):
        spread[k] /= peak
        offset[k] /= unit
    room = (level - steady) / unit
    saddle = saddle_point(spread, offset, count, level / unit, room)
    exponent, room, deviation = tilt(spread, offset, count, saddle, room)
    sums, nodes = contour.sums, contour.nodes
    for j in range(nodes.size):
        sums[_X + j] = nodes[j].real / deviation
        sums[_Y + j] = nodes[j].imag / deviation
    exponent += _multiply_out(spread, offset, count, saddle, sums, nodes.size)

    probability = _pole_term(saddle * deviation, contour.rule)
    density = 0.0
    for j in range(nodes.size):
        z = complex(sums[_X + j], sums[_Y + j])
        inverse = _reciprocal(complex(sums[_PRODUCT_RE + j], sums[_PRODUCT_IM + j]))
        rest = z * (z * complex(sums[_SUM_RE + j], sums[_SUM_IM + j]) * inverse - room)
        size = math.exp(exponent + rest.real - sums[_LOG + j]) / deviation
        term = contour.weights[j] * inverse * complex(size * math.cos(rest.imag), size * math.sin(rest.imag))
        probability += (term * _reciprocal(saddle + z)).imag
        density += term.imag
        contour.points[j] = (saddle + z) * (1.0 / peak)
        contour.terms[j] = term
    return min(1.0, max(0.0, probability)), density / unit


@kernel(fastmath={"contract"})
def _multiply_out(
    spread: Floats, offset: Floats, count: int, saddle: float, sums: Floats, nodes: int
) -> float:
    """At each node z, ``prod(1 - z·spread)`` and that times ``sum(spread·offset / (1 - z·spread))``.

    Products need no complex logarithm and no division. Both are left divided by ``exp(sums[_LOG + j])``.

    Returns:
        ``sum(ln d)`` at the saddle point.
    """
    for j in range(nodes):
        sums[_PRODUCT_RE + j] = 1.0
        sums[_PRODUCT_IM + j] = sums[_SUM_RE + j] = sums[_SUM_IM + j] = sums[_LOG + j] = 0.0
    logarithm = 0.0
    product = 1.0
    for k in range(count):
        a = spread[k]
        ab = a * offset[k]
        product *= 1.0 + saddle * a
        for j in range(nodes):
            re, im = 1.0 - a * sums[_X + j], -a * sums[_Y + j]
            product_re, product_im = sums[_PRODUCT_RE + j], sums[_PRODUCT_IM + j]
            sum_re, sum_im = sums[_SUM_RE + j], sums[_SUM_IM + j]
            sums[_SUM_RE + j] = ab * product_re + sum_re * re - sum_im * im
            sums[_SUM_IM + j] = ab * product_im + sum_re * im + sum_im * re
            sums[_PRODUCT_RE + j] = product_re * re - product_im * im
            sums[_PRODUCT_IM + j] = product_re * im + product_im * re
        if k % _BLOCK == _BLOCK - 1:
            logarithm += math.log(product)
            product = 1.0
            for j in range(nodes):
                size = abs(sums[_PRODUCT_RE + j]) + abs(sums[_PRODUCT_IM + j])
                sums[_LOG + j] += math.log(size)
                for part in range(_PRODUCT_RE, _LOG, _MOST_NODES):
                    sums[part + j] /= size
    return logarithm + math.log(product)


@kernel()
def _pole_term(saddle: float, rule: Rule) -> float:
    """What the pole at 0 adds to the midpoint sum: from 1 far below the mean to 0 far above it."""
    sine = math.sin(rule.lean) - saddle / rule.size
    if abs(sine) >= 1.0:
        return 1.0 if saddle < 0.0 else 0.0
    return 1.0 / (1.0 + math.exp(2.0 * math.pi * (rule.lean - math.asin(sine)) / rule.step))


@kernel(fastmath=SUMS)
def _reciprocal(z: complex) -> complex:
    scale = 1.0 / (z.real * z.real + z.imag * z.imag)
    return complex(z.real * scale, -z.imag * scale)
