import numpy as np
import pytest

from linksim.theory import CrossLink, channel_posterior, interference_weight, weight_sum_moments

POLICIES = ["perfect", "average", "worst", "worst-printed", "probabilistic", "probabilistic-printed"]


def test_weights_at_one_point():
    weights = [interference_weight(policy, 3j, 4.0, confidence=0.75) for policy in POLICIES]
    assert weights == pytest.approx([9, 9, 49, 25, 13, 17])


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("link", [CrossLink(0.1, 0.5), CrossLink(2.0, 0.7, "pilot", mean=1 - 2j)])
def test_moments_match_samples(policy, link, draw_link, agrees):
    truth, estimate = draw_link(link, 20_000, 4)
    known = (truth, 0.0) if policy == "perfect" else channel_posterior(link, estimate)
    total = interference_weight(policy, *known, confidence=0.8).sum(axis=1)
    mean, variance = weight_sum_moments(policy, link, 4, confidence=0.8)
    assert agrees(total, mean)
    assert agrees((total - mean) ** 2, variance)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("variance", [0.0, 1e-6])
def test_moments_of_a_nearly_fixed_link(policy, variance):
    mean, spread = weight_sum_moments(policy, CrossLink(variance, 0.01, mean=2.0), 8)
    assert mean == pytest.approx(32, rel=1e-3)
    assert spread == pytest.approx(64 * variance, rel=1e-3)


def test_printed_moments_are_those_of_appendix_b():
    k, rho, confidence, estimate_variance = 64, 0.4, 0.9, 0.7
    link = CrossLink.from_estimate_variance(estimate_variance, rho)
    error, spread = rho**2 * estimate_variance, estimate_variance * (1 + rho**2) ** 2
    shift = k * error * (1 - rho**2) / ((1 - confidence) * spread)
    appendix = {
        "average": (2 * k * spread, 4 * k * spread**2),
        "worst": (spread * (2 * k + shift), spread**2 * (4 * k + 4 * shift)),
        "probabilistic": (2 * k * spread + 2 * k * (1 - rho**2) ** 2 * error, 4 * k * spread**2),
    }
    for policy, moments in appendix.items():
        np.testing.assert_allclose(weight_sum_moments(policy, link, k, confidence, printed=True), moments)


def test_bad_arguments():
    with pytest.raises(ValueError, match="policy is 'chance'"):
        interference_weight("chance", 1.0, 1.0)
    with pytest.raises(ValueError, match="confidence"):
        interference_weight("worst", 1.0, 1.0, confidence=1.0)
