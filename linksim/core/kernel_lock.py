"""Keeps two processes from compiling one kernel at once. The second waits, and then loads it."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from linksim.core.kernel_cache import holds_code

# The other process may have been paused, so the wait has an end.
PATIENCE_SECONDS = 60.0
_POLL_SECONDS = 0.02


@contextmanager
def turn_to_compile(folder: Path) -> Iterator[None]:
    """Wait while another process fills a kernel's empty folder, or else keep others waiting.

    The lock only saves time, so the block runs without it where files cannot be locked. The system lifts
    it when a process is killed.
    """
    with ExitStack() as stack:
        with suppress(OSError):
            if not holds_code(folder):
                folder.mkdir(parents=True, exist_ok=True)
                _lock(stack.enter_context((folder / "lock").open("ab")))
                if holds_code(folder):  # Any number of processes may load it at once.
                    stack.close()
        yield


def _lock(file: IO[bytes]) -> None:
    if sys.platform == "win32":
        return
    import fcntl

    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        time.sleep(_POLL_SECONDS)
