"""The last steps up of optimal loading under chance constraints, judged by the real quantiles.

With few subcarriers on, one more changes the shape of the interference's law, so a knapsack whose costs
were fitted to the old shape can refuse a step that fits.
"""

import math

import numpy as np

from linksim.allocation.chance.quantile import ChanceLimits, linearise, rough_excess
from linksim.allocation.users import Candidates
from linksim.core.arrays import Floats, Ints
from linksim.core.kernel import kernel
from linksim.theory.inversion import FAST, lay_contour

_FEW = 6
_HOPELESS = 1.5  # A step whose rough quantile is this far past a limit is not tried.


def upgrade(
    among: Candidates,
    needs: Floats,
    steps: Floats,
    mean_gain: Floats,
    limits: ChanceLimits,
    price: float,
    power: Floats,
    origin: Ints,
) -> None:
    """Take the paying step that loads the limits least, again and again, until one does not fit.

    A slot with few subcarriers on is also built up in that way from nothing, and keeps the better result.
    ``power`` and ``origin`` (``candidate·len(steps) + step``) are ``[slot, subcarrier]``, and are changed in
    place. The other arguments are those of `load_within_chances`.
    """
    _, count, subcarriers = mean_gain.shape
    values = np.outer(among.worth, steps).ravel()
    scratch = lay_contour(FAST, subcarriers), np.empty((2, subcarriers)), np.empty((3, count))
    _upgrade_each(among.floor, needs, values, mean_gain, limits, price, *scratch, power, origin)

    def profit(power: Floats, origin: Ints) -> Floats:
        total: Floats = np.where(power > 0, values[origin] - price * power, 0).sum(axis=1)
        return total

    on = np.count_nonzero(power, axis=1)
    few = np.flatnonzero((on > 0) & (on <= _FEW))
    fresh = np.zeros_like(power[few]), np.zeros_like(origin[few])
    _upgrade_each(among.floor[few], needs, values, mean_gain[few], limits, price, *scratch, *fresh)
    better = profit(*fresh) > profit(power[few], origin[few])
    power[few[better]], origin[few[better]] = fresh[0][better], fresh[1][better]


@kernel()
def _upgrade_each(
    floor: Floats,
    needs: Floats,
    values: Floats,
    mean_gain: Floats,
    constraints: ChanceLimits,
    price: float,
    contour: Floats,
    rows: Floats,
    moments: Floats,
    powers: Floats,
    origin: Ints,
) -> None:
    variance, limit, collision, score = constraints
    slots, limits, subcarriers = mean_gain.shape
    for slot in range(slots):
        power, gain = powers[slot], mean_gain[slot]
        fits = True
        while fits:
            for m in range(limits):
                mean = second = third = 0.0
                for k in range(subcarriers):
                    terms = _moments(power[k] / limit[m], gain[m, k], variance[m])
                    mean, second, third = mean + terms[0], second + terms[1], third + terms[2]
                moments[0, m], moments[1, m], moments[2, m] = mean, second, third
            least, where, option, watts = _HOPELESS, -1, 0, 0.0
            for k in range(subcarriers):
                earned = values[origin[slot, k]] - price * power[k] if power[k] > 0.0 else 0.0
                for candidate in range(floor.shape[1]):
                    for step in range(len(needs)):
                        tried = needs[step] * floor[slot, candidate, k]
                        if values[candidate * len(needs) + step] - price * tried > earned + 1e-12 * earned:
                            load = _rough_load(power[k], tried, k, gain, variance, limit, score, moments)
                            if load < least:
                                least, where, option, watts = load, k, candidate * len(needs) + step, tried
                            break
            if where < 0:
                break
            before, power[where] = power[where], watts
            for m in range(limits):
                fits = fits and limit[m] >= linearise(
                    power, gain[m], variance[m], collision[m], score[m], limit[m], contour, rows[0], rows[1]
                )[0]  # fmt: skip
            if fits:
                origin[slot, where] = option
            else:
                power[where] = before


@kernel()
def _moments(power: float, gain: float, variance: float) -> tuple[float, float, float]:
    """One subcarrier's part in the mean, and in the arguments of `rough_excess`."""
    spread, offset = power * variance, power * gain
    return spread + offset, spread * (spread + 2.0 * offset), spread * spread * (spread + 3.0 * offset)


@kernel()
def _rough_load(
    before: float,
    after: float,
    k: int,
    gain: Floats,
    variance: Floats,
    limit: Floats,
    score: Floats,
    moments: Floats,
) -> float:
    """Roughly the largest share of a limit that a quantile takes, once subcarrier k has changed power."""
    load = -math.inf
    for m in range(len(limit)):
        old = _moments(before / limit[m], gain[m, k], variance[m])
        new = _moments(after / limit[m], gain[m, k], variance[m])
        second, third = abs(moments[1, m] - old[1]) + new[1], abs(moments[2, m] - old[2]) + new[2]
        load = max(load, moments[0, m] - old[0] + new[0] + rough_excess(second, third, score[m]))
    return load
