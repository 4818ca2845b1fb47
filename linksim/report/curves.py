"""One panel of a sweep: a setting or a measurement on each axis, and a curve for each group of points."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from linksim.core.arrays import Floats
from linksim.report import house, marks, placement, style
from linksim.report.grid import Key
from linksim.report.quantities import Quantity
from linksim.results.collection import POLICY, Results
from linksim.results.fields import Judged

# With more points, markers would hide the curve.
MOST_MARKED = 25


@dataclass(frozen=True)
class Rows:
    """A setting whose values each get a named row."""

    key: Key


Along = Key | Rows | Quantity


@dataclass(frozen=True)
class Curve:
    """Points that belong together.

    Attributes:
        members: The points' numbers, in the order in which a line joins them.
        look: ``color``, ``marker`` and ``linestyle``.
    """

    name: str
    members: list[int]
    look: dict[str, Any]


def key_style(key: Key | None, place: int) -> dict[str, Any]:
    """The colour and marker of one value of a key."""
    if key and key.dotted == POLICY:
        return style.policy_style(key.values[place], key.values)
    if key and key.numeric and len(key.values) > 4 and not house.users_own("axes.prop_cycle"):
        rank = sorted(key.values).index(key.values[place]) / (len(key.values) - 1)
        return {**style.series_style(place), "color": colormaps["viridis"](0.9 * rank)}
    return style.series_style(place)


def curves_of(results: Results, numbers: Sequence[int], by: Sequence[Key], path: Key | None) -> list[Curve]:
    """A curve for each combination of the keys ``by``. A line follows ``path``, if that is given.

    The first key sets the colour. Markers and dashes differ too, so that curves stay apart in grey.
    """
    groups: dict[tuple[int, ...], list[int]] = {}
    for number in numbers:
        groups.setdefault(tuple(key.place(results[number]) for key in by), []).append(number)
    variants = sorted({places[1:] for places in groups})
    curves = []
    for order, (places, members) in enumerate(sorted(groups.items())):
        look = key_style(by[0], places[0]) if by else style.series_style(0)
        dashes = places[0] if by else 0
        if len(variants) > 1:
            dashes = variants.index(places[1:])
            look["marker"] = style.series_style(order)["marker"]
        joined = path is not None and path.numeric and path.dotted != "seed"
        look["linestyle"] = style.DASHES[dashes % len(style.DASHES)] if joined else "none"
        if path and joined:
            members.sort(key=lambda number: path.values[path.place(results[number])])
        curves.append(Curve(", ".join(key.setting(results[members[0]]) for key in by), members, look))
    return curves


@dataclass(frozen=True)
class _Placed:
    """``ends`` is ``[point, (value, low, high)]``, and ``targets`` is ``[point]``. NaN stands for none."""

    ends: Floats
    targets: Floats


def _place(axis: Axis, results: Results, along: Along) -> _Placed:
    if isinstance(along, Quantity):
        scale = placement.show_quantity(axis, results, along)
        estimates = [along.read(result) for result in results]
        targets = [(each.target or None) if isinstance(each, Judged) else None for each in estimates]
        return _Placed(scale(marks.ends_of(estimates)), np.array(targets, dtype=float))
    if isinstance(along, Rows):
        places = placement.place_names(axis, results, along.key)
    else:
        places = placement.place_numbers(axis, results, along)
    return _Placed(marks.exactly(places), np.full(len(results), np.nan))


def draw_curves(axes: Axes, results: Results, x: Along, y: Along, curves: Sequence[Curve]) -> None:
    """Draw the curves with their intervals, and the targets of a rate."""
    across = _place(axes.xaxis, results, x)
    up = _place(axes.yaxis, results, y)
    taken = style.looks_in(axes)
    labels = axes.get_legend_handles_labels()[1]
    for order, curve in enumerate(curves):
        # Curves that share a named row stand side by side in it.
        shift = 0.7 * ((order + 0.5) / len(curves) - 0.5)
        xs = across.ends[curve.members] + shift * isinstance(x, Rows)
        ys = up.ends[curve.members] + shift * isinstance(y, Rows)
        if np.isnan(xs[:, 0] + ys[:, 0]).all():
            continue
        look = style.unlike(curve.look, taken)
        if len(xs) > MOST_MARKED:
            joined = look["linestyle"] != "none"
            look |= {"markevery": len(xs) // 10} if joined else {"markersize": 2}
        marks.draw_points(axes, xs, ys, label=_new_label(curve.name, labels), **look)
        if not isinstance(x, Quantity):
            _draw_own_targets(axes, xs[:, 0], up.targets[curve.members], up, look, "_")
        elif not isinstance(y, Quantity):
            _draw_own_targets(axes, across.targets[curve.members], ys[:, 0], across, look, "|")
    _draw_references(axes, axes.xaxis, x, across, from_zero=not isinstance(y, Quantity))
    _draw_references(axes, axes.yaxis, y, up, from_zero=not isinstance(x, Quantity))


def _new_label(name: str, earlier: Sequence[str]) -> str | None:
    """A curve's name, with a number if an earlier plot into the same axes has used it."""
    label = style.plain(name)
    numbered = (f"{label} ({number})" for number in itertools.count(2))
    return next(each for each in itertools.chain([label], numbered) if each not in earlier) or None


def _distinct_targets(placed: _Placed) -> Floats:
    return np.unique(placed.targets[~np.isnan(placed.targets)])


def _draw_own_targets(
    axes: Axes, xs: Floats, ys: Floats, placed: _Placed, look: dict[str, Any], marker: str
) -> None:
    """Where the target differs from point to point, a short stroke marks each."""
    if len(_distinct_targets(placed)) > 1:
        stroke: dict[str, Any] = {"linestyle": "none", "marker": marker, "markersize": 10}
        axes.plot(xs, ys, color=look["color"], **stroke)
        axes.plot([], [], color=style.INK, label="target", **stroke)


def _draw_references(axes: Axes, axis: Axis, along: Along, placed: _Placed, from_zero: bool) -> None:
    """The target that all the points share; and 0, for a difference or an amount."""
    if not isinstance(along, Quantity):
        return
    horizontal = axis is axes.xaxis
    line = axes.axvline if horizontal else axes.axhline
    targets = _distinct_targets(placed)
    if len(targets) == 1:
        line(targets[0], label="target", **style.TARGET)
    if along.difference:
        line(0, color=style.GREY, linewidth=0.8)
    elif from_zero and axis.get_scale() == "linear" and "(dB" not in axis.get_label_text():
        axes.update_datalim([(0, 0)], updatex=horizontal, updatey=not horizontal)
