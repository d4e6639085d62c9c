"""Sites cut into sectors: where each antenna points, how high it is, and which points it faces best."""

import math
from typing import NamedTuple

import numpy as np

from edgepad.support.arrays import Floats, Ints

STANDARD_AZIMUTHS_DEG = (60.0, 300.0, 180.0)  # TR 38.901's 30, 150 and 270 degrees, which turn from east to north
_LONE_SITE_SPACING_M = 500.0
_SAME_SECTOR_DEG = 10  # a list with a row for each band gives one sector several azimuths


class Antennas(NamedTuple):
    """One for each cell. A site's are consecutive."""

    site: Ints
    azimuth_deg: Floats  # clockwise from north; NaN for a site that is one cell
    height_m: Floats  # NaN where the propagation model decides
    tilt_deg: Floats  # downwards; NaN where the scenario decides

    @property
    def sectored(self) -> bool:
        return not math.isnan(self.azimuth_deg[0])

    def boresights(self) -> Floats:
        """[cell, 2] unit vectors east and north, or zero without sectors."""
        angle = np.radians(self.azimuth_deg)
        return np.asarray(np.nan_to_num(np.column_stack([np.sin(angle), np.cos(angle)])))

    def of_sites(self, order: Ints) -> "Antennas":
        """With the sites renumbered: `order` lists their old numbers."""
        site = np.argsort(order)[self.site]
        cells = np.argsort(site, kind="stable")
        return Antennas(site[cells], self.azimuth_deg[cells], self.height_m[cells], self.tilt_deg[cells])


def standard_antennas(sites: int, sectors: int) -> Antennas:
    azimuth_deg = np.tile(STANDARD_AZIMUTHS_DEG if sectors > 1 else np.nan, sites)
    return Antennas(np.repeat(np.arange(sites), sectors), azimuth_deg, *np.full((2, sites * sectors), np.nan))


def _sector_codes(site: Ints, azimuth_deg: Floats) -> Ints:
    """[row]: 360 times the site, plus the whole degree that the row's sector points to: the mean of those near it."""
    codes, of_row = np.unique(site * 360 + azimuth_deg.round().astype(int) % 360, return_inverse=True)
    site, degree = np.divmod(codes, 360)
    sector = np.cumsum(np.diff(site * 720 + degree, prepend=-720) >= _SAME_SECTOR_DEG)
    first, last = np.searchsorted(site, site), np.searchsorted(site, site, side="right") - 1
    across_north = (sector == sector[last]) & (degree[first] + 360 - degree[last] < _SAME_SECTOR_DEG)
    sector = np.where(across_north, sector[first], sector)
    east, north = (np.bincount(sector, wave(np.radians(degree)))[sector] for wave in (np.sin, np.cos))
    return np.asarray((site * 360 + np.degrees(np.arctan2(east, north)).round().astype(int) % 360)[of_row])


def _mounts(group: Ints, groups: int, height_m: Floats, tilt_deg: Floats) -> Floats:
    """[group, 2]: the highest of its rows, and their mean tilt to a tenth of a degree. NaN if they give none."""
    highest_m, tilted = np.full(groups, np.nan), ~np.isnan(tilt_deg)
    np.fmax.at(highest_m, group, height_m)
    tenths = np.bincount(group[tilted], np.rint(10 * tilt_deg[tilted]), groups)  # whole, so no order of rows shows
    rows = np.bincount(group[tilted], minlength=groups)
    return np.column_stack([highest_m, np.rint(tenths / np.where(rows, rows, np.nan)) / 10])


def listed_antennas(site: Ints, azimuth_deg: Floats, height_m: Floats, tilt_deg: Floats, sectors: int) -> Antennas:
    """From a file's rows, all [row]. A site has a sector for each azimuth that it lists, or else the standard ones.

    An antenna is mounted as its own rows say, or failing that as its site's do.
    """
    sites = int(site.max()) + 1
    of_site, pointed = _mounts(site, sites, height_m, tilt_deg), ~np.isnan(azimuth_deg) & (sectors > 1)
    codes, cell = np.unique(_sector_codes(site[pointed], azimuth_deg[pointed]), return_inverse=True)
    listed = (codes // 360, codes % 360.0, *_mounts(cell, len(codes), height_m[pointed], tilt_deg[pointed]).T)
    standard = standard_antennas(sites, sectors)
    unlisted = ~np.isin(standard.site, codes // 360)
    site, azimuth_deg, *mount = (np.append(own, usual[unlisted]) for own, usual in zip(listed, standard, strict=True))
    return Antennas(site, azimuth_deg, *np.where(np.isnan(mount), of_site[site].T, mount)).of_sites(np.arange(sites))


def sector_centres(site_xy_m: Floats, antennas: Antennas) -> Floats:
    """[cell, 2]: ahead of each antenna by a third of the way to the next site. Among hexagons these form a lattice."""
    if not antennas.sectored:
        return site_xy_m
    from scipy.spatial import KDTree

    spacing_m = np.nan_to_num(np.asarray(KDTree(site_xy_m).query(site_xy_m, [2])[0]), posinf=_LONE_SITE_SPACING_M)
    return np.asarray(site_xy_m[antennas.site] + spacing_m[antennas.site] / 3 * antennas.boresights())


def facing_cells(antennas: Antennas, site: Ints, offset_m: Floats) -> Ints:
    """[user]: the cell of `site` [user] that points nearest to the direction of `offset_m` [user, 2]."""
    first, last = np.searchsorted(antennas.site, site), np.searchsorted(antennas.site, site, side="right") - 1
    cells = np.minimum(first[:, None] + np.arange((last - first).max(initial=0) + 1), last[:, None])
    return np.asarray(first + (antennas.boresights()[cells] * offset_m[:, None]).sum(axis=2).argmax(axis=1))


def cells_around(site_xy_m: Floats, antennas: Antennas, xy_m: Floats) -> Ints:
    """[user]: the cell of the nearest site that faces `xy_m` [user, 2] best. `site_xy_m` is [cell, 2]."""
    from scipy.spatial import KDTree

    sites_m = site_xy_m[np.unique(antennas.site, return_index=True)[1]]
    nearest = np.asarray(KDTree(sites_m).query(xy_m)[1])
    return facing_cells(antennas, nearest, xy_m - sites_m[nearest])


def wedges(corners_xy_m: Floats, boresights: Floats) -> list[Floats]:
    """Cut a site's convex area [corner, 2] into the parts that each of its `boresights` [sector, 2] faces best."""
    parts = []
    for own in boresights:
        part = corners_xy_m
        for other in boresights:
            part = _clipped(part, own - other)
        parts.append(part)
    return parts


def _clipped(corners_xy_m: Floats, inward: Floats) -> Floats:
    """The part of a convex polygon where x . inward >= 0 (Sutherland and Hodgman)."""
    depth = corners_xy_m @ inward
    kept = []
    for here, after in zip(range(-1, len(depth) - 1), range(len(depth)), strict=True):
        if depth[here] * depth[after] < 0:
            share = depth[here] / (depth[here] - depth[after])
            kept.append(corners_xy_m[here] + share * (corners_xy_m[after] - corners_xy_m[here]))
        if depth[after] >= 0:
            kept.append(corners_xy_m[after])
    return np.array(kept)
