import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, special, stats

from linksim.allocation.allocator import allocator_for
from linksim.allocation.chance.quantile import Target, linearise_independent, tail_workspace
from linksim.theory.ber import threshold
from linksim.theory.collision import exact_collision_probability, joint_collision_probability
from linksim.theory.inversion import EXACT, gains_at_level, lay_contour, tail
from tests.allocation import observations
from tests.allocation.observations import part

chance = allocator_for("chance")
both_loadings = pytest.mark.parametrize("loading", ["truncated", "optimal"])


def observe(slots, subcarriers=64, limit=10.0, collision=0.05, error=0.107, variance=1.75, seed=0, **fields):
    """Rayleigh links; ``error`` is v/vH. The limit, ε and the error may be lists, by receiver."""
    rng = np.random.default_rng(seed)
    limit, collision, error = np.array(np.broadcast_arrays(*np.atleast_1d(limit, collision, error)), float)
    weights = np.array(fields.pop("weights", [1, 1, 1]), float)
    mean = rng.normal(size=(slots, len(limit), subcarriers, 2)) @ [1, 1j]
    seen = replace(
        observations.observe(slots=1),
        gain=rng.exponential(size=(slots, len(weights), subcarriers)),
        posterior_mean=mean * np.sqrt(variance * (1 - error) / 2)[:, None],
        posterior_variance=variance * error,
        limit=limit,
        collision=collision,
        power_price=2.5e-4,
        weights=weights,
    )
    return replace(seen, **fields)


def risk(seen, power):
    """[slot, prx], the exact collision probability as a share of ε."""
    shares = np.empty((len(power), len(seen.limit)))
    for m, limit in enumerate(seen.limit):
        mean = np.broadcast_to(seen.posterior_mean[:, m], power.shape)
        root = seen.posterior_root[m] if seen.posterior_root else None
        if root is None:
            shares[:, m] = exact_collision_probability(power, mean, seen.posterior_variance[m], limit)
        else:
            shares[:, m] = joint_collision_probability(power, mean, root, limit)
    return shares / seen.collision


def sinr_per_watt(seen, user):
    return np.take_along_axis(seen.gain, user[:, None], axis=1)[:, 0] / seen.noise


def objective(seen, decided):
    rate = np.log1p(seen.gap * sinr_per_watt(seen, decided.user) * decided.power) / np.log(2)
    rate = decided.bits if seen.loading == "optimal" else rate
    return (seen.weights[decided.user] * rate - seen.subcarrier_price * decided.power).sum(axis=1)


def general_optimum(seen, user, start):
    """SLSQP on the exact tails of one slot, for given users. Its result must be within the limits."""
    gain, worth = seen.gap * sinr_per_watt(seen, user[None])[0], seen.weights[user] / np.log(2)
    contour, unit = lay_contour(EXACT, len(user)), start.max()

    def value(x):
        return worth @ np.log1p(gain * x * unit) - seen.subcarrier_price[0] @ x * unit

    def slope(x):
        return (worth * gain / (1 + gain * x * unit) - seen.subcarrier_price[0]) * unit

    def constraint(m):
        link, variance, limit = abs(seen.posterior_mean[0, m]) ** 2, seen.posterior_variance[m], seen.limit[m]
        if variance == 0:
            return {"type": "ineq", "fun": lambda x: 1 - link @ x * unit / limit}
        if seen.posterior_root and seen.posterior_root[m] is not None:
            return {"type": "ineq", "fun": lambda x: -np.log(risk(seen, x[None] * unit)[0, m] + 1e-300)}

        def room(x):
            return np.log(seen.collision[m] / (tail(x * unit, link, variance, limit, contour)[0] + 1e-300))

        def gradient(x):
            gains, (probability, density) = np.zeros(len(x)), tail(x * unit, link, variance, limit, contour)
            if density > 0 and probability > 0:
                gains_at_level(x * unit, link, variance, contour, gains)
                gains *= -density / probability * unit
            return gains

        return {"type": "ineq", "fun": room, "jac": gradient}

    constraints = [constraint(m) for m in np.flatnonzero(seen.limit < np.inf)]
    if seen.power_cap < np.inf:
        constraints.append({"type": "ineq", "fun": lambda x: 1 - x.sum() * unit / seen.power_cap})
    scale = abs(value(start / unit))
    found = optimize.minimize(
        lambda x: -value(x) / scale,
        start / unit,
        jac=lambda x: -slope(x) / scale,
        bounds=[(0, None)] * len(user),
        constraints=constraints,
        method="SLSQP",
        options={"maxiter": 300, "ftol": 1e-8},
    )
    assert min(each["fun"](found.x) for each in constraints) > -1e-4
    return value(found.x)


def safe_equal_powers(seen):
    power = np.full((1, seen.subcarriers), min(seen.limit.min(), seen.power_cap / seen.subcarriers))
    while (risk(seen, power) > 1).any():
        power *= 0.9
    return power[0]


def best_loading(seen):
    """The best objective of one slot, by trying every user and constellation on every subcarrier."""
    choices = [(0, 0), *itertools.product(range(seen.users), seen.bits)]
    user, bits = np.array(list(itertools.product(choices, repeat=seen.subcarriers))).transpose(2, 0, 1)
    needed = np.array(
        [threshold(b, seen.ber_target, seen.thresholds) if b in seen.bits else 0 for b in range(11)]
    )
    power = needed[bits] * seen.noise / seen.gain[0, user, np.arange(seen.subcarriers)]
    allowed = (risk(seen, power) <= 1).all(axis=1) & (power.sum(axis=1) <= seen.power_cap)
    return (seen.weights[user] * bits - seen.subcarrier_price * power).sum(axis=1)[allowed].max()


def random_settings(seed):
    rng = np.random.default_rng(seed)
    subcarriers, primaries = rng.choice([1, 2, 3, 8, 24, 76]), rng.choice([1, 1, 2, 4])
    return observe(
        slots=20,
        subcarriers=subcarriers,
        limit=10 ** rng.uniform(-0.5, 0.5, primaries),
        collision=rng.choice([1e-6, 1e-4, 0.01, 0.05, 0.2, 0.5], primaries),
        error=rng.choice([0, 1e-8, 1e-3, 0.1, 0.1, 0.5, 0.98, 1], primaries),
        seed=seed,
        noise=10 ** rng.uniform(-4, 2) / subcarriers,
        power_price=10 ** rng.uniform(-4, 1),
        power_cap=rng.choice([np.inf, np.inf, 1.0]),
        weights=[1, 2, 5] if rng.random() < 0.3 else [1, 1, 1],
    )


def assert_independent_of_batch(seen):
    whole = chance(seen)
    for slot in (1, 7, 19):
        alone = chance(part(seen, slot, slot + 1))
        for field in ("power", "user", "bits", "binding"):
            np.testing.assert_array_equal(getattr(alone, field)[0], getattr(whole, field)[slot])


def assert_independent_of_scale(seen, scale):
    power = chance(seen).power
    watts = replace(
        seen, noise=seen.noise * scale, limit=seen.limit * scale, power_price=seen.power_price / scale
    )
    np.testing.assert_allclose(chance(watts).power / scale, power, atol=1e-7)
    links = replace(
        seen,
        posterior_mean=seen.posterior_mean * scale**0.5,
        posterior_variance=seen.posterior_variance * scale,
        posterior_root=tuple(root * scale**0.5 for root in seen.posterior_root),
        limit=seen.limit * scale,
    )
    np.testing.assert_allclose(chance(links).power, power, atol=1e-7)


CASES = {
    "noisy": {},
    "priced": {"power_price": 3.2},
    "rare": {"collision": 1e-6},
    "median": {"collision": 0.5},
    "weak": {"noise": 1.0, "limit": 1.0, "collision": 1e-3},
    "faint and rare": {"noise": 100.0, "collision": 1e-6},
    "blind": {"error": 1.0, "noise": 10.0},
    "nearly known": {"error": 1e-4},
    "one subcarrier": {"subcarriers": 1},
    "two subcarriers": {"subcarriers": 2, "collision": 1e-6, "noise": 3.0},
    "three receivers": {"limit": [10, 8, 7], "collision": [0.001, 0.2, 0.05], "error": [0.1, 0.5, 0]},
    "capped": {"power_cap": 13.0},
}


@pytest.mark.parametrize("case", [*CASES.values(), {"subcarriers": 4096}, {"limit": [10] * 16}], ids=str)
def test_a_binding_limit_sits_at_its_collision_probability(case):
    seen = observe(40, **case)
    decided = chance(seen)
    share = risk(seen, decided.power)
    assert share.max() <= 1.005
    uncertain = decided.binding & (seen.posterior_variance > 0)
    assert uncertain.any() and share[uncertain].min() >= 0.98
    assert (share[~decided.binding] < 1).all()


@pytest.mark.parametrize("name", CASES)
def test_powers_match_a_general_solver(name):
    seen = observe(2, **{"subcarriers": 24, **CASES[name]})
    decided = chance(seen)
    for slot, reached in enumerate(objective(seen, decided)):
        one = part(seen, slot, slot + 1)
        assert reached >= 0.997 * general_optimum(one, decided.user[slot], safe_equal_powers(one))


@pytest.mark.parametrize("collision", [0.3, 0.5])
def test_near_the_median_no_single_subcarrier_does_better(collision):
    seen = observe(300, subcarriers=16, collision=collision, error=0.95, noise=300.0, power_price=1e-7)
    variance = seen.posterior_variance[0]
    alone = 20 / (variance * stats.ncx2.isf(collision, 2, 2 * abs(seen.posterior_mean[:, 0]) ** 2 / variance))
    best = (np.log2(1 + seen.effective_gain * alone) - seen.power_price * alone).max(axis=1)
    assert (objective(seen, chance(seen)) >= 0.99 * best).all()


@pytest.mark.parametrize("noise", [0.05, 2.0])
def test_weighted_users_match_a_search_of_every_choice(noise):
    seen = observe(5, subcarriers=3, limit=3.0, error=0.4, noise=noise, weights=[1, 2])
    for slot, reached in enumerate(objective(seen, chance(seen))):
        one = part(seen, slot, slot + 1)
        users, start = np.array(list(itertools.product([0, 1], repeat=3))), safe_equal_powers(one)
        assert reached >= 0.995 * max(general_optimum(one, user, start) for user in users)


@pytest.mark.parametrize("thresholds", ["bound", "exact"])
@pytest.mark.parametrize(
    "case",
    [
        {},
        {"collision": 1e-4, "error": 0.6},
        {"limit": [5, 4], "power_cap": 3.0},
        {"noise": 0.3},
        {"noise": 0.1, "collision": 1e-6},
        {"bits": (1, 2, 3, 5), "noise": 0.1},
        {"bits": (1, 3, 4), "noise": 0.3, "collision": 1e-3},
    ],
    ids=str,
)
def test_optimal_loading_matches_a_search_of_every_choice(case, thresholds):
    settings = {"limit": 5.0, "noise": 0.02, "power_price": 0.1, "bits": (2, 4, 6), **case}
    seen = observe(40, 5, weights=[1], loading="optimal", thresholds=thresholds, **settings)
    best = np.array([best_loading(part(seen, slot, slot + 1)) for slot in range(seen.slots)])
    assert objective(seen, chance(seen)).sum() >= 0.99 * best.sum() > 0


def test_optimal_loading_with_few_subcarriers_on():
    seen = observe(60, 9, collision=1e-6, noise=0.15, weights=[1], bits=(2,), loading="optimal")
    best = np.array([best_loading(part(seen, slot, slot + 1)) for slot in range(seen.slots)])
    assert objective(seen, chance(seen)).sum() >= 0.98 * best.sum() > 0


@both_loadings
def test_random_settings_stay_within_every_limit(loading):
    for seed in range(150):
        seen = replace(random_settings(seed), loading=loading)
        decided = chance(seen)
        assert decided.power.min() >= 0 and objective(seen, decided).min() >= 0
        assert risk(seen, decided.power).max() <= 1.005
        assert decided.power.sum(axis=1).max() <= seen.power_cap * (1 + 1e-12)


def test_optimal_loading_puts_each_subcarrier_on_its_threshold():
    seen = observe(50, loading="optimal", thresholds="exact", weights=[1, 1.5, 2])
    decided = chance(seen)
    needed = np.array([threshold(b, 1e-3, "exact") if b in seen.bits else 0 for b in range(11)])
    assert decided.bits.any(axis=1).all()
    np.testing.assert_allclose(
        decided.power * sinr_per_watt(seen, decided.user), needed[decided.bits], rtol=1e-12
    )


def test_counted_collisions_meet_the_target():
    seen = observe(10_000, subcarriers=16, limit=3.0)
    error = np.random.default_rng(1).normal(size=(10_000, 16, 2)) @ [1, 1j]
    cross = seen.posterior_mean[:, 0] + error * np.sqrt(seen.posterior_variance / 2)
    low, high = stats.binom.interval(1 - 1e-4, 10_000, 0.05)
    assert low <= ((chance(seen).power * abs(cross) ** 2).sum(axis=1) > 3.0).sum() <= high


@both_loadings
def test_known_links_give_the_perfect_policy(loading):
    seen = observe(30, error=[0, 0], power_cap=30.0, loading=loading)
    decided, perfect = chance(seen), allocator_for("perfect")(seen)
    for field in ("power", "user", "bits", "binding"):
        np.testing.assert_array_equal(getattr(decided, field), getattr(perfect, field))


@pytest.mark.parametrize("error", [1e-14, 1e-22, 1e-40, 1e-300])
def test_a_vanishing_variance_tends_to_the_perfect_policy(error):
    seen = observe(30, error=error)
    power = chance(seen).power
    assert risk(seen, power).max() <= 1.005
    np.testing.assert_allclose(power, allocator_for("perfect")(seen).power, atol=1e-3)


@both_loadings
def test_a_limit_that_never_binds_changes_nothing(loading):
    seen = observe(30, limit=1e5, power_price=1.0, loading=loading)
    decided = chance(seen)
    assert not decided.binding.any()
    np.testing.assert_allclose(
        decided.power, chance(replace(seen, limit=np.array([np.inf]))).power, rtol=1e-12
    )


@both_loadings
def test_a_receiver_that_is_off_is_ignored(loading):
    seen = observe(30, limit=[np.inf, 10], loading=loading)
    fields = ("posterior_variance", "limit", "collision")
    alone = replace(
        seen, posterior_mean=seen.posterior_mean[:, 1:], **{f: getattr(seen, f)[1:] for f in fields}
    )
    decided = chance(seen)
    np.testing.assert_array_equal(decided.power, chance(alone).power)
    assert (decided.binding == [False, True]).all()


@both_loadings
@pytest.mark.parametrize("limit", [[0], [0, 10]])
def test_a_limit_of_zero_silences_the_transmitter(loading, limit):
    decided = chance(observe(5, limit=limit, loading=loading))
    assert not decided.power.any()
    assert (decided.binding == (np.array(limit) == 0)).all()


@both_loadings
def test_a_limit_of_zero_leaves_a_known_null_open(loading):
    seen = observe(5, limit=[0, 10], error=[0, 0.1], loading=loading)
    seen.posterior_mean[:, 0, :20] = 0
    power = chance(seen).power
    assert power[:, :20].any(axis=1).all() and not power[:, 20:].any()


@both_loadings
@pytest.mark.parametrize("weights", [[1, 1, 1], [0, 1, 2]])
def test_no_gain_and_no_primary(loading, weights):
    seen = observe(4, loading=loading, weights=weights)
    seen.gain[0] = seen.gain[:, :, 5] = 0
    power = chance(seen).power
    assert not power[0].any() and not power[:, 5].any() and power[1:].any(axis=1).all()
    assert chance(observe(4, limit=[], loading=loading, weights=weights)).binding.shape == (4, 0)


@pytest.mark.parametrize("noise", [1e-16, 1e9])
def test_extreme_noise(noise):
    seen = observe(20, noise=noise, power_price=1e-15)
    np.testing.assert_allclose(risk(seen, chance(seen).power), 1, rtol=5e-3)


@both_loadings
@pytest.mark.parametrize("scale", [2.0**-40, 2.0**40])
def test_scale_changes_no_decision(loading, scale):
    assert_independent_of_scale(observe(30, limit=[10, 12], power_price=0.5, loading=loading), scale)


@both_loadings
def test_a_slot_does_not_depend_on_its_batch(loading):
    for seed in range(20):
        assert_independent_of_batch(replace(random_settings(seed), loading=loading))


@pytest.mark.parametrize("collision", [1e-9, 1e-6, 0.05, 0.5, 0.9])
@pytest.mark.parametrize("subcarriers", [1, 3, 64])
@pytest.mark.parametrize("gain", [1e-6, 2.0, 1e4])
def test_quantile_of_equal_powers(collision, subcarriers, gain):
    power, weight, curvature = np.ones((3, subcarriers))
    target = Target(collision, -special.ndtri(collision), 0.0)
    scratch = tail_workspace(subcarriers)
    quantile = linearise_independent(power, power * gain, 2.0, target, scratch, weight, curvature).level
    assert stats.ncx2.sf(quantile, 2 * subcarriers, subcarriers * gain) == pytest.approx(collision, rel=3e-3)
    np.testing.assert_allclose(weight, quantile / subcarriers)


def test_the_best_summit_need_not_be_that_of_the_best_lone_subcarrier():
    links = np.array([[[0.7309, 0.1317], [0.2230, 0.2462]]], complex)
    seen = observe(1, 2, [0.0131] * 2, 0.5, 0.192, 1, weights=[1], noise=2.526, power_price=1e-3)
    seen = replace(seen, gain=np.array([[[2.8966, 0.8361]]]), posterior_mean=links)
    decided = chance(seen)
    rival = decided._replace(power=np.array([[0.0045, 0.0662]]))
    assert risk(seen, rival.power).max() <= 1
    assert objective(seen, decided) >= 0.99 * objective(seen, rival)


@both_loadings
@pytest.mark.parametrize("limit", [[1, 15], [15, 1]])
def test_a_limit_far_above_the_interference_does_not_bind(loading, limit):
    decided = chance(observe(100, limit=limit, loading=loading))
    assert (decided.binding == (np.array(limit) == 1)).all()


def with_mean_limit(seen, price=0.3):
    """The last receiver limits its mean interference, at this price, in place of each slot's."""
    last = np.arange(len(seen.limit)) == len(seen.limit) - 1
    return replace(seen, limit=np.where(last, np.inf, seen.limit), interference_price=price * last)


@pytest.mark.parametrize("case", [{}, {"collision": 0.4}, {"power_cap": 3.0}, {"weights": [1, 2]}], ids=str)
def test_powers_beside_a_mean_limit_match_a_general_solver(case):
    seen = with_mean_limit(observe(3, 16, limit=[3, 1], power_price=0.1, **case))
    decided = chance(seen)
    assert risk(seen, decided.power).max() <= 1.005 and decided.binding[:, 0].any()
    for slot, reached in enumerate(objective(seen, decided)):
        one = part(seen, slot, slot + 1)
        assert reached >= 0.997 * general_optimum(one, decided.user[slot], safe_equal_powers(one))


def test_optimal_loading_beside_a_mean_limit_matches_a_search_of_every_choice():
    settings = {"noise": 0.02, "power_price": 0.1, "bits": (2, 4, 6), "loading": "optimal"}
    seen = with_mean_limit(observe(30, 5, limit=[5, 1], weights=[1], **settings))
    best = np.array([best_loading(part(seen, slot, slot + 1)) for slot in range(seen.slots)])
    assert objective(seen, chance(seen)).sum() >= 0.99 * best.sum() > 0
