"""The adaptive system under both threshold rules and both loadings, on the same channels."""

import math
from collections.abc import Sequence
from itertools import product

import linksim
from linksim.results.fields import Estimate, Part
from linksim.stats.verdicts import Verdict
from linksim.studies.ber_target.fixed import RULES
from linksim.studies.study import Study

LOADINGS = ("truncated", "optimal")
TARGET = "allocator.ber_target"
LOADING = "allocator.loading"
THRESHOLDS = "allocator.thresholds"
# Errors that a BER at its target would give. To show it within 10% takes far more than to show it well below.
ERRORS_ON_TARGET = 1_600
ERRORS_BELOW = 100


class Setting(Part):
    """A BER target and a loading: what the two threshold rules are compared at."""

    target: float
    loading: str


class System(Estimate, Setting):
    """The measured BER, over ``slots`` slots; and the bits sent per OFDM symbol, over the paired run."""

    thresholds: str
    expected: float | None
    verdict: Verdict
    errors: int
    bits: int
    slots: int
    ase_sent: float | None
    ase_sent_low: float | None
    ase_sent_high: float | None

    @property
    def ase(self) -> Estimate:
        """The bits sent per OFDM symbol, with their interval."""
        return Estimate(value=self.ase_sent, low=self.ase_sent_low, high=self.ase_sent_high)


class Cost(Estimate, Setting):
    """Bits sent per OFDM symbol with exact thresholds less those with the bound's, with a paired interval.

    Attributes:
        share: The same, as a share of the bits sent with exact thresholds.
    """

    share: float | None
    slots: int


def steps(targets: Sequence[float]) -> int:
    """How many steps of the progress bar `measure` takes."""
    return 1 + len(targets) * len(LOADINGS) * len(RULES)


def measure(
    study: Study, scenario: linksim.Scenario, targets: Sequence[float]
) -> tuple[list[System], list[Cost]]:
    """Run every target under both loadings and both rules, and pair the rules."""
    sweep = {TARGET: list(targets), LOADING: list(LOADINGS), THRESHOLDS: list(RULES)}
    results = study.sweep(linksim.load({**scenario.to_dict(), "sweep": sweep}))
    runs = {(r.point[TARGET], r.point[LOADING], r.point[THRESHOLDS]): r for r in results}
    costs = [
        _cost(target, loading, runs[target, loading, "exact"], runs[target, loading, "bound"])
        for target, loading in product(targets, LOADINGS)
    ]
    return [_system(study, *setting, run) for setting, run in runs.items()], costs


def _cost(target: float, loading: str, exact: linksim.Result, bound: linksim.Result) -> Cost:
    difference = linksim.difference(exact, bound)
    lost = difference.ase_sent.value
    whole = exact.ase.sent.value
    return Cost(
        target=target,
        loading=loading,
        **difference.ase_sent.to_dict(),
        share=lost / whole if lost is not None and whole else None,
        slots=difference.slots,
    )


def _system(study: Study, target: float, loading: str, rule: str, paired: linksim.Result) -> System:
    """Low targets run again, for longer. The length follows from the bits sent, not the errors seen."""
    errors = ERRORS_ON_TARGET if (loading, rule) == ("optimal", "exact") else ERRORS_BELOW
    needed = math.ceil(paired.slots * errors / (target * paired.ber.bits)) if paired.ber.bits else 0
    slots = min(needed, study.size(6_000_000, 50_000))
    run = paired
    # A trace has no further slots to give.
    if slots > paired.slots and not _plays_trace(linksim.load(paired.scenario)):
        (run,) = study.sweep(linksim.load(paired.scenario, {"slots": slots}))
    else:
        study.step()
    return System(
        target=target,
        loading=loading,
        thresholds=rule,
        **run.ber.model_dump(include={"value", "low", "high", "expected", "verdict", "errors", "bits"}),
        slots=run.slots,
        ase_sent=paired.ase.sent.value,
        ase_sent_low=paired.ase.sent.low,
        ase_sent_high=paired.ase.sent.high,
    )


def _plays_trace(scenario: linksim.Scenario) -> bool:
    channels = [scenario.secondary.channel, scenario.secondary.interferer.channel]
    channels += [primary.channel for primary in scenario.primary]
    return any(channel.profile == "trace" for channel in channels)
