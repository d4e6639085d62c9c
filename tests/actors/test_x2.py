"""Messages between stations, against theory and counts by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import shortest_path
from shorthand import batch_of, outcome_of
from small_networks import flat_network
from talkers import Gossip, GossipTogether

import edgepad
from edgepad.actors.messages import LINKS
from edgepad.actors.placements.host import Host
from edgepad.actors.placements.separate import cells_apart
from edgepad.actors.protocol.outcome import Records
from edgepad.actors.protocol.solving import BatchSolver
from edgepad.algorithms.choosing import find_algorithms
from edgepad.network.drops.given_drops import GivenDrops
from edgepad.network.geometry.neighbourhoods import neighbourhoods

SMALL = {"network.users_per_cell": 1, "network.subchannels": 3}
SEEN = []


@pytest.fixture(autouse=True)
def _nothing_seen_yet():
    SEEN.clear()


class Silent(edgepad.Policy):
    neighbour_hops, interference, settling = 1, "measured", "none"

    def decide(self, cell):
        self.talk(cell)
        return cell.power_w

    def talk(self, cell):
        SEEN.append(cell)


class Flood(Silent):
    """Cell 0 knows something. Each cell passes it on once, and its powers never move."""

    message_length, message_bits, turns = 1, 1, 100

    def talk(self, cell):
        if (cell.number == 0 or cell.inbox.any()) and cell.memory.setdefault("since", cell.round) == cell.round:
            SEEN.append((cell.number, cell.round))
            cell.send(1)


class Consensus(Silent):
    message_length, turns = 1, 400

    def talk(self, cell):
        value = cell.memory.get("value", float(cell.number**2))
        step = 0.1 * (cell.inbox[:, 0] - value).sum() if cell.round > 1 else 0.0
        cell.memory["value"] = value + step
        cell.send(value + step)
        cell.set_residual(abs(step) if cell.round > 1 else 1)
        SEEN.append(value + step)


class Stamp(Silent):
    message_length, turns = 2, 200

    def talk(self, cell):
        SEEN.append(cell)
        cell.send([cell.number, cell.round])
        cell.set_residual(1)


def borders(settings):
    topology = batch_of("loaded", settings).source.topology
    matrix = np.zeros((topology.cells, topology.cells))
    matrix[tuple(topology.neighbour_pairs.T)] = 1
    return matrix


@given(st.integers(1, 40), st.integers(0, 5), st.randoms())
def test_neighbours_are_the_cells_within_so_many_borders(cells, hops, random):
    pairs = np.array([(random.randrange(cells), random.randrange(cells)) for _ in range(cells)])
    topology = GivenDrops.of(flat_network(np.ones((cells, cells, 1)), 1.0, neighbour_pairs=pairs)).topology
    matrix = np.zeros((cells, cells))
    matrix[tuple(pairs.T)] = 1
    distance, found = shortest_path(matrix, directed=False), neighbourhoods(topology, hops)
    for cell, (own, places) in enumerate(zip(*found, strict=True)):
        assert own[own >= 0].tolist() == np.flatnonzero((distance[cell] > 0) & (distance[cell] <= hops)).tolist()
        assert (found.cells[own[own >= 0], places[own >= 0]] == cell).all()


@pytest.mark.parametrize("delay", [0, 1, 3])
def test_flooding_takes_a_round_and_the_delay_for_each_border(delay):
    settings = SMALL | {"network.cells": 30}
    history = outcome_of("loaded", Flood, settings | {"links.delay_rounds": delay}).history
    distance = shortest_path(matrix := borders(settings))[0]
    assert dict(SEEN) == dict(enumerate(1 + distance * (1 + delay)))
    assert (history.converged[0], history.rounds[0]) == (True, 1 + (distance.max() + 1) * (1 + delay))
    assert history.traffic[0, 2:].tolist() == [[0, 0], [0, 0], [matrix.sum(), matrix.sum() * (1 + 4)]]


def test_consensus_contracts_by_the_second_eigenvalue_and_is_not_stopped_early():
    matrix = borders(settings := SMALL | {"network.cells": 12})
    second = np.sort(abs(np.linalg.eigvalsh(np.eye(12) + 0.1 * (matrix - np.diag(matrix.sum(axis=1))))))[-2]
    history = outcome_of("loaded", Consensus, settings | {"solver.tolerance": 1e-9}).history
    error = np.linalg.norm(np.reshape(SEEN, (-1, 12)) - np.mean(np.arange(12) ** 2), axis=1)
    assert history.converged[0]
    assert error[-1] < 1e-7
    assert error[-10] / error[-11] == pytest.approx(second, 1e-3)


class Foschini(edgepad.Policy):
    interference, settling, turns = "measured", "none", 300

    def decide(self, cell):
        target = 2 ** (cell.rate_bps / cell.bandwidth_hz) - 1
        return np.minimum(target * (cell.noise_w + cell.interference_w) / cell.gain, cell.max_tx_power_w)


@pytest.mark.parametrize(("radius", "cap_w"), [(0.5, 1e3), (0.9, 1e3), (1.2, 1e3), (1.2, 1e30)])
def test_power_control_converges_at_its_spectral_radius_and_beyond_1_stalls_or_diverges(radius, cap_w):
    gain = np.where(np.eye(3), 1, radius / 2)[..., None]
    (batch,) = GivenDrops.of(flat_network(gain, np.log(2), max_tx_power_w=cap_w)).batches(np.arange(1))
    poor = {"links.delay_rounds": 3, "links.loss": 1, "links.coordinator_outage_rounds": 999, "links.quantiser_bits": 1}
    scenario = edgepad.load_scenario("paper", poor | {"solver.tolerance": 1e-9})
    outcome = BatchSolver(Host(), batch, scenario).solve(find_algorithms(Foschini)[0], Records(trace=True))
    history, steps_w = outcome.history, np.diff(outcome.history.trace["total_power_w"])
    assert steps_w[11] / steps_w[10] == pytest.approx(radius, 1e-6)
    assert (history.converged[0], history.stalled[0]) == (radius < 1, radius > 1 and cap_w == 1e3)
    assert outcome.allocation.missed.all() == (radius > 1) != outcome.allocation.feasible.all()
    assert (history.traffic[0, 2:].sum(), history.settling_rounds[0], history.settling_bytes[0]) == (0, 0, 0)


@pytest.mark.parametrize(("bits", "size_bytes"), [(1, 5), (3, 6), (16, 10), (32, 16), (64, 28)])
def test_bytes_equal_a_count_by_hand(bits, size_bytes):
    class ToHigher(Silent):
        message_bits, needs_cross_gains, interference, turns = bits, True, "coordinator", 5

        def talk(self, cell):
            cell.set_residual(1)
            if cell.round % 2:
                cell.send([0, 0, 0], to=cell.neighbours > cell.number)
                cell.send([1, 0, 1], to=cell.neighbours > cell.number)

    traffic = outcome_of("loaded", ToHigher, SMALL | {"links.loss": 0.5}).history.traffic[0]
    assert dict(zip(LINKS, traffic.tolist(), strict=True)) == {
        "user_to_station": [7, 7 * (20 + 4 * 3) + 24 * 4 * 3],  # seven hexagons have twelve borders
        "station_to_user": [0, 0],
        "station_to_coordinator": [5 * 7, 5 * 7 * (16 + 10 * 3)],
        "coordinator_to_station": [5 * 7, 5 * 7 * (8 + 8 * 3)],
        "station_to_station": [3 * 12, 3 * 12 * size_bytes],
    }


def ages(settings):
    """[round, link], after checking that each inbox holds what its age says."""
    outcome_of("loaded", Stamp, SMALL | settings)
    for cell in SEEN:
        sent = np.column_stack([cell.neighbours, cell.round - cell.inbox_age])
        np.testing.assert_array_equal(cell.inbox, np.where(np.isinf(cell.inbox_age)[:, None], 0, sent))
    return np.concatenate([cell.inbox_age for cell in SEEN]).reshape(200, -1)


def test_loss_makes_ages_geometric_on_each_link_apart():
    age = ages({"links.loss": 0.3})[20:]
    assert age.mean() == pytest.approx(1 / 0.7, 0.03)
    assert abs(np.corrcoef(age.T) - np.eye(24)).max() < 0.4


def test_under_jitter_an_overtaken_message_is_ignored():
    age = ages({"links.delay_rounds": 1, "links.jitter_rounds": 2})[5:]
    assert np.bincount(age.astype(int).ravel()) / age.size == pytest.approx([0, 0, 1 / 3, 4 / 9, 2 / 9], abs=0.03)
    assert np.diff(age, axis=0).max() == 1


def test_an_impaired_access_link_spares_them():
    assert (ages({"links.loss": 1, "links.delay_rounds": 2, "links.impaired": "access"})[1:] == 1).all()


def test_a_station_that_is_out_sends_nothing_and_loses_what_comes():
    settings = {"links.station_outage_rounds": 3, "links.outage_start_round": 3, "solver.schedule": "colouring"}
    outcome_of("loaded", Stamp, SMALL | settings | {"solver.max_rounds": 7})
    centre = {cell.round: cell.inbox_age for cell in SEEN if cell.number == 0}
    assert list(centre) == [1, 7]  # its turn in round 4 fell out, and with it what was sent in rounds 2 to 4
    assert sorted(set(centre[7])) == [1, 2]
    assert {cell.inbox_age[0] for cell in SEEN if cell.round == 6} == {5}
    SEEN.clear()
    outcome_of("loaded", Flood, SMALL | {"links.station_outage_rounds": 1, "links.outage_cell": 1})
    assert dict(SEEN)[1] == 3  # from a third cell


@pytest.mark.parametrize(("links", "rounds"), [({}, 7), ({"links.delay_rounds": 4}, 11), ({"links.loss": 1}, 30)])
def test_rest_waits_until_what_was_sent_since_the_last_change_is_acted_on(links, rounds):
    class Chatter(Silent):
        turns = 30

        def talk(self, cell):
            cell.set_residual(cell.round <= 5)
            cell.send(np.zeros(3))

    history = outcome_of("loaded", Chatter, SMALL | links).history
    assert (history.rounds[0], history.converged[0]) == (rounds, rounds < 30)


@pytest.mark.parametrize(
    ("preset", "settings"),
    [("loaded", {}), ("umi", {"network.cells": 39, "network.channel": "large", "network.near_cells": 6})],
)
def test_cross_gains_are_those_that_act_on_the_air(preset, settings):
    class Far(Silent):
        neighbour_hops, needs_cross_gains, turns = 4, True, 1

    outcome_of(preset, Far, settings := settings | {"network.subchannels": 2, "network.users_per_cell": 2})
    instance = edgepad.draw(preset, 0, settings=settings)
    assert sum(len(cell.gain) for cell in SEEN) == len(instance.gain)
    for cell in SEEN:
        own = instance.gain[instance.serving_cell == cell.number]
        np.testing.assert_allclose(cell.cross_gain, own[:, cell.neighbours], 1e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {"links.loss": 0.2, "links.jitter_rounds": 2, "links.noise_db": 1, "links.station_outage_rounds": 2},
        {"time.duration_s": 0.005, "task.deadline_s": 0.004, "task.bits": 2e3, "solver.schedule": "random"},
    ],
    ids=["snapshots", "episodes"],
)
def test_both_forms_agree_together_and_apart(changes):
    batch = batch_of("umi", changes | {"network.cells": 12, "network.users_per_cell": 1, "network.subchannels": 2}, 3)
    solvers = [BatchSolver(team, batch, batch.source.scenario) for team in (Host(), Host(cells_apart))]
    first, *others = (
        s.solve(a, Records(trace=True)) for s in solvers for a in find_algorithms([Gossip, GossipTogether])
    )
    assert first.history.traffic[:, -1].all()
    for other in others:
        np.testing.assert_array_equal(other.total_power_w, first.total_power_w)
        np.testing.assert_equal(vars(other.history), vars(first.history))


class Greedy(edgepad.Policy):
    """It leaves users in distress, for settling to shed."""

    turns = 2

    def decide(self, cell):
        return 1e-3 * (np.arange(cell.gain.shape[1]) % len(cell.gain) == np.arange(len(cell.gain))[:, None])


class GreedyMeasuring(Greedy):
    interference = "measured"


def test_measuring_changes_no_power_and_settling_bills_only_distress():
    told = outcome_of("loaded", Greedy, {"links.noise_db": 0.1}, drops=4)
    poor = {"links.delay_rounds": 2, "links.loss": 0.3, "links.coordinator_outage_rounds": 50}
    clean, lossy = (outcome_of("loaded", GreedyMeasuring, s | {"links.noise_db": 0.1}, drops=4) for s in ({}, poor))
    for outcome in (clean, lossy):
        np.testing.assert_array_equal(outcome.total_power_w, told.total_power_w)
    np.testing.assert_array_equal(clean.history.settling_rounds, told.history.settling_rounds)
    assert 0 < clean.history.settling_bytes.sum() < lossy.history.settling_bytes.sum()
    assert clean.history.settling_rounds.sum() < lossy.history.settling_rounds.sum()


def test_a_cell_in_distress_tells_each_cell_across_its_borders_until_it_sheds():
    instance = flat_network(np.eye(3)[..., None], np.array([1, 50, 1]), neighbour_pairs=np.array([[0, 1], [1, 2]]))
    (batch,) = GivenDrops.of(instance).batches(np.arange(1))
    solver = BatchSolver(Host(), batch, edgepad.load_scenario("paper", {"links.delay_rounds": 5}))
    history = solver.solve(find_algorithms(GreedyMeasuring)[0], Records()).history
    assert (history.settling_bytes[0], history.settling_rounds[0]) == (2 * 2 * 12, 4 + 2 * 5)  # it sheds in step 3


def test_the_share_of_cells_at_rest():
    class OneByOne(Silent):
        def talk(self, cell):
            cell.set_residual(cell.round <= cell.number)

    trace = outcome_of("loaded", OneByOne, SMALL, records=Records(trace=True)).history.trace
    assert trace["resting_share"] == pytest.approx(np.arange(1, 8) / 7)


@pytest.mark.parametrize("interference", ["measured", "coordinator"])
@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("always", [False, True])
def test_the_answer_to_the_last_change_is_heard_whether_or_not_neighbours_also_say_nothing_new(
    interference, delay, always
):
    class Polite(Silent):
        message_length, message_bits, turns = 1, 1, 60

        def decide(self, cell):
            if (disturbed := cell.interference_w.any()) or always:
                cell.send(disturbed)
            told = cell.memory["told"] = cell.memory.get("told") or cell.inbox.any()
            return np.full(cell.gain.shape, 0.01 * (cell.number == 0 and not told))

    Polite.interference = interference
    outcome = outcome_of("loaded", Polite, SMALL | {"links.delay_rounds": delay})
    assert (outcome.history.converged[0], outcome.allocation.offload.any()) == (True, False)
