"""What a learner sees and does is as the manual says. Trained models depend on both, so these never change."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from learners import EPISODE, SMALL, played

import edgepad
from edgepad.learning import gym_env, parallel_env

ONE_CELL = {"network.cells": 1, "network.users_per_cell": 3, "network.subchannels": 6, "task.bits": 1e5}
ONE_CELL |= {"solver.max_rounds": 2}


def final_powers_w(settings, actions, drop=0):
    actions = iter(actions)
    return played(gym_env("loaded", settings), lambda _: next(actions), seed=0, drop=drop)[-1][4]["result"]["power_w"]


def test_every_number_of_an_observation():
    settings = SMALL | {"server.rate_bps": 5e6, "solver.max_rounds": 4}
    drawn, env = edgepad.draw("loaded", 0, settings=settings), gym_env("loaded", settings)
    env.reset(options={"seed": 0})
    wishes = np.array([1, -1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0])
    seen = env.step(np.tile(wishes, 3))[0].reshape(3, -1)
    # The first round's powers, which hear no interference, are those that each cell ends with on its own.
    alone = drawn.gain * (drawn.serving_cell[:, None] == np.arange(3))[..., None]
    policy = edgepad.learning.ModelPolicy(
        lambda rows: np.tile(wishes, (len(rows), 1)), parallel_env("loaded", settings)
    )
    power_w = edgepad.solve(edgepad.Instance(**vars(drawn) | {"gain": alone}), policy).power_w
    heard_w, cap_w = drawn.noise_w + np.einsum("un,ucn->cn", power_w, drawn.gain - alone), drawn.max_tx_power_w

    def scaled(ratio, decades):
        return np.clip(np.log10(ratio + 1e-300) / decades, -1, 1)

    for cell in range(3):
        mine = drawn.serving_cell == cell
        gain, sent_w, rate_bps = drawn.gain[mine, cell], power_w[mine], (drawn.bits / drawn.deadline_s)[mine]
        quality, share = scaled(cap_w * gain / heard_w[cell] / 1000, 5), 6 / max(mine.sum(), 1)
        rough = share * (2 ** (rate_bps / 2e5 / share) - 1) / (1000 * 10 ** (5 * quality.mean(axis=1)))
        users = np.zeros((3, 14))
        users[: mine.sum()] = np.column_stack(
            [
                np.ones(mine.sum()),
                sent_w.any(axis=1),
                scaled(rate_bps / 2e5, 3),
                rate_bps / 5e6,
                scaled(drawn.local_power_w[mine] / (cap_w / 0.4 + 0.1), 3),
                scaled(rough, 3),
                1 + scaled(sent_w.sum(axis=1) / cap_w, 6),
                (sent_w > 0).mean(axis=1),
                quality,
            ]
        )
        subchannels = [scaled(heard_w[cell] / drawn.noise_w, 5), 1 + scaled(sent_w.sum(axis=0) / cap_w, 6)]
        subchannels.append(scaled(1 + (sent_w * gain).sum(axis=0) / heard_w[cell], 3))
        assert seen[cell] == pytest.approx(np.concatenate([users.ravel(), *subchannels, [1, 0.25]]), abs=1e-5)
    assert power_w.any(axis=1).tolist() == [True, False, True, True, False]


def test_an_agent_learns_of_its_neighbours_only_when_the_notice_arrives():
    def seen_by_the_first(others_wish):
        env = parallel_env("loaded", {"links.delay_rounds": 2})
        env.reset(seed=0)
        actions = {agent: np.full(35, 1 if agent == "station_0" else others_wish) for agent in env.agents}
        return [env.step(actions)[0]["station_0"] for _ in range(6)]

    same = list(map(np.array_equal, seen_by_the_first(1), seen_by_the_first(-1)))
    assert same == [True] * 4 + [False] * 2  # two rounds late to the coordinator, and two from it


def test_a_station_that_is_out_sees_nothing():
    env = gym_env("loaded", EPISODE | {"links.station_outage_rounds": 4, "time.activity": 1})
    seen = np.array([step[0].reshape(3, -1).any(axis=1) for step in played(env, lambda _: np.ones(36), seed=0)])
    assert (~seen).sum(axis=0).tolist() == [4, 0, 0]


def test_in_an_episode_an_idle_user_is_a_row_of_zeros_and_an_upload_cannot_be_wished_away():
    env = gym_env("loaded", EPISODE | ONE_CELL | {"solver.max_rounds": None, "time.activity": 0.5})

    def only_at_first(seen):
        return np.concatenate([1 - 2 * seen[1:42:14], np.zeros(9)])

    steps, steady = played(env, only_at_first, seed=0), played(env, lambda _: np.arange(12) < 3, seed=0)
    assert [step[1] for step in steps] == [step[1] for step in steady]
    users = np.array([step[0][:42] for step in steps]).reshape(-1, 14)
    assert (users[users[:, 0] == 0].any(), 0.2 < users[:, 0].mean() < 0.7, users[:, 1].any()) == (False, True, True)


def test_powers_are_the_least_in_the_preferred_weights():
    settings, preference = ONE_CELL | {"network.users_per_cell": 1, "network.cell_radius_m": 100}, np.linspace(-1, 1, 6)
    settings |= {"task.bits": 3e5}
    drawn = edgepad.draw("loaded", 0, settings=settings)
    (power_w,) = final_powers_w(settings, [np.concatenate([[1, 0], preference])] * 2)
    snr, power = drawn.gain[0, 0] / drawn.noise_w * power_w.sum(), cp.Variable(6, nonneg=True)
    rate = cp.sum(cp.log1p(cp.multiply(snr, power))) >= np.log(2) * drawn.bits[0] / drawn.deadline_s[0] / 2e5
    cp.Problem(cp.Minimize(10**-preference @ power), [rate]).solve()
    assert power_w / power_w.sum() == pytest.approx(power.value, abs=1e-3)
    assert np.count_nonzero(power_w) > 2


def test_a_loyal_user_takes_its_subchannels_again_and_a_disloyal_one_leaves_them():
    settings, first = ONE_CELL | {"network.users_per_cell": 2, "propagation.fading": "none"}, [1, 1, 0, 0, *[0] * 6]
    weak = edgepad.draw("loaded", 0, settings=settings).gain[:, 0, 0].argmin()  # it chooses first
    for loyalty, held in [(0.1, [0, 2, 4]), (-0.1, [1, 3, 5])]:
        power_w = final_powers_w(settings, [first, [1, 1, loyalty, loyalty, *[0] * 6]])
        assert np.flatnonzero(power_w[weak]).tolist() == held


@pytest.mark.parametrize(("wishes", "offloads"), [([0.2, 0.9, 0.5], [1, 2]), ([0.9, 0, 0.1], [0, 2]), ([0, -1, 0], [])])
def test_a_full_server_takes_the_keenest(wishes, offloads):
    power_w = final_powers_w(ONE_CELL | {"server.rate_bps": 2.4e6}, [[*wishes, *[0] * 9]] * 2)
    assert np.flatnonzero(power_w.any(axis=1)).tolist() == offloads


def test_one_who_cannot_be_served_leaves_its_subchannels_to_the_rest():
    settings = ONE_CELL | {"task.bits": 5e5, "local.power_w": 9}
    everyone = [final_powers_w(settings, [np.arange(12) < 3] * 2, drop) for drop in range(8)]
    assert {int(power_w.any(axis=1).sum()) for power_w in everyone} >= {1, 2}
    for drop, power_w in enumerate(everyone):
        assert np.array_equal(power_w, final_powers_w(settings, [[*power_w.any(axis=1), *[0] * 9]] * 2, drop))


@pytest.mark.filterwarnings("ignore:time.duration_s")
@given(
    users=st.lists(st.integers(0, 6), min_size=1, max_size=4).filter(any),
    subchannels=st.integers(1, 5),
    bits=st.sampled_from([1e-3, 2e4, 2e5, 1e9]),
    server_rate_bps=st.sampled_from([0, 5e5, np.inf]),
    assignment=st.sampled_from(["turns", "best-user", "best-subchannel"]),
    duration_s=st.sampled_from([0, 0.1]),
    seed=st.integers(0, 1000),
)
def test_every_action_is_legal(users, subchannels, bits, server_rate_bps, assignment, duration_s, seed):
    settings = {"network.cells": len(users), "network.users_per_cell": users, "network.subchannels": subchannels}
    settings |= {"task.bits": bits, "server.rate_bps": server_rate_bps, "solver.assignment": assignment}
    settings |= {"time.duration_s": duration_s, "time.slot_s": 0.02, "time.speed_kmh": 2} if duration_s else {}
    env, random = gym_env("loaded", settings, num_envs=2), np.random.default_rng(seed)
    steps = played(env, lambda _: random.normal(0.5, 1, env.action_space.shape), seed=seed)
    assert all(seen in env.observation_space and np.isfinite(reward_w).all() for seen, reward_w, *_ in steps)
    assert steps[-1][4]["result"]["feasible"].all()
