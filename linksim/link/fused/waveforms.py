"""The two waveforms. Each takes a batch through the transmitter, channel, receiver and counter."""

import math
from typing import NamedTuple

import numpy as np

from linksim.core.arrays import Complexes, Singles
from linksim.core.kernel import kernel
from linksim.core.lane_functions import load, store
from linksim.core.lanes import LANES
from linksim.core.streams import fill_noise, fill_words, subkey
from linksim.link.batch import SlotBatch
from linksim.link.constellations import SPACING, levels_of, pick_points
from linksim.link.draws import Keys, block_key
from linksim.link.fourier import Plan, transform
from linksim.link.fused.channel import DelayLine, add_samples, convolve, enter_earlier_symbols, enter_line
from linksim.link.fused.receiver import Block, Counters, Receiver, count, decide, list_data
from linksim.link.fused.transmitter import Transmitter, load_subcarriers, modulate
from linksim.link.gains import scaled


class Radios(NamedTuple):
    """Who sends and who listens. The arrays are scratch memory, which each block overwrites."""

    keys: Keys
    symbols: int  # in a slot
    noise: float  # watts per subcarrier
    secondary: Transmitter
    primary: Transmitter
    receiver: Receiver


class Sampler(NamedTuple):
    """What the `time` waveform needs to turn subcarriers into samples and delay them."""

    plan: Plan
    line: DelayLine
    signal: Singles
    spare: Singles


@kernel()
def send_frequency(batch: SlotBatch, radios: Radios, counters: Counters) -> None:
    """The `frequency` waveform: each data symbol times its gain, plus the primary's symbol, plus noise."""
    start, user, power, bits, response, _paths, interferer = batch
    keys, symbols, noise, secondary, primary, receiver = radios
    spectrum, rows, subcarriers, gains, _equalisers, _tallies = receiver
    per_noise = 1 / noise
    primary_bits = primary.bits[0]
    primary_scale = math.sqrt(per_noise) * primary.amplitude[0]
    for slot in range(len(user)):
        # One spectrum holds the data subcarriers of all users, with no gaps.
        listed = np.int64(0)
        for each in range(len(rows)):
            subcarriers[listed] = each
            rows[each] = listed
            listed += bits[slot, each] > 0
        if listed == 0:
            continue
        for row in range(listed):
            k = np.int64(subcarriers[row])
            amplitude = math.sqrt(power[slot, k] * per_noise) * SPACING[bits[slot, k]]
            gains[row] = scaled(response[slot, user[slot, k], k], amplitude)

        for first in range(0, symbols, LANES):
            block = Block(slot, first, min(LANES, symbols - first))
            fill_words(block_key(keys.data, start + slot, first), secondary.words)
            if len(interferer):
                fill_words(block_key(keys.interferer, start + slot, first), primary.words)
            fill_noise(block_key(keys.noise, start + slot, first), spectrum, listed)
            for row in range(listed):
                k = np.int64(subcarriers[row])
                levels = levels_of(pick_points(secondary.words, k, bits[slot, k]), bits[slot, k])
                heard = load(spectrum, row) + levels * gains[row]
                if len(interferer):
                    levels = levels_of(pick_points(primary.words, k, primary_bits), primary_bits)
                    heard += levels * scaled(interferer[slot, user[slot, k], k], primary_scale)
                store(spectrum, row, heard)
            decide(receiver, listed, secondary.words, bits, block, counters.received)
            count(receiver, listed, bits, block, symbols, counters)


@kernel()
def send_time(
    batch: SlotBatch, radios: Radios, sampler: Sampler, tail: Complexes, counters: Counters
) -> None:
    """The `time` waveform: IFFT, cyclic prefix, each user's multipath, noise on the samples, and FFT.

    Args:
        tail: ``[phase, sample]``, in √W: the samples before the first slot that the paths reach beyond the
            prefix. On return, those before the next slot.
    """
    start, served, power, bits, response, paths, interferer = batch
    keys, symbols, noise, secondary, primary, receiver = radios
    plan, line, signal, spare = sampler
    window = receiver.spectrum
    size = len(receiver.rows)
    # A unitary IFFT, in units of the noise. The FFT is not scaled, so what it gives is `size` times as large.
    scale = 1 / math.sqrt(noise * size)
    for slot in range(len(served)):
        unit = load_subcarriers(secondary, power, bits, slot)
        for first in range(0, symbols, LANES):
            block = Block(slot, first, min(LANES, symbols - first))

            # The transmitters.
            fill_words(block_key(keys.data, start + slot, first), secondary.words)
            if len(interferer):
                fill_words(block_key(keys.interferer, start + slot, first), primary.words)
            for phase in range(len(line.ramps)):
                modulate(secondary, line.ramps[phase], 1 / unit, signal)
                transform(signal, spare, plan)
                enter_line(line, phase, signal, plan.inverse)
                enter_earlier_symbols(line, phase, tail, unit, block.symbols)

            for user in range(response.shape[1]):
                listed = list_data(served, bits, slot, user, receiver.subcarriers)
                if listed == 0:
                    continue

                # This user's channel.
                fill_noise(subkey(block_key(keys.noise, start + slot, first), user), window, size)
                if len(line.taps):
                    for path in range(len(line.taps)):
                        line.taps[path] = scaled(paths[slot, user, path], unit * scale)
                    convolve(line, window, size)
                else:
                    modulate(secondary, response[slot, user], scale, signal)
                    transform(signal, spare, plan)
                    add_samples(signal, plan.inverse, window)
                if len(interferer):
                    modulate(primary, interferer[slot, user], scale, signal)
                    transform(signal, spare, plan)
                    add_samples(signal, plan.inverse, window)

                # Its receiver, which knows the channel.
                transform(window, spare, plan)
                for index in range(listed):
                    k = receiver.subcarriers[index]
                    amplitude = secondary.amplitude[k] * (scale * size)
                    receiver.gains[index] = scaled(response[slot, user, k], amplitude)
                decide(receiver, listed, secondary.words, bits, block, counters.received)
                count(receiver, listed, bits, block, symbols, counters)
