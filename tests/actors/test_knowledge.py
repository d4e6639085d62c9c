"""Under errors and rare soundings, roles act on what they know, and the air on the truth."""

import dataclasses

import numpy as np
import pytest
from scipy import stats
from shorthand import all_fading, batch_of, command_here, outcome_of

import edgepad
from edgepad.actors.messages import LINKS
from edgepad.actors.protocol.region import Region
from edgepad.algorithms.catalogue import BUILT_IN
from edgepad.algorithms.plugins import asking
from edgepad.algorithms.station import Circumstances
from edgepad.learning import parallel_env
from edgepad.network.drops.given_drops import GivenDrops
from edgepad.network.drops.soundings import SoundedBatch
from edgepad.network.scenario.keys import LinkSettings, SolverSettings

ERROR = {"links.gain_error_db": 2}
SMALL = {"network.cells": 3, "network.users_per_cell": 2, "network.subchannels": 4, "task.bits": 1e5}
SMALL |= {"local.power_w": 0.5}
EPISODE = SMALL | {"time.duration_s": 0.02, "task.deadline_s": 0.01, "task.bits": 1e4, "time.speed_kmh": 30}


def as_known(instance):
    (batch,) = GivenDrops.of(instance).batches(np.array([instance.drop]))
    return SoundedBatch.of(batch, LinkSettings(gain_error_db=2.0)).instance(instance.drop)


def watch_powers(monkeypatch):
    """A list that gains each round's powers [user, subchannel], for cells of two users."""
    powers_w, collect = [], Region.collect

    def spy(region, report, *others):
        powers_w.append(np.vstack(report.power_w[0, :, None] * (report.owner[0, :, None] == np.arange(2)[:, None])))
        return collect(region, report, *others)

    monkeypatch.setattr(Region, "collect", spy)
    return powers_w


def reports(monkeypatch, instance, algorithm, settings):
    with monkeypatch.context() as patch:
        powers_w = watch_powers(patch)
        edgepad.solve(instance, algorithm, settings=settings | {"solver.max_rounds": 8})
    return np.array(powers_w)


def test_the_errors_are_log_normal_and_independent():
    true = edgepad.draw("loaded", 3)
    error_db = 10 * np.log10(as_known(true).gain / true.gain)
    assert stats.kstest(error_db.ravel(), stats.norm(0, 2).cdf).pvalue > 0.01
    for axis in range(3):
        assert abs(np.corrcoef(error_db.ravel(), np.roll(error_db, 1, axis).ravel())[0, 1]) < 0.04


@pytest.mark.parametrize("record", [r for r in BUILT_IN if not r.is_central], ids=lambda record: record.name)
def test_another_truth_with_the_same_knowledge_moves_no_decision(record, monkeypatch):
    true = edgepad.draw("loaded", 1, settings=SMALL)
    erring = reports(monkeypatch, true, record.name, ERROR)
    knowing = reports(monkeypatch, as_known(true), record.name, {})
    measures = record.make().terms_under(Circumstances(SolverSettings(), 4, False, True)).interference == "measured"
    rounds = 1 if measures else None  # from then on, it hears the truth over the air
    np.testing.assert_array_equal(erring[:rounds], knowing[:rounds])
    assert record.name == "local" or not np.array_equal(erring, reports(monkeypatch, true, record.name, {}))


class Central(edgepad.CentralPolicy):
    def solve(self, instance, rng):
        return edgepad.solve(instance, "cpad").power_w


@pytest.mark.parametrize("algorithm", ["local-search", "no-interference-optimal", Central, "bound", "exact"])
def test_central_algorithms_know_no_more_unless_they_are_yardsticks(algorithm):
    true = edgepad.draw("loaded", 1, settings=SMALL | {"network.subchannels": 2, "network.cells": 2})
    order = np.array([2, 0, 3, 1])  # a user's own instance may list them in any
    by_user = ("gain", "serving_cell", "bits", "deadline_s", "local_power_w", "user_xy_m")
    true = dataclasses.replace(true, **{name: getattr(true, name)[order] for name in by_user})
    found_w, true_w, known_w = (
        edgepad.solve(instance, algorithm, settings=settings).total_power_w
        for instance, settings in ((true, ERROR), (true, {}), (as_known(true), {}))
    )
    assert found_w == (true_w if algorithm in ("bound", "exact") else known_w)
    assert true_w != known_w


def test_the_run_and_its_report_say_who_knows_the_truth(tmp_path):
    flags = ["--set=links.gain_error_db=1", "--algorithms=bound,local-search", "--drops=2", "--placement=inline"]
    errors = command_here("run", "paper", *flags, "--out", tmp_path).stderr
    assert command_here("report", tmp_path).returncode == 0
    for text in (errors, (tmp_path / "report.html").read_text()):
        assert "The true gains are known to bound" in text
        assert "Nothing settles what local-search" in text


class Listener(edgepad.Policy):
    neighbour_hops, needs_cross_gains = 1, True

    def decide(self, cell):
        return 0.01 * (cell.gain == cell.gain.max(axis=0))


@pytest.fixture
def seen(monkeypatch):
    """What cell 0 is shown in each round."""
    cells, make = {}, asking.Cell
    monkeypatch.setattr(
        asking, "Cell", lambda **fields: cells.setdefault((fields["number"], fields["round"]), make(**fields))
    )
    return lambda: [cell for (number, _), cell in cells.items() if number == 0]


@pytest.mark.parametrize("network", [{}, {"network.cells": 19, "network.channel": "large", "network.near_cells": 6}])
def test_a_policy_and_a_learner_see_the_one_sounding_of_a_snapshot(seen, network):
    known = as_known(edgepad.draw("loaded", 0, settings=SMALL | network)).gain[:2]
    outcome_of("loaded", Listener, SMALL | network | ERROR | {"links.delay_rounds": 1})
    assert len(seen()) > 2
    for cell in seen():
        np.testing.assert_array_equal(cell.gain, known[:, 0])
        np.testing.assert_array_equal(cell.cross_gain, known[:, cell.neighbours])
    observed = parallel_env("loaded", settings=SMALL | network | ERROR).reset(options={"seed": 0, "drop": 0})[0]
    quality = observed["station_0"][: 2 * 12].reshape(2, 12)[:, 8:]
    np.testing.assert_allclose(quality, np.log10(known[:, 0] * cell.max_tx_power_w / cell.noise_w / 1e3) / 5, atol=1e-5)


@pytest.mark.parametrize("error_db", [0, 2])
def test_users_are_sounded_in_turn_and_billed_only_then(seen, error_db, monkeypatch):
    sent = watch_powers(monkeypatch)
    settings = EPISODE | {"links.sounding_period_rounds": 4, "links.gain_error_db": error_db}
    rare_bytes = outcome_of("loaded", Listener, settings).history.traffic[0, :, 1]
    batch, errors_db = batch_of("loaded", settings), []
    true = [all_fading(batch).at(batch.source.clock.doppler_periods(slot)).reshape(6, 3, 4) for slot in range(60)]
    for cell in seen()[1:]:
        slots = [max(0, cell.round - 1 - (cell.round - 1 + user) % 4) for user in range(6)]
        then = np.array([true[slot][user] for user, slot in enumerate(slots)])
        errors_db.append(10 * np.log10(np.concatenate([cell.gain[:, None], cell.cross_gain], axis=1) / then[:2]))
        sent_w = sent[cell.round - 2]
        heard_w = np.einsum("un,un->n", sent_w[2:], then[2:, 0])  # the coordinator's gains are as old
        assert np.allclose(cell.interference_w, heard_w, rtol=1e-5, atol=1e-25) == (not error_db or not heard_w.any())
    changed = np.diff(errors_db, axis=0).any(axis=(2, 3))
    assert np.std(errors_db) == pytest.approx(error_db, rel=0.15)
    assert changed.mean() == pytest.approx(0.25 * bool(error_db), abs=0.02)
    saved_bytes = outcome_of("loaded", Listener, EPISODE).history.traffic[0, :, 1] - rare_bytes
    assert saved_bytes[LINKS.index("user_to_station")] == 20 * 6 * 3 * 4 * 4 * 3 / 4  # slots, users, cells, gains


@pytest.mark.parametrize("algorithm", ["cpad", "priced", "priced-x2"])
def test_settling_measures_those_who_send_and_so_serves_them_all(algorithm):
    outcome = outcome_of("loaded", algorithm, ERROR, drops=10)
    assert outcome.history.short_before_settling.min() > 5
    assert outcome.allocation.feasible.all()
    exact_w = outcome_of("loaded", algorithm, drops=10).total_power_w.sum()
    assert 1 < outcome.total_power_w.sum() / exact_w < 1.25


@pytest.mark.parametrize("channel", ["dense", "large"])
def test_the_bound_holds_for_a_practical_radio(channel):
    settings = {"network.cells": 21, "network.users_per_cell": 2, "network.channel": channel, "network.near_cells": 6}
    settings |= {"network.subchannels": 8, "propagation.downtilt_deg": 11}
    bound_w = outcome_of("practical", "bound", settings).total_power_w
    outcome = outcome_of("practical", "priced", settings)
    assert outcome.allocation.feasible.all()
    assert bound_w <= outcome.total_power_w <= 1.1 * bound_w
