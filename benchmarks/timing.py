"""Interleaved timing, checks against theory, and Markdown."""

import math
import statistics
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TypeVar

Name = TypeVar("Name")


@dataclass(frozen=True)
class Sample:
    """One figure for each round. Ratios pair the rounds, so that a drift in the machine's speed cancels."""

    values: tuple[float, ...]

    @property
    def median(self) -> float:
        return statistics.median(self.values)

    def __mul__(self, factor: float) -> "Sample":
        return Sample(tuple(value * factor for value in self.values))

    def __truediv__(self, other: "Sample") -> "Sample":
        return Sample(tuple(a / b for a, b in zip(self.values, other.values, strict=True)))

    def __rtruediv__(self, amount: float) -> "Sample":
        return Sample(tuple(amount / value for value in self.values))

    def __str__(self) -> str:
        if len(self.values) == 1:
            return figure(self.median)
        low, _, high = statistics.quantiles(self.values, method="inclusive")
        return f"{figure(self.median)} ±{(high - low) / 2 / self.median:.0%}"


def interleave(
    contenders: Mapping[Name, Callable[[], object]],
    rounds: int,
    least_seconds: float = 0.0,
    clock: Callable[[], float] = time.process_time,
) -> dict[Name, Sample]:
    """Seconds a call. In each round, each contender in turn is called for at least ``least_seconds``."""
    seconds: dict[Name, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, work in contenders.items():
            calls = 0
            started = clock()
            while not calls or clock() - started < least_seconds:
                work()
                calls += 1
            seconds[name].append((clock() - started) / calls)
    return {name: Sample(tuple(values)) for name, values in seconds.items()}


def installed(module: str) -> bool:
    return find_spec(module) is not None


def check_errors(name: str, errors: int, expected: float, cluster: float, slots: float = math.inf) -> None:
    """Stop unless a count of bit errors is within five standard errors of theory.

    Args:
        cluster: The most bits that err together.
        slots: The independent fades behind ``expected``, if it is a mean over fading. The BER of one slot
            varies by less than its mean.
    """
    if abs(errors - expected) > 5 * math.sqrt(cluster * expected + expected**2 / slots):
        raise SystemExit(f"{name} counted {errors:,} bit errors, and theory expects {expected:,.0f}")


def figure(value: float) -> str:
    """Three significant digits, without an exponent."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.{max(2 - math.floor(math.log10(abs(rounded) or 1)), 0)}f}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
