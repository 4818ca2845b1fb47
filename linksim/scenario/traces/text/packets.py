"""From a packet counter or timestamps to slots."""

from typing import NamedTuple

import numpy as np

from linksim.core.arrays import Floats, Ints
from linksim.core.errors import InputError

_SMALLEST_MODULUS = 16
# A counter with more gaps than this was more likely restarted, or counts something else.
_MOST_SLOTS_PER_PACKET = 100
_UNEVEN = 1.5


class Numbering(NamedTuple):
    """Where the rows of a table lie in time.

    Attributes:
        slots: ``[row]``, from 0. A slot that no row has is a lost packet.
        remarks: What was inferred, as sentences for the user.
    """

    slots: Ints
    remarks: list[str]


def number_slots(clock: str, readings: Floats, series: Ints) -> Numbering:
    """The slot of each row.

    Args:
        clock: ``"slot"`` or ``"packet"`` for a counter, and ``"time"`` for timestamps.
        readings: ``[row]``, the counter or the time.
        series: ``[row]``, a number for the row's pair of link and subcarrier.
    """
    remarks: list[str] = []
    if not (clock == "slot" and _is_whole_grid(readings, series)):
        readings, remarks = _unwrapped(readings, series)
    distinct, ranks = np.unique(readings, return_inverse=True)
    if len(distinct) == 1:
        return Numbering(ranks, remarks)
    if clock == "time":
        return Numbering(ranks, remarks + _uneven_times(distinct))
    steps = np.diff(distinct).astype(np.int64)
    stride = int(np.gcd.reduce(steps)) if len(steps) > 1 else 1
    if stride > 1:
        remarks.append(
            f"Its {clock} column counts in steps of {stride:,}, and each step is read as one slot."
        )
    slots = (readings - distinct[0]).astype(np.int64) // stride
    if slots.max() >= _MOST_SLOTS_PER_PACKET * len(distinct):
        jump = int(np.argmax(steps))
        raise InputError(
            f"the {clock} column jumps from {distinct[jump]:.0f} to {distinct[jump + 1]:.0f}, so nearly "
            "every packet would be lost; if the column holds times, name it timestamp"
        )
    return Numbering(slots, remarks)


def _is_whole_grid(counts: Floats, series: Ints) -> bool:
    """Whether consecutive numbers fill every series once, in which case the order of rows means nothing."""
    slots = np.unique(counts)
    consecutive = slots[-1] - slots[0] + 1 == len(slots)
    return bool(consecutive and len(counts) == len(slots) * len(np.unique(series)))


def _unwrapped(readings: Floats, series: Ints) -> tuple[Floats, list[str]]:
    """Undo the wraps of a counter that starts again at a power of two or ten.

    The readings of each series are followed in the file's order. They wrap if every fall, taken modulo that
    power, is a short step forward. Otherwise the rows are merely out of order.
    """
    if readings.min() < 0 or readings.max() >= 2**53 or (readings % 1).any():
        return readings, []
    largest = int(readings.max())
    modulus = min(2 ** largest.bit_length(), 10 ** len(str(largest)))
    order = np.argsort(series, kind="stable")
    steps = np.diff(readings[order], prepend=0)
    starts = np.diff(series[order], prepend=-1) != 0
    falls = (steps < 0) & ~starts
    if modulus < _SMALLEST_MODULUS or not falls.any() or (steps[falls] + modulus > modulus / 4).any():
        return readings, []
    wraps = np.cumsum(falls)
    wraps -= np.maximum.accumulate(np.where(starts, wraps, 0))
    unwrapped = readings.copy()
    unwrapped[order] += float(modulus) * wraps
    times = "once" if wraps.max() == 1 else f"{wraps.max():,} times"
    return unwrapped, [f"Its counter wraps at {modulus:,}, {times}; the packets keep the file's order."]


def _uneven_times(times: Floats) -> list[str]:
    with np.errstate(over="ignore"):
        steps = np.diff(times)
    usual = float(np.quantile(steps, 0.5, method="lower"))
    long = int(np.count_nonzero(steps > _UNEVEN * usual))
    if not long:
        return []
    return [
        f"Its timestamps are uneven: {long:,} of {len(steps):,} steps are well over the usual {usual:.3g}, "
        f"and the longest is {steps.max():.3g}. Packets may be lost there. Each packet is played as one "
        "slot, so the channel jumps at such a gap."
    ]
