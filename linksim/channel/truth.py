"""The links as they really are. Only an estimator may turn this into something that the allocator sees."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from linksim.channel.antennas import Array, squared_length, through
from linksim.channel.gains import Gains
from linksim.core.arrays import Complexes, Floats


class LinkPast(NamedTuple):
    """What there was to measure of one link, before its mean gain is applied.

    Attributes:
        scattered: ``[row, subcarrier]``, the fading part, ``delay`` slots late. With a history of h, the
            batch's slot t can look at rows t to t + h - 1, of which the last is the newest.
        ray_turn: ``[slot]``, the unit phasor of the line-of-sight ray now. None while it stands at 1.
        late_ray_turn: The same, ``delay`` slots earlier.
    """

    scattered: Gains
    ray_turn: Complexes | None
    late_ray_turn: Complexes | None

    def part(self, first: int, stop: int, slots: int) -> "LinkPast":
        """The past of some of a batch's ``slots``."""
        earlier_rows = len(self.scattered) - slots
        return LinkPast(
            self.scattered[first : stop + earlier_rows],
            None if self.ray_turn is None else self.ray_turn[first:stop],
            None if self.late_ray_turn is None else self.late_ray_turn[first:stop],
        )


class Past(NamedTuple):
    """What there was to measure in ``slots``: one entry for each user, and one for each PRx."""

    slots: range
    direct: list[LinkPast]
    cross: list[LinkPast]

    def of(self, slots: range) -> "Past":
        """The same for some of the slots."""
        if slots == self.slots:
            return self
        first = slots.start - self.slots.start
        stop = slots.stop - self.slots.start
        direct = [link.part(first, stop, len(self.slots)) for link in self.direct]
        cross = [link.part(first, stop, len(self.slots)) for link in self.cross]
        return Past(slots, direct, cross)


class AtAntennas(NamedTuple):
    """The beams ``[slot, antenna, k]``, and `Truth`'s links with an axis of antennas after the links'."""

    beam: Complexes
    direct: Complexes
    paths: Complexes | None
    cross: Complexes
    paths_at: Callable[[Floats], Gains]


@dataclass(slots=True)
class Truth:
    """Consecutive slots of every link, as amplitude gains. The arrays are shared: never write to them.

    Attributes:
        start: The first slot.
        direct: ``[slot, user, subcarrier]``, the direct links Hss.
        paths: ``[slot, user, path]``, their path gains. None for ``iid`` and traces.
        delays: ``[path]``, in samples: ``Hss[k] = Σ path·exp(-j2πk·delay/K)``.
        cross: ``[slot, prx, bin]``, the cross-links H, on the bins that `band` describes.
        interferer: ``[slot, user, subcarrier]``, from the primary transmitter. None where it counts as noise.
        doppler: ``[user]``, the direct links' largest Doppler shifts in cycles a slot. None without Jakes.
        past: What an estimator can measure. It may cover more slots than these.
        moving_paths: Gives `paths_at` for any of these slots.
        primary_links: For each PRx, its own link if it has one: ``[slot, bin]``, whose squares are SNRs.
        array: The antennas, if there are several. The direct links and the cross-links then have a row for
            each of their axes, until they are taken `through` beams.
        axes: Where they have been, the truth that they were taken from.
        beam: And those beams.
    """

    start: int
    direct: Complexes
    paths: Complexes | None
    delays: Floats | None
    cross: Complexes
    interferer: Complexes | None
    doppler: Floats | None
    past: Past
    moving_paths: Callable[[range, Floats], Gains]
    primary_links: tuple[Complexes | None, ...] = ()
    array: Array | None = None
    axes: "Truth | None" = None
    beam: Complexes | None = None

    @property
    def slots(self) -> range:
        """The slots' numbers in the run."""
        return range(self.start, self.start + len(self.direct))

    def part(self, first: int, stop: int) -> "Truth":
        """A view of some slots, counted from the first of these."""
        if stop - first == len(self.direct):
            return self
        return Truth(
            self.start + first,
            self.direct[first:stop],
            None if self.paths is None else self.paths[first:stop],
            self.delays,
            self.cross[first:stop],
            None if self.interferer is None else self.interferer[first:stop],
            self.doppler,
            self.past,
            self.moving_paths,
            self.primary_links
            and tuple(link if link is None else link[first:stop] for link in self.primary_links),
            self.array,
            self.axes and self.axes.part(first, stop),
            None if self.beam is None else self.beam[first:stop],
        )

    def through(self, beam: Complexes | None) -> "Truth":
        """The scalar links through beams ``[slot, antenna, subcarrier]``. With one antenna there are none.

        The bins of a band hear many beams, so such a link gets its RMS gain over the antennas.
        """
        if beam is None or self.array is None:
            return self
        vectors = self.array.cross(self.cross)
        subcarriers = beam.shape[2]
        if any(self.array.has_band):
            cross = np.sqrt(squared_length(vectors) / self.array.antennas).astype(complex)
            in_step = np.logical_not(self.array.has_band)
            if in_step.any():
                cross[:, in_step, :subcarriers] = through(vectors[:, in_step, :, :subcarriers], beam)
        else:
            cross = through(vectors, beam)
        direct = through(self.array.direct(self.direct), beam)
        return replace(self, direct=direct, paths=None, cross=cross, array=None, axes=self, beam=beam)

    def at_antennas(self) -> AtAntennas:
        """Each antenna's own links, of a truth that was taken `through` beams."""
        axes = self.axes
        assert axes is not None and axes.array is not None and self.beam is not None, (
            "it has several antennas"
        )
        array = axes.array
        return AtAntennas(
            self.beam,
            array.direct(axes.direct),
            None if axes.paths is None else array.direct(axes.paths),
            array.cross(axes.cross),
            lambda offsets: array.direct(axes.paths_at(offsets)),
        )

    def paths_at(self, offsets: Floats) -> Gains:
        """``[slot, user, offset, path]``: the direct links' path gains within each slot, under Jakes fading.

        Args:
            offsets: Times from mid-slot, in slots. At 0 the gains are ``paths``.
        """
        return self.moving_paths(self.slots, offsets)
