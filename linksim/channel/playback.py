"""Measured traces in place of random fading."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from linksim.channel.fading import Gains, Motion
from linksim.core.arrays import Complexes, Floats
from linksim.scenario.model import Channel
from linksim.scenario.traces.reading import Trace, read_trace

WATCHED_SUBCARRIERS = 16


@dataclass(frozen=True)
class Playback:
    """Links that replay a trace, over and over.

    Attributes:
        values: ``[row, link, subcarrier]``, as recorded.
        links: The trace's link for each simulated one.
        lead: The row of slot 0.
        scale: The one factor on all of the trace.
        power: The whole trace's mean power, once scaled.
    """

    values: Complexes
    links: tuple[int, ...]
    lead: int
    scale: float
    power: float

    def move(self, slot: int, motion: Motion) -> None:
        """A trace moves as it was recorded."""

    def read(self, first: int, count: int, delay: int = 0) -> list[Gains]:
        """Each link's ``[slot, subcarrier]`` values, ``delay`` slots before the ``count`` from ``first``."""
        rows = (np.arange(count) + (self.lead + first - delay)) % len(self.values)
        return [self.scale * self.values[rows, link] for link in self.links]


def trace_of(channel: Channel) -> Trace:
    """The trace of a channel whose profile is ``trace``."""
    assert channel.trace is not None
    return read_trace(channel.trace)


def play(channel: Channel, links: Sequence[int], lead: int) -> Playback:
    """A channel's trace, scaled as a whole to unit mean power unless it asks not to be."""
    values = trace_of(channel).values
    power = float(np.mean(values.real**2 + values.imag**2))
    shared = (0,) * len(links) if values.shape[1] == 1 else tuple(links)
    if channel.normalise:
        return Playback(values, shared, lead, power**-0.5, 1.0)
    return Playback(values, shared, lead, 1.0, power)


def trace_memory(values: Complexes) -> float:
    """The correlation time of a trace's power, in slots, and at least 1.

    A receiver's gain control can hold the total steady, so single subcarriers are looked at too. Phases are
    not: few recordings calibrate them.
    """
    stride = -(-values.shape[2] // WATCHED_SUBCARRIERS)
    longest = 1.0
    for link in range(values.shape[1]):
        power = np.abs(values[:, link]) ** 2
        total = power.sum(axis=1, keepdims=True)
        longest = max(longest, _correlation_time(total), _correlation_time(power[:, ::stride]))
    return longest


def _correlation_time(series: Floats) -> float:
    """``1 + 2·Σ r[lag]`` of ``[slot, series]``, up to the first lag at which the pooled r is not positive."""
    if not np.any(np.ptp(series, axis=0) > 1e-9 * series.max()):
        return 1.0
    spectra = np.fft.rfft((series - series.mean(axis=0)) / series.max(), 2 * len(series), axis=0)
    covariance = np.fft.irfft((np.abs(spectra) ** 2).sum(axis=1))[: len(series)]
    return float(1 + 2 * covariance[1 : np.argmax(covariance <= 0)].sum() / covariance[0])
