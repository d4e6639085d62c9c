"""The `node` placement: an actor for each user and each base station. The team's worker is the coordinator."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from edgepad.actors.messages import (
    Air,
    Broadcast,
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
    join,
)
from edgepad.actors.placements import remote
from edgepad.actors.placements.actor import RENEW, BaseStationActor, UserActor
from edgepad.actors.placements.host import Host, MakeCells
from edgepad.actors.placements.room import Claim
from edgepad.actors.protocol.cell_group import CellGroup
from edgepad.actors.schedules import Rules
from edgepad.actors.user import User
from edgepad.algorithms.policy import MakePolicy
from edgepad.network.arrays import Bools, Ints
from edgepad.network.drops.batch import Batch


class RemoteUsers:
    """A base station's way to its users."""

    def __init__(self, actors: Sequence[Any]) -> None:
        self._actors = actors

    def hello(self, with_near_gains: bool) -> Hello:
        return join(list[Hello](remote.call_all(self._actors, "hello", with_near_gains)))

    def answer(self, offer: Offer) -> Request:
        return join(list[Request](self._broadcast("answer", offer)))

    def obey(self, order: Order) -> Transmission:
        return join(list[Transmission](self._broadcast("obey", order)))

    def begin(self, with_near_gains: bool, longest_wait: float) -> Status:
        return join(list[Status](remote.call_all(self._actors, "begin", with_near_gains, longest_wait)))

    def heed(self, verdict: Verdict) -> Bools:
        each = [(verdict.for_node(user),) for user in range(len(self._actors))]
        return np.concatenate(remote.call_each(self._actors, "heed", each), axis=1)

    def elapse(self, air: Air) -> tuple[Status, Receipt]:
        statuses, receipts = zip(*self._broadcast("elapse", air), strict=True)
        return join(statuses), join(receipts)

    def _broadcast(self, method: str, message: Broadcast) -> list[Any]:
        copies = [(message.for_users(slice(user, user + 1)),) for user in range(len(self._actors))]
        return remote.call_each(self._actors, method, copies)


def station_with_remote_users(
    user_actors: Sequence[Any], batch: Batch, cell: range, rules: Rules, make_policy: MakePolicy
) -> CellGroup:
    """A station's actor holds all the team's user actors, as each batch may attach them anew."""
    own = batch.users_of(cell)
    users = RemoteUsers([user_actors[user] for user in own]) if len(own) else User(batch, own)
    return CellGroup(users, batch, cell, rules, make_policy)


class RemoteCells:
    """The coordinator's way to the base stations, which work in parallel."""

    def __init__(self, stations: Sequence[Any], batch: Batch, rules: Rules, make_policy: MakePolicy) -> None:
        self.stations = stations
        remote.call_each(stations, RENEW, [(batch, range(c, c + 1), rules, make_policy) for c in batch.cells])

    def respond(self, notice: Notice) -> tuple[Report, Ints]:
        reports, counts = zip(*self._scatter("respond", notice), strict=True)
        return join(reports), np.sum(counts, axis=0)

    def settle(self, notice: SettlingNotice) -> SettlingReport:
        return join(list[SettlingReport](self._scatter("settle", notice)))

    def finish(self) -> Transmission:
        return join(list[Transmission](remote.call_all(self.stations, "finish")))

    def elapse(self, air: Air) -> Receipt:
        each = [(air.for_cell(cell),) for cell in range(len(self.stations))]
        return join(list[Receipt](remote.call_each(self.stations, "elapse", each)))

    def _scatter(self, method: str, notice: Notice | SettlingNotice) -> list[Any]:
        return remote.call_each(self.stations, method, [(notice.for_node(cell),) for cell in range(len(self.stations))])


class NodeTeam(Host):
    """It starts the actors where they have claimed room. A smaller network leaves some of them idle."""

    def __init__(self, for_stations: Sequence[Claim], for_users: Sequence[Claim]) -> None:
        super().__init__(self._draw_on_actors)
        self._users = [remote.start(UserActor, claim) for claim in for_users]
        self._stations = [remote.start(BaseStationActor, claim, self._users) for claim in for_stations]
        self.actors = self._users + self._stations

    def _draw_on_actors(self, batch: Batch, cells: range) -> MakeCells:
        singly = batch.users_of(cells).reshape(-1, 1)
        remote.call_each(self._users[: len(singly)], RENEW, [(batch, user) for user in singly])
        return functools.partial(RemoteCells, self._stations[: len(cells)], batch)
