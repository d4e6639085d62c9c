"""Base stations wired to their users, wherever those live."""

from typing import Protocol

import numpy as np

from edgepad.actors.base_station import BaseStation
from edgepad.actors.messages import (
    Hello,
    Notice,
    Offer,
    Order,
    Report,
    Request,
    SettlingNotice,
    SettlingReport,
    Transmission,
    traffic,
)
from edgepad.actors.schedules import Rules
from edgepad.algorithms.policy import MakePolicy
from edgepad.network.arrays import Ints
from edgepad.network.drops.batch import Batch


class UsersLike(Protocol):
    def load(self, batch: Batch, cells: range, users: Ints) -> None: ...
    def hello(self, rules: Rules) -> Hello: ...
    def answer(self, offer: Offer) -> Request: ...
    def obey(self, order: Order) -> Transmission: ...


class CellsLike(Protocol):
    """`Ints` results are the traffic between users and stations, [drop, link, (messages, bytes)]."""

    def load(self, batch: Batch, cells: range) -> None: ...
    def begin(self, rules: Rules, make_policy: MakePolicy) -> Ints: ...
    def respond(self, notice: Notice) -> tuple[Report, Ints]: ...
    def settle(self, notice: SettlingNotice) -> SettlingReport: ...
    def finish(self) -> Transmission: ...


class CellGroup:
    def __init__(self, users: UsersLike) -> None:
        self._users = users

    def load(self, batch: Batch, cells: range) -> None:
        self._batch, self._cells, self._users_per_cell = batch, cells, np.diff(batch.first_user_of(cells))
        self._users.load(batch, cells, batch.users_of(cells))

    def begin(self, rules: Rules, make_policy: MakePolicy) -> Ints:
        hello = self._users.hello(rules)
        self._station = BaseStation(self._batch, self._cells, rules, make_policy(), hello)
        return traffic("user_to_station", np.full(len(hello.rows), hello.gain.shape[1]), hello.size_bytes())

    def respond(self, notice: Notice) -> tuple[Report, Ints]:
        offer = self._station.hear(notice)
        if offer is None:
            return self._station.decide(None), traffic("station_to_user", np.zeros_like(notice.rows), 0)
        request = self._users.answer(offer)
        counts = traffic("station_to_user", np.dot(offer.sent, self._users_per_cell), offer.size_bytes())
        counts += traffic("user_to_station", request.sent.sum(axis=1), request.size_bytes())
        return self._station.decide(request), counts

    def settle(self, notice: SettlingNotice) -> SettlingReport:
        return self._station.settle(notice)

    def finish(self) -> Transmission:
        return self._users.obey(self._station.order())
