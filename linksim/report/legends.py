"""Legends that name each thing once, and that cover no data."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.transforms import Bbox

from linksim.report import house

UPPER_BOUND = "none seen: upper bound"

# In units of the font's size: the mean width of a letter, and the room for a handle and its gaps.
_LETTER = 0.56
_HANDLE = 4.4
_ROW = 1.6
_LOOK: dict[str, Any] = {
    "handlelength": 2.4,
    "handletextpad": 0.5,
    "columnspacing": 1.2,
    "labelspacing": 0.35,
}


def _entries(panels: Iterable[Axes]) -> dict[str, Any]:
    """Each label once, with its handle: the series first, then the marks that they share."""
    entries: dict[str, Any] = {}
    for axes in panels:
        for handle, text in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(text, handle)
    return dict(sorted(entries.items(), key=lambda entry: entry[0] in ("target", UPPER_BOUND)))


def _font_inches() -> float:
    return house.points("legend.fontsize") / 72


def _columns_that_fit(labels: Iterable[str], inches: float) -> int:
    """The most columns that are no wider together. Each is as wide as its longest label."""
    widths = np.array([_font_inches() * (_HANDLE + _LETTER * len(label)) for label in labels])
    for rows in range(1, len(widths)):
        columns = math.ceil(len(widths) / rows)
        if sum(column.max() for column in np.array_split(widths, columns)) <= inches:
            return columns
    return 1


def legend(axes: Axes, **options: Any) -> Legend | None:
    """A legend inside the panel, if anything in it has a label."""
    look = {
        "fontsize": house.setting("legend.fontsize"),
        "edgecolor": "none",
        "framealpha": 0.95,
        **_LOOK,
        **options,
    }
    if "handles" in options:
        return axes.legend(**look)
    entries = _entries([axes])
    return axes.legend(entries.values(), entries, **look) if entries else None


def legend_clear_of_data(axes: Axes) -> None:
    """A legend in a free corner of the panel. If there is none, its range grows to make room on top."""
    axes.autoscale_view()
    placed = legend(axes, loc="best")
    if placed is None or not _covers_data(axes, placed.get_window_extent()):
        return
    columns = _columns_that_fit(_entries([axes]), axes.bbox.width / axes.figure.dpi)
    placed = legend(axes, loc="upper center", ncols=columns, borderaxespad=0.2)
    assert placed is not None
    share = min(placed.get_window_extent().height / axes.bbox.height + 0.06, 0.7)
    _, top = (axes.transAxes + axes.transData.inverted()).transform((0, 1 / (1 - share)))
    axes.set_ylim(top=top, auto=None)


def _covers_data(axes: Axes, box: Bbox) -> bool:
    # Bars and histograms stand on the axis, and fill the panel.
    if axes.patches or axes.collections:
        return True
    data = (line for line in axes.lines if line.get_transform() is axes.transData)
    paths = (axes.transData.transform_path(line.get_path()) for line in data)
    return any(path.intersects_bbox(box.padded(3), filled=False) for path in paths if len(path))


def shared_legend(figure: Figure, columns: int | None = None, *, grow: bool = True) -> None:
    """One legend under all the panels, by default in as many columns as fit. The figure grows to hold it."""
    entries = _entries(figure.axes)
    if not entries:
        return
    columns = columns or _columns_that_fit(entries, figure.get_figwidth())
    if grow:
        rows = math.ceil(len(entries) / columns)
        figure.set_figheight(figure.get_figheight() + _ROW * _font_inches() * rows)
    look = {"fontsize": house.setting("legend.fontsize"), "frameon": False, **_LOOK}
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, **look)
