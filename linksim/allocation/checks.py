"""The fence around a user's allocator: it works on copies, and what it returns is checked."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linksim.allocation.interface import Allocation, Allocator, Observation
from linksim.core.arrays import Bools
from linksim.core.errors import AllocatorError


def guarded(function: Callable[[Observation], object], name: str) -> Allocator:
    """Wrap a user's function, so that anything it returns that cannot be sent raises `AllocatorError`."""

    def allocate(observation: Observation) -> Allocation:
        return _checked(function(_read_only_copy(observation)), observation, name)

    return allocate


def _read_only_copy(observation: Observation) -> Observation:
    """Copies, because a view can be made writeable again, and its base may hold the true cross-links."""
    copies: dict[str, Any] = {
        field: value.copy() for field, value in vars(observation).items() if isinstance(value, np.ndarray)
    }
    for array in copies.values():
        array.flags.writeable = False
    return replace(observation, **copies)


def _checked(answer: object, seen: Observation, name: str) -> Allocation:
    def refusal(what: str, slot: int = 0) -> AllocatorError:
        return AllocatorError(f"allocator {name}, in slot {seen.start + slot}, returned {what}")

    def numbers(field: str, value: object, axis: str = "subcarrier") -> NDArray[Any]:
        shape = (seen.slots, seen.subcarriers if axis == "subcarrier" else len(seen.limit))
        wanted = f"it must be an array of real numbers with shape {shape}: [slot, {axis}]"
        if np.ma.is_masked(value):
            raise refusal(f"{field} with masked values; {wanted}")
        try:
            array = np.array(value, order="C")  # A copy: the user may write to theirs again.
        except (TypeError, ValueError):
            raise refusal(f"{field} as a {type(value).__name__} that is no array; {wanted}") from None
        if array.dtype.kind not in "biuf":
            kind = f"{array.dtype} values" if array.ndim else type(value).__name__
            raise refusal(f"{field} as {kind}; {wanted}")
        if array.shape != shape:
            raise refusal(f"{field} with shape {array.shape}; {wanted}")
        return array

    def require(good: Bools, field: str, values: NDArray[Any], rule: str, axis: str = "subcarrier") -> None:
        if not good.all():
            slot, place = np.argwhere(~good)[0].tolist()
            raise refusal(f"{field} = {values[slot, place]} for {axis} {place}; {rule}", slot)

    given = answer if isinstance(answer, Allocation) else None
    power = numbers("power", answer if given is None else given.power).astype(float, copy=False)
    require((power >= 0) & (power < np.inf), "power", power, "it must be finite and not negative")
    user = bits = binding = None
    if given is not None and given.user is not None:
        user = numbers("user", given.user)
        rule = f"it must be a whole number from 0 to {seen.users - 1}"
        require(np.isin(user, range(seen.users)), "user", user, rule)
    if given is not None and given.bits is not None:
        bits = numbers("bits", given.bits)
        require(np.isin(bits, (0, *seen.bits)), "bits", bits, f"it must be 0 or one of {list(seen.bits)}")
        require((bits == 0) | (power > 0), "bits", bits, "that subcarrier has no power")
    if given is not None and given.binding is not None:
        flags = numbers("binding", given.binding, "prx")
        require((flags == 0) | (flags == 1), "binding", flags, "it must be true or false", "prx")
        binding = flags.astype(bool)
    return Allocation(power, user, bits, binding)
