"""A run over time: one point with a colour for each PRx, or a few points with a colour each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from linksim.core.arrays import Floats
from linksim.report import style
from linksim.report.formatting import si_unit
from linksim.report.judged import primaries_by_concern
from linksim.report.style import GREY, INK, PALETTE, TARGET, label, plain
from linksim.results.fields import Judged
from linksim.results.result import Result

WIDTH, ROW_HEIGHT = 7.0, 1.45
MOST_PRIMARIES = 4
# With more phases, their marks and means would hide the run.
MOST_PHASES = 40
_LETTER_INCHES = 0.068


@dataclass(frozen=True)
class Track:
    """One colour of a timeline: a result, seen at one PRx."""

    name: str
    result: Result
    primary: int | None
    color: str


def changes_over_time(result: Result) -> bool:
    listed = result.scenario["events"] or result.scenario["switching"]
    return bool(len(result.phases) > 1 or listed or result.detail.changes)


def shown_primaries(result: Result) -> list[int]:
    return sorted(primaries_by_concern(result)[:MOST_PRIMARIES])


def point_tracks(result: Result) -> list[Track]:
    tracks = [Track(f"PRx {m}", result, m, PALETTE[i]) for i, m in enumerate(shown_primaries(result))]
    return tracks or [Track("", result, None, PALETTE[0])]


def timeline(tracks: Sequence[Track]) -> Figure:
    """ASE, interference against the limit, and collisions; the BER too where it tells something."""
    heard = [track for track in tracks if track.primary is not None]
    phases = [phase for track in tracks for phase in track.result.phases]
    ber_matters = any(p.ber.verdict == "violated" for p in phases) or len({p.ber.target for p in phases}) > 1
    rows = [(_draw_ase, tracks)] + [(_draw_interference, heard), (_draw_collisions, heard)] * bool(heard)
    rows += [(_draw_ber, tracks)] * (ber_matters and any(phase.ber.bits for phase in phases))
    size = (WIDTH, 0.7 + ROW_HEIGHT * len(rows))
    figure, grid = style.new_figure(len(rows), size=size, sharex=True, squeeze=False)
    longest = max((track.result for track in tracks), key=lambda result: result.slots)
    starts = [phase.start for phase in longest.phases[1:]]
    for axes, (draw, shown) in zip(grid[:, 0], rows, strict=True):
        draw(axes, shown)
        axes.grid(False, axis="x")
        if len(starts) < MOST_PHASES:
            axes.vlines(starts, 0, 1, transform=axes.get_xaxis_transform(), color=GREY, linewidth=0.6)
    axes.set(xlim=(0, longest.slots), xlabel="slot")
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    _name_phases(grid[0, 0], longest)
    style.shared_legend(figure)
    figure.align_ylabels()
    return figure


def _name_phases(axes: Axes, result: Result) -> None:
    """Above the top panel, on the lowest of three lines that has room."""
    if len(result.phases) > MOST_PHASES:
        return label(axes, y=axes.get_ylabel(), title=f"{len(result.phases):,} phases, too many to mark")
    letter = _LETTER_INCHES / (WIDTH - 0.8) * result.slots
    free_from = [0.0, 0.0, 0.0]
    for phase in result.phases:
        name = plain(phase.name[:39] + "…" if phase.name and len(phase.name) > 40 else phase.name or "")
        left = min(phase.start, result.slots - letter * len(name))
        line = next((line for line, free in enumerate(free_from) if free <= left), None)
        if name and line is not None:
            free_from[line] = left + letter * (len(name) + 1)
            where: dict[str, Any] = {"xycoords": axes.get_xaxis_transform(), "textcoords": "offset points"}
            axes.annotate(name, (left, 1), (1, 4 + 11 * line), fontsize=style.SMALL_FONT, **where)
    return None


def _means(sums: list[float], counts: list[float]) -> Floats:
    """The mean in each bin, with gaps where there was nothing to average."""
    return np.asarray(np.divide(sums, counts, out=np.full(len(sums), np.nan), where=np.array(counts) > 0))


def _bin_edges(result: Result) -> Floats:
    return np.cumsum([0.0, *result.detail.series.slots])


def _phase_edges(result: Result) -> Floats:
    return np.array([*(phase.start for phase in result.phases), result.slots], dtype=float)


def _steps(axes: Axes, edges: Floats, levels: Floats, **look: Any) -> None:
    axes.plot(edges.repeat(2)[1:-1], levels.repeat(2), **{"solid_capstyle": "butt", "linewidth": 1.1, **look})


def _dashed(axes: Axes, tracks: Sequence[Track], lines: Sequence[tuple[Floats, Floats]]) -> None:
    """Limits or targets, as edges and levels: in each track's colour, or in black if all are the same."""
    first = lines[0][1]
    same = all(
        len(levels) == len(first) and np.allclose(levels, first, atol=0, equal_nan=True)
        for _, levels in lines
    )
    for track, (edges, levels) in zip(tracks[:1] if same else tracks, lines, strict=False):
        _steps(axes, edges, levels, **{**TARGET, "color": INK if same else track.color}, zorder=4)
    axes.plot([], [], label="limit or target", **TARGET)


def _links(tracks: Sequence[Track]) -> Sequence[Track]:
    """For what belongs to a whole run: a single track if all are of one result."""
    alone = len({id(track.result) for track in tracks}) == 1
    return [Track("", tracks[0].result, None, INK)] if alone else tracks


def _draw_ase(axes: Axes, tracks: Sequence[Track]) -> None:
    for track in _links(tracks):
        edges, series = _bin_edges(track.result), track.result.detail.series
        _steps(
            axes,
            edges,
            _means(series.allocated, series.slots),
            color=track.color,
            label=track.name or "allocated",
        )
        if not track.name:
            _steps(axes, edges, _means(series.sent, series.slots), color="#999999", label="sent")
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    label(axes, y="ASE\n(bits/symbol)")


def _draw_interference(axes: Axes, tracks: Sequence[Track]) -> None:
    watched = [(track, track.primary) for track in tracks if track.primary is not None]
    unit = si_unit("W", max(track.result.primary[m].interference.mean or 0.0 for track, m in watched))
    drawn, limits = [], []
    for track, m in watched:
        edges, series = _bin_edges(track.result), track.result.detail.series
        drawn.append(unit.scale * _means(series.interference[m], series.active[m]))
        limits.append((edges, unit.scale * _means(series.limit[m], series.active[m])))
        _steps(axes, edges, drawn[-1], color=track.color, label=track.name)
    _dashed(axes, tracks, limits)
    levels = np.concatenate([*drawn, *(limit for _, limit in limits)])
    if np.nanmin(levels) > 0 and np.nanmax(levels) > 10 * np.nanmin(levels):
        style.log_scale(axes.yaxis)
    else:
        axes.set_ylim(0, 1.12 * np.nanmax(levels) or 1)
    label(axes, y=f"mean interference\n({unit.name})")


def _draw_rate(
    axes: Axes, track: Track, binned: Floats, rates: Sequence[Judged], scale: float
) -> tuple[Floats, Floats]:
    """A rate in each bin, and in each phase with its interval. Returns the target's edges and levels."""
    faint = {"linewidth": 0.6, "alpha": 0.45} if len(rates) <= MOST_PHASES else {}
    _steps(axes, _bin_edges(track.result), scale * binned, color=track.color, **faint)
    edges = _phase_edges(track.result)
    ends = np.array([(rate.value, rate.low, rate.high, rate.target) for rate in rates], dtype=float)
    value, low, high, target = scale * ends.T
    if len(rates) <= MOST_PHASES:
        axes.hlines(value, edges[:-1], edges[1:], color=track.color, linewidth=1.8, zorder=3)
        band = edges.repeat(2)[1:-1], low.repeat(2), high.repeat(2)
        axes.fill_between(*band, color=track.color, alpha=0.18, linewidth=0)
        axes.plot([], [], color=GREY, linewidth=2.2, label="mean of a phase")
    return edges, target


def _draw_collisions(axes: Axes, tracks: Sequence[Track]) -> None:
    targets = []
    for track in tracks:
        if (m := track.primary) is not None:
            series, rates = track.result.detail.series, [p.primary[m].collision for p in track.result.phases]
            targets.append(_draw_rate(axes, track, _means(series.collision[m], series.active[m]), rates, 100))
    _dashed(axes, tracks, targets)
    top = min(axes.get_ylim()[1], 104)
    if top > 40 and top > 5 * min(np.nanmin(levels) for _, levels in targets):
        # On a square-root scale 0, a target of a few percent and 100% all have room.
        axes.set_yscale(
            "function", functions=(lambda y: np.sign(y) * np.sqrt(np.abs(y)), lambda y: y * np.abs(y))
        )
        axes.set(yticks=(0, 1, 5, 20, 50, 100), ylim=(-0.05, 1.05 * top))
    else:
        axes.set_ylim(-0.03 * top, top)
    label(axes, y="collisions\n(% of slots)")


def _draw_ber(axes: Axes, tracks: Sequence[Track]) -> None:
    style.log_scale(axes.yaxis)
    targets = []
    for track in (links := _links(tracks)):
        series, rates = track.result.detail.series, [phase.ber for phase in track.result.phases]
        targets.append(_draw_rate(axes, track, _means(series.errors, series.bits), rates, 1))
    _dashed(axes, links, targets)
    label(axes, y="bit error rate")
