"""Importance sampling of the true cross-link, given its estimate and the powers of a slot.

Tilting ``H[k] ~ CN(m[k], v)`` by ``exp(s·Σ P[k]·|H[k]|²)`` gives ``CN(d[k]·m[k], d[k]·v)`` with
``d[k] = 1/(1 − s·P[k]·v)``. At the saddle point s, about half of such channels collide. A collision
counts with the ratio of the two Gaussian densities, so the mean is unbiased at any s. The analysis, which
picks s, sets only the cost.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Complexes, Floats, Ints
from linksim.core.kernel import kernel
from linksim.core.streams import complex_normals
from linksim.theory.saddlepoint import saddle_point

# A slot gets at most this many times the usual draws.
MOST_FAVOUR = 1024
_VALUES_AT_ONCE = 1 << 17


@dataclass(frozen=True)
class Sampled:
    """What was drawn for each slot, ``[slot]``.

    Attributes:
        probability: The mean over its draws of a collision's weight, or 0 for no collision.
        deviation: An estimate of that mean's standard error, which errs high for a single draw.
        heaviest: The most that one draw can add to ``probability``.
    """

    probability: Floats
    deviation: Floats
    heaviest: Floats
    draws: Ints
    hits: Ints


class Sampler:
    """Draws the cross-link of one PRx for consecutive slots. How they are cut into calls changes nothing.

    A few slots can hold nearly all the probability, so each gets draws in proportion to its Chernoff bound,
    and at least one unless it cannot collide. That depends on no draw, and so adds no bias.

    Args:
        key: The key of its random stream.
        draws: How many go to a slot whose bound is the mean so far.
    """

    def __init__(self, key: np.uint64, draws: int) -> None:
        self._key, self._usual = key, draws
        self._slots, self._drawn, self._bounds = 0, 0, 0.0

    def sample(self, power: Floats, mean: Complexes, variance: float, level: float) -> Sampled:
        """Estimate ``Pr(Σ power·|CN(mean, variance)|² > level)``. The arrays are ``[slot, subcarrier]``."""
        power, mean = np.array(power, np.float64, order="C"), np.array(mean, np.complex128, order="C")
        slots, subcarriers = power.shape
        stretch, log_bound = np.empty_like(power), np.empty(slots)
        _tilt(power, mean, float(variance), float(level), np.empty((2, subcarriers)), stretch, log_bound)
        bound = np.exp(log_bound)
        draws = self._share_out(bound)

        owners, sums = np.repeat(np.arange(slots), draws), np.zeros((3, slots))
        rows = max(_VALUES_AT_ONCE // subcarriers, 1)
        for first in range(0, len(owners), rows):
            owner = owners[first : first + rows]
            normals = complex_normals(self._key, self._drawn + first, len(owner), subcarriers)
            _weigh(power, mean, float(variance), float(level), stretch, log_bound, owner, normals, sums)
        self._drawn += len(owners)

        (hits, total, squares), count = sums, np.maximum(draws, 1)
        scatter = np.where(hits > 1, (count * squares - total**2) / np.maximum(count - 1, 1), squares)
        heaviest = bound / count
        deviation = heaviest * np.sqrt(np.maximum(scatter, 0))
        return Sampled(heaviest * total, deviation, heaviest, draws, hits.astype(np.int64))

    def _share_out(self, bound: Floats) -> Ints:
        sums = np.cumsum(np.concatenate([[self._bounds], bound]))[1:]
        share = np.divide(bound, sums, out=np.zeros_like(bound), where=sums > 0)
        favour = np.minimum(share * (self._slots + 1 + np.arange(len(bound))), MOST_FAVOUR)
        self._slots, self._bounds = self._slots + len(bound), float(sums[-1])
        draws: Ints = np.maximum(np.rint(self._usual * favour), bound > 0).astype(np.int64)
        return draws


@kernel()
def _tilt(
    power: Floats,
    mean: Complexes,
    variance: float,
    level: float,
    rows: Floats,
    stretch: Floats,
    log_bound: Floats,
) -> None:
    """Fill ``stretch`` ``[slot, subcarrier]`` with d − 1, and ``log_bound`` with ln of the largest weight."""
    spread, offset = rows[0], rows[1]
    for t in range(power.shape[0]):
        strongest, known, unknown = 0.0, 0.0, 0.0
        for k in range(power.shape[1]):
            offset[k] = power[t, k] * (mean[t, k].real ** 2 + mean[t, k].imag ** 2)
            strongest = max(strongest, power[t, k])
            known += offset[k]
            unknown += power[t, k] * variance
            stretch[t, k] = 0.0
        unit = strongest * variance
        log_bound[t] = -math.inf if unit == 0.0 and known <= level else 0.0
        if unit == 0.0 or known + unknown >= level:  # Nothing is random, or collisions are common.
            continue
        for k in range(power.shape[1]):
            spread[k], offset[k] = power[t, k] / strongest, offset[k] / unit
        room = (level - known) / unit
        s = max(saddle_point(spread, offset, level / unit, room), 0.0)
        log_bound[t] = -s * room
        for k in range(power.shape[1]):
            stretch[t, k] = s * spread[k] / (1.0 - s * spread[k])
            log_bound[t] += s * offset[k] * stretch[t, k]
        log_bound[t] += _log_determinant(stretch, t)


@kernel()
def _log_determinant(stretch: Floats, t: int) -> float:
    """``Σ ln d``, with one logarithm for many subcarriers."""
    total, product = 0.0, 1.0
    for k in range(stretch.shape[1]):
        product *= 1.0 + stretch[t, k]
        if product > 1e100:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@kernel()
def _weigh(
    power: Floats,
    mean: Complexes,
    variance: float,
    level: float,
    stretch: Floats,
    log_bound: Floats,
    owner: Ints,
    normals: NDArray[np.complex64],
    sums: Floats,
) -> None:
    """Make a channel of each row of ``normals``, for the slot ``owner[row]``, and count it if it collides.

    ``sums`` is ``[3, slot]``: collisions, their weights in units of the bound, and the weights' squares.
    """
    for row in range(len(owner)):
        t = owner[row]
        interference, drawn, missed = 0.0, 0.0, 0.0
        for k in range(power.shape[1]):
            z = complex(np.float64(normals[row, k].real), np.float64(normals[row, k].imag))
            error = stretch[t, k] * mean[t, k] + math.sqrt(variance * (1.0 + stretch[t, k])) * z
            channel = mean[t, k] + error
            interference += power[t, k] * (channel.real**2 + channel.imag**2)
            drawn += z.real**2 + z.imag**2
            missed += error.real**2 + error.imag**2
        if interference > level:
            log_ratio = _log_determinant(stretch, t) + drawn - missed / variance if variance > 0.0 else 0.0
            weight = math.exp(log_ratio - log_bound[t])
            sums[0, t] += 1.0
            sums[1, t] += weight
            sums[2, t] += weight * weight
