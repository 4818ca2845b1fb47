"""The chain, as the engine sees it. ``ChainLink._send_chunk`` lists its steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from linksim.channel.antennas import antenna_key, squared
from linksim.core.arrays import Complexes, Floats, Singles
from linksim.core.errors import InputError
from linksim.core.streams import Purpose, stream_key
from linksim.link.batch import SlotBatch, SlotFormat, checked_batch, checked_noise, link_keys
from linksim.link.chain import modem, receiver
from linksim.link.chain.air import Air, Emission, MovingPaths, nodes_for
from linksim.link.chain.collector import ChunkOutcome, Collector
from linksim.link.chain.effects import NO_EFFECTS, Effects
from linksim.link.chain.primaries import Primaries
from linksim.link.chain.receiver import wiener_filter
from linksim.link.chain.short_prefix import isi_of, late_paths, spoiled_samples
from linksim.link.chain.signals import Signal, SymbolSet, slot_layout, to_array, weighted
from linksim.link.chain.transmitter import Output, covariance_of, radiated_power
from linksim.link.chain.variance import assumed_variance
from linksim.link.constellations import PADDING_BITS, check_bits
from linksim.link.contract import (
    ArrayDistortion,
    ByAntenna,
    DirectLinks,
    Distortion,
    Loading,
    Reception,
    concatenated,
)


class Emitted(NamedTuple):
    """A chunk of slots as it leaves the antennas."""

    air: Air
    points: NDArray[Any]
    sent: Signal  # at unit mean energy
    pilots: Signal | None
    relative_amplitude: Floats  # [slot, k], over that of the slot's mean power
    spectra: list[Signal]  # [antenna]
    unheard: Reception  # all but the errors


# A batch is sent in chunks whose signals have about this many rows of lanes, so that they stay in the cache.
CHUNK_ROWS = 16_384
# Each antenna takes Python calls of its own, so only more than these make a chunk shorter.
_ANTENNAS_AT_ONCE = 2
# The most values of a chunk's spectrum on the primaries' bands.
_CHUNK_CELLS = 1 << 18


@dataclass(frozen=True)
class Equalised:
    """What the receivers hand to a decoder. The arrays are ``[slot, k, data symbol]``.

    Attributes:
        symbols: After the receiver's own equaliser, at unit mean energy; 0 on a subcarrier without data.
        noise: The variance of their complex noise and distortion, as the receiver estimates it. On an ideal
            radio it is ``σ²/(P·|gain|²)``. It is infinite where there is no signal.
        reception: The errors of hard decisions, and the radiated power.
    """

    symbols: NDArray[np.complex64]
    noise: Singles
    reception: Reception


class ChainLink:
    """A link with a real transmitter and real receivers. With no effects, it is the fused link, but slower.

    Args:
        seed: With a slot's number, it sets the slot's data, pilots, distortion and noise.
        slot_format: The waveform and its sizes.
        noise: The power of the Gaussian noise on each subcarrier, in watts.
        interferer_bits: The constellation of the primary transmitter, where the truth has one.
        effects: The imperfections.
        assumed_noise: The power of noise and interference that the receivers assume; else ``noise``.
        mean_gain: ``[user]``, the direct links' mean power gains, which the receivers know too; else 1.
        primaries: What measures the radiated waveform, if anything needs it.
        antennas: With several, the truth has been taken through beams, and each sends its part of them.
    """

    def __init__(
        self,
        seed: int,
        slot_format: SlotFormat,
        noise: float,
        interferer_bits: int = 2,
        effects: Effects = NO_EFFECTS,
        assumed_noise: float | None = None,
        mean_gain: Floats | None = None,
        primaries: Primaries | None = None,
        antennas: int = 1,
    ) -> None:
        check_bits(interferer_bits)
        if slot_format.waveform == "frequency" and effects.needing_samples():
            raise InputError(f'only the "time" waveform can show {" and ".join(effects.needing_samples())}')
        if spoiled_samples(slot_format) > slot_format.subcarriers:
            raise InputError("the delays outlast the prefix by more than a whole symbol")
        self.slot_format = slot_format
        self.effects = effects
        self._layout = slot_layout(slot_format.symbols, effects.pilots)
        self.data_symbols = len(self._layout.data.numbers)
        self._noise = checked_noise(noise)
        self._assumed_noise = checked_noise(noise if assumed_noise is None else assumed_noise)
        self._mean_gain = mean_gain
        self._primaries = primaries
        self._interferer_bits = interferer_bits
        self._keys = link_keys(seed)
        self._pilot_key = stream_key(seed, Purpose.PILOTS)
        self._antennas = antennas
        self._distortion_keys = [antenna_key(each, seed, Purpose.DISTORTION) for each in range(antennas)]

    def transmit(
        self, decision: Loading, truth: DirectLinks, capture: bool = False, tail: Complexes | None = None
    ) -> Reception:
        """Send random data in consecutive slots, and count the errors. ``capture`` keeps the symbols too."""
        batch = self._checked(decision, truth)
        collector = Collector(batch, self._layout.data, self._noise, capture, self.effects)
        for slots in self._chunks(batch):
            chunk = self._send_chunk(batch.part(slots), truth, None, tail, capture)
            collector.add(slots, chunk)
            tail = chunk.tail
        return collector.finished(tail)

    def radiate(self, decision: Loading, truth: DirectLinks) -> Reception:
        """As ``transmit``, but the secondary's receivers are left out, and so count no errors."""
        batch = self._checked(decision, truth)
        chunks = (self._emit(batch.part(slots), truth, None, False) for slots in self._chunks(batch))
        return concatenated([chunk.unheard for chunk in chunks])

    def send_labels(
        self,
        labels: NDArray[np.uint16],
        decision: Loading,
        truth: DirectLinks,
        capture: bool = False,
        tail: Complexes | None = None,
    ) -> Equalised:
        """As ``transmit``, with the data given: ``labels[slot, k, data symbol]``, unused where bits are 0."""
        batch = self._checked(decision, truth)
        shape = (*batch.bits.shape, self.data_symbols)
        if labels.shape != shape:
            raise ValueError(f"labels must have the shape {shape}, not {labels.shape}")
        labels = np.ascontiguousarray(labels, np.uint16)
        data = self._layout.data
        collector = Collector(batch, data, self._noise, capture, self.effects)
        symbols = np.empty(shape, np.complex64)
        noise = np.empty(shape, np.float32)
        mean_gain = np.ones(batch.response.shape[1]) if self._mean_gain is None else self._mean_gain
        for slots in self._chunks(batch):
            chunk = self._send_chunk(batch.part(slots), truth, labels[slots], tail, capture)
            collector.add(slots, chunk)
            tail = chunk.tail
            symbols[slots] = to_array(chunk.equalised, data.numbers)
            gains = chunk.gains[:, :, None] if chunk.gains.ndim == 2 else to_array(chunk.gains, data.numbers)
            gains = np.multiply(gains, self._noise**0.5, dtype=np.complex128)
            doppler = truth.doppler if self.effects.moving else None
            variance = assumed_variance(
                gains, self._assumed_noise, chunk.air, self.effects, doppler, mean_gain
            )
            with np.errstate(over="ignore"):
                noise[slots] = variance
        return Equalised(symbols, noise, collector.finished(tail))

    def _send_chunk(
        self,
        batch: SlotBatch,
        truth: DirectLinks,
        labels: NDArray[np.uint16] | None,
        tail: Complexes | None,
        capture: bool,
    ) -> ChunkOutcome:
        air, points, sent, pilots, relative_amplitude, spectra, out = self._emit(
            batch, truth, labels, capture
        )
        mean_power = batch.power.mean(axis=1)

        # The air: paths, the primary's signal, the frequency offset, noise.
        emissions, tail = self._emissions(batch, spectra, np.sqrt(mean_power / self._antennas), tail)
        heard = air.carry(*emissions)

        # The receivers: estimate, equalise, decide.
        gains: Complexes | Signal
        if pilots is None and self.effects.moving:
            scale = self.effects.amplifier.linear_gain * np.sqrt(mean_power) / air.deviation
            gains = weighted(air.moving_gains(scale), relative_amplitude * (batch.bits > 0))
            equalised = receiver.equalise_each_symbol(heard, gains)
        else:
            gains = self._held_gains(air, heard, pilots)
            equalised = receiver.equalise(heard, gains)
        errors = modem.count_errors(points, equalised, batch.bits, self._layout.data)
        return ChunkOutcome(
            errors,
            out.radiated,
            out.distortion,
            sent,
            equalised,
            gains,
            tail,
            out.overheard,
            out.antennas,
            air,
        )

    def _emit(
        self, batch: SlotBatch, truth: DirectLinks, labels: NDArray[np.uint16] | None, capture: bool
    ) -> Emitted:
        layout = self._layout
        first = batch.start - truth.start
        if self._primaries or self.effects.moving or self._antennas > 1:
            truth = truth.part(first, first + len(batch.user))
        air = self._air(batch, truth)

        # The transmitter: bits, symbols, pilots, power, beams, distortion.
        points = modem.random_points(self._keys.data, batch.start, batch.bits, self.slot_format.subslots)
        if labels is not None:
            modem.write_labels(points, labels, batch.bits, layout.data)
        sent = modem.map_points(points, batch.bits, layout.data)
        pilots = None
        if self.effects.pilots:
            pilots = self._random_symbols(self._pilot_key, batch, PADDING_BITS, layout.pilots)
            sent += pilots
        mean_power = batch.power.mean(axis=1)
        relative_amplitude = np.sqrt(batch.power / np.where(mean_power > 0, mean_power, 1)[:, None])
        antenna_power = mean_power / self._antennas
        array_is_heard = self._antennas > 1 and truth.cross.size > 0
        spectra, outputs = self._radiate(sent, relative_amplitude, antenna_power, air)

        # The primary receivers.
        antennas = self._by_antenna(outputs, antenna_power) if array_is_heard else None
        overheard = None
        if self._primaries:
            overheard, antennas = self._primaries.hear(outputs, antennas, antenna_power, truth, capture)

        radiated = reduce(add, (output.power for output in outputs))
        distortion = outputs[0].distortion
        if clipped := [output.distortion for output in outputs[1:] if output.distortion]:
            assert distortion is not None
            linear_gain = np.mean([each.linear_gain for each in (distortion, *clipped)], axis=0)
            distortion = Distortion(
                linear_gain, reduce(add, (each.power for each in clipped), distortion.power)
            )
        no_errors = np.zeros(batch.bits.shape, np.int32)
        unheard = Reception(
            no_errors, radiated, distortion=distortion, overheard=overheard, antennas=antennas
        )
        return Emitted(air, points, sent, pilots, relative_amplitude, spectra, unheard)

    def _radiate(
        self, sent: Signal, amplitude: Floats, antenna_power: Floats, air: Air
    ) -> tuple[list[Signal], list[Output]]:
        """Each antenna's subcarriers and its whole output, in units of the mean ``antenna_power``."""
        power = air.batch.power
        precoders = [
            (amplitude * self._antennas**0.5 * beam, power * squared(beam)) for _, beam in air.antennas
        ]
        slots = air.batch.start + np.arange(len(power))
        spectra = []
        outputs = []
        for (weights, own_power), key in zip(
            precoders or [(amplitude, power)], self._distortion_keys, strict=True
        ):
            spectra.append(weighted(sent, weights))
            watts = partial(
                radiated_power, symbols=self._layout.every, mean_power=antenna_power, power=own_power
            )
            outputs.append(self.effects.amplifier.radiate(spectra[-1], key, slots, self._layout.every, watts))
        return spectra, outputs

    def _by_antenna(self, outputs: Sequence[Output], antenna_power: Floats) -> ByAntenna | None:
        """On the subcarriers. None where the beams say it all."""
        amplifier = self.effects.amplifier
        has_bands = self._primaries and self._primaries.cells
        if not (amplifier.evm or amplifier.clipping is not None or has_bands):
            return None
        covariance = partial(covariance_of, symbols=self._layout.every, mean_power=antenna_power)
        distortion = None
        if clipped := [output.distortion for output in outputs if output.distortion]:
            linear_gain = np.stack([each.linear_gain for each in clipped], axis=1)
            rests = [output.rest for output in outputs if output.rest is not None]
            of_rests = covariance(rests, [each.power for each in clipped])
            distortion = ArrayDistortion(linear_gain, of_rests[:, None])
        whole = covariance([output.spectrum for output in outputs], [output.power for output in outputs])
        return ByAntenna(whole[:, None], distortion)

    def _held_gains(self, air: Air, heard: Signal, pilots: Signal | None) -> Complexes:
        """``[slot, k]``: the gain that the receiver takes for the whole slot; 0 where it has no data."""
        batch = air.batch
        amplitude = np.sqrt(batch.power / self._noise)
        if pilots is None:
            gains = air.held_gains() * (amplitude * self.effects.amplifier.linear_gain)
        else:
            gains = receiver.least_squares(heard, pilots, self.effects.pilots)
        if self.effects.prior is not None:
            response = gains / np.where(amplitude > 0, amplitude, np.inf)
            precision = self.effects.pilots * batch.power / self._assumed_noise
            response = wiener_filter(response, precision, self.effects.prior, batch, air.listeners)
            gains = response * amplitude
        gains *= batch.bits > 0
        return gains

    def _air(self, batch: SlotBatch, truth: DirectLinks) -> Air:
        air = Air(self.slot_format, batch, self._noise**0.5, self._keys.noise, self.effects.offsets, None)
        links = truth.at_antennas() if self._antennas > 1 else None
        moving: list[MovingPaths | None] = [None] * self._antennas
        if self.effects.moving:
            if truth.doppler is None:
                raise InputError("fading within a slot needs direct links with a Doppler shift")
            nodes = nodes_for(self.slot_format, float(truth.doppler.max()))
            gains = (links or truth).paths_at(nodes.knots.ravel())
            gains = gains.reshape(*gains.shape[:2], self._antennas, *nodes.knots.shape, -1)
            moving = [MovingPaths(nodes, gains[:, :, antenna]) for antenna in range(self._antennas)]
        if links is None:
            return replace(air, moving=moving[0])
        antennas = []
        for antenna, own_paths in enumerate(moving):
            paths = batch.paths if links.paths is None else links.paths[:, :, antenna]
            own = batch._replace(response=np.ascontiguousarray(links.direct[:, :, antenna]), paths=paths)
            antennas.append((replace(air, batch=own, moving=own_paths), links.beam[:, antenna]))
        return replace(air, antennas=tuple(antennas))

    def _emissions(
        self, batch: SlotBatch, spectra: Sequence[Signal], amplitude: Floats, tail: Complexes | None
    ) -> tuple[list[Emission], Complexes | None]:
        """What is in the air, and the new tail: each antenna's last spectrum, if the prefix is too short."""
        every = self._layout.every
        primary = None
        if len(batch.interferer):
            primary = self._random_symbols(self._keys.interferer, batch, self._interferer_bits, every)
        if not self.slot_format.short_prefix:
            return [Emission(spectrum, amplitude, None, primary) for spectrum in spectra], tail
        shape = len(spectra), self.slot_format.subcarriers
        lasts = np.zeros(shape, np.complex128) if tail is None else tail.reshape(shape).copy()
        emissions = []
        for spectrum, last in zip(spectra, lasts, strict=True):
            symbols = to_array(spectrum, every.numbers).astype(np.complex128)
            symbols *= amplitude[:, None, None]
            emissions.append(Emission(spectrum, amplitude, isi_of(symbols, last, self.slot_format), primary))
            last[:] = symbols[-1, :, -1]
        return emissions, lasts.ravel()

    def _random_symbols(self, key: np.uint64, batch: SlotBatch, bits: int, symbols: SymbolSet) -> Signal:
        sizes = np.full(batch.bits.shape, bits, np.uint8)
        points = modem.random_points(key, batch.start, sizes, self.slot_format.subslots)
        return modem.map_points(points, sizes, symbols)

    def _checked(self, decision: Loading, truth: DirectLinks) -> SlotBatch:
        paths = len(self.slot_format.delays) if self.slot_format.short_prefix and self._antennas == 1 else 0
        return checked_batch(decision, truth, self.slot_format.subcarriers, paths)

    def _chunks(self, batch: SlotBatch) -> list[slice]:
        slot_format = self.slot_format
        slots, users, subcarriers = batch.response.shape
        rows = subcarriers + len(late_paths(slot_format)) * spoiled_samples(slot_format)
        rows += (self.effects.amplifier.oversampling - 1) * subcarriers // 2
        listeners = users if slot_format.waveform == "time" else 1
        chunk = max(
            1,
            CHUNK_ROWS // (max(listeners, self._antennas // _ANTENNAS_AT_ONCE) * slot_format.subslots * rows),
        )
        if self._primaries and self._primaries.cells:
            chunk = min(chunk, max(1, _CHUNK_CELLS // self._primaries.cells))
        return [slice(first, min(first + chunk, slots)) for first in range(0, slots, chunk)]


@dataclass(frozen=True)
class Radiator:
    """The transmitter of a chain alone, for those who ask only what reaches the primaries."""

    chain: ChainLink

    @property
    def data_symbols(self) -> int:
        return self.chain.data_symbols

    def transmit(
        self, decision: Loading, truth: DirectLinks, capture: bool = False, tail: Complexes | None = None
    ) -> Reception:
        return self.chain.radiate(decision, truth)
