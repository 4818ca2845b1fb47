"""From a channel's file or array to its recording. A file's format is told by its first bytes."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from pathlib import Path
from weakref import WeakValueDictionary

import numpy as np

from linksim.core.errors import InputError
from linksim.scenario import limits
from linksim.scenario.messages import within
from linksim.scenario.sections import Channel
from linksim.scenario.text import is_file, looks_like_text
from linksim.scenario.traces.arrays import ArrayTrace, is_array
from linksim.scenario.traces.axes import arranged
from linksim.scenario.traces.foreign import refuse_foreign_bytes
from linksim.scenario.traces.formats.matlab import HEADER_BYTES, read_matlab
from linksim.scenario.traces.formats.numpy_files import read_npy, read_npz
from linksim.scenario.traces.formats.raw import read_raw
from linksim.scenario.traces.recording import Layout, Recording
from linksim.scenario.traces.text.reader import read_text_trace

_HEAD_BYTES = 8192
_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)
_RAW_SUFFIXES = (".cf32", ".fc32", ".cfile", ".c64", ".complex64")
_IN_USE: WeakValueDictionary[Hashable, Recording] = WeakValueDictionary()


def recording_of(channel: Channel, subcarriers: int | None) -> Recording:
    """The recording that a channel names. Its arrays are shared, and read-only.

    A file is read again only when it has changed. ``subcarriers`` matters to a raw file alone.
    """
    source = channel.trace
    if source is None:
        raise InputError("trace must be the path of a file, or a complex array")
    layout = Layout(channel.variable, channel.axes, channel.amplitude_unit, channel.phase_unit)
    if isinstance(source, ArrayTrace):
        return _shared((str(source), layout), lambda: _from_array(source, layout))
    if is_array(source):
        raise InputError(
            f"{source} was an array in Python, and its values are not here; give the array again, or open "
            "the run from the folder that holds its traces"
        )
    path = Path(source)
    with within(path):
        if not is_file(path):
            raise InputError("there is no such file")
        try:
            status = path.stat()
            version = (status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)
            is_raw = _format_of(path, version) == "raw"
            key = (path, version, layout, subcarriers if is_raw else None)
            return _shared(key, lambda: _from_file(*key))
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None


def _shared(key: Hashable, read: Callable[[], Recording]) -> Recording:
    """One object for as long as anyone holds it, so that links of one file are known to belong together."""
    recording = _IN_USE.get(key) or read()
    _IN_USE[key] = recording
    return recording


@lru_cache(maxsize=8)
def _from_array(trace: ArrayTrace, layout: Layout) -> Recording:
    kind = "an array"
    layout.allow_only("axes", kind=kind)
    return _checked(arranged(trace.values, layout.axes, kind))


@lru_cache(maxsize=256)
def _format_of(path: Path, version: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    suffix = path.suffix.lower()
    if head.startswith(b"\x93NUMPY") or suffix == ".npy":
        return "npy"
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "npz"
    if any(head.startswith(_HDF5, offset) for offset in _HDF5_OFFSETS):
        return "matlab 7.3" if head.startswith(b"MATLAB") else "hdf5"
    if head[HEADER_BYTES - 4 : HEADER_BYTES] in (b"\x00\x01IM", b"\x01\x00MI"):
        return "matlab"
    if suffix in _RAW_SUFFIXES:
        return "raw"
    refuse_foreign_bytes(head)
    if suffix in (".csv", ".tsv") or looks_like_text(head):
        return "text"
    if suffix in (".mat", ".npz", ".h5", ".hdf5"):
        raise InputError(f"not a whole {suffix} file. From MATLAB, save it again with -v7 or -v7.3")
    return "raw"


@lru_cache(maxsize=32)
def _from_file(path: Path, version: tuple[int, ...], layout: Layout, subcarriers: int | None) -> Recording:
    match _format_of(path, version):
        case "npy":
            recording = read_npy(path, layout)
        case "npz":
            recording = read_npz(path, layout)
        case "matlab":
            recording = read_matlab(path, layout)
        case "hdf5" | "matlab 7.3" as name:
            # Imported here, so that no other run waits for h5py to load.
            from linksim.scenario.traces.formats.hdf5 import read_hdf5

            recording = read_hdf5(path, layout, from_matlab=name != "hdf5")
        case "raw":
            recording = read_raw(path, layout, subcarriers)
        case _:
            recording = read_text_trace(path, layout)
    return _checked(recording)


def _checked(recording: Recording) -> Recording:
    values = recording.values
    if np.isinf(values).any():
        slot, link, subcarrier = np.argwhere(np.isinf(values))[0]
        raise InputError(
            f"slot {slot}, link {recording.links[link]}, subcarrier {recording.subcarriers[subcarrier]} "
            "is infinite; write NaN for a value that was lost"
        )
    largest = np.abs(values[~np.isnan(values)].view(np.float64)).max(initial=0)
    if not limits.SMALLEST <= largest <= limits.LARGEST:
        span = f"from {limits.SMALLEST:g} to {limits.LARGEST:g}"
        raise InputError(f"the largest value is {largest:g}; it must be {span}")
    values.flags.writeable = False
    recording.subcarriers.flags.writeable = False
    return recording
