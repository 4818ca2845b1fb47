"""The flaws of measured data, in words."""

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Complexes, Floats, Ints

# Fading alone seldom lifts a subcarrier's mean power this far above the median, or sinks it this far below.
SPIKE = 20.0
FAINT = 1e-3
# In fewer slots, a faint subcarrier may be a fade.
_SLOTS_TO_JUDGE = 10
_MOST_LISTED = 32
# The same for a slot. On a flat channel its power is one Rayleigh draw, so the bar is higher.
BURST = 100.0
# Whole numbers from a device are now and then 0 in a fade. More zeros than these shares are gaps.
_ZEROS_IN_ALL = 0.01
_ZEROS_IN_A_SLOT = 0.25


def describe_flaws(
    power: Floats,
    null: NDArray[np.bool_],
    lost: NDArray[np.bool_],
    numbers: Ints,
    skipped: tuple[int, ...],
    skip_key: str,
) -> list[str]:
    """One sentence or two for each flaw.

    Args:
        power: ``[link, subcarrier]``, the mean over the slots.
        null: ``[link, subcarrier]``.
        lost: ``[slot, link]``.
        numbers: ``[subcarrier]``, as in the file.
        skipped: The numbers that the user skips already.
        skip_key: The key by which to skip more.
    """
    sentences = []
    if lost.any():
        slots = np.flatnonzero(lost.any(axis=1))
        sentences.append(
            f"It has lost packets (zeros, NaN or gaps in the counter) in {len(slots):,} of {len(lost):,} "
            f"slots, first in slot {slots[0]:,}. The last good slot is held in their place."
        )
    empty = null.all(axis=1)
    if empty.any():
        sentences.append(
            f"No values were measured on {empty.sum()} of its links in use, which carry nothing."
        )
    unmeasured = null[~empty].any(axis=0) & ~np.isin(numbers, skipped)
    if unmeasured.any():
        sentences.append(
            f"It has null subcarriers, {np.count_nonzero(unmeasured):,} of {len(numbers):,}: "
            f"{_listed(numbers[unmeasured])}. They carry nothing, and do not enter the scale."
        )
    spikes, faint = outliers(power, null)
    if spikes.any():
        share = power[:, spikes].sum() / power.sum()
        sentences.append(
            f"A spike, as at DC, puts {share:.1%} of its power on the subcarriers "
            f"{_listed(numbers[spikes])}, and scaling the trace then makes the others too weak. "
            f"Set {skip_key} = {_listed(np.union1d(numbers[spikes], skipped))}."
        )
    if faint.any() and len(lost) >= _SLOTS_TO_JUDGE:
        sentences.append(
            f"The subcarriers {_listed(numbers[faint])} are over {-10 * np.log10(FAINT):.0f} dB weaker than "
            "the rest. If they are guards that hold only noise, they look like a free path to a primary; "
            f"set {skip_key} = {_listed(np.union1d(numbers[faint], skipped))}."
        )
    return sentences


def describe_odd_slots(values: Complexes, null: NDArray[np.bool_]) -> list[str]:
    """Sentences on packets that are partly missing, or far too strong. Neither is repaired.

    Args:
        values: ``[slot, subcarrier]`` of one link.
        null: ``[subcarrier]``.
    """
    if null.all():
        return []
    sentences = []
    live = np.count_nonzero(~null)
    zeros = live - np.count_nonzero(values, axis=1)
    if zeros.mean() > _ZEROS_IN_ALL * live or zeros.max() > _ZEROS_IN_A_SLOT * live:
        sentences.append(
            f"It has zeros in part of a packet, most in slot {zeros.argmax():,}. They are played as perfect "
            "fades, which look like a free path to a primary. If they were not measured, write NaN there."
        )
    power = np.linalg.norm(values, axis=1) ** 2
    bursts = power > BURST * np.median(power)
    share = power[bursts].sum() / power.sum()
    if share > 0.5:
        sentences.append(
            f"A burst, as when a receiver's gain jumps, puts {share:.1%} of a link's power in the slots "
            f"{_listed(np.flatnonzero(bursts))}, and scaling the trace then makes the others too weak. "
            "If those packets are faulty, write NaN there."
        )
    return sentences


def outliers(power: Floats, null: NDArray[np.bool_]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """``[subcarrier]`` twice: those far above their link's median, and those far below it."""
    spikes = np.zeros(power.shape[1], bool)
    faint = np.zeros(power.shape[1], bool)
    for link_power, live in zip(power, ~null, strict=True):
        if np.count_nonzero(live) > 2:
            median = np.median(link_power[live])
            spikes |= link_power > SPIKE * median
            faint |= live & (link_power < FAINT * median)
    return spikes, faint


def _listed(numbers: Ints) -> str:
    items = [str(int(number)) for number in numbers[:_MOST_LISTED]]
    return f"[{', '.join(items + ['…'] * (len(numbers) > _MOST_LISTED))}]"
