"""The instruments of an episode: what each region reads after a slot, and the log that adds those readings up."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgepad.actors.air import Slot
from edgepad.actors.episodes.messages import Receipt
from edgepad.actors.episodes.task import LOCAL, MISSED, RETIRED, TASK, UNDER_WAY, TaskRecords, due_s, finished_s, joined
from edgepad.actors.protocol.ledger import Ledger, in_order
from edgepad.actors.protocol.outcome import Episodes, History, Outcome, Timeline
from edgepad.actors.schedules import Rules
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.clock import Clock
from edgepad.network.drops.feasibility import FeasibilityCheck
from edgepad.support.arrays import Bools, Floats, Ints

_TIMELINE_MOST_SLOTS = 5000
_TIMELINE_USERS = 40


class Reading(NamedTuple):
    """One slot in one region, or in all."""

    energy_j: Floats  # [drop, user]
    all_local_j: Floats  # [drop, user]
    feasible: Bools  # [drop]
    short: Ints  # [drop], uploads that go on, and got less than the rate they asked for
    tasks: TaskRecords  # [task]: a region's news, or the network's whose deadline passed


def read_slot(check: FeasibilityCheck, slot: Slot, receipt: Receipt, rules: Rules) -> Reading:
    short = receipt.uploading & (receipt.rate_bps < receipt.asked_bps * (1 - rules.solver.tolerance))
    feasible = check.check_slot(slot.owner, slot.power_w, receipt.load_bps)
    return Reading(receipt.energy_j, receipt.all_local_j, feasible, short.sum(axis=1), receipt.news[0])


class EpisodeLog:
    """Follows a batch through its slots. Only `with_tasks` makes it grow with the duration."""

    def __init__(self, batch: Batch, clock: Clock, *, with_tasks: bool, with_timeline: bool) -> None:
        drops = len(batch.drops)
        self._batch, self._clock, self._feasible = batch, clock, np.ones(drops, bool)
        self._ledger = Ledger(shared_servers=batch.dynamics.shared_bps < np.inf)
        self._energy_j, self._all_local_j, self._delays_s = np.zeros((3, drops))
        self._counts = {name: np.zeros(drops, np.int64) for name in ("tasks", "missed", "local")}
        self._task_rows = [np.empty(0, TASK)] if with_tasks else None
        self._timeline_slots = with_timeline * min(clock.warm_up_slots, _TIMELINE_MOST_SLOTS)  # a few deadlines
        self._timeline_w: list[float] = []
        self._timeline_tasks = [np.empty(0, TASK)]
        self._early_users: Ints | None = None

    def note(self, slot: int, readings: list[Reading]) -> tuple[Reading, dict[str, NDArray[Any]]]:
        """Returns the whole network's reading, and the slot's columns of the trace."""
        energies_j, all_local_j, feasible, short, of_regions = zip(*readings, strict=True)
        news = joined(list(of_regions))
        over = self._ledger.close(news, self._clock.end_s(slot))
        whole = Reading(np.hstack(energies_j), np.hstack(all_local_j), np.all(feasible, 0), np.sum(short, 0), over)
        self._feasible &= whole.feasible
        if slot <= self._clock.warm_up_slots:
            return whole, {}
        energy_j, over = self._batch.total(whole.energy_j), over[due_s(over) > 0]  # a queue may pass one on late
        self._energy_j += energy_j
        self._all_local_j += self._batch.total(whole.all_local_j)
        row, missed, power_w = over["row"], over["phase"] >= MISSED, energy_j / self._clock.slot_s
        counted = {"tasks": row, "missed": row[missed], "local": row[over["phase"] == LOCAL]}
        counts = {name: np.bincount(rows, minlength=len(energy_j)) for name, rows in counted.items()}
        for name, count in counts.items():
            self._counts[name] += count
        self._delays_s += np.bincount(row, np.where(missed, 0, finished_s(over) - over["start_s"]), len(energy_j))
        if self._task_rows is not None and len(over):
            self._task_rows.append(over)
        if self._timeline_slots:
            self._note_timeline(float(power_w[0]), over)
        if self._timeline_slots and slot == self._clock.slots:
            left = self._ledger.open
            self._show(joined([news[news["news"] == UNDER_WAY], left[left["news"] == RETIRED]]))
        return whole, {
            "time_s": np.full(len(power_w), self._clock.end_s(slot)),
            "total_power_w": power_w,
            "users_short": whole.short,
            "tasks": counts["tasks"],
            "missed": counts["missed"],
        }

    def _note_timeline(self, power_w: float, tasks: TaskRecords) -> None:
        if len(self._timeline_w) < self._timeline_slots:
            self._timeline_w.append(power_w)
        self._show(tasks)

    def _show(self, tasks: TaskRecords) -> None:
        if self._early_users is None:
            now = self._batch.at(self._clock.warm_up_slots)
            places = now.users_of(now.cells)
            self._early_users = np.sort(now.user_numbers(places)[0, now.present(places)[0]])[:_TIMELINE_USERS]
        early = (tasks["start_s"] < self._timeline_slots * self._clock.slot_s) & (tasks["row"] == 0)
        if early.any():
            self._timeline_tasks.append(tasks[early & np.isin(tasks["user"], self._early_users)])

    def outcome(self, traffic: Ints, trace: dict[str, NDArray[Any]] | None) -> Outcome:
        clock, timeline, zeros = self._clock, None, np.zeros_like(self._counts["tasks"])
        if self._timeline_slots:
            timeline = Timeline(np.array(self._timeline_w), in_order(joined(self._timeline_tasks)))
        episodes = Episodes(
            feasible=self._feasible,
            delays_s=self._delays_s,
            handovers=self._batch.handover_counts(),
            task_rows=None if self._task_rows is None else in_order(joined(self._task_rows)),
            timeline=timeline,
            **self._counts,
        )
        history = History.without_messages(zeros + clock.measured_slots, zeros > 0)
        history = replace(history, traffic=traffic, trace=trace)
        duration_s = clock.end_s(clock.slots)
        return Outcome(self._energy_j / duration_s, self._all_local_j / duration_s, history, None, episodes=episodes)
