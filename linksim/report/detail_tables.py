"""The tables of one point by constellation, by user and by PRx."""

from linksim.report import formatting as show
from linksim.report.formatting import PERCENT, RATE, counted, number, si_unit, watts
from linksim.report.judged import NOTHING, verdict
from linksim.report.link_notes import has_real_radio, ideal_note
from linksim.report.mean_columns import decibel_range, mean_columns
from linksim.report.point_tables import judged_line, line_columns, users_note
from linksim.report.table import Cell, Column, Table, aside, column, table
from linksim.results.fields import BitErrors
from linksim.results.result import Result


def _error_columns(header: str, groups: dict[str, BitErrors], judged: bool) -> list[Column]:
    lines = [judged_line(name, group, RATE) for name, group in groups.items()]
    return [
        *line_columns(header, lines if judged else [line._replace(verdict=Cell("")) for line in lines]),
        column("errors", (f"{group.errors:,}" if group.bits else "" for group in groups.values())),
        column("bits", (f"{group.bits:,}" if group.bits else "" for group in groups.values())),
    ]


def used_constellations(result: Result) -> dict[int, BitErrors]:
    """By bits per symbol. Without a waveform they have only an expected BER."""
    return {int(bits): group for bits, group in result.ber.by_bits.items() if group.expected is not None}


def constellation_table(result: Result) -> Table:
    """The BER of each constellation that was used."""
    groups = {show.constellation_name(bits): group for bits, group in used_constellations(result).items()}
    columns = _error_columns("constellation", groups, judged=not result.coded)
    return table("BER by constellation", columns, [ideal_note([result])])


def _user_column(result: Result) -> Column:
    return column("user", map(str, range(len(result.users))), left=True, key=True)


def user_table(result: Result) -> Table:
    """Each user's throughput and BER, and its margin under feedback."""
    errors = result.ber.by_user
    expected = "BER of an ideal link" if has_real_radio(result) else "expected BER"
    columns = [
        _user_column(result),
        *mean_columns("throughput", [user.throughput for user in result.users], unit="bit/s"),
        column("BER", (show.measured(ber, RATE) for ber in errors)),
        aside(show.interval(ber, RATE) for ber in errors),
        column("", (verdict(None if result.coded else ber) for ber in errors), left=True),
        column(expected, (show.predicted(ber.expected, ber, RATE) for ber in errors)),
        column("margin, dB", (decibel_range([user.margin]) for user in result.users)),
    ]
    return table("Users", columns, [users_note(result)])


def decoder_table(result: Result) -> Table:
    """What each user's decoder achieved. The run must have a code."""
    coded = [user.coded for user in result.users if user.coded]
    columns = [
        _user_column(result),
        *mean_columns("goodput", [each.goodput for each in coded], unit="bit/s"),
        column("block error rate", (show.measured(each.bler, RATE) for each in coded)),
        aside(show.interval(each.bler, RATE) for each in coded),
        column("", (verdict(each.bler) for each in coded), left=True),
        column("BER after decoding", (show.measured(each.ber, RATE) for each in coded)),
        aside(show.interval(each.ber, RATE) for each in coded),
        column("blocks", (f"{each.bler.blocks:,}" for each in coded), spare=1),
    ]
    return table("Users, after decoding", columns)


def primary_table(result: Result) -> Table:
    """The interference at each PRx, and how often its limit bound."""
    primaries = result.primary
    levels = {
        "mean": [p.interference.mean for p in primaries],
        "mean, by the waveform": [(p.waveform_interference or NOTHING).value for p in primaries],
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
        column("back-off, dB", (decibel_range([p.backoff]) for p in primaries)),
        column("longest burst", (counted(p.bursts.max, "slot") if p.bursts.count else "" for p in primaries)),
    ]
    note = "Over the slots in which the PRx was on. A limit that changes is given as its mean."
    return table("Interference", columns, [note])
