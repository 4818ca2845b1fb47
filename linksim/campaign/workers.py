"""Where tasks run: in this process, in worker processes, or on a Dask cluster."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from multiprocessing import resource_tracker
from typing import Protocol

from linksim.campaign.tasks import Block, Task, perform
from linksim.core.errors import InputError

# Starting workers takes about a second, so left to itself linksim starts them only for more work than this.
WORTHWHILE_SECONDS = 2.5
CLUSTER_TIMEOUT_SECONDS = 5
MOST_WORKERS = 1024
# One task running and one waiting, so that no worker idles while a result travels.
TASKS_PER_WORKER = 2


def worker_count(workers: int | None) -> int:
    if workers is None:
        import loky

        return int(loky.cpu_count())
    if isinstance(workers, bool) or not isinstance(workers, int) or not 1 <= workers <= MOST_WORKERS:
        raise InputError(f"workers = {workers!r}: must be a whole number from 1 to {MOST_WORKERS}")
    return workers


class Pool(Protocol):
    def submit(self, function: Callable[[Task], list[Block]], task: Task) -> Future[list[Block]]: ...
    def shutdown(self, *, kill_workers: bool) -> None: ...


def _process_pool(workers: int) -> Pool:
    """Fresh interpreters on every system, as with ``spawn``; a user's script needs no ``__main__`` guard."""
    import loky

    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    pool: Pool = loky.ProcessPoolExecutor(
        workers, initializer=_start_worker, initargs=(os.getpid(),), env=one_thread
    )
    return pool


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """Workers that start in here inherit the hold, which covers the time until they can ignore Ctrl-C."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Started later, it would lift the hold.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(parent: int) -> None:
    """Ctrl-C is the parent's to handle, and a worker does not outlive a parent that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        # Windows does not hand orphans to another parent, and its launcher stands between the two.
        while os.name == "nt" or os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class LocalWorkers:
    """The first task runs in this process, so the kernels compile once, where the user can be told."""

    def __init__(self, workers: int | None) -> None:
        self._requested = workers
        self._count = 1 if workers is None else worker_count(workers)
        self._pool: Pool | None = None
        self._performed = 0
        self._seconds_per_slot = 0.0

    @property
    def in_process(self) -> bool:
        return self._count == 1 or self._performed == 0

    @property
    def capacity(self) -> int:
        return 1 if self.in_process else TASKS_PER_WORKER * self._count

    def plan(self, slots_left: int) -> None:
        # The first task's time is mostly calibration and compiling, and says little.
        worthwhile = self._performed > 1 and slots_left * self._seconds_per_slot > WORTHWHILE_SECONDS
        if self._requested is None and self._count == 1 and worthwhile:
            self._count = self._requested = worker_count(None)

    def submit(self, task: Task) -> Future[list[Block]]:
        if not self.in_process:
            self._pool = self._pool or _process_pool(self._count)
            with _ctrl_c_held_back():
                return self._pool.submit(perform, task)
        future: Future[list[Block]] = Future()
        started = time.perf_counter()
        try:
            future.set_result(perform(task))
        except (Exception, SystemExit) as error:
            future.set_exception(error)
        self._performed += 1
        self._seconds_per_slot = (time.perf_counter() - started) / task.slots
        return future

    def close(self) -> None:
        """End the workers. A later task starts new ones."""
        if self._pool:
            self._pool.shutdown(kill_workers=True)
            self._pool = None


class ClusterWorkers:
    """The workers of a Dask scheduler, which itself repeats the tasks of a worker that dies."""

    in_process = False

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("a cluster needs Dask: install linksim with its extra, linksim[dask]") from None
        try:
            self._client = distributed.Client(address, timeout=CLUSTER_TIMEOUT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address!r}: {error}") from None
        self._executor: Executor = self._client.get_executor(pure=False)
        self.capacity, self._counted_at = TASKS_PER_WORKER, time.monotonic()
        if not self._count_threads():
            logging.getLogger("linksim").warning("the Dask scheduler has no workers yet; waiting for one")

    def plan(self, slots_left: int) -> None:
        if time.monotonic() - self._counted_at > 2:
            self._count_threads()

    def _count_threads(self) -> int:
        threads = int(sum(self._client.nthreads().values()))
        self.capacity, self._counted_at = TASKS_PER_WORKER * max(threads, 1), time.monotonic()
        return threads

    def submit(self, task: Task) -> Future[list[Block]]:
        return self._executor.submit(perform, task)

    def close(self) -> None:
        self._executor.shutdown(wait=False)
        self._client.close()


Workers = LocalWorkers | ClusterWorkers
