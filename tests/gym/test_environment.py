"""The environments step the slots of an ordinary run."""

import itertools
import os
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import linksim
import linksim.gym

BASE = {"slots": 120, "ofdm.waveform": "frequency", "ofdm.subcarriers": 16, "allocator.power_price": 0.3}
CHANCE = {"allocator.policy": "chance"}
SLOW = {"primary.channel.correlation": 0.99, "secondary.channel.correlation": 0.99}
TAPS = {"primary.channel.profile": "multipath", "estimation.direct_error": 0.05}
TWO = {"primary": [{"limit": 10, "variance": 1.0}, {"limit": 4, "variance": 0.5}]}
CASES = {
    "plain": {},
    "the paper's beliefs": TAPS,
    "joint": TAPS | CHANCE,
    "calibrated": CHANCE | {"allocator.power_price": None, "secondary.power": 3},
    "feedback": SLOW | {"feedback.collisions": True, "feedback.errors": True, "feedback.period": 7},
    "events": {"events": [{"at": 30, "over": 40, "set": {"primary.0.limit": 2, "secondary.power": 20}}]},
    "switching": {"switching": [{"key": "primary.0.active", "on": 5, "off": 5}]},
    "short prefix": {
        "ofdm.waveform": "time",
        "secondary.channel.profile": "multipath",
        "ofdm.cyclic_prefix": 1,
    },
    "two": TWO | {"secondary.weights": [1, 2, 3], "allocator.loading": "optimal", "secondary.power_cap": 9},
}


def scenario(changes=(), **more):
    return linksim.load("noisy", BASE | dict(changes) | more)


def make(changes=(), **arguments):
    return gymnasium.make("linksim/Underlay-v0", scenario=scenario(changes), **arguments)


def make_vec(count, changes=(), **arguments):
    return gymnasium.make_vec("linksim/Underlay-v0", num_envs=count, scenario=scenario(changes), **arguments)


def counts(result):
    collisions = [primary.collision.count for primary in result.primary]
    starts = [phase.start for phase in result.phases]
    return result.slots, result.ber.bits, result.ber.errors, collisions, starts, round(result.power.value, 9)


def play(env, agent, steps, seed=None):
    observation, _ = env.reset(seed=seed)
    for _ in range(steps):
        observation, _, terminated, truncated, _ = env.step(agent(observation))
        assert not terminated and observation in env.observation_space
        if truncated:
            observation, _ = env.reset()
    return env.unwrapped.result()


def agent_for(space):
    size = space.shape[-1]
    return lambda observation: np.tanh(2 * observation[..., :size] - observation[..., -size:] - 0.5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("action", ["power", "backoff"])
def test_it_passes_gymnasiums_checks(action):
    check_env(make(action=action).unwrapped)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("action", ["power", "backoff"])
def test_an_agent_counts_the_same_stepped_and_as_an_allocator(case, action):
    env = make(CASES[case], action=action, episode=50)
    agent = agent_for(env.action_space)
    stepped = play(env, agent, 120, seed=5)
    run = linksim.run(scenario(CASES[case] | {"allocator.policy": env.unwrapped.as_allocator(agent)}, seed=5))
    assert counts(stepped) == counts(run)
    assert stepped.ber.bits > 0
    assert linksim.load(stepped.scenario).slots == 120


@pytest.mark.parametrize("case", CASES)
def test_no_backoff_is_the_scenarios_own_policy(case):
    env = make(CASES[case], action="backoff")
    stepped = play(env, lambda _: np.zeros(env.action_space.shape), 120)
    assert counts(stepped) == counts(linksim.run(scenario(CASES[case])))


def test_a_users_policy_is_backed_off_with_its_parameters():
    def own(seen, share):
        return linksim.water_fill(seen.effective_gain, seen.cross_gain, share * seen.limit, seen.power_price)

    changes = {"allocator.policy": own, "allocator.parameters.share": 0.8}
    expected = counts(linksim.run(scenario(changes | {"allocator.parameters.share": 0.08})))
    assert counts(play(make(changes, action="backoff"), lambda _: [1], 120)) == expected
    envs = make_vec(40, changes, action="backoff")
    envs.reset()
    for _ in range(3):
        envs.step(np.ones((40, 1)))
    assert counts(envs.result()) == expected


@pytest.mark.parametrize("in_a_file", [False, True])
def test_an_agent_over_a_users_policy_runs_at_its_calibrated_price(in_a_file, tmp_path):
    file = tmp_path / "own.py"
    file.write_text("from linksim.policies import average")
    policy = f"{file}:average" if in_a_file else lambda seen: linksim.policies.average(seen)
    changes = CASES["calibrated"] | {"allocator.policy": policy}
    agent = make(changes, action="backoff").unwrapped.as_allocator(lambda _: [0])
    result = linksim.run(scenario(changes | {"allocator.policy": agent}))
    assert counts(result) == counts(linksim.run(scenario(changes)))

    file.write_text("from linksim.policies import worst as average")
    again = linksim.run(scenario(changes | {"allocator.policy": agent}))
    assert (again.detail.identity != result.detail.identity) == in_a_file


def test_an_allocation_may_be_the_action():
    changes = CASES["two"] | CHANCE
    env = make(changes)
    stepped = play(env, lambda _: linksim.policies.chance(env.unwrapped.seen), 120)
    assert counts(stepped) == counts(linksim.run(scenario(changes)))


def test_the_beams_of_an_allocation_are_sent():
    def first_antenna(seen):
        beam = np.zeros(seen.beam.shape)
        beam[..., 0] = 1
        return linksim.Allocation(np.ones((seen.slots, 16)), beam=beam)

    changes = {"secondary.antennas": 2}
    env = make(changes)
    stepped = play(env, lambda _: first_antenna(env.unwrapped.seen), 120)
    assert counts(stepped) == counts(linksim.run(scenario(changes | {"allocator.policy": first_antenna})))


def test_numbers_and_allocations_may_take_turns_as_actions():
    env = make(action="backoff")
    steps = itertools.count()

    def agent(_):
        return np.zeros(1) if next(steps) % 3 else policy(env.unwrapped.seen)

    policy = getattr(linksim.policies, scenario().allocator.policy)
    assert counts(play(env, agent, 120)) == counts(linksim.run(scenario()))


def test_an_observation_does_not_lead_to_later_slots():
    env = make().unwrapped
    env.reset()
    observation = env.step(np.zeros(16))[0]
    assert observation.base.size == observation.size
    assert len(env.seen.gain.base) == env.seen.gain.nbytes


def test_the_reward_and_the_record():
    env = make(TWO, penalty=7.0, episode=3)
    env.reset()
    action = np.linspace(-1.5, 1.5, 16)
    power = (action.clip(-1, 1) + 1) * 2 * 40 / 16
    simulation = linksim.Simulation(
        scenario(TWO | {"allocator.policy": lambda seen: 0 * seen.best_gain + power})
    )
    simulation.run()
    records = simulation.records().arrays()
    for slot in range(3):
        _, reward, _, truncated, info = env.step(action)
        assert truncated == (slot == 2)
        assert info.pop("cost") == records["collision"][slot].sum() == 2
        assert reward == pytest.approx(records["sent"][slot] - 0.3 * power.sum() - 7 * 2)
        assert info.keys() == records.keys()
        for name, values in records.items():
            np.testing.assert_allclose(info[name], values[slot])


def test_the_observation_is_the_belief_in_db():
    env = make()
    observation, _ = env.reset()
    seen = env.unwrapped.seen
    ratios = np.append(seen.gain * seen.gap / seen.noise * 40 / 16, seen.cross_gain * 40 / 10)
    np.testing.assert_allclose(30 * observation, 10 * np.log10(ratios), atol=1e-4)


def test_a_reset_without_a_seed_goes_on_and_counts_only_what_was_stepped():
    env = make()
    first = [env.reset(seed=2)[0], env.reset()[0], env.reset()[0]]
    assert len({observation.tobytes() for observation in first}) == 3
    infos = [env.step(np.zeros(16))[4] for _ in range(20)]
    env.reset()
    env.reset()
    infos += [env.step(np.zeros(16))[4] for _ in range(20)]
    assert [info["slot"] for info in infos] == [*range(2, 22), *range(23, 43)]
    result = env.unwrapped.result()
    assert (result.slots, result.ber.bits) == (40, sum(info["bits"] for info in infos))
    worst = next(slot for slot in result.worst_slots if slot.reason == "interference")
    assert worst.slot == max(infos, key=lambda info: info["interference"][0])["slot"]
    np.testing.assert_array_equal(env.reset(seed=2)[0], first[0])
    with pytest.raises(linksim.InputError, match="no slot"):
        env.unwrapped.result()


@pytest.mark.parametrize("action", [np.zeros(15), np.zeros((1, 16)), [np.nan] * 16, [np.inf] * 16, None, "a"])
def test_a_bad_action_is_refused_and_sends_nothing(action):
    env = make().unwrapped
    env.reset()
    with pytest.raises(linksim.InputError, match="an action must be"):
        env.step(action)
    assert env.step(np.zeros(16))[4]["slot"] == 0


@pytest.mark.parametrize(
    ("changes", "arguments", "named"),
    [
        ({"sweep": {"seed": [1, 2]}}, {}, "sweep"),
        ({"stop.ber": 0.1}, {}, "stop"),
        ({"allocator": {"policy": lambda seen, x: 0, "parameters": {"x": 1}}}, {}, "parameters.x"),
        ({"drops.count": 2}, {}, "drops.count"),
        ({"allocator.policy": "perfect"}, {}, "perfect"),
        ({"events": [{"at": 5, "set": CHANCE}]}, {}, "allocator.policy"),
        ({"secondary.power": "unlimited"}, {}, "secondary.power"),
        ({"primary": [{"constraint": "average"}]}, {"action": "backoff"}, "primary.constraint"),
        ({}, {"action": "bits"}, "action"),
        ({}, {"episode": 0}, "episode"),
        ({}, {"penalty": np.nan}, "penalty"),
    ],
)
def test_what_cannot_work_is_refused_by_name(changes, arguments, named):
    with pytest.raises(linksim.InputError, match=named):
        make(changes, **arguments)


def test_a_trace_ends_unless_it_repeats():
    trace = np.random.default_rng(0).normal(size=(10, 1, 16, 2)).view(complex)[..., 0]
    changes = {"slots": 5, "primary.channel": {"profile": "trace", "trace": trace}}
    env = make(changes)
    env.reset()
    assert [env.step(np.zeros(16))[3] for _ in range(10)] == [False] * 9 + [True]
    with pytest.raises(linksim.InputError, match="repeat = true"):
        env.reset()
    with pytest.raises(linksim.InputError, match="repeat = true"):
        env.step(np.ones(16))
    assert env.unwrapped.result().slots == 10
    assert env.unwrapped.result().power.value == pytest.approx(2 * 40)
    assert play(make(changes | {"primary.channel.repeat": True}), lambda _: np.zeros(16), 25).slots == 25


def test_an_agent_that_holds_its_environment_can_be_copied():
    env = make()
    first, _ = env.reset()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(env)).reset()[0], first)


@pytest.mark.parametrize(
    ("changes", "action", "count", "steps"),
    [
        ({}, "power", 300, 30),  # Over a block's end.
        ({}, "backoff", 7, 10),
        (CASES["two"], "backoff", 7, 10),
        (CASES["joint"], "backoff", 7, 10),
        (CASES["two"] | CHANCE, "backoff", 7, 10),
        (TWO | CHANCE | {"secondary.weights": [1, 2, 3], "primary.collision": 0.3}, "backoff", 7, 10),
    ],
)
def test_a_vector_sends_the_slots_of_one_run(changes, action, count, steps):
    envs = make_vec(count, changes, action=action, episode=4)
    assert isinstance(envs, linksim.gym.UnderlayVectorEnv)
    agent = agent_for(envs.action_space)
    observations, _ = envs.reset(seed=3)
    infos = []
    while len(infos) < steps:
        observations, rewards, terminated, truncated, info = envs.step(agent(observations))
        assert observations in envs.observation_space and not terminated.any()
        if info:
            infos.append(info)
            assert (truncated == (len(infos) % 4 == 0)).all()
            np.testing.assert_allclose(rewards, info["sent"] - 0.3 * info["power"] - 50 * info["cost"])
    deployed = changes | {"allocator.policy": envs.as_allocator(agent)}
    assert counts(envs.result()) == counts(linksim.run(scenario(deployed, seed=3, slots=count * steps)))

    alone = make(changes, action=action)
    observation, _ = alone.reset(seed=3)
    for power in np.concatenate([info["power"] for info in infos])[:30]:
        observation, *_, info = alone.step(agent(observation))
        assert info["power"] == pytest.approx(power, rel=1e-9)


def test_on_a_slow_channel_each_environment_of_a_vector_has_its_own():
    envs = make_vec(2, SLOW)
    before, _ = envs.reset()
    after = envs.step(np.zeros((2, 16)))[0]
    assert np.corrcoef(before[0], after[0])[0, 1] > 0.7 > np.corrcoef(before[0], before[1])[0, 1]
    assert [result.slots for result in envs.call("result")] == [1, 1]


@pytest.mark.parametrize("changes", [{}, SLOW], ids=["shared", "separate"])
def test_a_vector_takes_gymnasiums_usual_arguments_or_names_them(changes):
    scenario = linksim.load({}, BASE | changes)
    gymnasium.make_vec("linksim/Underlay-v0", 2, scenario=scenario, render_mode=None).reset(seed=1)
    with pytest.raises(TypeError, match=r"max_episode_steps: .* episode"):
        gymnasium.make_vec("linksim/Underlay-v0", 2, scenario=scenario, max_episode_steps=10)
    with pytest.raises(linksim.InputError, match="num_envs"):
        gymnasium.make_vec("linksim/Underlay-v0", 0, scenario=scenario)


def test_the_slots_of_one_run_take_one_seed():
    envs = gymnasium.make_vec("linksim/Underlay-v0", 2, scenario=linksim.load({}, BASE))
    with pytest.raises(linksim.InputError, match="one seed"):
        envs.reset(seed=[1, 2])


@pytest.mark.parametrize("at", [1, 6])
def test_an_interrupt_while_an_event_is_calibrated_changes_no_later_slot(at, monkeypatch):
    def policy(seen):
        if os.environ.pop("INTERRUPT", None):
            raise KeyboardInterrupt
        return linksim.water_fill(seen.effective_gain, seen.cross_gain, seen.limit, seen.power_price)

    events = [{"at": at, "set": {"primary.0.limit": 3}}]
    changes = {"allocator.policy": policy, "allocator.power_price": None, "events": events}
    action = linksim.Allocation(np.full((1, 16), 2.0))
    results = []
    for interrupted in (False, True):
        env = make(changes, action="backoff").unwrapped
        env.reset(seed=1)
        for slot in range(at + 4):
            if interrupted and slot == at - 1:
                monkeypatch.setenv("INTERRUPT", "1")
                with pytest.raises(KeyboardInterrupt):
                    env.step(action)
            else:
                env.step(action)
        results.append(counts(env.result()))
    assert results[0] == results[1]
