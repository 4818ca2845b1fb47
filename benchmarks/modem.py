"""The modem: random bits, Gray square QAM, Gaussian noise, decisions, and a count of the errors.

Each contender takes the bits per symbol and Es/N0 (linear), and returns a function that sends
``SYMBOLS`` fresh symbols and returns ``(symbols, bits, errors)``.
"""

from collections.abc import Callable
from itertools import count

import numpy as np

from benchmarks.tuned_numpy import NumpyModem
from linksim.phy.fixed_link import FRAME_SYMBOLS, count_errors
from linksim.phy.streams import Purpose, stream_key

SYMBOLS = 2**20

_NUMPY_BATCH = 2**16

Work = Callable[[], tuple[int, int, int]]


def linksim_modem(bits: int, sinr: float) -> Work:
    key, frames = stream_key(1, Purpose.BER), SYMBOLS // FRAME_SYMBOLS
    first_frames = count(0, frames)

    def work() -> tuple[int, int, int]:
        counts = count_errors(bits, sinr, "awgn", key, next(first_frames), frames)
        return counts.symbols, counts.bits, counts.errors

    return work


def numpy_modem(bits: int, sinr: float) -> Work:
    modem = NumpyModem(bits, _NUMPY_BATCH, seed=1)
    received = np.empty(2 * _NUMPY_BATCH, np.float32)

    def send_batch() -> int:
        levels = modem.levels()
        modem.noise(modem.energy / sinr, received)
        np.add(received, levels, out=received)
        return modem.count_errors(levels, received, offset=0)

    return lambda: (SYMBOLS, SYMBOLS * bits, sum(send_batch() for _ in range(SYMBOLS // _NUMPY_BATCH)))
