import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from linksim.theory import (
    constellation_size,
    cut_off_sinr,
    gap,
    optimal_power,
    reference_power,
    subcarrier_metric,
)


@pytest.mark.parametrize("sinr_per_watt", [0.0, 3.0, 5.0, 400.0])
@pytest.mark.parametrize("reference", [1e-12, 0.5])
def test_solution_maximises_the_lagrangian_at_any_reference_power(sinr_per_watt, reference):
    price, multiplier, weight, target = 0.9, 4.0, 0.15, 1e-3

    def size(power):
        return 1 + gap(target) * sinr_per_watt * power

    best = minimize_scalar(
        lambda power: (price + multiplier * weight) * power - np.log2(size(power)),
        bounds=(0, 10),
        options={"xatol": 1e-10},
    )
    sinr, cut_off = sinr_per_watt * reference, cut_off_sinr(price, multiplier, weight, reference, target)
    assert optimal_power(sinr, cut_off, reference, target) == pytest.approx(best.x, abs=1e-6)
    assert constellation_size(sinr, cut_off) == pytest.approx(size(best.x))
    assert subcarrier_metric(constellation_size(sinr, cut_off)) == pytest.approx(-best.fun, abs=1e-8)


def test_reference_power_takes_the_tighter_limit():
    weight = [[0.0, 0.0], [0.01, 0.03], [1.0, 3.0]]
    assert reference_power(30.0, 2.0, weight).tolist() == [[15], [15], [0.5]]
