"""`chance` on a joint posterior, against other ways to find the same tails and optima."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import linksim
from linksim.allocation.allocator import allocator_for
from linksim.allocation.chance.joint import joint_workspace, linearise_joint
from linksim.allocation.chance.quantile import Target
from linksim.theory.ber import threshold
from linksim.theory.inversion import EXACT, FAST, lay_contour, tail
from linksim.theory.products import lay_products, start_products, update_products
from tests.allocation.observations import part
from tests.allocation.test_chance import (
    assert_independent_of_batch,
    assert_independent_of_scale,
    best_loading,
    both_loadings,
    chance,
    general_optimum,
    objective,
    observe,
    random_settings,
    risk,
    safe_equal_powers,
    with_mean_limit,
)

REFERENCE = json.loads(Path(__file__).with_name("reference_joint.json").read_text())


def correlate(seen, taps, seed=0):
    """Give each cross-link so many random taps (0: leave it as it is), with the same v and vH."""
    rng = np.random.default_rng([3, seed])
    mean = seen.posterior_mean.copy()
    roots = []
    for m, count in enumerate(np.broadcast_to(taps, len(seen.limit))):
        if count == 0:
            roots.append(None)
            continue
        cycles = np.outer(np.arange(seen.subcarriers) / seen.subcarriers, rng.uniform(0, count, count))
        paths = np.exp(-2j * np.pi * cycles) * np.sqrt(rng.dirichlet(np.ones(count)))
        deviation = np.sqrt(np.mean(abs(mean[:, m]) ** 2) / 2)
        mean[:, m] = deviation * (rng.normal(size=(seen.slots, count, 2)) @ [1, 1j]) @ paths.T
        roots.append(paths * np.sqrt(seen.posterior_variance[m]))
    return replace(seen, posterior_mean=mean, posterior_root=tuple(roots))


def observe_joint(slots, taps=8, **settings):
    return correlate(observe(slots, **settings), taps)


def lapack_tail(power, mean, root, limit):
    """One slot's collision probability, from a singular value decomposition and the fine contour."""
    left, singular, _ = np.linalg.svd(np.sqrt(power)[:, None] * root, full_matrices=False)
    kept = singular > 1e-6 * singular[0]
    along = abs(left[:, kept].conj().T @ (np.sqrt(power) * mean)) ** 2
    rest = power @ abs(mean) ** 2 - along.sum()
    spread = singular[kept] ** 2
    return tail(spread, along / spread, 1.0, limit - rest, lay_contour(EXACT, len(spread)))[0]


@pytest.mark.parametrize(("error", "collision"), [(1e-3, 0.01), (0.01, 0.05), (0.1, 1e-4), (1.0, 1e-3)])
def test_the_slopes_are_near_the_gradient_of_the_quantile(error, collision):
    """Small errors tilt the law mildly, and large ones couple its modes. The mean gains miss by more."""
    seen = observe_joint(1, subcarriers=40, error=error)
    mean, root = seen.posterior_mean[0, 0], seen.posterior_root[0]
    mean_gain = abs(mean) ** 2 + error
    power = np.random.default_rng(5).exponential(size=40) / mean_gain

    products = lay_products({0: root}, 8, 40)
    start_products(mean[None], products)
    update_products(0, power, products)
    target = Target(collision, stats.norm.isf(collision), 0.0)
    weight, curvature = np.empty((2, 40))
    scratch = lay_contour(FAST, 8), joint_workspace(8, 40)
    level = linearise_joint(
        power, products.columns[0], products.matrix[0], target, True, *scratch, weight, curvature
    ).level

    tails = np.array([lapack_tail(power * (1 + 1e-4 * one), mean, root, level) for one in np.eye(40)])
    rises = tails - lapack_tail(power, mean, root, level)
    shares = rises / rises.sum()
    miss, plain_miss = (abs(power * each / (power @ each) - shares).sum() for each in (weight, mean_gain))
    assert miss < plain_miss / 3


CASES = {
    "eight taps": {},
    "flat": {"taps": 1},
    "two taps": {"taps": 2, "error": 0.4},
    "priced": {"power_price": 2.0},
    "rare": {"collision": 1e-6},
    "weak": {"noise": 1.0, "limit": 1.0, "collision": 1e-3},
    "faint and rare": {"noise": 100.0, "collision": 1e-6},
    "blind": {"error": 1.0, "noise": 10.0},
    "nearly known": {"error": 1e-4},
    "more modes than subcarriers": {"subcarriers": 3},
    "three receivers": {"limit": [10, 8, 7], "collision": [0.001, 0.2, 0.05], "taps": [8, 0, 1]},
    "capped": {"power_cap": 13.0},
}
WIDE = [{"subcarriers": 3300, "taps": 24}, {"subcarriers": 130, "taps": 64}, {"limit": [10] * 8}]


@pytest.mark.parametrize("case", [*CASES.values(), *WIDE, {"weights": [1, 2, 5]}], ids=str)
def test_a_binding_limit_sits_at_its_collision_probability(case):
    seen = observe_joint(10 if case in WIDE else 60, **case)
    decided = chance(seen)
    share = risk(seen, decided.power)
    assert share.max() <= 1.005
    assert decided.binding.any() and share[decided.binding].min() >= 0.98


@pytest.mark.parametrize("collision", [1e-12, 1e-6, 0.05, 0.5])
@pytest.mark.parametrize("taps", [2, 3, 12])
@pytest.mark.parametrize("error", [1e-6, 0.1, 1.0])
def test_the_tail_agrees_with_lapack_and_the_fine_contour(collision, taps, error):
    seen = observe_joint(6, taps, collision=collision, error=error)
    decided = chance(seen)
    assert decided.binding.all()
    for power, mean in zip(decided.power, seen.posterior_mean[:, 0], strict=True):
        assert lapack_tail(power, mean, seen.posterior_root[0], 10.0) / collision == pytest.approx(
            1, abs=0.005
        )


@pytest.mark.parametrize("collision", [1e-12, 1e-3, 0.05, 0.5])
def test_a_flat_link_limits_the_total_power_by_a_rice_quantile(collision):
    seen = observe(50, collision=collision)
    variance = seen.posterior_variance[0]
    mean = seen.posterior_mean[:, :, :1]
    flat = replace(
        seen, posterior_mean=mean.repeat(64, axis=2), posterior_root=(np.full((64, 1), variance**0.5 + 0j),)
    )
    gain = 10.0 / chance(flat).power.sum(axis=1)
    tails = stats.ncx2.sf(2 * gain / variance, 2, 2 * abs(mean[:, 0, 0]) ** 2 / variance)
    np.testing.assert_allclose(tails, collision, rtol=0.005)


@pytest.mark.parametrize("taps", [1, 2, 8])
def test_counted_collisions_meet_the_target(taps):
    seen = observe_joint(200, taps, subcarriers=16, limit=3.0, error=0.4)
    decided = chance(seen)
    assert decided.binding.all()
    modes = np.random.default_rng(1).normal(size=(500, 200, taps, 2)) @ [1, 1j] / np.sqrt(2)
    cross = seen.posterior_mean[:, 0] + modes @ seen.posterior_root[0].T
    low, high = stats.binom.interval(1 - 1e-4, 100_000, 0.05)
    assert low <= ((decided.power * abs(cross) ** 2).sum(axis=2) > 3.0).sum() <= high


def test_subcarriers_may_have_variances_of_their_own():
    seen = observe_joint(40, error=0.4)
    root = seen.posterior_root[0] * np.linspace(0, 2, 64)[:, None]
    variance = (abs(root) ** 2).sum(axis=1)[None]
    seen = replace(
        seen, posterior_root=(root,), subcarrier_variance=variance, posterior_variance=variance.mean(axis=1)
    )
    np.testing.assert_allclose(risk(seen, chance(seen).power), 1, rtol=0.005)


@both_loadings
def test_an_identity_root_is_as_good_as_independent_errors(loading):
    seen = observe(60, subcarriers=24, limit=4.0, loading=loading)
    joint = replace(seen, posterior_root=(np.eye(24, dtype=complex) * np.sqrt(seen.posterior_variance),))
    decided = chance(joint)
    assert risk(seen, decided.power).max() <= 1.005
    assert objective(seen, decided).sum() >= 0.995 * objective(seen, chance(seen)).sum()


@pytest.mark.parametrize("name", [*CASES, "beside a mean limit"])
def test_powers_match_a_general_solver(name):
    if name in CASES:
        seen = observe_joint(2, **{"subcarriers": 12, "taps": 4, **CASES[name]})
    else:
        seen = with_mean_limit(observe_joint(2, 4, subcarriers=12, limit=[3, 1], power_price=0.1))
    decided = chance(seen)
    for slot, reached in enumerate(objective(seen, decided)):
        one = part(seen, slot, slot + 1)
        assert reached >= 0.995 * general_optimum(one, decided.user[slot], safe_equal_powers(one))


@pytest.mark.parametrize(
    "case",
    [
        {},
        {"taps": 1},
        {"collision": 1e-4, "error": 0.6},
        {"limit": [5, 4], "power_cap": 3.0, "taps": [2, 0]},
        {"noise": 0.3},
        {"noise": 0.1, "bits": (1, 2, 3), "thresholds": "exact"},
    ],
    ids=str,
)
def test_optimal_loading_matches_a_search_of_every_choice(case):
    settings = {"taps": 3, "limit": 5.0, "noise": 0.02, "power_price": 0.1, "bits": (2, 4, 6), **case}
    seen = observe_joint(40, subcarriers=5, weights=[1], loading="optimal", **settings)
    best = np.array([best_loading(part(seen, slot, slot + 1)) for slot in range(seen.slots)])
    assert objective(seen, chance(seen)).sum() >= 0.99 * best.sum() > 0


def dual_bound(seen, power):
    """What no allocation of one slot can beat: the dual of the limit's numerical tangent at these powers."""
    step = 1e-4 * power.mean()
    tails = risk(seen, np.vstack([power, power + step * np.eye(len(power))]))[:, 0]
    weight = np.diff(np.log([np.full(len(power), tails[0]), tails[1:]]), axis=0)[0] / step
    budget = weight @ power - math.log(tails[0])
    floor, worth = seen.noise / seen.gain[0], seen.weights[:, None]

    def dual(log_multiplier):
        multiplier = math.exp(log_multiplier)
        cost = seen.power_price + multiplier * weight
        if seen.loading == "optimal":
            needed = [threshold(bits, seen.ber_target, seen.thresholds) * floor for bits in seen.bits]
            net = np.max(
                [worth * bits - cost * watts for bits, watts in zip(seen.bits, needed, strict=True)], 0
            )
        else:
            height = np.maximum(worth * seen.gap / (math.log(2) * cost * floor), 1)
            net = worth * (np.log(height) - 1 + 1 / height) / math.log(2)
        return multiplier * budget + np.maximum(net.max(axis=0), 0).sum()

    return optimize.minimize_scalar(dual, bounds=(-5, 10), method="bounded").fun


@both_loadings
def test_a_wide_carrier_with_weights_comes_near_its_dual_bound(loading):
    settings = {"subcarriers": 600, "limit": 100.0, "error": 0.03, "collision": 0.01, "noise": 0.005}
    seen = observe_joint(20, 18, weights=[1, 1.4, 2], loading=loading, **settings)
    decided = chance(seen)
    share = risk(seen, decided.power)
    assert share.max() <= 1.005 and share.mean() >= 0.9
    assert np.count_nonzero(decided.power, axis=1).min() > 300 and len(np.unique(decided.user)) == 3
    bounds = [dual_bound(part(seen, slot, slot + 1), decided.power[slot]) for slot in range(4)]
    assert 0.997 * sum(bounds) <= objective(seen, decided)[:4].sum() <= 1.0001 * sum(bounds)
    assert_independent_of_batch(seen)


def random_joint_settings(seed, loading):
    seen = replace(random_settings(seed), loading=loading)
    return correlate(seen, np.random.default_rng(seed).choice([0, 1, 2, 5, 9], len(seen.limit)), seed)


@both_loadings
def test_random_settings_stay_within_every_limit(loading):
    for seed in range(100):
        seen = random_joint_settings(seed, loading)
        decided = chance(seen)
        assert decided.power.min() >= 0 and objective(seen, decided).min() >= 0
        assert risk(seen, decided.power).max() <= 1.005
        assert decided.power.sum(axis=1).max() <= seen.power_cap * (1 + 1e-12)


@both_loadings
def test_a_slot_does_not_depend_on_its_batch(loading):
    for seed in range(20):
        assert_independent_of_batch(random_joint_settings(seed, loading))


@both_loadings
@pytest.mark.parametrize("scale", [2.0**-80, 2.0**80])
def test_scale_changes_no_decision(loading, scale):
    assert_independent_of_scale(observe_joint(30, limit=[10, 12], power_price=0.5, loading=loading), scale)


@pytest.mark.parametrize("error", [0, 1e-14, 1e-22, 1e-40, 1e-300])
def test_a_vanishing_variance_tends_to_the_perfect_policy(error):
    seen = observe_joint(30, error=error)
    power = chance(seen).power
    assert risk(seen, power).max() <= 1.005
    np.testing.assert_allclose(power, allocator_for("perfect")(seen).power, rtol=1e-3, atol=1e-3)


@both_loadings
def test_a_receiver_that_is_off_is_ignored(loading):
    seen = observe_joint(30, taps=[12, 3], limit=[np.inf, 10], loading=loading)
    fields = ("posterior_variance", "posterior_root", "limit", "collision")
    alone = replace(
        seen, posterior_mean=seen.posterior_mean[:, 1:], **{f: getattr(seen, f)[1:] for f in fields}
    )
    np.testing.assert_array_equal(chance(seen).power, chance(alone).power)


@both_loadings
def test_a_limit_of_zero_silences_the_transmitter(loading):
    decided = chance(observe_joint(5, limit=[0, 10], loading=loading))
    assert not decided.power.any()
    assert (decided.binding == [True, False]).all()


@pytest.mark.parametrize("case", REFERENCE, ids=[case["name"] for case in REFERENCE])
def test_whole_runs_agree_with_an_independent_solution(case):
    settings = {"slots": 40_000 if case["name"] == "flat" else 12_000, "ofdm.waveform": "none"}
    result = linksim.run(linksim.load(case["scenario"], settings), workers=1)
    expect = case["expect"]

    def standard_error(estimate):
        return (estimate.high - estimate.low) / (2 * 1.96)

    # Rate and power rise together, so the objective's error is below the rate's.
    error = math.hypot(standard_error(result.ase.allocated), expect["objective_error"])
    reached = result.ase.allocated.value - result.power_price * result.power.value
    assert reached >= 0.99 * expect["objective"] - 3 * error
    collision = result.primary[0].collision
    assert collision.value == pytest.approx(collision.target, abs=4 * standard_error(collision))
    assert result.primary[0].estimation_error == pytest.approx(expect["estimation_error"], rel=0.03)


TDL = {"profile": "TDL-C", "delay_spread": "300 ns"}
TOGETHER = {
    "a mean limit beside it": {
        "primary": [{"channel": TDL, "limit": 2.0}, {"constraint": "average", "limit": 1.0}],
        "estimation": {"model": "pilot", "rho": 0.5},
        "allocator": {"policy": "chance"},
    },
    "odd constellations on an uncertain direct link": {
        "primary": [{"channel": TDL, "limit": 2.0}],
        "estimation": {"model": "pilot", "rho": 0.5, "direct_error": 0.02},
        "allocator": {
            "policy": "chance",
            "loading": "optimal",
            "thresholds": "posterior",
            "bits": [1, 2, 3, 4],
        },
    },
}


@pytest.mark.parametrize("name", TOGETHER)
def test_a_run_keeps_its_targets_with(name):
    result = linksim.run({"slots": 4000, **TOGETHER[name]}, workers=1)
    collision = result.primary[0].collision
    assert 0.02 < collision.expected <= 0.0502
    assert abs(collision.value - collision.expected) < 4 * math.sqrt(0.05 * 0.95 / 4000)
    if len(result.primary) > 1:
        assert result.primary[1].interference.mean == pytest.approx(1.0, rel=0.05)
    else:
        assert result.ber.by_bits["1"].bits > 0
        assert result.ber.value == pytest.approx(1e-3, rel=0.2)


@pytest.mark.parametrize(("primaries", "taps", "error"), [(1, 1, 0.01), (3, 0, 0.001), (3, 8, 0.001)])
def test_power_that_is_free_loads_as_well_as_power_that_is_cheap(primaries, taps, error):
    settings = {"subcarriers": 200, "error": error, "limit": [6.0] * primaries, "loading": "optimal"}
    free, cheap = (
        chance(observe_joint(20, taps, power_price=price, **settings)).bits.sum() for price in (1e-32, 1e-6)
    )
    assert free == pytest.approx(cheap, rel=0.003)
