"""Turns a tally into estimates and verdicts."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from linksim.core.constants import CONSTELLATIONS, PRICE_FLOOR
from linksim.results import fields
from linksim.results.batches import batch_ratios
from linksim.results.records import sum_runs
from linksim.results.tally import Ledger, Span, first_pass, phase_spans
from linksim.scenario.model import Scenario
from linksim.stats.intervals import (
    Interval,
    Ratio,
    clustered_interval,
    has_long_tail,
    mean_interval,
    rate_interval,
    slots_for_memory,
)
from linksim.stats.verdicts import judge, slots_to_settle

QUANTILES = (0.5, 0.95, 0.99)
# Five times the standard error that the calibration aims at.
POWER_TOLERANCE = 1.01
UNDERSPENT = 0.95
SHORTEST_STRATUM = 20
SLOTS_TO_SHOW_A_TAIL = 500
SHOWN_DIGITS = 10
WHOLE_LINK = -1


def summarise(scenario: Scenario, ledger: Ledger, span: Span) -> dict[str, Any]:
    """The fields of ``Measurements``, for the whole run or for one phase."""
    return _Summary(scenario, ledger, span).measurements()


def tidy(value: float) -> float:
    """Remove the rounding that a setting picks up when it is averaged over slots."""
    return float(f"{value:.{SHOWN_DIGITS}g}")


class _Summary:
    def __init__(self, scenario: Scenario, ledger: Ledger, span: Span) -> None:
        tally, fresh = ledger[span], first_pass(ledger, span)
        self.scenario, self.tally, self.slots = scenario, tally, tally.slots
        self.memory = tally.conditions.memory
        sums = sum_runs(tally.bins, np.zeros(1, int))
        # Plain numbers, which are far quicker to take one at a time.
        self.total = {field: sums[field].tolist()[0] for field in sums.dtype.names or ()}
        for field in ("bits", "errors", "expected_errors", "allowed_errors"):
            self.total[field].append(sum(self.total[field][: len(CONSTELLATIONS)]))
        self.fresh = batch_ratios([fresh], self.memory) if fresh and fresh.slots < self.slots else None
        self.fresh_slots = fresh.slots if fresh else self.slots
        self.too_short = self.fresh_slots < slots_for_memory(self.memory)
        self.transmitted = scenario.ofdm.waveform != "none"
        phases = [] if span.is_phase else [ledger[phase] for phase in phase_spans(ledger)]
        changed = scenario.events or scenario.switching or scenario.allocator.power_price
        self.one_calibration = not (changed or span.is_phase or len(phases) > 1 or self.too_short)
        # Centring a short phase on its own mean would also remove the channel's slow variation.
        apart = len(phases) > 1 and min(p.slots for p in phases) >= max(
            slots_for_memory(self.memory), SHORTEST_STRATUM
        )
        self.batches = batch_ratios(phases if apart else [tally], self.memory)

    def measurements(self) -> dict[str, Any]:
        total = self.total
        symbols, duration = self.scenario.ofdm.symbols_per_slot, self.scenario.slot_duration
        users = range(len(CONSTELLATIONS), len(CONSTELLATIONS) + self.scenario.secondary.users)
        user_bits = [total["bits"][group] for group in users]
        power, sent = self._mean("power"), self._mean("sent")
        budget = tidy(total["power_budget"] / self.slots)
        overspent = (power[1] or 0.0) > POWER_TOLERANCE * budget
        return {
            "slots": self.slots,
            "ase": fields.Ase(allocated=_estimate(self._mean("allocated")), sent=_estimate(sent)),
            "throughput": _estimate(sent, symbols / duration),
            "power": _estimate(power),
            "power_budget": budget,
            "power_overspent": overspent,
            "power_price": tidy(total["power_price"] / self.slots),
            "padding_share": _share(total["padding_power"], total["power"]),
            "ber": fields.Ber(
                **self._bit_errors(WHOLE_LINK),
                by_bits={
                    str(bits): fields.BitErrors(**self._bit_errors(group))
                    for group, bits in enumerate(CONSTELLATIONS)
                    if total["bits"][group] or bits in self.scenario.allocator.bits
                },
                by_user=[fields.BitErrors(**self._bit_errors(group)) for group in users],
            ),
            "users": [self._user(group) for group in users],
            "jain_index": _share(sum(user_bits) ** 2, len(users) * sum(bits**2 for bits in user_bits)),
            "primary": [self._primary(m) for m in range(len(total["active"]))],
            "warnings": self._warnings(power, budget, overspent),
        }

    def _interval(self, compute: Callable[[Ratio], Interval], name: str, column: int) -> Interval:
        value, low, high = compute(self.batches[name][column])
        if self.fresh is None or value is None:
            return value, low, high
        # Repeats of a trace show no new channel, so the interval keeps the width of the first pass.
        centre, fresh_low, fresh_high = compute(self.fresh[name][column])
        if centre is None or fresh_low is None or fresh_high is None:
            return value, None, None
        below, above = centre - fresh_low, fresh_high - centre
        return value, max(min(value - below, fresh_low), 0.0), max(value + above, fresh_high)

    def _mean(self, name: str, column: int = 0) -> Interval:
        return self._interval(mean_interval, name, column)

    def _judged(self, interval: Interval, expected: float | None, target: float | None) -> dict[str, Any]:
        target = None if target is None else tidy(target)
        verdict = "inconclusive" if self.too_short else judge(interval, target)
        needed = None
        if verdict == "inconclusive":
            needed = slots_to_settle(interval, target, self.fresh_slots, slots_for_memory(self.memory))
        # Repeats of a trace would settle nothing.
        if needed and needed > self.tally.conditions.most_slots:
            needed = None
        judgement = {"expected": expected, "target": target, "verdict": verdict, "slots_needed": needed}
        return {**_ends(interval), **judgement}

    def _bit_errors(self, group: int) -> dict[str, Any]:
        bits, errors, expected, allowed = (
            self.total[field][group] for field in ("bits", "errors", "expected_errors", "allowed_errors")
        )
        cluster = bits / self.slots * self._slots_together() if self.tally.conditions.clustered else 1.0
        compute = partial(rate_interval, largest_cluster=cluster)
        interval = self._rate(compute, "ber", group) if self.transmitted and bits else (None, None, None)
        target = allowed / bits if bits else self.scenario.allocator.ber_target
        counts = {"bits": int(bits) if self.transmitted else 0, "errors": int(errors)}
        return {**self._judged(interval, _share(expected, bits), target), **counts}

    def _rate(self, compute: Callable[[Ratio], Interval], name: str, column: int) -> Interval:
        value, low, high = self._interval(compute, name, column)
        return value, low, None if high is None else min(high, 1.0)

    def _slots_together(self) -> float:
        return min(1 + 2 * self.memory, self.slots)

    def _collisions(self, field: str, m: int) -> Interval:
        def compute(ratio: Ratio) -> Interval:
            if self.memory == 0:
                return clustered_interval(ratio.amount, ratio.exposure, 1.0)
            return rate_interval(ratio, self._slots_together())

        return self._rate(compute, field, m)

    def _user(self, group: int) -> fields.User:
        bits = self._mean("bits", group)
        return fields.User(
            sent=_estimate(bits, 1 / self.scenario.ofdm.symbols_per_slot),
            throughput=_estimate(bits, 1 / self.scenario.slot_duration),
        )

    def _primary(self, m: int) -> fields.Primary:
        active = int(self.total["active"][m])

        def mean(field: str) -> float | None:
            return _share(self.total[field][m], active)

        def setting(field: str) -> float | None:
            return tidy(self.total[field][m] / active) if active else None

        unpredicted = self.total["unpredicted"][m] or m in self.tally.conditions.unpredicted
        expected = None if unpredicted else mean("expected_collision")
        judged = self._judged(self._collisions("collision", m), expected, setting("allowed_collision"))
        waveform = None
        if self.transmitted:
            waveform = fields.WaveformCollision(
                **_ends(self._collisions("waveform_collision", m)),
                count=int(self.total["waveform_collision"][m]),
            )
        histogram, lengths = self.tally.histograms[m], self.tally.runs[m].lengths()
        count = int(self.total["collision"][m])
        return fields.Primary(
            active_slots=active,
            limit=setting("limit"),
            collision=fields.Collision(**judged, count=count),
            waveform_collision=waveform,
            binding_share=mean("binding"),
            estimation_error=setting("estimation_error"),
            interference=fields.Interference(
                mean=min(mean("interference") or 0.0, histogram.largest) if active else None,
                max=histogram.largest if active else None,
                quantiles={str(share): histogram.quantile(share) for share in QUANTILES},
            ),
            bursts=fields.Bursts(
                count=sum(lengths.values()),
                mean=_share(count, sum(lengths.values())),
                max=max(lengths, default=0),
                lengths={str(length): bursts for length, bursts in lengths.items()},
            ),
        )

    def _warnings(self, power: Interval, budget: float, overspent: bool) -> list[str]:
        warnings = list(self.tally.conditions.warnings)
        if self.fresh is not None:
            warnings.append(f"the trace repeats, so intervals rest on the first {self.fresh_slots:,} slots")
        if math.isinf(self.memory):
            warnings.append("a channel never changes, so no run gives its long-run mean or a verdict")
        elif self.too_short:
            warnings.append(
                f"{self.fresh_slots:,} slots are too few for a memory of about {self.memory:,.3g} slots: "
                f"intervals are rough, and verdicts need {math.ceil(slots_for_memory(self.memory)):,} slots"
            )
        spent = f"a mean of {power[0]:.4g} W for a budget of {budget:.4g} W"
        if overspent:
            warnings.append(f"power is overspent: {spent}")
        priced = self.total["power_price"] / self.slots * budget > 2 * PRICE_FLOOR
        if self.slots >= SLOTS_TO_SHOW_A_TAIL and has_long_tail(self.batches["power"][0]):
            warnings.append(
                "a few slots hold much of the power, so its long-run mean may lie well above the interval, "
                "and a calibrated price may miss the budget; secondary.power_cap bounds such slots"
            )
        elif self.one_calibration and priced and power[2] is not None and power[2] < UNDERSPENT * budget:
            warnings.append(
                f"power is left unused though it has a price: {spent}. Where channels hardly fade, the mean "
                "power jumps with the price, and the price on the side below the budget is taken"
            )
        if over_cap := int(self.total["over_cap"]):
            warnings.append(f"power is overspent: {over_cap:,} slots are above secondary.power_cap")
        return warnings


def _share(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def _ends(interval: Interval, scale: float = 1.0) -> dict[str, float | None]:
    value, low, high = [None if end is None else end * scale for end in interval]
    return {"value": value, "low": low, "high": high}


def _estimate(interval: Interval, scale: float = 1.0) -> fields.Estimate:
    return fields.Estimate(**_ends(interval, scale))
