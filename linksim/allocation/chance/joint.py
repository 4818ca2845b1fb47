"""The quantile of the interference under a joint posterior, and that quantile's slopes.

The cross-link is ``H = m + G·z``, with r modes z that are independent ``CN(0, 1)``. So

    I = Σk P[k]·|H[k]|² = c + 2·Re(bᴴz) + zᴴAz,   with c = mᴴPm, b = GᴴPm and A = GᴴPG.

Along the eigenvectors u of A, with eigenvalues λ, this is a constant plus r independent terms
``λ·|CN(uᴴb/λ, 1)|²``. Their quantile comes from the same contour integral as that of independent
subcarriers, so it holds however few the modes are.

The slopes are the means of ``|H[k]|²`` under the law tilted to the saddle point. They only steer the search
for the best powers: ε does not rest on them.

All is done slot by slot. A matrix product over a whole batch would be shorter, but BLAS rounds a slot
differently in batches of different sizes.
"""

import math
from typing import NamedTuple

import numpy as np

from linksim.allocation.chance.quantile import (
    NEGLIGIBLE_DEVIATION,
    Quantile,
    Target,
    find_quantile,
    quantile_bound,
    variance_left,
)
from linksim.allocation.chance.tilting import block_workspace, factorise, tilted_moments
from linksim.core.arrays import Complexes, Floats
from linksim.core.kernel import VECTOR_SUMS, kernel
from linksim.theory.inversion import gains_at_level
from linksim.theory.modes import diagonalise, tridiagonalise, weighted_products

# As a share of A's trace. With few subcarriers on, most eigenvalues are 0 but for rounding.
_LEAST_EIGENVALUE = 1e-9


class JointWorkspace(NamedTuple):
    """Scratch memory for `linearise_joint`.

    Attributes:
        products: The lower triangle of ``[[c, bᴴ], [b, A]]``.
        factor: A copy of it to rotate, and then the result of `factorise`.
        terms: ``[3, 1 + mode]``. From its second column on: each λ, each ``|uᴴb/λ|²``, and a spare row.
        weighted: For `weighted_products`.
        vectors: For `tridiagonalise`.
        block: For `tilted_moments`.
    """

    products: Complexes
    factor: Complexes
    terms: Floats
    weighted: Floats
    vectors: Complexes
    block: Floats


def joint_workspace(modes: int, subcarriers: int) -> JointWorkspace:
    """Scratch memory for roots of this shape."""
    size = modes + 1
    return JointWorkspace(
        products=np.empty((size, size), complex),
        factor=np.empty((size, size), complex),
        terms=np.empty((3, size)),
        weighted=np.empty((2, 2, subcarriers)),
        vectors=np.empty((2, size), complex),
        block=block_workspace(modes),
    )


@kernel(fastmath=VECTOR_SUMS)
def linearise_joint(
    power: Floats,
    columns: Floats,
    target: Target,
    contour: Floats,
    scratch: JointWorkspace,
    weight: Floats,
    curvature: Floats,
) -> Quantile:
    """The quantile and its slopes, for the cross-link ``CN(m, G·Gᴴ)``. It takes about ``K·r² + r³`` steps.

    The slopes are not set where the result's decay length is 0.

    Args:
        power: ``[subcarrier]``, in watts.
        columns: ``[1 + mode, part, subcarrier]``, the real and imaginary parts of m, then of G's columns.
        target: Which quantile.
        contour: From `lay_contour`, with room for as many terms as there are modes.
        scratch: From `joint_workspace`.
        weight: ``[subcarrier]``, an output: roughly ``∂q/∂P``.
        curvature: ``[subcarrier]``, an output: a diagonal that stands in for the Hessian of q.
    """
    products = scratch.products
    weighted_products(columns, power, scratch.weighted, products)
    unit = 0.0  # The trace of A, in watts.
    for i in range(1, len(products)):
        unit += products[i, i].real
    mean = products[0, 0].real + unit
    if unit <= NEGLIGIBLE_DEVIATION**2 * mean:
        return Quantile(mean, 0.0, 0.0)
    deviation = _normalise(products, unit) * (unit / mean)
    bound = quantile_bound(mean, deviation, target.collision)
    if bound < target.skip_below:
        return Quantile(bound, 0.0, 0.0)

    constant = _independent_terms(scratch)
    eigenvalue = scratch.terms[0, 1:]
    mean_gain = scratch.terms[1, 1:]
    sought = Target(target.collision, target.normal_quantile, 0.0)
    level, decay_length = find_quantile(eigenvalue, mean_gain, 1.0, sought, contour)
    quantile = Quantile(unit * (constant + level), unit * decay_length, 0.0)
    if decay_length == 0.0:
        return quantile

    saddle = gains_at_level(eigenvalue, mean_gain, 1.0, contour, scratch.terms[2, 1:])
    saddle, tilted_variance = _refine_saddle(eigenvalue, mean_gain, level, saddle)
    factorise(products, saddle, scratch.factor)
    tilted_moments(columns, scratch.factor, scratch.block, weight, curvature)

    tangent = own_variance = 0.0
    for k in range(len(power)):
        # The variance of |H|² is v·(v + 2|m|²). Gains are taken per unit, so that no scale overflows it.
        variance = curvature[k]
        curvature[k] = variance / unit * ((variance + 2.0 * weight[k]) / unit)
        weight[k] += variance
        tangent += weight[k] * power[k]
        own_variance += curvature[k] * power[k] * power[k]
    # Subcarriers whose errors move together also raise each other's weights.
    coupling = tilted_variance / own_variance
    steepness = unit * coupling * max(saddle, 0.1 / decay_length)
    for k in range(len(power)):
        weight[k] *= quantile.level / tangent
        curvature[k] *= steepness * variance_left(curvature[k] * power[k] * power[k] / own_variance)
    return quantile


@kernel()
def _normalise(products: Complexes, unit: float) -> float:
    """Divide the products by the unit, and return I's deviation in it: ``sqrt(Σ|A[i,j]|² + 2·|b|²)``."""
    variance = 0.0
    for i in range(len(products)):
        for j in range(i + 1):
            entry = complex(products[i, j].real / unit, products[i, j].imag / unit)
            products[i, j] = entry
            if i > 0:
                variance += (entry.real**2 + entry.imag**2) * (1.0 if i == j else 2.0)
    return math.sqrt(variance)


@kernel()
def _independent_terms(scratch: JointWorkspace) -> float:
    """Set the terms from the products, by completing the squares; return the constant that is left."""
    products = scratch.products
    terms = scratch.terms
    for i in range(len(products)):
        for j in range(i + 1):
            scratch.factor[i, j] = products[i, j]
        terms[1, i] = 0.0
    tridiagonalise(scratch.factor, scratch.vectors, terms[0], terms[2])
    terms[1, 1] = terms[2, 0]  # b now lies along the first axis.
    diagonalise(terms[0, 1:], terms[2, 1:], terms[1, 1:])

    constant: float = products[0, 0].real
    for i in range(1, len(products)):
        terms[0, i] += _LEAST_EIGENVALUE
        terms[1, i] = (terms[1, i] / terms[0, i]) ** 2
        constant -= terms[0, i] * terms[1, i]
    return constant


@kernel()
def _refine_saddle(eigenvalue: Floats, mean_gain: Floats, level: float, saddle: float) -> tuple[float, float]:
    """One Newton step towards ``C'(s) = level``, with C the cumulant generating function; and ``C''(s)``."""
    mean = variance = widest = 0.0
    for i in range(len(eigenvalue)):
        stretch = 1.0 / (1.0 - saddle * eigenvalue[i])
        spread = eigenvalue[i] * stretch
        mean += spread * (1.0 + mean_gain[i] * stretch)
        variance += spread * spread * (1.0 + 2.0 * mean_gain[i] * stretch)
        widest = max(widest, spread)
    return saddle + min((level - mean) / variance, 0.5 / widest), variance  # At most half way to the pole.
