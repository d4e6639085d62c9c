"""Episodes whose users move, against a replay that shares no code with the roles."""

import numpy as np
import pytest
from shorthand import batch_of, outcome_of
from site_files import write

import edgepad
from edgepad.actors.episodes.task import DONE, LOCAL, MISSED
from edgepad.actors.messages import LINKS
from edgepad.actors.protocol.outcome import Records
from edgepad.actors.protocol.region import Region
from edgepad.algorithms.catalogue import BUILT_IN
from edgepad.algorithms.plugins import asking
from edgepad.learning import parallel_env
from edgepad.network.drops.interference import CrossGains

pytestmark = pytest.mark.filterwarnings("ignore:At time.speed_kmh", "ignore:.*a trace of")
STILL = {"time.duration_s": 0.12, "task.deadline_s": 0.04, "task.bits": 5e4, "local.power_w": 0.5}
STILL |= {"network.cells": 3, "network.users_per_cell": 3, "network.subchannels": 8, "network.attach": "strongest"}
STILL |= {"network.cell_radius_m": 60}
BUSY = STILL | {"time.mobility": "straight", "time.speed_kmh": 2000, "propagation.carrier_hz": 1e7}
BUSY |= {"time.time_to_trigger_s": 0.01, "time.handover_gap_s": 0.004}
DISTRIBUTED = [record.name for record in BUILT_IN if not record.is_central]


def test_a_speed_of_zero_gives_the_still_episode_and_a_crawl_nearly_so():
    options = {"algorithms": "cpad,priced", "drops": 3, "per_user": True, "trace": True, "placement": "inline"}
    still = edgepad.run("loaded", settings=STILL | {"time.speed_kmh": 0}, **options)
    zero, crawl = (
        edgepad.run("loaded", settings=STILL | {"time.mobility": "straight", "time.speed_kmh": speed}, **options)
        for speed in (0, 1e-12)
    )
    for table in ("table", "users", "traces"):
        expected = getattr(still, table)()
        assert getattr(zero, table)().equals(expected)
        for name, column in getattr(crawl, table)().to_pandas().select_dtypes("number").items():
            if name not in ("residual", "resting_share", "users_short", "subchannels_changed"):
                np.testing.assert_allclose(column, expected[name].to_numpy(), rtol=1e-3, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("algorithm", ["cpad-printed", "priced", "fpc"])
def test_every_task_and_every_bit_is_accounted_for_across_handovers(algorithm, monkeypatch):
    batch, sent, collect = batch_of("loaded", BUSY), [], Region.collect
    places, cell = batch.users_of(batch.cells), batch.serving_cell

    def spy(region, report, *others):
        sent.append(report.power_w[0, cell] * (report.owner[0, cell] == (places - batch.first_user[cell])[:, None]))
        return collect(region, report, *others)

    still = outcome_of("loaded", "local", STILL, records=Records(users=True)).episodes.task_rows
    monkeypatch.setattr(Region, "collect", spy)
    tasks = outcome_of("loaded", algorithm, BUSY, records=Records(users=True)).episodes.task_rows
    given = ["user", "number", "start_s", "bits", "deadline_s"]
    np.testing.assert_array_equal(tasks[given], still[given])
    left_bits, spent_j, cells = tasks["bits"].copy(), np.zeros(len(tasks)), [set() for _ in tasks]
    for slot, power_w in enumerate(sent, 1):
        now, from_s = batch.at(slot - 1), (slot - 1 - 132) / 1000
        gain = now.fading(*np.indices((len(places), 3)).reshape(2, -1)).at(batch.source.clock.doppler_periods(slot))
        gain = gain.reshape(len(places), 3, -1).astype(float)
        assert not power_w[~now.reachable(places, slot)[0]].any()
        for index, task in enumerate(tasks):
            open_s = min(0.001, task["start_s"] + task["deadline_s"] - from_s)
            if task["phase"] != LOCAL and task["decided_s"] < from_s + 1e-9 and open_s > 0 and left_bits[index] > 0.1:
                (place,) = np.flatnonzero(now.user_numbers(places)[0] == task["user"])
                heard_w = (power_w * gain[:, cell[place]])[cell != cell[place]].sum(axis=0) + batch.source.radio.noise_w
                rate_bps = 2e5 * np.log2(1 + power_w[place] * gain[place, cell[place]] / heard_w).sum()
                busy_s = min(open_s, left_bits[index] / max(rate_bps, 1e-9))
                left_bits[index] -= rate_bps * busy_s
                spent_j[index] += busy_s * (power_w[place].sum() / 0.4 + 0.1)
                cells[index].add(cell[place])
    uploads = np.isin(tasks["phase"], (DONE, MISSED))
    np.testing.assert_allclose(tasks["left_bits"][uploads], left_bits[uploads], atol=0.1, rtol=1e-5)
    np.testing.assert_allclose(tasks["energy_j"][uploads], spent_j[uploads], rtol=1e-5)
    crossed = np.array([len(own) > 1 for own in cells])
    assert (crossed & (tasks["phase"] == DONE)).any()
    assert (tasks["handovers"][crossed] > 0).all()


@pytest.mark.parametrize("algorithm", DISTRIBUTED)
@pytest.mark.parametrize("changes", [{}, {"links.delay_rounds": 1, "links.loss": 0.2, "server.rate_bps": 3e6}], ids=str)
def test_every_algorithm_keeps_the_constraints_and_goes_on_delivering(algorithm, changes):
    episodes = outcome_of("loaded", algorithm, BUSY | changes, 4).episodes
    assert episodes.handovers.min() > 0
    assert episodes.feasible.all()
    assert (
        algorithm == "local" or (episodes.tasks - episodes.local - episodes.missed).sum() > 0.15 * episodes.tasks.sum()
    )


@pytest.mark.parametrize("preset", ["loaded", "umi"])
def test_an_episode_without_a_handover_or_a_task_is_stored_and_reported(tmp_path, preset):
    quiet = {"time.handover_margin_db": 100, "time.tasks_per_s": 1e-9, "network.wrap_around": True}
    options = {"algorithms": "local", "drops": 1, "per_user": True, "placement": "inline"}
    results = edgepad.run(preset, tmp_path, settings=BUSY | quiet | {"propagation.carrier_hz": 5e8}, **options)
    (row,) = results.table().to_pylist()
    assert (row["failed"], row["handovers"], row["tasks"]) == (False, 0, 0)
    edgepad.report(tmp_path)
    assert (tmp_path / "figures" / "paths.pdf").exists()


def test_a_handover_is_billed_and_its_gap_is_not():
    no_gap = BUSY | {"time.handover_gap_s": 0}
    moving, still, gaps = (outcome_of("loaded", "local", each, 3) for each in (no_gap, STILL, BUSY))
    more = dict(zip(LINKS, (moving.history.traffic - still.history.traffic).transpose(1, 0, 2), strict=True))
    for link, each in {"user_to_station": (2, 20), "station_to_user": (1, 12), "station_to_station": (2, 48)}.items():
        np.testing.assert_array_equal(more[link], np.outer(moving.episodes.handovers, each))
    assert (gaps.history.traffic[:, 0, 0] < still.history.traffic[:, 0, 0]).all()


class Counter(edgepad.Policy):
    """By position, as a policy for still users would."""

    def decide(self, cell):
        cell.memory.setdefault("turns", np.zeros(len(cell.gain)))[:] += np.ones(len(cell.gain))
        return 0.01 * (cell.gain == cell.gain.max(axis=0))


class Follower(edgepad.Policy):
    follows_users = True

    def decide(self, cell):
        before = cell.memory.get("turns", {})
        cell.memory["turns"] = {user: before.get(user, 0) + 1 for user in cell.users}
        return 0 * cell.gain


@pytest.mark.parametrize("policy", [Counter, Follower])
def test_a_policy_sees_those_who_are_there_and_follows_them_or_starts_afresh(policy, monkeypatch):
    seen, make, batch = {}, asking.Cell, batch_of("loaded", BUSY)

    def spy(**fields):
        seen.setdefault((fields["number"], fields["round"]), (fields["users"], dict(fields["memory"])))
        return make(**fields)

    monkeypatch.setattr(asking, "Cell", spy)
    assert outcome_of("loaded", policy, BUSY).episodes.feasible.all()
    changes = 0
    for (cell, slot), (users, memory) in seen.items():
        now, places = batch.at(slot - 1), batch.users_of(range(cell, cell + 1))
        np.testing.assert_array_equal(users, now.user_numbers(places)[now.reachable(places, slot)])
        if (cell, slot - 1) in seen:
            changes += (changed := not np.array_equal(users, seen[cell, slot - 1][0]))
            assert bool(memory) == (policy is Follower or not changed)
    assert changes > 5


def comings_and_goings(tmp_path):
    rng = np.random.default_rng(0)
    rows = [
        (round(start_s + step * 0.1, 3), f"car{car}", *(50 + rng.uniform(-20, 20, 2)).round(1))
        for car, start_s in enumerate(rng.uniform(0, 1, 25))
        for step in range(4)
    ]
    settings = {"network.sites": write(tmp_path / "sites.csv", "x_m,y_m", [(0, 0), (100, 0), (50, 90)])}
    settings |= {"network.users": write(tmp_path / "trace.csv", "time,id,x,y", rows), "time.mobility": "trace"}
    idle = ("network.cells", "network.users_per_cell", "network.cell_radius_m", "time.speed_kmh")
    return {key: value for key, value in BUSY.items() if key not in idle} | settings | {"time.duration_s": 0.15}


@pytest.mark.parametrize("queue", [{}, {"time.tasks_per_s": 30, "server.shared_bps": 1e7}], ids=str)
def test_users_of_a_trace_come_and_go_and_leave_no_task_unfinished(tmp_path, queue):
    options = {"algorithms": ["local", "cpad", Counter], "drops": 2, "per_user": True, "placement": "inline"}
    settings = comings_and_goings(tmp_path) | queue
    results = edgepad.run("loaded", settings=settings, **options)
    assert edgepad.run("loaded", settings=settings, batch_size=1, **options).users().equals(results.users())
    users = results.users().to_pandas()
    assert users.groupby(["drop", "user", "task"]).size().eq(3).all()
    assert users.user.max() > 5
    assert results.failed == 0
    assert users.x_m.between(0, 100).all()
    lives_s = (users.start_s + users.deadline_s).groupby([users["drop"], users.user]).max()
    assert (lives_s - users.groupby(["drop", "user"]).start_s.min()).max() <= 0.3


def test_on_a_trace_the_interference_is_the_sum_over_all_links_at_their_own_speeds(tmp_path):
    batch, rng = batch_of("loaded", comings_and_goings(tmp_path)), np.random.default_rng(0)
    gains, places, cell = CrossGains(batch, batch.cells), batch.users_of(batch.cells), batch.serving_cell
    link_user, link_cell = np.indices((len(places), 3)).reshape(2, -1)
    for slot in range(1, 280, 31):
        owner = (rng.random((1, 3, 8)) * np.diff(batch.first_user)[:, None]).astype(np.int16)
        power_w, now = rng.random(owner.shape) * (rng.random(owner.shape) < 0.7), batch.at(slot - 1)
        gain = now.fading(link_user, link_cell).at(now.doppler_periods(link_user, slot)).reshape(len(places), 3, 8)
        sent_w = power_w[0, cell] * (owner[0, cell] == (places - batch.first_user[cell])[:, None])
        expected_w = np.einsum("un,ucn,uc->cn", sent_w, gain, cell[:, None] != np.arange(3))
        assert expected_w.any()
        found_w = gains.interference_w(np.arange(1), owner, power_w, np.zeros((1, 0, 8)), slot)
        np.testing.assert_allclose(found_w[0], expected_w, rtol=1e-12)


def test_a_learners_rewards_add_up_to_the_episodes_saving():
    env = parallel_env("loaded", settings=BUSY | {"time.tasks_per_s": 30, "server.shared_bps": 2e6})
    env.reset(options={"seed": 0, "drop": 0})
    power_w, missed = [], []
    while env.agents:
        infos = env.step({agent: np.ones(env.action_space(agent).shape) for agent in env.agents})[4]
        power_w.append(sum(info["power_w"] for info in infos.values()))
        missed.append(sum(info["missed"] for info in infos.values()))
    result = infos["station_0"]["result"]
    assert np.mean(power_w[132:]) == pytest.approx(result["total_power_w"])
    assert sum(missed[132:]) >= result["missed"] > 0
