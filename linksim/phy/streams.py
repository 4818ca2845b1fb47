"""Random numbers that are addressed, not consumed: a draw depends on its key and its position alone."""

import hashlib
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray


class Purpose(IntEnum):
    """What a stream is for: the first part of its address."""

    MEAN_GAIN = 0
    DIRECT = 1
    CROSS = 2
    ESTIMATE = 3
    FEEDBACK = 4
    INTERFERER = 5
    DATA = 6
    NOISE = 7
    INTERFERER_DATA = 8
    SWITCHING = 9
    CALIBRATION = 10
    IMPORTANCE = 11
    BER = 12


def stream_key(seed: int, *address: int) -> np.uint64:
    """The key of the stream at an address, such as ``(seed, Purpose.CROSS, m)``. It can serve as a seed."""
    text = b",".join(b"%d" % part for part in (seed, *address))
    return np.uint64(int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "little"))


def complex_normals(key: np.uint64, first: int, rows: int, width: int) -> NDArray[np.complex64]:
    """``[row, width]`` draws of CN(0, 1). Row ``r`` depends on ``key``, ``first + r`` and ``width`` alone."""
    position = np.arange(first * width, (first + rows) * width).astype(np.uint64)
    word = np.uint64(key) + position * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ word >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> 27) * np.uint64(0x94D049BB133111EB)
    word ^= word >> 31
    uniform = ((word >> 33) + ((word & 0x7FF) + 0.5) / 2048) / 2**31
    radius = np.sqrt(-np.log(uniform)) * (1 - 2.0 * (word >> 32 & 1))
    angle = word.astype(np.int32) * (np.pi / 2**32)
    values: NDArray[np.complex64] = (radius * np.exp(1j * angle)).astype(np.complex64).reshape(rows, width)
    return values
