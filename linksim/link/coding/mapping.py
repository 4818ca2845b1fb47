"""From a flat array of bits to the symbols' labels, and from received symbols to the bits' LLRs.

The two axes of a rectangular Gray constellation carry separate bits, so each is demapped alone. For a value x
on an axis with levels ``a[i]``, under complex noise of variance N, the exact LLR of a bit is

    ln Σ exp(−(x − a[i])²/N) over the levels where the bit is 0, less the same over those where it is 1.

A Gray code's highest bit tells the lower half of the levels from the upper, and its other bits are the same
in both halves, mirrored. So folding the upper half's likelihoods onto the lower leaves the same problem with
one bit fewer, and all the bits cost as much as two of them.
"""

import math

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Singles
from linksim.core.kernel import kernel
from linksim.core.lane_functions import clamp, load, reinterpret, store, to_reals, to_words
from linksim.core.lanes import LANES, Lanes
from linksim.link.coding.byte_lanes import Bytes, empty_bytes, load_as_words, store_low_bytes
from linksim.link.coding.check_rule import MAX_CHANNEL_LLR, STEPS_PER_LLR
from linksim.link.coding.shares import Shares
from linksim.link.constellations import SPACING

_MOST_LEVELS = 32
# These keep float32 finite where there is no noise, or next to no signal. They change no LLR.
_MAX_SHARPNESS = 1e12
_MAX_POSITION = 1e12
_MAX_HALVINGS = 100.0

_LOG2_E = 1 / math.log(2)
_STEPS_PER_OCTAVE = STEPS_PER_LLR * math.log(2)
_MANTISSA_BITS = 23
_BITS_OF_ONE = 127 << _MANTISSA_BITS


def labels_of(shares: Shares, bits: Bytes) -> NDArray[np.uint16]:
    """``[slot, k, symbol]``: the labels that carry a flat array of bits; 0 on a subcarrier without data."""
    labels = np.zeros((*shares.bits.shape, shares.symbols), np.uint16)
    _pack_labels(shares, bits, np.empty(LANES, np.uint32), labels)
    return labels


def llrs_of(shares: Shares, symbols: NDArray[np.complex64], noise: Singles) -> Bytes:
    """The flat array of the bits' LLRs, in the decoder's steps.

    Args:
        symbols: ``[slot, k, symbol]``, equalised, on constellations of unit mean energy.
        noise: Their complex noise variance, from 0 to infinity. It is broadcast to their shape.
    """
    shape = (*shares.bits.shape, shares.symbols)
    variances = np.empty(shape, np.float32)
    variances[...] = noise
    symbols = np.require(symbols, np.complex64, ["C", "W"]).reshape(shape)
    llrs = empty_bytes(shares.starts[-1])
    group = np.zeros((3, LANES), np.float32)
    likelihoods = np.empty((_MOST_LEVELS, LANES), np.uint32)
    _demap(shares, symbols, variances, group, group.view(np.uint32), likelihoods, llrs)
    return llrs


@kernel()
def _pack_labels(shares: Shares, bits: Bytes, group: NDArray[np.uint32], labels: NDArray[np.uint16]) -> None:
    place = 0
    for slot in range(len(labels)):
        for k in shares.subcarriers[slot]:
            label_bits = shares.bits[slot, k]
            for first in range(0, shares.symbols if label_bits else 0, LANES):
                count = min(LANES, shares.symbols - first)
                packed = load_as_words(bits, place)
                for position in range(1, label_bits):
                    packed = (packed << 1) | load_as_words(bits, place + position * count)
                place += label_bits * count
                store(group, 0, packed)
                for lane in range(count):
                    labels[slot, k, np.uint64(first + lane)] = group[lane]


@kernel()
def _demap(
    shares: Shares,
    symbols: NDArray[np.complex64],
    variances: Singles,
    group: Singles,
    group_words: NDArray[np.uint32],
    likelihoods: NDArray[np.uint32],
    llrs: Bytes,
) -> None:
    """``group`` is room for the real parts, imaginary parts and variances of ``LANES`` symbols."""
    place = 0
    for slot in range(len(symbols)):
        for k in shares.subcarriers[slot]:
            label_bits = shares.bits[slot, k]
            spacing = SPACING[label_bits]
            for first in range(0, shares.symbols if label_bits else 0, LANES):
                count = min(LANES, shares.symbols - first)
                for lane in range(count):
                    symbol = np.uint64(first + lane)
                    group[0, lane] = symbols[slot, k, symbol].real
                    group[1, lane] = symbols[slot, k, symbol].imag
                    group[2, lane] = variances[slot, k, symbol]
                sharpness = clamp(spacing**2 * _LOG2_E / reinterpret(load(group_words, 2)), _MAX_SHARPNESS)
                for axis in range(2):
                    # The real axis takes the odd bit.
                    axis_bits = (label_bits + 1 - axis) // 2
                    position = _limit(reinterpret(load(group_words, axis)) * (1 / spacing), _MAX_POSITION)
                    _demap_axis(position, sharpness, axis_bits, likelihoods, llrs, place, count)
                    place += axis_bits * count


@kernel(inline=True)
def _demap_axis(
    position: Lanes,
    sharpness: Lanes,
    bits: int,
    likelihoods: NDArray[np.uint32],
    llrs: Bytes,
    place: int,
    count: int,
) -> None:
    """Write ``count`` LLRs for each bit of an axis, from ``place`` on.

    Args:
        position: From the axis's centre, in distances between neighbouring levels.
        sharpness: A level at distance d has the likelihood ``2^(−sharpness·d²)``.
    """
    if bits == 1:
        _store_llrs(llrs, place, position * sharpness * -2)
        return
    levels = 1 << bits
    _find_likelihoods(position, sharpness, levels, likelihoods)
    for bit in range(bits):
        of_zero = of_one = sharpness * 0
        for level in range(levels // 2):
            lower = reinterpret(load(likelihoods, level))
            upper = reinterpret(load(likelihoods, levels - 1 - level))
            of_zero += lower
            of_one += upper
            store(likelihoods, level, reinterpret(lower + upper))
        _store_llrs(llrs, place + bit * count, _log2(of_zero / of_one))
        levels //= 2


@kernel(inline=True)
def _find_likelihoods(
    position: Lanes, sharpness: Lanes, levels: int, likelihoods: NDArray[np.uint32]
) -> None:
    """Each level's likelihood over that of the nearest, so that none overflows and not all vanish."""
    from_first = position + (levels - 1) / 2
    nearest = to_reals(to_words(clamp(from_first + 0.5, levels - 1.0)))
    mirrored = from_first * 2 - nearest
    for level in range(levels):
        further = (nearest - level) * (mirrored - level)
        store(likelihoods, level, reinterpret(_power_of_half(clamp(further * sharpness, _MAX_HALVINGS))))


@kernel(inline=True)
def _limit(values: Lanes, largest: float) -> Lanes:
    """Values held between ``−largest`` and ``largest``."""
    return clamp(values, largest) - clamp(values * -1, largest)


@kernel(inline=True)
def _store_llrs(llrs: Bytes, place: int, octaves: Lanes) -> None:
    """Round ``log2`` likelihood ratios to the decoder's steps."""
    lifted = clamp(octaves * _STEPS_PER_OCTAVE + (MAX_CHANNEL_LLR + 0.5), 2 * MAX_CHANNEL_LLR + 0.5)
    store_low_bytes(llrs, place, to_words(lifted) - MAX_CHANNEL_LLR)


@kernel(inline=True)
def _power_of_half(exponent: Lanes) -> Lanes:
    """``2^−exponent`` to 0.2%, for an exponent from 0 to 126."""
    whole = to_words(exponent)
    fraction = exponent - to_reals(whole)
    power = 0.99828 + fraction * (-0.66598 + fraction * 0.16856)
    return reinterpret(reinterpret(power) - (whole << _MANTISSA_BITS))


@kernel(inline=True)
def _log2(value: Lanes) -> Lanes:
    """To 0.008. A float's bit pattern is linear between powers of two, and a parabola adds the rest."""
    pattern = reinterpret(value) - _BITS_OF_ONE
    fraction = to_reals(pattern & ((1 << _MANTISSA_BITS) - 1)) * 2.0**-_MANTISSA_BITS
    return to_reals(pattern) * 2.0**-_MANTISSA_BITS + fraction * (1 - fraction) * 0.34656
