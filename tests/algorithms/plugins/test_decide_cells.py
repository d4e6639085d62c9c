"""The batch method is `decide` for many cells at once, and the checker tells a sound policy from an unsound one."""

import threading
from pathlib import Path

import numpy as np
import pytest
from learners import EPISODE, POOR_LINKS, SMALL, station_policy

import edgepad

EXAMPLES = Path(__file__).parents[3] / "examples"
BY_USER = ("gain", "rate_bps", "local_power_w", "power_w")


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


class OneByOne(edgepad.Policy):
    name = "sticky"

    def decide(self, cell):
        cell.memory["turns"] = cell.memory.get("turns", 0) + 1
        return sticky_powers_w(cell, np.ones(len(cell.gain), bool), cell.memory["turns"])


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


def rows(policy, settings, **options):
    options = {"drops": 4, "per_user": True, "trace": True, "placement": "inline"} | options
    results = edgepad.run("loaded", algorithms=policy, settings=settings, **options)
    assert (results.failed, results.summary()["local_share"][0].as_py() < 1) == (0, True)
    return [table.to_pandas().to_csv() for table in (results.table(), results.users(), results.traces())]


@pytest.mark.parametrize(
    "settings",
    [
        SMALL | {"server.rate_bps": 2.5e6},
        SMALL | POOR_LINKS | {"solver.schedule": "random", "solver.max_rounds": 20},
        SMALL | {"network.attach": "strongest", "solver.max_rounds": 30, "solver.tolerance": 0.9},
        EPISODE,
    ],
)
def test_it_gives_the_rows_of_decide(settings):
    assert rows(AllAtOnce, settings) == rows(OneByOne, settings)


@pytest.mark.usefixtures("shared_ray")
@pytest.mark.parametrize("placement", ["packed", "node"])
def test_on_actors_too(placement):
    settings = SMALL | {"solver.schedule": "random"}
    assert rows(AllAtOnce, settings, placement=placement, workers=1) == rows(OneByOne, settings)


def policy_of(decide_cells):
    return type("Mine", (edgepad.Policy,), {"decide_cells": decide_cells})()


def first_user_w(cells, level_w):
    return np.reshape(level_w, (-1, 1, 1)) * (np.arange(cells.gain.shape[1]) == 0)[:, None] * np.ones(cells.gain.shape)


def test_one_call_has_all_cells_of_all_drops():
    calls = []

    def noting(_, cells):
        calls.append((cells.round, cells.number.tolist(), cells.present.sum(axis=1).tolist()))
        return first_user_w(cells, 0.01)

    edgepad.run("loaded", algorithms=policy_of(noting), settings=SMALL, drops=3, batch_size=3, placement="inline")
    assert calls == [(1, [0, 2] * 3, [3, 2] * 3), (2, [0, 2] * 3, [3, 2] * 3)]


@pytest.mark.parametrize(
    "policy",
    [
        AllAtOnce,
        OneByOne,
        f"{EXAMPLES / 'my_policy.py'}:Stripes",
        f"{EXAMPLES / 'batch_policy.py'}:Stripes",
        "priced",
        station_policy("loaded", SMALL),
    ],
)
@pytest.mark.parametrize("settings", [SMALL | {"server.rate_bps": 2.5e6}, EPISODE | {"time.duration_s": 0.05}])
def test_the_checker_passes_a_sound_policy(policy, settings):
    assert edgepad.check_policy(policy, "loaded", settings) is None


def counting(self, cells):
    self.calls = getattr(self, "calls", 0) + 1
    return first_user_w(cells, 1e-3 * (10 + self.calls / 100))


def by_width(_, cells):
    return first_user_w(cells, 0.005 * cells.present.shape[1])


def locked(self, cells):
    return first_user_w(cells, 0.01)


def changing_shape(_, cells):
    return first_user_w(cells, 0.01 + cells.recall("last", cells.round).sum())


@pytest.mark.parametrize(
    ("decide_cells", "message"),
    [
        (lambda _, cells: None, r"decide_cells returned None; .* shape \(48, 2, 6\), \[cell, user, subchannel\]"),
        (lambda _, cells: cells.gain[0], r"returned float64 of shape \(2, 6\)"),
        (lambda _, cells: first_user_w(cells, np.where(cells.number == 2, np.nan, 0)), "in cell 2, returned a neg"),
        (lambda _, cells: -cells.gain, "negative"),
        (lambda _, cells: cells.gain, "gave subchannel 0 to several users"),
        (
            lambda _, cells: first_user_w(cells, 0.01) + 0 * cells.present.nonzero()[1].reshape(-1, 2, 1),
            "fails .* unequal cells",
        ),
        (lambda _, cells: 0.01 * np.eye(*cells.gain.shape[1:]) * np.ones(cells.gain.shape), "infeasible.*server_rate"),
        (changing_shape, "keep one shape for each name"),
        (counting, "when it is run again. Keep no state on self"),
        (lambda _, cells: first_user_w(cells, np.random.default_rng().uniform(0.01, 0.02)), "run again"),
        (lambda _, cells: first_user_w(cells, 0.01 + 1e-4 * cells.rate_bps.mean() / 1e5), "each cell runs apart"),
        (by_width, "with unequal cells, and .* not on the padding"),
    ],
)
def test_the_checker_names_what_is_wrong(decide_cells, message):
    settings = SMALL | {"network.users_per_cell": 2, "server.rate_bps": 1.5e6, "task.bits": 1e5}
    with pytest.raises(edgepad.InputError, match=message):
        edgepad.check_policy(policy_of(decide_cells), "loaded", settings | {"network.cell_radius_m": 100})


def test_the_checker_finds_what_cannot_travel_and_what_is_no_policy():
    (policy := policy_of(locked)).lock = threading.Lock()
    with pytest.raises(edgepad.InputError, match="cannot be sent to Ray's workers"):
        edgepad.check_policy(policy, "loaded", SMALL)
    with pytest.raises(edgepad.InputError, match="bound is no policy"):
        edgepad.check_policy("bound")


def test_the_two_examples_agree():
    files = [f"{EXAMPLES / name}:Stripes" for name in ("my_policy.py", "batch_policy.py")]
    for scenario, settings in [("loaded", {"network.attach": "strongest"}), ("paper", {"task.bits": 3000})]:
        one, many = (
            edgepad.learning.dataset(scenario, f, drops=4, settings=settings, placement="inline") for f in files
        )
        assert many["power_w"] == pytest.approx(one["power_w"], rel=1e-6)
