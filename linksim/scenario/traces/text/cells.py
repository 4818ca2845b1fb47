"""Lines, rows and numbers, in the dialects that scripts and spreadsheets write."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress

from linksim.core.errors import InputError
from linksim.scenario import limits
from linksim.scenario.messages import shown

DELIMITERS = ",;\t| "
HEADER_WITHIN = 100  # lines

_LONGEST_LINE = 1_000_000
# Not a spreadsheet's error cell, such as #N/A or #DIV/0!, which marks a lost value.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_IMAGINARY_UNIT = re.compile(r"\*?(?:im|[ij])(?=\)?$)")
_SPACE_BESIDE_SIGN = re.compile(r"(?<=[+-]) +|(?<! ) +(?=[+-])")


def lines_of(text: str) -> Iterator[str]:
    """One at a time: a list of them would take many times the memory of the text."""
    if text.count("\n") > limits.TRACE_LINES:
        raise InputError(f"the file has more than the limit of {limits.TRACE_LINES:,} lines; use .npy")
    for line in re.finditer(r".*\n|.+", text):
        if line.end() - line.start() > _LONGEST_LINE:
            raise InputError(f"a line is longer than the limit of {_LONGEST_LINE:,} characters")
        yield line[0]


def cells_of(line: str, delimiter: str) -> list[str]:
    """The cells of a line that may be a title or a header; none if it cannot be split."""
    with suppress(csv.Error):
        return next(csv.reader([line.rstrip()], delimiter=delimiter, skipinitialspace=True))
    return []


def rows_of(lines: Iterator[str], delimiter: str, above: int) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and cells, without empty rows and comments. ``above`` lines came before."""
    rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    read = 0
    try:
        for row in rows:
            read = rows.line_num
            if "".join(row).strip() and not _COMMENT.match(row[0]):
                yield above + read, row
    except csv.Error as error:
        raise InputError(f"line {above + read + 1}: a quote may not be closed: {error}") from None


def complex_in(cell: str) -> complex | None:
    """A number as MATLAB, Python or a spreadsheet writes it; None for anything else.

    >>> complex_in("1+2i"), complex_in("(1-2j)"), complex_in("1,5 - 2*I"), complex_in("one")
    ((1+2j), (1-2j), (1.5-2j), None)
    """
    text = cell.strip().lower().replace(",", ".").replace("+-", "-")
    if " " in text:
        text = _SPACE_BESIDE_SIGN.sub("", text)
    # A lone "i", "j" or "im" is the name of a column.
    if "_" in text or text in ("i", "j", "im"):
        return None
    try:
        return complex(_IMAGINARY_UNIT.sub("j", text))
    except ValueError:
        return None


def is_written_complex(cell: str) -> bool:
    """Whether a cell is a number with an imaginary part, be that 0."""
    return _IMAGINARY_UNIT.search(cell.strip().lower()) is not None and complex_in(cell) is not None


class DecimalMarks:
    """Reads numbers, and keeps watch that a point or a comma means one thing in the whole file."""

    def __init__(self, delimiter: str) -> None:
        self._first_use: dict[str, str] = {}
        # A point between commas is decimal. Any other mark could group thousands, until a number shows not.
        self._settled = {"."} if delimiter == "," else set()

    def number(self, name: str, cell: str) -> float:
        """The real number in a cell of the column ``name``. It may be NaN or infinite."""
        try:
            if "_" in cell:
                raise ValueError
            value = float(cell.replace(",", "."))
        except ValueError:
            raise InputError(f"{name} = {shown(cell)}: must be a number, without thousands marks") from None
        mark = "," if "," in cell else "." if "." in cell else ""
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
        """Refuse a file in which every mark could just as well group thousands."""
        for mark, use in self._first_use.items():
            if mark not in self._settled:
                raise InputError(
                    f'{use} is ambiguous: "{mark}" may mark decimals or thousands; '
                    "save the file with commas between columns and decimal points"
                )
