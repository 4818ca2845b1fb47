"""The mean ASE by integration, where only the power limit binds (the paper's ASE* with η = 0)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from linksim.core.arrays import Floats
from linksim.theory.ber import gap, threshold

# An exponential gain passes this many means with probability 2e-22.
_TAIL = 50.0


@dataclass(frozen=True)
class MeanAse:
    """Long-run means, summed over the subcarriers.

    Attributes:
        allocated: The mean of ``Σk log2(1 + ζγ[k])``, in bits per OFDM symbol.
        sent: The mean of ``Σk b[k]`` under truncated loading, likewise.
        power: In watts, padding included.
        power_price: μ, in bits per watt.
    """

    allocated: float
    sent: float
    power: float
    power_price: float


def power_limited_ase(
    mean_gain: ArrayLike,
    subcarriers: int,
    *,
    power_budget: float,
    noise: float,
    ber_target: float,
    bits: Sequence[int] = (2, 4, 6, 8, 10),
    thresholds: str = "bound",
    power_price: float | None = None,
) -> MeanAse:
    """The mean ASE of water-filling over time, for independent Rayleigh users and no interference limit.

    Each subcarrier goes to its best user, so the mean number of subcarriers with a gain above g is
    ``n(g) = Σk (1 − Πn (1 − exp(−g/ḡ[n,k])))``. With the cut-off gain ``g0 = ln 2·μ·σ²/ζ``::

        power     = (σ²/ζ)·∫ n(g)/g² dg,   from g0 up
        allocated = ∫ n(g)/g dg / ln 2,    from g0 up
        sent      = Σb (b − the size below b)·n(g0·(1 + ζ·threshold(b)))

    Correlation over time or over subcarriers changes none of these.

    Args:
        mean_gain: ḡ, ``[user]`` or ``[user, subcarrier]``.
        subcarriers: K.
        power_budget: Pt, in watts.
        noise: σ², in watts per subcarrier.
        ber_target: ξ.
        bits: The constellations allowed.
        thresholds: "bound" or "exact", as in `threshold`.
        power_price: μ, such as the one that a run calibrated. By default, the one that spends Pt.

    Returns:
        The long-run means, and the price behind them.

    >>> ase = power_limited_ase([1.0, 1.0, 1.0], 64, power_budget=30.0, noise=0.075, ber_target=1e-2)
    >>> print(f"{ase.allocated:.1f} {ase.sent:.1f} {ase.power:.1f}")
    155.8 93.6 30.0
    """
    gains = np.asarray(mean_gain, dtype=float)
    gains = gains[:, None] if gains.ndim == 1 else gains
    if gains.ndim != 2 or gains.shape[1] not in (1, subcarriers) or not np.all(gains >= 0):
        raise ValueError(f"mean_gain must be [user] or [user, {subcarriers}], and at least 0")
    if not (power_budget > 0 and noise > 0 and (power_price is None or power_price > 0)):
        raise ValueError("power_budget, noise and power_price must be above 0")
    if not gains.any():
        return MeanAse(0.0, 0.0, 0.0, power_price or 0.0)

    # Gains are in units of the largest mean, and powers in units of the one that gives it ζγ = 1.
    zeta = gap(ber_target)
    unit = noise / (zeta * float(gains.max()))
    count_above = _counter(gains / gains.max(), subcarriers)
    if power_price is None:
        cut_off = _cut_off(count_above, power_budget / unit, subcarriers)
    else:
        cut_off = math.log(2) * power_price * unit
    sizes = sorted(set(bits))
    needed = [cut_off * (1 + zeta * threshold(size, ber_target, thresholds)) for size in sizes]
    return MeanAse(
        allocated=_integral(count_above, cut_off, 1) / math.log(2),
        sent=float(np.dot(np.diff([0, *sizes]), [count_above(gain) for gain in needed])),
        power=_integral(count_above, cut_off, 2) * unit,
        power_price=power_price or cut_off / (math.log(2) * unit),
    )


def _counter(gains: Floats, subcarriers: int) -> Callable[[float], float]:
    """The function n(g)."""

    def count_above(gain: float) -> float:
        with np.errstate(divide="ignore"):  # a mean gain of 0 is never above g
            log_all_below = np.log1p(-np.exp(-gain / gains)).sum(axis=0)
        return subcarriers * float(-np.expm1(log_all_below).mean())

    return count_above


def _integral(count_above: Callable[[float], float], cut_off: float, order: int) -> float:
    """``∫ n(g)/g^order dg`` from the cut-off up, taken over ln g, on which it is smooth at any SNR."""
    from scipy.integrate import quad  # slow to import

    def integrand(log_ratio: float) -> float:
        return count_above(cut_off * math.exp(log_ratio)) * math.exp((1 - order) * log_ratio)

    area, _ = quad(integrand, 0, math.log1p(_TAIL / cut_off), epsabs=0, epsrel=1e-9, limit=200)
    return area / cut_off ** (order - 1)


def _cut_off(count_above: Callable[[float], float], power: float, subcarriers: int) -> float:
    """The g0 at which the mean power is ``power``."""
    from scipy.optimize import brentq

    def excess(log_cut_off: float) -> float:
        return _integral(count_above, math.exp(log_cut_off), 2) / power - 1

    high = math.log(min(2 * subcarriers / power, 10 * _TAIL))  # no subcarrier takes more than 1/g0
    low = high - 1
    while excess(low) < 0:
        high = low
        low -= 1
    return math.exp(brentq(excess, low, high, xtol=1e-12))
