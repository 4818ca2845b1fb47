"""The SINR that each constellation needs to meet the BER target, and the most bits that powers can carry.

With ``"bound"`` and ``"exact"`` thresholds it is one number for each constellation. With ``"posterior"`` ones
the direct link is ``CN(m, v)``, and the mean SINR ``T(b, κ)`` that b bits need depends on κ = |m|²/v.
Uncertainty costs all constellations nearly the same in dB. So the cost to the smallest, b₀, is taken out of
the gain that policies see, and only the small differences are left in the thresholds.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from linksim.allocation.interface import Observation, for_kernel
from linksim.core.arrays import Floats, Ints
from linksim.core.constants import SLACK
from linksim.core.kernel import kernel
from linksim.core.memory import prefetch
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


# Lists of thresholds are padded to a multiple of this, because a tuple of another length compiles afresh.
_USUAL_CONSTELLATIONS = 5

Staircase: TypeAlias = tuple[tuple[float, ...], tuple[float, ...]]
"""The bits that each constellation adds to the one before, and the watts that must arrive for it."""


def truncated_bits(observation: Observation, user: Ints, power: Floats) -> Ints:
    """The largest allowed bits per symbol whose threshold is met, or 0. All are ``[slot, subcarrier]``."""
    if observation.rice_factor is not None:
        return _bits_on_uncertain_links(observation, observation.rice_factor, user, power)
    bits = np.empty(power.shape, np.int8)
    received = np.empty(power.shape[1])
    truncate(for_kernel(observation.gain), user, power, staircase(observation), bits, received)
    return bits


def staircase(observation: Observation) -> Staircase:
    """That of links that are known."""
    return _staircase(known_link_thresholds(observation), observation.noise)


def _bits_on_uncertain_links(
    observation: Observation, rice_factor: Floats, user: Ints, power: Floats
) -> Ints:
    slots, subcarriers = power.shape
    served = np.arange(slots)[:, None], user, np.arange(subcarriers)
    sinr = power * observation.gain[served] / (observation.noise * (1 - SLACK))
    met = sinr[..., None] >= uncertain_link_thresholds(observation, rice_factor[served])
    extra_bits = np.diff(known_link_thresholds(observation).bits, prepend=0).astype(np.int8)
    bits: Ints = met.view(np.int8) @ extra_bits
    return bits


@lru_cache(maxsize=256)
def _staircase(thresholds: Thresholds, noise: float) -> Staircase:
    padding = (0.0,) * (-len(thresholds.bits) % _USUAL_CONSTELLATIONS)
    extra_bits = tuple(float(high - low) for low, high in pairwise([0, *thresholds.bits]))
    least_received = tuple(float(sinr * (noise * (1 - SLACK))) for sinr in thresholds.sinr)
    return extra_bits + padding, least_received + padding


@kernel()
def truncate(gain: Floats, user: Ints, power: Floats, steps: Staircase, bits: Ints, received: Floats) -> None:
    """Each threshold that is met adds its extra bits. With tuples, the loop over them unrolls."""
    extra_bits, least_received = steps
    slots, subcarriers = power.shape
    for slot in range(slots):
        prefetch(gain[min(slot + 1, len(gain) - 1)])
        for k in range(subcarriers):
            received[k] = power[slot, k] * gain[slot, np.uint32(user[slot, k]), k]
        for k in range(subcarriers):
            carried = 0.0
            for step in range(len(extra_bits)):
                carried += extra_bits[step] if received[k] >= least_received[step] else 0.0
            bits[slot, k] = np.int32(carried)
