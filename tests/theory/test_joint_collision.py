import numpy as np
import pytest
from scipy import stats

from linksim.theory import exact_collision_probability, joint_collision_probability

SLACK = 1 + 1e-9


def random_link(rng, subcarriers, modes, slots):
    """Powers, means and a root: few or many on, modes of even or very uneven strength, sure or unsure."""
    delays = rng.uniform(0, rng.choice([0.01, 1.0]), modes)
    root = np.exp(-2j * np.pi * np.outer(np.arange(subcarriers), delays))
    root *= rng.exponential(size=modes) ** rng.choice([0, 1, 4])
    power = rng.exponential(size=(slots, subcarriers)) ** rng.choice([0, 1, 4], (slots, 1))
    power *= np.arange(subcarriers) < rng.choice([1, 2, 5, subcarriers, subcarriers], (slots, 1))
    inside = (rng.normal(size=(slots, modes, 2)) @ [1, 1j]) @ root.T
    outside = rng.normal(size=(slots, subcarriers, 2)) @ [1, 1j]
    mean = (inside + outside * rng.choice([0, 0.1, 3], (slots, 1))) * 10 ** rng.uniform(-2, 2, (slots, 1))
    return power, mean, root


def scaled_to_the_limit(rng, power, mean, root):
    """The powers, scaled so that a limit of 1 lies from below the mean to far above it."""
    average = (power * (abs(mean) ** 2 + (abs(root) ** 2).sum(axis=1))).sum(axis=1)
    square = np.einsum("ki,sk,kj->sij", root.conj(), power, root)
    pull = (power * mean) @ root.conj()
    deviation = np.sqrt((abs(square) ** 2).sum(axis=(1, 2)) + 2 * (abs(pull) ** 2).sum(axis=1))
    distance = rng.uniform(-1.5, 3, len(power)) * rng.choice([1, 1, 3, 8], len(power))
    return power / np.maximum(average + distance * deviation, 0.05 * average)[:, None]


def by_singular_values(power, mean, root):
    """One slot at a limit of 1, by another route: LAPACK's SVD of √P·G, and the ten-digit inversion."""
    left, singular, _ = np.linalg.svd(np.sqrt(power)[:, None] * root, full_matrices=False)
    kept = singular > 1e-9 * singular[0]
    along = left[:, kept].conj().T @ (np.sqrt(power) * mean)
    room = SLACK - (power @ abs(mean) ** 2 - np.sum(abs(along) ** 2))
    if room <= 0:
        return 1.0
    terms = singular[None, kept] ** 2, along[None] / singular[kept]
    return exact_collision_probability(*terms, 1.0, room / SLACK)[0]


@pytest.mark.parametrize(("subcarriers", "modes"), [(1, 1), (64, 1), (3, 2), (64, 8), (5, 9), (150, 20)])
def test_agrees_with_singular_values_far_into_the_tail(rng, subcarriers, modes):
    expected, found = [], []
    for _ in range(6):
        power, mean, root = random_link(rng, subcarriers, modes, 60)
        power = scaled_to_the_limit(rng, power, mean, root)
        expected += [by_singular_values(*slot, root) for slot in zip(power, mean, strict=True)]
        found += list(joint_collision_probability(power, mean, root, 1.0))
    assert min(expected) < 1e-12 and max(expected) > 0.99
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-200)


@pytest.mark.parametrize("gain", [0.0, 3.0, 1e4])
def test_a_flat_link_follows_the_noncentral_chi_square_of_one_subcarrier(gain):
    tails = np.array([1e-12, 1e-6, 0.05, 0.5, 0.99])
    power = np.outer(2 * SLACK / stats.ncx2.isf(tails, 2, 2 * gain), [0.5, 0.2, 0.0, 0.3])
    mean = np.full(power.shape, 1j * np.sqrt(gain))
    np.testing.assert_allclose(joint_collision_probability(power, mean, np.ones((4, 1)), 1.0), tails, 1e-3)


def test_a_diagonal_root_gives_independent_subcarriers(rng):
    power, mean, _ = random_link(rng, 16, 1, 100)
    root = np.eye(16) * np.sqrt(0.3)
    power = scaled_to_the_limit(rng, power, mean, root)
    expected = exact_collision_probability(power, mean, 0.3, 1.0)
    np.testing.assert_allclose(joint_collision_probability(power, mean, root, 1.0), expected, rtol=1e-3)


def test_agrees_with_counting(rng, normal):
    power, mean, root = random_link(rng, 12, 3, 12)
    power = scaled_to_the_limit(rng, power, mean, root)
    draws = 30_000
    error = normal(1.0, draws, 1, 3) @ root.T
    count = ((power * abs(mean + error) ** 2).sum(axis=2) > 1.0).sum(axis=0)
    low, high = stats.binom.interval(1 - 1e-4, draws, joint_collision_probability(power, mean, root, 1.0))
    assert ((low <= count) & (count <= high)).all()


@pytest.mark.parametrize("root", [np.zeros((1, 0)), np.zeros((1, 2)), np.full((1, 2), 1e-15)])
def test_no_error_is_an_indicator_with_slack(root):
    power = np.array([[0.0], [1.0], [1 + 5e-10], [1 + 2e-9], [2.0]])
    assert joint_collision_probability(power, np.ones((5, 1)), root, 1.0).tolist() == [0, 0, 0, 1, 1]


@pytest.mark.parametrize(("limit", "hit"), [(0.0, 1), (1e-300, 1), (1e300, 0), (np.inf, 0)])
def test_extreme_limits_and_silence(limit, hit):
    power = np.array([[0.0, 0.0], [0.0, 1.0]])
    assert joint_collision_probability(power, np.ones((2, 2)), np.ones((2, 2)), limit).tolist() == [0, hit]


@pytest.mark.parametrize("scale", [1e-100, 1e-12, 1e12, 1e100])
def test_scale_changes_nothing(rng, scale):
    power, mean, root = random_link(rng, 20, 5, 100)
    power = scaled_to_the_limit(rng, power, mean, root)
    expected = joint_collision_probability(power, mean, root, 1.0)
    np.testing.assert_allclose(joint_collision_probability(power * scale, mean, root, scale), expected, 1e-6)
    found = joint_collision_probability(power, mean * scale**0.5, root * scale**0.5, scale)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_a_slot_does_not_depend_on_its_batch(rng):
    power, mean, root = random_link(rng, 77, 9, 50)
    power = scaled_to_the_limit(rng, power, mean, root)
    alone = [joint_collision_probability(power[[slot]], mean[[slot]], root, 1.0)[0] for slot in range(50)]
    assert joint_collision_probability(power, mean, root, 1.0).tolist() == alone


def test_a_root_of_other_subcarriers_is_refused():
    with pytest.raises(ValueError, match="subcarrier, mode"):
        joint_collision_probability(np.ones((2, 3)), np.ones((2, 3)), np.ones((2, 3)), 1.0)
