import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shorthand import outcome_of
from small_networks import assert_feasible, grid_optimum_w, network, networks, optimum_without_interference_w

import edgepad
from edgepad.algorithms.baselines.coupling import Links, costs_of, couple, power_for


@given(st.integers(0, 10**6))
def test_a_links_cost_is_what_the_networks_linear_system_gives(seed):
    rng = np.random.default_rng(seed)
    cross, own = rng.uniform(0, 0.1, (4, 4)) * (1 - np.eye(4)), rng.uniform(1, 2, 4)
    sinr = rng.uniform(0.5, 3, 4)
    links = Links(np.arange(4)[:, None], (sinr / own)[:, None], np.eye(4)[None].copy())
    cross_per_w = np.ascontiguousarray(cross[:, None])
    for cell, sign in [(0, 1.0), (1, 1.0), (2, 1.0), (3, 1.0), (0, -1.0)]:
        couple(links, cross_per_w, cell, sign)
    costs = costs_of(links, own[:1, None], cross_per_w[:1], 0)
    power_w = np.linalg.solve(np.diag(own / sinr) - cross.T, np.ones(4))
    assert power_for(costs, 0, 0, sinr[0]) == pytest.approx(power_w[0])
    assert costs.others_w.sum() + costs.weight[0, 0] * power_w[0] == pytest.approx(power_w.sum())


@pytest.mark.parametrize(
    ("changes", "misses"), [({}, 0), ({"server_rate_bps": 1.5e6}, 2), ({"local_power_w": 10.0, "rate_bps": 1.5e6}, 2)]
)
def test_two_cells_reach_their_enumerated_optimum(changes, misses):
    """It is a local search, and can miss where the server or the power cap binds."""
    instances = [network(seed, [2, 2], 2, **{"rate_bps": 1e6} | changes) for seed in range(25)]
    found = [edgepad.solve(instance, "local-search") for instance in instances]
    for pair in zip(instances, found, strict=True):
        assert_feasible(*pair)
    ratios = np.array([end.total_power_w / grid_optimum_w(i, 101) for i, end in zip(instances, found, strict=True)])
    assert ratios.min() > 0.995  # the grid's own coarseness
    assert (ratios > 1.001).sum() <= misses


def test_one_cell_comes_near_its_enumerated_optimum():
    instances = [network(seed, [4], 5, rate_bps=2e6, server_rate_bps=6e6) for seed in range(12)]
    ratios = [edgepad.solve(i, "local-search").total_power_w / optimum_without_interference_w(i) for i in instances]
    assert min(ratios) > 1 - 1e-9
    assert np.mean(ratios) < 1.01


@given(networks())
def test_it_stays_above_the_bound(instance):
    assert edgepad.solve(instance, "local-search").total_power_w >= edgepad.solve(instance, "bound").total_power_w


def test_it_fills_a_server_as_well_as_can_be_and_beats_cpad_under_interference():
    found_w, bound_w = (
        outcome_of("paper", a, {"task.bits": 3000}, 10).total_power_w for a in ("local-search", "bound")
    )
    np.testing.assert_allclose(found_w, bound_w, rtol=1e-3)
    found_w, cpad_w = (outcome_of("loaded", name, drops=5).total_power_w for name in ("local-search", "cpad"))
    assert (found_w < 0.95 * cpad_w).all()


def test_a_costly_processor_does_not_blunt_the_search():
    instance = network(3, [4], 12, rate_bps=2e6)
    totals_w = [
        edgepad.solve(dataclasses.replace(instance, local_power_w=np.full(4, local_w)), "local-search").total_power_w
        for local_w in (1.0, 1e6)
    ]
    assert totals_w[1] == pytest.approx(totals_w[0], rel=0.01)
