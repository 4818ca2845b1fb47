import numpy as np
import pytest

from linksim.theory import CrossLink, channel_posterior, error_posterior


@pytest.mark.parametrize("model", ["correlated", "pilot"])
@pytest.mark.parametrize("rho", [0.2, 0.5, 0.9])
def test_posteriors_leave_a_residual_of_their_variance_that_the_estimate_cannot_predict(
    model, rho, draw_link, agrees
):
    link = CrossLink(0.3, rho, model, mean=0.4 - 0.2j)
    truth, estimate = draw_link(link, 50_000)
    assert agrees(abs(truth - link.mean) ** 2, link.variance)
    assert agrees(abs(estimate - link.mean) ** 2, link.estimate_variance)
    for value, posterior in ((truth, channel_posterior), (truth - estimate, error_posterior)):
        mean, variance = posterior(link, estimate)
        assert agrees(value - mean, 0)
        assert agrees((value - mean) * np.conj(estimate - link.mean), 0)
        assert agrees(abs(value - mean) ** 2, variance)


@pytest.mark.parametrize(("model", "variance", "slope"), [("correlated", 1.75, 1.25), ("pilot", 0.75, 0.75)])
def test_link_from_the_variance_of_its_estimate(model, variance, slope):
    link = CrossLink.from_estimate_variance(1.0, 0.5, model)
    assert (link.variance, link.slope, link.posterior_variance) == pytest.approx((variance, slope, 0.1875))


def test_rho_of_zero_is_perfect_knowledge():
    assert channel_posterior(CrossLink(0.1, mean=0.5), 2j) == (2j, 0)


@pytest.mark.parametrize("arguments", [{"rho": 1.0}, {"rho": -0.1}, {"model": "mmse"}, {"variance": -1.0}])
def test_bad_links(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        CrossLink(**{"variance": 1.0} | arguments)
