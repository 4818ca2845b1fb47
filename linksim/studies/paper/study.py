"""``linksim study paper``: the nine figures of Saki and Shikh-Bahaei, and their claims put to the test."""

from collections import Counter
from dataclasses import asdict

from linksim.studies.paper import claims
from linksim.studies.paper.approximation import make_approximation
from linksim.studies.paper.curves import CHARTS, chart_scenario, make_chart
from linksim.studies.paper.numbers import distinct_sweeps, measure_gains, plan_gains
from linksim.studies.paper.points import load
from linksim.studies.paper.sinr import make_sinr, sinr_number
from linksim.studies.paper.statements import judge_statements
from linksim.studies.paper.subgradient import STEP, make_subgradient, subgradient_number
from linksim.studies.study import Study


def run_study(study: Study) -> str:
    """Write the figures, the tables and the account, and return the account."""
    # Every scenario is loaded first, so that a bad one is refused before any work.
    scenarios = {
        1: load(study, "paper-approximation", quick_slots=5_000),
        2: load(study, "paper-sinr", quick_slots=10_000),
        3: load(study, "paper-subgradient", quick_slots=200),
    } | {number: chart_scenario(study, chart) for number, chart in CHARTS.items()}
    plan = plan_gains(study, scenarios)
    study.steps = len(scenarios) + len(distinct_sweeps(plan))

    statements = [
        *make_approximation(study, scenarios[1]),
        *make_sinr(study, scenarios[2]),
        *make_subgradient(study, scenarios[3]),
    ]
    points = {number: make_chart(study, number, scenarios[number]) for number in CHARTS}
    statements += judge_statements(points, scenarios[7])
    numbers = [sinr_number(scenarios[2]), subgradient_number(scenarios[3]), *measure_gains(study, plan)]
    study.write_table("numbers", [row for number in numbers for row in number.rows()])
    study.write_table("statements", [asdict(statement) for statement in statements])

    taken: dict[str, claims.Verdict] = {}
    for statement in statements:
        taken.setdefault(statement.claim, statement.verdict)
    return study.write_account(
        "paper/account.md.jinja",
        numbers=numbers,
        statements=statements,
        number_verdicts=Counter(n.verdict(n.readings[0].values[1.0]) for n in numbers if not n.fitted),
        statement_verdicts=Counter(taken.values()),
        failing=[claim for claim, verdict in taken.items() if verdict == "fails"],
        scenarios=scenarios,
        step=STEP,
        claims=claims,
    )
