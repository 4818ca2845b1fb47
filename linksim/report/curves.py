"""Measurements over the swept keys: one key along the axis, one as colours, the rest as panels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from linksim.report import style
from linksim.report.formatting import Unit, si_unit
from linksim.report.grid import Key, varied_keys
from linksim.report.style import GREY, TARGET, error_bars, label, plain
from linksim.report.sweep_tables import NOTHING
from linksim.results.collection import POLICY, Results
from linksim.results.fields import Estimate, Judged

T = TypeVar("T")

MOST_PANELS, MOST_SERIES, MOST_ROWS = 4, 10, 40
# With more points, markers would hide the curve.
MOST_MARKED = 25


@dataclass(frozen=True)
class Metric:
    """What one panel measures, with an estimate or None for each point. Rates go on a logarithmic axis."""

    name: str
    estimates: Sequence[Estimate | None]
    rate: bool = False
    difference: bool = False


def _spread(items: Sequence[T], most: int) -> list[T]:
    """At most so many, evenly from the first to the last."""
    return [items[place] for place in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]


def _is_curve(key: Key) -> bool:
    return key.numeric and len(key.values) >= 3 and (key.dotted != "seed" or len(key.values) > MOST_ROWS)


class Layout:
    """Where each point of a sweep goes. ``omitted`` says what had no room."""

    def __init__(self, results: Results) -> None:
        self.results = results
        keys = varied_keys(results)
        self.along = max(keys, key=lambda key: (_is_curve(key), key.dotted == POLICY, len(key.values)))
        others = sorted(
            (k for k in keys if k is not self.along), key=lambda k: (k.dotted != POLICY, -len(k.values))
        )
        self.colored, self.faceted = next(iter(others), None), others[1:]
        self.curve = _is_curve(self.along)
        panels: dict[str, list[int]] = {}
        for number, result in enumerate(results):
            panels.setdefault("\n".join(key.setting(result) for key in self.faceted), []).append(number)
        self.panels = dict(_spread(list(panels.items()), MOST_PANELS))
        self.series = _spread(range(len(self.colored.values)), MOST_SERIES) if self.colored else [0]
        self.rows = _spread(range(len(self.along.values)), MOST_ROWS)
        counts = [(", ".join(key.name for key in self.faceted), len(self.panels), len(panels))]
        counts += [(self.colored.name, len(self.series), len(self.colored.values))] if self.colored else []
        counts += [] if self.curve else [(self.along.name, len(self.rows), len(self.along.values))]
        self.omitted = "; ".join(
            f"{some} of {every} values of {name}" for name, some, every in counts if some < every
        )

    def members(self, numbers: list[int], series: int) -> list[int]:
        """The points of one panel and one colour, in their order along the axis."""
        chosen = [n for n in numbers if not self.colored or self.colored.place(self.results[n]) == series]
        if self.curve:
            return sorted(chosen, key=lambda n: self.results[n].point[self.along.dotted])
        return [n for n in chosen if self.along.place(self.results[n]) in self.rows]


def key_style(key: Key | None, place: int) -> dict[str, Any]:
    """The colour and marker of one value of a key."""
    if key and key.dotted == POLICY:
        return style.policy_style(key.values[place], key.values)
    if key and key.numeric and len(key.values) > 4:
        rank = sorted(key.values).index(key.values[place]) / (len(key.values) - 1)
        return {**style.series_style(place), "color": colormaps["viridis"](0.9 * rank)}
    return style.series_style(place)


def curves(results: Results, metrics: Sequence[Metric]) -> Figure:
    """A panel for each metric; with three keys or more, a row of panels."""
    layout = Layout(results)
    across = len(layout.panels) if layout.faceted else min(len(metrics), 2)
    down = len(metrics) if layout.faceted else math.ceil(len(metrics) / across)
    width = max(style.PANEL[0] * min(across, 2), 2.3 * across)
    height = style.PANEL[1]
    if not layout.curve:
        height = 0.75 + len(layout.rows) * min(0.24 + 0.06 * (len(layout.series) - 1), 6 / len(layout.rows))
        width += 0.06 * min(max(map(len, layout.along.texts)), 60) * (across != 2)
    # Panels of one metric share its scale; rows of dots share their names.
    share: dict[str, Any] = {"sharey": "row" if layout.faceted or not layout.curve else False}
    share["sharex"] = "row" if layout.faceted else False
    figure, grid = style.new_figure(
        down, across, size=(width, max(height, 1.6) * down), squeeze=False, **share
    )
    cells = [(metric, *panel) for metric in metrics for panel in layout.panels.items()]
    for place, (axes, (metric, title, numbers)) in enumerate(zip(grid.flat, cells, strict=False)):
        _draw(axes, layout, metric, numbers)
        label(
            axes,
            axes.get_xlabel(),
            axes.get_ylabel(),
            "\n".join(map(plain, title.split("\n"))) * (place < across),
        )
        if place % across and share["sharey"]:
            axes.set_ylabel("")
    for axes in grid.flat[len(cells) :]:
        axes.remove()
    if layout.omitted:
        figure.suptitle(plain(f"Shown: {layout.omitted}"), fontsize=style.SMALL_FONT, color=GREY)
    style.shared_legend(figure)
    return figure


def _draw(axes: Axes, layout: Layout, metric: Metric, numbers: list[int]) -> None:
    if metric.rate:
        style.log_scale(axes.yaxis if layout.curve else axes.xaxis)
    unit = _position_axis(axes, layout, metric.name)
    targets = {e.target for n in numbers if isinstance(e := metric.estimates[n], Judged) and e.target}
    for order, series in enumerate(layout.series):
        members = layout.members(numbers, series)
        estimates = [metric.estimates[n] or NOTHING for n in members]
        if all(estimate.value is None for estimate in estimates):
            continue
        look = key_style(layout.colored, series)
        look["label"] = plain(layout.colored.setting(layout.results[members[0]])) if layout.colored else None
        if layout.curve:
            at = [unit.scale * layout.results[n].point[layout.along.dotted] for n in members]
            look["linestyle"] = "none" if layout.along.dotted == "seed" else "-"
            error_bars(axes, at, estimates, markersize=4 if len(at) <= MOST_MARKED else 1.5, **look)
        else:
            shift = 0.7 * ((order + 0.5) / len(layout.series) - 0.5)
            at = [layout.rows.index(layout.along.place(layout.results[n])) + shift for n in members]
            _draw_dots(axes, layout, at, estimates, look)
        if len(targets) > 1:
            aims = np.array([getattr(estimate, "target", None) or np.nan for estimate in estimates])
            own = {**TARGET, "color": look["color"]} if layout.curve else {"linestyle": "none", "marker": "|"}
            axes.plot(*(at, aims)[:: 1 if layout.curve else -1], **{**TARGET, **own})
            axes.plot([], [], label="target", **{**TARGET, **own, "color": style.INK})
    line = axes.axhline if layout.curve else axes.axvline
    if len(targets) == 1:
        line(min(targets), label="target", **TARGET)
    if metric.difference:
        line(0, color=GREY, linewidth=0.8)
    elif not metric.rate:
        axes.update_datalim([(0, 0)], updatex=not layout.curve, updatey=layout.curve)


def _draw_dots(
    axes: Axes, layout: Layout, at: list[float], estimates: list[Estimate], look: dict[str, Any]
) -> None:
    if layout.colored or layout.along.dotted != POLICY:
        return error_bars(axes, at, estimates, horizontal=True, **look)
    for row, estimate in zip(at, estimates, strict=True):
        own = key_style(layout.along, layout.rows[round(row)])
        error_bars(axes, [row], [estimate], horizontal=True, markersize=5.5, **own)
    return None


def _position_axis(axes: Axes, layout: Layout, name: str) -> Unit:
    key = layout.along
    if not layout.curve:
        axes.set_yticks(range(len(layout.rows)), [plain(key.texts[place]) for place in layout.rows])
        axes.set_ylim(len(layout.rows) - 0.5, -0.5)
        label(axes, name, "" if key.dotted == POLICY else plain(key.title))
        return Unit()
    values = np.sort(np.array(key.values, dtype=float))
    # Logarithmic where that spaces the values more evenly.
    wide = values[0] > 0 and values[-1] >= 10 * values[0]
    if wide and _unevenness(np.log(values)) < _unevenness(values):
        style.log_scale(axes.xaxis)
    elif all(isinstance(value, int) for value in key.values):
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    unit = si_unit(key.unit, float(np.median(values))) if key.unit in ("W", "Hz", "s") else Unit(key.unit)
    unit = Unit(key.unit) if 0.01 <= np.median(values) < 1000 else unit
    label(axes, plain(f"{key.name} ({unit.name})" if unit.name else key.name), name)
    return unit


def _unevenness(values: Any) -> float:
    return float(np.diff(values).max() / np.ptp(values))
