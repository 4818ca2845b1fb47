import numpy as np

from linksim.theory.exponential import complex_exp


def test_the_exponential_agrees_with_numpy_over_the_whole_range():
    points = np.random.default_rng(0).uniform([-700, -200], [700, 200], (2000, 2))
    found = np.array([complex(*complex_exp(*point)) for point in points])
    np.testing.assert_allclose(found, np.exp(points @ [1, 1j]), rtol=3e-13)


def test_the_exponential_underflows_to_zero():
    assert complex_exp(-1e6, 1e9) == (0, 0)
