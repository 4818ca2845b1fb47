"""NumPy's ``.npy`` and ``.npz`` files. Pickles are never loaded."""

import io
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linksim.core.errors import InputError
from linksim.scenario.traces.axes import arranged
from linksim.scenario.traces.formats.damage import refusing_damage
from linksim.scenario.traces.formats.variables import Variable, read_variable
from linksim.scenario.traces.recording import Layout, Recording

_LONGEST_HEADER = 10_000  # bytes, as in NumPy


def read_npy(path: Path, layout: Layout) -> Recording:
    """The recording in a file from `numpy.save`."""
    kind = "a NumPy .npy file"
    layout.allow_only("axes", kind=kind)
    with refusing_damage("not a whole .npy file of numbers, as numpy.save writes one"):
        # Mapped, so that the size is known before any memory is spent. This form never unpickles.
        array = np.lib.format.open_memmap(path, mode="r")
    return arranged(array, layout.axes, kind)


def read_npz(path: Path, layout: Layout) -> Recording:
    """The recording in a file from `numpy.savez` or `numpy.savez_compressed`."""
    with (
        refusing_damage("not a whole .npz file, as numpy.savez writes one"),
        zipfile.ZipFile(path) as archive,
    ):
        names = archive.namelist()
        if "[Content_Types].xml" in names or "content.xml" in names:
            raise InputError("this seems to be a spreadsheet; save it as CSV")
        if not any(name.endswith(".npy") for name in names):
            raise InputError("this is a zip archive without NumPy arrays; unpack it, or use numpy.savez")
        return read_variable(_variables(archive), layout, "a NumPy .npz file")


def _variables(archive: zipfile.ZipFile) -> Iterator[Variable]:
    for member in archive.infolist():
        if not member.filename.endswith(".npy"):
            continue
        name = member.filename.removesuffix(".npy")
        # Python unpacks the other methods without a bound on their size, and NumPy does not write them.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            yield Variable(name, note="packed by a method that numpy.savez does not use")
            continue
        shape, dtype = _header(archive, member)
        if dtype.kind == "c":
            yield Variable(name, shape, partial(_unpack, archive, member))
        else:
            yield Variable(
                name, shape, note="a pickle, which is never loaded" if dtype.hasobject else dtype.name
            )


def _header(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> tuple[tuple[int, ...], np.dtype[Any]]:
    with archive.open(member) as file:
        # A header states its own length, so NumPy is given no more than an honest one needs.
        head = io.BytesIO(file.read(_LONGEST_HEADER))
    if np.lib.format.read_magic(head) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(head)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(head)
    return shape, dtype


def _unpack(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any]:
    with archive.open(member) as file:
        array: NDArray[Any] = np.lib.format.read_array(file, allow_pickle=False)
        # The archive's checksum is tested only at the member's end.
        if file.read(1):
            raise InputError("the file is damaged: the array is longer than its header says")
    return array
