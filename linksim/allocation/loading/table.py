"""What each subcarrier can do under optimal loading, and one slot's useful options as a table.

The table is ``[plane, row, subcarrier]``. Row 0 is silence, and each other row is one candidate at one
constellation. Each subcarrier picks one row. Each span of subcarriers lists only the options that are of use
to it, which with weighted users on a smooth channel is about half of them.
"""

import math
from typing import NamedTuple

import numpy as np

from linksim.allocation.interface import Observation
from linksim.allocation.loading.thresholds import known_link_thresholds, uncertain_link_thresholds
from linksim.allocation.users import Candidates
from linksim.core.arrays import Floats, Ints
from linksim.core.kernel import kernel
from linksim.core.vectors.access import Span, count_positive, dot, first_of, inside, spans, whole_span
from linksim.core.vectors.functions import any_of, everywhere, minimum, where
from linksim.core.vectors.types import Vector

PROFIT_ROUNDING = 1e-12
"""An option is better than another only if it adds more than this share to the profit."""
SEVERAL = 24
"""With fewer subcarriers on, one step can change too much for the loading's bounds to hold."""

# Planes of the table.
POWER = 0
PROFIT = 1  # Minus infinity where the option is of no use to that subcarrier.
ORIGIN = 2  # candidate·steps + step
PLANES = 3

# Kernels cannot allocate, so their scratch vectors are the rows of one array, `work`.
# By subcarrier:
COST = 0  # Σ multiplier·weight: what the limits charge for a watt.
SPENT = 1  # The power of the present pick.
EARNED = 2  # Its profit.
PICK = 3  # The row that the relaxation picks.
ROOM = 4  # The power that the subcarrier could add by itself.
MERIT = 5  # How good its best move is.
TARGET = 6  # The row that it would move to.
_LISTED = 7  # The rows that its span has.
# By limit:
SLACK = 8
TRIED_MULTIPLIER = 9
STEP_SIZE = 10
LAST_ERROR = 11
ROWS = 12

_FREE_POWER = 2e-3  # Power that costs less than this share of the profit is as good as free.


class Options(NamedTuple):
    """An option is one candidate at one constellation (a step), exactly at its threshold.

    Its profit is ``rate_weight·bits − price·required_power``.

    Attributes:
        floor: ``[slot, candidate, subcarrier]``, in watts; infinite where nothing can be sent.
        threshold: ``[slot, candidate, step, subcarrier]``, the power needed, in floors. It rises with the
            step, though not always by more for each further bit. Known links share one slot and one
            candidate.
        rate_weight: ``[candidate]``, the weights of the users, ascending.
        bits: ``[step]``, ascending, as floats.
        price: ``[slot, subcarrier]``, in bits per watt.
        ranked: ``[option, 2]``, each one's candidate and step, from the most bits by weight to the least.
        grain: What all sums of weighted bits are multiples of; 0 unless they are whole numbers.
    """

    floor: Floats
    threshold: Floats
    rate_weight: Floats
    bits: Floats
    price: Floats
    ranked: Ints
    grain: float


def loading_options(observation: Observation, among: Candidates) -> Options:
    """The options of these candidates, at the observation's thresholds and prices."""
    bits, known_sinr = known_link_thresholds(observation)
    if observation.rice_factor is None:
        sinr = np.array(known_sinr)[None, None, :, None].repeat(observation.subcarriers, axis=3)
    else:
        rice_factor = np.take_along_axis(observation.rice_factor, among.user, axis=1)
        sinr = uncertain_link_thresholds(observation, rice_factor).swapaxes(2, 3)
    threshold = np.multiply(sinr, observation.gap, order="C")
    value = np.outer(among.rate_weight, bits)
    ranked = np.column_stack(np.unravel_index(np.argsort(-value, axis=None, kind="stable"), value.shape))
    grain = 0 if (value % 1).any() else math.gcd(*map(int, value.flat))
    price = observation.subcarrier_price
    return Options(
        among.floor, threshold, among.rate_weight, np.array(bits, float), price, ranked, float(grain)
    )


@kernel(inline=True)
def required_power(options: Options, slot: int, candidate: int, step: int, k: Span) -> Vector:
    """The watts that an option needs, at one subcarrier or a span."""
    slots, candidates, _, _ = options.threshold.shape
    threshold = options.threshold[min(slot, slots - 1), min(candidate, candidates - 1), step, k]
    return threshold * options.floor[slot, candidate, k]


@kernel(inline=True)
def candidate_and_step(options: Options, origin: float) -> tuple[int, int]:
    """An option's, from its `ORIGIN`. Dividing whole numbers would take several times as long."""
    steps = len(options.bits)
    candidate = int(origin / steps)
    return candidate, int(origin) - candidate * steps


@kernel(inline=True)
def least_gain(options: Options, slot: int, power: Floats, profit: float) -> float:
    """The least that is worth adding to the profit of these powers; 0 if nothing is known.

    Where power is as good as free, only more bits are a gain, and they come in whole grains. The few
    subcarriers that a better loading changes are taken to cost no more than all of these do.
    """
    on = count_positive(power[: options.price.shape[1]])
    paid = dot(options.price[slot], power)
    return options.grain - paid if on >= SEVERAL and paid <= _FREE_POWER * profit else 0.0


@kernel()
def list_options(
    options: Options, slot: int, weight: Floats, budget: Floats, table: Floats, work: Floats
) -> None:
    """Fill the table with a slot's options.

    An option is kept if it has a profit, fits by itself in ``weight @ P ≤ budget``, and needs less power than
    every option with more bits by weight.
    """
    for m in range(len(budget)):
        work[SLACK, m] = budget[m]
    find_room(weight, work)
    for k in spans(weight.shape[1]):
        whole = whole_span(first_of(k))
        table[POWER, 0, whole] = table[PROFIT, 0, whole] = table[ORIGIN, 0, whole] = 0.0
        price = options.price[slot, k]
        room = work[ROOM, k]
        least_power = where(inside(k), math.inf, 0.0)
        rows = 1
        for rank in range(len(options.ranked)):
            candidate = options.ranked[rank, 0]
            step = options.ranked[rank, 1]
            power = required_power(options, slot, candidate, step, k)
            profit = options.rate_weight[candidate] * options.bits[step] - price * power
            useful = (profit > 0.0) & (power <= room) & (power < least_power)
            least_power = minimum(least_power, power)
            table[POWER, rows, whole] = where(useful, power, 0.0)
            table[PROFIT, rows, whole] = where(useful, profit, -math.inf)
            table[ORIGIN, rows, whole] = candidate * len(options.bits) + step
            rows += any_of(useful)
        work[_LISTED, whole] = rows


@kernel(inline=True)
def rows_of(work: Floats, k: Span) -> tuple[range, Span]:
    """A span's rows of the table; and the whole span, by which the table is read the quickest.

    The smallest option comes first, and so wins a tie. BPSK costs as much for each bit as QPSK does, and
    spreading the power is the safer of the two.
    """
    first = first_of(k)
    return range(int(work[_LISTED, first]) - 1, -1, -1), whole_span(first)


@kernel()
def find_room(weight: Floats, work: Floats) -> None:
    """Set the power that each subcarrier could add by itself, within the slacks."""
    limits, subcarriers = weight.shape
    for k in spans(subcarriers):
        room = everywhere(math.inf)
        for m in range(limits):
            room = where(weight[m, k] > 0.0, minimum(room, work[SLACK, m] / weight[m, k]), room)
        work[ROOM, k] = room
