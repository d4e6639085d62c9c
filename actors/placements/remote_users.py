"""A station's way to its users, who are actors of their own."""

import itertools
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from edgepad.actors.air import Slot
from edgepad.actors.episodes.messages import Handovers, Readiness, Receipt, Status, TaskRequest, Verdict
from edgepad.actors.messages import Offer
from edgepad.actors.placements.separate import CallEach, Separate
from edgepad.actors.schedules import Rules


class RemoteUsers(Separate):
    """Each of the `actors` holds the cell's users from one of the `edges` to the next."""

    def __init__(self, actors: Sequence[Any], call_each: CallEach, edges: Sequence[int]) -> None:
        self._held = held = list(itertools.starmap(slice, itertools.pairwise(edges)))
        super().__init__(actors, call_each, lambda message, actor: message.for_users(held[actor]))


class RemoteEpisodeUsers(RemoteUsers):
    """A user without a task declines any offer. That answer is carried and billed as ever, but needs no call."""

    def hello(self, rules: Rules) -> Status:
        self._status = cast(Status, self._call("hello", rules))
        return self._status

    def elapse(self, verdict: Verdict, slot: Slot) -> tuple[Status, Readiness, Receipt]:
        self._status, readiness, receipt = self._call("elapse", verdict, slot)
        return self._status, readiness, receipt

    def reseat(self, handovers: Handovers) -> tuple[Status, Readiness]:
        self._status, readiness = self._call("reseat", handovers)
        return self._status, readiness

    def answer(self, offer: Offer) -> TaskRequest:
        task, mine = self._status.task, offer.copy_of_user
        asked = [(actor, held) for actor, held in zip(self.roles, self._held, strict=True) if task[:, held].any()]
        saving_w = np.zeros(task.shape)
        if asked:
            offers = [(offer.for_users(held),) for _, held in asked]
            for (_, held), own in zip(asked, self._call_each([a for a, _ in asked], "answer", offers), strict=True):
                saving_w[:, held] = own.saving_w
        sent, basis = offer.sent.take(mine, axis=1), offer.basis.take(mine, axis=1)
        return TaskRequest(offer.round, offer.rows, sent, basis, saving_w, task)
