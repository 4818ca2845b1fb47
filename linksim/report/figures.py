"""Which figures a run gets, and what their captions say."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linksim.campaign.ber_point import BerPoint
from linksim.core.errors import InputError
from linksim.engine.replay import Slot
from linksim.report import ber_curve_plot, point_plots, slot_plots, style, sweep_plots
from linksim.report.curves import curves
from linksim.report.formatting import counted
from linksim.report.grid import varied_keys
from linksim.report.judged import primaries_by_concern, worst_primary
from linksim.report.sweep_tables import pairing_note
from linksim.report.timeline import changes_over_time, point_tracks, shown_primaries, timeline
from linksim.results.collection import Results
from linksim.results.result import Result

MOST_PRIMARIES, MOST_TIMELINES = 16, 8
_OVER_TIME = "Steps are means over {}, and bands are 95% intervals. A gap means that a PRx was off."

Panel = Callable[[Axes], None]


@dataclass(frozen=True)
class Chart:
    """A figure of a report. ``name`` is that of its files, and one of ``stale.FIGURES``."""

    name: str
    caption: str
    figure: Figure


def _panels(panels: Sequence[Panel], across: int = 2, size: tuple[float, float] = style.PANEL) -> Figure:
    across = min(across, len(panels))
    down = math.ceil(len(panels) / across)
    figure, grid = style.new_figure(down, across, size=(size[0] * across, size[1] * down), squeeze=False)
    for axes, draw in zip(grid.flat, panels, strict=False):
        draw(axes)
    for axes in grid.flat[len(panels) :]:
        axes.remove()
    return figure


def charts(results: Results) -> list[Chart]:
    if not results:
        return []
    return list(sweep_charts(results) if varied_keys(results) else point_charts(results[0]))


def point_charts(result: Result) -> Iterator[Chart]:
    changing = changes_over_time(result)
    if changing:
        caption = "The run over time. " + _OVER_TIME.format(counted(result.detail.series.width, "slot"))
        yield Chart("timeline", caption, timeline(point_tracks(result)))
    if primaries := sorted(primaries_by_concern(result)[:MOST_PRIMARIES]):
        yield _interference_chart(result, primaries)
    caption = "Counted errors with 95% intervals, beside the exact BER at each subcarrier's real SINR."
    yield Chart("ber", caption, _panels([partial(point_plots.draw_ber, result=result)]))
    if changing and any(result.primary[m].bursts.count for m in shown_primaries(result)):
        draw = partial(point_plots.draw_bursts, result=result, primaries=shown_primaries(result))
        yield Chart("bursts", "How many runs of consecutive collisions had each length.", _panels([draw]))
    if point_plots.users_differ(result):
        caption = "The data rate of each user, with the cyclic prefix counted."
        yield Chart("users", caption, _panels([partial(point_plots.draw_users, result=result)]))
    if slots := slot_plots.sample_slots(result):
        yield from _slot_charts(slots)


def _interference_chart(result: Result, primaries: list[int]) -> Chart:
    tails = [partial(point_plots.draw_exceedance, result=result, m=m) for m in primaries]
    caption = "Interference through the true cross-link. At the limit, its tail is the collision probability."
    if len(primaries) < len(result.primary):
        caption += f" These are the {len(primaries)} of {len(result.primary)} PRx that give most concern."
    if len(primaries) > 2:
        figure = _panels(tails, 3 if len(tails) in (3, 5, 6, 9) else 4, (2.7, 2.3))
    else:
        histograms = [partial(point_plots.draw_interference, result=result, m=m) for m in primaries]
        figure = _panels([panel for pair in zip(histograms, tails, strict=True) for panel in pair])
        for axes in figure.axes[1::2]:
            style.label(axes, axes.get_xlabel(), axes.get_ylabel(), "Its tail")
    style.shared_legend(figure)
    return Chart("interference", caption, figure)


def _slot_charts(slots: Sequence[Slot]) -> Iterator[Chart]:
    if symbols := slot_plots.received_symbols(slots):
        panels = [
            partial(slot_plots.draw_constellation, bits=bits, sent=sent, received=received)
            for bits, (sent, received) in symbols.items()
        ]
        figure = _panels(
            panels, 2 if len(panels) == 4 else 3, (3.0, 3.1) if len(panels) in (1, 2, 4) else (2.5, 2.6)
        )
        style.shared_legend(figure)
        # Squared only now: the layout would leave no room for their titles.
        style.fix_layout(figure)
        for axes in figure.axes:
            axes.set_box_aspect(1)
        where = f"slots {slots[0].slot:,} to {slots[-1].slot:,}"
        yield Chart("constellations", f"Symbols after the equaliser, replayed from {where}.", figure)
    slot = slot_plots.typical_slot(slots)
    panels = [partial(slot_plots.draw_power, slot=slot), partial(slot_plots.draw_bits, slot=slot)]
    figure = _panels(panels, 1, (7.0, 1.9))
    figure.axes[0].set_xlabel("")
    figure.align_ylabels()
    style.shared_legend(figure)
    yield Chart("slot", "A typical slot: the power and the bits that each subcarrier got.", figure)


def sweep_charts(results: Results) -> Iterator[Chart]:
    if len(results) <= MOST_TIMELINES and any(map(changes_over_time, results)):
        width = max(result.detail.series.width for result in results)
        caption = "Each point over time. " + _OVER_TIME.format(counted(width, "slot"))
        yield Chart("timeline", caption, timeline(sweep_plots.sweep_tracks(results)))
    caption = (
        "Aggregate spectral efficiency with 95% intervals: what the powers allow, and what whole QAM carries."
    )
    yield Chart("ase", caption, curves(results, sweep_plots.rate_metrics(results)))
    if metrics := sweep_plots.target_metrics(results):
        yield Chart(
            "targets", "Counted rates with 95% intervals, against their targets.", curves(results, metrics)
        )
    if figure := sweep_plots.prediction_figure(results):
        yield Chart(
            "predicted",
            "Each counted rate, with its 95% interval, against the analysis. On the line they agree.",
            figure,
        )
    if results.comparisons:
        caption = f"Differences in bits per OFDM symbol, with 95% intervals. {pairing_note(results)}"
        yield Chart("differences", caption, curves(results, sweep_plots.difference_metrics(results)))


def ber_chart(points: Sequence[BerPoint]) -> Chart:
    return Chart("ber", ber_curve_plot.ber_caption(points), ber_curve_plot.ber_figure(points))


def overview(result: Result) -> Figure:
    """The timeline of a run with changes; of any other, its BER, its interference and a typical slot."""
    if changes_over_time(result):
        return timeline(point_tracks(result))
    panels: list[Panel] = [partial(point_plots.draw_ber, result=result)]
    if (m := worst_primary(result)) is not None:
        panels.append(partial(_with_legend, partial(point_plots.draw_interference, result=result, m=m)))
    if slots := slot_plots.sample_slots(result):
        slot = slot_plots.typical_slot(slots)
        panels += [partial(_with_legend, partial(slot_plots.draw_power, slot=slot))]
        panels += [partial(slot_plots.draw_bits, slot=slot)]
    return _panels(panels, 3 if len(panels) == 3 else 2)


def _with_legend(draw: Panel, axes: Axes) -> None:
    draw(axes)
    axes.set_ylim(top=1.3 * axes.get_ylim()[1])
    style.legend(axes, loc="upper center", ncols=2, fontsize=7)


def sweep_overview(results: Results) -> Figure:
    """ASE, collisions and BER over the swept keys."""
    if not results:
        raise InputError("there is nothing to plot: no point finished")
    if not varied_keys(results):
        return overview(results[0])
    return curves(results, sweep_plots.rate_metrics(results) + sweep_plots.target_metrics(results))
