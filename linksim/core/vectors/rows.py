"""Whole rows of doubles. In a complex ``[row, part, index]``, the real parts come before the imaginary."""

from linksim.core.arrays import Floats
from linksim.core.kernel import kernel
from linksim.core.vectors.doubles import Doubles
from linksim.core.vectors.functions import everywhere, multiply_add, sum_of
from linksim.core.vectors.spans import Span, spans


@kernel(inline=True)
def complex_at(rows: Floats, row: int, index: Span) -> Doubles:
    """The complex doubles at a span of a row, or the complex number at one index."""
    return complex(rows[row, 0, index], rows[row, 1, index])


@kernel(inline=True)
def set_complex(rows: Floats, row: int, index: Span, value: Doubles) -> None:
    """Write complex doubles to a span of a row, or a complex number to one index."""
    rows[row, 0, index] = value.real
    rows[row, 1, index] = value.imag


@kernel(inline=True)
def row_sum(row: Floats) -> float:
    """The sum of a row."""
    sums = everywhere(0.0)
    for k in spans(len(row)):
        sums += row[k]
    total: float = sum_of(sums)
    return total


@kernel(inline=True)
def dot(first: Floats, second: Floats) -> float:
    """The sum of the products of two rows, over the length of the first."""
    sums = everywhere(0.0)
    for k in spans(len(first)):
        sums = multiply_add(first[k], second[k], sums)
    total: float = sum_of(sums)
    return total
