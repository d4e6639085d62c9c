"""The instruments of an episode: what each region reads after a slot, and the log that adds those readings up."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgepad.actors.air import Slot
from edgepad.actors.episodes.messages import Receipt
from edgepad.actors.episodes.workload import LOCAL, MISSED, UPLOADING
from edgepad.actors.protocol.outcome import Episodes, History, Outcome, TaskRows, Timeline
from edgepad.actors.schedules import Rules
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.clock import Clock
from edgepad.network.drops.feasibility import FeasibilityCheck
from edgepad.support.arrays import Bools, Floats, Ints

_TIMELINE_MOST_SLOTS = 5000
_TIMELINE_USERS = 40


class Reading(NamedTuple):
    """One slot in one region."""

    energy_j: Floats  # [drop, user]
    all_local_j: Floats  # [drop, user]
    feasible: Bools  # [drop]
    short: Ints  # [drop], uploads that go on, and got less than the rate they asked for
    over: TaskRows  # the tasks whose deadline passed
    under_way: TaskRows | None  # the first drop's others, in the last slot


def read_slot(check: FeasibilityCheck, user_numbers: Ints, slot: Slot, receipt: Receipt, rules: Rules) -> Reading:
    """`user_numbers` [drop, user] are what results call the region's users."""

    def rows_of(chosen: Bools) -> TaskRows:
        rows, users = np.nonzero(chosen)
        return TaskRows(rows, user_numbers[rows, users], receipt.tasks[rows, users])

    tasks, clock, under_way = receipt.tasks, rules.clock, None
    assert clock is not None
    short = (tasks["phase"] == UPLOADING) & (receipt.rate_bps < receipt.asked_bps * (1 - rules.solver.tolerance))
    feasible = check.check_slot(slot.owner, slot.power_w, receipt.load_bps)
    if slot.round == clock.slots:
        under_way = rows_of((tasks["start_s"][:1] < clock.end_s(slot.round)) & ~receipt.over[:1])
    return Reading(receipt.energy_j, receipt.all_local_j, feasible, short.sum(axis=1), rows_of(receipt.over), under_way)


class EpisodeLog:
    """Follows a batch through its slots. Only `with_tasks` makes it grow with the duration."""

    def __init__(self, batch: Batch, clock: Clock, *, with_tasks: bool, with_timeline: bool) -> None:
        drops = len(batch.drops)
        self._batch, self._clock, self._feasible = batch, clock, np.ones(drops, bool)
        self._energy_j, self._all_local_j = np.zeros(drops), np.zeros(drops)
        self._counts = {name: np.zeros(drops, np.int64) for name in ("tasks", "missed", "local")}
        self._task_rows: list[TaskRows] | None = [] if with_tasks else None
        self._timeline_slots = with_timeline * min(clock.warm_up_slots, _TIMELINE_MOST_SLOTS)  # a few deadlines
        self._timeline_w: list[float] = []
        self._timeline_tasks: list[TaskRows] = []

    def note(self, slot: int, readings: list[Reading]) -> dict[str, NDArray[Any]]:
        """Returns the slot's columns of the trace. Sums are over the whole network, so that cutting it changes none."""
        self._feasible &= np.all([reading.feasible for reading in readings], axis=0)
        if slot <= self._clock.warm_up_slots:
            return {}
        energy_j = self._total([reading.energy_j for reading in readings])
        self._energy_j += energy_j
        self._all_local_j += self._total([reading.all_local_j for reading in readings])
        over = readings[0].over if len(readings) == 1 else TaskRows.joined([reading.over for reading in readings])
        phase, power_w = over.task["phase"], energy_j / self._clock.slot_s
        counted = {"tasks": over.row, "missed": over.row[phase == MISSED], "local": over.row[phase == LOCAL]}
        counts = {name: np.bincount(rows, minlength=len(energy_j)) for name, rows in counted.items()}
        for name, count in counts.items():
            self._counts[name] += count
        if self._task_rows is not None and (len(over.row) or not self._task_rows):
            self._task_rows.append(over)
        if self._timeline_slots:
            self._note_timeline(float(power_w[0]), [over, *(r.under_way for r in readings if r.under_way)])
        return {
            "time_s": np.full(len(power_w), self._clock.end_s(slot)),
            "total_power_w": power_w,
            "users_short": np.sum([reading.short for reading in readings], axis=0),
            "tasks": counts["tasks"],
            "missed": counts["missed"],
        }

    def _total(self, of_regions: list[Floats]) -> Floats:
        return np.asarray(self._batch.without_vacancies(np.concatenate(of_regions, axis=1)).sum(axis=1))

    def _note_timeline(self, power_w: float, parts: list[TaskRows]) -> None:
        if len(self._timeline_w) < self._timeline_slots:
            self._timeline_w.append(power_w)
        for tasks in parts:
            early = tasks.task["start_s"] < self._timeline_slots * self._clock.slot_s
            if (shown := early & (tasks.row == 0) & (tasks.user < _TIMELINE_USERS)).any() or not self._timeline_tasks:
                self._timeline_tasks.append(tasks.where(shown))

    def outcome(self, traffic: Ints, trace: dict[str, NDArray[Any]] | None) -> Outcome:
        clock, timeline, zeros = self._clock, None, np.zeros_like(self._counts["tasks"])
        if self._timeline_slots:
            timeline = Timeline(np.array(self._timeline_w), TaskRows.joined(self._timeline_tasks))
        task_rows = None if self._task_rows is None else TaskRows.joined(self._task_rows)
        episodes = Episodes(feasible=self._feasible, task_rows=task_rows, timeline=timeline, **self._counts)
        history = History.without_messages(zeros + clock.measured_slots, zeros > 0)
        history = replace(history, traffic=traffic, trace=trace)
        duration_s = clock.end_s(clock.slots)
        return Outcome(self._energy_j / duration_s, self._all_local_j / duration_s, history, None, episodes=episodes)
