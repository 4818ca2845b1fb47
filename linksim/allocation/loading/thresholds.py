"""The SINR that each constellation needs to meet the BER target.

With ``"bound"`` and ``"exact"`` thresholds it is one number for each constellation. With ``"posterior"`` ones
the direct link is ``CN(m, v)``, and the mean SINR ``T(b, κ)`` that b bits need depends on κ = |m|²/v.
Uncertainty costs all constellations nearly the same in dB. So the cost to the smallest, b₀, is taken out of
the gain that policies see, and only the small differences are left in the thresholds.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from linksim.allocation.interface import Observation
from linksim.core.arrays import Floats
from linksim.theory.ber import threshold
from linksim.theory.uncertain import tabulated_posterior_threshold


class Thresholds(NamedTuple):
    """The allowed bits per symbol, ascending, and the SINR that each needs on a known link."""

    bits: tuple[int, ...]
    sinr: tuple[float, ...]


def known_link_thresholds(observation: Observation) -> Thresholds:
    """The paper's ``(2^b − 1)/ζ``, or the SINRs at which the exact BER is on its target."""
    return _known_link(
        tuple(observation.bits), observation.thresholds, observation.ber_target, observation.gap
    )


def uncertain_link_thresholds(observation: Observation, rice_factor: Floats) -> Floats:
    """``[..., constellation]``, the ``P·gain/σ²`` that links of these κ need, for a `discounted_gain`."""
    bits, known = known_link_thresholds(observation)
    mean_sinr = tabulated_posterior_threshold(bits, observation.ber_target, rice_factor)
    return mean_sinr * (known[0] / mean_sinr[..., :1])


def discounted_gain(observation: Observation, gain: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """``(|m|² + v)·T(b₀, ∞)/T(b₀, κ)``, the gain of a known link that is as good, and κ.

    Args:
        observation: Gives the constellations and the BER target.
        gain: ``[slot, user, subcarrier]``, ``|m|²``. Both results have this shape.
        variance: ``[user, subcarrier]``, v.
    """
    bits, known = known_link_thresholds(observation)
    rice_factor = np.divide(gain, variance, out=np.full(gain.shape, np.inf), where=variance > 0)
    mean_sinr = tabulated_posterior_threshold(bits[:1], observation.ber_target, rice_factor)[..., 0]
    return (gain + variance) * (known[0] / mean_sinr), rice_factor


@lru_cache(maxsize=256)
def _known_link(allowed: tuple[int, ...], kind: str, ber_target: float, gap: float) -> Thresholds:
    bits = tuple(sorted(set(allowed)))
    if kind == "bound":
        return Thresholds(bits, tuple((2.0**b - 1) / gap for b in bits))
    exact = "exact" if kind == "posterior" else kind
    return Thresholds(bits, tuple(threshold(b, ber_target, exact) for b in bits))
