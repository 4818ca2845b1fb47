"""The numbers in the columns of a table, in the file's order of rows."""

import math
import warnings
from array import array
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice

import numpy as np

from linksim.core.arrays import Floats
from linksim.core.errors import InputError
from linksim.scenario.messages import shown
from linksim.scenario.traces.text.cells import DecimalMarks, complex_in, lines_of, rows_of
from linksim.scenario.traces.text.header import Header

_COUNTED = ("slot", "packet", "link", "subcarrier")
_LABELS = (*_COUNTED, "time")
_LARGEST_COUNT = 10**15


def read_columns(text: str, header: Header) -> dict[str, Floats]:
    """Each column ``[row]``, by its role. A complex column comes as ``re`` and ``im``."""
    if header.delimiter == "," and "h" not in header.places:
        columns = _read_plain(islice(lines_of(text), header.line, None), header)
        if columns is not None:
            return columns
    return _read_cell_by_cell(islice(lines_of(text), header.line, None), header)


def _read_plain(lines: Iterator[str], header: Header) -> dict[str, Floats] | None:
    """NumPy's reader, several times as fast, for a file of nothing but good numbers; None for any other."""
    try:
        with warnings.catch_warnings(action="ignore"):
            table = np.loadtxt(lines, delimiter=",", comments=None, ndmin=2)
    except ValueError:
        return None
    if table.shape[1] != header.width or not np.isfinite(table).all():
        return None
    counts = table[:, [place for role, place in header.places.items() if role in _COUNTED]]
    if (counts % 1).any() or (np.abs(counts) > _LARGEST_COUNT).any():
        return None
    return {role: table[:, place] for role, place in header.places.items()}


def _read_cell_by_cell(lines: Iterator[str], header: Header) -> dict[str, Floats]:
    labels = {role: place for role, place in header.places.items() if role in _LABELS}
    parts = {role: place for role, place in header.places.items() if role not in _LABELS}
    roles = [*labels, *(("re", "im") if "h" in parts else parts)]
    numbers = array("d")
    marks = DecimalMarks(header.delimiter)
    for line, cells in rows_of(lines, header.delimiter, header.line):
        try:
            row = _fitted(cells, header)
            numbers.extend([_label(role, row[place], marks) for role, place in labels.items()])
            numbers.extend(_value(row, parts, marks))
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    if not numbers:
        raise InputError("there are no rows below the header")
    marks.check_settled()
    return dict(zip(roles, np.frombuffer(numbers).reshape(-1, len(roles)).T, strict=True))


def _fitted(row: list[str], header: Header) -> list[str]:
    """Empty cells may trail or be left off. Any other surplus would shift the columns."""
    width = header.width
    if len(row) > width and "".join(row[width:]).strip():
        hint = "; with decimal commas, separate the columns by semicolons" if header.delimiter == "," else ""
        raise InputError(f"{len(row)} cells under a header of {width}{hint}")
    if header.delimiter == " " and (cells := sum(map(bool, row))) < width:
        raise InputError(f"{cells} cells under a header of {width}; between spaces, none can be left out")
    return row + [""] * (width - len(row))


def _label(role: str, cell: str, marks: DecimalMarks) -> float:
    if role == "time":
        return _time(cell, marks)
    value = marks.number(role, cell)
    if not abs(value) <= _LARGEST_COUNT or value % 1:
        raise InputError(f"{role} = {shown(cell)}: must be a whole number of up to 15 digits")
    return value


def _time(cell: str, marks: DecimalMarks) -> float:
    """A timestamp as a number, or an ISO 8601 date and time in seconds."""
    if ":" in cell:
        with suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(cell.strip())
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        raise InputError(f"time = {shown(cell)}: must be a number, or like 2024-05-17 09:30:00.250")
    value = marks.number("time", cell)
    if not math.isfinite(value):
        raise InputError(f"time = {shown(cell)}: must be a finite number")
    return value


def _value(row: list[str], parts: dict[str, int], marks: DecimalMarks) -> list[float]:
    """The two numbers of a row's value. Both cells empty is how pandas writes NaN."""
    if not any(row[place].strip() for place in parts.values()):
        return [math.nan, math.nan]
    if "h" not in parts:
        return [marks.number(role, row[place]) for role, place in parts.items()]
    value = complex_in(row[parts["h"]])
    if value is None:
        raise InputError(f"{shown(row[parts['h']])} must be a complex number, such as 0.5-1.2i")
    return [value.real, value.imag]
