"""The receiver: it estimates its channel from the pilots, and equalises."""

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Complexes
from linksim.core.kernel import kernel
from linksim.core.lane_functions import load, store, sum_lanes, where_less
from linksim.core.lanes import Lanes
from linksim.link.chain.signals import Signal, empty_signal, weighted
from linksim.link.gains import zero_forcing


def least_squares(heard: Signal, pilots: Signal, pilot_count: int) -> Complexes:
    """``[slot, k]``: the mean of ``y/x`` over the pilots, which is ``y·conj(x)`` since ``|x| = 1``.

    Args:
        pilots: The pilots' symbols, and 0 in the OFDM symbols that carry data.
    """
    sums = np.zeros((len(heard), heard.shape[2]), np.complex128)
    _correlate(heard, pilots, 1 / pilot_count, sums)
    return sums


@kernel()
def _correlate(heard: Signal, pilots: Signal, scale: float, sums: Complexes) -> None:
    for slot in range(len(heard)):
        for block in range(heard.shape[1]):
            received = heard[slot, block]
            known = pilots[slot, block]
            for k in range(len(known)):
                product = load(received, k) * _conjugate(load(known, k))
                sums[slot, k] += complex(sum_lanes(product.real) * scale, sum_lanes(product.imag) * scale)


def equalise(heard: Signal, gains: Complexes) -> Signal:
    """Divide each subcarrier by its gain ``[slot, k]``. Without a gain, the result is 0."""
    equalisers = np.empty(gains.shape, np.complex64)
    _invert(gains, equalisers)
    return weighted(heard, equalisers)


@kernel()
def _invert(gains: Complexes, equalisers: NDArray[np.complex64]) -> None:
    for slot in range(gains.shape[0]):
        for k in range(gains.shape[1]):
            equalisers[slot, k] = zero_forcing(gains[slot, k])


def equalise_each_symbol(heard: Signal, gains: Signal) -> Signal:
    """Divide each symbol by a gain of its own. Without a gain, the result is 0."""
    equalised = empty_signal(*heard.shape[:3])
    _divide(heard, gains, heard.shape[0] * heard.shape[1] * heard.shape[2], equalised)
    return equalised


@kernel()
def _divide(heard: Signal, gains: Signal, rows: int, equalised: Signal) -> None:
    for row in range(rows):
        gain = load(gains, row)
        # The square of a gain might not fit float32, so it is first brought near 1.
        shrink = 1 / (_magnitude(gain.real) + _magnitude(gain.imag) + 1e-25)
        near_one = gain * shrink
        square = near_one.real * near_one.real + near_one.imag * near_one.imag + 1e-12
        store(equalised, row, load(heard, row) * (_conjugate(near_one) * (shrink / square)))


@kernel(inline=True)
def _conjugate(value: Lanes) -> Lanes:
    return complex(value.real, value.imag * -1)


@kernel(inline=True)
def _magnitude(reals: Lanes) -> Lanes:
    return where_less(reals, 0, reals * -1, reals)
