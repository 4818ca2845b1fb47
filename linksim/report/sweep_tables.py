"""The tables of a sweep, with a row for each point."""

from collections.abc import Sequence

from linksim.report import formatting as show
from linksim.report.formatting import PERCENT, RATE, Unit, counted, listed
from linksim.report.grid import Key, swept_keys
from linksim.report.judged import (
    NOTHING,
    advice,
    collisions_name,
    mean_columns,
    slots_needed,
    targets_note,
    verdict_columns,
    violates,
)
from linksim.report.point_tables import trouble, worst_slot
from linksim.report.table import Cell, Column, Table, aside, column, table
from linksim.results.collection import POLICY, Results
from linksim.results.fields import Estimate, Judged
from linksim.results.result import Result

REPLAY_NOTE = "To see a slot whole: linksim replay DIR --point # --slot N"


def sweep_headline(results: Results) -> str:
    lengths = sorted({result.slots for result in results})
    slots = " to ".join(f"{length:,}" for length in dict.fromkeys(lengths[:1] + lengths[-1:]))
    failed = f"; {counted(len(results.failures), 'more point')} failed" if results.failures else ""
    return (
        counted(len(results), "point") + (f" of {slots} slot{'s' * (slots != '1')}" if slots else "") + failed
    )


def _point_columns(results: Results, rows: Sequence[Result]) -> list[Column]:
    numbers = {id(result): number for number, result in enumerate(results)}
    return [
        column("#", (Cell(str(numbers[id(row)]), "faint") for row in rows), key=True),
        *(
            column(key.title, map(key.text, rows), left=not key.numeric, key=True)
            for key in swept_keys(results)
        ),
    ]


def _signed(estimate: Estimate, unit: Unit = show.PLAIN) -> str:
    return "" if estimate.value is None else "+" * (estimate.value > 0) + show.measured(estimate, unit)


def policy_key(results: Results) -> Key:
    return next(key for key in swept_keys(results) if key.dotted == POLICY)


def baseline_name(results: Results) -> str:
    """The policy that the others are compared with. Where it failed at some points, the next stands in."""
    key = policy_key(results)
    return key.text(results.comparisons[0].baseline) if results.comparisons else ""


def pairing_note(results: Results) -> str:
    """What the 95% intervals of the differences between policies rest on."""
    numbers = {id(result): f"#{number}" for number, result in enumerate(results)}
    paired = [c for c in results.comparisons if c.difference.slots]
    apart = listed([numbers[id(c.result)] for c in results.comparisons if not c.difference.slots])
    if not paired:
        return "The intervals are those of whole runs, not paired."
    shortened = any(c.result.slots != c.baseline.slots for c in paired)
    return (
        "The intervals are paired on the same channels"
        + ", over the slots that both sides ran" * shortened
        + (f"; not at {apart}." if apart else ".")
    )


def sweep_table(results: Results, title: str = "") -> Table:
    columns = [*_point_columns(results, results), *mean_columns("ASE", [r.ase.allocated for r in results])]
    notes = ["ASE is the allocated bits per OFDM symbol, summed over the subcarriers.", targets_note(results)]
    if results.comparisons:
        paired = {id(c.result): c.difference.ase_allocated for c in results.comparisons}
        gains = [paired.get(id(result), NOTHING) for result in results]
        columns += [column("difference", map(_signed, gains)), aside(map(show.margin, gains), spare=1)]
        notes.append(f"The difference is in ASE from {baseline_name(results)}. {pairing_note(results)}")
    columns += mean_columns("ASE sent", [result.ase.sent for result in results], spare=3)
    power = [show.measured(r.power, show.si_unit("W", r.power.value)) for r in results]
    columns += [column("power", power, spare=5), *verdict_columns(results)]
    if len({result.slots for result in results}) > 1 and "slots" not in results.swept:
        columns.append(column("slots", (f"{result.slots:,}" for result in results), spare=3))
    return table(title, columns, [*notes, *_cautions(results), REPLAY_NOTE])


def _cautions(results: Results) -> list[str]:
    """What a row of totals would hide."""

    def numbers(flags: list[bool]) -> str:
        return listed([f"#{number}" for number, flag in enumerate(flags) if flag])

    in_phase = numbers([len(r.phases) > 1 and any(map(violates, r.phases)) for r in results])
    overspent = numbers([any(part.power_overspent for part in (r, *r.phases)) for r in results])
    return [
        in_phase and f"A target is violated in some phase of {in_phase}.",
        overspent and f"Power is overspent at {overspent}.",
        advice({f"#{number}": slots_needed(result) for number, result in enumerate(results)}),
    ]


def _against_expected(header: str, rates: Sequence[Judged | None], unit: Unit) -> list[Column]:
    # A column with nothing measured is dropped, and then cannot name its neighbour.
    measured = any(rate and rate.value is not None for rate in rates)
    expected = "expected" if measured else f"expected {header}"
    return [
        column(header, (show.measured(rate or NOTHING, unit) for rate in rates)),
        aside(show.interval(rate or NOTHING, unit) for rate in rates),
        column(expected, (show.predicted(rate.expected, rate, unit) if rate else "" for rate in rates)),
    ]


def prediction_table(results: Results) -> Table:
    columns = _point_columns(results, results)
    columns += _against_expected("BER", [result.ber for result in results], RATE)
    count = max(len(result.primary) for result in results)
    for m in range(count):
        primaries = [result.primary[m] if m < len(result.primary) else None for result in results]
        columns += _against_expected(
            collisions_name(m, count), [p.collision if p else None for p in primaries], PERCENT
        )
        waveform = [(p and p.waveform_collision) or NOTHING for p in primaries]
        columns.append(column("by the waveform", (show.measured(rate, PERCENT) for rate in waveform)))
    return table("", columns)


def difference_table(results: Results) -> Table:
    comparisons = results.comparisons
    differences = [comparison.difference for comparison in comparisons]
    power = show.si_unit("W", max(abs(d.power.value or 0.0) for d in differences))
    quantities = {
        "ASE allocated": ([d.ase_allocated for d in differences], show.PLAIN),
        "ASE sent": ([d.ase_sent for d in differences], show.PLAIN),
        "power": ([d.power for d in differences], power),
        "BER": ([d.ber for d in differences], RATE),
    }
    count = max(len(d.collision) for d in differences)
    for m in range(count):
        rates = [d.collision[m] if m < len(d.collision) else NOTHING for d in differences]
        quantities[collisions_name(m, count)] = (rates, PERCENT)
    columns = _point_columns(results, [comparison.result for comparison in comparisons])
    columns.append(column("less", (policy_key(results).text(c.baseline) for c in comparisons), left=True))
    for header, (estimates, unit) in quantities.items():
        columns += [
            column(header, (_signed(e, unit) for e in estimates)),
            aside(show.margin(e, unit) for e in estimates),
        ]
    return table("", columns, [pairing_note(results)])


def sweep_worst_table(results: Results) -> Table:
    slots = list(map(worst_slot, results))
    columns = [
        *_point_columns(results, results),
        column("slot", (str(worst.slot) if worst else "" for worst in slots)),
        column("had", (trouble(w, r) if w else "" for w, r in zip(slots, results, strict=True)), left=True),
    ]
    return table("", columns, [REPLAY_NOTE])
