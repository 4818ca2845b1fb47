"""Measures the points of the collision study: by counting, and by sampling where counts are few."""

import math
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

import linksim
from linksim.campaign.workers import worker_count
from linksim.engine.rare.collisions import RareCollision
from linksim.results.fields import Estimate
from linksim.results.rows import flatten
from linksim.studies.study import Study

Row: TypeAlias = dict[str, Any]
Rows: TypeAlias = list[Row]

# So many collisions give an interval of ±5%.
ENOUGH_TO_COUNT = 1500


@dataclass(frozen=True)
class Point:
    """One run of the study.

    Attributes:
        scenario: What is run.
        labels: The columns that the point adds to its row.
        sampled: Whether to use importance sampling if too few collisions are expected to count.
    """

    scenario: linksim.Scenario
    labels: Mapping[str, Any]
    sampled: bool = True


@dataclass(frozen=True)
class Measured:
    """A point's run, and its first PRx's sampled collision rate where too few are expected to count."""

    result: linksim.Result
    sampled: RareCollision | None


def measure_all(study: Study, points: Sequence[Point]) -> list[Measured]:
    """A scenario that serves several figures is run once."""
    keys = [(point.scenario, point.sampled) for point in points]
    unique = dict(zip(keys, points, strict=True))
    measured = {}
    # The kernels release the GIL, and threads share one compilation of them.
    threads = ThreadPoolExecutor(worker_count(study.workers))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", linksim.ResultWarning)  # Promises are broken on purpose here.
        try:
            for key, outcome in zip(unique, threads.map(_measure, unique.values()), strict=True):
                measured[key] = outcome
                study.report(len(measured), len(unique))
        finally:
            threads.shutdown(cancel_futures=True)
    study.step()
    return [measured[key] for key in keys]


def _measure(point: Point) -> Measured:
    scenario = point.scenario
    result = linksim.run(scenario, workers=1)
    expected = [primary.collision.expected for primary in result.primary if primary.active_slots]
    few = None not in expected and 0 < (expected[0] or 0) * result.slots < ENOUGH_TO_COUNT
    if not (few and point.sampled):
        return Measured(result, None)
    calibrated = linksim.load(scenario, {"allocator.power_price": result.power_price})
    return Measured(result, linksim.rare_collisions(calibrated)[0])


def calibrated_price(scenario: linksim.Scenario) -> float:
    """The power price of a scenario. Calibration does not depend on the slots, so a run of two gives it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", linksim.ResultWarning)
        return linksim.run(linksim.load(scenario, {"slots": 2}), workers=1).power_price


def snr_db(scenario: linksim.Scenario) -> float:
    """The mean SNR of a subcarrier, if the power budget were spread evenly."""
    gains = scenario.user_gains or (1.0,)
    power = scenario.secondary.power / scenario.ofdm.subcarriers
    return 10 * math.log10(power * sum(gains) / len(gains) / scenario.noise_power)


def row_of(point: Point, measured: Measured) -> Row:
    """``collision`` is the sampled rate where there is one, and the counted rate elsewhere."""
    scenario = point.scenario
    result = measured.result
    sampled = measured.sampled
    primary = result.primary[0]
    allocator = scenario.allocator
    best = sampled or primary.collision
    estimates: dict[str, Estimate | None] = {
        "collision": best,
        "counted": primary.collision,
        "these_slots": sampled.these_slots if sampled else None,
        "waveform": primary.waveform_collision,
        "allocated": result.ase.allocated,
        "sent": result.ase.sent,
        "ber": result.ber if result.ber.bits else None,
    }
    row = {
        **point.labels,
        "policy": allocator.policy,
        "loading": allocator.loading,
        "thresholds": allocator.thresholds,
        "model": scenario.estimation.model,
        "epsilon": scenario.primary[0].collision,
        "rho": scenario.estimation.rho,
        "subcarriers": scenario.ofdm.subcarriers,
        "snr_db": round(snr_db(scenario), 2),
        "slots": result.slots,
        "method": "sampled" if sampled else "counted",
        "verdict": best.verdict,
        "count": primary.collision.count,
        "predicted": primary.collision.expected,
        "binding_share": primary.binding_share,
        "power": result.power.value,
    }
    return rounded(row | columns_of(estimates))


def columns_of(estimates: Mapping[str, Estimate | None]) -> Row:
    """``name.value``, ``name.low`` and ``name.high`` for each estimate that there is."""
    return flatten(
        {name: e.model_dump(include={"value", "low", "high"}) for name, e in estimates.items() if e}
    )


def rounded(row: Row) -> Row:
    """The row with its numbers cut to five digits, which keeps the files small."""
    return {name: float(f"{cell:.5g}") if isinstance(cell, float) else cell for name, cell in row.items()}


def estimate(row: Row, name: str) -> Estimate:
    """The estimate that `columns_of` wrote into a row under this name."""
    return Estimate(**{end: row.get(f"{name}.{end}") for end in ("value", "low", "high")})


def having(rows: Rows, **cells: Any) -> Rows:
    """The rows with these cells. Numbers are compared as the tables round them."""
    wanted = rounded(cells)
    return [row for row in rows if all(row[name] == cell for name, cell in wanted.items())]


def distinct(rows: Rows, name: str) -> list[Any]:
    """The values of a column, each once, in the order in which they first appear."""
    return list(dict.fromkeys(row[name] for row in rows))


def at_rate(curve: Rows, rate: float, measure: str) -> float | None:
    """A measure along a curve, at a collision rate that it spans. It is linear in the log of the rate."""
    points = sorted(
        (row["collision.value"], row[f"{measure}.value"]) for row in curve if row["collision.value"]
    )
    if not points or not points[0][0] <= rate <= points[-1][0]:
        return None
    rates, values = zip(*points, strict=True)
    return float(np.interp(math.log(rate), np.log(rates), values))
