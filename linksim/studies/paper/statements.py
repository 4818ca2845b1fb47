"""What the paper says in words about figures 4 to 9, each with its test."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

import linksim
from linksim.studies.paper import checks
from linksim.studies.paper.checks import backwards, between, having, steps
from linksim.studies.paper.claims import Finding, Statement, every, near, with_interval
from linksim.studies.paper.draws import draws
from linksim.studies.paper.points import (
    BER_TARGET,
    CONFIDENCE,
    EPSILON,
    LIMIT,
    MODEL,
    POLICY,
    POWER,
    RHO,
    SUBCARRIERS,
    Point,
    batch_ratio,
    grouped,
    varied,
)

# The figures, the claim, and the finding under each reading.
Claims = Iterator[tuple[str, str, dict[str, Finding]]]

_WORST = {"corrected weight": "worst", "printed weight": "worst-printed"}
_MODELS = {"correlated estimate": "correlated", "pilot estimate": "pilot"}


def judge_statements(figures: Mapping[int, list[Point]], worst_case: linksim.Scenario) -> list[Statement]:
    """``figures`` holds the points of each, and ``worst_case`` is the scenario of figure 7."""
    claims = (
        *_perfect(figures[4], figures[5]),
        *_average(figures[6], figures[9]),
        *_worst(figures[7], figures[9], worst_case),
        *_probabilistic(figures[8], figures[9]),
        *_cases(figures[9]),
    )
    return [
        Statement(figure, claim, reading, *finding)
        for figure, claim, findings in claims
        for reading, finding in findings.items()
    ]


def _at_limit(points: Sequence[Point], *, highest: bool) -> list[Point]:
    return having(points, LIMIT, (max if highest else min)(point.settings[LIMIT] for point in points))


def _perfect(power: list[Point], targets: list[Point]) -> Claims:
    low, high = (steps(_at_limit(power, highest=highest), POWER) for highest in (False, True))
    wider = steps(power, SUBCARRIERS)
    yield "4", "A higher Ith raises the ASE", {"": checks.ase_rises(steps(power, LIMIT))}
    yield "4", "The ASE reaches a plateau, where Pt binds", {"": checks.plateau(power)}
    yield (
        "4",
        "A higher Ith makes violations likelier",
        {"as collisions": checks.collisions_rise(steps(power, LIMIT))},
    )
    yield "4", "A higher Pt raises the ASE at high Ith", {"": checks.ase_rises(high)}
    yield "4", "Pt makes no difference at low Ith", {"": checks.curves_meet(low)}
    by_unit = {
        "summed, as in its formula": checks.ase_rises(wider),
        "per subcarrier, as in its words": checks.ase_rises(wider, per_subcarrier=True),
    }
    yield "4", "More subcarriers raise the ASE", by_unit
    yield "5", "A looser BER target raises the ASE", {"": checks.ase_rises(steps(targets, BER_TARGET))}
    yield "5", "The gaps narrow at strict targets", {"": checks.gaps_narrow(targets)}


def _average(points: list[Point], cases: list[Point]) -> Claims:
    falling = {name: backwards(steps(having(points, MODEL, model), RHO)) for name, model in _MODELS.items()}
    yield (
        "6",
        "A higher ρ lowers the average case's ASE",
        {n: checks.ase_rises(p) for n, p in falling.items()},
    )
    safer = checks.collisions_rise(falling["correlated estimate"])
    yield "6", "A higher ρ improves the chance of a violation", {"as fewer collisions": safer}
    average = having([*points, *cases], POLICY, "average")
    yield "6, 9", "The average case cannot prevent violations", {"": checks.collides(average)}


def _worst(points: list[Point], cases: list[Point], scenario: linksim.Scenario) -> Claims:
    bolder = {name: backwards(steps(having(points, POLICY, p), CONFIDENCE)) for name, p in _WORST.items()}
    yield "7", "A higher pr costs ASE", {name: checks.ase_rises(pairs) for name, pairs in bolder.items()}
    yield (
        "7",
        "A higher pr protects better",
        {n: checks.collisions_rise(pairs) for n, pairs in bolder.items()},
    )
    yield "7", "From pr = 0.5 to 0.1, the error passes its bound 40% more often", _error_bound(scenario)
    guarantee = {n: checks.never_collides(having([*points, *cases], POLICY, p)) for n, p in _WORST.items()}
    yield "7, 9", "The worst case guarantees the limit", guarantee


def _error_bound(scenario: linksim.Scenario) -> dict[str, Finding]:
    """How often the true cross-link is further than ``√(v/(1 − pr))`` from its posterior mean."""
    point = varied(scenario, {RHO: 0.5})
    errors = np.concatenate(
        [
            abs(batch.cross - batch.posterior_mean) ** 2 / (batch.posterior_variance or math.inf)
            for batch in draws(point)
        ]
    )
    bold, careful = ((errors > 1 / (1 - confidence)).mean(axis=1) for confidence in (0.1, 0.5))
    rises = {
        "in percentage points": batch_ratio(bold - careful, np.ones(len(bold))),
        "as a ratio": batch_ratio(bold, careful, less=1.0),
    }
    shares = f"from {careful.mean():.1%} to {bold.mean():.1%} of subcarriers"
    return {
        name: (f"{with_interval(rise)}, {shares}", every([near(rise, 0.4)])) for name, rise in rises.items()
    }


def _probabilistic(points: list[Point], cases: list[Point]) -> Claims:
    looser = steps(having(points, POLICY, "probabilistic"), EPSILON)
    yield "8", "A higher ε raises the ASE", {"": checks.ase_rises(looser)}
    yield "8", "A higher ε costs the primary", {"as collisions": checks.collisions_rise(looser)}
    met = checks.meets_epsilon(having([*points, *cases], POLICY, "probabilistic"))
    yield "8, 9", "Proposition 4 keeps collisions within ε", {"at these settings": met}
    rivals = [pair for each in (points, cases) for pair in between(each, "probabilistic", "chance")]
    yield "8, 9", "The probabilistic case is the optimal trade-off", {"": checks.is_unbeaten(rivals)}


def _cases(points: list[Point]) -> Claims:
    over_worst = between(points, "worst", "probabilistic")
    by_confidence = {
        name: checks.ase_rises([pair for pair in over_worst if pair[0].settings[CONFIDENCE] == confidence])
        for name, confidence in (("pr = 0.95, as in the caption", 0.95), ("pr = 0.5, as in the text", 0.5))
    }
    printed = checks.ase_rises(between(points, "worst-printed", "probabilistic-printed"))
    yield "9", "Probabilistic has more ASE than worst", by_confidence | {"printed weights": printed}
    over = checks.ase_rises(between(points, "probabilistic", "average"))
    yield "9", "Average has more ASE than probabilistic", {"": over}
    groups = grouped(_at_limit(points, highest=True), POLICY, CONFIDENCE)
    yield (
        "9",
        "The cases meet at high Ith",
        {"": checks.curves_meet([(g[0], p) for g in groups for p in g[1:]])},
    )
