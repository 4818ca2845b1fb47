"""Choosing the trace among the named arrays of a file."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from numpy.typing import NDArray

from linksim.core.errors import InputError
from linksim.scenario import limits
from linksim.scenario.messages import printable, refusal, shown, suggestion, within
from linksim.scenario.traces.axes import arranged, check_shape
from linksim.scenario.traces.foreign import DELAY_NAME, PATH_TABLE
from linksim.scenario.traces.recording import Layout, Recording

_PATH_GAIN_NAME = re.compile(r"a|alpha|(path|tap)?(gain|coeff|coefficient)s?")
_MOST_LISTED = 12


@dataclass(frozen=True)
class Variable:
    """A named item of a file, known from its header alone.

    Attributes:
        unpack: Reads the values. None for an item that is no complex array.
        note: What such an item is instead, such as ``"real"``.
    """

    name: str
    shape: tuple[int, ...] = ()
    unpack: Callable[[], NDArray[Any]] | None = None
    note: str = "real"

    def __str__(self) -> str:
        shape = f" {self.shape}" if self.shape else ""
        return f"{shown(self.name)}{shape}" + ("" if self.unpack else f" ({self.note})")

    @property
    def last_name(self) -> str:
        """Its name without the groups or structs that hold it."""
        return re.split(r"[./]", self.name)[-1]


def read_variable(found: Iterable[Variable], layout: Layout, kind: str) -> Recording:
    """The recording in the array that ``layout`` names, or else in the only one that could be a trace."""
    layout.allow_only("variable", "axes", kind=kind)
    variables = list(islice(found, limits.TRACE_VARIABLES + 1))
    if len(variables) > limits.TRACE_VARIABLES:
        raise InputError(f"the file has more than the limit of {limits.TRACE_VARIABLES:,} arrays")
    chosen = _only_trace(variables) if layout.variable is None else _named(variables, layout.variable)
    if chosen.unpack is None:
        raise refusal("variable", layout.variable, f"must name a complex array, and {chosen} is none")
    with within(f"variable {shown(chosen.name)}"):
        check_shape(chosen.shape)
        recording = arranged(chosen.unpack(), layout.axes, kind)
    return replace(recording, kind=f"{kind}, variable {shown(chosen.name)} {chosen.shape}")


def _only_trace(variables: list[Variable]) -> Variable:
    arrays = [variable for variable in variables if variable.unpack]
    # A complex number or vector beside a matrix is a pilot or a gain, and not the trace.
    candidates = [array for array in arrays if sum(length > 1 for length in array.shape) > 1] or arrays
    if _holds_paths(variables):
        raise InputError(f"the file holds {_listed(variables)}, which seem to be {PATH_TABLE}")
    if not candidates:
        raise InputError(
            f"there is no complex array; the file holds {_listed(variables)}. If the channel is in two real "
            "arrays, join them in Python and give the complex array as the trace"
        )
    if len(candidates) > 1:
        example = f"variable = {shown(candidates[0].name)}"
        raise InputError(
            f"several arrays could be the trace: {_listed(candidates)}; say which, as in {example}"
        )
    return candidates[0]


def _holds_paths(variables: list[Variable]) -> bool:
    names = {variable: re.sub("[^a-z]", "", variable.last_name.casefold()) for variable in variables}
    has_delays = any(DELAY_NAME.fullmatch(name) for name in names.values())
    complex_names = [name for variable, name in names.items() if variable.unpack]
    return has_delays and all(_PATH_GAIN_NAME.fullmatch(name) for name in complex_names)


def _named(variables: list[Variable], name: str) -> Variable:
    matches = [variable for variable in variables if variable.name == name.lstrip("/")]
    matches = matches or [variable for variable in variables if variable.last_name == name]
    if len(matches) > 1:
        raise refusal("variable", name, f"could be {_listed(matches)}; give the whole name")
    if not matches:
        hint = printable(suggestion(name, (variable.name for variable in variables)))
        raise refusal("variable", name, f"there is no such array; the file holds {_listed(variables)}{hint}")
    return matches[0]


def _listed(variables: list[Variable]) -> str:
    more = f" and {len(variables) - _MOST_LISTED:,} more" if len(variables) > _MOST_LISTED else ""
    return (", ".join(map(str, variables[:_MOST_LISTED])) or "nothing") + more
