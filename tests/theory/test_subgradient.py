import numpy as np
import pytest

from linksim.allocation.allocator import allocator_for
from linksim.allocation.interface import Observation
from linksim.theory import gap, interference_budget, interference_weight, subgradient_method

RADIO = {"power_budget": 30.0, "noise": 0.075, "ber_target": 1e-2}


def ase_of(gain, power):
    return np.log2(1 + gap(1e-2) * gain.max(axis=1) * power / 0.075).sum(axis=1).mean()


def fast_solution(policy, gain, mean, variance, limits):
    """The price that spends Pt on these very draws, by bisection, and the fast solver's allocation there."""
    allocate = allocator_for(policy)

    def at(price):
        each = np.ones(len(limits))
        observation = Observation(
            start=0,
            gain=gain,
            posterior_mean=mean,
            posterior_variance=variance * each,
            limit=np.array(limits, float),
            collision=0.05 * each,
            power_price=price,
            power_cap=np.inf,
            active=np.ones(3, bool),
            weights=np.ones(3),
            confidence=0.95,
            bits=(2, 4, 6, 8, 10),
            thresholds="bound",
            loading="truncated",
            padding=True,
            **RADIO,
        )
        return allocate(observation)

    low, high = 0.01 / 30, 10.0
    for _ in range(40):
        price = np.sqrt(low * high)
        low, high = (price, high) if at(price).power.sum(axis=1).mean() > 30 else (low, price)
    return high, at(high)


@pytest.mark.parametrize(
    ("policy", "variance", "limits"),
    [
        pytest.param("perfect", 0.0, [10.0], id="power binds"),
        pytest.param("perfect", 0.0, [2.0], id="both bind"),
        pytest.param("worst", 0.01, [2.0], id="interference binds"),
        pytest.param("probabilistic", 0.01, [6.0, 8.0, np.inf], id="several receivers"),
        pytest.param("perfect", 0.0, [], id="no receiver"),
    ],
)
def test_converges_to_the_fast_solver_from_both_sides(policy, variance, limits, rng, normal):
    gain, mean = rng.exponential(1, (40, 3, 64)), normal(0.1, 40, len(limits), 64)
    weight = interference_weight(policy, mean, variance)
    budget = [interference_budget(policy, limit, 0.05, 64) for limit in limits]
    result = subgradient_method(gain, weight, budget, **RADIO, iterations=1500)
    price, fast = fast_solution(policy, gain, mean, variance, limits)
    best = ase_of(gain, fast.power)
    assert result.primal[-1] == pytest.approx(best, rel=1e-5)
    assert result.power_price == pytest.approx(price, rel=1e-3)
    np.testing.assert_allclose(result.power, fast.power, atol=1e-3 * fast.power.max())
    assert np.array_equal(result.user, fast.user)
    assert result.dual.min() >= best * (1 - 1e-7)
    assert result.primal.max() <= result.dual.min() * (1 + 1e-12)
    unspent = 30 - fast.power.sum(axis=1).mean()  # above 0 only at the price's floor
    assert result.dual[-1] == pytest.approx(best + price * unspent, rel=1e-6)


@pytest.mark.parametrize("iterations", [1, 2, 12])
@pytest.mark.parametrize("budget", [0.5, 3.0])
def test_primal_value_belongs_to_feasible_powers(iterations, budget, rng):
    gain, weight = rng.exponential(1, (40, 3, 64)), rng.exponential(0.1, (40, 2, 64))
    gain[0] = 0
    result = subgradient_method(gain, weight, budget, **RADIO, iterations=iterations)
    assert result.primal[-1] == pytest.approx(ase_of(gain, result.power))
    assert result.power.sum(axis=1).mean() <= 30 * (1 + 1e-12)
    assert (weight * result.power[:, None]).sum(axis=2).max() <= budget * (1 + 1e-12)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_do_not_matter(scale, rng):
    gain, weight = rng.exponential(1, (10, 3, 8)), rng.exponential(0.1, (10, 1, 8))
    plain = subgradient_method(gain, weight, 2.0, **RADIO)
    scaled = subgradient_method(gain / scale, weight, 2.0 * scale, **RADIO | {"power_budget": 30.0 * scale})
    np.testing.assert_allclose(scaled.primal, plain.primal)
    np.testing.assert_allclose(scaled.multiplier * scale, plain.multiplier)


def test_bad_arguments():
    gain = np.ones((2, 3, 4))
    with pytest.raises(ValueError, match="shape"):
        subgradient_method(gain, np.ones((2, 4)), 1.0, **RADIO)
    with pytest.raises(ValueError, match="above 0"):
        subgradient_method(gain, np.ones((2, 1, 4)), 0.0, **RADIO)
