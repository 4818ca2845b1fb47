"""The environment, alone and as a vector. Both steer a run; the vector's environments are a turn's slots."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import EzPickle
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from linksim.allocation.checks import ReadOnlyCopier, checked_answer
from linksim.allocation.completion import Completion
from linksim.allocation.interface import Allocation, Observation
from linksim.core.errors import InputError
from linksim.engine.assemble.facts import channel_facts
from linksim.engine.prices import PriceBook
from linksim.engine.steering import SteeredRun, slots_are_independent
from linksim.gym.agent import (
    LARGEST_FEATURE,
    Actions,
    Agent,
    AgentAllocator,
    Features,
    check_actions,
    checked_action,
    features,
)
from linksim.results.batch import Batch
from linksim.results.result import Result
from linksim.results.slot_log import SlotRecords, record_of
from linksim.scenario import limits
from linksim.scenario.loading import Source, load
from linksim.scenario.model import Scenario
from linksim.scenario.timeline import settings_of_phases

Info: TypeAlias = dict[str, Any]


class _Ahead(NamedTuple):
    """What is worked out at once for all the slots that a run has been told of."""

    features: Features
    completion: Completion


class _Episodes:
    """What both environments share: a steered run that is cut into episodes of turns of ``width`` slots."""

    def __init__(
        self,
        width: int,
        scenario: Source = "quickstart",
        action: str = "power",
        episode: int = 200,
        penalty: float = 50.0,
        render_mode: None = None,
        **unknown: Any,
    ) -> None:
        if render_mode is not None:
            raise TypeError(f"render_mode = {render_mode!r}: there is nothing to render; plot result()")
        if unknown:
            raise TypeError(f"{min(unknown)}: an environment takes scenario, action, episode and penalty")
        if not (isinstance(episode, int | np.integer) and episode >= 1):
            raise InputError(f"episode = {episode!r}: must be a whole number of slots, 1 or more")
        if not (isinstance(penalty, int | float | np.number) and 0 <= penalty < math.inf):
            raise InputError(f"penalty = {penalty!r}: must be a finite number of bits, 0 or more")
        settings = load(scenario)
        _check_scenario(settings, action)
        if action == "power":
            settings = load(settings, {"allocator.policy": "chance"})
        self.penalty = float(penalty)
        self.width = width
        self._episode = episode
        self._actions = Actions(action, settings.allocator.policy)
        # The steps decide in its place, so this agent is never asked.
        absent = self.as_allocator(lambda observation: observation)
        self.scenario = load(settings, {"allocator.policy": absent, "slots": _most_slots(settings)})
        self._book = PriceBook()
        self._run: SteeredRun | None = None
        self._steps = 0
        self._ahead: _Ahead | None = None

        subcarriers = settings.ofdm.subcarriers
        links = settings.secondary.users + len(settings.primary)
        self.observation_space = Box(-LARGEST_FEATURE, LARGEST_FEATURE, (links * subcarriers,), np.float32)
        self.action_space = Box(-1, 1, (self._actions.size(subcarriers, len(settings.primary)),), np.float32)

    @property
    def run(self) -> SteeredRun:
        if self._run is None:
            raise gymnasium.error.ResetNeeded("call reset() first")
        return self._run

    def reset(self, seed: int | None, options: Info | None) -> Features:
        if options:
            raise InputError(f"reset takes no options, and got {', '.join(options)}")
        if seed is not None or self._run is None:
            scenario = self.scenario if seed is None else load(self.scenario, {"seed": seed})
            self._actions.loaded.clear()
            self._run = SteeredRun(scenario, self._book, self.width)
        elif not self._steps or self._run.slot >= self._run.end:
            self._run.skip()  # An earlier reset has shown these slots.
        self._steps = 0
        return self._next_features(self._run)

    def step(self, action: Any, shape: tuple[int, ...]) -> tuple[Batch, Features, bool]:
        """The turn that was sent, the next one's features, and whether the episode is over."""
        run = self.run
        run.get_ready()
        completion = self._ahead_of(run).completion
        if isinstance(action, Allocation):
            decided = completion.add(run.rows, checked_answer(action, run.told, run.rows, "given to step"))
        else:
            parameters = run.control.settings.allocator.parameters
            actions = checked_action(action, shape)
            decided = self._actions.decide(completion, run.rows, run.state.outcome, actions, parameters)
        sent = run.send(*decided)
        self._steps += 1
        return sent, self._next_features(run), self._steps >= self._episode or run.slot >= run.end

    def _next_features(self, run: SteeredRun) -> Features:
        return self._ahead_of(run).features[run.rows].copy()  # A view would lead to later slots.

    def _ahead_of(self, run: SteeredRun) -> _Ahead:
        if self._ahead is None or self._ahead.completion.seen is not run.told:
            self._ahead = _Ahead(features(run.told), Completion(run.told))
        return self._ahead

    def reward(self, info: Info) -> Any:
        return info["sent"] - info["power_price"] * info["power"] - self.penalty * info["cost"]

    def as_allocator(self, agent: Agent) -> Callable[..., Allocation]:
        if not callable(agent):
            raise InputError(f"an agent is a function from an observation to an action, not {agent!r}")
        return AgentAllocator(agent, self._actions.kind, self._actions.policy)


def _check_count(num_envs: object) -> None:
    if not (isinstance(num_envs, int | np.integer) and num_envs >= 1):
        raise InputError(f"num_envs = {num_envs!r}: must be a whole number, 1 or more")


def _check_scenario(scenario: Scenario, action: str) -> None:
    if scenario.sweep:
        raise InputError("an environment runs one point, and this scenario has a [sweep]")
    if scenario.stop.ber or scenario.stop.collision:
        raise InputError("an environment runs for as long as it is stepped, and this scenario has a [stop]")
    if scenario.drops.count > 1:
        raise InputError("an environment is one drop, so drops.count must be 1; each seed draws another")
    if any("allocator.policy" in event.set for event in scenario.events):
        raise InputError("an event sets allocator.policy, but in an environment the agent decides every slot")
    if scenario.allocator.policy == "perfect":
        raise InputError('allocator.policy = "perfect" sees the true cross-links, which no agent may')
    if action == "power" and scenario.allocator.parameters:
        raise InputError(
            f"allocator.parameters.{min(scenario.allocator.parameters)}: an agent takes no parameters"
        )
    limits_mean = [primary.constraint == "average" for primary in scenario.primary]
    for settings in settings_of_phases(scenario):
        check_actions(action, settings.secondary.power, limits_mean, len(limits_mean))
        if action == "backoff" and settings.sensing.silences:
            raise InputError('action = "backoff" has no limit to act on with sensing.mode = "interweave"')


def _most_slots(scenario: Scenario) -> int:
    """Only a trace that does not repeat ends a run."""
    if all(channel.repeat for channel in scenario.channels().values() if channel.trace):
        return limits.SLOTS
    return max(scenario.slots, int(channel_facts(scenario).slots_without_repeats))


class UnderlayEnv(gymnasium.Env[Features, Any], EzPickle):
    """A step is one slot. The reward is ``bits sent − power_price·power − penalty·collisions``.

    ``reset(seed=s)`` starts at slot 0 of the channels of ``seed = s``. Without a seed, the first reset takes
    the scenario's, and later ones go on to new slots. A copy or a pickle is a new environment.

    Args:
        scenario: Anything that `linksim.load` takes. Its ``slots`` play no part.
        action: ``"power"`` has a number for each subcarrier: −1 to 1 stands for 0 to 4·Pt/K watts.
            ``"backoff"`` has one for each PRx, for −10 to 10 dB off the limit of the scenario's policy.
            Numbers beyond ±1 are clipped. ``step`` also takes a `linksim.Allocation`.
        episode: The slots after which an episode is truncated.
        penalty: The bits that a collision costs.
        render_mode: None, since there is nothing to render.
    """

    def __init__(
        self,
        scenario: Source = "quickstart",
        action: str = "power",
        episode: int = 200,
        penalty: float = 50.0,
        render_mode: None = None,
        **unknown: Any,
    ) -> None:
        EzPickle.__init__(self, scenario, action, episode, penalty)
        self._episodes = _Episodes(1, scenario, action, episode, penalty, render_mode, **unknown)
        self.observation_space = self._episodes.observation_space
        self.action_space = self._episodes.action_space
        self._shape = self._episodes.action_space.shape

    @property
    def seen(self) -> Observation:
        """What an allocator would be told of the next slot."""
        run = self._episodes.run
        return ReadOnlyCopier(run.told).copy(run.rows, run.state.outcome)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Features, Info]:
        """Start an episode, and return its first observation."""
        super().reset(seed=seed)
        return self._episodes.reset(seed, options)[0], {}

    def step(self, action: Any) -> tuple[Features, float, bool, bool, Info]:
        """Send one slot. ``info`` is its record, with the number of its collisions as ``cost``."""
        episodes = self._episodes
        sent, observations, truncated = episodes.step(action, self._shape)
        info = record_of(episodes.run.layout, sent)
        info["cost"] = float(sum(info["collision"].tolist()))
        return observations[0], episodes.reward(info), False, truncated, info

    def result(self) -> Result:
        """The measurements of the slots that were stepped since the last seeded reset."""
        return self._episodes.run.result()

    def as_allocator(self, agent: Agent) -> Callable[..., Allocation]:
        """An ``allocator.policy`` that asks ``agent(observation)`` for the action of each slot."""
        return self._episodes.as_allocator(agent)


class UnderlayVectorEnv(VectorEnv[Features, Any, NDArray[Any]]):
    """Environments that share each kernel call: a step sends ``num_envs`` independent slots of one run.

    The other arguments are those of `UnderlayEnv`. The step after a truncation resets, and sends nothing.
    """

    def __init__(self, num_envs: int, **arguments: Any) -> None:
        _check_count(num_envs)
        self._episodes = _Episodes(int(num_envs), **arguments)
        if not slots_are_independent(self._episodes.scenario):
            raise InputError("this scenario's slots depend on one another; use gymnasium.make_vec")
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}
        self.num_envs = num_envs
        self.single_observation_space = self._episodes.observation_space
        self.single_action_space = self._episodes.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._shape = (num_envs, *self._episodes.action_space.shape)
        self._truncated = False

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Features, Info]:
        """Start an episode in each environment. One seed serves them all."""
        if seed is not None and np.ndim(seed):
            raise InputError(f"seed = {seed!r}: these environments are slots of one run, so give one seed")
        super().reset(seed=seed)
        self._truncated = False
        return self._episodes.reset(seed, options), {}

    def step(self, actions: Any) -> tuple[Features, NDArray[Any], NDArray[Any], NDArray[Any], Info]:
        """Send one slot of each environment."""
        episodes = self._episodes
        never = np.zeros(self.num_envs, bool)
        if self._truncated:
            return self.reset()[0], np.zeros(self.num_envs), never, never.copy(), {}
        sent, observations, self._truncated = episodes.step(actions, self._shape)
        info = SlotRecords(episodes.run.layout, sent).arrays()
        info["cost"] = info["collision"].sum(axis=1, dtype=float)
        masks = {f"_{name}": ~never for name in info}
        return observations, episodes.reward(info), never, never | self._truncated, info | masks

    def result(self) -> Result:
        """The measurements of all the environments' slots since the last seeded reset."""
        return self._episodes.run.result()

    def as_allocator(self, agent: Agent) -> Callable[..., Allocation]:
        """As `UnderlayEnv.as_allocator`: the agent gets one environment's observation at a time."""
        return self._episodes.as_allocator(agent)


class _SeparateRuns(SyncVectorEnv):
    """Where slots depend on one another, each environment needs a run of its own, on a seed of its own."""

    def __init__(self, num_envs: int, seed: int, **arguments: Any) -> None:
        _check_count(num_envs)
        super().__init__([partial(UnderlayEnv, **arguments)] * num_envs)
        self._first_seed: int | None = seed

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Any, Info]:
        first_seed, self._first_seed = self._first_seed, None
        return super().reset(seed=first_seed if seed is None else seed, options=options)

    def result(self) -> Result:
        raise InputError('each of these environments is a run of its own; call("result") gives their results')

    def as_allocator(self, agent: Agent) -> Any:
        return self.call("as_allocator", agent)[0]


def vector_environment(
    num_envs: int, scenario: Source = "quickstart", **arguments: Any
) -> VectorEnv[Any, Any, Any]:
    """What ``gymnasium.make_vec`` makes."""
    settings = load(scenario)
    if slots_are_independent(settings):
        return UnderlayVectorEnv(num_envs, scenario=settings, **arguments)
    return _SeparateRuns(num_envs, settings.seed, scenario=settings, **arguments)
