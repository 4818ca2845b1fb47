"""A tally's measurements, as ratios over stretches of slots that count as independent samples."""

from typing import TypeAlias

import numpy as np

from linksim.core.arrays import Floats
from linksim.results.conditions import Conditions
from linksim.results.measurement import Layout
from linksim.results.records import Records, as_matrix, concatenate, sum_runs
from linksim.results.tally import Tally
from linksim.stats.intervals import Ratio, Strata, batch_starts, eventful_batches, ratios

Ratios: TypeAlias = dict[str, list[Ratio]]


def ratios_of(layout: Layout, tallies: list[Tally], conditions: Conditions) -> Ratios:
    """For each measurement that is taken ``over`` another, a ratio for each of its numbers.

    Args:
        layout: The run's measurements.
        tallies: One tally, or one for each phase of a run. The phases' differences then count as no noise.
        conditions: Those of all the tallies together.
    """
    stretches = _stretches(tallies, conditions.memory, conditions.loop_memory)
    rows = concatenate(stretches)

    strata = None
    ramping = tuple(tally.conditions.ramping for tally in tallies)
    if len(tallies) > 1 or any(ramping):
        first_rows = np.cumsum([0, *map(len, stretches[:-1])])
        strata = Strata(first_rows, rows["slots"], ramping)

    found = ratios(*_amounts_and_exposures(layout, rows), strata)
    if conditions.loop_memory:
        # A loop lengthens the batches, but only the channels make events come in clusters.
        short_rows = concatenate(_stretches(tallies, conditions.memory, loop_memory=0.0))
        eventful = eventful_batches(*_amounts_and_exposures(layout, short_rows)).tolist()
        found = [ratio._replace(eventful=count) for ratio, count in zip(found, eventful, strict=True)]
    return {name: found[places] for name, places in layout.ratio_places.items()}


def _stretches(tallies: list[Tally], memory: float, loop_memory: float) -> list[Records]:
    return [
        sum_runs(tally.bins, batch_starts(len(tally.bins), tally.slots, memory, loop_memory))
        for tally in tallies
    ]


def _amounts_and_exposures(layout: Layout, rows: Records) -> tuple[Floats, Floats]:
    """Each is ``[ratio, row]``."""
    columns = as_matrix(rows).T
    amounts, exposures = layout.ratio_columns
    return columns[amounts], columns[exposures]
