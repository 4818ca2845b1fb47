"""The slot: the transmitter observes, allocates and transmits, and the state takes in what came of it."""

from dataclasses import dataclass

import numpy as np

from linksim.allocation.interface import Decision
from linksim.allocation.transmitter import Transmitter
from linksim.channel.truth import Truth
from linksim.core.arrays import Complexes
from linksim.engine.state import LoopRules, State
from linksim.engine.turn import SentTurns, Turn
from linksim.engine.world import World, WorldModel
from linksim.link.contract import Link, PiecewiseTransmission, Reception, Transmission
from linksim.link.fused.link import FusedLink, FusedTransmission
from linksim.results.batch import Batch, Targets

# The reception of a turn that waits to be sent with the rest of its batch.
UNSENT = Reception(errors=np.empty(0, np.int32), radiated=np.empty(0))


@dataclass(frozen=True)
class Parts:
    """What acts in a slot, under the settings in force. None of them remembers an outcome."""

    world: WorldModel
    transmitter: Transmitter
    link: Link
    targets: Targets
    rules: LoopRules


class Stretch:
    """Consecutive slots in which no setting changes and no report arrives. They are observed together.

    They are decided and sent in *turns*: slots none of which needs the outcome of another.

    Args:
        capture: Whether the receptions keep their symbols.
        may_wait: Whether they may be `UNSENT`, if no state depends on them. The caller then has the batch
            `sent` before measuring it.

    Attributes:
        seen: What the transmitter observes in them, before it is `told` the prices.
        waits: Whether the receptions are `UNSENT`.
        slot: The next one to be sent.
        stop: The slot after the last.
    """

    def __init__(
        self, parts: Parts, world: World, state: State, capture: bool = False, may_wait: bool = False
    ) -> None:
        self.seen = parts.transmitter.observe(world.belief, state.feedback)
        self.slot = world.truth.start
        self.stop = self.slot + self.seen.slots
        self.waits = may_wait and not parts.rules.needs_reception
        self._decide = parts.transmitter.in_turns(self.seen, world.presence)
        self._parts = parts
        self._world = world
        self._capture = capture
        self._last: Turn | None = None

    def run(self, stop: int, state: State, sent_turns: SentTurns) -> State:
        """Take the turns before slot ``stop``."""
        while self.slot < stop:
            decision, rows = self._decide(stop - self.slot, state.outcome)
            turn, state = self.send(decision, rows, state)
            sent_turns.add(turn)
        return state

    def send(self, decision: Decision, rows: slice, state: State) -> tuple[Turn, State]:
        """Send the next turn, which is these rows of a decision."""
        last = self._last
        if last is not None and last.whole.decision is decision:
            turn = Turn(last.whole, last.transmission, rows)
        else:
            turn = self._first_turn(decision, rows, state)
        tail = turn.transmission.send(rows, state.tail)
        self._last = turn
        self.slot += rows.stop - rows.start
        return turn, state.after(turn, tail, self._parts.rules)

    def _first_turn(self, decision: Decision, rows: slice, state: State) -> Turn:
        first = self.slot - rows.start
        truth, belief, presence = self._world.part(range(first, first + len(decision.power)))
        truth = truth.through(decision.beam)
        targets = self._parts.targets
        whole = Batch(truth, belief, presence, decision, UNSENT, targets, state.backoff, state.margin)
        return Turn(whole, self._transmission(decision, truth), rows)

    def _transmission(self, decision: Decision, truth: Truth) -> Transmission:
        link = self._parts.link
        if self.waits:
            return _Waiting()
        if isinstance(link, FusedLink):
            return FusedTransmission(link, decision, truth, self._capture)
        return PiecewiseTransmission(link, decision, truth, self._capture)


class _Waiting:
    """Stands in for the transmission of turns that wait to be sent with the rest of their batch."""

    def send(self, rows: slice, tail: Complexes | None) -> None:
        pass

    def reception(self, rows: slice) -> Reception:
        return UNSENT


def step(parts: Parts, world: World, state: State, capture: bool = False) -> tuple[Batch, State]:
    """Simulate all the slots of a world, as one stretch."""
    sent_turns = SentTurns()
    state = Stretch(parts, world, state, capture).run(world.slots.stop, state, sent_turns)
    return sent_turns.batch(world), state


def sent(parts: Parts, waiting: Batch, capture: bool) -> Batch:
    """Turns that have waited, sent together. A slot's draws depend on its number, so they are the same."""
    truth, decision = waiting.truth, waiting.decision  # It may be a `Turn`, which `replace` cannot copy.
    reception = parts.link.transmit(decision, truth, capture)
    feedback = waiting.learnt_backoff, waiting.margin
    return Batch(truth, waiting.belief, waiting.presence, decision, reception, waiting.targets, *feedback)
