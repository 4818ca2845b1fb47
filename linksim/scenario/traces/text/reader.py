"""Telling a table from a matrix."""

from pathlib import Path

from linksim.core.errors import InputError
from linksim.scenario import limits
from linksim.scenario.text import read_text
from linksim.scenario.traces.foreign import refuse_foreign_text
from linksim.scenario.traces.recording import Layout, Recording
from linksim.scenario.traces.text.header import NEEDS, Header, find_header
from linksim.scenario.traces.text.matrix import matrix_delimiter, read_matrix
from linksim.scenario.traces.text.table import read_table
from linksim.scenario.units import TYPOGRAPHY

_HEAD = 20_000  # characters


def read_text_trace(path: Path, layout: Layout) -> Recording:
    """The recording in a text file."""
    text = read_text(path, limits.TRACE_TEXT_BYTES)
    if not text.isascii():
        text = text.translate(TYPOGRAPHY)
    header = find_header(text, layout.variable)
    if isinstance(header, Header):
        return read_table(text, header, layout)
    refuse_foreign_text(text[:_HEAD])
    if len(header) < 3:
        raise InputError(f"the header lacks {', '.join(header)}; {NEEDS}")
    delimiter = matrix_delimiter(text)
    if delimiter is None:
        raise InputError(f"there is no header, and no matrix of complex numbers such as 0.5-1.2i; {NEEDS}")
    return read_matrix(text, delimiter, layout)
