"""Turns that were sent. Each is a few rows of a batch, and costs next to nothing until it is measured."""

from linksim.allocation.interface import Decision
from linksim.channel.presence import Presence
from linksim.channel.truth import Truth
from linksim.core.lazy import lazy
from linksim.engine.world import World
from linksim.estimation.belief import Belief
from linksim.link.contract import Reception, Transmission
from linksim.results.batch import Batch, joined


class Turn(Batch):
    """Consecutive slots, none of which needed the outcome of another. It makes its views when they are read.

    Args:
        whole: The slots of the decision that it is a part of, without their reception.
        transmission: What sent it.
        rows: Which of those slots it has.
    """

    def __init__(self, whole: Batch, transmission: Transmission, rows: slice) -> None:
        self.whole = whole
        self.transmission = transmission
        self.rows = rows
        self.targets = whole.targets
        self.learnt_backoff = whole.learnt_backoff
        self.margin = whole.margin

    @property
    def slots(self) -> range:
        start = self.whole.truth.start
        return range(start + self.rows.start, start + self.rows.stop)

    @lazy
    def truth(self) -> Truth:
        return self.whole.truth.part(self.rows.start, self.rows.stop)

    @lazy
    def belief(self) -> Belief:
        return self.whole.belief.part(self.rows.start, self.rows.stop)

    @lazy
    def presence(self) -> Presence:
        return self.whole.presence.part(self.rows.start, self.rows.stop)

    @lazy
    def decision(self) -> Decision:
        return self.whole.decision.part(self.rows)

    @lazy
    def reception(self) -> Reception:
        return self.transmission.reception(self.rows)

    def up_to(self, last: "Turn") -> "Turn":
        """The slots from its first to the end of a turn of the same decision."""
        if last is self:
            return self
        return Turn(self.whole, self.transmission, slice(self.rows.start, last.rows.stop))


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
        batches = [first.up_to(self._last[sender]) for sender, first in self._first.items()]
        if len(batches) == 1:
            return batches[0]
        return joined(*world.part(range(batches[0].slots.start, batches[-1].slots.stop)), batches)
