"""`read_trace`: a measured channel outside any scenario."""

import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from linksim.core.arrays import Complexes
from linksim.scenario.messages import refusal
from linksim.scenario.schema import read_value, validated
from linksim.scenario.sections import Channel, Ofdm
from linksim.scenario.traces.axes import transposed_hint
from linksim.scenario.traces.recording import Recording
from linksim.scenario.traces.sources import recording_of


def read_trace(
    source: str | os.PathLike[str] | ArrayLike,
    *,
    variable: str | None = None,
    axes: Sequence[str | int] | None = None,
    subcarriers: int | None = None,
    amplitude_unit: str | None = None,
    phase_unit: str | None = None,
) -> Complexes:
    """Read a measured channel as it is in its file: not scaled, and not repaired.

    Args:
        source: A text, ``.npy``, ``.npz``, MATLAB, HDF5 or raw complex64 file, or a complex array.
        variable: Which array or column of the file, where several could be the trace.
        axes: What each axis is (``"slot"``, ``"link"`` or ``"subcarrier"``), or the index to take from it.
        subcarriers: The values in one slot. A raw file needs it, and any other is checked against it.
        amplitude_unit: ``"linear"`` or ``"dB"``, for a table in polar form whose header has no units.
        phase_unit: ``"rad"`` or ``"deg"``, likewise.

    Returns:
        A complex array ``[slot, link, subcarrier]``. A packet that the file's counter skips is NaN. A
        scenario takes the array as a channel's ``trace``, and then holds the last good slot there.

    Raises:
        InputError: With what was found, and the argument that settles it.

    >>> import numpy as np
    >>> read_trace(np.ones((8, 100), complex), axes=["subcarrier", "slot"]).shape
    (100, 1, 8)
    """
    keys = {"variable": variable, "axes": axes, "amplitude_unit": amplitude_unit, "phase_unit": phase_unit}
    channel = validated(Channel, {"profile": "trace", "trace": source, **keys})
    return np.array(checked_recording(channel, subcarriers).values)


def checked_recording(channel: Channel, subcarriers: int | None) -> Recording:
    """The recording of a channel outside any scenario. It must have ``subcarriers``, if they are given."""
    if subcarriers is not None:
        subcarriers = read_value(Ofdm, "subcarriers", subcarriers)
    recording = recording_of(channel, subcarriers)
    found = len(recording.subcarriers)
    if subcarriers not in (None, found):
        reason = f"the trace has {found:,}{transposed_hint(recording, subcarriers, 'axes')}"
        raise refusal("subcarriers", subcarriers, reason)
    return recording
