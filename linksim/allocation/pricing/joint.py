"""The search for several prices at once: those of the power and of limits on the mean interference.

At the solution no budget is overspent, and each is either used up or has its lowest price. A budget's
*value* is its price times its size, in bits. For given proportions of the values, one search finds the total
at which the budgets are used up on average, weighted by those proportions (the surrogate dual). Then value
is moved to the budgets that are used most, and so on until all are even. A last search, on the budget that is
used most, makes sure that none is overspent.
"""

import math

import numpy as np

from linksim.allocation.pricing.sample import Sample, Usage
from linksim.allocation.pricing.search import STANDARD_ERROR, PriceSearch, Trial
from linksim.core.arrays import Floats

CLOSING_PRICE = 1e100
"""The price of interference under a limit of 0. Nothing that could reach that receiver is sent."""

_MOST_ROUNDS = 60
_LEAST_PROPORTION = 1e-9  # An interference price with no more of the value than this is 0.
_LONGEST_MOVE = 4.0  # Of a proportion's logarithm, in one round.
_SHORTEST_MOVE = 1e-4
_CEILING = 1e9  # Times the first guess.


class JointSearch:
    """Its trials' ``price`` is the total value; `prices` turns that into the prices themselves.

    Args:
        sample: The draws.
        least_power_price: The floor of μP.
        power_is_free: Whether μP is to be found. If not, it stays on its floor.
    """

    def __init__(self, sample: Sample, least_power_price: float, power_is_free: bool) -> None:
        first = sample.first
        self._sample = sample
        self._free = np.isfinite(sample.budgets)
        self._free[0] = power_is_free
        closed = first.limit == 0 if first.limits_mean is None else first.limits_mean & (first.limit == 0)
        self._least_prices = np.array([least_power_price, *np.where(closed, CLOSING_PRICE, 0.0)])
        free = np.count_nonzero(self._free)
        self._proportions = np.full(free, 1 / free)

        # At this total value, no price adds a millionth to what a watt costs.
        received_per_watt = np.array([1.0, *first.cross_gain.mean(axis=(0, 2))])
        share_per_watt = float((received_per_watt / sample.budgets)[self._free].max())
        guess = first.subcarriers / math.log(2)
        floor = 1e-6 * min(least_power_price / share_per_watt if share_per_watt else guess, guess)
        self._search = PriceSearch(self._weighted_use, floor, _CEILING * guess, guess)

    def prices(self, trial: Trial) -> tuple[float, ...]:
        """μP, then each primary receiver's η."""
        return self._prices_at(trial.price)

    def solve(self, passes: int) -> Trial:
        """Even out the budgets' use, and return the trial at which the fullest is just used up."""
        self._even_out(passes)
        self._search.spending = self._fullest_use
        found = self._search.solve(passes)
        if found.overspends:
            # A user's allocator may ignore one price. The others must then hold back its budget too.
            self._proportions[:] = 1 / len(self._proportions)
            found = self._search.solve(passes)
        return found

    def _even_out(self, passes: int) -> None:
        self._search.spending = self._weighted_use
        step_size = np.full(len(self._proportions), 2.0)
        last_excess = np.zeros(len(self._proportions))
        for _ in range(_MOST_ROUNDS):
            trial = self._search.solve(passes)
            share, error = self._usage(trial.price)
            all_have_room = not trial.spent or (trial.on_floor and share.max() <= 1)
            if all_have_room or trial.overspends:
                break
            excess = np.log(np.clip(share / trial.spent, 1 / math.e, math.e))
            at_least_price = (np.array(self.prices(trial)) == self._least_prices)[self._free]
            has_room_for_free = at_least_price & (excess < 0)
            is_even = abs(excess) <= np.clip(error / 3, 1e-6, STANDARD_ERROR)
            # A step grows while its direction holds, and is cut when that turns.
            step_size *= np.where(excess * last_excess >= 0, 1.6, 0.4)
            step_size = np.minimum(step_size, _LONGEST_MOVE / np.maximum(abs(excess), 1e-12))
            move = step_size * excess
            last_excess = excess
            stuck = abs(move).max() < _SHORTEST_MOVE and not error.any()
            if (is_even | has_room_for_free).all() or stuck:
                break
            moved = self._proportions * np.exp(move)
            self._proportions = np.maximum(moved / moved.sum(), _LEAST_PROPORTION)

    def _prices_at(self, total_value: float) -> tuple[float, ...]:
        prices: Floats = self._least_prices.copy()
        if total_value > self._search.floor:
            values = np.where(self._proportions > _LEAST_PROPORTION, total_value * self._proportions, 0.0)
            prices[self._free] = np.maximum(values / self._sample.budgets[self._free], prices[self._free])
        return tuple(prices.tolist())

    def _usage(self, total_value: float) -> Usage:
        share, error = self._sample.usage(self._prices_at(total_value))
        return Usage(share[self._free], error[self._free])

    def _weighted_use(self, total_value: float) -> tuple[float, float]:
        share, error = self._usage(total_value)
        return float(self._proportions @ share), float(self._proportions @ error)

    def _fullest_use(self, total_value: float) -> tuple[float, float]:
        share, error = self._usage(total_value)
        # A budget with room to spare need not be measured as closely.
        leeway = np.maximum((share.max() - share) / (5 * STANDARD_ERROR), 1.0)
        return float(share.max()), float((error / leeway).max())
