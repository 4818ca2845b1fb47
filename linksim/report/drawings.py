"""Draws the figures of a report, in this process and in a `drawing_helper`.

matplotlib is slow to load, so this file loads it only once the helper has its work.
"""

import sys
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from linksim.campaign.processes import WorkerProcess
from linksim.engine.replay import Slot
from linksim.report.slot_samples import slots_of_report
from linksim.results.collection import Results

if TYPE_CHECKING:
    from linksim.report.figures import Drawing

# The helper draws so many figures while this process loads matplotlib.
HEAD_START = 2


def drawings(results: Results, helper: WorkerProcess | None = None) -> list["Drawing"]:
    """The figures of a run or a sweep, in the order of the page."""
    # Slots are replayed here, where the kernels are loaded and where a warning reaches the user.
    slots = slots_of_report(results)
    helped: Future[list[Drawing]] | None = None
    # If the user's code has loaded matplotlib, it may have chosen a style that the helper knows nothing of.
    if helper and "matplotlib" not in sys.modules:
        with suppress(OSError, RuntimeError):
            helped = helper.submit(partial(_draw_helpers_share, results, slots))

    from linksim.report.figures import charts

    # A helper that has not even finished its first task, loading, has had no core to itself.
    # Closing it makes its task fail.
    if helper and helped and helper.load() > 1:
        helper.close()

    every_chart = charts(results, slots)
    share = _helpers_share(len(every_chart))
    later = [chart.drawn() for chart in every_chart[share:]]
    # Where the helper failed, drawing its share here either succeeds or raises the error itself.
    if helped and not helped.exception():
        return helped.result() + later
    return [chart.drawn() for chart in every_chart[:share]] + later


def _helpers_share(figures: int) -> int:
    """How many of the first figures the helper draws."""
    return (figures + HEAD_START) // 2


def _draw_helpers_share(results: Results, slots: list[Slot]) -> list["Drawing"]:
    from linksim.report.figures import charts

    every_chart = charts(results, slots)
    return [chart.drawn() for chart in every_chart[: _helpers_share(len(every_chart))]]
