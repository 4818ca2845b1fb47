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

from linksim.allocation.chance.quantile import (
    NEGLIGIBLE_DEVIATION,
    Quantile,
    Target,
    find_quantile,
    quantile_bound,
    variance_left,
)
from linksim.allocation.chance.tilting import BLOCK, factorise, tilted_moments
from linksim.core.arrays import Floats
from linksim.core.kernel import kernel, pasted
from linksim.core.memory import aligned_zeros
from linksim.core.vectors.functions import everywhere, maximum, minimum, squared_magnitude, sum_of, where
from linksim.core.vectors.rows import complex_at
from linksim.core.vectors.spans import padded, positions, spans
from linksim.theory.inversion import last_saddle
from linksim.theory.modes import TermsWorkspace, independent_terms, terms_workspace

# As a share of A's trace. With few subcarriers on, most eigenvalues are 0 but for rounding.
_LEAST_EIGENVALUE = 1e-9


class JointWorkspace(NamedTuple):
    """Scratch memory for `linearise_joint`.

    Attributes:
        terms: For `independent_terms`. Its matrix then takes the result of `factorise`.
        block: For `tilted_moments`.
        mean_gain: ``[subcarrier]``, filled up to whole blocks: ``|m|²`` under the tilted law.
        variance: Likewise, v.
    """

    terms: TermsWorkspace
    block: Floats
    mean_gain: Floats
    variance: Floats


def joint_workspace(modes: int, subcarriers: int) -> JointWorkspace:
    """Scratch memory for roots of this shape."""
    moments = aligned_zeros(2, padded(subcarriers, BLOCK))
    return JointWorkspace(terms_workspace(modes), aligned_zeros(1 + modes, 2, BLOCK), *moments)


@kernel()
def linearise_joint(
    power: Floats,
    columns: Floats,
    products: Floats,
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
        columns: ``[1 + mode, part, subcarrier]``, m and then G's columns, filled up to whole blocks.
        products: Their `weighted_products` at these powers.
        target: Which quantile.
        contour: From `lay_contour`, with room for as many terms as there are modes.
        scratch: From `joint_workspace`.
        weight: ``[subcarrier]``, an output: roughly ``∂q/∂P``.
        curvature: ``[subcarrier]``, an output: a diagonal that stands in for the Hessian of q.
    """
    unit = 0.0  # The trace of A, in watts.
    for i in range(1, len(products)):
        unit += products[i, 0, i]
    mean = products[0, 0, 0] + unit
    if unit <= NEGLIGIBLE_DEVIATION**2 * mean:
        return Quantile(mean, 0.0, 0.0, mean)
    bound = quantile_bound(mean, _deviation(products, unit) * (unit / mean), target.collision)
    if bound < target.skip_below:
        return Quantile(bound, 0.0, 0.0, bound)

    terms = scratch.terms
    constant = independent_terms(products, unit, _LEAST_EIGENVALUE, terms)
    eigenvalue = terms.eigenvalue[1:]
    mean_gain = terms.mean_gain[1:]
    sought = Target(target.collision, target.normal_quantile, 0.0)
    level, decay_length, _ = find_quantile(eigenvalue, mean_gain, 1.0, sought, contour)
    quantile = Quantile(unit * (constant + level), unit * decay_length, 0.0, bound)
    if decay_length == 0.0:
        return quantile

    saddle, tilted_variance = _refine_saddle(eigenvalue, mean_gain, level, last_saddle(contour))
    factorise(products, saddle / unit, terms.matrix)
    tilted_moments(columns, terms.matrix, scratch.block, scratch.mean_gain, scratch.variance)

    # The variance of |H|² is v·(v + 2|m|²). Gains are taken per unit, so that no scale overflows it.
    per_unit = 1.0 / unit
    tangents = own_variances = everywhere(0.0)
    for k in spans(len(power)):
        variance = scratch.variance[k]
        tilted_gain = scratch.mean_gain[k]
        spread = variance * per_unit * ((variance + 2.0 * tilted_gain) * per_unit)
        tangents += (tilted_gain + variance) * power[k]
        own_variances += spread * power[k] * power[k]
        curvature[k] = spread
    own_variance = sum_of(own_variances)
    # Subcarriers whose errors move together also raise each other's weights.
    coupling = tilted_variance / own_variance
    steepness = unit * coupling * maximum(saddle, 0.1 / decay_length)
    correction = quantile.level / sum_of(tangents)
    for k in spans(len(power)):
        weight[k] = correction * (scratch.mean_gain[k] + scratch.variance[k])
        curvature[k] *= steepness * variance_left(curvature[k] * power[k] * power[k] * (1.0 / own_variance))
    return quantile


@pasted
def _deviation(products: Floats, unit: float) -> float:
    """I's deviation in the unit: ``sqrt(Σ|A[i,j]|² + 2·|b|²)``."""
    squares = everywhere(0.0)
    for column in range(1, len(products)):
        for i in spans(len(products)):
            copies = where(positions(i) == 0.0, 2.0, 1.0)
            squares += copies * squared_magnitude(complex_at(products, column, i) * (1.0 / unit))
    return math.sqrt(sum_of(squares))


@pasted
def _refine_saddle(eigenvalue: Floats, mean_gain: Floats, level: float, saddle: float) -> tuple[float, float]:
    """One Newton step towards ``C'(s) = level``, with C the cumulant generating function; and ``C''(s)``."""
    mean = variance = widest = 0.0
    for i in range(len(eigenvalue)):
        stretch = 1.0 / (1.0 - saddle * eigenvalue[i])
        spread = eigenvalue[i] * stretch
        mean += spread * (1.0 + mean_gain[i] * stretch)
        variance += spread * spread * (1.0 + 2.0 * mean_gain[i] * stretch)
        widest = maximum(widest, spread)
    step = minimum((level - mean) / variance, 0.5 / widest)  # At most half way to the pole.
    return saddle + step, variance
