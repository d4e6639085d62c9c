"""Base stations joined to their users, wherever those live, and the links into both."""

from typing import Protocol

import numpy as np

from edgepad.actors.base_station import BaseStation, Knowledge
from edgepad.actors.links import Link
from edgepad.actors.messages import (
    Air,
    Hello,
    Notice,
    Offer,
    Order,
    Receipt,
    Report,
    Request,
    SettlingNotice,
    SettlingReport,
    Status,
    Transmission,
    Verdict,
    traffic,
)
from edgepad.actors.schedules import Rules
from edgepad.algorithms.station import MakePolicy
from edgepad.algorithms.steps.stabilisers import StabilisedPolicy
from edgepad.network.channel.randomness import Purpose
from edgepad.network.drops.batch import Batch
from edgepad.support.arrays import Bools, Ints, take


class UsersLike(Protocol):
    def hello(self, with_near_gains: bool) -> Hello: ...
    def answer(self, offer: Offer) -> Request: ...
    def obey(self, order: Order) -> Transmission: ...
    def begin(self, with_near_gains: bool, longest_wait: float) -> Status: ...
    def heed(self, verdict: Verdict) -> Bools: ...
    def elapse(self, air: Air) -> tuple[Status, Receipt]: ...


class CellsLike(Protocol):
    def respond(self, notice: Notice) -> tuple[Report, Ints]: ...
    def conclude(self) -> Bools: ...
    def settle(self, notice: SettlingNotice) -> SettlingReport: ...
    def finish(self) -> Transmission: ...
    def elapse(self, air: Air) -> Receipt: ...


class CellGroup:
    """Some cells, for one algorithm on one batch."""

    def __init__(self, users: UsersLike, batch: Batch, cells: range, rules: Rules, make_policy: MakePolicy) -> None:
        self._users, self._batch, self._rules, self._numbers = users, batch, rules, np.array(cells)
        self._present, numbers = batch.present(batch.users_of(cells)), batch.user_numbers(batch.users_of(cells))
        self._headcount = self._present.sum(axis=1)
        self._status = users.begin(rules.uses_prices, rules.longest_wait) if rules.clock else None  # the next to send
        hello, policy = self._status or users.hello(rules.uses_prices), make_policy()
        self._asks_users, self._hello_bytes = policy.asks_users, hello.size_bytes()
        algorithm = StabilisedPolicy(policy, rules.solver, batch.source.radio.noise_w, batch.grid(cells))
        self._station = BaseStation(batch, cells, rules, algorithm, hello)
        self._notices: Link[Notice] = Link(rules.links, Purpose.COORDINATOR_TO_STATION, batch, self._numbers)
        self._offers: Link[Offer] = Link(rules.links, Purpose.STATION_TO_USER, batch, numbers)
        self._requests: Link[Request] = Link(rules.links, Purpose.USER_TO_STATION, batch, numbers)
        self._statuses: Link[Status] = Link(rules.links, Purpose.USER_TO_STATION, batch, numbers)
        self._heard: Knowledge | None = None  # in a round that has begun

    def listen(self, notice: Notice) -> Knowledge:
        """The first half of `respond`, which a learner may call ahead of it, to see what the stations know."""
        if self._heard is None:
            turn = self._rules.turn(self._batch, notice.round, notice.rows, self._numbers)
            if self._status:
                self._station.hear_status(self._statuses.carry(self._status))
            self._heard = self._station.hear(self._notices.carry(notice, turn.awake), turn)
        return self._heard

    def respond(self, notice: Notice) -> tuple[Report, Ints]:
        """The cells' part of a round, and its traffic on the access link."""
        station, users = self._station, self._headcount[notice.rows]
        known, self._heard = self.listen(notice), None
        counts = traffic("user_to_station", users * (notice.round == 1 or self._status is not None), self._hello_bytes)
        if self._asks_users:
            known, offer = station.offer(known)
            request = self._users.answer(self._offers.carry(offer))  # on a poor link, users repeat their last answer
            listening = known.cells.awake.take(offer.copy_of_user, axis=1)
            known = station.hear_users(known, self._requests.carry(request, listening))
            offers, present = offer.sent.take(offer.copy_of_user, axis=1), take(self._present, notice.rows)
            counts += traffic("station_to_user", (offers & present).sum(axis=1), offer.size_bytes())
            counts += traffic("user_to_station", (request.sent & present).sum(axis=1), request.size_bytes())
        report = station.decide(known)
        if self._status:
            verdict = station.verdict(known)
            report = station.grant(report, verdict, self._users.heed(verdict))
            counts += traffic("station_to_user", users, verdict.size_bytes() + station.order().size_bytes())
        return report, counts

    def elapse(self, air: Air) -> Receipt:
        self._status, receipt = self._users.elapse(air)
        return receipt

    def conclude(self) -> Bools:
        return self._station.conclude()

    def settle(self, notice: SettlingNotice) -> SettlingReport:
        return self._station.settle(notice)

    def finish(self) -> Transmission:
        return self._users.obey(self._station.order())
