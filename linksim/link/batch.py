"""A batch of slots in the one form that the links' kernels take, and the addresses of its random draws."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Complexes, Floats
from linksim.core.errors import InputError
from linksim.core.kernel import kernel
from linksim.core.streams import Purpose, stream_key, subkey
from linksim.core.vectors.types import LANES
from linksim.link.constellations import MOST_BITS
from linksim.link.contract import DirectLinks, Loading

# The kernels' unit is the noise, so a link without any gets this much (W): far below float32's rounding.
_NO_NOISE = 1e-40
# Stands for paths or an interferer that a batch does not have.
_ABSENT = np.empty((0, 0, 0), np.complex128)


@dataclass(frozen=True)
class SlotFormat:
    """How a slot is laid out and simulated.

    Attributes:
        waveform: ``"time"`` simulates the samples, and ``"frequency"`` each subcarrier alone.
        subcarriers: K.
        symbols: The OFDM symbols that a slot sends.
        prefix: The cyclic prefix, in samples.
        delays: The delays of the direct links' paths, in samples. Empty for a channel that has no paths.
        silent: The symbols before those, in which nothing is sent.
        window: The raised-cosine edge of a symbol, in samples. It overlaps the next symbol's.
    """

    waveform: str
    subcarriers: int
    symbols: int
    prefix: int
    delays: tuple[float, ...] = ()
    silent: int = 0
    window: int = 0

    def __post_init__(self) -> None:
        if self.waveform not in ("time", "frequency"):
            raise ValueError(f'a link\'s waveform is "time" or "frequency", not {self.waveform!r}')
        if not all(delay >= 0 for delay in self.delays):
            raise ValueError(f"no delay may be negative: {self.delays}")
        # A delay that is whole but for rounding must not reach one sample further.
        object.__setattr__(self, "delays", tuple(map(_whole_if_close, self.delays)))
        if self.short_prefix and self.waveform == "frequency":
            raise InputError(
                f"a prefix of {self.prefix} samples is shorter than the delay of {max(self.delays):g}: "
                'only the "time" waveform can show what that does'
            )

    @property
    def period(self) -> int:
        """From one symbol to the next, in samples."""
        return self.subcarriers + self.prefix + self.window

    @property
    def short_prefix(self) -> bool:
        """Whether each symbol reaches into the next."""
        return max(self.delays, default=0) > self.prefix

    @property
    def duration(self) -> int:
        """The slot's length in symbols, the silent ones included."""
        return self.silent + self.symbols

    @property
    def subslots(self) -> int:
        """A slot's symbols lie across the SIMD lanes, ``LANES`` of them in a *subslot*."""
        return math.ceil(self.symbols / LANES)


class SlotBatch(NamedTuple):
    """Consecutive slots to send, with the channels that they meet."""

    start: int
    user: NDArray[np.uint32]  # [slot, k]
    power: Floats  # [slot, k], in watts
    bits: NDArray[np.uint8]  # [slot, k]
    response: Complexes  # [slot, user, k]
    paths: Complexes  # [slot, user, path], with no slots if they are not needed
    interferer: Complexes  # [slot, user, k], in √W, with no slots if there is none

    def part(self, slots: slice) -> "SlotBatch":
        """A view of some slots, counted from the first of these."""
        arrays: list[Any] = [array[slots] for array in self[1:]]
        return SlotBatch(self.start + slots.start, *arrays)


def checked_batch(decision: Loading, truth: DirectLinks, subcarriers: int, paths: int) -> SlotBatch:
    """The kernels check no bounds, so all that indexes memory is checked here."""
    batch = slot_batch(decision, truth, subcarriers, paths)
    if not can_send(batch.user, batch.bits, batch.response.shape[1]):
        raise unsendable(batch)
    return batch


def slot_batch(decision: Loading, truth: DirectLinks, subcarriers: int, paths: int) -> SlotBatch:
    """The arrays, with their shapes checked. Before a kernel reads a slot, `can_send` must pass it.

    Args:
        paths: How many path gains the link will read, or 0 if the response is enough.
    """
    slots = len(decision.user)
    users = truth.direct.shape[1]
    grid = slots, subcarriers
    links = slots, users, subcarriers
    interferer = truth.interferer
    return SlotBatch(
        start=int(truth.start),
        user=_checked("user", decision.user, np.int32, grid).view(np.uint32),
        power=_checked("power", decision.power, np.float64, grid),
        bits=_checked("bits", decision.bits, np.int8, grid).view(np.uint8),
        response=_checked("response", truth.direct, np.complex128, links),
        paths=_checked("paths", truth.paths, np.complex128, (slots, users, paths)) if paths else _ABSENT,
        interferer=_ABSENT
        if interferer is None
        else _checked("interferer", interferer, np.complex128, links),
    )


def unsendable(batch: SlotBatch) -> ValueError:
    """The error for slots that `can_send` refuses."""
    users = batch.response.shape[1]
    return ValueError(f"each subcarrier needs a user from 0 to {users - 1}, and 0 to {MOST_BITS} bits")


def checked_noise(noise: float) -> float:
    """A power of noise, in watts, that the kernels can divide by."""
    if not noise >= 0:
        raise ValueError(f"the noise must be 0 W or more, not {noise}")
    return float(noise) or _NO_NOISE


def _whole_if_close(delay: float) -> float:
    return float(round(delay) if math.isclose(delay, round(delay)) else delay)


def _checked(name: str, array: Any, dtype: type[np.generic], shape: tuple[int, ...]) -> NDArray[Any]:
    """The array in the one form that the kernels are compiled for."""
    if array is None or array.shape != shape:
        raise ValueError(f"{name} must have the shape {shape}, not {np.shape(array)}")
    plain: NDArray[Any] = np.asarray(array, dtype)
    return plain if plain.flags.carray else plain.copy()


@kernel()
def can_send(user: NDArray[np.uint32], bits: NDArray[np.uint8], users: int) -> bool:
    """Whether every user exists, and every constellation."""
    last_user = np.uint32(users - 1)
    sound = True
    for slot in range(user.shape[0]):
        for k in range(user.shape[1]):
            sound &= (user[slot, k] <= last_user) & (bits[slot, k] <= MOST_BITS)
    return sound


class Keys(NamedTuple):
    """The keys of the streams that every link draws from."""

    data: np.uint64
    noise: np.uint64
    interferer: np.uint64


def link_keys(seed: int) -> Keys:
    """The keys that follow from a run's seed."""
    return Keys(
        data=stream_key(seed, Purpose.DATA),
        noise=stream_key(seed, Purpose.NOISE),
        interferer=stream_key(seed, Purpose.INTERFERER_DATA),
    )


@kernel()
def subslot_key(key: np.uint64, slot: int, first_symbol: int) -> np.uint64:
    """The key of the subslot of a slot's symbols that starts at ``first_symbol``."""
    return subkey(subkey(key, slot), first_symbol)
