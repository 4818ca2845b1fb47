"""The second step of a slot: the transmitter estimates its links."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from linksim.channel.truth import Truth
from linksim.core.arrays import Bools, Floats
from linksim.core.memory import aligned_empty
from linksim.estimation.belief import Belief, CrossLaw
from linksim.estimation.cross import EstimatedCrossLinks, ExactCrossLinks, raw_estimates
from linksim.estimation.direct import PredictedGains, ReportedGains


@dataclass(frozen=True)
class Estimator:
    """Turns the truth into a belief. It keeps nothing between calls: the truth brings its own past.

    Attributes:
        direct: What is known of the direct links.
        cross: What is known of the cross-links.
        errors: ``[prx]``, the share of each cross-link's variance that its estimates leave unknown to one
            who believes the right model.
        null: ``[user, subcarrier]``, where a trace has no measurement, so nothing is to be sent. None if
            there is no such place.
    """

    direct: ReportedGains | PredictedGains
    cross: ExactCrossLinks | EstimatedCrossLinks
    errors: Floats
    null: Bools | None = None

    def estimate(self, truth: Truth) -> Belief:
        """What the transmitter believes in these slots."""
        past = truth.past.of(truth.slots)
        gain = aligned_empty(truth.direct.shape)
        self.direct.gain(past, gain)
        if self.null is not None:
            gain[:, self.null] = 0
        spread = self.cross.spread
        return Belief(
            start=truth.start,
            gain=gain,
            posterior_mean=self.cross.mean(truth, past),
            posterior_variance=spread.variance,
            posterior_root=spread.roots,
            subcarrier_variance=spread.subcarrier_variance,
            direct_variance=self._direct_variance,
            estimate_of=partial(raw_estimates, self.cross.links, self.cross.subcarriers, past),
        )

    def true_laws(self, truth: Truth, belief: Belief) -> tuple[CrossLaw | None, ...]:
        """For each PRx, the true law of its cross-link given the belief, right or wrong. None if unknown.

        The law holds for any allocation that depends on a slot's belief alone. It does not hold for one that
        also remembers earlier slots of a slow link.
        """
        receivers = range(len(self.cross.links))
        return tuple(self.cross.true_law(prx, truth, belief.posterior_mean) for prx in receivers)

    @cached_property
    def _direct_variance(self) -> Floats | None:
        variance = self.direct.variance
        return variance if variance is None or self.null is None else np.where(self.null, 0.0, variance)
