"""Models and policies for the tests of learning, in NumPy alone."""

import numpy as np

import edgepad
from edgepad.learning import ModelPolicy

SMALL = {"network.cells": 3, "network.users_per_cell": [3, 0, 2], "network.subchannels": 6, "task.bits": 1e5}
SMALL |= {"local.power_w": 0.5, "solver.max_rounds": 6}
EPISODE = {key: value for key, value in SMALL.items() if key != "solver.max_rounds"}
EPISODE |= {"time.duration_s": 0.3, "time.slot_s": 0.01, "time.speed_kmh": 4, "time.activity": 0.8}
POOR_LINKS = {"links.loss": 0.2, "links.delay_rounds": 1, "links.noise_db": 1, "solver.schedule": "colouring"}
POOR_LINKS |= {"solver.damping": 0.3, "solver.hysteresis": 0.05, "links.station_outage_rounds": 2}
BY_USER = ("gain", "rate_bps", "local_power_w", "power_w")


def model(observation_space, action_space, seed=0):
    """A random network on which every feature bears. Most users offload."""
    weights = np.random.default_rng(seed).normal(size=(*observation_space.shape, *action_space.shape))
    weights /= np.sqrt(len(weights))
    return lambda seen: np.tanh(seen.astype(float) @ weights + 0.4)


def station_model(env, seed=0):
    return model(env.observation_space("station_0"), env.action_space("station_0"), seed)


def station_policy(scenario, settings, seed=0, **options):
    env = edgepad.learning.parallel_env(scenario, settings, **options)
    return ModelPolicy(station_model(env, seed), env, name="learned")


def played(env, act, **options):
    """The steps of one drop of a Gymnasium environment."""
    steps, (seen, _) = [], env.reset(options=options)
    while not steps or not np.any(steps[-1][2] | steps[-1][3]):
        steps.append(env.step(act(seen)))
        seen = steps[-1][0]
    return steps


def sticky_powers_w(cell, present, turns):
    """Of one cell, or of many. It uses all that a cell knows, and its count of its own turns."""
    users, subchannels = cell.gain.shape[-2:]
    whose = (np.arange(subchannels) + np.asarray(cell.number + turns // 2)[..., None]) % present.sum(-1)[..., None]
    mine = whose[..., None, :] == np.arange(users)[:, None]
    sinr = 2 ** np.minimum(cell.rate_bps / cell.bandwidth_hz / np.maximum(mine.sum(-1), 1), 20) - 1
    needed_w = mine * sinr[..., None] * (cell.noise_w + cell.interference_w[..., None, :]) / (cell.gain + 1e-30)
    power_w = np.minimum((needed_w + mine * cell.power_w) / 2, cell.max_tx_power_w / subchannels)
    pays = power_w.sum(-1) / cell.amplifier_efficiency + cell.circuit_power_w < cell.local_power_w
    return power_w * (pays & (cell.rate_bps.cumsum(-1) < np.asarray(cell.server_rate_bps)[..., None]))[..., None]


class AllAtOnce(edgepad.Policy):
    name = "sticky"

    def decide_cells(self, cells):
        assert not any(getattr(cells, name)[~cells.present].any() for name in BY_USER)
        turns = cells.recall("turns")
        turns += 1
        power_w = sticky_powers_w(cells, cells.present, turns)
        power_w[~cells.present] = np.nan
        for name in (*BY_USER, "present", "number", "interference_w", "server_rate_bps"):
            getattr(cells, name)[:] = 0  # they are copies
        return power_w
