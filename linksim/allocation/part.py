"""The allocator as a step of the slot: from the transmitter's belief to its decision."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from linksim.allocation.interface import NO_FEEDBACK, Decision, Feedback, Observation, updated
from linksim.core.arrays import Floats

if TYPE_CHECKING:
    from linksim.estimation.belief import Belief


@dataclass(frozen=True)
class AllocatorPart:
    """A policy with the settings in force.

    Attributes:
        decide: The policy.
        settings: An observation of no slots, which holds all that is the same in every slot.
        gain_scale: ``[user]``, 1 over the SINR margin, and 0 for a user who is off. None where all are 1.
        own_allocators: The users' own allocators that the run has loaded, with what they have learnt.
    """

    decide: Callable[[Observation], Any]
    settings: Observation
    gain_scale: Floats | None
    own_allocators: dict[Any, Any]

    def allocate(self, belief: "Belief", feedback: Feedback = NO_FEEDBACK) -> Decision:
        """Users, powers and bits for the slots of a belief."""
        observation = self.observe(belief, feedback)
        decided = self.decide(observation)
        return Decision(observation, decided.user, decided.power, decided.bits, decided.binding)

    def observe(self, belief: "Belief", feedback: Feedback = NO_FEEDBACK) -> Observation:
        """What the policy is told: the belief and the settings, with the margins and back-offs applied."""
        gain_scale = self.gain_scale
        if feedback.margin is not None:
            held_back = 10 ** (feedback.margin / -10)
            gain_scale = held_back if gain_scale is None else gain_scale * held_back
        limit = self.settings.limit
        if feedback.backoff is not None:
            limit = limit * 10 ** (feedback.backoff / -10)
        return updated(
            self.settings,
            start=belief.start,
            gain=belief.gain if gain_scale is None else belief.gain * gain_scale[:, None],
            posterior_mean=belief.posterior_mean,
            posterior_variance=belief.posterior_variance,
            limit=limit,
            outcome=feedback.outcome,
        )
