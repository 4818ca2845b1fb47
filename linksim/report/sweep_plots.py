"""What the figures of a sweep show."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linksim.report import style
from linksim.report.curves import Metric, key_style
from linksim.report.grid import setting_names, varied_keys
from linksim.report.judged import WORST, collisions_of, worst_primary
from linksim.report.style import GREY, error_bars, label, plain
from linksim.report.sweep_tables import baseline_name
from linksim.report.timeline import Track
from linksim.results.collection import POLICY, Results
from linksim.results.fields import Judged


def rate_metrics(results: Results) -> list[Metric]:
    return [
        Metric("ASE allocated (bits/symbol)", [result.ase.allocated for result in results]),
        Metric("ASE sent (bits/symbol)", [result.ase.sent for result in results]),
    ]


def target_metrics(results: Results) -> list[Metric]:
    """The collisions and the BER, where any were measured."""
    names = {"collisions": "collision probability", WORST: "collision probability, worst PRx"}
    metrics = [
        Metric(names.get(name, name.replace("collisions", "collision probability")), rates, rate=True)
        for name, rates in collisions_of(results).items()
    ]
    metrics.append(Metric("bit error rate", [result.ber for result in results], rate=True))
    return [metric for metric in metrics if any(e and e.value is not None for e in metric.estimates)]


def difference_metrics(results: Results) -> list[Metric]:
    paired = {id(comparison.result): comparison.difference for comparison in results.comparisons}
    differences = [paired.get(id(result)) for result in results]
    allocated = [d.ase_allocated if d else None for d in differences]
    sent = [d.ase_sent if d else None for d in differences]
    less = f"difference from {plain(baseline_name(results))}"
    return [
        Metric(f"ASE allocated:\n{less}", allocated, difference=True),
        Metric(f"ASE sent:\n{less}", sent, difference=True),
    ]


def sweep_tracks(results: Results) -> list[Track]:
    """A colour for each point, seen at its worst PRx."""
    keys, tracks = varied_keys(results), []
    for number, (result, name) in enumerate(zip(results, setting_names(results), strict=True)):
        m = worst_primary(result)
        look = key_style(keys[0], keys[0].place(result)) if len(keys) == 1 else style.series_style(number)
        where = f" (PRx {m})" if len(result.primary) > 1 and m is not None else ""
        tracks.append(Track(plain(name + where), result, m, look["color"]))
    return tracks


def prediction_figure(results: Results) -> Figure | None:
    """Every measured rate against its prediction. None if no rate has both."""
    policy = next((key for key in varied_keys(results) if key.dotted == POLICY), None)
    panels: dict[str, dict[int, list[Judged]]] = {"Collision probability": {}, "Bit error rate": {}}
    for result in results:
        rates: list[Sequence[Judged]] = [[primary.collision for primary in result.primary], [result.ber]]
        for groups, own in zip(panels.values(), rates, strict=True):
            if usable := [rate for rate in own if rate.high is not None and rate.expected is not None]:
                groups.setdefault(policy.place(result) if policy else 0, []).extend(usable)
    panels = {title: groups for title, groups in panels.items() if groups}
    if not panels:
        return None
    figure, grid = style.new_figure(1, len(panels), size=(3.5 * len(panels), 3.2), squeeze=False)
    for axes, (title, groups) in zip(grid[0], panels.items(), strict=True):
        floor = _diagonal(axes, [rate for group in groups.values() for rate in group])
        for place, group in sorted(groups.items()):
            at = [max(rate.expected or 0.0, floor) for rate in group]
            name = plain(policy.texts[place]) if policy else None
            size = 4.5 if len(results) <= 100 else 2
            error_bars(axes, at, group, label=name, markersize=size, **key_style(policy, place))
        below = any((rate.expected or 0.0) < floor for group in groups.values() for rate in group)
        label(axes, "predicted" + " (lower ones at the left end)" * below, "measured", title)
    style.shared_legend(figure)
    return figure


def _diagonal(axes: Axes, rates: Sequence[Judged]) -> float:
    """Equal logarithmic axes around what was measured. Returns the lowest prediction with a place on them."""
    seen = [end for rate in rates for end in (rate.low, rate.value, rate.high) if end]
    predictions = [rate.expected or 0.0 for rate in rates]
    floor = min(max(min(predictions), min(seen) / 10), min(seen))
    top = max(*seen, *predictions)
    room = max((top / floor) ** 0.06, 1.1)
    ends = (floor / room, top * room)
    style.log_scale(axes.xaxis)
    style.log_scale(axes.yaxis)
    axes.plot(ends, ends, color=GREY, linewidth=0.8)
    axes.set(xlim=ends, ylim=ends)
    return floor
