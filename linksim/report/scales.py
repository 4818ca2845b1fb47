"""The unit in which an axis shows its values: the one that the user wrote, or else SI with a prefix."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from linksim.core.arrays import Floats
from linksim.report.formatting import si_unit
from linksim.scenario.spellings import Spellings, in_written_unit

_PREFIXED = ("W", "Hz", "s", "bit/s", "W/Hz")


@dataclass(frozen=True)
class Scale:
    """Turns an SI value x into ``factor·x``, or in decibels into ``offset + factor·log10(x)``."""

    unit: str = ""
    factor: float = 1.0
    offset: float | None = None

    @property
    def decibels(self) -> bool:
        return self.offset is not None

    def __call__(self, values: ArrayLike) -> Floats:
        """The values in this unit. What has no level in decibels is NaN."""
        array = np.asarray(values, dtype=float)
        if self.offset is None:
            return np.asarray(self.factor * array)
        return np.asarray(self.offset + self.factor * np.log10(np.where(array > 0, array, np.nan)))

    def titled(self, words: str) -> str:
        return f"{words} ({self.unit})" if self.unit else words


AS_IT_IS = Scale()


def written_scale(spellings: Spellings, key: str) -> Scale | None:
    """The unit that the user wrote a key in; None if they used none.

    >>> float(written_scale({"primary.limit": ["-104 dBm"]}, "primary.0.limit")(1e-3))
    0.0
    """
    converted = in_written_unit(spellings, key, [1.0, 10.0])
    if converted is None:
        return None
    (one, ten), unit = converted
    return Scale(unit, one) if math.isclose(ten, 10 * one) else Scale(unit, ten - one, one)


def si_scale(unit: str, typical: float | None) -> Scale:
    """The SI unit, with the prefix that suits a typical value."""
    if unit not in _PREFIXED:
        return Scale(unit)
    prefixed = si_unit(unit, typical)
    return Scale(prefixed.name, prefixed.scale)


def power_scale(spellings: Spellings, key: str, typical: float | None) -> Scale:
    """For powers that are compared with ``key``: dBm or dBW if that was written so, and otherwise watts."""
    scale = written_scale(spellings, key)
    return scale if scale and scale.decibels and typical else si_scale("W", typical)
