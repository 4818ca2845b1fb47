"""Truncated loading: the most bits that given powers can carry."""

from itertools import pairwise

import numpy as np

from linksim.allocation.interface import Observation
from linksim.core.arrays import Floats, Ints
from linksim.core.constants import SLACK
from linksim.core.kernel import kernel
from linksim.theory.ber import threshold

_USUAL_STEPS = 5  # Shorter ladders are padded, because a tuple of another length compiles afresh.


def ladder(observation: Observation) -> tuple[Ints, Floats]:
    """The allowed bits per symbol, ascending and as int8, and the SINR that each needs."""
    bits = sorted(set(observation.bits))
    needed = [threshold(b, observation.ber_target, observation.thresholds) for b in bits]
    return np.array(bits, np.int8), np.array(needed)


def truncated_bits(observation: Observation, user: Ints, power: Floats) -> Ints:
    """``[slot, subcarrier]``, the largest allowed bits per symbol whose threshold is met; 0 if none is."""
    steps, needed = ladder(observation)
    bits = np.empty(power.shape, np.int8)
    gain = np.require(observation.gain, float, ("C", "W"))
    spare = (0.0,) * (_USUAL_STEPS - len(steps))
    least_received = (*(needed * (observation.noise * (1 - SLACK))).tolist(), *spare)
    rises = (*(float(high - low) for low, high in pairwise([0, *steps.tolist()])), *spare)
    _truncate(gain, user, power, rises, least_received, bits, np.empty(observation.subcarriers))
    return bits


@kernel()
def _truncate(
    gain: Floats,
    user: Ints,
    power: Floats,
    rises: tuple[float, ...],
    least_received: tuple[float, ...],
    bits: Ints,
    received: Floats,
) -> None:
    """Each threshold that is met adds its rise in bits. With tuples, the loop over them unrolls."""
    slots, subcarriers = power.shape
    for slot in range(slots):
        for k in range(subcarriers):
            received[k] = power[slot, k] * gain[slot, np.uint32(user[slot, k]), k]
        for k in range(subcarriers):
            carried = 0.0
            for step in range(len(rises)):
                carried += rises[step] if received[k] >= least_received[step] else 0.0
            bits[slot, k] = np.int32(carried)
