"""Imperfect links, episodes, large networks and free running, on two teams of real Ray actors that all tests share."""

import numpy as np
import pytest
import ray
from learners import SMALL, AllAtOnce
from shorthand import batch_of
from watched_runs import PAPERS, assert_identical

from edgepad.actors.placements.free_running import Timing, run_free
from edgepad.actors.placements.host import Host
from edgepad.actors.placements.node import NodeTeam
from edgepad.actors.placements.packed import PackedTeam
from edgepad.actors.placements.packing import pack, unpack
from edgepad.actors.placements.shapes import Claim
from edgepad.actors.protocol.outcome import Records
from edgepad.actors.protocol.solving import BatchSolver
from edgepad.algorithms.choosing import find_algorithms

TINY = {"network.cells": 3, "network.users_per_cell": [2, 0, 1], "network.subchannels": 4}
LARGE = {"network.cells": 300, "network.users_per_cell": 2, "network.subchannels": 6, "links.loss": 0.2}
ROUGH = {"links.loss": 0.3, "links.delay_rounds": 2}
EVERY_IMPAIRMENT = ROUGH | {
    "links.jitter_rounds": 1,
    "links.quantiser_bits": 6,
    "links.noise_db": 0.5,
    "links.station_outage_rounds": 3,
    "links.coordinator_outage_rounds": 2,
    "links.outage_start_round": 9,
    "solver.schedule": "random",
    "solver.damping": 0.3,
    "solver.hysteresis": 0.05,
}


@pytest.fixture(scope="module")
def teams(shared_ray):
    here = Claim(ray.get_runtime_context().get_node_id())
    return {"node": NodeTeam([here] * 3, [here] * 3), "packed": PackedTeam([here] * 3)}


def solved(team, algorithm, batch):
    solver = BatchSolver(team, batch, batch.source.scenario)
    as_in_a_job = unpack(pack(find_algorithms(algorithm)[0]))
    return solver.solve(as_in_a_job, Records(trace=True, users=True, powers=True))


@pytest.mark.parametrize("algorithm", PAPERS)
@pytest.mark.parametrize(("placement", "changes"), [("packed", EVERY_IMPAIRMENT), ("node", TINY | EVERY_IMPAIRMENT)])
def test_imperfect_links_are_the_same_in_every_placement(teams, algorithm, placement, changes):
    batch = batch_of("loaded", changes | {"solver.max_rounds": 24}, drops=4)
    outcome = solved(teams[placement], algorithm, batch)
    assert outcome.allocation.offload.any()
    assert (outcome.history.settling_rounds >= 5).all()
    assert_identical(outcome, solved(Host(), algorithm, batch))


@pytest.mark.parametrize("placement", ["packed", "node"])
def test_so_is_a_policy_that_decides_for_many_cells_at_once(teams, placement):
    batch = batch_of("loaded", SMALL | {"solver.schedule": "random"}, drops=4)
    outcome = solved(teams[placement], AllAtOnce, batch)
    assert outcome.allocation.offload.any()
    assert_identical(outcome, solved(Host(), AllAtOnce, batch))


@pytest.mark.parametrize("algorithm", ["cpad", "priced", AllAtOnce])
@pytest.mark.parametrize("placement", ["packed", "node"])
def test_so_are_episodes(teams, placement, algorithm):
    changes = {"task.deadline_s": 0.006, "task.bits": 6e3, "time.duration_s": 0.012, "time.speed_kmh": 30}
    batch = batch_of("umi", TINY | changes | {"local.power_w": 0.5, "links.loss": 0.2}, drops=3)
    outcome = solved(teams[placement], algorithm, batch)
    assert outcome.episodes.local.sum() < outcome.episodes.tasks.sum()
    assert_identical(outcome, solved(Host(), algorithm, batch))


@pytest.mark.parametrize("algorithm", ["cpad", "cpad-printed"])
def test_so_is_one_whose_users_are_often_without_a_task_and_then_get_no_call_for_an_offer(teams, algorithm):
    changes = {"task.deadline_s": 0.012, "task.bits": 12e3, "time.duration_s": 0.05, "time.activity": 0.6}
    batch = batch_of("loaded", TINY | changes | {"local.power_w": 0.5, "links.jitter_rounds": 1})
    outcome = solved(teams["node"], algorithm, batch)
    assert outcome.episodes.local.sum() < outcome.episodes.tasks.sum()
    assert_identical(outcome, solved(Host(), algorithm, batch))


@pytest.mark.parametrize("algorithm", ["cpad", "priced", "cpad-printed", "game"])
def test_hosts_share_a_large_network_without_changing_it(teams, algorithm):
    batch = batch_of("loaded", LARGE | {"solver.max_rounds": 6}, drops=2)
    outcome = solved(teams["packed"], algorithm, batch)
    assert outcome.allocation.feasible.all()
    assert_identical(outcome, solved(Host(), algorithm, batch))


def test_and_its_episodes(teams):
    changes = {"task.deadline_s": 0.005, "task.bits": 1e4, "local.power_w": 0.5, "time.duration_s": 0.006}
    batch = batch_of("umi", LARGE | changes | {"network.channel": "large", "network.near_cells": 18}, drops=2)
    assert_identical(solved(teams["packed"], "cpad", batch), solved(Host(), "cpad", batch))


def test_a_border_report_that_goes_in_several_pieces_arrives_whole(teams):
    batch = batch_of("loaded", {"solver.max_rounds": 3}, drops=450)  # over 200 kB a round from each host
    assert_identical(solved(teams["packed"], "cpad", batch), solved(Host(), "cpad", batch))


@pytest.mark.parametrize("algorithm", PAPERS)
def test_free_running_reaches_the_one_fixed_point_that_rounds_reach(teams, algorithm):
    """One subchannel, and a user a cell: the fixed point is unique, whatever the order of updates."""
    changes = {"network.cells": 3, "network.users_per_cell": 1, "network.subchannels": 1, "task.bits": 20e3}
    batch = batch_of("loaded", changes | {"local.power_w": 5.0, "solver.tolerance": 1e-5}, seed=1)
    run = run_free(teams["node"], batch, batch.source.scenario, *find_algorithms(algorithm), Timing(120.0, 1, 0.03))
    in_rounds, history = solved(Host(), algorithm, batch), run.outcome.history
    assert in_rounds.history.rounds[0] > 3
    assert in_rounds.allocation.offload.all()
    assert history.converged[0]
    assert run.outcome.allocation.feasible.all()
    np.testing.assert_allclose(run.outcome.allocation.tx_power_w, in_rounds.allocation.tx_power_w, rtol=2e-3)

    last_change = max(update.update for update in run.updates if update.residual >= 1e-5)
    heard = {update.cell: update.update - 1 - update.updates_missed for update in run.updates}
    assert sorted(heard) == [0, 1, 2]
    assert min(heard.values()) >= last_change
    asked = len(run.updates) * (algorithm == "cpad")
    assert history.traffic[0, :, 0].tolist() == [3 + asked, asked, len(run.updates), len(run.updates), 0]
