"""One link, measured in noise and filtered."""

import math
from typing import NamedTuple

import numpy as np

from linksim.channel.gains import Gains
from linksim.channel.levels import Level
from linksim.channel.truth import LinkPast
from linksim.core.streams import complex_normals
from linksim.estimation.posterior import Posterior


def measured(past: LinkPast, slots: range, noise: float, key: np.uint64, history: int = 1) -> Gains:
    """``Y = H + E``, ``[row, subcarrier]``: that of each slot, after the ``history - 1`` before them.

    E is white, of variance ``noise``. It depends on the stream's ``key`` and on the slot alone.
    """
    rows = len(slots) + history - 1
    scattered = past.scattered[-rows:]
    if noise == 0:
        return scattered
    draws = complex_normals(key, slots.stop - rows, rows, scattered.shape[1])
    observed = draws.astype(scattered.dtype, copy=False)
    observed *= math.sqrt(noise)
    observed += scattered
    return observed


class Tracker(NamedTuple):
    """Follows one link. Its mean and its line-of-sight ray are known, and only the rest is estimated.

    Attributes:
        level: The link's mean gain, mean and ray.
        noise: The variance of the measurement's noise, before the mean gain is applied.
        key: The random stream of that noise.
        posterior: The filter, as the transmitter believes it should be.
    """

    level: Level
    noise: float
    key: np.uint64
    posterior: Posterior

    def predicted(self, past: LinkPast, slots: range) -> tuple[Gains, float]:
        """The posterior mean of the scattered part: ``[slot, subcarrier]`` values, and a factor on them."""
        return self.posterior.mean(measured(past, slots, self.noise, self.key, len(self.posterior.taps)))
