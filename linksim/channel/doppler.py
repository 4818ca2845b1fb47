"""Jakes fading as a function of a Doppler clock, ``∫ fd dt``, in cycles.

The clock is cut into overlapping segments. Each is a sum of 64 sinusoids at the Gauss-Chebyshev nodes of the
Jakes spectrum, with complex Gaussian weights of its own, and a sine window fades one into the next. So the
process is exactly CN(0, 1), any part of it can be computed without its past, and, unlike one fixed sum of
sinusoids, a single run has the right statistics.

Its correlation over τ cycles is ``J0(2πτ)`` times the window's own, about ``cos(πτ/24)``. That is within
0.0007 of ``J0`` up to half a cycle, 0.006 up to two cycles, and 0.1 at any lag.
"""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np

from linksim.channel.gains import Gains
from linksim.channel.superposition import Rows, real_rows
from linksim.core.arrays import Floats, Singles
from linksim.core.kernel import kernel
from linksim.core.streams import complex_normals
from linksim.core.vectors.exponential import cosine_and_sine

HOP = 12.0  # Doppler cycles between segments: 64 nodes give J0 up to 19 cycles, where little overlap is left
SINUSOIDS = 64
# A pair of sinusoids at ±f is a cosine and a sine at f, which are real and so cost half as much.
_PAIRS = SINUSOIDS // 2
FREQUENCIES = np.cos(np.pi * (np.arange(_PAIRS) + 0.5) / SINUSOIDS)
MOST_REMEMBERED_WIDTH = 128
# Of Taylor's series, which unlike `math.cos` lets a loop vectorise. At ±π, the first term left out is 2e-12.
_TERMS = 12


def jakes(keys: tuple[np.uint64, ...], clock: Floats, width: int) -> list[Gains]:
    """For each key, ``[slot, width]`` independent processes at the times ``clock``, in cycles."""
    waves = np.empty((len(clock), 2 * SINUSOIDS), np.float32)
    windowed_waves(clock, waves)
    hops = clock // HOP
    edges = [0, *np.flatnonzero(hops[1:] != hops[:-1]) + 1, len(clock)]
    draw = _remembered_weights if width <= MOST_REMEMBERED_WIDTH else _weights
    links: list[Gains] = []
    for key in keys:
        pieces = [
            draw(key, int(hops[first]), width).weighted_by(waves[first:stop])
            for first, stop in pairwise(edges)
        ]
        values = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
        links.append(values.view(np.complex64))
    return links


def window_correlation(cycles: Floats) -> Floats:
    """The sine window's factor on ``J0`` at these lags, averaged over where in a hop they fall."""
    share = np.minimum(np.abs(cycles) / (2 * HOP), 1.0)
    factor: Floats = (1 - share) * np.cos(np.pi * share) + np.sin(np.pi * share) / np.pi
    return factor


def window_overlaps(clock: Floats) -> Floats:
    """``[..., time, time]``, the window's exact factor on ``J0`` between each pair of ``[..., time]``."""
    hops, progress = np.divmod(clock / HOP, 1.0)
    leaving = np.cos(np.pi / 2 * progress)[..., None]
    arriving = np.sin(np.pi / 2 * progress)[..., None]
    hops_apart = hops[..., :, None] - hops[..., None, :]
    in_one_hop = leaving * leaving.mT + arriving * arriving.mT
    # Neighbouring hops share one segment, which arrives in the first and leaves in the second.
    overlaps = [in_one_hop, leaving * arriving.mT, arriving * leaving.mT]
    factors: Floats = np.select([hops_apart == 0, hops_apart == 1, hops_apart == -1], overlaps)
    return factors


def _weights(key: np.uint64, hop: int, width: int) -> Rows:
    """``[wave, 2·width]``: the segment that fades out during a hop, then the one that fades in."""
    return real_rows(complex_normals(key, hop * SINUSOIDS, 2 * SINUSOIDS, width).view(np.float32))


# Short batches come back to the same hop many times. This holds 16 MB at most.
_remembered_weights = lru_cache(maxsize=128)(_weights)


@kernel()
def windowed_waves(clock: Floats, waves: Singles) -> None:
    """Fill ``waves``, ``[slot, wave]``, with both segments' cosines and sines. Each row has unit norm."""
    for slot in range(len(clock)):
        time = clock[slot]
        progress = (time - time // HOP * HOP) / HOP
        leaving = math.cos(math.pi / 2 * progress) / math.sqrt(_PAIRS)
        arriving = math.sin(math.pi / 2 * progress) / math.sqrt(_PAIRS)
        for pair in range(_PAIRS):
            turns = FREQUENCIES[pair] * time
            angle = np.float32(2 * math.pi * (turns - np.rint(turns)))
            exact_cosine, exact_sine = cosine_and_sine(np.float64(angle), _TERMS)
            cosine = np.float32(exact_cosine)
            sine = np.float32(exact_sine)
            waves[slot, pair] = leaving * cosine
            waves[slot, _PAIRS + pair] = leaving * sine
            waves[slot, 2 * _PAIRS + pair] = arriving * cosine
            waves[slot, 3 * _PAIRS + pair] = arriving * sine
