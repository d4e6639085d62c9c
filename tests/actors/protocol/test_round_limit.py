"""No mean hangs on the phase in which a cycling loop is stopped."""

import numpy as np
import pytest
from shorthand import outcome_of

import edgepad

LONE = {"network.cells": 1, "network.users_per_cell": 1, "network.subchannels": 2}


class Blinking(edgepad.Policy):
    """It offloads in one of every `period` rounds, and never rests."""

    def __init__(self, period):
        self.period = period

    def decide_cells(self, cells):
        return np.full(cells.gain.shape, 0.01 + 1e-4 * cells.round) * [1, cells.round % self.period == 0]


def limits(policy, settings=None, drops=600, seed=0):
    return outcome_of("paper", policy, LONE | (settings or {}), drops, seed).history.rounds


@pytest.mark.parametrize(("period", "delay_rounds"), [(2, 0), (3, 0), (6, 1), (10, 2)])
def test_drops_end_in_each_phase_of_a_cycle_alike(period, delay_rounds):
    outcome = outcome_of("paper", Blinking(period), LONE | {"links.delay_rounds": delay_rounds}, 3000)
    assert (outcome.allocation.power_w[:, 0, 1] > 0).mean() == pytest.approx(1 / period, abs=0.025)


def test_a_drops_limit_belongs_to_its_seed_and_number_and_is_the_same_for_all_algorithms():
    drawn = limits(Blinking(2))
    assert set(drawn) == set(range(30, 36))
    np.testing.assert_array_equal(limits(Blinking(3), drops=50), drawn[:50])
    assert (limits(Blinking(2), seed=1) != drawn).mean() > 0.7
    for name, first_rounds in (("cpad", 0), ("jpad-printed", 1)):
        rounds = outcome_of("loaded", name, {"solver.hysteresis": 0}, drops=8).history.rounds
        np.testing.assert_array_equal(rounds, drawn[:8] + first_rounds)


def test_a_limit_that_is_given_is_exact():
    own = Blinking(2)
    own.turns = 30
    assert set(limits(own)) == set(limits(Blinking(2), {"solver.drawn_limit": False})) == {30}
    assert set(limits(Blinking(2), {"solver.max_rounds": 7})) == {7}
    assert set(limits(Blinking(2), {"solver.max_rounds": 7, "solver.drawn_limit": True})) == set(range(7, 13))


def test_a_cycle_is_found_whichever_drop_stops_first():
    assert set(outcome_of("paper", Blinking(3), LONE, 30).history.period) == {3}


def test_the_plain_loop_in_a_crowd_gives_one_mean_for_odd_and_even_limits():
    def mean_w(rounds, drawn):
        settings = {"network.users_per_cell": 15, "solver.max_rounds": rounds, "solver.drawn_limit": drawn}
        return outcome_of("loaded", "cpad-printed+decision", settings, drops=100).total_power_w.mean()

    assert abs(mean_w(10, True) - mean_w(11, True)) < abs(mean_w(10, False) - mean_w(11, False)) / 3
