"""A run over time: one point with a colour for each PRx, or a few points with a colour each."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from linksim.core.arrays import Floats
from linksim.report import house, placement, style
from linksim.report.formatting import counted
from linksim.report.quantities import WORST, Quantity, as_results, quantity
from linksim.report.scales import Scale, power_scale
from linksim.report.sheet import Panel, Sheet
from linksim.report.style import GREY, INK, label, plain
from linksim.report.tracks import (
    MOST_PHASES,
    Track,
    bin_edges,
    binned,
    draw_binned,
    draw_estimates,
    draw_steps,
    draw_targets,
    line_look,
    phase_edges,
)
from linksim.results.collection import Results
from linksim.results.fields import Judged
from linksim.results.result import Result

ROW_SIZE = (7.0, 1.45)
MOST_USERS = 8
_LONGEST_NAME = 40


def changes_over_time(result: Result) -> bool:
    """Whether anything moves in the run: by events, switching, a script or feedback."""
    series = result.detail.series
    listed = result.scenario["events"] or result.scenario["switching"]
    return bool(len(result.phases) > 1 or listed or result.detail.changes or series.backoff or series.margin)


def timeline(tracks: Sequence[Track]) -> Sheet:
    """ASE, interference against the limit, and collisions; then the errors and feedback, where they tell."""
    rows: list[Panel] = [partial(_draw_ase, tracks=tracks)]
    if heard := [track for track in tracks if track.primary is not None]:
        rows += [partial(_draw_interference, tracks=heard), partial(_draw_collisions, tracks=heard)]
    if any(track.result.detail.series.backoff for track in heard):
        rows.append(partial(_draw_backoff, tracks=heard))
    results = _results_of(tracks)
    has_margin = any(result.detail.series.margin for result in results)
    phases = [phase for result in results for phase in result.phases]
    ber_matters = any(p.ber.verdict == "violated" for p in phases) or len({p.ber.target for p in phases}) > 1
    errors = quantity(results, "coded.bler") or ((ber_matters or has_margin) and quantity(results, "ber"))
    if errors:
        rows.append(partial(_draw_quantity, tracks=_links(tracks), measured=errors))
    if has_margin:
        rows.append(partial(_draw_margin, tracks=tracks))
    return _sheet(tracks, rows, ROW_SIZE)


def over_time(tracks: Sequence[Track], quantities: Sequence[Quantity]) -> Sheet:
    """A row for each quantity."""
    rows = [partial(_draw_quantity, tracks=_links(tracks), measured=each) for each in quantities]
    return _sheet(tracks, rows, ROW_SIZE if len(rows) > 1 else (style.PANEL[0], 2.2))


def _results_of(tracks: Sequence[Track]) -> Results:
    return as_results(*{id(track.result): track.result for track in tracks}.values())


def _sheet(tracks: Sequence[Track], rows: Sequence[Panel], size: tuple[float, float]) -> Sheet:
    longest = max((track.result for track in tracks), key=lambda result: result.slots)
    width = max(track.result.detail.series.width for track in tracks)
    caption = f"Over time. Steps are means over {counted(width, 'slot')}, and bands are 95% intervals."
    if any(0 in active for track in tracks for active in track.result.detail.series.active):
        caption += " A gap means that a PRx was off."
    panels = [partial(_draw_row, draw=draw, longest=longest, top=draw is rows[0]) for draw in rows]
    return Sheet(caption, panels, across=1, size=size, sharex="all")


def _draw_row(axes: Axes, draw: Panel, longest: Result, top: bool) -> None:
    draw(axes)
    axes.grid(False, axis="x")
    starts = [phase.start for phase in longest.phases[1:]]
    if 0 < len(starts) < MOST_PHASES:
        axes.vlines(starts, 0, 1, transform=axes.get_xaxis_transform(), color=GREY, linewidth=0.6)
    axes.set(xlim=(0, longest.slots), xlabel="slot")
    ticks = max(int(axes.bbox.width / axes.figure.dpi / 0.85), 2)
    axes.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    if top and len(longest.phases) > MOST_PHASES:
        style.name_panel(axes, f"{len(longest.phases):,} phases, too many to mark")
    elif top:
        _name_phases(axes, longest)


def _name_phases(axes: Axes, result: Result) -> None:
    """Above the panel, on the lowest of three lines that has room."""
    size = house.points("legend.fontsize")
    slots_per_letter = 0.62 * size / 72 * axes.figure.dpi / axes.bbox.width * result.slots
    free_from = [0.0, 0.0, 0.0]
    for phase in result.phases:
        name = phase.name or ""
        name = plain(name[: _LONGEST_NAME - 1] + "…" if len(name) > _LONGEST_NAME else name)
        left = max(min(phase.start, result.slots - slots_per_letter * len(name)), 0)
        line = next((line for line, free in enumerate(free_from) if free <= left), None)
        if name and line is not None:
            free_from[line] = left + slots_per_letter * (len(name) + 1)
            offset = (1, 4 + 1.4 * size * line)
            axes.annotate(name, (left, 1), offset, axes.get_xaxis_transform(), "offset points", fontsize=size)


def _links(tracks: Sequence[Track]) -> Sequence[Track]:
    """For what belongs to a whole run: a single track if all are of one result."""
    alone = len({id(track.result) for track in tracks}) == 1
    return [Track("", tracks[0].result, tracks[0].primary, {"color": INK})] if alone else tracks


def _draw_ase(axes: Axes, tracks: Sequence[Track]) -> None:
    for track in _links(tracks):
        draw_binned(axes, track.result, "ase.allocated", label=track.name or "allocated", **track.look)
        if not track.name:
            draw_binned(axes, track.result, "ase.sent", color="#999999", label="sent")
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    label(axes, y="ASE\n(bits/symbol)")


def _draw_interference(axes: Axes, tracks: Sequence[Track]) -> None:
    means = [track.result.primary[track.primary or 0].interference.mean or 0.0 for track in tracks]
    scale = power_scale(tracks[0].result.detail.spellings, "primary.limit", max(means))
    drawn = []
    limits = []
    for track in tracks:
        edges = bin_edges(track.result)
        drawn.append(scale(_at_primary(track, "interference")))
        limits.append((edges, scale(_at_primary(track, "limit"))))
        draw_steps(axes, edges, drawn[-1], label=track.name, **track.look)
    draw_targets(axes, tracks, limits)
    label(axes, y=f"mean interference\n({scale.unit})")
    if scale.decibels:
        return
    levels = np.concatenate([*drawn, *(limit for _, limit in limits)])
    if np.nanmin(levels) > 0 and np.nanmax(levels) > 10 * np.nanmin(levels):
        style.log_scale(axes.yaxis)
    else:
        axes.set_ylim(0, 1.12 * np.nanmax(levels) or 1)


def _at_primary(track: Track, field: str) -> Floats:
    means = binned(track.result, f"primary.{track.primary}.{field}")
    assert means is not None
    return means


def _targets(track: Track, rates: Sequence[object], scale: Scale) -> tuple[Floats, Floats]:
    targets = [rate.target if isinstance(rate, Judged) else None for rate in rates]
    return phase_edges(track.result), scale(np.array(targets, dtype=float))


def _draw_collisions(axes: Axes, tracks: Sequence[Track]) -> None:
    percent = Scale("%", 100.0)
    targets = []
    for track in tracks:
        rates = [phase.primary[track.primary or 0].collision for phase in track.result.phases]
        draw_estimates(axes, track, f"primary.{track.primary}.collision", rates, percent)
        targets.append(_targets(track, rates, percent))
    draw_targets(axes, tracks, targets)
    top = min(axes.get_ylim()[1], 104)
    if top > 40 and any((5 * levels < top).any() for _, levels in targets):
        # On a square-root scale 0, a target of a few percent and 100% all have room.
        root = (lambda y: np.sign(y) * np.sqrt(np.abs(y)), lambda y: y * np.abs(y))
        axes.set_yscale("function", functions=root)
        axes.set(yticks=(0, 1, 5, 20, 50, 100), ylim=(-0.05, 1.05 * top))
    else:
        axes.set_ylim(-0.03 * top, top)
    label(axes, y="collisions\n(% of slots)")


def _draw_backoff(axes: Axes, tracks: Sequence[Track]) -> None:
    for track in tracks:
        draw_binned(axes, track.result, f"primary.{track.primary}.backoff", label=track.name, **track.look)
    label(axes, y="back-off\n(dB)")


def _draw_margin(axes: Axes, tracks: Sequence[Track]) -> None:
    """Of one result, the users with the largest margins. Of several, each one's largest."""
    links = _links(tracks)
    for track in links:
        users = track.result.users
        ranked = sorted(range(len(users)), key=lambda n: -(users[n].margin or 0.0))
        shown = sorted(ranked[: 1 if track.name else MOST_USERS])
        for place, n in enumerate(shown):
            # The first looks are those of the PRx, in the same legend.
            look = track.look if track.name else line_look(len(tracks) + place, len(shown))
            draw_binned(axes, track.result, f"users.{n}.margin", label=track.name or f"user {n}", **look)
    label(axes, y="SINR margin\n(dB)" if len(links) == 1 else "largest SINR\nmargin (dB)")


def _draw_quantity(axes: Axes, tracks: Sequence[Track], measured: Quantity) -> None:
    scale = placement.show_quantity(axes.yaxis, _results_of(tracks), measured)
    targets = []
    for track in tracks:
        name = measured.name.replace(f"primary.{WORST}.", f"primary.{track.primary}.")
        estimates = [measured.read(phase) for phase in track.result.phases]
        if all(estimate.low is None for estimate in estimates) and binned(track.result, name) is not None:
            draw_binned(axes, track.result, name, scale, label=track.name, **track.look)
        else:
            draw_estimates(axes, track, name, estimates, scale)
        targets.append(_targets(track, estimates, scale))
    draw_targets(axes, tracks, targets)
