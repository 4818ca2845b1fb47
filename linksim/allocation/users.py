"""Who may be given each subcarrier: of the users with one weight, only the one with the largest gain."""

from dataclasses import dataclass

import numpy as np

from linksim.allocation.interface import Observation
from linksim.core.arrays import Floats, Ints
from linksim.core.kernel import kernel


@dataclass(frozen=True)
class Candidates:
    """The best user of each distinct weight. With equal weights there is one candidate.

    Attributes:
        floor: ``[slot, candidate, subcarrier]``, ``σ²/(ζ·gain)`` in watts; infinite at zero gain.
        worth: ``[candidate]``, the weights, scaled so that the least positive one is 1.
        user: ``[slot, candidate, subcarrier]``, int32.
    """

    floor: Floats
    worth: Floats
    user: Ints

    def served(self, choice: Ints) -> Ints:
        """The users, ``[slot, subcarrier]``, behind a choice of candidates of that shape."""
        if len(self.worth) == 1:
            return self.user[:, 0]
        return np.take_along_axis(self.user, choice[:, None], axis=1)[:, 0]


def candidates(observation: Observation) -> Candidates:
    """The candidates for each subcarrier. Users with equal gains take turns, by slot and subcarrier."""
    return _candidates(observation, observation.weights.tolist())


def best_user(observation: Observation) -> Ints:
    """``[slot, subcarrier]``, the user with the largest gain, whatever the weights."""
    return _candidates(observation, [1.0] * observation.users).user[:, 0]


def _candidates(observation: Observation, weights: list[float]) -> Candidates:
    distinct = sorted(set(weights))
    unit = min((weight for weight in distinct if weight > 0), default=1.0)
    group = np.array([distinct.index(weight) for weight in weights])
    shape = (observation.slots, len(distinct), observation.subcarriers)
    floor, user = np.empty(shape), np.empty(shape, np.int32)
    gain = np.require(observation.gain, float, ("C", "W"))
    if _pick_best(gain, group, observation.noise / observation.gap, floor, user):
        _share_ties(gain, group, int(observation.start), user)
    return Candidates(floor, np.array(distinct) / unit, user)


@kernel()
def _pick_best(gain: Floats, group: Ints, scale: float, floor: Floats, user: Ints) -> bool:
    """Set each group's first best user and that user's floor; say whether any two gains were tied."""
    slots, groups, subcarriers = floor.shape
    tied = False
    for slot in range(slots):
        for g in range(groups):
            for k in range(subcarriers):
                floor[slot, g, k] = -1.0  # It holds the best gain until the last loop.
                user[slot, g, k] = 0
            for n in range(len(group)):
                if group[n] == g:
                    for k in range(subcarriers):
                        own, best, leader = gain[slot, n, k], floor[slot, g, k], user[slot, g, k]
                        tied |= (own == best) & (own > 0.0)
                        floor[slot, g, k] = own if own > best else best
                        user[slot, g, k] = leader + (n - leader) * (own > best)
            for k in range(subcarriers):
                floor[slot, g, k] = scale / abs(floor[slot, g, k])
    return tied


@kernel()
def _share_ties(gain: Floats, group: Ints, start: int, user: Ints) -> None:
    """Pass each subcarrier on to the user whose turn it is, among those with its best gain."""
    slots, groups, subcarriers = user.shape
    for slot in range(slots):
        for g in range(groups):
            for k in range(subcarriers):
                n = user[slot, g, k]
                best, equals = gain[slot, n, k], 0
                if best > 0.0:
                    for other in range(len(group)):
                        equals += (group[other] == g) & (gain[slot, other, k] == best)
                    turn = (start + slot + k) % equals
                    while turn > 0:
                        n += 1
                        turn -= (group[n] == g) & (gain[slot, n, k] == best)
                    user[slot, g, k] = n
