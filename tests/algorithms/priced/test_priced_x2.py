"""`priced-x2` has no home advantage, and keeps most of `priced`'s lead."""

import numpy as np
import pytest
from shorthand import outcome_of

import edgepad
from edgepad.algorithms.priced_x2 import PricedX2


@pytest.mark.parametrize("time", [{"solver.schedule": "colouring"}, {"time.duration_s": 0.02}])
def test_entered_as_a_users_policy_it_has_the_same_rows_and_bill(time):
    ours, theirs = (outcome_of("loaded", form, time | {"links.loss": 0.1}, drops=3) for form in ("priced-x2", PricedX2))
    np.testing.assert_array_equal(ours.total_power_w, theirs.total_power_w)
    np.testing.assert_equal(vars(ours.history), vars(theirs.history))


def test_it_passes_the_check_of_users_policies():
    edgepad.check_policy(PricedX2, "loaded", {"network.cells": 4, "solver.max_rounds": 25})


def test_it_is_near_priced_for_a_fraction_of_the_backhaul_and_converges_on_poor_links():
    x2, priced = (outcome_of("loaded", name, drops=40, seed=5) for name in ("priced-x2", "priced"))
    assert x2.total_power_w.sum() < 1.02 * priced.total_power_w.sum()
    assert 15 * x2.history.traffic[:, 2:, 1].sum() < priced.history.traffic[:, 2:, 1].sum()
    poor = outcome_of("loaded", "priced-x2", {"links.loss": 0.1, "links.delay_rounds": 2}, drops=40, seed=5)
    assert poor.history.converged.mean() >= 0.95


def test_in_episodes_it_beats_cpad_without_misses():
    x2, cpad = (outcome_of("loaded", name, {"time.duration_s": 0.2}, drops=4) for name in ("priced-x2", "cpad"))
    assert x2.total_power_w.sum() < 0.95 * cpad.total_power_w.sum()
    assert (x2.episodes.feasible.all(), x2.episodes.missed.sum()) == (True, 0)
