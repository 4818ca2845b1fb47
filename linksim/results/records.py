"""What is measured in each slot. Every field adds over slots, so a row can also hold a sum of slots."""

from collections.abc import Sequence
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Floats
from linksim.core.constants import CONSTELLATIONS

Records: TypeAlias = NDArray[Any]

_PER_SLOT = (
    "slots",
    "allocated",
    "sent",
    "power",
    "padding_power",
    "power_budget",
    "power_price",
    "over_cap",
)
# One column for each constellation, then one for each user.
_PER_GROUP = ("bits", "errors", "expected_errors", "allowed_errors")
_PER_PRIMARY = (
    "active",
    "interference",
    "limit",
    "collision",
    "expected_collision",
    "allowed_collision",
    "unpredicted",
    "waveform_interference",
    "waveform_collision",
    "binding",
    "estimation_error",
)


@cache
def record_type(users: int, primaries: int) -> np.dtype[np.void]:
    """Float64 throughout, which holds counts exactly up to 2⁵³."""
    fields: list[tuple[str, type, tuple[int, ...]]] = [(name, np.float64, ()) for name in _PER_SLOT]
    fields += [(name, np.float64, (len(CONSTELLATIONS) + users,)) for name in _PER_GROUP]
    fields += [(name, np.float64, (primaries,)) for name in _PER_PRIMARY]
    return np.dtype(fields)


def as_matrix(records: Records) -> Floats:
    """The same memory as ``[row, column]``."""
    return records.view(np.float64).reshape(len(records), records.dtype.itemsize // 8)


def as_records(matrix: Floats, dtype: np.dtype[np.void]) -> Records:
    return np.ascontiguousarray(matrix).reshape(-1).view(dtype)


def concatenate(parts: Sequence[Records]) -> Records:
    """As ``np.concatenate``, which is slow on arrays with many fields."""
    return as_records(np.concatenate([as_matrix(part) for part in parts]), parts[0].dtype)


def sum_runs(records: Records, starts: NDArray[Any]) -> Records:
    """One row for each run of rows that begins at one of ``starts``."""
    return as_records(np.add.reduceat(as_matrix(records), starts, axis=0), records.dtype)


def whole_link(records: Records, field: str) -> Floats:
    """A per-group field, summed over all the data sent."""
    total: Floats = records[field][:, : len(CONSTELLATIONS)].sum(axis=1)
    return total
