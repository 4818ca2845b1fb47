"""What is checked and said about a user's allocators and metrics, before and after a run."""

import logging
from collections.abc import Iterable
from functools import cache

from linksim.engine.assemble.measurements import assemble_layout
from linksim.engine.identity import policies
from linksim.plugins.code import Code, PythonCode, is_users, label_of
from linksim.plugins.inspection import data_reads, other_reads, sign_of_memory
from linksim.plugins.loading import check_parameters, load_function, source_files
from linksim.scenario.model import Scenario
from linksim.scenario.timeline import settings_of_phases


def users_code(scenario: Scenario) -> list[Code]:
    """The allocators and metrics that are not built in."""
    return [*filter(is_users, policies(scenario)), *scenario.metrics.values()]


def check_users_code(points: list[Scenario]) -> None:
    """Refuse now what a later point or phase would fail on: missing code, or parameters that do not fit."""
    load_once = cache(load_function)
    batched: dict[Code, None] = {}
    for point in points:
        for settings in settings_of_phases(point):
            allocator = settings.allocator
            if is_users(allocator.policy):
                function = load_once(allocator.policy)
                check_parameters(function, allocator.parameters, label_of(allocator.policy))
                if not allocator.stateful:
                    batched[allocator.policy] = None
    for point in {tuple(point.metrics.items()): point for point in points}.values():
        assemble_layout(point)
    for policy in batched:
        if sign := sign_of_memory(load_once(policy)):
            logging.getLogger("linksim").warning(
                f"{label_of(policy)} {sign}. If it learns from earlier slots, set allocator.stateful = true; "
                "without that it sees no outcome, and its results depend on the number of workers"
            )


def doubtful(codes: Iterable[Code]) -> set[Code]:
    """The code that reads what no hash covers, so that its work is never stored. The user is told."""
    doubts = {code: doubt for code in codes if (doubt := _doubt_about(code))}
    for code, doubt in doubts.items():
        logging.getLogger("linksim").warning(
            f"{code} uses {doubt}, so linksim cannot tell when it changes, and computes it again each time"
        )
    return set(doubts)


def warn_of_unwatched_reads(codes: Iterable[Code]) -> None:
    """Stored work was used for this code, so name what a change could have slipped past."""
    for code in codes:
        files = source_files(code) if isinstance(code, str) else []
        if names := sorted({name for file in files for name in other_reads(file)}):
            logging.getLogger("linksim").warning(
                f"{code} uses {', '.join(names)}, and stored work was used again. "
                "If it reads something that has changed since, delete the folder store and run again"
            )


def _doubt_about(code: Code) -> str | None:
    if isinstance(code, PythonCode):
        return code.doubt
    reads = (read for file in source_files(code) for read in data_reads(file))
    return next((read.reader for read in reads if read.file is None), None)
