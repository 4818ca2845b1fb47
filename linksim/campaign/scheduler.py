"""Keeps the workers busy until every point is over."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from itertools import islice

from linksim.campaign.point import Point
from linksim.campaign.tasks import Block, Task
from linksim.campaign.workers import Workers

Progress = Callable[[int, int], None]


def complete(points: list[Point], workers: Workers, progress: Progress | None) -> None:
    """Give every point its outcome. ``progress`` is told the slots that are settled, and all there are."""
    total, finished = sum(point.scenario.slots for point in points), 0
    unfinished = deque(points)
    running: dict[Future[list[Block]], tuple[Point, Task]] = {}
    while unfinished:
        point, task = _next_task(unfinished, workers) if len(running) < workers.capacity else (None, None)
        if point and task:
            running[_submit(workers, task)] = point, task
        elif running:
            _collect(running, workers)
        while unfinished and unfinished[0].outcome is not None:
            finished += unfinished.popleft().scenario.slots
        # Points are started in order, so only those near the front can be under way.
        settled = finished + sum(point.settled for point in islice(unfinished, 4 * workers.capacity))
        workers.plan(total - settled)
        if progress:
            progress(settled, total)


def _next_task(points: deque[Point], workers: Workers) -> tuple[Point | None, Task | None]:
    for point in points:
        if task := point.next_task(in_process=workers.in_process):
            return point, task
    return None, None


def _submit(workers: Workers, task: Task) -> Future[list[Block]]:
    try:
        return workers.submit(task)
    except BrokenExecutor as error:
        future: Future[list[Block]] = Future()
        future.set_exception(error)
        return future


def _collect(running: dict[Future[list[Block]], tuple[Point, Task]], workers: Workers) -> None:
    done, _ = wait(running, return_when=FIRST_COMPLETED)
    if any(future.cancelled() for future in done):
        raise ConnectionError("the cluster was lost; the same command goes on from what is stored")
    if not any(isinstance(future.exception(), BrokenExecutor) for future in done):
        for future in done:
            _deliver(*running.pop(future), future)
        return
    # A worker died and took the pool with it. Each lost task is tried again alone, to find whose fault it is.
    wait(running)
    for future, (point, task) in running.items():
        if isinstance(future.exception(), BrokenExecutor) and point.outcome is None:
            workers.close()
            future = _submit(workers, task)
        _deliver(point, task, future)
    workers.close()
    running.clear()


def _deliver(point: Point, task: Task, future: Future[list[Block]]) -> None:
    if error := future.exception():
        point.fail(task, error)
    else:
        point.accept(future.result())
