"""The `node` placement: an actor for each user and each base station. The team's lead is the coordinator."""

from collections.abc import Sequence
from typing import Any

import numpy as np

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
    join,
)
from edgepad.actors.placements import remote as wire
from edgepad.actors.protocol.cell_group import CellGroup
from edgepad.actors.schedules import Rules
from edgepad.actors.user import User
from edgepad.algorithms.policy import MakePolicy
from edgepad.network.arrays import Ints
from edgepad.network.drops.batch import Batch


class UserActor(wire.Served):
    def __init__(self) -> None:
        self.target = User()


class RemoteUsers:
    """A base station's way to its users. It holds all the team's user actors, as batches may attach them anew."""

    def __init__(self, actors: Sequence[Any]) -> None:
        self._everyone = actors

    def load(self, batch: Batch, cells: range, users: Ints) -> None:
        self._actors, self._nobody = [self._everyone[user] for user in users], User()
        self._nobody.load(batch, cells, users[:0])  # gives messages of the right shape when the cell is empty
        wire.call_each(self._actors, "load", [(batch, cells, user) for user in users.reshape(-1, 1)])

    def hello(self, rules: Rules) -> Hello:
        replies: list[Hello] = wire.call_all(self._actors, "hello", rules)
        return join(replies or [self._nobody.hello(rules)])

    def answer(self, offer: Offer) -> Request:
        replies: list[Request] = wire.call_all(self._actors, "answer", offer)
        return join(replies or [self._nobody.answer(offer)])

    def obey(self, order: Order) -> Transmission:
        replies: list[Transmission] = wire.call_all(self._actors, "obey", order)
        return join(replies or [self._nobody.obey(order)])


class BaseStationActor(wire.Served):
    def __init__(self, users: Sequence[Any]) -> None:
        self.target = CellGroup(RemoteUsers(users))


class RemoteCells:
    """The coordinator's way to the base stations, which work in parallel."""

    def __init__(self, station_nodes: Sequence[str], user_nodes: Sequence[str]) -> None:
        self._users = [wire.start(UserActor, node) for node in user_nodes]
        self._everyone = [wire.start(BaseStationActor, node, self._users) for node in station_nodes]
        wire.results([actor.ready.remote() for actor in self._users + self._everyone])

    def load(self, batch: Batch, cells: range) -> None:
        self.stations = self._everyone[: len(cells)]
        wire.call_each(self.stations, "load", [(batch, range(cell, cell + 1)) for cell in cells])

    def begin(self, rules: Rules, make_policy: MakePolicy) -> Ints:
        return np.asarray(np.sum(wire.call_all(self.stations, "begin", rules, make_policy), axis=0))

    def _scatter(self, method: str, notice: Notice | SettlingNotice) -> list[Any]:
        return wire.call_each(self.stations, method, [(notice.for_node(cell),) for cell in range(len(self.stations))])

    def respond(self, notice: Notice) -> tuple[Report, Ints]:
        reports, counts = zip(*self._scatter("respond", notice), strict=True)
        return join(reports), np.sum(counts, axis=0)

    def settle(self, notice: SettlingNotice) -> SettlingReport:
        reports: list[SettlingReport] = self._scatter("settle", notice)
        return join(reports)

    def finish(self) -> Transmission:
        transmissions: list[Transmission] = wire.call_all(self.stations, "finish")
        return join(transmissions)
