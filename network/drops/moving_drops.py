"""The drops of a scenario whose users move."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepad.network.channel.gains import Links
from edgepad.network.channel.randomness import Purpose, uniforms
from edgepad.network.drops.attachment import VACANT, runs_of_drops
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.moving_batch import MovingBatch
from edgepad.network.drops.random_drops import RandomDrops
from edgepad.network.geometry.layout import Geometry
from edgepad.network.geometry.neighbours import Topology
from edgepad.network.geometry.sectors import cells_around
from edgepad.network.instance import Instance
from edgepad.network.motion.handover import NOWHERE, Changes, Survey, plan_changes
from edgepad.network.motion.paths import Paths, TracedPaths
from edgepad.network.motion.straight import StraightPaths
from edgepad.network.scenario.keys import MAX_USERS_PER_CELL, Scenario
from edgepad.support.arrays import Floats, Gains, Ints
from edgepad.support.errors import InputError

_PLACES_PER_USER = 3  # that a batch is given room for: a cell has as many as it ever holds


class MovingDrops(RandomDrops):
    """In a trace, a user's id is its number there."""

    def __init__(self, scenario: Scenario, seed: int, geometry: Geometry, topology: Topology) -> None:
        super().__init__(scenario, seed, geometry, topology)
        assert self.clock is not None
        self._clock, self.roaming, self.places_per_user = self.clock, True, _PLACES_PER_USER
        self._span_s = self.clock.slots * self.clock.slot_s
        if (trace := geometry.trace) and trace.span_s < self._span_s - 1e-9:
            raise InputError(
                f"{scenario.network.users} lasts {trace.span_s:g} s, and an episode takes {self._span_s:g} s with its "
                "warm-up. Lower time.duration_s, or give a longer trace."
            )

    def _paths(self, drops: Ints) -> Paths:
        keys = self.keys(drops, Purpose.PATH)
        if trace := self.geometry.trace:
            start_s = uniforms(keys, np.arange(1), 0, 1).ravel() * max(trace.span_s - self._span_s, 0.0)
            return TracedPaths(trace, start_s, self._span_s)
        ids, speed_mps = self.ids_at_home(), self.scenario.time.speed_kmh / 3.6
        xy_m, turns = self.positions(drops, ids[None]), uniforms(keys, ids, 0, 1)[..., 0]
        reach_s = self._span_s + 2 * self._clock.epoch_s
        return StraightPaths(self.geometry, self.topology.near, ids, xy_m, turns, speed_mps, reach_s)

    def _near_gains(self, drops: Ints, paths: Paths, rows: Ints, travellers: Ints, cells: Ints, time_s: float) -> Gains:
        """[row, traveller, near] without fading, around `cells` [row, traveller]. Large networks go row by row."""
        if self.topology.large and len(rows) > 1:
            each = (np.s_[row : row + 1] for row in range(len(rows)))
            return np.vstack([self._near_gains(drops, paths, rows[r], travellers, cells[r], time_s) for r in each])
        near, at = self.topology.near[cells[0]], (rows[:, None], travellers)
        ids = np.where(cells == NOWHERE, VACANT, paths.ids[at])
        links = Links(ids, np.repeat(np.arange(len(travellers)), near.shape[1]), near.ravel())
        slow = self.slow_gains(drops[rows], links, paths.at(*at, time_s))
        return slow.astype(np.float32).reshape(len(rows), *near.shape)

    def _first_cells(self, drops: Ints, paths: Paths, rows: Ints, travellers: Ints, time_s: float) -> Ints:
        if self.geometry.trace:
            xy_m = paths.at(rows, travellers, time_s).xy_m
            cells = cells_around(self.geometry.site_xy_m, self.geometry.antennas, xy_m)
        else:
            cells = paths.ids[rows, travellers] // MAX_USERS_PER_CELL
        for row in np.unique(rows) if self.scenario.network.attach == "strongest" else ():
            own = rows == row
            gain = self._near_gains(drops, paths, np.array([row]), travellers[own], cells[None, own], time_s)
            cells[own] = self.topology.near[cells[own], gain[0].argmax(axis=1)]
        return cells

    def _changes(self, drops: Ints, paths: Paths, epochs: int) -> Changes:
        gains = functools.partial(self._near_gains, drops, paths, np.arange(len(drops)))
        survey = Survey(self.topology.near, gains, functools.partial(self._first_cells, drops, paths))
        return plan_changes(paths, survey, self.scenario.time, self._clock.epoch_s, epochs)

    def batches(self, drops: Ints, room_drops: int | None = None) -> list[Batch]:
        paths = self._paths(drops)
        changes = self._changes(drops, paths, -(-self._clock.slots // self._clock.epoch_slots))
        seated, places = changes[changes["cell"] != NOWHERE], np.zeros((len(drops), self.topology.cells), np.int64)
        np.maximum.at(places, (seated["row"], seated["cell"]), seated["seat"] + 1)
        most_places = (room_drops or 0) * self.places_per_user * int(self.users_per_cell.sum())
        batches: list[Batch] = []
        for run in runs_of_drops(places, most_places) if room_drops else [slice(0, len(drops))]:
            own = changes[(changes["row"] >= run.start) & (changes["row"] < run.stop)]
            own["row"] -= run.start
            own_paths = paths if run.stop - run.start == len(drops) else self._paths(drops[run])
            batches.append(MovingBatch.of(self, drops[run], own_paths, own, places[run].max(axis=0)))
        return batches

    def surroundings(self, drops: Ints, ids: Ints, xy_m: Floats, cell: Ints) -> dict[str, NDArray[Any]]:
        """With wrap-around, the position is that of the copy which lies in the network."""
        site_xy_m, copies_xy_m = self.geometry.site_xy_m, self.geometry.copies_xy_m
        if len(copies_xy_m) > 1:
            copies_m = xy_m[:, None] + copies_xy_m
            home = cells_around(site_xy_m, self.geometry.antennas, copies_m.reshape(-1, 2)).reshape(copies_m.shape[:2])
            xy_m = copies_m[np.arange(len(xy_m)), np.linalg.norm(copies_m - site_xy_m[home], axis=2).argmin(axis=1)]
        return super().surroundings(drops, ids, xy_m, cell)

    def instance(self, drop: int) -> Instance:
        """As the warm-up begins."""
        drops = np.array([drop])
        changes = self._changes(drops, paths := self._paths(drops), 1)
        if not len(changes):
            raise InputError(f"{self.scenario.network.users} has no user as drop {drop} begins. Draw another drop.")
        places = np.bincount(changes["cell"], minlength=self.topology.cells)
        batch = MovingBatch.of(self, drops, paths, changes, places)
        return self._written_out(batch, batch.positions_m(batch.users_of(batch.cells))[0])


def generated_drops(scenario: Scenario, seed: int, geometry: Geometry, topology: Topology) -> RandomDrops:
    return (MovingDrops if scenario.moves else RandomDrops)(scenario, seed, geometry, topology)
