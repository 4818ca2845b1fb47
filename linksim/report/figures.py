"""Which figures a report gets."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from matplotlib.figure import Figure

from linksim.campaign.ber_point import BerPoint
from linksim.engine.replay import Slot
from linksim.report import ber_curve_plot
from linksim.report.grid import varied_keys
from linksim.report.point_figures import PointFigures
from linksim.report.style import render
from linksim.report.sweep_figures import SweepFigures
from linksim.results.collection import Results


@dataclass(frozen=True)
class Drawing:
    """A `Chart` as the content of its files, by format. ``inches`` is its width."""

    name: str
    caption: str
    inches: float
    images: dict[str, bytes]


@dataclass(frozen=True)
class Chart:
    """A figure of a report. ``name`` is that of its files, and one of ``stale.FIGURES``."""

    name: str
    caption: str
    make_figure: Callable[[], Figure]

    @cached_property
    def figure(self) -> Figure:
        return self.make_figure()

    def drawn(self) -> Drawing:
        """As PNG and PDF."""
        images = {format: render(self.figure, format) for format in ("png", "pdf")}
        return Drawing(self.name, self.caption, self.figure.get_figwidth(), images)


def charts(results: Results, sample: list[Slot] | None = None) -> list[Chart]:
    """The figures of a run or a sweep, in the order of the page. See `PointFigures` for ``sample``."""
    if not results:
        return []
    figures = SweepFigures(results) if varied_keys(results) else PointFigures(results[0], sample=sample)
    sheets = {name: figures.by_name[name]() for name in figures.for_report()}
    return [Chart(name, sheet.caption, sheet.figure) for name, sheet in sheets.items() if sheet]


def ber_chart(points: Sequence[BerPoint]) -> Chart:
    """The figure of ``linksim ber``."""
    return Chart("ber", ber_curve_plot.ber_caption(points), partial(ber_curve_plot.ber_figure, points))
