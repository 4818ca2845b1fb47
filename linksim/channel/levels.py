"""From a link's unit-power fading to its real gain: the mean gain, the mean and the line-of-sight ray."""

import math
from typing import NamedTuple

import numpy as np

from linksim.channel.gains import Gains
from linksim.channel.profile import Profile
from linksim.core.arrays import Complexes, Floats
from linksim.core.kernel import kernel
from linksim.core.memory import prefetch

# One link's rows lie apart, so the processor does not see by itself which come next.
_SLOTS_AHEAD = 4


class Level(NamedTuple):
    """One link's gain is ``mean + ray[k]·turn[slot] + amplitude[k]·scattered[slot, k]``.

    Attributes:
        amplitude: ``[subcarrier]``, the root of the mean power gain.
        mean: The part that never changes.
        ray: ``[subcarrier]``, the line-of-sight ray before it has turned. None if there is none.
    """

    amplitude: Floats
    mean: complex = 0j
    ray: Complexes | None = None

    def place(
        self, scattered: Gains, turn: Complexes | None, out: Complexes, link: int, factor: float = 1.0
    ) -> None:
        """Write the gains to ``out[:, link]``, with the scattered part scaled by ``factor``."""
        scale = self.amplitude if factor == 1 else factor * self.amplitude
        _place(scattered, scale, self.mean, link, out)
        if self.ray is not None:
            _add_ray(self.ray, np.ones(len(out), np.complex128) if turn is None else turn, link, out)

    def place_power(
        self, scattered: Gains, turn: Complexes | None, out: Floats, link: int, factor: float = 1.0
    ) -> None:
        """As `place`, but write the power gains."""
        if self.ray is None and not self.mean:
            _place_power(scattered, factor * self.amplitude, link, out)
            return
        gains = np.empty((len(scattered), 1, len(self.amplitude)), np.complex128)
        self.place(scattered, turn, gains, 0, factor)
        _place_power(gains[:, 0], np.ones_like(self.amplitude), link, out)


def user_level(profile: Profile, mean_gain: Floats) -> Level:
    """A link to a CRx, of mean power gain ``[subcarrier]``."""
    if not profile.ray_power:
        return Level(np.sqrt(mean_gain))
    return Level(np.sqrt(mean_gain), ray=np.sqrt(profile.ray_power * mean_gain) * profile.ray_response)


def cross_level(profile: Profile, variance: float, mean: float) -> Level:
    """A link to a PRx, whose mean power is ``mean² + variance`` on every profile.

    So the mean and the ray must add in power: they start at right angles. Both are then turned together, so
    that their sum starts with the phase of the mean.
    """
    amplitude = np.full(profile.subcarriers, math.sqrt(variance))
    ray = math.sqrt(profile.ray_power * variance)
    if not ray:
        return Level(amplitude, complex(mean))
    rotation = math.copysign(math.hypot(mean, ray), mean) / complex(mean, ray)
    return Level(amplitude, mean * rotation, 1j * ray * rotation * profile.ray_response)


@kernel()
def _place(values: Gains, scale: Floats, offset: complex, link: int, out: Complexes) -> None:
    """``out[:, link] = offset + scale·values``, with ``values`` as ``[slot, column]``."""
    for slot in range(values.shape[0]):
        prefetch(out[min(slot + _SLOTS_AHEAD, len(out) - 1), link])
        for column in range(values.shape[1]):
            real = offset.real + scale[column] * values[slot, column].real
            imaginary = offset.imag + scale[column] * values[slot, column].imag
            out[slot, link, column] = complex(real, imaginary)


@kernel()
def _add_ray(ray: Complexes, turn: Complexes, link: int, out: Complexes) -> None:
    """``out[:, link] += turn·ray``, from ``[slot]`` and ``[column]``."""
    for slot in range(len(turn)):
        for column in range(len(ray)):
            out[slot, link, column] += turn[slot] * ray[column]


@kernel()
def _place_power(values: Gains, scale: Floats, link: int, out: Floats) -> None:
    """``out[:, link] = |scale·values|²``, with ``values`` as ``[slot, column]``."""
    for slot in range(values.shape[0]):
        prefetch(out[min(slot + _SLOTS_AHEAD, len(out) - 1), link])
        for column in range(values.shape[1]):
            real = scale[column] * values[slot, column].real
            imaginary = scale[column] * values[slot, column].imag
            out[slot, link, column] = real * real + imaginary * imaginary
