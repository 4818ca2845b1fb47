import numpy as np
import pytest


@pytest.fixture
def normal(rng):
    """Draws of CN(0, variance)."""
    return lambda variance, *shape: np.sqrt(variance / 2) * rng.normal(size=(*shape, 2)).view(complex)[..., 0]


@pytest.fixture
def draw_link(normal):
    """The truth and the estimate, drawn from the model's definition and not from its posterior."""

    def draw(link, *shape):
        error_variance = link.rho**2 * link.estimate_variance
        if link.model == "pilot":
            truth = link.mean + normal(link.variance, *shape)
            return truth, truth + normal(error_variance, *shape)
        covariance = [[link.estimate_variance, error_variance], [error_variance, error_variance]]
        estimate, error = np.tensordot(np.linalg.cholesky(covariance), normal(1.0, 2, *shape), 1)
        return link.mean + estimate + error, link.mean + estimate

    return draw


@pytest.fixture
def agrees():
    """Whether the mean of independent samples is within four standard errors of a value."""
    return lambda samples, value: abs(samples.mean() - value) <= 4 * samples.std() / np.sqrt(samples.size)
