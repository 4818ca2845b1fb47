"""What happens on each subcarrier: the symbols sent, the receiver's decisions, and the `frequency` waveform.

A slot's OFDM symbols lie across the SIMD lanes, ``LANES`` of them in a *block*, and a row is a subcarrier.
Signals are in units of the noise's deviation before they drop to float32, since real powers are near 1e-15 W.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from linksim.arrays import Complexes, Floats, Ints, Singles
from linksim.kernel import kernel
from linksim.phy.lane_functions import load, store, total
from linksim.phy.lanes import LANES
from linksim.phy.qam import SPACING, bit_errors, levels_of, pick_points
from linksim.phy.streams import fill_noise, fill_words, subkey

PADDING_BITS = 2

# Below this SNR a float32 equaliser would overflow. No BER can tell it from no signal at all.
_NO_SIGNAL = 1e-50


class Slots(NamedTuple):
    """A batch of slots to send."""

    start: int
    symbols: int
    user: NDArray[np.int32]  # [slot, k]
    power: Floats  # [slot, k]
    bits: NDArray[np.int8]  # [slot, k]
    response: Complexes  # [slot, user, k]
    noise: float
    interferer: Complexes  # [slot, user, k], with no slots if there is none
    interferer_bits: int
    data_key: np.uint64
    noise_key: np.uint64
    interferer_key: np.uint64


class Counters(NamedTuple):
    """What the receivers write."""

    errors: NDArray[np.int32]  # [slot, k]
    energy: Singles  # [slot, k]
    received: NDArray[np.complex64]  # [slot, block, k, lane], with no slots unless they are captured


@kernel()
def scaled(value: complex, factor: float) -> complex:
    """``value * factor``, which numba would work out as a full complex product."""
    return complex(value.real * factor, value.imag * factor)


@kernel()
def block_key(key: np.uint64, slot: int, block: int) -> np.uint64:
    return subkey(subkey(key, slot), block)


@kernel()
def count_blocks(symbols: int) -> int:
    return (symbols + LANES - 1) // LANES


@kernel()
def list_data(bits: NDArray[np.int8], slot: int, listed: Ints) -> int:
    """List the subcarriers that carry data, and return how many there are."""
    count = 0
    for k in range(bits.shape[1]):
        listed[count] = k
        count += bits[slot, k] > 0
    return count


@kernel()
def decide(
    slots: Slots,
    slot: int,
    block: int,
    listed: Ints,
    words: NDArray[np.uint32],
    spectrum: Singles,
    rows: Ints,
    fft_gain: float,
    counters: Counters,
) -> None:
    """Equalise the ``listed`` subcarriers, which lie in ``spectrum[rows[k]]``, decide, and count."""
    user, power, all_bits, response = slots.user, slots.power, slots.bits, slots.response
    errors, energy, received = counters
    count = min(LANES, slots.symbols - block * LANES)
    per_noise, per_symbol = fft_gain * fft_gain / slots.noise, 1 / slots.symbols
    for index in range(len(listed)):
        k = listed[index]
        bits = np.int64(all_bits[slot, k])
        gain = scaled(response[slot, user[slot, k], k], math.sqrt(power[slot, k] * per_noise) * SPACING[bits])
        strength = gain.real * gain.real + gain.imag * gain.imag
        equaliser = scaled(gain.conjugate(), 1 / strength if strength > _NO_SIGNAL else 0.0)
        equalised = load(spectrum, rows[k]) * equaliser
        points = pick_points(words, k, bits)
        errors[slot, k] += total(bit_errors(points, equalised, bits), count)
        if bits > 2:
            levels = levels_of(points, bits)
            squares = total(levels.real * levels.real + levels.imag * levels.imag, count)
            energy[slot, k] += (squares * 6 / ((1 << bits) - 1) - count) * per_symbol
        if len(received):
            row = (slot * received.shape[1] + block) * received.shape[2] + k
            store(received, row, equalised * SPACING[bits])


@kernel()
def send_subcarriers(
    slots: Slots,
    listed: Ints,
    rows: Ints,
    words: NDArray[np.uint32],
    interferer_words: NDArray[np.uint32],
    spectrum: Singles,
    counters: Counters,
) -> None:
    """The `frequency` waveform: each data symbol times its gain, plus the interferer's symbol, plus noise."""
    user, power, all_bits, response = slots.user, slots.power, slots.bits, slots.response
    interferer, interferer_bits = slots.interferer, slots.interferer_bits
    per_noise = 1 / slots.noise
    interferer_scale = math.sqrt(per_noise) * SPACING[interferer_bits]
    for slot in range(len(user)):
        count = list_data(all_bits, slot, listed)
        for block in range(count_blocks(slots.symbols) if count else 0):
            fill_words(block_key(slots.data_key, slots.start + slot, block), words)
            fill_noise(block_key(slots.noise_key, slots.start + slot, block), spectrum, count)
            if len(interferer):
                fill_words(block_key(slots.interferer_key, slots.start + slot, block), interferer_words)
            for row in range(count):
                k = listed[row]
                rows[k] = row
                bits = np.int64(all_bits[slot, k])
                gain = scaled(
                    response[slot, user[slot, k], k], math.sqrt(power[slot, k] * per_noise) * SPACING[bits]
                )
                heard = load(spectrum, row) + levels_of(pick_points(words, k, bits), bits) * gain
                if len(interferer):
                    levels = levels_of(pick_points(interferer_words, k, interferer_bits), interferer_bits)
                    heard += levels * scaled(interferer[slot, user[slot, k], k], interferer_scale)
                store(spectrum, row, heard)
            decide(slots, slot, block, listed[:count], words, spectrum, rows, 1.0, counters)


@kernel()
def record_sent(slots: Slots, words: NDArray[np.uint32], sent: NDArray[np.complex64]) -> None:
    """Write ``[slot, block, k, lane]``: each subcarrier's unit-energy symbols, data or padding."""
    row = 0
    for slot in range(sent.shape[0]):
        for block in range(sent.shape[1]):
            fill_words(block_key(slots.data_key, slots.start + slot, block), words)
            for k in range(sent.shape[2]):
                bits = max(np.int64(slots.bits[slot, k]), PADDING_BITS)
                store(sent, row, levels_of(pick_points(words, k, bits), bits) * SPACING[bits])
                row += 1
