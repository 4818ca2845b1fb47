"""The two models of a noisy estimate.

Both observe ``Y = H + E``, with E white. They differ in the variance of E and in the scale of the estimate Ĥ.
With H and Ĥ measured from their common mean:

============  =============================  ==============  =========================
model         Ĥ                              ``E[H | Ĥ]``    ``var(H | Ĥ) / vH``
============  =============================  ==============  =========================
correlated    ``Y·(1 + ρ²)/(1 + 3ρ²)``       ``(1 + ρ²)·Ĥ``  ``ρ²(1 - ρ²)/(1 + 3ρ²)``
pilot         ``Y``                          ``(1 - ρ²)·Ĥ``  ``ρ²``
============  =============================  ==============  =========================

They are the two consistent readings of Saki and Shikh-Bahaei, arXiv:1710.08277, Propositions 1 and 2.
"""

from typing import NamedTuple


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
