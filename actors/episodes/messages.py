"""What the roles say besides in an episode. It has a round in each slot, and no settling."""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from edgepad.actors.messages import Hello, Message, Order, Request, RoundMessage
from edgepad.support.arrays import Bools, Floats, Ints


class Status(Hello, RoundMessage):
    """A Hello, anew in each slot. Its gains, and its `basis`, are those of the slot before."""

    task: Ints  # [drop, user]: its number while it waits or uploads, else 0
    load_bps: Floats  # [drop, user]: what its task holds of the server, or would hold
    tail_share: Floats | None  # [drop, user], as in `station.Ongoing`, if the radio has a tail

    def silence(self) -> Self:
        """The first is known from the start, as a snapshot's Hello is."""
        return self.mapped(np.copy)


class TaskRequest(Request):
    task: Ints  # [drop, user]: the one that was weighed


class Verdict(Message):
    link = "station_to_user"
    task: Ints  # [drop, user]: the one that is now decided, or 0
    offload: Bools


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
    tasks: NDArray[np.void]  # records of `workload.TASK`
    over: Bools  # that task's deadline has passed
