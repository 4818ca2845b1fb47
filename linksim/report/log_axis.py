"""A logarithmic axis whose ticks read well over any range."""

import math
from collections.abc import Sequence
from functools import partial

from matplotlib.axis import Axis, XAxis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from linksim.report.glyphs import plain

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def log_scale(axis: Axis) -> None:
    """Make ``axes.xaxis`` or ``axes.yaxis`` logarithmic, with labels that read well over any range."""
    axes = axis.axes
    (axes.set_xscale if axis is axes.xaxis else axes.set_yscale)("log")
    axis.set_major_locator(_Decades())
    # Asked now, since the labels are made when the figure is saved, perhaps under another font.
    raised = "-0123456789".translate(_SUPERSCRIPTS)
    axis.set_major_formatter(FuncFormatter(partial(_tick_label, axis, plain(raised) == raised)))
    axis.set_minor_locator(NullLocator())


def _tick_label(axis: Axis, font_raises_digits: bool, value: float, _: int | None) -> str:
    """Plain digits where the whole range allows, and otherwise powers of ten."""
    low, high = sorted(axis.get_view_interval())
    if value in (1, 10) or (low >= 5e-3 and high <= 2e4):
        return f"{value:g}"
    mantissa, exponent = f"{value:.4e}".split("e")
    times = "" if float(mantissa) == 1 else f"{float(mantissa):g}×"
    if font_raises_digits:
        return f"{times}10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
    # Mathtext is slower, but works with any font.
    return rf"$\mathdefault{{{times}10^{{{int(exponent)}}}}}$"


class _Decades(LogLocator):
    """Powers of ten; over a short range, 2 and 5 times them too; over a very short one, even steps."""

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        low, high = sorted((vmin, vmax))
        if 0 < high < 5 * low:
            even = MaxNLocator(4 if low < 5e-3 else 6, steps=[1, 2, 5, 10])
            return [tick for tick in even.tick_values(low, high) if tick > 0]
        fine = 0 < high < 100 * low and self._has_room_for_2_and_5(low, high)
        self.set_params(subs=(1.0, 2.0, 5.0) if fine else (1.0,))
        return super().tick_values(vmin, vmax)

    def _has_room_for_2_and_5(self, low: float, high: float) -> bool:
        """Side by side, labels such as 2×10⁻³ need much room. One tick alone would give no scale, though."""
        if not isinstance(self.axis, XAxis) or math.floor(math.log10(high)) <= math.ceil(math.log10(low)):
            return True
        inches = self.axis.axes.bbox.width / self.axis.axes.figure.dpi
        return bool(inches * math.log(2) / math.log(high / low) > (0.5 if low < 5e-3 else 0.35))
