"""Arrays that start on a cache line, so that no vector in a kernel straddles two of them."""

import ctypes
import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from linksim.core.arrays import Floats

_CACHE_LINE = 64  # bytes


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """As ``np.empty``. It takes a microsecond more, so it suits arrays that are large or much used."""
    memory = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory.data))
    return np.ndarray(shape, dtype, memory, -address % _CACHE_LINE)


def aligned_zeros(*shape: int) -> Floats:
    """Scratch memory of float64."""
    zeros = aligned_empty(shape)
    zeros.fill(0.0)
    return zeros
