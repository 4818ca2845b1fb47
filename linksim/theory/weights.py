"""Each of the paper's policies as a constraint ``Σk P[k]·w[k] ≤ B``, and the moments of ``S = Σk w[k]``."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import hyp1f1

from linksim.core.arrays import Floats
from linksim.theory.bounds import probabilistic_budget
from linksim.theory.posterior import CrossLink

_POLICIES = ("perfect", "average", "worst", "worst-printed", "probabilistic", "probabilistic-printed")


class Moments(NamedTuple):
    """The mean and variance of a real random variable."""

    mean: float
    variance: float


def interference_weight(policy: str, mean: ArrayLike, variance: float, confidence: float = 0.95) -> Floats:
    """w, the watts that a policy charges at the primary receiver per watt sent (Sections III to V).

    With ``r = √(v/(1 − pr))``, it is ``|m|²`` for "perfect" and "average", ``(|m| + r)²`` for "worst",
    ``|m + r|²`` for "worst-printed", ``v + |m|²`` for "probabilistic" and ``2v + |m|²`` for
    "probabilistic-printed".

    Args:
        policy: One of those six.
        mean: m, the posterior mean; for "perfect", the true cross-link.
        variance: v, the posterior variance.
        confidence: pr, the probability with which the worst case wants the error to stay within r.

    >>> [interference_weight(policy, [-1.0], 0.25, 0.75) for policy in ("worst", "worst-printed")]
    [array([4.]), array([0.])]
    """
    shift, floor = _shift_and_floor(policy, variance, confidence)
    centre = np.abs(mean) if policy == "worst" else np.asarray(mean)
    weight: Floats = np.abs(centre + shift) ** 2 + floor
    return weight


def interference_budget(policy: str, limit: float, collision: float, subcarriers: int) -> float:
    """B: the limit Ith, or `probabilistic_budget` for the two probabilistic policies.

    Args:
        policy: As in `interference_weight`.
        limit: Ith, in watts.
        collision: ε, the share of slots that may collide.
        subcarriers: K.

    Returns:
        The most that ``Σk P[k]·w[k]`` may be, in watts.

    >>> [round(interference_budget(policy, 10.0, 0.05, 64), 2) for policy in ("average", "probabilistic")]
    [10.0, 3.64]
    """
    _check(policy)
    return float(probabilistic_budget(limit, collision, subcarriers) if "probabilistic" in policy else limit)


def gain_sum_moments(mean: complex, variance: float, subcarriers: int, *, printed: bool = False) -> Moments:
    """Lemma 1: ``Σk |CN(μ, u)|²`` has mean ``K(u + |μ|²)`` and variance ``K(u² + 2u|μ|²)``.

    It tends to a Gaussian as K grows. The ``printed`` moments, ``u(2K + μ′)`` and ``u²(4K + 4μ′)`` with
    ``μ′ = K|μ|²/u``, are those of a link of twice the variance.

    Args:
        mean: μ.
        variance: u.
        subcarriers: K. They fade independently.
        printed: Give the paper's moments.

    >>> np.round([gain_sum_moments(0.05, 0.1, 64), gain_sum_moments(0.05, 0.1, 64, printed=True)], 2)
    array([[ 6.56,  0.67],
           [12.96,  2.62]])
    """
    spread = 2 * variance if printed else variance
    fixed = abs(mean) ** 2
    return Moments(subcarriers * (spread + fixed), subcarriers * spread * (spread + 2 * fixed))


def weight_sum_moments(
    policy: str, link: CrossLink, subcarriers: int, confidence: float = 0.95, *, printed: bool = False
) -> Moments:
    """Appendix B: the moments of ``S = Σk w[k]`` over the estimates, on independent subcarriers.

    The posterior mean is ``CN(μ, vH − v)``, so Lemma 1 gives them for every `interference_weight` but
    "worst", which takes the moments of the Rice law.

    Args:
        policy: As in `interference_weight`.
        link: The cross-link and its estimate.
        subcarriers: K.
        confidence: pr, for the worst-case policies.
        printed: Give the appendix's own moments: the printed Lemma 1 on the printed weights, with one
            factor ``1 − ρ²`` too many in the probabilistic mean.

    >>> np.round(weight_sum_moments("probabilistic", CrossLink(1.75, rho=0.5), 64), 2)
    array([112.  , 156.25])
    """
    if printed and policy in ("worst", "probabilistic"):
        policy += "-printed"
    unknown = 0.0 if policy == "perfect" else link.posterior_variance
    known = link.slope**2 * link.estimate_variance if unknown else link.variance
    shift, floor = _shift_and_floor(policy, unknown, confidence)
    if policy == "worst" and shift:
        first, second, third, fourth = (_rice_moment(order, abs(link.mean), known) for order in (1, 2, 3, 4))
        variance = fourth - second**2 + 4 * shift * (third - second * first + shift * (second - first**2))
        return Moments(
            subcarriers * (second + 2 * shift * first + shift**2), subcarriers * max(variance, 0.0)
        )
    mean, variance = gain_sum_moments(link.mean + shift, known, subcarriers, printed=printed)
    return Moments(mean + subcarriers * floor * (1 - link.rho**2 if printed else 1), variance)


def _check(policy: str) -> None:
    if policy not in _POLICIES:
        raise ValueError(f"policy is {policy!r}; the paper's are {', '.join(_POLICIES)}")


def _shift_and_floor(policy: str, variance: float, confidence: float) -> tuple[float, float]:
    """What a policy adds to the posterior mean before squaring it, and after."""
    _check(policy)
    if "worst" not in policy:
        return 0.0, variance * {"probabilistic": 1, "probabilistic-printed": 2}.get(policy, 0)
    if not 0 <= confidence < 1:
        raise ValueError(f"confidence is {confidence}; it must be at least 0 and below 1")
    return math.sqrt(variance / (1 - confidence)), 0.0


def _rice_moment(order: int, centre: float, variance: float) -> float:
    """``E|CN(centre, variance)|^order``."""
    half = order / 2
    return float(variance**half * math.gamma(1 + half) * hyp1f1(-half, 1.0, -(centre**2) / variance))
