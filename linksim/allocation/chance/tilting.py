"""The law of a correlated cross-link in the slots that come near a collision.

Weighting the law of ``H = m + G·z`` by ``exp(s·I)`` makes such slots typical. The tilted law is Gaussian
again: z is ``CN(s·Σ·b, Σ)`` with ``Σ = (I - s·A)⁻¹``, for the A and b of `linksim.theory.modes`.
"""

import math

from linksim.core.arrays import Floats
from linksim.core.kernel import kernel
from linksim.core.vectors.doubles import WIDTH
from linksim.core.vectors.functions import conjugate, everywhere, multiply_add, squared_magnitude, where
from linksim.core.vectors.rows import complex_at, set_complex
from linksim.core.vectors.spans import positions, whole_span

BLOCK = 4 * WIDTH
"""So many subcarriers are worked on at a time. With fewer, the sums would wait for each other."""


@kernel()
def factorise(products: Floats, saddle: float, factor: Floats) -> None:
    """Cholesky's L of ``I - s·A``, and ``-s·L⁻¹b``.

    Args:
        products: ``[[c, bᴴ], [b, A]]``, from `weighted_products`.
        saddle: s, below the reciprocal of A's largest eigenvalue.
        factor: The output, laid out likewise: 1 for c, ``(-s·L⁻¹b)ᴴ`` for bᴴ, and L for A's lower
            triangle, with its diagonal inverted.
    """
    size = len(products)
    factor[0, 0, 0] = 1.0
    for column in range(1, size):
        for first in range(0, size, WIDTH):
            i = whole_span(first)
            identity = where(positions(i) == column, 1.0, 0.0)
            set_complex(factor, column, i, multiply_add(complex_at(products, column, i), -saddle, identity))
    for column in range(1, size):
        reciprocal = 1.0 / math.sqrt(factor[column, 0, column])
        for first in range(0, size, WIDTH):
            i = whole_span(first)
            set_complex(factor, column, i, complex_at(factor, column, i) * reciprocal)
        for first in range(0, size, WIDTH):
            i = whole_span(first)
            negative = complex_at(factor, column, i) * -1.0
            for j in range(column + 1, size):
                multiple = conjugate(complex_at(factor, column, j))
                set_complex(factor, j, i, multiply_add(negative, multiple, complex_at(factor, j, i)))
        factor[column, 0, column] = reciprocal


@kernel()
def tilted_moments(
    columns: Floats, factor: Floats, block: Floats, mean_gain: Floats, variance: Floats
) -> None:
    """Each subcarrier's ``|m|²`` and v under the tilted law.

    With the row ``y = G[k]·L⁻ᴴ``, found by forward substitution, the tilted variance is ``|y|²``. The tilted
    mean is ``m[k] + y·s·L⁻¹b``, which is one more step of the same substitution.

    Args:
        columns: ``[1 + mode, part, subcarrier]``, m and then G's columns, filled up to whole blocks.
        factor: From `factorise`.
        block: ``[1 + mode, part, BLOCK]``, scratch space for y.
        mean_gain: An output, as long as a column.
        variance: Likewise.
    """
    size = len(columns)
    for first in range(0, len(variance), BLOCK):
        for known in range(1, size + 1):
            i = known % size  # The mean comes last.
            _substitute(columns, first, factor, i, known, block)
        for offset in range(0, BLOCK, WIDTH):
            k = whole_span(offset)
            squares = everywhere(0.0)
            for i in range(1, size):
                squares += squared_magnitude(complex_at(block, i, k))
            variance[whole_span(first + offset)] = squares
            mean_gain[whole_span(first + offset)] = squared_magnitude(complex_at(block, 0, k))


@kernel(inline=True)
def _substitute(columns: Floats, first: int, factor: Floats, i: int, known: int, block: Floats) -> None:
    """Set the block's row i to ``(columns[i] - Σ conj(L[i, j])·y[j])/L[i, i]``, for ``0 < j < known``."""
    a = complex_at(columns, i, whole_span(first))
    b = complex_at(columns, i, whole_span(first + WIDTH))
    c = complex_at(columns, i, whole_span(first + 2 * WIDTH))
    d = complex_at(columns, i, whole_span(first + 3 * WIDTH))
    for j in range(1, known):
        multiple = complex(-factor[j, 0, i], factor[j, 1, i])
        a = multiply_add(complex_at(block, j, whole_span(0)), multiple, a)
        b = multiply_add(complex_at(block, j, whole_span(WIDTH)), multiple, b)
        c = multiply_add(complex_at(block, j, whole_span(2 * WIDTH)), multiple, c)
        d = multiply_add(complex_at(block, j, whole_span(3 * WIDTH)), multiple, d)
    scale = factor[i, 0, i]
    set_complex(block, i, whole_span(0), a * scale)
    set_complex(block, i, whole_span(WIDTH), b * scale)
    set_complex(block, i, whole_span(2 * WIDTH), c * scale)
    set_complex(block, i, whole_span(3 * WIDTH), d * scale)
