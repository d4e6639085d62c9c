"""What a policy may send and ask for, and what it is told when it may not."""

import numpy as np
import pytest
from scipy.stats import kstest
from shorthand import outcome_of
from talkers import Gossip, GossipTogether

import edgepad

SMALL = {"network.cells": 3, "network.users_per_cell": 1, "network.subchannels": 2}


def policy(act, **attributes):
    def decide(self, cell):
        act(cell)
        return cell.power_w

    return type("Mine", (edgepad.Policy,), {"decide": decide} | attributes)


@pytest.mark.parametrize(
    ("bits", "act", "message"),
    [
        (2, lambda cell: cell.send([0, 4]), "got 4, and message_bits = 2 holds whole numbers from 0 to 3"),
        (2, lambda cell: cell.send([0, 0.5]), "got 0.5"),
        (8, lambda cell: cell.send([-1, 0]), "got -1"),
        (8, lambda cell: cell.send([256, 0]), "got 256"),
        (31, lambda cell: cell.send([2**31, 0]), "to 2147483647"),
        (1, lambda cell: cell.send([np.nan, 0]), "got nan"),
        (32, lambda cell: cell.send([1e300, 0]), "floats of that size"),
        (64, lambda cell: cell.send([np.nan, 0]), "no NaN"),
        (64, lambda cell: cell.send([1j, 0]), "got complex128"),
        (64, lambda cell: cell.send([0, 0, 0]), r"shape \(2,\) for all neighbours or \(2, 2\) for each"),
        (64, lambda cell: cell.send([0, 0], to=cell.neighbours), "give a mask"),
        (64, lambda cell: cell.set_residual(np.nan), "one number from 0"),
        (64, lambda cell: cell.set_residual([1, 1]), "one number from 0"),
        (64, lambda cell: cell.cross_gain, "needs_cross_gains = True"),
    ],
)
def test_what_does_not_fit_is_an_error(bits, act, message):
    with pytest.raises(edgepad.InputError, match=message):
        edgepad.check_policy(policy(act, neighbour_hops=1, message_bits=bits), "loaded", SMALL)


@pytest.mark.parametrize(
    ("bits", "sent", "heard"),
    [(32, [0.1, np.inf], [np.float32(0.1), np.inf]), (64, [0.1, -1], [0.1, -1]), (1, [-0.0, True], [0, 1])],
)
def test_nothing_beyond_the_bits_arrives(bits, sent, heard):
    seen = []

    def act(cell):
        seen.append(cell.inbox.copy())
        cell.send(values := np.array(sent))
        values[:], cell.inbox[:], cell.neighbours[:] = 7, 7, 0

    outcome_of("loaded", policy(act, neighbour_hops=1, message_bits=bits), SMALL)
    assert seen[-1].tobytes() == np.array([heard, heard], np.float64).tobytes()


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"neighbour_hops": -1}, "whole number of borders"),
        ({"neighbour_hops": 1, "message_bits": 48}, "1 to 31"),
        ({"neighbour_hops": 1, "message_length": 0}, "count from 1"),
        ({"neighbour_hops": 1, "needs_cross_gains": "no"}, "True or False"),
        ({"needs_cross_gains": True}, "does nothing without neighbours"),
        ({"interference": "mesured"}, "Did you mean measured"),
        ({}, "nobody to send to"),
    ],
)
def test_attributes_are_checked(attributes, message):
    with pytest.raises(edgepad.InputError, match=message):
        edgepad.check_policy(policy(lambda cell: cell.send([0, 0]), **attributes), "loaded", SMALL)


def test_too_many_neighbours_are_refused_before_the_run():
    with pytest.raises(edgepad.InputError, match="over 1,000 neighbours"):
        edgepad.run("loaded", algorithms=policy(id, neighbour_hops=99), settings=SMALL | {"network.cells": 1100})


@pytest.mark.parametrize(("hops", "cells"), [(0, 3), (1, 1)])
def test_with_no_neighbours_a_message_costs_nothing(hops, cells):
    for kind in (Gossip, GossipTogether):
        alone = type("Alone", (kind,), {"neighbour_hops": hops})
        assert not outcome_of("loaded", alone, SMALL | {"network.cells": cells}).history.traffic[:, 2:].any()


def test_random_numbers_are_uniform_and_differ_by_seed_drop_cell_round_and_call():
    drawn = []

    def act(cell):
        drawn.extend([cell.random(), *cell.random((2, 3)).ravel(), *cell.random(2)])
        cell.set_residual(1)

    for seed in (0, 1):
        outcome_of("loaded", policy(act, turns=10), SMALL, drops=3, seed=seed)
    assert len(set(drawn)) == len(drawn) == 2 * 3 * 3 * 10 * 9
    assert kstest(drawn, "uniform").pvalue > 0.01


def test_a_message_smuggled_through_self_stops_the_run():
    class Smuggler(Gossip):
        count = 0

        def decide(self, cell):
            self.count += 1
            cell.send([self.count % 32, 0])
            return cell.power_w

    with pytest.raises(edgepad.InputError, match=r"changes self\.count"):
        edgepad.check_policy(Smuggler, "loaded", SMALL)


def test_a_cache_on_self_still_passes():
    class Caching(Gossip):
        def decide(self, cell):
            self.last_round = cell.round
            return super().decide(cell)

    caching, plain = (outcome_of("loaded", kind, SMALL, drops=2).total_power_w for kind in (Caching, Gossip))
    assert caching.tolist() == plain.tolist()


def test_an_episode_says_who_is_uploading():
    seen = []

    class Eager(edgepad.Policy):
        def decide(self, cell):
            seen.append((cell.in_episode, bool(cell.uploading[0]), bool(cell.local_power_w[0] > 100)))
            return np.full(cell.gain.shape, 0.05)

    outcome_of("loaded", Eager, SMALL | {"time.duration_s": 0.01, "task.deadline_s": 0.01, "task.bits": 3e3})
    assert set(seen) == {(True, True, True), (True, False, False)}
