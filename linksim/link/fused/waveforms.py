"""The two waveforms. Each takes a batch through the transmitter, channel, receiver and counter."""

import math
from typing import NamedTuple

import numpy as np

from linksim.core.arrays import Complexes, Singles
from linksim.core.gaussian import from_polar
from linksim.core.kernel import kernel
from linksim.core.lane_functions import load, store
from linksim.core.lanes import LANES
from linksim.core.memory import prefetch
from linksim.core.streams import fill_polar_noise, fill_words, subkey
from linksim.link.batch import SlotBatch
from linksim.link.constellations import SPACING, levels_of, pick_points
from linksim.link.draws import Keys, block_key
from linksim.link.fourier import Plan, transform
from linksim.link.fused.channel import (
    DelayLine,
    add_samples,
    convolve,
    enter_earlier_symbols,
    enter_line,
    hear_in_noise,
)
from linksim.link.fused.receiver import Block, Counters, Receiver, capture, count, decide, list_data, tally
from linksim.link.fused.transmitter import Transmitter, draw_symbols, load_subcarriers, modulate
from linksim.link.gains import scaled, zero_forcing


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
    # Nothing is transformed, so the scratch arrays are indexed by the list of subcarriers, with no gaps.
    polar_noise, _rows, subcarriers, gains, equalisers, tallies = receiver
    _words, _bits, energy, _levels, weights = secondary
    per_noise = 1 / noise
    primary_bits = primary.bits[0]
    primary_scale = math.sqrt(per_noise) * primary.amplitude[0]
    for slot in range(len(user)):
        # One list holds the data subcarriers of all users.
        listed = np.int64(0)
        for each in range(len(subcarriers)):
            subcarriers[np.uint64(listed)] = each
            listed += bits[slot, each] > 0
        if listed == 0:
            continue
        for row in range(listed):
            k = np.int64(subcarriers[row])
            gains[row] = response[slot, user[slot, k], k]
            energy[row] = power[slot, k] * SPACING[bits[slot, k]] ** 2
        # Apart from the gathering, this loop vectorises.
        for row in range(listed):
            gain = scaled(gains[row], math.sqrt(energy[row] * per_noise))
            weights[row] = gain
            equalisers[row] = zero_forcing(gain)

        for first in range(0, symbols, LANES):
            block = Block(slot, first, min(LANES, symbols - first))
            fill_words(block_key(keys.data, start + slot, first), secondary.words)
            if len(interferer):
                fill_words(block_key(keys.interferer, start + slot, first), primary.words)
            fill_polar_noise(block_key(keys.noise, start + slot, first), polar_noise, listed)
            for row in range(listed):
                k = np.int64(subcarriers[row])
                size = bits[slot, k]
                points = pick_points(secondary.words, k, size)
                levels = levels_of(points, size)
                heard = from_polar(load(polar_noise, row)) + levels * weights[row]
                if len(interferer):
                    theirs = levels_of(pick_points(primary.words, k, primary_bits), primary_bits)
                    heard += theirs * scaled(interferer[slot, user[slot, k], k], primary_scale)
                equalised = heard * equalisers[row]
                store(tallies, row, tally(points, levels, equalised, size, block))
                capture(counters.received, block, k, equalised, size)
            count(receiver, listed, batch, block, symbols, counters)


@kernel()
def send_time(
    batch: SlotBatch, radios: Radios, sampler: Sampler, tail: Complexes | None, counters: Counters
) -> None:
    """The `time` waveform: IFFT, cyclic prefix, each user's multipath, noise on the samples, and FFT.

    Args:
        tail: ``[phase, sample]``, in √W: the samples before the first slot that the paths reach beyond the
            prefix. On return, those before the next slot. None where the prefix is long enough.
    """
    start, served, power, bits, response, paths, interferer = batch
    keys, symbols, noise, secondary, primary, receiver = radios
    plan, line, signal, spare = sampler
    window = receiver.spectrum
    size = len(receiver.rows)
    # A unitary IFFT, in units of the noise. The FFT is not scaled, so what it gives is `size` times as large.
    scale = 1 / math.sqrt(noise * size)
    for slot in range(len(served)):
        # A batch does not fit the fast caches, so the next slot is fetched while this one is sent.
        upcoming = min(slot + 1, len(served) - 1)
        prefetch(served[upcoming])
        prefetch(power[upcoming])
        prefetch(counters.errors[upcoming])
        prefetch(counters.radiated[upcoming])
        unit = load_subcarriers(secondary, power, bits, slot)
        for first in range(0, symbols, LANES):
            block = Block(slot, first, min(LANES, symbols - first))

            # The transmitters.
            draw_symbols(secondary, block_key(keys.data, start + slot, first))
            if len(interferer):
                draw_symbols(primary, block_key(keys.interferer, start + slot, first))
            for phase in range(len(line.ramps)):
                modulate(secondary, line.ramps[phase], 1 / unit, signal)
                transform(signal, spare, plan)
                enter_line(line, phase, signal, plan.inverse)
                if tail is not None:
                    enter_earlier_symbols(line, phase, tail, unit, block.symbols)

            for user in range(response.shape[1]):
                prefetch(response[upcoming, user])
                listed = list_data(served, bits, slot, user, receiver.subcarriers)
                if listed == 0:
                    continue

                # This user's channel.
                noise_key = subkey(block_key(keys.noise, start + slot, first), user)
                if len(line.taps):
                    for path in range(len(line.taps)):
                        line.taps[path] = scaled(paths[slot, user, path], unit * scale)
                    convolve(line, noise_key, window, size)
                else:
                    modulate(secondary, response[slot, user], scale, signal)
                    transform(signal, spare, plan)
                    hear_in_noise(signal, plan.inverse, noise_key, window)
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
                decide(receiver, listed, secondary, block, counters.received)
                count(receiver, listed, batch, block, symbols, counters)
