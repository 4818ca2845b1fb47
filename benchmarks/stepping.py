"""What a slot costs where each one is decided alone, beside a batched run and Gymnasium's CartPole."""

from collections.abc import Callable
from functools import partial

import gymnasium
import numpy as np

import linksim
import linksim.gym
from benchmarks.runs import FREQUENCY, run
from benchmarks.timing import interleave, table


def equal_power(observation: linksim.Observation) -> np.ndarray:
    """An allocator whose own code takes almost no time."""
    return np.full((observation.slots, observation.subcarriers), 0.1)


def equal_power_reading_errors(observation: linksim.Observation) -> np.ndarray:
    """The same, but it has each slot's errors counted by user."""
    if observation.outcome is not None:
        _ = observation.outcome.user_errors
    return equal_power(observation)


# With the price given, calibration does not hide what a slot of a user's allocator costs.
PRICED = {"allocator.power_price": 1.0}
ENVIRONMENTS = 256
OWN = {**PRICED, "allocator.policy": equal_power}
STATEFUL = {**OWN, "allocator.stateful": True}
# Each row, and the one that it is compared with.
ROWS = {
    "a step of the environment": "a step of CartPole",
    f"a step of {ENVIRONMENTS} environments, for each": "a batched run of `chance`",
    "a stateful allocator": "the same allocator, batched",
    "the same, reading `outcome.user_errors`": "the same allocator, batched",
    "`Simulation.run`, one slot at a time": "a stateful allocator",
}


def _stepping(env: gymnasium.Env, steps: int) -> Callable[[], None]:
    env.reset(seed=1)
    env.action_space.seed(1)
    actions = [env.action_space.sample() for _ in range(steps)]

    def work() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return work


def _stepping_together(steps: int) -> Callable[[], None]:
    envs = gymnasium.make_vec("linksim/Underlay-v0", ENVIRONMENTS, scenario=FREQUENCY, episode=10**9)
    envs.reset(seed=1)
    envs.action_space.seed(1)
    actions = envs.action_space.sample()

    def work() -> None:
        for _ in range(steps):
            envs.step(actions)

    return work


def _slot_by_slot(slots: int) -> None:
    simulation = linksim.Simulation({**OWN, "slots": slots})
    for slot in range(slots):
        simulation.run(until=slot + 1)


def stepping_section(quick: bool) -> str:
    alone = 256 if quick else 2048
    slots = 8 * alone  # Runs that are compared have one length, so that starting costs each as much.
    batched = 16 * alone
    works = [
        (_stepping(gymnasium.make("linksim/Underlay-v0", scenario=FREQUENCY), alone), alone),
        (_stepping_together(batched // ENVIRONMENTS), batched),
        (partial(run, {**STATEFUL, "slots": slots}), slots),
        (partial(run, {**STATEFUL, "slots": slots, "allocator.policy": equal_power_reading_errors}), slots),
        (partial(_slot_by_slot, slots), slots),
    ]
    timed = dict(zip(ROWS, works, strict=True)) | {
        "a step of CartPole": (_stepping(gymnasium.make("CartPole-v1"), batched), batched),
        "a batched run of `chance`": (
            partial(run, {**FREQUENCY, **PRICED, "slots": batched, "allocator.policy": "chance"}),
            batched,
        ),
        "the same allocator, batched": (partial(run, {**OWN, "slots": slots}), slots),
    }
    contenders = {name: work for name, (work, _) in timed.items()}
    interleave(contenders, 1)  # Loading a kernel is no part of the cost.
    seconds = interleave(contenders, 1 if quick else 3)
    cost = {name: seconds[name] * (1e6 / count) for name, (_, count) in timed.items()}
    rows = [[name, cost[name], peer, cost[peer], cost[name] / cost[peer]] for name, peer in ROWS.items()]
    return table(["work", "µs a slot", "beside", "µs", "ratio"], rows)
