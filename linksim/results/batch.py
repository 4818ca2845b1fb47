"""Everything that happened in consecutive slots, what it is measured against, and what was predicted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from linksim.allocation.interface import Decision, Prices
from linksim.channel.covariance import quadratic, radiated
from linksim.channel.presence import Presence, Roster, Sensed
from linksim.channel.spill import Spill
from linksim.channel.truth import Truth
from linksim.core.arrays import Bools, Complexes, Floats
from linksim.core.lazy import lazy
from linksim.estimation.belief import Belief
from linksim.estimation.laws import ArrayLaw, CrossLaw
from linksim.link.contract import CodedCounts, Reception, concatenated
from linksim.results import count
from linksim.results.service import Served, Service
from linksim.theory.ber import tabulated_ber
from linksim.theory.collision import collision_probability, joint_collision_probability


class Detection(NamedTuple):
    """``[prx]``: the detector's threshold, and the rates of its two errors that the analysis expects."""

    threshold: Floats
    miss: Floats
    false_alarm: Floats


@dataclass(frozen=True)
class Targets:
    """The settings in force that a slot is measured against. Powers are in watts.

    Attributes:
        noise: σ² on one subcarrier, the mean power of the primary's signal included.
        thermal_noise: The same without the primary's signal.
        data_symbols: The OFDM symbols of a slot that carry data.
        slot_duration: In seconds.
        power_budget: Pt; infinite without a limit, as is ``power_cap``.
        gap: ζ, by which the BER target lowers the SINR that counts for the rate.
        weights: ``[user]``, the value of a bit to each.
        prices: Those in force under a state of the switches.
        spill: How the transmitter spreads its powers, before its amplifier.
        by_waveform: ``[prx]``, whose limit is on the energy that really arrived in a slot.
        backed_off: ``[prx]``, whose calibrated back-off the policy applies. The next three are ``[prx]`` too.
        limit: Ith, before any back-off.
        allowed_collision: ε.
        estimation_error: v/vH under the true law.
        true_laws: Gives each cross-link's true law, given what the allocator saw; None where it is unknown.
        detection: None without sensing.
        services: By PRx, the primaries' own links.
    """

    noise: float
    thermal_noise: float
    data_symbols: int
    slot_duration: float
    ber_target: float
    bler_target: float
    code_rate: float
    power_budget: float
    power_cap: float
    gap: float
    weights: Floats
    prices: Callable[[Roster], Prices]
    spill: Spill
    by_waveform: Bools
    backed_off: Bools
    limit: Floats
    allowed_collision: Floats
    estimation_error: Floats
    true_laws: Callable[[Truth, Belief], tuple[CrossLaw | None, ...]]
    services: Mapping[int, Service]
    detection: Detection | None = None


@dataclass
class Batch:
    """Consecutive slots, whole. What several measurements share is worked out once, when it is first needed.

    Attributes:
        learnt_backoff: ``[slot, prx]`` or ``[prx]``, the dB that feedback took off each limit, or None.
        margin: ``[slot, user]`` or ``[user]``, the dB that feedback held back of each SINR, or None.
    """

    truth: Truth
    belief: Belief
    presence: Presence
    decision: Decision
    reception: Reception
    targets: Targets
    learnt_backoff: Floats | None = None
    margin: Floats | None = None

    def __len__(self) -> int:
        return len(self.decision.power)

    @property
    def slots(self) -> range:
        """The slots' numbers in the run."""
        return self.truth.slots

    def of_prices(self, read: Callable[[Prices], Any]) -> Any:
        """What ``read`` takes from each slot's prices: ``[slot, ...]``, or one value for all the slots."""
        if not self.presence.is_switched:
            return read(self.targets.prices(()))
        numbers, places = np.unique(self.presence.roster, return_inverse=True)
        return np.array([read(self.targets.prices(self.presence.rosters[number])) for number in numbers])[
            places
        ]

    @property
    def calibrated_backoff(self) -> Floats:
        """``[slot, prx]`` or ``[prx]``, in dB."""
        backoff: Floats = self.of_prices(lambda prices: self.targets.backed_off * (prices.backoff or 0.0))
        return backoff

    @property
    def offered_backoff(self) -> Floats:
        """Likewise, the one that acts only if a user's allocator reads it."""
        backoff: Floats = self.of_prices(lambda prices: ~self.targets.backed_off * (prices.backoff or 0.0))
        return backoff

    @property
    def backoff(self) -> Floats:
        """The calibrated one, with what feedback added."""
        return self.calibrated_backoff + (0.0 if self.learnt_backoff is None else self.learnt_backoff)

    @lazy
    def sinr(self) -> Floats:
        """``[slot, k]``, the true SINR, with the primary's signal as it faded in that slot."""
        snr = self.totals.snr
        if self.truth.interferer is None:
            return snr
        served = np.take_along_axis(self.truth.interferer, self.decision.user[:, None], axis=1)[:, 0]
        heard = self.targets.thermal_noise + np.abs(served) ** 2
        sinr: Floats = snr * (self.targets.noise / heard)
        return sinr

    @property
    def expected_ber(self) -> Floats:
        """``[slot, k]``, the BER that the analysis expects at that SINR."""
        return tabulated_ber(self.decision.bits, self.sinr)

    @lazy
    def totals(self) -> count.Totals:
        targets = self.targets
        return count.totals(
            self.decision,
            self.truth.direct,
            self.reception.errors,
            noise=targets.noise,
            gap=targets.gap,
            symbols=targets.data_symbols,
        )

    @lazy
    def _tallied(self) -> tuple[count.Tallied, count.Tallied]:
        decision = self.decision
        return count.tally_bits(
            decision.user,
            decision.bits,
            self.reception.errors,
            self.expected_ber,
            users=self.truth.direct.shape[1],
            symbols=self.targets.data_symbols,
        )

    @property
    def by_user(self) -> count.Tallied:
        return self._tallied[0]

    @lazy
    def user_errors_and_bits(self) -> Floats:
        """``[2, slot, user]``. A lone slot is spared the analysis and the constellations."""
        if len(self.decision.power) == 1:
            return self.users_sums
        return np.array([self.by_user.errors.T, self.by_user.bits.T]).swapaxes(1, 2)

    @property
    def users_sums(self) -> Floats:
        """``[2, 1, user]``, the same over all the slots."""
        decision = self.decision
        return count.users_errors(
            decision, self.reception.errors, decision.gain.shape[1], self.targets.data_symbols
        )

    @property
    def by_constellation(self) -> count.Tallied:
        return self._tallied[1]

    @lazy
    def mean_radiated(self) -> Floats:
        """``Q = α²·S·P + D``: the watts radiated, as a mean over the data, in the form of `Spill.heard`."""
        spread = self.targets.spill.heard(self.decision.power)
        distortion = self.reception.distortion
        if distortion is None:
            return spread
        overheard = self.reception.overheard
        on_bins = None if overheard is None else overheard.distortion
        added = distortion.power[:, None] if on_bins is None else on_bins
        watts: Floats = distortion.linear_gain[:, None, None] ** 2 * spread + added
        return watts

    @property
    def really_radiated(self) -> Floats:
        """The same with these very symbols. It is 0 if none were sent."""
        if self.reception.overheard is not None:
            return self.reception.overheard.power
        if self.targets.spill.has_bands:
            return np.zeros(self.truth.cross.shape)
        return self.reception.radiated[:, None]

    def heard_by(self, prx: int) -> Floats:
        """``[slot, bin]``, the radiated watts by which one PRx measures its interference."""
        watts = self.really_radiated if self.targets.by_waveform[prx] else self.mean_radiated
        return self.targets.spill.row_of(prx, watts)

    @lazy
    def mean_covariances(self) -> dict[int, Complexes]:
        """By PRx, `mean_radiated` as ``[slot, antenna, antenna, bin]``, where it is more than the beams."""
        beam = self.decision.beam
        if beam is None:
            return {}
        spill = self.targets.spill
        antennas = self.reception.antennas
        clipped = antennas and antennas.distortion
        covariances = {}
        for m in range(len(spill.bands)):
            if clipped or spill.spreads_to(m):
                covariances[m] = covariance = radiated(spill, self.decision.power, beam, m)
                if clipped:
                    covariance *= (
                        clipped.linear_gain[:, :, None, None] * clipped.linear_gain[:, None, :, None]
                    )
                    covariance += self._on_own_bins(m, clipped.covariance)
        return covariances

    @property
    def real_covariances(self) -> dict[int, Complexes]:
        """The same for `really_radiated`."""
        if self.reception.antennas is None:
            return {}
        real = self.reception.antennas.covariance
        return {m: self._on_own_bins(m, real) for m in self.mean_covariances}

    def _on_own_bins(self, prx: int, covariances: Complexes) -> Complexes:
        return covariances[:, min(prx, covariances.shape[1] - 1), :, :, self.targets.spill.own(prx)]

    def covariance_at(self, prx: int) -> Complexes | None:
        """Likewise for `heard_by`."""
        return (self.real_covariances if self.targets.by_waveform[prx] else self.mean_covariances).get(prx)

    def arrived_at(self, prx: int) -> Floats:
        """``[slot, bin]``, the watts that reach one PRx, by its measure."""
        covariance = self.covariance_at(prx)
        if covariance is not None:
            return self._through_the_array(prx, covariance)
        return self.heard_by(prx) * abs(self.truth.cross[:, prx, self.targets.spill.own(prx)]) ** 2

    def exposure(self, prx: int, law: CrossLaw | ArrayLaw) -> tuple[Floats, CrossLaw]:
        """Watts ``[slot, bin]`` and a scalar law, which bring a PRx what the slots do through such a link."""
        if isinstance(law, CrossLaw):
            return self.heard_by(prx), law
        covariance = self.covariance_at(prx)
        assert self.decision.beam is not None, "several antennas have beams"
        return (
            law.along(self.heard_by(prx), self.decision.beam) if covariance is None else law.under(covariance)
        )

    def _through_the_array(self, prx: int, covariance: Complexes) -> Floats:
        cross = self.truth.at_antennas().cross[:, prx, :, self.targets.spill.own(prx)]
        return quadratic(covariance, cross.conj())

    def _received(self, watts: Floats, covariances: dict[int, Complexes]) -> Floats:
        is_on = self.presence.primaries
        received = count.received_power(watts, self.truth.cross, is_on)
        for m, covariance in covariances.items():
            received[:, m] = self._through_the_array(m, covariance).sum(axis=1) * is_on[:, m]
        return received

    @lazy
    def served(self) -> Served:
        """How the primaries' own links fared. It is 0 for a PRx that has none, or is off."""
        sums = np.zeros((len(Served._fields), *self.presence.primaries.shape))
        overheard = self.reception.overheard
        for m, service in self.targets.services.items():
            gains = self.truth.primary_links[m]
            assert gains is not None, "a PRx with a link has its gains"
            errors = np.zeros((len(self), 2)) if overheard is None else overheard.errors[:, m]
            sums[:, :, m] = service.served(gains.real**2 + gains.imag**2, self.arrived_at(m), errors)
        return Served(*(sums * self.presence.primaries))

    @lazy
    def interference(self) -> Floats:
        """``[slot, prx]``, what the transmitter brings to each PRx, by that PRx's measure."""
        mean = self._received(self.mean_radiated, self.mean_covariances)
        by_waveform = self.targets.by_waveform
        return np.where(by_waveform, self.waveform_interference, mean) if any(by_waveform.tolist()) else mean

    @property
    def collision(self) -> Bools:
        """``[slot, prx]``, whether that passed the limit."""
        return count.collisions(self.interference, self.targets.limit)

    @lazy
    def waveform_interference(self) -> Floats:
        """``[slot, prx]``, the energy that really arrived, with these very symbols."""
        return self._received(self.really_radiated, self.real_covariances)

    @lazy
    def laws(self) -> tuple[CrossLaw | ArrayLaw | None, ...]:
        """Each cross-link's true law, given what the allocator saw."""
        truth = self.truth.axes or self.truth
        laws = self.targets.true_laws(truth, self.belief)
        if truth.array is None:
            return laws
        size = truth.array.antennas
        known = ([law for law in laws[first : first + size] if law] for first in range(0, len(laws), size))
        pairs = zip(truth.array.cross_axes, known, strict=True)
        return tuple(ArrayLaw.of(axes, by_axis) if len(by_axis) == size else None for axes, by_axis in pairs)

    def believed_law(self, prx: int) -> CrossLaw | ArrayLaw:
        """One cross-link's posterior."""
        belief = self.belief
        own = self.targets.spill.own(prx)
        if belief.vectors:
            return ArrayLaw(belief.vectors.cross[:, prx, :, own], belief.vectors.error.cross[prx])
        variance = float(belief.posterior_variance[prx])
        return CrossLaw(belief.posterior_mean[:, prx, own], variance, belief.posterior_root[prx])

    @property
    def sensed(self) -> Sensed:
        """What the detector said."""
        assert self.presence.sensed is not None, "only a run with sensing measures this"
        return self.presence.sensed

    @property
    def detection(self) -> Detection:
        """What is expected of the detector."""
        assert self.targets.detection is not None, "only a run with sensing measures this"
        return self.targets.detection

    @property
    def coded(self) -> CodedCounts:
        """What the decoders found."""
        assert self.reception.coded is not None, "only a coded run measures this"
        return self.reception.coded


def joined(truth: Truth, belief: Belief, presence: Presence, turns: Sequence[Batch]) -> Batch:
    """Consecutive turns as one batch, which is quicker to measure. The first three are those of the whole."""
    decision = Decision.joined([turn.decision for turn in turns])
    reception = concatenated([turn.reception for turn in turns])
    lengths = list(map(len, turns))

    def by_slot(by_turn: list[Any]) -> Floats | None:
        return None if by_turn[0] is None else np.repeat(by_turn, lengths, axis=0)

    backoff = by_slot([turn.learnt_backoff for turn in turns])
    margin = by_slot([turn.margin for turn in turns])
    return Batch(
        truth.through(decision.beam), belief, presence, decision, reception, turns[0].targets, backoff, margin
    )


def expected_collisions(batch: Batch) -> Floats:
    """``[slot, prx]``, the probability of a collision under the cross-link's true law; 0 if it is unknown."""
    limits = batch.targets.limit
    probability = np.zeros((len(batch), len(limits)))
    for m, law in enumerate(batch.laws):
        is_on = batch.presence.primaries[:, m]
        if law is not None and is_on.any():
            probability[:, m] = is_on * collision_chance(*batch.exposure(m, law), float(limits[m]))
    return probability


def collision_chance(watts: Floats, law: CrossLaw, limit: float) -> Floats:
    """``[slot]``, the probability that ``[slot, bin]`` radiated watts pass the limit through such a link."""
    if law.root is None:
        return collision_probability(watts, law.mean, float(law.variance), limit)
    return joint_collision_probability(
        watts, law.mean, law.root, limit, precision=np.float32, beam=law.steering
    )


def unpredicted(batch: Batch) -> Floats:
    """``[slot, prx]``, 1 for a PRx that is on and whose cross-link has no known law."""
    unknown: Floats = np.array([law is None for law in batch.laws], float)
    return unknown * batch.presence.primaries
