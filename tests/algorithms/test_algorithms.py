"""What sets the paper's algorithms and the baselines apart, and that the feasibility check can fail."""

import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from shorthand import begun, outcome_of
from small_networks import assert_feasible, check_on_instance, flat_network, network, networks, rates_bps

import edgepad
from edgepad.actors.protocol.region import Region
from edgepad.actors.user import User
from edgepad.algorithms.steps import settling

WEIGH_COSTS = ["jpad", "cpad", "equal-power", "game", "local-search"]


@pytest.mark.parametrize("algorithm", ["game", "jpad-printed", "cpad-printed", "random"])
def test_an_algorithms_own_random_numbers_belong_to_the_drop(algorithm):
    totals_w = outcome_of("loaded", algorithm, drops=3, seed=4).total_power_w
    instance = edgepad.draw("loaded", 2, seed=4)
    assert edgepad.solve(instance, algorithm).total_power_w == totals_w[2]
    assert edgepad.solve(dataclasses.replace(instance, seed=5), algorithm).total_power_w != totals_w[2]


@pytest.mark.parametrize(("algorithm", "rounds"), [("jpad", 1), ("jpad-printed", 3)])
@given(networks())
def test_the_cvxpy_step_copes_with_corner_cases(algorithm, rounds, instance):
    settings = {"solver.jpad_step": "cvxpy", "solver.max_rounds": rounds}
    assert_feasible(instance, edgepad.solve(instance, algorithm, settings=settings), tolerance=1e-8)


@pytest.mark.parametrize("algorithm", WEIGH_COSTS)
def test_one_user_pays_shannons_price_or_stays_local(algorithm):
    alone = flat_network([[[2.0]]], rate_nats=math.log(4))  # SINR 3 takes 1.5 W
    assert edgepad.solve(alone, algorithm).total_power_w == pytest.approx(1.5 / 0.5 + 0.1, rel=1e-9)
    for change in ({"local_power_w": np.array([3.0])}, {"max_tx_power_w": 1.4}, {"server_rate_bps": np.array([1.9])}):
        assert not edgepad.solve(dataclasses.replace(alone, **change), algorithm).offload.any()


@pytest.mark.parametrize("algorithm", ["jpad", "cpad", "jpad-printed", "cpad-printed", "equal-power", "jpad-central"])
def test_by_the_second_printed_rule_each_user_sends_on_one_subchannel(algorithm):
    instance = network(0, [3, 3], 8, rate_bps=4e5)
    allocation = edgepad.solve(instance, algorithm, settings={"solver.assignment": "best-subchannel"})
    assert (allocation.power_w > 0).sum(axis=1).tolist() == [1] * 6


def test_a_local_users_subchannels_go_to_the_others():
    instance = network(0, [2], 6, rate_bps=3e6, local_power_w=5.0)
    instance = dataclasses.replace(instance, gain=np.full((2, 1, 6), 1e-11), local_power_w=np.array([5.0, 0.05]))
    assert (edgepad.solve(instance, "cpad").power_w > 0).sum(axis=1).tolist() == [6, 0]


def test_equal_power_is_equal_and_costs_more():
    instance = edgepad.draw("loaded", 0)
    allocation = edgepad.solve(instance, "equal-power")
    assert all(np.ptp(row[row > 0]) <= 1e-12 * row.max() for row in allocation.power_w[allocation.offload])
    means_w = [
        outcome_of("loaded", name, drops=100).total_power_w.mean()
        for name in ("no-interference", "cpad", "equal-power")
    ]
    assert means_w == sorted(means_w)


@pytest.mark.parametrize("algorithm", ["no-interference", "no-interference-optimal"])
def test_no_interference_is_marked_infeasible_and_would_hold_alone(algorithm):
    instance = edgepad.draw("loaded", 0)
    allocation = edgepad.solve(instance, algorithm)
    assert allocation.feasible is False
    own_only = instance.gain * (instance.serving_cell[:, None] == np.arange(7))[..., None]
    assert_feasible(dataclasses.replace(instance, gain=own_only), allocation)


@pytest.mark.parametrize("algorithm", ["jpad", "cpad"])
def test_on_paper_values_the_result_is_greedy_admission(algorithm):
    outcome = outcome_of("paper", algorithm, {"task.bits": 3000}, drops=50)
    for drop in range(50):
        instance, expected_w = edgepad.draw("paper", drop, settings={"task.bits": 3000}), 0.0
        for local_w, rate_bps in zip(
            instance.local_power_w.reshape(7, 5), (instance.bits / instance.deadline_s).reshape(7, 5), strict=True
        ):
            left_bps = 120e3
            for user in np.argsort((0.1 - local_w) / rate_bps):
                fits = rate_bps[user] <= left_bps
                left_bps -= fits * rate_bps[user]
                expected_w += 0.1 if fits else local_w[user]
        assert outcome.total_power_w[drop] == pytest.approx(expected_w, rel=2e-3)


def test_in_cpad_the_user_decides_and_in_jpad_it_is_not_asked(monkeypatch):
    answer = User.answer

    def refuse(self, offer):
        request = answer(self, offer)
        return dataclasses.replace(request, saving_w=request.saving_w * (np.arange(35) != 4))

    monkeypatch.setattr(User, "answer", refuse)
    assert np.flatnonzero(~outcome_of("paper", "cpad").allocation.offload[0]).tolist() == [4]
    assert outcome_of("paper", "jpad").allocation.offload.all()


def test_the_check_catches_each_broken_constraint():
    instance = edgepad.draw("loaded", 0)
    good = edgepad.solve(instance, "cpad")
    user, other = np.flatnonzero(good.offload)[:2]
    load_bps = np.bincount(instance.serving_cell, good.offload * instance.bits / instance.deadline_s)

    def feasible(changes=None, offload=good.offload, power_w=good.power_w):
        return check_on_instance(dataclasses.replace(instance, **changes or {}), offload, power_w).feasible.all()

    def edited(subchannel, value_w):
        power_w = good.power_w.copy()
        power_w[user, subchannel] = value_w
        return power_w

    assert feasible({"server_rate_bps": load_bps})
    checked = check_on_instance(instance, good.offload, good.power_w)
    np.testing.assert_allclose(checked.rate_bps[0], rates_bps(instance, good.power_w))
    assert not feasible({"max_tx_power_w": good.power_w.sum(axis=1).max() * 0.9999})
    assert not feasible(
        {
            "bits": np.where(
                np.arange(35) == user, rates_bps(instance, good.power_w) * instance.deadline_s * 1.0001, instance.bits
            )
        }
    )
    assert not feasible({"server_rate_bps": load_bps * 0.9999})
    assert not feasible(power_w=edited(good.power_w[other].argmax(), 1e-30))
    assert not feasible(power_w=edited(good.power_w[user].argmax(), np.nan))
    assert not feasible(offload=good.offload & (np.arange(35) != user))


@pytest.mark.parametrize("settings", [{"network.cells": 400}, {"network.cells": 19, "network.cell_radius_m": 60}])
def test_settling_comes_to_rest_by_itself_in_large_and_dense_networks(settings):
    assert (
        outcome_of("loaded", "cpad", settings | {"solver.hysteresis": 0}, drops=3).history.settling_rounds.max()
        < settling.MAX_STEPS / 3
    )


def test_settlings_last_round_leaves_a_feasible_allocation():
    region = begun(edgepad.draw("loaded", 0), "cpad")
    region.play(1, np.arange(1))  # planned as if there were no interference
    assert not region.finish(with_powers=False).feasible.all()
    region.settle(settling.MAX_STEPS, np.arange(1))
    assert region.finish(with_powers=False).feasible.all()


def test_without_a_trace_no_round_is_measured(monkeypatch):
    calls, measure = [], Region.measure
    monkeypatch.setattr(Region, "measure", lambda region, rows: calls.append(rows) or measure(region, rows))
    assert outcome_of("loaded", "cpad").history.rounds[0] > 5
    assert len(calls) == 1  # for short_before_settling
