"""A SIMD value for kernels: ``LANES`` numbers on which arithmetic acts at once.

Lanes hold uint32, uint64, float32 or complex64, and mix with scalars, which take the lanes' type.
They become LLVM vectors, which LLVM fits to whatever CPU it finds. So no loop waits on the
auto-vectoriser, and no loop has a scalar remainder that might round differently.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_builtin, lower_getattr, models, register_model, type_callable

from linksim.core.kernel import kernel

# Part of every random draw's address, so it is the same on all CPUs.
LANES = 16

Lanes: TypeAlias = Any


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


WORDS, LONGS, REALS, COMPLEXES = map(LanesType, (types.uint32, types.uint64, types.float32, types.complex64))


def vector_of(kind: Any) -> Any:
    """The LLVM type of lanes. Complex lanes are a vector of real parts and one of imaginary parts."""
    if kind == COMPLEXES:
        return ir.ArrayType(vector_of(REALS), 2)
    return ir.VectorType(ir.FloatType() if kind == REALS else ir.IntType(kind.dtype.bitwidth), LANES)


@register_model(LanesType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, vector_of(kind))


def shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(
        first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), picks)
    )


def spread(context: Any, builder: Any, value: Any, given: Any, kind: Any) -> Any:
    """Lanes as they are, or a scalar copied to every lane of ``kind``."""
    if isinstance(given, LanesType):
        return value
    scalar = context.cast(builder, value, given, kind.dtype)
    vector = builder.insert_element(vector_of(kind)(ir.Undefined), scalar, ir.IntType(32)(0))
    return shuffle(builder, vector, vector, [0] * LANES)


def join(builder: Any, real: Any, imag: Any) -> Any:
    return builder.insert_value(builder.insert_value(vector_of(COMPLEXES)(ir.Undefined), real, 0), imag, 1)


def _parts(context: Any, builder: Any, value: Any, given: Any) -> list[Any]:
    """The real part as lanes, and the imaginary part if there is one."""
    if given == COMPLEXES:
        return [builder.extract_value(value, part) for part in (0, 1)]
    if isinstance(given, types.Complex):
        scalars = [builder.extract_value(value, part) for part in (0, 1)]
        return [spread(context, builder, scalar, given.underlying_float, REALS) for scalar in scalars]
    return [spread(context, builder, value, given, REALS)]


def _real_arithmetic(builder: Any, name: str, left: Any, right: Any) -> Any:
    return getattr(builder, "f" + name)(left, right, flags=["contract"])


def _complex_arithmetic(builder: Any, name: str, left: list[Any], right: list[Any]) -> Any:
    def apply(name: str, left: Any, right: Any) -> Any:
        return _real_arithmetic(builder, name, left, right)

    if name != "mul":
        return join(builder, *(apply(name, *pair) for pair in zip(left, right, strict=True)))
    products = [apply("mul", x, y) for x in left for y in right]
    if len(products) == 2:
        return join(builder, *products)
    return join(builder, apply("sub", products[0], products[3]), apply("add", products[1], products[2]))


def _kind_of(left: Any, right: Any) -> Any:
    kinds = [given for given in (left, right) if isinstance(given, LanesType)]
    if kinds and any(given == COMPLEXES or isinstance(given, types.Complex) for given in (left, right)):
        return COMPLEXES
    return kinds[0] if kinds else None


def _define(name: str, *operations: Callable[..., Any]) -> None:
    """Give lanes a binary operator, by the name of its LLVM instruction."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, operands = signature.return_type, list(zip(values, signature.args, strict=True))
        if kind == COMPLEXES:
            return _complex_arithmetic(builder, name, *(_parts(context, builder, *each) for each in operands))
        left, right = (spread(context, builder, value, given, kind) for value, given in operands)
        if kind == REALS:
            return _real_arithmetic(builder, name, left, right)
        return getattr(builder, name)(left, right)

    for operation in operations:
        type_callable(operation)(lambda context: _kind_of)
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


@infer_getattr
class _Parts(AttributeTemplate):  # type: ignore[misc]
    key = COMPLEXES

    def generic_resolve(self, kind: Any, name: str) -> Any:
        return REALS if name in ("real", "imag") else None


lower_builtin(complex, LanesType, LanesType)(lambda context, builder, _, parts: join(builder, *parts))
lower_getattr(LanesType, "real")(lambda context, builder, _, value: builder.extract_value(value, 0))
lower_getattr(LanesType, "imag")(lambda context, builder, _, value: builder.extract_value(value, 1))


@kernel(inline=True)
def times_j(value: Lanes) -> Lanes:
    """A quarter turn, without the multiplications of ``1j * value``."""
    return complex(value.imag * -1, value.real)
