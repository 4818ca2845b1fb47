"""Complex rows: an array ``[row, part, index]`` holds a row's real parts, and then its imaginary parts."""

from linksim.core.arrays import Floats
from linksim.core.kernel import kernel
from linksim.theory.vectors.doubles import Doubles
from linksim.theory.vectors.spans import Span


@kernel(inline=True)
def complex_at(rows: Floats, row: int, index: Span) -> Doubles:
    """The complex doubles at a span of a row, or the complex number at one index."""
    return complex(rows[row, 0, index], rows[row, 1, index])


@kernel(inline=True)
def set_complex(rows: Floats, row: int, index: Span, value: Doubles) -> None:
    """Write complex doubles to a span of a row, or a complex number to one index."""
    rows[row, 0, index] = value.real
    rows[row, 1, index] = value.imag
