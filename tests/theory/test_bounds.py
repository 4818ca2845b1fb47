import numpy as np
import pytest

from linksim.theory import (
    chi_square_collision,
    chi_square_fit,
    collision_bound,
    gamma_collision,
    probabilistic_budget,
)

STEPS = [chi_square_collision, gamma_collision, collision_bound]


def test_fit_has_the_mean_of_the_interference(rng, normal, agrees):
    power, mean = rng.exponential(1, 8), normal(1.0, 8)
    scale, degrees, noncentrality = chi_square_fit(power, mean, 0.3)
    assert agrees(abs(mean + normal(0.3, 50_000, 8)) ** 2 @ power, scale * (degrees + noncentrality))


def test_printed_fit_is_that_of_proposition_3(rng, normal):
    power, mean = rng.exponential(1, 8), normal(1.0, 8)
    beta, mu = 0.3 * power, abs(mean) ** 2 / 0.3
    expected = (beta * (2 + mu)).sum() / (16 + mu.sum()), 16, mu.sum()
    assert chi_square_fit(power, mean, 0.3, printed=True) == pytest.approx(expected)


@pytest.mark.parametrize(("tail", "spread"), [(chi_square_collision, 1.0), (gamma_collision, 0.0)])
def test_approximations_are_exact_at_equal_powers(tail, spread, normal, agrees):
    mean = normal(spread, 8)
    interference = 2 * (abs(mean + normal(0.3, 50_000, 8)) ** 2).sum(axis=1)
    for limit in interference.mean() * np.array([0.7, 1.0, 1.4]):
        assert agrees(interference > limit, tail(np.full(8, 2.0), mean, 0.3, limit))


@pytest.mark.parametrize("subcarriers", [1, 2, 64, 4096])
@pytest.mark.parametrize("collision", [1e-12, 0.05, 0.5])
def test_spending_the_budget_puts_the_bound_at_epsilon_and_the_gamma_tail_below(
    subcarriers, collision, normal
):
    mean = normal(1.0, subcarriers)
    power = probabilistic_budget(7.0, collision, subcarriers) / subcarriers / (0.3 + abs(mean) ** 2)
    assert collision_bound(power, mean, 0.3, 7.0) / collision == pytest.approx(1)
    assert gamma_collision(power, mean, 0.3, 7.0) <= collision * (1 + 1e-9)


def test_budget_shares():
    shares = [probabilistic_budget(1.0, 0.05, subcarriers) for subcarriers in (16, 64, 256, 1024)]
    assert shares == pytest.approx([0.410, 0.364, 0.315, 0.273], abs=5e-4)
    assert probabilistic_budget([0, np.inf], [0.05, 0.1], 64).tolist() == [0, np.inf]


@pytest.mark.parametrize("tail", STEPS)
@pytest.mark.parametrize("variance", [0.0, 0.3])
def test_silence_never_collides_and_any_power_passes_a_limit_of_zero(tail, variance):
    power = [[0.0, 0.0], [1.0, 2.0], [1.0, 2.0]]
    assert tail(power, 1.0, variance, [0, 0, np.inf]).tolist() == [0, 1, 0]


@pytest.mark.parametrize("tail", STEPS)
def test_printed_forms_double_the_variance(tail):
    assert tail([1, 2], [1, 1j], 0.3, 6, printed=True) == pytest.approx(tail([1, 2], [1, 1j], 0.6, 6))


def test_bad_arguments():
    with pytest.raises(ValueError, match="collision"):
        probabilistic_budget(1.0, 1.0, 64)
    with pytest.raises(ValueError, match="variance"):
        chi_square_fit([1.0], [1.0], 0.0)
