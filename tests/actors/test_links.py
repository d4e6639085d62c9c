"""The link models, alone and between the roles."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shorthand import batch_of, outcome_of
from watched_runs import EVERYTHING, PAPERS, STABLE, assert_identical, rate_shares, watch

import edgepad
from edgepad.actors.links import Link, as_sent
from edgepad.actors.messages import Notice
from edgepad.network.channel.randomness import Purpose
from edgepad.network.scenario.keys import LinkSettings

both = pytest.mark.parametrize("algorithm", PAPERS)
ROUGH = {"links.loss": 0.3, "links.delay_rounds": 2}


def notice(round_number, interference_w):
    sent = np.ones(interference_w.shape[:2], bool)
    return Notice(
        round_number,
        np.arange(len(sent)),
        sent,
        np.zeros(sent.shape, np.int32),
        None,
        None,
        interference_w=interference_w,
    )


def ages(links, rounds=200, drops=20, direction=Purpose.COORDINATOR_TO_STATION):
    """[round, drop, node]: how many rounds old the last message heard is, once the link has run for a while."""
    link = Link(LinkSettings(**links), direction, batch_of("paper", drops=drops), np.arange(7))
    heard = [link.carry(notice(t, np.full((drops, 7, 1), t))).interference_w[..., 0] for t in range(1, rounds + 1)]
    return (np.arange(1, rounds + 1)[:, None, None] - heard)[30:]


def test_loss_is_independent_so_ages_are_geometric():
    age = ages({"loss": 0.3, "delay_rounds": 2})
    assert age.min() == 2
    np.testing.assert_allclose([(age == 2 + k).mean() for k in range(4)], 0.7 * 0.3 ** np.arange(4), atol=0.01)
    lost = age > 2
    assert (lost[..., 0] & lost[..., 1]).mean() == pytest.approx(0.09, abs=0.015)
    assert (lost[:, 0] & lost[:, 1]).mean() == pytest.approx(0.09, abs=0.025)
    back = ages({"loss": 0.3, "delay_rounds": 2}, direction=Purpose.STATION_TO_COORDINATOR) > 2
    assert (lost & back).mean() == pytest.approx(0.09, abs=0.01)


def test_jitter_is_uniform_and_an_overtaken_message_is_ignored():
    age = ages({"delay_rounds": 1, "jitter_rounds": 2})
    np.testing.assert_allclose([(age == k).mean() for k in (1, 2, 3)], [1 / 3, 2 / 3 * 2 / 3, 2 / 3 * 1 / 3], atol=0.01)
    assert np.diff(age, axis=0).max() == 1


@given(bits=st.integers(1, 12), range_db=st.floats(10, 100))
def test_the_quantiser_has_its_levels_and_errs_by_half_a_step_at_most(bits, range_db):
    batch, rise_db = batch_of("paper"), np.linspace(0, 1.2 * range_db, 20_000).reshape(1, 1, -1)
    noise_w, links = batch.source.radio.noise_w, LinkSettings(quantiser_bits=bits, quantiser_range_db=range_db)
    heard_w = as_sent(notice(1, noise_w * (10 ** (rise_db / 10) - 1)), links, batch, np.arange(1)).interference_w
    error_db = 10 * np.log10(1 + heard_w / noise_w) - np.minimum(rise_db, range_db)
    assert len(np.unique(heard_w)) == 2**bits
    assert abs(error_db).max() <= range_db / (2**bits - 1) / 2 + 1e-9


@both
def test_stations_hear_quantised_interference(algorithm):
    run = watch(algorithm, {"links.quantiser_bits": 4, "links.quantiser_range_db": 45.0})
    heard_db, true_db = (10 * np.log10(1 + w / run.instance.noise_w) for w in (run.heard_w[1:], run.true_w[:-1]))
    np.testing.assert_allclose(heard_db, np.minimum(3 * np.rint(true_db / 3), 45), atol=1e-6)


@both
def test_stations_hear_fresh_log_normal_noise_in_each_report(algorithm):
    run = watch(algorithm, {"links.noise_db": 2.0})
    some = run.true_w[:-1] > 1e-3 * run.instance.noise_w
    error_db = 10 * np.log10(np.where(some, run.heard_w[1:], 1) / np.where(some, run.true_w[:-1], 1))
    assert error_db[some].mean() == pytest.approx(0, abs=0.1)
    assert error_db[some].std() == pytest.approx(2, abs=0.1)
    assert abs(np.corrcoef(error_db[1:].ravel(), error_db[:-1].ravel())[0, 1]) < 0.06


def assert_heard(run, heard_w, true_w):
    np.testing.assert_allclose(heard_w, true_w, rtol=1e-5, atol=1e-6 * run.instance.noise_w)


@both
@pytest.mark.parametrize(("impaired", "late"), [("all", 5), ("backhaul", 5), ("access", 1)])
def test_a_delay_on_the_backhaul_is_paid_both_ways(algorithm, impaired, late):
    run = watch(algorithm, {"links.delay_rounds": 2, "links.impaired": impaired})
    assert not run.heard_w[:late].any()
    assert_heard(run, run.heard_w[late:], run.true_w[:-late])
    waits_for_users = algorithm == "cpad" and impaired != "backhaul"
    assert run.moved.any(axis=1).argmax() == (4 if waits_for_users else 0)


@both
def test_a_station_that_loses_a_notice_acts_on_the_last_one(algorithm):
    run = watch(algorithm, {"links.loss": 0.3, "links.impaired": "backhaul", "solver.max_rounds": 200})
    assert (run.heard_w[11:] == run.heard_w[10:-1]).all(axis=2).mean() == pytest.approx(0.3, abs=0.05)


@both
def test_a_station_that_is_out_keeps_its_powers_and_sends_nothing(algorithm):
    outage = {"links.station_outage_rounds": 4, "links.outage_start_round": 3, "links.outage_cell": 2}
    run, out = watch(algorithm, outage | {"solver.max_rounds": 9}), np.isin(np.arange(1, 10), [3, 4, 5, 6])
    np.testing.assert_array_equal(~run.moved, out[:, None] & (np.arange(7) == 2))
    np.testing.assert_array_equal(run.history.trace["station_to_coordinator_messages"], 7 - out)
    for link in ("station_to_user", "user_to_station"):
        np.testing.assert_array_equal(
            run.history.trace[f"{link}_messages"][1:], (35 - 5 * out[1:]) * (algorithm == "cpad")
        )


@both
def test_a_coordinator_that_is_out_neither_sends_nor_listens(algorithm):
    run = watch(
        algorithm, {"links.coordinator_outage_rounds": 3, "links.outage_start_round": 4, "solver.max_rounds": 8}
    )
    assert run.history.trace["coordinator_to_station_messages"].tolist() == [7, 7, 7, 0, 0, 0, 7, 7]
    for round_number, reported_in in {3: 2, 4: 2, 6: 2, 7: 3, 8: 7}.items():
        assert_heard(run, run.heard_w[round_number - 1], run.true_w[reported_in - 1])


@pytest.mark.parametrize("algorithm", [*PAPERS, "priced"])
@pytest.mark.parametrize(
    "links",
    [
        dict.fromkeys(["delay_rounds", "jitter_rounds", "loss", "quantiser_bits", "noise_db"], 0),
        # These take the messages through every inbox, and lose none.
        {"loss": 1e-300},
        {"station_outage_rounds": 5, "coordinator_outage_rounds": 5, "outage_start_round": 10_000},
    ],
)
def test_impairments_at_zero_give_a_plain_run(algorithm, links):
    base = {"network.cells": 4, "solver.schedule": "simultaneous", "solver.hysteresis": 0.1, "solver.max_rounds": 40}
    plain = outcome_of("loaded", algorithm, base, drops=6, records=EVERYTHING)
    assert len(set(plain.history.rounds)) > 1
    assert_identical(outcome_of("loaded", algorithm, base | {"links": links}, drops=6, records=EVERYTHING), plain)


@both
@pytest.mark.parametrize(("preset", "solver"), [("paper", {}), ("loaded", {}), ("loaded", STABLE)])
def test_every_allocation_is_feasible_under_loss_and_delay(algorithm, preset, solver):
    outcome = outcome_of(preset, algorithm, ROUGH | solver, drops=8)
    assert outcome.allocation.feasible.all()
    for drop, (offload, power_w) in enumerate(zip(outcome.allocation.offload, outcome.allocation.power_w, strict=True)):
        instance = edgepad.draw(preset, drop)
        assert rate_shares(instance, power_w)[offload].min() > 1 - 1e-6
        assert power_w.sum(axis=1).max() <= instance.max_tx_power_w * (1 + 1e-6)


@both
def test_a_drop_does_not_depend_on_the_others_in_its_batch(algorithm):
    changes = ROUGH | {"links.jitter_rounds": 1, "solver.schedule": "random", "solver.max_rounds": 200}
    few, many = (outcome_of("paper", algorithm, changes, drops=drops) for drops in (2, 12))
    assert many.history.rounds[2:].min() < many.history.rounds[:2].max()
    np.testing.assert_array_equal(few.allocation.power_w, many.allocation.power_w[:2])
    np.testing.assert_array_equal(few.history.traffic, many.history.traffic[:2])


@both
@pytest.mark.parametrize(
    "links",
    [
        {"loss": 1.0},
        {"loss": 1.0, "impaired": "backhaul"},
        {"loss": 1.0, "impaired": "access"},
        {"delay_rounds": 40},
        {"station_outage_rounds": 100},
        {"station_outage_rounds": 100, "outage_start_round": 1},
        {"coordinator_outage_rounds": 100},
        {"coordinator_outage_rounds": 100, "outage_start_round": 1},
    ],
)
def test_silence_is_not_convergence(algorithm, links):
    assert outcome_of("paper", algorithm, drops=4).history.converged.all()
    outcome = outcome_of("paper", algorithm, {"links": links, "solver.max_rounds": 30}, drops=4, records=EVERYTHING)
    history = outcome.history
    assert history.trace["residual"][-1] < 1e-3
    assert not history.stalled.any()
    never_settled = links.get("loss") == 1 and links.get("impaired") != "access"
    assert outcome.allocation.feasible.all() or never_settled
    assert not history.period.any()
    needs_no_such_link = algorithm == "jpad" and links.get("impaired") == "access"
    assert history.converged.tolist() == [needs_no_such_link] * 4


@both
@pytest.mark.parametrize("key", ["links.station_outage_rounds", "links.coordinator_outage_rounds"])
def test_drops_converge_only_after_an_outage_ends(algorithm, key):
    history = outcome_of("paper", algorithm, {key: 20, "solver.max_rounds": 60}, drops=4).history
    assert history.converged.all()
    assert history.rounds.min() >= 22


@both
@pytest.mark.parametrize("seed", range(3))
def test_a_drop_that_converges_on_a_nearly_silent_link_is_at_a_fixed_point(algorithm, seed):
    light = {"network.cells": 3, "network.users_per_cell": 2, "network.subchannels": 8, "task.bits": 250e3}
    run = watch(algorithm, light | {"links.loss": 0.8, "solver.max_rounds": 1500}, seed=seed)
    quiet = np.flatnonzero(run.history.trace["residual"] == 0)
    assert run.history.converged[0]
    assert quiet[0] < run.history.rounds[0] / 4  # a test of the residual alone would have stopped there
    noise_w, offload = run.instance.noise_w, run.power_w[-1].any(axis=1)
    np.testing.assert_allclose(noise_w + run.heard_w[-1], noise_w + run.true_w[-1], rtol=0.01)
    np.testing.assert_allclose(rate_shares(run.instance, run.power_w[-1])[offload], 1, atol=1e-3)
