"""Measured channels, from a CSV file or a NumPy array."""

import os
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from linksim.core.arrays import Complexes, Floats, Ints
from linksim.core.errors import InputError
from linksim.scenario import limits
from linksim.scenario.messages import within
from linksim.scenario.text import is_file, read_text
from linksim.scenario.traces.table import read_columns


@dataclass(frozen=True, eq=False)
class Trace:
    """A measured channel. The arrays are shared, and read-only.

    Attributes:
        values: ``[slot, link, subcarrier]``, at the file's own scale.
        subcarriers: ``[subcarrier]``, the file's numbers for them, ascending.
        links: The file's numbers for those, ascending.
    """

    values: Complexes
    subcarriers: Ints
    links: tuple[int, ...]

    def link_of_primary(self, m: int, link: int | None) -> int:
        """Where the link of PRx ``m`` lies: the one numbered ``link``, or else the m-th, or the only one."""
        if link is not None:
            return self.links.index(link)
        return m if len(self.links) > 1 else 0


def read_trace(path: str | os.PathLike[str]) -> Trace:
    """Read a trace, or refuse it by name. The file is read again only when it has changed."""
    file = Path(path).absolute()
    with within(file):
        if not is_file(file):
            raise InputError("there is no such file")
        status = file.stat()
        return _read(file, (status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino))


@lru_cache(maxsize=32)
def _read(path: Path, version: tuple[int, ...]) -> Trace:
    if path.suffix.lower() == ".npy":
        trace = _from_array(path)
    else:
        trace = _from_columns(read_columns(read_text(path, limits.TRACE_TEXT_BYTES)))
    largest = np.abs(trace.values.view(np.float64)).max()
    if not np.isfinite(largest):
        slot, link, subcarrier = np.argwhere(~np.isfinite(trace.values))[0]
        raise InputError(f"slot {slot}, link {link}, subcarrier {subcarrier} is not a finite number")
    if not limits.SMALLEST <= largest <= limits.LARGEST:
        span = f"from {limits.SMALLEST:g} to {limits.LARGEST:g}"
        raise InputError(f"the largest value is {largest:g}; it must be {span}")
    trace.values.flags.writeable = trace.subcarriers.flags.writeable = False
    return trace


def _from_array(path: Path) -> Trace:
    try:
        # Mapped, so that the size is known before any memory is spent. This form never unpickles.
        array = np.lib.format.open_memmap(path, mode="r")
    except Exception:  # a damaged header fails in NumPy, in `ast` or in `tokenize`, each in its own way
        raise InputError("not a whole .npy file of numbers, as numpy.save writes one") from None
    if array.dtype.kind != "c" or array.ndim not in (2, 3) or array.size == 0:
        raise InputError(
            f"the array is {array.dtype.name} with shape {array.shape}; it must be complex, "
            "with the axes [slot, subcarrier] or [slot, link, subcarrier]"
        )
    if array.size > limits.TRACE_VALUES:
        raise InputError(f"the array has {array.size:,} values, and the limit is {limits.TRACE_VALUES:,}")
    values = np.array(array, dtype=np.complex128, order="C").reshape(len(array), -1, array.shape[-1])
    return Trace(values, np.arange(values.shape[-1]), tuple(range(values.shape[1])))


def _from_columns(columns: dict[str, Floats]) -> Trace:
    """Put the rows in order. They must fill the grid of slots, links and subcarriers exactly once."""
    names = ("slot", "link", "subcarrier")
    labels = [columns.get(name, np.zeros(len(columns["re"]))).astype(np.int64) for name in names]
    axes, positions = zip(*(np.unique(label, return_inverse=True) for label in labels), strict=True)
    shape = tuple(map(len, axes))

    def place(cell: int) -> str:
        numbers = zip(names, axes, np.unravel_index(cell, shape), strict=True)
        return ", ".join(f"{name} {axis[index]}" for name, axis, index in numbers if name in columns)

    gaps = np.flatnonzero(np.diff(axes[0]) > 1)
    if len(gaps):
        raise InputError(f"the trace has a hole: slot {axes[0][gaps[0]] + 1} is missing")
    if shape[1] * shape[2] > limits.LINK_VALUES:
        raise InputError(f"links × subcarriers is over the limit of {limits.LINK_VALUES:,}")
    cells = np.ravel_multi_index(positions, shape)
    order = np.argsort(cells, kind="stable")
    cells = cells[order]
    repeats = np.flatnonzero(np.diff(cells) == 0)
    if len(repeats):
        hint = "" if "link" in columns else "; several links need a column named link"
        raise InputError(f"{place(cells[repeats[0]])} is given twice{hint}")
    if len(cells) < np.prod(shape):
        filled = int(np.count_nonzero(cells == np.arange(len(cells))))
        raise InputError(f"the trace has a hole: {place(filled)} is missing")
    return Trace((columns["re"] + 1j * columns["im"])[order].reshape(shape), axes[2], tuple(axes[1].tolist()))
