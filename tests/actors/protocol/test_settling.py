"""Settling hides nothing: it is billed, waits for its messages, and hears what the loop hears."""

import numpy as np
import pytest
from shorthand import outcome_of
from watched_runs import rate_shares

import edgepad

STEP_BYTES = 7 * ((4 + 8 * 25 + 1) + (4 + 10 * 25 + 1 + 8))  # a notice and a report for each cell


class Faint(edgepad.Policy):
    """It serves nobody, and never moves. So settling starts from the same powers whatever the links."""

    settling = "water-fill"

    def decide_cells(self, cells):
        return 1e-9 * (np.arange(25) % 5 == np.arange(5)[:, None]) * cells.present[..., None]


def settled(links, drops=8):
    return outcome_of("loaded", Faint, {"links": links, "solver.max_rounds": 2}, drops)


def test_a_policy_that_leaves_the_work_to_settling_has_stalled_and_is_billed_for_it(tmp_path):
    results = edgepad.run("loaded", tmp_path, drops=8, algorithms=[Faint, "cpad"], placement="inline")
    rows, means = results.to_pandas().query("algorithm == 'Faint'"), results.to_pandas("summary").iloc[0]
    assert (set(rows.outcome), rows.converged.any(), rows.feasible.all()) == ({"stalled"}, False, True)
    assert (set(rows.rounds), set(rows.short_share), set(rows.missed_share)) == ({2}, {1}, {0})
    assert (rows.settling_bytes == STEP_BYTES * rows.settling_rounds).all()
    whole_bytes = (rows.access_bytes + rows.backhaul_bytes + rows.settling_bytes).mean()
    whole_rounds = 2 + rows.settling_rounds.mean()
    assert (means.total_rounds, means.total_bytes, means.stalled_share) == pytest.approx((whole_rounds, whole_bytes, 1))
    line = next(line for line in str(results).splitlines() if line.startswith("Faint"))
    assert line.split()[7:10] == [f"{whole_rounds:.1f}", f"{whole_bytes / 1000:.3g}", "100.0%"]
    assert f">{whole_rounds:.1f}<" in edgepad.report(tmp_path).read_text()


def test_the_terminals_table_stays_within_100_columns_and_loses_none():
    algorithms, sweep = [Faint, "no-interference-optimal", "bound"], {"network.cell_radius_m": [400, 500]}
    results = edgepad.run("loaded", drops=2, algorithms=algorithms, sweep=sweep, placement="inline")
    assert max(map(len, str(results).splitlines())) <= 100
    assert {"kB", "short", "stalled", "feasible", "unproven"} <= set(str(results).split())


@pytest.mark.parametrize(("impaired", "rounds_a_step"), [("all", 101), ("backhaul", 101), ("access", 1)])
def test_a_step_waits_a_round_trip(impaired, rounds_a_step):
    clean, late = settled({}), settled({"delay_rounds": 50, "impaired": impaired})
    np.testing.assert_array_equal(late.history.settling_rounds, rounds_a_step * clean.history.settling_rounds)
    np.testing.assert_array_equal(late.history.settling_bytes, clean.history.settling_bytes)
    np.testing.assert_array_equal(late.allocation.power_w, clean.allocation.power_w)


@pytest.mark.parametrize("key", ["station_outage_rounds", "coordinator_outage_rounds"])
@pytest.mark.parametrize(("start_round", "waited"), [(1, 998), (5, 1000), (5000, 0)])
def test_it_waits_out_an_outage(key, start_round, waited):
    outage = {key: 1000, "outage_start_round": start_round}
    steps = (history := settled(outage).history).settling_bytes // STEP_BYTES
    np.testing.assert_array_equal(history.settling_rounds, steps + waited)


def test_lost_messages_are_sent_again_as_often_and_as_late_as_theory_says():
    clean, lossy = settled({"noise_db": 0.01}, 20), settled({"noise_db": 0.01, "loss": 0.4, "jitter_rounds": 1}, 20)
    np.testing.assert_array_equal(lossy.allocation.power_w, clean.allocation.power_w)
    assert lossy.history.settling_bytes.sum() / clean.history.settling_bytes.sum() == pytest.approx(1 / 0.6, rel=0.02)
    random, shape = np.random.default_rng(0), (20_000, 2, 7)
    on_the_way = 3 * (random.geometric(0.6, shape) - 1) + random.integers(2, size=shape)
    rounds_a_step = lossy.history.settling_rounds.sum() / clean.history.settling_rounds.sum()
    assert rounds_a_step == pytest.approx(1 + on_the_way.max(axis=2).sum(axis=1).mean(), rel=0.03)


@pytest.mark.parametrize("loss", [1, 1 - 1e-15])
def test_where_nothing_arrives_there_is_no_settling(loss):
    outcome = settled({"loss": loss})
    assert not outcome.history.settling_rounds.any()
    assert not outcome.history.settling_bytes.any()
    assert outcome.allocation.missed.all()


@pytest.mark.parametrize("algorithm", ["cpad", "priced"])
def test_users_whom_a_coarse_quantiser_leaves_short_are_misses(algorithm):
    options = {"drops": 3, "settings": {"links.quantiser_bits": 1}, "placement": "inline", "per_user": True}
    results = edgepad.run("loaded", algorithms=algorithm, **options)
    for row in results.to_pandas().itertuples():
        instance = edgepad.draw("loaded", row.drop)
        allocation = edgepad.solve(instance, algorithm, settings=options["settings"])
        missed = allocation.offload & (rate_shares(instance, allocation.power_w) < 1 - 1e-6)
        assert (row.missed_share, row.feasible) == (missed.mean(), False)
        assert results.to_pandas("users").query("drop == @row.drop").missed.tolist() == missed.tolist()
    assert results.summary()["missed_share"][0].as_py() == pytest.approx(results.to_pandas().missed_share.mean())
    assert "missed" in str(results)


def test_a_drop_that_serves_its_users_by_what_it_heard_has_converged_though_they_are_short():
    history = outcome_of("loaded", "cpad", {"links.quantiser_bits": 1}, drops=4).history
    assert history.converged.all()
    assert history.short_before_settling.all()


def test_an_environment_charges_for_those_whom_settling_leaves_short():
    env = edgepad.learning.gym_env("loaded", {"links.quantiser_bits": 1, "solver.max_rounds": 1})
    env.reset(seed=0)
    info = env.step(np.full(env.action_space.shape, 0.5, np.float32))[-1]
    assert not info["result"]["feasible"]
    assert (info["penalty_w"] > 0.6 * info["missed"]).sum() == np.count_nonzero(info["missed"]) > 0
