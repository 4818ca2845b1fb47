"""Nakagami fading, made from Rayleigh fading by changing each draw's magnitude."""

from functools import lru_cache

import numpy as np
from scipy.special import gammainccinv, gammaincinv

from linksim.channel.fading import Gains
from linksim.core.arrays import Floats

# The logarithms of the Rayleigh powers in the table. A draw falls outside with a probability under 1e-19.
_LOG_POWERS = np.linspace(-45.0, 4.0, 8192)


def nakagami(rayleigh: Gains, shape: float) -> Gains:
    """Give CN(0, 1) draws the power Gamma(m, 1/m), for m = ``shape``, and keep their uniform phases.

    Each power moves to the same quantile of the Gamma law. So fades come when they would under Rayleigh
    fading, whatever the motion, and only their depth differs.
    """
    power = rayleigh.real.astype(np.float64) ** 2 + rayleigh.imag.astype(np.float64) ** 2
    log_power = np.log(np.maximum(power, np.finfo(np.float64).tiny))
    stretch = np.exp(np.interp(log_power, _LOG_POWERS, _log_stretches(shape)))
    return rayleigh * stretch.astype(np.float32)


@lru_cache(maxsize=32)
def _log_stretches(shape: float) -> Floats:
    """The logarithm of the factor on the magnitude, at each power of the table."""
    power = np.exp(_LOG_POWERS)
    # Each tail is inverted from its own side, where its probability does not round to 1.
    from_below = gammaincinv(shape, -np.expm1(-power))
    from_above = gammainccinv(shape, np.exp(-power))
    quantile = np.where(power < 1, from_below, from_above) / shape
    stretches: Floats = (np.log(quantile) - _LOG_POWERS) / 2
    return stretches
