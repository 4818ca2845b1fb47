"""The paper's route from a collision probability to a linear constraint (Section V and Appendix A).

It replaces the interference ``Σk P[k]·|CN(m[k], v)|²`` by a non-central chi-square, that by a Gamma variable,
and the Gamma's tail by a bound that can be inverted. Each step is a function here.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincc, gammaln

from linksim.core.arrays import Floats


class ChiSquareFit(NamedTuple):
    """The variable ``scale·χ²(degrees, noncentrality)``: the paper's ξ, D and δ′.

    Attributes:
        scale: ``[...]``, in watts.
        degrees: Its degrees of freedom.
        noncentrality: ``[...]``, the sum of the squared means of its Gaussians.
    """

    scale: Floats
    degrees: int
    noncentrality: Floats


def chi_square_fit(
    power: ArrayLike, mean: ArrayLike, variance: float, *, printed: bool = False
) -> ChiSquareFit:
    """Proposition 3: ``D = 2K``, ``δ′ = Σk 2|m[k]|²/v`` and ``ξ = Σk P[k]·(v + |m[k]|²)/(D + δ′)``.

    It has the interference's mean, and is exact when all the powers are equal.

    Args:
        power: P, ``[..., subcarrier]``, in watts.
        mean: m, the posterior mean. It broadcasts with ``power``.
        variance: v, the posterior variance, above 0.
        printed: Count v in each real dimension, as the paper does here. That doubles it.

    >>> print(*chi_square_fit([1.0, 3.0], [1.0, 1.0], 0.5))
    0.5 4 8.0
    """
    if not variance > 0:
        raise ValueError(f"variance is {variance}; a chi-square needs one above 0")
    power, mean = np.broadcast_arrays(power, mean)
    expected, subcarriers = _mean_interference(power, mean, variance, printed)
    noncentrality = (np.abs(mean) ** 2).sum(axis=-1) * (1 if printed else 2) / variance
    return ChiSquareFit(expected / (2 * subcarriers + noncentrality), 2 * subcarriers, noncentrality)


def chi_square_collision(
    power: ArrayLike, mean: ArrayLike, variance: float, limit: ArrayLike, *, printed: bool = False
) -> Floats:
    """Proposition 3's collision probability, ``Pr(ξ·χ²(D, δ′) > Ith)``, from `chi_square_fit`.

    It takes the arguments of that function, and ``limit``, which is Ith in watts. The limit broadcasts with
    the leading axes of ``power``.

    >>> print(chi_square_collision([1.0, 3.0], [1.0, 1.0], 0.5, 12.0).round(4))
    0.0476
    """
    from scipy.stats import ncx2  # slow to import

    if variance == 0:
        return (_mean_interference(power, mean, 0.0, printed)[0] > np.asarray(limit)).astype(float)
    scale, degrees, noncentrality = chi_square_fit(power, mean, variance, printed=printed)
    return np.asarray(ncx2.sf(_ratio(limit, scale), degrees, noncentrality))[()]


def gamma_collision(
    power: ArrayLike, mean: ArrayLike, variance: float, limit: ArrayLike, *, printed: bool = False
) -> Floats:
    """The central form of Proposition 3: ``Γ(K, x)/Γ(K)`` with ``x = K·Ith/Σk P[k]·(v + |m[k]|²)``.

    It is exact for equal powers and m = 0. The arguments are those of `chi_square_collision`.

    >>> print(gamma_collision([1.0, 3.0], [1.0, 1.0], 0.5, 12.0).round(4))
    0.0916
    """
    expected, subcarriers = _mean_interference(power, mean, variance, printed)
    tail: Floats = gammaincc(subcarriers, subcarriers * _ratio(limit, expected))
    return tail


def collision_bound(
    power: ArrayLike, mean: ArrayLike, variance: float, limit: ArrayLike, *, printed: bool = False
) -> Floats:
    """Appendix A: ``1 − (1 − exp(−x/(K!)^(1/K)))^K``, with the x of `gamma_collision`.

    It bounds that Gamma tail from above, but not the true collision probability. It equals ε when the
    powers use up the `probabilistic_budget`. The arguments are those of `chi_square_collision`.

    >>> print(collision_bound([1.0, 3.0], [1.0, 1.0], 0.5, 12.0).round(4))
    0.1147
    """
    expected, subcarriers = _mean_interference(power, mean, variance, printed)
    tail_of_each = np.exp(-_ratio(limit, expected) * subcarriers / _root_of_factorial(subcarriers))
    with np.errstate(divide="ignore"):
        bound: Floats = -np.expm1(subcarriers * np.log1p(-tail_of_each))
    return bound


def probabilistic_budget(
    limit: ArrayLike, collision: ArrayLike, subcarriers: int, *, printed: bool = False
) -> Floats:
    """Proposition 4's budget ``Ī = K·Ith/((K!)^(1/K)·(−ln(1 − (1 − ε)^(1/K))))``, in the limit's units.

    Args:
        limit: Ith. It broadcasts with ``collision``.
        collision: ε, above 0 and below 1.
        subcarriers: K.
        printed: Leave out the minus sign, as the paper does. No power meets that budget.

    >>> print(probabilistic_budget(10.0, 0.05, 64).round(2))
    3.64
    """
    collision = np.asarray(collision, dtype=float)
    if not np.all((collision > 0) & (collision < 1)):
        raise ValueError(f"collision is {collision}; it must be above 0 and below 1")
    tail_of_each = -np.expm1(np.log1p(-collision) / subcarriers)
    share = subcarriers / (_root_of_factorial(subcarriers) * -np.log(tail_of_each))
    budget: Floats = np.asarray(limit, dtype=float) * share
    return -budget if printed else budget


def _root_of_factorial(subcarriers: int) -> float:
    return float(np.exp(gammaln(subcarriers + 1) / subcarriers))


def _mean_interference(
    power: ArrayLike, mean: ArrayLike, variance: float, printed: bool
) -> tuple[Floats, int]:
    """``Σk P[k]·(v + |m[k]|²)``, and K."""
    terms = np.asarray(power, dtype=float) * ((2 * variance if printed else variance) + np.abs(mean) ** 2)
    return terms.sum(axis=-1), terms.shape[-1]


def _ratio(limit: ArrayLike, scale: Floats) -> Floats:
    """``limit/scale``; infinite where nothing is sent, which meets even a limit of 0."""
    limit, scale = np.broadcast_arrays(np.asarray(limit, dtype=float), scale)
    ratio: Floats = np.divide(limit, scale, out=np.full(scale.shape, np.inf), where=scale > 0)
    return ratio
