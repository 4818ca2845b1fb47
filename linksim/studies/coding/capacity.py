"""Shannon's rate under the same protection of the primary, and with some decibels of SINR taken away."""

from collections.abc import Sequence

import numpy as np

import linksim
from linksim.results.fields import Estimate, Part
from linksim.studies.coding.search import fresh_seed, most_collisions, scaled
from linksim.studies.study import Study

GAP = "allocator.gap"
GAPS_DB = (0.0, 2.0, 4.0, 6.0, 8.0, 10.0, 12.0, 15.0)


class ShannonRate(Part):
    """The mean of ``Σk log2(1 + SINR/gap)`` at the policy's powers, in bit/s. At 0 dB it is the capacity."""

    gap_db: float
    rate: Estimate
    collision: Estimate


def shannon_rates(study: Study, scenario: linksim.Scenario) -> list[ShannonRate]:
    """On the channels of the searches' last runs. Nothing is sent, so a real radio's losses are left out."""
    document = scenario.to_dict()
    ideal = {
        **{
            name: value
            for name, value in document.items()
            if name not in ("transmitter", "receiver", "coding")
        },
        "seed": fresh_seed(scenario),
        "metrics": {},
        "ofdm": {**document["ofdm"], "waveform": "none", "fading": "slot"},
        "allocator": {**document["allocator"], "loading": "truncated", "thresholds": "bound", "margin": 0.0},
        "sweep": {GAP: list(GAPS_DB)},
    }
    symbols_per_second = scenario.ofdm.symbols_per_slot / scenario.slot_duration
    rates = []
    for result in study.sweep(linksim.load(ideal)):
        rate = scaled(result.ase.allocated, symbols_per_second)
        rates.append(ShannonRate(gap_db=result.point[GAP], rate=rate, collision=most_collisions(result)))
    return rates


def gap_for(goodput: Estimate, rates: Sequence[ShannonRate]) -> float | None:
    """The gap in dB at which Shannon's rate falls to this goodput; None if it is beyond those measured."""
    rising = [shannon.rate.value or 0.0 for shannon in reversed(rates)]
    if not goodput.value or not rising[0] <= goodput.value <= rising[-1]:
        return None
    return float(np.interp(goodput.value, rising, [shannon.gap_db for shannon in reversed(rates)]))
