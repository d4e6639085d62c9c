"""The printed algorithms against the paper's own equations, and against the repaired ones."""

import dataclasses
import math

import cvxpy as cp
import numpy as np
import pytest
from shorthand import begun, outcome_of
from small_networks import flat_network, network
from watched_runs import PLAIN

import edgepad
from edgepad.algorithms.catalogue import CHANGES
from edgepad.algorithms.paper.printed import CPadPrinted, JPadPrinted
from edgepad.algorithms.record import Algorithm


def rounds_of(instance, name, count):
    """The owners and powers [cell, subchannel] that each round reports."""
    region = begun(instance, name)
    for number in range(1, count + 1):
        region.play(number, np.arange(1))
        yield region.maps[0].owner[0].copy(), region.maps[0].power_w[0].copy()


@pytest.mark.parametrize(("name", "printed"), [("jpad", JPadPrinted), ("cpad", CPadPrinted)])
@pytest.mark.parametrize(("preset", "bits"), [("paper", 3000), ("loaded", 1e5)])
def test_where_all_can_gain_the_named_repairs_make_the_plain_loop_of_the_repaired(name, printed, preset, bits):
    settings = PLAIN | {"task.bits": bits, "local.power_w": 0.6, "radio.max_tx_power_dbm": 40, "network.cells": 3}
    repaired = Algorithm("all", lambda: printed(*(c for c in CHANGES[f"{name}-printed"] if c != "watts")))
    ours, theirs = (outcome_of(preset, algorithm, settings, drops=10) for algorithm in (repaired, name))
    np.testing.assert_array_equal(ours.allocation.power_w, theirs.allocation.power_w)


@pytest.mark.parametrize(("name", "change"), [(name, change) for name in CHANGES for change in CHANGES[name]])
def test_each_change_changes_something(name, change):
    settings = {"server.rate_bps": 8e6, "task.bits": 2e5}
    plain, changed = (outcome_of("loaded", a, settings, drops=20).total_power_w for a in (name, f"{name}+{change}"))
    assert (plain != changed).any()


@pytest.mark.parametrize("name", CHANGES)
def test_the_start_is_random_and_within_the_cap(name):
    instance = edgepad.draw("loaded", 0)
    (owner, power_w), (other_owner, other_w) = (
        next(rounds_of(dataclasses.replace(instance, seed=seed), name, 1)) for seed in (0, 1)
    )
    assert 0.1 < (owner == other_owner).mean() < 0.35
    sent_w = [np.bincount(owner[cell], power_w[cell]) for cell in range(7)]
    assert 0.1 < np.concatenate(sent_w).max() <= instance.max_tx_power_w
    assert (power_w != other_w).any()


def test_each_round_of_jpad_solves_the_papers_convex_problem():
    """One cell, whose server holds one s below 1. Users have a subchannel each, so the assignment is known."""
    instance = network(1, [4], 4, rate_bps=1.2e6, local_power_w=0.15, server_rate_bps=3e6)
    gain = np.diag([3e-12, 5e-12, 1e-11, 4e-12])
    instance = dataclasses.replace(instance, gain=gain[:, None].astype(np.float32))
    rate_bps, per_w = instance.bits / instance.deadline_s, instance.gain[:, 0].diagonal() / instance.noise_w
    last, fractions = np.full(4, 0.5), set()
    for step, (_, power_w) in enumerate(rounds_of(instance, "jpad-printed+start", 7)):
        p_mw, s, penalty_mw = cp.Variable(4, nonneg=True), cp.Variable(4, bounds=[0, 1]), 4.0**step
        f1 = cp.sum(p_mw / 0.4 + 100 * s + penalty_mw * s) + (1 - s) @ (1e3 * instance.local_power_w)
        f2 = penalty_mw * (last @ last + 2 * last @ (s - last))
        carried = cp.log1p(cp.multiply(per_w / 1e3, p_mw)) >= cp.multiply(rate_bps * math.log(2) / 2e5, s)
        cp.Problem(cp.Minimize(f1 - f2), [p_mw <= 200 * s, carried, s @ rate_bps / 3e6 <= 1]).solve(cp.CLARABEL)
        np.testing.assert_allclose(1e3 * power_w[0], p_mw.value, rtol=5e-3, atol=1e-4)
        last = s.value
        fractions.add(tuple(last.round(2)))
    assert len(fractions) > 1
    assert edgepad.solve(instance, "jpad-printed+start").offload.tolist() == (last > 0.999).tolist()


def test_in_cpad_a_user_who_loses_by_offloading_tries_again_every_other_round():
    loser = flat_network([[[2.0]]], rate_nats=math.log(4), local_power_w=np.array([3.0]))  # offloading costs 3.1 W
    sent_w = [power_w.sum() for _, power_w in rounds_of(loser, "cpad-printed+start", 4)]
    assert sent_w == pytest.approx([1.5, 0, 1.5, 0])
    last_offloads = edgepad.solve(loser, "cpad-printed+start", settings={"solver.max_rounds": 3})
    assert last_offloads.total_power_w == pytest.approx(3.1, rel=1e-3)
    assert not last_offloads.converged


def test_cpad_admits_users_in_order_of_arrival():
    outcome = outcome_of("paper", "cpad-printed", {"task.bits": 3000}, drops=20)
    for drop in range(20):
        instance, expected = edgepad.draw("paper", drop, settings={"task.bits": 3000}), []
        for cell in (instance.bits / instance.deadline_s).reshape(7, 5):
            left_bps = 120e3
            for rate_bps in cell:
                expected.append(rate_bps <= left_bps)
                left_bps -= expected[-1] * rate_bps
        assert outcome.allocation.offload[drop].tolist() == expected
