"""Base stations joined to their users, wherever those live, and the links into both."""

from typing import Protocol

import numpy as np

from edgepad.actors.base_station import BaseStation
from edgepad.actors.links import Link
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
from edgepad.algorithms.steps.stabilisers import StabilisedPolicy
from edgepad.network.arrays import Ints
from edgepad.network.channel.randomness import Purpose
from edgepad.network.drops.batch import Batch


class UsersLike(Protocol):
    def hello(self, with_near_gains: bool) -> Hello: ...
    def answer(self, offer: Offer) -> Request: ...
    def obey(self, order: Order) -> Transmission: ...


class CellsLike(Protocol):
    def respond(self, notice: Notice) -> tuple[Report, Ints]: ...
    def settle(self, notice: SettlingNotice) -> SettlingReport: ...
    def finish(self) -> Transmission: ...


class CellGroup:
    """Some cells, for one algorithm on one batch."""

    def __init__(self, users: UsersLike, batch: Batch, cells: range, rules: Rules, make_policy: MakePolicy) -> None:
        self._users, self._batch, self._rules, self._numbers = users, batch, rules, np.array(cells)
        self._users_per_cell = np.diff(batch.first_user_of(cells))
        hello, policy = users.hello(rules.uses_prices), make_policy()
        self._asks_users, self._hello_bytes = policy.asks_users, hello.size_bytes()
        algorithm = StabilisedPolicy(policy, rules.solver, batch.source.radio.noise_w, batch.grid(cells))
        self._station = BaseStation(batch, cells, rules, algorithm, hello)
        self._notices: Link[Notice] = Link(rules.links, Purpose.COORDINATOR_TO_STATION, batch, self._numbers)
        self._offers: Link[Offer] = Link(rules.links, Purpose.STATION_TO_USER, batch, batch.users_of(cells))
        self._requests: Link[Request] = Link(rules.links, Purpose.USER_TO_STATION, batch, batch.users_of(cells))

    def respond(self, notice: Notice) -> tuple[Report, Ints]:
        """The cells' part of a round, and its traffic on the access link. The first round's includes the hellos."""
        station, turn = self._station, self._rules.turn(self._batch, notice.round, notice.rows, self._numbers)
        hellos = np.full(len(notice.rows), self._users_per_cell.sum() * (notice.round == 1))
        counts = traffic("user_to_station", hellos, self._hello_bytes)
        known = station.hear(self._notices.carry(notice, turn.awake), turn)
        if self._asks_users:
            offer = station.offer(known)
            request = self._users.answer(self._offers.carry(offer))  # on a poor link, users repeat their last answer
            listening = turn.awake.take(offer.copy_of_user, axis=1)
            known = station.hear_users(known, offer, self._requests.carry(request, listening))
            counts += traffic("station_to_user", np.dot(offer.sent, self._users_per_cell), offer.size_bytes())
            counts += traffic("user_to_station", request.sent.sum(axis=1), request.size_bytes())
        return station.decide(known), counts

    def settle(self, notice: SettlingNotice) -> SettlingReport:
        return self._station.settle(notice)

    def finish(self) -> Transmission:
        return self._users.obey(self._station.order())
