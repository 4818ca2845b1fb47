from dataclasses import replace

import numpy as np
import pytest

from linksim.allocation.allocator import allocator_for
from linksim.allocation.limits import LINEAR_POLICIES, linear_limits
from linksim.allocation.water_filling.batch import water_fill
from linksim.core.errors import InputError
from linksim.theory.ber import threshold
from tests.allocation.observations import fields, interference, observe, part, sinr

allocate = allocator_for("average")
CASES = pytest.mark.parametrize(
    "case",
    [
        {"loading": loading, "primaries": primaries, "weights": np.array(weights)}
        for loading in ("truncated", "optimal")
        for primaries, weights in [(1, [1.0, 1, 1]), (3, [1.0, 1, 1]), (2, [1.0, 2, 2])]
    ],
)


@pytest.mark.parametrize("policy", LINEAR_POLICIES)
@pytest.mark.parametrize("primaries", [1, 2])
def test_each_policy_water_fills_with_its_own_weights(policy, primaries):
    v = np.array([0.01, 0.003])[:primaries]
    seen = observe(primaries=primaries, limit=[0.5, 0.7][:primaries], posterior_variance=v)
    m, v, r = seen.posterior_mean, v[:, None], np.sqrt(v / 0.05)[:, None]
    factor = 16 / (np.prod(np.arange(1.0, 17)) ** (1 / 16) * -np.log(1 - 0.95 ** (1 / 16)))
    weight, budget = {
        "perfect": (abs(m) ** 2, seen.limit),
        "average": (abs(m) ** 2, seen.limit),
        "worst": ((abs(m) + r) ** 2, seen.limit),
        "worst-printed": (abs(m + r) ** 2, seen.limit),
        "probabilistic": (v + abs(m) ** 2, factor * seen.limit),
        "probabilistic-printed": (2 * v + abs(m) ** 2, factor * seen.limit),
    }[policy]
    allocation = allocator_for(policy)(seen)
    gain = seen.gain.max(axis=1) * -1.5 / np.log(1e-3 / 0.3) / 0.075
    np.testing.assert_allclose(allocation.power, water_fill(gain, weight, budget, 0.3), atol=1e-7)
    np.testing.assert_array_equal(allocation.user, seen.gain.argmax(axis=1))
    tight = np.einsum("smk,sk->sm", weight, allocation.power) > budget * (1 - 1e-8)
    np.testing.assert_array_equal(allocation.binding, tight)
    assert [array.dtype for array in fields(allocation)] == [np.float64, np.int32, np.int8, np.bool_]


def test_an_unknown_policy_is_refused():
    with pytest.raises(InputError, match=r"'best'.*probabilistic"):
        allocator_for("best")


@pytest.mark.parametrize("thresholds", ["bound", "exact"])
@pytest.mark.parametrize("bits", [(2, 4, 6, 8, 10), (8, 4), (10,), (1, 3, 4), tuple(range(1, 11))])
def test_truncation_takes_the_largest_constellation_that_is_met(thresholds, bits):
    seen = observe(thresholds=thresholds, bits=bits, noise=1e-4)
    seen.gain[:] *= np.geomspace(1e-3, 3, 16)
    allocation = allocate(seen)
    met = [b * (sinr(seen, allocation) >= threshold(b, 1e-3, thresholds)) for b in bits]
    np.testing.assert_array_equal(allocation.bits, np.max(met, axis=0))
    assert set(allocation.bits.flat) == {0, *bits}


@pytest.mark.parametrize(("short", "bits"), [(1e-10, 4), (1e-8, 2)])
def test_rounding_does_not_cost_a_constellation(short, bits):
    limit = threshold(4, 1e-3, "bound") * 0.075 * (1 - short)
    seen = observe(1, 1, 1, 1, limit=limit, power_price=1e-3)
    seen.gain[:] = seen.posterior_mean[:] = 1
    assert allocate(seen).bits == bits


def test_without_padding_only_data_is_radiated():
    padded, bare = allocate(observe()), allocate(observe(padding=False))
    assert padded.power[padded.bits == 0].any()
    np.testing.assert_array_equal(bare.power, np.where(padded.bits > 0, padded.power, 0))


@pytest.mark.parametrize("weights", [[1.0, 1, 1, 1], [2.0, 2, 1, 2]])
@pytest.mark.parametrize("subcarriers", [1, 16])
def test_tied_users_take_equal_turns(weights, subcarriers):
    seen = observe(30, 4, 1, subcarriers, weights=np.array(weights))
    seen.gain[:] = np.array([1, 1, 0, 1])[:, None]
    turns = 10 * subcarriers
    assert np.bincount(allocate(seen).user.ravel()).tolist() == [turns, turns, 0, turns]


@CASES
def test_a_slot_does_not_depend_on_its_batch(case):
    seen = observe(subcarriers=19, **case)
    seen.gain[::3, 1] = seen.gain[::3, 2]
    parts = [fields(allocate(part(seen, first, stop))) for first, stop in [(0, 1), (1, 8), (8, 8), (8, 40)]]
    for whole, pieces in zip(fields(allocate(seen)), zip(*parts, strict=True), strict=True):
        np.testing.assert_array_equal(whole, np.concatenate(pieces))


@CASES
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_scale_changes_no_decision(case, scale):
    seen = observe(**case)
    expected = allocate(seen)
    for changes, factor in [
        ({"noise": seen.noise * scale, "limit": seen.limit * scale, "power_price": 0.3 / scale}, scale),
        ({"noise": seen.noise * scale, "gain": seen.gain * scale}, 1),
        ({"posterior_mean": seen.posterior_mean * scale**0.5, "limit": seen.limit * scale}, 1),
        ({"weights": seen.weights * scale}, 1),
    ]:
        scaled = allocate(replace(seen, **changes))
        np.testing.assert_allclose(scaled.power / factor, expected.power, rtol=1e-6, atol=1e-8)
        for field in ("user", "bits", "binding"):
            np.testing.assert_array_equal(getattr(scaled, field), getattr(expected, field))


@CASES
def test_limits_of_zero_and_infinity(case):
    silent = allocate(observe(limit=0, **case))
    assert not silent.power.any() and not silent.bits.any() and silent.binding.all()
    free = observe(limit=np.inf, **case)
    assert not allocate(free).binding.any()
    alone = replace(observe(**case | {"primaries": 0}), gain=free.gain)
    assert allocate(alone).binding.shape == (40, 0)
    np.testing.assert_allclose(allocate(alone).power, allocate(free).power)


@CASES
def test_nothing_is_sent_without_gain(case):
    seen = observe(**case)
    seen.gain[:, 1] = seen.gain[:, :, 3] = 0
    allocation = allocate(seen)
    assert not allocation.power[:, 3].any() and not allocation.power[allocation.user == 1].any()
    faint = allocate(replace(seen, noise=1e6))
    assert not faint.power.any() and not faint.binding.any()


@CASES
@pytest.mark.parametrize("noise", [1e-17, 0.075, 30.0])
@pytest.mark.parametrize("subcarriers", [1, 76, 1200])
def test_limits_and_the_power_cap_hold(case, noise, subcarriers):
    cap = 0.3 * subcarriers
    seen = observe(
        6, subcarriers=subcarriers, limit=cap / 15, noise=noise, power_price=1e-3, power_cap=cap, **case
    )
    allocation = allocate(seen)
    assert (interference(seen, allocation) <= seen.limit * (1 + 1e-12)).all()
    assert (allocation.power.sum(axis=1) <= cap * (1 + 1e-12)).all()
    assert allocation.binding.shape == (6, case["primaries"])
    if noise == 1e-17:
        assert (allocation.bits == 10).all()


def test_a_binding_power_cap_is_spent_and_blames_no_receiver():
    allocation = allocate(observe(limit=100, power_cap=2.0))
    np.testing.assert_allclose(allocation.power.sum(axis=1), 2.0)
    assert not allocation.binding.any()


@pytest.mark.parametrize("loading", ["truncated", "optimal"])
def test_twin_receivers_both_bind_and_a_distant_one_does_not(loading):
    seen = observe(primaries=3, limit=[0.5, 0.5, 500], loading=loading, power_price=0.03)
    seen.posterior_mean[:, 1] = seen.posterior_mean[:, 0]
    assert (allocate(seen).binding == [True, True, False]).all()


@pytest.mark.parametrize("policy", ["worst", "worst-printed", "probabilistic", "probabilistic-printed"])
def test_a_policy_uses_each_subcarriers_own_variance(policy):
    variance = np.array([np.linspace(0.001, 0.03, 16), np.full(16, 0.01)])
    seen = observe(primaries=2, posterior_variance=variance.mean(axis=1), subcarrier_variance=variance)
    weight, _ = linear_limits(policy, seen)
    for k in range(16):
        alike = replace(seen, posterior_variance=variance[:, k], subcarrier_variance=None)
        np.testing.assert_array_equal(weight[..., k], linear_limits(policy, alike)[0][..., k])
        np.testing.assert_array_equal(seen.cross_gain[..., k], alike.cross_gain[..., k])
