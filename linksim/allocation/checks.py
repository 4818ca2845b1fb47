"""The fence around a user's allocator: it works on copies, and what it returns is checked."""

import copy
import dataclasses
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from linksim.allocation.edits import unit_beam
from linksim.allocation.interface import (
    Allocation,
    Observation,
    fields_by_slot,
    for_kernel,
    is_being_copied,
    of_power,
)
from linksim.core.arrays import Bools, Floats
from linksim.core.errors import AllocatorError, ResultWarning
from linksim.core.kernel import kernel

# An allocator is asked again at its first call, and then each time that its calls have grown by this factor.
_CHECK_SPACING = 4
# The share of an answer that may change when the question is repeated: no more than float32's rounding.
_ROUNDING = 1e-6
# The same for a slot that is taken out of its batch. A solver may then stop after fewer rounds.
_SOLVER_TOLERANCE = 0.02

Parameters: TypeAlias = Mapping[str, Any]
"""The keywords of a user's allocator."""


class WatchedObservation(Observation):
    """Notes which of some fields are read. A user's allocator may ignore a key, and nothing else can tell.

    Attributes:
        was_read: For each watched field, whether it was read so far. All copies share it.
    """

    was_read: dict[str, bool]

    def __getattribute__(self, name: str) -> Any:
        # A copy by `dataclasses.replace` has read every field, and watches none.
        was_read = super().__getattribute__("__dict__").get("was_read", ())
        if name in was_read:
            was_read[name] = True
        return super().__getattribute__(name)


def watched(observation: Observation, names: Iterable[str]) -> Observation:
    """The same observation, which from now on notes whether these fields are read."""
    twin = object.__new__(WatchedObservation)
    vars(twin).update(vars(observation), was_read=dict.fromkeys(names, False))
    return twin


class _WithoutOutcome(Observation):
    """An observation for an allocator that is not stateful, which cannot learn as it may expect to."""

    @property
    def outcome(self) -> None:
        if not is_being_copied():
            warnings.warn(
                "an allocator reads outcome, which is always None without allocator.stateful = true",
                ResultWarning,
                stacklevel=1,
            )

    @outcome.setter
    def outcome(self, _: object) -> None:
        """The constructor sets it."""


class ReadOnlyCopier:
    """Copies slots of an observation. A view could be made writeable, and its base may hold the true links.

    The fields that are the same in all of its slots are copied once.
    """

    def __init__(self, seen: Observation) -> None:
        self.seen = seen
        self._by_slot = fields_by_slot(seen)
        self._shared = shared = vars(seen).copy()
        for name, value in shared.items():
            if type(value) is np.ndarray and name not in self._by_slot:
                shared[name] = _read_only(value)
        # The roots are large and say nothing of the truth, so views will do.
        roots = seen.posterior_root
        shared["posterior_root"] = tuple(None if root is None else _locked(root.view()) for root in roots)

    def copy(self, rows: slice, outcome: object, kind: type[Observation] | None = None) -> Observation:
        """Some slots after this ``outcome``, in an observation of the same class or of this ``kind``."""
        fields = self._shared.copy()
        fields["start"] += rows.start
        fields["outcome"] = outcome
        for name, array in self._by_slot.items():
            fields[name] = _read_only(array[rows])
        twin = object.__new__(kind or type(self.seen))
        object.__setattr__(twin, "__dict__", fields)
        return twin


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    return np.ndarray(array.shape, array.dtype, array.tobytes())  # On bytes, it is read-only for good.


def _locked(array: NDArray[Any]) -> NDArray[Any]:
    array.setflags(write=False)
    return array


@dataclasses.dataclass
class OwnAllocator:
    """A loaded copy of a user's allocator."""

    function: Callable[..., object]
    name: str
    _calls: int = 0
    _next_check: int = 1

    def ask(self, copier: ReadOnlyCopier, rows: slice, outcome: object, parameters: Parameters) -> Allocation:
        """Its answer for some slots of an observation."""
        answer = self.function(copier.copy(rows, outcome), **parameters)
        return checked_answer(answer, copier.seen, rows, self.name)

    def check_repeatable(
        self, copier: ReadOnlyCopier, rows: slice, parameters: Parameters, answer: Allocation
    ) -> None:
        """Workers and replays rely on a slot having only one answer."""
        self._calls += 1
        if self._calls != self._next_check:
            return
        self._next_check *= _CHECK_SPACING
        answer = copy.deepcopy(answer)  # The allocator may write to its arrays again.
        seen = copier.seen
        repeated = self.function(copier.copy(rows, None, _WithoutOutcome), **parameters)
        if _changed_share(answer, slice(None), checked_answer(repeated, seen, rows, self.name)) > _ROUNDING:
            raise self._refusal("answered the same observation in two ways")
        if len(answer.power) > 1:
            # Not the first slot, for which a generator that is seeded in each call gives the same numbers.
            busiest = 1 + int(answer.power[1:].sum(axis=1).argmax())
            alone = self.ask(copier, slice(rows.start + busiest, rows.start + busiest + 1), None, parameters)
            if _changed_share(answer, slice(busiest, busiest + 1), alone) > _SOLVER_TOLERANCE:
                raise self._refusal("answered a slot in two ways, alone and among the other slots of a batch")

    def _refusal(self, what: str) -> AllocatorError:
        return AllocatorError(
            f"allocator {self.name} {what}, so its results would depend on how the run is divided. "
            "If it draws random numbers, take them from seen.random(n). "
            "If it remembers or uses other slots, set allocator.stateful = true"
        )


def _changed_share(first: Allocation, slots: slice, second: Allocation) -> float:
    """The share of the power, users, bits or beams, whichever is largest, that differs in these slots."""
    power = first.power[slots]
    moved = np.abs(power - second.power).sum()
    shares = [moved / np.maximum(power, second.power).sum() if moved else 0.0]
    for one, other in ((first.user, second.user), (first.bits, second.bits)):
        if one is not None and other is not None:
            shares.append(np.mean((one[slots] != other) & (power > 0)))
    if first.beam is not None and second.beam is not None:
        shares.append(np.mean(np.linalg.norm(first.beam[slots] - second.beam, axis=2) * (power > 0)))
    return float(max(shares))


def checked_answer(answer: object, seen: Observation, rows: slice, name: str) -> Allocation:
    """An allocator's answer for some slots, as arrays. What cannot be sent raises `AllocatorError`."""
    try:
        if isinstance(answer, Allocation):
            return _checked_allocation(answer, seen, rows)
        return of_power(_checked_power(answer, seen, rows))
    except _Unusable as error:
        what, row = error.args
        slot = seen.start + rows.start + row
        raise AllocatorError(f"allocator {name}, in slot {slot}, returned {what}") from None


class _Unusable(Exception):
    """What is wrong with an answer, and in which of its rows."""


def _checked_power(given: object, seen: Observation, rows: slice) -> Floats:
    power = for_kernel(_numbers("power", given, (rows.stop - rows.start, seen.gain.shape[2])))
    if (place := _first_unsendable(power)) >= 0:
        raise _wrong_value("power", power, place, "it must be finite and not negative")
    return power


def _checked_allocation(given: Allocation, seen: Observation, rows: slice) -> Allocation:
    power = _checked_power(given.power, seen, rows)
    user = bits = binding = beam = None
    if given.user is not None:
        user = _numbers("user", given.user, power.shape)
        if (place := _first_outside(user, range(seen.users))) >= 0:
            raise _wrong_value("user", user, place, f"it must be a whole number from 0 to {seen.users - 1}")
    if given.bits is not None:
        bits = _numbers("bits", given.bits, power.shape)
        if (place := _first_outside(bits, (0, *seen.bits))) >= 0:
            raise _wrong_value("bits", bits, place, f"it must be 0 or one of {list(seen.bits)}")
        unpowered = (bits != 0) & (power == 0)
        if np.count_nonzero(unpowered):
            raise _wrong_value("bits", bits, int(unpowered.argmax()), "that subcarrier has no power")
    if given.binding is not None:
        flags = _numbers("binding", given.binding, (len(power), len(seen.limit)), "prx")
        if (place := _first_outside(flags, (0, 1))) >= 0:
            raise _wrong_value("binding", flags, place, "it must be true or false", "prx")
        binding = flags.astype(bool)
    if given.beam is not None:
        told = None if seen.beam is None else seen.beam[rows]
        try:
            beam = unit_beam(given.beam, told, seen.start + rows.start).swapaxes(1, 2)
        except ValueError as error:
            raise _Unusable(f"a beam, which {error}", 0) from None
    return Allocation(power, user, bits, binding, beam)


def _numbers(name: str, value: object, shape: tuple[int, ...], axis: str = "subcarrier") -> NDArray[Any]:
    """One field of an answer, as an array of real numbers."""
    if type(value) is not np.ndarray and np.ma.is_masked(value):
        raise _wrong_form(name, "with masked values", shape, axis)
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        raise _wrong_form(name, f"as a {type(value).__name__} that is no array", shape, axis) from None
    if array.dtype.kind not in "biuf":
        form = f"as {array.dtype} values" if array.ndim else f"as {type(value).__name__}"
        raise _wrong_form(name, form, shape, axis)
    if array.shape != shape:
        raise _wrong_form(name, f"with shape {array.shape}", shape, axis)
    return array


def _wrong_form(name: str, form: str, shape: tuple[int, ...], axis: str) -> _Unusable:
    wanted = f"it must be an array of real numbers with shape {shape}: [slot, {axis}]"
    return _Unusable(f"{name} {form}; {wanted}", 0)


def _wrong_value(
    name: str, values: NDArray[Any], place: int, rule: str, axis: str = "subcarrier"
) -> _Unusable:
    """``place`` is a flat index."""
    row, column = divmod(place, values.shape[1])
    return _Unusable(f"{name} = {values[row, column]} for {axis} {column}; {rule}", row)


def _first_outside(values: NDArray[Any], allowed: range | tuple[int, ...]) -> int:
    """The flat index of the first value that is none of these small whole numbers, or −1."""
    return _first_not_allowed(for_kernel(values).ravel(), _is_allowed(allowed))


@cache
def _is_allowed(allowed: range | tuple[int, ...]) -> Bools:
    return np.isin(np.arange(max(allowed) + 1), allowed)


@kernel()
def _first_not_allowed(values: Floats, is_allowed: Bools) -> int:
    for i in range(len(values)):
        value = values[i]
        if not (0.0 <= value < len(is_allowed) and value == int(value) and is_allowed[int(value)]):
            return i
    return -1


@kernel()
def _first_unsendable(power: Floats) -> int:
    slots, subcarriers = power.shape
    for slot in range(slots):
        for k in range(subcarriers):
            if not 0.0 <= power[slot, k] < math.inf:
                return int(slot * subcarriers + k)
    return -1
