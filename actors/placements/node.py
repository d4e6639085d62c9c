"""The `node` placement: an actor for each user and each base station. The team's worker is the coordinator."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from edgepad.actors.messages import (
    Air,
    Broadcast,
    Hello,
    Offer,
    Order,
    Receipt,
    Request,
    Status,
    Transmission,
    Verdict,
    join,
)
from edgepad.actors.placements import remote
from edgepad.actors.placements.actor import RENEW, BaseStationActor, UserActor
from edgepad.actors.placements.host import Host, MakeCells
from edgepad.actors.placements.room import Claim
from edgepad.actors.placements.separate import SeparateCells
from edgepad.actors.protocol.cell_group import CellGroup
from edgepad.actors.schedules import Rules
from edgepad.actors.user import User
from edgepad.algorithms.station import MakePolicy
from edgepad.network.drops.batch import Batch
from edgepad.support.arrays import Bools, Ints


def _first_user_of_actors(first_user: Ints, actors: int) -> Ints:
    """[actor + 1]. Each has one user; but where places outnumber the actors, some of one cell share."""
    places = np.diff(first_user)
    spare, extra = actors - np.count_nonzero(places), np.maximum(places - 1, 0)
    counts = (places > 0) + np.minimum(extra, extra * spare // max(extra.sum(), 1))
    starts = [first_user[c] + np.arange(count) * places[c] // count for c, count in enumerate(counts) if count]
    return np.concatenate([*starts, first_user[-1:]])


class RemoteUsers:
    """A base station's way to its users. `first_user` [actor + 1] counts from the cell's first."""

    def __init__(self, actors: Sequence[Any], first_user: Ints) -> None:
        self._actors, self._users = actors, list(itertools.starmap(slice, itertools.pairwise(first_user.tolist())))

    def hello(self, with_near_gains: bool) -> Hello:
        return join(list[Hello](remote.call_all(self._actors, "hello", with_near_gains)))

    def answer(self, offer: Offer) -> Request:
        return join(list[Request](self._broadcast("answer", offer)))

    def obey(self, order: Order) -> Transmission:
        return join(list[Transmission](self._broadcast("obey", order)))

    def begin(self, with_near_gains: bool, longest_wait: float) -> Status:
        return join(list[Status](remote.call_all(self._actors, "begin", with_near_gains, longest_wait)))

    def heed(self, verdict: Verdict) -> Bools:
        each = [(verdict.for_nodes(users),) for users in self._users]
        return np.concatenate(remote.call_each(self._actors, "heed", each), axis=1)

    def elapse(self, air: Air) -> tuple[Status, Receipt]:
        statuses, receipts = zip(*self._broadcast("elapse", air), strict=True)
        return join(statuses), join(receipts)

    def _broadcast(self, method: str, message: Broadcast) -> list[Any]:
        copies = [(message.for_users(users),) for users in self._users]
        return remote.call_each(self._actors, method, copies)


def station_with_remote_users(
    user_actors: Sequence[Any], batch: Batch, cell: range, rules: Rules, make_policy: MakePolicy
) -> CellGroup:
    """A station's actor holds all the team's user actors, as each batch may attach them anew."""
    own, first_user = batch.users_of(cell), _first_user_of_actors(batch.first_user, len(user_actors))
    first, last = np.searchsorted(first_user, batch.first_user[[cell.start, cell.stop]])
    users = (
        RemoteUsers(user_actors[first:last], first_user[first : last + 1] - own[0]) if len(own) else User(batch, own)
    )
    return CellGroup(users, batch, cell, rules, make_policy)


def _renewed(stations: Sequence[Any], batch: Batch, rules: Rules, make_policy: MakePolicy) -> SeparateCells:
    remote.call_each(stations, RENEW, [(batch, range(c, c + 1), rules, make_policy) for c in batch.cells])
    return SeparateCells(stations, remote.call_each)


class NodeTeam(Host):
    """It starts the actors where they have claimed room. A smaller network leaves some of them idle."""

    def __init__(self, for_stations: Sequence[Claim], for_users: Sequence[Claim]) -> None:
        super().__init__(self._draw_on_actors)
        self._users = [remote.start(UserActor, claim) for claim in for_users]
        self._stations = [remote.start(BaseStationActor, claim, self._users) for claim in for_stations]
        self.actors = self._users + self._stations

    def _draw_on_actors(self, batch: Batch, cells: range) -> MakeCells:
        runs = np.split(batch.users_of(cells), _first_user_of_actors(batch.first_user, len(self._users))[1:-1])
        remote.call_each(self._users[: len(runs)], RENEW, [(batch, users) for users in runs])
        return functools.partial(_renewed, self._stations[: len(cells)], batch)
