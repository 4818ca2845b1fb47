"""The law of a correlated cross-link in the slots that come near a collision.

Weighting the law of ``H = m + G·z`` by ``exp(s·I)`` makes such slots typical. The tilted law is Gaussian
again: z is ``CN(s·Σ·b, Σ)`` with ``Σ = (I - s·A)⁻¹``, for the A and b of `linksim.theory.modes`.
"""

import math

import numpy as np

from linksim.core.arrays import Complexes, Floats
from linksim.core.kernel import VECTOR_SUMS, kernel
from linksim.core.lane_functions import empty_rows
from linksim.core.lanes import LANES

# The band is worked through in blocks that stay in the processor's cache. A row of a block holds real parts,
# then imaginary parts: a fixed offset and a fixed length let the loops vectorise.
_WIDTH = 64


def block_workspace(modes: int) -> Floats:
    """Scratch memory for `tilted_moments`, which takes half as long again if vectors straddle cache lines."""
    # A row of lanes has room for LANES float64 numbers.
    memory = empty_rows((modes + 1) * 2 * _WIDTH // LANES)
    return memory.reshape(modes + 1, -1).view(np.float64)


@kernel(fastmath={"contract"})
def factorise(products: Complexes, saddle: float, factor: Complexes) -> None:
    """Cholesky's L of ``I - s·A``, and ``s·L⁻¹b``.

    Args:
        products: ``[1 + mode, 1 + mode]``, the lower triangle of ``[[c, bᴴ], [b, A]]``.
        saddle: s, below the reciprocal of A's largest eigenvalue.
        factor: The output, laid out likewise: ``s·L⁻¹b`` for b, and L for A, with its diagonal inverted.
    """
    for i in range(1, len(products)):
        pivot = 1.0 - saddle * products[i, i].real
        border = saddle * products[i, 0]
        for j in range(1, i):
            entry = -saddle * products[i, j]
            for inner in range(1, j):
                entry -= factor[i, inner] * factor[j, inner].conjugate()
            entry *= factor[j, j].real
            factor[i, j] = entry
            pivot -= entry.real**2 + entry.imag**2
            border -= entry * factor[j, 0]
        reciprocal = 1.0 / math.sqrt(pivot)
        factor[i, i] = reciprocal
        factor[i, 0] = border * reciprocal


@kernel(fastmath=VECTOR_SUMS)
def tilted_moments(
    columns: Floats, factor: Complexes, block: Floats, mean_gain: Floats, variance: Floats
) -> None:
    """Each subcarrier's ``|m|²`` and v under the tilted law.

    With the row ``y = G[k]·L⁻ᴴ``, found by forward substitution, the tilted variance is ``|y|²`` and the
    tilted mean is ``m[k] + y·s·L⁻¹b``.

    Args:
        columns: ``[1 + mode, part, subcarrier]``, the real and imaginary parts of m, then of G's columns.
        factor: From `factorise`.
        block: From `block_workspace`.
        mean_gain: ``[subcarrier]``, an output.
        variance: ``[subcarrier]``, an output.
    """
    mean = block[0]
    for first in range(0, len(variance), _WIDTH):
        block_variance = variance[first : first + _WIDTH]
        block_gain = mean_gain[first : first + _WIDTH]
        _load(columns[0], first, mean)
        for k in range(len(block_variance)):
            block_variance[k] = 0.0
        for i in range(1, len(columns)):
            row = block[i]
            _load(columns[i], first, row)
            for j in range(1, i):
                _add_multiple(-factor[i, j].conjugate(), block[j], row)
            reciprocal = factor[i, i].real
            for k in range(2 * _WIDTH):
                row[k] *= reciprocal
            _add_multiple(factor[i, 0], row, mean)
            for k in range(len(block_variance)):
                block_variance[k] += row[k] ** 2 + row[_WIDTH + k] ** 2
        for k in range(len(block_gain)):
            block_gain[k] = mean[k] ** 2 + mean[_WIDTH + k] ** 2


@kernel(inline=True)
def _load(column: Floats, first: int, row: Floats) -> None:
    """Copy a block's part of a column to its row, with zeros past the end of the band."""
    real = column[0, first : first + _WIDTH]
    imaginary = column[1, first : first + _WIDTH]
    for k in range(len(real)):
        row[k] = real[k]
        row[_WIDTH + k] = imaginary[k]
    for k in range(len(real), _WIDTH):
        row[k] = row[_WIDTH + k] = 0.0


@kernel(fastmath=VECTOR_SUMS, inline=True)
def _add_multiple(multiple: complex, source: Floats, row: Floats) -> None:
    for k in range(_WIDTH):
        real = source[k]
        imaginary = source[_WIDTH + k]
        row[k] += multiple.real * real - multiple.imag * imaginary
        row[_WIDTH + k] += multiple.real * imaginary + multiple.imag * real
