"""The User role: a phone knows its task and its own gains, and in C-PAD decides for itself."""

import numpy as np

from edgepad.actors.episodes.workload import Workload
from edgepad.actors.messages import Air, Hello, Offer, Order, Receipt, Request, Status, Transmission, Verdict
from edgepad.algorithms.steps.hurrying import stakes_with_haste_w
from edgepad.algorithms.steps.offloading import holders, savings_on_last_power_w, savings_w
from edgepad.algorithms.steps.power_control import rates_and_powers
from edgepad.network.channel.fading import FadingLinks, aged_gains
from edgepad.network.drops.batch import Batch, RandomDrops
from edgepad.support.arrays import Bools, Ints, take


class User:
    """Some users of a batch: one, or many. In a snapshot they keep nothing from one message to the next."""

    def __init__(self, batch: Batch, users: Ints) -> None:
        self._batch, self._users, self._radio, tasks = batch, users, batch.source.radio, batch.tasks(users)
        self._gain, self._rate_bps, self._local_power_w = batch.own_gains(users), tasks.rate_bps, tasks.local_power_w
        self._index_in_cell = users - batch.first_user[batch.serving_cell[users]]
        # Of an episode, from `begin` on. The gains, rates and local powers above then change in every slot.
        self._workload: Workload | None = None
        self._task: Ints | None = None
        self._own_fading: FadingLinks | None = None
        self._near_fading: FadingLinks | None = None

    def hello(self, with_near_gains: bool) -> Hello:
        near_gain = self._batch.near_gains(self._users) if with_near_gains else None
        return Hello(0, np.arange(len(self._gain)), self._gain, self._rate_bps, self._local_power_w, near_gain)

    def answer(self, offer: Offer) -> Request:
        """Algorithm 2's offloading decision: ask to offload if that takes less than local power.

        As printed, a user judges by the power that it last sent. Otherwise it works out what the offer would take.
        """
        rows, mine = offer.rows, offer.copy_of_user
        local_w, user = take(self._local_power_w, rows), (self._radio, mine, self._index_in_cell)
        if offer.last_owner is not None and offer.last_power_w is not None:
            saving_w = savings_on_last_power_w(local_w, *user, offer.last_owner, offer.last_power_w)
        else:
            gain, rate_bps, stake_w = take(self._gain, rows), take(self._rate_bps, rows), local_w
            if offer.hurried:
                stake_w = stakes_with_haste_w(gain, rate_bps, local_w, *user, offer.owner, offer.impairment_w)
            saving_w = savings_w(gain, rate_bps, stake_w, *user, offer.owner, offer.impairment_w, True)
            if offer.hurried:  # one who is left out asks all the same, as the offer may be older than its task
                saving_w = np.where(holders(mine, self._index_in_cell, offer.owner), saving_w, local_w)
        sent, basis = offer.sent.take(mine, axis=1), offer.basis.take(mine, axis=1)
        return Request(offer.round, rows, sent, basis, saving_w, self._task)

    def obey(self, order: Order) -> Transmission:
        """Send at the powers ordered, on the subchannels that are this user's. A user with none computes locally."""
        power_w = order.power_w.take(order.copy_of_user, axis=1)
        power_w *= order.owner.take(order.copy_of_user, axis=1) == self._index_in_cell.astype(np.int16)[:, None]
        return Transmission(order.round, order.rows, np.asarray(power_w.any(axis=2)), power_w)

    def begin(self, with_near_gains: bool, longest_wait: float) -> Status:
        """Start an episode afresh. It takes the place of `hello`."""
        batch, users = self._batch, self._users
        assert isinstance(batch.source, RandomDrops)
        self._workload = Workload(batch.source, batch.drops, batch.ids_of(users), longest_wait)
        self._own_fading = self._own_fading or batch.fading(users, batch.serving_cell[users])
        self._near_fading = batch.fading(*batch.near_links(users)) if with_near_gains else None
        self._gain = self._own_fading.first_gain
        return self._status(0)

    def heed(self, verdict: Verdict) -> Bools:
        """Take the decision, which binds. Returns who is uploading [drop, user]."""
        assert self._workload is not None
        return self._workload.bind(verdict.round, verdict.task, verdict.offload, self._rate_bps)

    def elapse(self, air: Air) -> tuple[Status, Receipt]:
        """Live through a slot, on its true channel. Only then is that channel known, for the next round."""
        assert self._workload is not None
        assert self._own_fading is not None
        self._gain = aged_gains(self._own_fading, self._doppler_periods(air.round))
        user = (self._gain, self._radio, air.copy_of_user, self._index_in_cell)
        rate_bps, tx_power_w = rates_and_powers(*user, air.owner, air.power_w, air.impairment_w)
        done, tasks, over = self._workload.work(air.round, rate_bps, tx_power_w)
        receipt = Receipt(air.round, air.rows, self._rate_bps, rate_bps, *done, tasks, over)
        return self._status(air.round), receipt

    def _doppler_periods(self, slot: int) -> float:
        assert self._batch.source.clock is not None
        return self._batch.source.clock.doppler_periods(slot)

    def _status(self, slot: int) -> Status:
        assert self._workload is not None
        self._rate_bps, self._local_power_w, self._task, load_bps = self._workload.needs(slot)
        near_gain, (drops, users, subchannels) = None, self._gain.shape
        if self._near_fading:
            shape = (drops, users, self._batch.source.topology.near.shape[1], subchannels)
            near_gain = aged_gains(self._near_fading, self._doppler_periods(slot)).reshape(shape)
        header = (slot + 1, np.arange(drops), np.ones((drops, users), bool), np.full((drops, users), slot, np.int32))
        return Status(*header, self._gain, self._rate_bps, self._local_power_w, near_gain, self._task, load_bps)
