import csv
import math
import re

import numpy as np
import pytest
from scipy import special

import linksim
from linksim.studies.ber_target import constellations, fixed, margins
from linksim.studies.ber_target.study import run_study
from linksim.studies.study import Study

pytestmark = pytest.mark.slow

SMALL = {"slots": 200, "allocator.bits": [2]}


def cell(text):
    try:
        return float(text)
    except ValueError:
        return text or None


def table(folder, name, **where):
    lines = (folder / f"{name}.csv").read_text().splitlines()
    rows = [{key: cell(text) for key, text in row.items()} for row in csv.DictReader(lines)]
    return [row for row in rows if where.items() <= row.items()]


def account_of(folder, settings):
    return run_study(Study(folder, quick=True, workers=1, settings=settings))


def standard_errors_from(row, expected):
    return abs(row["value"] - expected) / ((row["high"] - row["low"]) / 2 / 1.96)


@pytest.fixture(scope="module")
def progress():
    return []


@pytest.fixture(scope="module")
def folder(tmp_path_factory, progress):
    out = tmp_path_factory.mktemp("ber-target")
    run_study(Study(out, quick=True, workers=1, progress=lambda done, total: progress.append(done / total)))
    return out


@pytest.fixture(scope="module")
def account(folder):
    return (folder / "README.md").read_text(encoding="utf-8")


def test_the_account_links_every_figure_and_table(folder, account):
    linked = set(re.findall(r"\]\((.+?)\)", account))
    assert linked == {file.name for file in folder.iterdir() if file.suffix in (".png", ".csv")}
    assert len(linked) == 14


def test_progress_only_rises_and_ends_whole(folder, progress):
    assert progress == sorted(progress) and progress[-1] == 1


def test_a_quick_run_says_where_it_stops(folder, account):
    assert min(row["target"] for row in table(folder, "tail")) == 1e-7
    assert "`--quick` run. Its targets stop at 1e-4, and its check of the noise at 1e-7" in account
    assert "changed settings" not in account


def test_the_full_study_counts_a_hundred_errors_at_one_in_a_billion():
    assert fixed.TAIL[1e-9] >= 100


def test_counts_agree_with_the_exact_formula(folder, account):
    rows = table(folder, "thresholds")
    assert len(rows) == 5 * 2 * 5
    for row in rows + table(folder, "tail"):
        assert row["value"] == row["errors"] / row["bits"]
        assert standard_errors_from(row, row["exact"]) < 4
    covering = sum(row["low"] <= row["exact"] <= row["high"] for row in rows)
    assert f"agree with the exact formula,** which lies in {covering} of 50 intervals" in account


def test_each_rule_sends_at_its_own_threshold(folder):
    for row in table(folder, "thresholds"):
        assert row[row["thresholds"]] == pytest.approx(row["target"], rel=1e-9)
    for row in table(folder, "thresholds", bits_per_symbol=2):
        assert row["noise_sigmas"] == pytest.approx(-special.ndtri(row["exact"]))


def test_the_waste_of_qpsk_has_a_closed_form(folder):
    for row in table(folder, "thresholds", bits_per_symbol=2, thresholds="bound"):
        asked, enough = -2 * math.log(row["target"] / 0.3), special.ndtri(row["target"]) ** 2
        assert row["wasted_db"] == pytest.approx(10 * math.log10(asked / enough))


def test_the_findings_on_the_bound_are_those_of_the_data(folder, account):
    rows = [row for row in table(folder, "thresholds", thresholds="bound") if row["target"] <= 0.1]
    assert all(row["high"] < row["target"] for row in rows)
    ratios, waste = [row["value"] / row["target"] for row in rows], [row["wasted_db"] for row in rows]
    assert "The bound keeps its target** (20 `met`)" in account
    assert f"{min(ratios):.2f} to {max(ratios):.2f} times the target" in account
    assert f"{min(waste):.2f} to {max(waste):.2f} dB above" in account


def test_the_bound_fails_just_where_its_limit_says(folder, account):
    for limit in table(folder, "bound-limits")[1::2]:
        size = limit["bits_per_symbol"]
        (row,) = table(folder, "thresholds", bits_per_symbol=size, thresholds="bound", target=0.25)
        assert (row["verdict"] == "violated") == (limit["highest_target"] < 0.25) == (size == 2)
    assert "above 0.226 for QPSK" in account


def test_the_bound_fails_for_bpsk_and_8_qam_at_one_in_a_thousand(folder, account):
    rows = table(folder, "constellations", target=1e-3)
    assert [row["bits_per_symbol"] for row in rows] == list(range(1, 11))
    assert [row["bits_per_symbol"] for row in rows if row["low"] > 1e-3] == [1, 3]
    assert all(standard_errors_from(row, row["exact"]) < 4 for row in table(folder, "constellations"))
    worst = max(row["value"] / row["target"] for row in table(folder, "constellations", bits_per_symbol=1))
    assert f"misses for BPSK (by up to {worst:.2g} times)" in account


@pytest.mark.parametrize("size", range(1, 11))
def test_the_bound_holds_between_its_limits_and_nowhere_else(size):
    limit = constellations.bound_limit(size)
    for target in np.geomspace(1e-20, 0.299, 97):
        holds = linksim.theory.exact_ber(size, linksim.theory.threshold(size, target)) <= target
        assert holds == ((limit.lowest_target or 0) < target < (limit.highest_target or 0))


def test_without_a_margin_the_flaws_move_the_ber_off_its_target(folder, account):
    cures = table(folder, "feedback")
    (ideal, *alone, together) = (table(folder, "margins", flaw=cure["flaw"])[0] for cure in cures)
    assert len(alone) == 6 and standard_errors_from(ideal, 1e-3) < 4
    assert alone[0]["flaw"] == "ls estimate, 2 pilots" and alone[0]["verdict"] == "violated"
    assert alone[1]["value"] < alone[0]["value"] and together["value"] > 2 * ideal["value"]
    assert f"together need {cures[-1]['needed_margin']:.2f} dB" in account


def test_feedback_finds_the_margin(folder):
    for cure in table(folder, "feedback"):
        assert standard_errors_from(cure, cure["target"]) < 4 or cure["value"] < cure["target"]
    assert cure["feedback_margin"] > 0.5 * cure["needed_margin"] > 0


@pytest.mark.parametrize(
    ("rates", "expected"),
    [((1e-2, 1e-4), (1.0, 15.0)), ((1e-3, 1e-4), (0.0, 20.0)), ((1e-1, 1e-2), (None, None))],
)
def test_the_margin_is_read_between_two_runs(rates, expected):
    fixed_fields = {"flaw": "", "target": 1e-3, "verdict": "met", "low": None, "high": None}
    curve = [
        margins.AtMargin(margin=2.0 * place, value=rate, throughput=20.0 - 10 * place, **fixed_fields)
        for place, rate in enumerate(rates)
    ]
    assert margins.crossing(curve) == pytest.approx(expected)


def test_the_tail_finding_is_that_of_the_data(folder, account):
    (row,) = table(folder, "tail", target=1e-7)
    assert row["errors"] >= 100
    assert f"gave {row['errors']:.0f} errors" in account
    assert f"agrees with the Gaussian law** out to {row['noise_sigmas']:.1f} standard" in account


def test_the_cost_is_the_paired_difference_in_ase(folder, account):
    for cost in table(folder, "cost"):
        bound, exact = table(folder, "adaptive", target=cost["target"], loading=cost["loading"])
        assert cost["value"] == pytest.approx(exact["ase_sent"] - bound["ase_sent"])
        assert cost["share"] == pytest.approx(1 - bound["ase_sent"] / exact["ase_sent"])
        unpaired = math.hypot(*(row["ase_sent_high"] - row["ase_sent_low"] for row in (bound, exact)))
        assert cost["low"] > 0 and cost["high"] - cost["low"] < unpaired
    for loading in ("truncated", "optimal"):
        shares = [100 * row["share"] for row in table(folder, "cost", loading=loading)]
        assert f"`{loading}` loading the bound costs {min(shares):.2g}% to {max(shares):.2g}%" in account


def test_only_optimal_loading_at_exact_thresholds_lands_on_the_target(folder):
    for row in table(folder, "adaptive"):
        lands = (row["loading"], row["thresholds"]) == ("optimal", "exact")
        assert row["verdict"] == ("on-target" if lands else "met")
        assert standard_errors_from(row, row["expected"]) < 4


def test_a_biased_modem_is_found_out(monkeypatch):
    measure_ber = linksim.measure_ber

    def weaker(bits, ebn0_db, **options):
        return measure_ber(bits, [level - 0.2 for level in ebn0_db], **options)

    monkeypatch.setattr(linksim, "measure_ber", weaker)
    points = fixed.at_thresholds(Study(None, quick=True, workers=1), [4], [1e-2, 1e-3], seed=1)
    assert not fixed.agreement(points).holds


def test_the_verdicts_follow_a_target_that_breaks_the_bound(tmp_path):
    account = account_of(tmp_path, {**SMALL, "allocator.ber_target": 0.25, "ofdm.waveform": "frequency"})
    assert "This section runs without the changed settings" in account
    assert "changed settings" in account and "allocator.ber_target = 0.25" in account
    assert "The bound misses its target** (1 `violated`)" in account
    assert all(row["high"] < 0 for row in table(tmp_path, "cost", loading="optimal"))


def test_a_link_too_weak_to_send_still_has_an_account(tmp_path):
    account = account_of(tmp_path, {**SMALL, "allocator.ber_target": 1e-3, "primary.limit": 0})
    assert "exact thresholds send no bit" in account
    assert all(row["value"] is None for row in table(tmp_path, "adaptive"))
    assert not re.search(r"\b(nan|None)\b", account)


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"allocator.thresholds": "exact"}, "allocator.thresholds"),
        ({"allocator.loading": "optimal"}, "allocator.loading"),
        ({"ofdm.waveform": "none"}, "ofdm.waveform"),
        ({"feedback.errors": True}, "feedback"),
        ({"coding.code": "nr-ldpc"}, "coding.code"),
        ({"sweep": {"primary.limit": [1, 2]}}, "sweep"),
        ({"events": [{"at": 5, "set": {"allocator.ber_target": 0.01}}]}, "events"),
    ],
)
def test_settings_that_would_spoil_the_comparison_are_refused(tmp_path, settings, named):
    with pytest.raises(linksim.InputError, match=named):
        account_of(tmp_path, settings)
