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


@pytest.mark.parametrize(("slots", "correlation"), [(2_000, 0), (100_000, 0.99)])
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


def test_a_run_too_short_for_its_memory_is_inconclusive():
    with pytest.warns(linksim.ResultWarning, match="too few"):
        result = run(slots=15_000, **{"secondary.channel.correlation": 0.99})
    assert result.ber.high < result.ber.target
    assert result.ber.verdict == result.primary[0].collision.verdict == "inconclusive"
    assert result.ber.slots_needed == 20_000


def test_a_run_in_phases_is_covered_and_their_differences_are_not_noise(truth):
    events = [{"at": 300, "set": {"secondary.active": False}}]
    covered = []
    for seed in range(1, 201):
        result = run(seed=seed, slots=1000, events=events)
        sent, first = result.ase.sent, result.phases[0].ase.sent
        # The total takes Student's factor for the 22 batches of the other phase, 3.7% above that for 38.
        assert sent.high - sent.low == pytest.approx(0.3 * 1.037 * (first.high - first.low), rel=0.002)
        covered.append(sent.low <= 0.3 * truth[1] <= sent.high)
    assert np.mean(covered) == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 200))
