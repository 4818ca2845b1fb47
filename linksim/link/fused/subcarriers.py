"""What happens on each subcarrier: the symbols sent, the receiver's decisions, and the `frequency` waveform.

A slot's OFDM symbols lie across the SIMD lanes, ``LANES`` of them in a *block*, and a row is a subcarrier.
Signals are in units of the noise's deviation before they drop to float32, since real powers are near 1e-15 W.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Complexes, Floats, Singles
from linksim.core.kernel import kernel
from linksim.core.lane_functions import empty_rows, first_lanes, load, store, sum_rows, to_words
from linksim.core.lanes import LANES
from linksim.core.streams import fill_noise, fill_words, subkey
from linksim.link.constellations import SPACING, bit_errors, empty_words, levels_of, pick_points

# Below this SNR a float32 equaliser would overflow. No BER can tell it from no signal at all.
_NO_SIGNAL = 1e-50
_HALF_SQUARED_SPACING = SPACING**2 / 2


class Keys(NamedTuple):
    data: np.uint64
    noise: np.uint64
    interferer: np.uint64


class Slots(NamedTuple):
    """A batch of slots to send."""

    start: int
    symbols: int
    user: NDArray[np.uint32]  # [slot, k]
    power: Floats  # [slot, k]
    bits: NDArray[np.uint8]  # [slot, k]
    response: Complexes  # [slot, user, k]
    noise: float
    interferer: Complexes  # [slot, user, k], with no slots if there is none
    interferer_bits: np.uint8
    keys: Keys


class Counters(NamedTuple):
    """What the receivers write."""

    errors: NDArray[np.int32]  # [slot, k]
    energy: Singles  # [slot, k]: starts at 1, so that QPSK's stays exactly 1
    received: NDArray[np.complex64]  # [slot, block, k, lane], with no slots unless they are captured


class Reception(NamedTuple):
    """Room for one block of the subcarriers that carry data."""

    subcarriers: NDArray[np.uint32]  # [listed]
    gains: Complexes  # [listed]: what is heard for each unit of level
    equalisers: NDArray[np.complex64]  # [listed]
    spectrum: Singles  # [row, part, lane]
    rows: NDArray[np.uint32]  # [k]: the row of the spectrum that holds a subcarrier
    words: NDArray[np.uint32]  # the random bits that were sent
    interferer_words: NDArray[np.uint32]
    sums: NDArray[np.uint32]  # [(listed + 1) · lane]: errors and energy


def empty_reception(rows: NDArray[np.uint32], height: int) -> Reception:
    size = len(rows)
    return Reception(
        subcarriers=np.empty(size, np.uint32),
        gains=np.empty(size, np.complex128),
        equalisers=np.empty(size, np.complex64),
        spectrum=empty_rows(height),
        rows=rows,
        words=empty_words(size),
        interferer_words=empty_words(size),
        sums=empty_rows(size // 2 + 1).view(np.uint32).reshape(-1),
    )


@kernel(inline=True)
def scaled(value: complex, factor: float) -> complex:
    """``value * factor``, which numba would work out as a full complex product."""
    return complex(value.real * factor, value.imag * factor)


@kernel()
def block_key(key: np.uint64, slot: int, first_symbol: int) -> np.uint64:
    return subkey(subkey(key, slot), first_symbol)


@kernel()
def decide(
    reception: Reception,
    count: np.int64,
    all_bits: NDArray[np.uint8],
    slot: int,
    first_symbol: int,
    symbols: int,
    counters: Counters,
) -> None:
    """Equalise the first ``count`` subcarriers of a block, decide, and count errors and energy."""
    subcarriers, gains, equalisers, spectrum, rows, words, _, sums = reception
    errors, energy, received = counters
    lanes, per_symbol = min(LANES, symbols - first_symbol), 1 / symbols
    first_captured = (slot * received.shape[1] + first_symbol // LANES) * len(rows)
    for index in range(count):
        gain = gains[index]
        strength = gain.real * gain.real + gain.imag * gain.imag
        equalisers[index] = scaled(gain.conjugate(), 1 / strength if strength > _NO_SIGNAL else 0.0)
    for index in range(count):
        k = subcarriers[index]
        bits = all_bits[slot, k]
        equalised = load(spectrum, rows[k]) * equalisers[index]
        points = pick_points(words, np.int64(k), bits)
        levels = levels_of(points, bits)
        # One sum serves twice: errors stay below 256, and 512·|level|² is a whole multiple of it.
        squares = to_words((levels.real * levels.real + levels.imag * levels.imag) * 512)
        store(sums, index, first_lanes(bit_errors(points, equalised, bits) + squares, lanes))
        if len(received):
            store(received, first_captured + k, equalised * SPACING[bits])
    sum_rows(sums, count)
    for index in range(count):
        k = subcarriers[index]
        errors[slot, k] += sums[index] & 255
        energy[slot, k] += (
            (sums[index] >> 8) * _HALF_SQUARED_SPACING[all_bits[slot, k]] - lanes
        ) * per_symbol


@kernel()
def send_subcarriers(slots: Slots, reception: Reception, counters: Counters) -> None:
    """The `frequency` waveform: each data symbol times its gain, plus the interferer's symbol, plus noise."""
    start, symbols, user, power, bits, response, noise, interferer, interferer_bits, keys = slots
    subcarriers, gains, _, spectrum, rows, words, interferer_words, _sums = reception
    per_noise = 1 / noise
    interferer_scale = math.sqrt(per_noise) * SPACING[interferer_bits]
    for slot in range(len(user)):
        count = np.int64(0)
        for each in range(len(rows)):
            subcarriers[count], rows[each] = each, count
            count += bits[slot, each] > 0
        for row in range(count):
            k = np.int64(subcarriers[row])
            amplitude = math.sqrt(power[slot, k] * per_noise) * SPACING[bits[slot, k]]
            gains[row] = scaled(response[slot, user[slot, k], k], amplitude)
        for first in range(0, symbols if count else 0, LANES):
            fill_words(block_key(keys.data, start + slot, first), words)
            fill_noise(block_key(keys.noise, start + slot, first), spectrum, count)
            if len(interferer):
                fill_words(block_key(keys.interferer, start + slot, first), interferer_words)
            for row in range(count):
                k = np.int64(subcarriers[row])
                size = bits[slot, k]
                heard = load(spectrum, row) + levels_of(pick_points(words, k, size), size) * gains[row]
                if len(interferer):
                    levels = levels_of(pick_points(interferer_words, k, interferer_bits), interferer_bits)
                    heard += levels * scaled(interferer[slot, user[slot, k], k], interferer_scale)
                store(spectrum, row, heard)
            decide(reception, count, bits, slot, first, symbols, counters)


@kernel()
def record_sent(
    key: np.uint64,
    start: int,
    sizes: NDArray[np.uint8],
    words: NDArray[np.uint32],
    sent: NDArray[np.complex64],
) -> None:
    """Write ``[slot, block, k, lane]``: the unit-energy symbols of constellations of ``sizes`` bits."""
    row = 0
    for slot in range(sent.shape[0]):
        for block in range(sent.shape[1]):
            fill_words(block_key(key, start + slot, block * LANES), words)
            for k in range(sent.shape[2]):
                bits = sizes[slot, k]
                store(sent, row, levels_of(pick_points(words, k, bits), bits) * SPACING[bits])
                row += 1
