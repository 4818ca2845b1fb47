"""The columns of a trace saved as text, in the dialects that scripts and spreadsheets write."""

import csv
import math
import re
import warnings
from array import array
from collections.abc import Iterator
from itertools import islice

import numpy as np

from linksim.core.arrays import Floats
from linksim.core.errors import InputError
from linksim.scenario import limits
from linksim.scenario.messages import shown
from linksim.scenario.units import TYPOGRAPHY

_REQUIRED = ("slot", "subcarrier", "re", "im")
_LABELS = ("slot", "link", "subcarrier")
_NAMES = {name: name for name in (*_REQUIRED, "link")} | {"real": "re", "imag": "im", "imaginary": "im"}
_DELIMITERS = ",;\t| "
_HEADER_WITHIN = 100
_LONGEST_LINE = 100_000
_LARGEST_LABEL = 10**15
# Not a spreadsheet's error cell, such as #N/A or #DIV/0!, which marks a lost value.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def read_columns(text: str) -> dict[str, Floats]:
    """The columns slot, subcarrier, re, im and, if present, link, each ``[row]`` in the file's order."""
    text = text if text.isascii() else text.translate(TYPOGRAPHY)
    lines = _lines(text)
    above, delimiter, header = _find_header(lines)
    quick = _read_plain(islice(_lines(text), above, None), header) if delimiter == "," else None
    return quick or _read_cell_by_cell(lines, above, delimiter, header)


def _read_plain(lines: Iterator[str], header: list[str]) -> dict[str, Floats] | None:
    """NumPy's reader, several times as fast, for a file of nothing but good numbers; None for any other."""
    try:
        with warnings.catch_warnings(action="ignore"):
            table = np.loadtxt(lines, delimiter=",", comments=None, ndmin=2)
    except ValueError:
        return None
    if table.shape[1] != len(header) or not np.isfinite(table).all():
        return None
    labels = table[:, [name in _LABELS for name in header]]
    if (labels % 1).any() or (np.abs(labels) > _LARGEST_LABEL).any():
        return None
    return {name: table[:, position] for position, name in enumerate(header) if name}


def _read_cell_by_cell(
    lines: Iterator[str], above: int, delimiter: str, header: list[str]
) -> dict[str, Floats]:
    columns = {name: array("d") for name in header if name in _NAMES}
    readers = [(name, header.index(name), column.append) for name, column in columns.items()]
    marks = _DecimalMarks(delimiter)
    rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    read = 0
    try:
        for row in rows:
            read = rows.line_num
            if not "".join(row).strip() or _COMMENT.match(row[0]):
                continue
            if len(row) != len(header) or delimiter == " ":
                row = _fitted(row, len(header), delimiter)
            for name, position, append in readers:
                append(marks.number(name, row[position]))
    except InputError as error:
        raise InputError(f"line {above + read}: {error}") from None
    except csv.Error as error:
        raise InputError(f"line {above + read + 1}: a quote may not be closed: {error}") from None
    if not columns["re"]:
        raise InputError("there are no rows below the header")
    marks.check_settled()
    return {name: np.frombuffer(column) for name, column in columns.items()}


def _lines(text: str) -> Iterator[str]:
    """One at a time: a list of them would take many times the memory of the text."""
    if text.count("\n") > limits.TRACE_LINES:
        raise InputError(f"the file has more than the limit of {limits.TRACE_LINES:,} lines; use .npy")
    for line in re.finditer(r".*\n|.+", text):
        if line.end() - line.start() > _LONGEST_LINE:
            raise InputError(f"a line is longer than the limit of {_LONGEST_LINE:,} characters")
        yield line[0]


def _find_header(lines: Iterator[str]) -> tuple[int, str, list[str]]:
    """Read up to the header; return its line number, its delimiter and its canonical names."""
    best: list[str] = []
    for number, line in enumerate(islice(lines, _HEADER_WITHIN), start=1):
        for delimiter in _DELIMITERS:
            # numpy.savetxt writes its header as a comment.
            cells = next(csv.reader([line.lstrip("# ").rstrip()], delimiter=delimiter, skipinitialspace=True))
            header = [_NAMES.get(cell.strip().casefold(), "") for cell in cells]
            if all(name in header for name in _REQUIRED):
                for name in filter(None, header):
                    if header.count(name) > 1:
                        raise InputError(f"line {number}: there are two columns named {name}")
                return number, delimiter, header
            best = max(best, header, key=lambda names: len(set(names) & set(_REQUIRED)))
    missing = [name for name in _REQUIRED if name not in best]
    cause = f"the header lacks {', '.join(missing)}" if len(missing) < 3 else "there is no header"
    raise InputError(f"{cause}; a trace needs the columns slot, subcarrier, re and im, and may have link")


def _fitted(row: list[str], width: int, delimiter: str) -> list[str]:
    """Empty cells may trail or be left off. Any other surplus would shift the columns."""
    if "".join(row[width:]).strip():
        hint = "; with decimal commas, separate the columns by semicolons" if delimiter == "," else ""
        raise InputError(f"{len(row)} cells under a header of {width}{hint}")
    if delimiter == " " and (cells := sum(map(bool, row))) < width:
        raise InputError(f"{cells} cells under a header of {width}; between spaces, none can be left out")
    return row + [""] * (width - len(row))


class _DecimalMarks:
    """Reads numbers, and keeps watch that a point or a comma means one thing in the whole file."""

    def __init__(self, delimiter: str) -> None:
        self._first_use: dict[str, str] = {}
        # A point between commas is decimal. Any other mark could group thousands, until a number shows not.
        self._settled = {"."} if delimiter == "," else set()

    def number(self, name: str, cell: str) -> float:
        mark = "," if "," in cell else "." if "." in cell else ""
        try:
            value = float(cell.replace(",", ".")) if "_" not in cell else math.nan
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise InputError(f"{name} = {shown(cell)}: must be a finite number, without thousands marks")
        if name in _LABELS and (value % 1 or abs(value) > _LARGEST_LABEL):
            raise InputError(f"{name} = {shown(cell)}: must be a whole number of up to 15 digits")
        if mark and (mark not in self._settled or mark not in self._first_use):
            self._note(mark, f"{name} = {shown(cell)}", cell)
        return value

    def _note(self, mark: str, use: str, cell: str) -> None:
        self._first_use.setdefault(mark, use)
        if len(self._first_use) > 1:
            raise InputError(f"{' and '.join(self._first_use.values())} mix points and commas; use one")
        if not _MAYBE_THOUSANDS.fullmatch(cell.strip()):
            self._settled.add(mark)

    def check_settled(self) -> None:
        for mark, use in self._first_use.items():
            if mark not in self._settled:
                raise InputError(
                    f'{use} is ambiguous: "{mark}" may mark decimals or thousands; '
                    "save the file with commas between columns and decimal points"
                )
