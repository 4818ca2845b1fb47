"""Weighted sums of fixed rows: sinusoids into fading, and paths into a frequency response."""

import numpy as np

from linksim.core.arrays import Complexes, Singles
from linksim.core.kernel import kernel
from linksim.core.lane_functions import empty_rows, load, store
from linksim.core.lanes import LANES

# Both parts of complex lanes serve as real columns.
_STRIP = 2 * LANES


def real_form(matrix: Complexes) -> Singles:
    """``[2·row, 2·column]``: multiplies interleaved real and imaginary parts as the matrix does numbers."""
    pairs = np.ascontiguousarray(np.stack([matrix, 1j * matrix], axis=1), np.complex64)
    return pairs.view(np.float32).reshape(2 * len(matrix), -1)


def superpose(weights: Singles, rows: Singles, out: Singles) -> None:
    """``out = weights @ rows``, from ``[slot, term]`` and ``[term, column]``.

    BLAS picks its order of summation by the matrices' sizes, so a slot's last bit would depend on its batch.
    """
    strip = empty_rows(len(rows) + 1).reshape(-1, _STRIP)
    strip.fill(0)
    _sum_strips(weights, rows, strip, out)


@kernel()
def _sum_strips(weights: Singles, rows: Singles, strip: Singles, out: Singles) -> None:
    """A strip of columns stays in the cache, and its sums in registers. They leave by its last row."""
    terms, columns = rows.shape
    for first in range(0, columns, _STRIP):
        width = min(_STRIP, columns - first)
        for term in range(terms):
            _copy(rows[term, first:], strip[term], width)
        for slot in range(len(weights)):
            sums = load(strip, 0) * weights[slot, 0]
            for term in range(1, terms):
                sums += load(strip, term) * weights[slot, term]
            if width == _STRIP:
                store(out[slot, first:], 0, sums)
            else:
                store(strip, terms, sums)
                _copy(strip[terms], out[slot, first:], width)


@kernel()
def _copy(source: Singles, target: Singles, count: int) -> None:
    for index in range(count):
        target[index] = source[index]
