"""What a noisy estimate says about a cross-link (the paper's Propositions 1 and 2)."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from linksim.core.arrays import Complexes


class Posterior(NamedTuple):
    """What is known of a link once its estimate is seen: the complex Gaussian law ``CN(mean, variance)``.

    Attributes:
        mean: m, in the shape of the estimate.
        variance: ``v = E|x − m|²``, the same for every element.
    """

    mean: Complexes
    variance: float


@dataclass(frozen=True)
class CrossLink:
    """The joint law of a cross-link ``H ~ CN(μ, vH)`` and its estimate ``Ĥ ~ CN(μ, vĤ)`` (Section II-A).

    No law meets all that the paper says of the two, so there are two readings:

    - "correlated": ``H = Ĥ + Δ`` with ``cov(Ĥ, Δ) = var Δ = ρ²·vĤ``, so ``vH = (1 + 3ρ²)·vĤ``.
      Its posteriors are the printed ones.
    - "pilot": ``Ĥ = H + E`` with E independent of variance ``ρ²·vĤ``, so ``vH = (1 − ρ²)·vĤ``.
      It meets the printed definition of ρ.

    Attributes:
        variance: vH.
        rho: ρ, from 0 (perfect knowledge) to below 1.
        model: "correlated" or "pilot".
        mean: μ.

    >>> link = CrossLink.from_estimate_variance(1.0, rho=0.5)
    >>> link.variance, link.slope, link.posterior_variance
    (1.75, 1.25, 0.1875)
    """

    variance: float
    rho: float = 0.0
    model: str = "correlated"
    mean: complex = 0.0

    def __post_init__(self) -> None:
        if self.model not in ("correlated", "pilot"):
            raise ValueError(f'model is {self.model!r}; it must be "correlated" or "pilot"')
        if not 0 <= self.rho < 1:
            raise ValueError(f"rho is {self.rho}; it must be at least 0 and below 1")
        if not self.variance >= 0:
            raise ValueError(f"variance is {self.variance}; it must be at least 0")

    @classmethod
    def from_estimate_variance(
        cls, estimate_variance: float, rho: float = 0.0, model: str = "correlated", mean: complex = 0.0
    ) -> Self:
        """The link whose estimate has the variance vĤ, which is what the paper's figures fix."""
        return cls(estimate_variance / cls(1.0, rho, model).estimate_variance, rho, model, mean)

    @property
    def estimate_variance(self) -> float:
        """vĤ, the variance of the estimate."""
        return self.variance / (1 + 3 * self.rho**2 if self.model == "correlated" else 1 - self.rho**2)

    @property
    def slope(self) -> float:
        """The regression of H on Ĥ: ``1 + ρ²``, or ``1 − ρ²`` for "pilot"."""
        return 1 + self.rho**2 if self.model == "correlated" else 1 - self.rho**2

    @property
    def posterior_variance(self) -> float:
        """``v = ρ²(1 − ρ²)·vĤ``, under both readings."""
        return self.rho**2 * (1 - self.rho**2) * self.estimate_variance


def error_posterior(link: CrossLink, estimate: ArrayLike) -> Posterior:
    """Proposition 1: given Ĥ, the error ``H − Ĥ`` is ``CN(ρ²(Ĥ − μ), v)``; "pilot" has −ρ² for ρ².

    Args:
        link: The joint law of the cross-link and its estimate.
        estimate: Ĥ, complex, in any shape.

    >>> mean, variance = error_posterior(CrossLink(1.75, rho=0.5), [2.0])
    >>> mean, variance
    (array([0.5+0.j]), 0.1875)
    """
    return Posterior((link.slope - 1) * (np.asarray(estimate, complex) - link.mean), link.posterior_variance)


def channel_posterior(link: CrossLink, estimate: ArrayLike) -> Posterior:
    """Proposition 2: given Ĥ, H is ``CN(m, v)`` with ``m = μ + (1 + ρ²)(Ĥ − μ)``; "pilot" has −ρ² for ρ².

    Args:
        link: The joint law of the cross-link and its estimate.
        estimate: Ĥ, complex, in any shape.

    >>> channel_posterior(CrossLink(0.75, rho=0.5, model="pilot"), [2.0])
    Posterior(mean=array([1.5+0.j]), variance=0.1875)
    """
    mean: Complexes = link.mean + link.slope * (np.asarray(estimate, complex) - link.mean)
    return Posterior(mean, link.posterior_variance)
