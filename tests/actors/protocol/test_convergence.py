"""Schedules, stabilisers, traces and outcome classes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shorthand import outcome_of
from watched_runs import EVERYTHING, PAPERS, PLAIN, STABLE, assert_identical, rate_shares, watch

import edgepad
from edgepad.actors.protocol.convergence import cycle_periods
from edgepad.algorithms.station import Demand, Plan
from edgepad.algorithms.steps.stabilisers import keep_unless_better
from edgepad.network.channel.radio import Radio

both = pytest.mark.parametrize("algorithm", PAPERS)


@both
def test_the_default_is_the_papers_simultaneous_loop_with_hysteresis(algorithm):
    run = watch(algorithm, {})
    assert run.due.shape == (30, 7)
    assert run.due.all()
    explicit = {"solver.schedule": "simultaneous", "solver.damping": 0, "solver.hysteresis": 0.02}
    assert_identical(*(outcome_of("loaded", algorithm, s, records=EVERYTHING) for s in ({}, explicit)))


@both
def test_sequential_gives_one_cell_a_round_and_each_its_thirty_turns(algorithm):
    run = watch(algorithm, {"solver.schedule": "sequential"})
    np.testing.assert_array_equal(run.due, np.tile(np.eye(7, dtype=bool), (30, 1)))
    np.testing.assert_array_equal(run.moved, run.due)


@both
def test_colouring_never_moves_two_neighbours_together(algorithm):
    run = watch(algorithm, {"solver.schedule": "colouring", "network.cells": 19, "solver.max_rounds": 24})
    sites = run.instance.site_xy_m
    neighbours = np.isclose(np.linalg.norm(sites[:, None] - sites, axis=2), 500 * np.sqrt(3))
    assert neighbours.sum() == 84
    assert not (run.due[:, :, None] & run.due[:, None, :] & neighbours).any()
    colours = np.flatnonzero(run.due[:, 0])[1]
    assert colours <= 4
    assert (run.due.reshape(-1, colours, 19).sum(axis=1) == 1).all()
    np.testing.assert_array_equal(run.moved, run.due)


@both
def test_random_gives_each_cell_its_turn_independently(algorithm):
    run = watch(algorithm, {"solver.schedule": "random", "solver.update_share": 0.25, "solver.max_rounds": 400})
    assert run.due.mean() == pytest.approx(0.25, abs=0.025)
    assert run.due.sum(axis=1).var() == pytest.approx(7 * 0.25 * 0.75, rel=0.2)
    assert not (run.moved & ~run.due).any()


@both
def test_damping_smooths_the_interference_that_a_station_acts_on(algorithm):
    run = watch(algorithm, {"solver.damping": 0.7})
    expected_w = 0.7 * run.heard_w[:-1] + 0.3 * run.true_w[:-1]
    np.testing.assert_allclose(run.heard_w[1:], expected_w, rtol=1e-5, atol=1e-6 * run.instance.noise_w)


@pytest.mark.parametrize(
    ("hysteresis", "local_power_w", "cap_w", "power_w"),
    [(0.24, 9.0, 9.0, [0, 0.75]), (0.26, 9.0, 9.0, [1, 0]), (0.9, 0.99, 9.0, [0, 0.75]), (0.9, 9.0, 0.99, [0, 0.75])],
)
def test_hysteresis_keeps_a_subchannel_unless_moving_saves_enough_or_it_no_longer_serves(
    hysteresis, local_power_w, cap_w, power_w
):
    """One user needs an SINR of 1: 1 W on the subchannel that it holds, or 0.75 W on the other."""
    one, radio = np.ones((1, 1)), Radio(0.1, 1.0, cap_w, 0.0, 1.0)
    gain, impairment_w = np.ones((1, 1, 2), np.float32), np.array([[[1.0, 0.75]]])
    demand = Demand(
        np.array([0, 1]), np.array([[1]]), gain, one, local_power_w * one, np.inf * one, impairment_w, radio
    )
    before = Plan(one > 0, np.array([[[0, -1]]], np.int16), np.array([[[0.4, 0.0]]]))
    plan = Plan(one > 0, np.array([[[-1, 0]]], np.int16), np.array([[[0.0, 0.75]]]))
    keep_unless_better(demand, plan, before, one > 0, threshold := hysteresis * one)
    assert threshold[0, 0] == pytest.approx(hysteresis if power_w[0] else min(1.3 * hysteresis, 1))
    np.testing.assert_allclose(plan.power_w[0, 0], power_w)
    np.testing.assert_array_equal(plan.owner[0, 0] == 0, np.array(power_w) > 0)


@both
def test_under_full_hysteresis_a_light_load_keeps_its_first_subchannels(algorithm):
    light = {"task.bits": 100e3, "local.power_w": 5.0, "radio.max_tx_power_dbm": 40.0}
    free, held = (
        outcome_of("loaded", algorithm, light | {"solver.hysteresis": share}, drops=4, records=EVERYTHING).history.trace
        for share in (0, 1)
    )
    assert free["subchannels_changed"][free["round"] > 1].any()
    assert not held["subchannels_changed"][held["round"] > 1].any()
    assert held["residual"][held["round"] == 2].min() > 0.01


@both
def test_hysteresis_makes_loaded_converge_with_less_power(algorithm):
    plain, stable = (outcome_of("loaded", algorithm, s, drops=100, seed=7) for s in (PLAIN, {}))
    assert not plain.history.converged.any()
    assert stable.history.converged.mean() >= 0.95
    assert stable.total_power_w.mean() <= 0.95 * plain.total_power_w.mean()
    assert stable.allocation.feasible.all()


@both
@pytest.mark.parametrize("links", [{}, {"links.loss": 0.3, "links.delay_rounds": 1}])
def test_traces_describe_what_was_really_sent(algorithm, links):
    run = watch(algorithm, links)
    instance, trace, now_w = run.instance, run.history.trace, run.power_w
    before_w = np.concatenate([np.zeros_like(now_w[:1]), now_w[:-1]])
    sent_w, offload = now_w.sum(axis=2), now_w.any(axis=2)
    consumed_w = np.where(offload, sent_w / 0.4 + 0.1, instance.local_power_w)
    moves = abs(now_w - before_w).sum(axis=2) / np.maximum(np.maximum(sent_w, before_w.sum(axis=2)), 1e-300)
    reassigned = ((now_w > 0) != (before_w > 0)).reshape(30, 7, 5, 25).any(axis=2)
    short = (offload & (rate_shares(instance, now_w) < 1 - 1e-3)).sum(axis=1)
    np.testing.assert_array_equal(trace["round"], np.arange(1, 31))
    np.testing.assert_allclose(trace["total_power_w"], consumed_w.sum(axis=1))
    np.testing.assert_allclose(trace["residual"], moves.max(axis=1))
    np.testing.assert_array_equal(trace["decisions_changed"], (offload != before_w.any(axis=2)).sum(axis=1))
    np.testing.assert_array_equal(trace["subchannels_changed"], reassigned.sum(axis=(1, 2)))
    np.testing.assert_array_equal(trace["users_short"], short)
    assert run.history.short_before_settling[0] == short[-1] > 0


@both
def test_tracing_changes_no_result(algorithm):
    plain, traced = (outcome_of("loaded", algorithm, STABLE, drops=4, records=r) for r in (None, EVERYTHING))
    assert plain.history.trace is None
    np.testing.assert_equal(vars(plain.history), vars(traced.history) | {"trace": None})
    np.testing.assert_array_equal(plain.allocation.power_w, traced.allocation.power_w)


@both
@pytest.mark.parametrize(("bits", "notice_bytes"), [(0, 4 + 4 + 80), (3, 4 + 4 + 4)])
def test_messages_and_bytes_match_a_count_by_hand(tmp_path, algorithm, bits, notice_bytes):
    """Three cells of 1, 2 and 3 users, 10 subchannels, four rounds. Lost messages count, as they were sent."""
    network = {"network.cells": 3, "network.users_per_cell": [1, 2, 3], "network.subchannels": 10}
    links = {"links.quantiser_bits": bits, "links.loss": 1.0, "links.impaired": "backhaul", "solver.max_rounds": 4}
    options = {"drops": 1, "algorithms": algorithm, "trace": True, "placement": "inline"}
    results = edgepad.run("loaded", tmp_path, settings=network | links, **options)
    hello, offer, request, report = 4 + 40 + 8 + 8, 4 + 4 + 20 + 80, 4 + 4 + 8, 4 + 4 + 20 + 80 + 8
    asked, first = np.full(4, 6 * (algorithm == "cpad")), np.array([6, 0, 0, 0])
    expected = {
        "user_to_station": (asked + first, asked * request + first * hello),
        "station_to_user": (asked, asked * offer),
        "station_to_coordinator": (np.full(4, 3), np.full(4, 3 * report)),
        "coordinator_to_station": (np.full(4, 3), np.full(4, 3 * notice_bytes)),
    }
    traces, (row,) = results.traces().to_pydict(), results.table().to_pylist()
    np.testing.assert_equal({k: (traces[f"{k}_messages"], traces[f"{k}_bytes"]) for k in expected}, expected)
    totals = np.sum(list(expected.values()), axis=2).reshape(2, 2, 2).sum(axis=1)
    assert [
        [row[f"{link}_{unit}"] for unit in ("messages", "bytes")] for link in ("access", "backhaul")
    ] == totals.tolist()


def test_only_cells_whose_turn_it_is_use_the_access_link():
    changes = {"network.cells": 3, "network.users_per_cell": [1, 2, 3], "solver.schedule": "sequential"}
    outage = {"links.coordinator_outage_rounds": 9, "solver.max_rounds": 6}
    trace = outcome_of("loaded", "cpad", changes | outage, records=EVERYTHING).history.trace
    assert trace["station_to_user_messages"].tolist() == [1, 2, 3, 1, 2, 3]
    assert trace["user_to_station_messages"].tolist() == [6 + 1, 2, 3, 1, 2, 3]


@given(period=st.integers(2, 20), lead_in=st.integers(0, 20), repeats=st.integers(5, 8))
def test_the_shortest_period_is_found_after_any_lead_in(period, lead_in, repeats):
    cycle = np.concatenate([100 + np.arange(lead_in), np.tile(np.arange(period), repeats)])
    still, drifting = np.zeros_like(cycle), np.arange(len(cycle))
    assert cycle_periods(np.column_stack([cycle, still, drifting]).astype(np.uint64)).tolist() == [period, 0, 0]


class Hopper(edgepad.Policy):
    """Its first user moves to the next of three subchannels in every turn."""

    def decide(self, cell):
        power_w = np.zeros_like(cell.power_w)
        cell.memory["turn"] = cell.memory.get("turn", 0) + 1
        power_w[0, cell.memory["turn"] % 3] = 0.1
        return power_w


def test_a_known_cycle_is_stored_with_its_period(tmp_path):
    options = {"drops": 1, "algorithms": Hopper, "placement": "inline", "settings": {"network.cells": 2}}
    sweep = {"solver.schedule": ["simultaneous", "sequential"], "solver.max_rounds": [5, 30]}
    table = edgepad.run("paper", tmp_path, sweep=sweep, **options).table().to_pydict()
    assert table["outcome"] == ["out-of-rounds", "cycling"] * 2
    assert table["cycle_period"] == [None, 3, None, 6]
    assert not any(table["converged"])


@both
def test_cycle_periods_agree_with_the_traces(algorithm):
    small = {"network.cells": 3, "network.users_per_cell": 2, "network.subchannels": 6, "solver.max_rounds": 200}
    history = outcome_of("loaded", algorithm, PLAIN | small, drops=40, records=EVERYTHING).history
    assert history.converged.any()
    assert len(set(history.period)) > 2
    assert not (history.converged & (history.period > 0)).any()
    for row in np.flatnonzero(history.period):
        period, mine = history.period[row], history.trace["row"] == row
        changed, power_w = (history.trace[name][mine] for name in ("subchannels_changed", "total_power_w"))
        assert changed[-period:].any()
        np.testing.assert_array_equal(changed[1 - period :], changed[1 - 2 * period : -period])
        np.testing.assert_allclose(power_w[-period:], power_w[-2 * period : -period], rtol=0.02)
