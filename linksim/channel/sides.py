"""One set of settings turned into constants, and the links that they make of a source's draws."""

import math
from dataclasses import replace

import numpy as np

from linksim.channel.gains import Gains
from linksim.channel.links import Profile, Source, place, place_power, profile_of
from linksim.channel.playback import Playback
from linksim.channel.properties import cross_posterior
from linksim.core.arrays import Complexes, Floats
from linksim.estimation.error_models import estimate_scale, observe, posterior
from linksim.scenario.model import Channel, Scenario


class UserLinks:
    """The links from one transmitter to every CRx, with mean powers ``gains``, ``[user, subcarrier]``."""

    def __init__(self, channel: Channel, settings: Scenario, source: Source, gains: Floats) -> None:
        self.profile = _played_profile(channel, settings, source)
        self.amplitudes = list(np.sqrt(gains))
        self.rays = [math.sqrt(self.profile.fixed * gain) for gain in gains[:, 0]]
        self.shape = gains.shape

    def scattered(self, draws: list[Gains]) -> list[Gains]:
        return [self.profile.response(link) for link in draws]

    def responses(self, scattered: list[Gains]) -> Complexes:
        """``[slot, user, subcarrier]``."""
        out = np.empty((len(scattered[0]), *self.shape), np.complex128)
        for user, link in enumerate(scattered):
            place(link, self.amplitudes[user], complex(self.rays[user]), user, out)
        return out

    def paths(self, draws: list[Gains]) -> Complexes | None:
        """``[slot, user, path]``, if the profile has paths."""
        if self.profile.amplitudes is None:
            return None
        out = np.empty((len(draws[0]), len(draws), len(self.profile.amplitudes)), np.complex128)
        for user, link in enumerate(draws):
            place(link, self.amplitudes[user][0] * self.profile.amplitudes, 0j, user, out)
        if self.profile.fixed:
            out[:, :, 0] += self.rays
        return out

    def known_gains(self, scattered: list[Gains], error: float, keys: list[np.uint64], first: int) -> Floats:
        """``[slot, user, subcarrier]``: ``|Ĥ|²`` of the linear MMSE estimate with this normalised error."""
        out = np.empty((len(scattered[0]), *self.shape))
        for user, link in enumerate(scattered):
            amplitude, ray = self.amplitudes[user], self.rays[user]
            if error:
                link = observe(link, self.profile.fixed + self.profile.scattered, error, keys[user], first)
                amplitude, ray = (1 - error) * amplitude, (1 - error) * ray
            place_power(link, amplitude, ray, user, out)
        return out


class CrossLink:
    """The link to one PRx: a known centre, plus a scattered part that is estimated.

    The centre holds the mean μ and the profile's fixed ray. They add in power, so that the mean power is
    ``|μ|² + vH`` on every profile, and ``awgn`` is a fixed gain of that power.

    Attributes:
        scales: ``[subcarrier]`` factors, by name: ``cross`` on the scattered part, and the others on its
            noisy, late observation.
    """

    def __init__(self, settings: Scenario, m: int, source: Source) -> None:
        primary, estimation, variance = settings.primary[m], settings.estimation, settings.cross_variance(m)
        self.profile = _played_profile(primary.channel, settings, source)
        mean = complex(primary.mean)
        size = math.hypot(abs(mean), math.sqrt(self.profile.fixed * variance))
        self.centre = mean * (size / abs(mean)) if mean else complex(size)

        prompt = posterior(estimation.model, estimation.rho)
        true = cross_posterior(settings, m, estimation.model, estimation.rho, estimation.delay)
        believed = cross_posterior(settings, m, *estimation.believed)
        self.prompt_error = prompt.error
        self.believes_right = believed == true
        self.is_known = prompt.error == 0 and estimation.delay == 0 and believed.slope == 1
        self.true_variance = variance * self.profile.scattered * true.error
        self.posterior_variance = variance * self.profile.scattered * believed.error

        truth = np.full(settings.ofdm.subcarriers, math.sqrt(variance))
        estimate = estimate_scale(prompt) * truth
        self.scales = {
            "cross": truth,
            "estimate": estimate,
            "posterior_mean": believed.slope * estimate,
            "true_mean": true.slope * estimate,
        }


def cross_array(links: list[CrossLink], name: str, values: list[Gains], slots: int, width: int) -> Complexes:
    """``[slot, prx, subcarrier]``: each link's centre, plus its values times its scale of that name."""
    out = np.empty((slots, len(links), width), np.complex128)
    for m, link in enumerate(links):
        place(values[m], link.scales[name], link.centre, m, out)
    return out


def _played_profile(channel: Channel, settings: Scenario, source: Source) -> Profile:
    profile = profile_of(channel, settings)
    return replace(profile, scattered=source.power) if isinstance(source, Playback) else profile
