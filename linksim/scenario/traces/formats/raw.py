"""Raw complex64 values with no header, as GNU Radio's file sink and NumPy's ``tofile`` write them."""

from pathlib import Path

import numpy as np

from linksim.core.errors import InputError
from linksim.scenario.traces.axes import arranged, check_shape
from linksim.scenario.traces.recording import Layout, Recording

_VALUE = np.dtype("<c8")
_KIND = "a raw file of complex64 values"
# Bytes of any other kind, read as floats, spread over some 70 decades.
_WIDEST_SPREAD = 1e20


class UnknownWidthError(InputError):
    """A raw file does not say how many subcarriers a slot has."""


def read_raw(path: Path, layout: Layout, subcarriers: int | None) -> Recording:
    """The recording of one link: the subcarriers of slot 0, then those of slot 1, and so on."""
    layout.allow_only(kind=f"{_KIND}, which holds one slot after another")
    count, surplus = divmod(path.stat().st_size, _VALUE.itemsize)
    if surplus or not count or not _looks_like_floats(path):
        raise InputError(
            "not a trace in a known format: text, .npy, .npz, MATLAB, HDF5, or raw complex64 values. "
            "If it is a device's raw log, convert it with CSIKit. Otherwise read it in Python, and give the "
            "complex array as the trace"
        )
    if subcarriers is None:
        raise UnknownWidthError(
            f"this seems to be {_KIND}, {count:,} of them, which does not say how many make a slot; "
            "set ofdm.subcarriers (or subcarriers, outside a scenario)"
        )
    if count % subcarriers:
        raise InputError(
            f"its {count:,} complex64 values are not a whole number of slots of {subcarriers:,} subcarriers; "
            "check ofdm.subcarriers, or cut the last slot off"
        )
    shape = (count // subcarriers, subcarriers)
    check_shape(shape)
    values = np.fromfile(path, _VALUE, count).reshape(shape)
    return arranged(values, ("slot", "subcarrier"), _KIND)


def _looks_like_floats(path: Path) -> bool:
    parts = np.abs(np.fromfile(path, "<f4", 2**16))
    sizes = parts[np.isfinite(parts) & (parts != 0)].astype(np.float64)
    if not len(sizes):
        return True
    low, high = np.quantile(sizes, [0.1, 0.9])
    return bool(high < _WIDEST_SPREAD * low)
