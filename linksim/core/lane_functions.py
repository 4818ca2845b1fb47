"""What kernels can do with lanes besides arithmetic. All but ``empty_rows`` exist only inside kernels.

Memory is read and written by the row, with no check of bounds: a row of words is ``[lane]`` uint32, and
a row of complex lanes is ``[part, lane]`` float32, real parts first.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from linksim.core.arrays import Singles
from linksim.core.kernel import builtin, kernel
from linksim.core.lanes import COMPLEXES, LANES, LONGS, REALS, WORDS, Lanes, join, shuffle, spread, vector_of
from linksim.core.llvm import call_named
from linksim.core.memory import aligned_empty

_HALVINGS = LANES.bit_length() - 1


def empty_rows(rows: int) -> Singles:
    """``[row, part, lane]``: room for complex lanes."""
    return aligned_empty((rows, 2, LANES), np.float32)


def _call(builder: Any, name: str, vector: Any) -> Any:
    """Apply one of LLVM's own functions, such as ``sqrt``, to a vector."""
    suffix = f"v{LANES}{vector.type.element.intrinsic_name}"
    return call_named(builder, f"llvm.{name}.{suffix}", vector.type, vector)


def _pointers(context: Any, builder: Any, signature: Any, values: Any, kind: Any) -> list[Any]:
    """Where the one or two vectors of a row lie."""
    array = cgutils.create_struct_proxy(signature.args[0])(context, builder, value=values[0])
    parts = 2 if kind == COMPLEXES else 1
    vector = vector_of(REALS if kind == COMPLEXES else kind)
    first = builder.bitcast(array.data, vector.as_pointer())
    row = builder.mul(values[1], values[1].type(parts))
    return [builder.gep(first, [builder.add(row, row.type(part))]) for part in range(parts)]


@builtin
def load(typing: Any, array: Any, row: Any) -> Any:
    """The lanes in a row of a C-contiguous array."""
    kind = WORDS if array.dtype == types.uint32 else COMPLEXES

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [builder.load(at, align=4) for at in _pointers(context, builder, signature, values, kind)]
        return join(builder, *parts) if kind == COMPLEXES else parts[0]

    return kind(array, types.intp), generate


@builtin
def store(typing: Any, array: Any, row: Any, lanes: Any) -> Any:
    """Write lanes to a row of a C-contiguous array. A complex64 array takes them as ordinary numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        parts = [values[2]]
        if lanes == COMPLEXES:
            parts = [builder.extract_value(values[2], part) for part in (0, 1)]
        if array.dtype == types.complex64:
            picks = [lane + part * LANES for lane in range(LANES) for part in (0, 1)]
            parts = [shuffle(builder, parts[0], parts[1], half) for half in (picks[:LANES], picks[LANES:])]
        for part, at in zip(parts, _pointers(context, builder, signature, values, lanes), strict=True):
            builder.store(part, at, align=4)

    return types.void(array, types.intp, lanes), generate


@builtin
def lane_numbers(typing: Any) -> Any:
    """0, 1, 2, … as uint64."""
    return LONGS(), lambda *_: vector_of(LONGS)(list(range(LANES)))


@builtin
def split_longs(typing: Any, longs: Any) -> Any:
    """The high and the low 32 bits of uint64 lanes. numba's processors all store the low ones first."""
    pair = types.UniTuple(WORDS, 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = builder.bitcast(values[0], ir.VectorType(ir.IntType(32), 2 * LANES))
        high, low = (shuffle(builder, words, words, list(range(first, 2 * LANES, 2))) for first in (1, 0))
        return context.make_tuple(builder, pair, [high, low])

    return pair(LONGS), generate


@builtin
def to_reals(typing: Any, words: Any) -> Any:
    """The values of words, read as signed."""
    return REALS(WORDS), lambda context, builder, _, values: builder.sitofp(values[0], vector_of(REALS))


@builtin
def to_words(typing: Any, reals: Any) -> Any:
    """Reals rounded toward zero. They must fit an int32."""
    return WORDS(REALS), lambda context, builder, _, values: builder.fptosi(values[0], vector_of(WORDS))


@builtin
def reinterpret(typing: Any, lanes: Any) -> Any:
    """The bit patterns of reals as words, or the reverse."""
    kind = WORDS if lanes == REALS else REALS
    return kind(lanes), lambda context, builder, _, values: builder.bitcast(values[0], vector_of(kind))


@builtin
def square_root(typing: Any, reals: Any) -> Any:
    """The square root of each real."""
    return REALS(REALS), lambda context, builder, _, values: _call(builder, "sqrt", values[0])


@builtin
def count_ones(typing: Any, words: Any) -> Any:
    """The bits that are set among the low 16 of each word, which is half the work of all 32."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        halves = builder.trunc(values[0], ir.VectorType(ir.IntType(16), LANES))
        return builder.zext(_call(builder, "ctpop", halves), vector_of(WORDS))

    return WORDS(WORDS), generate


@builtin
def where_less(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """``then`` in the lanes where ``left < right``, else ``otherwise``. Each is real: lanes or a scalar."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = [spread(context, builder, *each, REALS) for each in zip(values, signature.args, strict=True)]
        return builder.select(builder.fcmp_ordered("<", *lanes[:2]), *lanes[2:])

    return REALS(left, right, then, otherwise), generate


@builtin
def any_above(typing: Any, reals: Any, level: Any) -> Any:
    """Whether any of the reals is above a level."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        above = builder.fcmp_ordered(">", values[0], spread(context, builder, values[1], level, REALS))
        flags = builder.bitcast(above, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", flags, flags.type(0))

    return types.boolean(REALS, level), generate


@builtin
def first_lanes(typing: Any, words: Any, count: Any) -> Any:
    """The first ``count`` lanes of words, and 0 in the rest."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        limit = spread(context, builder, values[1], types.intp, WORDS)
        kept = builder.icmp_signed("<", vector_of(WORDS)(list(range(LANES))), limit)
        return builder.select(kept, values[0], vector_of(WORDS)(None))

    return WORDS(WORDS, types.intp), generate


@builtin
def sum_lanes(typing: Any, lanes: Any) -> Any:
    """The sum of reals or of words, as a scalar. The order of the additions is the same on all CPUs."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        add = builder.fadd if lanes == REALS else builder.add
        vector = values[0]
        for _ in range(_HALVINGS):
            half = vector.type.count // 2
            lower = shuffle(builder, vector, vector, list(range(half)))
            upper = shuffle(builder, vector, vector, list(range(half, 2 * half)))
            vector = add(lower, upper)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return lanes.dtype(lanes), generate


@builtin
def _add_neighbours(typing: Any, first: Any, second: Any) -> Any:
    """Lanes 0 + 1, 2 + 3, … of the first words, and then of the second."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        picks = (list(range(odd, 2 * LANES, 2)) for odd in (0, 1))
        return builder.add(*(shuffle(builder, values[0], values[1], lanes) for lanes in picks))

    return WORDS(WORDS, WORDS), generate


@kernel(inline=True)
def sum_rows(words: NDArray[np.uint32], rows: int | np.int64) -> None:
    """Leave the sum of each of the first rows at the start of the flat ``words``, which has a row to spare.

    Summing all rows together takes a quarter of the shuffles that each would need alone.
    """
    for _ in range(_HALVINGS):
        rows = (rows + 1) >> 1
        for row in range(rows):
            store(words, row, _add_neighbours(load(words, 2 * row), load(words, 2 * row + 1)))


@kernel(inline=True)
def clamp(reals: Lanes, highest: float | np.float32) -> Lanes:
    """Reals held between 0 and ``highest``."""
    positive = where_less(0, reals, reals, 0)
    return where_less(positive, highest, positive, highest)
