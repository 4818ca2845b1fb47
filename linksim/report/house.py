"""linksim's own look, which gives way to every one of matplotlib's rcParams that the user has changed."""

from typing import Any

from matplotlib import rcParams, rcParamsDefault
from matplotlib.font_manager import FontProperties

GREY = "#777777"
FAINT = "#E6E6E6"
FONT = 9
SMALL_FONT = 8
DPI = 160

_FONT_SIZES = {
    "axes.labelsize": FONT,
    "axes.titlesize": FONT,
    "legend.fontsize": SMALL_FONT,
    "xtick.labelsize": SMALL_FONT,
    "ytick.labelsize": SMALL_FONT,
}
_HOUSE: dict[str, Any] = {
    **_FONT_SIZES,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.linewidth": 0.6,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "figure.dpi": DPI,
    "grid.color": FAINT,
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.5,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    # Journals refuse the Type 3 fonts that matplotlib embeds by default.
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
}


def users_own(name: str) -> Any:
    """The value of an rcParam if it is not matplotlib's default, and otherwise None."""
    current: Any = rcParams
    default: Any = rcParamsDefault
    return current[name] if current[name] != default[name] else None


def points(name: str) -> float:
    """One of the font sizes, in points."""
    return FontProperties(size=setting(name)).get_size_in_points()


def setting(name: str) -> Any:
    """The value to draw with. A user's ``font.size`` sets every size that they have not set by itself."""
    own = users_own(name)
    if own is not None:
        return own
    if name in _FONT_SIZES and users_own("font.size"):
        return "medium"
    return _HOUSE[name]
