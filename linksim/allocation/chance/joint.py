"""The quantile of the interference under a joint posterior, and that quantile's slopes.

The cross-link is ``H = m + G·z``, with r modes z that are independent ``CN(0, 1)``. So

    I = Σk P[k]·|H[k]|² = c + 2·Re(bᴴz) + zᴴAz,   with c = mᴴPm, b = GᴴPm and A = GᴴPG.

Along the eigenvectors u of A, with eigenvalues λ, this is a constant plus r independent terms
``λ·|CN(uᴴb/λ, 1)|²``. Their quantile comes from the same contour integral as that of independent
subcarriers, so it holds however few the modes are.

The slopes are the means of ``|H[k]|²`` under the law tilted to the saddle point. They only steer the search
for the best powers: ε does not rest on them. So a mild tilt is taken to leave the modes independent.

Weighting the law of ``H = m + G·z`` by ``exp(s·I)`` makes the slots near a collision typical. This tilted law
is Gaussian again: z is ``CN(s·Σ·b, Σ)`` with ``Σ = (I - s·A)⁻¹``.
"""

import math
from typing import NamedTuple

import numpy as np

from linksim.allocation.chance.quantile import (
    LEAST_STEEPNESS,
    NEGLIGIBLE_DEVIATION,
    Quantile,
    Target,
    find_quantile,
    quantile_bound,
    variance_left,
)
from linksim.core.arrays import AnyFloats, Floats, Singles
from linksim.core.kernel import inlined, kernel
from linksim.core.memory import aligned_zeros
from linksim.core.vectors.access import (
    complex_at,
    padded,
    positions,
    set_complex,
    spans,
    whole_span,
)
from linksim.core.vectors.functions import (
    conjugate,
    everywhere,
    maximum,
    minimum,
    multiply_add,
    squared_magnitude,
    sum_of,
    where,
)
from linksim.core.vectors.types import DOUBLE_LANES
from linksim.theory.inversion import last_saddle
from linksim.theory.modes import TermsWorkspace, independent_terms, terms_workspace
from linksim.theory.products import TILE, trace_of


@kernel()
def factorise(products: Floats, saddle: float, factor: Singles) -> None:
    """Cholesky's L of ``I - s·A``, and ``-s·L⁻¹b``.

    Args:
        products: ``[[c, bᴴ], [b, A]]``, from `update_products`.
        saddle: s, below the reciprocal of A's largest eigenvalue.
        factor: The output, laid out likewise: 1 for c, ``(-s·L⁻¹b)ᴴ`` for bᴴ, and L for A's lower
            triangle, with its diagonal inverted.
    """
    size = len(products)
    factor[0, 0, 0] = 1.0
    for column in range(1, size):
        for first in range(0, size, DOUBLE_LANES):
            i = whole_span(first)
            identity = where(positions(i) == column, 1.0, 0.0)
            set_complex(factor, column, i, multiply_add(complex_at(products, column, i), -saddle, identity))
    for column in range(1, size):
        reciprocal = 1.0 / math.sqrt(factor[column, 0, column])
        for first in range(0, size, DOUBLE_LANES):
            i = whole_span(first)
            set_complex(factor, column, i, complex_at(factor, column, i) * reciprocal)
        for first in range(0, size, DOUBLE_LANES):
            i = whole_span(first)
            negative = complex_at(factor, column, i) * -1.0
            # Above the diagonal, only the first row is wanted.
            for j in range(column + 1, min(first + DOUBLE_LANES, size) if first else size):
                multiple = conjugate(complex_at(factor, column, j))
                set_complex(factor, j, i, multiply_add(negative, multiple, complex_at(factor, j, i)))
        factor[column, 0, column] = reciprocal


@inlined
def _uncouple(factor: Singles) -> None:
    """Give a factor's first row the same tilted mean with L's diagonal alone, by back substitution."""
    for i in range(len(factor) - 1, 0, -1):
        shift = complex_at(factor, i, 0)
        for j in range(i + 1, len(factor)):
            shift -= complex_at(factor, i, j) * complex_at(factor, j, 0) * factor[j, 0, j]
        set_complex(factor, i, 0, shift)


@kernel()
def tilted_moments(
    columns: AnyFloats, factor: Singles, coupled: bool, tile: Singles, mean_gain: Floats, variance: Floats
) -> None:
    """Each subcarrier's ``|m|²`` and v under the tilted law, in the columns' unit squared.

    With the row ``y = G[k]·L⁻ᴴ``, found by forward substitution, the tilted variance is ``|y|²``. The tilted
    mean is ``m[k] + y·s·L⁻¹b``, which is one more step of the same substitution.

    Args:
        columns: ``[1 + mode, part, subcarrier]``, m and then G's columns, filled up to whole tiles.
        factor: From `factorise`.
        coupled: If not, the modes are taken to stay independent, which costs r steps a subcarrier and not r².
        tile: ``[1 + mode, part, TILE]``, scratch space for y.
        mean_gain: An output, as long as a column.
        variance: Likewise.
    """
    size = len(columns)
    for first in range(0, len(variance), TILE):
        for i in range(1, size):
            _substitute(columns, first, factor, i, i if coupled else 1, tile)
        _substitute(columns, first, factor, 0, size, tile)
        for offset in range(0, TILE, DOUBLE_LANES):
            k = whole_span(offset)
            squares = squared_magnitude(complex_at(tile, 1, k))
            for i in range(2, size):
                squares += squared_magnitude(complex_at(tile, i, k))
            variance[whole_span(first + offset)] = squares
            mean_gain[whole_span(first + offset)] = squared_magnitude(complex_at(tile, 0, k))


@kernel(inline=True)
def _substitute(columns: AnyFloats, first: int, factor: Singles, i: int, known: int, tile: Singles) -> None:
    """Set the tile's row i to ``(columns[i] - Σ conj(L[i, j])·y[j])/L[i, i]``, for ``0 < j < known``."""
    a = complex_at(columns, i, whole_span(first))
    b = complex_at(columns, i, whole_span(first + DOUBLE_LANES))
    c = complex_at(columns, i, whole_span(first + 2 * DOUBLE_LANES))
    d = complex_at(columns, i, whole_span(first + 3 * DOUBLE_LANES))
    for j in range(1, known):
        multiple = complex(-factor[j, 0, i], factor[j, 1, i])
        a = multiply_add(complex_at(tile, j, whole_span(0)), multiple, a)
        b = multiply_add(complex_at(tile, j, whole_span(DOUBLE_LANES)), multiple, b)
        c = multiply_add(complex_at(tile, j, whole_span(2 * DOUBLE_LANES)), multiple, c)
        d = multiply_add(complex_at(tile, j, whole_span(3 * DOUBLE_LANES)), multiple, d)
    scale = factor[i, 0, i]
    set_complex(tile, i, whole_span(0), a * scale)
    set_complex(tile, i, whole_span(DOUBLE_LANES), b * scale)
    set_complex(tile, i, whole_span(2 * DOUBLE_LANES), c * scale)
    set_complex(tile, i, whole_span(3 * DOUBLE_LANES), d * scale)


_TOWARDS_POLE = 0.5  # A step of the saddle point goes at most this share of the way to the nearest pole.
# A tilt whose stretching of the variances adds at most this share to the mean moves the slopes chiefly
# through the cross-link's own mean.
_MILD_TILT = 0.15


class JointWorkspace(NamedTuple):
    """Scratch memory for `linearise_joint`.

    Attributes:
        terms: For `independent_terms`.
        factor: For `factorise`.
        tile: For `tilted_moments`.
        mean_gain: ``[subcarrier]``, filled up to whole tiles: ``|m|²`` under the tilted law.
        variance: Likewise, v.
    """

    terms: TermsWorkspace
    factor: Singles
    tile: Singles
    mean_gain: Floats
    variance: Floats


def joint_workspace(modes: int, subcarriers: int) -> JointWorkspace:
    """Scratch memory for roots of this shape."""
    moments = aligned_zeros(2, padded(subcarriers, TILE))
    terms = terms_workspace(modes)
    factor = aligned_zeros(*terms.matrix.shape, dtype=np.float32)
    return JointWorkspace(terms, factor, aligned_zeros(1 + modes, 2, TILE, dtype=np.float32), *moments)


@kernel()
def linearise_joint(
    power: Floats,
    columns: AnyFloats,
    products: Floats,
    target: Target,
    steer: bool,
    contour: Floats,
    scratch: JointWorkspace,
    weight: Floats,
    curvature: Floats,
) -> Quantile:
    """The quantile and its slopes, for the cross-link ``CN(m, G·Gᴴ)``. It takes about ``K·r² + r³`` steps.

    The slopes are not set where the result's decay length is 0.

    Args:
        power: ``[subcarrier]``, in watts.
        columns: ``[1 + mode, part, subcarrier]``, m and then G's columns in any unit, in whole tiles.
        products: Their products at these powers.
        target: Which quantile.
        steer: Whether to find the slopes, which is nearly half the work.
        contour: From `lay_contour`, with room for as many terms as there are modes.
        scratch: From `joint_workspace`.
        weight: ``[subcarrier]``, an output: roughly ``∂q/∂P``.
        curvature: ``[subcarrier]``, an output: a diagonal that stands in for the Hessian of q.
    """
    unit = trace_of(products)
    mean = products[0, 0, 0] + unit
    if unit <= NEGLIGIBLE_DEVIATION**2 * mean:
        return Quantile(mean, 0.0, 0.0, mean)
    bound = quantile_bound(mean, _deviation(products, unit) * (unit / mean), target.collision)
    if bound < target.skip_below:
        return Quantile(bound, 0.0, 0.0, bound)

    terms = scratch.terms
    constant = independent_terms(products, unit, terms)
    eigenvalue = terms.eigenvalue
    mean_gain = terms.mean_gain
    sought = Target(target.collision, target.normal_quantile, 0.0)
    level, decay_length, _ = find_quantile(eigenvalue, mean_gain, 1.0, sought, contour)
    quantile = Quantile(unit * (constant + level), unit * decay_length, 0.0, bound)
    if decay_length == 0.0 or not steer:
        return quantile

    saddle, tilted_variance, stretch = _refine_saddle(eigenvalue, mean_gain, level, last_saddle(contour))
    factorise(products, saddle / unit, scratch.factor)
    coupled = (stretch - 1.0) * unit > _MILD_TILT * mean
    if not coupled:
        _uncouple(scratch.factor)
    tilted_moments(columns, scratch.factor, coupled, scratch.tile, scratch.mean_gain, scratch.variance)

    # The variance of |H|² is v·(v + 2|m|²). The gains' unit cancels.
    tangents = own_variances = everywhere(0.0)
    for k in spans(len(power)):
        variance = scratch.variance[k]
        tilted_gain = scratch.mean_gain[k]
        spread = variance * (variance + 2.0 * tilted_gain)
        tangents += (tilted_gain + variance) * power[k]
        own_variances += spread * power[k] * power[k]
        curvature[k] = spread
    own_variance = sum_of(own_variances)
    # Subcarriers whose errors move together also raise each other's weights.
    coupling = tilted_variance / own_variance
    steepness = unit * coupling * maximum(saddle, LEAST_STEEPNESS / decay_length)
    correction = quantile.level / sum_of(tangents)
    for k in spans(len(power)):
        weight[k] = correction * (scratch.mean_gain[k] + scratch.variance[k])
        curvature[k] *= steepness * variance_left(curvature[k] * power[k] * power[k] * (1.0 / own_variance))
    return quantile


@inlined
def _deviation(products: Floats, unit: float) -> float:
    """I's deviation in the unit: ``sqrt(Σ|A[i,j]|² + 2·|b|²)``."""
    squares = everywhere(0.0)
    for column in range(1, len(products)):
        for i in spans(len(products)):
            copies = where(positions(i) == 0.0, 2.0, 1.0)
            squares += copies * squared_magnitude(complex_at(products, column, i) * (1.0 / unit))
    return math.sqrt(sum_of(squares))


@inlined
def _refine_saddle(
    eigenvalue: Floats, mean_gain: Floats, level: float, saddle: float
) -> tuple[float, float, float]:
    """One Newton step towards ``C'(s) = level``, with C the cumulant generating function.

    Returns:
        The new s; ``C''(s)``; and the largest factor by which the tilt stretches a mode's variance.
    """
    mean = variance = widest = 0.0
    for i in range(len(eigenvalue)):
        stretch = 1.0 / (1.0 - saddle * eigenvalue[i])
        spread = eigenvalue[i] * stretch
        mean += spread * (1.0 + mean_gain[i] * stretch)
        variance += spread * spread * (1.0 + 2.0 * mean_gain[i] * stretch)
        widest = maximum(widest, spread)
    step = minimum((level - mean) / variance, _TOWARDS_POLE / widest)
    return saddle + step, variance, 1.0 + saddle * widest
