"""The `node` placement: an actor for each user and each base station. The team's worker is the coordinator."""

import functools
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from edgepad.actors.placements import remote
from edgepad.actors.placements.actor import RENEW, Actor, UserActor
from edgepad.actors.placements.host import Host, MakeCells, cells_here
from edgepad.actors.placements.packing import pack, pack_data, unpack
from edgepad.actors.placements.remote_users import RemoteEpisodeUsers, RemoteUsers
from edgepad.actors.placements.separate import separate_cells
from edgepad.actors.placements.shapes import Claim
from edgepad.actors.protocol.cell_group import CellGroup
from edgepad.actors.protocol.episode_cells import cell_group
from edgepad.actors.schedules import Rules
from edgepad.actors.user import User
from edgepad.algorithms.station import MakeAlgorithm
from edgepad.network.drops.batch import Batch
from edgepad.network.geometry.neighbourhoods import neighbourhoods
from edgepad.support.arrays import Ints


def _first_user_of_actors(first_user: Ints, actors: int) -> Ints:
    """[actor + 1]. Each has one user; but where places outnumber the actors, some of one cell share."""
    places = np.diff(first_user)
    spare, extra = actors - np.count_nonzero(places), np.maximum(places - 1, 0)
    counts = (places > 0) + np.minimum(extra, extra * spare // max(extra.sum(), 1))
    starts = [first_user[c] + np.arange(count) * places[c] // count for c, count in enumerate(counts) if count]
    return np.concatenate([*starts, first_user[-1:]])


def _call_roles(actors: Sequence[Any], method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
    has_code = any(isinstance(argument, Rules) for argument in arguments[0])
    return remote.call_each(actors, method, arguments, pack if has_code else pack_data)


def station_with_remote_users(
    user_actors: Sequence[Any], batch: Batch, cell: range, rules: Rules, make: MakeAlgorithm
) -> CellGroup:
    """A station's actor holds all the team's user actors, as each batch may attach them anew."""
    if not len(batch.users_of(cell)):
        return cells_here(batch, cell)(rules, make)
    first_user = _first_user_of_actors(batch.first_user, len(user_actors))
    first, last = np.searchsorted(first_user, batch.first_user[[cell.start, cell.stop]])
    edges = (first_user[first : last + 1] - batch.first_user[cell.start]).tolist()
    users = (RemoteEpisodeUsers if rules.clock else RemoteUsers)(user_actors[first:last], _call_roles, edges)
    return cell_group(cast(User, users), batch, cell, rules, make)


class BaseStationActor(Actor):
    """Its messages go straight to its neighbours' actors, where a second thread takes them in.

    It answers the coordinator only once they have arrived, so no later notice can overtake them.
    """

    serves = "edgepad.actors.placements.node:station_with_remote_users"

    def meet(self, neighbours: dict[int, Any]) -> None:
        self._neighbours = neighbours

    def deliver(self, packed: bytes) -> None:
        self.target.x2.receive(unpack(packed))

    def _answer(self, method: str, args: tuple[Any, ...]) -> Any:
        answer = super()._answer(method, args)
        if x2 := self.target.x2:
            parts = x2.outgoing([range(cell, cell + 1) for cell in self._neighbours])
            pairs = zip(self._neighbours.values(), parts, strict=True)
            remote.fetch([actor.deliver.remote(pack_data(messages)) for actor, messages in pairs if messages])
        return answer


def _renewed(stations: Sequence[Any], batch: Batch, rules: Rules, make: MakeAlgorithm) -> CellGroup:
    bare = batch.holding(np.arange(0))
    remote.call_each(stations, RENEW, [(bare, range(c, c + 1), rules, make) for c in batch.cells])
    if rules.terms.x2:
        neighbours = neighbourhoods(batch.source.topology, rules.terms.x2.hops).cells.tolist()
        handles = ({cell: stations[cell] for cell in own if cell >= 0} for own in neighbours)
        remote.fetch([station.meet.remote(own) for station, own in zip(stations, handles, strict=True)])
    return separate_cells(stations, _call_roles)


class NodeTeam(Host):
    """It starts the actors where they have claimed room. A smaller network leaves some of them idle."""

    def __init__(self, for_stations: Sequence[Claim], for_users: Sequence[Claim]) -> None:
        super().__init__(self._draw_on_actors)
        self._users = [remote.start(UserActor, claim) for claim in for_users]
        self._stations = [remote.start(BaseStationActor, claim, self._users, threads=2) for claim in for_stations]
        self.actors = self._users + self._stations

    def _draw_on_actors(self, batch: Batch, cells: range) -> MakeCells:
        if len(cells) > len(self._stations) or np.count_nonzero(np.diff(batch.first_user)) > len(self._users):
            return cells_here(batch, cells)  # a user's own drop has outgrown the one that the team was sized for
        runs = np.split(batch.users_of(cells), _first_user_of_actors(batch.first_user, len(self._users))[1:-1])
        remote.call_each(self._users[: len(runs)], RENEW, [(batch.holding(users), users) for users in runs])
        return functools.partial(_renewed, self._stations[: len(cells)], batch)
