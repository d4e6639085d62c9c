"""Whatever a drop costs, little is at risk and progress moves. The limits are scaled down here to parts of a second."""

import re
import subprocess

import pytest
from shorthand import EDGEPAD

import edgepad
from edgepad.experiments.campaign import backlog, scheduler
from edgepad.experiments.execution import patience
from edgepad.experiments.execution.patience import Pace, Timing
from edgepad.experiments.storage.store import Store

EPISODE = {"network.cells": 2, "network.users_per_cell": 2, "network.subchannels": 4}
EPISODE |= {"time.duration_s": 0.1, "task.deadline_s": 0.02, "task.bits": 2e4, "time.slot_s": 0.002}


@pytest.fixture
def slow_clock(monkeypatch):
    """Each round costs 0.02 s and 0.05 s a drop, on a clock that only the watch reads."""
    now_s, follow = [0.0], patience.JobWatch._follow

    def ticking(watch, step):
        now_s[0] += 0.02 + 0.05 * watch._drops
        follow(watch, step)

    monkeypatch.setattr(patience, "time", type("Clock", (), {"monotonic": lambda: now_s[0]}))
    monkeypatch.setattr(patience.JobWatch, "_follow", ticking)
    return now_s


@pytest.mark.parametrize("settings", [EPISODE, {"solver.max_rounds": 60, "solver.hysteresis": 0}], ids=["time", "none"])
def test_rows_reach_the_store_within_three_quarters_of_a_minute_and_are_the_same(slow_clock, monkeypatch, settings):
    stored_s, add, begun_s, run_job = [], Store.add, [], scheduler.Scheduler._next_job
    monkeypatch.setattr(Store, "add", lambda *given: (stored_s.append(slow_clock[0] - begun_s[-1]), add(*given)))
    monkeypatch.setattr(
        scheduler.Scheduler, "_next_job", lambda *given: (begun_s.append(slow_clock[0]), run_job(*given))[1]
    )
    options = {"drops": 24, "algorithms": "cpad,jpad", "settings": settings, "placement": "inline", "per_user": True}
    cut = edgepad.run("loaded", **options)
    assert (slow_clock[0] > 120, max(stored_s) < 45) == (True, True)
    whole = edgepad.run("loaded", batch_size=24, **options)
    assert max(stored_s) > 70  # a size that is given is kept
    assert (cut.table().equals(whole.table()), cut.users().equals(whole.users())) == (True, True)


@pytest.mark.parametrize(
    ("fixed_s", "drop_s", "least", "most"), [(1, 0.1, 280, 290), (15, 1.3, 10, 11), (500, 2, 60, 64), (0, 100, 1, 1)]
)
def test_batches_settle_at_the_limit_or_a_quarter_over_one_drop(fixed_s, drop_s, least, most):
    pace, drops = Pace(), 32
    for _ in range(12):
        pace.note(Timing("a", drops, fixed_s + drop_s * drops))
        drops = int(pace.most_drops)
    assert least <= drops <= most


def test_a_batch_that_was_cut_smaller_gets_no_shorter_time_limit_for_that(monkeypatch, slow_clock):
    limits_s, timeout_s = [], backlog.Backlog.timeout_s
    monkeypatch.setattr(backlog.Backlog, "timeout_s", lambda *given: limits_s.append(timeout_s(*given)) or 1)
    edgepad.run("loaded", drops=32, algorithms="cpad", settings=EPISODE, placement="inline")
    assert min(limits_s) > 500


@pytest.mark.slow
@pytest.mark.parametrize("placement", ["inline", pytest.param("worker", marks=pytest.mark.ray)])
def test_an_episode_of_days_says_so_while_it_runs(tmp_path, placement):
    words = ["run", "loaded", "--set=time.duration_s=9e5", "--algorithms=cpad", "--drops=1", f"--placement={placement}"]
    with subprocess.Popen([*EDGEPAD, *words, "--out", tmp_path], stderr=subprocess.PIPE, text=True) as run:
        try:
            said = (
                re.search(r"0 of 1 rows \(0%\), slot ([\d,]+) of 900,000,3\d\d, [\d.]+ days left", line)
                for line in run.stderr
            )
            assert next(filter(None, said), None)
        finally:
            run.terminate()
