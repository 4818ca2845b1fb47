"""The modem in NumPy, as fast as we can make it: float32, in place, on arrays that stay in the cache."""

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Singles


class NumpyModem:
    """Gray square QAM on batches of one size. Each real number is one axis of a symbol.

    Levels are whole steps apart and run from 0 to ``side − 1``; subtract ``centre`` to send them.
    """

    def __init__(self, bits: int, symbols: int, seed: int) -> None:
        self.generator = np.random.SFC64(seed)
        self.symbols = symbols
        self.side = 1 << bits // 2
        self.centre = np.float32((self.side - 1) / 2)
        self.energy = (2**bits - 1) / 6
        self._radius, self._angle = np.empty((2, symbols), np.float32)
        self._decided, self._shifted = np.empty((2, 2 * symbols), np.uint8)

    def levels(self) -> NDArray[np.uint8]:
        """``[2·symbols]`` random levels, whose Gray codes are the bits."""
        levels = self.generator.random_raw(self.symbols // 4).view(np.uint8)
        levels &= self.side - 1
        return levels

    def noise(self, power: float, out: Singles) -> None:
        """Fill ``[2·symbols]`` with the parts of CN(0, power), by Box–Muller on raw words."""
        words = self.generator.random_raw(self.symbols).view(np.int32)
        radius = self._radius
        angle = self._angle
        np.copyto(angle, words[self.symbols :], casting="unsafe")
        angle *= np.float32(np.pi / 2**31)
        words = words[: self.symbols]
        words &= 0x7FFFFFFF
        words |= 1
        np.copyto(radius, words, casting="unsafe")
        radius *= np.float32(2.0**-31)
        np.log(radius, out=radius)
        radius *= np.float32(-power)
        np.sqrt(radius, out=radius)
        for part, wave in zip(out.reshape(2, -1), (np.cos, np.sin), strict=True):
            wave(angle, out=part)
            part *= radius

    def count_errors(self, levels: NDArray[np.uint8], received: Singles, offset: float) -> int:
        """Decide on ``received + offset``, overwriting ``received``, and count the wrong bits."""
        received += np.float32(offset + 0.5)
        np.clip(received, np.float32(0), np.float32(self.side - 1), out=received)
        np.copyto(self._decided, received, casting="unsafe")
        wrong = self._decided.view(np.uint64)
        shifted = self._shifted.view(np.uint64)
        wrong ^= levels.view(np.uint64)
        np.right_shift(wrong, 1, out=shifted)
        shifted &= 0x7F7F7F7F7F7F7F7F
        wrong ^= shifted
        return int(np.bitwise_count(wrong).sum())
