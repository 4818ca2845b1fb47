"""Per-slot records in the form that scripts, metrics and stateful allocators see, and as a CSV file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from linksim.core.errors import InputError
from linksim.results.batch import Batch
from linksim.results.measurement import Layout, Records


class Measured(NamedTuple):
    """Slots whose measurements are read by name."""

    slots: range
    read: Callable[[str], Any]


class SlotRecords:
    """What was measured in consecutive slots. Each attribute is an array, worked out when it is first read.

    Attributes:
        slot: ``[slot]``, the slots' numbers.
        allocated: ``[slot]``, Σ log2(1 + ζγ) in bits per OFDM symbol.
        sent: ``[slot]``, Σ b in bits per OFDM symbol.
        power: ``[slot]``, in watts.
        power_price: ``[slot]``, in bits per watt.
        bits: ``[slot]``, the data bits of the whole slot. ``errors`` of them were decided wrongly.
        user_bits: ``[slot, user]``, as is ``user_errors``.
        active: ``[slot, prx]``, as are ``interference``, ``waveform_interference``, ``limit``, ``collision``
            and ``binding``. They are 0 while a PRx is off.
        busy: ``[slot, prx]``, with sensing: the detector's verdict, which it took from ``sensed_energy``.
        backoff: ``[slot, prx]``, in dB, with ``feedback.collisions``. It includes the calibrated one.
        margin: ``[slot, user]``, in dB, with ``feedback.errors``.
        blocks: ``[slot]``, with a code, as are ``block_errors``, ``data_bits`` and ``data_errors``. Each has
            a twin for the users, such as ``user_blocks``.
    """

    def __init__(self, layout: Layout, source: Batch | Measured) -> None:
        self._layout = layout
        self._source = source

    @classmethod
    def of_records(cls, layout: Layout, start: int, records: Records) -> "SlotRecords":
        """A view of the records of the slots from ``start`` on."""
        return cls(layout, Measured(range(start, start + len(records)), records.__getitem__))

    def __len__(self) -> int:
        return len(self._source.slots)

    def __repr__(self) -> str:
        slots = self._source.slots
        return f"<{type(self).__name__} of slots {slots.start} to {slots.stop - 1}>"

    def __dir__(self) -> list[str]:
        return [*self._names(), "columns"]

    def __getattr__(self, name: str) -> NDArray[Any]:
        if name.startswith("_"):
            raise AttributeError(name)
        source = self._source
        if name == "slot":
            return np.array(source.slots, np.int64)
        seen = self._layout.seen_by_scripts.get(name)
        if seen is None:
            raise AttributeError(f"the slots have no {name!r}; they have {', '.join(dir(self))}")
        compute, kind, shape = seen
        found = source.read(name) if isinstance(source, Measured) else compute(source)
        is_by_slot = type(found) is np.ndarray and found.ndim > len(shape)
        values: NDArray[Any] = (
            found.astype(kind, "C") if is_by_slot else np.full((len(self), *shape), found, kind)
        )
        setattr(self, name, values)
        return values

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle holds the arrays, and not the run that they were read from."""
        return _restored, (self._source.slots, self.arrays())

    def _names(self) -> list[str]:
        seen = self._layout.seen_by_scripts
        return list(dict.fromkeys(["slot", *seen, *(name for name in vars(self) if name[0] != "_")]))

    def arrays(self) -> dict[str, NDArray[Any]]:
        """All of them, by name."""
        return {name: getattr(self, name) for name in self._names()}

    def columns(self) -> dict[str, NDArray[Any]]:
        """One flat array per column, as in ``interference.0``: ready for ``pandas.DataFrame``."""
        flat = {}
        for name, values in self.arrays().items():
            if values.ndim == 1:
                flat[name] = values
            else:
                flat |= {f"{name}.{index}": column for index, column in enumerate(values.T)}
        return flat


def record_of(layout: Layout, slot: Batch) -> dict[str, Any]:
    """What scripts see of a batch of one slot, without the slot's axis."""
    record: dict[str, Any] = {"slot": slot.truth.start}
    for name, (compute, kind, shape) in layout.seen_by_scripts.items():
        values = compute(slot)
        if not shape:
            record[name] = kind(values.item() if type(values) is np.ndarray else values)
        else:
            record[name] = (values[0] if values.ndim == 2 else values).astype(kind)
    return record


def _restored(slots: range, arrays: dict[str, NDArray[Any]]) -> SlotRecords:
    records = SlotRecords(Layout((), 0, 0), Measured(slots, arrays.__getitem__))
    vars(records).update(arrays)
    return records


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
        columns = [_plain(column) for column in records.columns().values()]
        with self._path.open("a", encoding="utf-8") as file:
            file.writelines(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def _plain(column: NDArray[Any]) -> list[Any]:
    numbers = column.astype(int) if column.dtype == bool else column
    return list(numbers.tolist())
