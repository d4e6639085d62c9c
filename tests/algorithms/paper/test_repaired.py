"""The repaired algorithms are no straw men, and users who cannot be served change nothing."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shorthand import outcome_of
from small_networks import PER_USER, flat_network, network, networks

import edgepad
from edgepad.algorithms.catalogue import BUILT_IN

OURS = [record.name for record in BUILT_IN if "printed" not in record.name]
BY_SOLVERS = ("jpad-central", "exact")


def with_unservable(instance, count, seed):
    """Also where the first users now are. The others are copies of them, with no link or with too large a task."""
    random, users = np.random.default_rng(seed), len(instance.bits)
    copies, places = random.integers(users, size=count), np.sort(random.integers(users + 1, size=count))
    added = {name: getattr(instance, name)[copies] for name in PER_USER}
    added["gain"][::2] *= random.choice([0, 1e-15])
    added["bits"][1::2] = 1e9
    changes = {name: np.insert(getattr(instance, name), places, added[name], axis=0) for name in PER_USER}
    return dataclasses.replace(instance, **changes), np.insert(np.ones(users, bool), places, False)


def assert_unmoved(instance, algorithm, count, seed, **changes):
    crowded, first = with_unservable(instance, count, seed)
    alone, beside = (edgepad.solve(each, algorithm, settings=changes) for each in (instance, crowded))
    tolerance = 1e-3 if algorithm in BY_SOLVERS else 1e-7
    assert beside.total_power_w - crowded.local_power_w[~first].sum() == pytest.approx(alone.total_power_w, tolerance)
    if algorithm != "bound":
        assert not beside.offload[~first].any()
        np.testing.assert_array_equal(beside.offload[first], alone.offload)


@pytest.mark.parametrize("algorithm", OURS)
def test_users_who_cannot_be_served_change_nobody_elses_result(algorithm):
    small = algorithm in BY_SOLVERS
    instance = network(1, [2, 1] if small else [4, 3, 5], 2 if small else 6, rate_bps=6e5 if small else 1.2e6)
    assert_unmoved(instance, algorithm, 3 if small else 40, 0, solver={"hysteresis": 0.03})


@pytest.mark.parametrize("algorithm", [name for name in OURS if name not in (*BY_SOLVERS, "bound")])
@settings(max_examples=10)
@given(networks(), st.integers(1, 12), st.integers(0, 100))
def test_nor_in_any_corner_case(algorithm, instance, count, seed):
    pairs = np.argwhere(~np.eye(instance.gain.shape[1], dtype=bool))
    assert_unmoved(dataclasses.replace(instance, neighbour_pairs=pairs), algorithm, count, seed)


@pytest.mark.parametrize("algorithm", ["jpad", "cpad", "equal-power", "all-offload"])
def test_where_shares_for_all_serve_nobody_the_weakest_leave_until_the_rest_can_gain(algorithm):
    """Six subchannels. A user needs 6 nats: 57 / gain watts on two, 19.2 / gain on three, and the cap is 10 W."""
    gains = np.array([1.8, 2.3, 2.0, 2.1, 1.9, 2.2])
    instance = flat_network(np.ones((6, 1, 6)) * gains[:, None, None], 6.0, serving_cell=np.zeros(6, int))
    allocation = edgepad.solve(instance, algorithm)
    assert np.flatnonzero(allocation.offload).tolist() == [1, 5]
    assert allocation.power_w.sum() == pytest.approx(3 * np.expm1(2) * (1 / 2.3 + 1 / 2.2), rel=1e-3)


@pytest.mark.parametrize(("users", "most"), [(5, 1.2), (10, 1.25), (15, 1.25), (30, 1.18)])
def test_in_a_crowd_they_come_to_rest_near_priced_and_far_below_a_coin_toss(users, most):
    crowd, drops = {"network.users_per_cell": users}, 100 // users
    priced, coin = (outcome_of("loaded", name, crowd, drops, 5).total_power_w.mean() for name in ("priced", "random"))
    for algorithm in ("jpad", "cpad"):
        outcome = outcome_of("loaded", algorithm, crowd, drops, 5)
        assert outcome.history.converged.all()
        assert not outcome.history.short_before_settling.any()
        assert priced < outcome.total_power_w.mean() < min(most * priced, coin)


@pytest.mark.parametrize("algorithm", ["jpad", "cpad", "equal-power"])
@given(networks(max_cells=4, max_users=4))
def test_moves_are_finite_in_number(algorithm, instance):
    assert edgepad.solve(instance, algorithm, settings={"solver.max_rounds": 2000}).converged
