"""Keeps kernels from waiting for memory: arrays that start on a cache line, and rows fetched early."""

import ctypes
import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import DTypeLike, NDArray

from linksim.core.kernel import builtin, kernel
from linksim.core.vectors.types import call_named

_CACHE_LINE = 64  # bytes
# The processor finds the rest of a longer row by itself.
_MOST_PREFETCHED = 4096  # bytes


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """As ``np.empty``. It takes a microsecond more, so it suits arrays that are large or much used."""
    memory = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory.data))
    return np.ndarray(shape, dtype, memory, -address % _CACHE_LINE)


def aligned_zeros(*shape: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Scratch memory."""
    zeros = aligned_empty(shape, dtype)
    zeros.fill(0.0)
    return zeros


@kernel(inline=True)
def prefetch(row: NDArray[Any]) -> None:
    """Start to bring a contiguous row into the cache, while the kernel goes on with other work."""
    for offset in range(0, min(row.size * row.itemsize, _MOST_PREFETCHED), _CACHE_LINE):
        _prefetch_line(row, offset)


@builtin
def _prefetch_line(typing: Any, array: Any, offset: Any) -> Any:
    """The cache line that lies ``offset`` bytes into an array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = cgutils.create_struct_proxy(array)(context, builder, value=values[0]).data
        address = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [values[1]])
        flag = ir.IntType(32)
        for_reading = flag(0)
        into_every_cache = flag(3)
        as_data = flag(1)
        call_named(
            builder, "llvm.prefetch.p0", ir.VoidType(), address, for_reading, into_every_cache, as_data
        )

    return types.void(array, types.intp), generate
