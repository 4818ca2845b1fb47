"""The frequencies that a primary receiver hears.

They are *bins*, one spacing wide and numbered like the subcarriers: bin j reaches from j − ½ to j + ½. A
receiver with no band hears the K subcarriers.

Cross-links and their posteriors are arrays ``[slot, prx, bin]``. Each receiver's own bins come first, in
ascending order, and zeros fill the axis up to the most bins of any.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Complexes, Floats, Ints
from linksim.core.memory import aligned_empty

# A waveform's spectrum is resolved into at least so many cells in a bin, and in a band.
FEWEST_CELLS = 8


@dataclass(frozen=True)
class Band:
    """An ideal filter. Frequencies are in spacings, from subcarrier 0.

    Attributes:
        subcarriers: K, of the secondary.
        low: The lower edge.
        high: The upper edge.
        leakage: The share of the power in the secondary's own bins that is heard from outside the band.

    >>> band = Band(4, low=5.0, high=7.5, leakage=0.001)
    >>> band.inside, band.bins
    (range(5, 8), array([0, 1, 2, 3, 5, 6, 7]))
    """

    subcarriers: int
    low: float
    high: float
    leakage: float = 0.0

    @property
    def inside(self) -> range:
        """The bins that the band touches."""
        return range(math.floor(self.low + 0.5), math.ceil(self.high - 0.5) + 1)

    @property
    def fewest_cells(self) -> int:
        """How finely a bin must be cut to resolve the band."""
        return math.ceil(FEWEST_CELLS / min(self.high - self.low, 1))

    @cached_property
    def bins(self) -> Ints:
        """The numbers of all the bins that are heard, ascending."""
        inside = np.arange(self.inside.start, self.inside.stop)
        return np.union1d(inside, np.arange(self.subcarriers)) if self.leakage else inside

    @property
    def leaked(self) -> Floats:
        """``[bin]``, the share that is heard of what lies outside the band."""
        return np.where((self.bins >= 0) & (self.bins < self.subcarriers), self.leakage, 0.0)

    def share_inside(self, centres: Floats | Ints, width: float = 1.0) -> Floats:
        """The share of each of these intervals that lies in the band."""
        overlap = np.minimum(centres + width / 2, self.high) - np.maximum(centres - width / 2, self.low)
        share: Floats = np.maximum(overlap / width, 0.0)
        return share

    def folded(self, values: NDArray[Any]) -> NDArray[Any]:
        """``[slot, bin, ...]`` on the bins `inside` alone. The others alias, as when the band is sampled."""
        width = len(self.inside)
        if width == len(self.bins):
            return values
        folded = np.zeros((len(values), width, *values.shape[2:]), values.dtype)
        places = (self.bins - self.inside.start) % width
        for first, stop in pairwise([0, *np.flatnonzero(np.diff(places) != 1) + 1, len(places)]):
            folded[:, places[first] : places[stop - 1] + 1] += values[:, first:stop]
        return folded


def empty_links(slots: int, bins: Sequence[int], subcarriers: int) -> Complexes:
    """``[slot, prx, bin]``, room for links with so many bins each. What lies past a link's own is 0."""
    links = aligned_empty((slots, len(bins), max(bins, default=subcarriers)), np.complex128)
    if len(set(bins)) > 1:
        links.fill(0)
    return links
