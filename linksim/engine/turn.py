"""Turns that were sent. Each is a few rows of a batch, and costs next to nothing until it is measured."""

from typing import Any

from linksim.core.lazy import lazy
from linksim.engine.world import World
from linksim.link.contract import Transmission
from linksim.results.batch import Batch, joined
from linksim.results.measurement import Layout


class Turn:
    """Consecutive slots, none of which needed the outcome of another.

    Args:
        whole: The slots of the decision that it is a part of, without their reception.
        transmission: What sent it.
        rows: Which of those slots it has.
    """

    def __init__(self, whole: Batch, transmission: Transmission, rows: slice) -> None:
        self.whole = whole
        self.transmission = transmission
        self.rows = rows

    @property
    def slots(self) -> range:
        """The slots' numbers in the run."""
        start = self.whole.truth.start
        return range(start + self.rows.start, start + self.rows.stop)

    @lazy
    def batch(self) -> Batch:
        """Its own slots alone."""
        return self.whole.part(self.rows, self.transmission.reception(self.rows))

    def up_to(self, last: "Turn") -> "Turn":
        """The slots from its first to the end of a turn of the same decision."""
        if last is self:
            return self
        return Turn(self.whole, self.transmission, slice(self.rows.start, last.rows.stop))

    def measured(self, layout: Layout, name: str) -> Any:
        """One measurement of its slots."""
        return layout[name].compute(self.batch)


class SentTurns:
    """Consecutive turns that wait to be measured. It keeps the first and the last of each decision."""

    def __init__(self) -> None:
        self._first: dict[Transmission, Turn] = {}
        self._last: dict[Transmission, Turn] = {}

    def __bool__(self) -> bool:
        return bool(self._first)

    def add(self, turn: Turn) -> None:
        self._first.setdefault(turn.transmission, turn)
        self._last[turn.transmission] = turn

    def extend(self, later: "SentTurns") -> None:
        for sender, turn in later._first.items():
            self._first.setdefault(sender, turn)
        self._last |= later._last

    def batch(self, world: World) -> Batch:
        """The turns as one batch. The world holds their slots."""
        batches = [first.up_to(self._last[sender]).batch for sender, first in self._first.items()]
        if len(batches) == 1:
            return batches[0]
        return joined(*world.part(range(batches[0].truth.start, batches[-1].truth.slots.stop)), batches)
