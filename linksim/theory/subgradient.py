"""The paper's Algorithm 1, the projected subgradient method, on a set of channel draws.

It is here to be read and plotted. Runs reach the same solution with a much faster solver.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from linksim.core.arrays import Floats, Ints
from linksim.core.constants import PRICE_FLOOR
from linksim.theory.ber import gap
from linksim.theory.solution import constellation_size, subcarrier_metric


@dataclass(frozen=True)
class SubgradientResult:
    """The course of Algorithm 1, and where it ended. Values are mean ASEs, in bits per OFDM symbol.

    Attributes:
        primal: ``[iteration]``, the ASE of that iteration's powers, scaled down to meet every limit.
            It is at most the optimum.
        dual: ``[iteration]``, the dual function, which is at least the optimum.
        power_price: The last μ, in bits per watt.
        multiplier: ``[slot, prx]``, the last η, in bits per watt of interference.
        user: ``[slot, subcarrier]``.
        power: ``[slot, subcarrier]``, the watts behind the last primal value.
    """

    primal: Floats
    dual: Floats
    power_price: float
    multiplier: Floats
    user: Ints
    power: Floats


def subgradient_method(
    gain: ArrayLike,
    weight: ArrayLike,
    budget: ArrayLike,
    *,
    power_budget: float,
    noise: float,
    ber_target: float,
    iterations: int = 100,
    step: float = 0.5,
    printed: bool = False,
) -> SubgradientResult:
    """Algorithm 1 (Section III-B): water-fill at the current multipliers, then move them, and repeat.

    One price serves all the slots, and each slot has its own multiplier for each primary receiver::

        μ ← max(0.01/Pt, μ − τ1·(Pt − mean Σk P[k]))
        η ← max(0,       η − τ2·(B − Σk P[k]·w[k]))

    The paper leaves the start and the steps open. These do not depend on the units: μ·Pt and each η·B start
    at equal shares of K/ln 2, their sum at high SNR. At iteration i, each moves by ``step/√i`` times their
    sum, times the relative excess over its limit, which counts up to 1.

    Args:
        gain: ``[slot, user, subcarrier]``, ``|Hss|²``.
        weight: ``[slot, prx, subcarrier]``, w from `interference_weight`.
        budget: B in watts, a number or ``[prx]``.
        power_budget: Pt, in watts.
        noise: σ², in watts per subcarrier.
        ber_target: ξ.
        iterations: How many to run.
        step: The first step's relative size, above 0 and below 1.
        printed: Let the multipliers go negative, as the paper does. ``dual`` then bounds nothing.

    >>> rng = np.random.default_rng(1)
    >>> gain, weight = rng.exponential(1.0, (200, 3, 64)), rng.exponential(0.1, (200, 1, 64))
    >>> result = subgradient_method(gain, weight, 2.0, power_budget=30.0, noise=0.075, ber_target=1e-2)
    >>> print(f"{result.primal[-1]:.0f} {result.dual[-1]:.0f}")
    151 151
    """
    gain = np.asarray(gain, dtype=float)
    weight = np.asarray(weight, dtype=float)
    if gain.ndim != 3 or weight.ndim != 3 or gain.shape[::2] != weight.shape[::2]:
        raise ValueError(
            f"gain has the shape {gain.shape} and weight {weight.shape}; "
            "they must be [slot, user, subcarrier] and [slot, prx, subcarrier]"
        )
    slots, receivers, subcarriers = weight.shape
    budget = np.broadcast_to(np.asarray(budget, dtype=float), receivers)
    if not (iterations >= 1 and 0 < step < 1 and power_budget > 0 and np.all(budget > 0)):
        raise ValueError("iterations, power_budget and budget must be above 0, and step between 0 and 1")

    # Powers are in units of Pt and interference in units of B, so the multipliers are in bits.
    user = gain.argmax(axis=1)  # Λ rises with the gain, whatever the multipliers are
    quality = gain.max(axis=1) * (gap(ber_target) * power_budget / noise)
    load = weight * (power_budget / budget[:, None])
    price = subcarriers / math.log(2) / (receivers + 1)
    multiplier = np.full((slots, receivers), price)
    primal = np.empty(iterations)
    dual = np.empty(iterations)
    for i in range(iterations):
        cost = price + np.einsum("sm,smk->sk", multiplier, load)
        cut_off = np.where(cost > 0, math.log(2) * cost, np.inf)  # the formula clips a negative level to 0
        size = constellation_size(quality, cut_off)
        power = (1 - 1 / size) / cut_off
        interference = np.einsum("sk,smk->sm", power, load)
        feasible = _within_limits(power, interference)
        primal[i] = np.log1p(quality * feasible).sum() / (slots * math.log(2))
        dual[i] = price + (subcarrier_metric(size).sum() + multiplier.sum()) / slots
        if i + 1 < iterations:
            stride = step / math.sqrt(i + 1) * (abs(price) + np.abs(multiplier).sum(axis=1, keepdims=True))
            price += float(stride.mean() * min(power.sum() / slots - 1, 1))
            multiplier += stride * np.minimum(interference - 1, 1)
            if not printed:
                # As in runs: at a price of 0, a faded cross-link would draw unbounded power.
                price = max(price, PRICE_FLOOR)
                multiplier = np.maximum(multiplier, 0)
    return SubgradientResult(
        primal, dual, price / power_budget, multiplier / budget, user, feasible * power_budget
    )


def _within_limits(power: Floats, interference: Floats) -> Floats:
    """Scale each slot down to its tightest interference limit, and then all of them to the power limit."""
    power = power / interference.max(axis=1, initial=1.0, keepdims=True)
    feasible: Floats = power / max(float(power.sum(axis=1).mean()), 1.0)
    return feasible
