"""A user in an episode: its tasks come and go, and its channel fades."""

import numpy as np

from edgepad.actors.air import FadingUplinks, Slot, Uplinks
from edgepad.actors.episodes.messages import Readiness, Receipt, Status, TaskRequest, Verdict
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
        self._workload.bind(slot.round, verdict.task, verdict.offload, self._rate_bps)
        rate_bps, tx_power_w = self._uplinks.carry(slot, self._index_in_cell)
        done, tasks, over = self._workload.work(slot.round, rate_bps, tx_power_w)
        receipt = Receipt(slot.round, slot.rows, self._rate_bps, rate_bps, *done, tasks, over)
        return self._status(slot.round), self.readiness(), receipt

    def _status(self, slot: int) -> Status:
        self._gain, cross_gain = self._uplinks.sound()
        self._rate_bps, self._local_power_w, self._task, load_bps, self._tail_share = self._workload.needs(slot)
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
        )


def users_for(batch: Batch, users: Ints) -> User:
    return EpisodeUser(batch, users) if batch.source.clock else User(batch, users, Uplinks(batch, users))
