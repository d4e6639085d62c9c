"""Instances, as a source of drops."""

import copy
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from edgepad.network.channel.gains import Links
from edgepad.network.channel.radio import Radio
from edgepad.network.channel.randomness import Purpose, children
from edgepad.network.drops.attachment import VACANT, headcounts, runs_of_drops, seated
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.clock import Clock
from edgepad.network.drops.far_field import FarChannel
from edgepad.network.drops.tasks import Tasks
from edgepad.network.geometry.neighbours import borders_of, topology_of_instance
from edgepad.network.instance import Instance
from edgepad.support.arrays import Floats, Gains, Ints, Keys

_NO_GAIN = np.zeros((0, 0, 0), np.float32)


class GivenDrops:
    """Instances that are `alike`, by their drops' ascending numbers. A user's id is its index in its instance."""

    roaming = False
    far: FarChannel | None = None
    clock: Clock | None = None
    dynamics = None
    factors = None
    antennas, snr_gap_db, places_per_user = 1, 0.0, 1

    def __init__(self, instances: Mapping[int, Instance]) -> None:
        given, self.numbers = list(instances.values()), np.array(list(instances))
        users, cells, self.subchannels = given[0].gain.shape
        self.radio, self.server_rate_bps = Radio.of_instance(given[0]), given[0].server_rate_bps
        self.topology = topology_of_instance(given[0])
        self._serving_cell = np.array([each.serving_cell for each in given])
        self.users_per_cell = np.bincount(self._serving_cell[0], minlength=cells)
        self._tasks = np.array([(each.bits, each.deadline_s, each.local_power_w) for each in given])
        self._addresses = np.array([(each.seed, each.drop) for each in given], np.uint64).view(np.int64)
        # All users' gains, [row, cell, subchannel], and the row of each [drop, id].
        self._gain = np.concatenate([each.gain for each in given]) if len(given) > 1 else given[0].gain
        self._row = np.arange(len(self._gain)).reshape(-1, users)
        self._without_gains = [replace(each, gain=_NO_GAIN) for each in given]

    @classmethod
    def of(cls, instance: Instance) -> Self:
        """Any number names its one drop."""
        return cls({0: instance})

    def _places(self, drops: Ints) -> Ints:
        return np.minimum(np.searchsorted(self.numbers, drops), len(self.numbers) - 1)

    def batches(self, drops: Ints, room_drops: int | None = None) -> list[Batch]:
        serving, ids = self._serving_cell[self._places(drops)], np.arange(self._serving_cell.shape[1])
        headcount = headcounts(serving, self.topology.cells)
        runs = runs_of_drops(headcount, room_drops * len(ids)) if room_drops else [slice(None)]
        return [Batch(self, drops[run], *seated(ids, serving[run], headcount[run])) for run in runs]

    def keys(self, drops: Ints, purpose: Purpose) -> Keys:
        seed, drop = self._addresses[self._places(drops)].T
        return children(children(children(np.zeros(1, np.uint64), seed), drop), int(purpose))

    def holding(self, drops: Ints, ids: Ints) -> Self:
        part, at = copy.copy(self), (self._places(drops)[:, None], ids)
        part._gain, part._row = self._gain[self._row[at].ravel()], np.zeros_like(self._row)
        part._row[at], part._without_gains = np.arange(ids.size).reshape(ids.shape), []
        return part

    def whereabouts(self, drops: Ints, ids: Ints, cell: Ints) -> dict[str, NDArray[Any]]:
        user_xy_m, site_xy_m = np.full((2, *ids.shape, 2), np.nan)
        for d, place in enumerate(self._places(drops)):
            given = self._without_gains[place]
            user_xy_m[d] = np.nan if given.user_xy_m is None else given.user_xy_m[ids[d]]
            site_xy_m[d] = np.nan if given.site_xy_m is None else given.site_xy_m[cell[d]]
        distance_m = np.linalg.norm(user_xy_m - site_xy_m, axis=2)
        return {"user": ids, "x_m": user_xy_m[..., 0], "y_m": user_xy_m[..., 1], "distance_m": distance_m}

    def sites(self, drop: int) -> dict[str, Floats]:
        xy_m = self.instance(drop).site_xy_m
        return {} if xy_m is None else {"site_x_m": xy_m[:, 0], "site_y_m": xy_m[:, 1]}

    def tasks(self, drops: Ints, ids: Ints) -> Tasks:
        bits, deadline_s, local_power_w = (self._tasks[self._places(drops)[:, None], kind, ids] for kind in range(3))
        return Tasks(bits, deadline_s, deadline_s, local_power_w).without(ids == VACANT)

    def gains(self, drops: Ints, links: Links) -> Gains:
        rows = self._row[self._places(drops)[:, None], links.user_ids].take(links.user, axis=1)
        gain = self._gain.reshape(-1, self.subchannels).take(rows * self.topology.cells + links.cell, axis=0)
        gain[(links.user_ids == VACANT).take(links.user, axis=1)] = 0.0
        return np.asarray(gain)

    def instance(self, drop: int) -> Instance:
        place = int(self._places(np.array([drop]))[0])
        first, last = self._row[place, [0, -1]]
        return replace(self._without_gains[place], gain=self._gain[first : last + 1])


def alike(instances: Mapping[int, Instance]) -> list[GivenDrops]:
    """Grouped by what the drops of a batch must share: their sizes, radios, servers and borders."""
    groups = defaultdict[tuple[Any, ...], dict[int, Instance]](dict)
    for number, instance in instances.items():
        shared = instance.server_rate_bps.tobytes(), borders_of(instance).tobytes()
        groups[instance.gain.shape, Radio.of_instance(instance), shared][number] = instance
    return [GivenDrops(group) for group in groups.values()]
