"""The measured rates of a sweep against their predictions."""

from collections.abc import Sequence
from functools import partial

from matplotlib.axes import Axes

from linksim.report import house, style
from linksim.report.curves import key_style
from linksim.report.grid import Key, varied_keys
from linksim.report.link_notes import has_real_radio
from linksim.report.sheet import Sheet
from linksim.results.collection import POLICY, Results
from linksim.results.fields import Judged

# Rates by the place of their policy.
Groups = dict[int, list[Judged]]


def prediction_sheet(results: Results) -> Sheet | None:
    """A panel for the collisions and one for the BER. None if no rate is both measured and predicted."""
    policy = next((key for key in varied_keys(results) if key.dotted == POLICY), None)
    collisions: Groups = {}
    errors: Groups = {}
    for result in results:
        place = policy.place(result) if policy else 0
        for groups, rates in ((collisions, [p.collision for p in result.primary]), (errors, [result.ber])):
            if usable := [rate for rate in rates if rate.high is not None and rate.expected is not None]:
                groups.setdefault(place, []).extend(usable)
    ber_source = "expected of an ideal link" if any(map(has_real_radio, results)) else "expected"
    panels = [
        partial(_draw, groups=groups, policy=policy, title=title, source=source)
        for groups, title, source in (
            (collisions, "Collision rate", "expected"),
            (errors, "Bit error rate", ber_source),
        )
        if groups
    ]
    caption = "Each counted rate, with its 95% interval, against the analysis. On the line they agree."
    return Sheet(caption, panels, size=(3.5, 3.2)) if panels else None


def _draw(axes: Axes, groups: Groups, policy: Key | None, title: str, source: str) -> None:
    rates = [rate for group in groups.values() for rate in group]
    floor = _diagonal(axes, rates)
    size = house.setting("lines.markersize") if len(rates) <= 100 else 2
    for place, group in sorted(groups.items()):
        at = [max(rate.expected or 0.0, floor) for rate in group]
        name = style.plain(policy.texts[place]) if policy else None
        style.error_bars(axes, at, group, label=name, markersize=size, **key_style(policy, place))
    if any((rate.expected or 0.0) < floor for rate in rates):
        source += " (lower ones at the left end)"
    style.label(axes, y="measured", title=title)
    style.name_axis(axes.xaxis, source)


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
    axes.plot(ends, ends, color=style.GREY, linewidth=0.8)
    axes.set(xlim=ends, ylim=ends)
    return floor
