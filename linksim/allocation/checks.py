"""The fence around a user's allocator: it works on copies, and what it returns is checked."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Mapping
from itertools import compress
from operator import is_not
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from linksim.allocation.edits import unit_beam
from linksim.allocation.interface import Allocation, Observation, is_being_copied, of_slots
from linksim.core.arrays import Floats
from linksim.core.errors import AllocatorError, ResultWarning
from linksim.core.kernel import kernel

# An allocator is asked again at its first call, and then each time that its calls have grown by this factor.
_CHECK_SPACING = 4
# The share of an answer that may change when the question is repeated: no more than float32's rounding.
_ROUNDING = 1e-6
# The same for a slot that is taken out of its batch. A solver may then stop after fewer rounds.
_SOLVER_TOLERANCE = 0.02


class _Watched(Observation):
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
    """Copies, because a view can be made writeable again, and its base may hold the true cross-links.

    Most fields are the same objects from one slot to the next, and keep their copies.
    """

    def __init__(self) -> None:
        self._sources: dict[str, Any] = {}
        self._copies: dict[str, Any] = {}

    def copy(self, observation: Observation, kind: type[Observation] | None = None) -> Observation:
        """The same values, in an observation of the same class or of this ``kind``."""
        fields = vars(observation)
        if list(fields) != list(self._sources):
            self._sources = dict.fromkeys(fields)
            self._copies = dict.fromkeys(fields)
        for name in compress(fields, map(is_not, fields.values(), self._sources.values())):
            self._copies[name] = _read_only(name, fields[name])
        self._sources = fields
        twin = object.__new__(kind or type(observation))
        vars(twin).update(self._copies)
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        return ReadOnlyCopier, ()


def _read_only(name: str, value: Any) -> Any:
    if type(value) is np.ndarray:
        return np.ndarray(value.shape, value.dtype, value.tobytes())  # On bytes, it is read-only for good.
    if name == "posterior_root":  # The roots are large and say nothing of the truth, so views will do.
        return tuple(None if root is None else _locked(root.view()) for root in value)
    return value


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
    _copier: ReadOnlyCopier = dataclasses.field(default_factory=ReadOnlyCopier)

    def allocate(self, seen: Observation, parameters: Mapping[str, Any], stateful: bool) -> Allocation:
        """Its answer. Workers and replays rely on a slot having only one, unless it is ``stateful``."""
        answer = self._ask(seen, parameters)
        if not stateful:
            self._calls += 1
            if self._calls == self._next_check:
                self._next_check *= _CHECK_SPACING
                self._ask_again(seen, parameters, answer)
        return answer

    def _ask(self, seen: Observation, parameters: Mapping[str, Any]) -> Allocation:
        return checked_answer(self.function(self._copier.copy(seen), **parameters), seen, self.name)

    def _ask_again(self, seen: Observation, parameters: Mapping[str, Any], answer: Allocation) -> None:
        watched = self._copier.copy(seen, _Watched)
        again = checked_answer(self.function(watched, **parameters), seen, self.name)
        if _changed_share(answer, slice(None), again) > _ROUNDING:
            raise self._refusal("answered the same observation in two ways")
        if seen.slots > 1:
            # Not the first slot, for which a generator that is seeded in each call gives the same numbers.
            busiest = 1 + int(answer.power[1:].sum(axis=1).argmax())
            alone = self._ask(of_slots(seen, np.array([busiest])), parameters)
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


def checked_answer(answer: object, seen: Observation, name: str) -> Allocation:
    """A copy of what an allocator returned. Anything that cannot be sent raises `AllocatorError`."""
    slots, users, subcarriers = seen.gain.shape
    given = answer if isinstance(answer, Allocation) else None

    field = _Field(name, seen.start, "power", (slots, subcarriers))
    power = field.numbers(answer if given is None else given.power).astype(float, copy=False)
    field.refuse_at(_first_unsendable(power.ravel()), power, "it must be finite and not negative")
    if given is None:
        return Allocation(power)

    user = bits = binding = beam = None
    if given.user is not None:
        field = _Field(name, seen.start, "user", power.shape)
        user = field.numbers(given.user)
        place = _first_outside(user, range(users))
        field.refuse_at(place, user, f"it must be a whole number from 0 to {users - 1}")
    if given.bits is not None:
        field = _Field(name, seen.start, "bits", power.shape)
        bits = field.numbers(given.bits)
        field.refuse_at(
            _first_outside(bits, (0, *seen.bits)), bits, f"it must be 0 or one of {list(seen.bits)}"
        )
        unpowered = (bits != 0) & (power == 0)
        if np.count_nonzero(unpowered):
            field.refuse_at(int(unpowered.argmax()), bits, "that subcarrier has no power")
    if given.binding is not None:
        field = _Field(name, seen.start, "binding", (slots, len(seen.limit)), "prx")
        flags = field.numbers(given.binding)
        field.refuse_at(_first_outside(flags, (0, 1)), flags, "it must be true or false")
        binding = flags.astype(bool)
    if given.beam is not None:
        try:
            beam = unit_beam(given.beam, seen.beam, seen.start).swapaxes(1, 2)
        except ValueError as error:
            raise AllocatorError(
                f"allocator {name}, in slot {seen.start}, returned a beam, which {error}"
            ) from None
    return Allocation(power, user, bits, binding, beam)


class _Field(NamedTuple):
    """One field of an answer, and all that a message about it names."""

    allocator: str
    start: int
    name: str
    shape: tuple[int, ...]
    axis: str = "subcarrier"

    def numbers(self, value: object) -> NDArray[Any]:
        """The value as a new array of real numbers: the user may write to theirs again."""
        if type(value) is not np.ndarray and np.ma.is_masked(value):
            raise self._wrong_form("with masked values")
        try:
            array = np.array(value, order="C")
        except (TypeError, ValueError):
            raise self._wrong_form(f"as a {type(value).__name__} that is no array") from None
        if array.dtype.kind not in "biuf":
            raise self._wrong_form(f"as {array.dtype} values" if array.ndim else f"as {type(value).__name__}")
        if array.shape != self.shape:
            raise self._wrong_form(f"with shape {array.shape}")
        return array

    def refuse_at(self, place: int, values: NDArray[Any], rule: str) -> None:
        """Refuse the value at this flat index, unless the index is negative."""
        if place >= 0:
            slot, column = divmod(place, self.shape[1])
            raise self._refusal(f"= {values[slot, column]} for {self.axis} {column}; {rule}", slot)

    def _wrong_form(self, form: str) -> AllocatorError:
        wanted = f"it must be an array of real numbers with shape {self.shape}: [slot, {self.axis}]"
        return self._refusal(f"{form}; {wanted}", 0)

    def _refusal(self, what: str, slot: int) -> AllocatorError:
        where = f"allocator {self.allocator}, in slot {self.start + slot}"
        return AllocatorError(f"{where}, returned {self.name} {what}")


def _first_outside(values: NDArray[Any], allowed: range | tuple[int, ...]) -> int:
    """The flat index of the first value that is none of these small whole numbers, or −1."""
    is_allowed = np.zeros(max(allowed) + 1, bool)
    for number in allowed:
        is_allowed[number] = True
    return _first_not_allowed(values.astype(float, copy=False).ravel(), is_allowed)


@kernel()
def _first_not_allowed(values: Floats, is_allowed: NDArray[np.bool_]) -> int:
    for i in range(len(values)):
        value = values[i]
        if not (0.0 <= value < len(is_allowed) and value == int(value) and is_allowed[int(value)]):
            return i
    return -1


@kernel()
def _first_unsendable(power: Floats) -> int:
    for i in range(len(power)):
        if not 0.0 <= power[i] < math.inf:
            return i
    return -1
