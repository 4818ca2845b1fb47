import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

from linksim.theory import bound_ber, exact_ber, gap, q_function_ber, rayleigh_ber, threshold
from linksim.theory.ber import tabulated_ber

SIZES = [2, 4, 6, 8, 10]
ODD_SIZES = [1, 3, 5, 7, 9]


def enumerated_ber(bits, sinr):
    """Sum, over every sent level and every decision region of each axis, the labels' differing bits."""
    axes = [np.arange(2 ** ((bits + 1) // 2)), np.arange(2 ** (bits // 2))]
    energy = sum(np.mean((2.0 * index - index[-1]) ** 2) for index in axes)
    deviation = np.sqrt(energy / 2 / sinr)
    errors = 0.0
    for index in axes:
        levels = 2.0 * index - index[-1]
        edges = np.concatenate([[-np.inf], levels[:-1] + 1, [np.inf]])
        distance = np.abs(edges - levels[:, None]) / deviation
        landing = np.abs(np.diff(ndtr(-distance), axis=1))  # wrong for the sent region, which has no errors
        gray = index ^ (index >> 1)
        errors += (landing * np.bitwise_count(gray[:, None] ^ gray)).sum() / index.size
    return errors / bits


@pytest.mark.parametrize("bits", range(1, 13))
def test_exact_ber_matches_enumerated_decision_regions(bits):
    sinr = np.logspace(-6, 2.5, 30) * (2**bits - 1)
    np.testing.assert_allclose(exact_ber(bits, sinr), [enumerated_ber(bits, s) for s in sinr], rtol=1e-10)


def test_textbook_values_at_10_db():
    assert exact_ber(4, 40) == pytest.approx(1.754e-3, abs=5e-7)
    assert rayleigh_ber([4, 2], [40, 20]) == pytest.approx([4.237e-2, 2.327e-2], abs=5e-6)


@pytest.mark.parametrize("bits", SIZES + ODD_SIZES)
def test_rayleigh_ber_is_the_mean_of_the_exact_ber(bits):
    mean_sinr = 3.0 * 2**bits
    area, _ = quad(lambda x: enumerated_ber(bits, mean_sinr * x * x) * 2 * x * np.exp(-x * x), 0, 7)
    assert rayleigh_ber(bits, mean_sinr) == pytest.approx(area, rel=1e-7)


@pytest.mark.parametrize("ber", [exact_ber, rayleigh_ber])
def test_ends_of_the_range(ber):
    assert ber([[0], [2], [10]], [0, np.inf]) == pytest.approx(np.array([[0, 0], [0.5, 0], [0.5, 0]]))


def test_rayleigh_ber_keeps_its_digits_at_160_db():
    assert rayleigh_ber(2, 1e16) * 2e16 == pytest.approx(1)


@pytest.mark.parametrize("bits", SIZES)
def test_q_function_form_is_the_exact_ber_at_high_sinr_and_below_it_elsewhere(bits):
    sinr = np.logspace(-3, 1, 20) * (2**bits - 1)
    ratio = q_function_ber(bits, sinr) / exact_ber(bits, sinr)
    assert ratio.max() <= 1 + 1e-12
    assert ratio[-1] == pytest.approx(1)


def test_ber_at_the_bound_thresholds():
    sinr = [threshold(bits, 1e-3, "bound") for bits in SIZES]
    assert bound_ber(SIZES, sinr) == pytest.approx(1e-3)
    assert exact_ber(SIZES, sinr) == pytest.approx(
        [3.657e-4, 2.743e-4, 2.133e-4, 1.714e-4, 1.417e-4], abs=5e-8
    )


def test_the_bound_fails_for_one_and_three_bits():
    sinr = [threshold(bits, 1e-3, "bound") for bits in ODD_SIZES]
    expected = [2.910e-3, 1.206e-3, 8.456e-4, 6.576e-4, 5.348e-4]
    assert exact_ber(ODD_SIZES, sinr) == pytest.approx(expected, rel=5e-4)


def test_exact_thresholds_of_the_odd_sizes():
    sinr = [threshold(bits, 1e-3, "exact") for bits in ODD_SIZES]
    assert 10 * np.log10(sinr) == pytest.approx([6.79, 14.42, 20.57, 26.46, 32.31], abs=0.005)


@pytest.mark.parametrize(
    ("target", "wasted"), [(1e-3, [0.77, 1.02, 1.25, 1.45, 1.64]), (1e-2, [0.99, 1.41, 1.81, 2.19, 2.54])]
)
def test_sinr_that_the_bound_wastes(target, wasted):
    ratio = [threshold(bits, target, "bound") / threshold(bits, target, "exact") for bits in SIZES]
    assert 10 * np.log10(ratio) == pytest.approx(wasted, abs=0.005)


@pytest.mark.parametrize("target", [0.49, 0.29, 1e-2, 1e-9, 1e-300])
@pytest.mark.parametrize("bits", [1, 2, 3, np.int8(9), np.int8(10)])
def test_exact_threshold_just_meets_the_target(bits, target):
    assert 1 - 1e-9 < exact_ber(bits, threshold(bits, target, "exact")) / target <= 1


@pytest.mark.parametrize("bits", SIZES + ODD_SIZES)
def test_table_matches_the_formula_from_zero_to_160_db(bits):
    sinr = np.concatenate([np.linspace(0, 32, 20_011) ** 2 * (2**bits - 1) / 1.5, np.logspace(-20, 16, 500)])
    ber = tabulated_ber(np.full(sinr.shape, bits, np.int8), sinr)
    np.testing.assert_allclose(ber, exact_ber(bits, sinr), rtol=2e-5, atol=1e-300)


def test_table_takes_mixed_sizes_in_any_layout_and_leaves_them_writeable():
    rng = np.random.default_rng(1)
    bits, sinr = rng.integers(0, 11, (40, 76), dtype=np.int8), rng.exponential(300, (40, 76))
    sinr[:3] = [[0], [np.inf], [1e16]]
    for part in (np.s_[:], np.s_[::2, ::3], np.s_[:0]):
        np.testing.assert_allclose(
            tabulated_ber(bits[part], sinr[part]), exact_ber(bits[part], sinr[part]), rtol=2e-5, atol=1e-300
        )
    assert bits.flags.writeable and sinr.flags.writeable


@pytest.mark.parametrize(("bits", "sinr"), [(11, 1.0), (12, 1.0), (-2, 1.0), (2, -1.0), (2, np.nan)])
def test_table_refuses_what_it_cannot_answer(bits, sinr):
    with pytest.raises(ValueError, match="must be from 0 to 10"):
        tabulated_ber(np.array([bits], np.int8), np.array([sinr]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: exact_ber(2.5, 1.0), "whole number"),
        (lambda: threshold(17, 1e-3, "exact"), "from 0 to 16"),
        (lambda: gap(0.3), "below 0.3"),
        (lambda: threshold(2, 0.5, "exact"), "below 0.5"),
        (lambda: threshold(2, 1e-3, "tight"), "kind"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
