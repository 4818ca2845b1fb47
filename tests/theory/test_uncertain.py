import numpy as np
import pytest
from scipy import integrate, stats

from linksim.theory import exact_ber, posterior_threshold, rayleigh_ber, rice_ber, threshold
from linksim.theory.uncertain import tabulated_posterior_threshold


@pytest.mark.parametrize("bits", [1, 2, 3, 6, 10])
def test_rice_ber_runs_from_rayleigh_to_no_fading(bits):
    sinr = np.logspace(-4, 1.5, 40) * 2**bits
    np.testing.assert_allclose(rice_ber(bits, sinr, np.inf), exact_ber(bits, sinr), rtol=1e-6)
    sinr = np.logspace(-4, 22, 40) * 2**bits
    np.testing.assert_allclose(rice_ber(bits, sinr, 0.0), rayleigh_ber(bits, sinr), rtol=1e-6)


@pytest.mark.parametrize(("bits", "kappa", "sinr"), [(1, 0.3, 2.0), (3, 4.0, 300.0), (4, 30.0, 500.0)])
def test_rice_ber_is_the_mean_over_the_rice_density(bits, kappa, sinr):
    amplitude = stats.rice(np.sqrt(2 * kappa), scale=np.sqrt(0.5 / (1 + kappa)))
    grid = np.linspace(0, 6, 6001)
    mean = integrate.simpson(exact_ber(bits, sinr * grid**2) * amplitude.pdf(grid), x=grid)
    assert rice_ber(bits, sinr, kappa) == pytest.approx(mean, rel=1e-6)


@pytest.mark.parametrize(
    ("target", "bits", "decibels"),
    [
        (1e-3, 2, [26.98, 12.49, 10.03, 9.80]),
        (1e-3, 4, [32.97, 19.06, 16.76, 16.54]),
        (1e-3, 6, [38.23, 24.92, 22.76, 22.55]),
        (1e-5, 2, [46.99, 19.84, 13.03, 12.60]),
        (1e-5, 4, [52.99, 26.29, 19.87, 19.46]),
        (1e-5, 6, [58.25, 32.06, 25.98, 25.57]),
    ],
)
def test_thresholds_match_an_independent_program(target, bits, decibels):
    found = posterior_threshold(bits, target, [0, 10, 100, np.inf])
    assert 10 * np.log10(found) == pytest.approx(decibels, abs=0.006)


@pytest.mark.parametrize("target", [0.49, 0.29, 1e-2, 1e-6, 1e-20])
@pytest.mark.parametrize("bits", [1, 4, 9])
def test_the_threshold_meets_the_target(bits, target):
    kappa = np.concatenate([[0, 1e-300, 1e300], np.logspace(-2, 4, 50)])
    np.testing.assert_allclose(rice_ber(bits, posterior_threshold(bits, target, kappa), kappa), target, 1e-8)


@pytest.mark.parametrize("target", [0.29, 1e-2, 1e-3, 1e-6, 1e-20])
def test_the_table_matches_the_roots(target):
    kappa = np.concatenate([[0, 1e300, 1e5], np.random.default_rng(1).exponential(-np.log(target), 97)])
    found = tabulated_posterior_threshold([1, 2, 7], target, kappa.reshape(10, 10))
    for column, bits in enumerate([1, 2, 7]):
        np.testing.assert_allclose(found[..., column].ravel(), posterior_threshold(bits, target, kappa), 1e-4)


def test_a_known_link_gets_the_exact_threshold_to_the_last_digit():
    exact = [threshold(bits, 1e-3, "exact") for bits in (2, 5)]
    assert tabulated_posterior_threshold((2, 5), 1e-3, np.array([np.inf])).tolist() == [exact]
    assert [posterior_threshold(bits, 1e-3, np.inf) for bits in (0, 2, 5)] == [0, *exact]


@pytest.mark.parametrize("kappa", [-1.0, np.nan])
def test_a_kappa_that_is_no_ratio_of_powers_is_refused(kappa):
    with pytest.raises(ValueError, match="kappa"):
        posterior_threshold(2, 1e-3, kappa)
    with pytest.raises(ValueError, match="kappa"):
        tabulated_posterior_threshold([2], 1e-3, np.array([kappa]))
