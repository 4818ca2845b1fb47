"""Rayleigh fading of unit variance, from slot to slot: independent, Gauss-Markov or Jakes."""

import copy
import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.special import j0

from linksim.channel.doppler import jakes, window_correlation
from linksim.channel.gains import Gains
from linksim.core.arrays import Complexes, Floats, Singles
from linksim.core.kernel import kernel
from linksim.core.streams import complex_normals, stream_key

FORGOTTEN = 60 * math.log(2)  # a state that has decayed by 2^-60 is below float64's rounding
CATCH_UP_ELEMENTS = 1 << 17
PRUNE_EVERY = 64


class Motion(NamedTuple):
    """How a link changes: Jakes at ``doppler`` cycles a slot if that is given, else Gauss-Markov."""

    correlation: float = 0.0
    doppler: float | None = None

    def correlation_over(self, slots: int) -> float:
        """The correlation of the complex gain with itself so many slots before."""
        if self.doppler is None:
            return self.correlation**slots
        return float(j0(2 * math.pi * self.doppler * slots))

    def drawn_correlations(self, lags: Floats) -> Floats:
        """The same at many lags, as drawn. A predictor feels the window of the Jakes generator."""
        if self.doppler is None:
            return np.power(self.correlation, lags)
        cycles = self.doppler * lags
        correlations: Floats = j0(2 * np.pi * cycles) * window_correlation(cycles)
        return correlations

    @property
    def decay(self) -> float:
        """Nepers a slot by which the Gauss-Markov state is forgotten. Jakes fading has no use for it."""
        if self.doppler is not None or self.correlation == 0:
            return math.inf
        return -math.log(abs(self.correlation))

    @property
    def memory(self) -> float:
        """The correlation time in slots.

        For Jakes it is a whole Doppler cycle. The power's correlation, ``J0²``, falls only as ``1/τ``, and
        with batches of 20 half-cycles a 95% interval would cover 93.5% of the time.
        """
        rate = self.decay if self.doppler is None else self.doppler
        return 1 / rate if rate else math.inf


class Stretch(NamedTuple):
    """The slots from ``start`` on that share a motion, and the Doppler clock in the first of them."""

    start: int
    motion: Motion
    clock: float

    def clock_in(self, first: int, stop: int) -> Floats:
        """``[slot]``, the Doppler clock in these slots. It stands still under Gauss-Markov fading."""
        elapsed = np.arange(first - self.start, stop - self.start)
        return self.clock + elapsed * (self.motion.doppler or 0.0)


class Cursor(NamedTuple):
    """The Gauss-Markov states, ``[link, 2·width]``, that ``slot`` starts from. Never written to."""

    slot: int
    states: Floats


@dataclass
class Fading:
    """Links that move alike, each ``width`` independent CN(0, 1) processes, which can be read at any slot.

    Gauss-Markov fading is ``x[t] = a·x[t-1] + √(1 - a²)·w[t]``. A read carries on from the last one, or else
    runs the recursion over the 42 correlation times that still matter. The state is float64 and the output
    float32, so the two give the same bits. A change of Doppler bends the clock, and one of correlation
    changes ``a``: neither makes the channel jump.

    Reads may reach ``lead`` slots back from the last change of motion. ``copy.copy`` is a snapshot.
    """

    keys: tuple[np.uint64, ...]
    width: int
    lead: int
    history: tuple[Stretch, ...] = ()
    origin: Cursor = field(init=False)
    cursors: tuple[Cursor, Cursor] = field(init=False)  # of prompt reads, and of late ones
    doppler_keys: tuple[np.uint64, ...] = field(init=False)

    def __post_init__(self) -> None:
        self.doppler_keys = tuple(stream_key(int(key), 0) for key in self.keys)
        self._start_from(_cursor_after(0, self._normals(-1, 1)))

    def move(self, slot: int, motion: Motion) -> None:
        """Take up a motion from ``slot`` on, whether or not those slots have been read before."""
        if max(cursor.slot for cursor in self.cursors) > slot and motion != self.history[-1].motion:
            self._start_from(self.origin)
        if slot == 0:
            self.history = (Stretch(0, motion, 0.0),)
        elif motion != (last := self.history[-1]).motion:
            clock = last.clock + (slot - last.start) * (last.motion.doppler or 0.0)
            earlier = self.history[:-1] if last.start == slot else self.history
            self.history = (*earlier, Stretch(slot, motion, clock))
            if len(self.history) % PRUNE_EVERY == 0:
                oldest = self._remembered_from(0, slot - self.lead, 2 * FORGOTTEN)
                self.history = self.history[self._stretch_at(oldest) :]

    def read(self, first: int, count: int, delay: int = 0) -> list[Gains]:
        """Each link's ``[slot, width]`` values, ``delay`` slots before the ``count`` from ``first``."""
        start = first - delay
        late = delay > 0
        if start >= self.history[-1].start:
            return self._piece(self.history[-1], start, start + count, late)
        pieces = [self._piece(*piece, late) for piece in self._pieces(start, start + count)]
        return [np.concatenate(link) for link in zip(*pieces, strict=True)]

    def split(self) -> tuple["Fading", ...]:
        """A source for each link, which carries on with the same values."""
        singles = []
        for link in range(len(self.keys)):
            own = slice(link, link + 1)
            single = copy.copy(self)
            single.keys = self.keys[own]
            single.doppler_keys = self.doppler_keys[own]
            single._start_from(Cursor(self.origin.slot, self.origin.states[own]))
            singles.append(single)
        return tuple(singles)

    def ray_turn(self, slots: range, delay: int, share: float) -> Complexes | None:
        """``[slot]``, the phasor of a ray at this share of the Doppler shift, ``delay`` slots earlier."""
        pieces = self._pieces(slots.start - delay, slots.stop - delay)
        clock = np.concatenate([stretch.clock_in(first, stop) for stretch, first, stop in pieces])
        return np.exp(2j * np.pi * share * clock) if clock.any() else None

    def clock_within(self, slots: range, offsets: Floats) -> Floats:
        """``[slot, offset]``, the Doppler clock ``offsets`` slots after the middle of slots of one motion."""
        stretch = self.history[self._stretch_at(slots.start)]
        assert stretch.motion.doppler is not None
        return stretch.clock_in(slots.start, slots.stop)[:, None] + offsets * stretch.motion.doppler

    def at_clock(self, clock: Floats) -> list[Gains]:
        """Each link's ``[time, width]`` values under Jakes fading, at any times on the Doppler clock."""
        return [*jakes(self.doppler_keys, clock, self.width)]

    def _pieces(self, first: int, stop: int) -> Iterator[tuple[Stretch, int, int]]:
        """Cut some slots where the motion changes, and at slot 0: the stretch, first and stop of each."""
        while first < stop:
            index = self._stretch_at(first)
            end = stop if index + 1 == len(self.history) else min(stop, self.history[index + 1].start)
            if first < 0:
                end = min(end, 0)
            yield self.history[index], first, end
            first = end

    def _piece(self, stretch: Stretch, first: int, stop: int, late: bool) -> list[Gains]:
        if stretch.motion.decay == math.inf:
            return self._stateless(stretch, first, stop)
        if first < 0:
            return self._before_start(first, stop)
        cursor = self.cursors[late]
        if cursor.slot != first:
            cursor = self._catch_up(cursor if cursor.slot < first else self.origin, first)
        values, cursor = self._recurse(cursor, stretch.motion.correlation, stop)
        self.cursors = (self.cursors[0], cursor) if late else (cursor, self.cursors[1])
        return values

    def _stateless(self, stretch: Stretch, first: int, stop: int) -> list[Gains]:
        if stretch.motion.doppler is None:
            return self._normals(first, stop - first)
        return self.at_clock(stretch.clock_in(first, stop))

    def _recurse(self, cursor: Cursor, correlation: float, stop: int) -> tuple[list[Gains], Cursor]:
        values, states = self._normals(cursor.slot, stop - cursor.slot), cursor.states.copy()
        for link, state in zip(values, states, strict=True):
            gauss_markov(link.view(np.float32), state, float(correlation))
        return values, Cursor(stop, states)

    def _catch_up(self, known: Cursor, slot: int) -> Cursor:
        """The cursor at ``slot``, from an earlier one, or from nothing where that has been forgotten."""
        begin = self._remembered_from(known.slot, slot, FORGOTTEN)
        cursor = known if begin == known.slot else Cursor(begin, np.zeros_like(known.states))
        chunk = max(1, CATCH_UP_ELEMENTS // (self.width * len(self.keys)))
        while cursor.slot < slot:
            index = self._stretch_at(cursor.slot)
            stretch = self.history[index]
            end = slot if index + 1 == len(self.history) else min(slot, self.history[index + 1].start)
            if stretch.motion.decay == math.inf:
                cursor = _cursor_after(end, self._stateless(stretch, end - 1, end))
            elif stretch.motion.correlation == 1:
                cursor = Cursor(end, cursor.states)
            else:
                _, cursor = self._recurse(cursor, stretch.motion.correlation, min(end, cursor.slot + chunk))
        return cursor

    def _remembered_from(self, earliest: int, slot: int, nepers: float) -> int:
        """The last slot, ``earliest`` at worst, whose starting state has decayed that far by ``slot``."""
        index = self._stretch_at(slot - 1)
        while slot > earliest and index >= 0:
            stretch = self.history[index]
            span, decay = slot - max(stretch.start, earliest), stretch.motion.decay
            if span * decay >= nepers:
                return slot - min(span, max(1, math.ceil(nepers / decay)))
            slot, index, nepers = slot - span, index - 1, nepers - span * decay
        return slot

    def _before_start(self, first: int, stop: int) -> list[Gains]:
        """Slots before 0. The recursion runs backwards from slot -1, so a delay changes no later slot."""
        mirror = Fading(tuple(stream_key(int(key), 1) for key in self.keys), self.width, 0, self.history[:1])
        mirror._start_from(self.origin)
        pieces = [self._normals(-1, 1)] if stop == 0 else []
        if first < -1:
            nearest = max(0, -1 - stop)
            pieces.append(mirror.read(nearest, -1 - first - nearest))
        return [np.concatenate(link)[::-1].copy() for link in zip(*pieces, strict=True)]

    def _start_from(self, origin: Cursor) -> None:
        self.origin, self.cursors = origin, (origin, origin)

    def _stretch_at(self, slot: int) -> int:
        return max(0, bisect_right(self.history, slot, key=attrgetter("start")) - 1)

    def _normals(self, first: int, count: int) -> list[Gains]:
        return [complex_normals(key, first, count, self.width) for key in self.keys]


def _cursor_after(slot: int, links: list[Gains]) -> Cursor:
    return Cursor(slot, np.array([link[-1] for link in links], np.complex128).view(np.float64))


@kernel()
def gauss_markov(values: Singles, state: Floats, correlation: float) -> None:
    """Turn innovations, ``[slot, column]``, into the process in place. ``state`` is left as its last row."""
    fresh = math.sqrt((1 - correlation) * (1 + correlation))
    for slot in range(values.shape[0]):
        for column in range(values.shape[1]):
            value = correlation * state[column] + fresh * values[slot, column]
            state[column] = value
            values[slot, column] = value
