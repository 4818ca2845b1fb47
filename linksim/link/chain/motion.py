"""Fading within a symbol, as a weighted sum of a few channels that stand still.

A path's gain is smooth over one symbol, since its spectrum ends at the Doppler shift. So it is the polynomial
through its values at a few Chebyshev *nodes*: ``h(n) = Σ weight[node, n]·h(node)``. The received samples are
then the same sum, of what the channel at each node would have delivered.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import count

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from linksim.core.arrays import Floats, Ints
from linksim.core.kernel import kernel
from linksim.core.lane_functions import load, store
from linksim.link.batch import SlotFormat
from linksim.link.chain.signals import Signal, empty_signal, from_array

# The polynomial's largest error on the fastest ray, as a share of its amplitude: −100 dB.
_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Nodes:
    """The instants at which the paths are looked at, and how to fill in the samples between them.

    Attributes:
        offsets: ``[node, symbol]``, in slots from mid-slot.
        weights: ``[node, sample]``, the Lagrange polynomials over the receiver's window.
    """

    offsets: Floats
    weights: Floats


@lru_cache(maxsize=16)
def nodes_for(slot_format: SlotFormat, doppler: float) -> Nodes:
    """Enough nodes for a Doppler shift of ``doppler`` cycles a slot.

    n nodes follow a ray that turns by ±z radians over the window to within ``2·(z/2)ⁿ/n!``.
    """
    window = slot_format.subcarriers
    symbol_length = window + slot_format.prefix
    slot_length = slot_format.symbols * symbol_length
    turn = math.pi * doppler * window / slot_length
    nodes = next(n for n in count(1) if 2 * (turn / 2) ** n / math.factorial(n) < _TOLERANCE)

    # The window runs from −1 to 1.
    at_nodes = chebyshev.chebpts1(nodes)
    at_samples = (2 * np.arange(window) + 1) / window - 1
    weights = np.linalg.solve(
        chebyshev.chebvander(at_nodes, nodes - 1).T, chebyshev.chebvander(at_samples, nodes - 1).T
    )
    window_middles = np.arange(slot_format.symbols) * symbol_length + slot_format.prefix + window / 2
    instants = window_middles + at_nodes[:, None] * window / 2
    return Nodes(offsets=instants / slot_length - 0.5, weights=np.ascontiguousarray(weights, np.float64))


def frequency_response(gains: NDArray[np.complexfloating], slot_format: SlotFormat) -> Signal:
    """Each symbol's own ``H[k] = Σ gain·exp(−j2πk·delay/K)``, from gains ``[item, path, symbol]``."""
    response = empty_signal(len(gains), slot_format.blocks, slot_format.subcarriers)
    _sum_paths(from_array(gains), _path_responses(slot_format), response)
    return response


@lru_cache(maxsize=16)
def _path_responses(slot_format: SlotFormat) -> NDArray[np.complex64]:
    """``[k, path]``."""
    cycles = np.outer(np.arange(slot_format.subcarriers), slot_format.delays) / slot_format.subcarriers
    return np.exp(-2j * np.pi * cycles).astype(np.complex64)


@kernel()
def _sum_paths(gains: Signal, path_responses: NDArray[np.complex64], response: Signal) -> None:
    for item in range(len(gains)):
        for block in range(gains.shape[1]):
            paths = gains[item, block]
            target = response[item, block]
            for k in range(len(target)):
                total = load(paths, 0) * path_responses[k, 0]
                for path in range(1, len(paths)):
                    total += load(paths, path) * path_responses[k, path]
                store(target, k, total)


@kernel()
def multiply(response: Signal, spectrum: Signal, slots: Ints) -> None:
    """Multiply each item of ``response``, in place, by the item ``slots[item]`` of ``spectrum``."""
    for item in range(len(response)):
        for block in range(response.shape[1]):
            source = spectrum[slots[item], block]
            target = response[item, block]
            for k in range(len(target)):
                store(target, k, load(target, k) * load(source, k))


@kernel()
def add_weighted(total: Signal, samples: Signal, weights: Floats) -> None:
    """Add one node's samples to ``total``, each times its weight ``[sample]``."""
    for item in range(len(total)):
        for block in range(total.shape[1]):
            source = samples[item, block]
            target = total[item, block]
            for n in range(len(weights)):
                store(target, n, load(target, n) + load(source, n) * weights[n])
