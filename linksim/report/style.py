"""What every figure shares: its look, and how it is saved. Nothing here needs a display.

The studies draw with the names here, so the legends, error bars and logarithmic axes are here too.
"""

import io
import textwrap
from collections.abc import Iterable, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import same_color
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from linksim.campaign.files import write_atomically
from linksim.report import house
from linksim.report.glyphs import plain as plain
from linksim.report.house import FAINT as FAINT
from linksim.report.house import FONT as FONT
from linksim.report.house import GREY as GREY
from linksim.report.house import SMALL_FONT as SMALL_FONT
from linksim.report.legends import UPPER_BOUND as UPPER_BOUND
from linksim.report.legends import legend as legend
from linksim.report.legends import shared_legend as shared_legend
from linksim.report.log_axis import log_scale as log_scale
from linksim.report.marks import error_bars as error_bars

# Okabe and Ito's colours, which stay apart under colour blindness, and Tol's wine in place of their yellow.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PINK = "#CC79A7"
SKY = "#56B4E9"
WINE = "#882255"
INK = "#222222"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PINK, SKY, WINE, INK)
MARKERS = ("o", "s", "D", "^", "P", "X", "*", "p", "h")
DASHES = ("-", (0, (3, 1.2)), (0, (1, 1)), (0, (4, 1, 1, 1)), (0, (4, 1, 1, 1, 1, 1)))

# A target or a limit: ``axes.axhline(target, **TARGET)``.
TARGET: dict[str, Any] = {"color": INK, "linestyle": (0, (5, 3)), "linewidth": 0.9}
# A prediction beside a measured point: ``axes.plot(x, expected, **PREDICTED)``.
PREDICTED: dict[str, Any] = {"color": INK, "linestyle": "none", "marker": "_", "markersize": 13, "zorder": 4}

# No marker points down: that shape is kept for upper bounds.
_POLICIES = {
    "perfect": (INK, "*"),
    "average": (VERMILION, "s"),
    "worst": (GREEN, "D"),
    "worst-printed": (SKY, "X"),
    "probabilistic": (ORANGE, "^"),
    "probabilistic-printed": (PINK, "P"),
    "chance": (BLUE, "o"),
}
_PLUG_INS = ((WINE, "p"), (GREY, "h"), ("#332288", "<"), ("#999933", ">"))

# Inches: one panel fills a column of a two-column paper.
PANEL = (3.5, 2.7)

_UNDATED: dict[str, dict[str, Any]] = {
    "png": {"Software": "linksim"},
    "pdf": {"Creator": "linksim", "CreationDate": None},
    "svg": {"Creator": "linksim", "Date": None},
}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain ``Figure`` only once pyplot has been imported."""
        return render(self, "png")

    def set_size_inches(self, w: Any, h: Any = None, forward: bool = True) -> None:
        """Resize the figure, and fit its legend and the names of its x axes to the new width."""
        width = self.get_figwidth()
        super().set_size_inches(w, h, forward)
        if self.get_figwidth() == width:
            return
        for axes in self.axes:
            name_axis(axes.xaxis, axes.get_xlabel())
        if self.legends:
            self.legends[0].remove()
            shared_legend(self, grow=False)


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] | None = None, **options: Any
) -> tuple[Figure, Any]:
    """A figure and its axes. ``options`` such as ``sharex`` and ``squeeze`` go to ``Figure.subplots``.

    ``size`` is the whole width and height in inches; by default each panel has the size ``PANEL``.
    """
    figure = blank_figure(size or (PANEL[0] * columns, PANEL[1] * rows))
    axes = figure.subplots(rows, columns, **options)
    for panel in figure.axes:
        dress(panel)
    return figure, axes


def blank_figure(size: tuple[float, float]) -> Figure:
    """A figure that needs no display, and that lays itself out."""
    layout = ConstrainedLayoutEngine(h_pad=0.06, w_pad=0.06)
    figure = _Figure(figsize=size, dpi=house.setting("figure.dpi"), layout=layout)
    FigureCanvasAgg(figure)
    embed_truetype(figure)
    return figure


def embed_truetype(figure: Figure) -> None:
    """Make this figure's ``savefig`` embed TrueType fonts, for which matplotlib has only a global setting."""
    if "savefig" not in vars(figure):
        vars(figure)["savefig"] = partial(_save_with_truetype, figure)


def _save_with_truetype(figure: Figure, fname: Any, **options: Any) -> None:
    # `PdfPages` embeds its fonts later, when it closes, and they must be of the type that its pages assumed.
    is_file = isinstance(fname, str | PathLike) or hasattr(fname, "write")
    fonts: Any = {name: house.setting(name) for name in ("pdf.fonttype", "ps.fonttype") if is_file}
    with rc_context(fonts):
        type(figure).savefig(figure, fname, **options)


def dress(axes: Axes) -> None:
    """Give a panel linksim's look, as far as the user has not set their own."""
    setting = house.setting
    axes.set_prop_cycle(color=_colors())
    axes.set_axisbelow(True)
    if setting("axes.grid"):
        axes.grid(color=setting("grid.color"), linewidth=setting("grid.linewidth"))
    axes.spines[:].set(edgecolor=setting("axes.edgecolor"), linewidth=setting("axes.linewidth"))
    for side in ("top", "right"):
        axes.spines[side].set_visible(setting(f"axes.spines.{side}"))
    for name, axis in (("xtick", axes.xaxis), ("ytick", axes.yaxis)):
        size = setting(f"{name}.labelsize")
        color = house.users_own(f"{name}.color") or GREY
        axis.set_tick_params(labelsize=size, color=color, width=setting(f"{name}.major.width"))
        axis.label.set_fontsize(setting("axes.labelsize"))
        axis.get_offset_text().set_fontsize(size)


def label(axes: Axes, x: str = "", y: str = "", title: str = "") -> None:
    """Name the axes and the panel. Pass users' text through ``plain`` first."""
    axes.set_xlabel(x)
    axes.set_ylabel(y)
    name_panel(axes, title)


def name_panel(axes: Axes, title: str) -> None:
    """Put a title over a panel."""
    # A fixed height spares matplotlib from measuring both axes at every draw.
    size = house.setting("axes.titlesize")
    axes.set_title(title, loc=house.setting("axes.titlelocation"), fontsize=size, y=1.0)


def name_axis(axis: Axis, text: str) -> None:
    """Name an axis, on as many lines as its length needs."""
    axes = axis.axes
    # A legend may yet take some of the height.
    dots = axes.bbox.width if axis is axes.xaxis else 0.9 * axes.bbox.height
    letter = 0.53 * float(axis.label.get_fontsize()) / 72 * axes.figure.dpi
    axis.set_label_text(textwrap.fill(text, max(int(dots / letter), 14), break_long_words=False))


def remark(axes: Axes, text: str) -> None:
    """Say, in a panel with nothing to show, why that is."""
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=GREY, fontsize=FONT)
    axes.tick_params(which="both", left=False, bottom=False, labelleft=False, labelbottom=False)
    axes.grid(False)


def _colors() -> Sequence[Any]:
    cycle = house.users_own("axes.prop_cycle")
    return (cycle and cycle.by_key().get("color")) or PALETTE


def series_style(number: int) -> dict[str, Any]:
    """``color`` and ``marker`` for a series. The pairs differ for the first 72."""
    colors = _colors()
    return {"color": colors[number % len(colors)], "marker": MARKERS[number % len(MARKERS)]}


def policy_style(policy: str, among: Iterable[str] = ()) -> dict[str, Any]:
    """``color`` and ``marker``, the same in every figure. A plug-in's follow its place ``among`` others."""
    policies = list(dict.fromkeys((*among, policy)))
    plug_ins = [name for name in policies if name not in _POLICIES]
    color, marker = _POLICIES.get(policy) or _PLUG_INS[plug_ins.index(policy) % len(_PLUG_INS)]
    if house.users_own("axes.prop_cycle"):
        color = series_style(policies.index(policy))["color"]
    return {"color": color, "marker": marker}


def looks_in(axes: Axes) -> list[dict[str, Any]]:
    """The colours and markers of the series that a panel has already."""
    series = (line for line in axes.lines if line.get_marker() not in ("None", "_", "|", "v"))
    return [
        {"color": line.get_color(), "marker": line.get_marker()} for line in series if len(line.get_path())
    ]


def unlike(look: dict[str, Any], taken: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The same look, but with another colour or marker where that is taken."""
    look = dict(look)
    if any(same_color(look["color"], each["color"]) for each in taken):
        free = (c for c in _colors() if not any(same_color(c, each["color"]) for each in taken))
        look["color"] = next(free, look["color"])
    markers = {each["marker"] for each in taken}
    if look["marker"] in markers:
        look["marker"] = next((marker for marker in MARKERS if marker not in markers), look["marker"])
    return look


def fix_layout(figure: Figure) -> None:
    """Place the panels once and for all. Left to itself, matplotlib does it again for every file."""
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)


def render(figure: Figure, format: str) -> bytes:
    """The figure as ``png``, ``pdf`` or ``svg``. The same figure always gives the same bytes."""
    fix_layout(figure)
    buffer = io.BytesIO()
    with rc_context({"svg.hashsalt": "linksim"}):
        figure.savefig(buffer, format=format, metadata=_UNDATED[format])
    return buffer.getvalue()


def save_figure(figure: Figure, path: Path, formats: Sequence[str] = ("png", "pdf")) -> list[Path]:
    """Write ``path`` with each format's suffix added, and return the files."""
    files = [path.with_name(f"{path.name}.{format}") for format in formats]
    for file, format in zip(files, formats, strict=True):
        write_atomically(file, render(figure, format))
    return files
