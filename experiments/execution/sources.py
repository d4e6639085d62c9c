"""From a scenario to its drops."""

import functools
import warnings

from edgepad.experiments.execution.sizing import Size, check_network_fits, near_cells
from edgepad.network.drops.random_drops import RandomDrops
from edgepad.network.geometry.layout import Geometry, build_geometry
from edgepad.network.geometry.neighbours import Topology, topology_of_sites
from edgepad.network.geometry.real_sites import file_hashes as file_hashes
from edgepad.network.scenario.keys import LinkSettings, NetworkSettings, Scenario
from edgepad.support.errors import InputError, InputWarning
from edgepad.support.quantities import check_count


@functools.lru_cache(maxsize=4)
def _layout(
    network: NetworkSettings, contents: tuple[str, ...], *, on_cluster: bool, with_heights: bool
) -> tuple[Geometry, Topology]:
    """Shared by the points of a sweep. `contents` is there to renew the cache when a file changes."""
    if not network.sites:
        counts = network.users_per_cell
        users = sum(counts) if isinstance(counts, tuple) else counts * network.cells
        size = Size.of_settings(network, network.cells, users, near_cells(network, network.cells, None))
        check_network_fits(size, on_cluster=on_cluster)
    geometry = build_geometry(network, with_heights=with_heights)
    near = near_cells(network, geometry.cells, geometry.antennas.height_m if with_heights else None)
    size = Size.of_settings(network, geometry.cells, int(geometry.users_per_cell.sum()), near)
    check_network_fits(size, on_cluster=on_cluster)
    return geometry, topology_of_sites(geometry, near)


def check_outage(links: LinkSettings, cells: int) -> None:
    if links.outage_cell >= cells:
        raise InputError(f"links.outage_cell = {links.outage_cell} is no cell: give one from 0 to {cells - 1}.")


def drops_of(scenario: Scenario, seed: float | str, *, on_cluster: bool = False) -> RandomDrops:
    seed = check_count("--seed", seed, 0)
    geometry, topology = _layout(
        scenario.network,
        tuple(file_hashes(scenario.network).values()),
        on_cluster=on_cluster,
        with_heights=scenario.propagation.record.follows_3gpp,
    )
    check_outage(scenario.links, geometry.cells)
    for note in (note for file in geometry.left_out for note in file.notes()):
        warnings.warn(note, InputWarning, stacklevel=1)  # from one place, so that a sweep shows it once
    return RandomDrops(scenario, seed, geometry, topology)
