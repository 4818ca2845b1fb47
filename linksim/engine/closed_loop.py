"""The slot when decisions depend on earlier outcomes: under feedback, or with a stateful allocator.

Channels and estimates depend on no decision, so they are still drawn for a long batch at once. The allocator
then takes that batch in turns. A turn ends at the next report, or after one slot for a stateful allocator.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass
from functools import partial
from itertools import pairwise
from typing import Any, cast

import numpy as np

from linksim.allocation.feedback import CollisionLoop, ErrorLoop
from linksim.allocation.interface import Decision, Feedback, Observation, updated
from linksim.channel.truth import Truth
from linksim.core.arrays import Floats
from linksim.engine.pipeline import LoopRules, Parts
from linksim.estimation.belief import Belief
from linksim.link.contract import Link, Reception
from linksim.results.batch import Batch
from linksim.results.count import add_users_errors
from linksim.results.measurement import Layout
from linksim.results.slot_log import SlotRecords

Checkpoint = dict[str, dict[str, list[float]]]


class ClosedLoop:
    """What the transmitter has learnt from the slots so far."""

    def __init__(self, rules: LoopRules, layout: Layout) -> None:
        self._layout = layout
        self._collisions = CollisionLoop.start(rules.reporting, rules.floor) if rules.collisions else None
        self._errors = ErrorLoop.start(layout.users, rules.floor) if rules.errors else None
        # For a stateful allocator: the last slot, and the policy that decided it.
        self._outcome: SlotRecords | None = None
        self._policy = rules.policy
        self._sends_each_turn = rules.errors

    def copy(self) -> "ClosedLoop":
        """A snapshot to go back to."""
        twin = copy.copy(self)
        twin._collisions = copy.deepcopy(self._collisions)
        twin._errors = copy.deepcopy(self._errors)
        return twin

    def checkpoint(self) -> Checkpoint:
        """The state of the outer loops, as plain values."""
        loops = {"collisions": self._collisions, "errors": self._errors}
        return {
            name: {field: values.tolist() for field, values in vars(loop).items()}
            for name, loop in loops.items()
            if loop
        }

    def restore(self, checkpoint: Checkpoint) -> None:
        """Go on from a `checkpoint`."""
        for name, loop in {"collisions": self._collisions, "errors": self._errors}.items():
            if loop:
                vars(loop).update(
                    {field: np.array(values, float) for field, values in checkpoint[name].items()}
                )

    def step(self, parts: Parts, slots: range, capture: bool = False) -> Batch:
        """As `linksim.engine.pipeline.step`, with each turn's outcome known to the next."""
        if parts.rules.policy != self._policy:
            self._policy = parts.rules.policy
            self._outcome = None
        truth = parts.channels.evolve(slots)
        belief = parts.estimator.estimate(truth)
        turns = _Turns()
        for first, stop in pairwise(_turn_boundaries(parts.rules, slots)):
            turns.add(self._take_turn(parts, truth.part(first, stop), belief.part(first, stop), capture))

        decision = turns.decision(belief)
        reception = turns.reception() or parts.link.transmit(decision, truth, capture)
        return Batch(truth, belief, decision, reception, parts.yardstick, turns.backoff(), turns.margin())

    def _take_turn(self, parts: Parts, truth: Truth, belief: Belief, capture: bool) -> Batch:
        backoff = self._collisions.backoff if self._collisions else None
        margin = self._errors.margin if self._errors else None
        decision = parts.allocator.allocate(belief, Feedback(backoff, margin, self._outcome))
        if self._outcome is not None:
            # Each outcome would otherwise hold the one before it, and so every slot of the run.
            decision = Decision(updated(decision.observation, outcome=None), *decision[1:])

        # Sending a whole batch is faster, so a turn is sent at once only if something depends on it.
        if self._sends_each_turn or parts.link.lookback:
            reception = parts.link.transmit(decision, truth, capture)
        else:
            reception = cast(Reception, _Unsent(partial(self._send_late, parts.link, decision, truth)))
        turn = _Turn(truth, belief, decision, reception, parts.yardstick, backoff, margin)

        if parts.rules.stateful:
            self._outcome = SlotRecords.of_batch(self._layout, turn)
        if self._collisions or self._errors:
            self._count(turn, parts.rules)
            if (truth.start + len(turn)) % parts.rules.period == 0:
                self._report(parts.rules)
        return turn

    def _send_late(self, link: Link, decision: Decision, truth: Truth) -> Reception:
        """An allocator that reads one slot's errors will read those of the next too."""
        self._sends_each_turn = True
        return link.transmit(decision, truth)

    def _count(self, turn: Batch, rules: LoopRules) -> None:
        """Whole numbers alone are added, so it does not matter where batches cut a period."""
        if self._collisions:
            self._collisions.collisions += np.add.reduce(turn.collision)
            self._collisions.slots += len(turn) * turn.yardstick.active
        if self._errors and rules.coded:
            self._errors.errors += np.add.reduce(turn.coded.block_errors)
            self._errors.trials += np.add.reduce(turn.coded.blocks)
        elif self._errors:
            add_users_errors(
                (turn.decision.user, turn.decision.bits),
                turn.reception.errors,
                turn.yardstick.data_symbols,
                self._errors.errors,
                self._errors.trials,
            )

    def _report(self, rules: LoopRules) -> None:
        if self._collisions:
            self._collisions.report(rules.collision_target, rules.reporting, rules.step, rules.floor)
        if self._errors:
            self._errors.report(rules.error_target, rules.users_active, rules.step, rules.floor)


def _turn_boundaries(rules: LoopRules, slots: range) -> list[int]:
    """Where the turns begin and end, counted from the batch's first slot."""
    period = 1 if rules.stateful else rules.period
    first_report = period - slots.start % period
    return [0, *range(first_report, len(slots), period), len(slots)]


class _Turn(Batch):
    """Later decisions see only what was counted in a turn, so it is spared the analysis."""

    @property
    def expected_ber(self) -> Floats:
        return np.zeros(self.decision.power.shape)


class _Unsent:
    """Stands for a turn's reception, and sends the turn if a field is read."""

    def __init__(self, send: Callable[[], Reception]) -> None:
        self._send = send
        self._reception: Reception | None = None

    def __getattr__(self, name: str) -> Any:
        self._reception = self._reception or self._send()
        return getattr(self._reception, name)


class _Turns:
    """Puts a batch together from its turns. Keeping only their arrays spares the garbage collector."""

    def __init__(self) -> None:
        self._observation: Observation | None = None
        self._decided: list[tuple[Any, ...]] = []
        self._receptions: list[Reception] = []
        self._backoffs: list[Floats] = []
        self._margins: list[Floats] = []

    def add(self, turn: Batch) -> None:
        observation, *arrays = turn.decision
        self._observation = self._observation or observation
        self._decided.append((observation.gain, *arrays))
        if isinstance(turn.reception, Reception):
            self._receptions.append(turn.reception)
        if turn.backoff is not None:
            self._backoffs.append(turn.backoff)
        if turn.margin is not None:
            self._margins.append(turn.margin)

    def decision(self, belief: Belief) -> Decision:
        assert self._observation, "a batch has a turn"
        gain, *arrays = map(np.concatenate, zip(*self._decided, strict=True))
        return Decision(updated(self._observation, gain=gain, posterior_mean=belief.posterior_mean), *arrays)

    def reception(self) -> Reception | None:
        """None unless every turn was sent."""
        return _joined(self._receptions) if len(self._receptions) == len(self._decided) else None

    def backoff(self) -> Floats | None:
        return self._by_slot(self._backoffs)

    def margin(self) -> Floats | None:
        return self._by_slot(self._margins)

    def _by_slot(self, by_turn: list[Floats]) -> Floats | None:
        if not by_turn:
            return None
        return np.repeat(by_turn, [len(gain) for gain, *_ in self._decided], axis=0)


def _joined(pieces: Sequence[Any]) -> Any:
    """Consecutive receptions as one. Each field is None, an array by slot, or a dataclass of such."""
    first = pieces[0]
    if first is None:
        return None
    if not is_dataclass(first):
        return np.concatenate(pieces)
    joined = {
        field.name: _joined([getattr(piece, field.name) for piece in pieces]) for field in fields(first)
    }
    return cast(Any, type(first))(**joined)
