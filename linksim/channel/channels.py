"""All the links of a scenario, slot by slot, and what the CTx knows of them."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from linksim.channel.gains import Gains
from linksim.channel.links import Source, motion_of, source_of
from linksim.channel.properties import has_interferer
from linksim.channel.sides import CrossLink, UserLinks, cross_array
from linksim.core.arrays import Complexes, Floats
from linksim.core.streams import Purpose, stream_key
from linksim.estimation.error_models import observe
from linksim.scenario.model import Channel, Scenario


@dataclass(frozen=True)
class ChannelBatch:
    """Consecutive slots of every link, in real units. Arrays may be shared, so none is to be written to.

    Attributes:
        start: The first slot.
        direct: ``[slot, user, subcarrier]``, Hss.
        known_gain: ``[slot, user, subcarrier]``, the ``|Hss|²`` that the CTx believes.
        paths: ``[slot, user, path]``, the direct links' path gains. None for ``iid`` and traces.
        delays: ``[path]``, in samples: ``Hss[k] = Σ path·exp(-j2πk·delay/K)``.
        cross: ``[slot, prx, subcarrier]``, the true cross-links H.
        posterior_mean: ``[slot, prx, subcarrier]``, the mean of H given the estimate, as the CTx believes.
        posterior_variance: ``[prx]``, likewise.
        true_mean: The same under the true law: the same array, if the CTx believes right.
        true_variance: ``[prx]``, likewise.
        interferer: ``[slot, user, subcarrier]``, from the primary transmitter. None where it counts as noise.
    """

    start: int
    direct: Complexes
    known_gain: Floats
    paths: Complexes | None
    delays: Floats | None
    cross: Complexes
    posterior_mean: Complexes
    posterior_variance: Floats
    true_mean: Complexes
    true_variance: Floats
    interferer: Complexes | None
    _make_estimate: Callable[[], Complexes] = field(repr=False)

    @cached_property
    def estimate(self) -> Complexes:
        """``[slot, prx, subcarrier]``, the cross-links' estimate Ĥ, with their mean."""
        return self._make_estimate()


class Channels:
    """The links of a run. No value depends on how the slots are cut into calls, or on which are skipped.

    Every link has a stream of its own, of unit power, which the settings only scale. So a change of gain or
    of ρ reaches even a late estimate at once, and its posterior stays right. After a change of Doppler or
    correlation, the posterior is off for ``delay`` slots: it takes the new value to have held all along.

    Args:
        scenario: The run at its start.
        calibration: Draws of their own, with the run's mean gains and one-slot law but independent slots.
            Traces serve for themselves.
    """

    def __init__(self, scenario: Scenario, calibration: bool = False) -> None:
        self.slot = 0
        self._scenario, self._calibration = scenario, calibration
        self._seed = int(stream_key(scenario.seed, Purpose.CALIBRATION)) if calibration else scenario.seed
        self._users = range(scenario.secondary.users)
        self._feedback_keys = [stream_key(self._seed, Purpose.FEEDBACK, user) for user in self._users]
        self._estimate_keys = [
            stream_key(self._seed, Purpose.ESTIMATE, m) for m in range(len(scenario.primary))
        ]
        self._sources: dict[tuple[Purpose, int], Source] = {}
        self._settings: Scenario | None = None

    def copy(self) -> "Channels":
        """A snapshot that goes on independently."""
        twin = copy.copy(self)
        twin._sources = {name: copy.copy(source) for name, source in self._sources.items()}
        return twin

    def mean_gains(self, settings: Scenario) -> Floats:
        """``[user, subcarrier]``, the direct links' mean power gains."""
        gains = settings.user_gains
        if gains is None:
            return self._uniform_gains.copy()
        return np.repeat(np.array(gains, np.float64)[:, None], settings.ofdm.subcarriers, axis=1)

    def skip(self, settings: Scenario, slots: int) -> None:
        """Pass over slots. The next ``advance`` makes up what a correlated link still remembers of them."""
        if settings is not self._settings:
            self._adopt(settings)
        self.slot += slots

    def advance(self, settings: Scenario, slots: int) -> ChannelBatch:
        """The next slots, at least one, under ``settings``: the scenario as events have changed it."""
        start, estimation = self.slot, settings.estimation
        self.skip(settings, slots)

        direct, source = self._direct, self._sources[Purpose.DIRECT, 0]
        draws = source.read(start, slots)
        known = scattered = direct.scattered(draws)
        if estimation.direct_delay:
            known = direct.scattered(source.read(start, slots, estimation.direct_delay))

        truths, observed = self._read_cross_links(start, slots, estimation.delay)
        shape = slots, settings.ofdm.subcarriers
        cross = cross_array(self._cross, "cross", truths, *shape)
        mean = cross if self._knows_truth else cross_array(self._cross, "posterior_mean", observed, *shape)
        true_mean = mean if self._believes_right else cross_array(self._cross, "true_mean", observed, *shape)

        interferer = None
        if self._interferer is not None:
            arriving = self._sources[Purpose.INTERFERER, 0].read(start, slots)
            interferer = self._interferer.responses(self._interferer.scattered(arriving))

        return ChannelBatch(
            start=start,
            direct=direct.responses(scattered),
            known_gain=direct.known_gains(known, estimation.direct_error, self._feedback_keys, start),
            paths=direct.paths(draws),
            delays=direct.profile.delays,
            cross=cross,
            posterior_mean=mean,
            posterior_variance=self._variance,
            true_mean=true_mean,
            true_variance=self._true_variance,
            interferer=interferer,
            _make_estimate=partial(cross_array, self._cross, "estimate", observed, *shape),
        )

    def _read_cross_links(self, start: int, slots: int, delay: int) -> tuple[list[Gains], list[Gains]]:
        """Each cross-link's scattered part, and the late, noisy observation of it."""
        truths, observed = [], []
        for m, link in enumerate(self._cross):
            source, profile = self._sources[Purpose.CROSS, m], link.profile
            truths.append(profile.response(source.read(start, slots)[0]))
            late = profile.response(source.read(start, slots, delay)[0]) if delay else truths[-1]
            observed.append(
                observe(late, profile.scattered, link.prompt_error, self._estimate_keys[m], start)
            )
        return truths, observed

    def _adopt(self, settings: Scenario) -> None:
        """Work out, once, all that follows from the settings alone."""
        self._settings, secondary = settings, settings.secondary
        gains = self.mean_gains(settings)
        source = self._source(Purpose.DIRECT, 0, secondary.channel, settings)
        self._direct = UserLinks(secondary.channel, settings, source, gains)
        self._cross = [
            CrossLink(settings, m, self._source(Purpose.CROSS, m, primary.channel, settings))
            for m, primary in enumerate(settings.primary)
        ]
        self._knows_truth = all(link.is_known for link in self._cross)
        self._believes_right = all(link.believes_right for link in self._cross)
        self._variance = self._true_variance = np.array([link.posterior_variance for link in self._cross])
        if not self._believes_right:
            self._true_variance = np.array([link.true_variance for link in self._cross])
        self._interferer: UserLinks | None = None
        source = self._source(Purpose.INTERFERER, 0, secondary.interferer.channel, settings)
        if has_interferer(settings):
            powers = np.full_like(gains, secondary.primary_interference)
            self._interferer = UserLinks(secondary.interferer.channel, settings, source, powers)

    def _source(self, purpose: Purpose, index: int, channel: Channel, settings: Scenario) -> Source:
        """The source of some links, told how they move from this slot on."""
        if (purpose, index) not in self._sources:
            links = [index] if purpose == Purpose.CROSS else self._users
            made = source_of(channel, self._scenario, purpose, links, self._seed, self._calibration)
            self._sources[purpose, index] = made
        source = self._sources[purpose, index]
        source.move(self.slot, motion_of(channel, settings))
        return source

    @cached_property
    def _uniform_gains(self) -> Floats:
        """U(0, 2) for each user, and with ``iid`` for each subcarrier. A trace has its own gains."""
        scenario = self._scenario
        gains = np.ones((len(self._users), scenario.ofdm.subcarriers))
        if scenario.secondary.channel.profile != "trace":
            draws = gains.shape[1] if scenario.secondary.channel.profile == "iid" else 1
            for user in self._users:
                generator = np.random.default_rng(int(stream_key(scenario.seed, Purpose.MEAN_GAIN, user)))
                gains[user] = generator.uniform(0, 2, draws)
        return gains
