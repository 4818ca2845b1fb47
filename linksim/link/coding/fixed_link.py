"""Block errors of one code on one constellation at one SINR, with the codec of the adaptive link."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from linksim.core.streams import Purpose, complex_normals, stream_key
from linksim.link.coding.codec import Codec
from linksim.link.coding.shares import find_shares
from linksim.link.coding.sizes import equal_blocks
from linksim.link.constellations import constellation

# A fade this deep carries nothing, and a deeper one would overflow float32.
_LEAST_STRENGTH = np.float32(1e-12)


@dataclass(frozen=True)
class FixedCode:
    """A code of one size, and the most iterations that its decoder takes."""

    data_bits: int
    sent_bits: int
    iterations: int

    @property
    def rate(self) -> float:
        return self.data_bits / self.sent_bits


def wrong_bits(
    code: FixedCode,
    bits: int,
    sinr: float,
    channel: Literal["awgn", "rayleigh"],
    key: np.uint64,
    blocks: range,
) -> NDArray[np.int64]:
    """``[block]``: the wrong data bits after decoding. Each block depends on ``key`` and its number alone.

    A block is interleaved and sent on symbols of its own. Random bits fill up the last of them.

    Args:
        bits: Bits per symbol.
        sinr: Es/N0, linear; with ``rayleigh``, its mean.
        channel: With ``rayleigh``, each symbol has a CN(0, 1) gain of its own, which the receiver knows.

    >>> wrong_bits(FixedCode(100, 200, 20), 4, 100.0, "awgn", np.uint64(1), range(3))
    array([0, 0, 0])
    """

    def key_for(purpose: Purpose) -> np.uint64:
        return stream_key(int(key), purpose)

    # Each block is a slot of its own, with one user on one subcarrier.
    symbols = -(-code.sent_bits // bits)
    grid = (len(blocks), 1)
    shares = find_shares(blocks.start, 1, symbols, np.zeros(grid, int), np.full(grid, bits))
    codec = Codec(key_for(Purpose.CODED_DATA), key_for(Purpose.INTERLEAVER), code.iterations)
    encoded = codec.encode(shares, equal_blocks(shares.starts[:-1], code.data_bits, code.sent_bits))

    sent = constellation(bits).astype(np.complex64).take(encoded.labels)
    noise = complex_normals(key_for(Purpose.NOISE), blocks.start, len(blocks), symbols)[:, None]
    noise *= np.float32(1 / math.sqrt(sinr))
    variance = np.full(1, 1 / sinr, np.float32)
    if channel == "awgn":
        return codec.count_errors(encoded, sent + noise, variance)
    gain = complex_normals(key_for(Purpose.DIRECT), blocks.start, len(blocks), symbols)[:, None]
    received = gain * sent + noise
    strength = np.maximum(gain.real**2 + gain.imag**2, _LEAST_STRENGTH)
    return codec.count_errors(encoded, received * gain.conj() / strength, variance / strength)
