"""From a policy's name to the function that decides."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import TypeAlias

import numpy as np

from linksim.allocation.chance.policy import allocate_chance
from linksim.allocation.checks import OwnAllocator, Parameters, ReadOnlyCopier
from linksim.allocation.completion import Completion, complete
from linksim.allocation.interface import Allocation, Allocator, Decision, Observation, of_slots, updated
from linksim.allocation.limits import LINEAR_POLICIES, linear_limits, within_linear_limits
from linksim.core.errors import InputError
from linksim.plugins.code import Code, is_users
from linksim.plugins.loading import load_function

Decide: TypeAlias = Callable[[Observation], Decision]
DecideTurn: TypeAlias = Callable[[int, object], tuple[Decision, slice]]
"""Decides the next turn, of at most so many slots, given the outcome of the one before.

It gives a decision, and the turn's rows in it. Consecutive turns may fill the rows of one decision.
"""
Loaded: TypeAlias = dict[Code, OwnAllocator]
"""The users' own allocators that a run has loaded. They keep what they have learnt. The latest is last."""


def _allocate_linear(policy: str, observation: Observation) -> Allocation:
    return within_linear_limits(observation, *linear_limits(policy, observation))


POLICIES: dict[str, Allocator] = {name: partial(_allocate_linear, name) for name in LINEAR_POLICIES}
POLICIES["chance"] = allocate_chance


def allocator_for(
    policy: Code,
    parameters: Parameters | None = None,
    loaded: Loaded | None = None,
    *,
    stateful: bool = False,
) -> Decide:
    """The function that decides by a policy.

    Args:
        policy: A built-in name, or a user's code. That works on copies, and what it returns is checked.
        parameters: Keywords for a user's code.
        loaded: Where a user's code is looked up, or else added. Without it, a fresh copy is loaded.
        stateful: Whether a user's code may remember its earlier calls.
    """
    if not is_users(policy):
        if policy not in POLICIES:
            raise InputError(
                f"there is no policy {policy!r}; use {', '.join(POLICIES)}, "
                "'file.py:function', 'module:function' or a callable"
            )
        return partial(_decide_built_in, POLICIES[str(policy)])
    loaded = {} if loaded is None else loaded
    own = loaded.pop(policy) if policy in loaded else OwnAllocator(load_function(policy), str(policy))
    loaded[policy] = own
    return OwnPolicy(own, parameters or {}, stateful)


def decided_in_turns(decide: DecideTurn, slots: int, outcome: object = None) -> Decision:
    """The decision for the next so many slots, whose turns are all shown the same outcome."""
    decisions = []
    while slots:
        decision, rows = decide(slots, outcome)
        decisions.append(decision.part(rows))
        slots -= rows.stop - rows.start
    return Decision.joined(decisions)


def as_allocation(decision: Decision) -> Allocation:
    """A decision as an allocator returns it, with whole numbers that a user's arithmetic cannot overflow."""
    beam = None if decision.beam is None else decision.beam.swapaxes(1, 2)
    user, bits = decision.user.astype(np.int64), decision.bits.astype(np.int64)
    return Allocation(decision.power, user, bits, decision.binding, beam)


def _decide_built_in(allocate: Allocator, observation: Observation) -> Decision:
    seen = observation
    if observation.limits_mean is not None:  # A limit on the mean acts through its price alone.
        seen = updated(observation, limit=np.where(observation.limits_mean, np.inf, observation.limit))
    return complete(observation, allocate(seen))


@dataclass(frozen=True)
class OwnPolicy:
    """A user's allocator with its keywords. Its answers are checked and completed."""

    allocator: OwnAllocator
    parameters: Parameters
    stateful: bool

    def __call__(self, seen: Observation) -> Decision:
        """Decide all the slots of an observation together."""
        return decided_in_turns(OwnTurns(self, [seen]).decide, seen.slots, seen.outcome)


class OwnTurns:
    """Asks a user's policy about consecutive observations, turn by turn.

    All that an observation's slots share is copied and worked out once. No turn reaches into the next one.
    """

    def __init__(
        self, policy: OwnPolicy, observations: Iterable[Observation], one_slot: bool = False
    ) -> None:
        self._policy = policy
        self._observations = chain.from_iterable(map(_in_usual_shapes, observations))
        self._one_slot = one_slot
        self._row = 0
        self._slots = 0

    def decide(self, most_slots: int, outcome: object) -> tuple[Decision, slice]:
        """A `DecideTurn`."""
        if self._row == self._slots:
            self._take_up(next(self._observations))
        stop = self._row + 1 if self._one_slot else min(self._row + most_slots, self._slots)
        rows = slice(self._row, stop)
        self._row = stop
        policy = self._policy
        answer = policy.allocator.ask(self._copier, rows, outcome, policy.parameters)
        decided = self._completion.add(rows, answer)
        if not policy.stateful:
            policy.allocator.check_repeatable(self._copier, rows, policy.parameters, answer)
        return decided

    def _take_up(self, seen: Observation) -> None:
        self._copier = ReadOnlyCopier(seen)
        self._completion = Completion(seen)
        self._row = 0
        self._slots = seen.slots


def _in_usual_shapes(seen: Observation) -> Iterable[Observation]:
    """Through beams, the posterior may differ from slot to slot. It then has its usual shapes only in one."""
    array = seen.array
    if array and (seen.steering is not None or seen.cross_variance.ndim > 2):
        return (array.in_one_slot(of_slots(seen, slice(row, row + 1))) for row in range(seen.slots))
    return [seen]
