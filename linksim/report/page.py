"""The HTML page of a run, and small tables for notebooks. The page needs no network and has no script."""

import base64
import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from linksim.campaign.ber_point import BerPoint
from linksim.report import ber_curve_table, point_tables, sweep_tables
from linksim.report.formatting import counted, listed, measured, point_name
from linksim.report.grid import setting_names
from linksim.report.judged import judgements, violates
from linksim.report.table import Table
from linksim.results.collection import Results
from linksim.results.result import Result
from linksim.scenario.messages import escaped, printable
from linksim.version import __version__

MOST_PHASES, MOST_PHASE_TABLES, MOST_NOTEBOOK_ROWS = 200, 12, 60


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    png: bytes
    inches: float

    @property
    def address(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


@dataclass(frozen=True)
class Card:
    """One verdict, at the top of the page."""

    subject: str
    verdict: str
    tone: str
    detail: str


@dataclass(frozen=True)
class Section:
    """``texts`` are blocks of fixed-width text, each under its heading."""

    title: str
    cards: Sequence[Card] = ()
    alerts: Sequence[str] = ()
    tables: Sequence[Table] = ()
    pictures: Sequence[Picture] = ()
    texts: Sequence[tuple[str, str]] = ()

    @property
    def filled(self) -> bool:
        return any((self.cards, self.alerts, self.pictures, self.texts, *(t.columns for t in self.tables)))


@cache
def _templates() -> Environment:
    loader = PackageLoader("linksim.report", "")
    return Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )


def _page(name: str, headline: str, sections: Sequence[Section]) -> str:
    filled = [section for section in sections if section.filled]
    page = _templates().get_template("page.html.jinja")
    return page.render(name=printable(name), headline=headline, sections=filled, version=__version__)


def report_page(results: Results, pictures: Sequence[Picture]) -> str:
    trouble = Section("Warnings and failures", alerts=_warnings(results), texts=list(_failures(results)))
    scenario = Section("Scenario", texts=list(_settings(results.scenario)))
    if len(results) == 1 and not results.failures:
        headline = point_tables.headline(results[0])
        verdicts, *body = _point_sections(results[0], pictures)
    else:
        headline = sweep_tables.sweep_headline(results)
        verdicts, *body = _sweep_sections(results, pictures) if results else [Section("Verdicts")]
    return _page(results.name, headline, [verdicts, trouble, *body, scenario])


def ber_page(points: Sequence[BerPoint], pictures: Sequence[Picture]) -> str:
    sections = [
        Section("Figure", pictures=pictures),
        Section("Counts", tables=[ber_curve_table.ber_table(points)]),
    ]
    return _page("Bit error rate", ber_curve_table.ber_headline(points), sections)


def _point_sections(result: Result, pictures: Sequence[Picture]) -> list[Section]:
    details = [point_tables.constellation_table(result), point_tables.primary_table(result)]
    details += [point_tables.user_table(result)] * (len(result.users) > 1)
    phases = [point_tables.phase_table(result, MOST_PHASES)] * (len(result.phases) > 1)
    return [
        Section("Verdicts", cards=_point_cards(result)),
        Section("Measured against predicted", tables=[point_tables.summary_table(result)]),
        Section("Phases", tables=phases),
        Section("Figures", pictures=pictures),
        Section("Details", tables=details),
        Section("Worst slots", tables=[point_tables.worst_table(result)]),
    ]


def _sweep_sections(results: Results, pictures: Sequence[Picture]) -> list[Section]:
    phased = [(n, name) for n, name in enumerate(setting_names(results)) if len(results[n].phases) > 1]
    chosen = sorted(
        sorted(phased, key=lambda p: not any(map(violates, results[p[0]].phases)))[:MOST_PHASE_TABLES]
    )
    phases = [point_tables.phase_table(results[n], MOST_PHASE_TABLES, f"#{n}: {name}") for n, name in chosen]
    if len(phased) > len(chosen):
        note = f"The phases of {counted(len(phased) - len(chosen), 'more point')} are in results.jsonl."
        phases[-1] = replace(phases[-1], notes=[*phases[-1].notes, note])
    differences = [sweep_tables.difference_table(results)] if results.comparisons else []
    return [
        Section("Verdicts", cards=_sweep_cards(results), tables=[sweep_tables.sweep_table(results)]),
        Section("Measured against predicted", tables=[sweep_tables.prediction_table(results)]),
        Section("Phases", tables=phases),
        Section("Figures", pictures=pictures),
        Section("Differences between policies", tables=differences),
        Section("Worst slots", tables=[sweep_tables.sweep_worst_table(results)]),
    ]


def _point_cards(result: Result) -> list[Card]:
    cards = []
    for place, (line, judged) in enumerate(
        zip(point_tables.judged_lines(result), judgements(result), strict=True)
    ):
        detail = f"{measured(judged, line.unit)} for a target of {line.target}" * (judged.value is not None)
        if judged.slots_needed:
            detail += f"; about {judged.slots_needed:,} slots would settle it"
        broken = sum(judgements(phase)[place].verdict == "violated" for phase in result.phases)
        verdict, tone = line.verdict
        if broken and tone != "violated":
            verdict, tone = f"violated in {counted(broken, 'phase')}", "violated"
            detail = f"over the whole run {judged.verdict}: {detail}"
        cards.append(Card(line.name, verdict, tone, detail))
    return cards


def _sweep_cards(results: Results) -> list[Card]:
    cards = []
    for subject, chosen in {"BER": slice(1), "collisions": slice(1, None)}.items():
        verdicts: Counter[str] = Counter()
        for result in results:
            seen = {j.verdict for j in judgements(result)[chosen] if j.value is not None}
            seen |= {j.verdict for phase in result.phases for j in judgements(phase)[chosen]} & {"violated"}
            verdicts.update([v for v in ("violated", "inconclusive", "on-target", "met") if v in seen][:1])
        if gravest := next((v for v in ("violated", "inconclusive") if verdicts[v]), None):
            headline = f"{gravest} at {verdicts[gravest]:,} of {counted(verdicts.total(), 'point')}"
        else:
            headline = "kept at every point"
        detail = ", ".join(f"{count:,} {verdict}" for verdict, count in verdicts.most_common())
        cards += [Card(subject, headline, gravest or "met", detail)] * bool(verdicts)
    return cards


def _warnings(results: Results) -> list[str]:
    """Each warning once, with the points that gave it unless all did."""
    points: dict[str, list[str]] = {}
    for place, result in enumerate(results):
        for warning in result.warnings:
            points.setdefault(warning, []).append(f"#{place}")
    return [
        escaped(text if len(at) == len(results) else f"{listed(at)}: {text}") for text, at in points.items()
    ]


def _failures(results: Results) -> Iterator[tuple[str, str]]:
    points: dict[str, list[str]] = {}
    for failure in results.failures:
        points.setdefault(failure.error, []).append(f"({point_name(failure.point)})")
    return ((f"Failed: {listed(names)}", escaped(error)) for error, names in points.items())


def _settings(scenario: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """The scenario table by table, with its exact values in SI units. Unset keys are left out."""

    def lines(table: dict[str, Any], prefix: str = "") -> Iterator[str]:
        for key, value in table.items():
            if isinstance(value, dict):
                yield from lines(value, f"{prefix}{key}.")
            elif value is not None:
                yield escaped(f"{prefix}{key} = {json.dumps(value, ensure_ascii=False)}")

    tables = {"run": {key: value for key, value in scenario.items() if not isinstance(value, dict | list)}}
    for name, value in scenario.items():
        if isinstance(value, dict):
            tables[name] = value
        elif isinstance(value, list):
            tables |= {f"{name}.{place}": item for place, item in enumerate(value)}
    return ((name, text) for name, table in tables.items() if (text := "\n".join(lines(table))))


def _snippet(tables: Sequence[Table], alerts: Sequence[str]) -> str:
    return _templates().get_template("notebook.html.jinja").render(tables=tables, alerts=alerts)


def result_html(result: Result) -> str:
    """The summary of one point, and of its phases, for a notebook."""
    tables = [point_tables.summary_table(result, point_tables.headline(result))]
    tables += [point_tables.phase_table(result, MOST_NOTEBOOK_ROWS)] * (len(result.phases) > 1)
    return _snippet(tables, list(map(escaped, result.warnings)))


def results_html(results: Results) -> str:
    """A row for each point, for a notebook."""
    if len(results) == 1 and not results.failures:
        return result_html(results[0])
    title = f"{printable(results.name)}: {sweep_tables.sweep_headline(results)}"
    if not results:
        return _snippet([], [title])
    table = sweep_tables.sweep_table(results, title)
    if (more := len(results) - MOST_NOTEBOOK_ROWS) > 0:
        columns = [replace(column, cells=column.cells[:MOST_NOTEBOOK_ROWS]) for column in table.columns]
        table = Table(title, columns, [f"{counted(more, 'more point')}: see .rows().", *table.notes])
    return _snippet([table], _warnings(results))
