import numpy as np
import pytest

from linksim.results.count import allocated_rate


@pytest.mark.parametrize("subcarriers", [1, 63, 64, 65, 600])
@pytest.mark.parametrize("mean_sinr", [1e-15, 1e-3, 10.0, 1e5, 1e40])
def test_the_allocated_rate_is_the_sum_of_logarithms_at_any_sinr(subcarriers, mean_sinr):
    sinr = np.random.default_rng(subcarriers).exponential(mean_sinr, (20, subcarriers))
    expected = np.log1p(0.26 * sinr).sum(axis=1) / np.log(2)
    np.testing.assert_allclose(allocated_rate(sinr, 0.26), expected, rtol=1e-9)
