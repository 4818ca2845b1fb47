"""Per-slot records in the form that scripts see, and as a CSV file."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from linksim.core.arrays import Bools, Floats, Ints
from linksim.core.constants import CONSTELLATIONS
from linksim.core.errors import InputError
from linksim.results.records import Records, whole_link


@dataclass(frozen=True)
class SlotRecords:
    """What was measured in consecutive slots: ``[slot]``, and as marked, ``[slot, user]`` or ``[slot, prx]``.

    Attributes:
        allocated: Σ log2(1 + ζγ); ``sent`` is Σ b. Both are bits per OFDM symbol.
        bits: Data bits in the whole slot; ``errors`` of them were decided wrongly.
        user_bits: ``[slot, user]``, as is ``user_errors``.
        active: ``[slot, prx]``, as are all that follow. They are 0 while a PRx is off.
    """

    slot: Ints
    allocated: Floats
    sent: Ints
    power: Floats
    power_price: Floats
    bits: Ints
    errors: Ints
    user_bits: Ints
    user_errors: Ints
    active: Bools
    interference: Floats
    waveform_interference: Floats
    limit: Floats
    collision: Bools
    binding: Bools

    @classmethod
    def of(cls, start: int, records: Records) -> "SlotRecords":
        watts = ("allocated", "power", "power_price", "interference", "waveform_interference", "limit")
        columns: dict[str, Any] = {name: records[name].copy() for name in watts}
        columns |= {name: records[name] > 0 for name in ("active", "collision", "binding")}
        for name in ("bits", "errors"):
            columns[name] = whole_link(records, name).astype(np.int64)
            columns[f"user_{name}"] = records[name][:, len(CONSTELLATIONS) :].astype(np.int64)
        return cls(slot=start + np.arange(len(records)), sent=records["sent"].astype(np.int64), **columns)

    def __len__(self) -> int:
        return len(self.slot)

    def columns(self) -> dict[str, np.ndarray]:
        """One flat array per column, as in ``interference.0``: ready for ``pandas.DataFrame``."""
        flat = {}
        for field in fields(self):
            values = getattr(self, field.name)
            if values.ndim == 1:
                flat[field.name] = values
            else:
                flat |= {f"{field.name}.{index}": column for index, column in enumerate(values.T)}
        return flat


class SlotFile:
    """A CSV file with a row per slot. It is whole after every batch, and memory stays flat."""

    def __init__(self, path: Path, no_slots: SlotRecords) -> None:
        self._path = path
        try:
            with path.open("x", encoding="utf-8") as file:
                file.write(",".join(no_slots.columns()) + "\n")
        except OSError as error:
            raise InputError(f"cannot stream slots to a new file {str(path)!r}: {error.strerror}") from None

    def append(self, records: SlotRecords) -> None:
        columns = [(c.astype(int) if c.dtype == bool else c).tolist() for c in records.columns().values()]
        with self._path.open("a", encoding="utf-8") as file:
            file.writelines(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))
