"""Where the sites stand, and where users may stand."""

from dataclasses import dataclass

import numpy as np

from edgepad.network.geometry.hexagons import hexagon, hexagonal_sites, polygon
from edgepad.network.geometry.left_out import LeftOut
from edgepad.network.geometry.real_sites import read_deployment
from edgepad.network.geometry.sectors import (
    Antennas,
    cells_around,
    listed_antennas,
    sector_centres,
    standard_antennas,
    wedges,
)
from edgepad.network.geometry.traces import Trace
from edgepad.network.scenario.keys import MAX_USERS_PER_CELL, NetworkSettings
from edgepad.support.arrays import Floats, Ints
from edgepad.support.errors import InputError

BLOCK_CELLS = 16  # consecutive cells that the far field treats as one source
MAX_SPIRAL_CELLS = 61
_CIRCLE_CORNERS = 24


@dataclass(frozen=True, eq=False)
class Geometry:
    site_xy_m: Floats  # [cell, 2], the same for the sectors of a site
    antennas: Antennas
    centre_xy_m: Floats  # [cell, 2]: the site, or a point amid the sector
    copies_xy_m: Floats  # [copy, 2], offsets of the wrapped copies; the first is zero
    corners_xy_m: Floats  # [area, corner, 2], relative to the site. Cell c has the area c modulo their number
    users_per_cell: Ints  # [cell], by whose area they stand in
    user_xy_m: Floats  # [user, 2] sorted by that cell, or empty when users are drawn
    outline_xy_m: Floats  # [corner, 2], anticlockwise about each site: together they are the network's area
    trace: Trace | None = None  # in which case the users above are those of its fullest moment
    merged_sites: int = 0  # rows of the sites file that repeated a position
    left_out: tuple[LeftOut, ...] = ()

    @property
    def cells(self) -> int:
        return len(self.site_xy_m)

    def triangle_shares(self) -> Floats:
        """[area, corner]: the cumulative share of the area in the triangles (site, corner, next corner)."""
        here, after = self.corners_xy_m, np.roll(self.corners_xy_m, -1, axis=1)
        areas = np.cumsum(abs(here[..., 0] * after[..., 1] - here[..., 1] * after[..., 0]), axis=1)
        return np.asarray(areas / areas[:, -1:])

    def user_spread_m2(self) -> Floats:
        """[cell]: the mean squared distance of a cell's users from its centre."""
        if len(self.user_xy_m):
            home = np.repeat(np.arange(self.cells), self.users_per_cell)
            squared = ((self.user_xy_m - self.centre_xy_m[home]) ** 2).sum(axis=1)
            return np.asarray(np.bincount(home, squared, self.cells) / np.maximum(self.users_per_cell, 1))
        here, after = self.corners_xy_m, np.roll(self.corners_xy_m, -1, axis=1)
        shares, area = np.diff(self.triangle_shares(), axis=1, prepend=0), np.arange(self.cells) % len(here)
        around_site_m2 = ((here * here + here * after + after * after).sum(axis=2) / 6 * shares).sum(axis=1)
        mean_m, ahead_m = ((here + after) / 3 * shares[..., None]).sum(axis=1), self.centre_xy_m - self.site_xy_m
        return np.asarray(around_site_m2[area] + (ahead_m * (ahead_m - 2 * mean_m[area])).sum(axis=1))


def _by_halving(site_xy_m: Floats, cells_of_site: Ints) -> Ints:
    """An order of the sites in which any run of consecutive cells is a compact patch, as hosts and the far field need.

    Patches are cut across their longer side, at a power of two of cells or the next site's first. So aligned runs of
    blocks are whole patches, but for a sector or two.
    """
    order = np.arange(len(site_xy_m))
    patches = [(0, len(order), 0, 0, int(cells_of_site.sum()))]
    while patches:
        start, stop, cells_before, low, high = patches.pop()
        if high - low > BLOCK_CELLS and stop - start > 1:
            sites = order[start:stop]
            longer = int(np.argmax(np.ptp(site_xy_m[sites], axis=0)))
            sites[:] = sites[np.lexsort((site_xy_m[sites, 1 - longer], site_xy_m[sites, longer]))]
            first_cell = cells_before + np.append(0, np.cumsum(cells_of_site[sites]))
            middle = low + 2 ** ((high - low - 1).bit_length() - 1)
            cut = int(np.searchsorted(first_cell[:-1], middle))
            patches += [(start, start + cut, cells_before, low, middle)]
            patches += [(start + cut, stop, int(first_cell[cut]), middle, high)]
    return order


def _own_areas(site_xy_m: Floats, radius_m: float) -> list[Floats]:
    """For each site [corner, 2]: the points nearer to each site than to any other, out to `radius_m`."""
    from scipy.spatial import HalfspaceIntersection, KDTree

    rim = np.column_stack([polygon(_CIRCLE_CORNERS, 1.0), np.full(_CIRCLE_CORNERS, -radius_m)])
    tree = KDTree(site_xy_m)
    areas = []
    for site in site_xy_m:
        offsets = site_xy_m[sorted(tree.query_ball_point(site, 2.1 * radius_m))] - site
        offsets = offsets[offsets.any(axis=1)]
        distance_m = np.hypot(*offsets.T)[:, None]
        bisectors = np.hstack([offsets / distance_m, -distance_m / 2])
        corners = HalfspaceIntersection(np.vstack([rim, bisectors]), np.zeros(2)).intersections
        areas.append(corners[np.argsort(np.arctan2(corners[:, 1], corners[:, 0]))])
    return areas


def _areas_of_cells(site_areas: list[Floats], antennas: Antennas) -> Floats:
    """[cell, corner, 2] for the first sites, as many as have an area. Those with fewer corners repeat their last."""
    areas, boresights = site_areas, antennas.boresights()
    if antennas.sectored:
        first = np.searchsorted(antennas.site, np.arange(len(areas) + 1))
        areas = [part for s, area in enumerate(areas) for part in wedges(area, boresights[first[s] : first[s + 1]])]
    most = max(map(len, areas))
    return np.array([np.pad(area, ((0, most - len(area)), (0, 0)), mode="edge") for area in areas])


def _users_per_cell(network: NetworkSettings, cells: int) -> Ints:
    given = network.users_per_cell
    if isinstance(given, tuple) and len(given) != cells:
        raise InputError(
            f"network.users_per_cell lists {len(given)} counts for {cells} cells. Give one for each, or a single count."
        )
    counts = np.broadcast_to(np.array(given, np.int64), cells).copy()
    if not counts.any():
        raise InputError("network.users_per_cell = 0 leaves the network without users. Give some cell a user.")
    return counts


def _deployment(network: NetworkSettings, *, with_heights: bool, traced: bool) -> Geometry:
    rows = read_deployment(network, antennas=with_heights or network.sectors > 1, tilts=with_heights, traced=traced)
    # Sorted, and rounded to the centimetre, so that neither row order nor a spreadsheet's last digits matter.
    sites_m, site_of_row = np.unique(rows.site_xy_m.round(2) + 0.0, axis=0, return_inverse=True)
    antennas = listed_antennas(site_of_row.ravel(), rows.azimuth_deg, rows.height_m, rows.tilt_deg, network.sectors)
    order = _by_halving(sites_m, np.bincount(antennas.site))
    sites_m, antennas = sites_m[order], antennas.of_sites(order)
    cells, reach_m = len(antennas.site), network.cell_radius_m
    if rows.user_xy_m is None:
        corners = _areas_of_cells(_own_areas(sites_m, network.cell_radius_m), antennas)
        counts, user_xy_m = _users_per_cell(network, cells), np.empty((0, 2))
    else:
        user_xy_m = rows.user_xy_m.round(2) + 0.0
        home = cells_around(sites_m[antennas.site], antennas, user_xy_m)
        reach_m = max(float(np.hypot(*(user_xy_m - sites_m[antennas.site[home]]).T).max()), 1.0)
        user_xy_m = user_xy_m[np.lexsort((*user_xy_m.T, home))]
        corners, counts = polygon(6, 1.0)[None], np.bincount(home, minlength=cells)
        if counts.max() > MAX_USERS_PER_CELL:
            raise InputError(
                f"{network.users}: {counts.max()} users share one site, and the limit is {MAX_USERS_PER_CELL}. "
                "Thin out the users, or add sites."
            )
    return Geometry(
        site_xy_m=sites_m[antennas.site],
        antennas=antennas,
        centre_xy_m=sector_centres(sites_m, antennas),
        copies_xy_m=np.zeros((1, 2)),
        corners_xy_m=corners,
        users_per_cell=counts,
        user_xy_m=user_xy_m,
        outline_xy_m=polygon(_CIRCLE_CORNERS, reach_m / np.cos(np.pi / _CIRCLE_CORNERS)),
        trace=rows.trace,
        merged_sites=len(site_of_row) - len(sites_m),
        left_out=rows.left_out,
    )


def build_geometry(network: NetworkSettings, *, with_heights: bool = False, traced: bool = False) -> Geometry:
    """Lay out hexagonal sites, or read the scenario's site and user files."""
    if network.sites:
        return _deployment(network, with_heights=with_heights, traced=traced)
    sites_m, copies_xy_m = hexagonal_sites(
        network.cells, network.cell_radius_m, wrap_around=network.wrap_around, sectors=network.sectors
    )
    if network.cells > MAX_SPIRAL_CELLS:
        sites_m = sites_m[_by_halving(sites_m, np.full(len(sites_m), network.sectors))]
    antennas = standard_antennas(len(sites_m), network.sectors)
    return Geometry(
        site_xy_m=sites_m[antennas.site],
        antennas=antennas,
        centre_xy_m=sector_centres(sites_m, antennas),
        copies_xy_m=copies_xy_m,
        corners_xy_m=_areas_of_cells([hexagon(network.cell_radius_m, network.sectors)], antennas),
        users_per_cell=_users_per_cell(network, network.cells),
        user_xy_m=np.empty((0, 2)),
        outline_xy_m=hexagon(network.cell_radius_m, network.sectors),
    )
