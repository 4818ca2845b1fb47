"""Who is on in each slot: the primary receivers and the users, some of which switch at random."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, starmap
from typing import NamedTuple, TypeAlias

import numpy as np

from linksim.core.arrays import Bools, Floats, Ints

# The on and off periods that are drawn at a time. It is even, so that each draw starts in the same state.
_PERIODS_AT_ONCE = 1024

Roster: TypeAlias = tuple[bool, ...]
"""Whether each switch is on, and then whether each PRx is sensed as busy. Without switching it is empty."""


class Sensed(NamedTuple):
    """What a detector made of consecutive slots.

    Attributes:
        busy: ``[slot, prx]``, who seems to be on.
        silent: ``[slot]``, whether that forbids all sending.
        energy: ``[slot, prx]``, the mean that was held against the threshold. NaN in calibration.
    """

    busy: Bools
    silent: Bools
    energy: Floats


class Presence(NamedTuple):
    """Who is on in consecutive slots.

    Attributes:
        primaries: ``[slot, prx]``.
        users: ``[slot, user]``.
        rosters: Those that occur, in these slots or near them.
        roster: ``[slot]``, which of those each slot has. With sensing, slots share one if they look alike
            to the transmitter, so the states of the primaries' switches need not hold for all of them.
        sensed: None where the transmitter is told who is on.
        never_off: Whether it is known that every PRx is on in every slot.
    """

    primaries: Bools
    users: Bools
    rosters: tuple[Roster, ...]
    roster: Ints
    sensed: Sensed | None = None
    never_off: bool = False

    @property
    def is_switched(self) -> bool:
        """Whether anything switches at random. If not, the settings say who is on."""
        return bool(self.rosters[0])

    @property
    def varies(self) -> bool:
        """Whether slots may differ in what the transmitter is told."""
        return self.is_switched or self.sensed is not None

    @property
    def seem_on(self) -> Bools:
        """``[slot, prx]``, whose limit the transmitter keeps."""
        return self.primaries if self.sensed is None else self.sensed.busy

    def servable(self, slot: int) -> Bools:
        """``[user]``, who may be sent anything in one of the slots."""
        users: Bools = self.users[slot]
        return users if self.sensed is None else users & ~self.sensed.silent[slot]

    def runs(self) -> Iterator[slice]:
        """The runs of consecutive slots that have one roster."""
        starts = (np.flatnonzero(np.diff(self.roster)) + 1).tolist() if self.varies else []
        return starmap(slice, pairwise([0, *starts, len(self.roster)]))

    def sensed_as(self, busy: Bools, silences: bool, energy: Floats) -> "Presence":
        """The same slots, in which a detector says who is ``busy``; any of whom ``silences`` the slot."""
        firsts, roster = _distinct(np.hstack([self.users, busy]))
        rosters = tuple(self.rosters[number] for number in self.roster[firsts])
        if self.is_switched:
            rosters = tuple(
                (*states, *row) for states, row in zip(rosters, busy[firsts].tolist(), strict=True)
            )
        sensed = Sensed(busy, np.logical_and(busy.any(axis=1), silences), energy)
        return self._replace(rosters=rosters, roster=roster, sensed=sensed)

    def part(self, first: int, stop: int) -> "Presence":
        """A view of some slots, counted from the first of these."""
        return self if stop - first == len(self.roster) else self.taken(slice(first, stop))

    def taken(self, rows: Ints | slice) -> "Presence":
        """Any of the slots, in any order."""
        primaries, users, rosters, roster, sensed, never_off = self
        sensed = sensed and Sensed._make(field[rows] for field in sensed)
        return Presence(primaries[rows], users[rows], rosters, roster[rows], sensed, never_off)


def _distinct(states: Bools) -> tuple[Ints, Ints]:
    """The first of each distinct row, and for each row which of those it equals."""
    rows = np.ascontiguousarray(states).view(f"V{states.shape[1]}")[:, 0]
    _, firsts, numbers = np.unique(rows, return_index=True, return_inverse=True)
    return firsts, numbers


@dataclass
class Switch:
    """Turns some PRx or users on and off, for geometric periods. It can be read at any slot.

    Geometric periods have no memory, so a first state that is drawn by the duty cycle makes it stationary.

    Attributes:
        key: Its random stream.
        on: The mean length of an on period, in slots; likewise ``off``.
        primaries: The PRx that it switches; likewise ``users``.
        start: Its first slot.
    """

    key: int
    on: float
    off: float
    primaries: list[int]
    users: list[int]
    start: int = 0
    # Where the periods of the latest draw begin, and where the last of them ends.
    _edges: Ints = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self._rewind()

    @property
    def duty(self) -> float:
        """The share of slots in which it is on."""
        return self.on / (self.on + self.off)

    def states(self, slots: range) -> Bools:
        """``[slot]``, whether it is on."""
        if slots.start < self._edges[0]:
            self._rewind()
        while self._edges[-1] < slots.stop:
            means = np.tile(
                (self.on, self.off) if self._starts_on else (self.off, self.on), _PERIODS_AT_ONCE // 2
            )
            ends = self._edges[-1] + np.cumsum(self._draws.geometric(1 / means))
            # A whole draw before the one in use is kept, for a reader who has looked a little ahead.
            past = max(int(np.searchsorted(self._edges, slots.start)) - _PERIODS_AT_ONCE, 0) // 2 * 2
            self._edges = np.concatenate([self._edges[past:], ends])
        period = np.searchsorted(self._edges, np.arange(slots.start, slots.stop), side="right") - 1
        states: Bools = (period % 2 == 0) == self._starts_on
        return states

    def _rewind(self) -> None:
        self._draws = np.random.default_rng(self.key)
        self._starts_on = bool(self._draws.random() < self.duty)
        self._edges = np.full(1, self.start, np.int64)


class Attendance(NamedTuple):
    """Who may be on. ``primaries`` and ``users`` say it for all that none of the ``switches`` decides."""

    primaries: Bools
    users: Bools
    switches: Sequence[Switch] = ()

    def presence(self, slots: range) -> Presence:
        """Who is on in these slots."""
        states = np.empty((len(slots), len(self.switches)), bool)
        for number, switch in enumerate(self.switches):
            states[:, number] = switch.states(slots)
        return self.presence_under(states)

    def presence_under(self, states: Bools) -> Presence:
        """Who is on where the switches have these ``[slot, switch]`` states."""
        primaries = self.primaries[None].repeat(len(states), axis=0)
        users = self.users[None].repeat(len(states), axis=0)
        if not self.switches:
            roster = np.zeros(len(states), np.int64)
            return Presence(primaries, users, ((),), roster, never_off=all(self.primaries.tolist()))
        for switch, is_on in zip(self.switches, states.T, strict=True):
            primaries[:, switch.primaries] = is_on[:, None]
            users[:, switch.users] = is_on[:, None]
        firsts, numbers = _distinct(states)
        return Presence(primaries, users, tuple(map(tuple, states[firsts].tolist())), numbers)
