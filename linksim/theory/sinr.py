"""The law of one user's SINR at equal power, before any allocation (Section III-A and Appendix B).

That SINR is ``γ = min(Pt/K, B/S)·|Hss|²/σ²``, with Rayleigh ``Hss`` and ``S = Σk w[k]`` taken as Gaussian,
of mean μS and deviation s. The formulas use ``c = B·K/Pt``, the S at which the two limits meet,
``z = (c − μS)/s`` and ``t = Γ·σ²/(ḡ·B)``. Φ and φ are the normal cdf and pdf.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, log_ndtr, ndtr

from linksim.core.arrays import Floats
from linksim.theory.posterior import CrossLink
from linksim.theory.weights import Moments, interference_budget, weight_sum_moments


@dataclass(frozen=True)
class SinrLaw:
    """All that the law depends on; `sinr_law` builds it for a policy.

    Attributes:
        sinr_per_watt: ḡ/σ².
        equal_power: Pt/K, in watts.
        budget: B, in watts.
        weight_sum: The moments of S.
    """

    sinr_per_watt: float
    equal_power: float
    budget: float
    weight_sum: Moments


def sinr_law(
    policy: str,
    link: CrossLink,
    *,
    limit: float,
    power_budget: float,
    noise: float,
    mean_gain: float = 1.0,
    subcarriers: int = 64,
    collision: float = 0.05,
    confidence: float = 0.95,
    printed: bool = False,
) -> SinrLaw:
    """The SINR's law under one of the paper's policies, for `sinr_cdf` and `sinr_pdf`.

    Args:
        policy: As in `interference_weight`.
        link: The cross-link and its estimate.
        limit: Ith, in watts.
        power_budget: Pt, in watts.
        noise: σ², in watts per subcarrier.
        mean_gain: ḡ, the mean of this user's ``|Hss|²`` on this subcarrier.
        subcarriers: K. The Gaussian S needs about 16 or more.
        collision: ε, for the probabilistic policies.
        confidence: pr, for the worst-case policies.
        printed: Take the printed moments of S; see `weight_sum_moments`.

    >>> sinr_law("perfect", CrossLink(0.125), limit=5.0, power_budget=32.0, noise=0.1)
    SinrLaw(sinr_per_watt=10.0, equal_power=0.5, budget=5.0, weight_sum=Moments(mean=8.0, variance=1.0))
    """
    budget = interference_budget(policy, limit, collision, subcarriers)
    weight_sum = weight_sum_moments(policy, link, subcarriers, confidence, printed=printed)
    return SinrLaw(mean_gain / noise, power_budget / subcarriers, budget, weight_sum)


def sinr_cdf(law: SinrLaw, sinr: ArrayLike, *, printed: bool = False) -> Floats:
    """``Pr(γ ≤ Γ) = 1 − exp(−tc)·Φ(z) − exp(−t·μS + t²s²/2)·Φ(−z − ts)``, at linear SINRs Γ.

    This is the paper's closed form. ``printed`` gives the expression that its derivation starts from, in
    which both SINRs are at most Γ: the cdf with ``max(Pt/K, B/S)``.

    Here S is the sum of the weights, taken as Gaussian with mean μS and deviation s, and Φ is the normal
    cdf. The rest are ``c = B·K/Pt``, ``z = (c − μS)/s`` and ``t = Γ·σ²/(ḡ·B)``.

    Args:
        law: From `sinr_law`.
        sinr: Γ, linear, in any shape.
        printed: Give the cdf of the maximum.

    >>> law = sinr_law("perfect", CrossLink(0.1), limit=3.0, power_budget=30.0, noise=0.075)
    >>> sinr_cdf(law, [1.0, 10.0, 1e8]).round(4)
    array([0.1546, 0.8124, 1.    ])
    """
    sinr = np.asarray(sinr, dtype=float)
    level = np.maximum(sinr, 0.0)
    fixed = _fixed_mean_sinr(law, max if printed else min)
    if fixed is not None:
        return np.where(sinr < 0, 0.0, -np.expm1(-level / fixed) if fixed else 1.0)[()]
    mean, deviation, c, z = _shape(law)
    t = level / (law.sinr_per_watt * law.budget)
    if printed:
        below = _partial_laplace(t, 0.0, mean, deviation) - _partial_laplace(t, c, mean, deviation)
        survival = np.exp(-t * c) * ndtr(-z) + below + ndtr(-mean / deviation)  # a negative S counts as 0
    else:
        survival = np.exp(-t * c) * ndtr(z) + _partial_laplace(t, c, mean, deviation)
    cdf: Floats = np.clip(1 - survival, 0.0, 1.0)
    return cdf


def sinr_pdf(law: SinrLaw, sinr: ArrayLike, *, printed: bool = False) -> Floats:
    """The derivative of `sinr_cdf`, per unit of linear SINR; times ``Γ·ln(10)/10`` it is per dB.

    It is ``σ²/(ḡB)·[exp(−tc)·(c·Φ(z) + s·φ(z)) + (μS − ts²)·exp(−t·μS + t²s²/2)·Φ(−z − ts)]``.
    The ``printed`` form has s for s² in five places. It is no density, and overflows at high SINR if s > 1.
    The symbols and the arguments are those of `sinr_cdf`, and φ is the normal pdf.

    >>> law = sinr_law("perfect", CrossLink(0.1), limit=3.0, power_budget=30.0, noise=0.075)
    >>> sinr_pdf(law, [1.0, 10.0, 1e8]).round(4)
    array([0.1419, 0.0313, 0.    ])
    """
    sinr = np.asarray(sinr, dtype=float)
    level = np.maximum(sinr, 0.0)
    fixed = _fixed_mean_sinr(law, min)
    if fixed is not None:
        return np.where(sinr < 0, 0.0, np.exp(-level / fixed) / fixed if fixed else 0.0)[()]
    mean, deviation, c, z = _shape(law)
    t = level / (law.sinr_per_watt * law.budget)
    square = deviation if printed else deviation**2
    if printed:
        with np.errstate(over="ignore"):
            tail = np.exp(t * (t * square / 2 - mean) + log_ndtr(-z - t * square / deviation))
    else:
        tail = _partial_laplace(t, c, mean, deviation)
    edge = deviation * math.exp(-((c - mean) * (c - mean)) / (2 * square)) / math.sqrt(2 * math.pi)
    with np.errstate(over="ignore"):
        density = np.exp(-t * c) * (c * ndtr(z) + edge) + (mean - t * square) * tail
        if not printed:
            density = np.maximum(density, 0.0)  # its terms underflow at different points
        return np.where(sinr < 0, 0.0, density / (law.sinr_per_watt * law.budget))[()]


def _fixed_mean_sinr(law: SinrLaw, pick: Callable[[float, float], float]) -> float | None:
    """The mean SINR where the power is not random, so that the law is a plain exponential; else None."""
    if law.sinr_per_watt == 0:
        return 0.0
    if law.weight_sum.variance > 0 and 0 < law.budget < math.inf and law.equal_power > 0:
        return None
    allowed = law.budget / law.weight_sum.mean if law.weight_sum.mean else math.inf
    return law.sinr_per_watt * pick(law.equal_power, allowed)


def _shape(law: SinrLaw) -> tuple[float, float, float, float]:
    """μS, s, c and z."""
    mean = law.weight_sum.mean
    deviation = math.sqrt(law.weight_sum.variance)
    c = law.budget / law.equal_power
    return mean, deviation, c, (c - mean) / deviation


def _partial_laplace(t: Floats, start: float, mean: float, deviation: float) -> Floats:
    """``E[exp(−tS); S > start]``. Taken literally, the closed form is infinity times 0 at high SINR."""
    z = (start - mean) / deviation
    tilted = z + t * deviation
    with np.errstate(over="ignore", invalid="ignore"):  # each form fails only where the other is taken
        near = np.exp(t * (t * deviation**2 / 2 - mean)) * ndtr(-tilted)
        far = np.exp(-t * start - z * z / 2) * erfcx(tilted / math.sqrt(2)) / 2
    return np.where(tilted < 0, near, far)
