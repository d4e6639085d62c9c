"""Fractional power control, against 3GPP's formula."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shorthand import outcome_of
from small_networks import assert_feasible, network, networks

import edgepad


def formula_w(instance, user, held, p0_dbm, alpha):
    """On each subchannel: min(P_max, P0 + 10 log10 M + alpha PL) dBm, over the M that are held."""
    loss_db = -10 * np.log10(instance.gain[user, instance.serving_cell[user]].mean(dtype=float))
    return min(instance.max_tx_power_w, 10 ** ((p0_dbm + 10 * np.log10(held) + alpha * loss_db) / 10 - 3)) / held


@given(st.integers(0, 1000), st.sampled_from([(-100, 0.8), (-85, 0.8), (-110, 1), (-60, 1), (5, 0)]))
def test_a_lone_user_takes_its_best_subchannels_until_its_rate_is_met(seed, arguments):
    instance, expected_w = network(seed, [1], 8, rate_bps=3e6), np.zeros(8)
    best_first = np.argsort(-instance.gain[0, 0])
    for held in range(8, 0, -1):
        each_w, mine = formula_w(instance, 0, held, *arguments), best_first[:held]
        if 2e5 * np.log2(1 + each_w * instance.gain[0, 0, mine] / 8e-16).sum() >= instance.bits[0] / 0.1:
            expected_w = each_w * np.isin(np.arange(8), mine)
    expected_w *= expected_w.sum() / 0.4 + 0.1 < instance.local_power_w[0]
    found = edgepad.solve(instance, "fpc(p0_dbm={}, alpha={})".format(*arguments))
    np.testing.assert_allclose(found.power_w[0], expected_w, rtol=1e-9)


@settings(max_examples=60)
@given(networks(max_cells=4, max_users=4))
def test_it_comes_to_rest_with_all_who_send_served_at_the_formulas_power(instance):
    found = edgepad.solve(instance, "fpc(p0_dbm=-90, alpha=0.8)")
    assert found.converged
    assert_feasible(instance, found)
    for user in np.flatnonzero(found.offload):
        sent_w = found.power_w[user][found.power_w[user] > 0]
        np.testing.assert_allclose(sent_w, formula_w(instance, user, len(sent_w), -90, 0.8), rtol=1e-9)


def test_it_is_judged_as_it_leaves_things():
    early = outcome_of("loaded", "fpc(max_rounds=1)", drops=5)
    assert not early.history.settling_rounds.any()
    assert not early.history.traffic[:, 2:].any()
    np.testing.assert_array_equal(early.allocation.missed.sum(axis=1), early.history.short_before_settling)
    assert early.allocation.missed.any(axis=1).all()


def test_a_user_that_cannot_be_served_leaves_the_server_to_the_next():
    instance = network(0, [2], 4, server_rate_bps=1e6)
    instance.gain[:, 0], instance.local_power_w[:] = [[1e-15], [1e-11]], [5, 0.5]
    assert edgepad.solve(instance, "fpc(p0_dbm=-60, alpha=0.6)").offload.tolist() == [False, True]


def test_its_arguments_can_be_swept_and_are_checked():
    options = {"drops": 2, "placement": "inline"}
    swept = edgepad.run("loaded", algorithms="fpc(alpha=0.9)", sweep={"fpc.p0_dbm": "-100,-90"}, **options).table()
    given_ = edgepad.run("loaded", algorithms="fpc(alpha=0.9,p0_dbm=-100),fpc(alpha=0.9,p0_dbm='-90dBm')", **options)
    assert sorted(swept["total_power_w"].to_pylist()) == sorted(given_.table()["total_power_w"].to_pylist())
    assert len(set(swept["total_power_w"].to_pylist())) == 4
    for text, remedy in {"alpha=1.2": "from 0 to 1", "p0_dbm=30": "from -202 to 24", "p0=-90": "p0_dbm"}.items():
        with pytest.raises(edgepad.InputError, match=remedy):
            edgepad.run("loaded", algorithms=f"fpc({text})", **options)
