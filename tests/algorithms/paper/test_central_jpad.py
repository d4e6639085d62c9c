import dataclasses
import math

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from small_networks import assert_feasible, cost_w, flat_network, network, networks, rates_bps, reordered

from edgepad.algorithms.paper.central_jpad import assign_free, central_jpad, descend, feasible_start
from edgepad.algorithms.paper.central_step import ConvexStep, Step
from edgepad.algorithms.steps.assignment import BEST_USER, TURNS
from edgepad.algorithms.steps.whole_drop import RelaxedPlan, WholeDrop


@settings(derandomize=True, deadline=None, database=None, max_examples=25)
@given(networks())
def test_always_feasible_and_no_user_loses_by_offloading(instance):
    allocation = central_jpad(instance, rule=len(instance.bits) % 3)
    assert_feasible(instance, allocation)
    radio_w = allocation.power_w.sum(axis=1) / instance.amplifier_efficiency + instance.circuit_power_w
    assert (radio_w <= instance.local_power_w)[allocation.offload].all()


@pytest.mark.parametrize(("seed", "penalty_w", "server_rate_bps"), [(0, 0, np.inf), (1, 0.1, np.inf), (2, 0.5, 2.5e6)])
def test_raw_iterates_stay_feasible_and_never_rise(seed, penalty_w, server_rate_bps):
    """Proposition 3, on the solver's own answers: no repair, and no step is turned down."""
    instance = network(seed, [3, 3, 3, 3], 5, rate_bps=1.2e6, server_rate_bps=server_rate_bps)
    instance = reordered(instance, np.argsort(instance.serving_cell))
    drop, nothing = WholeDrop(instance), np.zeros((12, 5))
    owned = assign_free(drop, nothing > 0, np.ones(12, bool), nothing, TURNS)
    programme, plan = ConvexStep(drop, owned, relaxed=True), feasible_start(drop, owned)
    objectives_w = []
    for _ in range(10):
        needed_bps = plan.share * instance.bits / instance.deadline_s
        assert (rates_bps(instance, plan.power_w) >= needed_bps - 2).all()
        assert (plan.power_w.sum(axis=1) <= plan.share * instance.max_tx_power_w + 1e-7).all()
        assert (np.bincount(instance.serving_cell, needed_bps) <= server_rate_bps + 2).all()
        objectives_w.append(cost_w(instance, plan.share, plan.power_w) + penalty_w * plan.share @ (1 - plan.share))
        plan = programme.solve(plan, np.full(12, penalty_w)).plan
    falls_w = -np.diff(objectives_w)
    assert (falls_w > -1e-6).all()
    assert (falls_w > 1e-4).sum() >= 3


def test_two_links_reach_their_closed_form():
    # p = 3 (1 + 0.125 p) for an SINR of 3.
    allocation = central_jpad(flat_network([[[1], [0.125]], [[0.125], [1]]], math.log(4)))
    assert allocation.converged
    assert allocation.rounds >= 2
    np.testing.assert_allclose(allocation.power_w, 4.8, rtol=1e-9)


def test_a_server_for_one_takes_the_greater_saving_with_both_subchannels():
    instance = flat_network(
        [[[1, 4]], [[1, 4]]],
        math.log(16),
        serving_cell=np.zeros(2, int),
        local_power_w=np.array([100.0, 300.0]),
        server_rate_bps=np.array([7.0]),
        max_tx_power_w=20.0,
    )
    np.testing.assert_allclose(central_jpad(instance).power_w, [[0, 0], [1, 1.75]], rtol=1e-3)


def test_room_that_a_large_task_cannot_use_goes_to_a_small_one():
    instance = flat_network(
        np.full((3, 1, 3), 1e3),
        np.array([4, 4, 2]) * math.log(2),
        serving_cell=np.zeros(3, int),
        local_power_w=np.array([12.0, 8.0, 2.0]),
        server_rate_bps=np.array([7.0]),
    )
    assert central_jpad(instance).offload.tolist() == [True, False, True]


def test_best_user_rule_leaves_the_weaker_user_local():
    instance = flat_network([[[4, 4]], [[2, 2]]], 1.0, serving_cell=np.zeros(2, int))
    assert central_jpad(instance).offload.tolist() == [True, True]
    assert central_jpad(instance, rule=BEST_USER).offload.tolist() == [True, False]


@pytest.mark.parametrize("rate_bps", [0.01, 100.0, 3e4])
def test_small_tasks_all_offload(rate_bps):
    instance = network(3, [3, 3], 6, rate_bps=rate_bps)
    allocation = central_jpad(instance)
    assert_feasible(instance, allocation)
    assert allocation.offload.all()


def test_interleaving_of_cells_does_not_matter():
    instance = network(4, [3, 0, 2], 4)
    order = np.argsort(-instance.serving_cell, kind="stable")
    assert (central_jpad(reordered(instance, order)).power_w == central_jpad(instance).power_w[order]).all()


def test_a_failing_solver_gives_a_feasible_answer_that_has_not_converged(monkeypatch):
    def fail(*args, **options):
        raise cp.SolverError

    monkeypatch.setattr(cp.Problem, "solve", fail)
    instance = network(5, [2, 2], 4)
    allocation = central_jpad(instance)
    assert_feasible(instance, allocation)
    assert not allocation.converged


def test_inaccurate_steps_are_used_but_do_not_count_as_converged(monkeypatch):
    instance = network(5, [2, 2], 4)
    accurate, solve = central_jpad(instance), ConvexStep.solve
    monkeypatch.setattr(ConvexStep, "solve", lambda *args: dataclasses.replace(solve(*args), accurate=False))
    inaccurate = central_jpad(instance)
    assert (accurate.converged, inaccurate.converged) == (True, False)
    assert inaccurate.total_power_w == pytest.approx(accurate.total_power_w, rel=1e-3)


@pytest.mark.parametrize(("share", "power_w"), [(0.25, [1.0, 1.0]), (1.0, [1.0, 0.0]), (1.0, [0.0, 0.0])])
def test_a_step_that_is_worse_or_infeasible_is_not_taken(share, power_w, monkeypatch):
    drop, owned = WholeDrop(flat_network([[[1, 4]]], math.log(16))), np.ones((1, 2), bool)
    start = feasible_start(drop, owned)
    monkeypatch.setattr(ConvexStep, "solve", lambda *_: Step(RelaxedPlan(np.array([share]), np.array([power_w])), True))
    result = descend(drop, ConvexStep(drop, owned, relaxed=True), start, np.zeros(1), 5, 1e-3)
    assert result.plan is start
    assert not result.converged
