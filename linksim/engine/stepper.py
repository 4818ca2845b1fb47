"""The SimPy process that steps the slots."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import simpy

from linksim.channel.properties import repeat_length
from linksim.core.arrays import Bools
from linksim.engine.blocks import batch_slots, block_end
from linksim.engine.control import Control
from linksim.engine.prices import PriceBook
from linksim.engine.radio import Batch, Radio
from linksim.engine.schedule import Process, SlotStart, start_schedule
from linksim.results.recorder import Recorder
from linksim.results.records import Records
from linksim.results.tally import Ledger
from linksim.scenario.model import Scenario

# Looking further ahead than this for a condition that comes often is mostly thrown away.
FIRST_LOOKAHEAD = 16


@dataclass(frozen=True)
class Watch:
    """An event that fires after the first slot that passes ``test``, with that slot's number."""

    test: Callable[[int, Records], Bools]
    event: simpy.Event


class Stepper:
    """Takes all the slots up to the next scheduled event in one batch. One unit of time is one slot.

    Attributes:
        slot: The next slot to be simulated.
        end: The slot at which the run stops; ``finished`` fires then.
        listeners: Each is called with every batch, as soon as it is final.
        capture: Whether batches keep their symbols.
    """

    def __init__(self, scenario: Scenario, book: PriceBook, batch: int | None = None) -> None:
        self.scenario = scenario
        self.env = simpy.Environment()
        self.control = Control(scenario, book)
        self.recorder = Recorder(repeat_length(scenario))
        self.slot, self.end = 0, scenario.slots
        self.watches: list[Watch] = []
        self.listeners: list[Callable[[Batch], None]] = []
        self.capture = False
        self._radio = Radio(scenario)
        # What a stateful allocator learns must not depend on where batches end.
        self._batch = 1 if scenario.allocator.stateful else batch or batch_slots(scenario)
        self._lookahead = FIRST_LOOKAHEAD
        self._first = 0
        start_schedule(self.env, scenario, self.control)
        self.finished = self.env.process(self._step_slots())

    def run(self, start: int, stop: int) -> Ledger:
        """Skip to ``start``, simulate up to ``stop``, and hand over the tallies of those slots."""
        self._first = start
        self.env.run(until=stop)
        return self.recorder.close_block()

    def _step_slots(self) -> Process:
        env, control = self.env, self.control
        while self.slot < self.end:
            # Everyone else who is due now acts first, so that a change at time t holds in slot t.
            while env.peek() == env.now:
                yield env.timeout(0)
            if control.pending_phase:
                limits = tuple(primary.limit for primary in control.settings.primary)
                self.recorder.start_phase(self.slot, limits, control.phase_name)
                control.pending_phase = False
            horizon = math.ceil(min(env.peek(), self.end))
            met = self._pass_over(horizon) if self.slot < self._first else self._simulate(horizon)
            yield SlotStart(env, self.slot)
            for watch in met:
                watch.event.succeed(self.slot - 1)

    def _pass_over(self, horizon: int) -> list[Watch]:
        """Move toward the first wanted slot, simulating only the slots that it depends on."""
        scenario, control = self.scenario, self.control
        needed_from = 0 if scenario.allocator.stateful else self._first - scenario.short_prefix
        if self.slot < needed_from:
            slots = min(horizon, needed_from) - self.slot
            self._radio.skip(control.settings, slots)
        else:
            slots = 1
            self._radio.step(control.settings, control.power_price, slots)
        self.slot += slots
        return []

    def _simulate(self, horizon: int) -> list[Watch]:
        slots = min(min(horizon, block_end(self.scenario, self.slot)) - self.slot, self._batch)
        batch, met = (
            self._step_watched(min(slots, self._lookahead)) if self.watches else (self._step(slots), [])
        )
        self.recorder.add(self.slot, batch.records, self.control.conditions)
        self.slot += len(batch.records)
        for listener in self.listeners:
            listener(batch)
        return met

    def _step(self, slots: int) -> Batch:
        return self._radio.step(self.control.settings, self.control.power_price, slots, self.capture)

    def _step_watched(self, slots: int) -> tuple[Batch, list[Watch]]:
        """Look ahead, and go back if a condition comes true before the batch ends."""
        before = self._radio.copy()
        batch = self._step(slots)
        hits = [np.flatnonzero(watch.test(self.slot, batch.records)) for watch in self.watches]
        firsts = [int(hit[0]) if len(hit) else slots for hit in hits]
        last = min(firsts)
        self._lookahead = min(max(2 * last, FIRST_LOOKAHEAD), self._batch)
        if last == slots:
            return batch, []
        if last + 1 < slots:
            self._radio = before
            batch = self._step(last + 1)
        met = [watch for watch, first in zip(self.watches, firsts, strict=True) if first == last]
        self.watches = [watch for watch in self.watches if watch not in met]
        return batch, met
