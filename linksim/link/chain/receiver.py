"""The receiver: it estimates its channel from the pilots, by least squares or LMMSE, and equalises."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Complexes, Floats, Ints
from linksim.core.kernel import kernel
from linksim.core.memory import aligned_empty
from linksim.core.vectors.access import (
    complex_at,
    load,
    padded,
    positions,
    set_complex,
    store,
    to_parts,
    whole_span,
)
from linksim.core.vectors.functions import conjugate, everywhere, multiply_add, sum_of, where
from linksim.core.vectors.types import DOUBLE_LANES
from linksim.link.batch import SlotBatch
from linksim.link.chain.air import Listeners
from linksim.link.chain.signals import Signal, weighted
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
        for subslot in range(heard.shape[1]):
            received = heard[slot, subslot]
            known = pilots[slot, subslot]
            for k in range(len(known)):
                product = load(received, k) * conjugate(load(known, k))
                sums[slot, k] += complex(sum_of(product.real) * scale, sum_of(product.imag) * scale)


def equalise(heard: Signal, gains: Complexes) -> Signal:
    """Divide each subcarrier by its gain ``[slot, k]``, in place. Without a gain, the result is 0."""
    equalisers = np.empty(gains.shape, np.complex64)
    _invert(gains, equalisers)
    return weighted(heard, equalisers, out=heard)


@kernel()
def _invert(gains: Complexes, equalisers: NDArray[np.complex64]) -> None:
    for slot in range(gains.shape[0]):
        for k in range(gains.shape[1]):
            equalisers[slot, k] = zero_forcing(gains[slot, k])


def equalise_each_symbol(heard: Signal, gains: Signal) -> Signal:
    """Divide each symbol by a gain of its own, in place. Without a gain, the result is 0."""
    _divide(heard, gains, heard.shape[0] * heard.shape[1] * heard.shape[2])
    return heard


@kernel()
def _divide(heard: Signal, gains: Signal, rows: int) -> None:
    for row in range(rows):
        gain = load(gains, row)
        # The square of a gain might not fit float32, so it is first brought near 1.
        shrink = 1 / (abs(gain.real) + abs(gain.imag) + 1e-25)
        near_one = gain * shrink
        square = near_one.real * near_one.real + near_one.imag * near_one.imag + 1e-12
        store(heard, row, load(heard, row) * (conjugate(near_one) * (shrink / square)))


# The Wiener filter takes no pilot SNR for higher than this, which keeps its equations solvable.
_HIGHEST_SNR = 1e10


@dataclass(frozen=True)
class ChannelPrior:
    """What an LMMSE receiver knows of its link beforehand: ``E[H·Hᴴ] = mean_gain·modes·modesᴴ``.

    Attributes:
        mean_gain: ``[user, k]``. With modes, it is the same on all of a user's subcarriers.
        modes: ``[k, mode]``. None if the subcarriers fade independently.
    """

    mean_gain: Floats
    modes: Complexes | None

    @cached_property
    def parts(self) -> Floats:
        """The modes as ``[k, part, mode]``."""
        assert self.modes is not None
        return to_parts(self.modes)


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
    count = prior.modes.shape[1]
    equations = aligned_empty((count + 2, 2, padded(count)))
    _fit_modes(prior.parts, (listeners.slot, listeners.user), batch.user, snr, estimate, equations, filtered)
    return filtered


@kernel()
def _fit_modes(
    modes: Floats,
    listeners: tuple[Ints, Ints],
    served: NDArray[np.uint32],
    snr: Floats,
    estimate: Complexes,
    equations: Floats,
    filtered: Complexes,
) -> None:
    """Set each listener's own subcarriers to ``G·a``, where a solves ``(I + GᴴDG)·a = GᴴD·estimate``.

    ``equations`` is scratch space, ``[row, part, mode]``: for the matrix's upper triangle, then for the right
    side's conjugate, and then for a.
    """
    slots, users = listeners
    count = len(equations) - 2
    for listener in range(len(slots)):
        slot = slots[listener]
        for row in range(count + 2):
            for first in range(0, count, DOUBLE_LANES):
                i = whole_span(first)
                equations[row, 0, i] = where(positions(i) == row, 1.0 if row < count else 0.0, 0.0)
                equations[row, 1, i] = 0.0
        for k in range(len(modes)):
            if served[slot, k] == users[listener] and snr[slot, k] > 0:
                for row in range(count):
                    _add_row(
                        equations, row, row, conjugate(complex_at(modes, k, row)) * snr[slot, k], modes, k
                    )
                _add_row(equations, count, 0, conjugate(estimate[slot, k]) * snr[slot, k], modes, k)
        _solve(equations)
        for k in range(len(modes)):
            if served[slot, k] == users[listener]:
                terms = complex(everywhere(0.0), 0.0)
                for first in range(0, count, DOUBLE_LANES):
                    i = whole_span(first)
                    terms = multiply_add(complex_at(modes, k, i), complex_at(equations, count + 1, i), terms)
                filtered[slot, k] = complex(sum_of(terms.real), sum_of(terms.imag))


@kernel(inline=True)
def _add_row(target: Floats, row: int, start: int, multiple: complex, source: Floats, other: int) -> None:
    """Add a multiple of another row, in the spans that reach from the column ``start`` to the end."""
    for first in range(start - start % DOUBLE_LANES, target.shape[2], DOUBLE_LANES):
        i = whole_span(first)
        set_complex(
            target, row, i, multiply_add(complex_at(source, other, i), multiple, complex_at(target, row, i))
        )


@kernel()
def _solve(equations: Floats) -> None:
    """Find a by elimination. A call of LAPACK would cost more.

    Being positive definite, the equations need no exchange of rows.
    """
    count = len(equations) - 2
    side, solution = count, count + 1
    for pivot in range(count):
        per_pivot = 1 / equations[pivot, 0, pivot]
        for row in range(pivot + 1, count):
            multiple = conjugate(complex_at(equations, pivot, row)) * -per_pivot
            _add_row(equations, row, row, multiple, equations, pivot)
        reduced = complex_at(equations, side, pivot)
        set_complex(equations, solution, pivot, conjugate(reduced))
        _add_row(equations, side, pivot, reduced * -per_pivot, equations, pivot)
    for row in range(count - 1, -1, -1):
        value = complex_at(equations, solution, row)
        for column in range(row + 1, count):
            value -= complex_at(equations, row, column) * complex_at(equations, solution, column)
        set_complex(equations, solution, row, value * (1 / equations[row, 0, row]))
