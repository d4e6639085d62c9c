"""The environments keep to their libraries' rules, and refuse what is no action."""

import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from learners import EPISODE, POOR_LINKS, SMALL, model, played
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from pettingzoo.utils import parallel_to_aec

import edgepad
from edgepad.learning import gym_env, parallel_env

CASES = {
    "snapshot": ("loaded", None),
    "episode": ("loaded", EPISODE),
    "poor links": ("paper", POOR_LINKS | {"solver.max_rounds": 9}),
    "roaming": ("uma", {"network.cells": 21, "solver.max_rounds": 3}),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", CASES)
def test_the_libraries_own_checks_pass_without_a_warning(case):
    check_env(gym_env(*CASES[case]))
    parallel_api_test(parallel_env(*CASES[case]))
    parallel_seed_test(lambda: parallel_env(*CASES[case]))


@pytest.mark.filterwarnings("ignore::UserWarning")  # of an empty cell's zeros, and of having nothing to render
def test_it_also_serves_as_a_turn_based_environment():
    api_test(parallel_to_aec(parallel_env("loaded", SMALL)), num_cycles=20)


@pytest.mark.parametrize("settings", [SMALL, EPISODE, SMALL | {"network.attach": "strongest"}])
def test_a_vector_is_its_drops_side_by_side_and_then_starts_the_next(settings):
    one, many = gym_env("loaded", settings), gym_env("loaded", settings, num_envs=3)
    one.reset(seed=1), many.reset(seed=1)
    act = model(one.observation_space, one.action_space)
    together = played(many, act, seed=5, drop=10)
    for row in range(3):
        alone = played(one, act, seed=5, drop=10 + row)
        for step, of_all in zip(alone, together, strict=True):
            assert of_all[0] in many.observation_space
            assert [np.array_equal(step[part], of_all[part][row]) for part in range(4)] == [True] * 4
    seen, reward, terminated, truncated, info = many.step(many.action_space.sample())
    assert (info["drop"].tolist(), reward.any() | terminated.any() | truncated.any()) == ([3, 4, 5], False)
    assert np.array_equal(seen[0], one.reset(options={"drop": 3})[0])


def test_gymnasiums_vector_tools_take_it():
    assert gymnasium.make_vec(gym_env("loaded", SMALL, num_envs=3).spec).num_envs == 3
    env = gymnasium.make_vec(gym_env("loaded", SMALL).spec, num_envs=2)
    env = gymnasium.wrappers.vector.DictInfoToList(gymnasium.wrappers.vector.RecordEpisodeStatistics(env))
    *_, last = steps = played(env, lambda _: np.ones(env.action_space.shape), seed=0)
    assert last[4][1]["episode"]["r"] == pytest.approx(sum(step[1][1] for step in steps))
    assert (last[4][1]["episode"]["l"], last[4][1]["result"]["offload"].shape) == (6, (5,))


@pytest.mark.parametrize(("settings", "ending"), [(SMALL, (True, False)), (EPISODE, (False, True))])
def test_agents_share_out_the_networks_step(settings, ending):
    whole, agents = gym_env("loaded", settings), parallel_env("loaded", settings)
    whole.action_space.seed(0)
    assert np.array_equal(whole.reset(seed=3)[0], np.concatenate(list(agents.reset(seed=3)[0].values())))
    while agents.agents:
        seen, reward, *ended, info = whole.step(action := whole.action_space.sample())
        _, rewards, terminated, truncated, infos = agents.step(
            dict(zip(agents.agents, np.split(action, 3), strict=True))
        )
        assert np.array_equal(seen, agents.state())
        assert (sum(rewards.values()), rewards["station_1"]) == (pytest.approx(reward), 0)
        assert [own["power_w"] for own in infos.values()] == info["power_w"].tolist()
    assert tuple(ended) == (terminated["station_2"], truncated["station_2"]) == ending


@pytest.mark.parametrize("settings", [SMALL, EPISODE])
def test_a_pickled_environment_goes_on_where_it_stood(settings):
    env = gym_env("loaded", settings | {"links.delay_rounds": 1})
    env.reset(seed=0), env.step(np.ones(36))
    twin = pickle.loads(pickle.dumps(env))
    assert [twin.step(np.ones(36))[1] for _ in range(5)] == [env.step(np.ones(36))[1] for _ in range(5)]


def test_training_never_takes_a_seed_that_a_campaign_would_unless_asked():
    env = gym_env("loaded", SMALL)
    origins = [env.reset(seed=seed)[1] for seed in (None, 0, None, 1, 0)]
    assert min(origin["seed"] for origin in origins) > edgepad.learning.dataset("paper", "local", drops=1)["seed"] > 1e9
    assert origins[1] == origins[4] != origins[3]
    assert origins[2] == origins[1] | {"drop": 1}
    assert env.reset(options={"seed": 0, "drop": 7})[1] == {"seed": 0, "drop": 7}
    assert env.reset()[1] == origins[2]


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (np.zeros(35), r"has shape \(35,\)\. Give numbers of shape \(36,\)"),
        (np.zeros((3, 12)), r"has shape \(3, 12\)"),
        (np.where(np.arange(36) == 4, np.nan, 0), r"has nan at \[4\]"),
        (np.full(36, -np.inf), r"has -inf at \[0\]"),
        (None, "is a NoneType"),
        (["1"] * 36, "is a list"),
        ([[1], [1, 2]], "cannot be read as an array"),
    ],
)
def test_a_bad_action_is_refused_and_costs_no_step(action, message):
    env, twin = gym_env("loaded", SMALL), gym_env("loaded", SMALL)
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(edgepad.InputError, match=message):
        env.step(action)
    assert np.array_equal(env.step([7] * 36)[0], twin.step(np.ones(36))[0])


def test_each_form_names_the_action_at_fault():
    agents, many = parallel_env("loaded", SMALL), gym_env("loaded", SMALL, num_envs=2)
    agents.reset(), many.reset()
    good = {agent: np.zeros(12) for agent in agents.agents}
    for env, actions, message in [
        (agents, good | {"station_2": np.full(12, np.nan)}, "action of station_2 has nan"),
        (agents, good | {"station_1": np.zeros(3)}, r"action of station_1 has shape \(3,\)"),
        (agents, {"station_0": np.zeros(12)}, "station_1 has no action"),
        (agents, good | {0: np.zeros(12)}, "no agent 0"),
        (agents, np.zeros((3, 12)), "Give a dict"),
        (many, np.zeros(36), r"Give numbers of shape \(2, 36\)"),
        (many, np.pad([[np.nan]], [(1, 0), (35, 0)]), r"nan at \[1, 35\]"),
    ]:
        with pytest.raises(edgepad.InputError, match=message):
            env.step(actions)


def finished():
    played(env := gym_env("loaded", SMALL), lambda _: np.zeros(36))
    return env


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: gym_env("loaded", SMALL).step(np.zeros(36)), "No drop has begun. Call reset"),
        (lambda: parallel_env("loaded").step({}), "Call reset"),
        (lambda: finished().step(np.zeros(36)), "The drop is over. Call reset"),
        (lambda: gym_env("loaded").reset(options={"drops": 3}), "Did you mean drop"),
        (lambda: gym_env("loaded").reset(options={"seed": -1}), "seed -1 is not allowed"),
        (lambda: gym_env("loaded", num_envs=2).reset(options={"reset_mask": np.arange(2) > 0}), "step together"),
        (lambda: gym_env("loaded", num_envs=0), "num_envs 0 is not allowed"),
        (lambda: gym_env("loaded", num_envs=10**9), "GiB.*Lower num_envs"),
        (lambda: parallel_env("loaded", max_users=4), "max_users 4 is not allowed: give a whole number from 5"),
        (lambda: parallel_env("loaded", {"network.cell": 3}), "network.cells"),
    ],
)
def test_other_mistakes_get_a_remedy(mistake, message):
    with pytest.raises(edgepad.InputError, match=message):
        mistake()


def test_without_the_extra_only_the_environments_are_missing():
    script = """
import sys, edgepad
sys.modules["gymnasium"] = sys.modules["pettingzoo"] = None
print(edgepad.learning.dataset("paper", "local", drops=1)["labels"], {"torch", "ray"} & set(sys.modules))
edgepad.learning.gym_env("paper")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "algorithm-labelled by local set()\n"
    assert 'pip install ".[learn]"' in done.stderr.splitlines()[-1]
