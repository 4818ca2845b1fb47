"""The paper's solution at given multipliers: cut-off, constellation, power and the metric Λ (Section III-B).

The paper states it in terms of Υ, a subcarrier's SINR at the `reference_power`. That power cancels from the
constellation and from the optimal power, so any other would do. Sections IV and V only change the weight w
and the budget B. All arguments broadcast.
"""

import numpy as np
from numpy.typing import ArrayLike

from linksim.core.arrays import Floats
from linksim.theory.ber import gap


def reference_power(power_budget: float, budget: float, weight: ArrayLike) -> Floats:
    """``P0 = min(Pt/K, B/Σk w[k])``, the largest equal power within both limits, in watts.

    Args:
        power_budget: Pt, in watts.
        budget: B, in watts, from `interference_budget`.
        weight: w, ``[..., subcarrier]``, from `interference_weight`.

    Returns:
        ``[..., 1]``, the power of each subcarrier.

    >>> reference_power(30.0, 2.0, [0.1, 0.3])
    array([5.])
    """
    weight = np.asarray(weight, dtype=float)
    total = weight.sum(axis=-1, keepdims=True)
    allowed = np.divide(budget, total, out=np.full(total.shape, np.inf), where=total > 0)
    power: Floats = np.minimum(power_budget / weight.shape[-1], allowed)
    return power


def cut_off_sinr(
    power_price: float, multiplier: ArrayLike, weight: ArrayLike, reference: ArrayLike, ber_target: float
) -> Floats:
    """``Υth = ln 2·(μ + η·w)·P0/ζ``: a subcarrier whose Υ is lower gets no power.

    Section V prints its cut-off with the weight of "worst-printed"; pass that weight to get it.

    Args:
        power_price: μ, in bits per watt sent.
        multiplier: η, in bits per watt of interference.
        weight: w, from `interference_weight`.
        reference: P0, in watts.
        ber_target: ξ.

    >>> cut_off_sinr(1.0, 2.0, [0.0, 0.5], 0.5, 1e-3).round(3)
    array([1.318, 2.636])
    """
    cost = power_price + np.asarray(multiplier, dtype=float) * np.asarray(weight, dtype=float)
    cut_off: Floats = np.log(2) * cost * np.asarray(reference, dtype=float) / gap(ber_target)
    return cut_off


def constellation_size(sinr: ArrayLike, cut_off: ArrayLike) -> Floats:
    """``M* = max(1, Υ/Υth)``, the real-valued number of points; the subcarrier carries ``log2 M*`` bits.

    Args:
        sinr: Υ, the subcarrier's SINR at the `reference_power`, linear.
        cut_off: Υth, from `cut_off_sinr`.

    >>> constellation_size([1.0, 32.0], 2.0)
    array([ 1., 16.])
    """
    sinr, cut_off = np.broadcast_arrays(np.asarray(sinr, dtype=float), np.asarray(cut_off, dtype=float))
    size: Floats = np.divide(sinr, cut_off, out=np.ones(sinr.shape), where=sinr > cut_off)[()]
    return size


def optimal_power(sinr: ArrayLike, cut_off: ArrayLike, reference: ArrayLike, ber_target: float) -> Floats:
    """``P* = (P0/ζ)·max(0, 1/Υth − 1/Υ)``, in watts: water-filling, with a level for each subcarrier.

    Args:
        sinr: Υ, the subcarrier's SINR at the reference power, linear.
        cut_off: Υth, from `cut_off_sinr`.
        reference: P0, in watts, from `reference_power`.
        ber_target: ξ.

    >>> optimal_power([1.0, 32.0], 2.0, 0.5, 1e-3).round(3)
    array([0.   , 0.891])
    """
    excess = constellation_size(sinr, cut_off) - 1
    depth = excess / np.where(excess > 0, np.asarray(sinr, dtype=float), 1.0)
    power: Floats = np.asarray(reference, dtype=float) * depth / gap(ber_target)
    return power


def subcarrier_metric(size: ArrayLike, *, printed: bool = False) -> Floats:
    """``Λ = log2 M* − (1 − 1/M*)/ln 2``: the bits that a user would carry, less the price of their power.

    The user with the largest Λ gets the subcarrier. The ``printed`` form adds the two terms. Both rise with
    ``size``, so they choose alike unless users have weights u, when the metric is ``u·Λ`` at cut-off Υth/u.

    Args:
        size: M*, from `constellation_size`.
        printed: Give the paper's form.

    >>> subcarrier_metric([1.0, 16.0]).round(3), subcarrier_metric([1.0, 16.0], printed=True).round(3)
    (array([0.   , 2.647]), array([0.   , 5.353]))
    """
    size = np.asarray(size, dtype=float)
    price = (1 - 1 / size) / np.log(2)
    metric: Floats = np.log2(size) + (price if printed else -price)
    return metric
