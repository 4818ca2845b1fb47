"""A tally's measurements, as ratios over stretches of slots that count as independent samples."""

from typing import TypeAlias

import numpy as np

from linksim.results.records import concatenate, sum_runs, whole_link
from linksim.results.tally import Tally
from linksim.stats.intervals import Ratio, Strata, batch_starts, ratios

Ratios: TypeAlias = dict[str, list[Ratio]]


def batch_ratios(tallies: list[Tally], memory: float) -> Ratios:
    """Of one tally, or of each of a run's phases.

    Returns:
        By name, a ratio for each column. ``allocated``, ``sent``, ``power`` and ``bits`` are per slot. Those
        of ``ber`` are the records' groups, then the whole link. The collisions have one for each PRx.
    """
    parts = [sum_runs(tally.bins, batch_starts(len(tally.bins), tally.slots, memory)) for tally in tallies]
    rows = concatenate(parts)
    slots = rows["slots"][:, None]
    errors, bits = (np.column_stack((rows[field], whole_link(rows, field))) for field in ("errors", "bits"))
    pairs = {
        **{field: (rows[field][:, None], slots) for field in ("allocated", "sent", "power")},
        "bits": (rows["bits"], slots.repeat(rows["bits"].shape[1], axis=1)),
        "ber": (errors, bits),
        **{field: (rows[field], rows["active"]) for field in ("collision", "waveform_collision")},
    }
    amounts, exposures = (
        np.concatenate([side.T for side in sides]) for sides in zip(*pairs.values(), strict=True)
    )
    starts, ramping = np.cumsum([0, *map(len, parts[:-1])]), tuple(t.conditions.ramping for t in tallies)
    strata = Strata(starts, slots[:, 0], ramping) if len(parts) > 1 or any(ramping) else None
    found = iter(ratios(amounts, exposures, strata))
    return {name: [next(found) for _ in range(amount.shape[1])] for name, (amount, _) in pairs.items()}
