"""Nakagami fading, made from Rayleigh fading by changing each draw's magnitude."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import gammainccinv, gammaincinv

from linksim.channel.gains import Gains
from linksim.core.arrays import Floats
from linksim.core.kernel import kernel

# The logarithms of the Rayleigh powers in the table. A draw falls outside with a probability under 1e-19.
_LOWEST = -45.0
_HIGHEST = 4.0
_POINTS = 1 << 14


def nakagami(rayleigh: Gains, shape: float) -> Gains:
    """Give CN(0, 1) draws the power Gamma(m, 1/m), for m = ``shape``, and keep their uniform phases.

    Each power moves to the same quantile of the Gamma law. So fades come when they would under Rayleigh
    fading, whatever the motion, and only their depth differs.
    """
    shaped = np.empty_like(rayleigh)
    _stretch(rayleigh.reshape(-1), _stretches(shape), shaped.reshape(-1))
    return shaped


@lru_cache(maxsize=32)
def _stretches(shape: float) -> Floats:
    """The factor on the magnitude, at each power of the table."""
    power = np.exp(np.linspace(_LOWEST, _HIGHEST, _POINTS))
    # Each tail is inverted from its own side, where its probability does not round to 1.
    from_below = gammaincinv(shape, -np.expm1(-power))
    from_above = gammainccinv(shape, np.exp(-power))
    quantile = np.where(power < 1, from_below, from_above) / shape
    stretches: Floats = np.sqrt(quantile / power)
    return stretches


@kernel()
def _stretch(draws: Gains, stretches: Floats, out: Gains) -> None:
    """Scale each draw by the table's factor at its power, interpolated linearly."""
    points_per_neper = (_POINTS - 1) / (_HIGHEST - _LOWEST)
    for index in range(len(draws)):
        draw = draws[index]
        log_power = math.log(draw.real * draw.real + draw.imag * draw.imag)
        position = (min(max(log_power, _LOWEST), _HIGHEST) - _LOWEST) * points_per_neper
        below = min(int(position), _POINTS - 2)
        stretch = stretches[below] + (position - below) * (stretches[below + 1] - stretches[below])
        out[index] = complex(stretch * draw.real, stretch * draw.imag)
