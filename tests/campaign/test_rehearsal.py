"""The second process of a first run."""

import multiprocessing
from concurrent.futures import Future
from unittest import mock

import numba
import pytest

import linksim
from linksim.campaign import rehearsal
from linksim.campaign.processes import WorkerProcess
from linksim.core.kernel import Kernel


def kernels_called(work):
    called = set()
    call = Kernel.__call__

    def noted(kernel, *arguments):
        called.add((kernel.__module__, kernel.__name__, tuple(map(numba.typeof, arguments))))
        return call(kernel, *arguments)

    with mock.patch.object(Kernel, "__call__", noted):
        work()
    return called


def compile_something():
    numba.njit(lambda: 1)()


@pytest.mark.parametrize("name", ["quickstart", "late-feedback"])
def test_a_rehearsal_compiles_the_link_as_the_run_and_its_report_need_it_and_nothing_else(name):
    scenario = linksim.load(name, {"slots": 40, "allocator.power_price": 1.0, "events": [], "sweep": {}})
    rehearsed = kernels_called(lambda: rehearsal.rehearse(scenario))
    needed = kernels_called(lambda: linksim.replay(linksim.run(scenario, workers=1), 0))
    assert rehearsed <= needed
    assert {each for each in needed if each[0].startswith("linksim.link")} <= rehearsed
    assert not any(module.startswith("linksim.allocation.chance") for module, _, _ in rehearsed)


def test_a_rehearsal_runs_no_code_of_the_users():
    def refuse(_):
        raise AssertionError("the user's code ran")

    rehearsal.rehearse(linksim.load({"allocator": {"policy": refuse}, "metrics": {"mine": refuse}}))


@pytest.mark.parametrize(("workers", "compiles", "starts"), [(2, True, 1), (1, True, 0), (2, False, 0)])
def test_it_starts_once_and_only_where_it_can_help(workers, compiles, starts):
    with (
        mock.patch.object(WorkerProcess, "submit", return_value=Future()) as submit,
        rehearsal.rehearsal_beside(linksim.load({}), workers),
    ):
        for _ in range(2 * compiles):
            compile_something()
    assert submit.call_count == starts


def test_a_machine_that_refuses_the_process_does_not_stop_the_run():
    with (
        mock.patch.object(WorkerProcess, "submit", side_effect=BlockingIOError) as submit,
        rehearsal.rehearsal_beside(linksim.load({}), 2),
    ):
        compile_something()
    assert submit.called


def test_the_process_ends_with_a_run_that_is_interrupted():
    before = set(multiprocessing.active_children())
    with pytest.raises(KeyboardInterrupt), rehearsal.rehearsal_beside(linksim.load({}), 2):
        compile_something()
        started = set(multiprocessing.active_children()) - before
        raise KeyboardInterrupt
    assert [process.is_alive() for process in started] == [False]
