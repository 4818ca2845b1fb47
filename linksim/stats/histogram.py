"""The distribution of interference, in constant memory."""

import math
from dataclasses import dataclass

import numpy as np

from linksim.core.arrays import Floats

# Half a step is the largest error of a quantile: 0.5%.
LOG_STEP = math.log(1.01)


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
        bins, counts = np.unique(np.ceil(np.log(positive / edge) / LOG_STEP).astype(int), return_counts=True)
        largest = float(values.max(initial=0.0))
        return cls(edge, tuple(bins.tolist()), tuple(counts.tolist()), len(values) - len(positive), largest)

    def __add__(self, other: "Histogram") -> "Histogram":
        bins, place = np.unique(np.array(self.bins + other.bins, dtype=int), return_inverse=True)
        counts = np.zeros(len(bins), dtype=np.int64)
        np.add.at(counts, place, np.array(self.counts + other.counts, dtype=np.int64))
        return Histogram(
            self.edge,
            tuple(bins.tolist()),
            tuple(counts.tolist()),
            self.zeros + other.zeros,
            max(self.largest, other.largest),
        )

    def upper_edges(self) -> Floats:
        edges: Floats = self.edge * np.exp(np.array(self.bins, dtype=float) * LOG_STEP)
        return edges

    def quantile(self, share: float) -> float | None:
        reached = np.cumsum((self.zeros, *self.counts))
        if reached[-1] == 0:
            return None
        place = int(np.searchsorted(reached, share * reached[-1]))
        if place == 0:
            return 0.0
        return min(self.edge * math.exp((self.bins[place - 1] - 0.5) * LOG_STEP), self.largest)
