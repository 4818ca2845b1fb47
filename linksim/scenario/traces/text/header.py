"""The header of a table: which column holds what."""

import re
from dataclasses import dataclass
from itertools import islice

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
    "packet": ("packet", "pkt", "frame", "seq", "sequence", "counter", "snapshot", "sample", "slot"),
    "time": ("timestamp", "time", "t", "ts", "datetime", "local timestamp"),
    "link": ("link",),
    "subcarrier": ("subcarrier", "sub carrier", "sc", "k", "tone", "carrier", "bin"),
    "re": ("re", "real"),
    "im": ("im", "imag", "imaginary"),
    "h": ("h", "csi", "cfr", "channel", "value", "complex", "response"),
    "amplitude": ("amplitude", "amp", "magnitude", "mag", "abs"),
    "phase": ("phase", "angle", "arg"),
}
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
    **dict.fromkeys(("packet", "subcarrier"), ("index", "idx", "id", "number", "num", "no")),
    **dict.fromkeys(("re", "im"), ("h", "part")),
    "time": ("s", "sec", "seconds", "ms", "us", "ns"),
}

NEEDS = (
    "a table needs the columns slot (or packet, or timestamp) and subcarrier, and then re and im, "
    "amplitude and phase, or a complex column h; it may have link"
)


@dataclass(frozen=True)
class Header:
    """The header of a table.

    Attributes:
        line: Its line number, from 1.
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
                return _header(number, delimiter, cells, {role: columns[role] for role in roles})
            if missing == ["re", "im"] and variable is None:
                _refuse_unnamed_values(text, number, delimiter, cells)
            if len(missing) < min(len(fewest_missing), len(roles) - 1):
                fewest_missing = missing
    if variable is not None and fewest_missing == ["h"]:
        raise refusal("variable", variable, "the table has no column of this name")
    return fewest_missing


def _refuse_unnamed_values(text: str, line: int, delimiter: str, names: list[str]) -> None:
    """Where a table's first row has complex numbers under names of the user's own, offer those."""
    row = cells_of(next(islice(lines_of(text), line, None), ""), delimiter)
    found = [shown(name.strip()) for name, cell in zip(names, row, strict=False) if is_written_complex(cell)]
    if found:
        raise InputError(
            f"the columns {', '.join(found[:8])} hold complex numbers; say which is the trace, as in "
            f"variable = {found[0]}"
        )


def _columns(cells: list[str], variable: str | None) -> dict[str, list[int]]:
    """For each role, the positions of the columns that fit it best."""
    words = [_words(cell) for cell in cells]
    columns = {}
    for role in _NAMES:
        ranks = {place: rank for place, each in enumerate(words) if (rank := _rank(role, each)) is not None}
        if ranks:
            best = min(ranks.values())
            columns[role] = [place for place, rank in ranks.items() if rank == best]
    if variable is not None:
        columns.pop("h", None)
        if named := [place for place, cell in enumerate(cells) if cell.strip() == variable]:
            columns["h"] = named
    return columns


def _words(cell: str) -> list[str]:
    return re.findall(r"[^\W_]+|°", cell[:100].casefold())


def _rank(role: str, words: list[str]) -> int | None:
    """0 for a role's plainest name, more for its others, and None for a column that is something else."""
    if words and words[-1] in (*_FILLERS.get(role, ()), *_UNITS.get(role, ())):
        rank = _rank(role, words[:-1]) if len(words) <= 3 else None
        return None if rank is None else rank + len(_NAMES[role])
    name = " ".join(words)
    if name not in _NAMES[role]:
        return None
    # Both names of a part are as good as each other, so that a table with both is refused.
    return 0 if role in ("re", "im") else _NAMES[role].index(name)


def _roles(columns: dict[str, list[int]], variable: str | None) -> list[str]:
    """The roles that a table with these columns is read by, whether or not it has them all."""
    clock = next((role for role in _CLOCKS if role in columns), "slot")
    forms = _FORMS if variable is None else (("h",),)
    form = max(forms, key=lambda roles: sum(role in columns for role in roles) / len(roles))
    link = ["link"] if "link" in columns else []
    return [clock, *link, "subcarrier", *form]


def _header(line: int, delimiter: str, cells: list[str], columns: dict[str, list[int]]) -> Header:
    for role, places in columns.items():
        if len(places) > 1:
            raise InputError(f"line {line}: there are two columns named {role}")
    place_of = {role: places[0] for role, places in columns.items()}
    last_words = {role: _words(cells[place_of[role]])[-1] for role in _UNITS if role in place_of}
    units = {role: _UNITS[role][word] for role, word in last_words.items() if word in _UNITS[role]}
    return Header(line, delimiter, len(cells), place_of, units)
