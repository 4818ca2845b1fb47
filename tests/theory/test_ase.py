import numpy as np
import pytest
from scipy.special import exp1

import linksim
from linksim.theory import gap, power_limited_ase, threshold

SETTINGS = {"power_budget": 30.0, "noise": 0.075, "ber_target": 1e-3}


@pytest.mark.parametrize("noise", [1e-17, 1e-6, 0.075, 1e3, 1e8])
def test_one_user_has_a_closed_form(noise):
    ase = power_limited_ase([0.7], 64, **SETTINGS | {"noise": noise})
    unit = noise / (gap(1e-3) * 0.7)
    cut_off = np.log(2) * ase.power_price * unit
    assert ase.allocated / (64 * exp1(cut_off) / np.log(2)) == pytest.approx(1, rel=1e-8)
    assert 64 * unit * (np.exp(-cut_off) / cut_off - exp1(cut_off)) == pytest.approx(30, rel=1e-8)
    assert ase.power == pytest.approx(30, rel=1e-8)


@pytest.mark.parametrize("shape", [(3,), (3, 8), (20, 8)])
@pytest.mark.parametrize(
    ("noise", "bits", "thresholds"), [(0.075, (2, 4, 6, 8, 10), "bound"), (1.0, (6, 2), "exact")]
)
def test_means_match_sampled_water_filling(shape, noise, bits, thresholds, rng, agrees):
    mean_gain = rng.uniform(0, 2, shape)
    mean_gain.flat[0] = 0
    ase = power_limited_ase(mean_gain, 8, **SETTINGS | {"noise": noise}, bits=bits, thresholds=thresholds)
    gain = (mean_gain.reshape(shape[0], -1) * rng.exponential(1, (20_000, shape[0], 8))).max(axis=1)
    power = np.maximum(0, 1 / (np.log(2) * ase.power_price) - noise / (gap(1e-3) * gain))
    sinr = power * gain / noise
    sent = np.max([size * (sinr >= threshold(size, 1e-3, thresholds)) for size in bits], axis=0)
    assert agrees(power.sum(axis=1), 30)
    assert agrees(np.log2(1 + gap(1e-3) * sinr).sum(axis=1), ase.allocated)
    assert agrees(sent.sum(axis=1), ase.sent)


@pytest.mark.parametrize(("noise", "thresholds"), [(0.075, "bound"), (2.0, "exact")])
def test_the_simulator_agrees(noise, thresholds):
    mean_gain = [0.3, 1.0, 1.9]
    scenario = {
        "slots": 20_000,
        "ofdm": {"waveform": "none"},
        "secondary": {"power": 30.0, "noise": noise, "mean_gain": mean_gain},
        "primary": [{"limit": 1e6}],
        "allocator": {"policy": "perfect", "ber_target": 1e-3, "thresholds": thresholds},
    }
    result = linksim.run(linksim.load(scenario))
    settings = SETTINGS | {"noise": noise, "thresholds": thresholds}
    ase = power_limited_ase(mean_gain, 64, **settings, power_price=result.power_price)
    pairs = (result.ase.allocated, ase.allocated), (result.ase.sent, ase.sent), (result.power, ase.power)
    for measured, predicted in pairs:
        assert abs(measured.value - predicted) <= measured.high - measured.low  # four standard errors
    assert ase.power == pytest.approx(30, rel=4 * 0.002)  # and four of the calibration's


def test_the_price_is_the_slope_of_the_ase_in_power():
    middle = power_limited_ase([1, 2], 64, **SETTINGS)
    less, more = (
        power_limited_ase([1, 2], 64, **SETTINGS, power_price=middle.power_price * factor)
        for factor in (1.001, 0.999)
    )
    slope = (more.allocated - less.allocated) / (more.power - less.power)
    assert slope == pytest.approx(middle.power_price, rel=1e-5)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_do_not_matter(scale):
    plain = power_limited_ase([1, 2], 64, **SETTINGS)
    scaled = power_limited_ase(
        [scale, 2 * scale], 64, power_budget=30 * scale, noise=0.075 * scale**2, ber_target=1e-3
    )
    assert (scaled.allocated, scaled.sent) == pytest.approx((plain.allocated, plain.sent))


def test_no_gain_and_bad_gains():
    assert power_limited_ase([0, 0], 4, **SETTINGS).allocated == 0
    for mean_gain in (1.0, [-1.0], np.ones((2, 3))):
        with pytest.raises(ValueError, match="mean_gain"):
            power_limited_ase(mean_gain, 4, **SETTINGS)
