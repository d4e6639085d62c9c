"""A base station in an episode: it follows its users' tasks, and its decisions bind.

A status may have been long on its way. But a station knows what it has decided since, and which uploads it receives.
"""

from dataclasses import replace

import numpy as np

from edgepad.actors.base_station import BaseStation
from edgepad.actors.episodes.messages import Grant, Presence, Status, TaskRequest, Verdict
from edgepad.actors.episodes.workload import forfeit_w
from edgepad.actors.messages import Hello, Notice, Request
from edgepad.actors.schedules import Rules
from edgepad.algorithms.station import Ongoing, StationAlgorithm
from edgepad.algorithms.steps.offloading import keep_only
from edgepad.network.drops.batch import Batch
from edgepad.support.arrays import Bools, Floats, Ints, kernel


@kernel
def _room_bps(first_user: Ints, server_rate_bps: Floats, held_bps: Floats, asked_bps: Floats) -> Floats:
    """The server's rate [drop, cell] as an algorithm is to see it.

    It adds up the rates that users ask for, which drift, while each offloaded task holds a fixed share. So it is shown
    the rate that is free plus what the uploads now ask for: they fit, and so does just what is free.
    """
    room_bps = np.empty((len(held_bps), len(server_rate_bps)))
    for d in range(len(held_bps)):
        for c in range(len(server_rate_bps)):
            free_bps, uploads_bps = server_rate_bps[c], 0.0
            for user in range(first_user[c], first_user[c + 1]):
                free_bps, uploads_bps = free_bps - held_bps[d, user], uploads_bps + asked_bps[d, user]
            room_bps[d, c] = max(free_bps, 0.0) + uploads_bps
    return room_bps


class EpisodeStation(BaseStation):
    def __init__(self, batch: Batch, cells: range, rules: Rules, algorithm: StationAlgorithm, hello: Hello) -> None:
        super().__init__(batch, cells, rules, algorithm, hello)
        self._whole_server_bps, self._forfeit_w = batch.source.server_rate_bps[self._numbers], forfeit_w(batch)
        assert rules.clock is not None
        shape, self._tail_s = hello.rate_bps.shape, rules.clock.tail_s
        self._decided_task = np.zeros(shape, np.int64)  # each user's last to get a verdict
        self._accepted, self._uploading = np.zeros(shape, bool), np.zeros(shape, bool)  # of that task
        self._answered_task: Ints | None = None  # that each user's request is about

    def _shown(self, hello: Hello, present: Bools) -> Bools:
        """Who can be served changes from task to task, so `hear_status` hides the others."""
        return present

    def hear_status(self, status: Status) -> None:
        decided = status.task == self._decided_task
        uploading = decided & self._uploading
        tail_share = np.zeros(uploading.shape) if status.tail_share is None else status.tail_share
        self._ongoing = Ongoing(status.task * (uploading | ~decided), uploading, self._tail_s, tail_share)
        held_bps = status.load_bps * ((status.task == 0) | (decided & self._accepted))
        asked_bps = status.rate_bps * uploading
        self._server_rate_bps = _room_bps(self._first_user, self._whole_server_bps, held_bps, asked_bps)
        local_power_w = np.where(decided, self._forfeit_w * uploading, status.local_power_w)
        self._users = replace(status, local_power_w=local_power_w * ~self._hidden(status, self._ongoing.waiting))
        keep_only(uploading, self._first_user, self._plan)  # no task inherits the last one's place

    def hear(self, notice: Notice) -> None:
        super().hear(notice)
        self.cells.ongoing = self._ongoing

    def hear_users(self, request: Request) -> None:
        assert isinstance(request, TaskRequest)
        super().hear_users(request)
        self._answered_task = request.task

    def verdict(self) -> Verdict:
        """A task is decided in the first turn in which its cell knows of it, and has its user's answer if it asks."""
        cells, mine = self.cells, self._cell_of_user
        final = cells.due.take(mine, axis=1) & (cells.plan.offload | ~cells.unfinished.take(mine, axis=1))
        if self._answered_task is not None:
            final &= self._answered_task == self._ongoing.task
        self._weighed_task = self._ongoing.task * final
        return Verdict(cells.round, cells.rows, self._weighed_task, cells.plan.offload.copy())

    def grant(self, presence: Presence) -> Grant:
        """Take back what the algorithm gave to any user who is not uploading."""
        new, self._uploading = self._weighed_task > self._decided_task, presence.uploading
        self._decided_task[new], self._accepted[new] = self._weighed_task[new], self._uploading[new]
        keep_only(self._uploading, self._first_user, self._plan)
        return Grant(presence.round, presence.rows, self._cell_of_user, self._plan.owner, self._plan.power_w)
