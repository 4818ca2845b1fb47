"""The progress of one point: which blocks to compute next, and their sum so far."""

import uuid
from pathlib import Path
from typing import Any

from linksim.campaign.store import Store
from linksim.campaign.tasks import Block, Job, Task
from linksim.engine.blocks import block_end
from linksim.engine.identity import identity, provenance
from linksim.engine.stopping import keep_opening, precise_enough
from linksim.results.result import Result, Series, build_result
from linksim.results.tally import Ledger, add_to
from linksim.scenario.model import Scenario


class Point:
    """Blocks may finish in any order, but are added in slot order, so workers cannot change the result.

    Attributes:
        added: The slots summed so far.
        reused: How many slots came from the store.
        outcome: The result or the exception, once the point is over.
    """

    def __init__(self, values: dict[str, Any], scenario: Scenario, out: Path | None) -> None:
        origin = provenance(scenario)
        self.values, self.scenario = values, scenario
        self.added = self.reused = 0
        self.outcome: Result | BaseException | None = None
        self._job = Job(scenario, origin, identity(origin), uuid.uuid4().hex)
        self._store = Store(out, self._job) if out else None
        self._claimed = 0
        self._waiting: dict[int, Block | BaseException] = {}
        self._ledger: Ledger = {}
        self._prices: dict[str, float] = {}
        self._openings: list[Series] = []

    @property
    def settled(self) -> int:
        """The slots that need no more work."""
        return self.added if self.outcome is None else self.scenario.slots

    @property
    def size(self) -> int:
        return self.scenario.slots

    @property
    def finished(self) -> bool:
        return self.outcome is not None

    @property
    def sequence(self) -> str | None:
        return self._job.token if self.scenario.allocator.stateful else None

    def next_task(self) -> Task | None:
        """The next block that is not stored. None if there is none, or if it must wait for an earlier one."""
        scenario = self.scenario
        stateful = scenario.allocator.stateful
        while self.outcome is None and self._claimed < scenario.slots:
            # The first block brings the prices, and a stateful allocator needs every slot in turn.
            if self._claimed > self.added and (self.added == 0 or stateful):
                return None
            start, self._claimed = self._claimed, block_end(scenario, self._claimed)
            if self._store and (block := self._store.read(start, self._claimed)):
                self.reused += block.stop - block.start
                self._add(block.start, block)
                continue
            return Task(self._job, (start, self._claimed), dict(self._prices), self.sequence)
        return None

    def accept(self, task: Task, blocks: list[Block]) -> None:
        for block in blocks:
            if self._store:
                self._store.write(block)
            self._add(block.start, block)

    def fail(self, task: Task, error: BaseException) -> None:
        """It counts only once the slots before it are in: the point may yet stop among those."""
        self._claimed = self.scenario.slots
        self._add(task.boundaries[0], error)

    def _add(self, start: int, finished: Block | BaseException) -> None:
        self._waiting[start] = finished
        while self.outcome is None and self.added in self._waiting:
            block = self._waiting.pop(self.added)
            if isinstance(block, BaseException):
                self.outcome = block
                break
            add_to(self._ledger, block.ledger)
            keep_opening(self.scenario, self._ledger, self._openings)
            self._prices |= block.prices
            self.added = block.stop
            if self.added == self.scenario.slots or precise_enough(self.scenario, self._ledger):
                self.outcome = build_result(
                    self.scenario,
                    self._ledger,
                    point=self.values,
                    identity=self._job.identity,
                    prices=self._prices,
                    openings=self._openings,
                )
                self._ledger = {}
