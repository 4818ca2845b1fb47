"""From a policy's name to the function that the engine calls."""

from functools import partial

import numpy as np

from linksim.allocation.chance.policy import allocate_chance
from linksim.allocation.checks import guarded
from linksim.allocation.interface import Allocation, Allocator, Observation
from linksim.allocation.limits import LINEAR_POLICIES, linear_limits
from linksim.allocation.loading.optimal import load_optimally
from linksim.allocation.loading.truncation import truncated_bits
from linksim.allocation.users import best_user, candidates
from linksim.allocation.water_filling.batch import water_fill_users
from linksim.core.errors import InputError
from linksim.plugins.loading import load_function


def _allocate_linear(policy: str, observation: Observation) -> Allocation:
    weight, budget = linear_limits(policy, observation)
    if observation.loading == "optimal":
        return load_optimally(observation, weight, budget)
    return water_fill_users(candidates(observation), weight, budget, float(observation.power_price))


POLICIES: dict[str, Allocator] = {name: partial(_allocate_linear, name) for name in LINEAR_POLICIES}
POLICIES["chance"] = allocate_chance


def allocator_for(policy: str) -> Allocator:
    """The allocator that a policy names, with every field of its `Allocation` filled in.

    Args:
        policy: A built-in name, ``"file.py:function"`` or ``"module:function"``. A file is run afresh
            at each call of this function, and what users' code returns is checked.
    """
    if policy in POLICIES:
        return partial(_complete, POLICIES[policy])
    if ":" not in policy:
        raise InputError(
            f"there is no policy {policy!r}; use {', '.join(POLICIES)}, "
            "'file.py:function' or 'module:function'"
        )
    return partial(_complete, guarded(load_function(policy), policy))


def _complete(decide: Allocator, observation: Observation) -> Allocation:
    """Fill in what an allocator left out. Silence users who are off, and padding that is not wanted."""
    decided = decide(observation)
    power = np.ascontiguousarray(decided.power)
    user = best_user(observation) if decided.user is None else np.ascontiguousarray(decided.user, np.int32)
    bits = truncated_bits(observation, user, power) if decided.bits is None else decided.bits
    if not observation.active.all():
        served = observation.active[user]
        power, bits = power * served, bits * served
    if decided.binding is None:
        binding = np.einsum("smk,sk->sm", observation.cross_gain, power) > observation.limit * (1 - 1e-6)
    else:
        binding = np.ascontiguousarray(decided.binding[:, : len(observation.limit)])  # Without the power cap.
    if not observation.padding:
        power = power * (bits > 0)
    return Allocation(power, user, np.ascontiguousarray(bits, np.int8), binding)
