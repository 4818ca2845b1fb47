"""Arrays of slots' records. Every field adds over slots, so a row can also hold a sum of slots."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Floats

Records: TypeAlias = NDArray[Any]


def as_matrix(records: Records) -> Floats:
    """The same memory as ``[row, column]``."""
    return records.view(np.float64).reshape(len(records), records.dtype.itemsize // 8)


def as_records(matrix: Floats, dtype: np.dtype[np.void]) -> Records:
    """The reverse of `as_matrix`."""
    return np.ascontiguousarray(matrix).reshape(-1).view(dtype)


def concatenate(parts: Sequence[Records]) -> Records:
    """As ``np.concatenate``, which is slow on arrays with many fields."""
    return as_records(np.concatenate([as_matrix(part) for part in parts]), parts[0].dtype)


def sum_runs(records: Records, starts: NDArray[Any]) -> Records:
    """One row for each run of rows that begins at one of ``starts``."""
    return as_records(np.add.reduceat(as_matrix(records), starts, axis=0), records.dtype)
