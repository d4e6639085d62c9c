"""Where drops come from: a scenario and a seed, or one given instance. Both hand out any slice on request."""

import functools
from collections.abc import Sized
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepad.network.channel.fading import FadingLinks, link_keys
from edgepad.network.channel.gains import Links, faded
from edgepad.network.channel.propagation import Propagation
from edgepad.network.channel.radio import Radio
from edgepad.network.channel.randomness import Purpose, drop_keys, uniforms
from edgepad.network.drops.attachment import VACANT, first_users, headcounts, runs_of_drops, seated
from edgepad.network.drops.clock import Clock
from edgepad.network.drops.positions import draw_positions
from edgepad.network.drops.tasks import Tasks, local_coefficient, tasks_of
from edgepad.network.geometry.layout import Geometry
from edgepad.network.geometry.neighbours import Topology, topology_of_instance
from edgepad.network.instance import Instance
from edgepad.network.scenario.keys import MAX_USERS_PER_CELL, Scenario
from edgepad.support.arrays import Bools, Floats, Gains, Ints


class RandomDrops:
    """The drops of a scenario. A user's id is its home cell and its number there, whatever other cells hold.

    `ids` are [drop, user], or [1, user] for the same users in every drop.
    """

    def __init__(self, scenario: Scenario, seed: int, geometry: Geometry, topology: Topology) -> None:
        self.scenario, self.seed, self.geometry, self.topology = scenario, seed, geometry, topology
        self.subchannels = scenario.network.subchannels
        self.radio = Radio.of_settings(scenario.radio)
        self.propagation = Propagation(scenario.propagation, geometry, seed)
        self.server_rate_bps = np.full(geometry.cells, scenario.server.rate_bps)
        self.users_per_cell = geometry.users_per_cell
        self.local_coefficient, self.clock = local_coefficient(scenario), Clock.of(scenario)
        self._triangle_shares = geometry.triangle_shares()

    def batches(self, drops: Ints, room_drops: int | None = None) -> list["Batch"]:
        """All together, unless vacant places would take more memory than `room_drops` drops without any."""
        first_user = first_users(self.users_per_cell)
        home = np.repeat(np.arange(self.topology.cells), self.users_per_cell)
        ids = home * MAX_USERS_PER_CELL + np.arange(len(home)) - first_user[home]
        if self.scenario.network.attach == "nearest":
            return [Batch(self, drops, first_user, ids[None])]
        candidates = self.topology.near[home]
        links = Links(ids[None], np.repeat(np.arange(len(ids)), candidates.shape[1]), candidates.ravel())
        slow = self._slow_gains(drops, links).astype(np.float32)
        serving = candidates[np.arange(len(ids)), slow.reshape(-1, *candidates.shape).argmax(axis=2)]
        headcount = headcounts(serving, self.topology.cells)
        runs = runs_of_drops(headcount, room_drops * len(ids)) if room_drops else [slice(None)]
        return [Batch(self, drops[run], *seated(ids, serving[run], headcount[run])) for run in runs]

    def tasks(self, drops: Ints, ids: Ints) -> Tasks:
        numbers = uniforms(drop_keys(self.seed, drops, Purpose.TASK), ids, 0, 3)
        return tasks_of(self.scenario, self.local_coefficient, numbers).without(ids == VACANT)

    def gains(self, drops: Ints, links: Links) -> Gains:
        return self._faded(self._slow_gains(drops, links), drops, links)

    def fading(self, drops: Ints, links: Links) -> FadingLinks:
        slow = self._slow_gains(drops, links)
        keys = link_keys(drop_keys(self.seed, drops, Purpose.FADING), links)
        return FadingLinks(self._faded(slow, drops, links), np.sqrt(slow.astype(np.float32)), keys)

    def positions(self, drops: Ints, ids: Ints) -> Floats:
        """[drop, user, 2]. Those of vacant places mean nothing."""
        geometry, (home, number) = self.geometry, np.divmod(np.maximum(ids, 0), MAX_USERS_PER_CELL)
        if len(geometry.user_xy_m):
            rows = first_users(self.users_per_cell)[home] + number
            return geometry.user_xy_m.take(np.broadcast_to(rows, (len(drops), ids.shape[1])), axis=0)
        keys = drop_keys(self.seed, drops, Purpose.POSITION)
        areas = (geometry.site_xy_m, geometry.corners_xy_m, self._triangle_shares)
        return draw_positions(keys, ids, home, *areas, self.propagation.keep_clear_m)

    def _slow_gains(self, drops: Ints, links: Links) -> Floats:
        return self.propagation.slow_gains(drops, links, self.positions(drops, links.user_ids))

    def _faded(self, slow: Floats, drops: Ints, links: Links) -> Gains:
        keys, rayleigh = drop_keys(self.seed, drops, Purpose.CHANNEL), self.scenario.propagation.fading == "rayleigh"
        return faded(slow, keys, links, self.subchannels, rayleigh)


class GivenDrop:
    """An instance, as a source of its one drop. A user's id is its index in the instance."""

    clock = None

    def __init__(self, instance: Instance) -> None:
        self.instance, self.seed = instance, instance.seed
        self.subchannels = instance.gain.shape[2]
        self.radio = Radio.of_instance(instance)
        self.server_rate_bps = instance.server_rate_bps
        self.topology = topology_of_instance(instance)
        self.users_per_cell = np.bincount(instance.serving_cell, minlength=self.topology.cells)

    def batches(self, drops: Ints) -> list["Batch"]:
        ids = np.argsort(self.instance.serving_cell, kind="stable")
        return [Batch(self, drops, first_users(self.users_per_cell), ids[None])]

    def tasks(self, drops: Ints, ids: Ints) -> Tasks:
        given = self.instance
        columns = (given.bits, given.deadline_s, given.deadline_s, given.local_power_w)
        return Tasks(*(column[ids] for column in columns))

    def positions(self, drops: Ints, ids: Ints) -> Floats | None:
        return None if self.instance.user_xy_m is None else self.instance.user_xy_m[ids]

    def gains(self, drops: Ints, links: Links) -> Gains:
        return np.asarray(self.instance.gain[links.user_ids[0, links.user], links.cell][None])


DropSource = RandomDrops | GivenDrop


@dataclass(frozen=True, eq=False)
class Batch:
    """Drops that are solved together. It holds no channels: each role draws the slice that it may know.

    Users are numbered in the order of their serving cells. Where those change from drop to drop, a "user" is a place
    that is vacant in some drops (see `attachment`): it has no gain, no task, and no part in any result.
    """

    source: DropSource
    drops: Ints  # [drop], their numbers in the campaign
    first_user: Ints  # [cell + 1]
    user_ids: Ints  # [drop or 1, user], what the source calls them, or VACANT

    @property
    def cells(self) -> range:
        return range(len(self.first_user) - 1)

    @functools.cached_property
    def serving_cell(self) -> Ints:
        return np.repeat(np.arange(len(self.cells)), np.diff(self.first_user))

    @functools.cached_property
    def has_vacancies(self) -> bool:
        return bool((self.user_ids == VACANT).any())

    def present(self, users: Ints) -> Bools:
        """[drop, user]: the place is not vacant."""
        return np.broadcast_to(self.user_ids[:, users] != VACANT, (len(self.drops), len(users)))

    def user_numbers(self, users: Ints) -> Ints:
        """[drop, user]: what results call them, which is their number in a batch of that drop alone."""
        numbers = np.cumsum(self.user_ids != VACANT, axis=1)[:, users] - 1
        return np.broadcast_to(numbers, (len(self.drops), len(users)))

    def without_vacancies(self, values: NDArray[Any]) -> NDArray[Any]:
        """[drop, user, ...] of the whole network, by `user_numbers`. Even zeros would change how a sum is rounded."""
        if not self.has_vacancies:
            return values
        return np.reshape(values[self.user_ids != VACANT], (len(values), -1, *values.shape[2:]))

    def grid(self, cells: Sized) -> tuple[int, int, int]:
        """The shape [drop, cell, subchannel]."""
        return len(self.drops), len(cells), self.source.subchannels

    def users_of(self, cells: range) -> Ints:
        return np.arange(self.first_user[cells.start], self.first_user[cells.stop])

    def first_user_of(self, cells: range) -> Ints:
        """[cell + 1], counted from the first user of `cells`."""
        return np.asarray(self.first_user[cells.start : cells.stop + 1] - self.first_user[cells.start])

    def cell_of_user(self, cells: range) -> Ints:
        """[user of `cells`], counted from the first of `cells`."""
        return np.asarray(self.serving_cell[self.users_of(cells)] - cells.start)

    def ids_of(self, users: Ints) -> Ints:
        return self.user_ids.take(users, axis=1)

    def tasks(self, users: Ints) -> Tasks:
        return self.source.tasks(self.drops, self.ids_of(users))

    def positions(self, users: Ints) -> Floats | None:
        """[drop, user, 2], if the source has positions."""
        return self.source.positions(self.drops, self.ids_of(users))

    def gains(self, link_user: Ints, link_cell: Ints) -> Gains:
        """[drop, link, subchannel]. `link_user` must ascend."""
        return self.source.gains(self.drops, self._links(link_user, link_cell))

    def fading(self, link_user: Ints, link_cell: Ints) -> FadingLinks:
        """The same links, for an episode."""
        assert isinstance(self.source, RandomDrops)
        return self.source.fading(self.drops, self._links(link_user, link_cell))

    def own_gains(self, users: Ints) -> Gains:
        """[drop, user, subchannel], to the serving cell."""
        return self.gains(users, self.serving_cell[users])

    def near_links(self, users: Ints) -> tuple[Ints, Ints]:
        """The users and the cells of the links to each cell in the serving cell's row of `Topology.near`."""
        near = self.source.topology.near[self.serving_cell[users]]
        return np.repeat(users, near.shape[1]), near.ravel()

    def near_gains(self, users: Ints) -> Gains:
        """[drop, user, near, subchannel], of those links."""
        shape = (len(self.drops), len(users), self.source.topology.near.shape[1], self.source.subchannels)
        return self.gains(*self.near_links(users)).reshape(shape)

    def _links(self, link_user: Ints, link_cell: Ints) -> Links:
        first_of_user = np.diff(link_user, prepend=-1) > 0
        return Links(self.ids_of(link_user[first_of_user]), np.cumsum(first_of_user) - 1, link_cell)
