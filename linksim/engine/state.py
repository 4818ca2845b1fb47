"""All that a run carries from one slot to the next, as one plain value. In an open loop it is empty."""

import base64
import pickle
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from linksim.allocation.allocator import Loaded
from linksim.allocation.feedback import CollisionLoop, ErrorLoop
from linksim.allocation.interface import Feedback
from linksim.core.arrays import Bools, Complexes, Floats
from linksim.plugins.copying import pickled
from linksim.results.batch import Batch
from linksim.results.measurement import Layout
from linksim.results.slot_log import SlotRecords

Checkpoint: TypeAlias = dict[str, Any]
"""A state as JSON."""


@dataclass(frozen=True)
class LoopRules:
    """How outcomes reach later decisions, if they do.

    Attributes:
        collisions: Whether the PRx report their collisions.
        errors: Whether the users report their errors.
        step: The loops' step, in dB.
        floor: The least back-off and the least margin, in dB.
        collision_target: ``[prx]``, ε.
        reporting: ``[prx]``, who reports: not a PRx whose limit is on the mean interference.
        coded: Whether errors are counted in blocks, and not in bits.
        error_target: The rate of such errors that is allowed.
        users: How many there are.
        shown: What a stateful allocator is shown of each slot's outcome. None for any other.
        needs_reception: Whether the state after a turn depends on the symbols that were sent in it.
    """

    collisions: bool
    errors: bool
    step: float
    floor: float
    collision_target: Floats
    reporting: Bools
    coded: bool
    error_target: float
    users: int
    shown: Layout | None
    needs_reception: bool


class State(NamedTuple):
    """A step gives a new state and leaves the old one whole, but for what a user's allocator has learnt.

    Attributes:
        allocators: The users' own allocators that the run has loaded.
        collisions: The loop of ``feedback.collisions``.
        errors: The loop of ``feedback.errors``.
        tail: What the last symbol leaks into the next slot, behind a prefix that is too short.
        outcome: The last slot's records, for a stateful allocator.
    """

    allocators: Loaded
    collisions: CollisionLoop | None = None
    errors: ErrorLoop | None = None
    tail: Complexes | None = None
    outcome: SlotRecords | None = None

    @classmethod
    def start(cls, rules: LoopRules) -> "State":
        """The state before slot 0."""
        collisions = CollisionLoop.start(rules.reporting, rules.floor) if rules.collisions else None
        errors = ErrorLoop.start(rules.users, rules.floor) if rules.errors else None
        return cls({}, collisions, errors)

    def in_new_drop(self, rules: LoopRules) -> "State":
        """Nothing that was learnt is kept. An allocator that is not stateful need not be loaded again."""
        fresh = State.start(rules)
        return fresh._replace(allocators=self.allocators) if rules.shown is None else fresh

    @property
    def backoff(self) -> Floats | None:
        """``[prx]``, what feedback takes off each limit, in dB."""
        return self.collisions.backoff if self.collisions else None

    @property
    def margin(self) -> Floats | None:
        """``[user]``, what feedback holds back of each SINR, in dB."""
        return self.errors.margin if self.errors else None

    @property
    def feedback(self) -> Feedback:
        """What the transmitter has been told."""
        return Feedback(self.backoff, self.margin)

    def after(self, turn: Batch, tail: Complexes | None, rules: LoopRules) -> "State":
        """The state after a turn. Whole numbers alone are added, so it does not matter where turns end."""
        allocators, collisions, errors, _, _ = self
        if collisions:
            collisions = collisions.counting(turn.collision, turn.presence.primaries)
        if errors:
            errors = errors.counting(*_errors_and_trials(turn, rules), turn.presence.servable(-1))
        shown = rules.shown
        outcome = None if shown is None else SlotRecords(shown, turn)
        return State(allocators, collisions, errors, tail, outcome)

    def reported(self, rules: LoopRules) -> "State":
        """The state after the receivers have reported what they counted."""
        collisions = self.collisions
        if collisions:
            collisions = collisions.reported(rules.collision_target, rules.reporting, rules.step, rules.floor)
        errors = self.errors
        if errors:
            errors = errors.reported(rules.error_target, rules.step, rules.floor)
        return State(self.allocators, collisions, errors, self.tail, self.outcome)

    def checkpoint(self) -> Checkpoint | None:
        """Plain values, and a pickle of a stateful allocator. None if that cannot be pickled."""
        stored: Checkpoint = {}
        for name, loop in (("collisions", self.collisions), ("errors", self.errors)):
            if loop:
                stored[name] = loop.to_json()
        if self.tail is not None:
            stored["tail"] = self.tail.view(float).tolist()
        if self.outcome is None:
            return stored
        # Pickling runs the user's code, which may raise anything.
        with suppress(Exception):
            learnt = pickled((self.allocators, self.outcome))
            return stored | {"learnt": base64.b64encode(learnt).decode()}
        return None

    @classmethod
    def restored(cls, stored: Checkpoint) -> "State":
        """The state of a `checkpoint`. That of a stateful allocator runs code, as the allocator does."""
        allocators, outcome = (
            pickle.loads(base64.b64decode(stored["learnt"])) if "learnt" in stored else ({}, None)
        )
        return cls(
            allocators=allocators,
            collisions=CollisionLoop.from_json(stored["collisions"]) if "collisions" in stored else None,
            errors=ErrorLoop.from_json(stored["errors"]) if "errors" in stored else None,
            tail=np.array(stored["tail"]).view(complex) if "tail" in stored else None,
            outcome=outcome,
        )


def allocator_in(checkpoint: Checkpoint) -> Any:
    """A copy of the user's allocator that was last in force, or None."""
    allocators = list(State.restored(checkpoint).allocators.values())
    return vars(allocators[-1].function)["__wrapped__"] if allocators else None


def _errors_and_trials(turn: Batch, rules: LoopRules) -> tuple[Floats, Floats]:
    """Both are ``[user]``: blocks with a code, and otherwise bits."""
    if rules.coded:
        return np.add.reduce(turn.coded.block_errors), np.add.reduce(turn.coded.blocks)
    errors, bits = turn.users_sums
    return errors[0], bits[0]
