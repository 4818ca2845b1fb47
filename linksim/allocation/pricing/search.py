"""The search for one price: the one at which a budget is just used up."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

STANDARD_ERROR = 0.002
"""What calibration aims at, as a share of a budget."""

_NARROWEST = 1e-15  # A bracket of this width, in log price, holds no other float.
_LONGEST_STEP = 50.0


@dataclass(frozen=True)
class Trial:
    """A price, and what came of it.

    Attributes:
        spent: The mean use of the budget, as a share of it.
        error: The standard error of that share.
        on_floor: Whether this is the lowest price allowed.
        above: The nearest trial that overspent, if the search ended beside a jump.
    """

    price: float
    spent: float
    error: float
    on_floor: bool = False
    above: "Trial | None" = None

    @property
    def overspends(self) -> bool:
        """Whether the budget is clearly passed. Of a search's result, it says that no price keeps it."""
        return self.spent >= 1 + 2 * STANDARD_ERROR


@dataclass
class PriceSearch:
    """The secant method on log use against log price, within a bracket. Each solve starts from the last.

    Attributes:
        spending: The share of the budget that a price spends, and its standard error.
        floor: The lowest price to try.
        ceiling: The highest.
        price: The next.
        elasticity: The latest ``−d log(spent)/d log(price)``.
    """

    spending: Callable[[float], tuple[float, float]]
    floor: float
    ceiling: float
    price: float
    elasticity: float = 1.0

    def solve(self, passes: int) -> Trial:
        """The trial that spends the budget to within a part of the sample's error, or else the nearest below.

        If no price brings the use down to the budget, it is the lowest tried that spends about as little as
        any. The search goes on beyond ``passes`` trials only while none has been below the budget.
        """
        trials: list[Trial] = []
        above = below = None
        bracket_widths = [math.inf, math.inf]
        stride = 0.0
        while len(trials) < passes or below is None:
            trial = Trial(self.price, *self.spending(self.price), on_floor=self.price == self.floor)
            if trials:
                self._update_elasticity(trials[-1], trial)
            trials.append(trial)
            tolerance = min(trial.error / 3, STANDARD_ERROR)
            if -tolerance - 1e-7 <= trial.spent - 1 <= tolerance + 1e-12:
                return trial
            if trial.spent > 1:
                above = trial
            else:
                below = trial
            if below is None and trial.price == self.ceiling:
                below = _least_overspent(trials)
                break
            if below is not None and below.on_floor:
                break

            # Aiming a hair below the budget ends the search when the draws are all alike.
            step = (math.log(trial.spent) + 5e-8) / self.elasticity if trial.spent > 0 else -math.inf
            if above is None or below is None:
                # Strides may double at first, and must grow fourfold once the secant has failed three times.
                least_stride = 4 * stride if len(trials) > 3 else 1e-14
                stride = max(min(abs(step), max(2.0, 2 * stride)), least_stride)
                price = trial.price * math.exp(math.copysign(min(stride, _LONGEST_STEP), step))
                self.price = min(max(price, self.floor), self.ceiling)
                continue
            width = math.log(below.price / above.price)
            if width < _NARROWEST:
                break
            self.price = trial.price * math.exp(min(step, _LONGEST_STEP))
            stalled = width > 0.5 * bracket_widths[-2]
            if stalled or not above.price < self.price < below.price:
                self.price = above.price * math.exp(width / 2)
            bracket_widths.append(width)
        self.price = below.price
        return replace(below, above=above)

    def _update_elasticity(self, last: Trial, trial: Trial) -> None:
        price_change = math.log(trial.price / last.price)
        if trial.spent > 0 and last.spent > 0 and price_change:
            elasticity = math.log(last.spent / trial.spent) / price_change
            if elasticity > 0:
                self.elasticity = elasticity


def _least_overspent(trials: list[Trial]) -> Trial:
    least = min(trial.spent for trial in trials)
    return next(trial for trial in trials if trial.spent <= least * (1 + STANDARD_ERROR))
