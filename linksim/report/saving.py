"""Writes the page and the figures into a run's folder."""

import warnings
from collections.abc import Sequence
from pathlib import Path

from linksim.campaign.ber_point import BerPoint
from linksim.campaign.files import check_folder, write_atomically
from linksim.campaign.folder import is_superseded, write_results
from linksim.campaign.stale import PAGE, remove_report
from linksim.core.errors import ResultWarning
from linksim.report import page
from linksim.report.figures import Chart, ber_chart, charts
from linksim.report.style import render
from linksim.results.collection import Results
from linksim.results.result import Result


def save(results: Result | Results, out: str | Path, *, name: str | None = None) -> None:
    """Write what ``linksim run`` writes: the results, their figures and ``report.html``.

    Args:
        results: One result, or those of a sweep.
        out: The folder. ``linksim.read`` and ``linksim replay`` can open it afterwards.
        name: The title of the report. Default: the folder's name.
    """
    folder = Path(out)
    check_folder(folder)
    name = name or folder.resolve().name
    if isinstance(results, Result):
        results = Results(name, results.scenario, (results,))
    else:
        results = Results(name, results.scenario, results.points, results.failures)
    write_results(results, folder)
    write_report(results, folder)


def write_report(results: Results, out: Path) -> None:
    """Write ``report.html``, and the ``figures`` as PNG and PDF."""
    write_atomically(out / PAGE, page.report_page(results, _write_figures(charts(results), out)))
    if is_superseded(results, out):
        remove_report(out)
        message = f"another run has finished in {out} since, so this one has no report; it is kept in history"
        warnings.warn(message, ResultWarning, stacklevel=3)


def write_ber_report(points: Sequence[BerPoint], out: Path) -> None:
    """Write the page and the figure of a BER curve."""
    write_atomically(out / PAGE, page.ber_page(points, _write_figures([ber_chart(points)], out)))


def _write_figures(figures: Sequence[Chart], out: Path) -> list[page.Picture]:
    pictures = []
    for chart in figures:
        images = {format: render(chart.figure, format) for format in ("png", "pdf")}
        for format, image in images.items():
            try:
                write_atomically(out / "figures" / f"{chart.name}.{format}", image)
            except PermissionError as error:
                # A viewer on Windows locks its file, which is no reason to go without the page.
                warnings.warn(f"a figure was not saved: {error}", ResultWarning, stacklevel=2)
        pictures.append(page.Picture(chart.name, chart.caption, images["png"], chart.figure.get_figwidth()))
    return pictures
