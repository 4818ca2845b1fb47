"""The interference over a correlated cross-link, as a sum of independent terms.

The cross-link is ``H = m + G·z``, with z standard complex Gaussian and an entry for each mode. So the
interference is ``c + 2·Re(bᴴz) + zᴴAz``, where ``c = mᴴPm``, ``b = GᴴPm`` and ``A = GᴴPG``. Along the
eigenvectors of A it splits into ``c + Σ (2·Re(β*·z) + λ·|z|²)``, with a term for each eigenvalue λ.

Only each λ and each ``|β|`` matter, and no eigenvector. So A is made tridiagonal by reflections, of which the
first turns b onto an axis. QL steps then find the eigenvalues, and carry that one vector along, as in
Golub and Welsch's method for quadrature rules. For a few modes this is many times faster than LAPACK.

Matrices are ``[column, part, row]``, as in `linksim.core.vectors.access`, and are filled up to whole spans.
"""

import math
from typing import NamedTuple

import numpy as np

from linksim.core.arrays import AnyFloats, Floats
from linksim.core.kernel import inlined, kernel
from linksim.core.memory import aligned_zeros
from linksim.core.vectors.access import complex_at, padded, set_complex, whole_span
from linksim.core.vectors.functions import (
    conjugate,
    multiply_add,
    squared_magnitude,
    sum_of,
)
from linksim.core.vectors.types import DOUBLE_LANES

# Of a matrix whose trace is 1: entries this small are rounding.
_ROUNDING = 1e-15
_LEAST_EIGENVALUE = 1e-7  # Products that were summed in float32 can put a null one at minus this.


class TermsWorkspace(NamedTuple):
    """Scratch memory for `independent_terms`, and its results.

    Attributes:
        matrix: The products, as they are reflected in the precision of their sums.
        images: The image of a mirror's normal under the matrix.
        eigenvalue: ``[mode]``, each λ.
        beside: ``[mode]``, the entries beside the diagonal.
        mean_gain: ``[mode]``, each ``|β/λ|²``.
        rounding: That of the products, as a share of their trace. No eigenvalue is sought more closely.
    """

    matrix: AnyFloats
    images: AnyFloats
    eigenvalue: Floats
    beside: Floats
    mean_gain: Floats
    rounding: float


def terms_workspace(modes: int, precision: type = np.float32) -> TermsWorkspace:
    """Scratch memory for `independent_terms`, on products that were summed in this precision."""
    matrix = aligned_zeros(1 + modes, 2, padded(1 + modes), dtype=precision)
    images = aligned_zeros(1, 2, padded(1 + modes), dtype=precision)
    eigenvalue, beside, mean_gain = np.empty((3, modes))
    rounding = max(float(np.finfo(precision).eps), _ROUNDING)
    return TermsWorkspace(matrix, images, eigenvalue, beside, mean_gain, rounding)


@kernel()
def independent_terms(products: Floats, unit: float, scratch: TermsWorkspace) -> float:
    """Write the interference as ``constant + Σ λ·|CN(β/λ, 1)|²``, by completing the squares.

    Args:
        products: ``[[c, bᴴ], [b, A]]``, from `linksim.theory.products`.
        unit: The trace of A, in which the results are given.
        scratch: Its eigenvalues and mean gains are set.

    Returns:
        The constant.
    """
    matrix, images, diagonal, beside, mean_gain, rounding = scratch
    constant: float = products[0, 0, 0] / unit
    b_unit = math.sqrt(1.0 + constant)  # |b|² is at most c·trace, so b fits float32 in this unit.
    for column in range(len(matrix)):
        scale = 1.0 / (unit if column else unit * b_unit)
        for first in range(0, len(matrix), DOUBLE_LANES):
            i = whole_span(first)
            set_complex(matrix, column, i, complex_at(products, column, i) * scale)
        matrix[column, 0, 0] = matrix[column, 1, 0] = 0.0
    _tridiagonalise(matrix, images, diagonal, beside, rounding)
    last = len(diagonal) - 1
    for i in range(last):
        mean_gain[i] = 0.0
    mean_gain[last] = beside[last] * b_unit  # b now lies along the last axis.
    beside[last] = 0.0
    _diagonalise(diagonal, beside, mean_gain, rounding)

    for i in range(len(diagonal)):
        diagonal[i] = max(diagonal[i], _LEAST_EIGENVALUE)
        mean_gain[i] = (mean_gain[i] / diagonal[i]) ** 2
        constant -= diagonal[i] * mean_gain[i]
    return constant


@kernel()
def _tridiagonalise(
    matrix: AnyFloats, images: AnyFloats, diagonal: Floats, beside: Floats, rounding: float
) -> None:
    """Reduce a Hermitian matrix by Householder's reflections, which leave its first axis alone.

    The result is given backwards, and without that axis. Its entries then tend to grow, which saves the QL
    steps a third of their work.

    Args:
        matrix: It is spoilt.
        images: Scratch space, shaped like one of its columns.
        diagonal: ``[size - 1]``, the result's diagonal.
        beside: ``[size - 1]``, the magnitudes of the entries after those. The last leads to the first axis.
        rounding: That of the matrix.
    """
    size = len(matrix)
    zero = complex_at(matrix, 0, whole_span(0)) * 0.0  # In the matrix's precision.
    for column in range(size - 1):
        top = column + 1
        starts = range(top // DOUBLE_LANES * DOUBLE_LANES, size, DOUBLE_LANES)  # Of the spans below it.
        if column:
            diagonal[size - 1 - column] = matrix[column, 0, column]
        for row in range(starts.start, top):
            matrix[column, 0, row] = matrix[column, 1, row] = 0.0
        squares = zero.real
        for first in starts:
            squares += squared_magnitude(complex_at(matrix, column, whole_span(first)))
        square = float(sum_of(squares))
        length = math.sqrt(square)
        beside[size - 1 - top] = length
        if top >= size - 1 or length < rounding**2:
            continue

        # The column becomes the mirror's normal: it moves by its own length away from 0, so nothing cancels.
        head = complex_at(matrix, column, top)
        head_size = math.sqrt(head.real**2 + head.imag**2)
        head = head * (1.0 + length / head_size) if head_size > rounding * length else length
        set_complex(matrix, column, top, head)
        scale = 1.0 / (square + length * head_size)

        overlaps = zero.real
        for first in starts:
            i = whole_span(first)
            image = zero
            for j in range(top, size):
                image += complex_at(matrix, j, i) * complex_at(matrix, column, j)
            set_complex(images, 0, i, image)
            overlaps += (conjugate(complex_at(matrix, column, i)) * image).real
        shift = -0.5 * scale * sum_of(overlaps)
        for first in starts:
            i = whole_span(first)
            image = multiply_add(complex_at(matrix, column, i), shift, complex_at(images, 0, i))
            set_complex(images, 0, i, image * -scale)
        for first in starts:
            i = whole_span(first)
            normal = complex_at(matrix, column, i)
            image = complex_at(images, 0, i)
            for j in range(top, size):
                entries = complex_at(matrix, j, i)
                entries = multiply_add(normal, conjugate(complex_at(images, 0, j)), entries)
                entries = multiply_add(image, conjugate(complex_at(matrix, column, j)), entries)
                set_complex(matrix, j, i, entries)
    diagonal[0] = matrix[size - 1, 0, size - 1]


@kernel()
def _diagonalise(diagonal: Floats, beside: Floats, vector: Floats, rounding: float) -> None:
    """Find the eigenvalues of a real tridiagonal matrix of trace 1, by QL steps with Wilkinson's shift.

    Args:
        diagonal: ``[size]``. It becomes the eigenvalues, in no order.
        beside: ``[size]``, the entries beside the diagonal, and then 0. It is spoilt.
        vector: ``[size]``. It becomes its own components along the eigenvectors.
        rounding: An entry beside the diagonal counts as 0 below this.
    """
    for top in range(len(diagonal)):
        while abs(beside[top]) > rounding:
            bottom = top + 1
            while abs(beside[bottom]) > rounding:
                bottom += 1
            _ql_step(diagonal, beside, vector, top, bottom)


@inlined
def _ql_step(diagonal: Floats, beside: Floats, vector: Floats, top: int, bottom: int) -> None:
    """One sweep of plane rotations up a submatrix from its bottom, which shrinks ``beside[top]``."""
    ratio = (diagonal[top + 1] - diagonal[top]) / (2.0 * beside[top])
    shift = diagonal[top] - beside[top] / (ratio + math.copysign(math.sqrt(ratio * ratio + 1.0), ratio))
    pivot = diagonal[bottom] - shift
    sine = 0.0
    cosine = 1.0
    for i in range(bottom - 1, top - 1, -1):
        entry = beside[i]
        shifted = diagonal[i] - shift
        coupling = cosine * entry
        rotated = cosine * pivot
        # Each rotation waits for the last one's pivot. So the root and the division are taken side by side.
        square = multiply_add(pivot, pivot, entry * entry)
        radius = math.sqrt(square)
        per_square = 1.0 / square
        beside[i + 1] = sine * radius
        sine = entry * per_square * radius
        cosine = pivot * per_square * radius
        pivot = multiply_add(pivot, shifted, -entry * coupling) * per_square * radius
        diagonal[i + 1] = shift + multiply_add(sine, multiply_add(cosine, coupling, sine * shifted), rotated)
        component = vector[i + 1]
        vector[i + 1] = multiply_add(sine, vector[i], cosine * component)
        vector[i] = multiply_add(cosine, vector[i], -sine * component)
    diagonal[top] = multiply_add(cosine, pivot, shift)
    beside[top] = sine * pivot
