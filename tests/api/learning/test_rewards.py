"""Rewards, against sums made here from the instance or from a campaign's tasks."""

import numpy as np
import pytest
from learners import EPISODE, SMALL, played, station_model, station_policy

import edgepad
from edgepad.learning import gym_env, parallel_env

CAP_W = 10**-0.7 / 0.4 + 0.1  # consumed at 23 dBm
CROWDED = {"network.cell_radius_m": 250, "network.cells": 7, "network.users_per_cell": 2, "task.bits": 2.5e5}


def test_after_a_first_round_those_who_are_short_pay_for_their_rate_or_for_a_miss():
    """All offload on their one subchannel as if nobody else did, so each power has a closed form."""
    settings = SMALL | {"network.cells": 7, "network.users_per_cell": 1, "network.subchannels": 1, "task.bits": 6e4}
    env, kinds = gym_env("loaded", settings), np.zeros(2, int)
    for drop in range(12):
        env.reset(options={"seed": 0, "drop": drop})
        _, reward_w, _, _, info = env.step(np.tile([1, 0, 0], 7))
        given = edgepad.draw("loaded", drop, settings=settings)
        gain, sinr = given.gain[:, :, 0].astype(float), 2 ** (given.bits / given.deadline_s / given.bandwidth_hz) - 1
        sent_w = sinr * given.noise_w / gain.diagonal()
        sent_w *= sent_w <= given.max_tx_power_w
        needed_w = sinr * (given.noise_w + sent_w @ (gain * (1 - np.eye(7)))) / gain.diagonal()
        missed = (sent_w > 0) & (needed_w > given.max_tx_power_w)
        power_w = np.where(sent_w > 0, np.where(missed, sent_w, needed_w) / 0.4 + 0.1, given.local_power_w)
        assert (info["power_w"], info["missed"].tolist()) == (pytest.approx(power_w), missed.tolist())
        assert reward_w == pytest.approx(np.sum(given.local_power_w - power_w - missed * (given.local_power_w + CAP_W)))
        assert (info["reward_w"][missed] < -CAP_W).all()  # worse than computing locally, or than any upload
        kinds += missed.sum(), np.sum(~missed & (sent_w > 0))
    assert kinds.min() > 5


@pytest.mark.parametrize("settings", [SMALL, EPISODE])
def test_computing_locally_earns_nothing(settings):
    steps = played(gym_env("loaded", settings), lambda _: -np.ones(36), seed=0)
    worth_w = np.mean([step[4]["all_local_power_w"].sum() for step in steps])
    assert -0.2 * worth_w * (settings is EPISODE) <= np.mean([step[1] for step in steps]) <= 0  # waiting hurries a task


def test_a_snapshots_last_reward_is_the_saving_that_a_campaign_stores():
    *_, (_, reward_w, _, _, info) = played(gym_env("loaded"), lambda _: np.ones(245), seed=0)
    result = info["result"]
    assert reward_w == pytest.approx(result["all_local_power_w"] - result["total_power_w"])
    assert (reward_w > 5, info["missed"].sum(), result["feasible"]) == (True, 0, True)


@pytest.mark.parametrize("attach", ["nearest", "strongest"])
def test_an_episodes_rewards_add_up_to_its_energy_and_each_miss_costs_more_than_any_delivery(attach):
    settings = EPISODE | CROWDED | {"network.attach": attach, "time.duration_s": 0.6}
    predict, env = station_model(parallel_env("loaded", settings)), gym_env("loaded", settings, num_envs=3)
    steps = played(env, lambda seen: predict(seen.reshape(21, -1)).reshape(3, -1), seed=0)[-60:]
    options = {"settings": settings, "drops": 3, "per_user": True, "placement": "inline"}
    results = edgepad.run("loaded", algorithms=station_policy("loaded", settings), **options)
    rows, tasks = results.to_pandas(), results.to_pandas("users")
    tasks["price_j"] = tasks.deadline_s * (tasks.local_power_w * (4 / 3) ** 2 + CAP_W)
    by_cell = tasks[tasks.missed].groupby(["drop", "cell"]).price_j.sum()
    penalty_j = sum(step[4]["penalty_w"] for step in steps) * 0.01
    assert penalty_j[tuple(zip(*by_cell.index, strict=True))] == pytest.approx(by_cell.to_numpy())
    saved_j = (rows.all_local_power_w - rows.total_power_w).to_numpy() * 0.6
    assert sum(step[1] for step in steps) * 0.01 == pytest.approx(saved_j - penalty_j.sum(axis=1))
    assert sum(step[4]["missed"].sum() for step in steps) == tasks.missed.sum() > 5
    assert (tasks.energy_j < tasks.price_j).all()
