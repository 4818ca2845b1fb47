"""Calls to LLVM's own functions, for the code that extends numba. A ``builder`` writes LLVM instructions."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils


def call_named(builder: Any, name: str, result: Any, *operands: Any) -> Any:
    """Call one of LLVM's own functions by its full name. ``result`` is the type that it returns."""
    shape = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), operands)
