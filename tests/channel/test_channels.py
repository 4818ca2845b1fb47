import math

import numpy as np
import pytest

from linksim.channel.channels import Channels
from linksim.channel.links import place, place_power
from linksim.channel.properties import (
    channel_warnings,
    estimation_error,
    memory,
    posterior_is_exact,
    repeat_length,
    trace_length,
)
from linksim.scenario.loading import load
from linksim.scenario.profiles import paths

ARRAYS = ["direct", "known_gain", "paths", "cross", "estimate", "posterior_mean", "true_mean", "interferer"]
PROFILES = ["flat", "multipath", "TDL-A", "TDL-B", "TDL-C", "TDL-D", "TDL-E", "EPA", "EVA", "ETU"]
QAM_INTERFERER = {"secondary.interferer.signal": "qam", "secondary.primary_interference": 0.3}


def channel(profile, **keys):
    return {"profile": profile, **keys, **({"delay_spread": "1 us"} if profile.startswith("TDL") else {})}


def everywhere(**keys):
    return {
        f"{side}.channel.{key}": value for side in ("secondary", "primary") for key, value in keys.items()
    }


def draw(settings, slots=2000, calibration=False):
    scenario = load({}, settings)
    return Channels(scenario, calibration).advance(scenario, slots)


def assert_mean(samples, expected, batches=50):
    """``[slot, ...]`` samples have this mean, within four standard errors by batch means."""
    means = np.reshape(samples, (batches, -1)).mean(axis=1)
    assert abs(means.mean() - expected) <= 4 * means.std(ddof=1) / math.sqrt(batches) + 1e-6 * abs(expected)


def assert_calibrated(truth, mean, variance):
    residual = truth - mean
    assert_mean(np.abs(residual) ** 2, variance)
    assert_mean(residual * mean.conj(), 0)
    assert_mean(np.abs(residual) ** 2 > variance * math.log(20), 0.05)


def joined(batches, name):
    parts = [getattr(batch, name) for batch in batches]
    return None if parts[0] is None else np.concatenate(parts)


def test_placing_kernels_match_numpy():
    generator = np.random.default_rng(1)
    values, scale = generator.standard_normal((4, 22), np.float32).view(np.complex64), generator.random(11)
    out, power = np.zeros((4, 2, 11), complex), np.zeros((4, 2, 11))
    place(values, scale, 1 + 2j, 1, out)
    place_power(values, scale, 0.5, 1, power)
    np.testing.assert_allclose(out[:, 1], 1 + 2j + scale * values, rtol=1e-14)
    np.testing.assert_allclose(power[:, 1], np.abs(0.5 + scale * values) ** 2, rtol=1e-14)
    assert not out[:, 0].any()
    assert not power[:, 0].any()


@pytest.mark.parametrize("calibration", [False, True])
@pytest.mark.parametrize(
    ("links", "change"),
    [
        ({"profile": "iid"}, {"correlation": 0.7}),
        (channel("multipath", correlation=0.8), {"correlation": 0.2}),
        (channel("TDL-D", doppler=300), {"doppler": 45}),
        ({"profile": "iid", "doppler": 70}, {"doppler": 0}),
    ],
)
def test_cutting_skipping_and_copying_change_no_bit(links, change, calibration):
    late = {"rho": 0.5, "delay": 4, "assumed_delay": 1, "direct_delay": 2, "direct_error": 0.1}
    first = load({"estimation": late}, {"ofdm.subcarriers": 19, **everywhere(**links), **QAM_INTERFERER})
    second = first.changed(
        {key.replace("primary", "primary.0"): to for key, to in everywhere(**change).items()}
    )
    whole, stepped, skipped = (Channels(first, calibration) for _ in range(3))
    expected = [whole.advance(first, 300), whole.advance(second, 100)]
    steps = [stepped.advance(first, slots) for slots in [1] * 10 + [3, 7, 279]]
    snapshot = stepped.copy()
    steps += [stepped.advance(first, 1)] + [stepped.advance(second, 1) for _ in range(100)]
    snapshot.skip(first, 1)
    resumed = snapshot.advance(second, 100)
    for settings, slots in [(first, 100), (first, 200), (second, 2)]:
        skipped.skip(settings, slots)
    tail = skipped.advance(second, 98)
    assert (tail.start, skipped.slot) == (302, 400)
    for name in ARRAYS:
        np.testing.assert_array_equal(joined(steps, name), joined(expected, name))
        if getattr(tail, name) is not None:
            np.testing.assert_array_equal(getattr(resumed, name), getattr(expected[1], name))
            np.testing.assert_array_equal(getattr(tail, name), getattr(expected[1], name)[2:])
            assert getattr(tail, name).flags.c_contiguous


@pytest.mark.parametrize("links", [{"correlation": 0.9}, channel("EVA", doppler=70)])
def test_other_settings_meet_the_same_channels(links):
    base = everywhere(**links)
    one = draw(base, 20)
    more = load({"primary": [{"channel": links}] * 2, "secondary": {"users": 5, "channel": links}})
    larger = Channels(more).advance(more, 20)
    np.testing.assert_array_equal(larger.direct[:, :3], one.direct)
    np.testing.assert_array_equal(larger.cross[:, :1], one.cross)
    other = draw({**base, "estimation.rho": 0.6, "estimation.delay": 7, "primary.variance": 0.4}, 20)
    np.testing.assert_allclose(other.cross, 2 * one.cross, rtol=1e-14)
    for stranger in (draw({**base, "seed": 2}, 20), draw(base, 20, calibration=True)):
        assert not np.isin(stranger.cross, one.cross).any()
    assert not np.isin(larger.cross[:, 1], one.cross).any()


@pytest.mark.parametrize("scale", [1e-24, 1e12])
def test_gains_only_scale_the_links(scale):
    base = {**everywhere(**channel("TDL-E")), "estimation.rho": 0.5, "estimation.direct_error": 0.2}
    unit, scaled = (draw({**base, "secondary.mean_gain": g, "primary.variance": g}, 5) for g in (1.0, scale))
    for name in ["direct", "paths", "cross", "estimate", "posterior_mean"]:
        np.testing.assert_allclose(getattr(scaled, name), math.sqrt(scale) * getattr(unit, name), rtol=1e-12)
    np.testing.assert_allclose(scaled.known_gain, scale * unit.known_gain, rtol=1e-12)
    np.testing.assert_allclose(scaled.posterior_variance, scale * unit.posterior_variance, rtol=1e-12)


def test_uniform_mean_gains_are_drawn_once_and_shared_with_the_calibration():
    scenario = load({"secondary": {"users": 50}})
    gains = Channels(scenario).mean_gains(scenario)
    assert_mean(gains, 1)
    assert_mean(gains < 0.5, 0.25)
    np.testing.assert_array_equal(Channels(scenario, calibration=True).mean_gains(scenario), gains)
    assert_mean(
        np.abs(Channels(scenario).advance(scenario, 50).direct) ** 2 / gains < 0.1, 1 - math.exp(-0.1)
    )
    flat = load({}, {"secondary.channel.profile": "multipath"})
    assert len(np.unique(Channels(flat).mean_gains(flat))) == 3


@pytest.mark.parametrize("profile", PROFILES)
def test_profiles_have_their_power_and_frequency_correlation(profile):
    links = channel(profile)
    interferer = {
        **QAM_INTERFERER,
        **{f"secondary.interferer.channel.{key}": to for key, to in links.items()},
    }
    scenario = load({}, {**everywhere(**links), **interferer, "secondary.mean_gain": 3.0})
    batch, table = Channels(scenario).advance(scenario, 2000), paths(scenario.secondary.channel, 960e3)
    for values, power in [(batch.direct, 3.0), (batch.cross, 0.1), (batch.interferer, 0.3)]:
        for lag in (0, 3, 40):
            turned = np.sum(table.powers * np.exp(-2j * np.pi * lag * np.array(table.delays) / 64))
            products = values[..., lag:] * values[..., : 64 - lag].conj()
            assert_mean(products, power * (turned + table.line_of_sight))
        assert_mean(values, math.sqrt(power * table.line_of_sight))
    steering = np.exp(-2j * np.pi * np.outer(batch.delays, np.arange(64)) / 64)
    np.testing.assert_allclose(batch.paths @ steering, batch.direct, atol=1e-5)
    np.testing.assert_allclose(batch.known_gain, np.abs(batch.direct) ** 2, rtol=1e-14)


def test_awgn_is_a_fixed_gain_known_exactly():
    known = {"secondary.mean_gain": 4.0, "primary.mean": 0.3, "primary.variance": 0.16}
    settings = {**everywhere(profile="awgn"), **known, "estimation.rho": 0.5, "estimation.delay": 3}
    batch, scenario = draw(settings, 4), load({}, settings)
    np.testing.assert_allclose(batch.direct, 2, rtol=1e-15)
    np.testing.assert_allclose([batch.cross, batch.estimate, batch.posterior_mean], 0.5, rtol=1e-15)
    assert batch.posterior_variance[0] == estimation_error(scenario, 0) == memory(scenario) == 0
    assert posterior_is_exact(scenario, 0)
    assert channel_warnings(scenario) == []


@pytest.mark.parametrize(("model", "slope", "variance"), [("correlated", 1.25, 1.75), ("pilot", 0.75, 0.75)])
def test_the_truth_regresses_on_its_estimate(model, slope, variance):
    batch = draw(
        {
            "estimation.model": model,
            "estimation.rho": 0.5,
            "primary.estimate_variance": 1.0,
            "primary.mean": 0.4,
        }
    )
    truth, estimate = batch.cross - 0.4, batch.estimate - 0.4
    assert_mean(np.abs(estimate) ** 2, 1)
    assert_mean(np.abs(truth) ** 2, variance)
    assert_calibrated(truth, slope * estimate, 0.1875)
    np.testing.assert_allclose(batch.posterior_mean, 0.4 + slope * estimate, atol=1e-14)
    assert batch.posterior_variance[0] == pytest.approx(0.1875)
    assert batch.true_mean is batch.posterior_mean
    assert batch.true_variance is batch.posterior_variance


@pytest.mark.parametrize("calibration", [False, True])
@pytest.mark.parametrize("model", ["correlated", "pilot"])
@pytest.mark.parametrize("links", [{"correlation": 0.9}, {"doppler": 50}, channel("TDL-D", doppler=150), {}])
def test_the_posterior_is_calibrated_under_delay(links, model, calibration):
    late = {"model": model, "rho": 0.4, "delay": 3}
    scenario = load(
        {"primary": [{"mean": 0.2, "channel": links}], "estimation": late, "secondary": {"users": 1}}
    )
    batch = Channels(scenario, calibration).advance(scenario, 10_000)
    assert_calibrated(batch.cross, batch.posterior_mean, batch.posterior_variance[0])
    assert batch.true_variance[0] == pytest.approx(0.1 * estimation_error(scenario, 0))


def test_a_late_estimate_is_of_the_earlier_channel():
    batch = draw({**everywhere(correlation=0.9), "estimation.delay": 3, "estimation.direct_delay": 2}, 20)
    np.testing.assert_array_equal(batch.estimate[3:], batch.cross[:-3])
    np.testing.assert_allclose(batch.posterior_mean, 0.9**3 * batch.estimate, rtol=1e-14)
    np.testing.assert_allclose(batch.known_gain[2:], np.abs(batch.direct[:-2]) ** 2, rtol=1e-14)
    assert batch.posterior_variance[0] == pytest.approx(0.1 * (1 - 0.9**6))


def test_the_posterior_is_right_straight_after_rho_and_variance_change():
    first = load(
        {"primary": [{"channel": {"correlation": 0.95}}]}, {"estimation.delay": 5, "ofdm.subcarriers": 4000}
    )
    channels = Channels(first)
    channels.advance(first, 10)
    batch = channels.advance(first.changed({"estimation.rho": 0.6, "primary.0.variance": 3.0}), 1)
    assert_calibrated(batch.cross, batch.posterior_mean, batch.posterior_variance[0])


def test_wrong_beliefs_change_the_posterior_alone():
    truth = {"estimation.rho": 0.5, "estimation.delay": 2, "primary.channel.correlation": 0.9}
    beliefs = {
        "estimation.assumed_model": "pilot",
        "estimation.assumed_rho": 0.2,
        "estimation.assumed_delay": 1,
    }
    right, wrong = draw(truth, 5), draw({**truth, **beliefs}, 5)
    for name in ["cross", "estimate", "true_mean", "true_variance"]:
        np.testing.assert_array_equal(getattr(wrong, name), getattr(right, name))
    np.testing.assert_allclose(wrong.posterior_mean, 0.9 * 0.96 * right.estimate, rtol=1e-14)
    assert wrong.posterior_variance[0] == pytest.approx(0.1 * (1 - 0.81 * 0.96))


def test_noisy_direct_knowledge_is_an_mmse_estimate():
    batch = draw({"estimation.direct_error": 0.2, "secondary.mean_gain": 5.0})
    assert_mean(batch.known_gain, 4.0)
    surprise = np.abs(batch.direct) ** 2 - batch.known_gain - 1.0
    assert_mean(surprise * batch.known_gain, 0)


def test_edges_give_finite_arrays_of_the_right_shape():
    edges = {"primary": [], "ofdm": {"subcarriers": 1}, "secondary": {"users": 2, "mean_gain": [0.0, 1.0]}}
    scenario = load(edges)
    batch = Channels(scenario).advance(scenario, 1)
    assert batch.cross.shape == batch.estimate.shape == batch.posterior_mean.shape == (1, 0, 1)
    assert batch.posterior_variance.shape == (0,)
    assert batch.known_gain[0, 0, 0] == 0 < batch.known_gain[0, 1, 0]
    assert batch.paths is batch.delays is batch.interferer is None


def test_memory_is_that_of_the_slowest_link():
    assert memory(load({})) == 0
    assert memory(load({}, {"secondary.channel.correlation": 0.5, "primary.channel.correlation": 0.99})) == (
        pytest.approx(99.5, abs=0.01)
    )
    moving = load({}, {"primary.channel.doppler": 10})
    assert memory(moving) == pytest.approx(0.1 / moving.slot_duration)
    assert memory(load({}, {"primary.channel.doppler": 0})) == math.inf
    assert memory(load({}, {**QAM_INTERFERER, "secondary.interferer.channel.correlation": 0.9})) > 9
    assert repeat_length(moving) is trace_length(moving) is None


@pytest.mark.parametrize(
    ("settings", "exact", "warned"),
    [
        ({"estimation.rho": 0.5}, True, None),
        ({"primary.channel.profile": "flat"}, True, None),
        ({"primary.channel.profile": "flat", "estimation.rho": 0.5}, False, "not guaranteed"),
        ({**everywhere(profile="EPA", doppler=5), "estimation.delay": 1}, False, "not guaranteed"),
        ({"estimation.delay": 1}, True, "says nothing"),
        ({"estimation.direct_delay": 1}, True, "say nothing"),
    ],
)
def test_warnings_name_what_the_posterior_cannot_do(settings, exact, warned):
    scenario = load({}, settings)
    assert posterior_is_exact(scenario, 0) == exact
    assert [warned in warning for warning in channel_warnings(scenario)] == ([True] if warned else [])
