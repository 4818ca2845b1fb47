"""The tables of one point."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from linksim.core.constants import COLLISION_SLACK
from linksim.report import formatting as show
from linksim.report.formatting import PERCENT, RATE, Unit, counted, number, si_unit, watts
from linksim.report.judged import (
    advice,
    collisions_name,
    mean_columns,
    slots_needed,
    targets_note,
    verdict,
    verdict_columns,
    violates,
)
from linksim.report.table import Cell, Column, Table, aside, column, elided, table
from linksim.results.fields import BitErrors, Estimate, Judged, Phase, WorstSlot
from linksim.results.means import Mean, means_of
from linksim.results.result import Result
from linksim.results.summary import POWER_TOLERANCE
from linksim.scenario.messages import escaped, printable

ASE_NOTE = "ASE is in bits per OFDM symbol, summed over the subcarriers."


class Line(NamedTuple):
    """One measurement, with what it is compared to."""

    name: str
    estimate: Estimate
    unit: Unit = show.PLAIN
    expected: str = ""
    target: str = ""
    verdict: Cell = Cell("")


def judged_line(name: str, judged: Judged, unit: Unit) -> Line:
    expected, target = show.predicted(judged.expected, judged, unit), number(judged.target, unit)
    return Line(name, judged, unit, expected, target, verdict(judged))


def line_columns(header: str, lines: Sequence[Line]) -> list[Column]:
    return [
        column(header, (line.name for line in lines), left=True, key=True),
        column("measured", (show.measured(line.estimate, line.unit) for line in lines)),
        column("95% interval", (Cell(show.interval(x.estimate, x.unit), "faint") for x in lines), left=True),
        column("expected", (line.expected for line in lines)),
        column("target", (line.target for line in lines)),
        column("verdict", (line.verdict for line in lines), left=True),
    ]


def judged_lines(result: Result) -> list[Line]:
    """The BER, then the collisions at each PRx."""
    ber = judged_line("BER", result.ber, RATE)
    if result.ber.value is None and result.ber.verdict != "violated":
        reason = "no waveform" if result.scenario["ofdm"]["waveform"] == "none" else "no bit sent"
        ber = ber._replace(verdict=Cell(reason, "faint"))
    lines = [ber]
    for m, primary in enumerate(result.primary):
        line = judged_line(collisions_name(m, len(result.primary)), primary.collision, PERCENT)
        lines.append(line if primary.active_slots else line._replace(verdict=Cell("never on", "faint")))
    return lines


def headline(result: Result) -> str:
    scenario = result.scenario
    return ", ".join(
        [
            counted(result.slots, "slot"),
            f"policy {show.value_name(scenario['allocator']['policy'])}",
            counted(len(result.users), "user"),
            counted(scenario["ofdm"]["subcarriers"], "subcarrier"),
            *([show.point_name(result.point)] if result.point else []),
        ]
    )


def _spending(result: Result) -> Cell:
    if result.power_overspent:
        return Cell("overspent", "violated")
    within = (result.power.value or 0.0) <= POWER_TOLERANCE * (result.power_budget or math.inf)
    return Cell("in budget", "met") if within else Cell("inconclusive", "inconclusive")


def _mean_line(mean: Mean, result: Result) -> Line:
    if not mean.unit:
        return Line(printable(mean.label), mean.estimate)
    is_power = mean.name == "power"
    unit = si_unit(mean.unit, mean.estimate.value or (result.power_budget if is_power else None))
    line = Line(f"{mean.label}, {unit.name}", mean.estimate, unit.bare)
    if is_power and result.power_budget is not None:
        return line._replace(target=number(result.power_budget, unit.bare), verdict=_spending(result))
    return line


def summary_table(result: Result, title: str = "") -> Table:
    ber, *collisions = judged_lines(result)
    lines = [ber]
    for line, primary in zip(collisions, result.primary, strict=True):
        lines.append(line)
        if primary.waveform_collision and primary.active_slots:
            lines.append(Line("  by the waveform", primary.waveform_collision, PERCENT))
    lines += [_mean_line(mean, result) for mean in means_of(result)]
    needs = {line.name: line.estimate.slots_needed for line in lines if isinstance(line.estimate, Judged)}
    return table(title, line_columns("", lines), [advice(needs), ASE_NOTE, counts_note(result)])


def counts_note(result: Result) -> str:
    errors = [f"{counted(result.ber.errors, 'error')} in {counted(result.ber.bits, 'bit')}"] * bool(
        result.ber.bits
    )
    collisions = sum(primary.collision.count for primary in result.primary)
    counts = errors + [counted(collisions, "collision")] * bool(result.primary)
    return f"Counted: {'; '.join(counts)}." if counts else ""


def users_note(result: Result) -> str:
    if len(result.users) < 2 or result.jain_index is None:
        return ""
    rates = [user.throughput.value or 0.0 for user in result.users]
    unit = si_unit("bit/s", max(rates))
    texts = [
        number(rate * unit.scale, digits=3)
        for rate in (rates if len(rates) <= 6 else (min(rates), max(rates)))
    ]
    each = (", " if len(rates) <= 6 else " to ").join(texts)
    return f"Users get {unit.after(each)}; Jain's index {result.jain_index:.3f}."


def phase_table(result: Result, most: int, title: str = "") -> Table:
    def build(phases: list[Phase]) -> Table:
        columns = [
            column("from slot", (f"{phase.start:,}" for phase in phases), key=True),
            column("phase", (printable(phase.name or "") for phase in phases), left=True),
            column("slots", (f"{phase.slots:,}" for phase in phases), spare=6),
            *mean_columns("ASE", [phase.ase.allocated for phase in phases]),
            *mean_columns("ASE sent", [phase.ase.sent for phase in phases], spare=5),
            column("power", (_phase_power(phase) for phase in phases), spare=3),
            *verdict_columns(phases),
        ]
        needs = {f"from {phase.start:,}": slots_needed(phase) for phase in phases}
        # A phase can be too short for a verdict though the whole run is not.
        own = [
            f"From {p.start:,}: {escaped(w)}." for p in phases for w in p.warnings if w not in result.warnings
        ]
        more = f"{counted(len(own) - 3, 'more warning')} of phases: see the JSON." * (len(own) > 3)
        return table(title, columns, [targets_note(phases), advice(needs), *own[:3], more])

    return elided(result.phases, most, violates, build)


def _phase_power(phase: Phase) -> Cell:
    text = show.measured(phase.power, si_unit("W", phase.power.value))
    return Cell(f"{text} overspent", "violated") if phase.power_overspent else Cell(text)


def _error_columns(header: str, groups: dict[str, BitErrors]) -> list[Column]:
    return [
        *line_columns(header, [judged_line(name, group, RATE) for name, group in groups.items()]),
        column("errors", (f"{group.errors:,}" if group.bits else "" for group in groups.values())),
        column("bits", (f"{group.bits:,}" if group.bits else "" for group in groups.values())),
    ]


def used_constellations(result: Result) -> dict[int, BitErrors]:
    """By bits per symbol. Without a waveform they have only an expected BER."""
    return {int(bits): group for bits, group in result.ber.by_bits.items() if group.expected is not None}


def constellation_table(result: Result) -> Table:
    groups = {show.constellation_name(bits): group for bits, group in used_constellations(result).items()}
    return table("BER by constellation", _error_columns("constellation", groups))


def user_table(result: Result) -> Table:
    rates = [user.throughput for user in result.users]
    unit = si_unit("bit/s", max(rate.value or 0.0 for rate in rates))
    columns = [
        column("user", map(str, range(len(rates))), left=True, key=True),
        column("throughput", (show.measured(rate, unit) for rate in rates)),
        aside(show.margin(rate, unit) for rate in rates),
        column("BER", (show.measured(ber, RATE) for ber in result.ber.by_user)),
        aside(show.interval(ber, RATE) for ber in result.ber.by_user),
        column("", map(verdict, result.ber.by_user), left=True),
        column("expected BER", (show.predicted(ber.expected, ber, RATE) for ber in result.ber.by_user)),
    ]
    return table("Users", columns, [users_note(result)])


def primary_table(result: Result) -> Table:
    primaries = result.primary
    levels = {
        "mean": [p.interference.mean for p in primaries],
        "95% below": [p.interference.quantiles["0.95"] for p in primaries],
        "largest": [p.interference.max for p in primaries],
    }
    units = [si_unit("W", p.limit or p.interference.max) for p in primaries]
    columns = [
        column("PRx", map(str, range(len(primaries))), left=True, key=True),
        column("slots on", (f"{p.active_slots:,}" for p in primaries)),
        column("limit", (watts(p.limit) for p in primaries)),
        *(
            column(name, (number(*pair, 3) for pair in zip(row, units, strict=True)))
            for name, row in levels.items()
        ),
        column("limit binds", (number(p.binding_share, PERCENT, 3) for p in primaries)),
        column("estimation error", (number(p.estimation_error, digits=3) for p in primaries)),
        column("longest burst", (counted(p.bursts.max, "slot") if p.bursts.count else "" for p in primaries)),
    ]
    note = "Over the slots in which the PRx was on. A limit that changes is given as its mean."
    return table("Interference", columns, [note])


def worst_slot(result: Result) -> WorstSlot | None:
    """The largest collision; without one, the most bit errors; without those, the nearest miss."""
    return max(result.worst_slots, key=_gravity, default=None)


def _gravity(worst: WorstSlot) -> tuple[int, float]:
    rank = 1 if worst.reason == "errors" else 2 * (worst.value > COLLISION_SLACK)
    return rank, worst.value


def trouble(worst: WorstSlot, result: Result) -> str:
    if worst.primary is None:
        return counted(int(worst.value), "bit error")
    phase = next(phase for phase in reversed(result.phases) if phase.start <= worst.slot)
    if phase.primary[worst.primary].limit == 0:
        return f"{watts(worst.value)} at PRx {worst.primary}, whose limit is 0"
    return f"{number(worst.value)} × PRx {worst.primary}'s limit"


def replay_note(result: Result) -> str:
    worst = worst_slot(result)
    return f"Worst slot: {trouble(worst, result)} (linksim replay DIR --slot {worst.slot})." if worst else ""


def worst_table(result: Result) -> Table:
    slots = [(str(worst.slot), trouble(worst, result)) for worst in result.worst_slots]
    columns = [
        column("slot", (s for s, _ in slots), key=True),
        column("had", (t for _, t in slots), left=True),
    ]
    return table("", columns, [replay_note(result)])
