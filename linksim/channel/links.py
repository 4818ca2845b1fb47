"""From a channel's settings to its links' frequency responses, at unit mean power."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from linksim.channel.fading import Fading
from linksim.channel.gains import Gains
from linksim.channel.motion import Motion
from linksim.channel.playback import Playback
from linksim.channel.snapshots import Snapshots
from linksim.channel.superposition import real_rows
from linksim.core.arrays import Complexes, Floats, Singles
from linksim.core.kernel import kernel
from linksim.core.streams import Purpose, stream_key
from linksim.scenario.model import Channel, Scenario
from linksim.scenario.profiles import paths
from linksim.scenario.traces import selection
from linksim.scenario.traces.trace import Trace

Source: TypeAlias = Fading | Snapshots | Playback


@dataclass(frozen=True)
class Profile:
    """A link as a fixed ray, the same on every subcarrier, plus a scattered part.

    Attributes:
        fixed: The ray's power.
        scattered: The mean power of the rest.
        delays: ``[path]``, in samples. None where a source gives subcarriers, not paths.
        amplitudes: ``[path]``, the RMS gains of the scattered paths.
        steering: ``[2·path, 2·subcarrier]``: ``amplitude·exp(-j2πk·delay/K)`` as a real matrix.
    """

    fixed: float = 0.0
    scattered: float = 1.0
    delays: Floats | None = None
    amplitudes: Floats | None = None
    steering: Singles | None = None

    def response(self, draws: Gains) -> Gains:
        """The scattered part, ``[slot, subcarrier]``, from what a source gave for one link."""
        if self.steering is None:
            return draws
        return real_rows(self.steering).applied_to(draws)


def profile_of(channel: Channel, settings: Scenario) -> Profile:
    table = paths(channel, settings.sample_rate)
    if table is None:
        return Profile()
    return _profile(tuple(table.delays), tuple(table.powers), table.line_of_sight, settings.ofdm.subcarriers)


@lru_cache(maxsize=32)
def _profile(delays: tuple[float, ...], powers: tuple[float, ...], fixed: float, subcarriers: int) -> Profile:
    amplitudes, lags = np.sqrt(powers), np.array(delays, np.float64)
    rays = amplitudes[:, None] * np.exp(-2j * np.pi * np.outer(lags, np.arange(subcarriers)) / subcarriers)
    steering = np.stack([rays, 1j * rays], axis=1).astype(np.complex64).view(np.float32)
    return Profile(fixed, 1.0 - fixed, lags, amplitudes, steering.reshape(2 * len(delays), -1))


def motion_of(channel: Channel, settings: Scenario) -> Motion:
    """How a channel moves. A trace has no model, and is taken to stand still over a feedback delay."""
    if channel.profile in ("trace", "awgn"):
        return Motion(1.0)
    doppler = settings.doppler_of(channel)
    return (
        Motion(channel.correlation) if doppler is None else Motion(doppler=doppler * settings.slot_duration)
    )


def source_of(
    channel: Channel, scenario: Scenario, purpose: Purpose, links: Sequence[int], seed: int, independent: bool
) -> Source:
    """What gives some users' links, or one PRx's, their values. ``independent`` is for calibration."""
    if channel.profile == "trace":
        played = (
            [trace_of(channel).link_of_primary(links[0], channel.link)] if purpose == Purpose.CROSS else links
        )
        return play(channel, played, scenario.trace_lead)
    delays = profile_of(channel, scenario).delays
    width = scenario.ofdm.subcarriers if delays is None else len(delays)
    keys = tuple(stream_key(seed, purpose, link) for link in links)
    late = {Purpose.CROSS: scenario.estimation.delay, Purpose.DIRECT: scenario.estimation.direct_delay}
    return Snapshots(keys, width) if independent else Fading(keys, width, late.get(purpose, 0))


@kernel()
def place(values: Gains, scale: Floats, offset: complex, link: int, out: Complexes) -> None:
    """``out[:, link] = offset + scale·values``, with ``values`` as ``[slot, column]``."""
    for slot in range(values.shape[0]):
        for column in range(values.shape[1]):
            value = values[slot, column]
            out[slot, link, column] = complex(
                offset.real + scale[column] * value.real, offset.imag + scale[column] * value.imag
            )


@kernel()
def place_power(values: Gains, scale: Floats, offset: float, link: int, out: Floats) -> None:
    """``out[:, link] = |offset + scale·values|²``, with ``values`` as ``[slot, column]``."""
    for slot in range(values.shape[0]):
        for column in range(values.shape[1]):
            real = offset + scale[column] * values[slot, column].real
            imaginary = scale[column] * values[slot, column].imag
            out[slot, link, column] = real * real + imaginary * imaginary


def trace_of(channel: Channel) -> Trace:
    """The trace of a channel whose profile is ``trace``."""
    assert channel.trace is not None
    return selection.trace_of(channel, None)


def play(channel: Channel, links: Sequence[int], lead: int) -> Playback:
    """A channel's trace, scaled as a whole to unit mean power unless it asks not to be."""
    values = trace_of(channel).values
    power = float(np.mean(values.real**2 + values.imag**2))
    shared = (0,) * len(links) if values.shape[1] == 1 else tuple(links)
    if channel.normalise:
        return Playback(values, shared, lead, power**-0.5, 1.0)
    return Playback(values, shared, lead, 1.0, power)
