"""The quick paper study: its findings against its own data, and against the theory."""

import csv
import math

import pytest

import linksim
from linksim.engine.assemble.channels import mean_gains
from linksim.scenario.loading import bundled
from linksim.studies.paper.curves import CHARTS, chart_scenario, make_chart
from linksim.studies.paper.study import run_study
from linksim.studies.study import Study

pytestmark = pytest.mark.slow

FIGURES = [
    "1-approximation",
    "2-sinr",
    "3-subgradient",
    *(f"{n}-{chart.name}" for n, chart in CHARTS.items()),
]


def cell(text):
    try:
        return float(text)
    except ValueError:
        return text


def read(folder, name, where=None):
    with (folder / f"{name}.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = [{key: cell(text) for key, text in row.items()} for row in csv.DictReader(file)]
    rows = [row for row in rows if (where or {}).items() <= row.items()]
    assert rows
    return rows


def standard_error(row, name):
    return (row[f"{name}_high"] - row[f"{name}_low"]) / 4


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    out, progress = tmp_path_factory.mktemp("paper"), []
    account = run_study(Study(out, quick=True, workers=1, progress=lambda *done: progress.append(done)))
    return out, account, progress


@pytest.fixture
def out(study):
    return study[0]


def test_account_shows_nine_figures_with_their_data(study):
    out, account, progress = study
    assert account == (out / "README.md").read_text(encoding="utf-8")
    assert "`--quick` run" in account and "changed settings" not in account
    assert len(FIGURES) == 9
    for name in FIGURES:
        assert f"({name}.png)" in account and f"({name}.csv)" in account and f"paper-{name[2:]}" in bundled()
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert read(out, name)
    assert progress == sorted(progress) and progress[-1][0] == progress[-1][1]


def test_account_has_every_statement_of_the_table(study):
    out, account, _ = study
    for row in read(out, "statements"):
        assert f"| {row['reading']} | {row['measured']} | {row['verdict']} |" in account.replace("**", "")


def test_six_numbers_come_at_three_noises_and_follow_the_rule(out):
    taken = read(out, "numbers", {"taken": "True"})
    assert {(row["paper"], row["noise_factor"]) for row in taken} == {
        (paper, factor) for paper in (0.545, 0.965, 0.269, 0.023, 0.267, 0.07) for factor in (0.1, 1, 10)
    }
    assert {row["paper"] for row in taken if row["fixed_the_noise"] == "True"} == {0.545, 0.269}
    for row in (row for row in taken if row["figure"] != 3):
        inside = 0.9 * row["paper"] <= row["low"] and row["high"] <= 1.1 * row["paper"]
        assert (row["verdict"] == "holds") == inside


def test_gain_from_the_ber_target_agrees_with_integration(out):
    scenario = linksim.load("paper-ber-target")
    mean_gain = mean_gains(scenario)
    for row in read(out, "numbers", {"paper": 0.269, "taken": "True"}):
        noise = 0.075 * row["noise_factor"]
        loose, strict = (
            linksim.theory.power_limited_ase(mean_gain, 64, power_budget=30, noise=noise, ber_target=target)
            for target in (1e-2, 1e-3)
        )
        # Each calibration misses Pt by about 0.2%, and the ASE moves by less than the power does.
        error = math.hypot((row["high"] - row["low"]) / 4, 0.002, 0.002)
        assert row["value"] == pytest.approx(loose.allocated / strict.allocated - 1, abs=4 * error)


def test_sinr_number_is_the_ratio_of_two_exponential_densities(out):
    """At Ith = 5 W the power is Pt/K in all but one slot in a million."""
    for row in read(out, "numbers", {"paper": 0.545, "taken": "True"}):
        rate = 0.075 * row["noise_factor"] * 64
        assert 1 + row["value"] == pytest.approx(20 / 30 * math.exp(10 * rate * (1 / 20 - 1 / 30)), rel=1e-4)
    (row,) = read(out, "numbers", {"reading": "the same from draws, within 0.5 dB", "noise_factor": 1})
    high, low = (math.exp(-48 / power / 10**0.05) - math.exp(-48 / power * 10**0.05) for power in (30, 20))
    assert row["value"] == pytest.approx(high / low - 1, abs=row["high"] - row["low"])


def test_monte_carlo_follows_the_exact_law_and_not_proposition_3(out):
    rows = [row for row in read(out, "1-approximation") if 0.01 < row["tail_exact"] < 0.99]

    def worst(law):
        return max(
            abs(row["tail_measured"] - row[law]) / standard_error(row, "tail_measured") for row in rows
        )

    assert worst("tail_exact") < 4.5 < worst("tail_proposition_3")
    for row in read(out, "statements", {"claim": "Proposition 3 is accurate"}):
        tails = read(out, "1-approximation-tails", {"weights": row["reading"]})
        assert (row["verdict"] == "fails") == any(tail["true_low"] > 0.055 for tail in tails)


def test_histograms_follow_the_corrected_pdf_and_not_the_printed_one(out):
    rows = [row for row in read(out, "2-sinr") if row["density_closed_form"] > 0.005]
    assert {(row["case"], row["user"]) for row in rows} == {
        (f"Pt = {p} W", n) for p in (20, 30) for n in (1, 2, 3)
    }

    def worst(law):
        return max(abs(r["density_measured"] - r[law]) / standard_error(r, "density_measured") for r in rows)

    assert worst("density_closed_form") < 4.5 < worst("density_printed")


def test_algorithm_closes_its_gap_on_the_simulators_ase(out):
    assert all(row["primal"] <= row["dual"] for row in read(out, "3-subgradient"))
    for row in read(out, "3-subgradient", {"iteration": 100}):
        assert row["primal"] == pytest.approx(row["dual"], rel=0.01)
        assert row["primal"] == pytest.approx(row["simulated"], abs=4 * standard_error(row, "simulated"))


def test_verdicts_on_the_cases_follow_their_data(out):
    def ase(policy, confidence=0.95):
        rows = read(out, "9-cases", {"allocator.policy": policy, "allocator.confidence": confidence})
        return [row["allocated"] for row in rows]

    def verdicts(claim):
        return [row["verdict"] for row in read(out, "statements", {"claim": claim})]

    assert ase("worst")[0] < ase("probabilistic")[0] < ase("worst", 0.5)[0] < ase("average")[0]
    assert verdicts("Probabilistic has more ASE than worst")[:2] == ["holds", "fails"]
    assert verdicts("Average has more ASE than probabilistic") == ["holds"]
    assert ase("worst")[-1] == pytest.approx(ase("average")[-1], rel=0.01)
    assert (
        verdicts("The cases meet at high Ith")
        == verdicts("The ASE reaches a plateau, where Pt binds")
        == ["holds"]
    )
    for policy, verdict in zip(
        ("worst", "worst-printed"), verdicts("The worst case guarantees the limit"), strict=True
    ):
        rows = [
            row for name in ("7-worst", "9-cases") for row in read(out, name, {"allocator.policy": policy})
        ]
        assert verdict == ("fails" if sum(row["collisions"] for row in rows) else "inconclusive")


def test_a_users_scenario_and_settings_reach_the_figure(tmp_path):
    text = bundled()["paper-worst"].read_text(encoding="utf-8").partition("[sweep]")[0]
    (tmp_path / "paper-worst.toml").write_text(
        text + '[sweep]\n"primary.0.limit" = [2, 3]\n', encoding="utf-8"
    )
    study = Study(tmp_path, quick=True, workers=1, settings={"ofdm.subcarriers": 8}, scenarios=tmp_path)
    make_chart(study, 7, chart_scenario(study, CHARTS[7]))
    assert [(row["primary.limit"], row["ofdm.subcarriers"]) for row in read(tmp_path, "7-worst")] == [
        (2, 8),
        (3, 8),
    ]


@pytest.mark.parametrize("settings", [{"primary.constraint": "average"}, {"secondary.power": "unlimited"}])
def test_limits_that_the_paper_does_not_have_are_refused(tmp_path, settings):
    with pytest.raises(linksim.InputError, match="the paper study needs"):
        run_study(Study(tmp_path, quick=True, settings=settings))


def test_a_second_primary_is_refused_before_any_work(tmp_path):
    (tmp_path / "paper-cases.toml").write_text("[[primary]]\n[[primary]]\n")
    with pytest.raises(linksim.InputError, match=r"paper-cases.*one primary"):
        run_study(Study(tmp_path / "out", scenarios=tmp_path))
    assert not (tmp_path / "out").exists()
