"""How vectors are read from C-contiguous arrays and written to them. No bounds are checked.

Words and reals are read by the row: ``[lane]`` uint32, or ``[part, lane]`` float32 with the real parts first.
Bytes are read from a flat int8 array, at any offset. Doubles are read by a *span* of ``DOUBLE_LANES``
neighbouring indices, as the last index of a float64 array::

    for k in spans(subcarriers):
        power[slot, k] = 2.0 * weight[k]

The last span of a loop may reach past its end. There it reads zeros, and writes nothing. The span of a
float32 array holds as many numbers, in its own precision. Writing a span converts it to that of the array.
"""

import operator
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from linksim.core.arrays import AnyFloats, Bytes, Complexes, Floats, Singles
from linksim.core.kernel import builtin, kernel
from linksim.core.memory import aligned_empty, aligned_zeros
from linksim.core.vectors.functions import (
    add_neighbours,
    count_of,
    everywhere,
    mask_bits,
    multiply_add,
    sum_of,
)
from linksim.core.vectors.types import (
    BYTE_LANES,
    BYTES,
    COMPLEXES,
    DOUBLE_LANES,
    DOUBLES,
    LANES,
    WORDS,
    Parts,
    Vector,
    VectorType,
    call_named,
    has_avx512,
    lanes_below,
    mask_type,
    parts_of,
    repeated,
    shuffle,
    value_of,
)

Span: TypeAlias = Any

_INDEX = ir.IntType(64)
_MOST_AXES = 4
_HALVINGS = LANES.bit_length() - 1
_ALIGNMENT = 4  # In bytes. A span may start at any number of an array.
_SHORT_BYTES = VectorType(types.int8, LANES)
_SPAN_VALUES = (DOUBLES, VectorType(types.float32, DOUBLE_LANES))


def _address(context: Any, builder: Any, signature: Any, values: Any, kind: Any, offset: Any) -> Any:
    """The place of a vector in the first argument, so many of the vector's own numbers from the start."""
    array = cgutils.create_struct_proxy(signature.args[0])(context, builder, value=values[0])
    numbers = builder.bitcast(array.data, kind.llvm.element.as_pointer())
    return builder.bitcast(builder.gep(numbers, [offset]), kind.llvm.as_pointer())


# Rows of words and of complex reals.


def empty_rows(rows: int) -> Singles:
    """``[row, part, lane]``: room for complex reals."""
    return aligned_empty((rows, 2, LANES), np.float32)


def _row_addresses(context: Any, builder: Any, signature: Any, values: Any, kind: Any) -> list[Any]:
    parts = 2 if kind == COMPLEXES else 1
    first = _address(context, builder, signature, values, kind, builder.mul(values[1], _INDEX(parts * LANES)))
    return [builder.gep(first, [_INDEX(part)]) for part in range(parts)]


@builtin
def load(typing: Any, array: Any, row: Any) -> Any:
    """The words or the complex reals in a row."""
    kind = WORDS if array.dtype == types.uint32 else COMPLEXES

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _row_addresses(context, builder, signature, values, kind)
        return value_of(builder, Parts(*(builder.load(address, align=4) for address in addresses)))

    return kind(array, types.intp), generate


@builtin
def store(typing: Any, array: Any, row: Any, vector: Any) -> Any:
    """Write words or complex reals to a row. A complex64 array takes them as ordinary numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        parts = cgutils.unpack_tuple(builder, values[2], 2) if vector == COMPLEXES else [values[2]]
        if array.dtype == types.complex64:
            picks = [lane + part * LANES for lane in range(LANES) for part in (0, 1)]
            parts = [shuffle(builder, parts[0], parts[1], half) for half in (picks[:LANES], picks[LANES:])]
        addresses = _row_addresses(context, builder, signature, values, vector)
        for part, address in zip(parts, addresses, strict=True):
            builder.store(part, address, align=4)

    return types.void(array, types.intp, vector), generate


@kernel(inline=True)
def sum_rows(words: NDArray[np.uint32], rows: int | np.int64) -> None:
    """Leave the sum of each of the first rows at the start of the flat ``words``, which has a row to spare.

    Summing all rows together takes a quarter of the shuffles that each would need alone.
    """
    for _ in range(_HALVINGS):
        rows = (rows + 1) >> 1
        for row in range(rows):
            store(words, row, add_neighbours(load(words, 2 * row), load(words, 2 * row + 1)))


# Bytes.


def empty_bytes(count: int) -> Bytes:
    """Room for ``count`` bytes that starts on a cache line, with a vector to spare for the last access."""
    return aligned_empty((count + BYTE_LANES,), np.int8)


@builtin
def load_bytes(typing: Any, array: Any, offset: Any) -> Any:
    """The ``BYTE_LANES`` bytes from an offset on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, BYTES, values[1]), align=1)

    return BYTES(array, types.intp), generate


@builtin
def load_as_words(typing: Any, array: Any, offset: Any) -> Any:
    """The ``LANES`` bytes from an offset on, as words."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, _SHORT_BYTES, values[1])
        return builder.zext(builder.load(address, align=1), WORDS.llvm)

    return WORDS(array, types.intp), generate


@builtin
def store_bytes(typing: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write the low byte of each lane, from an offset on."""
    kind = VectorType(types.int8, vector.width)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values, kind, values[1])
        builder.store(builder.trunc(values[2], kind.llvm), address, align=1)

    return types.void(array, types.intp, vector), generate


@kernel(inline=True)
def copy_bytes(source: Bytes, start: int, target: Bytes, target_start: int, count: int) -> None:
    """Copy in whole vectors, which may spoil up to 63 bytes after the last one asked for."""
    for done in range(0, count, BYTE_LANES):
        store_bytes(target, target_start + done, load_bytes(source, start + done))


@kernel(inline=True)
def fill_bytes(target: Bytes, start: int, count: int, value: int) -> None:
    """Fill in whole vectors, which may spoil up to 63 bytes after the last one asked for."""
    for done in range(0, count, BYTE_LANES):
        store_bytes(target, start + done, everywhere(np.int8(value)))


# Spans of doubles.


def padded(count: int, multiple: int = DOUBLE_LANES) -> int:
    """The count, rounded up to a multiple."""
    return -(-count // multiple) * multiple


def to_parts(values: Complexes, dtype: Any = np.float64) -> NDArray[Any]:
    """``[..., part, k]`` from complex ``[..., k]``, for `complex_at`. Zeros fill it up to whole spans."""
    parts = aligned_zeros(*values.shape[:-1], 2, padded(values.shape[-1]), dtype=dtype)
    parts[..., 0, : values.shape[-1]] = values.real
    parts[..., 1, : values.shape[-1]] = values.imag
    return parts


def from_parts(parts: Floats, count: int) -> Complexes:
    """The first ``count`` values of each row of `to_parts`."""
    values = np.empty((*parts.shape[:-2], count), complex)
    values.real = parts[..., 0, :count]
    values.imag = parts[..., 1, :count]
    return values


class _SpanType(types.Type):  # type: ignore[misc]
    """numba's type for ``DOUBLE_LANES`` neighbouring indices, of which only the first ``count`` may exist."""


_SPAN = _SpanType("Span")


@register_model(_SpanType)
class _SpanModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("first", types.intp), ("count", types.intp)])


class _LoopType(types.SimpleIteratorType):  # type: ignore[misc]
    """numba's type for the loops of this file. Each has a number that changes, and one that does not."""

    def __init__(self, yields: Any) -> None:
        super().__init__(f"Loop({yields})", yields)


@register_model(_LoopType)
class _LoopModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(
            manager, kind, [("state", types.EphemeralPointer(types.intp)), ("fixed", types.intp)]
        )


def _loop(builder: Any, state: Any, fixed: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, [cgutils.alloca_once_value(builder, state), fixed])


@builtin
def spans(typing: Any, count: Any) -> Any:
    """The spans that cover ``range(count)``."""
    return _LoopType(_SPAN)(types.intp), lambda context, builder, _, count: _loop(builder, _INDEX(0), *count)


@lower_builtin("iternext", _LoopType(_SPAN))  # type: ignore[untyped-decorator]
def _next_span(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """A step of a loop gives an item, and whether there was one."""
    state, end = cgutils.unpack_tuple(builder, values[0], 2)
    first = builder.load(state)
    # Empty assembly hides the counter from LLVM. Unrolling these short loops would only add compile time.
    hidden = builder.asm(ir.FunctionType(_INDEX, [_INDEX]), "", "=r,0", [first], side_effect=False)
    builder.store(builder.add(hidden, _INDEX(DOUBLE_LANES)), state)
    span = cgutils.make_anonymous_struct(builder, [first, builder.sub(end, first)])
    return cgutils.make_anonymous_struct(builder, [span, builder.icmp_signed("<", first, end)])


@builtin
def whole_span(typing: Any, first: Any) -> Any:
    """The span from this index on. It is quicker than one of `spans`, but the array must hold all of it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.make_anonymous_struct(builder, [values[0], _INDEX(DOUBLE_LANES)])

    return _SPAN(types.intp), generate


@builtin
def inside(typing: Any, span: Any) -> Any:
    """The mask of a span's lanes that lie before the end of its loop."""
    return mask_type(DOUBLES)(_SPAN), lambda context, builder, _, values: _inside(builder, values[0])


@builtin
def first_of(typing: Any, span: Any) -> Any:
    """A span's first index."""
    return types.intp(_SPAN), lambda context, builder, _, values: builder.extract_value(values[0], 0)


@builtin
def positions(typing: Any, span: Any) -> Any:
    """A span's indices, as doubles."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.sitofp(builder.extract_value(values[0], 0), ir.DoubleType())
        offsets = DOUBLES.llvm([float(lane) for lane in range(DOUBLE_LANES)])
        return builder.fadd(repeated(builder, first, DOUBLE_LANES), offsets)

    return DOUBLES(_SPAN), generate


@builtin
def indices_where(typing: Any, mask: Any, span: Any) -> Any:
    """The span's indices at which the mask holds, ascending."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask, span = values
        bits = mask_bits(builder, builder.and_(mask, _inside(builder, span)))
        return _loop(builder, bits, builder.extract_value(span, 0))

    return _LoopType(types.intp)(mask_type(DOUBLES), _SPAN), generate


@lower_builtin("iternext", _LoopType(types.intp))  # type: ignore[untyped-decorator]
def _next_index(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    state, first = cgutils.unpack_tuple(builder, values[0], 2)
    bits = builder.load(state)
    builder.store(builder.and_(bits, builder.sub(bits, _INDEX(1))), state)
    index = builder.add(first, builder.cttz(bits, cgutils.false_bit))
    return cgutils.make_anonymous_struct(builder, [index, builder.icmp_unsigned("!=", bits, _INDEX(0))])


def _inside(builder: Any, span: Any) -> Any:
    return lanes_below(builder, builder.extract_value(span, 1), DOUBLE_LANES)


def _index_type(axes: int) -> Any:
    return _SPAN if axes == 1 else types.Tuple([types.intp] * (axes - 1) + [_SPAN])


def _takes_span(array: Any, index: Any) -> bool:
    indices = list(index) if isinstance(index, types.BaseTuple) else [index]
    if indices[-1:] != [_SPAN] or not isinstance(array, types.Array):
        return False
    return bool(isinstance(array.dtype, types.Float) and array.layout == "C" and array.ndim == len(indices))


def _span_of(array: Any) -> Any:
    return VectorType(array.dtype, DOUBLE_LANES)


def _type_of_read(array: Any, index: Any) -> Any:
    return _span_of(array)(array, _index_type(array.ndim)) if _takes_span(array, index) else None


def _type_of_write(array: Any, index: Any, value: Any) -> Any:
    if not (_takes_span(array, index) and array.mutable):
        return None
    return types.void(array, _index_type(array.ndim), value if value in _SPAN_VALUES else types.float64)


def _locate(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """The address of an index's vector, and its span."""
    kind = signature.args[0]
    array = cgutils.create_struct_proxy(kind)(context, builder, value=values[0])
    *rows, span = [values[1]] if kind.ndim == 1 else cgutils.unpack_tuple(builder, values[1], kind.ndim)
    address = cgutils.get_item_pointer(context, builder, kind, array, [*rows, builder.extract_value(span, 0)])
    return builder.bitcast(address, _span_of(kind).llvm.as_pointer()), span


def _is_whole(context: Any, builder: Any, span: Any) -> Any:
    """Whether to move a span without its mask. With AVX-512, the mask costs less than that test."""
    if has_avx512(context):
        return cgutils.false_bit
    return builder.icmp_signed(">=", builder.extract_value(span, 1), _INDEX(DOUBLE_LANES))


def _masked(move: str, kind: Any) -> str:
    return f"llvm.masked.{move}.v{DOUBLE_LANES}f{kind.dtype.bitwidth}.p0"


def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address, span = _locate(context, builder, signature, values)
    kind = signature.return_type
    vector = cgutils.alloca_once(builder, kind.llvm)
    with builder.if_else(_is_whole(context, builder, span)) as (whole, partial):
        with whole:
            builder.store(builder.load(address, align=_ALIGNMENT), vector)
        with partial:
            operands = (address, ir.IntType(32)(_ALIGNMENT), _inside(builder, span), kind.llvm(None))
            builder.store(call_named(builder, _masked("load", kind), kind.llvm, *operands), vector)
    return builder.load(vector)


def _write(context: Any, builder: Any, signature: Any, values: Any) -> None:
    address, span = _locate(context, builder, signature, values)
    kind = _span_of(signature.args[0])
    vector = parts_of(context, builder, values[2], signature.args[2], kind).real
    if vector.type != kind.llvm:
        vector = (builder.fpext if kind == DOUBLES else builder.fptrunc)(vector, kind.llvm)
    with builder.if_else(_is_whole(context, builder, span)) as (whole, partial):
        with whole:
            builder.store(vector, address, align=_ALIGNMENT)
        with partial:
            operands = (vector, address, ir.IntType(32)(_ALIGNMENT), _inside(builder, span))
            call_named(builder, _masked("store", kind), ir.VoidType(), *operands)


type_callable(operator.getitem)(lambda context: _type_of_read)
type_callable(operator.setitem)(lambda context: _type_of_write)
for _axes in range(1, _MOST_AXES + 1):
    lower_builtin(operator.getitem, types.Array, _index_type(_axes))(_read)
    lower_builtin(operator.setitem, types.Array, _index_type(_axes), types.Any)(_write)


# Whole rows of doubles. In a complex [row, part, index], the real parts come before the imaginary.


@kernel(inline=True)
def complex_at(rows: AnyFloats, row: int, index: Span) -> Vector:
    """The complex doubles at a span of a row, or the complex number at one index."""
    return complex(rows[row, 0, index], rows[row, 1, index])


@kernel(inline=True)
def set_complex(rows: AnyFloats, row: int, index: Span, value: Vector) -> None:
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
def count_positive(row: Floats) -> int:
    """How many of a row's numbers are above 0."""
    count = 0
    for k in spans(len(row)):
        count += count_of(row[k] > 0.0)
    return count


@kernel(inline=True)
def dot(first: Floats, second: Floats) -> float:
    """The sum of the products of two rows, over the length of the first."""
    sums = everywhere(0.0)
    for k in spans(len(first)):
        sums = multiply_add(first[k], second[k], sums)
    total: float = sum_of(sums)
    return total
