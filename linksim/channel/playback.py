"""Measured traces in place of random fading."""

from dataclasses import dataclass, replace

import numpy as np

from linksim.channel.gains import Gains
from linksim.channel.motion import Motion
from linksim.core.arrays import Bools, Complexes, Floats

WATCHED_SUBCARRIERS = 16


@dataclass(frozen=True, eq=False)
class Playback:
    """Links that replay a trace, over and over.

    Attributes:
        values: ``[row, link, subcarrier]``, as recorded.
        links: The trace's link for each simulated one.
        lead: The row of slot 0.
        scale: The one factor on all of the trace.
        power: The mean power of the links in use, once scaled.
    """

    values: Complexes
    links: tuple[int, ...]
    lead: int
    scale: float
    power: float

    def move(self, slot: int, motion: Motion) -> None:
        """A trace moves as it was recorded."""

    def split(self) -> tuple["Playback", ...]:
        """A source for each link."""
        return tuple(replace(self, links=(link,)) for link in self.links)

    def ray_turn(self, slots: range, delay: int, share: float) -> Complexes | None:
        """None: whatever ray a trace has is in its values."""
        return None

    def read(self, first: int, count: int, delay: int = 0) -> list[Gains]:
        """Each link's ``[slot, subcarrier]`` values, ``delay`` slots before the ``count`` from ``first``."""
        rows = (np.arange(count) + (self.lead + first - delay)) % len(self.values)
        return [self.scale * self.values[rows, link] for link in self.links]


def with_nulls_filled(values: Complexes, null: Bools) -> Complexes:
    """``[row, link, subcarrier]``, where each ``[link, subcarrier]`` null repeats its nearest live neighbour.

    A subcarrier that was not measured is no free path. Power that is sent on it must still interfere.
    """
    filled = values.copy()
    for link, is_null in enumerate(null):
        live = np.flatnonzero(~is_null)
        if len(live):
            midpoints = (live[1:] + live[:-1]) / 2
            nearest = live[np.searchsorted(midpoints, np.flatnonzero(is_null))]
            filled[:, link, is_null] = values[:, link, nearest]
    return filled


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
