"""What every link takes and gives. The engine knows a link by this file alone."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from linksim.channel.truth import AtAntennas
from linksim.core.arrays import Complexes, Floats, Ints


class Loading(Protocol):
    """What a link needs of the allocator's decision. Each array is ``[slot, k]``."""

    @property
    def user(self) -> Ints:
        """Who receives each subcarrier."""

    @property
    def power(self) -> Floats:
        """In watts. Power without bits is QPSK padding, which is radiated but not counted."""

    @property
    def bits(self) -> Ints:
        """Bits per symbol, or 0 for no data."""


class DirectLinks(Protocol):
    """What a link needs of the truth: the channels to the secondary receivers, above all."""

    @property
    def start(self) -> int:
        """The number of the first slot."""

    @property
    def direct(self) -> Complexes:
        """``[slot, user, k]``, the frequency response ``Σ path·exp(−j2πk·delay/K)``."""

    @property
    def paths(self) -> Complexes | None:
        """``[slot, user, path]``, the paths' gains. None for a channel that has only a response."""

    @property
    def interferer(self) -> Complexes | None:
        """``[slot, user, k]``, in √W: the gain from a primary transmitter of unit-energy QAM, if any."""

    @property
    def cross(self) -> Complexes:
        """``[slot, prx, bin]``, the cross-links."""

    @property
    def primary_links(self) -> tuple[Complexes | None, ...]:
        """For each PRx, its own link if it has one: ``[slot, bin]``, whose squares are SNRs."""

    @property
    def doppler(self) -> Floats | None:
        """``[user]``, the largest Doppler shift in cycles a slot. None for links that have none."""

    def part(self, first: int, stop: int) -> "DirectLinks":
        """Some of the slots, counted from the first of these."""

    def at_antennas(self) -> AtAntennas:
        """With several antennas, the beams and each antenna's own links. The rest is through the beams."""

    def paths_at(self, offsets: Floats) -> NDArray[np.complex64]:
        """``[slot, user, offset, path]``, the paths' gains at times from mid-slot, in slots."""


@dataclass(frozen=True)
class Symbols:
    """The data symbols of some slots, at unit mean energy.

    Attributes:
        sent: ``[slot, symbol, k]``, data and padding; 0 on a subcarrier that is off.
        received: ``[slot, symbol, k]``, after the equaliser; 0 on a subcarrier without data.
        channel_estimate: ``[slot, k]``, the served user's estimate of its own link, in the units of the true
            response; NaN on a subcarrier without data. None if the receivers know their channels.
    """

    sent: NDArray[np.complex64]
    received: NDArray[np.complex64]
    channel_estimate: Complexes | None = None


@dataclass(frozen=True)
class CodedCounts:
    """What the decoders found. Each array is ``[slot, user]``.

    Attributes:
        blocks: The code blocks that were sent.
        block_errors: Those in which a decoded data bit is wrong.
        data_bits: The data bits of all the blocks.
        data_errors: The data bits that are wrong after decoding.
        good_bits: The data bits of the blocks without an error.
    """

    blocks: Ints
    block_errors: Ints
    data_bits: Ints
    data_errors: Ints
    good_bits: Ints


@dataclass(frozen=True)
class Distortion:
    """An amplifier's output, split into ``α·input`` and a rest that is uncorrelated with it (Bussgang).

    Attributes:
        linear_gain: ``[slot]``, α, as the slot's own samples had it.
        power: ``[slot, k]``, the spectrum of the rest, in watts.
    """

    linear_gain: Floats
    power: Floats


@dataclass(frozen=True)
class Overheard:
    """What the slots' real waveform came to, outside the secondary's own link. Powers are in watts.

    Attributes:
        power: ``[slot, prx, bin]``, what was radiated into each receiver's bins.
        distortion: Likewise, the part of it that the amplifier added. None without one.
        errors: ``[slot, prx, 2]``, the wrong bits of a primary's own link: with the secondary, and without.
        channels: ``[slot, 3]``, the power in the channel below, in the secondary's own, and in the one above.
            It is 0 in the slots in which they were not measured.
        spectrum: ``[slot, bin]``, the power in each of the `shown_bins`, if it was captured.
    """

    power: Floats
    distortion: Floats | None
    errors: Floats
    channels: Floats
    spectrum: Floats | None


@dataclass(frozen=True)
class ArrayDistortion:
    """The `Distortion` of several antennas. Those that clip alike signals add alike rests, which form a beam.

    Attributes:
        linear_gain: ``[slot, antenna]``.
        covariance: Of the rests, laid out as in `ByAntenna`.
    """

    linear_gain: Floats
    covariance: Complexes


@dataclass(frozen=True)
class ByAntenna:
    """What several antennas radiated, in watts. Without bands, one row on the axis of the PRx serves all.

    Attributes:
        covariance: ``[slot, prx, antenna, antenna, bin]``, the mean of ``x·xᴴ`` over their real signals.
        distortion: What their clippers did.
    """

    covariance: Complexes
    distortion: ArrayDistortion | None


Piece = TypeVar("Piece")


def concatenated(pieces: Sequence[Piece]) -> Piece:
    """Each piece is None, an array by slot, or a dataclass of such. A tail is not by slot: the last holds."""
    if len(pieces) == 1:
        return pieces[0]
    last: Any = pieces[-1]
    if isinstance(last, np.ndarray):
        last = np.concatenate(cast(Any, pieces))
    elif last is not None:
        names = [field.name for field in fields(last) if field.name != "tail"]
        last = replace(
            last, **{name: concatenated([getattr(each, name) for each in pieces]) for name in names}
        )
    return cast(Piece, last)


@dataclass(slots=True)
class Reception:
    """What came of sending some slots.

    Attributes:
        errors: ``[slot, k]``, the wrong bits, before any decoding.
        radiated: ``[slot, k]``, the mean power that really left the antenna, in watts. It includes padding,
            pilots and distortion.
        symbols: The symbols, if they were captured.
        coded: The decoders' counts, if the data were coded.
        distortion: What the clipper did, if there is one.
        tail: What the last symbol leaks into the next slot. None where the prefix is long enough.
        overheard: None unless a primary has a band or a link of its own, or the amplifier is oversampled.
        antennas: None unless several antennas radiate more than their beams. The rest is their sum.
    """

    errors: NDArray[np.int32]
    radiated: Floats
    symbols: Symbols | None = None
    coded: CodedCounts | None = None
    distortion: Distortion | None = None
    tail: Complexes | None = None
    overheard: Overheard | None = None
    antennas: ByAntenna | None = None


class Link(Protocol):
    """A transmitter, the air and the receivers. Its draws depend on the seed and the slot's number alone."""

    @property
    def data_symbols(self) -> int:
        """How many of a slot's OFDM symbols carry data."""

    def transmit(
        self, decision: Loading, truth: DirectLinks, capture: bool = False, tail: Complexes | None = None
    ) -> Reception:
        """Send consecutive slots, and count the errors.

        Args:
            capture: Whether to keep the symbols too.
            tail: That of the slots before. Without it, these follow silence.
        """


class Transmission(Protocol):
    """Consecutive slots that a link sends turn by turn. A turn is decided just before it is sent."""

    def send(self, rows: slice, tail: Complexes | None) -> Complexes | None:
        """Send a turn after the ``tail`` of the slots before, and return its own."""

    def reception(self, rows: slice) -> Reception:
        """What came of some turns that were sent."""


class _Rows(NamedTuple):
    user: Ints
    power: Floats
    bits: Ints


def part_of(decision: Loading, truth: DirectLinks, rows: slice) -> tuple[Loading, DirectLinks]:
    """Views of some slots, counted from the first of these."""
    loading = _Rows(decision.user[rows], decision.power[rows], decision.bits[rows])
    return loading, truth.part(rows.start, rows.stop)


class PiecewiseTransmission:
    """Lets any link `transmit` each turn, and keeps the pieces."""

    def __init__(self, link: Link, decision: Loading, truth: DirectLinks, capture: bool) -> None:
        self._link = link
        self._decision = decision
        self._truth = truth
        self._capture = capture
        self._by_first_row: dict[int, Reception] = {}

    def send(self, rows: slice, tail: Complexes | None) -> Complexes | None:
        reception = self._link.transmit(*part_of(self._decision, self._truth, rows), self._capture, tail)
        self._by_first_row[rows.start] = reception
        return reception.tail

    def reception(self, rows: slice) -> Reception:
        pieces = self._by_first_row
        return concatenated([pieces[row] for row in range(rows.start, rows.stop) if row in pieces])


@dataclass(frozen=True)
class SilentLink:
    """The link of `waveform = "none"`. It makes no errors and radiates nothing."""

    data_symbols: int

    def transmit(
        self, decision: Loading, truth: DirectLinks, capture: bool = False, tail: Complexes | None = None
    ) -> Reception:
        shape = decision.power.shape
        return Reception(errors=np.zeros(shape, np.int32), radiated=np.zeros(shape))
