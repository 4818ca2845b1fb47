"""The lengths of runs of consecutive collisions."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from linksim.core.arrays import Bools


@dataclass(frozen=True)
class Runs:
    """Bursts in a stretch of slots. Those at its two ends stay apart, since they may go on outside it.

    Attributes:
        ends: The lengths of the bursts at the start and at the end; one length if every slot collided.
        inner: How many bursts of each length lie wholly inside.
    """

    ends: tuple[int, ...]
    inner: dict[int, int]

    @classmethod
    def of(cls, collided: Bools) -> "Runs":
        (calm,) = np.concatenate(([True], ~collided, [True])).nonzero()
        lengths = calm[1:] - calm[:-1] - 1
        inner = lengths[1:-1]
        ends = lengths if len(lengths) == 1 else lengths[[0, -1]]
        return cls(tuple(ends.tolist()), dict(Counter(inner[inner > 0].tolist())))

    def __add__(self, later: "Runs") -> "Runs":
        joined = (*self.ends[:-1], self.ends[-1] + later.ends[0], *later.ends[1:])
        inner = Counter(self.inner)
        inner.update(later.inner)
        inner.update(filter(None, joined[1:-1]))
        return Runs(joined if len(joined) == 1 else (joined[0], joined[-1]), dict(inner))

    def lengths(self) -> dict[int, int]:
        """How many bursts there are of each length, the ends included."""
        bursts = Counter(self.inner)
        bursts.update(filter(None, self.ends))
        return dict(sorted(bursts.items()))
