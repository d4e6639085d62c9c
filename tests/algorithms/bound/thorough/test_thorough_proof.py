"""The parts that the thorough bound rests on, each against a direct calculation in terms of powers."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog, minimize
from small_networks import drop_of, network

from edgepad.algorithms.bound.thorough.certificate import proven_saving_w
from edgepad.algorithms.bound.thorough.links import Links, links_of
from edgepad.algorithms.bound.thorough.problem import open_problem
from edgepad.algorithms.bound.thorough.proof import proven_limit_w, uncoupled_limit_w
from edgepad.algorithms.bound.thorough.steering import Course, first_multipliers, steer
from edgepad.algorithms.bound.thorough.tariffs import (
    BAND_EDGES,
    KNOTS,
    Multipliers,
    admissible,
    clusters_of,
    tariffs_at,
    users_saving_w,
)

seeded = settings(derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 10**6)


def random_links(seed, cells=3, pieces=2, coupling=1.0):
    """Two links a cell. Pieces meet at powers that links may well send."""
    rng, count = np.random.default_rng(seed), 2 * cells
    weight = 1 + np.sort(rng.exponential(0.5, (count, pieces)))[:, ::-1]
    fee_w = np.cumsum(-np.diff(weight, prepend=weight[:, :1]) * np.sort(rng.uniform(0, 0.6, (count, pieces))), axis=1)
    return Links(
        first=np.arange(0, count + 1, 2),
        user=np.arange(count),
        nat_w=rng.uniform(0.5, 1.5, count),
        floor_w=10 ** rng.uniform(-2, -0.7, count),
        most_w=rng.uniform(0.1, 1.5, count),
        loudness=rng.choice([0.0, 1.5], count),
        weight=np.ascontiguousarray(weight),
        fee_w=fee_w + rng.uniform(0, 0.2, (count, 1)),
        harm_per_w=rng.exponential(coupling, (count, cells)) * (np.arange(count)[:, None] // 2 != np.arange(cells)),
    )


def value_w(links, senders, power_w):
    """Of powers [..., cell] on one link of each cell."""
    alone_w = power_w / (1 + links.loudness[senders] + power_w @ links.harm_per_w[senders])
    earned_w = links.nat_w[senders] * np.log1p(np.minimum(alone_w, links.most_w[senders]) / links.floor_w[senders])
    paid_w = (links.weight[senders] * power_w[..., None] + links.fee_w[senders]).min(axis=-1)
    return np.where(power_w > 0, earned_w - paid_w, 0.0).sum(axis=-1)


def best_worth_w(links):
    """Over a grid of powers for every choice of links, and then polished."""
    cells = len(links.first) - 1
    grid_w = np.array(list(itertools.product(1.5 * np.linspace(0, 1, 24) ** 3, repeat=cells)))
    starts = {}
    for senders in map(list, itertools.product(*map(range, links.first[:-1], links.first[1:]))):
        worths_w = value_w(links, senders, grid_w)
        starts[worths_w.max()] = senders, grid_w[worths_w.argmax()]

    def loss_w(stretch, senders, start_w):
        return -value_w(links, senders, start_w * np.exp(stretch))

    polished = (minimize(loss_w, np.zeros(cells), starts[key], method="Powell") for key in sorted(starts)[-3:])
    return -min(result.fun for result in polished)


@settings(seeded, max_examples=60)
@given(seeds, st.sampled_from([2, 3, 1]), st.sampled_from([2.0, 0.4, 30.0]))
def test_proven_limit_is_above_every_choice_of_powers_and_close_to_the_best(seed, pieces, coupling):
    links = random_links(seed, pieces=pieces, coupling=coupling)
    best_w = best_worth_w(links)
    assert best_w <= proven_limit_w(links, 0.0, 1e-4, 10**8)[0] <= best_w * 1.01 + 1e-3
    # A target just under the truth is where a wrong cut would go unnoticed by the search itself.
    for shortfall in 1e-6, 1e-3, 0.03:
        assert best_w <= proven_limit_w(links, best_w * (1 - shortfall) - 1e-5, 1e-5, 10**8)[0] < np.inf
    assert best_w <= uncoupled_limit_w(links)


def test_a_proof_that_runs_out_of_steps_claims_nothing():
    links = random_links(1, cells=6)
    limit_w, steps = proven_limit_w(links, 0.0, 0.01, 10**8)
    assert proven_limit_w(links, 0.0, 0.01, steps) == (limit_w, steps)
    assert limit_w < proven_limit_w(links, 0.0, 0.01, steps // 2)[0] == np.inf


@pytest.mark.parametrize("field", ["nat_w", "floor_w", "most_w", "loudness", "weight", "fee_w", "harm_per_w"])
def test_a_nan_never_prunes(field):
    for link in range(6):
        links = random_links(2)
        getattr(links, field)[link] = np.nan
        assert not proven_limit_w(links, 0.0, 0.01, 10**6)[0] < np.inf
        assert field == "harm_per_w" or not uncoupled_limit_w(links) < np.inf


def steered_problem(seed, label, subchannels=2, **options):
    problem, _ = open_problem(drop_of(network(seed, [2] * len(label), subchannels, rate_bps=3e5, **options)))
    clusters, rng = clusters_of(np.array(label)[: len(problem.victim)]), np.random.default_rng(0)
    return problem, clusters, steer(problem, clusters, first_multipliers(problem), Course(60, 0.5, 0.02), rng)


def test_tolls_and_rents_are_those_of_the_counted_interference():
    problem, clusters, steered = steered_problem(3, [0, 1, 0, 2])
    share = np.random.default_rng(0).uniform(-0.2, 1.5, steered.multipliers.share.shape)
    multipliers = admissible(steered.multipliers._replace(share=share, weight=1 + problem.worth_w))
    tariffs, widths = tariffs_at(problem, clusters, multipliers), np.diff(BAND_EDGES)
    assert (np.diff(multipliers.share, prepend=1, append=0) <= 0).all()
    loudness, portions = np.zeros_like(tariffs.loudness), np.union1d(KNOTS, np.linspace(0, 1, 30))
    for n, (user, cell) in itertools.product(range(2), enumerate(problem.cell)):
        power_w = portions * tariffs.top_w[user]
        due_w = multipliers.weight[user] * power_w
        for k, victim in enumerate(problem.victim[cell]):
            if clusters.label[victim] != clusters.label[cell]:
                counted = np.append(0, np.cumsum(multipliers.share[n, cell, k] * widths))
                sent = problem.cross_per_w[n, user, k] * power_w
                due_w += multipliers.price_w[n, victim] * np.interp(sent, BAND_EDGES, counted)
                loudness[n, victim] += counted[-1] * (user == problem.first_user[cell])
        paid_w = (np.outer(power_w, tariffs.weight[n, user]) + tariffs.fee_w[n, user]).min(axis=1)
        assert (paid_w <= due_w * (1 + 1e-12)).all()
        np.testing.assert_allclose(paid_w[np.isin(portions, KNOTS)], due_w[np.isin(portions, KNOTS)])
    np.testing.assert_allclose(tariffs.loudness, loudness)
    np.testing.assert_allclose(tariffs.rent_w, loudness * multipliers.price_w)


@pytest.mark.slow
@settings(seeded, max_examples=40)
@given(seeds, st.sampled_from([[0, 1, 2], [0, 1, 0], [0, 0, 0]]))
def test_priced_clusters_are_worth_at_least_the_whole_network(seed, label):
    problem, clusters, steered = steered_problem(seed, label, local_power_w=1.0)
    tariffs, cells = tariffs_at(problem, clusters, steered.multipliers), len(problem.victim)
    harm_per_w = np.zeros((len(problem.cell), cells))
    np.put_along_axis(harm_per_w, problem.victim[problem.cell], problem.cross_per_w[0], axis=1)
    unit_w, nothing = tariffs.top_w.max(), np.zeros((len(problem.cell), 1))
    whole = Links(
        problem.first_user,
        np.arange(len(problem.cell)),
        tariffs.nat_w / unit_w,
        problem.floor_w[0] / unit_w,
        problem.most_w[0] / unit_w,
        nothing[:, 0],
        steered.multipliers.weight[:, None],
        nothing,
        harm_per_w * unit_w,
    )
    parts = [links_of(problem, clusters, tariffs, cluster, 0) for cluster in range(clusters.label.max() + 1)]
    limit_w = tariffs.rent_w[0].sum() + sum(proven_limit_w(part, 0.0, 1e-5 * unit_w, 10**8)[0] for part in parts)
    assert best_worth_w(whole) * unit_w <= limit_w < np.inf


@pytest.mark.parametrize("server_rate_bps", [np.inf, 4e5])
def test_decisions_against_a_linear_programme(server_rate_bps):
    problem, _ = open_problem(drop_of(network(0, [5, 4], 9, rate_bps=2e5, server_rate_bps=server_rate_bps)))
    rng, users = np.random.default_rng(0), len(problem.cell)
    level_w, weight = rng.uniform(0, 1.3, users) * problem.worth_w / problem.rate_nats, rng.uniform(1, 1.2, users)
    gain_w = problem.worth_w + (weight - 1) * problem.cap_w - weight * level_w * problem.rate_nats
    loads_bps = (problem.cell == np.arange(2)[:, None]) * problem.rate_bps
    best = linprog(-gain_w, loads_bps, np.minimum(problem.server_rate_bps, 1e9), bounds=(0, 1))
    multipliers = first_multipliers(problem)._replace(level_w=level_w, weight=weight)
    assert users_saving_w(problem, multipliers)[0] == pytest.approx(-best.fun)


@pytest.mark.parametrize("rubbish", [np.nan, np.inf, -1.0, 0.0])
def test_nothing_that_was_only_searched_enters_the_number(rubbish):
    problem, clusters, steered = steered_problem(3, [0, 1, 0, 1])
    multipliers, guess_w = steered.multipliers, steered.value_w
    # The search's worths can be reached, so no proof at these multipliers may go below its saving.
    for steps in 0, 20_000, 10**7:
        proven_w = proven_saving_w(problem, clusters, multipliers, np.full_like(guess_w, rubbish), steps)
        assert steered.saving_w <= proven_w < np.inf
    assert proven_w < steered.saving_w + 0.01 * guess_w.sum()
    spoilt = Multipliers(*(np.full_like(part, rubbish) for part in multipliers))
    assert proven_saving_w(problem, clusters, spoilt, guess_w, 10**6) == pytest.approx(problem.worth_w.sum())


def test_each_gain_reaches_its_own_cell_when_links_are_sparse_and_cells_drop_out():
    dense = drop_of(network(4, [2, 0, 2, 1, 2, 2], 3, rate_bps=1e5))
    near = np.sort((np.arange(6)[:, None] + [0, 1, 3, 4]) % 6)
    sparse = dense._replace(near=near, gain=np.take_along_axis(dense.gain, near[dense.cell, :, None], axis=1))
    has_task = dense.cell != 3
    problem, free_saving_w = open_problem(sparse._replace(rate_bps=has_task * dense.rate_bps))
    users, cells = np.flatnonzero(has_task), np.array([0, 2, 4, 5])
    expected = dense.gain[np.ix_(users, cells)] * np.isin((cells - dense.cell[users, None]) % 6, [1, 3, 4])[..., None]
    got = np.einsum("nuk,ukc->ucn", problem.cross_per_w, problem.victim[problem.cell, :, None] == np.arange(4))
    np.testing.assert_allclose(got * dense.radio.noise_w, expected)
    assert free_saving_w == pytest.approx((dense.local_power_w[~has_task].sum() - 0.1) * 0.4)
