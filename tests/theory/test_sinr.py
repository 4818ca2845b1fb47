import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import kstest, norm

from linksim.theory import (
    CrossLink,
    channel_posterior,
    interference_weight,
    reference_power,
    sinr_cdf,
    sinr_law,
    sinr_pdf,
    weight_sum_moments,
)

POLICIES = ["perfect", "average", "worst", "worst-printed", "probabilistic", "probabilistic-printed"]
LINK = CrossLink(0.1, 0.5, mean=0.05)
SINRS = np.logspace(-3, 8, 111)


def law_for(policy="perfect", link=LINK, **changes):
    return sinr_law(policy, link, **{"limit": 3.0, "power_budget": 30.0, "noise": 0.075} | changes)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("subcarriers", [16, 64])
def test_cdf_fits_simulated_sinrs(policy, subcarriers, rng, draw_link):
    law = law_for(policy, subcarriers=subcarriers, mean_gain=1.7)
    truth, estimate = draw_link(LINK, 5_000, subcarriers)
    known = (truth, 0.0) if policy == "perfect" else channel_posterior(LINK, estimate)
    power = reference_power(30.0, law.budget, interference_weight(policy, *known))[:, 0]
    sinr = power * rng.exponential(1.7, power.size) / 0.075
    assert kstest(sinr, lambda x: sinr_cdf(law, x)).pvalue > 1e-4


@pytest.mark.parametrize(("printed", "pick"), [(False, min), (True, max)])
@pytest.mark.parametrize("limit", [0.5, 3.0, 5.0])
@pytest.mark.parametrize("sinr", [1e-3, 1.0, 30.0])
def test_cdf_is_the_integral_over_a_gaussian_weight_sum(printed, pick, limit, sinr):
    mean, variance = weight_sum_moments("perfect", LINK, 64)

    def integrand(total):
        density = np.exp(-((total - mean) ** 2) / (2 * variance)) * norm.pdf(0, 0, variance**0.5)
        return -np.expm1(-sinr * 0.075 / pick(30 / 64, limit / total)) * density

    area, _ = quad(integrand, 0, 20, points=[limit * 64 / 30])
    assert sinr_cdf(law_for(limit=limit), sinr, printed=printed) == pytest.approx(area, rel=1e-7)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("limit", [0.01, 3.0, 1e3])
def test_pdf_integrates_to_the_cdf(policy, limit):
    law = law_for(policy, limit=limit)
    for sinr in (1e-3, 0.1, 10.0):
        area, _ = quad(lambda x: sinr_pdf(law, x), 0, sinr)
        assert area == pytest.approx(sinr_cdf(law, sinr), rel=1e-7)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("subcarriers", [1, 64, 4096])
@pytest.mark.parametrize("limit", [1e-9, 3.0, 1e9])
@pytest.mark.parametrize("noise", [1e-17, 0.075, 1e3])
def test_law_is_proper_from_minus_30_to_80_db(policy, subcarriers, limit, noise):
    law = law_for(policy, subcarriers=subcarriers, limit=limit, noise=noise)
    cdf, pdf = sinr_cdf(law, SINRS), sinr_pdf(law, SINRS)
    assert np.all(np.isfinite(cdf) & np.isfinite(pdf))
    assert np.diff(cdf).min() >= -1e-15
    assert pdf.min() >= 0


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_do_not_matter(scale):
    scaled = law_for(
        "worst", CrossLink(0.1 * scale, 0.5), limit=3.0 * scale, noise=0.075 * scale, mean_gain=scale
    )
    np.testing.assert_allclose(
        sinr_pdf(scaled, SINRS), sinr_pdf(law_for("worst", CrossLink(0.1, 0.5)), SINRS)
    )


@pytest.mark.parametrize(
    ("law", "power"),
    [
        (law_for(limit=np.inf), 30 / 64),
        (law_for(link=CrossLink(0.0)), 30 / 64),
        (law_for(link=CrossLink(0.0, mean=1.0)), 3 / 64),
    ],
)
def test_a_fixed_power_gives_an_exponential_law(law, power):
    rate = 0.075 / power
    assert sinr_cdf(law, [-1, 2]) == pytest.approx([0, 1 - np.exp(-2 * rate)])
    assert sinr_pdf(law, [-1, 2]) == pytest.approx([0, rate * np.exp(-2 * rate)])


@pytest.mark.parametrize("name", ["limit", "mean_gain", "power_budget"])
def test_nothing_received_means_an_sinr_of_zero(name):
    law = law_for(**{name: 0.0})
    assert np.all(sinr_cdf(law, SINRS) == 1)
    assert np.all(sinr_pdf(law, SINRS) == 0)
