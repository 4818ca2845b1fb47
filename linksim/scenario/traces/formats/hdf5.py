"""HDF5 files, which include MATLAB's version 7.3. Nothing outside the file itself is ever opened."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from linksim.core.errors import InputError
from linksim.scenario import limits
from linksim.scenario.traces.formats.damage import refusing_damage
from linksim.scenario.traces.formats.variables import Variable, read_variable
from linksim.scenario.traces.recording import Layout, Recording, joined

# HDF5 long had no complex type, so each program names the two parts in its own way.
_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
_WIDEST_VALUE = 32  # bytes


def read_hdf5(path: Path, layout: Layout, from_matlab: bool) -> Recording:
    """The recording in an HDF5 file. MATLAB stores its axes in reverse, and they are turned back."""
    kind = "a MATLAB v7.3 file" if from_matlab else "an HDF5 file"
    reason = (
        "not a whole HDF5 file, or one that is still being written, or packed by a filter that h5py lacks"
    )
    with refusing_damage(reason), h5py.File(path, "r", locking=False) as file:
        return read_variable(_variables(file, from_matlab), layout, kind)


def _variables(file: h5py.File, from_matlab: bool) -> Iterator[Variable]:
    """Walks the hard links alone: a soft link's path could lead through a link to another file."""
    seen = {file["/"].id}
    groups = [("", file)]
    for prefix, group in groups:
        for name in group:
            if from_matlab and name in ("#refs#", "#subsystem#"):
                continue
            link = group.get(name, getlink=True)
            if not isinstance(link, h5py.HardLink):
                target = "another file" if isinstance(link, h5py.ExternalLink) else "another name"
                yield Variable(f"{prefix}{name}", note=f"a link to {target}, which is not followed")
                continue
            item = group[name]
            if item.id in seen:
                continue
            seen.add(item.id)
            if isinstance(item, h5py.Dataset):
                yield _variable(f"{prefix}{name}", item, from_matlab)
            elif isinstance(item, h5py.Group):
                groups.append((f"{prefix}{name}{'.' if from_matlab else '/'}", item))
            if len(groups) > limits.TRACE_VARIABLES:
                raise InputError(f"the file has more than the limit of {limits.TRACE_VARIABLES:,} groups")


def _variable(name: str, dataset: h5py.Dataset, from_matlab: bool) -> Variable:
    # Asked first, since even the shape of a virtual dataset can open its sources.
    if dataset.is_virtual or dataset.external:
        return Variable(name, note="stored in other files, which are not followed")
    shape = tuple(dataset.shape or ())
    shape = shape[::-1] if from_matlab else shape
    if dataset.dtype.kind == "c" or _parts(dataset.dtype):
        return Variable(name, shape, partial(_unpack, dataset, from_matlab))
    return Variable(name, shape, note="real" if dataset.dtype.kind in "fiu" else "not numbers")


def _parts(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The fields that hold the real and the imaginary part, if the type is such a pair."""
    fields = {name.casefold(): name for name in dtype.names or ()}
    if len(dtype.names or ()) != 2 or dtype.itemsize > _WIDEST_VALUE:
        return None
    if any(dtype[name].kind not in "fiu" for name in fields.values()):
        return None
    for real, imaginary in _PART_NAMES:
        if fields.keys() == {real, imaginary}:
            return fields[real], fields[imaginary]
    return None


def _unpack(dataset: h5py.Dataset, from_matlab: bool) -> NDArray[Any]:
    # A chunk is unpacked whole, and may be far larger than its array.
    chunk = math.prod(dataset.chunks or ())
    if chunk > limits.TRACE_VALUES:
        raise InputError(f"a chunk has {chunk:,} values, and the limit is {limits.TRACE_VALUES:,}")
    array: NDArray[Any] = dataset[()]
    if parts := _parts(array.dtype):
        array = joined(array[parts[0]], array[parts[1]])
    return array.T if from_matlab else array
