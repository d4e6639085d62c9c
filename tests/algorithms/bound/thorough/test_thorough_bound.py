"""The thorough bound as a whole: never above a feasible total, tighter than the quick one, and at home in campaigns."""

import dataclasses
import math
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_networks import drop_of, flat_network, grid_optimum_w, network, networks, optimum_without_interference_w

import edgepad
from edgepad.algorithms.bound.certify import lower_bound
from edgepad.algorithms.bound.thorough import bound
from edgepad.algorithms.catalogue import BUILT_IN
from edgepad.algorithms.exact import exact
from edgepad.experiments.campaign.delivery import delivery_of
from edgepad.experiments.campaign.jobs import JobResult
from edgepad.experiments.campaign.planning import CampaignPlan
from edgepad.experiments.campaign.request import CampaignRequest
from edgepad.experiments.execution import sizing
from edgepad.experiments.execution.options import Execution
from edgepad.experiments.storage.row_index import RowIndex
from edgepad.support.machine import Limit

seeded = settings(derandomize=True, deadline=None, database=None)
THOROUGH = {"solver.bound_effort": "thorough"}
ALLOCATING = [record.name for record in BUILT_IN if record.name not in ("bound", "exact")]


def bound_w(instance, largest_cluster=16):
    """Without the quick bound, which could hide a slack one."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bound, "CLUSTER_SIZES", (largest_cluster,))
        return bound.thorough_bound_w(drop_of(instance), effort=0.15)


@pytest.mark.slow
@settings(seeded, max_examples=20)
@given(networks(max_cells=4, max_users=3, max_subchannels=5), st.sampled_from([2, 4, 1]))
def test_never_above_any_algorithms_feasible_answer(instance, largest_cluster):
    answers = [edgepad.solve(instance, name) for name in ALLOCATING]
    assert 0 < bound_w(instance, largest_cluster) <= min(answer.total_power_w for answer in answers if answer.feasible)


@settings(seeded, max_examples=40)
@given(networks(max_cells=1, max_users=4))
def test_never_above_the_enumerated_optimum_of_one_cell(instance):
    assert 0 < bound_w(instance) <= optimum_without_interference_w(instance)


@pytest.mark.slow
def test_two_cells_against_enumeration_as_one_cluster_and_as_two():
    instances = [network(seed, [2, 1], 2, rate_bps=7e5) for seed in range(40)]
    optima_w = np.array([grid_optimum_w(instance, points=101) for instance in instances])
    without_w = np.array([optimum_without_interference_w(instance) for instance in instances])
    for largest_cluster, raised in (2, 6), (1, 3):
        bounds_w = np.array([bound_w(instance, largest_cluster) for instance in instances])
        assert (bounds_w <= optima_w).all()
        assert (bounds_w > without_w * 1.01).sum() >= raised


@settings(seeded, max_examples=6)
@given(st.integers(0, 10**6))
def test_never_above_exact(seed):
    instance = network(seed, [2, 1, 1], 2, rate_bps=6e5)
    assert max(bound_w(instance), bound_w(instance, 2)) <= exact(instance, time_limit_s=2).total_power_w


def test_meets_the_optimum_of_two_links_that_disturb_each_other():
    # An SINR of 1 takes p = 1 + p / 2 each, where first-order interference would ask for 1.5 W.
    instance, optimum_w = flat_network([[[1], [0.5]], [[0.5], [1]]], math.log(2)), 2 * (2 / 0.5 + 0.1)
    assert lower_bound(instance).total_power_w < 0.8 * optimum_w
    assert 0.995 * optimum_w < edgepad.solve(instance, "bound", settings=THOROUGH).total_power_w < optimum_w


def test_a_binding_power_cap_raises_it():
    # The first user needs (e - 1) (1 + 2 p). To keep that under 2 W, the second moves rate to its poor subchannel.
    instance = flat_network([[[1, 0], [0, 0]], [[2, 0], [10, 1]]], 1.0, max_tx_power_w=2.0)
    shared_w = (2 / math.expm1(1) - 1) / 2
    optimum_w = (2 + shared_w + math.e / (1 + 10 * shared_w) - 1) / 0.5 + 0.2
    assert bound_w(dataclasses.replace(instance, max_tx_power_w=10.0)) < 0.97 * optimum_w
    assert 0.99 * optimum_w < edgepad.solve(instance, "bound", settings=THOROUGH).total_power_w <= optimum_w


def test_holds_for_allocations_that_use_up_the_checks_tolerance():
    needed_w = math.expm1(2 * (1 - 1e-6))
    limits = {"max_tx_power_w": needed_w / (1 + 1e-6), "server_rate_bps": np.array([2 / math.log(2) / (1 + 1e-6)])}
    optimum_w = needed_w / 0.5 + 0.1
    assert 0.99 * optimum_w < bound_w(flat_network([[[1]]], 2.0, **limits)) <= optimum_w


@pytest.mark.parametrize("bits", [0.0, 1e-300, 1e-8])
def test_a_task_of_next_to_nothing_costs_only_the_circuit(bits):
    instance = flat_network([[[1], [1]], [[1], [1]]], 1.0, bits=np.full(2, bits))
    assert 0.199 < bound_w(instance) <= 0.2 + 4 * bits


def test_is_never_below_the_quick_bound_where_whole_users_fill_the_server():
    instance = network(1, [5, 5], 25, rate_bps=3e4, server_rate_bps=1e5)
    quick_w = lower_bound(instance).total_power_w
    assert bound_w(instance) < quick_w == edgepad.solve(instance, "bound", settings=THOROUGH).total_power_w


def test_the_quick_bound_loads_none_of_it(monkeypatch):
    monkeypatch.setitem(sys.modules, bound.__name__, None)
    instance = network(1, [2, 2], 3)
    assert edgepad.solve(instance, "bound").total_power_w == lower_bound(instance).total_power_w
    with pytest.raises(edgepad.RunError, match="thorough"):
        edgepad.solve(instance, "bound", settings=THOROUGH)


@pytest.mark.slow
def test_a_sweep_on_either_channel_gives_the_same_rows_in_any_batches(monkeypatch):
    monkeypatch.setattr(bound, "CLUSTER_SIZES", (2, 4))
    monkeypatch.setattr(bound, "FINAL_STEPS", 150)
    small = {"network.cells": 9, "network.near_cells": 6, "network.users_per_cell": 2, "network.subchannels": 4}
    small |= {"task.bits": 120e3, "local.power_w": 0.5}
    sweep = {"network.channel": ["dense", "large"], "solver.bound_effort": ["quick", "thorough"]}
    options = {"drops": 2, "algorithms": "bound,priced", "placement": "inline"}
    rows = edgepad.run("loaded", settings=small, sweep=sweep, **options).table().to_pandas()
    keys = ["algorithm", "solver.bound_effort", "network.channel", "drop"]
    totals_w = rows.set_index(keys).total_power_w.sort_index()
    assert (1.01 * totals_w["bound", "quick"] < totals_w["bound", "thorough"]).all()
    assert (totals_w["bound", "thorough"] <= totals_w["priced", "thorough"]).all()
    again = edgepad.run("loaded", settings=small | THOROUGH | {"network.channel": "large"}, batch_size=2, **options)
    bounds_w = again.table().to_pandas().query("algorithm == 'bound'").total_power_w
    assert bounds_w.tolist() == totals_w["bound", "thorough", "large"].tolist()


def first_job(tmp_path, settings):
    """Its drops, and its time limit once an earlier job has taken no time at all."""
    plan = CampaignPlan(CampaignRequest("loaded", algorithms="bound", settings=settings), Execution("inline"))
    (backlog,) = plan.backlogs(plan.manifest, RowIndex(tmp_path, with_totals=False))
    job = backlog.next_job(1.0, 1)
    backlog.timed(job, delivery_of(job, JobResult({}, 0.0)))
    return len(job.drops), backlog.timeout_s(job)


def test_jobs_start_at_one_drop_and_get_time_and_memory_for_it(tmp_path, monkeypatch):
    large = {"network.cells": 400}
    (quick_drops, quick_s), (drops, limit_s) = first_job(tmp_path, large), first_job(tmp_path, large | THOROUGH)
    assert drops == 1 < quick_drops
    assert quick_s < 400 < limit_s / 10
    monkeypatch.setattr(sizing, "room_in_this_process", lambda: Limit(150 * 2**20, "this test"))
    first_job(tmp_path, large)
    with pytest.raises(edgepad.InputError, match="needs about"):
        first_job(tmp_path, large | THOROUGH)
