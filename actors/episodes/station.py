"""A base station in an episode: it follows its users' tasks, and its decisions bind.

A status may have been long on its way. But a station knows what it has decided since, and which uploads it receives.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepad.actors.base_station import BaseStation
from edgepad.actors.episodes.messages import Grant, Presence, Status, TaskRequest, Verdict
from edgepad.actors.episodes.server import Jobs, SharedServers
from edgepad.actors.episodes.task import UPLOADING, WAITING, TaskRecords, offloaded
from edgepad.actors.episodes.workload import forfeit_w
from edgepad.actors.messages import Hello, Notice, Request
from edgepad.actors.schedules import Rules
from edgepad.algorithms.station import Backlog, Ongoing, Plan, StationAlgorithm
from edgepad.algorithms.steps.offloading import keep_only
from edgepad.algorithms.steps.seating import Seating
from edgepad.network.drops.attachment import VACANT
from edgepad.network.drops.batch import Batch
from edgepad.support.arrays import Bools, Floats, Ints, kernel


@kernel
def _room_bps(
    first_user: Ints, server_rate_bps: Floats, held_bps: Floats, asked_bps: Floats, most_bps: Floats
) -> Floats:
    """The server's rate [drop, cell] as an algorithm is to see it.

    It adds up the rates that users ask for, which drift, while each offloaded task holds a fixed share. So it is shown
    the rate that is free plus what the uploads now ask for: they fit, and so does just what is free. That is at most
    `most_bps` [drop, cell].
    """
    room_bps = np.empty((len(held_bps), len(server_rate_bps)))
    for d in range(len(held_bps)):
        for c in range(len(server_rate_bps)):
            free_bps, uploads_bps = server_rate_bps[c], 0.0
            for user in range(first_user[c], first_user[c + 1]):
                free_bps, uploads_bps = free_bps - held_bps[d, user], uploads_bps + asked_bps[d, user]
            room_bps[d, c] = min(max(free_bps, 0.0), most_bps[d, c]) + uploads_bps
    return room_bps


class EpisodeStation(BaseStation):
    """Its own arrays are in the users' order. What the algorithm sees is in that of `Seating`."""

    def __init__(self, batch: Batch, cells: range, rules: Rules, algorithm: StationAlgorithm, hello: Hello) -> None:
        super().__init__(batch, cells, rules, algorithm, hello)
        self._whole_server_bps, self._forfeit_w = batch.source.server_rate_bps[self._numbers], forfeit_w(batch)
        assert rules.clock is not None
        shape, self._rows = hello.rate_bps.shape, hello.rows
        self._decided_task = np.zeros(shape, np.int64)  # each user's last to get a verdict
        self._accepted, self._uploading = np.zeros(shape, bool), np.zeros(shape, bool)  # of that task
        self._answered_task: Ints | None = None  # that each user's request is about
        self._reachable, shared_bps = batch.present(batch.users_of(cells)), batch.dynamics.shared_bps
        self.servers = SharedServers(shape[0], cells, shared_bps) if shared_bps < np.inf else None
        self._backlog, self._clock = Backlog(shared_bps, np.zeros((shape[0], len(cells)))), rules.clock
        self._backlog_s: Floats | None = None  # [drop, user]

    def _shown(self, hello: Hello, present: Bools) -> Bools:
        """Who can be served changes from task to task, so `hear_status` hides the others."""
        return present

    def _seated(self, by_user: NDArray[Any]) -> Any:
        return self._seating.seated(by_user, self._rows)

    def take_over(self, changed: Bools, handed: tuple[Ints, Ints], tasks: TaskRecords) -> None:
        """Forget those who held the `changed` places. The old cells tell what they decided for those `handed` over."""
        self._decided_task[changed], self._accepted[changed], self._uploading[changed] = 0, False, False
        self._decided_task[handed] = tasks["number"] - (tasks["phase"] == WAITING)
        self._accepted[handed], self._uploading[handed] = offloaded(tasks), tasks["phase"] == UPLOADING

    def reseat(self, numbers: Ints, reachable: Bools, changed: Bools) -> None:
        """Show the algorithm just those who are `reachable`. Whoever stays keeps its subchannels."""
        old, rows, self._reachable = self._seating, self._rows, reachable
        plan = Plan(old.unseated(self._plan.offload), old.announced(self._plan.owner, rows), self._plan.power_w)
        keep_only(reachable & ~changed, self._first_user, plan)
        self._seating = Seating(self._first_user, self._cell_of_user, reachable)
        self._plan = Plan(self._seated(plan.offload), self._seating.adopted(plan.owner), plan.power_w)
        self._vacant, self._user_numbers = ~self._seated(reachable), self._seated(np.where(reachable, numbers, VACANT))

    def hear_status(self, status: Status) -> None:
        decided = status.task == self._decided_task
        uploading = decided & self._uploading & self._reachable
        self._task = status.task * (uploading | (~decided & self._reachable))
        held_bps = status.load_bps * ((status.task == 0) | (decided & self._accepted))
        asked_bps, waiting = status.rate_bps * uploading, (self._task > 0) & ~uploading
        most_bps = np.zeros(self._server_rate_bps.shape)
        most_bps[:] = self._room_in_backlog_bps(status, decided & self._uploading, waiting)
        self._server_rate_bps = _room_bps(self._first_user, self._whole_server_bps, held_bps, asked_bps, most_bps)
        local_power_w = np.where(decided, self._forfeit_w * uploading, status.local_power_w) * self._reachable
        local_power_w *= ~self._hidden(status, waiting)
        self._users = replace(status, local_power_w=local_power_w).mapped(self._seated)
        self._ongoing = Ongoing(
            task=self._seated(self._task),
            uploading=self._seated(uploading),
            tail_s=self._clock.tail_s,
            tail_share=np.zeros(uploading.shape) if status.tail_share is None else self._seated(status.tail_share),
        )
        keep_only(self._ongoing.uploading, self._first_user, self._plan)  # no task inherits the last one's place

    def _room_in_backlog_bps(self, status: Status, admitted: Bools, waiting: Bools) -> Floats | float:
        """[drop, cell]: the rates of as many `waiting` tasks as can join without making an admitted one late.

        The backlog is all that the cell has admitted and not yet processed. Each task leaves time for the others'.
        """
        if not self.servers or status.bits is None or status.limit_s is None:
            return np.inf
        rows, users = np.nonzero(admitted)
        coming = Jobs(rows, self._cell_of_user[users], status.bits[admitted], status.limit_s[admitted])
        backlog_bits, room_bits = self.servers.outlook(now_s := self._clock.end_s(status.round - 1), coming)
        others_bits = np.maximum(backlog_bits[:, self._cell_of_user] - status.bits * admitted, 0.0)
        self._backlog = Backlog(self.servers.rate_bps, backlog_bits)
        self._backlog_s = others_bits / self.servers.rate_bps
        (rows, users), (most_bits, most_bps) = np.nonzero(waiting), np.full((2, *room_bits.shape), 1e-9)
        np.maximum.at(most_bits, (rows, self._cell_of_user[users]), status.bits[waiting])
        np.maximum.at(most_bps, (rows, self._cell_of_user[users]), status.rate_bps[waiting])
        # Those who join in one slot have left no time for each other.
        left_s = np.full(room_bits.shape, np.inf)
        np.minimum.at(left_s, (rows, self._cell_of_user[users]), status.limit_s[waiting] - now_s)
        together_bits = np.maximum(left_s * self.servers.rate_bps - backlog_bits, most_bits)
        return np.asarray(np.floor(np.minimum(room_bits, together_bits) / most_bits) * most_bps)

    def hear(self, notice: Notice) -> None:
        super().hear(notice)
        self.cells.ongoing, self.cells.backlog = self._ongoing, self._backlog
        self.cells.users_move = self._batch.moves

    def hear_users(self, request: Request) -> None:
        assert isinstance(request, TaskRequest)
        super().hear_users(request)
        self._answered_task = request.task

    def verdict(self) -> Verdict:
        """A task is decided in the first turn in which its cell knows of it, and has its user's answer if it asks."""
        cells, mine = self.cells, self._cell_of_user
        offload = self._seating.unseated(cells.plan.offload)
        final = cells.due.take(mine, axis=1) & (offload | ~cells.unfinished.take(mine, axis=1))
        if self._answered_task is not None:
            final &= self._answered_task == self._task
        self._weighed_task = self._task * final
        return Verdict(cells.round, cells.rows, self._weighed_task, offload, self._backlog_s)

    def grant(self, presence: Presence) -> Grant:
        """Take back what the algorithm gave to any user who is not uploading."""
        new, self._uploading = self._weighed_task > self._decided_task, presence.uploading.copy()
        self._decided_task[new], self._accepted[new] = self._weighed_task[new], self._uploading[new]
        keep_only(self._seated(self._uploading & self._reachable), self._first_user, self._plan)
        owner = self._seating.announced(self._plan.owner, self._rows)
        return Grant(presence.round, presence.rows, self._cell_of_user, owner, self._plan.power_w)
