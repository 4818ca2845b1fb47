"""A run opened up for scripting."""

import json
import warnings
from collections import deque
from collections.abc import Callable, Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import simpy

from linksim.core.arrays import Bools
from linksim.core.errors import InputError, ResultWarning
from linksim.engine.blocks import block_end
from linksim.engine.identity import identity, provenance
from linksim.engine.prices import PriceBook
from linksim.engine.run_total import RunTotal
from linksim.engine.stepper import Stepper, Watch
from linksim.plugins.code import PythonCode, with_snapshots
from linksim.results.batch import Batch
from linksim.results.measurement import Records, concatenate
from linksim.results.result import Change, Result, deferred
from linksim.results.slot_log import SlotFile, SlotRecords
from linksim.scenario.building import check_not_switched
from linksim.scenario.checks.idle import idle_notes
from linksim.scenario.keys import conditions_of
from linksim.scenario.loading import Source, load
from linksim.scenario.model import Scenario
from linksim.scenario.schema import find, flatten
from linksim.scenario.sections import POLICIES

KEPT_BY_DEFAULT = 10_000
SMALL_STEP = 100


class Simulation:
    """The same run as ``linksim.run``, with its SimPy environment in reach. One unit of time is one slot.

    At time t, slots 0 to t − 1 have been measured, and a change acts from slot t on.

    Args:
        scenario: A loaded scenario, or anything that ``linksim.load`` takes.
        keep: How many of the latest slots ``records`` holds; None for all.
        stream: A new CSV file that gets a row per slot.
        batch: The most slots to compute at once. It changes the speed, never the result.

    Attributes:
        scenario: As it was at the start; ``settings`` has the changes.
        env: The SimPy environment; add processes with ``env.process``.
    """

    def __init__(
        self,
        scenario: Source,
        *,
        keep: int | None = KEPT_BY_DEFAULT,
        stream: str | Path | None = None,
        batch: int | None = None,
    ) -> None:
        self.scenario = load(scenario)
        if self.scenario.sweep:
            raise InputError(
                "a Simulation runs one point, and this scenario has a [sweep]; use linksim.sweep"
            )
        for name, value in (("keep", keep), ("batch", batch)):
            if value is not None and (not isinstance(value, int) or value < 1):
                raise InputError(f"{name} = {value!r}: must be a whole number of slots, 1 or more")
        self._identity = identity(provenance(self.scenario))
        self._stepper = Stepper(self.scenario, PriceBook(), batch)
        self._stepper.listeners.append(self._take)
        self.env = self._stepper.env
        self._layout = self._stepper.layout
        self._total = RunTotal(self.scenario, self._layout)
        self._changes: list[Change] = []
        self._keep = keep
        self._kept_slots = 0
        no_records = np.zeros(0, self._layout.dtype)
        self._kept = deque([no_records])
        self._file = None
        if stream is not None:
            self._file = SlotFile(Path(stream), SlotRecords.of_records(self._layout, 0, no_records))
        # Whether the script has looked at any measurement, so that its changes may depend on them.
        self._watched = False
        self._events: dict[Hashable, simpy.Event] = {}

    @property
    def slot(self) -> int:
        """The next slot to be simulated."""
        return self._stepper.slot

    @property
    def settings(self) -> Scenario:
        """The scenario with every change so far. What switches at random is as it is in the next slot."""
        control = self._stepper.control
        states = {
            table.key: on
            for table, on in zip(self.scenario.switching, control.roster(self.slot), strict=True)
        }
        return control.settings.changed(states) if states else control.settings

    @property
    def power_price(self) -> float:
        """μP, the price in force, in bits per watt. If it depends on sensing, that of a right verdict."""
        control = self._stepper.control
        return control.prices(control.roster(self.slot)).power

    def set(
        self, changes: Mapping[str, Any], *, recalibrate: bool = False, phase: bool | str = False
    ) -> None:
        """Change settings from the next slot on, by the dotted keys of ``--set``.

        Args:
            changes: The new values, such as ``{"primary.0.limit": "5 W"}``.
            recalibrate: Also calibrate the power price for the new settings. Without it the price stays,
                so the mean power moves, and a new ``secondary.power`` alone changes no allocation.
            phase: Also start a new phase in the result; text names it.
        """
        control = self._stepper.control
        changes = with_snapshots(dict(changes), POLICIES)
        check_not_switched(self.scenario, changes)
        control.change(changes, recalibrate=recalibrate)
        _warn_of_idle_keys(control.settings, changes)
        if self._watched:
            control.note_feedback()
        # A copy, since the script may go on to alter its lists.
        plain = json.loads(json.dumps(dict(changes), default=_plain))
        self._changes.append(Change(slot=self.slot, set=plain, recalibrate=recalibrate))
        if phase:
            control.start_phase(phase if isinstance(phase, str) else None)

    def when(self, condition: Callable[[SlotRecords], Bools]) -> simpy.Event:
        """An event that fires right after the next slot that meets a condition, with that slot's number.

        Args:
            condition: Gets the records of some slots, and returns a boolean for each. It may be shown
                slots that are then taken back, so it must judge each slot alone and keep no state.
                While its event is pending, the same function gets the same event.
        """
        return self._watch(condition, condition)

    def _watch(self, key: Hashable, condition: Callable[[SlotRecords], Bools]) -> simpy.Event:
        """Sharing pending events keeps a loop of ``event | timeout`` from piling up conditions."""
        self._watched = True
        self._events = {other: event for other, event in self._events.items() if not event.triggered}

        def test(start: int, records: Records) -> Bools:
            met = np.asarray(condition(SlotRecords.of_records(self._layout, start, records)))
            if met.dtype != bool or met.shape != records.shape:
                raise InputError(
                    f"a condition must return one boolean per slot, shape {records.shape}; "
                    f"{getattr(condition, '__name__', condition)} returned {met.dtype} of shape {met.shape}"
                )
            return met

        if key not in self._events:
            self._events[key] = self.env.event()
            self._stepper.watches.append(Watch(test, self._events[key]))
        return self._events[key]

    def next_collision(self, primary: int | None = None) -> simpy.Event:
        """An event that fires right after the next collision at one PRx, or at any."""
        if primary is None:
            return self._watch(primary, lambda slots: np.asarray(slots.collision.any(axis=1)))
        if primary not in range(len(self.scenario.primary)):
            raise InputError(
                f"primary = {primary!r}: there are {len(self.scenario.primary)}, numbered from 0"
            )
        return self._watch(primary, lambda slots: slots.collision[:, primary])

    def records(self, last: int | None = None) -> SlotRecords:
        """The latest slots as arrays: ``last`` of them, or all so far."""
        self._watched = True
        self._stepper.measure()
        wanted = self.slot if last is None else min(max(last, 0), self.slot)
        if self._keep is not None and wanted > self._keep:
            raise InputError(
                f"{wanted:,} slots were asked for, and the latest {self._keep:,} are kept; "
                "ask for fewer, or make the Simulation with keep=None"
            )
        parts = []
        missing = wanted
        for part in reversed(self._kept):
            parts.append(part[max(len(part) - missing, 0) :])
            missing -= len(parts[-1])
            if not missing:
                break
        return SlotRecords.of_records(self._layout, self.slot - wanted, concatenate(parts[::-1]))

    def result(self) -> Result:
        """Everything measured so far."""
        return self._summary()()

    def _summary(self) -> Callable[[], Result]:
        """Gives the result of the slots so far, however far the run has gone on by then."""
        stepper = self._stepper
        slot = stepper.slot
        if slot == 0:
            raise InputError("no slot has been simulated yet")
        self._watched = True
        total = self._total
        unfinished = stepper.recorder.peek_later(slot)
        changes = len(self._changes)

        def summarise() -> Result:
            stepper.measure()
            return total.result(
                point={},
                identity=self._identity,
                prices=dict(stepper.control.book.known),
                changes=self._changes[:changes],
                unfinished=unfinished(),
                checkpoint=stepper.checkpoint() if stepper.slot == slot else None,
            )

        return summarise

    def run(self, until: int | None = None) -> Result:
        """Simulate to the end, or up to slot ``until``; a later call goes on from there.

        After fewer than 100 slots, the result is summed up only when it is read, so small steps are cheap.
        Its ``allocator`` is None if the run has gone on by then.
        """
        if self._stepper.finished.triggered and not self._stepper.finished.ok:
            raise InputError(f"an error ended this run after {self.slot:,} slots; make a new Simulation")
        if until is not None and until < self._stepper.end:
            is_small_step = until - self.slot < SMALL_STEP
            if until > self.env.now:
                reached = self.env.timeout(until - self.env.now)
                may_stop = self.scenario.stop.ber or self.scenario.stop.collision
                self.env.run(until=reached | self._stepper.finished if may_stop else reached)
            return deferred(self._summary()) if is_small_step and not self._file else self.result()
        self._stepper.recorder.runs_through = True
        self.env.run(until=self._stepper.finished)
        result = self.result()
        for message in result.warnings:
            warnings.warn(message, ResultWarning, stacklevel=2)
        return result

    def _take(self, batch: Batch, records: Records) -> None:
        self._kept.append(records)
        self._kept_slots += len(records)
        while self._keep is not None and self._kept_slots - len(self._kept[0]) >= self._keep:
            self._kept_slots -= len(self._kept.popleft())
        if self._file:
            self._file.append(SlotRecords.of_records(self._layout, batch.truth.start, records))
        if self.slot == block_end(self.scenario, self.slot - 1):
            self._total = self._total.copy()  # A deferred result may hold the old one.
            self._total.add(self._stepper.recorder.close_block())
            if self._total.finished:
                self._stepper.end = self.slot


def _warn_of_idle_keys(settings: Scenario, changes: Mapping[str, Any]) -> None:
    targets = [find(Scenario, key) for key in flatten(Scenario, changes)]
    names = {target.name for target in targets if target.name in conditions_of(target.owner)}
    for note in idle_notes([settings]) if names else ():
        if note.key.rpartition(".")[2] in names:
            warnings.warn(note.text, ResultWarning, stacklevel=3)


def _plain(value: Any) -> Any:
    """NumPy's values and other mappings, as JSON takes them. A callable leaves its name."""
    if isinstance(value, PythonCode):
        return value.stored
    return dict(value) if isinstance(value, Mapping) else np.asarray(value).tolist()
