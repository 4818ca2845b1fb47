"""Where the points of a sweep fall along one axis, be it of a setting or of a measurement."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

from linksim.core.arrays import Floats
from linksim.core.errors import InputError
from linksim.report import style
from linksim.report.formatting import key_unit
from linksim.report.grid import Key, spellings_of
from linksim.report.quantities import Quantity
from linksim.report.scales import Scale, power_scale, si_scale
from linksim.results.collection import POLICY, Results

T = TypeVar("T")

MOST_NAMES = 40


@dataclass(frozen=True)
class _Shown:
    """What an axis shows already: numbers of an SI ``unit`` on a ``scale``, or named ``rows``."""

    unit: str
    scale: Scale
    rows: list[str] | None = None


# A second plot into the same axes must take over the units and the rows of the first.
_SHOWN: WeakKeyDictionary[Axis, _Shown] = WeakKeyDictionary()


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most so many, evenly from the first to the last."""
    return [items[place] for place in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]


def is_curve(key: Key) -> bool:
    """Whether a key's values make a numbered axis, and not a few named rows."""
    return key.numeric and len(key.values) >= 3 and (key.dotted != "seed" or len(key.values) > MOST_NAMES)


def _agreed(axis: Axis, words: str, wanted: _Shown) -> _Shown:
    """What the axis is to show. Axes that hold no line yet, or were cleared, start anew."""
    earlier = _SHOWN.get(axis) if axis.axes.lines else None
    if earlier and (earlier.unit != wanted.unit or (earlier.rows is None) != (wanted.rows is None)):
        raise InputError(f"{words} cannot share an axis with {axis.get_label_text() or 'named values'}")
    _SHOWN[axis] = earlier or wanted
    return _SHOWN[axis]


def show_quantity(axis: Axis, results: Results, quantity: Quantity) -> Scale:
    """Title an axis for a measurement, and give the scale that it shows it on."""
    values = [value for result in results if (value := quantity.read(result).value) is not None]
    typical = max(map(abs, values))
    scale = si_scale(quantity.unit, typical)
    if quantity.unit == "W" and not quantity.difference and min(values) > 0:
        key = "primary.limit" if quantity.name.startswith("primary.") else "secondary.power"
        scale = power_scale(spellings_of(results), key, typical)
    scale = _agreed(axis, quantity.words, _Shown(quantity.unit, scale)).scale
    # An expected rate of 0 has no upper bound that could stand in for it on a logarithmic axis.
    bounded = all(e.value != 0 or e.high for e in map(quantity.read, results))
    if quantity.rate and bounded:
        style.log_scale(axis)
    style.name_axis(axis, scale.titled(style.plain(quantity.words)))
    return scale


def place_numbers(axis: Axis, results: Results, key: Key) -> Floats:
    """Title an axis for a numeric setting, and give each point's place on it."""
    values = np.sort(np.array(key.values, dtype=float))
    scale = key.scale
    middle = float(np.median(values))
    if scale == Scale(scale.unit) and not 0.01 <= middle < 1000:
        scale = si_scale(scale.unit, middle)
    words = key.words
    scale = _agreed(axis, words, _Shown(key_unit(key.dotted), scale)).scale
    wide = values[0] > 0 and values[-1] >= 10 * values[0] and not scale.decibels
    if wide and _unevenness(np.log(values)) < _unevenness(values):
        style.log_scale(axis)
    elif axis.get_scale() == "linear":
        whole = all(isinstance(value, int) for value in key.values)
        axis.set_major_locator(MaxNLocator("auto", integer=whole, steps=[1, 2, 5, 10]))
    style.name_axis(axis, scale.titled(style.plain(words)))
    return scale([key.values[key.place(result)] for result in results])


def _unevenness(values: Floats) -> float:
    """The largest gap between sorted values, as a share of their range."""
    return float(np.diff(values).max() / np.ptp(values))


def place_names(axis: Axis, results: Results, key: Key) -> Floats:
    """Give each value of a setting a named row, and each point its row: NaN if that had no room."""
    words = key.words
    rows = _agreed(axis, words, _Shown("", Scale(), [])).rows
    assert rows is not None
    rows += [text for text in spread(key.texts, MOST_NAMES) if text not in rows]
    labels = [style.plain(text) for text in rows]
    axes = axis.axes
    if axis is axes.yaxis:
        axis.set_ticks(range(len(rows)), labels)
        axes.set_ylim(len(rows) - 0.5, -0.5)
    else:
        crowded = len(rows) * max(map(len, rows)) > 30
        slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        axis.set_ticks(range(len(rows)), labels, **slant)  # type: ignore[arg-type]
        axes.set_xlim(-0.5, len(rows) - 0.5)
    style.name_axis(axis, "" if key.dotted == POLICY else key.scale.titled(style.plain(words)))
    places = {text: row for row, text in enumerate(rows)}
    return np.array([places.get(key.text(result), np.nan) for result in results], dtype=float)
