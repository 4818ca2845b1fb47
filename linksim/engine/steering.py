"""A run whose decisions come from outside: the caller looks at the next slots, decides, and has them sent."""

import math
from bisect import bisect_right

import numpy as np

from linksim.allocation.interface import Decision, Observation
from linksim.core.arrays import Floats
from linksim.core.errors import InputError
from linksim.engine.assemble.facts import channel_facts
from linksim.engine.blocks import batch_slots, block_end, is_closed_loop
from linksim.engine.identity import identity, provenance
from linksim.engine.prices import PriceBook
from linksim.engine.run_total import RunTotal
from linksim.engine.slot import Stretch
from linksim.engine.stepper import Process, Stepper
from linksim.results.batch import Batch
from linksim.results.result import Result
from linksim.results.tally import Conditions, Recorder
from linksim.scenario.model import Scenario


def slots_are_independent(scenario: Scenario) -> bool:
    """Whether all slots are alike, and none says anything of another."""
    changes = scenario.events or scenario.switching or scenario.sensing.symbols
    carries_over = is_closed_loop(scenario) or scenario.short_prefix
    facts = channel_facts(scenario)
    return not (changes or carries_over or facts.memory) and math.isinf(facts.slots_without_repeats)


class _GapRecorder(Recorder):
    """Tallies the slots that were sent as consecutive ones.

    Attributes:
        gaps: For each slot that was passed over, how many had been sent by then.
    """

    def __init__(self, dtype: np.dtype[np.void], repeat_length: int | None) -> None:
        super().__init__(dtype, repeat_length)
        self.gaps: list[int] = []

    def start_phase(self, slot: int, limits: tuple[float, ...], name: str | None) -> None:
        super().start_phase(slot - len(self.gaps), limits, name)

    def add(self, start: int, numbers: Floats, conditions: Conditions) -> None:
        super().add(start - len(self.gaps), numbers, conditions)

    def number(self, tallied: int) -> int:
        """A tallied slot's number in the run."""
        return tallied + bisect_right(self.gaps, tallied)


class SteeredRun(Stepper):
    """The caller takes the place of the process `slots`. Events and reports keep their clock.

    Args:
        width: The slots of a turn. More than one only where `slots_are_independent`.

    Attributes:
        told: What the policy would be told of the slots until a process is due or the roster changes.
        rows: Which of those the next turn has; at the ``end``, the last one.
    """

    recorder: _GapRecorder
    told: Observation
    rows: slice

    def __init__(self, scenario: Scenario, book: PriceBook, width: int) -> None:
        # Many runs of lone slots may be alive at once, and a long batch would not make them faster.
        batch = max(batch_slots(scenario) // 2, 1) if width == 1 else None
        super().__init__(scenario, book, batch)
        self.recorder = _GapRecorder(self.layout.dtype, channel_facts(scenario).repeat_length)
        self.control.note_feedback()
        self._width = width
        self._total = RunTotal(scenario, self.layout)
        self._block_end = block_end(scenario, 0)
        self._look()

    def slots(self) -> Process:
        yield from ()

    def send(self, decision: Decision, rows: slice) -> Batch:
        """Send the next turn, which is these rows of a decision, and look at the one after."""
        assert self._stretch, "looking begins one"
        turn, self.state = self._stretch.send(decision, rows, self.state)
        self._unmeasured.add(turn)
        self.slot += self._width
        if self._width > 1:  # The caller reads the same batch, which then has worked out its sums.
            self.measure()
        self._look()
        return turn

    def skip(self) -> None:
        """Pass over the next turn. It is neither sent nor counted."""
        self.get_ready()
        self.measure()
        self.recorder.gaps += [self.slot - len(self.recorder.gaps)] * self._width
        self.state = self.state._replace(tail=None)
        self.slot += self._width
        self._stretch = None
        self._look()

    def result(self) -> Result:
        """The result of the slots that were sent."""
        recorder = self.recorder
        if self.slot == len(recorder.gaps):
            raise InputError("no slot has been stepped since the last seeded reset")
        self.measure()
        result = self._total.result(
            point={},
            identity=identity(provenance(self.scenario)),
            prices=dict(self.control.book.known),
            unfinished=recorder.peek(),
        )
        # The scenario of a result can be loaded again, so it must be long enough for its events.
        slots = max([self.slot, *(event.at + max(event.over, 1) for event in self.scenario.events)])
        worst = [each.model_copy(update={"slot": recorder.number(each.slot)}) for each in result.worst_slots]
        phases = [each.model_copy(update={"start": recorder.number(each.start)}) for each in result.phases]
        renumbered = {"scenario": result.scenario | {"slots": slots}, "worst_slots": worst, "phases": phases}
        return result.model_copy(update=renumbered)

    def get_ready(self) -> None:
        """It must come before a turn is decided, which could otherwise overwrite the last one."""
        if self.slot >= self.end:
            raise InputError(
                f"the trace has no slot after these {self.end:,}. Set repeat = true for its channel, "
                "or reset with a seed to play it again"
            )
        self._look()  # The last look may have been interrupted.

    def _look(self) -> None:
        if self._stretch is None or self.slot >= self._stretch.stop:
            if self.slot >= self.end:
                return
            self._catch_up()
        first = self.slot - self.told.start
        self.rows = slice(first, first + self._width)

    def _catch_up(self) -> None:
        """Let the reports and events of this slot act, and observe the stretch that begins with it."""
        if self._world and self.slot >= self._world.slots.stop:
            self.measure()
            if self.slot >= self._block_end and (block := self.recorder.close_block()):
                self._total.add(block)
                self._block_end = block_end(self.scenario, self.slot)
        while self.env.peek() <= self.slot:
            self.env.step()
        self._follow_control()
        parts, world = self._parts_and_world(self.end)
        ahead = world.part(range(self.slot, int(min(self.env.peek(), world.slots.stop))))
        ahead = ahead.part(ahead.slots[next(ahead.presence.runs())])
        stretch = Stretch(parts, ahead, self.state)
        self.told = parts.transmitter.told(stretch.seen, ahead.presence, 0)
        self._stretch = stretch

    def _world_end(self, horizon: int) -> int:
        whole_turns = (super()._world_end(horizon) - self.slot) // self._width
        return self.slot + max(whole_turns, 1) * self._width
