"""The discrete Fourier transform of any length, on a different signal in each SIMD lane.

It works in place, by decimation in frequency, and leaves the rows scrambled: callers read them through
``Plan.forward``. Read through ``Plan.inverse``, the same rows are the inverse transform. A length with a
large prime factor goes through Bluestein's convolution.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Ints, Singles
from linksim.core.kernel import kernel
from linksim.core.lane_functions import load, store
from linksim.core.lanes import times_j

# A pass costs in proportion to its radix. Beyond this sum, Bluestein's two longer transforms are cheaper.
_LARGEST_RADIX_SUM = 200


class Plan(NamedTuple):
    """How to transform one length. Neither direction is scaled."""

    forward: NDArray[np.uint32]  # [k]: the row that holds Σn x[n]·exp(−j2πkn/K)
    inverse: NDArray[np.uint32]  # [n]: the row that holds Σk x[k]·exp(+j2πkn/K)
    radices: Ints
    twiddles: NDArray[np.complex64]  # [row]: the roots of unity, one for each row of work
    scrambled: Ints  # [row]: where the butterflies leave each frequency
    chirp: NDArray[np.complex64]  # [k], empty without Bluestein
    chirp_spectrum: NDArray[np.complex64]


@lru_cache(maxsize=16)
def plan_for(length: int) -> Plan:
    """The plan for transforms of ``length`` points."""
    direct = sum(_radices(length)) <= _LARGEST_RADIX_SUM
    rows = length if direct else _convolution_length(length)
    radices = _radices(rows)
    scrambled = np.arange(rows).reshape(radices).T.flatten()
    index = np.arange(length)
    chirp = np.empty(0, np.complex128)
    chirp_spectrum = np.empty(0, np.complex128)
    if not direct:
        # kn = (k² + n² − (k − n)²)/2 turns the transform into a convolution with this chirp.
        chirp = np.exp(-1j * np.pi * (index**2 % (2 * length)) / length)
        wrapped = np.concatenate([chirp, np.zeros(rows - 2 * length + 1), chirp[:0:-1]])
        chirp_spectrum = np.fft.fft(wrapped.conj()) / rows
    forward = (scrambled if direct else index).astype(np.uint32)
    return Plan(
        forward=forward,
        inverse=forward[-index],
        radices=np.array(radices, np.int64),
        twiddles=np.exp(-2j * np.pi * np.arange(rows) / rows).astype(np.complex64),
        scrambled=scrambled,
        chirp=chirp.astype(np.complex64),
        chirp_spectrum=chirp_spectrum.astype(np.complex64),
    )


def _convolution_length(length: int) -> int:
    """The least power of two, times 1, 3 or 5, that holds the ``2·length − 1`` points of the convolution."""
    return min(odd << ((2 * length - 2) // odd).bit_length() for odd in (1, 3, 5))


def _radices(length: int) -> list[int]:
    """Fours, then at most one two, then odd primes."""
    radices = []
    for radix in (4, 2, *range(3, length + 1, 2)):
        while length % radix == 0:
            radices.append(radix)
            length //= radix
    return radices


@kernel()
def transform(data: Singles, spare: Singles, plan: Plan) -> None:
    """Transform the first rows of ``data``. It and ``spare`` have as many rows as the plan has twiddles."""
    _forward, _inverse, radices, twiddles, scrambled, chirp, chirp_spectrum = plan
    if len(chirp) == 0:
        _butterflies(data, spare, radices, twiddles)
        return
    rows = len(scrambled)
    zero = load(data, 0) * 0
    for n in range(rows):
        store(data, n, load(data, n) * chirp[n] if n < len(chirp) else zero)
    _butterflies(data, spare, radices, twiddles)
    for k in range(rows):
        store(spare, k, load(data, scrambled[k]) * chirp_spectrum[k])
    _butterflies(spare, data, radices, twiddles)
    for k in range(len(chirp)):
        store(data, k, load(spare, scrambled[-k]) * chirp[k])


@kernel()
def _butterflies(data: Singles, spare: Singles, radices: Ints, twiddles: NDArray[np.complex64]) -> None:
    """A pass splits each transform of ``span`` rows into ``radix`` transforms of ``gap`` rows."""
    span = len(twiddles)
    # A plain 1 would have numba compile each pass once more for that value.
    stride = np.int64(1)
    for stage in range(len(radices)):
        radix = radices[stage]
        gap = span // radix
        for block in range(stride):
            if radix == 4:
                _radix_four(data, twiddles, block * span, gap, stride)
            elif radix == 2:
                _radix_two(data, twiddles, block * span, gap, stride)
            else:
                _odd_radix(data, spare, twiddles, block * span, gap, stride, radix)
        span = gap
        stride = stride * radix


@kernel(inline=True)
def _radix_two(
    data: Singles, twiddles: NDArray[np.complex64], first: int, gap: int, stride: np.int64
) -> None:
    for n in range(gap):
        row = first + n
        a = load(data, row)
        b = load(data, row + gap)
        store(data, row, a + b)
        store(data, row + gap, (a - b) * twiddles[n * stride])


@kernel(inline=True)
def _radix_four(
    data: Singles, twiddles: NDArray[np.complex64], first: int, gap: int, stride: np.int64
) -> None:
    for n in range(gap):
        row = first + n
        a = load(data, row)
        c = load(data, row + 2 * gap)
        even_sum = a + c
        even_difference = a - c
        b = load(data, row + gap)
        d = load(data, row + 3 * gap)
        odd_sum = b + d
        odd_difference = times_j(b - d)
        store(data, row, even_sum + odd_sum)
        b = even_difference - odd_difference
        c = even_sum - odd_sum
        d = even_difference + odd_difference
        if n > 0:
            turn = np.uint64(n * stride)
            b = b * twiddles[turn]
            c = c * twiddles[turn + turn]
            d = d * twiddles[turn + turn + turn]
        store(data, row + gap, b)
        store(data, row + 2 * gap, c)
        store(data, row + 3 * gap, d)


@kernel(inline=True)
def _odd_radix(
    data: Singles,
    spare: Singles,
    twiddles: NDArray[np.complex64],
    first: int,
    gap: int,
    stride: np.int64,
    radix: int,
) -> None:
    """Inputs ``m`` and ``radix − m`` share a cosine and a sine, and so do those outputs."""
    pairs = radix >> 1
    for n in range(gap):
        row = first + n
        constant = load(data, row)
        whole = constant
        for m in range(1, pairs + 1):
            a = load(data, row + m * gap)
            b = load(data, row + (radix - m) * gap)
            store(spare, 2 * m - 1, a + b)
            store(spare, 2 * m, times_j(a - b))
            whole += a + b
        store(data, row, whole)
        for q in range(1, pairs + 1):
            angle = q
            root = twiddles[np.uint64(angle * stride * gap)]
            even = constant + load(spare, 1) * root.real
            odd = load(spare, 2) * root.imag
            for m in range(2, pairs + 1):
                angle += q if angle + q < radix else q - radix
                root = twiddles[np.uint64(angle * stride * gap)]
                even += load(spare, 2 * m - 1) * root.real
                odd += load(spare, 2 * m) * root.imag
            store(data, row + q * gap, (even + odd) * twiddles[q * n * stride])
            store(data, row + (radix - q) * gap, (even - odd) * twiddles[(radix - q) * n * stride])
