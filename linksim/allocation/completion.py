"""Fills in what a policy left out of its allocation."""

from dataclasses import replace

import numpy as np

from linksim.allocation.interface import Allocation, Decision, Observation, for_kernel, of_slots
from linksim.allocation.loading.thresholds import Staircase, staircase, truncate, truncated_bits
from linksim.allocation.users import Candidates, candidates
from linksim.core.arrays import Bools, Floats, Ints
from linksim.core.kernel import kernel
from linksim.core.lazy import lazy
from linksim.core.vectors.access import dot

_AT_THE_LIMIT = 1 - 1e-6
# What the kernel is given for bits and flags that it must find, and for gains that it does not need.
_NO_BITS = np.empty((0, 0), np.int8)
_NO_FLAGS = np.empty((0, 0), bool)
_NO_GAIN = np.empty((0, 0, 0))


def complete(observation: Observation, decided: Allocation) -> Decision:
    """The decision that an allocation for all the slots stands for."""
    decision, _ = Completion(observation).add(slice(0, observation.slots), decided)
    return decision


class Completion:
    """Makes the decision for an observation's slots, from the allocation of one turn after another.

    What does not depend on the powers is worked out for all the slots, when a turn first needs it.
    """

    def __init__(self, seen: Observation) -> None:
        self.seen = seen
        gain = for_kernel(seen.gain)
        slots, _, subcarriers = gain.shape
        user = np.empty((slots, subcarriers), np.int32)
        power = np.empty((slots, subcarriers))
        bits = np.empty((slots, subcarriers), np.int8)
        binding = np.empty((slots, len(seen.limit)), bool)
        through_beams = () if seen.beam is None else (seen.beam.swapaxes(1, 2), self._cross_gain)
        self._decision = Decision(gain, user, power, bits, binding, *through_beams)
        rules = staircase(seen), for_kernel(seen.active, bool), for_kernel(seen.limit), bool(seen.padding)
        self._arguments = gain, *rules, user, power, bits, binding, np.empty(subcarriers)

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
            return complete(steered, replace(decided, beam=None)), slice(0, steered.slots)
        power = for_kernel(decided.power)
        user = self._best_user(rows, power) if decided.user is None else for_kernel(decided.user, np.int32)
        bits: Ints = _NO_BITS
        if decided.bits is not None:
            bits = for_kernel(decided.bits, np.int8)
        elif seen.rice_factor is not None:
            bits = for_kernel(truncated_bits(of_slots(seen, rows), user, power), np.int8)
        if decided.binding is None:
            _fill(rows.start, user, power, bits, _NO_FLAGS, self._cross_gain, *self._arguments)
        else:
            _fill(
                rows.start, user, power, bits, for_kernel(decided.binding, bool), _NO_GAIN, *self._arguments
            )
        # A limit on the mean holds back every slot, if it has a price.
        if seen.limits_mean is not None and seen.interference_price is not None:
            np.copyto(self._decision.binding[rows], seen.interference_price > 0, where=seen.limits_mean)
        return self._decision, rows

    @lazy
    def _candidates(self) -> Candidates:
        return candidates(self.seen)

    @lazy
    def _cross_gain(self) -> Floats:
        return for_kernel(self.seen.cross_gain)

    def _best_user(self, rows: slice, power: Floats) -> Ints:
        """``[slot, subcarrier]``, whom the built-in policies would serve with these powers.

        That is the user with the largest weighted rate. Under optimal loading, whole bits count before it.
        """
        whole = self._candidates
        if len(whole.rate_weight) == 1:
            return whole.user[rows, 0]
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
        return among.served(rate.argmax(axis=1))


@kernel()
def _fill(
    first: int,
    given_user: Ints,
    given_power: Floats,
    given_bits: Ints,
    given_binding: Bools,
    cross_gain: Floats,
    gain: Floats,
    steps: Staircase,
    active: Bools,
    limit: Floats,
    padding: bool,
    user: Ints,
    power: Floats,
    bits: Ints,
    binding: Bools,
    scratch: Floats,
) -> None:
    """Fill the slots from ``first`` on. The given arrays hold those slots alone, and the others hold all."""
    slots, subcarriers = given_power.shape
    if not len(given_bits):
        truncate(gain[first:], given_user, given_power, steps, bits[first:], scratch)
    for row in range(slots):
        slot = np.uint64(first + row)
        for k in range(subcarriers):
            user[slot, k] = given_user[row, k]
        for k in range(subcarriers):
            power[slot, k] = given_power[row, k]
        if len(given_bits):
            for k in range(subcarriers):
                bits[slot, k] = given_bits[row, k]
        for n in range(len(active)):
            if not active[n]:
                _silence(n, user[slot], power[slot], bits[slot])
        for m in range(len(limit)):
            if len(given_binding):
                binding[slot, m] = given_binding[row, m]  # That of a power cap may follow, and is left out.
            else:
                binding[slot, m] = dot(power[slot], cross_gain[slot, m]) > limit[m] * _AT_THE_LIMIT
        if not padding:
            for k in range(subcarriers):
                power[slot, k] *= bits[slot, k] > 0


@kernel()
def _silence(absent: int, user: Ints, power: Floats, bits: Ints) -> None:
    for k in range(len(user)):
        power[k] *= user[k] != absent
        bits[k] *= user[k] != absent
