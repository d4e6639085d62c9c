"""The priced algorithm: its parts against brute force and CVXPY, and whole runs against optima and other algorithms."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shorthand import outcome_of
from small_networks import (
    assert_feasible,
    flat_network,
    grid_optimum_w,
    network,
    networks,
    optimum_without_interference_w,
)

import edgepad
from edgepad.actors.placements.host import Host
from edgepad.actors.protocol.outcome import Records
from edgepad.actors.protocol.solving import BatchSolver
from edgepad.algorithms.priced.admission import best_admission
from edgepad.algorithms.priced.cell import PricedCell, set_weighted_powers
from edgepad.algorithms.priced.policy import Priced
from edgepad.algorithms.priced.search import search
from edgepad.algorithms.record import Algorithm
from edgepad.algorithms.station import Cells, Demand, Plan, Post
from edgepad.network.channel.radio import Radio
from edgepad.network.drops.given_drops import GivenDrops
from edgepad.network.instance import Allocation
from edgepad.network.scenario.keys import SolverSettings

quick = settings(derandomize=True, deadline=None, max_examples=40)
seeds = st.integers(0, 10**6)


def solve(instance, policy=Priced, **solver):
    (batch,) = GivenDrops.of(instance).batches(np.array([0]))
    outcome = BatchSolver(Host(), batch, edgepad.load_scenario("paper", {"solver": solver})).solve(
        Algorithm("priced", policy), Records(powers=True)
    )
    order = np.argsort(batch.user_ids[0])
    allocation = Allocation(
        total_power_w=outcome.total_power_w[0],
        offload=outcome.allocation.offload[0][order],
        power_w=outcome.allocation.power_w[0][order],
        rounds=outcome.history.rounds[0],
        converged=outcome.history.converged[0],
    )
    assert_feasible(instance, allocation, tolerance=1e-6)
    return allocation


def random_cell(seed, users, subchannels, load=0.0):
    rng = np.random.default_rng(seed)
    weight = 1 + rng.exponential(size=(users, subchannels))
    floor_w = weight * rng.lognormal(-6, 1.5, (users, subchannels))
    rate_nats, worth_w = rng.uniform(1, 5, users), rng.uniform(0.01, 0.3, users)
    return PricedCell(weight, floor_w, np.log(floor_w), rate_nats, worth_w, load * rng.uniform(0.5, 1.5, users), 1e3)


def spent_w(cell, owner, user):
    """Weighted power, as the least over the numbers of best subchannels that can all be in use."""
    floors_w = np.sort(cell.floor_w[user, np.asarray(owner) == user])
    counts = np.arange(1, len(floors_w) + 1)
    levels_w = np.exp((cell.rate_nats[user] + np.log(floors_w).cumsum()) / counts)
    return (counts * levels_w - floors_w.cumsum())[levels_w >= floors_w].min()


def net_cost_w(cell, owner):
    users = sorted(set(owner) - {-1})
    if cell.load[users].sum() > 1:
        return np.inf
    return sum(spent_w(cell, owner, user) - cell.worth_w[user] for user in users)


@pytest.mark.parametrize("seed", range(3))
def test_weighted_water_filling_matches_cvxpy(seed):
    cell, power_w = random_cell(seed, 1, 8), np.empty(8)
    set_weighted_powers(cell, np.zeros(8, np.int16), power_w)
    sinr = cp.Variable(8, nonneg=True)
    problem = cp.Problem(cp.Minimize(1e3 * cell.floor_w[0] @ sinr), [cp.sum(cp.log1p(sinr)) >= cell.rate_nats[0]])
    assert cell.weight[0] @ power_w == pytest.approx(problem.solve(cp.CLARABEL) / 1e3, rel=1e-5)
    assert np.log1p(power_w * cell.weight[0] / cell.floor_w[0]).sum() == pytest.approx(cell.rate_nats[0])


@quick
@given(seeds, st.integers(1, 12), st.integers(1, 12), st.sampled_from([0.0, 0.15, 0.4, np.inf]))
def test_admission_is_the_best_of_all_sets(seed, users, max_users, scale):
    rng = np.random.default_rng(seed)
    size = rng.uniform(0.5, 1.5, users)
    saving_w, load = size**3 - 0.2, scale * size
    sets = np.array(list(itertools.product([False, True], repeat=users)))
    allowed = sets[(np.where(sets, load, 0).sum(axis=1) <= 1) & (sets.sum(axis=1) <= max_users)]
    admitted = best_admission(saving_w, load, max_users)
    assert (allowed == admitted).all(axis=1).any()
    assert saving_w @ admitted == pytest.approx((allowed @ saving_w).max())


def test_admission_of_a_crowd_ends_near_the_fractional_bound():
    load = np.random.default_rng(0).uniform(0.01, 0.02, 500)
    admitted = best_admission(load.copy(), load, 500)  # equal ratios: nothing can be pruned
    assert 0.999 < load @ admitted <= 1 + 1e-12


@quick
@given(seeds, st.integers(1, 5), st.integers(1, 9), st.sampled_from([0.0, 0.4]))
def test_no_move_or_swap_improves_on_the_search(seed, users, subchannels, load):
    cell, owner = random_cell(seed, users, subchannels, load), np.zeros(subchannels, np.int16)
    start_w = net_cost_w(cell, owner)
    search(cell, owner)
    found_w, offloading = net_cost_w(cell, owner), set(owner) - {-1}
    assert found_w <= start_w + 1e-12
    slack_w = 1e-3 * sum(spent_w(cell, owner, user) for user in offloading)
    changes = [{n: user} for n in range(subchannels) for user in offloading]
    changes += [{n: owner[m], m: owner[n]} for n, m in itertools.combinations(range(subchannels), 2)]
    for change in changes:
        other = [change.get(n, user) for n, user in enumerate(owner)]
        if set(other) - {-1} == offloading:
            assert net_cost_w(cell, other) >= found_w - slack_w


def test_a_price_is_the_derivative_of_the_networks_power_by_the_interference(monkeypatch):
    monkeypatch.setattr("edgepad.algorithms.priced.policy.FIRST_RELUCTANCE", 1e-30)  # so that powers have no margin
    gain, published = np.array([[4.0, 0.5, 0.25], [0.5, 3.0, 0.75], [0.25, 1.0, 5.0]]), []

    class Watched(Priced):
        def decide(self, cells):
            super().decide(cells)
            published.append(cells.post.bulletin[0, :, 0].copy())

    allocation = solve(flat_network(gain[..., None], np.log(2)), Watched, tolerance=1e-9, max_rounds=200)
    assert allocation.offload.all()
    # At SINR 1, h_c p_c - sum_e g_ec p_e = noise + extra_c.
    response = np.linalg.inv(2 * np.diag(np.diag(gain)) - gain.T)
    assert published[-1] == pytest.approx(response.sum(axis=0), rel=1e-6)


@pytest.mark.parametrize("subchannels", [3, 7])
@pytest.mark.parametrize("seed", range(3))
def test_a_lone_cell_reaches_its_optimum(seed, subchannels):
    instance = network(seed, [2], subchannels, rate_bps=4e5 * subchannels)
    assert solve(instance).total_power_w == pytest.approx(optimum_without_interference_w(instance), rel=2e-3)


def test_admission_beats_the_greedy_choice():
    rate_nats = 1e-3 * np.array([6.0, 5.0, 5.0])
    changes = {"serving_cell": np.zeros(3, int), "local_power_w": np.array([7.0, 5.0, 5.0])}
    instance = flat_network(np.ones((3, 1, 8)), rate_nats, server_rate_bps=np.array([0.0101 / np.log(2)]), **changes)
    assert solve(instance).offload.tolist() == [False, True, True]


def test_two_small_cells_come_close_to_the_global_optimum():
    instances = [network(seed, [2, 2], 2, rate_bps=1e6) for seed in range(16)]
    optimum_w = sum(grid_optimum_w(instance, points=51) for instance in instances)
    assert 0.999 * optimum_w < sum(solve(instance).total_power_w for instance in instances) < 1.015 * optimum_w


def test_a_rate_that_one_subchannel_could_never_carry_is_spread_over_many():
    assert solve(flat_network(np.full((1, 1, 200), 1e4), 800.0)).offload.all()


def test_a_minute_rate_gets_a_positive_power():
    allocation = solve(flat_network(np.ones((1, 1, 8)), 1e-20))
    assert allocation.power_w.sum() == pytest.approx(1e-20, rel=2e-3, abs=0)


class Checked(Priced):
    """Asserts in every round what the other roles rely on."""

    def decide(self, cells):
        before = cells.plan.owner.copy()
        super().decide(cells)
        demand, (offload, owner, power_w) = cells.demand, cells.plan
        assert (owner == before)[~cells.due].all()
        assert ((power_w > 0) == (owner >= 0)).all()
        assert ((cells.post.bulletin >= 0) & np.isfinite(cells.post.bulletin)).all()
        for c, (a, b) in enumerate(itertools.pairwise(demand.first_user)):
            sent_w = (owner[0, c] == np.arange(b - a)[:, None]) @ power_w[0, c]
            assert ((sent_w > 0) == offload[0, a:b]).all()
            assert (sent_w <= demand.radio.max_tx_power_w * (1 + 1e-9)).all()
            assert demand.rate_bps[0, a:b] @ offload[0, a:b] <= demand.server_rate_bps[0, c] * (1 + 1e-9)


@settings(quick, max_examples=80)
@given(networks(max_users=12, max_subchannels=10), st.sampled_from(["default", "simultaneous", "random"]))
def test_every_round_keeps_the_invariants(instance, schedule):
    allocation = solve(instance, Checked, schedule=schedule, max_rounds=150)
    assert allocation.total_power_w <= instance.local_power_w.sum() * (1 + 1e-3)


def play(drops, numbers, subchannels):
    """Some cells in some drops of one made-up network, which hear the same whatever they send."""
    rng, counts = np.random.default_rng(0), np.array([2, 0, 7, 3])
    cell = np.repeat(np.arange(4), counts)
    users, first_user = np.flatnonzero(np.isin(cell, numbers)), np.append(0, counts[numbers].cumsum())
    near_gain = rng.lognormal(3, 2, (3, len(cell), 4, subchannels)).astype(np.float32)
    gain = 30 * np.ascontiguousarray(near_gain[:, np.arange(len(cell)), cell][np.ix_(drops, users)])
    by_user, grid = (len(drops), len(users)), (len(drops), len(numbers), subchannels)
    plan, memory = Plan(np.zeros(by_user, bool), np.full(grid, -1, np.int16), np.zeros(grid)), {}
    everyone, history = np.ones(grid[:2], bool), []
    for round_number in range(1, 13):
        impairment_w = 1 + rng.exponential(size=(3, 4, subchannels))[np.ix_(drops, numbers)]
        heard = rng.exponential(0.005, (3, 4, 4, subchannels))[np.ix_(drops, numbers)]
        tasks = (np.full(by_user, 4.0), np.full(by_user, 0.5), np.full(grid[:2], 17.0))
        demand = Demand(
            first_user,
            np.tile(counts[numbers], (len(drops), 1)),
            gain,
            *tasks,
            impairment_w,
            Radio(1.0, 1.0, 0.2, 0.1, 0.4),
        )
        cells = Cells(
            round=round_number,
            rows=np.arange(len(drops)),
            numbers=np.array(numbers),
            user_numbers=np.zeros(demand.rate_bps.shape, int),
            demand=demand,
            plan=plan,
            due=everyone,
            residual=np.zeros(everyone.shape),
            awake=everyone,
            unfinished=~everyone,
            solver=SolverSettings(),
            period=1,
            max_rounds=18,
            round_trip=1,
            memory=memory,
            keys=np.array(drops, np.uint64),
            post=Post(heard),
            cross_gain=near_gain[np.ix_(drops, users)],
        )
        Priced().decide(cells)
        history.append([plan.owner.copy(), plan.power_w.copy(), cells.post.bulletin.copy()])
    return np.array(history)  # [round, array, drop, cell, subchannel]


@pytest.mark.parametrize("subchannels", [4, 12])
def test_a_cell_acts_the_same_whatever_shares_its_call(subchannels):
    together = play([0, 1, 2], [0, 1, 2, 3], subchannels)
    assert together[-1, 1, :, [0, 2, 3]].any(axis=-1).all()
    for drop, cell in itertools.product(range(3), range(4)):
        assert (play([drop], [cell], subchannels)[:, :, 0, 0] == together[:, :, drop, cell]).all()


def test_it_converges_far_below_best_response_where_interference_decides():
    priced, cpad = (outcome_of("loaded", name, {"solver.hysteresis": 0}, drops=50) for name in ("priced", "cpad"))
    assert priced.allocation.feasible.all()
    assert priced.history.converged.mean() >= 0.98
    assert priced.total_power_w.mean() < 0.85 * cpad.total_power_w.mean()


@pytest.mark.parametrize(
    "changes",
    [
        {"solver.schedule": "simultaneous"},
        {"solver.schedule": "sequential"},
        {"solver.schedule": "random"},
        {"solver.max_rounds": 24},
        {"links.delay_rounds": 3},
        {"links.loss": 0.3},
        {"links.station_outage_rounds": 40},
    ],
    ids=str,
)
def test_other_schedules_and_poor_links_cost_little(changes):
    impaired, clean = (outcome_of("loaded", "priced", chosen, drops=6) for chosen in (changes, None))
    assert impaired.allocation.feasible.all()
    assert impaired.total_power_w.mean() < 1.06 * clean.total_power_w.mean()


@pytest.mark.parametrize(
    "changes", [{"network.users_per_cell": 30}, {"network.cells": 91, "network.channel": "large"}], ids=str
)
def test_crowded_and_large_networks_converge_below_best_response(changes):
    priced, cpad = (outcome_of("loaded", name, changes | {"solver.hysteresis": 0}) for name in ("priced", "cpad"))
    assert priced.allocation.feasible.all()
    assert priced.history.converged.all()
    assert priced.total_power_w[0] < 0.9 * cpad.total_power_w[0]


def test_lightly_loaded_cells_skip_the_warm_up():
    assert outcome_of("paper", "priced", drops=20).history.rounds.mean() < 18
