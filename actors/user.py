"""The User role: a phone knows its task and its own gains, and in C-PAD decides for itself."""

import numpy as np

from edgepad.actors.links import Inbox, is_perfect
from edgepad.actors.messages import Hello, Offer, Order, Request, Transmission
from edgepad.actors.schedules import Rules, take
from edgepad.algorithms.steps.offloading import savings_w
from edgepad.network.arrays import Ints
from edgepad.network.channel.randomness import Purpose
from edgepad.network.drops.batch import Batch


class User:
    """A slice of users: one, or many. Messages to it cover `cells`, in which these users live."""

    def load(self, batch: Batch, cells: range, users: Ints) -> None:
        tasks, serving_cell = batch.tasks(users), batch.serving_cell[users]
        self._batch, self._users = batch, users
        self._gain, self._rate_bps, self._local_power_w = batch.own_gains(users), tasks.rate_bps, tasks.local_power_w
        self._cell, self._index_in_cell = serving_cell - cells.start, users - batch.first_user[serving_cell]

    def hello(self, rules: Rules) -> Hello:
        self._inbox = None
        if not is_perfect(rules.links, Purpose.STATION_TO_USER):
            shape = self._gain.shape
            nothing = (np.full(shape[:2], -1, np.int32), np.full(shape, -1, np.int16), np.ones(shape))
            self._inbox = Inbox(rules.links, Purpose.STATION_TO_USER, self._batch, self._users, nothing)
        near_gain = self._batch.near_gains(self._users) if rules.uses_prices else None
        return Hello(0, np.arange(len(self._gain)), self._gain, self._rate_bps, self._local_power_w, near_gain)

    def answer(self, offer: Offer) -> Request:
        """Compare local power with what offloading would take on the subchannels last offered."""
        rows, view = offer.rows, self._cell
        sent, basis = offer.sent.take(view, axis=1), offer.basis.take(view, axis=1)
        owner, impairment_w = offer.owner, offer.impairment_w
        if self._inbox:
            copies = (basis, owner[:, view], impairment_w[:, view])
            basis, owner, impairment_w = self._inbox.carry(offer.round, rows, sent, True, copies)
            sent, view = self._inbox.heard_round[rows] > 0, np.arange(len(view))  # it repeats itself against loss
        task = (take(self._gain, rows), take(self._rate_bps, rows), take(self._local_power_w, rows))
        saving_w = savings_w(*task, self._batch.source.radio, view, self._index_in_cell, owner, impairment_w, True)
        return Request(offer.round, rows, sent, basis, saving_w)

    def obey(self, order: Order) -> Transmission:
        mine = order.owner.take(self._cell, axis=1) == self._index_in_cell.astype(np.int16)[:, None]
        power_w = order.power_w.take(self._cell, axis=1)
        power_w *= mine
        return Transmission(order.round, order.rows, np.asarray(power_w.any(axis=2)), power_w)
