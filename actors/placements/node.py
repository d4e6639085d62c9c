"""The `node` placement: an actor for each user and each base station. The team's worker is the coordinator."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from edgepad.actors.messages import Message, join
from edgepad.actors.placements import remote
from edgepad.actors.placements.actor import RENEW, BaseStationActor, UserActor
from edgepad.actors.placements.host import Host, MakeCells
from edgepad.actors.placements.separate import SeparateCells
from edgepad.actors.placements.shapes import Claim
from edgepad.actors.protocol.cell_group import CellGroup, users_here
from edgepad.actors.schedules import Rules
from edgepad.algorithms.station import MakeAlgorithm
from edgepad.network.drops.batch import Batch
from edgepad.support.arrays import Ints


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

    def __call__(self, method: str, given: Message | Rules) -> Any:
        """Each gets its own part of a message. Their answers, one message or a tuple of them, come back joined."""
        parts = [(given.for_users(users) if isinstance(given, Message) else given,) for users in self._users]
        answers = remote.call_each(self._actors, method, parts)
        return tuple(map(join, zip(*answers, strict=True))) if isinstance(answers[0], tuple) else join(answers)


def station_with_remote_users(
    user_actors: Sequence[Any], batch: Batch, cell: range, rules: Rules, make: MakeAlgorithm
) -> CellGroup:
    """A station's actor holds all the team's user actors, as each batch may attach them anew."""
    own, first_user = batch.users_of(cell), _first_user_of_actors(batch.first_user, len(user_actors))
    first, last = np.searchsorted(first_user, batch.first_user[[cell.start, cell.stop]])
    remote_users = RemoteUsers(user_actors[first:last], first_user[first : last + 1] - batch.first_user[cell.start])
    return CellGroup(remote_users if len(own) else users_here(batch, cell), batch, cell, rules, make)


def _renewed(stations: Sequence[Any], batch: Batch, rules: Rules, make: MakeAlgorithm) -> SeparateCells:
    remote.call_each(stations, RENEW, [(batch, range(c, c + 1), rules, make) for c in batch.cells])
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
