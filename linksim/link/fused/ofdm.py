"""The `time` waveform: IFFT, cyclic prefix, each user's multipath, noise on the samples, and FFT.

As in ``subcarriers``, a block of a slot's OFDM symbols lies across the lanes; here a row may be a sample.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Complexes, Floats, Ints, Singles
from linksim.core.kernel import kernel
from linksim.core.lane_functions import empty_rows, load, store
from linksim.core.lanes import LANES, times_j
from linksim.core.streams import fill_noise, fill_words, subkey
from linksim.link.constellations import PADDING_BITS, SPACING, levels_of, pick_points
from linksim.link.fourier import Plan, plan_for, transform
from linksim.link.fused.subcarriers import (
    Counters,
    Reception,
    Slots,
    block_key,
    decide,
    empty_reception,
    scaled,
)


class DelayLine(NamedTuple):
    """The transmitted samples as a convolution needs them. With no paths, the channel acts per subcarrier.

    A path of delay τ is the signal sampled ``ceil(τ) − τ`` early, then delayed by ``ceil(τ)`` whole samples.
    Each distinct such fraction is one *phase* of the signal; whole delays need only one.
    A sample stands for the time up to the next, so one that straddles two symbols holds a share of each.
    """

    fractions: Floats  # [phase]
    ramps: Complexes  # [phase, k]: the phase ramp that samples a symbol early
    samples: Singles  # [phase · (reach + K), part, lane]: each symbol, after the `reach` samples before it
    reach: int
    prefix: int
    offsets: Ints  # [path]: the row of `samples` that arrives as a symbol's first


class Workspace(NamedTuple):
    sizes: NDArray[np.uint8]  # [k]: bits per symbol, padding included
    amplitude: Floats  # [k]: √W for each unit of level
    interferer_sizes: NDArray[np.uint8]
    interferer_amplitude: Floats
    taps: NDArray[np.complex64]
    signal: Singles
    spare: Singles


def delay_line(delays: Floats, subcarriers: int, prefix: int) -> DelayLine:
    """The line for paths of ``delays`` samples."""
    whole = np.ceil(delays).astype(np.int64)
    fractions, phase = np.unique(whole - delays, return_inverse=True)
    reach = int(whole.max(initial=0))
    return DelayLine(
        fractions=fractions,
        ramps=np.exp(2j * np.pi * np.outer(fractions, np.arange(subcarriers)) / subcarriers),
        samples=empty_rows(len(fractions) * (reach + subcarriers)),
        reach=reach,
        prefix=prefix,
        offsets=phase * (reach + subcarriers) + reach - whole,
    )


class Chain(NamedTuple):
    """All that ``send_samples`` needs for one set of delays, beside the slots."""

    plan: Plan
    line: DelayLine
    work: Workspace
    reception: Reception


def chain_for(delays: Floats, subcarriers: int, prefix: int, interferer_bits: int) -> Chain:
    plan = plan_for(subcarriers)
    height = len(plan.twiddles)
    work = Workspace(
        sizes=np.empty(subcarriers, np.uint8),
        amplitude=np.empty(subcarriers),
        interferer_sizes=np.full(subcarriers, interferer_bits, np.uint8),
        interferer_amplitude=np.full(subcarriers, SPACING[interferer_bits]),
        taps=np.empty(len(delays), np.complex64),
        signal=empty_rows(height),
        spare=empty_rows(height),
    )
    return Chain(plan, delay_line(delays, subcarriers, prefix), work, empty_reception(plan.forward, height))


@kernel()
def send_samples(
    slots: Slots,
    paths: Complexes,
    past: Complexes,
    plan: Plan,
    line: DelayLine,
    work: Workspace,
    reception: Reception,
    counters: Counters,
) -> None:
    """Send a batch of slots.

    Args:
        paths: ``[slot, user, path]``, the gain of each path of the line.
        past: ``[phase, sample]``, in √W: the samples before the first slot that the paths reach beyond the
            prefix. On return, those before the next slot.
    """
    start, symbols, user, power, bits, response, noise, interferer, _bits, keys = slots
    ramps, samples, offsets = line.ramps, line.samples, line.offsets
    sizes, amplitude, other_sizes, other_amplitude, taps, signal, spare = work
    subcarriers, gains, _equalisers, window, _rows, words, other_words, _sums = reception
    size, order = len(sizes), plan.inverse
    # A unitary IFFT, in units of the noise. The FFT is not scaled, so what it gives is `size` times as large.
    scale = 1 / math.sqrt(noise * size)
    for slot in range(len(user)):
        unit = _load_subcarriers(power, bits, slot, sizes, amplitude)
        for first in range(0, symbols, LANES):
            fill_words(block_key(keys.data, start + slot, first), words)
            if len(interferer):
                fill_words(block_key(keys.interferer, start + slot, first), other_words)
            for phase in range(len(ramps)):
                _modulate(words, sizes, amplitude, ramps[phase], 1 / unit, signal)
                transform(signal, spare, plan)
                _enter_line(signal, order, line, phase, past, unit, min(LANES, symbols - first))
            for receiver in range(response.shape[1]):
                count = _list_data(user, bits, slot, receiver, subcarriers)
                if count == 0:
                    continue
                fill_noise(subkey(block_key(keys.noise, start + slot, first), receiver), window, size)
                channel = response[slot, receiver]
                if len(taps):
                    for path in range(len(taps)):
                        taps[path] = scaled(paths[slot, receiver, path], unit * scale)
                    _convolve(samples, offsets, taps, window, size)
                else:
                    _modulate(words, sizes, amplitude, channel, scale, signal)
                    transform(signal, spare, plan)
                    _add_samples(signal, order, window)
                if len(interferer):
                    _modulate(
                        other_words, other_sizes, other_amplitude, interferer[slot, receiver], scale, signal
                    )
                    transform(signal, spare, plan)
                    _add_samples(signal, order, window)
                transform(window, spare, plan)
                for index in range(count):
                    k = subcarriers[index]
                    gains[index] = scaled(channel[k], amplitude[k] * (scale * size))
                decide(reception, count, bits, slot, first, symbols, counters)


@kernel()
def _load_subcarriers(
    power: Floats, bits: NDArray[np.uint8], slot: int, sizes: NDArray[np.uint8], amplitude: Floats
) -> float:
    """Set a slot's constellations and amplitudes. The largest is returned: a unit that suits float32."""
    peak = 0.0
    for k in range(len(sizes)):
        sizes[k] = bits[slot, k] if bits[slot, k] > 0 else PADDING_BITS
        amplitude[k] = math.sqrt(power[slot, k]) * SPACING[sizes[k]]
        peak = amplitude[k] if amplitude[k] > peak else peak
    return peak if peak > 0 else 1.0


@kernel()
def _list_data(
    user: NDArray[np.uint32], bits: NDArray[np.uint8], slot: int, receiver: int, listed: NDArray[np.uint32]
) -> np.int64:
    """List the subcarriers that carry data to one receiver, and return how many there are."""
    count = np.int64(0)
    for k in range(len(listed)):
        listed[np.uint64(count)] = k
        count += (bits[slot, k] > 0) & (user[slot, k] == receiver)
    return count


@kernel()
def _modulate(
    words: NDArray[np.uint32],
    sizes: NDArray[np.uint8],
    amplitude: Floats,
    gain: Complexes,
    scale: float,
    spectrum: Singles,
) -> None:
    for k in range(len(sizes)):
        levels = levels_of(pick_points(words, k, sizes[k]), sizes[k])
        store(spectrum, k, levels * scaled(gain[k], amplitude[k] * scale))


@kernel()
def _enter_line(
    signal: Singles,
    order: NDArray[np.uint32],
    line: DelayLine,
    phase: int,
    past: Complexes,
    unit: float,
    symbols: int,
) -> None:
    """Lay out each symbol after its cyclic prefix and, before that, the end of the previous symbol."""
    fractions, _ramps, samples, reach, prefix, _offsets = line
    subcarriers, last_lane = len(order), symbols - 1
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
        if reach - n == prefix + 1:
            own = fractions[phase]
            store(samples, row, load(samples, row) * (1 - own) + load(samples, row + subcarriers) * own)


@kernel()
def _convolve(
    samples: Singles, offsets: Ints, taps: NDArray[np.complex64], window: Singles, length: int
) -> None:
    """Add what arrives once the prefix is over: the receiver drops the rest."""
    for n in range(length):
        sample = load(samples, offsets[0] + n)
        straight, crossed = load(window, n) + sample * taps[0].real, sample * taps[0].imag
        for path in range(1, len(taps)):
            sample = load(samples, offsets[path] + n)
            straight += sample * taps[path].real
            crossed += sample * taps[path].imag
        store(window, n, straight + times_j(crossed))


@kernel()
def _add_samples(signal: Singles, order: NDArray[np.uint32], window: Singles) -> None:
    """Add a signal that the prefix has kept whole."""
    for n in range(len(order)):
        store(window, n, load(window, n) + load(signal, order[n]))
