"""A batch of drops, and the seam for their sources: `RandomDrops` and `GivenDrops`."""

import functools
from collections.abc import Sized
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from edgepad.network.channel.fading import Fading, Moment
from edgepad.network.channel.gains import Links
from edgepad.network.channel.radio import Radio
from edgepad.network.channel.randomness import Purpose
from edgepad.network.drops.arrivals import Arrivals
from edgepad.network.drops.attachment import VACANT
from edgepad.network.drops.clock import Clock
from edgepad.network.drops.far_field import FarChannel
from edgepad.network.drops.tasks import Tasks
from edgepad.network.geometry.neighbours import Topology
from edgepad.network.instance import Instance
from edgepad.network.motion.paths import Positions
from edgepad.support.arrays import Bools, Floats, Gains, Ints, Keys


class Dynamics(Protocol):
    """What a source adds when time passes."""

    shared_bps: float  # of each cell's server, among the tasks that it has received
    downlink_delay_s: float

    def fading(self, drops: Ints, links: Links, positions: Positions | None = None) -> Fading: ...
    def surroundings(self, drops: Ints, ids: Ints, xy_m: Floats, cell: Ints) -> dict[str, NDArray[Any]]:
        """Columns of the table of users, for those `ids` at `xy_m`, who are served in `cell`. All are [row]."""

    def arrivals(self, drops: Ints, ids: Ints) -> Arrivals: ...
    def most_local_power_w(self) -> float:
        """Of any task."""


class Factors(Protocol):
    """What a source adds if a link's gain to another cell can be drawn on one subchannel alone."""

    rayleigh: bool  # the gain is the slow one times `rayleigh_factor`; else just the slow one

    def slow_gains(self, drops: Ints, links: Links) -> Floats:
        """[drop, link]"""


class DropSource(Protocol):
    """Where drops come from. It hands out any slice of them, the same in any process.

    It names its users by `ids`, which are [drop, user], or [1, user] for the same users in every drop.
    """

    subchannels: int
    radio: Radio
    topology: Topology
    server_rate_bps: Floats  # [cell]
    users_per_cell: Ints  # [cell], at home there
    roaming: bool  # users change cells, from drop to drop or within one
    places_per_user: int  # that a batch may have
    far: FarChannel | None  # with the large-network channel
    clock: Clock | None  # of its episodes
    antennas: int  # that are combined in its serving gains
    snr_gap_db: float  # by which it has lowered those

    @property
    def dynamics(self) -> Dynamics | None: ...
    @property
    def factors(self) -> Factors | None: ...
    def batches(self, drops: Ints, room_drops: int | None = None) -> list["Batch"]:
        """All together, unless vacant places would take more memory than `room_drops` drops without any."""

    def keys(self, drops: Ints, purpose: Purpose) -> Keys:
        """[drop], of the random numbers of links, schedules and algorithms."""

    def holding(self, drops: Ints, ids: Ints) -> "DropSource":
        """For a process that needs the gains of those users alone."""

    def whereabouts(self, drops: Ints, ids: Ints, cell: Ints) -> dict[str, NDArray[Any]]:
        """Columns [drop, user] of the table of users, who are served in `cell`: those that it knows."""

    def sites(self, drop: int) -> dict[str, Floats]:
        """Columns [cell] of the table of maps: those that it knows."""

    def tasks(self, drops: Ints, ids: Ints) -> Tasks: ...
    def gains(self, drops: Ints, links: Links) -> Gains:
        """[drop, link, subchannel]"""

    def instance(self, drop: int) -> Instance:
        """One drop written out in full."""


class Moves(NamedTuple):
    """Users who change places at one moment. All are [move]. One who comes to the network, or goes, has a VACANT."""

    row: Ints
    old_place: Ints
    place: Ints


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

    moves: ClassVar[bool] = False  # see `MovingBatch`

    @property
    def cells(self) -> range:
        return range(len(self.first_user) - 1)

    @functools.cached_property
    def serving_cell(self) -> Ints:
        return np.repeat(np.arange(len(self.cells)), np.diff(self.first_user))

    @functools.cached_property
    def has_vacancies(self) -> bool:
        return bool((self.user_ids == VACANT).any())

    @property
    def dynamics(self) -> Dynamics:
        assert self.source.dynamics is not None
        return self.source.dynamics

    def keys(self, purpose: Purpose) -> Keys:
        return self.source.keys(self.drops, purpose)

    def holding(self, users: Ints) -> "Batch":
        return replace(self, source=self.source.holding(self.drops, self.ids_of(users)))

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

    def total(self, values: Floats) -> Floats:
        """[drop], of [drop, user] over the whole network."""
        return np.asarray(self.without_vacancies(values).sum(axis=1))

    def at(self, slot: int) -> "Batch":
        """As its users stand after that slot of an episode."""
        return self

    def moves_after(self, slot: int) -> Moves | None:
        return None

    def handover_counts(self) -> Ints:
        """[drop], in the measured time."""
        return np.zeros_like(self.drops)

    def reachable(self, users: Ints, slot: int) -> Bools:
        """[drop, user]: present, and not in the gap of a handover."""
        return self.present(users)

    def leaves_s(self, users: Ints) -> Floats:
        """[drop, user]: when it leaves the network."""
        return np.full((len(self.drops), len(users)), np.inf)

    def doppler_periods(self, link_user: Ints, slot: int) -> Moment:
        assert self.source.clock is not None
        return self.source.clock.doppler_periods(slot)

    def whereabouts(self, rows: Ints, numbers: Ints, cell: Ints, time_s: Floats) -> dict[str, NDArray[Any]]:
        """Columns of the table of users, for an episode's users with those `numbers`. All are [row]."""
        cells = self.without_vacancies(np.tile(self.serving_cell, (len(self.drops), 1)))
        columns = self.source.whereabouts(self.drops, self.without_vacancies(self.user_ids), cells)
        return {name: values[rows, numbers] for name, values in columns.items()} | {"cell": cell}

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

    def gains(self, link_user: Ints, link_cell: Ints) -> Gains:
        """[drop, link, subchannel]. `link_user` must ascend."""
        return self.source.gains(self.drops, self.links(link_user, link_cell))

    def fading(self, link_user: Ints, link_cell: Ints) -> Fading:
        """The same links, for an episode."""
        return self.dynamics.fading(self.drops, self.links(link_user, link_cell))

    def own_gains(self, users: Ints) -> Gains:
        """[drop, user, subchannel], to the serving cell."""
        return self.gains(users, self.serving_cell[users])

    def near_gains(self, users: Ints) -> Gains:
        """[drop, user, near, subchannel], to each cell in the serving cell's row of `Topology.near`."""
        near = self.source.topology.near[self.serving_cell[users]]
        gain = self.gains(np.repeat(users, near.shape[1]), near.ravel())
        return gain.reshape(len(self.drops), *near.shape, self.source.subchannels)

    def dense_gains(self) -> Gains:
        """[drop, user, cell, subchannel]. With the large-network channel, far links hold their mean gain."""
        users, far = self.users_of(self.cells), self.source.far
        exact = self.near_gains(users)
        if far is None:
            return exact
        gain = np.empty((*exact.shape[:2], len(self.cells), self.source.subchannels), np.float32)
        gain[:] = mean_gain = far.matrix().astype(np.float32)[self.serving_cell, :, None]
        if (building_gain := far.building_gains(self.drops, self.user_ids)) is not None:
            gain[:] = mean_gain * building_gain[:, :, None, None]
        gain[:, users[:, None], far.near[self.serving_cell]] = exact
        return gain

    def instance(self, drop: int) -> Instance:
        return self.source.instance(drop)

    def links(self, link_user: Ints, link_cell: Ints) -> Links:
        first_of_user = np.diff(link_user, prepend=-1) > 0
        serving = np.flatnonzero(link_cell == self.serving_cell[link_user])
        return Links(self.ids_of(link_user[first_of_user]), np.cumsum(first_of_user) - 1, link_cell, serving)
