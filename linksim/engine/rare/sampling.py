"""Importance sampling of the true cross-link: how many channels each slot gets, and what they add up to."""

from dataclasses import dataclass

import numpy as np

from linksim.core.arrays import Floats, Ints
from linksim.core.streams import complex_normals
from linksim.engine.rare.tilts import Tilt

# A slot gets at most this many times the usual draws.
MOST_FAVOUR = 1024
_VALUES_AT_ONCE = 1 << 17


@dataclass(frozen=True)
class Sampled:
    """What was drawn for each slot. Every array is ``[slot]``.

    Attributes:
        probability: The mean over its draws of a collision's weight, or 0 for no collision.
        deviation: An estimate of that mean's standard error, which errs high for a single draw.
        heaviest: The most that one draw can add to ``probability``.
        draws: How many channels were drawn.
        hits: How many of them collided.
    """

    probability: Floats
    deviation: Floats
    heaviest: Floats
    draws: Ints
    hits: Ints


class Sampler:
    """Draws the cross-link of one PRx for consecutive slots. How they are cut into calls changes nothing.

    A few slots can hold nearly all the probability, so each gets draws in proportion to its Chernoff bound,
    and at least one unless it cannot collide. That depends on no draw, and so adds no bias.

    Args:
        key: The key of its random stream.
        draws: How many go to a slot whose bound is the mean so far.
    """

    def __init__(self, key: np.uint64, draws: int) -> None:
        self._key = key
        self._usual_draws = draws
        self._slots = 0
        self._drawn = 0
        self._sum_of_bounds = 0.0

    def sample(self, tilt: Tilt, level: float) -> Sampled:
        """Estimate, for each slot of ``tilt``, the probability of more interference than ``level`` watts."""
        bound = np.exp(tilt.log_bound)
        draws = self._share_out(bound)
        owners = np.repeat(np.arange(len(draws)), draws)

        # Weights are in units of their slot's bound, so that their squares do not underflow.
        hits = np.zeros(len(draws), np.int64)
        total = np.zeros(len(draws))
        squares = np.zeros(len(draws))
        rows = max(_VALUES_AT_ONCE // tilt.values_per_draw, 1)
        for first in range(0, len(owners), rows):
            owner = owners[first : first + rows]
            normals = complex_normals(self._key, self._drawn + first, len(owner), tilt.dimensions)
            interference, log_weight = tilt.draw(owner, normals)
            collided = interference > level
            hit_slots = owner[collided]
            weight = np.exp(log_weight[collided] - tilt.log_bound[hit_slots])
            np.add.at(hits, hit_slots, 1)
            np.add.at(total, hit_slots, weight)
            np.add.at(squares, hit_slots, weight * weight)
        self._drawn += len(owners)

        count = np.maximum(draws, 1)
        scatter = np.where(hits > 1, (count * squares - total**2) / np.maximum(count - 1, 1), squares)
        heaviest = bound / count
        deviation = heaviest * np.sqrt(np.maximum(scatter, 0))
        return Sampled(heaviest * total, deviation, heaviest, draws, hits)

    def _share_out(self, bound: Floats) -> Ints:
        sums = np.cumsum(np.concatenate([[self._sum_of_bounds], bound]))[1:]
        share = np.divide(bound, sums, out=np.zeros_like(bound), where=sums > 0)
        favour = np.minimum(share * (self._slots + 1 + np.arange(len(bound))), MOST_FAVOUR)
        self._slots += len(bound)
        self._sum_of_bounds = float(sums[-1])
        draws: Ints = np.maximum(np.rint(self._usual_draws * favour), bound > 0).astype(np.int64)
        return draws
