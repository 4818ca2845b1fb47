"""A second process that loads matplotlib while the simulation runs, and then draws some of the figures.

This file loads nothing slow, so that the process can start before the rest of linksim is loaded.
"""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from importlib import import_module

from linksim.campaign.garbage import kept_for_good
from linksim.campaign.processes import WorkerProcess
from linksim.campaign.workers import worker_count


@contextmanager
def drawing_helper(workers: int | None) -> Iterator[WorkerProcess | None]:
    """The process, if a second core may be used. It ends with the block."""
    helper = None
    with closing(WorkerProcess()) as process:
        # The report needs no help, so a machine that refuses another process does not stop it.
        with suppress(OSError, RuntimeError):
            if worker_count(workers) > 1:
                process.submit(_load_matplotlib)
                helper = process
        yield helper


def _load_matplotlib() -> None:
    with kept_for_good():
        import_module("linksim.report.figures")
        import_module("matplotlib.backends.backend_pdf")
