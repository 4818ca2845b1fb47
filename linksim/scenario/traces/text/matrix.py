"""A matrix of complex numbers, as MATLAB's ``writematrix``, NumPy's ``savetxt`` and pandas write it."""

import cmath
import re
from array import array
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from linksim.core.arrays import Bools, Complexes
from linksim.core.errors import InputError
from linksim.scenario import limits
from linksim.scenario.messages import shown
from linksim.scenario.traces.axes import arranged
from linksim.scenario.traces.recording import Layout, Recording
from linksim.scenario.traces.text.cells import (
    HEADER_WITHIN,
    cells_of,
    complex_in,
    is_written_complex,
    lines_of,
    rows_of,
)
from linksim.scenario.traces.text.header import NEEDS

_KIND = "a matrix of complex numbers"
# The comma comes late, since beside another delimiter it is a decimal mark.
_DELIMITERS = ";\t|, "
_SPACED_SIGN = re.compile(r"(?<=[\d.]) ([+-]) (?=[\d.])")


def matrix_delimiter(text: str) -> str | None:
    """What separates the cells, if the first lines hold a row of complex numbers; None if they do not."""
    for line in islice(_lines(text), HEADER_WITHIN):
        rows = {delimiter: cells_of(line, delimiter) for delimiter in _DELIMITERS}
        fitting = [delimiter for delimiter, cells in rows.items() if _is_complex_row(cells)]
        if fitting:
            return next((delimiter for delimiter in fitting if len(rows[delimiter]) > 1), fitting[0])
    return None


def read_matrix(text: str, delimiter: str, layout: Layout) -> Recording:
    """The recording in a matrix. A first column that counts the rows, or times them, is left out."""
    layout.allow_only("axes", kind=_KIND)
    matrix, remarks = _read_rows(text, delimiter)
    labels = int(np.argmin(_real_columns(matrix)))
    if labels > 1 and not (matrix[:, :2].real % 1).any():
        raise InputError(f"the first columns hold whole numbers, as in a table without its header; {NEEDS}")
    if labels == 1 and len(matrix) > 1 and (np.diff(matrix[:, 0].real) > 0).all():
        matrix = matrix[:, 1:]
        remarks.append("Its first column is real and rising, so it is left out as a count of the rows.")
    elif labels > 1:
        raise InputError(
            f"the first {labels} columns are real, as times or signal strengths would be, and not like "
            "subcarriers; remove them, or read the file in Python and give the complex array as the trace"
        )
    real = np.flatnonzero(_real_columns(matrix))
    if len(real) and len(matrix) > 1:
        remarks.append(
            f"Its column {real[0]}, counted from 0, has no imaginary part, yet is read as channel values. "
            "If it holds something else, such as a time or a signal strength, remove it."
        )
    return replace(arranged(matrix, layout.axes, _KIND), remarks=tuple(remarks))


def _real_columns(matrix: Complexes) -> Bools:
    """``[column]``. A null subcarrier, all 0, counts as complex."""
    is_real = np.isfinite(matrix).all(axis=0) & ~matrix.imag.any(axis=0) & matrix.real.any(axis=0)
    return np.asarray(is_real)


def _lines(text: str) -> Iterator[str]:
    """MATLAB shows ``1 + 2i``, which spaces would split into three cells."""
    return (_SPACED_SIGN.sub(r"\1", line) for line in lines_of(text))


def _is_complex_row(cells: list[str]) -> bool:
    return any(map(is_written_complex, cells)) and all(complex_in(cell) is not None for cell in cells if cell)


def _read_rows(text: str, delimiter: str) -> tuple[Complexes, list[str]]:
    """The matrix, and a remark if the line above it could have been its first row."""
    numbers = array("d")
    width = 0
    title_line = 0
    title_width = 0
    for line, cells in rows_of(_lines(text), delimiter, above=0):
        while not cells[-1].strip():
            cells.pop()
        values = [complex_in(cell) for cell in cells]
        if not width and _is_title(cells, values):
            title_line = line
            title_width = len(cells)
            continue
        width = width or len(cells)
        if len(cells) != width:
            raise InputError(f"line {line}: {len(cells):,} cells, where the first row has {width:,}")
        for cell, value in zip(cells, values, strict=True):
            if value is None:
                raise InputError(f"line {line}: {shown(cell)} must be a complex number, such as 0.5-1.2i")
            numbers.extend((value.real, value.imag))
        if len(numbers) > 2 * limits.TRACE_VALUES:
            raise InputError(f"the matrix has more than the limit of {limits.TRACE_VALUES:,} values")
    if not width:
        raise InputError("the matrix has no rows")
    remark = f"Its line {title_line} has no complex number, so it is left out as a header."
    return np.frombuffer(numbers, np.complex128).reshape(-1, width), [remark] if title_width == width else []


def _is_title(cells: list[str], values: list[complex | None]) -> bool:
    """A title has no complex number. Nor has a lost packet, but that is all 0 or NaN."""
    lost = all(value is not None and (value == 0 or cmath.isnan(value)) for value in values)
    return not lost and not any(map(is_written_complex, cells))
