"""Moving the lanes that a mask picks to the front of a vector, and back, without a branch.

The order of the lanes comes from a table. LLVM's compressing store branches on each lane on most CPUs.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from linksim.core.kernel import builtin
from linksim.core.llvm import call_named
from linksim.core.vectors.doubles import DOUBLES, MASK, VECTOR, WIDTH, has_avx512

# [mask as a number, lane]: the picked lanes first, in their order; and the order that undoes that.
_PICKED = np.arange(2**WIDTH)[:, None] >> np.arange(WIDTH) & 1
_PACKING = np.argsort(-_PICKED, axis=1, kind="stable")
_UNPACKING = np.argsort(_PACKING, axis=1)


def _reorder(context: Any, builder: Any, name: str, orders: Any, mask: Any, vector: Any) -> Any:
    row = ir.VectorType(ir.IntType(8), WIDTH)
    table = builder.module.globals.get(name)
    if table is None:
        rows = ir.ArrayType(row, len(orders))([row(order) for order in orders.tolist()])
        table = cgutils.global_constant(builder, name, rows)
    number = builder.zext(builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(64))
    order = builder.load(builder.gep(table, [number.type(0), number]))
    order = builder.zext(order, ir.VectorType(ir.IntType(64), WIDTH))
    if has_avx512(context):  # LLVM does not find this instruction by itself.
        return call_named(builder, "llvm.x86.avx512.permvar.df.512", VECTOR, vector, order)
    result = VECTOR(ir.Undefined)
    for lane in map(ir.IntType(32), range(WIDTH)):
        source = builder.extract_element(order, lane)
        result = builder.insert_element(result, builder.extract_element(vector, source), lane)
    return result


@builtin
def pack(typing: Any, mask: Any, vector: Any) -> Any:
    """The lanes where the mask holds, followed by the others."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _reorder(context, builder, "packing", _PACKING, *values)

    return DOUBLES(MASK, DOUBLES), generate


@builtin
def unpack(typing: Any, mask: Any, vector: Any) -> Any:
    """The first lanes, moved to where the mask holds. It undoes `pack`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _reorder(context, builder, "unpacking", _UNPACKING, *values)

    return DOUBLES(MASK, DOUBLES), generate


@builtin
def count_of(typing: Any, mask: Any) -> Any:
    """The number of lanes in which a mask holds."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ctpop(builder.zext(builder.bitcast(values[0], ir.IntType(WIDTH)), ir.IntType(64)))

    return types.intp(MASK), generate
