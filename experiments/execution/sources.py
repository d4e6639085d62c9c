"""From a scenario to its drops."""

import functools
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from edgepad.experiments.execution.origins import origin_of
from edgepad.experiments.execution.own_drops import OwnDrops
from edgepad.experiments.execution.sizing import Size, check_network_fits, near_cells
from edgepad.network.drops.batch import Batch, DropSource
from edgepad.network.drops.clock import Clock
from edgepad.network.drops.moving_drops import generated_drops
from edgepad.network.drops.random_drops import RandomDrops
from edgepad.network.geometry.layout import Geometry, build_geometry
from edgepad.network.geometry.left_out import LeftOut
from edgepad.network.geometry.neighbours import Topology, topology_of_sites
from edgepad.network.geometry.real_sites import file_hashes as file_hashes
from edgepad.network.instance import Instance
from edgepad.network.scenario.keys import LinkSettings, NetworkSettings, Scenario
from edgepad.support.arrays import Ints
from edgepad.support.errors import InputError, InputWarning
from edgepad.support.quantities import check_count


class Supply(Protocol):
    """A campaign's drops at one point of its sweep: `RandomDrops`, or `OwnDrops`."""

    scenario: Scenario
    seed: int
    carried_bytes: int  # that a job holds for each drop, before it is solved

    @property
    def left_out(self) -> Sequence[LeftOut]: ...
    @property
    def clock(self) -> Clock | None: ...
    @property
    def sample(self) -> DropSource:
        """To size the run by."""

    def packed(self, drops: Ints) -> "Supply":
        """With all that another process needs to open these."""

    def opened(self, drops: Ints, room_drops: int) -> tuple[list[Batch], dict[int, str]]:
        """In batches, and what is wrong with each of the others."""

    def instance(self, drop: int) -> Instance: ...


@functools.lru_cache(maxsize=4)
def _layout(
    network: NetworkSettings, contents: tuple[str, ...], *, on_cluster: bool, tilt_deg: float | None, traced: bool
) -> tuple[Geometry, Topology]:
    """Shared by the points of a sweep. `contents` is there to renew the cache when a file changes.

    `tilt_deg` is the scenario's, if its model has heights and tilts.
    """
    if not network.sites:
        counts = network.users_per_cell
        users = sum(counts) if isinstance(counts, tuple) else counts * network.cells
        size = Size.of_settings(network, network.cells, users, near_cells(network, network.cells, None))
        check_network_fits(size, on_cluster=on_cluster)
    geometry = build_geometry(network, with_heights=tilt_deg is not None, traced=traced)
    antennas = geometry.antennas
    mounts = None if tilt_deg is None else (antennas.height_m, np.nan_to_num(antennas.tilt_deg, nan=tilt_deg))
    near = near_cells(network, geometry.cells, mounts)
    size = Size.of_settings(network, geometry.cells, int(geometry.users_per_cell.sum()), near)
    check_network_fits(size, on_cluster=on_cluster)
    return geometry, topology_of_sites(geometry, near)


def check_outage(links: LinkSettings, cells: int) -> None:
    if links.outage_cell >= cells:
        raise InputError(f"links.outage_cell = {links.outage_cell} is no cell: give one from 0 to {cells - 1}.")


def drops_of(scenario: Scenario, seed: float | str, *, on_cluster: bool = False) -> RandomDrops:
    seed = check_count("--seed", seed, 0)
    if scenario.instances:
        raise InputError(
            f"This needs generated drops, and {scenario.name} gives its own. Give a preset or a TOML file. Your own "
            "drops serve run, convergence in rounds, draw, replay and learning.dataset."
        )
    geometry, topology = _layout(
        scenario.network,
        tuple(file_hashes(scenario.network).values()),
        on_cluster=on_cluster,
        traced=scenario.time.mobility == "trace",
        tilt_deg=scenario.propagation.downtilt_deg if scenario.propagation.record.follows_3gpp else None,
    )
    check_outage(scenario.links, geometry.cells)
    for note in (note for file in geometry.left_out for note in file.notes()):
        warnings.warn(note, InputWarning, stacklevel=1)  # from one place, so that a sweep shows it once
    return generated_drops(scenario, seed, geometry, topology)


class Supplier:
    """Gives each point of a sweep its drops. A user's files are opened once for all."""

    def __init__(self, scenario: Scenario, seed: float | str, *, on_cluster: bool = False) -> None:
        self._seed, self._on_cluster, self._origin = check_count("--seed", seed, 0), on_cluster, origin_of(scenario)
        self.count = self._origin.count if self._origin else None

    def at(self, scenario: Scenario, own_arguments: Mapping[str, Any] | None = None) -> Supply:
        if self._origin is None:
            return drops_of(scenario, self._seed, on_cluster=self._on_cluster)
        supply = OwnDrops(scenario, self._seed, self._origin.at(own_arguments or {}))
        check_outage(scenario.links, supply.sample.topology.cells)
        return supply

    def marks(self, drops: range) -> dict[str, str]:
        return self._origin.marks(drops) if self._origin else {}


def supply_of(scenario: Scenario, seed: float | str) -> Supply:
    return Supplier(scenario, seed).at(scenario)
