import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from linksim.allocation.allocator import allocator_for
from linksim.theory.ber import threshold
from tests.allocation.observations import interference, observe, sinr

allocate = allocator_for("average")


def options(seen):
    """Each option's power and profit, ``[slot, option, subcarrier]``."""
    thresholds = np.array([threshold(b, seen.ber_target, seen.thresholds) for b in seen.bits])
    equal = len(set(seen.weights)) == 1
    gain, weights = (seen.best_gain[:, None], [1]) if equal else (seen.gain, seen.weights)
    power = (thresholds[:, None] * seen.noise / gain[:, :, None]).reshape(seen.slots, -1, seen.subcarriers)
    return power, np.outer(weights, seen.bits).reshape(-1, 1) - seen.power_price * power


def optimum(seen):
    total = 0.0
    for power, profit, mean in zip(*options(seen), seen.posterior_mean, strict=True):
        one_each = np.tile(np.eye(seen.subcarriers), len(power))
        loads = (abs(mean[:, None]) ** 2 * power).reshape(len(mean), -1) / seen.limit[:, None]
        limits = LinearConstraint(np.vstack([one_each, loads]), ub=1)
        useful = Bounds(0, 1.0 * (profit.ravel() > 0))
        total -= milp(-profit.ravel(), constraints=limits, integrality=1, bounds=useful).fun
    return total


def objective(seen, allocation):
    return (seen.weights[allocation.user] * allocation.bits - seen.power_price * allocation.power).sum(axis=1)


@pytest.mark.parametrize(("subcarriers", "primaries"), [(2, 1), (2, 4), (6, 1), (6, 3), (16, 1), (12, 3)])
@pytest.mark.parametrize(
    "case",
    [
        {"power_price": 0.01},
        {"power_price": 1e-4},
        {"power_price": 1e-4, "weights": np.array([2.0, 4.0, 3.0]), "bits": (2, 6, 8), "noise": 0.01},
        {"thresholds": "exact", "noise": 0.003, "bits": (2, 6, 8)},
        {"weights": np.array([1.0, 1.5, 3.0]), "noise": 0.03},
        {"thresholds": "exact", "noise": 0.02, "bits": tuple(range(1, 11))},
        {"thresholds": "exact", "bits": (1, 3, 4, 9)},
    ],
)
def test_within_one_percent_of_milp(subcarriers, primaries, case):
    seen = observe(6, 3, primaries, subcarriers, limit=0.06 * subcarriers, loading="optimal", **case)
    allocation = allocate(seen)
    assert (interference(seen, allocation) <= seen.limit * (1 + 1e-12)).all()
    assert allocation.binding.any()
    assert 0.99 <= objective(seen, allocation).sum() / optimum(seen) <= 1.001


def test_a_step_of_bits_is_taken_though_its_power_is_dear():
    """The greedy pick costs next to nothing, and the two picks that beat it cost half a step."""
    seen = observe(1, 1, 1, 3, limit=1.0, loading="optimal", bits=(2,), power_price=1e-3)
    power = np.array([0.1, 500.0, 500.0])
    seen.gain[:] = threshold(2, 1e-3, "bound") * seen.noise / power
    seen.posterior_mean[:] = np.sqrt(np.array([0.6, 0.49, 0.49]) / power)
    assert objective(seen, allocate(seen)).sum() == pytest.approx(optimum(seen))


@pytest.mark.parametrize("weights", [[1.0, 1, 1], [1.0, 2, 3]])
def test_without_limits_each_subcarrier_takes_its_best_option(weights):
    seen = observe(limit=np.inf, loading="optimal", weights=np.array(weights))
    np.testing.assert_allclose(
        objective(seen, allocate(seen)), options(seen)[1].max(axis=1).clip(0).sum(axis=1)
    )


@pytest.mark.parametrize(("subcarriers", "primaries"), [(64, 1), (4096, 1), (600, 16)])
def test_large_slots_come_near_the_dual_bound(subcarriers, primaries):
    seen = observe(1, 3, primaries, subcarriers, limit=0.1 * subcarriers, loading="optimal", power_price=0.05)
    (power,), (profit,) = options(seen)
    weight = abs(seen.posterior_mean[0]) ** 2
    multipliers, bound = np.full(primaries, 5 / primaries), np.inf
    for step in range(300):
        net = profit - multipliers @ weight * power
        bound = min(bound, net.max(axis=0).clip(0).sum() + multipliers @ seen.limit)
        spent = np.take_along_axis(power, net.argmax(axis=0)[None], axis=0)[0] * (net.max(axis=0) > 0)
        multipliers *= (weight @ spent / seen.limit) ** (1 / (1 + step / 100))
    assert objective(seen, allocate(seen)) >= 0.99 * bound


@pytest.mark.parametrize("thresholds", ["bound", "exact"])
def test_used_subcarriers_sit_on_their_thresholds(thresholds):
    seen = observe(primaries=2, loading="optimal", thresholds=thresholds, weights=np.array([1.0, 2, 2]))
    allocation = allocate(seen)
    needed = np.array([b and threshold(b, 1e-3, thresholds) for b in range(0, 11, 2)])
    np.testing.assert_allclose(sinr(seen, allocation), needed[allocation.bits // 2], rtol=1e-12)


@pytest.mark.parametrize("primaries", [1, 2])
@pytest.mark.parametrize("fitting", [1, 37, 999])
@pytest.mark.parametrize("spare", [0.0, 0.5])
def test_subcarriers_that_are_all_alike_fill_the_limit(primaries, fitting, spare):
    each = threshold(2, 1e-3, "bound") * 0.075 * 0.09
    seen = observe(1, 3, primaries, 1000, limit=(fitting + spare) * each, loading="optimal")
    seen.gain[:], seen.posterior_mean[:] = 1.0, 0.3
    allocation = allocate(seen)
    assert (interference(seen, allocation) <= seen.limit * (1 + 1e-12)).all()
    assert allocation.bits.sum() // 2 in ({fitting} if spare else {fitting - 1, fitting})
