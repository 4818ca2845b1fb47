"""Truncated loading: the most bits that given powers can carry."""

import numpy as np

from linksim.allocation.interface import Observation
from linksim.arrays import Floats, Ints
from linksim.kernel import kernel
from linksim.theory.ber import threshold

_SLACK = 1e-9  # Keeps rounding from costing a subcarrier its bits when it lies on a threshold.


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
    least_received = needed * (observation.noise * (1 - _SLACK))
    _truncate(gain, user, power, steps, least_received, bits, np.empty((2, observation.subcarriers)))
    return bits


@kernel()
def _truncate(
    gain: Floats, user: Ints, power: Floats, steps: Ints, least_received: Floats, bits: Ints, work: Floats
) -> None:
    slots, subcarriers = power.shape
    for slot in range(slots):
        for k in range(subcarriers):
            work[0, k] = power[slot, k] * gain[slot, np.uint32(user[slot, k]), k]
            work[1, k] = 0.0
        for step in range(len(steps)):
            least, carried = least_received[step], float(steps[step])
            for k in range(subcarriers):
                work[1, k] = max(work[1, k], carried if work[0, k] >= least else 0.0)
        for k in range(subcarriers):
            bits[slot, k] = np.int32(work[1, k])
