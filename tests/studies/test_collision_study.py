import csv
import math
import re

import pytest

import linksim
from linksim.studies.collision.findings import findings
from linksim.studies.collision.frontier import share_text
from linksim.studies.collision.plan import plan
from linksim.studies.collision.points import at_rate, having, snr_db
from linksim.studies.collision.regulator import regulator_points
from linksim.studies.collision.study import run_study
from linksim.studies.study import Study

pytestmark = pytest.mark.slow

FIGURES = ("frontier", "ladder", "sweeps", "proposition4", "waveform", "correlation", "regulator", "rare")
FIGURES += ("guard", "primary-cost")
PAPER = {"loading": "truncated", "thresholds": "bound", "epsilon": 0.05}


def cell(text):
    try:
        return float(text)
    except ValueError:
        return text or None


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("collision")
    assert run_study(Study(out, quick=True)) == (out / "README.md").read_text(encoding="utf-8")
    return out


@pytest.fixture(scope="module")
def account(folder):
    return (folder / "README.md").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def tables(folder):
    def read(path):
        lines = path.read_text(encoding="utf-8-sig").splitlines()
        return [{name: cell(text) for name, text in row.items()} for row in csv.DictReader(lines)]

    return {path.stem: read(path) for path in folder.glob("*.csv")}


def near(row, name, truth, rounding=0.0):
    """Within twice the 95% interval's reach, which is about four standard errors."""
    value, low, high = (row[f"{name}.{end}"] for end in ("value", "low", "high"))
    return 2 * low - value - rounding <= truth <= 2 * high - value + rounding


def test_every_figure_has_its_data_and_a_place_in_the_account(folder, account, tables):
    assert sorted(re.findall(r"\]\((\S+)\.png\)", account)) == sorted(FIGURES)
    assert all((folder / f"{name}.png").stat().st_size > 10_000 and tables[name] for name in FIGURES)
    assert "--quick" in account and not re.search(r"\b(nan|None|inf)\b", account)


def test_the_account_gives_each_policy_as_the_frontier_has_it(account, tables):
    rows = having(tables["frontier"], **PAPER)
    assert len(rows) == 7
    for row in rows:
        line = next(line for line in account.splitlines() if line.startswith(f"| `{row['policy']}` |"))
        assert f"| {row['allocated.value']:.1f} | {row['sent.value']:.1f} |" in line
        assert share_text(row["collision.high"]) in line and f"| {row['verdict']} |" in line


def test_a_guard_band_and_a_window_each_buy_throughput_at_the_target(tables):
    rows = tables["guard"]
    neither, *_, guarded = having(rows, window=0)
    windowed = having(rows, window=16)[0]
    assert neither["throughput.high"] < min(guarded["throughput.low"], windowed["throughput.low"])
    assert all(row["predicted"] < 0.0505 and near(row, "collision", row["predicted"]) for row in rows)


def test_a_looser_promise_costs_the_primary_more(tables):
    strict, loose = tables["primary-cost"]
    assert 0 < strict["rate_loss.low"] < strict["rate_loss.high"] < loose["rate_loss.low"]
    assert strict["ber_alone.value"] == loose["ber_alone.value"] < strict["ber.value"] < loose["ber.value"]


def test_the_policies_land_on_the_independent_reference(tables):
    paper, chance = (having(tables["frontier"], policy=p, **PAPER)[0] for p in ("probabilistic", "chance"))
    assert near(paper, "allocated", 39.99, 0.005) and near(chance, "allocated", 63.18, 0.005)
    assert (paper["count"], paper["method"], paper["verdict"]) == (0, "sampled", "met")
    assert paper["collision.high"] < 1e-9 and chance["verdict"] == "on-target"
    assert (
        near(tables["ladder"][0], "sent", 13.76, 0.005) and tables["ladder"][-1]["sent.high"] > 0.99 * 62.62
    )


def test_measured_rates_agree_with_predicted_ones_under_both_models(tables):
    rows = [row for row in tables["sweeps"] + tables["rare"] if row["method"] == "sampled"]
    assert {row["model"] for row in rows} == {"correlated", "pilot"}
    assert all(near(row, "these_slots", row["predicted"], 2e-3 * row["predicted"]) for row in rows)
    assert all(near(row, "counted", row["predicted"]) for row in tables["sweeps"])
    assert min(row["collision.value"] for row in tables["rare"]) == pytest.approx(1e-9, rel=0.1)


def test_every_order_of_the_steps_adds_up_to_the_whole_ladder(account, tables):
    steps, whole = (
        tables["ladder-steps"],
        tables["ladder"][-1]["sent.value"] - tables["ladder"][0]["sent.value"],
    )
    orders = {row["order"] for row in steps}
    assert len(orders) == 7
    for order in orders:
        assert sum(row["gain.value"] for row in having(steps, order=order)) == pytest.approx(whole, abs=0.01)
    first, last = (
        having(steps, step="policy", order=order)[0]
        for order in ("policy > loading > thresholds", "loading > thresholds > policy")
    )
    assert first["gain.high"] < last["gain.low"]
    assert f"| {first['gain.value']:+.1f} | {last['gain.value']:+.1f} |" in account


def test_proposition_4_wastes_rate_at_high_snr_and_breaks_its_promise_at_low(account, tables):
    rows = having(tables["proposition4"], subcarriers=64, epsilon=1e-3)
    weak, strong = having(rows, policy="probabilistic")
    assert weak["verdict"] == "violated" and strong["collision.value"] < 1e-9
    assert strong["allocated.high"] < 0.7 * having(rows, policy="chance")[1]["allocated.low"]
    assert f"at worst collides in {share_text(weak['collision.value'])}" in account


def test_the_waveform_and_correlated_links_escape_the_promises(account, tables):
    for row in having(tables["waveform"], policy="perfect"):
        assert row["count"] == 0 and row["waveform.low"] > 0.3
    iid, taps, flat = having(tables["correlation"], policy="chance")
    assert (
        near(iid, "counted", 0.05)
        and near(taps, "counted", 0.13, 0.005)
        and near(flat, "counted", 0.64, 0.005)
    )
    assert flat["method"] == "counted" and near(flat, "counted", flat["predicted"])
    assert "newly breaks the promise of `chance`" in account


def test_only_the_joint_posterior_keeps_its_promise_on_a_real_channel(tables):
    told = {row["transmitter"]: row for row in having(tables["regulator"], control="none", epsilon=0.05)}
    assert told["chance, per subcarrier"]["predicted"] > 0.15
    for name in ("chance, joint", "chance, joint, predicting"):
        assert near(told[name], "collision", 0.05) and told[name]["predicted"] <= 0.051
    assert (
        told["chance, joint"]["throughput.value"]
        < 0.7 * told["chance, joint, predicting"]["throughput.value"]
    )
    assert told["chance, joint, predicting"]["throughput.value"] < told["perfect"]["throughput.value"]


def test_feedback_brings_every_transmitter_to_the_same_measured_rate(account, tables):
    rows = having(tables["regulator"], control="feedback")
    assert len(rows) == 6 and all(near(row, "collision", 0.05) for row in rows)
    backoff = {row["transmitter"]: row["backoff_db"] for row in rows}
    assert backoff["worst"] < 0 < backoff["average"]
    best = max(rows, key=lambda row: row["throughput.value"])
    assert f'most is sent by "{best["transmitter"]}": {best["throughput.value"] / 1e3:.0f} kbit/s' in account


def test_a_curve_is_read_only_at_rates_that_it_spans():
    curve = [{"collision.value": rate, "sent.value": bits} for rate, bits in [(0.1, 30), (0, 5), (0.001, 10)]]
    assert at_rate(curve, 0.01, "sent") == pytest.approx(20)
    assert at_rate(curve, 0.2, "sent") is at_rate(curve, 1e-4, "sent") is None


def test_verdicts_follow_the_tables(tables):
    kept = {name: [{**row, "verdict": "met"} for row in rows] for name, rows in tables.items()}
    real, calm = findings(tables, 0.05, 14), findings(kept, 0.05, 14)
    assert (
        real["proposition"]["worst"] and real["correlated"]["broken"] and real["swept"]["average"]["broken"]
    )
    assert not (
        calm["proposition"]["worst"] or calm["correlated"]["broken"] or calm["swept"]["average"]["broken"]
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"ofdm.subcarriers": 1},
        {"primary.channel": {"profile": "multipath", "taps": 4, "correlation": 0.9}, "estimation.delay": 1},
        {"primary": [{"estimate_variance": 1.0}, {"limit": 3.0}], "estimation.model": "pilot"},
        {"primary.channel.profile": "EPA", "secondary.noise_density": 1e-6, "secondary.noise_figure": 3},
    ],
    ids=str,
)
def test_the_axes_hold_under_changed_settings(tmp_path, settings):
    study = Study(tmp_path, quick=True, settings=settings | {"allocator.power_price": 0.1})
    base = study.load("noisy")
    points = plan(study, base)
    assert {round(snr_db(point.scenario), 6) for point in points["proposition4"]} == {-30, 10}
    assert all(math.isclose(p.scenario.cross_variance(0), base.cross_variance(0)) for p in points["sweeps"])
    profiles = [point.scenario.primary[0].channel.profile for point in points["correlation"]]
    assert (profiles[0], profiles[-1]) == ("iid", "flat")
    for point in regulator_points(Study(tmp_path), base):
        channel = point.scenario.primary[0].channel
        late = point.labels["channel"] != "8 taps"
        assert (channel.profile, channel.doppler) == (("TDL-C", 50) if late else ("multipath", None))
        assert not channel.correlation


@pytest.mark.parametrize(
    "settings",
    [
        {"primary": []},
        {"sweep": {"primary.limit": [1, 2]}},
        {"feedback.collisions": True},
        {"secondary.power": "unlimited"},
        {"primary.constraint": "average"},
    ],
)
def test_a_scenario_that_cannot_be_studied_is_refused(tmp_path, settings):
    with pytest.raises(linksim.InputError, match="the collision study"):
        run_study(Study(tmp_path, quick=True, settings=settings))
