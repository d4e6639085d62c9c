"""Assignment, power control, admission and J-PAD's step, against KKT conditions, brute force and CVXPY."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from shorthand import batch_of

from edgepad.algorithms.paper.jpad import decisions
from edgepad.algorithms.paper.jpad_step import ClosedFormStep
from edgepad.algorithms.paper.jpad_step_cvxpy import CvxpyStep, cell_problem
from edgepad.algorithms.station import Demand, Plan
from edgepad.algorithms.steps.assignment import BEST_SUBCHANNEL, BEST_USER, TURNS, assign, weakest_first
from edgepad.algorithms.steps.offloading import admit
from edgepad.algorithms.steps.power_control import achieved_nats, least_power, surely_met
from edgepad.network.channel.radio import Radio


@given(st.integers(0, 10**6), st.integers(1, 100), st.sampled_from([1e-9, 0.07, 10.0, 150.0]), st.booleans())
def test_least_power_meets_the_rate_and_the_kkt_conditions(seed, subchannels, rate_nats, water_fill):
    rng = np.random.default_rng(seed)
    gain = (1e-13 * rng.lognormal(0, 3, subchannels) * (rng.random(subchannels) > 0.2)).astype(np.float32)
    impairment_w, owner = 1e-15 * rng.lognormal(0, 2, subchannels), rng.integers(0, 2, subchannels).astype(np.int16)
    power_w, usable = np.ones(subchannels), (owner == 0) & (gain > 0)
    total_w = least_power(
        gain, impairment_w, owner, 0, rate_nats, np.empty(subchannels), power_w, water_fill=water_fill
    )
    if not usable.any():
        assert total_w == math.inf
        return
    floors_w, sent_w = impairment_w[usable] / gain[usable], power_w[usable]
    assert (power_w[owner == 1] == 1).all()
    assert total_w == pytest.approx(power_w[owner == 0].sum(), rel=1e-9, abs=0)
    assert np.log1p(sent_w / floors_w).sum() == pytest.approx(rate_nats, rel=1e-9, abs=0)
    assert achieved_nats(gain, impairment_w, owner, 0, power_w) == pytest.approx(rate_nats, rel=1e-9, abs=0)
    if water_fill:
        levels_w = (sent_w + floors_w)[sent_w > 0]
        np.testing.assert_allclose(levels_w, levels_w[0], rtol=1e-9)
        assert (floors_w[sent_w == 0] >= levels_w[0] * (1 - 1e-9)).all()
    else:
        assert np.ptp(sent_w) == 0


def assigned(gain, impairment_w, rule):
    gain, order = np.array(gain, np.float32), np.empty(len(gain), np.int64)
    owner = np.full(gain.shape[1], -1, np.int16)
    weakest_first(gain, order)
    assign(gain, np.array(impairment_w, float), order, np.ones(len(gain), bool), rule, owner, np.empty(len(owner)))
    return owner.tolist()


def test_the_two_assignment_rules_by_hand():
    gain = [[9, 8, 7, 6, 0], [4, 3, 2, 1, 0]]
    assert assigned(gain, [1, 1, 1, 1, 1], TURNS) == [1, 0, 1, 0, -1]
    assert assigned(gain, [100, 1, 1, 1, 1], TURNS) == [0, 1, 0, 1, -1]
    assert assigned(gain, [1, 1, 1, 1, 1], BEST_USER) == [0, 0, 0, 0, -1]
    assert assigned(gain, [1, 1, 1, 1, 1], BEST_SUBCHANNEL) == [1, 0, -1, -1, -1]


def test_best_user_leaves_about_half_the_users_without_a_subchannel():
    batch = batch_of("paper", drops=100)
    cells = batch.own_gains(batch.users_of(batch.cells)).reshape(-1, 5, 25)
    served = np.mean([len(set(assigned(gain, np.ones(25), BEST_USER))) for gain in cells]) / 5
    assert served == pytest.approx(0.49, abs=0.03)


def test_admission_is_greedy_by_saving_per_rate_and_passes_over_misfits():
    admitted = np.empty(4, bool)
    admit(np.array([12.0, 10.0, 1.0, 0.0]), np.array([6.0, 6.0, 4.0, 0.1]), 10.5, np.zeros(4, bool), admitted)
    assert admitted.tolist() == [True, False, True, False]


def cells_of(preset, settings, drops):
    batch = batch_of(preset, settings, drops)
    users, source = batch.users_of(batch.cells), batch.source
    tasks, rng = batch.tasks(users), np.random.default_rng(1)
    impairment_w = source.radio.noise_w * (1 + rng.lognormal(0, 2, (drops, 7, 25)))
    server_bps = np.tile(source.server_rate_bps, (drops, 1))
    known = (
        np.full((drops, 7), 5),
        batch.own_gains(users),
        tasks.rate_bps,
        tasks.local_power_w,
        server_bps,
        impairment_w,
    )
    return Demand(batch.first_user, *known, source.radio), rng.integers(-1, 5, (drops, 7, 25)).astype(np.int16)


def radiated_w(floors_w, rate_nats):
    if rate_nats == 0:
        return 0.0
    level = brentq(lambda log_w: np.maximum(log_w - np.log(floors_w), 0).sum() - rate_nats, -80, 80, xtol=1e-14)
    return np.maximum(np.exp(level) - floors_w, 0).sum()


CASES = {
    "paper": ("paper", {}),
    "loaded": ("loaded", {}),
    "server binds": ("paper", {"task.bits": 3000}),
    "server binds under load": ("loaded", {"server.rate_bps": 7e6}),
    "cap binds": ("loaded", {"local.power_w": 10, "propagation.penetration_loss_db": 20}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_closed_form_step_agrees_with_cvxpy(case):
    demand, owner = cells_of(*CASES[case], drops=6)
    radio, rng, everywhere = demand.radio, np.random.default_rng(2), np.ones((6, 7), bool)
    slope_w = radio.circuit_power_w - demand.local_power_w * rng.uniform(0.5, 1.5, (6, 35))
    share = ClosedFormStep(demand, everywhere, owner)(everywhere, slope_w, np.ones((6, 35), bool))
    capped = full = 0
    for d, c in np.ndindex(6, 7):
        users = range(5 * c, 5 * c + 5)
        floors_w = [(demand.impairment_w[d, c] / demand.gain[d, user])[owner[d, c] == user % 5] for user in users]
        rates_bps = share[d, users] * demand.rate_bps[d, users]
        power_w = np.array(list(map(radiated_w, floors_w, rates_bps / radio.bandwidth_hz * math.log(2))))
        assert (power_w <= share[d, users] * radio.max_tx_power_w * (1 + 1e-7)).all()
        assert rates_bps.sum() <= demand.server_rate_bps[0, c] * (1 + 1e-9)
        capped += (power_w > share[d, users] * radio.max_tx_power_w * (1 - 1e-6)).any()
        full += rates_bps.sum() > demand.server_rate_bps[0, c] * (1 - 1e-9)
        objective_w = power_w.sum() / radio.amplifier_efficiency + slope_w[d, users] @ share[d, users]
        reference_w = cell_problem(5, 25).solve(demand, d, c, owner[d, c], slope_w[d, users], np.ones(5, bool))[1]
        assert objective_w == pytest.approx(reference_w, rel=1e-4, abs=1e-7)
    assert capped > 10 or "cap" not in case
    assert full > 10 or "server" not in case


@pytest.mark.parametrize("case", CASES)
def test_both_back_ends_take_the_same_decisions(case):
    demand, owner = cells_of(*CASES[case], drops=2)
    due = np.ones((2, 7), bool)
    closed, reference = (
        decisions(demand, due, step(demand, due, owner), demand.rate_bps < 0) for step in (ClosedFormStep, CvxpyStep)
    )
    assert closed.any()
    np.testing.assert_array_equal(closed, reference)


@given(st.integers(0, 10**6), st.integers(1, 70), st.sampled_from([0.5, 1 - 1e-7, 1, 1 + 1e-7, 1.09, 1.1, 1.11, 3]))
def test_a_user_is_surely_met_just_if_it_sends_a_little_more_than_it_needs(seed, subchannels, excess):
    rng, radio = np.random.default_rng(seed), Radio(1.0, math.log(2), 1e9, 0.1, 0.5)  # a bit/s is a nat
    gain, impairment_w = rng.lognormal(0, 1, (2, 1, 1, subchannels))
    gain, needed_w = gain.astype(np.float32), rng.random((1, 1, subchannels))
    owner = np.append(0, rng.integers(-1, 1, subchannels - 1)).astype(np.int16)[None, None]
    rate_bps = np.log1p(needed_w * gain / impairment_w).sum(axis=2, where=owner == 0)
    plan, one = Plan(np.ones((1, 1), bool), owner, excess * needed_w), np.ones((1, 1))
    demand = Demand(np.arange(2), np.ones((1, 1), int), gain, rate_bps, 1e9 * one, np.inf * one, impairment_w, radio)
    assert surely_met(demand, plan, 0, 0, 0, 1 / 1.1) == (1 < excess < 1.1)
    sent_w = plan.power_w.sum(where=owner == 0)
    assert not surely_met(demand._replace(local_power_w=(0.1 + 2 * sent_w) * one), plan, 0, 0, 0, 0.0)
    assert not surely_met(demand._replace(radio=radio._replace(max_tx_power_w=sent_w)), plan, 0, 0, 0, 0.0)
