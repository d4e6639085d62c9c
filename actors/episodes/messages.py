"""What the roles say besides in an episode. It has a round in each slot, and no settling."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from edgepad.actors.episodes.task import TaskRecords
from edgepad.actors.messages import Hello, Message, Order, Request, RoundMessage
from edgepad.network.drops.attachment import VACANT
from edgepad.network.drops.batch import Moves
from edgepad.support.arrays import Bools, Floats, Ints


class Status(Hello, RoundMessage):
    """A Hello, anew in each slot. Its gains, and its `basis`, are those of the slot before."""

    task: Ints  # [drop, user]: its number while it waits or uploads, else 0
    load_bps: Floats  # [drop, user]: what its task holds of the server, or would hold
    tail_share: Floats | None  # [drop, user], as in `station.Ongoing`, if the radio has a tail
    bits: Floats | None  # [drop, user], of its task, if the server is shared
    limit_s: Floats | None  # likewise: by when that should be processed, with the guard to spare

    def silence(self) -> Self:
        """The first is known from the start, as a snapshot's Hello is."""
        return self.mapped(np.copy)


class TaskRequest(Request):
    task: Ints  # [drop, user]: the one that was weighed


class Verdict(Message):
    link = "station_to_user"
    task: Ints  # [drop, user]: the one that is now decided, or 0
    offload: Bools
    backlog_s: Floats | None  # [drop, user]: the time to leave for other tasks, if the server is shared


class Presence(Message):
    """It costs nothing: a station sees which uploads it receives."""

    uploading: Bools  # [drop, user]


class Readiness(Message):
    """What users will do on any Verdict. It is not sent: the air shows their station the Presence that follows."""

    waiting_task: Ints  # [drop, user]: the one that a Verdict can still decide, or 0
    uploading: Bools

    def presence(self, verdict: Verdict) -> Presence:
        starting = verdict.offload & (verdict.task == self.waiting_task) & (verdict.task > 0)
        return Presence(verdict.round, verdict.rows, self.uploading | starting)


class Grant(Order):
    """The allocation for one slot."""

    link = "station_to_user"
    packets = 0


class Receipt(Message):
    """What a slot did for each user, for the instruments. All are [drop, user]."""

    asked_bps: Floats
    rate_bps: Floats
    energy_j: Floats
    all_local_j: Floats  # had every task been computed locally from its start
    load_bps: Floats  # on the server
    uploading: Bools  # still
    news: TaskRecords  # [1, task] instead, of all drops


class Contexts(Message):
    """All that phones take along to another cell. Both are [drop, user]."""

    tasks: TaskRecords
    queues: TaskRecords


@dataclass(frozen=True, eq=False)
class Handovers:
    """From old cells to new, after `slot`. Arrays are [move]. Those who come to the network bring no context."""

    slot: int
    moves: Moves
    tasks: TaskRecords
    queues: TaskRecords

    def changed(self, places: Ints, drops: int) -> Bools:
        """[drop, user]: which of some consecutive `places` are left or taken."""
        changed = np.zeros((drops, len(places)), bool)
        for of_move in (self.moves.old_place, self.moves.place):
            own = np.isin(of_move, places)
            changed[self.moves.row[own], np.searchsorted(places, of_move[own])] = True
        return changed

    def into(self, places: Ints) -> tuple[tuple[Ints, Ints], TaskRecords, TaskRecords]:
        """The rows and the users among those `places` that are handed over to them, and their contexts."""
        own = np.isin(self.moves.place, places) & (self.moves.old_place != VACANT)
        return (self.moves.row[own], np.searchsorted(places, self.moves.place[own])), self.tasks[own], self.queues[own]
