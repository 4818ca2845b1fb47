"""Does the paper's BER bound keep its target, and what does its caution cost?"""

from collections.abc import Sequence
from dataclasses import replace

import linksim
from linksim.report import formatting
from linksim.results.fields import Part
from linksim.studies.ber_target import adaptive, constellations, figures, fixed, margins
from linksim.studies.study import Study

TARGETS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
QUICK_TARGETS = TARGETS[:4]
# High enough for the bound to fail.
HIGH_TARGET = 0.25


def run_study(study: Study) -> str:
    """Measure, write the figures and their data, and return the account."""
    scenario = study.load("noisy", {"ofdm.waveform": "frequency", **study.size({}, {"slots": 4_000})})
    _check(study, scenario)
    radio, unfit = _radio(study)
    _check(study, radio)
    own_target = "allocator.ber_target" in study.settings
    targets = (scenario.allocator.ber_target,) if own_target else study.size(TARGETS, QUICK_TARGETS)
    sizes = scenario.allocator.bits
    seed = scenario.seed
    study.steps = fixed.STEPS + constellations.STEPS + adaptive.steps(targets) + margins.steps(radio)

    # First, since only these parts can fail on a user's settings.
    systems, costs = adaptive.measure(study, scenario, targets)
    at_margins, cures = margins.measure(study, radio)
    points = fixed.at_thresholds(study, sizes, sorted({*targets, HIGH_TARGET}, reverse=True), seed)
    tail = fixed.in_the_tail(study, seed)
    curves = fixed.formulas(sizes, min(point.exact for point in points) / 3)
    every_size = constellations.at_the_bound(study, targets, points, seed)
    limits = [constellations.bound_limit(size) for size in constellations.SIZES]

    tables: dict[str, Sequence[Part]] = {
        "thresholds": points,
        "tail": tail,
        "formulas": curves,
        "bound-limits": limits,
        "adaptive": systems,
        "cost": costs,
        "constellations": every_size,
        "margins": at_margins,
        "feedback": cures,
    }
    for name, rows in tables.items():
        study.write_table(name, [row.to_dict() for row in rows])
    study.write_figure("thresholds", figures.thresholds(points))
    study.write_figure("formulas", figures.formulas(curves, points, tail))
    study.write_figure("adaptive", figures.adaptive(systems, costs))
    study.write_figure("constellations", constellations.constellations_figure(every_size))
    study.write_figure("margins", margins.margins_figure(at_margins, cures))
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
        every_size=every_size,
        radio=radio,
        unfit=unfit,
        at_margins=at_margins,
        cures=cures,
    )


def _radio(study: Study) -> tuple[linksim.Scenario, str | None]:
    """The scenario ``real-radio``, and why the user's settings are left out of it, if they are.

    Settings that suit the rest of the study, such as the ``frequency`` waveform, may not show its flaws.
    """
    length = {"slots": study.size(6_000, 500)}
    try:
        return study.load("real-radio", length), None
    except linksim.InputError as error:
        return replace(study, settings={}).load("real-radio", length), str(error)


def _check(study: Study, scenario: linksim.Scenario) -> None:
    for key in (adaptive.LOADING, adaptive.THRESHOLDS):
        if key in study.settings:
            raise linksim.InputError(f"{key}: the ber-target study compares its values, so it cannot be set")
    if scenario.sweep or scenario.events:
        raise linksim.InputError("the ber-target study needs a scenario without a [sweep] or [[events]]")
    if scenario.feedback.on:
        raise linksim.InputError(
            "the ber-target study turns feedback on and off itself: leave [feedback] out"
        )
    if scenario.coding.code != "none":
        raise linksim.InputError(
            "coding.code: the ber-target study is about uncoded bits, so it cannot be set"
        )
    if scenario.ofdm.waveform == "none":
        raise linksim.InputError(
            'ofdm.waveform = "none": the ber-target study counts bit errors, so it needs one'
        )
