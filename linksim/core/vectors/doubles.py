"""A SIMD value for kernels: ``WIDTH`` float64 numbers, real or complex, on which arithmetic acts at once.

Doubles mix with scalars, and comparing them gives a *mask*. They are to float64 what `linksim.core.lanes` is
to float32. A loop over them fixes the order of its sums, so it rounds alike wherever it is compiled. It is
also far less code than the auto-vectoriser would make.

This file teaches numba the types and their operators, through its low-level extension API. There, a
``builder`` writes LLVM instructions, and a ``context`` converts between numba's types.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, make_attribute_wrapper, models, register_model, type_callable

from linksim.core.llvm import call_named

# It sets the order of every sum, so it is the same on all CPUs.
WIDTH = 8

Doubles: TypeAlias = Any
"""A vector, real or complex; or a scalar, in a kernel that serves both."""

VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _VectorType(types.Type):  # type: ignore[misc]
    """numba's type for real doubles, or for a mask."""


class _ComplexVectorType(types.Type):  # type: ignore[misc]
    """Complex doubles are a vector of real parts and one of imaginary parts."""


class SpanType(types.Type):  # type: ignore[misc]
    """numba's type for ``WIDTH`` neighbouring indices, of which only the first ``count`` may exist."""


DOUBLES = _VectorType("Doubles")
MASK = _VectorType("Mask")
COMPLEX_DOUBLES = _ComplexVectorType("ComplexDoubles")
SPAN = SpanType("Span")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VECTOR if kind == DOUBLES else ir.VectorType(ir.IntType(1), WIDTH))


@register_model(_ComplexVectorType)
class _ComplexModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("real", DOUBLES), ("imag", DOUBLES)])


@register_model(SpanType)
class _SpanModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("first", types.intp), ("count", types.intp)])


make_attribute_wrapper(_ComplexVectorType, "real", "real")
make_attribute_wrapper(_ComplexVectorType, "imag", "imag")


class Parts(NamedTuple):
    """A number as LLVM values. A real one has no imaginary part."""

    real: Any
    imag: Any = None


def has_avx512(context: Any) -> bool:
    """Whether the code is made for a CPU that has a register for a whole vector, and masks of its own."""
    _, _, features = context.codegen().magic_tuple()
    return "+avx512f" in features.split(",")


def repeated(builder: Any, scalar: Any) -> Any:
    """An LLVM vector with this scalar in every lane."""
    vector = ir.VectorType(scalar.type, WIDTH)(ir.Undefined)
    vector = builder.insert_element(vector, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), WIDTH)(None))


def call(builder: Any, name: str, *operands: Any) -> Any:
    """Apply one of LLVM's own functions, such as ``sqrt``, to vectors or to scalars."""
    kind = operands[0].type
    suffix = f"v{WIDTH}f64" if kind == VECTOR else "f64"
    return call_named(builder, f"llvm.{name}.{suffix}", kind, *operands)


def common_type(*operands: Any) -> Any:
    """The type of arithmetic on these: a vector if any is one, and complex if any is."""
    is_complex = any(map(_is_complex, operands))
    if DOUBLES in operands or COMPLEX_DOUBLES in operands:
        return COMPLEX_DOUBLES if is_complex else DOUBLES
    return types.complex128 if is_complex else types.float64


def parts_of(context: Any, builder: Any, values: Any, kinds: Any) -> list[Parts]:
    """The operands as float64. If any is a vector, the scalars are copied to every lane."""
    as_vectors = common_type(*kinds) in (DOUBLES, COMPLEX_DOUBLES)
    operands = []
    for value, kind in zip(values, kinds, strict=True):
        is_scalar = isinstance(kind, types.Number)
        if is_scalar:
            value = context.cast(builder, value, kind, common_type(kind))
        parts = [builder.extract_value(value, part) for part in (0, 1)] if _is_complex(kind) else [value]
        if is_scalar and as_vectors:
            parts = [repeated(builder, part) for part in parts]
        operands.append(Parts(*parts))
    return operands


def value_of(builder: Any, parts: Parts) -> Any:
    """The one LLVM value by which numba holds a number."""
    return parts.real if parts.imag is None else cgutils.make_anonymous_struct(builder, parts)


def product_plus(builder: Any, left: Parts, right: Parts, addend: Parts) -> Parts:
    """``left·right + addend``, fused where the CPU can. A part of the addend that is None is left out."""

    def accumulate(a: Any, b: Any, total: Any) -> Any:
        if a is None or b is None:
            return total
        return builder.fmul(a, b) if total is None else call(builder, "fmuladd", a, b, total)

    real = accumulate(left.real, right.real, addend.real)
    if left.imag is not None:
        real = accumulate(builder.fneg(left.imag), right.imag, real)
    imag = accumulate(left.real, right.imag, addend.imag)
    imag = accumulate(left.imag, right.real, imag)
    return Parts(real, imag)


def _is_complex(kind: Any) -> bool:
    return kind == COMPLEX_DOUBLES or isinstance(kind, types.Complex)


def _add(builder: Any, left: Parts, right: Parts) -> Parts:
    real = builder.fadd(left.real, right.real)
    if left.imag is None or right.imag is None:
        return Parts(real, right.imag if left.imag is None else left.imag)
    return Parts(real, builder.fadd(left.imag, right.imag))


def _negate(builder: Any, number: Parts) -> Parts:
    return Parts(*(builder.fneg(part) for part in number if part is not None))


def _subtract(builder: Any, left: Parts, right: Parts) -> Parts:
    return _add(builder, left, _negate(builder, right))


def _multiply(builder: Any, left: Parts, right: Parts) -> Parts:
    return product_plus(builder, left, right, Parts(None))


def _divide(builder: Any, left: Parts, right: Parts) -> Parts:
    if right.imag is not None:
        raise TypeError("doubles can be divided only by real numbers")
    return Parts(*(builder.fdiv(part, right.real) for part in left if part is not None))


def _comparison(symbol: str) -> Callable[..., Parts]:
    """As in Python, only ``!=`` holds for NaN."""
    compare = ir.IRBuilder.fcmp_unordered if symbol == "!=" else ir.IRBuilder.fcmp_ordered
    return lambda builder, left, right: Parts(compare(builder, symbol, left.real, right.real))


def _define(operation: Any, write: Callable[..., Parts], result: Any = None) -> None:
    """Give doubles a binary operator. Its result has the operands' common type, unless one is given."""
    vectors = (DOUBLES, COMPLEX_DOUBLES)

    def result_type(left: Any, right: Any) -> Any:
        return (result or common_type(left, right)) if left in vectors or right in vectors else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return value_of(builder, write(builder, *parts_of(context, builder, values, signature.args)))

    type_callable(operation)(lambda context: result_type)
    for vector in vectors:
        lower_builtin(operation, types.Number, vector)(generate)
        for other in (types.Number, *vectors):
            lower_builtin(operation, vector, other)(generate)


def _define_unary(operation: Any, kind: Any, write: Callable[[Any, Any], Any]) -> None:
    type_callable(operation)(lambda context: lambda given: kind if given == kind else None)
    lower_builtin(operation, kind)(lambda context, builder, _, values: write(builder, values[0]))


def _define_on_masks(operation: Any, name: str) -> None:
    type_callable(operation)(lambda context: lambda left, right: MASK if left == right == MASK else None)
    lower_builtin(operation, MASK, MASK)(lambda context, builder, _, values: getattr(builder, name)(*values))


_define(operator.add, _add)
_define(operator.iadd, _add)
_define(operator.sub, _subtract)
_define(operator.isub, _subtract)
_define(operator.mul, _multiply)
_define(operator.imul, _multiply)
_define(operator.truediv, _divide)
_define(operator.itruediv, _divide)
_define(operator.lt, _comparison("<"), MASK)
_define(operator.le, _comparison("<="), MASK)
_define(operator.gt, _comparison(">"), MASK)
_define(operator.ge, _comparison(">="), MASK)
_define(operator.eq, _comparison("=="), MASK)
_define(operator.ne, _comparison("!="), MASK)
_define(complex, lambda builder, real, imag: Parts(real.real, imag.real), COMPLEX_DOUBLES)
_define_unary(operator.neg, DOUBLES, lambda builder, vector: builder.fneg(vector))
_define_unary(abs, DOUBLES, lambda builder, vector: call(builder, "fabs", vector))
_define_unary(operator.invert, MASK, lambda builder, mask: builder.not_(mask))
_define_on_masks(operator.and_, "and_")
_define_on_masks(operator.or_, "or_")
