"""The header of a table: which column holds what."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from linksim.core.errors import InputError
from linksim.scenario.messages import refusal, shown
from linksim.scenario.traces.text.cells import (
    DELIMITERS,
    HEADER_WITHIN,
    cells_of,
    is_written_complex,
    lines_of,
)

# For each role, the names that its column may have. An earlier name wins over a later one.
_NAMES = {
    "slot": ("slot",),
    "packet": ("packet", "pkt", "frame", "seq", "sequence", "counter", "snapshot", "sample"),
    "time": ("timestamp", "time", "t", "ts", "datetime", "localtimestamp"),
    "link": ("link",),
    "subcarrier": ("subcarrier", "sc", "k", "tone", "carrier", "bin"),
    "re": ("re", "real"),
    "im": ("im", "imag", "imaginary"),
    "h": ("h", "csi", "cfr", "channel", "value", "complex", "response"),
    "amplitude": ("amplitude", "amp", "magnitude", "mag", "abs"),
    "phase": ("phase", "angle", "arg"),
}
_PUNCTUATION = re.compile(r"[^\w°]|_")
_MOST_COLUMNS = 2_000
_CLOCKS = ("slot", "packet", "time")
_FORMS = (("re", "im"), ("amplitude", "phase"), ("h",))
_UNITS = {
    "amplitude": {"db": "dB", "dbm": "dB", "linear": "linear", "lin": "linear"},
    "phase": {
        **dict.fromkeys(("deg", "degree", "degrees", "°"), "deg"),
        **dict.fromkeys(("rad", "radian", "radians"), "rad"),
    },
}
# Words after a name that leave its meaning as it is.
_FILLERS = {
    **dict.fromkeys(("slot", "packet", "subcarrier"), ("index", "idx", "id", "number", "num", "no")),
    **dict.fromkeys(("re", "im"), ("h", "part")),
    "time": ("s", "sec", "seconds", "ms", "us", "ns"),
}

NEEDS = (
    "a table needs the columns slot (or packet, or timestamp) and subcarrier, and then re and im, "
    "amplitude and phase, or a complex column h; it may have link"
)


class _Meaning(NamedTuple):
    """What a column's name says. Of several columns in one role, that of the lowest ``rank`` is read."""

    role: str
    rank: int
    unit: str | None


def _meanings() -> Iterator[tuple[str, _Meaning]]:
    for role, names in _NAMES.items():
        units = _UNITS.get(role, {})
        for rank, name in enumerate(names):
            # Both names of a part are as good as each other, so that a table with both is refused.
            yield name, _Meaning(role, 0 if role in ("re", "im") else rank, None)
            for ending in (*_FILLERS.get(role, ()), *units):
                for link_word in ("", "in"):
                    yield name + link_word + ending, _Meaning(role, len(names) + rank, units.get(ending))


_MEANINGS = dict(_meanings())


@dataclass(frozen=True)
class Header:
    """The header of a table.

    Attributes:
        line: The number of its last line, from 1.
        width: Its number of cells.
        places: The position of each column that is read, by its role.
        units: The units that it states for ``amplitude`` and ``phase``.
    """

    line: int
    delimiter: str
    width: int
    places: dict[str, int]
    units: dict[str, str]

    @property
    def clock(self) -> str:
        """The role of the column that puts the rows in time: ``slot``, ``packet`` or ``time``."""
        return next(role for role in _CLOCKS if role in self.places)


def find_header(text: str, variable: str | None) -> Header | list[str]:
    """The first whole header, or else what the best line lacks. ``variable`` names the complex column."""
    fewest_missing = ["slot", "subcarrier", "re", "im"]
    for number, line in enumerate(islice(lines_of(text), HEADER_WITHIN), start=1):
        for delimiter in DELIMITERS:
            # numpy.savetxt writes its header as a comment.
            cells = cells_of(line.lstrip("# "), delimiter)
            if len(cells) > _MOST_COLUMNS:
                continue
            columns = _columns(cells, variable)
            roles = _roles(columns, variable)
            missing = [role for role in roles if role not in columns]
            if not missing:
                return _header(text, number, delimiter, cells, {role: columns[role] for role in roles})
            if missing == ["re", "im"] and variable is None:
                _refuse_unnamed_values(text, number, delimiter, cells)
            if len(missing) < min(len(fewest_missing), len(roles) - 1):
                fewest_missing = missing
    if variable is not None and fewest_missing == ["h"]:
        raise refusal("variable", variable, "the table has no column of this name")
    return fewest_missing


def _refuse_unnamed_values(text: str, line: int, delimiter: str, names: list[str]) -> None:
    """Where a table's first row has complex numbers under names of the user's own, offer those."""
    row = _row_below(text, line, delimiter)
    found = [shown(name.strip()) for name, cell in zip(names, row, strict=False) if is_written_complex(cell)]
    if found:
        raise InputError(
            f"the columns {', '.join(found[:8])} hold complex numbers; say which is the trace, as in "
            f"variable = {found[0]}"
        )


def _columns(cells: list[str], variable: str | None) -> dict[str, list[int]]:
    """For each role, the positions of the columns that fit it best."""
    fitting: dict[str, dict[int, list[int]]] = {}
    for place, cell in enumerate(cells):
        if meaning := _MEANINGS.get(_squashed(cell)):
            fitting.setdefault(meaning.role, {}).setdefault(meaning.rank, []).append(place)
    columns = {role: by_rank[min(by_rank)] for role, by_rank in fitting.items()}
    if variable is not None:
        columns.pop("h", None)
        if named := [place for place, cell in enumerate(cells) if cell.strip() == variable]:
            columns["h"] = named
    return columns


def _squashed(cell: str) -> str:
    """A name without its case, spaces and punctuation, so that "Phase (deg)" and "phaseDeg" are one."""
    return _PUNCTUATION.sub("", cell[:100].casefold())


def _roles(columns: dict[str, list[int]], variable: str | None) -> list[str]:
    """The roles that a table with these columns is read by, whether or not it has them all."""
    clock = next((role for role in _CLOCKS if role in columns), "slot")
    forms = _FORMS if variable is None else (("h",),)
    form = max(forms, key=lambda roles: sum(role in columns for role in roles) / len(roles))
    link = ["link"] if "link" in columns else []
    return [clock, *link, "subcarrier", *form]


def _header(text: str, line: int, delimiter: str, cells: list[str], columns: dict[str, list[int]]) -> Header:
    for role, places in columns.items():
        if len(places) > 1:
            raise InputError(f"line {line}: there are two columns named {role}")
    place_of = {role: places[0] for role, places in columns.items()}
    below = _row_below(text, line, delimiter)
    has_row_of_units = len(below) == len(cells) and not re.search(r"\d|nan|#", "".join(below), re.IGNORECASE)
    units = {}
    for role in _UNITS.keys() & place_of.keys():
        place = place_of[role]
        unit = _MEANINGS[_squashed(cells[place])].unit
        if unit is None and has_row_of_units:
            unit = _UNITS[role].get(_squashed(below[place]))
        if unit is not None:
            units[role] = unit
    return Header(line + has_row_of_units, delimiter, len(cells), place_of, units)


def _row_below(text: str, line: int, delimiter: str) -> list[str]:
    return cells_of(next(islice(lines_of(text), line, None), ""), delimiter)
