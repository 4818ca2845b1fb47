"""What an allocator is told, and what it answers. Built-in policies and users' own share both."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from linksim.allocation.edits import checked_changes, unit_beam
from linksim.channel.antennas import squared
from linksim.channel.spill import NO_SPILL, Spill
from linksim.core.arrays import Bools, Complexes, Floats, Ints
from linksim.core.kernel import kernel
from linksim.core.streams import stream_key
from linksim.estimation.laws import CrossLaw
from linksim.theory import ber

_NOTHING = np.zeros((1, 1))
_gap_of_target = lru_cache(maxsize=256)(ber.gap)


class Antennas(Protocol):
    """What is known of several antennas' links. `allocation.beams.links` describes the methods."""

    @property
    def bins(self) -> tuple[int, ...]: ...

    def through(self, seen: "Observation", beam: Complexes) -> "Observation": ...

    def in_one_slot(self, seen: "Observation") -> "Observation": ...

    def exposure(
        self, seen: "Observation", prx: int, power: Floats, slots: Ints
    ) -> tuple[Floats, CrossLaw]: ...


@dataclass(frozen=True)
class Observation:
    """What the cognitive transmitter knows in a batch of consecutive slots. Powers are in watts.

    With several antennas, the links are the scalar ones through the beams.

    Attributes:
        start: The number of the batch's first slot.
        gain: ``[slot, user, subcarrier]``, the believed ``|Hss|²`` over the SINR margin. It is 0 for a user
            who is off. Under ``"posterior"`` thresholds it is the gain of a perfectly known link that would
            need the same power for the smallest constellation.
        noise: σ², noise and the primary's signal on one subcarrier.
        posterior_mean: ``[slot, prx, subcarrier]``, m: given its estimate, a cross-link is ``CN(m, v)``.
            Where a receiver has a band, there is only `bin_mean`.
        posterior_variance: ``[prx]``, v, as a mean over the subcarriers.
        limit: ``[prx]``, Ith less any back-off; infinite for a primary receiver that is off.
        collision: ``[prx]``, ε, the allowed probability of passing the limit.
        power_budget: Pt, the allowed long-run mean of a slot's total power.
        power_price: μP, in bits per watt: the price at which the mean power comes to ``power_budget``.
        power_cap: The most that any one slot may spend; infinite without a cap.
        active: ``[user]``, who is on. A subcarrier that is given to a user who is off stays silent.
        weights: ``[user]``, the value of a bit to each user. The built-in policies use only their ratios.
        ber_target: ξ, the bit error rate that is allowed.
        confidence: pr, for the worst-case policies.
        bits: The allowed bits per symbol.
        thresholds: ``"bound"``, ``"exact"`` or ``"posterior"``.
        loading: ``"truncated"`` or ``"optimal"``.
        padding: Whether a subcarrier too weak for any data still radiates its power.
        posterior_root: For each primary receiver, G ``[bin, mode]``: the errors of its cross-link
            have the covariance ``G·Gᴴ``. None where they are taken as independent over the subcarriers.
        subcarrier_variance: ``[prx, bin]``, each bin's own v. None where all have the same.
        outcome: For a stateful allocator, the records of the slots since its last call (``collision``,
            ``user_errors``, ``user_bits`` and so on). None at first, and while the price is calibrated.
        rice_factor: ``[slot, user, subcarrier]``, κ = |m|²/v of the direct links' posterior under
            ``"posterior"`` thresholds. None where the direct links are taken as known.
        gap_db: ``allocator.gap``, the gap to capacity in dB. None where it follows from ``ber_target``.
        interference_price: ``[prx]``, η in bits per watt of interference, for limits on the long-run mean.
            It is 0 for the other receivers, and None if there is no such limit.
        limits_mean: ``[prx]``, whether a limit is on the long-run mean and not on each slot. Likewise None.
        random_key: The stream that `random` reads. It follows from the seed; calibration has its own.
        radiation: How the powers that are allocated reach each receiver's bins.
        backoff: ``[prx]``, in dB: what `chance` takes off each limit for all that its posterior leaves out.
        slot_numbers: ``[slot]``, where the slots are not consecutive. Only built-in policies meet that.
        limit_share: ``[slot, prx]``, where each slot may use its own share of ``limit``. Likewise.
        direct_vector: ``[slot, user, subcarrier, antenna]``, the believed h. None with one antenna, as is
            all that follows.
        cross_vector: ``[slot, prx, bin, antenna]``, the posterior mean ĝ.
        beam: ``[slot, subcarrier, antenna]``, the unit beams b. The scalar links are ``hᵀb`` and ``ĝᵀb``.
        is_equivalent: Whether spill or correlated antennas leave no one scalar cross-link. The posterior is
            then that of links on the subcarriers which bring as much by their means, and by their errors.
        is_edited: Whether `replace` has changed the posterior.
        array: The rest of what is known of the antennas.
        cross_moment: ``[slot, prx, antenna, antenna, subcarrier]``, the means' part of W, if there are bands.
        steering: ``[slot, prx, axis, subcarrier]``, where the roots are still to be `steered` in each slot.
            Only built-in policies meet that, or a ``subcarrier_variance`` for each slot.
    """

    start: int
    gain: Floats
    noise: float
    posterior_mean: Complexes
    posterior_variance: Floats
    limit: Floats
    collision: Floats
    power_budget: float
    power_price: float
    power_cap: float
    active: Bools
    weights: Floats
    ber_target: float
    confidence: float
    bits: tuple[int, ...]
    thresholds: str
    loading: str
    padding: bool
    posterior_root: tuple[Complexes | None, ...] = ()
    subcarrier_variance: Floats | None = None
    outcome: Any = None
    rice_factor: Floats | None = None
    gap_db: float | None = None
    interference_price: Floats | None = None
    limits_mean: Bools | None = None
    random_key: int = 0
    radiation: Spill = NO_SPILL
    backoff: Floats | None = None
    slot_numbers: Ints | None = None
    limit_share: Floats | None = None
    direct_vector: Complexes | None = None
    cross_vector: Complexes | None = None
    beam: Complexes | None = None
    is_equivalent: bool = False
    is_edited: bool = False
    array: Antennas | None = None
    cross_moment: Complexes | None = None
    steering: Complexes | None = None

    @property
    def slots(self) -> int:
        """The slots in this batch."""
        return len(self.gain)

    @property
    def users(self) -> int:
        """The number of users, N."""
        return int(self.gain.shape[1])

    @property
    def subcarriers(self) -> int:
        """The number of subcarriers, K."""
        return int(self.gain.shape[2])

    @property
    def gap(self) -> float:
        """ζ: a SINR of γ carries ``log2(1 + ζγ)`` bits. It follows from the BER target or ``gap_db``."""
        return _gap_of_target(self.ber_target) if self.gap_db is None else 10 ** (-self.gap_db / 10)

    @property
    def best_gain(self) -> Floats:
        """``[slot, subcarrier]``, the largest ``gain`` of any user."""
        best: Floats = self.gain.max(axis=1)
        return best

    @property
    def effective_gain(self) -> Floats:
        """``[slot, subcarrier]``, ``ζ·best_gain/σ²``: P watts carry ``log2(1 + effective_gain·P)`` bits."""
        return self.best_gain * (self.gap / self.noise)

    @property
    def cross_variance(self) -> Floats:
        """``[prx, bin]``, or ``[prx, 1]`` where it is the same on all: each bin's own v."""
        if self.subcarrier_variance is None:
            return self.posterior_variance[:, None]
        return self.subcarrier_variance

    @property
    def cross_mean(self) -> Complexes:
        """``[slot, prx, bin]``, every `bin_mean`, filled up with zeros to the most bins of any."""
        mean: Complexes = vars(self)["posterior_mean"]
        return mean

    @property
    def bin_mean(self) -> tuple[Complexes, ...]:
        """For each receiver, m ``[slot, bin]``. Without a band, its bins are the subcarriers."""
        return tuple(self.cross_mean[:, m, self.radiation.own(m)] for m in range(len(self.limit)))

    @property
    def bin_variance(self) -> tuple[Floats, ...]:
        """For each receiver, v ``[bin]``."""
        variance = np.broadcast_to(self.cross_variance, self.cross_mean.shape[1:])
        return tuple(row[self.radiation.own(m)] for m, row in enumerate(variance))

    @property
    def spill(self) -> tuple[Floats, ...]:
        """For each receiver, ``[bin, subcarrier]``: the watts that a watt puts in each of its bins."""
        return tuple(self.radiation.matrix(m, self.subcarriers) for m in range(len(self.limit)))

    @property
    def cross_gain(self) -> Floats:
        """``[slot, prx, subcarrier]``, the watts expected at a receiver per watt that is allocated.

        It is ``v + |m|²`` through the `spill`, which is the identity on an ideal transmitter with no band.
        """
        gain = squared_mean(self, plus=self.cross_variance)
        return gain if self.cross_variance.ndim > 2 else self.radiation.charged(gain)

    @property
    def subcarrier_price(self) -> Floats:
        """``[slot, subcarrier]``, ``μP + Σ η·cross_gain``: the bits that a watt costs, with mean limits."""
        if self.interference_price is None:
            return np.full((self.slots, self.subcarriers), self.power_price)
        price: Floats = self.power_price + self.interference_price @ self.cross_gain
        return price

    def random(self, count: int, stream: int = 0) -> Floats:
        """``[slot, count]``, uniform on [0, 1). A slot's numbers depend on the seed and that slot alone.

        The same call gives the same numbers again. Another ``count`` or ``stream`` gives independent ones.
        """
        words = np.random.PCG64(int(stream_key(self.random_key, count, stream)))
        words.advance(int(self.start) * int(count))  # Each number takes one word.
        return np.random.Generator(words).random((self.slots, count))

    def replace(self, **changes: Any) -> "Observation":
        """A copy with some fields changed, to hand to `linksim.policies` or `linksim.load_bits`.

        An array keeps its shape, so one number stands for all its entries. ``active`` also silences the
        ``gain`` of those who are off, and ``posterior_variance`` scales a joint posterior. A new
        ``beam`` is scaled to unit length, and first gives all the links anew.

        Raises:
            ValueError: If there is no such field, or a value does not fit it.
        """
        if "beam" in changes:
            return _with_beam(self, changes.pop("beam")).replace(**changes)
        return updated(self, **checked_changes(vars(self), changes))


def _with_beam(seen: Observation, given: Any) -> Observation:
    try:
        beam = unit_beam(given, seen.beam, seen.start)
    except ValueError as error:
        raise ValueError(f"seen.replace: beam {error}") from None
    assert seen.array is not None
    steered = seen.array.through(seen, beam)
    return steered if seen.slots > 1 else seen.array.in_one_slot(steered)


def is_being_copied() -> bool:
    """Whether the caller, which gives a field, was called by code that reads every field of a dataclass."""
    frame = sys._getframe(2)
    if frame.f_code.co_name == "__getattribute__" and frame.f_back:
        frame = frame.f_back
    return frame.f_code.co_name in ("replace", "_replace", "__repr__")


def _posterior_mean(seen: Observation) -> Complexes:
    if seen.radiation.has_bands and not is_being_copied():
        raise AttributeError(
            "seen.posterior_mean has no meaning where a primary has a band of its own; use seen.cross_gain, "
            "or seen.bin_mean, seen.bin_variance and seen.spill"
        )
    return seen.cross_mean


# It stays a field of the dataclass. But where it holds bins, nobody may take them for the subcarriers.
Observation.posterior_mean = property(  # type: ignore[assignment]
    _posterior_mean, lambda seen, mean: vars(seen).update(posterior_mean=mean)
)


def squared_mean(seen: Observation, shift: Floats = _NOTHING, plus: Floats = _NOTHING) -> Floats:
    """``|m + shift|² + plus``. The shift and the addend are shaped like the variance."""
    mean = for_kernel(seen.cross_mean, complex)
    if seen.cross_variance.ndim > 2:
        return squared(mean + shift) + plus
    weight = np.empty(mean.shape)
    _square(mean, for_kernel(shift), for_kernel(plus), np.empty((2, mean.shape[2])), weight)
    return weight


@kernel()
def _square(mean: Complexes, shift: Floats, plus: Floats, by_bin: Floats, weight: Floats) -> None:
    slots, primaries, bins = weight.shape
    for m in range(primaries):
        for k in range(bins):
            by_bin[0, k] = shift[min(m, len(shift) - 1), min(k, shift.shape[1] - 1)]
            by_bin[1, k] = plus[min(m, len(plus) - 1), min(k, plus.shape[1] - 1)]
        for slot in range(slots):
            for k in range(bins):
                real = mean[slot, m, k].real + by_bin[0, k]
                imaginary = mean[slot, m, k].imag
                weight[slot, m, k] = real * real + imaginary * imaginary + by_bin[1, k]


_BY_SLOT = (
    "gain",
    "posterior_mean",
    "rice_factor",
    "direct_vector",
    "cross_vector",
    "beam",
    "cross_moment",
    "steering",
)


def fields_by_slot(observation: Observation) -> dict[str, NDArray[Any]]:
    """The arrays whose first axis is the slot."""
    whole = vars(observation)
    arrays = {name: whole[name] for name in _BY_SLOT if whole[name] is not None}
    if observation.cross_variance.ndim > 2:
        arrays["subcarrier_variance"] = whole["subcarrier_variance"]
    return arrays


def of_slots(observation: Observation, rows: Ints | slice) -> Observation:
    """Some slots, ascending, and counted from the batch's first."""
    if isinstance(rows, slice) and rows.stop - rows.start == observation.slots:
        return observation
    arrays = {name: array[rows] for name, array in fields_by_slot(observation).items()}
    if isinstance(rows, slice):
        return updated(observation, start=observation.start + rows.start, **arrays)
    numbers = observation.start + rows
    is_consecutive = numbers[-1] - numbers[0] < len(numbers)
    return updated(
        observation, start=int(numbers[0]), slot_numbers=None if is_consecutive else numbers, **arrays
    )


def updated(observation: Observation, **changes: Any) -> Observation:
    """`dataclasses.replace` at a tenth of its cost, which matters where slots are allocated one by one."""
    twin = object.__new__(type(observation))
    object.__setattr__(twin, "__dict__", vars(observation) | changes)
    return twin


def for_kernel(array: NDArray[Any], dtype: type = float) -> NDArray[Any]:
    """The array, or a copy, in the one form for which a kernel is compiled: contiguous and writeable."""
    return array if array.flags.carray and array.dtype == dtype else np.array(array, dtype, order="C")


@dataclass(frozen=True)
class Allocation:
    """An allocator's decision for a batch of slots.

    Attributes:
        power: ``[slot, subcarrier]``, in watts.
        user: ``[slot, subcarrier]``, who is served. Default: the user with the largest weighted rate at
            that power, who with equal weights is the one with the largest gain.
        bits: ``[slot, subcarrier]``, bits per symbol. Default: the most whose SINR threshold is met.
        binding: ``[slot, prx]``, whether that limit held the slot back.
            Default: whether the expected interference reaches it.
        beam: ``[slot, subcarrier, antenna]``, which is scaled to unit length. Default: the observation's.
    """

    power: Floats
    user: Ints | None = None
    bits: Ints | None = None
    binding: Bools | None = None
    beam: Complexes | None = None


def of_power(power: Floats) -> Allocation:
    """``Allocation(power)`` at a third of its cost. The class holds the other fields' defaults."""
    allocation = object.__new__(Allocation)
    object.__setattr__(allocation, "power", power)
    return allocation


Allocator: TypeAlias = Callable[[Observation], Allocation]


class Prices(NamedTuple):
    """The Lagrange multipliers of the constraints on long-run means. They hold for many slots.

    Attributes:
        power: μP, in bits per watt sent.
        interference: η for each primary receiver, in bits per watt received. Empty if none limits the mean.
        on_floor: Whether calibration left μP on its floor: something other than Pt holds the power back.
        backoff: In dB off each receiver's limit, for what the posterior leaves out. Empty if it is nothing.
    """

    power: float
    interference: tuple[float, ...] = ()
    on_floor: bool = False
    backoff: tuple[float, ...] = ()

    @classmethod
    def from_json(cls, stored: list[Any]) -> "Prices":
        """JSON holds them as a list."""
        power, interference, on_floor, backoff = stored
        return cls(power, tuple(interference), on_floor, tuple(backoff))


class Feedback(NamedTuple):
    """What the outer loops have learnt from earlier slots.

    Attributes:
        backoff: ``[prx]``, in dB. The allocator sees the limit ``Ith·10^(−backoff/10)``.
        margin: ``[user]``, in dB, on top of ``allocator.margin``.
    """

    backoff: Floats | None = None
    margin: Floats | None = None


NO_FEEDBACK = Feedback()


class Decision(NamedTuple):
    """An `Allocation` with every field filled in.

    Attributes:
        gain: ``[slot, user, subcarrier]``, the observation's.
        user: ``[slot, subcarrier]``, int32.
        power: ``[slot, subcarrier]``, in watts.
        bits: ``[slot, subcarrier]``, int8 for the kernels. Widen it before a user sees it.
        binding: ``[slot, prx]``.
        beam: ``[slot, antenna, subcarrier]``. None with one antenna.
        cross_gain: The observation's, through those beams. Likewise.
    """

    gain: Floats
    user: Ints
    power: Floats
    bits: Ints
    binding: Bools
    beam: Complexes | None = None
    cross_gain: Floats | None = None

    def part(self, rows: slice) -> "Decision":
        """A view of some slots."""
        if rows.stop - rows.start == len(self.power):
            return self
        gain, user, power, bits, binding, beam, cross_gain = self
        through_beams = () if beam is None or cross_gain is None else (beam[rows], cross_gain[rows])
        return Decision(gain[rows], user[rows], power[rows], bits[rows], binding[rows], *through_beams)

    @classmethod
    def joined(cls, decisions: Sequence["Decision"], order: Ints | slice = slice(None)) -> "Decision":
        """The slots of several, one after another, and then taken in this order."""
        if len(decisions) == 1:
            return decisions[0]
        by_field: Any = zip(*decisions, strict=True)
        return cls(*(None if field[0] is None else np.concatenate(field)[order] for field in by_field))  # type: ignore[arg-type]
