"""Real transmission of a batch of slots: bits, QAM, channel, noise, decisions, and a count of errors."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Complexes, Floats, Ints, Singles
from linksim.core.errors import InputError
from linksim.core.kernel import kernel
from linksim.core.lanes import LANES
from linksim.core.streams import Purpose, stream_key
from linksim.link.constellations import MOST_BITS, PADDING_BITS, check_bits, empty_words
from linksim.link.fused.ofdm import Chain, chain_for, send_samples
from linksim.link.fused.subcarriers import (
    Counters,
    Keys,
    Slots,
    empty_reception,
    record_sent,
    send_subcarriers,
)

# The kernels' unit is the noise, so a link without any gets this much (W): far below float32's rounding.
_NO_NOISE = 1e-40
_NO_LINKS = np.empty((0, 0, 0), np.complex128)

Delays = tuple[float, ...]


@dataclass(frozen=True)
class Link:
    """The channels to the secondary receivers, in real units.

    Attributes:
        response: ``[slot, user, k]``, the gain that the receivers equalise: ``Σ h·exp(−j2πk·delay/K)``.
        noise: The power of the Gaussian noise on each subcarrier, in watts.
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
    """What came of some slots.

    Attributes:
        errors: ``[slot, k]``, wrong bits.
        energy: ``[slot, k]``, the mean ``|x|²`` of the slot's unit-energy symbols; 1 without data.
    """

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
    one ended hears the end of it, and any other starts after silence. ``copy.copy`` takes a snapshot,
    which shares scratch memory: use both from one thread.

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
        self._keys = Keys(
            *(stream_key(seed, each) for each in (Purpose.DATA, Purpose.NOISE, Purpose.INTERFERER_DATA))
        )
        self._reception = empty_reception(np.empty(subcarriers, np.uint32), subcarriers)
        self._chains: dict[tuple[Delays, int], Chain] = {}
        # By slot and delays, the samples that went before it. Replaced and never changed, for snapshots.
        self._pasts: dict[tuple[int, Delays], Complexes] = {}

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
        sizes = np.maximum(slots.bits, PADDING_BITS)
        record_sent(self._keys.data, slots.start, sizes, empty_words(self.subcarriers), sent)
        radiated = (slots.power > 0) | (slots.bits > 0)
        return Capture(
            self._by_symbol(sent) * radiated[:, None], self._by_symbol(counters.received), counters.errors
        )

    def _slots(self, start: int, user: Ints, power: Floats, bits: Ints, link: Link) -> Slots:
        """The kernels' arguments. They check no bounds, so all that indexes memory is checked here."""
        grid = len(user), self.subcarriers
        links = grid[0], link.response.shape[1], grid[1]
        check_bits(link.interferer_bits)
        if not link.noise >= 0:
            raise ValueError(f"the noise must be 0 W or more, not {link.noise}")
        slots = Slots(
            int(start),
            int(self.symbols),
            _checked("user", user, np.int32, grid).view(np.uint32),
            _checked("power", power, np.float64, grid),
            _checked("bits", bits, np.int8, grid).view(np.uint8),
            _checked("response", link.response, np.complex128, links),
            float(link.noise) or _NO_NOISE,
            _NO_LINKS
            if link.interferer is None
            else _checked("interferer", link.interferer, np.complex128, links),
            np.uint8(link.interferer_bits),
            self._keys,
        )
        if not _can_send(slots.user, slots.bits, links[1]):
            raise ValueError(
                f"each subcarrier needs a user from 0 to {links[1] - 1}, and 0, 2, 4, 6, 8 or 10 bits"
            )
        return slots

    def _run(self, slots: Slots, link: Link, captured: int) -> Counters:
        counters = Counters(
            errors=np.zeros(slots.user.shape, np.int32),
            energy=np.ones(slots.user.shape, np.float32),
            received=np.zeros((captured, -(-self.symbols // LANES), self.subcarriers, LANES), np.complex64),
        )
        delays = _convolved(() if link.delays is None else tuple(link.delays.tolist()), self.prefix)
        if self.waveform == "time":
            self._send_samples(slots, link, delays, counters)
        elif max(delays, default=0) > self.prefix:
            raise InputError(
                f"a prefix of {self.prefix} samples is shorter than the delay of {max(delays):g}: "
                'only the "time" waveform can show what that does'
            )
        else:
            send_subcarriers(slots, self._reception, counters)
        return counters

    def _send_samples(self, slots: Slots, link: Link, delays: Delays, counters: Counters) -> None:
        count, users, _ = slots.response.shape
        paths = (
            _checked("paths", link.paths, np.complex128, (count, users, len(delays))) if delays else _NO_LINKS
        )
        setting = delays, link.interferer_bits
        if setting not in self._chains:
            self._chains = {
                setting: chain_for(np.array(delays), self.subcarriers, int(self.prefix), setting[1])
            }
        plan, line, work, reception = self._chains[setting]
        silence = np.zeros((len(line.ramps), max(0, line.reach - line.prefix)), np.complex128)
        past = self._pasts.get((slots.start, delays), silence).copy()
        send_samples(slots, paths, past, plan, line, work, reception, counters)
        if past.size:
            self._pasts = {when: kept for when, kept in self._pasts.items() if when[0] >= slots.start}
            self._pasts[slots.start + count, delays] = past

    def _by_symbol(self, blocks: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """From ``[slot, block, k, lane]`` to ``[slot, symbol, k]``."""
        shape = len(blocks), blocks.shape[1] * LANES, self.subcarriers
        return blocks.swapaxes(2, 3).reshape(shape)[:, : self.symbols]


@lru_cache(maxsize=16)
def _convolved(delays: Delays, prefix: int) -> Delays:
    """The delays to convolve with; none where fractional ones fit the prefix, and so act per subcarrier."""
    if not all(delay >= 0 for delay in delays):
        raise ValueError(f"no delay may be negative: {delays}")
    # A delay that is whole but for rounding must not reach one sample further.
    snapped = tuple(float(round(delay) if math.isclose(delay, round(delay)) else delay) for delay in delays)
    return snapped if all(delay.is_integer() for delay in snapped) or max(snapped) > prefix else ()


@kernel()
def _can_send(user: NDArray[np.uint32], bits: NDArray[np.uint8], users: int) -> bool:
    last_user, sound = np.uint32(users - 1), True
    for slot in range(user.shape[0]):
        for k in range(user.shape[1]):
            sound &= (user[slot, k] <= last_user) & (bits[slot, k] <= MOST_BITS) & (bits[slot, k] & 1 == 0)
    return sound


def _checked(name: str, array: Any, dtype: type[np.generic], shape: tuple[int, ...]) -> NDArray[Any]:
    """The array in the one form that the kernels are compiled for."""
    if np.shape(array) != shape:
        raise ValueError(f"{name} must have the shape {shape}, not {np.shape(array)}")
    plain = np.ascontiguousarray(array, dtype)
    return plain if plain.flags.writeable else plain.copy()
