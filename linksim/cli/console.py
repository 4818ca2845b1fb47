"""What every command shares: messages and progress on standard error, and the exit status."""

import io
import logging
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import typer

from linksim.core.errors import InputError, ResultWarning, own_traceback

FAILED, BAD_INPUT, VIOLATED, INTERRUPTED = 1, 2, 3, 130
# In a log file, a line of progress this often is enough.
LOG_SECONDS = 10

Json = Annotated[bool, typer.Option("--json", help="Print lines of JSON, and nothing else.")]
Workers = Annotated[int | None, typer.Option(help="Processes to use.  [default: all cores]", metavar="N")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a setting, as in allocator.policy=chance. Repeatable."
    ),
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Skip the plots and the page.")]


def say(message: object) -> None:
    """Write to standard error. Control characters in users' text are shown, not obeyed."""
    from linksim.scenario.messages import escaped

    print(escaped(str(message)), file=sys.stderr)


def show(*renderables: Any) -> None:
    """Print tables to standard output. A pipe has no width, so there nothing is folded."""
    from rich.console import Console

    console = Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 400)
    for renderable in renderables:
        console.print(renderable)


def saved(folder: Path) -> None:
    say(f"saved in {folder}")


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextmanager
def guarded() -> Iterator[None]:
    """Turn warnings and errors into messages, and errors into the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    logger, notices = logging.getLogger("linksim"), _Notices()
    logger.addHandler(notices)
    logger.setLevel(logging.INFO)
    # Batch systems end a job with SIGTERM, and a shell starts a background job deaf to SIGINT.
    handlers = {
        stop: signal.signal(stop, signal.default_int_handler) for stop in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", ResultWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            yield
        sys.stdout.flush()
    except InputError as error:
        say(f"error: {error}")
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        say("interrupted")
        raise typer.Exit(INTERRUPTED) from None
    except BrokenPipeError:
        # The reader left, as `head` does; Python must not try to flush to it again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise typer.Exit(FAILED) from None
    except Exception as error:
        if not (own_traceback(error) or isinstance(error, OSError)):
            raise
        say(f"error: {own_traceback(error) or error}")
        raise typer.Exit(FAILED) from None
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, handler)
        logger.removeHandler(notices)


@cache
def _announce_compiling() -> None:
    say("compiling kernels; this happens once, and takes up to half a minute")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """A callback for the work done and the work in all. It also says when kernels are compiled."""
    from rich import progress
    from rich.console import Console

    from linksim.core.kernel import on_first_compile

    console = Console(stderr=True)
    columns = (progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeRemainingColumn())
    bar = progress.Progress(
        label,
        *columns,
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
    task, logged_at = bar.add_task(label, total=None), time.monotonic()

    def update(done: int, total: int) -> None:
        nonlocal logged_at
        bar.update(task, completed=done, total=total)
        if bar.disable and time.monotonic() - logged_at > LOG_SECONDS:
            logged_at = time.monotonic()
            say(f"{label}: {done / total:.0%}")

    with on_first_compile(_announce_compiling):
        if not bar.disable:
            bar.start()
        try:
            yield update
        finally:
            if not bar.disable:
                bar.stop()
