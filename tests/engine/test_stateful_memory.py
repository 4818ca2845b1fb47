"""A stateful run keeps no more than its last outcomes."""

import gc

import numpy as np

import linksim
from linksim.results.slot_log import SlotRecords


def equal_power(observation):
    return np.full((observation.slots, observation.subcarriers), 0.1)


def live_outcomes():
    gc.collect()
    return sum(type(each) is SlotRecords for each in gc.get_objects())


def test_an_outcome_does_not_hold_the_earlier_ones():
    own = {"allocator.policy": equal_power, "allocator.stateful": True, "allocator.power_price": 1.0}
    simulation = linksim.Simulation(linksim.load({}, own | {"ofdm.waveform": "none"}))
    before = live_outcomes()
    simulation.run(until=200)
    assert live_outcomes() - before <= 2
