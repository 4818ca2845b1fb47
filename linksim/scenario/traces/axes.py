"""Putting the axes of an array in the order ``[slot, link, subcarrier]``."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linksim.core.errors import InputError
from linksim.scenario import limits
from linksim.scenario.messages import refusal, shown
from linksim.scenario.traces.recording import Recording

Axes = tuple[str | int, ...]

ORDER = ("slot", "link", "subcarrier")
# Sionna's channels are [batch, receiver, its antenna, transmitter, its antenna, symbol, subcarrier].
_SIONNA_AXES = 7


def check_shape(shape: tuple[int, ...]) -> None:
    """Refuse an array that is empty or too large. Call this before any memory is spent on the array."""
    if min(shape, default=0) <= 0:
        raise InputError(f"the array has the shape {shape}, and so holds no slots")
    size = math.prod(shape)
    if size > limits.TRACE_VALUES:
        raise InputError(f"the array has {size:,} values, and the limit is {limits.TRACE_VALUES:,}")


def arranged(array: NDArray[Any], axes: Axes | None, kind: str) -> Recording:
    """The recording in a complex array.

    Args:
        array: It is copied.
        axes: What each axis is, or the index to take from it. None assumes the usual order.
        kind: What the array's file is, in words.
    """
    if array.dtype.kind != "c":
        raise InputError(f"the array is {array.dtype.name} with shape {array.shape}; it must be complex")
    check_shape(array.shape)
    meanings = _usual_axes(array.shape) if axes is None else _fitted(axes, array.shape)
    picked = array[tuple(slice(None) if isinstance(axis, str) else axis for axis in meanings)]
    names = [axis for axis in meanings if isinstance(axis, str)]
    ordered = np.transpose(picked, [names.index(name) for name in ORDER if name in names])
    shape = [picked.shape[names.index(name)] if name in names else 1 for name in ORDER]
    with np.errstate(invalid="ignore", over="ignore"):
        values = np.array(ordered, dtype=np.complex128, order="C").reshape(shape)
    remarks: tuple[str, ...] = ()
    if axes is None and array.ndim > len(ORDER) and "link" in names:
        remarks = (f"Its shape {array.shape} was read as axes = {_spelt(meanings)}.",)
    assumed_shape = array.shape if axes is None else None
    return Recording(values, np.arange(shape[2]), tuple(range(shape[1])), kind, remarks, assumed_shape)


def transposed_hint(recording: Recording, subcarriers: int | None, key: str) -> str:
    """A closing sentence for a refusal, where an array fits better in another order; else nothing."""
    axes = _other_order(recording, subcarriers)
    if axes is None:
        return ""
    fits = "may fit" if subcarriers is None else "fits"
    return f". The array's shape {recording.assumed_shape} {fits} better transposed: set {key} = {axes}"


def _other_order(recording: Recording, subcarriers: int | None) -> str | None:
    """The value of ``axes`` with which an array would fit better, if its order was only assumed.

    Args:
        recording: The array as it was read.
        subcarriers: The number that the user asked for. Without one, an array fits better transposed if it
            has fewer slots than subcarriers.
    """
    if recording.assumed_shape is None:
        return None
    slots, links, columns = recording.values.shape
    if subcarriers == slots or (subcarriers is None and 1 < slots < columns):
        swap: dict[str | int, str] = {"slot": "subcarrier", "subcarrier": "slot"}
    elif subcarriers == links and links > 1:
        swap = {"link": "subcarrier", "subcarrier": "link"}
    else:
        return None
    return _spelt(tuple(swap.get(axis, axis) for axis in _usual_axes(recording.assumed_shape)))


def _usual_axes(shape: tuple[int, ...]) -> Axes:
    """Slots come first and subcarriers last. Above three axes, those of length 1 drop out."""
    kept = [place for place, length in enumerate(shape) if length > 1 or len(shape) <= len(ORDER)]
    has_symbols = len(shape) == _SIONNA_AXES and len(kept) == 3 and kept[1] == _SIONNA_AXES - 2
    if len(kept) not in (2, 3) or has_symbols:
        example: Axes = ("slot", *[0] * (len(shape) - 2), "subcarrier")
        raise InputError(
            f"the array has the shape {shape}, which is not [slot, subcarrier] or [slot, link, subcarrier]; "
            "say what each axis is, or which index to take from it, as in "
            f"axes = {_spelt(example[: len(shape)])}"
        )
    names = ORDER if len(kept) == 3 else ("slot", "subcarrier")
    meanings = dict(zip(kept, names, strict=True))
    return tuple(meanings.get(place, 0) for place in range(len(shape)))


def _fitted(axes: Axes, shape: tuple[int, ...]) -> Axes:
    """The user's axes, with index 0 for the axes of length 1 if all of those were left out."""
    if len(axes) == sum(length > 1 for length in shape):
        given = iter(axes)
        axes = tuple(next(given) if length > 1 else 0 for length in shape)
    if len(axes) != len(shape):
        raise refusal("axes", axes, f"the array has the shape {shape}; give one item for each of its axes")
    for axis, length in zip(axes, shape, strict=True):
        if isinstance(axis, int) and axis >= length:
            reason = f"the array has the shape {shape}, so the index {axis} must be below {length}"
            raise refusal("axes", axes, reason)
    if "slot" not in axes and "subcarrier" not in axes:
        raise refusal("axes", axes, 'one axis must be "slot" or "subcarrier"')
    return axes


def _spelt(axes: Axes) -> str:
    return f"[{', '.join(map(shown, axes))}]"
