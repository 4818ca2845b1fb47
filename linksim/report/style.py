"""What every figure shares: its look, its error bars, and how it is saved. Nothing here needs a display."""

import io
import math
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import font_manager, rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from linksim.campaign.files import write_atomically
from linksim.results.fields import Estimate
from linksim.scenario.messages import printable

# Okabe and Ito's colours, which stay apart under colour blindness, and Tol's wine in place of their yellow.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PINK, SKY, WINE, INK = "#CC79A7", "#56B4E9", "#882255", "#222222"
GREY, FAINT = "#777777", "#E6E6E6"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PINK, SKY, WINE, INK)
MARKERS = ("o", "s", "D", "^", "P", "X", "*", "p", "h")

# A target or a limit: ``axes.axhline(target, **TARGET)``.
TARGET: dict[str, Any] = {"color": INK, "linestyle": (0, (5, 3)), "linewidth": 0.9}
# A prediction beside a measured point: ``axes.plot(x, expected, **PREDICTED)``.
PREDICTED: dict[str, Any] = {"color": INK, "linestyle": "none", "marker": "_", "markersize": 13, "zorder": 4}

UPPER_BOUND = "none seen: upper bound"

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
DPI = 160
FONT, SMALL_FONT = 9, 8

_UNDATED: dict[str, dict[str, Any]] = {
    "png": {"Software": "linksim"},
    "pdf": {"Creator": "linksim", "CreationDate": None},
    "svg": {"Creator": "linksim", "Date": None},
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain ``Figure`` only once pyplot has been imported."""
        return render(self, "png")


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
    figure = _Figure(
        figsize=size, dpi=DPI, layout=ConstrainedLayoutEngine(h_pad=0.06, w_pad=0.06), facecolor="white"
    )
    FigureCanvasAgg(figure)
    return figure


def dress(axes: Axes) -> None:
    axes.set_prop_cycle(color=PALETTE)
    axes.set_axisbelow(True)
    axes.grid(color=FAINT, linewidth=0.6)
    axes.tick_params(which="both", labelsize=SMALL_FONT, color=GREY, width=0.6)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set(color=GREY, linewidth=0.6)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(FONT)
        axis.get_offset_text().set_fontsize(SMALL_FONT)


def label(axes: Axes, x: str = "", y: str = "", title: str = "") -> None:
    """Name the axes and the panel. Pass users' text through ``plain`` first."""
    axes.set_xlabel(x)
    axes.set_ylabel(y)
    # A fixed height spares matplotlib from measuring both axes at every draw.
    axes.set_title(title, loc="left", fontsize=FONT, y=1.0)


def _legend_entries(panels: Iterable[Axes]) -> dict[str, Any]:
    """Each label once, with its handle: the series first, then the marks that they share."""
    entries: dict[str, Any] = {}
    for axes in panels:
        for handle, text in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(text, handle)
    return dict(sorted(entries.items(), key=lambda entry: entry[0] in ("target", UPPER_BOUND)))


def legend(axes: Axes, **options: Any) -> None:
    """A legend inside the panel, if anything in it has a label."""
    look = {"fontsize": SMALL_FONT, "framealpha": 0.85, "edgecolor": "none", "handlelength": 1.6, **options}
    if "handles" in options:
        axes.legend(**look)
    elif entries := _legend_entries([axes]):
        axes.legend(entries.values(), entries, **look)


def remark(axes: Axes, text: str) -> None:
    """Say, in a panel with nothing to show, why that is."""
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=GREY, fontsize=FONT)
    axes.tick_params(which="both", left=False, bottom=False, labelleft=False, labelbottom=False)
    axes.grid(False)


def shared_legend(figure: Figure, columns: int | None = None) -> None:
    """One legend under all the panels, with each label once; by default in as many columns as fit."""
    if entries := _legend_entries(figure.axes):
        inches = 0.55 + 0.062 * max(map(len, entries))
        rows = math.ceil(len(entries) / (columns or max(int(figure.get_figwidth() / inches), 1)))
        figure.set_figheight(figure.get_figheight() + 0.18 * rows)
        look: dict[str, Any] = {"fontsize": SMALL_FONT, "frameon": False, "columnspacing": 1.5}
        ncols = math.ceil(len(entries) / rows)
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=ncols, **look)


def plain(text: object) -> str:
    r"""Users' text for a label: never mathtext, never hidden from a legend, and only in glyphs of the font.

    >>> print(plain("$x$\n"))
    \$x\$\n
    """
    drawn = "".join(
        c if ord(c) in _glyphs() else c.encode("unicode_escape").decode() for c in printable(text)
    )
    return (" " if drawn.startswith("_") else "") + drawn.replace("$", r"\$")


@cache
def _glyphs() -> frozenset[int]:
    return frozenset(
        font_manager.get_font(font_manager.findfont(font_manager.FontProperties())).get_charmap()
    )


def series_style(number: int) -> dict[str, Any]:
    """``color`` and ``marker`` for a series. The pairs differ for the first 72."""
    return {"color": PALETTE[number % len(PALETTE)], "marker": MARKERS[number % len(MARKERS)]}


def policy_style(policy: str, among: Iterable[str] = ()) -> dict[str, Any]:
    """``color`` and ``marker``, the same in every figure. A plug-in's follow its place ``among`` others."""
    plug_ins = [name for name in dict.fromkeys((*among, policy)) if name not in _POLICIES]
    color, marker = _POLICIES.get(policy) or _PLUG_INS[plug_ins.index(policy) % len(_PLUG_INS)]
    return {"color": color, "marker": marker}


def log_scale(axis: Axis) -> None:
    """Make ``axes.xaxis`` or ``axes.yaxis`` logarithmic, with labels that read well over any range."""

    def text(value: float, _: int | None) -> str:
        low, high = sorted(axis.get_view_interval())
        if value in (1, 10) or (low >= 5e-3 and high <= 2e4):
            return f"{value:g}"
        mantissa, exponent = f"{value:.4e}".split("e")
        power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
        return power if float(mantissa) == 1 else f"{float(mantissa):g}×{power}"

    axes = axis.axes
    (axes.set_xscale if axis is axes.xaxis else axes.set_yscale)("log")
    axis.set_major_locator(_Decades())
    axis.set_major_formatter(FuncFormatter(text))
    axis.set_minor_locator(NullLocator())


class _Decades(LogLocator):
    """Powers of ten; over a short range, 2 and 5 times them too; over a very short one, even steps."""

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        low, high = sorted((vmin, vmax))
        if 0 < high < 5 * low:
            return [tick for tick in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high) if tick > 0]
        self.set_params(subs=(1.0, 2.0, 5.0) if 0 < high < 100 * low else (1.0,))
        return super().tick_values(vmin, vmax)


def error_bars(
    axes: Axes,
    positions: Iterable[float],
    estimates: Iterable[Estimate],
    *,
    scale: float = 1.0,
    horizontal: bool = False,
    **style: Any,
) -> None:
    """Draw estimates, times ``scale``, with their intervals. ``style`` goes to ``Axes.plot``.

    Make the axis logarithmic first, if it is to be. There a count of zero has no place, so it is drawn as
    an open triangle at its upper bound. What was not measured leaves a gap. With ``horizontal``, the
    positions are on the y axis.
    """
    at = np.array(list(positions), dtype=float)
    ends = np.array([(e.value, e.low, e.high) for e in estimates], dtype=float).reshape(-1, 3)
    value, low, high = scale * ends.T
    logarithmic = (axes.get_xscale() if horizontal else axes.get_yscale()) == "log"
    bound = logarithmic & (value == 0)
    value[bound] = np.nan
    order = -1 if horizontal else 1
    look = {"marker": "o", "markersize": 4.5, "linestyle": "none", "linewidth": 1.2, "zorder": 3, **style}
    (line,) = axes.plot(*(at, value)[::order], **look)
    bar: dict[str, Any] = {"color": line.get_color(), "alpha": line.get_alpha(), "zorder": 3}
    gaps = np.where(np.isnan(value), np.nan, 0.0)
    strokes = np.stack((low + gaps, high + gaps, np.full_like(at, np.nan)), axis=1).ravel()
    axes.plot(
        *(at.repeat(3), strokes)[::order], linewidth=1.0, marker="|" if horizontal else "_", ms=4, **bar
    )
    if bound.any():
        triangle: dict[str, Any] = {
            "marker": "<" if horizontal else "v",
            "markersize": 6,
            "linestyle": "none",
            "mfc": "white",
        }
        axes.plot(*(at[bound], high[bound])[::order], **triangle, **bar)
        if UPPER_BOUND not in axes.get_legend_handles_labels()[1]:
            axes.plot([], [], color=GREY, label=UPPER_BOUND, **triangle)


def fix_layout(figure: Figure) -> None:
    """Place the panels once and for all. Left to itself, matplotlib does it again for every file."""
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)


def render(figure: Figure, format: str) -> bytes:
    """The figure as ``png``, ``pdf`` or ``svg``. The same figure always gives the same bytes."""
    fix_layout(figure)
    buffer = io.BytesIO()
    # Journals refuse Type 3 fonts, and matplotlib has no other way to ask for TrueType.
    with rc_context({"pdf.fonttype": 42, "svg.hashsalt": "linksim"}):
        figure.savefig(buffer, format=format, dpi=DPI, metadata=_UNDATED[format])
    return buffer.getvalue()


def save_figure(figure: Figure, path: Path, formats: Sequence[str] = ("png", "pdf")) -> list[Path]:
    """Write ``path`` with each format's suffix added, and return the files."""
    files = [path.with_name(f"{path.name}.{format}") for format in formats]
    for file, format in zip(files, formats, strict=True):
        write_atomically(file, render(figure, format))
    return files
