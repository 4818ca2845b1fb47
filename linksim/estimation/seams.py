"""How much the seams of the Jakes generator add to a predictor's collisions.

Every 12 Doppler cycles, the generator starts to fade in a new segment. A predictor whose history spans such
a seam misses by more than it does elsewhere, while its posterior states one error for all slots. With a
long history and nearly noiseless modes, the few slots at the seams then take more than their share of ε.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import j0, ndtr, ndtri

from linksim.channel.doppler import HOP, window_overlaps
from linksim.core.arrays import Floats
from linksim.estimation.posterior import Posterior, Prior
from linksim.estimation.prediction import Sounding

PLACES_AT_A_SEAM = 32


class ErrorsByPlace(NamedTuple):
    """The real error at places in a hop, over the stated one, and the share of the slots at each."""

    ratios: Floats
    shares: Floats


def collisions_at_seams(posterior: Posterior, prior: Prior, sounding: Sounding, target: float) -> float:
    """Roughly, the collision rate of a limit that binds at ``target`` under this posterior.

    The interference is taken as Gaussian around its mean, with a variance in proportion to the error.
    """
    if not sounding.motion.doppler or len(posterior.taps) == 1 or posterior.variance == 0:
        return target
    ratios, shares = errors_by_place(posterior, prior, sounding)
    return float(shares @ ndtr(ndtri(target) / np.sqrt(ratios)))


@lru_cache(maxsize=64)
def errors_by_place(posterior: Posterior, prior: Prior, sounding: Sounding) -> ErrorsByPlace:
    """The error at places whose history spans a seam, and last at one whose history does not."""
    assert sounding.motion.doppler
    ages = sounding.motion.doppler * np.append(0, sounding.delay + np.arange(len(posterior.taps)))
    span = min(float(ages[-1]), HOP)
    places = np.append(span * (np.arange(PLACES_AT_A_SEAM) + 0.5) / PLACES_AT_A_SEAM, (span + HOP) / 2)
    shares = np.append(np.full(PLACES_AT_A_SEAM, span / HOP / PLACES_AT_A_SEAM), 1 - span / HOP)

    powers = posterior.powers(prior)
    # The error is the present value less the filter's output: these weights, on the times of `ages`.
    weights = np.vstack([np.ones(len(powers)), -posterior.taps])
    pair_weights = (weights * powers) @ weights.T * j0(2 * np.pi * np.subtract.outer(ages, ages))
    from_fading = np.sum(window_overlaps(places[:, None] - ages) * pair_weights, axis=(1, 2))
    from_noise = sounding.noise * np.sum(posterior.taps**2)
    errors = np.maximum(from_fading + from_noise, np.finfo(np.float64).tiny)
    return ErrorsByPlace(errors / posterior.error.sum(), shares)
