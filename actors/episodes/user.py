"""A user in an episode: its tasks come and go, and its channel fades."""

import numpy as np

from edgepad.actors.air import FadingUplinks, Slot, Uplinks
from edgepad.actors.episodes.messages import Contexts, Handovers, Readiness, Receipt, Status, TaskRequest, Verdict
from edgepad.actors.episodes.workload import Workload
from edgepad.actors.messages import Offer
from edgepad.actors.schedules import Rules
from edgepad.actors.user import User
from edgepad.network.drops.batch import Batch
from edgepad.support.arrays import Ints


class EpisodeUser(User):
    _uplinks: FadingUplinks

    def __init__(self, batch: Batch, users: Ints) -> None:
        super().__init__(batch, users, FadingUplinks(batch, users))
        self._batch, self._users = batch, users
        self._has_tail = bool(batch.source.clock and batch.source.clock.tail_s)

    def hello(self, rules: Rules) -> Status:
        self._begin(rules)
        self._workload = Workload(self._batch, self._users, rules)
        return self._status(0)

    def answer(self, offer: Offer) -> TaskRequest:
        """Without a task there is nothing to save, whatever the algorithm's rule."""
        request = super().answer(offer)
        saving_w = np.where(self._task, request.saving_w, 0.0)
        return TaskRequest(offer.round, offer.rows, request.sent, request.basis, saving_w, self._task)

    def readiness(self) -> Readiness:
        return Readiness(0, np.arange(len(self._task)), *self._workload.open_tasks())

    def elapse(self, verdict: Verdict, slot: Slot) -> tuple[Status, Readiness, Receipt]:
        """Take the decision, which binds, and live through a slot. Only then is its channel known."""
        self._workload.bind(slot.round, verdict.task, verdict.offload, self._rate_bps, verdict.backlog_s)
        rate_bps, tx_power_w = self._uplinks.carry(slot, self._index_in_cell)
        (done, news), readiness = self._workload.work(slot.round, rate_bps, tx_power_w), self.readiness()
        receipt = Receipt(slot.round, slot.rows, self._rate_bps, rate_bps, *done, readiness.uploading, news[None])
        return self._status(slot.round), readiness, receipt

    def contexts(self) -> Contexts:
        return Contexts(0, np.arange(len(self._task)), self._workload.tasks, self._workload.queues)

    def reseat(self, handovers: Handovers) -> tuple[Status, Readiness]:
        """Some of these places go to other phones."""
        changed = handovers.changed(self._users, len(self._task))
        self._workload.reseat(handovers.slot, changed, *handovers.into(self._users))
        return self._status(handovers.slot), self.readiness()

    def _status(self, slot: int) -> Status:
        self._gain, cross_gain = self._uplinks.sound()
        self._rate_bps, self._local_power_w, self._task, load_bps, self._tail_share = self._workload.needs(slot)
        bits, limit_s = self._workload.for_the_server()
        return Status(
            round=slot + 1,
            rows=np.arange(len(load_bps)),
            sent=np.ones(load_bps.shape, bool),
            basis=np.full(load_bps.shape, slot, np.int32),
            gain=self._gain,
            rate_bps=self._rate_bps,
            local_power_w=self._local_power_w,
            cross_gain=cross_gain,
            task=self._task,
            load_bps=load_bps,
            tail_share=self._tail_share if self._has_tail else None,
            bits=bits,
            limit_s=limit_s,
        )


def users_for(batch: Batch, users: Ints) -> User:
    return EpisodeUser(batch, users) if batch.source.clock else User(batch, users, Uplinks(batch, users))
