import dataclasses
import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from small_networks import (
    assert_feasible,
    flat_network,
    grid_optimum_w,
    network,
    networks,
    optimum_without_interference_w,
    reordered,
)

from edgepad.algorithms.bound.certify import cell_bounds_w, lower_bound
from edgepad.algorithms.bound.cluster_dual import Cluster, value_limit_w
from edgepad.algorithms.paper.central_jpad import central_jpad
from edgepad.network.channel.radio import Radio

seeded = settings(derandomize=True, deadline=None, database=None)


def bounds_by_cell_w(instance):
    by_cell = reordered(instance, np.argsort(instance.serving_cell, kind="stable"))
    cell = by_cell.serving_cell
    return cell_bounds_w(
        np.searchsorted(cell, np.arange(by_cell.gain.shape[1] + 1)),
        by_cell.gain[np.arange(len(cell)), cell],
        by_cell.bits / by_cell.deadline_s,
        by_cell.local_power_w,
        by_cell.server_rate_bps,
        Radio(*(getattr(instance, name) for name in Radio._fields)),
    )


@settings(seeded, max_examples=120)
@given(networks(max_cells=2))
def test_cell_bounds_never_exceed_the_optimum_without_interference(instance):
    assert 0 < bounds_by_cell_w(instance).sum() <= optimum_without_interference_w(instance)


@settings(seeded, max_examples=25)
@given(networks(max_cells=4, max_users=4, max_subchannels=6))
def test_bound_never_exceeds_a_feasible_result(instance):
    allocation = central_jpad(instance)
    assert_feasible(instance, allocation)
    assert bounds_by_cell_w(instance).sum() <= lower_bound(instance).total_power_w <= allocation.total_power_w


def test_interference_raises_the_bound_but_not_past_the_optimum():
    instances = [network(seed, [2, 1], 2, rate_bps=7e5) for seed in range(60)]
    optima_w = np.array([grid_optimum_w(instance, points=101) for instance in instances])
    bounds_w = np.array([lower_bound(instance).total_power_w for instance in instances])
    without_w = np.array([optimum_without_interference_w(instance) for instance in instances])
    assert (bounds_w <= optima_w).all()
    assert (bounds_w > without_w * 1.02).sum() >= 5


@pytest.mark.parametrize("seed", range(12))
def test_limit_on_a_subchannels_worth_against_a_grid(seed):
    rng = np.random.default_rng(seed)
    cell = np.repeat(np.arange(3), 2)
    floor_w, level_w, most_w = rng.uniform(0.05, 0.3, 6), rng.uniform(0.5, 1.5, 6), rng.uniform(0.4, 1.5, 6)
    coupling = rng.exponential(0.7, (6, 6)) * (cell[:, None] != cell)
    coupling += coupling.T
    cluster = Cluster(np.arange(0, 7, 2), floor_w[None], most_w[None], coupling[None], *np.ones((3, 6)))
    best_w = 0.0
    for senders in itertools.product((0, 1), (2, 3), (4, 5)):
        grids = np.meshgrid(*[most_w[user] * np.linspace(0, 1, 50) ** 2 for user in senders], sparse=True)
        links = list(zip(senders, grids, strict=True))
        value_w = sum(level_w[user] * np.log1p(a / floor_w[user]) - a for user, a in links)
        harm_w = sum(coupling[u, v] * a * b for (u, a), (v, b) in itertools.combinations(links, 2))
        best_w = max(best_w, (value_w - harm_w).max())
    assert best_w <= value_limit_w(cluster, 0, level_w, 0.0, 1e-4, 10**6) <= best_w * 1.015
    for slack_w, max_nodes in (0.3, 10**6), (1e-4, 3):
        assert best_w <= value_limit_w(cluster, 0, level_w, 0.0, slack_w, max_nodes)


def test_one_user_is_bounded_by_its_water_filling():
    # Floors of 1 W and 1/4 W carry ln 16 at a level of 2 W.
    optimum_w = (1 + 1.75) / 0.5 + 0.1
    bound_w = lower_bound(flat_network([[[1, 4, 0]]], math.log(16))).total_power_w
    assert optimum_w * (1 - 1e-4) < bound_w < optimum_w


@pytest.mark.parametrize("users", [5, 12, 13, 24])
def test_tight_where_only_the_server_limits(users):
    instance = network(users, [users], 25, rate_bps=3e4, server_rate_bps=1.2e5)
    instance = dataclasses.replace(instance, gain=instance.gain * np.float32(1e9))
    rate_bps, worth_w = instance.bits / instance.deadline_s, instance.local_power_w - instance.circuit_power_w
    sets = (list(chosen) for size in range(6) for chosen in itertools.combinations(range(users), size))
    saving_w = max(worth_w[chosen].sum() for chosen in sets if rate_bps[chosen].sum() <= 1.2e5)
    claimed_w = instance.local_power_w.sum() - lower_bound(instance).total_power_w
    assert saving_w - 1e-9 <= claimed_w <= saving_w * (1 + 1e-6 if users <= 12 else 1.2)


@pytest.mark.parametrize("users", [9, 14])
def test_more_users_than_subchannels(users):
    instance = network(users, [users], 2, rate_bps=4e5)
    optimum_w = optimum_without_interference_w(instance)
    assert 0.98 * optimum_w < lower_bound(instance).total_power_w <= optimum_w


def test_holds_for_allocations_that_use_up_the_checks_tolerance():
    needed_w = math.expm1(2 * (1 - 1e-6))
    instance = flat_network(
        [[[1]]], 2.0, max_tx_power_w=needed_w / (1 + 1e-6), server_rate_bps=np.array([2 / math.log(2) / (1 + 1e-6)])
    )
    assert lower_bound(instance).total_power_w <= needed_w / 0.5 + 0.1


def test_cells_far_apart_are_bounded_in_separate_clusters():
    part = network(1, [3] * 7, 8, rate_bps=1.5e6)
    gain = np.full((42, 14, 8), 1e-22, np.float32)
    gain[:21, :7] = gain[21:, 7:] = part.gain
    twice = dataclasses.replace(
        reordered(part, np.tile(np.arange(21), 2)),
        gain=gain,
        serving_cell=np.append(part.serving_cell, part.serving_cell + 7),
        server_rate_bps=np.full(14, np.inf),
    )
    assert lower_bound(part).total_power_w > 1.02 * bounds_by_cell_w(part).sum()
    assert lower_bound(twice).total_power_w == pytest.approx(2 * lower_bound(part).total_power_w, rel=1e-12)


def test_interleaving_of_cells_does_not_matter():
    instance = network(2, [4, 0, 5, 3], 10, rate_bps=1.5e6)
    by_cell = reordered(instance, np.argsort(-instance.serving_cell, kind="stable"))
    assert lower_bound(by_cell).total_power_w == lower_bound(instance).total_power_w
    assert bounds_by_cell_w(instance)[1] == 0
