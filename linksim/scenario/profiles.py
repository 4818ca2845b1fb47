"""The paths of a channel: their delays in samples, and their mean powers."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from linksim.core.arrays import Floats
from linksim.scenario.sections.channel import Channel
from linksim.scenario.tap_tables import LTE, TDL, TapTable


@dataclass(frozen=True)
class Paths:
    """The paths of a channel, of total power 1. The arrays are shared, and read-only.

    Attributes:
        delays: ``[path]``, in samples, not rounded and not always ascending.
        powers: ``[path]``, the mean power of each path's Rayleigh part.
        line_of_sight: The power of the fixed ray on path 0.
    """

    delays: Floats
    powers: Floats
    line_of_sight: float


@lru_cache(maxsize=256)
def paths(channel: Channel, sample_rate: float) -> Paths | None:
    """The paths of a channel at ``sample_rate`` (Hz); None for ``iid`` and ``trace``, which have none.

    A K-factor splits the whole power of the first path into a ray and a Rayleigh part, in the ratio K to 1.
    """
    if channel.profile in ("iid", "trace"):
        return None
    table, samples_per_unit = _tap_table(channel, sample_rate)
    delays = np.array(table.delays, dtype=np.float64) * samples_per_unit
    powers = 10.0 ** (np.array(table.powers) / 10)
    line_of_sight = 10.0 ** (table.line_of_sight / 10)
    if channel.k_factor is not None:
        powers[0] = (powers[0] + line_of_sight) / (channel.k_factor + 1)
        line_of_sight = channel.k_factor * powers[0]
    total = powers.sum() + line_of_sight
    powers /= total
    delays.flags.writeable = False
    powers.flags.writeable = False
    return Paths(delays, powers, float(line_of_sight / total))


def _tap_table(channel: Channel, sample_rate: float) -> tuple[TapTable, float]:
    """The profile's table, and the samples in one unit of its delays."""
    if channel.profile in TDL:
        return TDL[channel.profile], channel.delay_spread * sample_rate
    if channel.profile in LTE:
        return LTE[channel.profile], 1e-9 * sample_rate
    if channel.profile == "awgn":
        return TapTable((0,), (-np.inf,), line_of_sight=0.0), 1.0
    if channel.profile == "flat":
        return TapTable((0,), (0.0,)), 1.0
    levels = (0.0,) * channel.taps if isinstance(channel.taps, int) else channel.taps
    if channel.delays is not None:
        return TapTable(channel.delays, levels), sample_rate
    return TapTable(tuple(range(len(levels))), levels), 1.0
