"""How a measurement is declared, and the records that follow from some declarations.

Every field of a record adds over slots, so a row can also hold a sum of slots.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Floats, Ints
from linksim.core.constants import CONSTELLATIONS
from linksim.core.kernel import kernel
from linksim.results.batch import Batch

# Columns that lie a power of two apart would all compete for one set of the processor's cache.
_PADDING = 8

Records: TypeAlias = NDArray[Any]


class Per(Enum):
    """What a measurement has one number for, in each slot."""

    SLOT = "slot"
    USER = "user"
    PRX = "prx"
    CONSTELLATION = "constellation"


@dataclass(frozen=True)
class Measurement:
    """A quantity that is taken in every slot, and summed over slots.

    Attributes:
        name: Its column in the records.
        compute: Gives its values in a batch, as ``[slot]`` or ``[slot, per]``, or what broadcasts to that.
        per: Whether there is one number in a slot, or one for each user, PRx or constellation.
        over: The column that its sum is divided by, to give a long-run mean or rate with an interval.
        label: With a label, the mean is reported: in results, phases, differences, CSV files and tables.
        unit: The unit of the mean.
        field: Where the result has the mean. The default is ``metrics.NAME``. A measurement per user or
            per PRx must name a field of ``users[n]`` or of ``primary[m]``.
        signed: Whether it can be negative.
        scripts_see: The type that scripts, metrics and allocators see it in. With None, they do not see it.
        needs: The feature without which it is not taken: ``"waveform"``, ``"coding"``, ``"weights"``,
            ``"backoff"``, ``"margin"``, ``"spectrum"``, ``"primary link"`` or ``"metrics"``.
    """

    name: str
    compute: Callable[[Batch], Any]
    per: Per = Per.SLOT
    over: str | None = "slots"
    label: str | None = None
    unit: str = ""
    field: str | None = None
    signed: bool = False
    scripts_see: type | None = None
    needs: str | None = None

    @cached_property
    def path(self) -> tuple[str, ...]:
        """The names that lead to its mean in a result."""
        return tuple(self.field.split(".")) if self.field else ("metrics", self.name.removeprefix("metrics."))


class Layout(Mapping[str, Measurement]):
    """The measurements of one run, by name. A slot's record has a float64 for each of their numbers."""

    def __init__(self, measurements: Sequence[Measurement], users: int, primaries: int) -> None:
        self._measurements = {measurement.name: measurement for measurement in measurements}
        self.users = users
        self.primaries = primaries
        shapes = {
            Per.SLOT: (),
            Per.USER: (users,),
            Per.PRX: (primaries,),
            Per.CONSTELLATION: (len(CONSTELLATIONS),),
        }
        # Float64 holds counts exactly up to 2⁵³.
        self.dtype = np.dtype([(each.name, np.float64, shapes[each.per]) for each in measurements])
        self._columns: dict[str, range] = {}
        first = 0
        for name in self._measurements:
            width = math.prod(self.dtype[name].shape)
            self._columns[name] = range(first, first + width)
            first += width

    def __getitem__(self, name: str) -> Measurement:
        return self._measurements[name]

    def __contains__(self, name: object) -> bool:
        return name in self._measurements

    def __iter__(self) -> Iterator[str]:
        return iter(self._measurements)

    def __len__(self) -> int:
        return len(self._measurements)

    def columns_of(self, name: str) -> range:
        """Where a measurement's numbers are in a record that is seen as a row of a matrix."""
        return self._columns[name]

    @cached_property
    def ratio_columns(self) -> tuple[Ints, Ints]:
        """The columns of all that is taken ``over`` something, and for each the column that it is over."""
        amounts: list[int] = []
        exposures: list[int] = []
        for name, measurement in self._measurements.items():
            if measurement.over:
                columns = self.columns_of(name)
                amounts += columns
                exposures += np.resize(self.columns_of(measurement.over), len(columns)).tolist()
        return np.array(amounts, int), np.array(exposures, int)

    @cached_property
    def ratio_places(self) -> dict[str, slice]:
        """Where each such measurement is among the `ratio_columns`."""
        places = {}
        first = 0
        for name, measurement in self._measurements.items():
            if measurement.over:
                places[name] = slice(first, first + len(self._columns[name]))
                first = places[name].stop
        return places

    @cached_property
    def reported(self) -> list[Measurement]:
        """The measurements whose means a result holds."""
        return [measurement for measurement in self._measurements.values() if measurement.label]

    @cached_property
    def seen_by_scripts(self) -> dict[str, tuple[Callable[[Batch], Any], type, tuple[int, ...]]]:
        """For each such measurement: what computes it, its type, and its shape in a slot."""
        return {
            name: (each.compute, each.scripts_see, self.dtype[name].shape)
            for name, each in self._measurements.items()
            if each.scripts_see
        }

    def measure(self, batch: Batch) -> Floats:
        """``[slot, column]``, the numbers of a batch's records."""
        # Writing a column is several times as fast where its numbers lie side by side.
        columns = np.empty((self.dtype.itemsize // 8, len(batch) + _PADDING))[:, : len(batch)]
        by_slot = columns.T
        for place, compute in self._recipes:
            by_slot[:, place] = compute(batch)
        return by_slot

    @cached_property
    def _recipes(self) -> list[tuple[int | slice, Callable[[Batch], Any]]]:
        """For each measurement, its column or columns, and what fills them."""
        recipes = []
        for name, measurement in self._measurements.items():
            columns = self._columns[name]
            place = columns.start if measurement.per is Per.SLOT else slice(columns.start, columns.stop)
            recipes.append((place, measurement.compute))
        return recipes


def as_matrix(records: Records) -> Floats:
    """The same memory as ``[row, column]``."""
    return np.ndarray((len(records), records.dtype.itemsize // 8), np.float64, records)


def as_records(matrix: Floats, dtype: np.dtype[np.void]) -> Records:
    """The reverse of `as_matrix`."""
    return np.ndarray(len(matrix), dtype, np.ascontiguousarray(matrix))


def concatenate(parts: Sequence[Records]) -> Records:
    """As ``np.concatenate``, which is slow on arrays with many fields."""
    if len(parts) == 1:
        return parts[0]
    return as_records(np.concatenate([as_matrix(part) for part in parts]), parts[0].dtype)


def sum_runs(records: Records, starts: NDArray[Any]) -> Records:
    """A new array, with one row for each run of rows that begins at one of ``starts``."""
    rows = as_matrix(records)
    sums = np.zeros((len(starts), rows.shape[1]))
    _add_runs(rows, np.append(starts, len(rows)), sums)
    return as_records(sums, records.dtype)


@kernel()
def _add_runs(rows: Floats, edges: Ints, sums: Floats) -> None:
    """As ``np.add.reduceat``, which would go through the rows once for each column."""
    for run in range(len(sums)):
        for row in range(edges[run], edges[run + 1]):
            for column in range(rows.shape[1]):
                sums[run, column] += rows[row, column]
