"""The drops of a scenario and a seed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepad.network.channel.fading import Fading
from edgepad.network.channel.gains import Links
from edgepad.network.channel.propagation import channel_model
from edgepad.network.channel.radio import Radio
from edgepad.network.channel.randomness import Purpose, child, drop_keys, uniform, uniforms
from edgepad.network.channel.receiver import Receiver
from edgepad.network.drops.arrivals import Arrivals
from edgepad.network.drops.attachment import VACANT, first_users, headcounts, runs_of_drops, seated
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.clock import Clock
from edgepad.network.drops.far_field import FarChannel
from edgepad.network.drops.tasks import Tasks, local_coefficient, tasks_of
from edgepad.network.geometry.layout import Geometry
from edgepad.network.geometry.neighbours import Topology
from edgepad.network.instance import Instance
from edgepad.network.motion.paths import Positions
from edgepad.network.scenario.keys import MAX_USERS_PER_CELL, Scenario
from edgepad.support.arrays import Floats, Gains, Ints, Keys, kernel
from edgepad.support.errors import InputError

_ATTEMPTS = 32  # at a position; a real site's whole area may be too near


@kernel
def _draw_positions(
    keys: Keys,
    user_ids: Ints,
    home: Ints,
    site_xy_m: Floats,
    corners_xy_m: Floats,
    triangle_shares: Floats,
    keep_clear_m: float,
) -> Floats:
    """[drop, user, 2], uniform in the area of each user's `home` cell: a triangle by its share, then a point in it.

    `user_ids` and `home` are [drop or 1, user]. A point within `keep_clear_m` of the site is drawn again.
    """
    xy_m = np.empty((len(keys), user_ids.shape[1], 2))
    corners = corners_xy_m.shape[1]
    for d in range(len(keys)):
        for user in range(user_ids.shape[1]):
            key, cell = child(keys[d], user_ids[d % len(home), user]), home[d % len(home), user]
            area = cell % len(corners_xy_m)
            for first in range(0, 3 * _ATTEMPTS, 3):
                pick, a, b = uniform(key, first), uniform(key, first + 1), uniform(key, first + 2)
                corner, distance_m2 = 0, 0.0
                while triangle_shares[area, corner] < pick:
                    corner += 1
                if a + b > 1:
                    a, b = 1 - a, 1 - b
                after = (corner + 1) % corners
                for axis in range(2):
                    offset_m = a * corners_xy_m[area, corner, axis] + b * corners_xy_m[area, after, axis]
                    xy_m[d, user, axis] = site_xy_m[cell, axis] + offset_m
                    distance_m2 += offset_m**2
                if distance_m2 >= keep_clear_m**2:
                    break
    return xy_m


class RandomDrops:
    """A user's id is its home cell and its number there, whatever other cells hold."""

    carried_bytes, places_per_user = 0, 1

    def __init__(self, scenario: Scenario, seed: int, geometry: Geometry, topology: Topology) -> None:
        self.scenario, self.seed, self.geometry, self.topology = scenario, seed, geometry, topology
        self.subchannels, self.left_out = scenario.network.subchannels, geometry.left_out
        self.radio = Radio.of_settings(scenario.radio)
        self.propagation = channel_model(scenario.propagation, geometry, seed)
        self._receiver = Receiver(scenario, seed)
        self.rayleigh = self._receiver.rayleigh
        self.antennas, self.snr_gap_db = scenario.radio.receive_antennas, scenario.radio.snr_gap_db
        self.far = FarChannel(geometry, topology.near, self.propagation) if topology.large else None
        if isinstance(rates_bps := scenario.server.rate_bps, tuple) and len(rates_bps) != geometry.cells:
            cause = f"server.rate_bps lists {len(rates_bps)} rates for {geometry.cells} cells."
            raise InputError(f"{cause} Give one for each, or a single rate.")
        self.server_rate_bps, self.shared_bps = np.full(geometry.cells, rates_bps, float), scenario.server.shared_bps
        self.downlink_delay_s = scenario.server.downlink_delay_s
        self.users_per_cell, self.roaming = geometry.users_per_cell, scenario.network.attach == "strongest"
        self._local_coefficient, self.clock = local_coefficient(scenario), Clock.of(scenario)
        self._triangle_shares = geometry.triangle_shares()

    @property
    def dynamics(self) -> "RandomDrops | None":
        return self if self.clock else None

    @property
    def factors(self) -> "RandomDrops | None":
        return None if self._receiver.mixes_subchannels else self

    @property
    def sample(self) -> "RandomDrops":
        return self

    def packed(self, drops: Ints) -> "RandomDrops":
        return self

    def opened(self, drops: Ints, room_drops: int) -> tuple[list[Batch], dict[int, str]]:
        return self.batches(drops, room_drops), {}

    def ids_at_home(self) -> Ints:
        home = np.repeat(np.arange(self.topology.cells), self.users_per_cell)
        return np.asarray(home * MAX_USERS_PER_CELL + np.arange(len(home)) - first_users(self.users_per_cell)[home])

    def batches(self, drops: Ints, room_drops: int | None = None) -> list[Batch]:
        ids = self.ids_at_home()
        if not self.roaming:
            return [Batch(self, drops, first_users(self.users_per_cell), ids[None])]
        candidates = self.topology.near[ids // MAX_USERS_PER_CELL]
        links = Links(ids[None], np.repeat(np.arange(len(ids)), candidates.shape[1]), candidates.ravel())
        slow = self.slow_gains(drops, links).astype(np.float32)
        serving = candidates[np.arange(len(ids)), slow.reshape(-1, *candidates.shape).argmax(axis=2)]
        headcount = headcounts(serving, self.topology.cells)
        runs = runs_of_drops(headcount, room_drops * len(ids)) if room_drops else [slice(None)]
        return [Batch(self, drops[run], *seated(ids, serving[run], headcount[run])) for run in runs]

    def keys(self, drops: Ints, purpose: Purpose) -> Keys:
        return drop_keys(self.seed, drops, purpose)

    def holding(self, drops: Ints, ids: Ints) -> "RandomDrops":
        return self

    def whereabouts(self, drops: Ints, ids: Ints, cell: Ints) -> dict[str, NDArray[Any]]:
        numbers = np.tile(np.arange(ids.shape[1]), (len(drops), 1))
        return self._surroundings(drops, ids, self.positions(drops, ids), cell) | {"user": numbers}

    def surroundings(self, drops: Ints, ids: Ints, xy_m: Floats, cell: Ints) -> dict[str, NDArray[Any]]:
        columns = self._surroundings(drops, ids[:, None], xy_m[:, None], cell[:, None])
        return {name: values[:, 0] for name, values in columns.items()}

    def _surroundings(self, drops: Ints, ids: Ints, xy_m: Floats, cell: Ints) -> dict[str, NDArray[Any]]:
        homes = self.propagation.dwellings(drops, np.ascontiguousarray(ids))
        offsets_m = (xy_m - self.geometry.site_xy_m[cell])[:, :, None] + self.geometry.copies_xy_m
        return ({"indoor": homes.depth_m > 0, "height_m": homes.height_m} if homes else {}) | {
            "x_m": xy_m[..., 0],
            "y_m": xy_m[..., 1],
            "distance_m": np.linalg.norm(offsets_m, axis=3).min(axis=2),
        }

    def sites(self, drop: int) -> dict[str, Floats]:
        xy_m, antennas = self.geometry.site_xy_m, self.geometry.antennas
        azimuths = {"azimuth_deg": antennas.azimuth_deg} if antennas.sectored else {}
        return {"site_x_m": xy_m[:, 0], "site_y_m": xy_m[:, 1]} | azimuths

    def tasks(self, drops: Ints, ids: Ints) -> Tasks:
        numbers = uniforms(drop_keys(self.seed, drops, Purpose.TASK), ids, 0, 3)
        return tasks_of(self.scenario, self._local_coefficient, numbers).without(ids == VACANT)

    def gains(self, drops: Ints, links: Links) -> Gains:
        return self._receiver.gains(self.slow_gains(drops, links), drops, links)

    def fading(self, drops: Ints, links: Links, positions: Positions | None = None) -> Fading:
        return self._receiver.fading(self.slow_gains(drops, links, positions), drops, links)

    def arrivals(self, drops: Ints, ids: Ints) -> Arrivals:
        return Arrivals(self.scenario, self._local_coefficient, self.seed, drops, ids)

    def most_local_power_w(self) -> float:
        shares = np.array([share for share, _, _ in self.scenario.task.mix()])
        heaviest = np.column_stack([np.ones_like(shares), 0 * shares, np.cumsum(shares) - shares / 2])
        return float(tasks_of(self.scenario, self._local_coefficient, heaviest).local_power_w.max())

    def instance(self, drop: int) -> Instance:
        (batch,) = self.batches(np.array([drop]))
        return self._written_out(batch, self.positions(batch.drops, batch.user_ids)[0])

    def _written_out(self, batch: Batch, user_xy_m: Floats) -> Instance:
        tasks = self.tasks(batch.drops, batch.user_ids)
        return Instance(
            gain=batch.dense_gains()[0],
            serving_cell=batch.serving_cell,
            bits=tasks.bits[0],
            deadline_s=tasks.upload_time_s[0],
            local_power_w=tasks.local_power_w[0],
            server_rate_bps=self.server_rate_bps,
            neighbour_pairs=self.topology.neighbour_pairs,
            user_xy_m=user_xy_m,
            site_xy_m=self.geometry.site_xy_m,
            seed=self.seed,
            drop=int(batch.drops[0]),
            **self.radio._asdict(),
        )

    def positions(self, drops: Ints, ids: Ints) -> Floats:
        """[drop, user, 2]. Those of vacant places mean nothing."""
        geometry, (home, number) = self.geometry, np.divmod(np.maximum(ids, 0), MAX_USERS_PER_CELL)
        if len(geometry.user_xy_m):
            rows = first_users(self.users_per_cell)[home] + number
            return geometry.user_xy_m.take(np.broadcast_to(rows, (len(drops), ids.shape[1])), axis=0)
        keys = drop_keys(self.seed, drops, Purpose.POSITION)
        sites_m, corners_m, clear_m = geometry.site_xy_m, geometry.corners_xy_m, self.propagation.keep_clear_m
        return _draw_positions(keys, ids, home, sites_m, corners_m, self._triangle_shares, clear_m)

    def slow_gains(self, drops: Ints, links: Links, positions: Positions | None = None) -> Floats:
        if positions:
            return self.propagation.slow_gains(drops, links, positions.xy_m, positions.moved_m)
        return self.propagation.slow_gains(drops, links, self.positions(drops, links.user_ids))
