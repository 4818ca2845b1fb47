"""An allocator that learns from its collisions. The scenario learning-allocator runs it.

It water-fills, and keeps the expected interference at each primary receiver under a share of its limit.
It needs no model of the estimate's errors: a collision lowers that share, and a quiet slot raises it.
The two steps balance where collisions come at the allowed rate.
"""

import numpy as np

import linksim


class Learner:
    """Remembers, for each primary receiver, the share of its limit that has proved safe."""

    def __init__(self) -> None:
        self.share = np.array(1.0)

    def __call__(self, seen: linksim.Observation, step: float = 0.02) -> np.ndarray:
        """``step`` is about how far one collision lowers the share, as a fraction of it."""
        if seen.outcome is not None:
            # [slot, prx], for the slots since the last call. A receiver that was off teaches nothing.
            surplus = seen.outcome.collision - seen.collision * seen.outcome.active
            # The power price is calibrated before any learning, at a share of 1, so more would overspend.
            self.share = np.minimum(self.share * np.exp(-step * surplus.sum(axis=0)), 1.0)
        budget = self.share * seen.limit
        return linksim.water_fill(seen.effective_gain, seen.cross_gain, budget, seen.power_price)


allocate = Learner()
