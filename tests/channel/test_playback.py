import numpy as np
import pytest
from scipy.signal import lfilter

from linksim.channel.channels import Channels
from linksim.channel.playback import trace_memory
from linksim.channel.properties import (
    channel_warnings,
    memory,
    observes_traces_alone,
    posterior_is_exact,
    repeat_length,
    trace_length,
)
from linksim.scenario.loading import load


@pytest.fixture
def recorded():
    """``[slot, link, subcarrier]``, with links of unequal power."""
    noise = np.random.default_rng(1).standard_normal((30, 3, 8)).view(complex)
    return noise * np.array([10.0, 20.0, 70.0])[:, None]


@pytest.fixture
def traced(recorded, tmp_path):
    rows = [f"{t},{n},{k},{value.real},{value.imag}" for (t, n, k), value in np.ndenumerate(recorded)]
    (tmp_path / "trace.csv").write_text("\n".join(["slot,link,subcarrier,re,im", *rows]))
    channel = {"profile": "trace", "trace": str(tmp_path / "trace.csv"), "repeat": True}
    tables = {"secondary": {"channel": channel}, "primary": [{"channel": {**channel, "link": 2}}]}
    return lambda settings: load({"slots": 20, "ofdm": {"subcarriers": 4}, **tables}, settings)


@pytest.mark.parametrize("calibration", [False, True])
def test_a_trace_is_scaled_once_and_wraps(recorded, traced, calibration):
    scenario = traced({"secondary.mean_gain": 4.0, "primary.variance": 0.25, "primary.mean": 1.0})
    channels = Channels(scenario, calibration)
    channels.skip(scenario, 25)
    batch = channels.advance(scenario, 10)
    unit = np.roll(recorded, -25, axis=0)[:10] / np.sqrt(np.mean(np.abs(recorded) ** 2))
    np.testing.assert_allclose(batch.direct, 2 * unit, rtol=1e-13)
    np.testing.assert_allclose(batch.cross[:, 0], 1 + 0.5 * unit[:, 2], rtol=1e-13)


def test_a_raw_trace_keeps_its_scale_and_its_estimate_follows(recorded, traced):
    noisy = {"estimation.rho": 0.5, "estimation.direct_error": 0.1, "primary.variance": 1.0}
    scenarios = [
        traced({**noisy, "secondary.channel.normalise": n, "primary.channel.normalise": n})
        for n in (False, True)
    ]
    raw, unit = (Channels(scenario).advance(scenario, 30) for scenario in scenarios)
    power = np.mean(np.abs(recorded) ** 2)
    np.testing.assert_allclose(raw.direct, recorded, rtol=1e-13)
    np.testing.assert_allclose(raw.posterior_mean, np.sqrt(power) * unit.posterior_mean, rtol=1e-12)
    np.testing.assert_allclose(raw.posterior_variance, power * unit.posterior_variance, rtol=1e-12)
    np.testing.assert_allclose(raw.known_gain, power * unit.known_gain, rtol=1e-12)


def test_a_late_estimate_starts_at_the_first_row_and_the_links_stay_in_step(recorded, traced):
    scenario = traced({"estimation.delay": 4, "primary.variance": 1.0, "primary.channel.normalise": False})
    batch = Channels(scenario).advance(scenario, 20)
    np.testing.assert_allclose(batch.cross[:, 0], recorded[4:24, 2], rtol=1e-13)
    np.testing.assert_allclose(batch.posterior_mean[:, 0], recorded[:20, 2], rtol=1e-13)
    np.testing.assert_allclose(batch.direct, recorded[4:24] / np.sqrt(np.mean(np.abs(recorded) ** 2)))
    assert batch.posterior_variance[0] == 0
    assert not posterior_is_exact(scenario, 0)
    assert "not guaranteed" in channel_warnings(scenario)[0]


def test_repeats_and_calibration_draws_are_counted(traced):
    assert repeat_length(traced({"slots": 30})) is None
    assert (
        repeat_length(traced({"slots": 31}))
        == repeat_length(traced({"slots": 30, "estimation.delay": 1}))
        == 30
    )
    assert trace_length(traced({})) == trace_length(traced({"primary.channel": {"profile": "iid"}})) == 30
    assert observes_traces_alone(traced({}))
    assert not observes_traces_alone(traced({"estimation.rho": 0.3}))
    assert not observes_traces_alone(traced({"primary.channel": {"profile": "iid"}}))
    assert observes_traces_alone(traced({"primary.channel": {"profile": "awgn"}, "estimation.rho": 0.3}))


def test_a_traces_memory_is_that_of_the_process_it_recorded():
    white = np.random.default_rng(1).standard_normal((20_000, 1, 32)).view(complex)
    slow = lfilter([1], [1, -0.95], white, axis=0)
    # A thousand correlation times fix the sum of the correlations to about 10%.
    assert trace_memory(slow) == pytest.approx(-1 / np.log(0.95), rel=0.4)
    assert trace_memory(slow / np.linalg.norm(slow, axis=2, keepdims=True)) > 10
    assert 1 <= trace_memory(white) < 1.1
    assert trace_memory(np.ones((5, 1, 2), complex)) == trace_memory(white[:1]) == 1


@pytest.mark.parametrize(
    ("name", "slots", "subcarriers"),
    [("csi_esp32_measured.csv", 400, 51), ("csi_intel_measured.csv", 40, 234)],
)
def test_measured_traces_play_back_with_unit_mean_power(data_path, data_rows, name, slots, subcarriers):
    channel = {"profile": "trace", "trace": str(data_path(name))}
    tables = {"secondary": {"channel": channel}, "primary": [{"channel": channel}]}
    scenario = load({"slots": slots, "ofdm": {"subcarriers": subcarriers}, **tables})
    batch = Channels(scenario).advance(scenario, slots)
    rows = sorted(data_rows(name), key=lambda row: (int(row["slot"]), int(row["subcarrier"])))
    raw = np.array([complex(float(row["re"]), float(row["im"])) for row in rows]).reshape(slots, subcarriers)
    for user in range(3):
        np.testing.assert_allclose(
            batch.direct[:, user], raw / np.sqrt(np.mean(np.abs(raw) ** 2)), rtol=1e-12
        )
    assert np.mean(np.abs(batch.cross) ** 2) == pytest.approx(0.1)
    assert 1 <= memory(scenario) < slots


def test_a_primary_plays_the_link_of_that_number_or_else_its_own(tmp_path):
    (tmp_path / "t.csv").write_text("slot,link,subcarrier,re,im\n0,1,0,1,0\n0,2,0,2,0\n0,3,0,3,0\n")
    channel = {"profile": "trace", "trace": str(tmp_path / "t.csv"), "normalise": False}
    primaries = [{"variance": 1, "channel": channel | link} for link in ({"link": 3}, {}, {"link": 1})]
    scenario = load({"slots": 1, "primary": primaries})
    assert Channels(scenario).advance(scenario, 1).cross.ravel().tolist() == [3, 2, 1]
    with pytest.raises(ValueError, match="variance = 1"):
        load({"slots": 1, "primary": [{"channel": channel}]})
