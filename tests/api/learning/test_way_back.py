"""A model gives the same allocations in an environment and in a campaign, wherever that runs."""

import importlib
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from gymnasium.wrappers import NormalizeObservation
from learners import EPISODE, POOR_LINKS, SMALL, model, played, station_model, station_policy

import edgepad
from edgepad.actors.placements.packing import pack, unpack
from edgepad.algorithms.choosing import find_algorithms
from edgepad.algorithms.plugins.model_policy import ModelAdapter
from edgepad.experiments.campaign import running
from edgepad.learning import ModelPolicy, gym_env, parallel_env

SNAPSHOTS = {
    "loaded": ("loaded", {}),
    "server limit": ("paper", {"task.bits": 3000, "solver.assignment": "best-user"}),
    "poor links": ("loaded", SMALL | POOR_LINKS),
    "roaming": ("umi", {"network.cells": 21, "solver.max_rounds": 4}),
    "large": ("loaded", {"network.cells": 70, "network.channel": "large", "solver.max_rounds": 3}),
    "sites": ("loaded", {"network.sites": str(Path(__file__).parents[3] / "examples" / "sites.csv")}),
}
POLICY_FILE = """
import numpy as np
import edgepad
from layers import Layer

class Learned(edgepad.learning.ModelPolicy):
    def __init__(self, path):
        super().__init__(Layer(np.load(path)), edgepad.learning.parallel_env("loaded", {settings}))
"""
LAYERS_FILE = """
import numpy as np

class Layer:
    def __init__(self, weights):
        self.weights = weights

    def __call__(self, seen):
        return np.tanh(seen @ self.weights + 0.4)
"""


def result_among_agents(env, predict, drop):
    seen, _ = env.reset(options={"seed": 4, "drop": drop})
    while env.agents:
        seen, _, _, _, infos = env.step({agent: predict(own[None])[0] for agent, own in seen.items()})
    return infos["station_0"]["result"]


def campaign(policy, scenario="loaded", settings=SMALL, **options):
    options = {"drops": 2, "seed": 4, "placement": "inline"} | options
    return edgepad.run(scenario, algorithms=policy, settings=settings, **options)


@pytest.mark.parametrize("case", SNAPSHOTS)
def test_both_routes_give_the_same_powers_to_the_last_bit(case):
    scenario, settings = SNAPSHOTS[case]
    predict = station_model(env := parallel_env(scenario, settings))
    options = {"settings": settings, "drops": 2, "seed": 4, "placement": "inline"}
    labels = edgepad.learning.dataset(scenario, ModelPolicy(predict, env), **options)
    rows = campaign(ModelPolicy(predict, env), scenario, settings).to_pandas()
    for drop in range(2):
        result = result_among_agents(env, predict, drop)
        assert np.array_equal(result["power_w"], labels["power_w"][drop])
        assert (result["total_power_w"], result["feasible"]) == (rows.total_power_w[drop], rows.feasible[drop])
        assert result["feasible"] or case == "poor links"
        assert result["offload"].any()


@pytest.mark.parametrize("more", [{}, POOR_LINKS, {"network.attach": "strongest", "server.rate_bps": 2e6}])
def test_and_the_same_episodes(more):
    predict = station_model(env := parallel_env("loaded", EPISODE | more))
    for row in campaign(ModelPolicy(predict, env), settings=EPISODE | more).table().to_pylist():
        result = result_among_agents(env, predict, row["drop"])
        assert (result["total_power_w"], result["tasks"]) == (row["total_power_w"], row["tasks"])
        assert (result["missed"] / result["tasks"], result["feasible"]) == (row["missed_share"], True)
        assert row["local_share"] < 1


def test_the_model_is_shown_the_environments_very_observations():
    env, shown = gym_env("loaded", SMALL), []
    predict = model(env.observation_space, env.action_space)
    policy = ModelPolicy(lambda seen: shown.append(seen) or predict(seen), env)
    total_w = campaign(policy, drops=1).table()["total_power_w"][0].as_py()
    in_campaign, shown[:] = np.concatenate(shown[-6:]), []
    steps = played(env, lambda seen: shown.append(seen) or predict(seen), seed=4)
    assert (np.array_equal(in_campaign, shown), steps[-1][4]["result"]["total_power_w"]) == (True, total_w)


def test_a_model_takes_all_its_rounds_and_its_row_says_when_it_came_to_rest_for_good():
    """Local until half time, which would count as convergence in round 1."""
    settings = {"network.cells": 1, "solver.max_rounds": 10}
    late = ModelPolicy(
        lambda seen: np.sign(seen[:, -1:] - 0.45) * (np.arange(35) < 5), parallel_env("loaded", settings)
    )
    results = campaign(late, settings=settings, drops=1, trace=True)
    (row,) = results.table().to_pylist()
    assert (row["rounds"], row["converged"], row["local_share"], results.traces().num_rows) == (7, True, 0, 10)


def write_model(folder, seed):
    folder.mkdir(exist_ok=True)
    (folder / "judge.py").write_text(POLICY_FILE.format(settings=SMALL))
    (folder / "layers.py").write_text(LAYERS_FILE)
    np.save(folder / "weights.npy", np.random.default_rng(seed).normal(size=(62, 12)) / 8)
    return f"{folder / 'judge.py'}:Learned({str(folder / 'weights.npy')!r})"


@pytest.mark.usefixtures("shared_ray")
def test_models_run_beside_the_built_in_algorithms_on_actors_that_lack_their_files(tmp_path, monkeypatch):
    whole = gym_env("loaded", SMALL)
    central = ModelPolicy(model(whole.observation_space, whole.action_space), whole, name="central")
    from_file = write_model(tmp_path / "file", 0)
    write_model(tmp_path / "module", 1)
    monkeypatch.syspath_prepend(tmp_path / "module")
    layer = importlib.import_module("layers").Layer(np.load(tmp_path / "module" / "weights.npy"))
    hidden = ModelPolicy(np.vectorize(layer, signature="(a)->(b)"), parallel_env("loaded", SMALL), name="in a library")
    algorithms = ["cpad", central, from_file, hidden, "priced", "bound"]
    expected = campaign(algorithms).table()

    opened = running._open  # after planning, and before any actor starts
    monkeypatch.setattr(
        "edgepad.experiments.campaign.running._open", lambda *given: shutil.rmtree(tmp_path / "file") or opened(*given)
    )
    found = campaign(algorithms, placement="node", workers=1)
    assert (found.failed, found.table().equals(expected)) == (0, True)


def test_a_model_carries_the_modules_that_its_own_modules_use(tmp_path, monkeypatch):
    (tmp_path / "own_outer.py").write_text(
        "import own_inner\ndef predict(seen): return own_inner.doubled(seen)[:, :12]"
    )
    (tmp_path / "own_inner.py").write_text("def doubled(seen): return 2 * seen")
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        sent = pack(find_algorithms(small(importlib.import_module("own_outer").predict))[0])
    del sys.modules["own_outer"], sys.modules["own_inner"]
    assert unpack(sent).make().probe() == ModelAdapter(small(lambda seen: 2 * seen[:, :12])).probe()


@pytest.mark.parametrize("route", ["file", "object"])
def test_a_folder_takes_more_rows_of_the_same_weights_and_refuses_new_ones(tmp_path, route):
    def policy(seed):
        argument = write_model(tmp_path, seed)
        weights = np.load(tmp_path / "weights.npy")
        return argument if route == "file" else ModelPolicy(weights.__rmatmul__, parallel_env("loaded", SMALL))

    campaign(policy(0), out=tmp_path / "out")
    assert campaign(policy(0), out=tmp_path / "out", drops=3).table().num_rows == 3
    with pytest.raises(edgepad.InputError, match="has been edited"):
        campaign(policy(1), out=tmp_path / "out", drops=4)


@pytest.mark.parametrize("flag", [0, 1, -2])
def test_weights_behind_a_mask_are_told_apart_too(flag):
    def fingerprint(seed):
        weights = np.random.default_rng(seed).normal(size=(62, 12))
        return ModelAdapter(small(lambda seen: np.sign(seen @ weights) * (seen[:, [flag]] == 1))).probe()

    assert fingerprint(0) == fingerprint(0) != fingerprint(1)


def test_a_stations_model_serves_more_cells_and_fewer_users():
    settings = SMALL | {"network.cells": 9, "network.users_per_cell": 2}
    assert campaign(station_policy("loaded", SMALL), settings=settings).summary()["saving"][0].as_py() > 0.1


def test_users_that_an_agent_cannot_see_compute_locally_with_a_warning(monkeypatch):
    monkeypatch.setattr("edgepad.experiments.execution.sizing._SPARE_DEVIATIONS", 0)
    settings = {"network.attach": "strongest", "solver.max_rounds": 2}
    with pytest.warns(UserWarning, match="Raise max_users"):
        steps = played(gym_env("paper", settings | {"server.rate_bps": 1e9}), lambda _: np.ones(245), seed=0)
    headcount = np.bincount(edgepad.draw("paper", 0, settings=settings).serving_cell)
    assert steps[-1][4]["result"]["offload"].tolist() == [index < 5 for count in headcount for index in range(count)]


def test_but_a_campaign_stops_rather_than_leave_them_out(monkeypatch):
    monkeypatch.setattr("edgepad.experiments.execution.sizing._SPARE_DEVIATIONS", 0)
    settings = {"network.attach": "strongest", "solver.max_rounds": 2}
    policy = ModelPolicy(lambda seen: np.ones((len(seen), 35)), parallel_env("paper", settings))
    fullest = np.bincount(edgepad.draw("paper", 0, settings=settings).serving_cell).max()
    with pytest.raises(edgepad.InputError, match=f"sees 5 users of a cell.*max_users={fullest}"):
        edgepad.run("paper", drops=1, algorithms=policy, settings=settings, placement="inline")


def small(predict, make=parallel_env):
    return ModelPolicy(predict, make("loaded", SMALL))


def zeros(size):
    return lambda seen: np.zeros((len(seen), size))


@pytest.mark.parametrize(
    ("policy", "more", "message"),
    [
        (lambda: small(object()), {}, "Give ModelPolicy a function"),
        (lambda: ModelPolicy(zeros(12), "loaded"), {}, "str is no environment"),
        (lambda: type("Lazy", (ModelPolicy,), {"__init__": lambda _: None}), {}, r"super\(\).__init__"),
        (lambda: ModelPolicy(zeros(36), NormalizeObservation(gym_env("loaded", SMALL))), {}, "is a wrapper"),
        (lambda: small(zeros(12)), {"network.attach": "strongest"}, "max_users=5"),
        (lambda: small(zeros(11)), {}, r"has shape \(256, 11\)\. Give numbers of shape \(256, 12\)"),
        (lambda: small(lambda seen: (zeros(12)(seen), None)), {}, r"Give its first part, with \[0\]"),
        (lambda: small(lambda seen: zeros(12)(seen) * np.nan), {}, "has nan"),
        (lambda: small(lambda seen: seen @ np.ones((7, 12))), {}, r"NumPy array of float32, of shape \(rows, 62\)"),
        (lambda: small(lambda seen: np.random.default_rng().random((len(seen), 12))), {}, "deterministic=True"),
        (lambda: small(zeros(12)), {"network.subchannels": 7}, "made for 6 subchannels"),
        (lambda: small(zeros(12)), {"network.users_per_cell": 4}, "max_users=4"),
        (lambda: small(zeros(36), gym_env), {"network.cells": 4, "network.users_per_cell": 1}, "made for 3 cells"),
    ],
)
def test_a_model_that_cannot_serve_is_refused_before_anything_is_stored(tmp_path, policy, more, message):
    with pytest.raises(edgepad.InputError, match=message):
        campaign(policy(), settings=SMALL | more, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_model_of_the_whole_network_has_no_distributed_convergence():
    from edgepad.experiments.studies.convergence.study import refuse_undistributed

    with pytest.raises(edgepad.InputError, match="Train it in parallel_env"):
        refuse_undistributed(find_algorithms(small(zeros(36), gym_env)))
