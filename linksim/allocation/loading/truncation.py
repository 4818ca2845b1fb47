"""Truncated loading: the most bits that given powers can carry."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from linksim.allocation.interface import Observation, for_kernel
from linksim.allocation.loading.thresholds import Thresholds, known_link_thresholds, uncertain_link_thresholds
from linksim.core.arrays import Floats, Ints
from linksim.core.constants import SLACK
from linksim.core.kernel import kernel

# Lists of thresholds are padded to a multiple of this, because a tuple of another length compiles afresh.
_USUAL_CONSTELLATIONS = 5


def truncated_bits(observation: Observation, user: Ints, power: Floats) -> Ints:
    """The largest allowed bits per symbol whose threshold is met, or 0. All are ``[slot, subcarrier]``."""
    if observation.rice_factor is not None:
        return _bits_on_uncertain_links(observation, observation.rice_factor, user, power)
    extra_bits, least_received = _staircase(known_link_thresholds(observation), observation.noise)
    bits = np.empty(power.shape, np.int8)
    received = np.empty(power.shape[1])
    _truncate(for_kernel(observation.gain), user, power, extra_bits, least_received, bits, received)
    return bits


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
def _staircase(thresholds: Thresholds, noise: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The bits that each constellation adds to the one before, and the watts that must arrive for it."""
    padding = (0.0,) * (-len(thresholds.bits) % _USUAL_CONSTELLATIONS)
    extra_bits = tuple(float(high - low) for low, high in pairwise([0, *thresholds.bits]))
    least_received = tuple(float(sinr * (noise * (1 - SLACK))) for sinr in thresholds.sinr)
    return extra_bits + padding, least_received + padding


@kernel()
def _truncate(
    gain: Floats,
    user: Ints,
    power: Floats,
    extra_bits: tuple[float, ...],
    least_received: tuple[float, ...],
    bits: Ints,
    received: Floats,
) -> None:
    """Each threshold that is met adds its extra bits. With tuples, the loop over them unrolls."""
    slots, subcarriers = power.shape
    for slot in range(slots):
        for k in range(subcarriers):
            received[k] = power[slot, k] * gain[slot, np.uint32(user[slot, k]), k]
        for k in range(subcarriers):
            carried = 0.0
            for step in range(len(extra_bits)):
                carried += extra_bits[step] if received[k] >= least_received[step] else 0.0
            bits[slot, k] = np.int32(carried)
