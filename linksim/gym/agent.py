"""What an agent sees, what its actions mean, and the allocator that is made of one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from linksim.allocation.allocator import Loaded, allocator_for, as_allocation
from linksim.allocation.completion import Completion
from linksim.allocation.interface import (
    Allocation,
    Decision,
    Observation,
    for_kernel,
    of_power,
    of_slots,
    updated,
)
from linksim.core.arrays import Floats
from linksim.core.errors import InputError
from linksim.core.kernel import kernel
from linksim.plugins.code import Code, StandIn, is_users

Features: TypeAlias = NDArray[np.float32]
Agent: TypeAlias = Callable[[Features], ArrayLike]

DB_PER_UNIT = 30
LARGEST_FEATURE = 2.0
# A little less, so that rounding cannot take a feature out of its space.
_LARGEST_RATIO = 0.999 * 10 ** (LARGEST_FEATURE * DB_PER_UNIT / 10)
_PER_DECADE = np.float32(10 / DB_PER_UNIT)

MOST_POWER = 4  # on a subcarrier, times Pt/K
MOST_BACKOFF = 10  # in dB


def features(seen: Observation) -> Features:
    """``[slot, (user + prx)·subcarrier]``, in units of 30 dB. Both kinds are at the equal powers Pt/K.

    A user's is its SINR times ζ. A PRx's is its interference over its limit, were all subcarriers like this.
    """
    gain = for_kernel(seen.gain)
    slots, users, subcarriers = gain.shape
    limit = for_kernel(seen.limit)
    budget = seen.power_budget if seen.power_budget < np.inf else 1.0
    ratios = np.empty((slots, (users + len(limit)) * subcarriers), np.float32)
    per_gain = budget / subcarriers * seen.gap / seen.noise
    _fill_ratios(gain, per_gain, for_kernel(seen.cross_gain), budget, limit, ratios)
    np.log10(ratios, ratios)
    ratios *= _PER_DECADE
    return ratios


@kernel()
def _fill_ratios(
    gain: Floats, per_gain: float, cross_gain: Floats, budget: float, limit: Floats, ratios: Features
) -> None:
    slots, users, subcarriers = gain.shape
    for slot in range(slots):
        for link in range(users + len(limit)):
            gains = gain[slot, link] if link < users else cross_gain[slot, link - users]
            scale = per_gain if link < users else budget / limit[link - users]
            row = ratios[slot, link * subcarriers :]
            for k in range(subcarriers):
                ratio = gains[k] * scale
                # No gain under a limit of 0 gives NaN, which must end at the bottom too.
                ratio = ratio if ratio > 1 / _LARGEST_RATIO else 1 / _LARGEST_RATIO
                row[k] = ratio if ratio < _LARGEST_RATIO else _LARGEST_RATIO


def checked_action(action: Any, shape: tuple[int, ...]) -> Floats:
    """A copy as ``[slot, number]``, clipped to the range from −1 to 1."""
    try:
        given = np.asarray(action)
    except ValueError:
        given = np.asarray(action, object)
    if given.shape != shape or given.dtype.kind not in "fiu":
        found = f"{type(action).__name__} of {given.dtype} with the shape {given.shape}"
        raise InputError(f"an action must be an array of real numbers with the shape {shape}, not a {found}")
    numbers = np.array(given, float, order="C", ndmin=2)
    if not _clip_if_finite(numbers):
        place = np.argwhere(~np.isfinite(given))[0].tolist()
        raise InputError(f"an action must be finite, and action{place} is {given[*place]}")
    return numbers


@kernel()
def _clip_if_finite(numbers: Floats) -> bool:
    finite = True
    for row in range(len(numbers)):
        for i in range(numbers.shape[1]):
            number = numbers[row, i]
            finite &= abs(number) < np.inf
            numbers[row, i] = -1.0 if number < -1.0 else 1.0 if number > 1.0 else number
    return finite


@kernel()
def _to_watts(actions: Floats, per_unit: float) -> None:
    for row in range(len(actions)):
        for k in range(actions.shape[1]):
            actions[row, k] = (actions[row, k] + 1.0) * per_unit


@dataclass
class Actions:
    """The meaning of an agent's numbers.

    Attributes:
        kind: ``"power"`` or ``"backoff"``.
        policy: The one that is backed off. Its prices hold for the agent.
        loaded: That policy's copy, if it is a user's own.
    """

    kind: str
    policy: Code
    loaded: Loaded = field(default_factory=dict)

    def size(self, subcarriers: int, primaries: int) -> int:
        """The numbers in one slot's action."""
        return subcarriers if self.kind == "power" else primaries

    def decide(
        self,
        completion: Completion,
        rows: slice,
        outcome: object,
        actions: Floats,
        parameters: Mapping[str, Any],
    ) -> tuple[Decision, slice]:
        """As `Completion.add`, for ``[slot, number]`` checked actions. It overwrites them."""
        if self.kind == "power":
            _to_watts(actions, MOST_POWER / 2 * completion.seen.power_budget / actions.shape[1])
            return completion.add(rows, of_power(actions))
        seen = updated(of_slots(completion.seen, rows), outcome=outcome)
        decide = allocator_for(self.policy, parameters, self.loaded, stateful=True)
        shares = 10.0 ** (actions * (MOST_BACKOFF / -10))
        if not is_users(self.policy):
            return decide(updated(seen, limit_share=shares)), slice(0, len(shares))
        decisions = [
            decide(updated(of_slots(seen, slice(slot, slot + 1)), limit=seen.limit * share))
            for slot, share in enumerate(shares)
        ]
        return Decision.joined(decisions), slice(0, len(shares))


class AgentAllocator(StandIn):
    """An agent as an allocator. It sees and acts as in the environment, at the same prices."""

    def __init__(self, agent: Agent, kind: str, policy: Code) -> None:
        super().__init__(policy)
        self.agent = agent
        self.__name__ = getattr(agent, "__name__", "agent").replace("<lambda>", "agent")
        self._actions = Actions(kind, policy)

    def __call__(self, seen: Observation, **parameters: Any) -> Allocation:
        if parameters and not is_users(self.stands_for):
            raise InputError(f"allocator.parameters.{min(parameters)}: an agent takes no parameters")
        check_actions(self._actions.kind, seen.power_budget, seen.limits_mean, len(seen.limit))
        shape = (self._actions.size(seen.subcarriers, len(seen.limit)),)
        actions = np.concatenate([checked_action(self.agent(row), shape) for row in features(seen)])
        decision, _ = self._actions.decide(
            Completion(seen), slice(0, seen.slots), seen.outcome, actions, parameters
        )
        return as_allocation(decision)


def check_actions(kind: str, power_budget: float, limits_mean: ArrayLike | None, primaries: int) -> None:
    """Refuse settings under which this kind of action means nothing."""
    if kind not in ("power", "backoff"):
        raise InputError(f'action = {kind!r}: must be "power" or "backoff"')
    if kind == "power" and power_budget == np.inf:
        raise InputError('action = "power" is a share of secondary.power, which is "unlimited" here')
    if kind == "backoff" and not primaries:
        raise InputError('action = "backoff" needs a [[primary]], whose limit it backs off')
    if kind == "backoff" and limits_mean is not None and np.any(limits_mean):
        raise InputError(
            'action = "backoff" has no effect with primary.constraint = "average", which acts through a '
            'price; use action = "power"'
        )
