"""Which BER target and code rate deliver the most data."""

import csv

import pytest
from scipy import special

import linksim
from linksim.results.fields import Estimate
from linksim.studies.coding.capacity import ShannonRate, gap_for
from linksim.studies.coding.study import run_study
from linksim.studies.study import Study

# Every subcarrier has an SNR of 10 dB if the power is spread evenly, and the primary is never in the way.
FLAT = {
    "slots": 400,
    "ofdm.subcarriers": 16,
    "ofdm.cyclic_prefix": 4,
    "ofdm.spacing": 15e3,
    "secondary": {"users": 1, "power": 16, "noise": 0.1, "mean_gain": 1, "channel": {"profile": "awgn"}},
    "primary.0.limit": 1e6,
    "allocator.policy": "average",
    "allocator.loading": "truncated",
    "coding.rate": "1/2",
}


def rows(folder, name):
    lines = (folder / f"{name}.csv").read_text(encoding="utf-8-sig").splitlines()
    return [{key: float(text) for key, text in row.items() if text} for row in csv.DictReader(lines)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("coding")
    run_study(Study(folder, quick=True, workers=1, settings=FLAT))
    return folder


def test_the_capacity_is_shannon_s(folder):
    symbols_per_second = 15e3 * 16 / 20
    for row in rows(folder, "capacity"):
        per_symbol = special.log1p(10 / 10 ** (row["gap_db"] / 10)) / special.log1p(1)
        assert row["rate.value"] == pytest.approx(16 * per_symbol * symbols_per_second, rel=1e-3)


def test_the_best_target_is_the_best_of_those_tried_and_is_run_again(folder):
    coded, uncoded = rows(folder, "best")
    tried = [row for row in rows(folder, "targets") if "rate" in row]
    winner = max(tried, key=lambda row: row["goodput.value"])
    assert coded["ber_target"] == winner["ber_target"]
    assert coded["slots"] == 10 * winner["slots"]
    assert coded["goodput.value"] == pytest.approx(coded["throughput.value"] / 2 * (1 - coded["bler.value"]))
    assert uncoded["goodput.value"] < coded["goodput.value"] < rows(folder, "capacity")[0]["rate.value"]


def test_the_account_gives_the_measured_share_of_capacity(folder):
    share = rows(folder, "best")[0]["goodput.value"] / rows(folder, "capacity")[0]["rate.value"]
    assert f"It is {100 * share:.3g}% of capacity" in (folder / "README.md").read_text(encoding="utf-8")
    assert (folder / "goodput.png").exists()


def test_the_gap_is_read_between_the_measured_rates_and_never_beyond_them():
    def exactly(value):
        return Estimate(value=value, low=value, high=value)

    rates = [
        ShannonRate(gap_db=gap, rate=exactly(rate), collision=exactly(0)) for gap, rate in [(0, 9), (4, 5)]
    ]
    assert [gap_for(exactly(goodput), rates) for goodput in (8, 4, 10, 0)] == [1, None, None, None]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("allocator.ber_target", 0.01),
        ("allocator.gap", 3),
        ("coding.code", "none"),
        ("feedback.errors", True),
        ("ofdm.waveform", "none"),
    ],
)
def test_a_setting_that_would_undo_the_comparison_is_refused(tmp_path, key, value):
    with pytest.raises(linksim.InputError, match=key.partition(".")[2]):
        run_study(Study(tmp_path, quick=True, workers=1, settings={key: value}))
