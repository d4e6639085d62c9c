"""A phone's tasks as an episode passes: a state machine in continuous time, which the slots drive.

    WAITING --the station takes it--> UPLOADING --the last bit--> DONE
       |                                  `--time is up--> MISSED
       `--the station declines it, or it has waited too long--> LOCAL

Waiting costs time and no energy. A local task is computed in the time that is left, at M (L / time left)^m. An upload
consumes p / eta + P_c until it ends, even in a slot in which it may not send. P_c then runs on for the radio's tail,
at most to the deadline.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgepad.actors.schedules import Rules
from edgepad.network.channel.radio import Radio, offloading_power_w
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.feasibility import TOLERANCE
from edgepad.support.arrays import Bools, Floats, Ints, inner_kernel, kernel

WAITING, UPLOADING, LOCAL, DONE, MISSED = range(5)
_GIVEN = ("bits", "deadline_s", "upload_time_s", "local_power_w")
_TIMES = ("start_s", "decided_s", "ended_s")  # the last is when the phone stopped computing or sending
_PROGRESS = ("left_bits", "energy_j", "radiated_j", "first_rate_bps")
TASK = np.dtype([("number", np.int64), ("phase", np.int64), *((f, np.float64) for f in (*_GIVEN, *_TIMES, *_PROGRESS))])
TaskRecords = NDArray[np.void]  # of TASK
_MOST_HASTE = 10.0  # times a task's usual rate: beyond it an upload is lost anyway, and a policy's 2^rate overflows
_FORFEIT_FACTOR = 1000.0  # times the most that a task can cost, locally or on the air


class _Terms(NamedTuple):
    radio: Radio
    slot_s: float
    guard: float
    exponent: float  # of the local power
    longest_wait: float  # of a deadline
    forfeit_w: float
    tail_s: float


class Needs(NamedTuple):
    """What users tell their stations. All are [drop, user]."""

    rate_bps: Floats
    local_power_w: Floats
    task: Ints  # its number while it waits or uploads, else 0
    load_bps: Floats  # L / T, if it holds the server or would
    tail_share: Floats  # as in `station.Ongoing`


class Work(NamedTuple):
    """Of one slot. All are [drop, user]."""

    energy_j: Floats
    all_local_j: Floats  # had every task been computed locally from its start
    load_bps: Floats  # in C3: an offloaded task holds L / T of its server until its time is up, as in a snapshot


@inner_kernel
def _overlap_s(start_s: float, end_s: float, other_start_s: float, other_end_s: float) -> float:
    return max(0.0, min(end_s, other_end_s) - max(start_s, other_start_s))


@inner_kernel
def _hurried_power_w(task: Any, from_s: float, exponent: float) -> float:
    """To compute the task from `from_s` on."""
    left = 1 - (from_s - task["start_s"]) / task["deadline_s"]
    return float(task["local_power_w"] * math.pow(left, -exponent))


@kernel
def _bind(tasks: TaskRecords, now_s: float, weighed: Ints, offload: Bools, rate_bps: Floats) -> None:
    for d in range(len(tasks)):
        for user in range(tasks.shape[1]):
            task = tasks[d, user]
            if task["phase"] == WAITING and task["number"] == weighed[d, user]:
                task["phase"] = UPLOADING if offload[d, user] else LOCAL
                task["decided_s"], task["first_rate_bps"] = now_s, rate_bps[d, user]


@kernel
def _work(
    tasks: TaskRecords,
    chosen: Bools,
    slot_s: tuple[float, float],
    rate_bps: Floats,
    tx_power_w: Floats,
    terms: _Terms,
    done: Work,
) -> None:
    """Take the `chosen` tasks through the slot with these edges. All arrays are [drop, user]; it adds to `done`."""
    start_s, end_s = slot_s
    for d in range(len(tasks)):
        for user in range(tasks.shape[1]):
            task = tasks[d, user]
            if not chosen[d, user] or task["start_s"] > end_s:
                continue
            due_s, upload_due_s = task["start_s"] + task["deadline_s"], task["start_s"] + task["upload_time_s"]
            spent_j = 0.0
            done.all_local_j[d, user] += task["local_power_w"] * _overlap_s(start_s, end_s, task["start_s"], due_s)
            patience_s = min(task["start_s"] + terms.longest_wait * task["deadline_s"], upload_due_s)
            if task["phase"] == WAITING and patience_s <= end_s:
                task["phase"], task["decided_s"] = LOCAL, patience_s
            if task["phase"] == LOCAL:
                busy_s, task["ended_s"] = _overlap_s(start_s, end_s, task["decided_s"], due_s), due_s
                spent_j = busy_s * _hurried_power_w(task, task["decided_s"], terms.exponent)
            elif task["phase"] == UPLOADING:
                busy_s = _overlap_s(start_s, end_s, start_s, upload_due_s)
                if task["left_bits"] - rate_bps[d, user] * busy_s <= TOLERANCE * task["bits"]:
                    busy_s = min(busy_s, task["left_bits"] / rate_bps[d, user])
                    task["phase"], task["left_bits"] = DONE, 0.0
                    task["ended_s"] = start_s + busy_s
                else:
                    task["left_bits"] -= rate_bps[d, user] * busy_s
                    if upload_due_s <= end_s:
                        task["phase"], task["ended_s"] = MISSED, upload_due_s
                spent_j = busy_s * offloading_power_w(tx_power_w[d, user], terms.radio)
                task["radiated_j"] += busy_s * tx_power_w[d, user]
            if task["phase"] > LOCAL:
                asleep_s = min(task["ended_s"] + terms.tail_s, due_s)
                spent_j += terms.radio.circuit_power_w * _overlap_s(start_s, end_s, task["ended_s"], asleep_s)
            task["energy_j"] += spent_j
            done.energy_j[d, user] += spent_j
            if task["phase"] != WAITING and task["phase"] != LOCAL and upload_due_s > start_s:
                done.load_bps[d, user] = task["bits"] / task["upload_time_s"]


@kernel
def _needs(tasks: TaskRecords, now_s: float, idle_rate_bps: Floats, terms: _Terms) -> Needs:
    """A task asks for its remaining bits over its remaining time less the guard.

    With less than a slot of that left, an upload asks for what would just meet the deadline, or its first rate if more.
    Asking for exactly the last few bits would leave a few bits in every other slot.
    """
    shape = idle_rate_bps.shape
    needs = Needs(idle_rate_bps.copy(), np.zeros(shape), np.zeros(shape, np.int64), np.zeros(shape), np.zeros(shape))
    for d in range(len(tasks)):
        for user in range(tasks.shape[1]):
            task = tasks[d, user]
            left_s = task["start_s"] + task["upload_time_s"] - now_s
            if task["start_s"] > now_s or task["phase"] == LOCAL or left_s <= 0:
                continue
            needs.load_bps[d, user] = task["bits"] / task["upload_time_s"]
            if task["phase"] > UPLOADING:
                continue
            spare_s = left_s - terms.guard * task["deadline_s"]
            rate_bps = task["left_bits"] / max(spare_s, min(terms.slot_s, left_s))
            if spare_s < terms.slot_s and task["phase"] == UPLOADING:
                rate_bps = max(task["left_bits"] / left_s, task["first_rate_bps"])
            rate_bps = min(rate_bps, _MOST_HASTE * task["bits"] / task["upload_time_s"] / (1 - terms.guard))
            needs.rate_bps[d, user], needs.task[d, user] = rate_bps, task["number"]
            if terms.tail_s:
                sending_s = task["left_bits"] / rate_bps
                anyway_s = max(task["start_s"] + task["deadline_s"] - now_s - sending_s, 0.0)  # even at that rate
                needs.tail_share[d, user] = min(max(terms.tail_s - anyway_s, 0.0) / sending_s, 1.0)
            if task["phase"] == UPLOADING:
                needs.local_power_w[d, user] = terms.forfeit_w
            else:
                needs.local_power_w[d, user] = _hurried_power_w(task, now_s, terms.exponent)
    return needs


def forfeit_w(batch: Batch) -> float:
    """The local power that an upload is said to have. The same for all users, so that no new task outbids an upload."""
    radio = batch.source.radio
    return _FORFEIT_FACTOR * max(batch.dynamics.most_local_power_w(), offloading_power_w(radio.max_tx_power_w, radio))


class Workload:
    """The present or next task of each of `users`."""

    def __init__(self, batch: Batch, users: Ints, rules: Rules) -> None:
        assert rules.clock is not None
        self._clock, self._arrivals = rules.clock, batch.dynamics.arrivals(batch.drops, batch.ids_of(users))
        self._terms = _Terms(
            radio=batch.source.radio,
            slot_s=self._clock.slot_s,
            guard=rules.guard,
            exponent=self._arrivals.local_exponent,
            longest_wait=rules.terms.longest_wait,
            forfeit_w=forfeit_w(batch),
            tail_s=self._clock.tail_s,
        )
        # A user without a task names its snapshot's rate: a policy may divide by it, and it tells nothing of the next.
        self._idle_rate_bps = self._arrivals.snapshot_tasks.rate_bps
        self._everyone = np.ones(self._idle_rate_bps.shape, bool)
        self._tasks: TaskRecords = np.zeros(self._everyone.shape, TASK)
        self._follow(self._everyone, self._clock.end_s(0) + self._arrivals.first_wait_s)

    def needs(self, slot: int) -> Needs:
        """At the end of `slot`."""
        return _needs(self._tasks, self._clock.end_s(slot), self._idle_rate_bps, self._terms)

    def open_tasks(self) -> tuple[Ints, Bools]:
        """The number of each task that is still undecided, else 0; and who is uploading."""
        phase = self._tasks["phase"]
        return self._tasks["number"] * (phase == WAITING), phase == UPLOADING

    def bind(self, slot: int, weighed: Ints, offload: Bools, rate_bps: Floats) -> None:
        """Decide, as `slot` starts, the waiting tasks whose numbers are `weighed`."""
        _bind(self._tasks, self._clock.end_s(slot - 1), weighed, offload, rate_bps)

    def work(self, slot: int, rate_bps: Floats, tx_power_w: Floats) -> tuple[Work, TaskRecords, Bools]:
        """Live through `slot`. Returns what was done, the tasks as it left them, and whose deadline passed."""
        tasks, done = self._tasks, Work._make(np.zeros((3, *rate_bps.shape)))
        edges_s = (self._clock.end_s(slot - 1), self._clock.end_s(slot))
        _work(tasks, self._everyone, edges_s, rate_bps, tx_power_w, self._terms, done)
        worked, due_s = tasks.view(np.int64).copy().view(TASK), tasks["start_s"] + tasks["deadline_s"]  # a quick copy
        if (over := due_s <= edges_s[1]).any():
            self._follow(over, due_s)
            _work(tasks, over, edges_s, rate_bps, tx_power_w, self._terms, done)
        return done, worked, over

    def _follow(self, over: Bools, free_from_s: Floats) -> None:
        """Replace the tasks that are `over` by their successors."""
        where = rows, users = np.nonzero(over)
        fresh = np.zeros(len(rows), TASK)
        fresh["number"] = numbers = self._tasks["number"][where] + 1
        drawn, gap_s = self._arrivals.draw(rows, users, numbers)
        for name in _GIVEN:
            fresh[name] = getattr(drawn, name)
        fresh["start_s"], fresh["decided_s"], fresh["ended_s"] = free_from_s[where] + gap_s, np.nan, np.nan
        fresh["left_bits"] = drawn.bits
        self._tasks[where] = fresh
