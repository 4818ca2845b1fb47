"""What the ascent is given, what it finds, and what it remembers between its rounds."""

from typing import NamedTuple

import numpy as np

from linksim.core.arrays import Bools, Floats
from linksim.core.memory import aligned_zeros


class Objective(NamedTuple):
    """``Σk rate_weight·log2(1 + P/floor) - price·Σk P``, in bits, for each slot of a batch.

    Attributes:
        floor: ``[slot, subcarrier]``, ``σ²/(ζ·gain)`` in watts; infinite where nothing can be sent.
        rate_weight: ``[slot, subcarrier]``, the weight of the user served.
        price: μP > 0, in bits per watt.
    """

    floor: Floats
    rate_weight: Floats
    price: float


class Powers(NamedTuple):
    """The solution in each slot of a batch.

    Attributes:
        power: ``[slot, subcarrier]``, in watts.
        weight: ``[slot, limit, subcarrier]``, the tangents of the quantiles in the last round.
        binding: ``[slot, limit]``.
        value: ``[slot]``, the objective.
    """

    power: Floats
    weight: Floats
    binding: Bools
    value: Floats


class Round(NamedTuple):
    """What one round hands to the next."""

    # [subcarrier]
    power: Floats  # Within the limits.
    proposal: Floats  # What water-filling made of the tangents.
    floor: Floats  # This and the next are the damped objective.
    rate_weight: Floats
    cost: Floats  # μP + Σ η·w, in bits per watt.
    cost_slope: Floats  # Σ η·curvature.
    last_cost: Floats
    step: Floats  # From the last round's powers.
    radiated: Floats  # The proposal over the markup.
    # [limit]
    multiplier: Floats  # η
    last_multiplier: Floats
    quantile: Floats  # Of the proposal.
    decay_length: Floats
    # [limit, subcarrier]
    curvature: Floats


def empty_round(limits: int, subcarriers: int) -> Round:
    """Memory for the rounds of one slot."""
    by_subcarrier = aligned_zeros(9, subcarriers)
    by_limit = np.empty((4, limits))
    return Round._make([*by_subcarrier, *by_limit, aligned_zeros(limits, subcarriers)])
