import numpy as np
import pytest

from linksim.allocation.interface import Decision
from linksim.results.count import totals


@pytest.mark.parametrize("subcarriers", [1, 63, 64, 65, 600])
@pytest.mark.parametrize("mean_sinr", [1e-15, 1e-3, 10.0, 1e5, 1e40])
def test_the_allocated_rate_is_the_sum_of_logarithms_at_any_sinr(subcarriers, mean_sinr):
    sinr = np.random.default_rng(subcarriers).exponential(mean_sinr, (20, subcarriers))
    expected = np.log1p(0.26 * sinr).sum(axis=1) / np.log(2)
    nothing = np.zeros(sinr.shape, np.int32)
    links = np.ones((20, 1, subcarriers), complex)
    decision = Decision(links.real, nothing, sinr, nothing.astype(np.int8), np.zeros((20, 0), bool))
    counted = totals(decision, links, nothing, noise=1.0, gap=0.26, symbols=14)
    np.testing.assert_allclose(counted.allocated, expected, rtol=1e-9)
