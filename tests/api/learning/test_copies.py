"""Environments as wrappers and registries make them."""

import copy
import multiprocessing
import pickle

import gymnasium
import pytest

import edgepad

SMALL = {"network.cells": 1, "network.users_per_cell": 1, "network.subchannels": 2}
MAKERS = [edgepad.learning.parallel_env, edgepad.learning.gym_env]


def next_drop(env, **options):
    info = env.reset(**options)[1]
    info = info.get("station_0", info)
    return info["seed"], info["drop"]


@pytest.mark.parametrize("resets", [0, 1])
@pytest.mark.parametrize("make", MAKERS)
def test_copies_of_an_unseeded_one_step_other_drops(make, resets):
    env = make("paper", SMALL)
    for _ in range(resets):
        env.reset()
    envs = [copy.deepcopy(env), copy.deepcopy(env), env]
    if not resets:
        envs += [pickle.loads(pickle.dumps(env)) for _ in range(2)]
    firsts = list(map(next_drop, envs))
    assert len({seed for seed, _ in firsts}) == len(envs)
    assert list(map(next_drop, envs)) == [(seed, drop + 1) for seed, drop in firsts]


@pytest.mark.filterwarnings("ignore:.*fork")
def test_so_does_a_fork():
    env, context = edgepad.learning.parallel_env("paper", SMALL), multiprocessing.get_context("fork")
    env.reset()
    queue = context.SimpleQueue()
    (child := context.Process(target=lambda: queue.put(next_drop(env)))).start()
    child.join()
    assert (child.exitcode, queue.get() != next_drop(env)) == (0, True)


@pytest.mark.parametrize("make", MAKERS)
def test_a_copy_of_a_seeded_one_goes_on_as_it_does(make):
    next_drop(env := make("paper", SMALL), seed=1)
    assert next_drop(copy.deepcopy(env)) == next_drop(env)


def test_gymnasium_may_pass_a_render_mode_of_none_and_no_other():
    spec = edgepad.learning.gym_env("paper", SMALL).spec
    assert gymnasium.make(spec, render_mode=None).reset(seed=0)
    with pytest.raises(edgepad.InputError, match="render_mode='human'"):
        edgepad.learning.parallel_env("paper", SMALL, render_mode="human")


@pytest.mark.parametrize(("typed", "meant"), [("dorp", "drop"), ("sede", "seed"), ("DROP", "drop")])
def test_a_near_miss_of_an_option_is_named(typed, meant):
    with pytest.raises(edgepad.InputError, match=f"Did you mean {meant}"):
        edgepad.learning.parallel_env("paper", SMALL).reset(options={typed: 3})
