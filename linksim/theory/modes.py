"""The interference over a correlated cross-link, as a sum of independent terms.

The cross-link is ``H = m + G·z``, with z standard complex Gaussian and an entry for each mode. So the
interference is ``c + 2·Re(bᴴz) + zᴴAz``, where ``c = mᴴPm``, ``b = GᴴPm`` and ``A = GᴴPG``. Along the
eigenvectors of A it splits into ``c + Σ (2·Re(β*·z) + λ·|z|²)``, with a term for each eigenvalue λ.

Only each λ and each ``|β|`` matter, and no eigenvector. So A is made tridiagonal by reflections, of which the
first turns b onto the first axis. QL steps then find the eigenvalues, and carry that one vector along, as in
Golub and Welsch's method for quadrature rules. For a few modes this is many times faster than LAPACK.
"""

import math

from linksim.core.arrays import Complexes, Floats
from linksim.core.kernel import VECTOR_SUMS, kernel

# Of a matrix whose trace is 1: entries this small are rounding.
_ROUNDING = 1e-15


@kernel(fastmath=VECTOR_SUMS)
def weighted_products(columns: Floats, power: Floats, weighted: Floats, products: Complexes) -> None:
    """Fill the lower triangle of ``XᴴPX``. With ``X = [m, G]``, its first column is c and b, and the rest A.

    Args:
        columns: ``[column, part, subcarrier]``, the real and imaginary parts of X.
        power: ``[subcarrier]``, in watts.
        weighted: ``[column of a pair, part, subcarrier]``, scratch space.
        products: ``[column, column]``, the result.
    """
    last = len(columns) - 1
    # Two columns meet two others at a time, so that each number that is loaded serves twice.
    for left in range(0, last + 1, 2):
        right = min(left + 1, last)
        for part in range(2):
            for k in range(len(power)):
                weighted[0, part, k] = power[k] * columns[left, part, k]
                weighted[1, part, k] = power[k] * columns[right, part, k]
        for upper in range(left, last + 1, 2):
            lower = min(upper + 1, last)
            block = _four_products(columns[upper], columns[lower], weighted[0], weighted[1])
            products[upper, left], products[upper, right], products[lower, left], products[lower, right] = (
                block
            )


@kernel(fastmath=VECTOR_SUMS, inline=True)
def _four_products(a: Floats, b: Floats, c: Floats, d: Floats) -> tuple[complex, complex, complex, complex]:
    """``aᴴc``, ``aᴴd``, ``bᴴc`` and ``bᴴd``, for vectors given as ``[part, subcarrier]``."""
    ac_re = ac_im = ad_re = ad_im = bc_re = bc_im = bd_re = bd_im = 0.0
    for k in range(a.shape[1]):
        ac_re += a[0, k] * c[0, k] + a[1, k] * c[1, k]
        ac_im += a[0, k] * c[1, k] - a[1, k] * c[0, k]
        ad_re += a[0, k] * d[0, k] + a[1, k] * d[1, k]
        ad_im += a[0, k] * d[1, k] - a[1, k] * d[0, k]
        bc_re += b[0, k] * c[0, k] + b[1, k] * c[1, k]
        bc_im += b[0, k] * c[1, k] - b[1, k] * c[0, k]
        bd_re += b[0, k] * d[0, k] + b[1, k] * d[1, k]
        bd_im += b[0, k] * d[1, k] - b[1, k] * d[0, k]
    return complex(ac_re, ac_im), complex(ad_re, ad_im), complex(bc_re, bc_im), complex(bd_re, bd_im)


@kernel(fastmath={"contract"})
def tridiagonalise(matrix: Complexes, vectors: Complexes, diagonal: Floats, beside: Floats) -> None:
    """Reduce a Hermitian matrix by Householder's reflections, which leave its first axis alone.

    Args:
        matrix: ``[size, size]``. Its lower triangle is read, and spoilt.
        vectors: ``[2, size]``, scratch space.
        diagonal: ``[size]``, the result's diagonal.
        beside: ``[size]``, the magnitudes of the entries below that diagonal, and then 0.
    """
    size = len(matrix)
    normal = vectors[0]
    image = vectors[1]
    for column in range(size):
        first = column + 1
        square = 0.0
        for i in range(first, size):
            normal[i] = matrix[i, column]
            square += normal[i].real ** 2 + normal[i].imag ** 2
        length = math.sqrt(square)
        diagonal[column] = matrix[column, column].real
        beside[column] = length
        if first >= size - 1 or length < _ROUNDING**2:
            continue

        # The mirror's normal is the column, moved by its own length away from 0, so that nothing cancels.
        head = math.sqrt(normal[first].real ** 2 + normal[first].imag ** 2)
        normal[first] = normal[first] * (1.0 + length / head) if head > _ROUNDING * length else length
        scale = 1.0 / (square + length * head)

        for i in range(first, size):
            total = normal[i] * matrix[i, i].real
            for j in range(first, i):
                total += matrix[i, j] * normal[j]
                image[j] += matrix[i, j].conjugate() * normal[i]
            image[i] = total
        overlap = 0.0
        for i in range(first, size):
            overlap += normal[i].real * image[i].real + normal[i].imag * image[i].imag
        for i in range(first, size):
            image[i] = (image[i] - normal[i] * (0.5 * scale * overlap)) * scale
        for i in range(first, size):
            for j in range(first, i + 1):
                matrix[i, j] -= normal[i] * image[j].conjugate() + image[i] * normal[j].conjugate()


@kernel(fastmath={"contract"})
def diagonalise(diagonal: Floats, beside: Floats, vector: Floats) -> None:
    """Find the eigenvalues of a real tridiagonal matrix of trace 1, by QL steps with Wilkinson's shift.

    Args:
        diagonal: ``[size]``. It becomes the eigenvalues, in no order.
        beside: ``[size]``, the entries beside the diagonal, and then 0. It is spoilt.
        vector: ``[size]``. It becomes its own components along the eigenvectors.
    """
    for top in range(len(diagonal)):
        while abs(beside[top]) > _ROUNDING:
            bottom = top + 1
            while abs(beside[bottom]) > _ROUNDING:
                bottom += 1
            _ql_step(diagonal, beside, vector, top, bottom)


@kernel(fastmath={"contract"}, inline=True)
def _ql_step(diagonal: Floats, beside: Floats, vector: Floats, top: int, bottom: int) -> None:
    """One sweep of plane rotations from the bottom of a block to its top, which shrinks ``beside[top]``."""
    ratio = (diagonal[top + 1] - diagonal[top]) / (2.0 * beside[top])
    shift = diagonal[top] - beside[top] / (ratio + math.copysign(math.sqrt(ratio * ratio + 1.0), ratio))
    pivot = diagonal[bottom] - shift
    sine = 1.0
    cosine = 1.0
    moved = 0.0
    for i in range(bottom - 1, top - 1, -1):
        bulge = sine * beside[i]
        coupling = cosine * beside[i]
        radius = math.sqrt(bulge * bulge + pivot * pivot)
        beside[i + 1] = radius
        sine = bulge / radius if radius > 0.0 else 0.0
        cosine = pivot / radius if radius > 0.0 else 1.0
        lower = diagonal[i + 1] - moved
        mixed = (diagonal[i] - lower) * sine + 2.0 * cosine * coupling
        moved = sine * mixed
        diagonal[i + 1] = lower + moved
        pivot = cosine * mixed - coupling
        component = vector[i + 1]
        vector[i + 1] = sine * vector[i] + cosine * component
        vector[i] = cosine * vector[i] - sine * component
    diagonal[top] -= moved
    beside[top] = pivot
    beside[bottom] = 0.0
