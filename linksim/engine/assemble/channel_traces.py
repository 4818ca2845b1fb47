"""From a scenario's traces to their playback."""

from functools import lru_cache

import numpy as np

from linksim.channel.playback import Playback
from linksim.core.arrays import Bools
from linksim.scenario.model import Scenario
from linksim.scenario.traces.reading import Trace, read_trace


def played(settings: Scenario, key: str) -> tuple[Trace, tuple[int, ...]]:
    """The trace of the channel table at ``key``, and its link for each simulated one."""
    channel = settings.channels()[key]
    assert channel.trace is not None
    trace = read_trace(channel.trace)
    if key.startswith("primary"):
        return trace, (trace.link_of_primary(int(key.split(".")[1]), channel.link),)
    users = settings.secondary.users
    return trace, (0,) * users if trace.values.shape[1] == 1 else tuple(range(users))


def playback_of(settings: Scenario, key: str) -> Playback:
    """The playback of the channel table at ``key``."""
    trace, links = played(settings, key)
    return _playback(trace, links, settings.trace_lead, settings.channels()[key].normalise)


def null_subcarriers(settings: Scenario) -> Bools | None:
    """``[user, subcarrier]``, where nothing is to be sent."""
    return None


@lru_cache(maxsize=64)
def _playback(trace: Trace, links: tuple[int, ...], lead: int, normalise: bool) -> Playback:
    power = float(np.mean(trace.values.real**2 + trace.values.imag**2))
    if normalise:
        return Playback(trace.values, links, lead, power**-0.5, 1.0)
    return Playback(trace.values, links, lead, 1.0, power)
