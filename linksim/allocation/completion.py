"""Fills in what a policy left out of its allocation."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from linksim.allocation.interface import Allocation, Decision, Observation, for_kernel, of_slots
from linksim.allocation.loading.thresholds import Staircase, staircase, truncate, truncated_bits
from linksim.allocation.users import Candidates, candidates
from linksim.core.arrays import Bools, Floats, Ints
from linksim.core.kernel import TurnLoop, kernel
from linksim.core.lazy import lazy
from linksim.core.vectors.access import dot

_AT_THE_LIMIT = 1 - 1e-6
# What the kernel is given where it need not find which limits bind.
_NO_GAIN = np.empty((0, 0, 0))


def complete(observation: Observation, decided: Allocation) -> Decision:
    """The decision that a built-in policy's allocation stands for. It takes over its arrays."""
    decision, _ = Completion(observation, decided.user, decided.power).add(
        slice(0, observation.slots), decided
    )
    return decision


class Completion:
    """Makes the decision for an observation's slots, from the allocation of one turn after another.

    What does not depend on the powers is worked out for all the slots, when a turn first needs it.

    Args:
        user: With ``power``, arrays for the decision to take over. NumPy then has nothing to copy into them.
    """

    def __init__(self, seen: Observation, user: Ints | None = None, power: Floats | None = None) -> None:
        self.seen = seen
        gain = for_kernel(seen.gain)
        slots, _, subcarriers = gain.shape
        user = np.empty((slots, subcarriers), np.int32) if user is None else for_kernel(user, np.int32)
        power = np.empty((slots, subcarriers)) if power is None else for_kernel(power)
        bits = np.empty((slots, subcarriers), np.int8)
        binding = np.empty((slots, len(seen.limit)), bool)
        through_beams = () if seen.beam is None else (seen.beam.swapaxes(1, 2), self._cross_gain)
        self._decision = Decision(gain, user, power, bits, binding, *through_beams)
        self._has_best_users = False  # In all the slots that are left.
        self._loops: dict[tuple[bool, bool], TurnLoop[None]] = {}

    def add(self, rows: slice, decided: Allocation) -> tuple[Decision, slice]:
        """Apply `Allocation`'s defaults. Silence users who are off, and padding that is not wanted.

        Returns:
            The decision that holds these slots, and their rows in it. Its later rows are still empty.
        """
        seen = self.seen
        assert rows.stop <= len(self._decision.power), "the kernel checks no bounds"
        if decided.beam is not None and seen.array:
            # Other beams give other links, so these slots get a decision of their own.
            steered = seen.array.through(of_slots(seen, rows), decided.beam.swapaxes(1, 2))
            return Completion(steered).add(slice(0, steered.slots), replace(decided, beam=None))
        _, user, power, bits, binding, _, _ = self._decision
        power[rows] = decided.power
        if decided.user is not None:
            self._has_best_users = False
            user[rows] = decided.user
        elif not self._has_best_users:
            self._serve_best_users(rows)
        if decided.bits is not None:
            bits[rows] = decided.bits
        elif seen.rice_factor is not None:
            bits[rows] = truncated_bits(of_slots(seen, rows), user[rows], power[rows])
        if decided.binding is not None:
            binding[rows] = decided.binding[:, : len(seen.limit)]  # That of a power cap may follow.
        finds_bits = decided.bits is None and seen.rice_factor is None
        finds_binding = decided.binding is None
        loop = self._loops.get((finds_bits, finds_binding)) or self._new_loop(finds_bits, finds_binding)
        loop.run(rows)
        # A limit on the mean holds back every slot, if it has a price.
        if seen.limits_mean is not None and seen.interference_price is not None:
            np.copyto(binding[rows], seen.interference_price > 0, where=seen.limits_mean)
        return self._decision, rows

    def _new_loop(self, finds_bits: bool, finds_binding: bool) -> TurnLoop[None]:
        seen = self.seen
        decision = self._decision[:5]
        finding = finds_bits, finds_binding, self._cross_gain if finds_binding else _NO_GAIN
        rules = staircase(seen), for_kernel(seen.active, bool), for_kernel(seen.limit), bool(seen.padding)
        scratch = np.empty(seen.subcarriers)
        loop = TurnLoop(_finish, _finishing_turns, *decision, *finding, *rules, scratch)
        self._loops[finds_bits, finds_binding] = loop
        return loop

    @lazy
    def _candidates(self) -> Candidates:
        return candidates(self.seen)

    @lazy
    def _cross_gain(self) -> Floats:
        return for_kernel(self.seen.cross_gain)

    def _serve_best_users(self, rows: slice) -> None:
        """Give each subcarrier to the user whom the built-in policies would serve with its power.

        That is the user with the largest weighted rate. Under optimal loading, whole bits count before it.
        """
        whole = self._candidates
        if len(whole.rate_weight) == 1:
            self._decision.user[rows.start :] = whole.user[rows.start :, 0]
            self._has_best_users = True
            return
        power = self._decision.power[rows]
        among = Candidates(whole.floor[rows], whole.rate_weight, whole.user[rows])
        weight = among.rate_weight[:, None]
        rate = weight * np.log1p(power[:, None] / among.floor)
        if self.seen.loading == "optimal":
            seen = of_slots(self.seen, rows)
            bits = [
                truncated_bits(seen, for_kernel(user, np.int32), power) for user in among.user.swapaxes(0, 1)
            ]
            value = weight * np.stack(bits, axis=1)
            rate[value < value.max(axis=1, keepdims=True)] = -np.inf
        self._decision.user[rows] = among.served(rate.argmax(axis=1))


@kernel()
def _finish(
    first: int,
    stop: int,
    gain: Floats,
    user: Ints,
    power: Floats,
    bits: Ints,
    binding: Bools,
    finds_bits: bool,
    finds_binding: bool,
    cross_gain: Floats,
    steps: Staircase,
    active: Bools,
    limit: Floats,
    padding: bool,
    scratch: Floats,
) -> None:
    """Complete some slots that have their users and powers."""
    if finds_bits:
        truncate(gain[first:], user[first:], power[first:stop], steps, bits[first:], scratch)
    for slot in range(max(first, 0), stop):
        for n in range(len(active)):
            if not active[n]:
                _silence(n, user[slot], power[slot], bits[slot])
        for m in range(len(limit) if finds_binding else 0):
            binding[slot, m] = dot(power[slot], cross_gain[slot, m]) > limit[m] * _AT_THE_LIMIT
        if not padding:
            for k in range(power.shape[1]):
                power[slot, k] *= bits[slot, k] > 0


@kernel()
def _finishing_turns(turn: Ints, arguments: tuple[Any, ...]) -> Iterator[None]:
    while True:
        yield _finish(turn[0], turn[1], *arguments)


@kernel()
def _silence(absent: int, user: Ints, power: Floats, bits: Ints) -> None:
    for k in range(len(user)):
        power[k] *= user[k] != absent
        bits[k] *= user[k] != absent
