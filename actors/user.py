"""The User role: a phone knows its task and the gains that it measures, and in C-PAD decides for itself."""

import numpy as np

from edgepad.actors.air import Uplinks
from edgepad.actors.messages import Hello, Offer, Order, Request, Transmission
from edgepad.actors.schedules import Rules, reported_cells
from edgepad.algorithms.station import Offered, Phones
from edgepad.network.drops.batch import Batch
from edgepad.support.arrays import Ints, take


class User:
    """Some users of a batch: one, or many. They serve one algorithm after another."""

    def __init__(self, batch: Batch, users: Ints, uplinks: Uplinks) -> None:
        self._uplinks, self._radio, tasks = uplinks, batch.source.radio, batch.tasks(users)
        self._rate_bps, self._local_power_w = tasks.rate_bps, tasks.local_power_w
        self._index_in_cell = users - batch.first_user[batch.serving_cell[users]]
        self._topology, self._tail_share = batch.source.topology, np.ones(self._rate_bps.shape)

    def hello(self, rules: Rules) -> Hello:
        """Begin under an algorithm's rules, and tell the station of the task and the gains."""
        self._begin(rules)
        self._gain, cross_gain = self._uplinks.sound()
        return Hello(0, np.arange(len(self._gain)), self._gain, self._rate_bps, self._local_power_w, cross_gain)

    def answer(self, offer: Offer) -> Request:
        """Algorithm 2's offloading decision, by the algorithm's own rule."""
        assert self._terms.users_answer is not None
        rows, mine = offer.rows, offer.copy_of_user
        gain, rate_bps, local_w = take(self._gain, rows), take(self._rate_bps, rows), take(self._local_power_w, rows)
        saving_w = self._terms.users_answer(
            Phones(gain, rate_bps, local_w, self._radio, mine, self._index_in_cell, take(self._tail_share, rows)),
            Offered(offer.owner, offer.impairment_w, offer.last_owner, offer.last_power_w),
        )
        return Request(offer.round, rows, offer.sent.take(mine, axis=1), offer.basis.take(mine, axis=1), saving_w)

    def obey(self, order: Order) -> Transmission:
        """Send at the powers ordered, on the subchannels that are this user's. A user with none computes locally."""
        power_w = order.power_w.take(order.copy_of_user, axis=1)
        power_w *= order.owner.take(order.copy_of_user, axis=1) == self._index_in_cell.astype(np.int16)[:, None]
        return Transmission(order.round, order.rows, np.asarray(power_w.any(axis=2)), power_w)

    def _begin(self, rules: Rules) -> None:
        self._terms = rules.terms
        self._uplinks.begin(rules.links, reported_cells(rules.terms, self._topology))
