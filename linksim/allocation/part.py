"""The allocator as a step of the slot: from the transmitter's belief to its decision."""

from dataclasses import dataclass

from linksim.allocation.allocator import Decide, Loaded
from linksim.allocation.interface import NO_FEEDBACK, Decision, Feedback, Observation, updated
from linksim.allocation.loading.thresholds import discounted_gain
from linksim.core.arrays import Floats
from linksim.estimation.belief import Belief


@dataclass(frozen=True)
class AllocatorPart:
    """A policy with the settings in force.

    Attributes:
        decide: The policy.
        settings: An observation of no slots, which holds all that is the same in every slot.
        gain_scale: ``[user]``, 1 over the SINR margin, and 0 for a user who is off. None where all are 1.
        loaded: The users' own allocators that the run has loaded, for the next part to go on with.
    """

    decide: Decide
    settings: Observation
    gain_scale: Floats | None
    loaded: Loaded

    def allocate(self, belief: Belief, feedback: Feedback = NO_FEEDBACK) -> Decision:
        """Users, powers and bits for the slots of a belief."""
        return self.decide(self.observe(belief, feedback))

    def observe(self, belief: Belief, feedback: Feedback = NO_FEEDBACK) -> Observation:
        """What the policy is told: the belief and the settings, with the margins and back-offs applied."""
        gain = belief.gain
        rice_factor = None
        if belief.direct_variance is not None and belief.direct_variance.any():
            gain, rice_factor = discounted_gain(self.settings, gain, belief.direct_variance)
        gain_scale = self.gain_scale
        if feedback.margin is not None:
            learnt_scale = 10.0 ** (feedback.margin / -10)
            gain_scale = learnt_scale if gain_scale is None else gain_scale * learnt_scale
        limit = self.settings.limit
        if feedback.backoff is not None:
            limit = limit * 10.0 ** (feedback.backoff / -10)
        is_joint = any(root is not None for root in belief.posterior_root)
        return updated(
            self.settings,
            start=belief.start,
            gain=gain if gain_scale is None else gain * gain_scale[:, None],
            posterior_mean=belief.posterior_mean,
            posterior_variance=belief.posterior_variance,
            limit=limit,
            posterior_root=belief.posterior_root,
            subcarrier_variance=belief.subcarrier_variance if is_joint else None,
            outcome=feedback.outcome,
            rice_factor=rice_factor,
        )
