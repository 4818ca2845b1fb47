import numpy as np
import pytest
from scipy import integrate, stats

from linksim.theory.collision import collision_probability, exact_collision_probability
from linksim.theory.inversion import EXACT, FAST, gains_at_level, lay_contour, tail
from linksim.theory.saddlepoint import saddle_point

SLACK = 1 + 1e-9
both_forms = pytest.mark.parametrize(
    ("form", "rtol"), [(collision_probability, 1e-3), (exact_collision_probability, 1e-9)]
)


def hard_slots(slots, subcarriers=64):
    """Slots for a unit variance and limit: few or many on, even or dominated, either side of the mean."""
    rng = np.random.default_rng(1)
    power = rng.exponential(size=(slots, subcarriers)) ** rng.choice([0, 1, 3, 8], (slots, 1))
    power *= np.arange(subcarriers) < rng.choice([1, 2, 3, 5, 10, subcarriers], (slots, 1))
    power[:, 0] *= rng.choice([1, 3, 30], slots)
    mean = (rng.normal(size=(*power.shape, 2)) @ [1, 1j]) * 10 ** rng.uniform(-2, 1.5, (slots, 1))
    mean[::3, 0] = 0
    average = (power * (1 + abs(mean) ** 2)).sum(axis=1)
    deviation = np.sqrt((power**2 * (1 + 2 * abs(mean) ** 2)).sum(axis=1))
    distance = rng.uniform(-1.5, 3, slots) * rng.choice([0, 1, 1, 5], slots)
    return power / np.maximum(average + distance * deviation, 0.05 * average)[:, None], mean


def gil_pelaez(power, mean):
    """The plain inversion of the characteristic function along the real line, at unit variance and limit."""

    def ratio(t):
        d = 1 / (1 - 1j * t * power)
        return np.prod(d) * np.exp(np.sum(1j * t * power * abs(mean) ** 2 * d)) / t

    near = integrate.quad(lambda t: (ratio(t) * np.exp(-1j * t * SLACK)).imag, 0, 300, limit=500)[0]
    cosine = integrate.quad(lambda t: ratio(t).imag, 300, np.inf, weight="cos", wvar=SLACK)[0]
    sine = integrate.quad(lambda t: ratio(t).real, 300, np.inf, weight="sin", wvar=SLACK)[0]
    return 0.5 + (near + cosine - sine) / np.pi


@both_forms
@pytest.mark.parametrize("subcarriers", [1, 2, 8, 76, 4096])
@pytest.mark.parametrize("gain", [1e-9, 0.1, 3.0, 1e4])
def test_equal_powers_follow_the_noncentral_chi_square(form, rtol, subcarriers, gain):
    tails = np.array([1e-12, 1e-9, 1e-6, 1e-3, 0.05, 0.4, 0.5, 0.6, 0.99, 1 - 1e-9])
    levels = stats.ncx2.isf(tails, 2 * subcarriers, 2 * subcarriers * gain) / 2
    power = np.repeat(SLACK / levels[:, None], subcarriers, axis=1)
    mean = np.full(power.shape, np.sqrt(gain) * np.exp(1j))
    # Adding up the subcarriers rounds the sum, and the tail falls by up to e^7 in each deviation.
    rounding = subcarriers * 2.0**-53 * 7 * np.sqrt(subcarriers * (1 + gain))
    np.testing.assert_allclose(form(power, mean, 1.0, 1.0), tails, rtol=rtol + rounding)


@both_forms
@pytest.mark.parametrize("subcarriers", [1, 3, 64])
def test_at_and_beside_the_mean(form, rtol, subcarriers):
    shares = 1 + np.array([-1e-3, -1e-8, 0, 1e-13, 1e-8, 1e-3])
    power = np.repeat(SLACK / (subcarriers * shares[:, None]), subcarriers, axis=1)
    expected = stats.gamma.sf(subcarriers * shares, subcarriers)
    np.testing.assert_allclose(form(power, np.zeros(power.shape, complex), 1.0, 1.0), expected, rtol=rtol)


@both_forms
def test_unequal_powers_far_into_the_tail(form, rtol):
    power = np.array([3.0, 1.0, 0.0])
    for limit in [0.01, 4.0, 60.0, 2000.0]:
        expected = 1.5 * np.exp(-limit * SLACK / 3) - 0.5 * np.exp(-limit * SLACK)
        np.testing.assert_allclose(form(power[None], np.zeros((1, 3), complex), 1.0, limit), expected, rtol)


def test_davies_table(data_rows):
    checked = 0
    for row in data_rows("chi2_davies1980.csv"):
        weights, dofs, shifts = (
            np.array(row[n].split(), float) for n in ("weights", "dofs", "noncentralities")
        )
        if (weights > 0).all() and (dofs % 2 == 0).all():
            copies = (dofs / 2).astype(int)
            power, mean = np.repeat(weights, copies), np.repeat(np.sqrt(shifts / copies), copies)
            found = exact_collision_probability(power[None], mean[None], 2.0, float(row["x"]))[0]
            assert 1 - found == pytest.approx(float(row["cdf"]), abs=float(row["accuracy"]))
            checked += 1
    assert checked == 15


def test_exact_form_agrees_with_plain_quadrature():
    power, mean = hard_slots(24)
    expected = [gil_pelaez(*slot) for slot in zip(power, mean, strict=True)]
    np.testing.assert_allclose(exact_collision_probability(power, mean, 1.0, 1.0), expected, atol=1e-7)


@pytest.mark.parametrize(("slots", "subcarriers"), [(5000, 64), (200, 4096)])
def test_fast_form_agrees_with_exact(slots, subcarriers):
    slots = (*hard_slots(slots, subcarriers), 1.0, 1.0)
    np.testing.assert_allclose(collision_probability(*slots), exact_collision_probability(*slots), rtol=1e-3)


def test_agrees_with_counting():
    power, mean = hard_slots(12, subcarriers=10)
    draws = 40_000
    error = np.random.default_rng(2).normal(size=(draws, 1, 10, 2)) @ [1, 1j] * np.sqrt(0.9 / 2)
    count = ((power * abs(mean + error) ** 2).sum(axis=2) > 1.0).sum(axis=0)
    low, high = stats.binom.interval(1 - 1e-4, draws, collision_probability(power, mean, 0.9, 1.0))
    assert ((low <= count) & (count <= high)).all()


@both_forms
@pytest.mark.parametrize("variance", [1e-14, 1e-20])
def test_tiny_variance_is_gaussian(form, rtol, variance):
    power, mean = np.array([[1.0, 0.5]]), np.array([[1.0, 2j]])
    for distance in [-3.0, 0.0, 1.0, 5.0]:
        limit = (3.0 + distance * np.sqrt(4 * variance)) / SLACK
        # The skew, and the limit's own rounding, each move the tail by under 2e-5.
        assert form(power, mean, variance, limit)[0] == pytest.approx(
            stats.norm.sf(distance), rel=rtol + 4e-5
        )


@both_forms
@pytest.mark.parametrize("variance", [0.0, 5e-324, 1e-200, 1e-30])
def test_no_variance_is_an_indicator_with_slack(form, rtol, variance):
    power = np.array([[0.5], [1.0], [1 + 5e-10], [1 + 2e-9], [2.0]])
    assert form(power, np.ones((5, 1), complex), variance, 1.0).tolist() == [0, 0, 0, 1, 1]


@both_forms
@pytest.mark.parametrize("variance", [0.0, 1.0])
@pytest.mark.parametrize(
    ("limit", "expected"), [(0.0, [0, 1]), (1e-300, [0, 1]), (1e300, [0, 0]), (np.inf, [0, 0])]
)
def test_extreme_limits_and_silence(form, rtol, variance, limit, expected):
    assert (
        form(np.array([[0.0, 0.0], [0.0, 1.0]]), np.ones((2, 2), complex), variance, limit).tolist()
        == expected
    )


@both_forms
def test_falls_from_one_to_zero_as_the_limit_grows(form, rtol):
    power, mean = hard_slots(100, subcarriers=200)
    tails = np.array([form(power, mean, 1.0, limit) for limit in 10.0 ** np.arange(-30, 8, 0.5)])
    assert (tails[0] == 1).all() and (tails[-1] == 0).all()
    assert (np.diff(tails, axis=0) <= rtol * tails[1:]).all()


@both_forms
@pytest.mark.parametrize("faint", [1e-20, 1e-34, 1e-60])
@pytest.mark.parametrize("gain", [0.0, 0.2, 30.0])
def test_a_faint_subcarrier_with_a_huge_gain_adds_a_constant(form, rtol, faint, gain):
    constant = 1e-3
    power = np.array([[1.0, faint]])
    mean = np.sqrt([[gain, constant / faint]]).astype(complex)
    shares = 10.0 ** np.arange(-16, 0, 0.05)
    levels = constant * np.concatenate([1 - shares, 1 + shares, [1e3, 1e4]])
    found = [form(power, mean, 1.0, level / SLACK)[0] for level in levels]
    expected = stats.ncx2.sf(2 * (levels - constant), 2, 2 * gain)
    np.testing.assert_allclose(found, expected, rtol=rtol)


@pytest.mark.parametrize("scale", [1e-100, 1e-12, 1e12, 1e100])
def test_scale_changes_nothing(scale):
    power, mean = hard_slots(200)
    expected = collision_probability(power, mean, 1.0, 1.0)
    np.testing.assert_allclose(collision_probability(power * scale, mean, 1.0, scale), expected, rtol=1e-9)
    np.testing.assert_allclose(
        collision_probability(power, mean * scale**0.5, scale, scale), expected, rtol=1e-9
    )


def test_a_slot_does_not_depend_on_its_batch():
    power, mean = hard_slots(50, subcarriers=76)
    alone = [collision_probability(power[[slot]], mean[[slot]], 1.0, 1.0)[0] for slot in range(50)]
    assert collision_probability(power, mean, 1.0, 1.0).tolist() == alone


def test_unequal_shapes_are_refused():
    with pytest.raises(ValueError, match="slot, subcarrier"):
        collision_probability(np.ones((2, 3)), np.ones((2, 4), complex), 1.0, 1.0)


def test_saddle_point_brings_the_tilted_mean_to_the_level():
    for power, mean in zip(*hard_slots(300), strict=True):
        spread, level = power / power.max(), 1 / power.max()
        offset = spread * abs(mean) ** 2
        d = 1 / (1 - saddle_point(spread, offset, level, level - offset.sum()) * spread)
        miss = np.sum(d * (spread + offset * d)) - level
        assert miss**2 <= 0.01 * np.sum(spread * d**2 * (spread + 2 * offset * d))


@pytest.mark.parametrize(("rule", "rtol"), [(FAST, 5e-3), (EXACT, 1e-5)])
def test_density_and_gains_are_the_derivatives_of_the_tail(rule, rtol):
    contour, fine, gains = lay_contour(rule, 5), lay_contour(EXACT, 5), np.empty(5)
    for power, mean in zip(*hard_slots(40, subcarriers=5), strict=True):
        gain = abs(mean) ** 2
        probability, density = tail(power, gain, 1.0, 1.0, contour)
        if probability < 0.9:
            gains_at_level(power, gain, 1.0, contour, gains)
            slopes = [
                (
                    tail(power * (1 + step), gain, 1.0, 1.0, fine)[0]
                    - tail(power * (1 - step), gain, 1.0, 1.0, fine)[0]
                )
                / 2e-6
                for step in 1e-6 * np.eye(5)
            ]
            assert density == pytest.approx(sum(slopes), rel=rtol)
            np.testing.assert_allclose(gains * power, np.array(slopes) / sum(slopes), atol=rtol)
