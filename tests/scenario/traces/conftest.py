import numpy as np
import pytest

from linksim.scenario.sections import Channel
from linksim.scenario.traces.selection import trace_of


@pytest.fixture
def played():
    """The trace that a run would play, from a file or an array and a channel's keys."""
    return lambda source, **keys: trace_of(Channel(profile="trace", trace=source, **keys), None)


@pytest.fixture(scope="session")
def multipath():
    """``[slot, subcarrier]`` of independent Rayleigh paths of equal power, with delays in samples."""

    def make(delays, slots=200, subcarriers=64, seed=1):
        parts = np.random.default_rng(seed).normal(size=(slots, len(delays), 2))
        gains = parts.view(complex)[..., 0] / np.sqrt(2 * len(delays))
        return gains @ np.exp(-2j * np.pi * np.outer(delays, np.arange(subcarriers)) / subcarriers)

    return make


@pytest.fixture
def channel(multipath):
    return multipath([0, 1, 2], slots=12, subcarriers=8)
