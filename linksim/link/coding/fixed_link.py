"""Block errors of one code on one constellation at one SINR, with the codec of the adaptive link."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Singles
from linksim.core.gaussian import from_polar, polar_fading_draw
from linksim.core.kernel import kernel
from linksim.core.streams import Purpose, fill_polar_noise, stream_key, subkey, words_at
from linksim.core.vectors.access import empty_rows, load, store
from linksim.core.vectors.functions import reinterpret
from linksim.core.vectors.types import LANES, Vector
from linksim.link.coding.codec import Codec
from linksim.link.coding.mapping import empty_heard
from linksim.link.coding.shares import find_shares
from linksim.link.coding.sizes import equal_blocks
from linksim.link.constellations import constellation


@dataclass(frozen=True)
class FixedCode:
    """A code of one size, and the most iterations that its decoder takes."""

    data_bits: int
    sent_bits: int
    iterations: int

    @property
    def rate(self) -> float:
        return self.data_bits / self.sent_bits

    def symbols(self, bits: int) -> int:
        """How many symbols of so many bits a block takes."""
        return -(-self.sent_bits // bits)


def wrong_bits(
    code: FixedCode,
    bits: int,
    sinr: float,
    channel: Literal["awgn", "rayleigh"],
    key: np.uint64,
    blocks: range,
) -> NDArray[np.int64]:
    """``[block]``: the wrong data bits after decoding. Each block depends on ``key`` and its number alone.

    A block is sent on symbols of its own, which random bits fill up. All symbols meet the same law of noise
    and fading, so their order does not matter.

    Args:
        bits: Bits per symbol.
        sinr: Es/N0, linear; with ``rayleigh``, its mean.
        channel: With ``rayleigh``, each symbol has a CN(0, 1) gain of its own, which the receiver knows.

    >>> wrong_bits(FixedCode(100, 200, 20), 4, 100.0, "awgn", np.uint64(1), range(3))
    array([0, 0, 0])
    """
    # Each block is a slot of its own, with one user on one subcarrier.
    symbols = code.symbols(bits)
    grid = (len(blocks), 1)
    shares = find_shares(blocks.start, 1, symbols, np.zeros(grid, int), np.full(grid, bits))
    codec = Codec(stream_key(int(key), Purpose.CODED_DATA), code.iterations)
    encoded = codec.encode(shares, equal_blocks(shares.starts[:-1], code.data_bits, code.sent_bits))

    heard = empty_heard(len(encoded.labels))
    noise = empty_rows(math.ceil(symbols / LANES))
    faded = channel == "rayleigh"
    labels = encoded.labels.reshape(len(blocks), symbols)
    _send(key, blocks.start, labels, _points(bits), 1 / sinr, faded, noise, heard, heard.view(np.uint32))
    return codec.count_errors(encoded, heard)


@cache
def _points(bits: int) -> NDArray[np.complex64]:
    return constellation(bits).astype(np.complex64)


@kernel()
def _send(
    key: np.uint64,
    first_block: int,
    labels: NDArray[np.uint32],
    points: NDArray[np.complex64],
    variance: float,
    faded: bool,
    noise: Singles,
    heard: Singles,
    words: NDArray[np.uint32],
) -> None:
    """Map ``[block, symbol]`` labels, and add noise. After the equaliser, a fade divides that by its gain.

    ``words`` is the memory of ``heard``. Spare lanes fall on the next block, before it is mapped.
    """
    blocks, symbols = labels.shape
    deviation = math.sqrt(variance)
    for block in range(blocks):
        real, imaginary = heard[0, block * symbols :], heard[1, block * symbols :]
        for index in range(symbols):
            point = points[labels[block, index]]
            real[index] = point.real
            imaginary[index] = point.imag
        # Each block has two streams: its noise and its fading.
        fill_polar_noise(subkey(key, 2 * (first_block + block)), noise, len(noise))
        fading_key = subkey(key, 2 * (first_block + block) + 1)
        for row in range(len(noise)):
            error = from_polar(load(noise, row)) * deviation
            variances = error.real * 0 + variance
            if faded:
                high, low = words_at(fading_key, row * LANES)
                gain = from_polar(polar_fading_draw(high, low))
                inverse = 1 / (gain.real * gain.real + gain.imag * gain.imag)
                error *= complex(gain.real * inverse, gain.imag * -1 * inverse)
                variances *= inverse
            first = block * symbols + row * LANES
            _add_to(words[0, first:], error.real)
            _add_to(words[1, first:], error.imag)
            store(words[2, first:], 0, reinterpret(variances))


@kernel(inline=True)
def _add_to(values: NDArray[np.uint32], amounts: Vector) -> None:
    """``values`` are reals, viewed as words."""
    store(values, 0, reinterpret(reinterpret(load(values, 0)) + amounts))
