"""Which figures a report gets."""

from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

from linksim.campaign.ber_point import BerPoint
from linksim.report import ber_curve_plot
from linksim.report.grid import varied_keys
from linksim.report.point_figures import PointFigures
from linksim.report.sweep_figures import SweepFigures
from linksim.results.collection import Results


@dataclass(frozen=True)
class Chart:
    """A figure of a report. ``name`` is that of its files, and one of ``stale.FIGURES``."""

    name: str
    caption: str
    figure: Figure


def charts(results: Results) -> list[Chart]:
    """The figures of a run or a sweep, in the order of the page."""
    if not results:
        return []
    figures = SweepFigures(results) if varied_keys(results) else PointFigures(results[0])
    sheets = {name: figures.by_name[name]() for name in figures.for_report()}
    return [Chart(name, sheet.caption, sheet.figure()) for name, sheet in sheets.items() if sheet]


def ber_chart(points: Sequence[BerPoint]) -> Chart:
    """The figure of ``linksim ber``."""
    return Chart("ber", ber_curve_plot.ber_caption(points), ber_curve_plot.ber_figure(points))
