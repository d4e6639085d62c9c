"""Priced comes to rest under stale news and among crowded sites, keeps its best try, and bears hysteresis."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shorthand import batch_of, outcome_of
from small_networks import networks

import edgepad
from edgepad.actors.placements.host import Host
from edgepad.actors.protocol.outcome import Records
from edgepad.actors.protocol.solving import BatchSolver
from edgepad.algorithms.priced.policy import Priced
from edgepad.algorithms.record import Algorithm
from edgepad.network.drops.given_drops import GivenDrops
from edgepad.network.scenario.keys import LinkSettings, SolverSettings

TRACED = Records(trace=True)
TINY = {"network.cells": 3, "network.users_per_cell": 2, "network.subchannels": 3, "task.bits": 128e3}
TINY |= {"local.power_w": 0.4}


def solve(batch, solver, links, policy=Priced):
    scenario = edgepad.load_scenario().model_copy(update={"solver": solver, "links": links})
    return BatchSolver(Host(), batch, scenario).solve(Algorithm("priced", policy), TRACED)


def in_round(outcome, rounds, column):
    """[drop]: a column of the trace, in the round given for each drop."""
    trace = outcome.history.trace
    chosen = trace["round"] == np.broadcast_to(rounds, outcome.total_power_w.shape)[trace["row"]]
    return trace[column][chosen][np.argsort(trace["row"][chosen])]


def assert_really_at_rest(outcome):
    """Every user has its rate when the loop stops, and settling finds next to nothing to save."""
    assert outcome.history.converged.all()
    assert not outcome.history.short_before_settling.any()
    before_w = in_round(outcome, outcome.history.rounds, "total_power_w")
    assert before_w.mean() == pytest.approx(outcome.total_power_w.mean(), rel=0.01)


@pytest.mark.parametrize("delay", [4, 8])
def test_delay_costs_rounds_and_next_to_no_power(delay):
    late = outcome_of("loaded", "priced", {"links.delay_rounds": delay}, drops=20, seed=2, records=TRACED)
    assert_really_at_rest(late)
    assert np.median(late.history.rounds) < 480
    assert late.total_power_w.mean() < 1.015 * outcome_of("loaded", "priced", drops=20, seed=2).total_power_w.mean()


def test_it_comes_to_rest_among_crowded_sites(tmp_path):
    sites = tmp_path / "sites.csv"
    np.savetxt(sites, np.random.default_rng(0).uniform(0, 400, (40, 2)), delimiter=",", header="x_m,y_m", comments="")
    assert_really_at_rest(outcome_of("loaded", "priced", {"network.sites": str(sites)}, drops=4, records=TRACED))


def test_a_drop_that_has_converged_would_stay_as_it_is():
    class KeptRunning(Priced):
        def decide(self, cells):
            super().decide(cells)
            cells.unfinished[:] |= cells.round < 200

    batch, rules = batch_of("loaded", drops=20, seed=2), (SolverSettings(), LinkSettings())
    stopped, kept = solve(batch, *rules), solve(batch, *rules, KeptRunning)
    assert stopped.history.rounds.max() < 150
    assert kept.total_power_w == pytest.approx(stopped.total_power_w, rel=SolverSettings().tolerance)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(networks(max_users=12, max_subchannels=30), st.integers(0, 3), st.sampled_from([0.0, 0.3]))
def test_any_small_network_converges_with_every_rate_met(instance, delay, loss):
    (batch,) = GivenDrops.of(instance).batches(np.array([0]))
    solver = SolverSettings(schedule="simultaneous")
    history = solve(batch, solver, LinkSettings(delay_rounds=delay, loss=loss)).history
    assert history.converged.all()
    assert not history.short_before_settling.any()


def test_the_best_try_is_kept():
    outcome = outcome_of("loaded", "priced", TINY, drops=60, seed=2, records=TRACED)
    ends = range(75, 601, 75)
    tries_w = np.array([in_round(outcome, end, "total_power_w") for end in ends])
    served = np.array([in_round(outcome, end, "users_short") == 0 for end in ends])
    assert outcome.total_power_w.mean() < 1.002 * np.where(served, tries_w, np.inf).min(axis=0).mean()
    assert outcome.total_power_w.mean() < 0.98 * tries_w[-1].mean()


def test_costs_are_sent_only_where_tries_are_compared():
    def report_bytes(subchannels):
        changes = TINY | {"network.subchannels": subchannels, "solver.max_rounds": 1}
        return outcome_of("loaded", "priced", changes, records=TRACED).history.trace["station_to_coordinator_bytes"][0]

    each_subchannel = report_bytes(14) - report_bytes(13)
    assert report_bytes(12) == report_bytes(13) - each_subchannel + 3 * 8


@pytest.mark.parametrize(("changes", "rounds"), [({}, 200), (TINY, 700)])
def test_a_station_that_was_out_while_the_others_explored_still_joins_in(changes, rounds):
    outage = {"links.outage_start_round": 1, "links.station_outage_rounds": rounds}
    late, prompt = (outcome_of("loaded", "priced", changes | links, drops=10) for links in (outage, {}))
    assert late.history.converged.all()
    assert late.allocation.offload.sum() > 0.85 * prompt.allocation.offload.sum()


@pytest.mark.parametrize("changes", [{}, {"time.duration_s": 0.1}], ids=["snapshot", "episode"])
def test_hysteresis_saves_reassignments_and_does_no_harm(changes):
    plain, stubborn = (
        outcome_of("loaded", "priced", changes | {"solver.hysteresis": share}, drops=12, records=TRACED)
        for share in (0.0, 0.02)
    )
    assert stubborn.total_power_w.mean() < 1.005 * plain.total_power_w.mean()
    assert stubborn.history.trace["subchannels_changed"].sum() < plain.history.trace["subchannels_changed"].sum()
