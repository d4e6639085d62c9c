import math

import numpy as np
import pytest
from hypothesis import assume, given
from scipy.optimize import brentq
from shorthand import batch_of, outcome_of
from small_networks import networks
from watched_runs import PLAIN

import edgepad
from edgepad.actors.protocol.outcome import Records


def best_response_w(instance, allocation, user):
    """The least that a user could consume, on its own subchannels and the free ones, while the others stand still."""
    cell, rate_bps = instance.serving_cell[user], instance.bits / instance.deadline_s
    mates = (instance.serving_cell == cell) & (np.arange(len(rate_bps)) != user)
    usable = ~allocation.power_w[mates].any(axis=0) & (instance.gain[user, cell] > 0)
    if not usable.any() or rate_bps[mates & allocation.offload].sum() + rate_bps[user] > instance.server_rate_bps[cell]:
        return instance.local_power_w[user]
    interference_w = (allocation.power_w * instance.gain[:, cell])[instance.serving_cell != cell].sum(axis=0)
    log_floors = np.log((instance.noise_w + interference_w)[usable] / instance.gain[user, cell, usable])
    rate_nats = rate_bps[user] / instance.bandwidth_hz * math.log(2)
    log_level = brentq(lambda x: np.maximum(x - log_floors, 0).sum() - rate_nats, log_floors.min(), 1e6)
    sent_w = np.maximum(math.exp(min(log_level, 100)) - np.exp(log_floors), 0).sum()
    radio_w = sent_w / instance.amplifier_efficiency + instance.circuit_power_w
    return min(instance.local_power_w[user], radio_w if sent_w <= instance.max_tx_power_w else np.inf)


def largest_gain(instance, allocation):
    radio_w = allocation.power_w.sum(axis=1) / instance.amplifier_efficiency + instance.circuit_power_w
    now_w = np.where(allocation.offload, radio_w, instance.local_power_w)
    return max(1 - best_response_w(instance, allocation, user) / now_w[user] for user in range(len(now_w)))


@given(networks(max_cells=4, max_users=4))
def test_nobody_gains_by_deviating_from_an_end_point(instance):
    allocation = edgepad.solve(instance, "game")
    assume(allocation.converged)
    assert largest_gain(instance, allocation) < 0.015  # 1%, and the margins of settling


def test_most_loaded_drops_end_in_equilibrium_which_the_plain_loops_do_not():
    instances = [edgepad.draw("loaded", drop) for drop in range(12)]
    ends = [(instance, end) for instance in instances if (end := edgepad.solve(instance, "game")).converged]
    assert len(ends) >= 10
    assert max(largest_gain(*pair) for pair in ends) < 0.02
    assert max(largest_gain(each, edgepad.solve(each, "cpad", settings=PLAIN)) for each in instances) > 0.05


def test_there_is_one_winner_a_round_and_no_straw_man():
    game = outcome_of("loaded", "game", drops=100, records=Records(trace=True))
    assert game.history.trace["decisions_changed"].max() == 1
    assert game.total_power_w.mean() < 1.05 * outcome_of("loaded", "cpad", PLAIN, drops=100).total_power_w.mean()


@pytest.mark.parametrize("cells", [7, 61, 400])
def test_cells_that_move_together_share_no_neighbour(cells):
    topology = batch_of("paper", {"network.cells": cells}).source.topology
    borders = np.eye(cells, dtype=int)
    borders[tuple(topology.neighbour_pairs.T)] = 1
    together = (topology.spaced_colour[:, None] == topology.spaced_colour) & ~np.eye(cells, dtype=bool)
    assert not (borders @ borders)[together].any()
    assert topology.spaced_colour.max() < 14


def test_a_full_server_is_filled_as_well_as_cpad_fills_it():
    game_w, cpad_w = (outcome_of("paper", name, {"task.bits": 3000}, 20).total_power_w for name in ("game", "cpad"))
    np.testing.assert_allclose(game_w, cpad_w, rtol=5e-3)
