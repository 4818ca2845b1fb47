"""A SIMD value for kernels: ``LANES`` numbers on which arithmetic acts at once.

Lanes hold uint32 (*words*), uint64 (*longs*), float32 (*reals*) or complex64. They mix with scalars, which
take the lanes' type. They become LLVM vectors, which LLVM fits to whatever CPU it finds. So no loop waits on
the auto-vectoriser, and no loop has a scalar remainder that might round differently.

This file teaches numba the types and their operators, through its low-level extension API. There, a
``builder`` writes LLVM instructions, and a ``context`` converts between numba's types.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, make_attribute_wrapper, models, register_model, type_callable

from linksim.core.kernel import kernel

# Part of every random draw's address, so it is the same on all CPUs.
LANES = 16

Lanes: TypeAlias = Any


class LanesType(types.Type):  # type: ignore[misc]
    """numba's type for lanes of one kind of number."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


class _ComplexLanesType(LanesType):
    """Complex lanes are a vector of real parts and one of imaginary parts."""


WORDS = LanesType(types.uint32)
LONGS = LanesType(types.uint64)
REALS = LanesType(types.float32)
COMPLEXES = _ComplexLanesType(types.complex64)


def vector_of(kind: Any) -> Any:
    """The LLVM type of words, longs or reals."""
    element = ir.FloatType() if kind == REALS else ir.IntType(kind.dtype.bitwidth)
    return ir.VectorType(element, LANES)


@register_model(LanesType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, vector_of(kind))


@register_model(_ComplexLanesType)
class _ComplexModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("real", REALS), ("imag", REALS)])


make_attribute_wrapper(_ComplexLanesType, "real", "real")
make_attribute_wrapper(_ComplexLanesType, "imag", "imag")


def shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    """The lanes that ``picks`` names. Those of ``second`` are numbered after those of ``first``."""
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), picks)
    return builder.shuffle_vector(first, second, mask)


def spread(context: Any, builder: Any, value: Any, given: Any, kind: Any) -> Any:
    """Lanes as they are, or a scalar of the type ``given`` copied to every lane of ``kind``."""
    if isinstance(given, LanesType):
        return value
    scalar = context.cast(builder, value, given, kind.dtype)
    vector = builder.insert_element(vector_of(kind)(ir.Undefined), scalar, ir.IntType(32)(0))
    return shuffle(builder, vector, vector, [0] * LANES)


def join(builder: Any, real: Any, imag: Any) -> Any:
    """Complex lanes from their two parts."""
    pair = ir.LiteralStructType([real.type, imag.type])(ir.Undefined)
    pair = builder.insert_value(pair, real, 0)
    return builder.insert_value(pair, imag, 1)


def _parts(context: Any, builder: Any, value: Any, given: Any) -> list[Any]:
    """The real part as lanes, and the imaginary part if there is one."""
    if given == COMPLEXES:
        return [builder.extract_value(value, part) for part in (0, 1)]
    if isinstance(given, types.Complex):
        scalars = [builder.extract_value(value, part) for part in (0, 1)]
        return [spread(context, builder, scalar, given.underlying_float, REALS) for scalar in scalars]
    return [spread(context, builder, value, given, REALS)]


def _real_arithmetic(builder: Any, name: str, left: Any, right: Any) -> Any:
    """The flag lets LLVM fuse a product and a sum into one instruction."""
    return getattr(builder, "f" + name)(left, right, flags=["contract"])


def _complex_arithmetic(builder: Any, name: str, left: list[Any], right: list[Any]) -> Any:
    """A sum or difference of complex lanes, or a product in which one factor may be real."""
    if name != "mul":
        parts = [_real_arithmetic(builder, name, *pair) for pair in zip(left, right, strict=True)]
        return join(builder, *parts)
    products = [_real_arithmetic(builder, "mul", x, y) for x in left for y in right]
    if len(products) == 2:
        return join(builder, *products)
    real_real, real_imag, imag_real, imag_imag = products
    real = _real_arithmetic(builder, "sub", real_real, imag_imag)
    imag = _real_arithmetic(builder, "add", real_imag, imag_real)
    return join(builder, real, imag)


def _result_type(left: Any, right: Any) -> Any:
    """The type that an operator gives, or None if neither operand is lanes."""
    kinds = [given for given in (left, right) if isinstance(given, LanesType)]
    if not kinds:
        return None
    if any(given == COMPLEXES or isinstance(given, types.Complex) for given in (left, right)):
        return COMPLEXES
    return kinds[0]


def _define(name: str, *operations: Callable[..., Any]) -> None:
    """Give lanes a binary operator, by the name of its LLVM instruction."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = signature.return_type
        operands = list(zip(values, signature.args, strict=True))
        if kind == COMPLEXES:
            left, right = (_parts(context, builder, value, given) for value, given in operands)
            return _complex_arithmetic(builder, name, left, right)
        left, right = (spread(context, builder, value, given, kind) for value, given in operands)
        if kind == REALS:
            return _real_arithmetic(builder, name, left, right)
        return getattr(builder, name)(left, right)

    for operation in operations:
        type_callable(operation)(lambda context: _result_type)
        for pair in (LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType):
            lower_builtin(operation, *pair)(generate)


_define("add", operator.add, operator.iadd)
_define("sub", operator.sub, operator.isub)
_define("mul", operator.mul, operator.imul)
_define("div", operator.truediv, operator.itruediv)
_define("and_", operator.and_, operator.iand)
_define("or_", operator.or_, operator.ior)
_define("xor", operator.xor, operator.ixor)
_define("shl", operator.lshift, operator.ilshift)
_define("lshr", operator.rshift, operator.irshift)


@type_callable(complex)  # type: ignore[untyped-decorator]
def _type_complex(context: Any) -> Any:
    return lambda real, imag: COMPLEXES if real == imag == REALS else None


@lower_builtin(complex, LanesType, LanesType)  # type: ignore[untyped-decorator]
def _generate_complex(context: Any, builder: Any, signature: Any, parts: Any) -> Any:
    return join(builder, *parts)


@kernel(inline=True)
def times_j(value: Lanes) -> Lanes:
    """A quarter turn, without the multiplications of ``1j * value``."""
    return complex(value.imag * -1, value.real)
