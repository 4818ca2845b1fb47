"""Arrays of slots' records. Every field adds over slots, so a row can also hold a sum of slots."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Floats, Ints
from linksim.core.kernel import kernel

Records: TypeAlias = NDArray[Any]


def as_matrix(records: Records) -> Floats:
    """The same memory as ``[row, column]``."""
    return records.view(np.float64).reshape(len(records), records.dtype.itemsize // 8)


def as_records(matrix: Floats, dtype: np.dtype[np.void]) -> Records:
    """The reverse of `as_matrix`."""
    return np.ascontiguousarray(matrix).reshape(-1).view(dtype)


def concatenate(parts: Sequence[Records]) -> Records:
    """As ``np.concatenate``, which is slow on arrays with many fields."""
    if len(parts) == 1:
        return parts[0]
    return as_records(np.concatenate([as_matrix(part) for part in parts]), parts[0].dtype)


def sum_runs(records: Records, starts: NDArray[Any]) -> Records:
    """One row for each run of rows that begins at one of ``starts``."""
    if len(starts) == len(records):
        return records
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
