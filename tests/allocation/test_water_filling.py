import itertools

import numpy as np
import pytest

from linksim.allocation.allocator import allocator_for
from linksim.allocation.water_filling.batch import water_fill
from linksim.allocation.water_filling.many_limits import fill_slot, fill_workspace
from tests.allocation.observations import interference, observe, sinr

LN2 = np.log(2)


def solve(floor, weight, budget, price, start=None, rate_weight=None):
    multipliers = np.zeros(len(budget)) if start is None else start.copy()
    power = np.empty(len(floor))
    rate_weight = np.ones(len(floor)) if rate_weight is None else rate_weight
    fill_slot(floor, rate_weight, weight, budget, price, multipliers, power, fill_workspace(*weight.shape))
    return power, multipliers


def by_bisection(gain, weight, budget, price, rate_weight=1.0):
    """The NumPy twin, for one limit."""

    def power(multiplier):
        return np.maximum(rate_weight / (LN2 * (price + multiplier * weight)) - 1 / gain, 0)

    low, high = np.zeros((len(gain), 1)), np.full((len(gain), 1), 1e6)
    for _ in range(100):
        middle = (low + high) / 2
        over = (weight * power(middle)).sum(axis=1, keepdims=True) > budget
        low, high = np.where(over, middle, low), np.where(over, high, middle)
    return power(high)


@pytest.mark.parametrize("subcarriers", [1, 3, 64, 76, 4096])
def test_one_limit_matches_bisection(subcarriers):
    gain, weight = np.random.default_rng(1).exponential(size=(2, 12, subcarriers))
    budget = subcarriers * np.geomspace(1e-3, 30, 12)
    expected = by_bisection(gain, weight, budget[:, None], 0.2)
    np.testing.assert_allclose(water_fill(gain, weight, budget, 0.2), expected, rtol=1e-7, atol=1e-8)


def test_each_subcarrier_may_have_a_price_of_its_own():
    gain, weight, price = np.random.default_rng(1).exponential(size=(3, 12, 16))
    expected = by_bisection(gain, weight, 4.0, price)
    np.testing.assert_allclose(water_fill(gain, weight, 4.0, price), expected, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("snr_db", [-60, -20, 10, 60, 160])
@pytest.mark.parametrize("kind", ["plain", "duplicate", "nearly parallel", "sparse", "warm"])
def test_kkt_conditions(snr_db, kind):
    rng = np.random.default_rng(2)
    bound = 0
    for limits, subcarriers, _ in itertools.product([0, 1, 2, 5, 16, 24, 80], [1, 2, 7, 64], range(6)):
        floor = 10 ** (-snr_db / 10) / rng.exponential(size=subcarriers)
        rate_weight = rng.choice([1.0, 2.0], subcarriers)
        weight = rng.exponential(size=(limits, subcarriers))
        budget = subcarriers * rng.uniform(0.05, 0.5, limits) * 10 ** rng.uniform(-1, 0.5)
        price = 1 / (LN2 * (np.median(floor) + 10 ** rng.uniform(-1, 3)))
        if kind == "duplicate":
            weight[1:2], budget[1:2] = weight[:1], budget[:1]
        if kind == "nearly parallel":
            weight[:] = weight[:1] * (1 + 10 ** rng.uniform(-12, -2) * rng.normal(size=weight.shape))
            budget[:] = budget[:1]
        if kind == "sparse":
            weight *= rng.random(weight.shape) < 0.4
        start = price * 10 ** rng.uniform(-4, 4, limits) if kind == "warm" else None
        power, multipliers = solve(floor, weight, budget, price, start, rate_weight)

        load = weight @ power / budget
        assert (power >= 0).all() and (multipliers >= 0).all()
        assert (load <= 1 + 1e-12).all()
        # A power is a difference of two numbers near the floor, which at -60 dB leaves it fewer digits.
        assert (load[multipliers > 0] >= 1 - (1e-4 if snr_db == -60 else 1e-8)).all()
        ratio = rate_weight / (LN2 * (floor + power)) / (price + multipliers @ weight)
        assert (ratio <= 1 + 1e-8).all() and (ratio[power > 0] >= 1 - 1e-8).all()
        bound += (multipliers > 0).any()
    assert bound > 60


@pytest.mark.parametrize("others", [0, 2])
def test_a_budget_of_zero_leaves_only_the_nulls_open(others):
    weight = np.array([[1.0, 0.0, 2.0]] + [[1.0, 1.0, 1.0]] * others)
    power, multipliers = solve(np.ones(3), weight, np.array([0.0] + [np.inf] * others), 0.1)
    np.testing.assert_allclose(power, [0, 10 / LN2 - 1, 0])
    assert multipliers.tolist() == [np.inf] + [0] * others


@pytest.mark.parametrize("limits", [1, 2])
def test_a_budget_far_below_the_floors_goes_to_the_best_subcarrier(limits):
    power = water_fill([[1.0, 2.0, 0.0]], np.ones((1, limits, 3)), 1e-30, 0.01)
    np.testing.assert_allclose(power, [[0, 1e-30, 0]], rtol=1e-12)


@pytest.mark.parametrize("price", [1e-100, 1e-12])
@pytest.mark.parametrize("limits", [1, 3])
def test_a_vanishing_price_changes_nothing_more(price, limits):
    rng = np.random.default_rng(3)
    gain, weight = rng.exponential(size=(20, 8)), rng.exponential(size=(20, limits, 8))
    np.testing.assert_allclose(
        water_fill(gain, weight, 2, price), water_fill(gain, weight, 2, 1e-10), atol=1e-5
    )


def test_budgets_by_receiver_and_by_slot():
    weight = np.broadcast_to(np.eye(2), (2, 2, 2))
    np.testing.assert_allclose(water_fill(np.ones((2, 2)), weight, [1, 2], 0.01), [[1, 2], [1, 2]])
    np.testing.assert_allclose(water_fill(np.ones((2, 2)), weight, [[1, 2], [3, 4]], 0.01), [[1, 2], [3, 4]])


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"gain": np.ones(3)}, "shape"),
        ({"weight": np.ones((2, 4))}, "shape"),
        ({"weight": np.ones((2, 3), complex)}, "real"),
        ({"gain": np.full((2, 3), np.nan)}, "finite"),
        ({"weight": -np.ones((2, 3))}, "negative"),
        ({"budget": np.ones(5)}, "budget has shape"),
        ({"budget": -1}, "budget"),
        ({"power_price": 0}, "power_price"),
        ({"power_price": np.ones(3)}, "power_price has shape"),
        ({"power_price": np.zeros((2, 3))}, "power_price must"),
    ],
)
def test_bad_input_is_refused(changed, message):
    with pytest.raises(ValueError, match=message):
        water_fill(
            **{"gain": np.ones((2, 3)), "weight": np.ones((2, 3)), "budget": 1, "power_price": 1} | changed
        )


def weighted_objective(seen, allocation):
    rate = seen.weights[allocation.user] * np.log2(1 + seen.gap * sinr(seen, allocation))
    return (rate - seen.power_price * allocation.power).sum(axis=1)


@pytest.mark.parametrize("primaries", [1, 3])
@pytest.mark.parametrize("noise", [0.01, 1.0])
def test_weighted_users_match_a_search_of_every_choice(primaries, noise):
    weights = np.array([1.0, 2.0, 5.0])
    seen = observe(30, 3, primaries, 4, limit=0.2, weights=weights, noise=noise, power_price=0.05)
    seen.gain[:] /= weights[:, None] ** 2  # So that every user is a contender.
    allocation = allocator_for("average")(seen)
    best = np.zeros(seen.slots)
    for slot, users in itertools.product(range(seen.slots), itertools.product(range(3), repeat=4)):
        floor, rate_weight = noise / (seen.gap * seen.gain[slot, users, range(4)]), weights[list(users)]
        power, _ = solve(
            floor, abs(seen.posterior_mean[slot]) ** 2, seen.limit, 0.05, rate_weight=rate_weight
        )
        best[slot] = max(best[slot], rate_weight @ np.log2(1 + power / floor) - 0.05 * power.sum())
    assert (interference(seen, allocation) <= seen.limit * (1 + 1e-12)).all()
    assert weighted_objective(seen, allocation).sum() >= 0.998 * best.sum()
    assert len(np.unique(allocation.user[allocation.power > 0])) > 1


@pytest.mark.parametrize("alike", [False, True])
@pytest.mark.parametrize("limit", [0.3, 1.0, 3.0, 10.0])
def test_weighted_users_reach_the_dual_bound(alike, limit):
    """On subcarriers that are all alike, the optimum can split them between two users."""
    seen = observe(5, 2, 1, 64, limit=limit, weights=np.array([1.0, 4.0]), power_price=0.05, noise=0.003)
    if alike:
        seen.gain[:], seen.posterior_mean[:] = 1.0, 0.3
    seen.gain[:, 1] /= 30
    multiplier = np.geomspace(1e-2, 1e3, 600)[:, None, None, None]
    cost, floor = 0.05 + multiplier * abs(seen.posterior_mean) ** 2, seen.noise / (seen.gap * seen.gain)
    power = np.maximum(seen.weights[:, None] / (LN2 * cost) - floor, 0)
    metric = seen.weights[:, None] * np.log2(1 + power / floor) - cost * power
    bound = (metric.max(axis=2).sum(axis=2) + multiplier[:, 0, 0] * limit).min(axis=0)
    reached = weighted_objective(seen, allocator_for("average")(seen))
    assert (reached <= bound).all() and (reached >= 0.998 * bound).all()
