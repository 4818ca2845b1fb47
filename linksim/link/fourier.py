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
from linksim.core.kernel import kernel, pasted
from linksim.core.lane_functions import load, store
from linksim.link import butterflies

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
    """Eights, then at most one four or two, then odd primes."""
    radices = []
    for radix in (8, 4, 2, *range(3, length + 1, 2)):
        while length % radix == 0:
            radices.append(radix)
            length //= radix
    return radices


@pasted
def transform(data: Singles, spare: Singles, plan: Plan) -> None:
    """Transform the first rows of ``data``. It and ``spare`` have as many rows as the plan has twiddles."""
    if len(plan.chirp):
        _bluestein(data, spare, plan)
    else:
        _run_passes(data, spare, plan.radices, plan.twiddles)


@kernel()
def _bluestein(data: Singles, spare: Singles, plan: Plan) -> None:
    _forward, _inverse, radices, twiddles, scrambled, chirp, chirp_spectrum = plan
    rows = len(scrambled)
    zero = load(data, 0) * 0
    for n in range(rows):
        store(data, n, load(data, n) * chirp[n] if n < len(chirp) else zero)
    _run_passes(data, spare, radices, twiddles)
    for k in range(rows):
        store(spare, k, load(data, scrambled[k]) * chirp_spectrum[k])
    _run_passes(spare, data, radices, twiddles)
    for k in range(len(chirp)):
        store(data, k, load(spare, scrambled[-k]) * chirp[k])


@kernel()
def _run_passes(data: Singles, spare: Singles, radices: Ints, twiddles: NDArray[np.complex64]) -> None:
    gap = len(twiddles)
    for stage in range(len(radices)):
        radix = radices[stage]
        gap //= radix
        if radix == 8:
            butterflies.radix_eight(data, twiddles, gap)
        elif radix == 4:
            butterflies.radix_four(data, twiddles, gap)
        elif radix == 2:
            butterflies.radix_two(data, twiddles, gap)
        elif radix == 3:
            butterflies.radix_three(data, twiddles, gap)
        elif radix == 5:
            butterflies.radix_five(data, twiddles, gap)
        else:
            butterflies.odd_radix(data, spare, twiddles, gap, radix)
