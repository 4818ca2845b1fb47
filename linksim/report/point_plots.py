"""Panels that show what one point measured."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from linksim.core.arrays import Floats
from linksim.report import style
from linksim.report.formatting import PERCENT, Unit, constellation_name, measured, number, si_unit
from linksim.report.point_tables import used_constellations
from linksim.report.style import BLUE, GREY, PREDICTED, TARGET, VERMILION, error_bars, label, legend
from linksim.results.result import Result
from linksim.stats.histogram import LOG_STEP, Histogram

HISTOGRAM_BARS = 60
# An exact BER so many decades under the target is written as about 0, not drawn.
BER_DECADES = 6


def draw_ber(axes: Axes, result: Result) -> None:
    """The BER of each constellation and of all together, beside its exact value and the target."""
    groups = {constellation_name(bits): group for bits, group in used_constellations(result).items()}
    label(axes, y="bit error rate", title="BER by constellation")
    if not groups:
        return style.remark(axes, "no bit was sent")
    groups |= {"all": result.ber} if len(groups) > 1 else {}
    places, target = np.arange(len(groups)), result.ber.target or 1.0
    style.log_scale(axes.yaxis)
    if result.ber.value is not None:
        error_bars(axes, places, groups.values(), color=BLUE, label="measured" if result.ber.errors else None)
    exact = np.array([group.expected for group in groups.values()], dtype=float)
    floor = min(target * 10.0**-BER_DECADES, *(group.high or 1.0 for group in groups.values()))
    shown = exact >= floor
    if shown.any():
        axes.plot(places[shown], exact[shown], label="exact", **PREDICTED)
    for place in places[~shown]:
        axes.text(place, 0.02, "exact ≈ 0", transform=axes.get_xaxis_transform(), ha="center", fontsize=6.5)
    axes.axhline(target, label="target", **TARGET)
    axes.set_xticks(places, [name.replace("-", "-\n") if len(groups) > 4 else name for name in groups])
    axes.set_xlim(-0.6, len(groups) - 0.4)
    low, high = axes.get_ylim()
    # Room at the top for the legend, and at the bottom for a word on what lies below.
    span = max(high / low, 10)
    axes.set_ylim(low / span ** (0.08 if shown.all() else 0.2), high * span**0.35)
    axes.set_yticks([tick for tick in axes.get_yticks() if axes.get_ylim()[0] <= tick <= min(1.5 * high, 1)])
    legend(axes, loc="upper center", ncols=3 if all(g.errors or not g.bits for g in groups.values()) else 2)
    return None


def limit_range(result: Result, m: int) -> tuple[float, float]:
    """The lowest and the highest limit of a PRx that was on, as far as bins and phases resolve them."""
    series = result.detail.series
    limits = [total / on for total, on in zip(series.limit[m], series.active[m], strict=True) if on]
    limits += [limit for phase in result.phases if (limit := phase.primary[m].limit) is not None]
    low, high = min(limits), max(limits)
    return (high, high) if math.isclose(low, high, rel_tol=1e-8) else (low, high)


def _interference_axis(axes: Axes, result: Result, m: int, y: str) -> Unit | None:
    """Label the panel and mark the limit. None if there is no interference to draw."""
    histogram, primary = result.detail.histograms[m], result.primary[m]
    outcome = (
        f"{measured(primary.collision, PERCENT)} of slots collide"
        if primary.collision.count
        else "no collision"
    )
    label(axes, y=y, title=f"PRx {m}: {outcome}")
    if not histogram.counts:
        style.remark(axes, "no interference in any slot")
        return None
    low, high = limit_range(result, m)
    unit = si_unit("W", min(high, histogram.largest) or histogram.largest)
    axes.set_xlabel(f"interference ({unit.name})" + "; the limit is 0" * (high == 0))
    style.log_scale(axes.xaxis)
    ends = [_left_end(histogram), histogram.largest, *(limit for limit in (low, high) if limit)]
    left, right = unit.scale * min(ends), unit.scale * max(ends)
    room = max((right / left) ** 0.05, 1.05)
    axes.set_xlim(left / room, right * room)
    if low < high:
        span = max(low * unit.scale, left / room), high * unit.scale
        axes.axvspan(*span, color=GREY, alpha=0.18, linewidth=0, label="limit (it changes)")
    elif high:
        axes.axvline(high * unit.scale, label="limit", **TARGET)
    return unit


def _left_end(histogram: Histogram) -> float:
    """The axis leaves out the weakest thousandth of the slots, which may lie decades lower."""
    reached = np.cumsum(histogram.counts)
    return float(histogram.upper_edges()[np.searchsorted(reached, reached[-1] / 1000)] / math.exp(LOG_STEP))


def draw_interference(axes: Axes, result: Result, m: int) -> None:
    """A histogram with an edge at the limit, so that no bar mixes collisions with other slots."""
    unit, histogram = _interference_axis(axes, result, m, "share of slots (%)"), result.detail.histograms[m]
    if unit is None:
        return
    left, right = axes.get_xlim()
    merged = math.ceil(math.log(right / left) / LOG_STEP / HISTOGRAM_BARS)
    bars = -(-np.array(histogram.bins) // merged)
    shares = 100 * np.bincount(bars - bars[0], histogram.counts) / result.primary[m].active_slots
    numbers = np.arange(bars[0] - 1, bars[-1] + 1)
    edges = unit.scale * histogram.edge * np.exp(numbers * merged * LOG_STEP)
    low, high = limit_range(result, m)
    collided = (low == high) & (edges[1:] > 1.005 * high * unit.scale)
    axes.stairs(shares * ~collided, edges, fill=True, color=BLUE, alpha=0.85)
    if collided.any():
        axes.stairs(shares * collided, edges, fill=True, color=VERMILION, label="collisions")
    silent = number(histogram.zeros / result.primary[m].active_slots, PERCENT, 3)
    axes.set_xlabel(axes.get_xlabel() + f"; none in {silent} of slots" * bool(histogram.zeros))


def exceedance(histogram: Histogram) -> tuple[Floats, Floats]:
    """Levels in watts, at both edges of every bin, and the share of slots with more interference."""
    upper, counts = histogram.upper_edges(), np.array(histogram.counts)
    above = counts.sum() - np.cumsum(counts)
    levels = np.stack((upper / math.exp(LOG_STEP), np.minimum(upper, histogram.largest)), axis=1)
    return levels.ravel(), np.stack((above + counts, above), axis=1).ravel() / (
        counts.sum() + histogram.zeros
    )


def draw_exceedance(axes: Axes, result: Result, m: int) -> None:
    """The tail of the interference. Where it crosses the limit, its height is the collision probability."""
    unit, primary = _interference_axis(axes, result, m, "share of slots with more"), result.primary[m]
    if unit is None:
        return
    levels, shares = exceedance(result.detail.histograms[m])
    style.log_scale(axes.yaxis)
    target = primary.collision.target
    axes.set_ylim(0.5 * min(1 / primary.active_slots, target or 1.0), 1.5)
    axes.plot(
        [min(axes.get_xlim()[0], unit.scale * levels[0]), *unit.scale * levels],
        [shares[0], *shares],
        color=BLUE,
        linewidth=1.4,
    )
    low, high = limit_range(result, m)
    if target and low == high:
        axes.axhline(target, color=style.INK, linestyle=":", linewidth=1.1, label="target")
    if 0 < low == high:
        name = "collision rate" if primary.collision.count else None
        error_bars(axes, [high * unit.scale], [primary.collision], color=style.INK, label=name)


def draw_bursts(axes: Axes, result: Result, primaries: list[int]) -> None:
    """How long collisions last."""
    style.log_scale(axes.yaxis)
    longest = max(result.primary[m].bursts.max for m in primaries)
    for place, m in enumerate(primaries):
        lengths = result.primary[m].bursts.lengths
        look = {"linestyle": "none", "markersize": 4.5, "alpha": 0.85, **style.series_style(place)}
        axes.plot([int(length) for length in lengths], list(lengths.values()), label=f"PRx {m}", **look)
    if longest > 30:
        style.log_scale(axes.xaxis)
    else:
        axes.set_xlim(0.5, max(longest, 3) + 0.5)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_ylim(0.7, max(2 * axes.get_ylim()[1], 10))
    label(axes, "consecutive collisions (slots)", "bursts", "Lengths of collision bursts")
    if len(result.primary) > 1:
        legend(axes, loc="upper right")


def users_differ(result: Result) -> bool:
    """Whether the best-served user gets more than the worst, by a tenth and beyond both intervals."""
    rates = sorted((user.throughput for user in result.users), key=lambda rate: rate.value or 0.0)
    least, most = rates[0], rates[-1]
    return (most.value or 0.0) > 1.1 * (least.value or 0.0) and (most.low or 0.0) > (least.high or 0.0)


def draw_users(axes: Axes, result: Result) -> None:
    rates = [user.throughput for user in result.users]
    values = np.array([rate.value for rate in rates], dtype=float)
    unit, users = si_unit("bit/s", values.max()), range(len(rates))
    axes.bar(users, unit.scale * values, width=0.65, color=BLUE, alpha=0.85)
    error_bars(axes, users, rates, scale=unit.scale, color=style.INK, marker="none")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(False, axis="x")
    label(
        axes,
        "user",
        f"throughput ({unit.name})",
        f"Users: Jain's index {number(result.jain_index, digits=3)}",
    )
