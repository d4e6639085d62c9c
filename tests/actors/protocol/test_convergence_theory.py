"""With one subchannel and fixed decisions the loop is Foschini and Miljanic's power control, p <- F p + u."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from watched_runs import EVERYTHING, PAPERS, PLAIN, rate_shares

import edgepad
from edgepad.actors.placements.host import Host
from edgepad.actors.protocol.solving import BatchSolver
from edgepad.algorithms.choosing import find_algorithms
from edgepad.network.drops.given_drops import GivenDrops

CELLS, NOISE_W = 4, 1e-13
PRECISE = {"solver.tolerance": 1e-10, "solver.max_rounds": 3000}
both = pytest.mark.parametrize("algorithm", PAPERS)


def network(radius, seed=0):
    """A user a cell, with F of the given spectral radius. Computing locally is so dear that all offload if they can."""
    rng = np.random.default_rng(seed)
    target, own = rng.uniform(1, 3, CELLS), rng.uniform(1e-10, 3e-10, CELLS)
    cross = rng.uniform(0.2, 1, (CELLS, CELLS)) * (1 - np.eye(CELLS))  # [user, cell]
    cross *= radius / max(abs(np.linalg.eigvals((target / own)[:, None] * cross.T)))
    gain = (cross + np.diag(own)).astype(np.float32)
    instance = edgepad.Instance(
        gain=gain[..., None],
        serving_cell=np.arange(CELLS),
        bits=1e5 * np.log2(1 + target),
        deadline_s=np.ones(CELLS),
        local_power_w=np.full(CELLS, 1e3),
        server_rate_bps=np.full(CELLS, np.inf),
        noise_w=NOISE_W,
        bandwidth_hz=1e5,
        max_tx_power_w=10.0,
        circuit_power_w=0.0,
        amplifier_efficiency=1.0,
    )
    demand = target / np.diag(gain)
    return instance, demand[:, None] * gain.T * (1 - np.eye(CELLS)), demand * NOISE_W


def solved(instance, algorithm, changes):
    scenario, (batch,) = edgepad.load_scenario("paper", PLAIN | changes), GivenDrops.of(instance).batches(np.arange(1))
    solver = BatchSolver(Host(), batch, scenario)
    return solver.solve(find_algorithms(algorithm)[0], EVERYTHING)


def errors(outcome, matrix, floor_w):
    """[round]: how far the total power is below that of the linear system's solution, as a share of it."""
    return 1 - outcome.history.trace["total_power_w"] / np.linalg.solve(np.eye(CELLS) - matrix, floor_w).sum()


@both
@pytest.mark.parametrize("radius", [0.5, 0.9])
def test_it_reaches_the_linear_solution_at_the_rate_of_the_spectral_radius(algorithm, radius):
    instance, matrix, floor_w = network(radius)
    outcome = solved(instance, algorithm, PRECISE)
    error = errors(outcome, matrix, floor_w)
    assert outcome.history.converged[0]
    assert abs(error[-1]) < 1e-8
    assert (error[24] / error[14]) ** 0.1 == pytest.approx(radius, rel=1e-3)
    # Settling may add its small margin, which the network amplifies by 1 / (1 - radius).
    solution_w = np.linalg.solve(np.eye(CELLS) - matrix, floor_w)
    np.testing.assert_allclose(outcome.allocation.power_w[0, :, 0], solution_w, rtol=1e-3 / (1 - radius))


@both
@pytest.mark.parametrize("schedule", ["simultaneous", "sequential"])
def test_each_round_is_a_step_of_jacobi_or_of_gauss_and_seidel(algorithm, schedule):
    instance, matrix, floor_w = network(0.8)
    trace = solved(instance, algorithm, {"solver.schedule": schedule, "solver.max_rounds": 16}).history.trace
    power_w = np.zeros(CELLS)
    for step in range(16):
        before_w, movers = power_w.copy(), slice(None) if schedule == "simultaneous" else step % CELLS
        power_w[movers] = (matrix @ power_w + floor_w)[movers]
        sending = power_w > 0
        assert trace["total_power_w"][step] == pytest.approx(power_w.sum() + 1e3 * (~sending).sum(), rel=1e-12)
        assert trace["residual"][step] == pytest.approx(max(1 - before_w[sending] / power_w[sending]), rel=1e-9)


@both
@pytest.mark.parametrize("delay", [1, 3])
def test_a_delay_each_way_stretches_a_step_to_the_round_trip(algorithm, delay):
    instance, matrix, floor_w = network(0.7)
    outcome = solved(instance, algorithm, PRECISE | {"links.delay_rounds": delay, "links.impaired": "backhaul"})
    error, trip = errors(outcome, matrix, floor_w), 2 * delay + 1
    assert outcome.history.converged[0]
    assert abs(error[-1]) < 1e-8
    assert (error[25 * trip] / error[15 * trip]) ** 0.1 == pytest.approx(0.7, rel=1e-3)


@both
def test_jitter_converges_between_the_rates_of_its_least_and_most_delay(algorithm):
    instance, matrix, floor_w = network(0.7)
    links = {"links.delay_rounds": 1, "links.jitter_rounds": 2, "links.impaired": "backhaul"}
    error = errors(solved(instance, algorithm, PRECISE | links), matrix, floor_w)
    assert 0.7 ** (1 / 3) < (error[140] / error[40]) ** 0.01 < 0.7 ** (1 / 7)


@both
def test_damping_moves_the_rate_towards_one(algorithm):
    instance, matrix, floor_w = network(0.6)
    error = errors(solved(instance, algorithm, PRECISE | {"solver.damping": 0.5}), matrix, floor_w)
    assert (error[50] / error[40]) ** 0.1 == pytest.approx(0.5 + 0.5 * 0.6, rel=1e-3)
    assert abs(error[-1]) < 1e-8


@settings(max_examples=15)
@given(
    algorithm=st.sampled_from(PAPERS),
    radius=st.floats(0.05, 0.6),
    seed=st.integers(0, 1000),
    changes=st.fixed_dictionaries(
        {
            "solver.schedule": st.sampled_from(["simultaneous", "sequential", "random", "colouring"]),
            "links.delay_rounds": st.integers(0, 2),
            "links.jitter_rounds": st.integers(0, 2),
            "links.loss": st.sampled_from([0.0, 0.3, 0.6]),
            "links.impaired": st.sampled_from(["all", "backhaul", "access"]),
            "links.station_outage_rounds": st.sampled_from([0, 60]),
            "links.coordinator_outage_rounds": st.sampled_from([0, 40]),
        }
    ),
)
def test_whatever_the_links_a_drop_that_counts_as_converged_is_at_the_solution(algorithm, radius, seed, changes):
    instance, matrix, floor_w = network(radius, seed)
    outcome = solved(instance, algorithm, changes | {"solver.tolerance": 1e-5, "solver.max_rounds": 3000})
    assert outcome.history.converged[0]
    assert abs(errors(outcome, matrix, floor_w)[-1]) < 1e-4


@both
@pytest.mark.parametrize("radius", [1.02, 1.2])
def test_past_radius_one_the_settling_phase_sheds_users_until_the_rest_are_feasible(algorithm, radius):
    instance, matrix, _ = network(radius)
    outcome = solved(instance, algorithm, {"solver.max_rounds": 12})
    kept = outcome.allocation.offload[0]
    assert not outcome.history.converged[0]
    assert outcome.history.short_before_settling[0] == CELLS
    assert kept.sum() == CELLS - 1
    assert max(abs(np.linalg.eigvals(matrix[np.ix_(kept, kept)]))) < 1
    assert rate_shares(instance, outcome.allocation.power_w[0])[kept].min() > 1 - 1e-8


@both
@pytest.mark.parametrize("radius", [0.5, 0.9])
def test_by_default_it_rests_just_above_the_linear_solution_and_settles_on_it(algorithm, radius):
    instance, matrix, floor_w = network(radius)
    outcome = solved(instance, algorithm, {"solver.hysteresis": None})
    assert outcome.history.converged[0]
    assert outcome.history.short_before_settling[0] == 0
    assert -0.15 / (1 - radius) < errors(outcome, matrix, floor_w)[-1] < 1e-3
    solution_w = np.linalg.solve(np.eye(CELLS) - matrix, floor_w)
    np.testing.assert_allclose(outcome.allocation.power_w[0, :, 0], solution_w, rtol=1e-3 / (1 - radius))
