"""Tests of the paper's statements on simulated points. Each gives what it measured, and a verdict."""

import math
from collections.abc import Sequence
from itertools import pairwise

import linksim
from linksim.results.fields import Estimate
from linksim.studies.paper.claims import (
    LEVEL,
    NO_FINDING,
    Finding,
    every,
    percent,
    span,
    within,
)
from linksim.studies.paper.points import (
    BER_TARGET,
    CONFIDENCE,
    EPSILON,
    LIMIT,
    POLICY,
    Point,
    gain,
    grouped,
)

# A baseline, and the point that is compared with it.
Pairs = Sequence[tuple[Point, Point]]


def having(points: Sequence[Point], key: str, value: object) -> list[Point]:
    """The points at which a setting has this value."""
    return [point for point in points if point.settings[key] == value]


def steps(points: Sequence[Point], key: str) -> Pairs:
    """Neighbours along a key, the lower first, and each curve's two ends, which show a slow trend."""
    lines = grouped(points, key)
    ends = [(line[0], line[-1]) for line in lines if len(line) > 2]
    return [pair for line in lines for pair in pairwise(line)] + ends


def backwards(pairs: Pairs) -> Pairs:
    """The same pairs, with the other point as the baseline."""
    return [(second, first) for first, second in pairs]


def between(points: Sequence[Point], baseline: str, policy: str) -> Pairs:
    """Two policies at the same settings, whatever pr is."""
    return [
        (first, second)
        for group in grouped(points, POLICY, CONFIDENCE)
        for first in having(group, POLICY, baseline)
        for second in having(group, POLICY, policy)
    ]


def ase_rises(pairs: Pairs, *, per_subcarrier: bool = False) -> Finding:
    """Whether the second of each pair has more ASE. It fails if one surely has less, or all are level."""
    if not pairs:
        return NO_FINDING
    gains = [gain(point, baseline, per_subcarrier=per_subcarrier) for baseline, point in pairs]
    higher = sum(within(each, LEVEL, math.inf) is True for each in gains)
    lower = sum(within(each, -math.inf, -LEVEL) is True for each in gains)
    level = all(within(each, -LEVEL, LEVEL) for each in gains)
    return _trend(higher, lower, len(pairs), level, f"gains of {span(each.value for each in gains)}")


def collisions_rise(pairs: Pairs) -> Finding:
    """Whether the second of each pair collides more often, by their paired difference."""
    if not pairs:
        return NO_FINDING
    changes = [linksim.difference(point.result, baseline.result).collision[0] for baseline, point in pairs]
    higher = sum((c.low or 0) > 0 for c in changes)
    lower = sum((c.high or 0) < 0 for c in changes)
    rates = [point.collision for pair in pairs for point in pair]
    impossible = all(rate.count == 0 and rate.expected == 0 for rate in rates)
    return _trend(higher, lower, len(pairs), impossible, f"rates of {span(rate.value for rate in rates)}")


def _trend(agree: int, disagree: int, pairs: int, level: bool, sizes: str) -> Finding:
    measured = f"{agree} of {pairs} pairs agree, {disagree} disagree; {sizes}"
    return measured, "fails" if disagree or level else "holds" if agree else "inconclusive"


def curves_meet(pairs: Pairs) -> Finding:
    """Curves that are apart at an end of the sweep may still meet beyond it."""
    if not pairs:
        return NO_FINDING
    gains = [gain(point, baseline) for baseline, point in pairs]
    limits = ", ".join(dict.fromkeys(f"{point.settings[LIMIT]:g}" for _, point in pairs))
    measured = f"at Ith = {limits} W they differ by {span(each.value for each in gains)}"
    return measured, every(within(each, -LEVEL, LEVEL) or None for each in gains)


def plateau(points: Sequence[Point]) -> Finding:
    """Once the limit has stopped binding and Pt is spent, no higher limit can add to the ASE."""
    lines = [line for line in grouped(points, LIMIT) if len(line) > 1]
    if not lines:
        return NO_FINDING
    starts = [
        next(p.settings[LIMIT] for p in line if (gain(line[-1], p).value or 0.0) <= LEVEL) for line in lines
    ]
    tops = [line[-1].result for line in lines]
    binding = [top.primary[0].binding_share or 0.0 for top in tops]
    spent = [within(top.power, (1 - 2 * LEVEL) * (top.power_budget or math.inf), math.inf) for top in tops]
    measured = (
        f"within {percent(LEVEL)} of the top from Ith = {min(starts):g} to {max(starts):g} W on; "
        f"the highest limit binds in {span(binding)} of slots"
    )
    # A curve that is still rising may level off beyond the sweep.
    return measured, every(
        (full and share <= LEVEL) or None for full, share in zip(spent, binding, strict=True)
    )


def gaps_narrow(points: Sequence[Point]) -> Finding:
    """A tenfold looser BER target adds less ASE where the target is strict."""
    checks: list[bool | None] = []
    example = ""
    for line in (line for line in grouped(points, BER_TARGET) if len(line) > 2):
        slopes = []
        for strict, loose in pairwise(line):
            decades = math.log10(loose.settings[BER_TARGET] / strict.settings[BER_TARGET])
            gap = linksim.difference(loose.result, strict.result).ase_allocated
            slopes.append(_per_decade(gap, decades))
        for strict_slope, loose_slope in pairwise(slopes):
            checks.append(_is_below(strict_slope, loose_slope))
        per_decade = ", ".join(f"{slope.value:.1f}" for slope in reversed(slopes))
        example = f"at Ith = {line[0].settings[LIMIT]:g} W, each decade costs {per_decade} bits"
    return (example, every(checks)) if checks else NO_FINDING


def _per_decade(gap: Estimate, decades: float) -> Estimate:
    return Estimate(
        **{end: None if value is None else value / decades for end, value in gap.to_dict().items()}
    )


def _is_below(first: Estimate, second: Estimate) -> bool | None:
    """Whether one interval lies below another, or None where they overlap or one is unknown."""
    if first.low is None or first.high is None or second.low is None or second.high is None:
        return None
    if first.high < second.low:
        return True
    return False if first.low > second.high else None


def collides(points: Sequence[Point]) -> Finding:
    """Holds on one collision. No number of slots shows that there never is one."""
    if not points:
        return NO_FINDING
    count = sum(p.collision.count for p in points)
    slots = sum(p.result.slots for p in points)
    highest = max(point.collision.value or 0.0 for point in points)
    expected = max(point.collision.expected or 0.0 for point in points)
    measured = (
        f"{count:,} collisions in {slots:,} slots; up to {percent(highest)} (expected {percent(expected)})"
    )
    return measured, "holds" if count else "inconclusive"


def never_collides(points: Sequence[Point]) -> Finding:
    """Fails on one collision, and is otherwise left open."""
    measured, verdict = collides(points)
    return measured, "fails" if verdict == "holds" else verdict


def meets_epsilon(points: Sequence[Point]) -> Finding:
    """Whether every point's whole interval lies at or below its ε."""
    if not points:
        return NO_FINDING
    highest = max(points, key=lambda point: (point.collision.value or 0.0) / point.settings[EPSILON])
    rate = percent(highest.collision.value or 0.0)
    epsilon = percent(highest.settings[EPSILON])
    measured = f"the nearest is {rate}, for ε = {epsilon}"
    return measured, every(within(point.collision, 0.0, point.settings[EPSILON]) for point in points)


def is_unbeaten(pairs: Pairs) -> Finding:
    """Fails if the second of a pair has more ASE, and does not collide surely more often than ε."""
    if not pairs:
        return NO_FINDING
    fair = [
        (point, rival)
        for point, rival in pairs
        if within(rival.collision, 0.0, rival.settings[EPSILON]) is not False
    ]
    gains = [gain(rival, point) for point, rival in fair]
    beaten = sum(within(each, LEVEL, math.inf) is True for each in gains)
    measured = (
        f"`chance` meets ε with more ASE at {beaten} of {len(pairs)} points; "
        f"gains of {span(each.value for each in gains)}"
    )
    return measured, "fails" if beaten else "inconclusive"
