"""The four gains in ASE that the paper quotes, under each reading and at three noise powers."""

from collections.abc import Mapping
from dataclasses import dataclass

import linksim
from linksim.studies.paper.claims import NOISE_FACTORS, Number, Reading
from linksim.studies.paper.points import (
    BER_TARGET,
    CONFIDENCE,
    LIMIT,
    MODEL,
    POLICY,
    RHO,
    Point,
    Settings,
    gain,
    simulate,
    varied,
)
from linksim.studies.study import Study

# A reading with this key takes each policy in its printed form.
_PRINTED = "printed"


@dataclass(frozen=True)
class _Quote:
    """The gain of ``better`` over ``baseline``. They and the readings change the figure's scenario."""

    figure: int
    claim: str
    quoted: float
    better: Settings
    baseline: Settings
    readings: dict[str, Settings]
    fitted: bool = False


_QUOTES = (
    _Quote(
        5,
        "ξ = 1e-2 gains over 1e-3",
        0.269,
        {BER_TARGET: 1e-2, LIMIT: 10.0},
        {BER_TARGET: 1e-3, LIMIT: 10.0},
        {
            "Ith = 10 W": {},
            "Ith = 1 W": {LIMIT: 1.0},
            "the printed noise, as −174 dBm/Hz": {"secondary.noise_density": "-174 dBm/Hz"},
        },
        fitted=True,
    ),
    _Quote(
        7,
        "pr = 0.1 gains over 0.5, at ρ = 0.5",
        0.023,
        {POLICY: "worst", CONFIDENCE: 0.1, RHO: 0.5},
        {POLICY: "worst", CONFIDENCE: 0.5, RHO: 0.5},
        {"corrected weight": {}, "printed weight": {_PRINTED: True}, "pilot estimate": {MODEL: "pilot"}},
    ),
    _Quote(
        9,
        "probabilistic gains over worst, at Ith = 6 W",
        0.267,
        {POLICY: "probabilistic", LIMIT: 6.0},
        {POLICY: "worst", LIMIT: 6.0},
        {
            "pr = 0.95, as in the caption": {CONFIDENCE: 0.95},
            "pr = 0.5, as in the text": {CONFIDENCE: 0.5},
            "printed weights, pr = 0.95": {CONFIDENCE: 0.95, _PRINTED: True},
            "printed weights, pr = 0.5": {CONFIDENCE: 0.5, _PRINTED: True},
            "pilot estimate, pr = 0.95": {CONFIDENCE: 0.95, MODEL: "pilot"},
        },
    ),
    _Quote(
        9,
        "average gains over probabilistic",
        0.070,
        {POLICY: "average", LIMIT: 6.0},
        {POLICY: "probabilistic", LIMIT: 6.0},
        {
            "Ith = 6 W, as in the sentence before": {},
            "printed weight": {_PRINTED: True},
            "pilot estimate": {MODEL: "pilot"},
        },
    ),
)


# Each quote's sweeps over the noise: for each reading, that of the better side and that of the baseline.
Plan = list[dict[str, list[linksim.Scenario]]]


def plan_gains(study: Study, scenarios: Mapping[int, linksim.Scenario]) -> Plan:
    """``scenarios`` are by figure. A quick study moves the noise only for the reading taken."""
    return [
        {
            name: [
                _over_noise(scenarios[quote.figure], side | reading, moved=not (place and study.quick))
                for side in (quote.better, quote.baseline)
            ]
            for place, (name, reading) in enumerate(quote.readings.items())
        }
        for quote in _QUOTES
    ]


def distinct_sweeps(plan: Plan) -> dict[str, linksim.Scenario]:
    """The plan's sweeps by their settings as text. One that serves several readings is run once."""
    return {str(side.to_dict()): side for quote in plan for sides in quote.values() for side in sides}


def measure_gains(study: Study, plan: Plan) -> list[Number]:
    """Run the plan, and give each quoted gain under each of its readings."""
    runs = {text: simulate(study, scenario) for text, scenario in distinct_sweeps(plan).items()}
    numbers = []
    for quote, sweeps in zip(_QUOTES, plan, strict=True):
        readings = [
            _reading(name, *(runs[str(s.to_dict())] for s in sides)) for name, sides in sweeps.items()
        ]
        numbers.append(Number(quote.figure, quote.claim, quote.quoted, readings, quote.fitted))
    return numbers


def _over_noise(scenario: linksim.Scenario, changes: Settings, moved: bool) -> linksim.Scenario:
    changes = dict(changes)
    if changes.pop(_PRINTED, False) and changes[POLICY] != "average":
        changes[POLICY] += "-printed"
    point = varied(scenario, changes)
    noise = {
        "secondary.noise": [point.noise_power * factor for factor in (NOISE_FACTORS if moved else [1.0])]
    }
    return varied(point, {"secondary.primary_interference": 0.0}, noise)


def _reading(name: str, better: list[Point], baseline: list[Point]) -> Reading:
    pairs = dict(zip(NOISE_FACTORS, zip(better, baseline, strict=True), strict=False))
    allocated, sent = (
        {f: gain(*pair, field) for f, pair in pairs.items()} for field in ("allocated", "sent")
    )
    return Reading(name, allocated, sent)
