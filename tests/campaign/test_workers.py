import os
import socket
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest

import linksim
from linksim.campaign.point import Calibrations, Point
from linksim.campaign.scheduler import complete
from linksim.campaign.workers import LocalWorkers
from linksim.engine.slot import Stretch

# Large slots make short blocks, so that a quick run has many.
LONG = {
    "slots": 1600,
    "ofdm": {"subcarriers": 1024, "symbols_per_slot": 1, "cyclic_prefix": 4},
    "secondary": {"power": 500, "channel": {"profile": "multipath", "correlation": 0.9}},
    "primary": [{"limit": 20, "channel": {"profile": "EPA", "doppler": 300}}],
    "estimation": {"rho": 0.1, "delay": 1},
    "allocator": {"policy": "average", "power_price": 1},
    "events": [{"at": 700, "over": 600, "steps": 6, "set": {"secondary.channel.correlation": 0.5}}],
    "switching": [{"key": "secondary.active.0", "on": 30, "off": 30}],
}

ALLOCATORS = """
import os
from pathlib import Path
import numpy as np

def equal(seen):
    return np.full(seen.best_gain.shape, seen.power_budget / seen.subcarriers)

def fragile(seen):
    if seen.ber_target == 0.01:
        raise ZeroDivisionError("my own fault")
    if seen.ber_target == 0.02:
        os._exit(9)
    return equal(seen)

calls = 0
def counting(seen):
    global calls
    calls += 1
    return equal(seen) * (calls % 3) / 2

def logged(seen):
    with Path(__file__).with_name("calls").open("a") as file:
        print(os.getpid(), seen.ber_target, seen.start, file=file)
    return equal(seen)

def mortal(seen):
    marker = Path(__file__).with_name("mortal")
    if seen.start > 1000 and marker.exists():
        marker.unlink()
        os.kill(os.getpid(), 9)
    return equal(seen)
"""


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "mine.py").write_text(ALLOCATORS)
    return lambda name, **settings: linksim.load(
        LONG, {"allocator.policy": f"{tmp_path}/mine.py:{name}", **settings}
    )


def test_results_are_identical_for_any_number_of_workers():
    alone = linksim.run(LONG, workers=1)
    assert alone.ber.errors > 0
    assert linksim.run(LONG, workers=2) == linksim.run(LONG, workers=3) == alone


def test_work_that_cannot_go_on_is_an_error_and_no_endless_wait():
    stuck = mock.Mock(size=1, settled=0, finished=False, **{"next_task.return_value": None})
    with pytest.raises(RuntimeError, match="none can begin"):
        complete([stuck], LocalWorkers(1), None)


@pytest.mark.skipif(sys.platform == "win32", reason="it sends SIGKILL")
def test_a_worker_ends_with_a_parent_that_is_killed():
    code = (
        "import os\nfrom linksim.campaign.workers import Process\nworker = Process()\n"
        "print(worker.submit(os.getpid).result(), flush=True)\nos.kill(os.getpid(), 9)"
    )
    # The worker shares the pipe, which ends only when both have.
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout.strip().isdecimal()) == (-9, True)


def test_neighbouring_seeds_differ():
    results = linksim.sweep(linksim.load(LONG, {"sweep": {"seed": [1, 2]}}), workers=1)
    assert [result.point for result in results] == [{"seed": 1}, {"seed": 2}]
    assert results[0].ber.bits != results[1].ber.bits


def test_a_warning_names_the_points_that_it_is_about():
    with pytest.warns(linksim.ResultWarning, match="^At #1: The cyclic prefix is shorter"):
        linksim.sweep(linksim.load("quickstart", {"slots": 5, "sweep": {"ofdm.cyclic_prefix": [7, 0]}}))


def test_a_stateful_allocator_sees_every_slot_in_turn(mine, tmp_path):
    scenario = mine("counting", **{"allocator.stateful": True, "slots": 1300})
    sim = linksim.Simulation(scenario)
    stepped = sim.run()
    assert sim.records().power[:4] == pytest.approx([250, 500, 0, 250])
    assert linksim.run(scenario, workers=2, out=tmp_path) == stepped
    next(tmp_path.glob("store/*/*/512-*.block")).unlink()
    assert linksim.run(scenario, workers=1, out=tmp_path, resume=True) == stepped


def test_sequential_points_run_side_by_side_and_none_is_walked_twice(mine, tmp_path):
    sweep = {"allocator.ber_target": [0.001, 0.002, 0.003]}
    settings = {"allocator.stateful": True, "slots": 800, "events": [], "ofdm.waveform": "none"}
    linksim.sweep(mine("logged", sweep=sweep, **settings), workers=2)
    calls = [line.split() for line in (tmp_path / "calls").read_text().splitlines()]
    on_workers = [call for call in calls if int(call[0]) != os.getpid()]
    assert len({process for process, _, _ in on_workers}) == 2
    assert len(on_workers) == len({(target, slot) for _, target, slot in on_workers}) == 3 * 800


def spy_on_turns(patch):
    starts, send = [], Stretch.send

    def spy(stretch, *arguments):
        starts.append(stretch.slot)
        return send(stretch, *arguments)

    patch.setattr(Stretch, "send", spy)
    return starts


class Learner:
    watts = 0.1

    def __call__(self, seen):
        if seen.outcome is not None:
            self.watts *= 0.9 if seen.outcome.collision.any() else 1.01
        return np.full((1, seen.subcarriers), self.watts)


def test_a_stateful_allocator_resumes_from_its_stored_state(tmp_path, monkeypatch):
    own = {"policy": Learner(), "stateful": True, "power_price": 1}
    scenario = linksim.load(LONG, {"allocator": own, "slots": 900, "events": [], "ofdm.waveform": "none"})
    unbroken = linksim.run(scenario, workers=1)
    linksim.run(linksim.load(scenario, {"slots": 800}), workers=1, out=tmp_path)
    starts = spy_on_turns(monkeypatch)
    assert linksim.run(scenario, workers=1, out=tmp_path, resume=True) == unbroken
    # The first two blocks are the check, and the third is not walked again.
    assert sorted(starts) == [*range(512), *range(768, 900)]


def test_a_run_with_feedback_resumes_from_its_last_block_and_replays(tmp_path, monkeypatch):
    loops = {"feedback": {"collisions": True, "errors": True}, "slots": 700, "events": []}
    scenario = linksim.load(LONG, loops | {"ofdm.cyclic_prefix": 8})
    unbroken = linksim.run(scenario, workers=1)
    assert unbroken.primary[0].backoff > 0
    linksim.run(linksim.load(scenario, {"slots": 600}), workers=1, out=tmp_path)
    with monkeypatch.context() as patch:
        starts = spy_on_turns(patch)
        assert linksim.run(scenario, workers=1, out=tmp_path) == unbroken
    assert min(starts) == 512
    worst = next(slot for slot in unbroken.worst_slots if slot.reason == "errors")
    assert linksim.replay(linksim.read(tmp_path)[0], worst.slot).errors.sum() == worst.value


def test_a_stateful_allocator_is_calibrated_a_slot_at_a_time(tmp_path):
    (tmp_path / "one.py").write_text(
        "import numpy as np\ndef f(seen): return np.ones((1, 64)) / seen.power_price"
    )
    result = linksim.run({"slots": 5, "allocator": {"policy": f"{tmp_path}/one.py:f", "stateful": True}})
    assert result.power.value == pytest.approx(30)


def test_a_run_stops_at_the_same_slot_for_any_number_of_workers():
    scenario = linksim.load("quickstart", {"slots": 10**8, "stop.ber": 0.1, "stop.collision": 0.08})
    result = linksim.run(scenario, workers=1)
    assert 4096 < result.slots < 100_000
    for estimate, width in ((result.ber, 0.1), (result.primary[0].collision, 0.08)):
        assert (estimate.high - estimate.low) / 2 <= width * estimate.value
    assert linksim.run(scenario, workers=2) == linksim.Simulation(scenario).run() == result


@pytest.mark.slow
def test_points_that_fail_or_kill_their_worker_leave_the_others(mine):
    scenario = mine("fragile", sweep={"allocator.ber_target": [0.001, 0.01, 0.02, 0.03]})
    with pytest.warns(linksim.ResultWarning, match="ber_target = 0.01 failed"):
        results = linksim.sweep(scenario, workers=2)
    assert [result.point["allocator.ber_target"] for result in results] == [0.001, 0.03]
    raised, killed = results.failures
    assert 'raise ZeroDivisionError("my own fault")' in raised.error
    assert "simpy" not in raised.error
    assert "terminated" in killed.error
    assert [row["error"] for row in results.rows()[2:]] == [raised.error, killed.error]


def test_a_failure_beyond_the_stopping_slot_does_not_count():
    scenario = linksim.load("quickstart", {"stop.collision": 0.12})
    point = Point({}, scenario, None, Calibrations())
    while not point.settled:
        task = point.next_task()
        point.accept(task, task.perform())
    second, third = (point.next_task() for _ in range(2))
    point.fail(third, ZeroDivisionError())
    assert point.outcome is point.next_task() is None
    point.accept(second, second.perform())
    assert point.outcome == linksim.run(scenario, workers=1)


def test_a_policy_whose_baseline_failed_has_no_difference(mine, tmp_path):
    policies = [f"{tmp_path}/mine.py:fragile", "average", "perfect"]
    sweep = {"allocator.ber_target": [0.01, 0.001], "allocator.policy": policies}
    results = linksim.sweep(mine("fragile", slots=4, events=[], sweep=sweep), workers=1)
    assert [c.baseline.point for c in results.comparisons] == [results[2].point] * 2


def test_run_raises_the_users_own_exception(mine):
    with pytest.raises(ZeroDivisionError, match="my own fault"):
        linksim.run(mine("fragile", **{"allocator.ber_target": 0.01}))


def test_a_script_needs_no_main_guard_and_no_program_on_its_path(tmp_path):
    script = tmp_path / "script.py"
    script.write_text("import linksim\nprint(linksim.run({'slots': 13_000}, workers=2).slots)")
    bare = os.environ | {"PATH": ""}
    assert subprocess.check_output([sys.executable, script], env=bare, text=True, timeout=300) == "13000\n"


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers on loopback: the address, and the three processes."""
    distributed = pytest.importorskip("distributed")
    contact = tmp_path / "scheduler.json"
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        contact,
    ]
    roles = [["scheduler", "--port", "0"]] + [["worker", "--nthreads", "1", "--no-nanny"]] * 2
    processes = [
        subprocess.Popen([sys.executable, "-m", "dask", *role, *local], stderr=subprocess.DEVNULL)
        for role in roles
    ]
    try:
        with distributed.Client(scheduler_file=contact, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_dask_takes_callables_and_clients_and_survives_a_killed_worker(cluster, mine, tmp_path):
    address, (scheduler, *workers) = cluster
    unbroken = linksim.run(mine("mortal"), workers=1)
    (tmp_path / "mortal").touch()
    assert linksim.run(mine("mortal"), cluster=address) == unbroken
    assert sorted(worker.poll() or 0 for worker in workers) == [-9, 0]

    import distributed

    level = 3
    own = mine("equal", **{"allocator.policy": lambda seen: seen.best_gain * 0 + level / 10})
    own = linksim.load(own, {"allocator.stateful": True, "slots": 710, "events": []})
    with distributed.Client(address, set_as_default=False) as client:
        alone = linksim.run(own, workers=1)
        assert linksim.run(own, cluster=client) == alone
        assert client.submit(lambda: linksim.run(own, workers=2)).result() == alone

    with pytest.raises(ConnectionError, match="cluster was lost"):
        linksim.run(mine("equal"), cluster=address, progress=lambda *_: scheduler.kill())


@pytest.mark.slow
@pytest.mark.parametrize("stateful", [False, True])
def test_on_dask_a_point_that_kills_its_worker_fails_alone(mine, stateful):
    distributed = pytest.importorskip("distributed")
    sweep = {"allocator.ber_target": [0.02, 0.001, 0.03]}
    changes = {"ofdm.waveform": "none", "allocator.stateful": stateful}
    scenario = mine("fragile", slots=4, events=[], sweep=sweep, **changes)
    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        pytest.importorskip("dask").config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as one_worker,
    ):
        results = linksim.sweep(scenario, cluster=one_worker)
    assert [result.point["allocator.ber_target"] for result in results] == [0.001, 0.03]
    (killed,) = results.failures
    assert "KilledWorker" in killed.error


def test_an_unreachable_cluster_is_named_and_nothing_is_written(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("linksim.campaign.workers.CONNECT_SECONDS", 0.5)
    with socket.socket() as unlistening:
        unlistening.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unlistening.getsockname()[1]}"
        with pytest.raises(linksim.InputError, match=f"cannot reach .*{address}"):
            linksim.run(LONG, cluster=address, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot hold a signal back")
def test_ctrl_c_does_not_reach_a_worker_that_is_still_starting(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        "import pathlib, signal, sys\n"
        "if '--process-name' in sys.orig_argv:\n"
        "    signal.raise_signal(signal.SIGINT)\n"
        "    pathlib.Path(__file__).with_name('survived').touch()\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    options = ["--set", "slots=20000", "--workers", "2", "--no-report", "--out", tmp_path / "run"]
    done = subprocess.run([sys.executable, "-m", "linksim", "run", *options], capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (0, False)
    assert (tmp_path / "survived").exists()
