"""A table with one row for each slot, link and subcarrier."""

import math

import numpy as np

from linksim.core.arrays import Floats, Ints
from linksim.core.errors import InputError
from linksim.scenario import limits
from linksim.scenario.traces.axes import check_shape
from linksim.scenario.traces.recording import Layout, Recording, joined
from linksim.scenario.traces.text.columns import read_columns
from linksim.scenario.traces.text.header import Header
from linksim.scenario.traces.text.packets import number_slots
from linksim.scenario.traces.text.polar import from_polar


def read_table(text: str, header: Header, layout: Layout) -> Recording:
    """The recording in a table. Its rows may come in any order."""
    polar = "phase" in header.places
    if polar:
        kind = "a table of amplitude and phase"
        layout.allow_only("amplitude_unit", "phase_unit", kind=kind)
    else:
        kind = "a table with a complex column" if "h" in header.places else "a table of re and im"
        layout.allow_only("variable", kind=kind)
    columns = read_columns(text, header)
    if "h" in header.places and not np.nan_to_num(columns["im"]).any():
        raise InputError("the column of values has no imaginary part; a trace needs the phase too")
    grid = _Grid(columns, header.clock)
    remarks: list[str] = []
    if polar:
        amplitude = grid.filled(columns["amplitude"])
        values, remarks = from_polar(amplitude, grid.filled(columns["phase"]), header.units, layout)
    else:
        values = joined(grid.filled(columns["re"]), grid.filled(columns["im"]))
    return Recording(values, grid.subcarriers, tuple(grid.links.tolist()), kind, (*grid.remarks, *remarks))


class _Grid:
    """The place of each row. A link's packet is either whole, or missing altogether."""

    def __init__(self, columns: dict[str, Floats], clock: str) -> None:
        self._columns = columns
        self._clock = clock
        links = columns.get("link", np.zeros_like(columns[clock]))
        self.links, link = np.unique(links.astype(np.int64), return_inverse=True)
        self.subcarriers, subcarrier = np.unique(columns["subcarrier"].astype(np.int64), return_inverse=True)
        width = len(self.subcarriers)
        if len(self.links) * width > limits.LINK_VALUES:
            raise InputError(f"links × subcarriers is over the limit of {limits.LINK_VALUES:,}")
        slot, self.remarks = number_slots(clock, columns[clock], link * width + subcarrier)
        self._shape = (int(slot.max()) + 1, len(self.links), width)
        packet = slot * len(self.links) + link
        self._cells = packet * width + subcarrier
        self._check_no_repeats()
        self._check_whole_packets(packet, subcarrier)
        check_shape(self._shape)

    def filled(self, column: Floats) -> Floats:
        """A column as ``[slot, link, subcarrier]``, with NaN for the missing packets."""
        values = np.full(math.prod(self._shape), np.nan)
        values[self._cells] = column
        return values.reshape(self._shape)

    def _check_no_repeats(self) -> None:
        order = np.argsort(self._cells, kind="stable")
        repeats = order[1:][np.diff(self._cells[order]) == 0]
        if len(repeats):
            row = repeats[0]
            hint = "" if "link" in self._columns else "; several links need a column named link"
            raise InputError(f"{self._place(row, self._columns['subcarrier'][row])} is given twice{hint}")

    def _check_whole_packets(self, packet: Ints, subcarrier: Ints) -> None:
        packets, sizes = np.unique(packet, return_counts=True)
        short = packets[sizes < len(self.subcarriers)]
        if len(short):
            rows = np.flatnonzero(packet == short[0])
            missing = np.delete(self.subcarriers, subcarrier[rows])[0]
            raise InputError(f"the trace has a hole: {self._place(rows[0], missing)} is missing")

    def _place(self, row: int, subcarrier: float) -> str:
        roles = [role for role in (self._clock, "link") if role in self._columns]
        packet = ", ".join(f"{role} {self._columns[role][row]:.16g}" for role in roles)
        return f"{packet}, subcarrier {subcarrier:.0f}"
