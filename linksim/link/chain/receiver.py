"""The receiver: it estimates its channel from the pilots, and equalises."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Complexes, Floats
from linksim.core.kernel import kernel
from linksim.core.lane_functions import load, store, sum_lanes, where_less
from linksim.core.lanes import Lanes
from linksim.link.batch import SlotBatch
from linksim.link.chain.air import Listeners
from linksim.link.chain.signals import Signal, empty_signal, weighted
from linksim.link.gains import zero_forcing

# The Wiener filter takes no pilot SNR for higher than this, which keeps its equations solvable.
_HIGHEST_SNR = 1e10
# Modes of a channel that are weaker than this share of the strongest one's amplitude are rounding.
_WEAKEST_MODE = 1e-7
# The filter takes so few listeners at once that its largest array has no more values than this.
_MOST_VALUES = 2**17


@dataclass(frozen=True)
class ChannelPrior:
    """What an LMMSE receiver knows of its link beforehand: ``E[H·Hᴴ] = mean_gain·modes·modesᴴ``.

    Attributes:
        mean_gain: ``[user, k]``. With modes, it is the same on all of a user's subcarriers.
        modes: ``[k, mode]``. None if the subcarriers fade independently.
    """

    mean_gain: Floats
    modes: Complexes | None


@lru_cache(maxsize=16)
def profile_modes(delays: tuple[float, ...], powers: tuple[float, ...], subcarriers: int) -> Complexes:
    """``[k, mode]``: a root of the covariance ``R[k, l] = Σ power·exp(−j2π(k − l)·delay/K)``."""
    cycles = np.outer(np.arange(subcarriers), delays) / subcarriers
    directions, strengths, _ = np.linalg.svd(
        np.exp(-2j * np.pi * cycles) * np.sqrt(powers), full_matrices=False
    )
    modes: Complexes = (directions * strengths)[:, strengths > _WEAKEST_MODE * strengths[0]]
    return modes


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


def wiener_filter(
    estimate: Complexes, precision: Floats, prior: ChannelPrior, batch: SlotBatch, listeners: Listeners
) -> Complexes:
    """``[slot, k]``: the LMMSE estimate of each user's response, from its own subcarriers alone.

    The response is ``H = G·a``, with the modes G and ``a ~ CN(0, I)``. With D the diagonal matrix of the
    pilots' SNRs, ``Ĥ = G·(I + GᴴDG)⁻¹·GᴴD·estimate``. That is the usual ``R·(R + D⁻¹)⁻¹·estimate``, with
    one equation for each mode and not for each subcarrier.

    Args:
        estimate: ``[slot, k]``, the least-squares estimate of the response.
        precision: ``[slot, k]``, one over the variance of its error; 0 where there was no pilot.
    """
    mean_gain = prior.mean_gain[batch.user, np.arange(batch.user.shape[1])]
    snr = np.minimum(mean_gain * precision, _HIGHEST_SNR)
    if prior.modes is None:
        return np.asarray(estimate * (snr / (1 + snr)), np.complex128)
    filtered = np.zeros_like(estimate)
    at_once = max(1, _MOST_VALUES // prior.modes.size)
    for first in range(0, len(listeners.slot), at_once):
        slots = listeners.slot[first : first + at_once]
        own = batch.user[slots] == listeners.user[first : first + at_once, None]
        responses = _fit_modes(prior.modes, snr[slots] * own, estimate[slots])
        listener, k = np.nonzero(own)
        filtered[slots[listener], k] = responses[listener, k]
    return filtered


def _fit_modes(modes: Complexes, snr: Floats, estimate: Complexes) -> Complexes:
    """``G·(I + GᴴDG)⁻¹·GᴴD·estimate`` for each listener. ``snr`` and ``estimate`` are ``[listener, k]``."""
    weighted_modes = modes.conj().T * snr[:, None]
    equations = np.eye(modes.shape[1]) + weighted_modes @ modes
    coefficients = np.linalg.solve(equations, weighted_modes @ estimate[:, :, None])
    return np.asarray(coefficients[:, :, 0] @ modes.T, np.complex128)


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
