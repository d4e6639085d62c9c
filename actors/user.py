"""The User role: a phone knows its task and its own gains, and in C-PAD decides for itself."""

import functools

import numpy as np

from edgepad.actors.messages import Hello, Offer, Order, Request, Transmission
from edgepad.algorithms.steps.offloading import savings_w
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
        """Algorithm 2's offloading decision: ask to offload if that takes less than local power, and meets C1."""
        rows, mine = offer.rows, offer.copy_of_user
        task = (take(self._gain, rows), take(self._rate_bps, rows), take(self._local_power_w, rows))
        saving_w = savings_w(*task, self._radio, mine, self._index_in_cell, offer.owner, offer.impairment_w, True)
        return Request(offer.round, rows, offer.sent.take(mine, axis=1), offer.basis.take(mine, axis=1), saving_w)

    def obey(self, order: Order) -> Transmission:
        """Send at the powers ordered, on the subchannels that are this user's. A user with none computes locally."""
        power_w = order.power_w.take(order.copy_of_user, axis=1)
        power_w *= order.owner.take(order.copy_of_user, axis=1) == self._index_in_cell.astype(np.int16)[:, None]
        return Transmission(order.round, order.rows, np.asarray(power_w.any(axis=2)), power_w)
