"""A batch of water-filling problems and its solution, as the kernels take them."""

from typing import NamedTuple

from linksim.core.arrays import Floats


class Problem(NamedTuple):
    """In each slot, maximise ``Σ rate_weight·log2(1 + P/floor) − price·ΣP`` with ``weight @ P ≤ budget``.

    Attributes:
        floor: ``[slot, candidate, subcarrier]``, ``σ²/(ζ·gain)`` in watts.
        rate_weight: ``[candidate]``, the weights of the users.
        weight: ``[slot, limit, subcarrier]``, w, in watts received per watt sent.
        budget: ``[slot, limit]``, B in watts.
        price: μP > 0, in bits per watt.
    """

    floor: Floats
    rate_weight: Floats
    weight: Floats
    budget: Floats
    price: float


class Solution(NamedTuple):
    """The powers ``[slot, subcarrier]``, and the multipliers η ``[slot, limit]``, which start at zero."""

    power: Floats
    multipliers: Floats
