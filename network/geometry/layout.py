"""Where the sites stand, and where users may stand."""

import math
from dataclasses import dataclass

import numpy as np

from edgepad.network.arrays import Floats, Ints
from edgepad.network.errors import InputError
from edgepad.network.geometry.hexagons import hexagonal_sites
from edgepad.network.geometry.real_sites import LeftOut, read_deployment
from edgepad.network.scenario.keys import MAX_USERS_PER_CELL, NetworkSettings

BLOCK_CELLS = 16  # consecutive cells that the far field treats as one source
MAX_SPIRAL_CELLS = 61
_CIRCLE_CORNERS = 24


@dataclass(frozen=True, eq=False)
class Geometry:
    site_xy_m: Floats  # [cell, 2]
    copies_xy_m: Floats  # [copy, 2], offsets of the wrapped copies; the first is zero
    corners_xy_m: Floats  # [cell or 1, corner, 2], each site's own area, relative to the site
    users_per_cell: Ints  # [cell], by nearest site
    user_xy_m: Floats  # [user, 2] sorted by nearest site, or empty when users are drawn
    merged_sites: int = 0  # rows of the sites file that repeated a position
    left_out: tuple[LeftOut, ...] = ()

    @property
    def cells(self) -> int:
        return len(self.site_xy_m)

    def triangle_shares(self) -> Floats:
        """[cell or 1, corner]: the cumulative share of the area in the triangles (site, corner, next corner)."""
        here, after = self.corners_xy_m, np.roll(self.corners_xy_m, -1, axis=1)
        areas = np.cumsum(abs(here[..., 0] * after[..., 1] - here[..., 1] * after[..., 0]), axis=1)
        return np.asarray(areas / areas[:, -1:])

    def user_spread_m2(self) -> Floats:
        """[cell]: the mean squared distance of a site's users from it."""
        if len(self.user_xy_m):
            home = np.repeat(np.arange(self.cells), self.users_per_cell)
            squared = ((self.user_xy_m - self.site_xy_m[home]) ** 2).sum(axis=1)
            return np.asarray(np.bincount(home, squared, self.cells) / np.maximum(self.users_per_cell, 1))
        here, after = self.corners_xy_m, np.roll(self.corners_xy_m, -1, axis=1)
        in_triangle = (here * here + here * after + after * after).sum(axis=2) / 6
        spread = (in_triangle * np.diff(self.triangle_shares(), axis=1, prepend=0)).sum(axis=1)
        return np.broadcast_to(spread, self.cells).copy()


def _by_halving(site_xy_m: Floats) -> Floats:
    """Renumber sites so that any run of consecutive cells is a compact patch, as hosts and the far field need.

    Patches are cut across their longer side, at a power of two, so aligned runs of blocks are whole patches.
    """
    ordered = site_xy_m.copy()
    patches = [(0, len(ordered))]
    while patches:
        start, stop = patches.pop()
        if stop - start > BLOCK_CELLS:
            patch = ordered[start:stop]
            longer = int(np.argmax(np.ptp(patch, axis=0)))
            patch[:] = patch[np.lexsort((patch[:, 1 - longer], patch[:, longer]))]
            middle = start + 2 ** ((stop - start - 1).bit_length() - 1)
            patches += [(start, middle), (middle, stop)]
    return ordered


def _polygon(corners: int, radius_m: float) -> Floats:
    angle = (np.arange(corners) + 0.5) * 2 * math.pi / corners
    return np.column_stack([radius_m * np.cos(angle), radius_m * np.sin(angle)])


def _own_areas(site_xy_m: Floats, radius_m: float) -> Floats:
    """[cell, corner, 2]: the points nearer to each site than to any other, out to `radius_m`."""
    from scipy.spatial import HalfspaceIntersection, KDTree

    rim = np.column_stack([_polygon(_CIRCLE_CORNERS, 1.0), np.full(_CIRCLE_CORNERS, -radius_m)])
    tree = KDTree(site_xy_m)
    areas = []
    for site in site_xy_m:
        offsets = site_xy_m[sorted(tree.query_ball_point(site, 2.1 * radius_m))] - site
        offsets = offsets[offsets.any(axis=1)]
        distance_m = np.hypot(*offsets.T)[:, None]
        bisectors = np.hstack([offsets / distance_m, -distance_m / 2])
        corners = HalfspaceIntersection(np.vstack([rim, bisectors]), np.zeros(2)).intersections
        areas.append(corners[np.argsort(np.arctan2(corners[:, 1], corners[:, 0]))])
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


def _deployment(network: NetworkSettings) -> Geometry:
    from scipy.spatial import KDTree

    deployment = read_deployment(network, antennas=False)
    rows_xy_m, user_xy_m = deployment.site_xy_m, deployment.user_xy_m
    # Sorted, and rounded to the centimetre, so that neither row order nor a spreadsheet's last digits matter.
    site_xy_m = _by_halving(np.unique(rows_xy_m.round(2) + 0.0, axis=0))
    cells = len(site_xy_m)
    if user_xy_m is None:
        corners, counts = _own_areas(site_xy_m, network.cell_radius_m), _users_per_cell(network, cells)
        user_xy_m = np.empty((0, 2))
    else:
        user_xy_m = user_xy_m.round(2) + 0.0
        home = np.asarray(KDTree(site_xy_m).query(user_xy_m)[1])
        user_xy_m = user_xy_m[np.lexsort((*user_xy_m.T, home))]
        corners, counts = _polygon(6, 1.0)[None], np.bincount(home, minlength=cells)
        if counts.max() > MAX_USERS_PER_CELL:
            raise InputError(
                f"{network.users}: {counts.max()} users share one site, and the limit is {MAX_USERS_PER_CELL}. "
                "Thin out the users, or add sites."
            )
    merged = len(rows_xy_m) - cells
    return Geometry(site_xy_m, np.zeros((1, 2)), corners, counts, user_xy_m, merged, deployment.left_out)


def build_geometry(network: NetworkSettings) -> Geometry:
    """Lay out hexagonal cells, or read the scenario's site and user files."""
    if network.sites:
        return _deployment(network)
    site_xy_m, copies_xy_m = hexagonal_sites(network.cells, network.cell_radius_m, network.wrap_around)
    if network.cells > MAX_SPIRAL_CELLS:
        site_xy_m = _by_halving(site_xy_m)
    hexagon = _polygon(6, network.cell_radius_m)[None]
    return Geometry(site_xy_m, copies_xy_m, hexagon, _users_per_cell(network, network.cells), np.empty((0, 2)))
