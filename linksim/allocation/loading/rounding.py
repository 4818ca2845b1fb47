"""From the relaxed picks of a slot, which may break a limit or leave room, to an allocation that fits."""

from linksim.allocation.loading.table import (
    COST,
    EARNED,
    MERIT,
    PICK,
    POWER,
    PROFIT,
    ROOM,
    SLACK,
    SPENT,
    TARGET,
    find_room,
)
from linksim.core.arrays import Floats, Ints
from linksim.core.kernel import kernel
from linksim.core.vectors.functions import everywhere, largest_of, maximum, minimum, where
from linksim.core.vectors.spans import indices_where, spans


@kernel()
def round_greedily(table: Floats, rows: int, weight: Floats, picks: Ints, work: Floats) -> float:
    """Step down until the picks fit, then up until no more do, best step first; return their profit.

    It starts from the state that `relax` leaves in ``work``. ``picks`` is the output: each subcarrier's row.
    """
    limits, subcarriers = weight.shape
    limited = False
    for k in range(subcarriers):
        limited |= work[COST, k] > 0.0
        picks[k] = int(work[PICK, k])
        work[EARNED, k] = table[PROFIT, picks[k], k]
    window = 1e-2  # Steps this near the best are taken in the same sweep. It widens, to bound the sweeps.
    while limited:
        broken = 0
        for m in range(limits):
            if work[SLACK, m] < 0.0:
                for span in spans(subcarriers):  # Going down, ROOM marks the subcarriers that can help.
                    work[ROOM, span] = weight[m, span] + where(broken > 0, work[ROOM, span], 0.0)
                broken += 1
        going_up = broken == 0
        if going_up:
            find_room(weight, work)
        best_merit = _find_best_steps(table, rows, subcarriers, going_up, work)
        if best_merit == 0.0:
            break
        least_merit = best_merit / (1.0 + window)
        window = minimum(1.5 * window, 1.0)
        for span in spans(subcarriers):
            for k in indices_where(work[MERIT, span] >= least_merit, span):
                row = int(work[TARGET, k])
                change = table[POWER, row, k] - work[SPENT, k]
                if not _still_wanted(weight, k, change, going_up, work):
                    continue
                picks[k] = row
                work[SPENT, k] = table[POWER, row, k]
                work[EARNED, k] = table[PROFIT, row, k]
                for m in range(limits):
                    slack = work[SLACK, m] - change * weight[m, k]
                    # Rounding must not undo a step up.
                    work[SLACK, m] = maximum(slack, 0.0) if going_up else slack
    profit = 0.0
    for k in range(subcarriers):
        profit += work[EARNED, k]
    return profit


@kernel(inline=True)
def _still_wanted(weight: Floats, k: int, change: float, going_up: bool, work: Floats) -> bool:
    """After the sweep's earlier steps, whether a step up still fits, or a step down still eases a breach."""
    fits = True
    eases_breach = False
    for m in range(len(weight)):
        if weight[m, k] > 0.0:
            if going_up:
                fits &= not change > work[SLACK, m] / weight[m, k]
            else:
                eases_breach |= work[SLACK, m] < 0.0
    return fits if going_up else eases_breach


@kernel()
def _find_best_steps(table: Floats, rows: int, subcarriers: int, going_up: bool, work: Floats) -> float:
    """Set each subcarrier's best step and its merit, and return the largest merit.

    The merit of a step up is the profit won per cost; that of a step down is the cost saved per profit lost.
    """
    largest = everywhere(0.0)
    for k in spans(subcarriers):
        spent = work[SPENT, k]
        earned = work[EARNED, k]
        room = work[ROOM, k]
        cost = work[COST, k]
        best = target = everywhere(0.0)
        for row in range(rows):
            change = table[POWER, row, k] - spent
            won = table[PROFIT, row, k] - earned
            if going_up:
                merit = where((change > 0.0) & (change <= room), won / (change * cost), 0.0)
            else:
                merit = where((change < 0.0) & (room > 0.0), change * cost / won, 0.0)
            target = where(merit > best, row, target)
            best = maximum(best, merit)
        work[MERIT, k] = best
        work[TARGET, k] = target
        largest = maximum(largest, best)
    best_merit: float = largest_of(largest)
    return best_merit
