"""Does the paper's BER bound keep its target, and what does its caution cost?"""

from collections.abc import Sequence

import linksim
from linksim.report import formatting
from linksim.results.fields import Part
from linksim.studies.ber_target import adaptive, figures, fixed
from linksim.studies.study import Study

TARGETS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
QUICK_TARGETS = TARGETS[:4]
# High enough for the bound to fail.
HIGH_TARGET = 0.25


def run_study(study: Study) -> str:
    """Measure, write the figures and their data, and return the account."""
    scenario = study.load("noisy", {"ofdm.waveform": "frequency", **study.size({}, {"slots": 4_000})})
    _check(study, scenario)
    own_target = "allocator.ber_target" in study.settings
    targets = (scenario.allocator.ber_target,) if own_target else study.size(TARGETS, QUICK_TARGETS)
    sizes = scenario.allocator.bits
    seed = scenario.seed
    study.steps = fixed.STEPS + adaptive.steps(targets)

    # First, since only this part can fail on a user's settings.
    systems, costs = adaptive.measure(study, scenario, targets)
    points = fixed.at_thresholds(study, sizes, sorted({*targets, HIGH_TARGET}, reverse=True), seed)
    tail = fixed.in_the_tail(study, seed)
    curves = fixed.formulas(sizes, min(point.exact for point in points) / 3)
    limits = [fixed.bound_limit(size) for size in sizes]

    tables: dict[str, Sequence[Part]] = {
        "thresholds": points,
        "tail": tail,
        "formulas": curves,
        "bound-limits": limits,
        "adaptive": systems,
        "cost": costs,
    }
    for name, rows in tables.items():
        study.write_table(name, [row.to_dict() for row in rows])
    study.write_figure("thresholds", figures.thresholds(points))
    study.write_figure("formulas", figures.formulas(curves, points, tail))
    study.write_figure("adaptive", figures.adaptive(systems, costs))
    return study.write_account(
        "ber_target/account.md.jinja",
        show=formatting,
        scenario=scenario,
        settings=study.settings,
        targets=targets,
        usual=min(targets, key=lambda target: abs(target - scenario.allocator.ber_target)),
        points=[point for point in points if point.target in targets],
        high=[point for point in points if point.target == HIGH_TARGET and point.thresholds == "bound"],
        agreement=fixed.agreement(points),
        tail=tail,
        tail_agreement=fixed.agreement(tail),
        limits=limits,
        systems=systems,
        costs=costs,
    )


def _check(study: Study, scenario: linksim.Scenario) -> None:
    for key in (adaptive.LOADING, adaptive.THRESHOLDS):
        if key in study.settings:
            raise linksim.InputError(f"{key}: the ber-target study compares its values, so it cannot be set")
    if scenario.sweep or scenario.events:
        raise linksim.InputError("the ber-target study needs a scenario without a [sweep] or [[events]]")
    if scenario.ofdm.waveform == "none":
        raise linksim.InputError(
            'ofdm.waveform = "none": the ber-target study counts bit errors, so it needs one'
        )
