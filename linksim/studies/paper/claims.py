"""The paper's claims as records, and the rules that judge them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from linksim.results.fields import Estimate

# How far from the paper's figure a number may be, as a share of that figure.
TOLERANCE = 0.1
# Two ASEs this close are level. It is well above what the power price's calibration moves them by.
LEVEL = 0.01
NOISE_FACTORS = (1.0, 0.1, 10.0)

Verdict = Literal["holds", "fails", "inconclusive", "not measured"]
Finding = tuple[str, Verdict]

UNMEASURED = Estimate(value=None, low=None, high=None)
NO_FINDING: Finding = ("this run lacks the points", "not measured")


@dataclass(frozen=True)
class Statement:
    """A claim in words under one reading, what was measured, and the verdict."""

    figure: str
    claim: str
    reading: str
    measured: str
    verdict: Verdict


@dataclass(frozen=True)
class Reading:
    """One reading of a quoted number: its value by noise factor and, for an ASE, that of the bits sent."""

    name: str
    values: dict[float, Estimate]
    sent: dict[float, Estimate] | None = None


@dataclass(frozen=True)
class Number:
    """A number that the paper quotes. The first reading is the one taken.

    Attributes:
        fitted: The default noise was chosen to match it.
        at_least: The paper gives it as a lower bound.
    """

    figure: int
    claim: str
    quoted: float
    readings: Sequence[Reading]
    fitted: bool = False
    at_least: bool = False

    def verdict(self, estimate: Estimate) -> Verdict:
        """Whether a measured value bears the paper's number out."""
        if estimate.value is None:
            return "not measured"
        return every(
            [within(estimate, self.quoted, math.inf) if self.at_least else near(estimate, self.quoted)]
        )

    def rows(self) -> list[dict[str, Any]]:
        """A CSV row for each reading at each noise factor."""
        return [
            {"figure": self.figure, "claim": self.claim, "paper": self.quoted, "fixed_the_noise": self.fitted}
            | {"reading": reading.name, "taken": reading is self.readings[0], "noise_factor": factor}
            | estimate.to_dict()
            | {"verdict": self.verdict(estimate)}
            | (columns("sent", reading.sent[factor]) if reading.sent else {})
            for reading in self.readings
            for factor, estimate in reading.values.items()
        ]


def exactly(value: float) -> Estimate:
    """A value with no sampling error."""
    return Estimate(value=value, low=value, high=value) if math.isfinite(value) else UNMEASURED


def within(estimate: Estimate, low: float, high: float) -> bool | None:
    """True if the whole interval is in the range, False if none of it is, and None if that is open."""
    if estimate.low is None or estimate.high is None:
        return None
    if low <= estimate.low and estimate.high <= high:
        return True
    return False if estimate.high < low or estimate.low > high else None


def near(estimate: Estimate, quoted: float) -> bool | None:
    """As `within`, for the range of ``TOLERANCE`` around a quoted number."""
    return within(estimate, quoted * (1 - TOLERANCE), quoted * (1 + TOLERANCE))


def every(checks: Iterable[bool | None]) -> Verdict:
    """The verdict on a claim that needs all the checks to be true."""
    outcomes = set(checks)
    if not outcomes:
        return "not measured"
    return "fails" if False in outcomes else "inconclusive" if None in outcomes else "holds"


def columns(name: str, estimate: Estimate) -> dict[str, float | None]:
    """An estimate's CSV cells. Six digits keep the files small."""
    ends = {name: estimate.value, f"{name}_low": estimate.low, f"{name}_high": estimate.high}
    return {column: None if end is None else rounded(end) for column, end in ends.items()}


def rounded(value: float) -> float | None:
    """A CSV cell: six digits, or nothing for a value that is not finite."""
    return float(f"{value:.6g}") if math.isfinite(value) else None


def percent(share: float) -> str:
    """A share in percent, with as many digits as its size calls for.

    >>> percent(0.269), percent(-0.00012), percent(1986.3), percent(-1e-17)
    ('26.9%', '−0.012%', '198,630%', '0%')
    """
    points = round(100 * share, 8) + 0.0
    if abs(points) >= 1e7:
        return f"{points:.1e}%"
    text = (
        f"{points:,.0f}" if abs(points) >= 1000 else f"{points:.1f}" if abs(points) >= 1 else f"{points:.2g}"
    )
    return text.replace("-", "−") + "%"


def span(shares: Iterable[float | None]) -> str:
    """The least and the largest, in percent."""
    known = [share for share in shares if share is not None]
    if not known:
        return "unknown"
    return " to ".join(dict.fromkeys((percent(min(known)), percent(max(known)))))


def with_interval(estimate: Estimate) -> str:
    """A share in percent, and half its interval's width where that shows."""
    if estimate.value is None:
        return "–"
    half = 0.0 if estimate.low is None or estimate.high is None else 50 * (estimate.high - estimate.low)
    return percent(estimate.value) + (f" ± {half:,.1f}" if half >= 0.05 else "")
