"""The frontier: what each policy sends, against how often it really hits the primary."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linksim.report import style
from linksim.studies.collision_axes import FLOOR, in_strip, rate_axis, strip_style
from linksim.studies.collision_plan import BEST_BITS, PAPER_BITS
from linksim.studies.collision_points import Row, Rows, distinct, estimate, having

_NOTE: dict[str, Any] = {"textcoords": "offset points", "fontsize": style.SMALL_FONT, "zorder": 6}
_LEADING = ("probabilistic", "chance")
_NAMES = {"probabilistic": "probabilistic (Proposition 4)"}


def frontier_figure(rows: Rows, epsilon: float) -> Figure:
    """Curves vary the ε that a policy is given. Rings mark the points that were given ``epsilon``."""
    figure, (left, right) = style.new_figure(1, 2, size=(9.4, 4.1), sharey=True)
    paper, best = having(rows, **PAPER_BITS), having(rows, **BEST_BITS)
    for axes in (left, right):
        rate_axis(axes, axes.xaxis)
        axes.axvspan(epsilon, 3.0, color=style.VERMILION, alpha=0.07, linewidth=0, zorder=0)
        axes.axvline(epsilon, **style.TARGET)
        corner = {"xycoords": ("data", "axes fraction"), "ha": "right", "va": "bottom"}
        axes.annotate(f"promise: ε = {100 * epsilon:.3g}%", (epsilon, 0), (-4, 4), **corner, **_NOTE)

    _ceiling(left, paper, "allocated", "perfect knowledge: no collisions")
    for policy in distinct(paper, "policy")[1:]:
        _curve(left, having(paper, policy=policy), "allocated", label=_NAMES.get(policy, policy))
    _compare(left, paper, paper, "allocated", epsilon)

    _ceiling(right, best, "sent", "perfect knowledge: no collisions")
    for policy in _LEADING:
        _curve(right, having(best, policy=policy), "sent")
        _curve(right, having(paper, policy=policy), "sent", linestyle=":", mfc="white")
    _compare(right, paper, best, "sent", epsilon)

    ring = right.plot([], [], **_ring(), label=f"given ε = {100 * epsilon:.3g}%")[0]
    ring.set_markersize(9)
    key = {"color": style.GREY, "marker": "o", "markersize": 4.5}
    right.plot([], [], **key, label="(b) optimal loading, exact thresholds")
    right.plot([], [], **key, linestyle=":", mfc="white", label="(b) the paper's loading and thresholds")
    left.set_ylim(0, 1.1 * max(row[f"{name}.value"] for row in rows for name in ("allocated", "sent")))
    style.label(
        left, "Measured collision rate", "Bits per OFDM symbol", "(a) ASE allocated: the paper's measure"
    )
    style.label(right, "Measured collision rate", title="(b) ASE sent, in whole constellations")
    style.shared_legend(figure, columns=5)
    return figure


def _place(row: Row, measure: str) -> tuple[float, float]:
    rate = row["collision.value"]
    return rate if rate >= FLOOR else in_strip(row["policy"]), row[f"{measure}.value"]


def _ring() -> dict[str, Any]:
    return {"marker": "o", "markersize": 12, "mfc": "none", "mew": 0.9, "color": style.INK, "ls": "none"}


def _ceiling(axes: Axes, rows: Rows, measure: str, name: str) -> None:
    bits = having(rows, policy="perfect")[0][f"{measure}.value"]
    axes.axhline(bits, color=style.INK, linewidth=1.2)
    axes.annotate(f"{name}, {bits:.1f} bits", (FLOOR, bits), (4, 4), **_NOTE)


def _curve(axes: Axes, rows: Rows, measure: str, **look: Any) -> None:
    policy = rows[0]["policy"]
    seen = [row for row in rows if row["collision.value"] >= FLOOR]
    line = {"linestyle": "-" if len(rows) > 1 else "none", "linewidth": 1.9 if policy in _LEADING else 1.0}
    look = {**style.policy_style(policy), **line, "markersize": 5, **look}
    bits, rates = [row[f"{measure}.value"] for row in seen], [estimate(row, "collision") for row in seen]
    style.error_bars(axes, bits, rates, horizontal=True, **look)
    hidden = [row[f"{measure}.value"] for row in rows if row["collision.value"] < FLOOR]
    axes.plot([in_strip(policy)] * len(hidden), hidden, **strip_style(policy), mfc=look.get("mfc"))


def _compare(axes: Axes, before: Rows, after: Rows, measure: str, epsilon: float) -> None:
    """Ring and describe the two allocators that make the same promise."""
    ends = [
        having(rows, policy=policy, epsilon=epsilon)[0]
        for rows, policy in zip((before, after), _LEADING, strict=True)
    ]
    start, end = (row[f"{measure}.value"] for row in ends)
    gain = f" ({end / start - 1:+.0%})" if 0 < end < 2 * start else f" (×{end / start:.1f})" if start else ""
    sides = (
        {"xytext": (7, -9), "ha": "left", "va": "top"},
        {"xytext": (-9, 7), "ha": "right", "va": "bottom"},
    )
    for row, side, extra in zip(ends, sides, ("", gain), strict=True):
        place, colour = _place(row, measure), style.policy_style(row["policy"])["color"]
        axes.plot(*place, **_ring(), zorder=5)
        text = (
            f"{row['policy']}: {place[1]:.1f} bits{extra}\ncollides in {share_text(row['collision.value'])}"
        )
        back = {"facecolor": "white", "edgecolor": colour, "linewidth": 0.8, "boxstyle": "round,pad=0.3"}
        axes.annotate(text, place, color=style.INK, bbox=back, **side, **_NOTE)


def share_text(rate: float | None) -> str:
    """A rate as a percentage, or as a power of ten where that would be all zeros.

    >>> share_text(0.05012), share_text(2.74e-11), share_text(0.9996)
    ('5.0%', '2.7×10⁻¹¹', '99.96%')
    """
    if not rate:
        return "–" if rate is None else "0"
    if rate >= 1e-3:
        return f"{rate:.1%}" if 0.01 <= rate < 0.999 else f"{rate:.2%}"
    mantissa, exponent = f"{rate:.1e}".split("e")
    return f"{mantissa}×10{str(int(exponent)).translate(str.maketrans('-0123456789', '⁻⁰¹²³⁴⁵⁶⁷⁸⁹'))}"
