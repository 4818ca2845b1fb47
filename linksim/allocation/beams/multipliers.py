"""Each slot's multipliers η, at which water-filling along the beams meets the limits, and whom it serves.

A beam b costs ``bᴴCb`` bits a watt, with ``C = μP·I + Σ η·W``. So user n gets its best *quality*
``q = |hᵀb|²/bᴴCb`` along ``x = C⁻¹·conj(h)``, and a limit's *load* is ``xᴴWx = −∂q/∂η`` (Zhang and Liang,
2008). The multipliers only aim the beams. The allocator then keeps the limits itself.
"""

import math
from typing import NamedTuple

import numpy as np

from linksim.core.arrays import Complexes, Floats
from linksim.core.kernel import inlined, kernel
from linksim.core.memory import aligned_zeros
from linksim.core.vectors.access import Span, complex_at, dot, padded, row_sum, set_complex, spans, whole_span
from linksim.core.vectors.exponential import logarithm
from linksim.core.vectors.functions import (
    conjugate,
    everywhere,
    maximum,
    square_root,
    squared_magnitude,
    sum_of,
    where,
)
from linksim.core.vectors.types import Vector

# The search ends where each limit is met to this share, or costs next to nothing, or moves so little.
_TOLERANCE = 1e-3
_MOST_PASSES = 40
# A pass changes ln η by at most this, and the slope that is assumed for the next by at most the factor.
_LARGEST_STEP = 3.0
_LARGEST_GROWTH = 3.0
_LEAST_PIVOT = 1e-14  # Of its diagonal entry. Rounding could make it negative.


class Market(NamedTuple):
    """What is bought, at which price, and within which limits.

    Attributes:
        level: ``[user]``, its weight over ln 2.
        floor: ``[user]``, ``σ²/ζ`` over the scale on its gain; infinite for one who is off.
        price: μP.
        budget: ``[limit]``, in watts. It is infinite where the multiplier is given.
        given: ``[limit]``, those multipliers, and 0 for the others.
    """

    level: Floats
    floor: Floats
    price: float
    budget: Floats
    given: Floats


class RankOne(NamedTuple):
    """Each W is ``share·conj(g)·gᵀ + even·I`` for one and the same g, so nothing needs inverting.

    Attributes:
        direct: h, ``[slot, user, antenna, k]``.
        cross: g, ``[slot, antenna, k]``.
        share: ``[limit]``.
        even: ``[slot or 1, limit, k]``.
        beam: The output, ``[slot, antenna, k]``.
        overlap: ``[user, k]``, scratch memory for ``gᵀ·conj(h)``.
        parts: ``[2·user + 1, k]``, for ``‖h‖²`` along g and across it, and for ``‖g‖²``.
    """

    direct: Complexes
    cross: Complexes
    share: Floats
    even: Floats
    beam: Complexes
    overlap: Complexes
    parts: Floats


class FullRank(NamedTuple):
    """Any W. The arrays are in `to_parts`'s form.

    Attributes:
        matched: conj(h), ``[slot, user, antenna, part, k]``.
        moment: W, ``[slot, limit, antenna·antenna, part, k]``.
        beam: The output, x of the user who is served: ``[slot, antenna, part, k]``.
        solved: Scratch memory for every user's x.
        factor: And for Cholesky's factor of C on one span, with its diagonal inverted.
    """

    matched: Floats
    moment: Floats
    beam: Floats
    solved: Floats
    factor: Floats


class Fixed(NamedTuple):
    """Each user has a beam already, with ``|hᵀb|²`` ``[slot, user, k]`` and ``bᴴWb`` for each limit."""

    gain: Floats
    weight: Floats


class _Work(NamedTuple):
    """One slot's values. ``quality`` and ``merit`` are ``[user, k]``, and ``load`` has the limits first."""

    quality: Floats
    merit: Floats
    load: Floats
    spent: Floats  # [k], the cost over the quality
    multiplier: Floats  # [limit], as are the rest
    used: Floats
    last_excess: Floats
    last_step: Floats
    per_excess: Floats


def search(market: Market, links: RankOne | FullRank | Fixed, slots: int, subcarriers: int) -> Floats:
    """``[slot, k]``, the users who are served. Links that have a ``beam`` get it filled in."""
    grid = len(market.level), subcarriers
    limits = len(market.budget)
    work = _Work(
        aligned_zeros(*grid),
        aligned_zeros(*grid),
        aligned_zeros(max(limits, 1), *grid),
        aligned_zeros(subcarriers),
        *np.zeros((5, limits)),
    )
    user = np.empty((slots, subcarriers))
    kinds = (links if isinstance(links, kind) else None for kind in (RankOne, FullRank, Fixed))
    _search_each(market, bool(np.ptp(market.level)), work, user, *kinds)  # type: ignore[arg-type]
    return user


def rank_one(direct: Complexes, cross: Complexes, share: Floats, even: Floats) -> RankOne:
    """With its output and scratch memory."""
    _, users, _, subcarriers = direct.shape
    scratch = np.empty((users, subcarriers), complex), aligned_zeros(2 * users + 1, subcarriers)
    return RankOne(direct, cross, share, even, np.empty_like(cross), *scratch)


def full_rank(matched: Floats, moment: Floats) -> FullRank:
    """Likewise."""
    factor = aligned_zeros(moment.shape[2], 2, padded(1))
    return FullRank(matched, moment, np.zeros_like(matched[:, 0]), np.zeros_like(matched[0]), factor)


@kernel()
def _search_each(
    market: Market,
    weighted: bool,
    work: _Work,
    user: Floats,
    one: RankOne | None,
    full: FullRank | None,
    fixed: Fixed | None,
) -> None:
    """Given None, numba leaves out the code of that kind of links."""
    for slot in range(len(user)):
        for m in range(len(market.budget)):
            work.multiplier[m] = market.given[m]
        if one is not None:
            _split(one, slot)
        for number in range(_MOST_PASSES):
            if one is not None:
                _value_rank_one(one, slot, market.price, work)
            if full is not None:
                _value_full_rank(full, slot, market.price, work)
            if fixed is not None:
                _value_fixed(fixed, slot, market.price, work)
            cost = _serve(market, weighted, work, user[slot])
            if number + 1 == _MOST_PASSES or _moved_to_rest(market, work, cost, number, user.shape[1]):
                break
        if one is not None:
            _aim_rank_one(one, slot, market.price, work, user[slot])
        if full is not None:
            _aim_full_rank(full, slot, user[slot])


@kernel()
def _moved_to_rest(market: Market, work: _Work, cost: float, number: int, subcarriers: int) -> bool:
    """Whether the multipliers may stay. If not, each takes a secant step on ln(use/budget) against ln η."""
    is_at_rest = True
    for m in range(len(market.budget)):
        budget = market.budget[m]
        if budget < math.inf:
            is_free = work.used[m] <= budget and work.multiplier[m] * budget <= _TOLERANCE**2 * cost
            is_still = number > 1 and abs(work.last_step[m]) < _TOLERANCE
            is_at_rest &= is_free or is_still or abs(work.used[m] - budget) <= _TOLERANCE * budget
    if is_at_rest:
        return True
    for m in range(len(market.budget)):
        budget = market.budget[m]
        if budget == math.inf:
            continue
        if number == 0:  # A subcarrier never costs more than its level, and η·budget is a part of the cost.
            work.multiplier[m] = 0.5 * subcarriers * row_sum(market.level) / (len(market.level) * budget)
            continue
        excess = max(math.log(work.used[m] / budget), -2.0 * _LARGEST_STEP)
        if number == 1:
            work.per_excess[m] = 0.5
        else:
            secant = work.last_step[m] / (work.last_excess[m] - excess)
            most = min(_LARGEST_GROWTH * work.per_excess[m], 1.0 / _TOLERANCE)
            work.per_excess[m] = secant if 0.0 < secant < most else most
        work.last_excess[m] = excess
        work.last_step[m] = min(max(work.per_excess[m] * excess, -_LARGEST_STEP), _LARGEST_STEP)
        work.multiplier[m] *= math.exp(work.last_step[m])
    return False


@kernel()
def _serve(market: Market, weighted: bool, work: _Work, user: Floats) -> float:
    """Water-fill, for the user with the largest term of the Lagrangian. Set the use, and return the cost."""
    users, subcarriers = work.quality.shape
    for n in range(users):
        per_floor = market.level[n] / market.floor[n]
        for k in spans(subcarriers):
            merit = height = work.quality[n, k] * per_floor
            if weighted:  # Where nobody is worth any power, the one who comes nearest leads.
                term = market.level[n] * (logarithm(height) - 1.0 + 1.0 / height)
                merit = where(height > 1.0, term, height - 1.0)
            work.merit[n, k] = merit
    costs = everywhere(0.0)
    for k in spans(subcarriers):
        best = everywhere(-math.inf)
        who = quality = level = floor = everywhere(0.0)
        for n in range(users):
            leads = work.merit[n, k] > best
            best = where(leads, work.merit[n, k], best)
            who = where(leads, float(n), who)
            quality = where(leads, work.quality[n, k], quality)
            level = where(leads, market.level[n], level)
            floor = where(leads, market.floor[n], floor)
        is_on = quality * level > floor
        per_quality = where(is_on, 1.0 / quality, 0.0)
        cost = where(is_on, level - floor * per_quality, 0.0)
        user[k] = who
        work.spent[k] = cost * per_quality
        costs += cost
    for m in range(len(work.used)):
        uses = everywhere(0.0)
        for n in range(users):
            for k in spans(subcarriers):
                uses += where(user[k] == float(n), work.spent[k] * work.load[m, n, k], 0.0)
        work.used[m] = sum_of(uses)
    total: float = sum_of(costs)
    return total


@kernel()
def _split(links: RankOne, slot: int) -> None:
    """Split each ``‖h‖²`` into its parts along g and across it."""
    _, users, antennas, subcarriers = links.direct.shape
    parts = links.parts
    for row in range(len(parts)):
        for k in range(subcarriers):
            parts[row, k] = 0.0
    for a in range(antennas):
        for k in range(subcarriers):
            parts[2 * users, k] += links.cross[slot, a, k].real ** 2 + links.cross[slot, a, k].imag ** 2
    for n in range(users):
        for k in range(subcarriers):
            links.overlap[n, k] = 0.0
        for a in range(antennas):
            for k in range(subcarriers):
                gain = links.direct[slot, n, a, k]
                links.overlap[n, k] += links.cross[slot, a, k] * gain.conjugate()
                parts[users + n, k] += gain.real**2 + gain.imag**2
        for k in range(subcarriers):
            square = links.overlap[n, k].real ** 2 + links.overlap[n, k].imag ** 2
            along = square / parts[2 * users, k] if square > 0.0 else 0.0
            parts[n, k] = along
            parts[users + n, k] = max(parts[users + n, k] - along, 0.0)


@kernel()
def _value_rank_one(links: RankOne, slot: int, price: float, work: _Work) -> None:
    users, subcarriers = work.quality.shape
    even = links.even[min(slot, len(links.even) - 1)]
    towards = dot(work.multiplier, links.share)
    for k in spans(subcarriers):
        length = links.parts[2 * users, k]
        cost = everywhere(price)
        for m in range(len(even)):
            cost += work.multiplier[m] * even[m, k]
        per_across = 1.0 / cost
        per_along = 1.0 / (cost + towards * length)
        for n in range(users):
            along = links.parts[n, k] * per_along
            across = links.parts[users + n, k] * per_across
            work.quality[n, k] = along + across
            for m in range(len(even)):
                pointed = even[m, k] + links.share[m] * length
                work.load[m, n, k] = along * per_along * pointed + across * per_across * even[m, k]


@kernel()
def _aim_rank_one(links: RankOne, slot: int, price: float, work: _Work, user: Floats) -> None:
    """By Sherman and Morrison, x is conj(h) less a share of its part along conj(g). It gets unit length."""
    _, users, antennas, subcarriers = links.direct.shape
    even = links.even[min(slot, len(links.even) - 1)]
    towards = dot(work.multiplier, links.share)
    for k in range(subcarriers):
        n = np.uint64(user[k])
        cost = price
        for m in range(len(even)):
            cost += work.multiplier[m] * even[m, k]
        taken = links.overlap[n, k].conjugate() * (towards / (cost + towards * links.parts[2 * users, k]))
        square = 0.0
        for a in range(antennas):
            entry = links.direct[slot, n, a, k] - taken * links.cross[slot, a, k]
            links.beam[slot, a, k] = entry
            square += entry.real**2 + entry.imag**2
        if square == 0.0:
            links.beam[slot, 0, k] = square = 1.0
        work.spent[k] = square
    for k in spans(subcarriers):
        work.spent[k] = 1.0 / square_root(work.spent[k])
    for a in range(antennas):
        for i in range(subcarriers):
            entry = links.beam[slot, a, i]
            links.beam[slot, a, i] = complex(entry.real * work.spent[i], -entry.imag * work.spent[i])


@kernel()
def _value_fixed(links: Fixed, slot: int, price: float, work: _Work) -> None:
    users, subcarriers = work.quality.shape
    for n in range(users):
        for k in spans(subcarriers):
            cost = everywhere(price)
            for m in range(len(work.multiplier)):
                cost += work.multiplier[m] * links.weight[slot, m, n, k]
            work.quality[n, k] = links.gain[slot, n, k] / cost
            for m in range(len(work.multiplier)):
                work.load[m, n, k] = work.quality[n, k] * links.weight[slot, m, n, k] / cost


@kernel()
def _value_full_rank(links: FullRank, slot: int, price: float, work: _Work) -> None:
    users, subcarriers = work.quality.shape
    size = links.solved.shape[1]
    moment = links.moment[slot]
    for k in spans(subcarriers):
        _factorise(moment, work.multiplier, price, size, k, links.factor)
        for n in range(users):
            solved = links.solved[n]
            work.quality[n, k] = _solve(links.factor, links.matched[slot, n], k, solved)
            for m in range(len(moment)):
                load = everywhere(0.0)
                for row in range(size):
                    image = complex_at(solved, row, k) * (0.5 * moment[m, row * size + row, 0, k])
                    for column in range(row):
                        image += complex_at(moment[m], row * size + column, k) * complex_at(solved, column, k)
                    load += (conjugate(complex_at(solved, row, k)) * image).real
                work.load[m, n, k] = maximum(2.0 * load, 0.0)


@inlined
def _factorise(moment: Floats, multiplier: Floats, price: float, size: int, k: Span, factor: Floats) -> None:
    lanes = whole_span(0)
    for row in range(size):
        for column in range(row + 1):
            place = row * size + column
            entry = complex_at(moment[0], place, k) * multiplier[0]
            for m in range(1, len(moment)):
                entry += complex_at(moment[m], place, k) * multiplier[m]
            least = _LEAST_PIVOT * entry.real
            for i in range(column):
                known = conjugate(complex_at(factor, column * size + i, lanes))
                entry -= complex_at(factor, row * size + i, lanes) * known
            if column < row:
                set_complex(factor, place, lanes, entry * factor[column * size + column, 0, lanes])
            else:
                factor[place, 0, lanes] = 1.0 / square_root(price + maximum(entry.real, least))


@inlined
def _solve(factor: Floats, matched: Floats, k: Span, solved: Floats) -> Vector:
    """Set x by two substitutions, and return the quality."""
    lanes = whole_span(0)
    size = len(matched)
    quality = everywhere(0.0)
    for row in range(size):
        entry = complex_at(matched, row, k)
        for column in range(row):
            entry -= complex_at(factor, row * size + column, lanes) * complex_at(solved, column, k)
        entry = entry * factor[row * size + row, 0, lanes]
        quality += squared_magnitude(entry)
        set_complex(solved, row, k, entry)
    for row in range(size - 1, -1, -1):
        entry = complex_at(solved, row, k)
        for column in range(row + 1, size):
            entry -= conjugate(complex_at(factor, column * size + row, lanes)) * complex_at(solved, column, k)
        set_complex(solved, row, k, entry * factor[row * size + row, 0, lanes])
    return quality


@kernel()
def _aim_full_rank(links: FullRank, slot: int, user: Floats) -> None:
    for a in range(links.solved.shape[1]):
        for part in range(2):
            for k in range(len(user)):
                links.beam[slot, a, part, k] = links.solved[np.uint64(user[k]), a, part, k]
