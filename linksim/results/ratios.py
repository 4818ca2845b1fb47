"""A tally's measurements, as ratios over stretches of slots that count as independent samples."""

from typing import TypeAlias

import numpy as np

from linksim.results.conditions import Conditions
from linksim.results.measurement import Layout
from linksim.results.records import as_matrix, concatenate, sum_runs
from linksim.results.tally import Tally
from linksim.stats.intervals import Ratio, Strata, batch_starts, ratios

Ratios: TypeAlias = dict[str, list[Ratio]]


def ratios_of(layout: Layout, tallies: list[Tally], conditions: Conditions) -> Ratios:
    """For each measurement that is taken ``over`` another, a ratio for each of its numbers.

    Args:
        layout: The run's measurements.
        tallies: One tally, or one for each phase of a run. The phases' differences then count as no noise.
        conditions: Those of all the tallies together.
    """
    stretches = []
    for tally in tallies:
        starts = batch_starts(len(tally.bins), tally.slots, conditions.memory, conditions.loop_memory)
        stretches.append(sum_runs(tally.bins, starts))
    rows = concatenate(stretches)

    strata = None
    ramping = tuple(tally.conditions.ramping for tally in tallies)
    if len(tallies) > 1 or any(ramping):
        first_rows = np.cumsum([0, *map(len, stretches[:-1])])
        strata = Strata(first_rows, rows["slots"], ramping)

    columns = as_matrix(rows).T
    amounts, exposures = layout.ratio_columns
    found = iter(ratios(columns[amounts], columns[exposures], strata))
    return {name: [next(found) for _ in layout.columns_of(name)] for name in layout if layout[name].over}
