"""What a noisy, late estimate says about a link.

Both models observe ``Y = H + E`` and differ in the variance of E and in the scale of the estimate ``Ĥ``.
With H and Ĥ measured from their common mean:

============  =============================  ==============  =========================
model         Ĥ                              ``E[H | Ĥ]``    ``var(H | Ĥ) / vH``
============  =============================  ==============  =========================
correlated    ``Y·(1 + ρ²)/(1 + 3ρ²)``       ``(1 + ρ²)·Ĥ``  ``ρ²(1 - ρ²)/(1 + 3ρ²)``
pilot         ``Y``                          ``(1 - ρ²)·Ĥ``  ``ρ²``
============  =============================  ==============  =========================

They are the two consistent readings of Saki and Shikh-Bahaei, arXiv:1710.08277, Propositions 1 and 2.
"""

import math
from typing import NamedTuple

import numpy as np

from linksim.channel.gains import Gains
from linksim.core.streams import complex_normals


class Posterior(NamedTuple):
    """``H | Ĥ ~ CN(slope·Ĥ, error·vH)``."""

    slope: float
    error: float

    def aged(self, correlation: float) -> "Posterior":
        """The posterior of a later H, which has this correlation with the one that was estimated."""
        kept = correlation**2
        return Posterior(correlation * self.slope, (1 - kept) + kept * self.error)


def posterior(model: str, rho: float) -> Posterior:
    """The posterior given a prompt estimate."""
    square = rho**2
    if model == "pilot":
        return Posterior(1 - square, square)
    return Posterior(1 + square, square * (1 - square) / (1 + 3 * square))


def estimate_scale(prompt: Posterior) -> float:
    """``Ĥ/Y``, which follows from ``E[H | Y] = (1 - error)·Y``."""
    return (1 - prompt.error) / prompt.slope


def observe(truth: Gains, power: float, error: float, key: np.uint64, first: int) -> Gains:
    """``Y = H + E``, ``[slot, subcarrier]``, whose linear MMSE estimate of H misses by ``error·power``."""
    if error == 0:
        return truth
    observed = complex_normals(key, first, truth.shape[0], truth.shape[1]).astype(truth.dtype, copy=False)
    observed *= math.sqrt(power * error / (1 - error))
    observed += truth
    return observed


class ErrorModel(NamedTuple):
    """An estimate as ``Ĥ = scale·(H + E)``, where E has ``noise`` times the variance of H."""

    noise: float
    scale: float


def noise_for(error: float) -> float:
    """The variance of E, over that of H, at which the best estimate of H misses by this share of it."""
    return error / (1 - error)


def error_model(model: str, rho: float) -> ErrorModel:
    """The table's row for ``correlated`` or ``pilot``."""
    square = rho**2
    if model == "pilot":
        return ErrorModel(noise_for(square), 1.0)
    error = square * (1 - square) / (1 + 3 * square)
    return ErrorModel(noise_for(error), (1 + square) / (1 + 3 * square))
