"""Phones' tasks as an episode passes. A phone holds one at a time.

Its queue takes no memory: tasks are addressed by their numbers, so it is enough to count those that have arrived.
"""

import numpy as np

from edgepad.actors.episodes import working
from edgepad.actors.episodes.task import (
    DELIVERED,
    DONE,
    EXPIRED,
    GIVEN,
    RETIRED,
    TASK,
    UNDER_WAY,
    UPLOADING,
    WAITING,
    TaskRecords,
    due_s,
    joined,
    offloaded,
)
from edgepad.actors.episodes.working import Conditions, Needs, Work
from edgepad.actors.schedules import Rules
from edgepad.network.channel.radio import offloading_power_w
from edgepad.network.drops.batch import Batch
from edgepad.support.arrays import Bools, Floats, Ints, kernel

_FORFEIT_FACTOR = 1000.0  # times the most that a task can cost, locally or on the air
QUEUE = np.dtype([("arrived", np.int64), ("coming_s", np.float64)])  # the tasks so far, and the next one's arrival
Where = tuple[Ints, ...]  # rows, and users


def forfeit_w(batch: Batch) -> float:
    """The local power that an upload is said to have. The same for all users, so that no new task outbids an upload."""
    radio = batch.source.radio
    return _FORFEIT_FACTOR * max(batch.dynamics.most_local_power_w(), offloading_power_w(radio.max_tx_power_w, radio))


@kernel
def _handing_on_s(tasks: TaskRecords, tail_s: float) -> Floats:
    """[2, task]: when its phone is free, and when its radio would fall asleep."""
    times_s = np.empty((2, len(tasks)))
    for index in range(len(tasks)):
        times_s[0, index], times_s[1, index] = working.free_s(tasks[index]), working.asleep_s(tasks[index], tail_s)
    return times_s


class Workload:
    """The present or next task of whoever holds each of the places `users`. Its arrays are [drop, user]."""

    def __init__(self, batch: Batch, users: Ints, rules: Rules) -> None:
        assert rules.clock is not None
        self._batch, self._users, self._clock = batch, users, rules.clock
        self._meet_users(0)
        self._given = Conditions(
            radio=batch.source.radio,
            slot_s=self._clock.slot_s,
            guard=rules.guard,
            exponent=self._arrivals.local_exponent,
            longest_wait=rules.terms.longest_wait,
            forfeit_w=forfeit_w(batch),
            tail_s=self._clock.tail_s,
        )
        self._everyone, self._shared = np.ones(self._idle_rate_bps.shape, bool), batch.dynamics.shared_bps < np.inf
        self.tasks: TaskRecords = np.zeros(self._everyone.shape, TASK)
        self.queues, self._backlog_s = np.zeros(self._everyone.shape, QUEUE), np.zeros(self._everyone.shape)
        self._begin(np.nonzero(self._everyone), 0)

    def _meet_users(self, slot: int) -> None:
        now = self._batch.at(slot)
        self._arrivals, self._numbers = (
            now.dynamics.arrivals(now.drops, now.ids_of(self._users)),
            now.user_numbers(self._users),
        )
        # A user without a task names its snapshot's rate: a policy may divide by it, and it tells nothing of the next.
        self._idle_rate_bps = self._arrivals.snapshot_tasks.rate_bps
        self._last_start_s = now.leaves_s(self._users) - self._arrivals.longest_s  # so that none is left unfinished

    def _begin(self, where: Where, slot: int) -> None:
        """For users who come to the network as that slot ends, and for vacant places."""
        first_s = self._clock.end_s(slot) + self._arrivals.first_wait_s[where]
        blank = np.zeros(len(first_s), TASK)
        blank["next_s"] = first_s
        self.tasks[where] = self._successors(where, blank, first_s, -np.inf)
        self.queues["arrived"][where], self.queues["coming_s"][where] = 0, self.tasks["start_s"][where]

    def _successors(self, where: Where, last: TaskRecords, free_s: Floats, awake_s: Floats | float) -> TaskRecords:
        fresh = np.zeros(len(last), TASK)
        fresh["number"] = numbers = last["number"] + 1
        drawn, gap_s = self._arrivals.draw(where[0], where[1], numbers)
        for name in GIVEN:
            fresh[name] = getattr(drawn, name)
        queued = bool(self._arrivals.tasks_per_s)
        start_s = self._in_time(where, last["next_s"] if queued else free_s + gap_s)
        fresh["start_s"], fresh["head_s"], fresh["awake_s"] = start_s, np.maximum(start_s, free_s), awake_s
        fresh["next_s"] = self._in_time(where, start_s + gap_s) if queued else np.inf
        fresh["left_bits"], fresh["decided_s"], fresh["ended_s"] = drawn.bits, np.nan, np.nan
        return fresh

    def _in_time(self, where: Where, start_s: Floats) -> Floats:
        return np.where(start_s <= self._last_start_s[where], start_s, np.inf)

    def needs(self, slot: int) -> Needs:
        """At the end of `slot`."""
        return working.needs(self.tasks, self._clock.end_s(slot), self._idle_rate_bps, self._backlog_s, self._given)

    def for_the_server(self) -> tuple[Floats, Floats] | tuple[None, None]:
        """Each task's bits, and by when it should be processed, if the server is shared."""
        if not self._shared:
            return None, None
        tasks, bits = self.tasks, self.tasks["bits"].copy()
        limit_s = tasks["start_s"] + tasks["upload_time_s"] + bits / self._batch.dynamics.shared_bps
        return bits, limit_s - self._given.guard * tasks["deadline_s"]

    def open_tasks(self) -> tuple[Ints, Bools]:
        """The number of each task that is still undecided, else 0; and who is uploading."""
        phase = self.tasks["phase"]
        return self.tasks["number"] * (phase == WAITING), phase == UPLOADING

    def bind(self, slot: int, weighed: Ints, offload: Bools, rate_bps: Floats, backlog_s: Floats | None) -> None:
        """Decide, as `slot` starts, the waiting tasks whose numbers are `weighed`."""
        working.bind(self.tasks, self._clock.end_s(slot - 1), weighed, offload, rate_bps)
        if backlog_s is not None:
            self._backlog_s = backlog_s.copy()

    def work(self, slot: int, rate_bps: Floats, tx_power_w: Floats) -> tuple[Work, TaskRecords]:
        """Live through `slot`. Returns what was done, and [task] those of which there is news."""
        tasks, done, news = self.tasks, Work._make(np.zeros((3, *rate_bps.shape))), list[TaskRecords]()
        edges_s, uploading = (self._clock.end_s(slot - 1), self._clock.end_s(slot)), tasks["phase"] == UPLOADING

        def live(chosen: Bools) -> Bools:
            return working.work(tasks, chosen, edges_s, rate_bps, tx_power_w, self._backlog_s, self._given, done)

        over = live(self._everyone)
        if self._shared:
            news.append(self._news(DELIVERED, uploading & (tasks["phase"] == DONE)))
        if slot == self._clock.slots:
            news.append(self._news(UNDER_WAY, (tasks["start_s"] < edges_s[1]) & ~over))
        while over.any():
            news.append(last := self._news(RETIRED, over))
            tasks[over] = self._successors(np.nonzero(over), last, *_handing_on_s(last, self._given.tail_s))
            over = live(over)
        if self._arrivals.tasks_per_s:
            done = done._replace(all_local_j=self._count_arrivals(edges_s[1]))
            news += self._expired_in_queues(edges_s[1]) if slot == self._clock.slots else ()
        return done, joined(news) if news else np.empty(0, TASK)

    def _news(self, kind: int, chosen: Bools, tasks: TaskRecords | None = None) -> TaskRecords:
        found: TaskRecords = (self.tasks if tasks is None else tasks)[chosen]
        rows, users = np.nonzero(chosen)
        found["news"], found["row"], found["user"] = kind, rows, self._numbers[rows, users]
        found["cell"] = self._batch.serving_cell[self._users[users]]
        return found

    def _count_arrivals(self, now_s: float) -> Floats:
        """The energy of computing each new one alone, all booked as it arrives: no algorithm can move that moment."""
        all_local_j, queues = np.zeros(self.queues.shape), self.queues
        while (new := queues["coming_s"] <= now_s).any():
            where = rows, users = np.nonzero(new)
            queues["arrived"][new] += 1
            drawn, gap_s = self._arrivals.draw(rows, users, queues["arrived"][new])
            all_local_j[new] += drawn.local_power_w * drawn.deadline_s
            queues["coming_s"][new] = self._in_time(where, queues["coming_s"][new] + gap_s)
        return all_local_j

    def _expired_in_queues(self, now_s: float) -> list[TaskRecords]:
        """As the episode ends: those whose time is up behind a task with a later deadline."""
        tasks, news = self.tasks.copy(), []
        while (queued := tasks["next_s"] <= now_s).any():
            behind = self._successors(np.nonzero(queued), tasks[queued], np.array(now_s), -np.inf)
            behind["phase"], behind["decided_s"], behind["ended_s"] = EXPIRED, due_s(behind), due_s(behind)
            tasks[queued] = behind
            news.append(self._news(RETIRED, queued & (due_s(tasks) <= now_s), tasks))
        return news

    def reseat(self, slot: int, changed: Bools, handed: Where, tasks: TaskRecords, queues: TaskRecords) -> None:
        """After `slot`, the `changed` places have other users. Those `handed` over bring their tasks and queues."""
        self._meet_users(slot)
        self._begin(np.nonzero(changed), slot)
        tasks = tasks.copy()
        is_open = (tasks["start_s"] <= self._clock.end_s(slot)) & np.isin(tasks["phase"], (WAITING, UPLOADING))
        tasks["handovers"] += is_open
        tasks["guest"] |= offloaded(tasks)
        self.tasks[handed], self.queues[handed], self._backlog_s[changed] = tasks, queues, 0.0
