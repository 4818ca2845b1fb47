"""How doubles are read from arrays and written to them.

A *span* is ``WIDTH`` neighbouring indices. As the last index of a C-contiguous float64 array, it reads or
writes doubles, with no check of bounds::

    for k in spans(subcarriers):
        power[slot, k] = 2.0 * weight[k]

The last span of a loop may reach past its end. There it reads zeros, and writes nothing.
"""

import operator
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from linksim.core.kernel import builtin
from linksim.core.llvm import call_named
from linksim.core.vectors.doubles import DOUBLES, MASK, SPAN, VECTOR, WIDTH, has_avx512, repeated

Span: TypeAlias = Any

_INDEX = ir.IntType(64)
_MOST_AXES = 4
_ALIGNMENT = 8  # In bytes. A span may start at any number of an array.


def padded(count: int, multiple: int = WIDTH) -> int:
    """The count, rounded up to a multiple."""
    return -(-count // multiple) * multiple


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
    return _LoopType(SPAN)(types.intp), lambda context, builder, _, count: _loop(builder, _INDEX(0), *count)


@lower_builtin("iternext", _LoopType(SPAN))  # type: ignore[untyped-decorator]
@iternext_impl(RefType.UNTRACKED)  # type: ignore[untyped-decorator]
def _next_span(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    state, end = cgutils.unpack_tuple(builder, values[0], 2)
    first = builder.load(state)
    result.set_valid(builder.icmp_signed("<", first, end))
    result.yield_(cgutils.make_anonymous_struct(builder, [first, builder.sub(end, first)]))
    # Empty assembly hides the counter from LLVM. Unrolling these short loops would only add compile time.
    hidden = builder.asm(ir.FunctionType(_INDEX, [_INDEX]), "", "=r,0", [first], side_effect=False)
    builder.store(builder.add(hidden, _INDEX(WIDTH)), state)


@builtin
def whole_span(typing: Any, first: Any) -> Any:
    """The span from this index on. It is quicker than one of `spans`, but the array must hold all of it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.make_anonymous_struct(builder, [values[0], _INDEX(WIDTH)])

    return SPAN(types.intp), generate


@builtin
def inside(typing: Any, span: Any) -> Any:
    """The mask of a span's lanes that lie before the end of its loop."""
    return MASK(SPAN), lambda context, builder, _, values: _inside(builder, values[0])


@builtin
def positions(typing: Any, span: Any) -> Any:
    """A span's indices, as doubles."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.sitofp(builder.extract_value(values[0], 0), ir.DoubleType())
        return builder.fadd(repeated(builder, first), VECTOR([float(lane) for lane in range(WIDTH)]))

    return DOUBLES(SPAN), generate


@builtin
def indices_where(typing: Any, mask: Any, span: Any) -> Any:
    """The span's indices at which the mask holds, ascending."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask, span = values
        bits = builder.bitcast(builder.and_(mask, _inside(builder, span)), ir.IntType(WIDTH))
        return _loop(builder, builder.zext(bits, _INDEX), builder.extract_value(span, 0))

    return _LoopType(types.intp)(MASK, SPAN), generate


@lower_builtin("iternext", _LoopType(types.intp))  # type: ignore[untyped-decorator]
@iternext_impl(RefType.UNTRACKED)  # type: ignore[untyped-decorator]
def _next_index(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    state, first = cgutils.unpack_tuple(builder, values[0], 2)
    bits = builder.load(state)
    result.set_valid(builder.icmp_unsigned("!=", bits, _INDEX(0)))
    result.yield_(builder.add(first, builder.cttz(bits, cgutils.false_bit)))
    builder.store(builder.and_(bits, builder.sub(bits, _INDEX(1))), state)


def _inside(builder: Any, span: Any) -> Any:
    lanes = ir.VectorType(_INDEX, WIDTH)(list(range(WIDTH)))
    return builder.icmp_signed("<", lanes, repeated(builder, builder.extract_value(span, 1)))


def _index_type(axes: int) -> Any:
    return SPAN if axes == 1 else types.Tuple([types.intp] * (axes - 1) + [SPAN])


def _takes_span(array: Any, index: Any) -> bool:
    indices = list(index) if isinstance(index, types.BaseTuple) else [index]
    if indices[-1:] != [SPAN] or not isinstance(array, types.Array):
        return False
    return bool(array.dtype == types.float64 and array.layout == "C" and array.ndim == len(indices))


@infer_global(operator.getitem)
class _Read(AbstractTemplate):  # type: ignore[misc]
    def generic(self, arguments: Any, keywords: Any) -> Any:
        array, index = arguments
        return DOUBLES(array, _index_type(array.ndim)) if _takes_span(array, index) else None


@infer_global(operator.setitem)
class _Write(AbstractTemplate):  # type: ignore[misc]
    def generic(self, arguments: Any, keywords: Any) -> Any:
        array, index, value = arguments
        if not (_takes_span(array, index) and array.mutable):
            return None
        return types.void(array, _index_type(array.ndim), DOUBLES if value == DOUBLES else types.float64)


def _locate(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """The address of an index's vector, and its span."""
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, values[0])
    *rows, span = [values[1]] if kind.ndim == 1 else cgutils.unpack_tuple(builder, values[1], kind.ndim)
    address = cgutils.get_item_pointer(context, builder, kind, array, [*rows, builder.extract_value(span, 0)])
    return builder.bitcast(address, VECTOR.as_pointer()), span


def _is_whole(context: Any, builder: Any, span: Any) -> Any:
    """Whether to move a span without its mask. With AVX-512, the mask costs less than that test."""
    if has_avx512(context):
        return cgutils.false_bit
    return builder.icmp_signed(">=", builder.extract_value(span, 1), _INDEX(WIDTH))


def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address, span = _locate(context, builder, signature, values)
    vector = cgutils.alloca_once(builder, VECTOR)
    with builder.if_else(_is_whole(context, builder, span)) as (whole, partial):
        with whole:
            builder.store(builder.load(address, align=_ALIGNMENT), vector)
        with partial:
            operands = (address, ir.IntType(32)(_ALIGNMENT), _inside(builder, span), VECTOR(None))
            builder.store(call_named(builder, f"llvm.masked.load.v{WIDTH}f64.p0", VECTOR, *operands), vector)
    return builder.load(vector)


def _write(context: Any, builder: Any, signature: Any, values: Any) -> None:
    address, span = _locate(context, builder, signature, values)
    vector = values[2] if signature.args[2] == DOUBLES else repeated(builder, values[2])
    with builder.if_else(_is_whole(context, builder, span)) as (whole, partial):
        with whole:
            builder.store(vector, address, align=_ALIGNMENT)
        with partial:
            operands = (vector, address, ir.IntType(32)(_ALIGNMENT), _inside(builder, span))
            call_named(builder, f"llvm.masked.store.v{WIDTH}f64.p0", ir.VoidType(), *operands)


for _axes in range(1, _MOST_AXES + 1):
    lower_builtin(operator.getitem, types.Array, _index_type(_axes))(_read)
    lower_builtin(operator.setitem, types.Array, _index_type(_axes), types.Any)(_write)
