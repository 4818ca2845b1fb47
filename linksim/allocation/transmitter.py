"""The transmitter's part in a slot: from its belief to what it sees, and from that to its decision."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from linksim.allocation.allocator import Decide, DecideTurn, OwnPolicy, OwnTurns, decided_in_turns
from linksim.allocation.beams.choice import beams
from linksim.allocation.beams.links import ArrayLinks
from linksim.allocation.interface import (
    NO_FEEDBACK,
    Decision,
    Feedback,
    Observation,
    Prices,
    for_kernel,
    of_slots,
    updated,
)
from linksim.allocation.loading.thresholds import discounted_gain
from linksim.channel.covariance import moments
from linksim.channel.presence import Presence, Roster
from linksim.channel.spill import NO_SPILL, Spill
from linksim.core.arrays import Floats
from linksim.core.kernel import kernel
from linksim.estimation.belief import Belief, Vectors


@dataclass(frozen=True)
class Transmitter:
    """A policy with the settings in force.

    Attributes:
        decide: The policy. A user's own is shown consecutive slots alone.
        settings: An observation of no slots, which holds all that is the same in every slot. In it, all
            that switches at random or is sensed is on.
        prices: Those in force under a state of the switches.
        gain_scale: ``[user]``, 1 over the SINR margin, and 0 for a user who is off. None where all are 1.
        beam: The kind of beam, for several antennas.
        array_radiation: What is known of their spill. No beam removes a clipper's noise, so it is in this.
    """

    decide: Decide
    settings: Observation
    prices: Callable[[Roster], Prices]
    gain_scale: Floats | None
    beam: str = "optimal"
    array_radiation: Spill = NO_SPILL

    def observe(self, belief: Belief, feedback: Feedback = NO_FEEDBACK) -> Observation:
        """The belief and the settings, with feedback's margins and back-offs applied."""
        gain = belief.gain
        rice_factor = None
        if not belief.vectors and belief.direct_variance is not None and belief.direct_variance.any():
            gain, rice_factor = discounted_gain(self.settings, gain, belief.direct_variance)
        gain_scale = self.gain_scale
        if feedback.margin is not None:
            learnt_scale = _shares(feedback.margin)
            gain_scale = learnt_scale if gain_scale is None else gain_scale * learnt_scale
        limit = self.settings.limit
        if feedback.backoff is not None:
            limit = limit * _shares(feedback.backoff)
        is_joint = any(root is not None for root in belief.posterior_root)
        seen = updated(
            self.settings,
            start=belief.start,
            gain=gain if gain_scale is None else _by_user(gain, gain_scale),
            posterior_mean=belief.posterior_mean,
            posterior_variance=belief.posterior_variance,
            limit=limit,
            posterior_root=belief.posterior_root,
            subcarrier_variance=belief.subcarrier_variance if is_joint else None,
            rice_factor=rice_factor,
        )
        return self._with_vectors(seen, belief.vectors, gain_scale) if belief.vectors else seen

    def in_turns(self, seen: Observation, presence: Presence) -> DecideTurn:
        """What decides these slots turn by turn. A stateful allocator's turn is one slot."""
        policy = self.decide
        # Through beams, a user's policy may be asked slot by slot. Such answers are better sent together.
        if isinstance(policy, OwnPolicy) and (policy.stateful or not seen.array):
            return self._in_own_turns(policy, seen, presence)
        first = 0

        def decide(slots: int, _outcome: object) -> tuple[Decision, slice]:
            nonlocal first
            rows = slice(first, first + slots)
            first = rows.stop
            return self.allocate(of_slots(seen, rows), presence.part(rows.start, rows.stop)), slice(0, slots)

        return decide

    def allocate(self, seen: Observation, presence: Presence) -> Decision:
        """Users, powers and bits for all the slots. The policy is shown no outcome."""
        if isinstance(self.decide, OwnPolicy):
            return decided_in_turns(self._in_own_turns(self.decide, seen, presence), seen.slots)
        if not presence.varies or len(numbers := np.unique(presence.roster)) == 1:
            return self.decide(self.told(seen, presence, 0))
        # A built-in policy is asked once for all the slots that have one roster.
        groups = [np.flatnonzero(presence.roster == number) for number in numbers]
        decisions = [self.decide(self.told(of_slots(seen, slots), presence, slots[0])) for slots in groups]
        return Decision.joined(decisions, np.argsort(np.concatenate(groups)))

    def told(self, seen: Observation, presence: Presence, slot: int) -> Observation:
        """What the policy is told: the prices, who seems to be on in one of the slots, and the beams."""
        prices = self.prices(presence.rosters[presence.roster[slot]])
        if presence.varies:
            users = presence.users[slot]
            gain = seen.gain if users.all() else seen.gain * users[:, None]
            is_silent = presence.sensed is not None and presence.sensed.silent[slot]
            limit = np.where(presence.seem_on[slot], 0.0 if is_silent else seen.limit, np.inf)
            seen = updated(seen, gain=gain, active=presence.servable(slot), limit=limit)
        interference_price = None
        if seen.limits_mean is not None:
            # The prices may be those of other settings, in which a receiver that is now off was on.
            is_priced = np.isfinite(seen.limit) & seen.limits_mean
            interference_price = np.where(is_priced, prices.interference or 0.0, 0.0)
        backoff = np.array(prices.backoff) if prices.backoff else seen.backoff
        seen = updated(seen, power_price=prices.power, interference_price=interference_price, backoff=backoff)
        if not isinstance(links := seen.array, ArrayLinks):
            return seen
        if presence.varies:
            links = replace(links, gain_scale=links.gain_scale * presence.users[slot])
        return links.through(updated(seen, array=links), beams(self.beam, links, seen))

    def _in_own_turns(self, policy: OwnPolicy, seen: Observation, presence: Presence) -> DecideTurn:
        told = (self.told(of_slots(seen, rows), presence, rows.start) for rows in presence.runs())
        return OwnTurns(policy, told, one_slot=policy.stateful).decide

    def _with_vectors(self, seen: Observation, vectors: Vectors, gain_scale: Floats | None) -> Observation:
        """The beams depend on the prices. So until it is `told`, its cross-links are the first antenna's."""
        radiation = self.array_radiation
        variance = vectors.error.cross_variance.mean(axis=1)
        return updated(
            seen,
            array=ArrayLinks(
                radiation, vectors.error, np.ones(seen.users) if gain_scale is None else gain_scale
            ),
            posterior_mean=vectors.cross[:, :, 0],
            subcarrier_variance=variance,
            direct_vector=vectors.direct.swapaxes(2, 3),
            cross_vector=vectors.cross.swapaxes(2, 3),
            cross_moment=moments(radiation, vectors.cross) if radiation.has_bands else None,
        )


def _shares(decibels: Floats) -> Floats:
    """What is left after losing so many dB. For a few numbers, Python's power is faster than NumPy's."""
    return np.array([10.0 ** (loss / -10) for loss in decibels.tolist()])


def _by_user(gain: Floats, scale: Floats) -> Floats:
    """``[slot, user, subcarrier]``, each user's gains times its own scale."""
    scaled = np.empty(gain.shape)
    _fill_scaled(for_kernel(gain), scale, scaled)
    return scaled


@kernel()
def _fill_scaled(gain: Floats, scale: Floats, scaled: Floats) -> None:
    slots, users, subcarriers = gain.shape
    for slot in range(slots):
        for n in range(users):
            for k in range(subcarriers):
                scaled[slot, n, k] = gain[slot, n, k] * scale[n]
