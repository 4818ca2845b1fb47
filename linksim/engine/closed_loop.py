"""The slot when decisions depend on earlier outcomes: under feedback, or with a stateful allocator.

Channels and estimates depend on no decision, so they are still drawn for a long batch at once. The allocator
then takes that batch in turns. A turn ends at the next report, or after one slot for a stateful allocator.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass
from itertools import pairwise
from typing import Any, cast

import numpy as np

from linksim.allocation.feedback import CollisionLoop, ErrorLoop
from linksim.allocation.interface import Decision, Feedback, updated
from linksim.channel.truth import Truth
from linksim.engine.pipeline import LoopRules, Parts
from linksim.estimation.belief import Belief
from linksim.link.contract import Reception
from linksim.results.batch import Batch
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
        turns = [
            self._take_turn(parts, truth.part(first, stop), belief.part(first, stop), capture)
            for first, stop in pairwise(_turn_boundaries(parts.rules, slots))
        ]
        decision = _joined_decisions([turn.decision for turn in turns], belief)
        receptions = [cast(_Deferred, turn.reception) for turn in turns]
        if any(reception.was_read for reception in receptions):
            reception = _joined([each.read() for each in receptions])
        else:
            reception = parts.link.transmit(decision, truth, capture)

        batch = Batch(truth, belief, decision, reception, parts.yardstick)
        lengths = [len(turn) for turn in turns]
        if self._collisions:
            batch.backoff = np.repeat(np.array([turn.backoff for turn in turns]), lengths, axis=0)
        if self._errors:
            batch.margin = np.repeat(np.array([turn.margin for turn in turns]), lengths, axis=0)
        return batch

    def _take_turn(self, parts: Parts, truth: Truth, belief: Belief, capture: bool) -> Batch:
        backoff = self._collisions.backoff if self._collisions else None
        margin = self._errors.margin if self._errors else None
        decision = parts.allocator.allocate(belief, Feedback(backoff, margin, self._outcome))

        reception = _Deferred(lambda: parts.link.transmit(decision, truth, capture))
        if parts.link.lookback:
            # These slots leak into the next, so they cannot be sent out of order.
            reception.read()
        turn = Batch(truth, belief, decision, cast(Reception, reception), parts.yardstick, backoff, margin)

        if parts.rules.stateful:
            self._outcome = SlotRecords.of_batch(self._layout, turn)
        if self._collisions or self._errors:
            self._count(turn, parts.rules)
            if (truth.start + len(turn)) % parts.rules.period == 0:
                self._report(parts.rules)
        return turn

    def _count(self, turn: Batch, rules: LoopRules) -> None:
        """Whole numbers alone are added, so it does not matter where batches cut a period."""
        if self._collisions:
            self._collisions.collisions += np.add.reduce(turn.collision)
            self._collisions.slots += len(turn) * turn.yardstick.active
        if self._errors and rules.coded:
            self._errors.errors += np.add.reduce(turn.coded.block_errors)
            self._errors.trials += np.add.reduce(turn.coded.blocks)
        elif self._errors:
            user = turn.decision.user.ravel()
            users = self._layout.users
            self._errors.errors += np.bincount(user, turn.reception.errors.ravel(), users)
            bits_per_symbol = np.bincount(user, turn.decision.bits.ravel(), users)
            self._errors.trials += bits_per_symbol * turn.yardstick.data_symbols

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


class _Deferred:
    """A turn's reception, sent only if it is read. Otherwise the batch is sent whole, which is faster."""

    def __init__(self, transmit: Callable[[], Reception]) -> None:
        self._transmit = transmit
        self._reception: Reception | None = None

    @property
    def was_read(self) -> bool:
        return self._reception is not None

    def read(self) -> Reception:
        if self._reception is None:
            self._reception = self._transmit()
        return self._reception

    def __getattr__(self, name: str) -> Any:
        return getattr(self.read(), name)


def _joined_decisions(decisions: Sequence[Decision], belief: Belief) -> Decision:
    observations, *arrays = zip(*decisions, strict=True)
    gain = np.concatenate([observation.gain for observation in observations])
    observation = updated(observations[0], gain=gain, posterior_mean=belief.posterior_mean)
    return Decision(observation, *map(np.concatenate, arrays))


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
