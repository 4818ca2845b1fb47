"""Sums over slots, which add up the same way across batches, workers and resumed runs."""

import base64
import math
import sys
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import islice
from operator import add
from typing import Any, NamedTuple

import numpy as np

from linksim.core.arrays import Floats
from linksim.core.constants import COLLISION_SLACK
from linksim.core.errors import Note
from linksim.results.measurement import Records, as_matrix, as_records, concatenate, sum_runs
from linksim.stats.bursts import Runs
from linksim.stats.histogram import Histogram
from linksim.stats.intervals import FEWEST_BATCHES, slots_for_memory

WORST_KEPT = 5
# The measurements that are also summed for each drop.
BY_DROP = ("slots", "throughput", "user_throughput", "power", "power_price", "active", "collision")
# The bytes for the records of a block that is run through. Few outgrow them, and most leave them untouched.
# With less, glibc hands each batch's memory back to the system, and small runs take up to a third longer.
_BLOCK_ROOM = 24 << 20

Ranking = tuple[tuple[float, int], ...]


@dataclass(frozen=True)
class Conditions:
    """The conditions of two stretches of slots add up to those of both.

    Attributes:
        memory: The longest correlation time, in slots; 0 where slots are independent.
        burst: How many slots a burst of rare events may last, on average.
        service_memory: With ``service_burst``, the same for the primaries' own links alone.
        loop_memory: The longest time constant of a feedback loop, in slots; 0 without one.
        clustered: Whether one slot can lose many bits at once, as when the rate does not match the channel.
        ideal: Whether the radios were perfect, and the channels held still for a slot.
        notes: What a reader of the results should know.
        unpredicted: The PRx for which feedback makes the predicted collisions wrong.
        may_collide: The PRx that were on and that the policy could collide with.
        averaged: The PRx whose limit is on the mean interference.
        backed_off: The PRx for which the policy applies a calibrated back-off.
        ramping: Whether a ramp moves the settings, and the means with them.
        thresholds: The kinds of threshold that were in force.
        keys_offered: The keys of ``[allocator]`` that were set for a user's allocator to read.
        keys_read: Those of them that it did read.
        most_slots: The longest run that plays no trace twice.
    """

    memory: float = 0.0
    burst: float = 1.0
    service_memory: float = 0.0
    service_burst: float = 1.0
    loop_memory: float = 0.0
    clustered: bool = False
    ideal: bool = True
    notes: tuple[Note, ...] = ()
    unpredicted: tuple[int, ...] = ()
    may_collide: tuple[int, ...] = ()
    averaged: tuple[int, ...] = ()
    backed_off: tuple[int, ...] = ()
    ramping: bool = False
    thresholds: tuple[str, ...] = ()
    keys_offered: tuple[str, ...] = ()
    keys_read: tuple[str, ...] = ()
    most_slots: float = math.inf

    def __add__(self, other: "Conditions") -> "Conditions":
        return Conditions(
            memory=max(self.memory, other.memory),
            burst=max(self.burst, other.burst),
            service_memory=max(self.service_memory, other.service_memory),
            service_burst=max(self.service_burst, other.service_burst),
            loop_memory=max(self.loop_memory, other.loop_memory),
            clustered=self.clustered or other.clustered,
            ideal=self.ideal and other.ideal,
            notes=tuple(dict.fromkeys(self.notes + other.notes)),
            unpredicted=tuple(sorted({*self.unpredicted, *other.unpredicted})),
            may_collide=tuple(sorted({*self.may_collide, *other.may_collide})),
            averaged=tuple(sorted({*self.averaged, *other.averaged})),
            backed_off=tuple(sorted({*self.backed_off, *other.backed_off})),
            ramping=self.ramping or other.ramping,
            thresholds=tuple(dict.fromkeys(self.thresholds + other.thresholds)),
            keys_offered=tuple(sorted({*self.keys_offered, *other.keys_offered})),
            keys_read=tuple(sorted({*self.keys_read, *other.keys_read})),
            most_slots=min(self.most_slots, other.most_slots),
        )

    @property
    def of_services(self) -> "Conditions":
        """Those of what is measured on the primaries' own links."""
        return self + replace(self, memory=self.service_memory, burst=self.service_burst)


@dataclass(frozen=True)
class Segment:
    """A stretch of the run that is reported on its own: the whole run, or a phase.

    Attributes:
        limits: Each PRx's limit at ``start``, where its histogram has an edge.
        stop: Set only for the segment's first pass through a trace that repeats.
        drop_slots: The slots of a drop, in a run that has several. A bin then holds whole drops.
    """

    is_phase: bool
    start: int
    limits: tuple[float, ...]
    name: str | None = None
    stop: int | None = None
    drop_slots: int | None = None

    @property
    def most_bins(self) -> int:
        return 40 if self.is_phase else 256

    @property
    def first_edge(self) -> int:
        """The slot from which its bins count: its start, or that of the drop in which it starts."""
        return self.start - self.start % (self.drop_slots or 1)

    def bin_width(self, slots: int) -> int:
        """The width of its bins once they cover so many slots."""
        unit = self.drop_slots or 1
        return unit << ((slots - 1) // (unit * self.most_bins)).bit_length()

    def between_bins(self, conditions: Conditions) -> Conditions:
        """What ties its bins together. Nothing outlasts a drop, and a burst may be a whole one."""
        if self.drop_slots is None:
            return conditions
        return replace(conditions, memory=0.0, loop_memory=0.0, burst=self.drop_slots)

    def fewest_slots(self, conditions: Conditions) -> float:
        """How many it takes to show that a target is met."""
        return FEWEST_BATCHES * self.drop_slots if self.drop_slots else slots_for_memory(conditions.memory)


@dataclass(frozen=True, eq=False)
class Tally:
    """Consecutive slots of a segment, summed in bins of ``width`` slots that count from the segment's start.

    The width doubles as the segment grows, so memory is constant.

    Attributes:
        first: The number of the first bin held.
        histograms: For each PRx, of its interference in watts.
        waveform_histograms: Likewise, of the waveform's over the limit.
        worst: ``(value, slot)`` of the slots with the most bit errors, then, for each PRx, of those with
            the most interference for its limit.
        drops: In a run of several drops, the sums of `BY_DROP` in each, from the drop ``first_drop`` on.
    """

    width: int
    first: int
    bins: Records
    histograms: tuple[Histogram, ...]
    waveform_histograms: tuple[Histogram, ...]
    runs: tuple[Runs, ...]
    worst: tuple[Ranking, ...]
    conditions: Conditions
    drops: Records | None = None
    first_drop: int = 0

    @classmethod
    def of(cls, segment: Segment, start: int, records: Records, conditions: Conditions) -> "Tally":
        """Tally the slots from ``start`` on."""
        offset = start - segment.first_edge
        drop_slots = segment.drop_slots
        width = segment.bin_width(offset + len(records))
        active = records["active"] > 0
        interference = records["interference"]
        limit = records["limit"]
        share_of_limit = np.divide(interference, limit, out=interference * active, where=limit > 0)
        histograms = (
            Histogram.of(interference[active[:, m], m], (edge or 1.0) * COLLISION_SLACK)
            for m, edge in enumerate(segment.limits)
        )
        waveform_histograms = (
            Histogram.of(watts[limits > 0] / limits[limits > 0], COLLISION_SLACK)
            for watts, limits in zip(records["waveform_interference"].T, limit.T, strict=True)
        )
        collided = records["collision"] > 0
        if drop_slots:
            # A calm slot before each drop ends the burst of the one before.
            collided = np.insert(
                collided, np.arange(-start % drop_slots, len(records), drop_slots), False, axis=0
            )
        return cls(
            width=width,
            first=offset // width,
            bins=_regroup(records, offset, width),
            histograms=tuple(histograms),
            waveform_histograms=tuple(waveform_histograms),
            runs=tuple(map(Runs.of, collided.T)),
            worst=tuple(_rank(values, start) for values in (records["errors"], *share_of_limit.T)),
            conditions=conditions,
            drops=_regroup(_of_drops(records), start, drop_slots) if drop_slots else None,
            first_drop=start // drop_slots if drop_slots else 0,
        )

    def __add__(self, later: "Tally") -> "Tally":
        """Append the slots that follow. A later tally's bins are never the narrower."""
        earlier = self.widened(later.width)
        drops = None
        if self.drops is not None and later.drops is not None:
            drops = _joined(self.drops, later.drops, later.first_drop - self.first_drop)
        return Tally(
            width=later.width,
            first=earlier.first,
            bins=_joined(earlier.bins, later.bins, later.first - earlier.first),
            histograms=tuple(map(add, self.histograms, later.histograms)),
            waveform_histograms=tuple(map(add, self.waveform_histograms, later.waveform_histograms)),
            runs=tuple(map(add, self.runs, later.runs)),
            worst=tuple(map(_worst_of, map(add, self.worst, later.worst))),
            conditions=self.conditions + later.conditions,
            drops=drops,
            first_drop=self.first_drop,
        )

    def widened(self, width: int) -> "Tally":
        """The same sums in bins of ``width`` slots, a multiple of its own."""
        if width == self.width:
            return self
        factor = width // self.width
        return replace(
            self, width=width, first=self.first // factor, bins=_regroup(self.bins, self.first, factor)
        )

    @cached_property
    def slots(self) -> int:
        return int(self.bins["slots"].sum())


Tallies = dict[Segment, Tally]
"""A tally for each segment: the whole run first."""


def add_to(tallies: Tallies, later: Tallies) -> None:
    """Append the next block of slots. The order is fixed, so even rounding is the same in every run."""
    for segment, tally in later.items():
        tallies[segment] = tallies[segment] + tally if segment in tallies else tally


def whole_run(tallies: Tallies) -> Segment:
    """The whole run, which is tallied first."""
    return next(iter(tallies))


def phases_of(tallies: Tallies) -> list[Segment]:
    return [segment for segment in tallies if segment.is_phase and not segment.stop]


def first_pass(tallies: Tallies, segment: Segment) -> Tally | None:
    """The tally of a segment's first pass through a trace that repeats."""
    # The first pass of the whole run is tallied second.
    length = next((other.stop for other in islice(tallies, 2) if other.stop), None)
    return tallies[replace(segment, stop=segment.start + length)] if length else None


def _of_drops(records: Records) -> Records:
    return as_records(np.column_stack([records[name] for name in BY_DROP]), _drops_dtype(records.dtype))


def _drops_dtype(dtype: np.dtype[np.void]) -> np.dtype[np.void]:
    return np.dtype([(name, dtype[name]) for name in BY_DROP])


def _joined(earlier: Records, later: Records, later_row: int) -> Records:
    """The later rows begin at ``later_row``. Where that is the earlier's last, the two are parts of one."""
    rows = concatenate((earlier, later))
    return sum_runs(rows, np.delete(np.arange(len(rows)), len(earlier))) if later_row < len(earlier) else rows


def _regroup(rows: Records, first: int, factor: int) -> Records:
    """Sum rows numbered from ``first`` in groups that begin at multiples of ``factor``."""
    return sum_runs(rows, np.maximum(np.arange(-(first % factor), len(rows), factor), 0))


def _rank(values: Floats, start: int) -> Ranking:
    """The slots with the largest values above 0. Of equal ones, the earliest are kept."""
    # Sorting is slow where many values are equal, as errors and interference at a limit are.
    left = values.copy()
    ranking = []
    for _ in range(WORST_KEPT):
        row = int(left.argmax())
        if not left[row] > 0:
            break
        ranking.append((left.item(row), start + row))
        left[row] = 0.0
    return tuple(ranking)


def _worst_of(entries: Ranking) -> Ranking:
    return tuple(sorted(entries, key=lambda entry: (-entry[0], entry[1]))[:WORST_KEPT])


class _Piece(NamedTuple):
    """The slots from ``start`` on, which are some rows of a block."""

    start: int
    rows: range
    conditions: Conditions


class _Block:
    """The records of a block so far, and which of them belong to each segment."""

    def __init__(self, dtype: np.dtype[np.void]) -> None:
        self.pieces: dict[Segment, list[_Piece]] = {}
        self.records: Records = np.empty(0, dtype)
        self._length = 0

    def append(self, numbers: Floats, least_bytes: int) -> range:
        """Take in ``[slot, column]``, and say which rows they got."""
        rows = range(self._length, self._length + len(numbers))
        if rows.stop > len(self.records):
            larger = np.empty(max(2 * rows.stop, least_bytes // self.records.itemsize), self.records.dtype)
            as_matrix(larger)[: rows.start] = as_matrix(self.records)[: rows.start]
            self.records = larger
        as_matrix(self.records)[rows.start : rows.stop] = numbers
        self._length = rows.stop
        return rows


class Recorder:
    """Collects the slots of one block, and tallies them in one go, so that batch sizes leave no trace.

    With a ``repeat_length``, that of a trace that repeats, each segment's first pass is tallied too.

    Attributes:
        runs_through: Whether the run goes on to the ends of its blocks. One that pauses keeps little memory.
    """

    def __init__(
        self, dtype: np.dtype[np.void], repeat_length: int | None, drop_slots: int | None = None
    ) -> None:
        self.runs_through = False
        self._dtype = dtype
        self._drop_slots = drop_slots
        self._repeat_length = repeat_length
        self._run: Segment | None = None
        self._phase: Segment | None = None
        self._block = _Block(self._dtype)

    def start_phase(self, slot: int, limits: tuple[float, ...], name: str | None) -> None:
        self._run = self._run or Segment(False, slot, limits, drop_slots=self._drop_slots)
        self._phase = Segment(True, slot, limits, name, drop_slots=self._drop_slots)

    def add(self, start: int, numbers: Floats, conditions: Conditions) -> None:
        """Take in what `Layout.measure` gave for the slots from ``start`` on."""
        assert self._run and self._phase, "a phase starts before its first slot"
        rows = self._block.append(numbers, _BLOCK_ROOM if self.runs_through else 0)
        pieces = self._block.pieces
        for segment in (self._run, self._phase):
            pieces.setdefault(segment, []).append(_Piece(start, rows, conditions))
            if self._repeat_length and start < (stop := segment.start + self._repeat_length):
                first_pass = pieces.setdefault(replace(segment, stop=stop), [])
                first_pass.append(_Piece(start, rows[: stop - start], conditions))

    def peek(self) -> Tallies:
        """The tallies of the block so far."""
        return self._tallies(self._block, sys.maxsize)

    def peek_later(self, stop: int) -> Callable[[], Tallies]:
        """Gives the tallies of this block's slots before ``stop``, at any time after they were added."""
        return partial(self._tallies, self._block, stop)

    def _tallies(self, block: _Block, stop: int) -> Tallies:
        tallies: Tallies = {}
        for segment, pieces in block.pieces.items():
            earlier = [piece for piece in pieces if piece.start < stop]
            if not earlier:
                continue
            first, last = earlier[0], earlier[-1]
            rows = range(first.rows.start, last.rows.stop)[: stop - first.start]
            if self._run and segment == self._phase and segment.start == 0:
                # The only phase so far is the whole run, so its slots need not be gone through again.
                tallies[segment] = tallies[self._run].widened(segment.bin_width(first.start + len(rows)))
            else:
                records = block.records[rows.start : rows.stop]
                conditions = reduce(add, dict.fromkeys(piece.conditions for piece in earlier))
                tallies[segment] = Tally.of(segment, first.start, records, conditions)
        return tallies

    def close_block(self) -> Tallies:
        tallies = self.peek()
        self._block = _Block(self._dtype)
        return tallies


def tallies_to_json(tallies: Tallies) -> dict[str, Any]:
    """Exact, for the store. The values describe themselves: `tallies_from_json` needs no scenario."""
    dtype = next(iter(tallies.values())).bins.dtype
    return {
        "columns": {name: dtype[name].shape for name in dtype.names or ()},
        "tallies": [_tally_to_json(segment, tally) for segment, tally in tallies.items()],
    }


def tallies_from_json(stored: dict[str, Any]) -> Tallies:
    """The reverse of `tallies_to_json`."""
    dtype = np.dtype([(name, np.float64, tuple(shape)) for name, shape in stored["columns"].items()])
    return {
        Segment(**_with_tuples(each["segment"])): _tally_from_json(each, dtype) for each in stored["tallies"]
    }


def _tally_to_json(segment: Segment, tally: Tally) -> dict[str, Any]:
    return {
        "width": tally.width,
        "first": tally.first,
        "worst": tally.worst,
        "segment": vars(segment),
        "bins": _packed(tally.bins),
        "histograms": [vars(histogram) for histogram in tally.histograms],
        "waveform_histograms": [vars(histogram) for histogram in tally.waveform_histograms],
        "runs": [(runs.ends, list(runs.inner.items())) for runs in tally.runs],
        "conditions": vars(tally.conditions),
        "drops": None if tally.drops is None else _packed(tally.drops),
        "first_drop": tally.first_drop,
    }


def _tally_from_json(stored: dict[str, Any], dtype: np.dtype[np.void]) -> Tally:
    conditions = Conditions(**_with_tuples(stored["conditions"]))
    return Tally(
        width=stored["width"],
        first=stored["first"],
        bins=_unpacked(stored["bins"], dtype),
        histograms=tuple(Histogram(**_with_tuples(histogram)) for histogram in stored["histograms"]),
        waveform_histograms=tuple(Histogram(**_with_tuples(each)) for each in stored["waveform_histograms"]),
        runs=tuple(Runs(tuple(ends), dict(inner)) for ends, inner in stored["runs"]),
        worst=tuple(tuple(map(tuple, ranking)) for ranking in stored["worst"]),
        conditions=replace(conditions, notes=tuple(map(Note._make, conditions.notes))),
        drops=_unpacked(stored["drops"], _drops_dtype(dtype)) if stored["drops"] else None,
        first_drop=stored["first_drop"],
    )


def _packed(bins: Records) -> str:
    """Column by column, since many columns are constant and then compress to nothing."""
    columns = as_matrix(bins).T.astype("<f8").tobytes()
    return base64.b64encode(zlib.compress(columns, level=1)).decode()


def _unpacked(text: str, dtype: np.dtype[np.void]) -> Records:
    columns = np.frombuffer(zlib.decompress(base64.b64decode(text)), "<f8")
    return as_records(columns.reshape(dtype.itemsize // 8, -1).T.astype(np.float64), dtype)


def _with_tuples(stored: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in stored.items()}
