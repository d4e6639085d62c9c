"""Every placement, worker count and batch size gives the same rows, on real Ray actors."""

import numpy as np
import pytest
from shorthand import command_here
from talkers import Coin, GossipTogether

import edgepad
from edgepad.algorithms.catalogue import BUILT_IN

SMALL = {
    "network.cells": 3,
    "network.users_per_cell": [2, 0, 1],
    "network.subchannels": 3,
    "task.bits": 1.5e5,
    "local.power_w": 0.5,
    "solver.max_rounds": 6,
}


class Flat(edgepad.Policy):
    """Defined here, where no worker can import it."""

    def decide(self, cell):
        return 0.01 * (cell.gain == cell.gain.max(axis=0))


def same(first, second):
    return all(getattr(first, name)().equals(getattr(second, name)()) for name in ("table", "traces", "users"))


@pytest.mark.usefixtures("shared_ray")
@pytest.mark.parametrize(
    "where",
    [
        {"placement": "worker", "workers": 2, "batch_size": 3},
        {"placement": "packed", "hosts": 3, "batch_size": 5},
        {"placement": "node", "workers": 1},
    ],
    ids=lambda where: where["placement"],
)
def test_rows_are_identical(tmp_path, where):
    algorithms = [*(record.name for record in BUILT_IN if record.warms_up), "cpad(damping=0.5)", Flat, Coin]
    options = {"drops": 7, "seed": 5, "algorithms": algorithms, "settings": SMALL, "trace": True, "per_user": True}
    options["sweep"] = {"network.attach": ["nearest", "strongest"][where["placement"] in ("packed", "node") :]}
    reference = edgepad.run("loaded", tmp_path / "reference", placement="inline", **options)
    assert reference.failed == 0
    assert same(edgepad.run("loaded", tmp_path / "other", **options, **where), reference)


@pytest.mark.usefixtures("shared_ray")
@pytest.mark.parametrize(
    ("where", "network"),
    [
        (
            {"placement": "packed", "hosts": 3},
            {"network.cells": 70, "network.channel": "large", "network.near_cells": 6},
        ),
        ({"placement": "node", "workers": 1}, {"network.cells": 3}),
    ],
    ids=["packed", "node"],
)
@pytest.mark.filterwarnings("ignore:solver.max_rounds", "ignore:.*does nothing in a snapshot")
def test_stations_that_talk_give_identical_rows_with_a_practical_radio(where, network):
    settings = SMALL | network | {"network.users_per_cell": 1, "task.deadline_s": 0.005, "task.bits": 7e3}
    settings |= {"links.loss": 0.2, "links.jitter_rounds": 1, "links.station_outage_rounds": 2}
    settings |= {"links.gain_error_db": 1, "radio.receive_antennas": 2, "propagation.delay_spread_s": 1e-6}
    settings |= {"radio.tail_s": 0.001, "links.sounding_period_rounds": 2}
    options = {"drops": 3, "algorithms": [GossipTogether, "priced-x2", "cpad"], "trace": True, "per_user": True}
    options |= {"settings": settings, "sweep": {"time.duration_s": [0, 0.006]}}
    reference = edgepad.run("loaded", placement="inline", **options)
    assert (reference.failed, reference.table()["backhaul_bytes"].to_numpy().min() > 0) == (0, True)
    assert same(edgepad.run("loaded", **options, **where), reference)


@pytest.mark.usefixtures("shared_ray")
def test_solve_gives_the_same_on_actors():
    instance = edgepad.draw("loaded", 0, settings=SMALL)
    expected = edgepad.solve(instance, "cpad").power_w
    np.testing.assert_array_equal(edgepad.solve(instance, "cpad", placement="packed").power_w, expected)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_draw_then_solve_gives_that_drops_row(tmp_path, suffix):
    algorithms, settings = "bound,cpad,jpad,priced", {"network.cells": 12, "server.downlink_delay_s": 0.01}
    links = {"links.loss": 0.1} if suffix == "mat" else {}
    rows = edgepad.run(
        "loaded", tmp_path, drops=4, seed=9, algorithms=algorithms, settings=settings | links, placement="inline"
    ).table()
    flags = [f"--set={key}={value}" for key, value in (settings | links).items()]
    assert (
        command_here("draw", "loaded", "--drop", 3, "--seed", 9, *flags, "--out", tmp_path / f"d.{suffix}").returncode
        == 0
    )
    done = command_here("solve", tmp_path / f"d.{suffix}", "--algorithms", algorithms, *flags[2:], "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    totals_w = [float(np.load(tmp_path / f"d.{name}.npz")["total_power_w"]) for name in algorithms.split(",")]
    assert totals_w == rows["total_power_w"].to_pylist()[-4:]
    assert (tmp_path / "d.cpad.mat").exists() == (suffix == "mat")


@pytest.mark.usefixtures("shared_ray")
@pytest.mark.parametrize(
    ("where", "network"),
    [
        (
            {"placement": "packed", "hosts": 3},
            {"network.cells": 48, "network.channel": "large", "network.near_cells": 6},
        ),
        ({"placement": "node", "workers": 1}, {"network.cells": 3}),
    ],
    ids=["packed", "node"],
)
def test_users_who_cross_from_host_to_host_give_identical_rows(where, network):
    settings = network | {"network.users_per_cell": 1, "network.subchannels": 3, "network.wrap_around": False}
    settings |= {"task.deadline_s": 0.012, "task.bits": 5e3, "local.power_w": 0.5, "time.duration_s": 0.03}
    settings |= {"time.mobility": "straight", "time.speed_kmh": 3e4, "time.time_to_trigger_s": 0, "links.loss": 0.1}
    settings |= {"time.handover_gap_s": 0.002, "time.tasks_per_s": 80, "server.shared_bps": 2e6}
    options = {
        "drops": 3,
        "algorithms": ["cpad", GossipTogether],
        "trace": True,
        "per_user": True,
        "settings": settings,
    }
    reference = edgepad.run("umi", placement="inline", **options)
    tasks = reference.users().to_pandas()
    hosts = (tasks.cell // (network["network.cells"] // 3)).groupby([tasks["drop"], tasks.user]).nunique()
    assert (reference.failed, hosts.max() > 1, tasks.handovers.any()) == (0, True, True)
    assert same(edgepad.run("umi", **options, **where), reference)
