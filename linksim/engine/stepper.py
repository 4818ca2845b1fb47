"""The SimPy model of a run. Its processes are `Stepper.slots`, `reports`, `drops` and `events`.

One unit of time is one slot. At time t, the report on the slots before comes first, then the new drop,
the listed event, the scripts, and last slot t itself. So a change at time t holds in slot t.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import simpy
from simpy.events import NORMAL, URGENT, EventPriority

from linksim.allocation.checks import WatchedObservation
from linksim.channel.evolution import Channels
from linksim.core.arrays import Bools, Floats
from linksim.engine.assemble.channels import assemble_channels
from linksim.engine.assemble.estimator import estimator_period
from linksim.engine.assemble.facts import channel_facts
from linksim.engine.assemble.measurements import assemble_layout
from linksim.engine.assemble.parts import assemble_loop_rules, assemble_parts
from linksim.engine.blocks import batch_slots, block_end, is_closed_loop
from linksim.engine.control import Control
from linksim.engine.prices import PriceBook
from linksim.engine.slot import Parts, Stretch, sent, step
from linksim.engine.state import Checkpoint, State
from linksim.engine.turn import SentTurns
from linksim.engine.world import World
from linksim.results.batch import Batch
from linksim.results.measurement import Records, as_records
from linksim.results.tally import Recorder, Tallies
from linksim.scenario.model import Scenario
from linksim.scenario.timeline import phases

Process: TypeAlias = Generator[simpy.Event, object, None]

# The order of linksim's own wake-ups at one time. All come before a script's, and before `env.run` returns.
REPORT, DROP, EVENT, SLOT_END = (EventPriority(URGENT - lead) for lead in (4, 3, 2, 1))

# Looking further ahead than this for a condition that comes often is mostly thrown away.
FIRST_LOOKAHEAD = 16
ROSTERS_REMEMBERED = 1024


class Wake(simpy.Timeout):
    """A timeout until a slot begins, with a priority of its own."""

    def __init__(self, env: simpy.Environment, slot: int, priority: EventPriority) -> None:
        self.priority = priority
        super().__init__(env, slot - env.now)


class Clock(simpy.Environment):
    """An environment that heeds the priority of a `Wake`."""

    def schedule(self, event: simpy.Event, priority: EventPriority = NORMAL, delay: float = 0) -> None:
        super().schedule(event, event.priority if isinstance(event, Wake) else priority, delay)


@dataclass(frozen=True)
class Watch:
    """An event that fires after the first slot that passes ``test``, with that slot's number."""

    test: Callable[[int, Records], Bools]
    event: simpy.Event


class Stepper:
    """Draws the world a batch at a time, takes it in turns, and measures the batch's turns together.

    Attributes:
        slot: The next slot to be simulated.
        end: The slot at which the run stops; ``finished`` fires then.
        state: What the slots so far hand on to the next.
        layout: What is measured.
        listeners: Each is called with every batch and its records.
        capture: Whether batches keep their symbols.
    """

    def __init__(self, scenario: Scenario, book: PriceBook, batch: int | None = None) -> None:
        self.scenario = scenario
        self.control = Control(scenario, book, before_change=self.measure)
        self.layout = assemble_layout(scenario)
        drop_slots = scenario.drop_slots if scenario.drops.count > 1 else None
        self.recorder = Recorder(self.layout.dtype, channel_facts(scenario).repeat_length, drop_slots)
        self.state = State.start(assemble_loop_rules(self.control.settings, self.layout))
        self.slot = 0
        self.end = scenario.slots
        self.watches: list[Watch] = []
        self.listeners: list[Callable[[Batch, Records], None]] = []
        self.capture = False
        self._batch_slots = batch or batch_slots(scenario)
        self._lookahead = FIRST_LOOKAHEAD
        # Slots before the first wanted one are passed over, but for those that it depends on.
        self._first_wanted = 0
        self._first_needed = 0
        self._next_event = scenario.slots

        # The settings that the slots follow, the slot from which they hold, and what was built for them.
        self._settings = self.control.settings
        self._revision = self.control.revision
        self._since = 0
        self._channels: Channels = assemble_channels(self._settings, 0)
        self._estimator_period = estimator_period(self._settings, 0)
        self._parts: Parts | None = None
        self._last_parts: Parts | None = None
        self._world: World | None = None
        self._stretch: Stretch | None = None
        self._unmeasured = SentTurns()

        self.env = Clock()
        self.env.process(self.events())
        if scenario.feedback.on:
            self.env.process(self.reports())
        if scenario.drops.count > 1:
            self.env.process(self.drops())
        self.finished = self.env.process(self.slots())

    def slots(self) -> Process:
        """Simulates all the slots until another process is due, and then sleeps until their end."""
        env = self.env
        while self.slot < self.end:
            # Everyone else who is due now acts first, so that a change at time t holds in slot t.
            while env.peek() == env.now:
                yield env.timeout(0)
            self._follow_control()

            horizon = math.ceil(min(env.peek(), self.end, self._estimator_period.stop))
            met = []
            if self.slot < self._first_needed:
                self.slot = min(horizon, self._first_needed)
            elif self.watches:
                met = self._take_watched_turn(horizon)
            else:
                self._take_turns(horizon)

            yield Wake(env, self.slot, SLOT_END)
            for watch in met:
                watch.event.succeed(self.slot - 1)

    def reports(self) -> Process:
        """Every ``feedback.period`` slots of a drop, the receivers report what they have counted."""
        while (due := self._next_report(max(self.slot, self._first_needed))) <= self.end:
            yield Wake(self.env, due, REPORT)
            if self._parts and due > self._first_needed:
                self.state = self.state.reported(self._parts.rules)

    def drops(self) -> Process:
        """Begins each drop, but for those that are passed over."""
        length = self.scenario.drop_slots
        while (number := max(self.slot // length + 1, self._first_needed // length)) * length < self.end:
            yield Wake(self.env, number * length, DROP)
            self.control.enter_drop(number)

    def events(self) -> Process:
        """Applies the scenario's listed events, and the steps of its ramps."""
        for phase in phases(self.scenario):
            if phase.start > 0:
                yield self._event_at(phase.start)
                self.control.enter(phase)
            for slot in phase.steps:
                yield self._event_at(slot)
                self.control.move_ramp(phase, slot)
        self._next_event = self.scenario.slots

    def run(self, start: int, stop: int, checkpoint: Checkpoint | None = None) -> Tallies:
        """Skip to ``start``, simulate up to ``stop``, and hand over the tallies of those slots.

        In a closed loop the drop's earlier slots are simulated, unless the checkpoint of ``start`` is given.
        """
        self.recorder.runs_through = True
        self._first_wanted = start
        self._stretch = None
        drop_start = start - start % self.scenario.drop_slots
        if checkpoint is not None:
            self.state = State.restored(checkpoint)
            self._first_needed = start
            self._parts = self._last_parts = None
        elif is_closed_loop(self.scenario):
            self._first_needed = drop_start
        else:
            self._first_needed = max(start - int(self.scenario.short_prefix), drop_start)
        self.env.run(until=stop)
        self.measure()
        return self.recorder.close_block()

    def checkpoint(self) -> Checkpoint | None:
        """What another stepper needs to go on at this slot. None if it needs nothing, or cannot have it."""
        return self.state.checkpoint() if is_closed_loop(self.scenario) else None

    def measure(self) -> None:
        """Measure the turns that wait for their batch to end. It must come before anything is read."""
        if self._unmeasured:
            assert self._parts and self._world and self._stretch, "turns are taken in a stretch of a world"
            batch = self._unmeasured.batch(self._world)
            self._unmeasured = SentTurns()
            if self._stretch.waits:
                batch = sent(self._parts, batch, self.capture)
            self._record(batch, self.layout.measure(batch))

    def _next_report(self, slot: int) -> int:
        period = self.scenario.feedback.period
        length = self.scenario.drop_slots
        into_drop = slot % length
        due = (into_drop // period + 1) * period
        return slot - into_drop + (due if due <= length else length + period)

    def _event_at(self, slot: int) -> simpy.Event:
        self._next_event = slot
        return Wake(self.env, slot, EVENT)

    def _follow_control(self) -> None:
        """Take up what has changed. It needs no price, so skipping to a later slot calibrates nothing."""
        control = self.control
        if control.pending_phase:
            self.recorder.start_phase(self.slot, control.settings.limits, control.phase_name)
            control.pending_phase = False
        if control.revision == self._revision and self.slot in self._estimator_period:
            return
        self.measure()
        # Channels go forward faster than back. So those that drew too far ahead give way to their copy.
        if self._world and self._parts and self.slot >= self._world.slots.stop:
            self._channels = self._parts.world.channels
        self._world = self._stretch = None
        if control.settings.allocator.policy != self._settings.allocator.policy and self._last_parts:
            self.state = self.state._replace(outcome=None)
        is_new_drop = control.settings.drops.number != self._settings.drops.number
        self._settings = control.settings
        self._revision = control.revision
        self._since = self.slot
        self._channels = assemble_channels(self._settings, self.slot, None if is_new_drop else self._channels)
        # A checkpoint from within the drop holds all that has happened since its start.
        if is_new_drop and self.slot >= self._first_needed:
            self.state = self.state.in_new_drop(assemble_loop_rules(self._settings, self.layout))
        self._estimator_period = estimator_period(self._settings, self.slot)
        self._parts = None

    def _take_turns(self, horizon: int) -> None:
        """Simulate up to the horizon, or to the end of a stretch. A later call goes on in the same one."""
        parts, world = self._parts_and_world(horizon)
        world_end = world.slots.stop
        is_wanted = self.slot >= self._first_wanted
        stretch = self._stretch
        if stretch is None or not self.slot == stretch.slot < stretch.stop:
            report = self._next_report(self.slot) if self.scenario.feedback.on else world_end
            ahead = world.part(range(self.slot, min(report, world_end)))
            capture = self.capture and is_wanted
            stretch = self._stretch = Stretch(parts, ahead, self.state, capture, may_wait=True)
        stop = min(horizon, stretch.stop)
        turns = SentTurns()  # If the allocator raises, these count no more than `slot` does.
        self.state = stretch.run(stop, self.state, turns)
        if is_wanted:
            self._unmeasured.extend(turns)
        self.slot = stop
        if stop == world_end:
            self.measure()

    def _take_watched_turn(self, horizon: int) -> list[Watch]:
        """Look ahead, keep the slots up to the first that meets a watch, and return the watches met."""
        self.measure()
        # What a stateful allocator has learnt cannot be taken back.
        horizon = min(horizon, self.slot + (1 if self.scenario.allocator.stateful else self._lookahead))
        parts, world = self._parts_and_world(horizon)
        slots = range(self.slot, min(horizon, world.slots.stop))
        outcome, state = step(parts, world.part(slots), self.state, self.capture)
        numbers = np.ascontiguousarray(self.layout.measure(outcome))
        records = as_records(numbers, self.layout.dtype)

        hits = [np.flatnonzero(watch.test(self.slot, records)) for watch in self.watches]
        first_hits = [int(rows[0]) if len(rows) else math.inf for rows in hits]
        earliest = min(first_hits)
        self._lookahead = int(min(max(2 * min(earliest, len(slots)), FIRST_LOOKAHEAD), self._batch_slots))
        if earliest + 1 < len(slots):
            slots = slots[: int(earliest) + 1]
            outcome, state = step(parts, world.part(slots), self.state, self.capture)
        met = [watch for watch, row in zip(self.watches, first_hits, strict=True) if row == len(slots) - 1]
        self.watches = [watch for watch in self.watches if watch not in met]
        self.slot = slots.stop
        self.state = state
        self._record(outcome, numbers[: len(slots)])
        return met

    def _record(self, batch: Batch, numbers: Floats) -> None:
        conditions = self.control.conditions
        if self._parts and isinstance(seen := self._parts.transmitter.settings, WatchedObservation):
            read = tuple(name for name, was_read in seen.was_read.items() if was_read)
            conditions = replace(conditions, keys_offered=tuple(seen.was_read), keys_read=read)
        self.recorder.add(batch.truth.start, numbers, conditions)
        if self.listeners:
            records = as_records(numbers, self.layout.dtype)
            for listener in self.listeners:
                listener(batch, records)

    def _parts_and_world(self, horizon: int) -> tuple[Parts, World]:
        """The parts in force, and a world that holds the next slot."""
        parts = self._parts = self._parts or self._assemble()
        if self._world is None or self.slot not in self._world.slots:
            end = self._world_end(horizon)
            may_be_cut_short = end > horizon or self.watches
            self._channels = parts.world.channels.copy() if may_be_cut_short else parts.world.channels
            self._world = self._stretch = None  # The next world then takes its memory, which is in the cache.
            self._world = parts.world.draw(range(self.slot, end))
        return parts, self._world

    def _world_end(self, horizon: int) -> int:
        """How far to draw. Settings that have held for long are likely to hold as long again."""
        return min(
            max(horizon, 2 * self.slot - self._since),
            self.slot + self._batch_slots,
            block_end(self.scenario, self.slot),
            self._settings.drop_start + self.scenario.drop_slots,
            self._next_event,
            self._estimator_period.stop,
            self._first_wanted if self.slot < self._first_wanted else self.end,
        )

    def _assemble(self) -> Parts:
        last = self._last_parts
        parts = assemble_parts(
            self._settings,
            self.slot,
            channels=self._channels,
            switches=self.control.switches,
            prices=lru_cache(ROSTERS_REMEMBERED)(self.control.prices),
            allocators=self.state.allocators,
            layout=self.layout,
            previous=last,
        )
        if last and type(last.link) is not type(parts.link):
            self.state = self.state._replace(tail=None)  # Each kind of link keeps it in a form of its own.
        self._last_parts = parts
        return parts
