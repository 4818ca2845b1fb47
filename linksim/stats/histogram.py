"""The distribution of interference, in constant memory."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from linksim.core.arrays import Floats, Ints

# Half a step is the largest error of a quantile: 0.5%.
LOG_STEP = math.log(1.01)
# No float64 lies beyond this bin, so only a ratio that overflows or underflows is moved to it.
_FARTHEST_BIN = 75_000


@dataclass(frozen=True)
class Histogram:
    """Counts on a logarithmic grid. Bin ``i`` holds values in ``(edge·1.01^(i−1), edge·1.01^i]``."""

    edge: float
    bins: tuple[int, ...]
    counts: tuple[int, ...]
    zeros: int
    largest: float

    @classmethod
    def of(cls, values: Floats, edge: float) -> "Histogram":
        positive = values[values > 0]
        steps = np.ceil(np.log(positive / edge) / LOG_STEP)
        bins, counts = _counted(steps.clip(-_FARTHEST_BIN, _FARTHEST_BIN).astype(int))
        return cls(edge, bins, counts, len(values) - len(positive), float(values.max(initial=0.0)))

    def __add__(self, other: "Histogram") -> "Histogram":
        bins, counts = _counted(np.array(self.bins + other.bins, int), self.counts + other.counts)
        return Histogram(self.edge, bins, counts, self.zeros + other.zeros, max(self.largest, other.largest))

    def upper_edges(self) -> Floats:
        edges: Floats = self.edge * np.exp(np.array(self.bins, dtype=float) * LOG_STEP)
        return edges

    def quantile(self, share: float) -> float | None:
        reached = list(accumulate(self.counts, initial=self.zeros))
        if reached[-1] == 0:
            return None
        place = bisect_left(reached, share * reached[-1])
        if place == 0:
            return 0.0
        return min(self.edge * math.exp((self.bins[place - 1] - 0.5) * LOG_STEP), self.largest)


def _counted(bins: Ints, repeats: tuple[int, ...] | None = None) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The distinct bins in order, and how often each occurs. This is `np.unique` without its sorting."""
    if not len(bins):
        return (), ()
    lowest = bins.min()
    counts = np.bincount(bins - lowest, repeats)
    (held,) = counts.nonzero()
    return tuple((held + lowest).tolist()), tuple(counts[held].astype(int).tolist())
