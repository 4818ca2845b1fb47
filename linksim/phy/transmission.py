"""Real transmission of a batch of slots: bits, QAM, the channel, noise, decisions, and a count of the errors."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from linksim.arrays import Complexes, Floats, Ints, Singles
from linksim.errors import InputError
from linksim.phy.fourier import plan_for
from linksim.phy.lane_functions import empty_rows
from linksim.phy.lanes import LANES
from linksim.phy.ofdm import delay_line, send_samples, workspace
from linksim.phy.qam import BITS, check_bits, empty_words
from linksim.phy.streams import Purpose, stream_key
from linksim.phy.subcarriers import Counters, Slots, record_sent, send_subcarriers


@dataclass(frozen=True)
class Link:
    """The channels to the secondary receivers, in real units.

    Attributes:
        response: ``[slot, user, k]``, the gain that the receivers equalise: ``Σ h·exp(−j2πk·delay/K)``.
        noise: The power of the Gaussian noise on each subcarrier, in watts; above 0.
        paths: ``[slot, user, path]``, the gains ``h``; None for a channel that has only a response.
        delays: ``[path]``, in samples.
        interferer: ``[slot, user, k]``, in √W: the gain from a transmitter of unit-energy QAM.
        interferer_bits: The size of that transmitter's constellation.
    """

    response: Complexes
    noise: float
    paths: Complexes | None = None
    delays: Floats | None = None
    interferer: Complexes | None = None
    interferer_bits: int = 2


@dataclass(frozen=True)
class Transmission:
    """``[slot, k]``: the bit errors, and the mean ``|x|²`` of the slot's unit-energy symbols (1 unless bits > 2)."""

    errors: NDArray[np.int32]
    energy: Singles


@dataclass(frozen=True)
class Capture:
    """A transmission's symbols, at unit energy.

    Attributes:
        sent: ``[slot, symbol, k]``, data and padding; 0 on a subcarrier that is off.
        received: ``[slot, symbol, k]``, after the equaliser; 0 on a subcarrier without data.
        errors: ``[slot, k]``.
    """

    sent: NDArray[np.complex64]
    received: NDArray[np.complex64]
    errors: NDArray[np.int32]


class Transmitter:
    """Sends slots. Their data and noise depend on the seed and the slot's number, never on the batch.

    A prefix shorter than the delays lets each slot leak into the next. So a call that starts where an earlier
    one ended hears the end of it, and any other starts after silence. ``copy.copy`` takes a snapshot.

    >>> transmitter = Transmitter(seed=1, waveform="time", subcarriers=4, symbols=14, prefix=1)
    >>> user, power, bits = np.zeros((1, 4), int), np.ones((1, 4)), np.full((1, 4), 4)
    >>> transmitter.send(0, user, power, bits, Link(np.ones((1, 1, 4)), noise=1e-6)).errors
    array([[0, 0, 0, 0]], dtype=int32)
    """

    def __init__(
        self, seed: int, waveform: Literal["time", "frequency"], subcarriers: int, symbols: int, prefix: int
    ) -> None:
        if waveform not in ("time", "frequency"):
            raise ValueError(f'a transmitter\'s waveform is "time" or "frequency", not {waveform!r}')
        self.waveform, self.subcarriers, self.symbols, self.prefix = waveform, subcarriers, symbols, prefix
        self._keys = [
            stream_key(seed, each) for each in (Purpose.DATA, Purpose.NOISE, Purpose.INTERFERER_DATA)
        ]
        # By slot and delays, the samples that went before it. Replaced and never changed, for snapshots.
        self._pasts: dict[tuple[int, bytes], Complexes] = {}

    def send(self, start: int, user: Ints, power: Floats, bits: Ints, link: Link) -> Transmission:
        """Send the slots from ``start`` on.

        Args:
            user: ``[slot, k]``, who receives each subcarrier.
            power: ``[slot, k]``, in watts.
            bits: ``[slot, k]``, 0 or 2 to 10. Power without bits is QPSK padding: radiated, but not counted.
        """
        counters = self._run(self._slots(start, user, power, bits, link), link, captured=0)
        return Transmission(counters.errors, counters.energy)

    def capture(self, start: int, user: Ints, power: Floats, bits: Ints, link: Link) -> Capture:
        """As ``send``, with the same symbols and noise, and keep the symbols."""
        slots = self._slots(start, user, power, bits, link)
        counters = self._run(slots, link, captured=len(user))
        sent = np.empty_like(counters.received)
        record_sent(slots, empty_words(self.subcarriers), sent)
        radiated = (slots.power > 0) | (slots.bits > 0)
        return Capture(
            self._by_symbol(sent) * radiated[:, None], self._by_symbol(counters.received), counters.errors
        )

    def _slots(self, start: int, user: Ints, power: Floats, bits: Ints, link: Link) -> Slots:
        """The kernels' arguments. They check no bounds, so all that indexes memory is checked here."""
        grid = len(user), self.subcarriers
        links = grid[0], link.response.shape[1], grid[1]
        slots = Slots(
            int(start),
            int(self.symbols),
            _checked("user", user, np.int32, grid),
            _checked("power", power, np.float64, grid),
            _checked("bits", bits, np.int8, grid),
            _checked("response", link.response, np.complex128, links),
            float(link.noise),
            np.empty((0, 0, 0), np.complex128)
            if link.interferer is None
            else _checked("interferer", link.interferer, np.complex128, links),
            int(link.interferer_bits),
            *self._keys,
        )
        check_bits(link.interferer_bits)
        if slots.user.view(np.uint32).max(initial=0) >= links[1]:
            raise ValueError(f"every user must be from 0 to {links[1] - 1}")
        if slots.bits.view(np.uint8).max(initial=0) > BITS[-1] or np.bitwise_or.reduce(slots.bits, None) & 1:
            raise ValueError("every subcarrier must carry 0, 2, 4, 6, 8 or 10 bits")
        if not slots.noise > 0:
            raise ValueError(f"the noise must be above 0 W, not {link.noise}")
        return slots

    def _run(self, slots: Slots, link: Link, captured: int) -> Counters:
        subcarriers = self.subcarriers
        counters = Counters(
            errors=np.zeros(slots.user.shape, np.int32),
            energy=np.ones(slots.user.shape, np.float32),
            received=np.zeros((captured, -(-self.symbols // LANES), subcarriers, LANES), np.complex64),
        )
        delays = np.empty(0) if link.delays is None else np.asarray(link.delays, np.float64)
        short_prefix = delays.max(initial=0) > self.prefix
        if self.waveform == "time":
            convolved = short_prefix or (delays == delays.round()).all()
            self._send_samples(slots, link.paths, delays if convolved else delays[:0], counters)
        elif short_prefix:
            raise InputError(
                f"a prefix of {self.prefix} samples is shorter than the delay of {delays.max():g}: "
                'only the "time" waveform can show what that does'
            )
        else:
            listed, rows = np.empty((2, subcarriers), np.int64)
            words = empty_words(subcarriers), empty_words(subcarriers)
            send_subcarriers(slots, listed, rows, *words, empty_rows(subcarriers), counters)
        return counters

    def _send_samples(
        self, slots: Slots, paths: Complexes | None, delays: Floats, counters: Counters
    ) -> None:
        if delays.min(initial=0) < 0:
            raise ValueError("no delay may be negative")
        shape = *slots.response.shape[:2], len(delays)
        paths = _checked("paths", paths if len(delays) else np.empty(shape), np.complex128, shape)
        plan, line = plan_for(self.subcarriers), delay_line(delays, self.subcarriers, int(self.prefix))
        silence = np.zeros((len(line.ramps), max(0, line.reach - line.prefix)), np.complex128)
        past = self._pasts.get((slots.start, delays.tobytes()), silence).copy()
        send_samples(slots, paths, past, line, plan, workspace(plan, line, slots.interferer_bits), counters)
        if past.size:
            self._pasts = {when: kept for when, kept in self._pasts.items() if when[0] >= slots.start}
            self._pasts[slots.start + shape[0], delays.tobytes()] = past

    def _by_symbol(self, blocks: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """From ``[slot, block, k, lane]`` to ``[slot, symbol, k]``."""
        shape = len(blocks), blocks.shape[1] * LANES, self.subcarriers
        return blocks.swapaxes(2, 3).reshape(shape)[:, : self.symbols]


def _checked(name: str, array: Any, dtype: type[np.generic], shape: tuple[int, ...]) -> NDArray[Any]:
    """The array in the one form that the kernels are compiled for."""
    if np.shape(array) != shape:
        raise ValueError(f"{name} must have the shape {shape}, not {np.shape(array)}")
    plain = np.ascontiguousarray(array, dtype)
    return plain if plain.flags.writeable else plain.copy()
