"""Points with their intervals."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.path import Path

from linksim.core.arrays import Floats
from linksim.report import house
from linksim.report.house import GREY
from linksim.report.legends import UPPER_BOUND
from linksim.results.fields import Estimate

# A marker: an arrow that leaves a point to the left.
_ARROW = Path(
    [(-0.25, 0), (-1, 0), (-0.7, 0.2), (-1, 0), (-0.7, -0.2)],
    [Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.LINETO],
)


def error_bars(
    axes: Axes,
    positions: Iterable[float],
    estimates: Iterable[Estimate],
    *,
    scale: float = 1.0,
    horizontal: bool = False,
    **style: Any,
) -> None:
    """Draw estimates, times ``scale``, at exact positions along x, or with ``horizontal`` along y."""
    at = exactly(np.array(list(positions), dtype=float))
    ends = scale * ends_of(estimates)
    draw_points(axes, ends if horizontal else at, at if horizontal else ends, **style)


def ends_of(estimates: Iterable[Estimate]) -> Floats:
    """``[point, (value, low, high)]``, with NaN for what was not measured."""
    return np.array([(each.value, each.low, each.high) for each in estimates], dtype=float).reshape(-1, 3)


def exactly(values: Floats) -> Floats:
    """``[point, (value, low, high)]`` of values that have no interval."""
    return np.column_stack((values, np.full((len(values), 2), np.nan)))


def draw_points(axes: Axes, xs: Floats, ys: Floats, **style: Any) -> None:
    """Draw points with their intervals. ``style`` goes to ``Axes.plot``.

    ``xs`` and ``ys`` are ``[point, (value, low, high)]``. Make an axis logarithmic first, if it is to be.
    There a count of zero has no place, so it is drawn at its upper bound, pointing down or left. What was not
    measured leaves a gap.
    """
    x_bound = (axes.get_xscale() == "log") & (xs[:, 0] == 0)
    y_bound = (axes.get_yscale() == "log") & (ys[:, 0] == 0)
    x = np.where(x_bound, xs[:, 2], xs[:, 0])
    y = np.where(y_bound, ys[:, 2], ys[:, 0])
    size = style.pop("markersize", house.setting("lines.markersize"))
    look = {"marker": "o", "linestyle": "none", "linewidth": house.setting("lines.linewidth"), **style}
    seen_x = np.where(x_bound, np.nan, x)
    seen_y = np.where(y_bound, np.nan, y)
    (line,) = axes.plot(seen_x, seen_y, markersize=size, **{"zorder": 3, **look})
    ink: dict[str, Any] = {"color": line.get_color(), "alpha": line.get_alpha(), "zorder": 3}
    if not np.isnan(ys[:, 1]).all():
        axes.plot(x.repeat(3), _strokes(ys, seen_y), linewidth=1.0, marker="_", ms=4, **ink)
    if not np.isnan(xs[:, 1]).all():
        axes.plot(_strokes(xs, seen_x), y.repeat(3), linewidth=1.0, marker="|", ms=4, **ink)
    _draw_bounds(axes, x[y_bound], y[y_bound], ink, marker="v", ms=6, mfc="white")
    if style.get("label") and x_bound.any():
        # Such points line up one above the other, and only their own marker tells them apart in grey.
        axes.plot(x[x_bound], y[x_bound], marker=look["marker"], ms=size, linestyle="none", **ink)
        _draw_bounds(axes, x[x_bound], y[x_bound], ink, marker=_ARROW, ms=20, mfc="none")
        axes.set_xmargin(0.09)
    else:
        _draw_bounds(axes, x[x_bound], y[x_bound], ink, marker="<", ms=6, mfc="white")


def _draw_bounds(axes: Axes, x: Floats, y: Floats, ink: dict[str, Any], **marker: Any) -> None:
    if len(x):
        axes.plot(x, y, linestyle="none", **marker, **ink)
        if UPPER_BOUND not in axes.get_legend_handles_labels()[1]:
            axes.plot([], [], linestyle="none", color=GREY, label=UPPER_BOUND, **marker)


def _strokes(ends: Floats, seen: Floats) -> Floats:
    """All the intervals as one line: low, high and a gap, for each point that was seen."""
    strokes = np.column_stack((ends[:, 1:], np.full(len(ends), np.nan)))
    strokes[np.isnan(seen)] = np.nan
    return strokes.ravel()
