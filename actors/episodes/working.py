"""What a slot does to each phone's task, in continuous time, and what the phone then asks for.

Waiting costs time and no energy. A local task is computed in the time that is left, at M (L / time left)^m. An upload
consumes p / eta + P_c until it ends, even in a slot in which it may not send. P_c then runs on for the radio's tail,
at most to the deadline. Once another task queues behind it, a task is computed at the phone's top speed.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from edgepad.actors.episodes.task import DONE, EXPIRED, LOCAL, MISSED, UPLOADING, WAITING, TaskRecords
from edgepad.network.channel.radio import Radio, offloading_power_w
from edgepad.network.drops.feasibility import TOLERANCE
from edgepad.support.arrays import Bools, Floats, Ints, inner_kernel, kernel

TOP_SPEED = 2.0  # of a phone's processor, over a task's L / T
_MOST_HASTE = 10.0  # times a task's usual rate: beyond it an upload is lost anyway, and a policy's 2^rate overflows


class Conditions(NamedTuple):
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
def _overlap_s(slot_s: tuple[float, float], start_s: float, end_s: float) -> float:
    return max(0.0, min(slot_s[1], end_s) - max(slot_s[0], start_s))


@inner_kernel
def _due_s(task: Any) -> float:
    return float(task["start_s"] + task["deadline_s"])


@inner_kernel
def _share_left(task: Any, from_s: float) -> float:
    return float(1 - (from_s - task["start_s"]) / task["deadline_s"])


@inner_kernel
def _hurried_power_w(task: Any, from_s: float, exponent: float) -> float:
    """To compute the task from `from_s` on."""
    return float(task["local_power_w"] * math.pow(_share_left(task, from_s), -exponent))


@inner_kernel
def _go_local(task: Any, now_s: float) -> None:
    task["phase"], task["decided_s"], task["ended_s"] = LOCAL, now_s, _due_s(task)
    rush_s = max(now_s, task["next_s"])
    if TOP_SPEED * _share_left(task, now_s) < 1:
        task["phase"] = EXPIRED
        task["decided_s"] = task["ended_s"] = min(now_s, _due_s(task))
    elif rush_s < _due_s(task):
        task["ended_s"] = rush_s + (_due_s(task) - rush_s) / _share_left(task, now_s) / TOP_SPEED


@inner_kernel
def _compute(task: Any, slot_s: tuple[float, float], exponent: float) -> float:
    """The energy in the slot."""
    rush_s = min(max(task["decided_s"], task["next_s"]), task["ended_s"])
    spent_j = _overlap_s(slot_s, task["decided_s"], rush_s) * _hurried_power_w(task, task["decided_s"], exponent)
    if rush_s < task["ended_s"]:
        spent_j += _overlap_s(slot_s, rush_s, task["ended_s"]) * task["local_power_w"] * TOP_SPEED**exponent
    return spent_j


@inner_kernel
def _upload(task: Any, slot_s: tuple[float, float], rate_bps: float, tx_power_w: float, radio: Radio) -> float:
    """The energy in the slot."""
    upload_due_s = task["start_s"] + task["upload_time_s"]
    busy_s = _overlap_s(slot_s, slot_s[0], upload_due_s)
    if task["left_bits"] - rate_bps * busy_s <= TOLERANCE * task["bits"]:
        busy_s = min(busy_s, task["left_bits"] / rate_bps)
        task["phase"], task["left_bits"], task["ended_s"] = DONE, 0.0, slot_s[0] + busy_s
    else:
        task["left_bits"] -= rate_bps * busy_s
        if upload_due_s <= slot_s[1]:
            task["phase"], task["ended_s"] = MISSED, upload_due_s
    task["radiated_j"] += busy_s * tx_power_w
    return busy_s * offloading_power_w(tx_power_w, radio)


@inner_kernel
def free_s(task: Any) -> float:
    """When the phone turns to its next task, as far as that is known yet."""
    ended_s = np.inf if math.isnan(task["ended_s"]) else task["ended_s"]
    return float(max(task["head_s"], min(_due_s(task), max(ended_s, task["next_s"]))))


@inner_kernel
def asleep_s(task: Any, tail_s: float) -> float:
    """When the radio's tail ends, be it this task's or an earlier one's."""
    uploaded = task["phase"] == DONE or task["phase"] == MISSED
    return float(min(task["ended_s"] + tail_s, _due_s(task)) if uploaded else task["awake_s"])


@inner_kernel
def _in_tail_s(task: Any, slot_s: tuple[float, float], tail_s: float) -> float:
    uploads, last_s = UPLOADING <= task["phase"] <= MISSED, free_s(task)
    earlier_s = _overlap_s(slot_s, task["head_s"], min(task["awake_s"], task["decided_s"] if uploads else last_s))
    if uploads and task["phase"] > UPLOADING:
        return earlier_s + _overlap_s(slot_s, task["ended_s"], min(asleep_s(task, tail_s), last_s))
    return earlier_s


@kernel
def bind(tasks: TaskRecords, now_s: float, weighed: Ints, offload: Bools, rate_bps: Floats) -> None:
    """Decide the waiting tasks whose numbers are `weighed`. All arrays are [drop, user]."""
    for d in range(len(tasks)):
        for user in range(tasks.shape[1]):
            task = tasks[d, user]
            if task["phase"] == WAITING and task["number"] == weighed[d, user]:
                task["phase"], task["decided_s"], task["first_rate_bps"] = UPLOADING, now_s, rate_bps[d, user]
                if not offload[d, user]:
                    _go_local(task, now_s)


@kernel
def work(
    tasks: TaskRecords,
    chosen: Bools,
    slot_s: tuple[float, float],
    rate_bps: Floats,
    tx_power_w: Floats,
    backlog_s: Floats,
    given: Conditions,
    done: Work,
) -> Bools:
    """Take the `chosen` tasks through the slot with these edges, and add to `done`. Returns those that are over.

    All arrays are [drop, user]. A task for which its server's backlog leaves no time goes local without a verdict.
    """
    over = np.zeros(chosen.shape, np.bool_)
    for d in range(len(tasks)):
        for user in range(tasks.shape[1]):
            task = tasks[d, user]
            if not chosen[d, user] or task["start_s"] > slot_s[1]:
                continue
            upload_due_s, spent_j = task["start_s"] + task["upload_time_s"], 0.0
            done.all_local_j[d, user] += task["local_power_w"] * _overlap_s(slot_s, task["start_s"], _due_s(task))
            if task["phase"] == WAITING:
                patience_s = min(task["head_s"] + given.longest_wait * task["deadline_s"], upload_due_s)
                spare_s = upload_due_s - given.guard * task["deadline_s"] - slot_s[1]
                if backlog_s[d, user] > max(spare_s, 0.0):
                    patience_s = min(patience_s, slot_s[0])
                if patience_s <= slot_s[1]:
                    _go_local(task, max(patience_s, task["head_s"]))
            if task["phase"] == LOCAL:
                spent_j = _compute(task, slot_s, given.exponent)
            elif task["phase"] == UPLOADING:
                spent_j = _upload(task, slot_s, rate_bps[d, user], tx_power_w[d, user], given.radio)
            if given.tail_s:
                spent_j += given.radio.circuit_power_w * _in_tail_s(task, slot_s, given.tail_s)
            task["energy_j"] += spent_j
            done.energy_j[d, user] += spent_j
            if UPLOADING <= task["phase"] <= MISSED and upload_due_s > slot_s[0] and not task["guest"]:
                done.load_bps[d, user] = task["bits"] / task["upload_time_s"]
            over[d, user] = free_s(task) <= slot_s[1]
    return over


@inner_kernel
def _asked_bps(task: Any, left_s: float, backlog_s: float, given: Conditions) -> float:
    """A task asks for its remaining bits over its remaining time, less the guard and the server's backlog.

    With less than a slot of that left, an upload asks for what would just meet the deadline, or its first rate if more.
    Asking for exactly the last few bits would leave a few bits in every other slot.
    """
    spare_s = left_s - given.guard * task["deadline_s"] - backlog_s
    rate_bps = task["left_bits"] / max(spare_s, min(given.slot_s, left_s))
    if spare_s < given.slot_s and task["phase"] == UPLOADING:
        rate_bps = max(task["left_bits"] / left_s, task["first_rate_bps"])
    return float(min(rate_bps, _MOST_HASTE * task["bits"] / task["upload_time_s"] / (1 - given.guard)))


@inner_kernel
def _local_power_w(task: Any, now_s: float, given: Conditions) -> float:
    """What a waiting task would take locally, as a mean over its time left. One that would be lost has a tenth
    of the forfeit, so that it outbids all but the uploads.
    """
    share = _share_left(task, now_s)
    if TOP_SPEED * share < 1:
        return given.forfeit_w / 10
    if task["next_s"] <= now_s:
        return float(task["local_power_w"] * TOP_SPEED ** (given.exponent - 1) / share)
    return _hurried_power_w(task, now_s, given.exponent)


@kernel
def needs(tasks: TaskRecords, now_s: float, idle_rate_bps: Floats, backlog_s: Floats, given: Conditions) -> Needs:
    shape = idle_rate_bps.shape
    found = Needs(idle_rate_bps.copy(), np.zeros(shape), np.zeros(shape, np.int64), np.zeros(shape), np.zeros(shape))
    for d in range(len(tasks)):
        for user in range(tasks.shape[1]):
            task = tasks[d, user]
            left_s = task["start_s"] + task["upload_time_s"] - now_s
            if task["start_s"] > now_s or task["phase"] == LOCAL or task["phase"] == EXPIRED or left_s <= 0:
                continue
            found.load_bps[d, user] = task["bits"] / task["upload_time_s"]
            if task["phase"] > UPLOADING:
                continue
            rate_bps, uploads = _asked_bps(task, left_s, backlog_s[d, user], given), task["phase"] == UPLOADING
            found.rate_bps[d, user], found.task[d, user] = rate_bps, task["number"]
            found.local_power_w[d, user] = given.forfeit_w if uploads else _local_power_w(task, now_s, given)
            if given.tail_s:
                sending_s = task["left_bits"] / rate_bps
                anyway_s = max(_due_s(task) - now_s - sending_s, 0.0)  # even at that rate
                found.tail_share[d, user] = min(max(given.tail_s - anyway_s, 0.0) / sending_s, 1.0)
    return found
