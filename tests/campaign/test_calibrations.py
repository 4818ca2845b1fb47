"""Calibrations are tasks: shown, shared, spread over the workers and kept."""

import os

import pytest

import linksim
from linksim.campaign.running import campaign
from linksim.engine.calibration.job import Calibration
from linksim.scenario.loading import load_plan

EVENTS = [{"at": 2 * number, "set": {"primary.limit": 1 + number}} for number in range(1, 6)]
STAGED = {"slots": 12, "ofdm": {"subcarriers": 8, "waveform": "none"}, "events": EVENTS}


@pytest.fixture
def calibrated(monkeypatch):
    """The key of every calibration that is made in this process."""
    keys = []
    run = Calibration.run

    def watched(calibration, progress=None):
        keys.append(calibration.key)
        return run(calibration, progress)

    monkeypatch.setattr(Calibration, "run", watched)
    return keys


def test_an_interruption_keeps_the_calibrations_that_are_done(tmp_path, calibrated):
    def interrupt(done, total):
        if len(calibrated) == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        linksim.run(STAGED, out=tmp_path, workers=1, progress=interrupt)
    (log,) = tmp_path.glob("store/*/*/prices.log")
    log.write_bytes(log.read_bytes()[:-5])
    resumed = linksim.run(STAGED, out=tmp_path, workers=1)
    assert len(calibrated) == 6 + 1
    assert linksim.run(STAGED, out=tmp_path, workers=1) == resumed
    assert len(calibrated) == 6 + 1
    assert resumed == linksim.Simulation(STAGED).run()


def test_progress_is_shown_within_and_between_calibrations():
    shares = []
    campaign(load_plan(STAGED), "", None, 1, None, None, lambda done, total: shares.append(done / total))
    assert shares == sorted(shares)
    assert any(0 < share < 1 / 6 for share in shares)
    assert shares[-1] == 1


def test_points_share_a_calibration(calibrated):
    scenario = linksim.load(STAGED, {"events": [], "sweep": {"ofdm.symbols_per_slot": [1, 2, 3]}})
    assert len(linksim.sweep(scenario, workers=1)) == 3
    assert len(calibrated) == 1


def test_workers_share_out_one_points_calibrations(tmp_path):
    def signed(seen):
        (tmp_path / str(os.getpid())).touch()
        return seen.best_gain / seen.power_price

    scenario = linksim.load(STAGED, {"allocator.policy": signed})
    assert linksim.run(scenario, workers=2) == linksim.run(scenario, workers=1)
    assert len(list(tmp_path.iterdir())) == 3


def test_a_failed_calibration_fails_each_point_that_needs_it():
    settings = {"allocator.policy": lambda seen: 1 / 0, "sweep": {"ofdm.symbols_per_slot": [1, 2]}}
    results = linksim.sweep(linksim.load(STAGED, settings), workers=1)
    assert ["ZeroDivisionError" in failure.error for failure in results.failures] == [True, True]
