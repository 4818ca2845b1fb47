"""The 95% intervals of whole runs hold the long-run mean in 90% to 99% of seeds."""

import numpy as np
import pytest

import linksim

SMALL = {
    "ofdm": {"subcarriers": 2, "symbols_per_slot": 4, "waveform": "frequency"},
    "secondary": {"users": 1, "power": 10, "mean_gain": 1.0},
    "primary": [{"limit": 0.3}],
    "estimation": {"rho": 0.5},
    "allocator": {"policy": "average", "ber_target": 0.02, "power_price": 1.0},
}


def estimates(result):
    return result.ase.allocated, result.ase.sent, result.power, result.ber, result.primary[0].collision


def run(**settings):
    return linksim.run(linksim.load(SMALL, settings), workers=1)


@pytest.fixture(scope="module")
def truth():
    """Correlation changes no long-run mean. This run's error is a twentieth of those it judges, or less."""
    return [estimate.value for estimate in estimates(run(seed=0, slots=2_000_000))]


@pytest.mark.parametrize(
    ("slots", "correlation"), [(2_000, 0), pytest.param(100_000, 0.99, marks=pytest.mark.slow)]
)
def test_coverage(truth, slots, correlation):
    # 95% of 200 is 3.2 standard errors above 90%, and 2.6 below 99%.
    memory = {"secondary.channel.correlation": correlation, "primary.channel.correlation": correlation}
    covered = [
        [
            e.low <= mean <= e.high
            for e, mean in zip(estimates(run(seed=seed, slots=slots, **memory)), truth, strict=True)
        ]
        for seed in range(1, 201)
    ]
    share = np.mean(covered, axis=0)
    assert np.all((share >= 0.90) & (share <= 0.99)), share


@pytest.mark.slow
def test_paired_intervals_cover_and_are_narrower():
    def pair(seed, slots):
        return run(seed=seed, slots=slots), run(seed=seed, slots=slots, **{"primary.limit": 0.33})

    truth = linksim.difference(*pair(0, 600_000)).ase_allocated.value
    covered = 0
    for seed in range(1, 201):
        ours, theirs = pair(seed, 1000)
        paired = linksim.difference(ours, theirs).ase_allocated
        assert paired.value == pytest.approx(ours.ase.allocated.value - theirs.ase.allocated.value)
        assert paired.high - paired.low < (ours.ase.allocated.high - ours.ase.allocated.low) / 5
        covered += paired.low <= truth <= paired.high
    assert covered / 200 == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 200))


def test_a_difference_of_no_events_has_a_width():
    perfect = run(slots=500, **{"allocator.policy": "perfect"})
    collision = linksim.difference(perfect, perfect).collision[0]
    assert collision.low < collision.value == 0 < collision.high


def test_runs_of_different_lengths_are_paired_on_their_common_slots():
    paired = linksim.difference(run(slots=5000), run(slots=3000))
    assert 2500 <= paired.slots <= 3000
    assert linksim.difference(run(slots=5000), run(slots=300)).slots == 0
    assert paired.ase_sent.value == paired.ase_sent.high == 0


def test_a_run_too_short_for_its_memory_shows_nothing_met():
    with pytest.warns(linksim.ResultWarning, match="too few"):
        result = run(slots=15_000, **{"secondary.channel.correlation": 0.99})
    assert result.ber.high < result.ber.target
    assert (result.ber.verdict, result.primary[0].collision.verdict) == ("inconclusive", "violated")
    assert result.ber.slots_needed == 20_000


def test_a_run_in_phases_is_covered_and_their_differences_are_not_noise(truth):
    events = [{"at": 300, "set": {"secondary.active": False}}]
    covered, widths = [], []
    for seed in range(1, 201):
        result = run(seed=seed, slots=1000, events=events)
        sent, first = result.ase.sent, result.phases[0].ase.sent
        widths.append((sent.high - sent.low) / (first.high - first.low))
        covered.append(sent.low <= 0.3 * truth[1] <= sent.high)
    # The total takes Student's factor for the 22 batches of the other phase, 3.7% above that for 38.
    assert np.median(widths) == pytest.approx(0.3 * 1.037, rel=0.002)
    assert np.mean(covered) == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 200))


@pytest.mark.slow
@pytest.mark.parametrize(("slots", "correlation"), [(2_000, 0), (8_000, 0.9)])
def test_a_ramp_is_covered_and_its_trend_is_not_noise(slots, correlation):
    def ramped(seed, slots, correlation):
        memory = {"secondary.channel.correlation": correlation, "primary.channel.correlation": correlation}
        events = [{"at": 0, "over": slots, "steps": 50, "set": {"primary.limit": 3.0}}]
        result = run(seed=seed, slots=slots, events=events, **memory)
        return result.ase.allocated, result.ase.sent, result.power, result.ber

    means = [estimate.value for estimate in ramped(0, 1_000_000, 0)]
    runs = np.array(
        [[(e.low, e.value, e.high) for e in ramped(seed, slots, correlation)] for seed in range(1, 201)]
    )
    low, value, high = runs.T
    share = np.mean((means >= low.T) & (means <= high.T), axis=0)
    assert np.all(share >= 0.95 - 3.2 * np.sqrt(0.95 * 0.05 / 200)), share
    # Student's factor is at most 2.3 here, and the deviation of 200 seeds is known to 5%.
    assert np.all(np.mean(high - low, axis=1) / 2 < 2.3 * 1.15 * value.std(axis=1))


def test_the_steps_of_a_ramp_are_not_a_long_tail_of_power():
    events = [{"at": 0, "over": 4000, "steps": 2, "set": {"allocator.power_price": 20.0}}]
    power = run(slots=4000, events=events, primary=[]).power
    assert power.high - power.value == pytest.approx(power.value - power.low, rel=0.2)


def test_points_that_stop_far_apart_are_paired_on_their_common_slots():
    sweep = {"allocator.policy": ["average", "perfect"]}
    early, late = linksim.sweep(
        linksim.load(SMALL, {"slots": 300_000, "stop.collision": 0.1, "sweep": sweep})
    )
    assert late.slots > 30 * early.slots
    paired = linksim.difference(late, early)
    alike = linksim.difference(run(slots=early.slots, **{"allocator.policy": "perfect"}), early)
    assert paired.slots == early.slots
    assert paired.ase_sent.to_dict() == pytest.approx(alike.ase_sent.to_dict())


@pytest.mark.parametrize(("rows", "can_settle"), [(40, False), (20_000, True)])
def test_no_more_slots_are_asked_for_than_a_trace_has(tmp_path, rows, can_settle):
    np.save(tmp_path / "link.npy", np.random.default_rng(1).normal(size=(rows, 1, 2, 2)) @ [1, 1j])
    channel = {"profile": "trace", "trace": str(tmp_path / "link.npy")}
    settings = {"secondary.channel": channel, "allocator.policy": "worst"}
    collision = run(slots=40, **settings).primary[0].collision
    assert collision.verdict == "inconclusive"
    assert (collision.slots_needed is not None) == can_settle


@pytest.mark.slow
def test_coverage_under_feedback():
    # 95% of 100 is 3.2 standard errors above 88%.
    loop = {"ofdm.waveform": "none", "primary.collision": 0.2, "feedback.collisions": True}
    loop |= {"feedback.period": 50, "feedback.step": 0.1}
    mean = run(seed=0, slots=400_000, **loop).ase.allocated.value
    rates = [run(seed=seed, slots=8000, **loop).ase.allocated for seed in range(1, 101)]
    assert np.mean([rate.low <= mean <= rate.high for rate in rates]) >= 0.88
