"""The outer loops keep both targets, whatever the transmitter believes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import linksim
from linksim.allocation.feedback import ErrorLoop
from linksim.scenario.sections import POLICIES

SMALL = {
    "ofdm.subcarriers": 16,
    "primary.limit": 2.5,
    "allocator.power_price": 0.2,
    "ofdm.waveform": "frequency",
}
COLLISIONS = SMALL | {"feedback.collisions": True}
ERRORS = SMALL | {"feedback.errors": True, "estimation.direct_error": 0.3, "allocator.thresholds": "exact"}
ERRORS |= {"primary.limit": 25}


def run(base, **changes):
    return linksim.run(linksim.load("noisy", base | changes), workers=1)


def assert_at_most_the_target(collision, slots):
    """The loop's excess is (1 − ε)·θ/step collisions, and θ stays below 25 dB in all these runs."""
    assert collision.count <= collision.target * slots + 25 / 0.1


@settings(max_examples=15)
@given(
    seed=st.integers(0, 1000),
    policy=st.sampled_from(POLICIES),
    profile=st.sampled_from(["iid", "flat", "multipath", "TDL-D"]),
    correlation=st.sampled_from([0, 0.95]),
    target=st.sampled_from([0.01, 0.05, 0.3]),
    step=st.sampled_from([0.02, 0.1, 1.0]),
    floor=st.sampled_from([-6, 0, 1]),
    period=st.integers(1, 50),
)
def test_the_count_never_runs_further_ahead_than_the_back_off_says(
    seed, policy, profile, correlation, target, step, floor, period
):
    changes = {
        "seed": seed,
        "slots": 20 * period + 1,
        "allocator.policy": policy,
        "estimation.assumed_rho": 0.1,
        "primary.collision": target,
        "primary.channel": {"profile": profile, "correlation": correlation},
        "feedback": {"collisions": True, "step": step, "floor": floor, "period": period},
        "switching": [{"key": "primary.0.active", "on": 30, "off": 10}],
    }
    simulation = linksim.Simulation(linksim.load("noisy", SMALL | changes))
    simulation.run()
    slots = simulation.records()
    excess = np.cumsum(slots.collision[:, 0] - target * slots.active[:, 0])[period - 1 : -1 : period]
    backoff = slots.backoff[period::period, 0]
    assert np.all(excess <= (1 - target) * backoff / step + 1e-9)
    assert backoff.min() >= floor


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("profile", ["iid", "TDL-D"])
def test_every_policy_keeps_the_target_under_a_wrong_belief(policy, profile):
    wrong = {"allocator.policy": policy, "estimation.assumed_rho": 0.05, "primary.channel.profile": profile}
    result = run(COLLISIONS | wrong, slots=20_000)
    assert_at_most_the_target(result.primary[0].collision, 20_000)
    unaided = run(SMALL | wrong, slots=2000).primary[0].collision
    assert unaided.verdict != "violated" or result.primary[0].backoff > 0.1


@pytest.mark.parametrize("name", ["csi_intel_measured.csv", "csi_esp32_measured.csv"])
@pytest.mark.parametrize("policy", ["average", "chance"])
def test_the_target_is_kept_on_measured_traces(data_path, name, policy):
    channel = {"profile": "trace", "trace": str(data_path(name)), "repeat": True}
    scenario = {
        "slots": 20_000,
        "ofdm": {"waveform": "none"},
        "primary": {"variance": 1.75, "channel": channel},
        "estimation": {"model": "pilot", "rho": 0.5},
        "allocator": {"policy": policy, "power_price": 0.2},
        "feedback": {"collisions": True},
    }
    assert_at_most_the_target(linksim.run(scenario, workers=1).primary[0].collision, 20_000)


def test_a_negative_floor_lets_a_cautious_policy_rise_to_the_target():
    cautious = run(COLLISIONS, slots=30_000)
    lifted = run(COLLISIONS | {"feedback.floor": -20}, slots=30_000)
    assert cautious.primary[0].collision.value < 0.001
    assert lifted.primary[0].backoff < -1
    assert lifted.primary[0].collision.value == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize(("target", "subcarriers"), [(1e-3, 16), (1e-4, 256), (1e-3, 256)])
def test_the_margin_brings_every_user_to_the_ber_target(target, subcarriers):
    changes = {"allocator.ber_target": target, "ofdm.subcarriers": subcarriers, "primary.limit": subcarriers}
    changes["slots"] = 80_000 if subcarriers == 16 else 20_000
    # The loop needs margin/step errors to find its margin, so the phase after that is judged.
    changes["events"] = [{"at": changes["slots"] // 4, "set": {"allocator.margin": 0}}]
    unaided = run(ERRORS | changes | {"feedback.errors": False, "slots": 2000, "events": []})
    assert unaided.ber.low > 1.5 * target
    result = run(ERRORS | changes).phases[1]
    assert [ber.value for ber in result.ber.by_user] == pytest.approx([target] * 3, rel=0.1)
    assert all(user.margin > 0.5 for user in result.users)


def test_a_weak_user_who_is_often_sent_nothing_keeps_the_target_too():
    events = [{"at": 50_000, "set": {"allocator.margin": 0}}]
    weak = run(ERRORS | {"secondary.mean_gain": [1, 0.3, 0.1]}, slots=200_000, events=events).phases[1]
    assert weak.ber.by_user[2].low < 1e-3 < weak.ber.by_user[2].high


def test_a_user_who_is_silenced_by_its_margin_comes_back():
    # For a while the transmitter overrates its links by 15 dB, and the loop winds up.
    events = [{"at": 0, "set": {"allocator.margin": -15}}, {"at": 1000, "set": {"allocator.margin": 0}}]
    events.append({"at": 16_000, "set": {"allocator.margin": 0}})
    steady = run(ERRORS, slots=20_000)
    result = run(ERRORS, slots=20_000, events=events)
    assert result.phases[0].users[0].margin > 10
    assert result.phases[-1].ase.sent.value > 0.7 * steady.ase.sent.value


def test_a_margin_moves_by_at_most_one_db_and_carries_the_rest():
    loop = ErrorLoop.start(users=1, floor=0)
    margins = []
    for errors in (26, 1, 1, 1):
        counted = loop.counting(np.array([errors], float), np.array([1000.0]), np.array([True]))
        loop = counted.reported(1e-3, step=0.1, floor=0)
        margins.append(loop.margin[0])
    assert margins == pytest.approx([1, 2, 2.5, 2.5])


def test_an_error_floor_that_no_margin_removes_is_reported():
    def deaf(seen):
        return linksim.Allocation(np.full((seen.slots, 16), 0.1), bits=np.full((seen.slots, 16), 6))

    result = run(ERRORS | {"allocator.policy": deaf}, slots=3000)
    assert result.ber.verdict == "violated"
    assert any("found no margin" in warning for warning in result.warnings)


BOTH = ERRORS | {
    "slots": 9000,
    "feedback.collisions": True,
    "feedback.period": 7,
    "allocator.policy": "average",
    "primary.limit": 5,
    "primary.channel.correlation": 0.9,
    "events": [{"at": 4001, "set": {"primary.collision": 0.1}}],
}


@pytest.mark.parametrize(
    "waveform",
    [{}, {"ofdm.waveform": "time", "secondary.channel.profile": "multipath", "ofdm.cyclic_prefix": 5}],
)
def test_batches_blocks_and_replays_agree(waveform):
    scenario = linksim.load("noisy", BOTH | waveform)
    result = linksim.run(scenario, workers=1)
    simulation = linksim.Simulation(scenario, batch=45)
    simulation.when(lambda slots: slots.slot == 1234)
    assert simulation.run().to_dict() == result.to_dict()
    assert result.primary[0].collision.expected is None

    slots = simulation.records()
    replayed = linksim.replay(result, 8500)
    assert replayed.backoff == slots.backoff[8500]
    assert list(replayed.margin) == list(slots.margin[8500])
    assert (replayed.errors.sum(), replayed.interference) == (slots.errors[8500], slots.interference[8500])


def test_without_feedback_its_fields_are_null():
    result = run(SMALL, slots=50)
    assert (result.primary[0].backoff, result.users[0].margin, result.coded) == (None, None, None)


@pytest.mark.parametrize("reads", ["collision", "user_errors"])
def test_a_stateful_allocator_sees_the_outcome_of_the_slot_before(reads, tmp_path):
    log = tmp_path / "seen.txt"

    def note(seen):
        last = seen.outcome
        with log.open("a") as file:
            file.write(f"{None if last is None else (last.slot.tolist(), getattr(last, reads).tolist())}\n")
        return linksim.Allocation(np.full((1, 16), 0.09), bits=np.full((1, 16), 4))

    changes = {"allocator.policy": note, "allocator.stateful": True, "slots": 60}
    simulation = linksim.Simulation(linksim.load("noisy", SMALL | changes), batch=25)
    simulation.run()
    outcomes = getattr(simulation.records(), reads)
    assert len(np.unique(outcomes)) > 1
    expected = ["None", *(str(([slot], [outcomes[slot].tolist()])) for slot in range(59))]
    assert log.read_text().splitlines() == expected


def test_a_run_does_not_stop_before_feedback_has_settled():
    wide = {"ofdm.subcarriers": 256, "ofdm.waveform": "none", "stop.collision": 0.9, "slots": 6000}
    wide |= {"allocator.policy": "average", "primary.limit": 2.5}
    assert run(SMALL | wide).slots < 6000
    assert run(COLLISIONS | wide, **{"feedback.step": 0.001}).slots == 6000


def test_long_batches_do_not_widen_the_ber_as_if_errors_were_rare():
    secondary = {"power": 20, "noise": 0.005, "mean_gain": 1.0, "channel": {"profile": "EVA", "doppler": 30}}
    late = {"estimation.direct_delay": 2, "feedback.errors": True, "ofdm.waveform": "frequency"}
    late |= {"allocator.ber_target": 1e-3, "allocator.loading": "optimal", "allocator.thresholds": "exact"}
    scenario = linksim.load({"slots": 20_000, "primary": [], "secondary": secondary}, late)
    assert linksim.run(scenario, workers=1).ber.verdict == "on-target"


@pytest.mark.parametrize(
    "added",
    [
        {},
        {"transmitter.evm": 0.2, "secondary.antennas": 2},
        {"transmitter.clipping": 1.0},
        {"primary.measure": "waveform"},
    ],
)
def test_turns_that_wait_for_their_batch_count_as_those_sent_at_once(added):
    settings = {"slots": 300, "feedback.collisions": True, "allocator.power_price": 0.05, **added}
    scenario = linksim.load("noisy", settings | {"allocator.policy": "average"})
    waiting = linksim.Simulation(scenario)
    watched = linksim.Simulation(scenario)
    watched.when(lambda slots: slots.slot < 0)  # A watch has every turn sent at once.
    for simulation in (waiting, watched):
        simulation.run(until=299)
    assert waiting.records().backoff.any() and waiting.records().bits.any()
    for name, values in watched.records().arrays().items():
        np.testing.assert_array_equal(getattr(waiting.records(), name), values)
