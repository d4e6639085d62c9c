"""The batch method is `decide` for many cells at once, and the checker tells a sound policy from an unsound one."""

import threading
from pathlib import Path

import numpy as np
import pytest
from learners import EPISODE, POOR_LINKS, SMALL, AllAtOnce, station_policy, sticky_powers_w

import edgepad

EXAMPLES = Path(__file__).parents[3] / "examples"


class OneByOne(edgepad.Policy):
    name = "sticky"

    def decide(self, cell):
        cell.memory["turns"] = cell.memory.get("turns", 0) + 1
        return sticky_powers_w(cell, np.ones(len(cell.gain), bool), cell.memory["turns"])


def rows(policy, settings):
    options = {"drops": 4, "per_user": True, "trace": True, "placement": "inline"}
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
