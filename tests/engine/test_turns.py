"""Slots that are decided one at a time come to what they do in a batch."""

import numpy as np
import pytest

import linksim

BASE = {"slots": 60, "ofdm.subcarriers": 16, "allocator.power_price": 0.3, "estimation.rho": 0.5}
CASES = {
    "plain": {},
    "frequency": {"ofdm.waveform": "frequency"},
    "no link": {"ofdm.waveform": "none"},
    "the chain": {"transmitter.evm": 0.05},
    "short prefix": {"secondary.channel.profile": "multipath", "ofdm.cyclic_prefix": 1},
    "feedback": {"feedback.collisions": True, "feedback.errors": True, "feedback.period": 7},
    "switching": {"switching": [{"key": "primary.0.active", "on": 5, "off": 5}]},
    "weights": {"secondary.weights": [1, 2, 3], "allocator.padding": False},
}


def water_filling(seen):
    return linksim.water_fill(seen.effective_gain, seen.cross_gain, seen.limit, seen.power_price)


def simulation(changes, policy=water_filling, stateful=False):
    own = {"allocator.policy": policy, "allocator.stateful": stateful}
    return linksim.Simulation(linksim.load(BASE, changes | own))


def records(finished):
    finished.run()
    return finished.records().arrays()


@pytest.mark.parametrize("case", CASES)
def test_a_stateful_allocator_and_small_steps_give_the_records_of_a_batch(case):
    batched = records(simulation(CASES[case]))
    stepped = simulation(CASES[case])
    for slot in (1, 2, 3, 10, 11, 30):
        stepped.run(until=slot)
        if slot % 2:
            stepped.records()
    np.testing.assert_equal(records(stepped), batched)
    np.testing.assert_equal(records(simulation(CASES[case], stateful=True)), batched)


class Keeper:
    """Keeps every outcome, and reads none."""

    def __init__(self):
        self.outcomes = []

    def __call__(self, seen):
        self.outcomes.append(seen.outcome)
        return water_filling(seen)


@pytest.mark.parametrize("case", CASES)
def test_an_outcome_that_is_read_late_is_that_of_its_own_slot(case):
    run = simulation(CASES[case], Keeper(), stateful=True)
    outcomes = run.run().allocator.outcomes[1:]
    for name, values in run.records().arrays().items():
        np.testing.assert_array_equal(np.concatenate([getattr(each, name) for each in outcomes]), values[:-1])


def test_no_array_of_a_slot_leads_to_another_slot():
    def mine(seen):
        for array in (seen.gain, seen.posterior_mean):
            assert len(array) == 1 and len(array.base) == array.nbytes
        if seen.outcome is not None:
            assert all(array.base is None for array in seen.outcome.arrays().values())
        return water_filling(seen)

    assert simulation({}, mine, stateful=True).run().slots == 60


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_an_allocator_that_raises_ends_the_run_and_leaves_the_earlier_slots_right(error):
    def failing(seen):
        if seen.start == 50:
            raise error("in slot 50")
        return water_filling(seen)

    whole = records(simulation({}, stateful=True))
    broken = simulation({}, failing, stateful=True)
    broken.run(until=20)
    with pytest.raises(error):
        broken.run()
    kept = broken.records()
    assert len(kept) == broken.result().slots >= 20
    np.testing.assert_array_equal(kept.power, whole["power"][kept.slot])
    with pytest.raises(linksim.InputError, match="an error ended this run"):
        broken.run()
