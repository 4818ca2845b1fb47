"""The `time` waveform: IFFT, cyclic prefix, each user's multipath, noise on the samples, and FFT.

As in ``subcarriers``, a block of a slot's OFDM symbols lies across the lanes; here a row may be a sample.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from linksim.arrays import Complexes, Floats, Ints, Singles
from linksim.kernel import kernel
from linksim.phy.fourier import Plan, transform
from linksim.phy.lane_functions import empty_rows, load, store
from linksim.phy.lanes import LANES
from linksim.phy.qam import SPACING, empty_words, levels_of, pick_points
from linksim.phy.streams import fill_noise, fill_words, subkey
from linksim.phy.subcarriers import PADDING_BITS, Counters, Slots, block_key, count_blocks, decide, scaled


class DelayLine(NamedTuple):
    """The transmitted samples as a convolution needs them. With no paths, the channel acts per subcarrier.

    A path of delay τ is the signal sampled ``ceil(τ) − τ`` early, then delayed by ``ceil(τ)`` whole samples.
    Each distinct such fraction is one *phase* of the signal; whole delays need only one.
    """

    ramps: Complexes  # [phase, k]: the phase ramp that samples a symbol early
    samples: Singles  # [phase · (reach + K), part, lane]: each symbol, after the `reach` samples before it
    reach: int
    prefix: int
    offsets: Ints  # [path]: the row of `samples` that arrives as a symbol's first


class Source(NamedTuple):
    """A transmitter's symbols in one block."""

    words: NDArray[np.uint32]
    bits: NDArray[np.int8]  # [k]
    amplitude: Floats  # [k]: √W for each unit of level


class Workspace(NamedTuple):
    own: Source
    interferer: Source
    listed: Ints
    taps: NDArray[np.complex64]
    signal: Singles
    window: Singles
    spare: Singles


def delay_line(delays: Floats, subcarriers: int, prefix: int) -> DelayLine:
    """The line for paths of ``delays`` samples."""
    whole = np.ceil(delays).astype(np.int64)
    fractions, phase = np.unique(whole - delays, return_inverse=True)
    reach = int(whole.max(initial=0))
    return DelayLine(
        ramps=np.exp(2j * np.pi * np.outer(fractions, np.arange(subcarriers)) / subcarriers),
        samples=empty_rows(len(fractions) * (reach + subcarriers)),
        reach=reach,
        prefix=prefix,
        offsets=phase * (reach + subcarriers) + reach - whole,
    )


def workspace(plan: Plan, line: DelayLine, interferer_bits: int) -> Workspace:
    subcarriers, rows = len(plan.forward), len(plan.twiddles)
    own, interferer = (
        Source(
            empty_words(subcarriers), np.full(subcarriers, bits, np.int8), np.full(subcarriers, SPACING[bits])
        )
        for bits in (PADDING_BITS, interferer_bits)
    )
    listed, taps = np.empty(subcarriers, np.int64), np.empty(len(line.offsets), np.complex64)
    return Workspace(own, interferer, listed, taps, empty_rows(rows), empty_rows(rows), empty_rows(rows))


@kernel()
def send_samples(
    slots: Slots,
    paths: Complexes,
    past: Complexes,
    line: DelayLine,
    plan: Plan,
    work: Workspace,
    counters: Counters,
) -> None:
    """Send a batch of slots.

    Args:
        paths: ``[slot, user, path]``, the gain of each path of the line.
        past: ``[phase, sample]``, in √W: the samples before the first slot that the paths reach beyond the
            prefix. On return, those before the next slot.
    """
    user, power, bits, response = slots.user, slots.power, slots.bits, slots.response
    own, interferer, listed, taps, signal, window, spare = work
    subcarriers = len(listed)
    # Both transforms are unitary: the inverse is scaled here, the forward one in the equaliser.
    fft_gain = math.sqrt(subcarriers)
    scale = 1 / (math.sqrt(slots.noise) * fft_gain)
    for slot in range(len(user)):
        unit = _load_subcarriers(power[slot], bits[slot], own)
        for block in range(count_blocks(slots.symbols)):
            fill_words(block_key(slots.data_key, slots.start + slot, block), own.words)
            if len(slots.interferer):
                fill_words(block_key(slots.interferer_key, slots.start + slot, block), interferer.words)
            for phase in range(len(line.ramps)):
                _modulate(own, line.ramps[phase], 1 / unit, signal)
                transform(signal, spare, plan)
                last_lane = min(LANES, slots.symbols - block * LANES) - 1
                _enter_line(signal, plan.inverse, line, phase, past, unit, last_lane)
            noise_key = block_key(slots.noise_key, slots.start + slot, block)
            for receiver in range(response.shape[1]):
                count = _list_own_data(user[slot], bits[slot], receiver, listed)
                if count == 0:
                    continue
                fill_noise(subkey(noise_key, receiver), window, subcarriers)
                if len(taps):
                    for path in range(len(taps)):
                        taps[path] = paths[slot, receiver, path] * (unit * scale)
                    _convolve(line.samples, line.offsets, taps, window, subcarriers)
                else:
                    _modulate(own, response[slot, receiver], scale, signal)
                    transform(signal, spare, plan)
                    _add_samples(signal, plan.inverse, window)
                if len(slots.interferer):
                    _modulate(interferer, slots.interferer[slot, receiver], scale, signal)
                    transform(signal, spare, plan)
                    _add_samples(signal, plan.inverse, window)
                transform(window, spare, plan)
                decide(
                    slots, slot, block, listed[:count], own.words, window, plan.forward, fft_gain, counters
                )


@kernel()
def _load_subcarriers(power: Floats, bits: NDArray[np.int8], source: Source) -> float:
    """Set a slot's constellations and amplitudes. The largest is returned: a unit that suits float32."""
    _, sizes, amplitude = source
    peak = 0.0
    for k in range(len(power)):
        sizes[k] = bits[k] if bits[k] > 0 else PADDING_BITS
        amplitude[k] = math.sqrt(power[k]) * SPACING[sizes[k]]
        peak = amplitude[k] if amplitude[k] > peak else peak
    return peak if peak > 0 else 1.0


@kernel()
def _list_own_data(user: NDArray[np.int32], bits: NDArray[np.int8], receiver: int, listed: Ints) -> int:
    count = 0
    for k in range(len(bits)):
        listed[count] = k
        count += (bits[k] > 0) & (user[k] == receiver)
    return count


@kernel()
def _modulate(source: Source, gain: Complexes, scale: float, spectrum: Singles) -> None:
    words, sizes, amplitude = source
    for k in range(len(sizes)):
        bits = np.int64(sizes[k])
        store(
            spectrum, k, levels_of(pick_points(words, k, bits), bits) * scaled(gain[k], amplitude[k] * scale)
        )


@kernel()
def _enter_line(
    signal: Singles, order: Ints, line: DelayLine, phase: int, past: Complexes, unit: float, last_lane: int
) -> None:
    """Lay out each symbol after its cyclic prefix and, before that, the end of the symbol that went before."""
    samples, reach, prefix = line.samples, line.reach, line.prefix
    subcarriers = len(order)
    first = phase * (reach + subcarriers)
    for n in range(subcarriers):
        store(samples, first + reach + n, load(signal, order[n]))
    for n in range(reach - 1, -1, -1):
        row = first + n
        if reach - n <= prefix:
            store(samples, row, load(samples, row + subcarriers))
            continue
        later = row + subcarriers + prefix
        for part in range(2):
            for lane in range(1, LANES):
                samples[row, part, lane] = samples[later, part, lane - 1]
        samples[row, 0, 0], samples[row, 1, 0] = past[phase, n].real / unit, past[phase, n].imag / unit
        past[phase, n] = complex(samples[later, 0, last_lane] * unit, samples[later, 1, last_lane] * unit)


@kernel()
def _convolve(
    samples: Singles, offsets: Ints, taps: NDArray[np.complex64], window: Singles, length: int
) -> None:
    """Add what arrives once the prefix is over: the receiver drops the rest."""
    for n in range(length):
        heard = load(window, n)
        real, imag = heard.real, heard.imag
        for path in range(len(taps)):
            sample, tap = load(samples, offsets[path] + n), taps[path]
            real = real + sample.real * tap.real - sample.imag * tap.imag
            imag = imag + sample.real * tap.imag + sample.imag * tap.real
        store(window, n, complex(real, imag))


@kernel()
def _add_samples(signal: Singles, order: Ints, window: Singles) -> None:
    """Add a signal that the prefix has kept whole."""
    for n in range(len(order)):
        store(window, n, load(window, n) + load(signal, order[n]))
