"""The work that is handed to a worker: blocks of one point."""

from dataclasses import dataclass
from typing import Any

from linksim.core.errors import OWN_TRACEBACK, InputError, own_traceback
from linksim.engine.identity import identity, provenance
from linksim.engine.prices import PriceBook
from linksim.engine.stepper import Stepper
from linksim.results.tally import Ledger
from linksim.scenario.model import Scenario

STEPPERS_KEPT = 4


@dataclass(frozen=True)
class Job:
    """One point. ``token`` is unique to this call, so that no worker goes on from another call's state."""

    scenario: Scenario
    provenance: dict[str, Any]
    identity: str
    token: str


@dataclass(frozen=True)
class Block:
    """The tallies of slots ``start`` to ``stop − 1``, and the prices that were calibrated for them."""

    start: int
    stop: int
    ledger: Ledger
    prices: dict[str, float]


@dataclass(frozen=True)
class Task:
    """Consecutive blocks, by their boundaries, with the prices known so far."""

    job: Job
    boundaries: tuple[int, ...]
    prices: dict[str, float]
    sequence: str | None

    @property
    def size(self) -> int:
        return self.boundaries[-1] - self.boundaries[0]

    def perform(self) -> list[Block]:
        return perform(self)


# A worker goes on from where it last was in a point, so events and slow channels are not walked from slot 0.
_steppers: dict[str, Stepper] = {}


def perform(task: Task) -> list[Block]:
    job = task.job
    stepper = _steppers.pop(job.token, None)
    if stepper is None or stepper.slot > task.boundaries[0]:
        stepper = _start(task)
    known = stepper.control.book.known
    blocks = []
    for start, stop in zip(task.boundaries, task.boundaries[1:], strict=False):
        try:
            ledger = stepper.run(start, stop)
        except Exception as error:
            # An exception that leaves a worker loses its cause.
            vars(error)[OWN_TRACEBACK] = own_traceback(error)
            raise
        blocks.append(Block(start, stop, ledger, {k: v for k, v in known.items() if k not in task.prices}))
    if stepper.slot < job.scenario.slots:
        _steppers[job.token] = stepper
    for token in list(_steppers)[:-STEPPERS_KEPT]:
        _steppers.pop(token, None)
    return blocks


def _start(task: Task) -> Stepper:
    job = task.job
    found = provenance(job.scenario)
    if identity(found) != job.identity:
        changed = [
            name
            for part in ("versions",)
            for name in {**found[part], **job.provenance[part]}
            if found[part].get(name) != job.provenance[part].get(name)
        ]
        raise InputError(
            f"a worker does not see what the run started with; these differ: {', '.join(changed)}"
        )
    book = PriceBook(task.prices)
    book.calibrate_listed(job.scenario)
    return Stepper(job.scenario, book)
