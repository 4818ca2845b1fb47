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
from linksim.link.butterflies import Twiddles

# A pass costs in proportion to its radix. Beyond this sum, Bluestein's two longer transforms are cheaper.
_LARGEST_RADIX_SUM = 200


class Chirp(NamedTuple):
    """``kn = (k² + n² − (k − n)²)/2`` turns a transform into a convolution with a chirp."""

    samples: NDArray[np.complex64]  # [k]
    spectrum: NDArray[np.complex64]  # [row]
    scrambled: Ints  # [row]: where the butterflies leave each frequency


class Plan(NamedTuple):
    """How to transform one length. Neither direction is scaled.

    What a length does not need is None, and numba then leaves out its code and its compile time.
    """

    forward: NDArray[np.uint32]  # [k]: the row that holds Σn x[n]·exp(−j2πkn/K)
    inverse: NDArray[np.uint32]  # [n]: the row that holds Σk x[k]·exp(+j2πkn/K)
    twiddles: Twiddles  # [row]: the roots of unity, one for each row of work
    other_radices: Ints | None  # the passes after those of radix 8
    chirp: Chirp | None  # for Bluestein


@lru_cache(maxsize=16)
def plan_for(length: int) -> Plan:
    """The plan for transforms of ``length`` points."""
    direct = sum(_radices(length)) <= _LARGEST_RADIX_SUM
    rows = length if direct else _convolution_length(length)
    radices = _radices(rows)
    others = [radix for radix in radices if radix != 8]
    scrambled = np.arange(rows).reshape(radices).T.flatten()
    index = np.arange(length)
    forward = (scrambled if direct else index).astype(np.uint32)
    return Plan(
        forward=forward,
        inverse=forward[-index],
        twiddles=np.exp(-2j * np.pi * np.arange(rows) / rows).astype(np.complex64),
        other_radices=np.array(others, np.int64) if others else None,
        chirp=None if direct else _chirp(length, scrambled),
    )


def _chirp(length: int, scrambled: Ints) -> Chirp:
    rows = len(scrambled)
    samples = np.exp(-1j * np.pi * (np.arange(length) ** 2 % (2 * length)) / length)
    wrapped = np.concatenate([samples, np.zeros(rows - 2 * length + 1), samples[:0:-1]])
    spectrum = np.fft.fft(wrapped.conj()) / rows
    return Chirp(samples.astype(np.complex64), spectrum.astype(np.complex64), scrambled)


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
    _transform(data, spare, plan.twiddles, plan.other_radices, plan.chirp)


@kernel()
def _transform(
    data: Singles, spare: Singles, twiddles: Twiddles, other_radices: Ints | None, chirp: Chirp | None
) -> None:
    if chirp is not None:
        _bluestein(data, spare, twiddles, other_radices, chirp)
        return
    _run_passes(data, spare, twiddles, other_radices)


@kernel()
def _bluestein(
    data: Singles, spare: Singles, twiddles: Twiddles, other_radices: Ints | None, chirp: Chirp
) -> None:
    samples, spectrum, scrambled = chirp
    zero = load(data, 0) * 0
    for n in range(len(scrambled)):
        store(data, n, load(data, n) * samples[n] if n < len(samples) else zero)
    _run_passes(data, spare, twiddles, other_radices)
    for k in range(len(scrambled)):
        store(spare, k, load(data, scrambled[k]) * spectrum[k])
    _run_passes(spare, data, twiddles, other_radices)
    for k in range(len(samples)):
        store(data, k, load(spare, scrambled[-k]) * samples[k])


@pasted
def _run_passes(data: Singles, spare: Singles, twiddles: Twiddles, other_radices: Ints | None) -> None:
    gap = len(twiddles)
    while gap % 8 == 0:
        gap //= 8
        butterflies.radix_eight(data, twiddles, gap)
    if other_radices is not None:
        _run_other_passes(data, spare, twiddles, other_radices, gap)


@kernel()
def _run_other_passes(data: Singles, spare: Singles, twiddles: Twiddles, radices: Ints, gap: int) -> None:
    for stage in range(len(radices)):
        radix = radices[stage]
        gap //= radix
        if radix == 4:
            butterflies.radix_four(data, twiddles, gap)
        elif radix == 2:
            butterflies.radix_two(data, twiddles, gap)
        elif radix == 3:
            butterflies.radix_three(data, twiddles, gap)
        elif radix == 5:
            butterflies.radix_five(data, twiddles, gap)
        else:
            butterflies.odd_radix(data, spare, twiddles, gap, radix)
