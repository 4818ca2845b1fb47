"""A measured channel as its file has it, and the keys that say how to read the file."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from linksim.core.arrays import Complexes, Ints
from linksim.scenario.messages import refusal


@dataclass(frozen=True)
class Layout:
    """The keys of a channel that settle what a file leaves open. None means that a key is not given."""

    variable: str | None = None
    axes: tuple[str | int, ...] | None = None
    amplitude_unit: str | None = None
    phase_unit: str | None = None

    def allow_only(self, *keys: str, kind: str) -> None:
        """Refuse any other key, since it would have no effect on this ``kind`` of file."""
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not None and field.name not in keys:
                raise refusal(field.name, value, f"has no effect on {kind}")


@dataclass(frozen=True, eq=False)
class Recording:
    """A measured channel before any repair.

    Attributes:
        values: ``[slot, link, subcarrier]``, at the file's own scale. A packet that its counter shows
            to be missing is NaN.
        subcarriers: ``[subcarrier]``, the file's numbers for them, ascending.
        links: The file's numbers for those, ascending.
        kind: What the file is, in words.
        remarks: What the reader inferred, as sentences for the user.
        assumed_shape: The shape of an array whose order of axes was taken for granted; else None.
    """

    values: Complexes
    subcarriers: Ints
    links: tuple[int, ...]
    kind: str
    remarks: tuple[str, ...] = ()
    assumed_shape: tuple[int, ...] | None = None


def joined(real: ArrayLike, imaginary: ArrayLike) -> Complexes:
    """Complex numbers from their parts. ``real + 1j * imaginary`` would turn an infinity into NaN."""
    values = np.array(real, dtype=np.complex128)
    values.imag = imaginary
    return values
