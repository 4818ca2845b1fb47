"""One slot's loading, with its quantiles and their tangents, so that they need not be measured again."""

from typing import NamedTuple

import numpy as np

from linksim.allocation.chance.constraints import ChanceLimits, mean_tangent
from linksim.core.arrays import Floats, Ints
from linksim.core.kernel import kernel
from linksim.core.memory import aligned_zeros
from linksim.core.vectors.spans import spans


class Measured(NamedTuple):
    """What `linearise` found at some powers.

    Attributes:
        quantile: ``[limit]``, in watts.
        bound: ``[limit]``, the `Quantile`'s.
        tangent: ``[limit, subcarrier]``.
    """

    quantile: Floats
    bound: Floats
    tangent: Floats


class Picks(NamedTuple):
    """One slot's loading. Its arrays are ``[subcarrier]``, and 0 where nothing is sent.

    Attributes:
        power: In watts.
        profit: ``rate_weight·bits - price·P``.
        option: ``candidate·steps + step``.
        measured: At these powers.
    """

    power: Floats
    profit: Floats
    option: Ints
    measured: Measured


def empty_measured(limits: int, subcarriers: int) -> Measured:
    """Memory for one slot's quantiles."""
    return Measured(np.empty(limits), np.empty(limits), aligned_zeros(limits, subcarriers))


def empty_picks(limits: int, subcarriers: int) -> Picks:
    """Memory for one slot's loading."""
    power, profit = aligned_zeros(2, subcarriers)
    return Picks(power, profit, np.empty(subcarriers, np.int32), empty_measured(limits, subcarriers))


@kernel()
def clear_picks(limits: ChanceLimits, slot: int, picks: Picks) -> None:
    """Send nothing. The tangents are then the mean gains."""
    for k in range(len(picks.power)):
        picks.power[k] = picks.profit[k] = 0.0
        picks.option[k] = 0
    measured = picks.measured
    for m in range(len(limits.limit)):
        measured.quantile[m] = measured.bound[m] = 0.0
        mean_tangent(limits, slot, m, measured.tangent[m])


@kernel()
def copy_measured(source: Measured, copy: Measured) -> None:
    """Overwrite the copy."""
    limits, subcarriers = source.tangent.shape
    for m in range(limits):
        copy.quantile[m] = source.quantile[m]
        copy.bound[m] = source.bound[m]
        for k in spans(subcarriers):
            copy.tangent[m, k] = source.tangent[m, k]
