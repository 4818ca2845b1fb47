"""What kernels can do with doubles besides arithmetic. These functions exist only inside kernels.

Those that work lane by lane take scalars too, so that one formula can serve both.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types

from linksim.core.kernel import builtin
from linksim.core.vectors.doubles import (
    DOUBLES,
    MASK,
    VECTOR,
    WIDTH,
    Parts,
    call,
    common_type,
    parts_of,
    product_plus,
    repeated,
    value_of,
)

_LONGS = ir.VectorType(ir.IntType(64), WIDTH)
_FRACTION_BITS = 52
_EXPONENT_BIAS = 1023
# Added to this float, a small whole number appears in the lowest bits.
_INTEGER_SHIFT = 2.0**_FRACTION_BITS


def _by_lane(write: Callable[..., Parts], *kinds: Any) -> Any:
    """The signature and code of a function whose result has its operands' common type."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return value_of(builder, write(builder, *parts_of(context, builder, values, signature.args)))

    return common_type(*kinds)(*kinds), generate


def _extreme(symbol: str, builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(symbol, right, left), right, left)


def _across_lanes(combine: Callable[[Any, Any, Any], Any]) -> Any:
    """The signature and code of a reduction, which combines halves in an order that no CPU changes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        while vector.type.count > 1:
            half = vector.type.count // 2
            picks = ir.VectorType(ir.IntType(32), half)
            lower = builder.shuffle_vector(vector, vector, picks(list(range(half))))
            upper = builder.shuffle_vector(vector, vector, picks(list(range(half, 2 * half))))
            vector = combine(builder, lower, upper)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(DOUBLES), generate


@builtin
def everywhere(typing: Any, scalar: Any) -> Any:
    """Doubles with this real number in every lane."""
    return DOUBLES(types.float64), lambda context, builder, _, values: repeated(builder, values[0])


@builtin
def multiply_add(typing: Any, left: Any, right: Any, addend: Any) -> Any:
    """``left·right + addend``, in one instruction for each real product."""
    return _by_lane(product_plus, left, right, addend)


@builtin
def conjugate(typing: Any, number: Any) -> Any:
    """The complex conjugate."""
    return _by_lane(lambda builder, z: Parts(z.real, builder.fneg(z.imag)), number)


@builtin
def squared_magnitude(typing: Any, number: Any) -> Any:
    """``|z|²`` of complex doubles."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (z,) = parts_of(context, builder, values, signature.args)
        return call(builder, "fmuladd", z.real, z.real, builder.fmul(z.imag, z.imag))

    return DOUBLES(number), generate


@builtin
def square_root(typing: Any, number: Any) -> Any:
    """The square root of a real number."""
    return _by_lane(lambda builder, x: Parts(call(builder, "sqrt", x.real)), number)


@builtin
def nearest_integer(typing: Any, number: Any) -> Any:
    """A real number, rounded."""
    return _by_lane(lambda builder, x: Parts(call(builder, "rint", x.real)), number)


@builtin
def maximum(typing: Any, left: Any, right: Any) -> Any:
    """The larger of two real numbers; ``left`` if either is NaN."""
    return _by_lane(lambda builder, x, y: Parts(_extreme(">", builder, x.real, y.real)), left, right)


@builtin
def minimum(typing: Any, left: Any, right: Any) -> Any:
    """The smaller of two real numbers; ``left`` if either is NaN."""
    return _by_lane(lambda builder, x, y: Parts(_extreme("<", builder, x.real, y.real)), left, right)


@builtin
def where(typing: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    """``then`` where the mask or the boolean holds, else ``otherwise``. Both are real."""
    kind = DOUBLES if condition == MASK else common_type(then, otherwise)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        choices = [operand.real for operand in parts_of(context, builder, values[1:], signature.args[1:])]
        if kind == DOUBLES and choices[0].type != VECTOR:
            choices = [repeated(builder, choice) for choice in choices]
        return builder.select(values[0], *choices)

    return kind(condition, then, otherwise), generate


@builtin
def power_of_two(typing: Any, exponent: Any) -> Any:
    """``2**exponent``, for doubles that are whole numbers from -1022 to 1023."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        biased = builder.fadd(values[0], VECTOR(_INTEGER_SHIFT + _EXPONENT_BIAS))
        return builder.bitcast(builder.shl(builder.bitcast(biased, _LONGS), _LONGS(_FRACTION_BITS)), VECTOR)

    return DOUBLES(DOUBLES), generate


@builtin
def binary_exponent(typing: Any, number: Any) -> Any:
    """``floor(log2(number))``, for doubles that are positive and normal."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        field = builder.lshr(builder.bitcast(values[0], _LONGS), _LONGS(_FRACTION_BITS))
        shifted = builder.or_(field, builder.bitcast(VECTOR(_INTEGER_SHIFT), _LONGS))
        return builder.fsub(builder.bitcast(shifted, VECTOR), VECTOR(_INTEGER_SHIFT + _EXPONENT_BIAS))

    return DOUBLES(DOUBLES), generate


@builtin
def sum_of(typing: Any, vector: Any) -> Any:
    """The sum of the lanes."""
    return _across_lanes(ir.IRBuilder.fadd)


@builtin
def product_of(typing: Any, vector: Any) -> Any:
    """The product of the lanes."""
    return _across_lanes(ir.IRBuilder.fmul)


@builtin
def largest_of(typing: Any, vector: Any) -> Any:
    """The largest lane."""
    return _across_lanes(partial(_extreme, ">"))


@builtin
def smallest_of(typing: Any, vector: Any) -> Any:
    """The smallest lane."""
    return _across_lanes(partial(_extreme, "<"))


@builtin
def any_of(typing: Any, mask: Any) -> Any:
    """Whether a mask holds in some lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(MASK), generate
