"""The ideal link. Each waveform takes a batch through the transmitter, channel, receiver and counter."""

import copy
import math
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Complexes, Ints
from linksim.core.gaussian import from_polar
from linksim.core.kernel import TurnLoop, inlined, kernel
from linksim.core.memory import prefetch
from linksim.core.streams import fill_polar_noise, fill_words, subkey
from linksim.core.vectors.access import empty_rows, load, store
from linksim.core.vectors.types import LANES
from linksim.link.batch import (
    Keys,
    SlotBatch,
    SlotFormat,
    can_send,
    checked_noise,
    link_keys,
    slot_batch,
    subslot_key,
    unsendable,
)
from linksim.link.constellations import PADDING_BITS, SPACING, check_bits, levels_of, pick_points
from linksim.link.contract import DirectLinks, Loading, Reception, Symbols
from linksim.link.fourier import Plan, plan_for, transform
from linksim.link.fused.channel import (
    DelayLine,
    add_samples,
    convolve,
    delay_line,
    enter_earlier_symbols,
    enter_line,
    hear_in_noise,
)
from linksim.link.fused.receiver import (
    Counters,
    Receiver,
    Subslot,
    capture,
    count,
    decide,
    empty_receiver,
    list_data,
    tally,
)
from linksim.link.fused.transmitter import (
    Transmitter,
    draw_symbols,
    load_subcarriers,
    modulate,
    record_sent,
    uniform_transmitter,
)
from linksim.link.gains import scaled, zero_forcing

# numba finds the type of a plain tuple three times as fast as that of a named one, which takes as long as
# sending a slot. So the kernels are given plain tuples, and name their fields themselves.
Fields: TypeAlias = tuple[Any, ...]

_NOT_CAPTURED = np.zeros((0, 0, 0, LANES), np.complex64)


@inlined
def _named_radios(radios: Fields) -> tuple[Keys, int, Transmitter, Transmitter, Receiver]:
    """The keys, a slot's symbols, the secondary and the primary transmitter, and the receiver."""
    keys, symbols, secondary, primary, receiver = radios
    return Keys(*keys), symbols, Transmitter(*secondary), Transmitter(*primary), Receiver(*receiver)


@kernel()
def _start_counting(batch: SlotBatch, first_slot: int, stop: int, counters: Counters) -> bool:
    """Set the counters of some slots, and say whether they can be sent."""
    for slot in range(first_slot, stop):
        errors, radiated, power = counters.errors[slot], counters.radiated[slot], batch.power[slot]
        for k in range(len(power)):
            errors[k] = 0
        for k in range(len(power)):
            radiated[k] = power[k]
    return can_send(batch.user[first_slot:stop], batch.bits[first_slot:stop], batch.response.shape[1])


@kernel()
def send_frequency(
    first_slot: int, stop: int, slots: Fields, outcome: Fields, radios: Fields, noise: float
) -> bool:
    """The `frequency` waveform: each data symbol times its gain, plus the primary's symbol, plus noise.

    It sends the batch's slots from ``first_slot`` to ``stop``, and says whether it could.
    """
    batch = SlotBatch(*slots)
    counters = Counters(*outcome)
    if not _start_counting(batch, first_slot, stop, counters):
        return False
    start, user, power, bits, response, _paths, interferer = batch
    keys, symbols, secondary, primary, receiver = _named_radios(radios)
    # Nothing is transformed, so the scratch arrays are indexed by the list of subcarriers, with no gaps.
    polar_noise, _rows, subcarriers, gains, equalisers, tallies = receiver
    _words, _bits, energy, _levels, weights = secondary
    per_noise = 1 / noise
    primary_bits = primary.bits[0]
    primary_scale = math.sqrt(per_noise) * primary.amplitude[0]
    for slot in range(max(first_slot, 0), stop):  # With the bound, no index is tested for its sign.
        prefetch(response[min(slot + 1, len(user) - 1)])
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
            subslot = Subslot(slot, first, min(LANES, symbols - first))
            fill_words(subslot_key(keys.data, start + slot, first), secondary.words)
            if len(interferer):
                fill_words(subslot_key(keys.interferer, start + slot, first), primary.words)
            fill_polar_noise(subslot_key(keys.noise, start + slot, first), polar_noise, listed)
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
                store(tallies, row, tally(points, levels, equalised, size, subslot))
                capture(counters.received, subslot, k, equalised, size)
            count(receiver, listed, batch, subslot, symbols, counters)
    return True


@kernel()
def send_time(
    first_slot: int,
    stop: int,
    slots: Fields,
    outcome: Fields,
    radios: Fields,
    noise: float,
    sampler: Fields,
    tail: Complexes | None,
) -> bool:
    """The `time` waveform: IFFT, cyclic prefix, each user's multipath, noise on the samples, and FFT.

    It sends the same slots as `send_frequency`, and answers likewise.

    Args:
        noise: In watts per subcarrier.
        sampler: The plan of the transform, the delay line, and room for two signals.
        tail: ``[phase, sample]``, in √W: the samples before the first slot that the paths reach beyond the
            prefix. On return, those before the next slot. None where the prefix is long enough.
    """
    batch = SlotBatch(*slots)
    counters = Counters(*outcome)
    if not _start_counting(batch, first_slot, stop, counters):
        return False
    start, served, power, bits, response, paths, interferer = batch
    keys, symbols, secondary, primary, receiver = _named_radios(radios)
    plan = Plan(*sampler[0])
    line = DelayLine(*sampler[1])
    signal, spare = sampler[2:]
    window = receiver.spectrum
    size = len(receiver.rows)
    # A unitary IFFT, in units of the noise. The FFT is not scaled, so what it gives is `size` times as large.
    scale = 1 / math.sqrt(noise * size)
    for slot in range(max(first_slot, 0), stop):
        # A batch does not fit the fast caches, so the next slot is fetched while this one is sent.
        upcoming = min(slot + 1, len(served) - 1)
        prefetch(served[upcoming])
        prefetch(power[upcoming])
        prefetch(counters.errors[upcoming])
        prefetch(counters.radiated[upcoming])
        unit = load_subcarriers(secondary, power, bits, slot)
        for first in range(0, symbols, LANES):
            subslot = Subslot(slot, first, min(LANES, symbols - first))

            # The transmitters.
            draw_symbols(secondary, subslot_key(keys.data, start + slot, first))
            if len(interferer):
                draw_symbols(primary, subslot_key(keys.interferer, start + slot, first))
            for phase in range(len(line.ramps)):
                modulate(secondary, line.ramps[phase], 1 / unit, signal)
                transform(signal, spare, plan)
                enter_line(line, phase, signal, plan.inverse)
                if tail is not None:
                    enter_earlier_symbols(line, phase, tail, unit, subslot.symbols)

            for user in range(response.shape[1]):
                prefetch(response[upcoming, user])
                listed = list_data(served, bits, slot, user, receiver.subcarriers)
                if listed == 0:
                    continue

                # This user's channel.
                noise_key = subkey(subslot_key(keys.noise, start + slot, first), user)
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
                decide(receiver, listed, secondary, subslot, counters.received)
                count(receiver, listed, batch, subslot, symbols, counters)
    return True


@kernel()
def _frequency_turns(turn: Ints, arguments: Fields) -> Iterator[bool]:
    while True:
        yield send_frequency(turn[0], turn[1], *arguments)


@kernel()
def _time_turns(turn: Ints, arguments: Fields) -> Iterator[bool]:
    while True:
        yield send_time(turn[0], turn[1], *arguments)


class FusedLink:
    """A perfect transmitter, and receivers that know their channels.

    Args:
        seed: With a slot's number, it sets the slot's data and noise.
        slot_format: The waveform and its sizes.
        noise: The power of the Gaussian noise on each subcarrier, in watts.
        interferer_bits: The constellation of the primary transmitter, where the truth has one.
    """

    def __init__(self, seed: int, slot_format: SlotFormat, noise: float, interferer_bits: int = 2) -> None:
        check_bits(interferer_bits)
        self.slot_format = slot_format
        self.data_symbols = slot_format.symbols
        subcarriers = slot_format.subcarriers
        self.noise = checked_noise(noise)
        self.line: DelayLine | None = None
        self.convolved_paths = 0
        if slot_format.waveform == "time":
            plan = plan_for(subcarriers)
            height = len(plan.twiddles)
            self.line = delay_line(slot_format)
            self.sampler = tuple(plan), tuple(self.line), empty_rows(height), empty_rows(height)
            self.convolved_paths = len(self.line.taps)
            receiver = empty_receiver(plan.forward, height)
        else:
            receiver = empty_receiver(np.empty(subcarriers, np.uint32), subcarriers)
        self.keys = link_keys(seed)
        self.secondary = uniform_transmitter(subcarriers, PADDING_BITS)
        primary = uniform_transmitter(subcarriers, interferer_bits)
        symbols = int(slot_format.symbols)
        self.radios = tuple(self.keys), symbols, tuple(self.secondary), tuple(primary), tuple(receiver)

    def with_noise(self, noise: float) -> "FusedLink":
        """The same link under another power of noise, in watts. The two share their scratch memory."""
        twin = copy.copy(self)
        twin.noise = checked_noise(noise)
        return twin

    def transmit(
        self, decision: Loading, truth: DirectLinks, capture: bool = False, tail: Complexes | None = None
    ) -> Reception:
        """Send consecutive slots, and count the errors. ``capture`` keeps the symbols too."""
        transmission = FusedTransmission(self, decision, truth, capture)
        rows = slice(0, len(decision.user))
        transmission.send(rows, tail)
        return transmission.reception(rows)


class FusedTransmission:
    """A `Transmission` whose turns are counted in the arrays of all its slots, by one kernel call each."""

    def __init__(self, link: FusedLink, decision: Loading, truth: DirectLinks, capture: bool) -> None:
        self._link = link
        self._capture = capture
        self._tail: Complexes | None = None
        subcarriers = link.slot_format.subcarriers
        self._batch = slot_batch(decision, truth, subcarriers, link.convolved_paths)
        slots = len(decision.user)
        received = _NOT_CAPTURED
        if capture:
            received = np.zeros((slots, link.slot_format.subslots, subcarriers, LANES), np.complex64)
        self._counters = np.empty((slots, subcarriers), np.int32), np.empty((slots, subcarriers)), received
        arguments = tuple(self._batch), self._counters, link.radios, link.noise
        self._leak = _room_for_tail(link.line)
        if link.line is None:
            self._turns = TurnLoop(send_frequency, _frequency_turns, *arguments)
        else:
            self._turns = TurnLoop(send_time, _time_turns, *arguments, link.sampler, self._leak)

    def send(self, rows: slice, tail: Complexes | None) -> Complexes | None:
        leak = self._leak
        if leak is not None:
            leak[:] = 0 if tail is None else tail
        if not self._turns.run(rows):
            raise unsendable(self._batch)
        self._tail = None if leak is None else leak.copy()
        return self._tail

    def reception(self, rows: slice) -> Reception:
        """Its tail is that of the latest turn."""
        errors, radiated, received = self._counters
        symbols = self._symbols(self._batch.part(rows), received[rows]) if self._capture else None
        return Reception(errors[rows], radiated[rows], symbols, tail=self._tail)

    def _symbols(self, batch: SlotBatch, received: NDArray[np.complex64]) -> Symbols:
        sent = np.empty_like(received)
        record_sent(self._link.keys.data, batch.start, batch.bits, self._link.secondary.words, sent)
        in_use = (batch.power > 0) | (batch.bits > 0)
        return Symbols(self._by_symbol(sent) * in_use[:, None], self._by_symbol(received))

    def _by_symbol(self, subslots: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """From ``[slot, subslot, k, lane]`` to ``[slot, symbol, k]``."""
        shape = len(subslots), subslots.shape[1] * LANES, subslots.shape[2]
        return subslots.swapaxes(2, 3).reshape(shape)[:, : self._link.data_symbols]


def _room_for_tail(line: DelayLine | None) -> Complexes | None:
    """``[phase, sample]``, for the samples before a slot that the paths reach, if they reach any."""
    if line is None or line.reach <= line.prefix:
        return None
    return np.empty((len(line.ramps), line.reach - line.prefix), np.complex128)
