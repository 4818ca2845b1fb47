"""The figures of a sweep: which key goes along the axis, which gives the curves, and which the panels."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from matplotlib.axes import Axes

from linksim.report import style
from linksim.report.curves import Along, Curve, Rows, curves_of, draw_curves
from linksim.report.grid import Key, varied_keys
from linksim.report.placement import MOST_NAMES, is_curve, spread
from linksim.report.quantities import Quantity
from linksim.report.sheet import Sheet
from linksim.results.collection import POLICY, Results

MOST_PANELS = 4
MOST_CURVES = 10


def main_key(keys: Sequence[Key]) -> Key:
    """The key that best suits an axis: one with many numbers, or else the policy."""
    return max(keys, key=lambda key: (is_curve(key), key.dotted == POLICY, len(key.values)))


def _policy_first(keys: Sequence[Key]) -> list[Key]:
    return sorted(keys, key=lambda key: (key.dotted != POLICY, -len(key.values)))


def _shown_note(counts: Sequence[tuple[str, int, int]]) -> str:
    """``counts`` has a name, how many of its values are shown, and how many there are."""
    omitted = [f"{some} of {every} values of {name}" for name, some, every in counts if some < every]
    return f"Shown: {'; '.join(omitted)}" if omitted else ""


def over_keys(results: Results, quantities: Sequence[Quantity], caption: str) -> Sheet:
    """A panel for each quantity. With three keys or more, each has a row of panels."""
    keys = varied_keys(results)
    along = main_key(keys)
    others = _policy_first([key for key in keys if key is not along])
    colored = others[:1]
    faceted = others[1:]
    facets: dict[str, list[int]] = {}
    for number, result in enumerate(results):
        facets.setdefault("\n".join(style.plain(key.setting(result)) for key in faceted), []).append(number)
    shown = spread(list(facets.items()), MOST_PANELS)

    counts = [(", ".join(key.name for key in faceted), len(shown), len(facets))]
    counts += [(key.name, MOST_CURVES, len(key.values)) for key in colored]
    curves = {title: _curves_along(results, numbers, along, colored) for title, numbers in shown}
    panels = [
        partial(_draw_facet, results=results, along=along, quantity=quantity, curves=own, title=title)
        for quantity in quantities
        for title, own in curves.items()
    ]
    width = style.PANEL[0] if len(shown) <= 2 else 2.5
    height = style.PANEL[1]
    if not is_curve(along):
        counts.append((along.name, MOST_NAMES, len(along.values)))
        rows = min(len(along.values), MOST_NAMES)
        side_by_side = min(len(colored[0].values), MOST_CURVES) if colored else 1
        height = max(0.75 + rows * min(0.18 + 0.06 * side_by_side, 6 / rows), 1.6)
    sheet = Sheet(caption, panels, size=(width, height), note=_shown_note(counts))
    if faceted:
        # Panels of one quantity share its scale.
        return replace(sheet, across=len(shown), sharex="row", sharey="row")
    return sheet if is_curve(along) else replace(sheet, sharey="row")


def _curves_along(results: Results, numbers: list[int], along: Key, colored: Sequence[Key]) -> list[Curve]:
    return spread(curves_of(results, numbers, colored, along if is_curve(along) else None), MOST_CURVES)


def _draw_facet(
    axes: Axes, results: Results, along: Key, quantity: Quantity, curves: list[Curve], title: str
) -> None:
    if is_curve(along):
        draw_curves(axes, results, along, quantity, curves)
    else:
        draw_curves(axes, results, quantity, Rows(along), curves)
    style.name_panel(axes, title)


def against(results: Results, x: Key | Quantity, y: Key | Quantity, by: Sequence[Key], caption: str) -> Sheet:
    """One panel of ``y`` against ``x``.

    Each value of the keys ``by`` gets a curve. So does each value of any other swept key, so that a line
    only ever joins points that differ in one key: the one on an axis, or else the best numeric one.
    """
    on_axes = [each for each in (x, y) if isinstance(each, Key)]
    used = {key.dotted for key in (*on_axes, *by)}
    rest = [key for key in varied_keys(results) if key.dotted not in used]
    numeric = [key for key in on_axes or rest if key.numeric]
    path = main_key(numeric) if numeric else None
    groups = [*by, *_policy_first([key for key in rest if key is not path])]
    curves = curves_of(results, range(len(results)), groups, path)
    shown = spread(curves, 2 * MOST_CURVES)
    note = _shown_note([(", ".join(key.name for key in groups), len(shown), len(curves))])
    for key in on_axes:
        if not key.numeric:
            note = note or _shown_note([(key.name, MOST_NAMES, len(key.values))])
    panel = partial(draw_curves, results=results, x=_along(x), y=_along(y), curves=shown)
    return Sheet(caption, [panel], note=note)


def _along(each: Key | Quantity) -> Along:
    return Rows(each) if isinstance(each, Key) and not each.numeric else each
