"""The User role: a phone knows its task and its own gains, and in C-PAD decides for itself."""

import functools

import numpy as np

from edgepad.actors.messages import Hello, Offer, Order, Request, Transmission
from edgepad.algorithms.steps.offloading import savings_on_last_power_w, savings_w
from edgepad.network.arrays import Ints, take
from edgepad.network.drops.batch import Batch


class User:
    """Some users of a batch: one, or many. They keep nothing from one message to the next."""

    def __init__(self, batch: Batch, users: Ints) -> None:
        tasks = batch.tasks(users)
        self._gain, self._rate_bps, self._local_power_w = batch.own_gains(users), tasks.rate_bps, tasks.local_power_w
        self._index_in_cell = users - batch.first_user[batch.serving_cell[users]]
        self._radio = batch.source.radio
        self._measure_near_gains = functools.partial(batch.near_gains, users)  # only prices need them

    def hello(self, with_near_gains: bool) -> Hello:
        near_gain = self._measure_near_gains() if with_near_gains else None
        return Hello(0, np.arange(len(self._gain)), self._gain, self._rate_bps, self._local_power_w, near_gain)

    def answer(self, offer: Offer) -> Request:
        """Algorithm 2's offloading decision: ask to offload if that takes less than local power.

        As printed, a user judges by the power that it last sent. Otherwise it works out what the offer would take.
        """
        rows, mine = offer.rows, offer.copy_of_user
        user = (take(self._local_power_w, rows), self._radio, mine, self._index_in_cell)
        if offer.last_owner is not None and offer.last_power_w is not None:
            saving_w = savings_on_last_power_w(*user, offer.last_owner, offer.last_power_w)
        else:
            gain, rate_bps = take(self._gain, rows), take(self._rate_bps, rows)
            saving_w = savings_w(gain, rate_bps, *user, offer.owner, offer.impairment_w, True)
        return Request(offer.round, rows, offer.sent.take(mine, axis=1), offer.basis.take(mine, axis=1), saving_w)

    def obey(self, order: Order) -> Transmission:
        """Send at the powers ordered, on the subchannels that are this user's. A user with none computes locally."""
        power_w = order.power_w.take(order.copy_of_user, axis=1)
        power_w *= order.owner.take(order.copy_of_user, axis=1) == self._index_in_cell.astype(np.int16)[:, None]
        return Transmission(order.round, order.rows, np.asarray(power_w.any(axis=2)), power_w)
