"""A second process that draws changes no file of the report."""

import multiprocessing
import os
import sys
import threading
from concurrent.futures import Future
from unittest import mock

import pytest

import linksim
from linksim.campaign.processes import WorkerProcess
from linksim.report import drawings as module
from linksim.report.drawings import drawings
from linksim.report.figures import Chart
from linksim.report.helper import drawing_helper

SWEEP = {"sweep": {"primary.limit": [5, 10]}}


def results_of(settings):
    return linksim.sweep(linksim.load("quickstart", {"slots": 300, **settings}), workers=1)


@pytest.fixture
def without_matplotlib():
    """As in a command, which has not loaded matplotlib by the time that it asks for help."""
    with mock.patch.object(module, "sys", mock.Mock(modules={})):
        yield


@pytest.mark.usefixtures("without_matplotlib")
@pytest.mark.parametrize("settings", [{}, SWEEP])
def test_the_helper_draws_some_figures_and_they_are_the_same_bytes(settings):
    results = results_of(settings)
    alone = drawings(results)
    with (
        drawing_helper(workers=2) as helper,
        mock.patch.object(Chart, "drawn", autospec=True, side_effect=Chart.drawn) as drawn_here,
    ):
        helper.submit(int).result()
        assert drawings(results, helper) == alone
    assert drawn_here.call_count < len(alone)


@pytest.mark.usefixtures("without_matplotlib")
def test_no_figure_is_lost_with_the_helper():
    results = results_of({})
    with drawing_helper(workers=2) as helper:
        assert helper.submit(lambda: os._exit(1)).exception()
        assert drawings(results, helper) == drawings(results)


@pytest.mark.usefixtures("without_matplotlib")
def test_a_helper_that_is_not_ready_is_not_waited_for():
    results = results_of({})
    with drawing_helper(workers=2) as helper:
        helper.submit(lambda: threading.Event().wait())
        assert drawings(results, helper) == drawings(results)


def test_a_process_that_has_loaded_matplotlib_draws_in_its_own_style():
    assert "matplotlib" in sys.modules
    helper = mock.Mock()
    assert drawings(results_of({}), helper)
    assert not helper.submit.called


def test_there_is_no_helper_with_one_worker_or_where_the_machine_refuses_one():
    with mock.patch.object(WorkerProcess, "submit", return_value=Future()) as submit:
        with drawing_helper(workers=1) as helper:
            assert (helper, submit.called) == (None, False)
        submit.side_effect = BlockingIOError
        with drawing_helper(workers=2) as helper:
            assert (helper, submit.called) == (None, True)


def test_the_helper_ends_with_a_run_that_is_interrupted():
    before = set(multiprocessing.active_children())
    with pytest.raises(KeyboardInterrupt), drawing_helper(workers=2):
        started = set(multiprocessing.active_children()) - before
        raise KeyboardInterrupt
    assert [process.is_alive() for process in started] == [False]
