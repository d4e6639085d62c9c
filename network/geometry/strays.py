"""Which sites lie far from all the rest, and which users far from every site."""

import numpy as np

from edgepad.network.geometry.left_out import are_few
from edgepad.network.geometry.regions import densest_region, distances_m, distinct, in_space_m
from edgepad.support.arrays import Bools, Floats
from edgepad.support.errors import InputError
from edgepad.tables.positions.reading import Positions

LARGEST_RADIUS_M = 1_000_000.0  # the projection stretches lengths by 0.4% there
REACH_M = 100_000.0  # about the longest of an LTE cell: a city's sites are this near its middle, and users to a site
WIDEST_GAP_M = 50_000.0  # between a network's sites


def _row(positions: Positions, row: int, role: str) -> str:
    east, north = positions.coordinates[row]
    at = f"latitude {north:.9g}, longitude {east:.9g}" if positions.geographic else f"x {east:.9g}, y {north:.9g}"
    return f"{positions.table.place(positions.rows[row])}: the {role} at {at}"


def _from_middle_m(sites: Positions, kept: Bools) -> Floats:
    """[row], 0 for the rows not kept. The median stays among the good rows."""
    distance_m = np.zeros(len(kept))
    middle_m = np.median(in_space_m(distinct(sites.coordinates[kept]), geographic=sites.geographic), axis=0)
    distance_m[kept] = distances_m(sites.coordinates[kept], middle_m, geographic=sites.geographic)
    return distance_m


def _unlinked(sites: Positions, distance_m: Floats) -> Bools:
    """The rows that no chain of short gaps joins to the half of the rows that is nearest the middle."""
    from scipy.spatial import KDTree

    added = np.flatnonzero(sites.placed & (distance_m <= np.median(distance_m[sites.placed])))
    rest = np.setdiff1d(np.flatnonzero(sites.placed), added)
    while len(added) and len(rest):
        tree = KDTree(in_space_m(distinct(sites.coordinates[added]), geographic=sites.geographic))
        # Any site within the gap will do, and an exact search is slow for points outside a dense cloud.
        points_m = in_space_m(sites.coordinates[rest], geographic=sites.geographic)
        near = np.asarray(tree.query(points_m, eps=1.0)[0]) <= WIDEST_GAP_M
        near[~near] = np.asarray(tree.query(points_m[~near], distance_upper_bound=WIDEST_GAP_M)[0]) <= WIDEST_GAP_M
        added, rest = rest[near], rest[~near]
    return np.isin(np.arange(len(distance_m)), rest)


def far_sites(sites: Positions) -> Bools:
    """The rows to leave out of a file for which no region is chosen."""
    placed, rows = sites.placed, len(sites.coordinates)
    distance_m = _from_middle_m(sites, placed)
    is_wide = not are_few(int((distance_m > REACH_M).sum()), rows)
    far = distance_m > REACH_M if is_wide else _unlinked(sites, distance_m)
    fits = distance_m[~far].max(initial=0) <= LARGEST_RADIUS_M
    if not far.any() or (fits and are_few(int((far | ~placed).sum()), rows)):
        return far
    remedy, row = densest_region(sites.coordinates[placed], geographic=sites.geographic), int(distance_m.argmax())
    unplaced = f", and {(~placed).sum():,} have no position" * (not placed.all())
    raise InputError(
        f"{_row(sites, row, 'site')} is {distance_m[row] / 1e3:,.0f} km from the middle of the sites. "
        f"{far.sum():,} of {rows:,} rows lie far from it{unplaced}, so the file is no single network. Add {remedy}."
    )


def check_region_fits(sites: Positions, kept: Bools, radius_m: float) -> None:
    if radius_m > LARGEST_RADIUS_M / 4 and _from_middle_m(sites, kept).max() > LARGEST_RADIUS_M:
        raise InputError(
            f"network.within_m = {radius_m:.0f} keeps sites over {LARGEST_RADIUS_M / 1e3:,.0f} km from the middle of "
            "them, too far to lay on a plane. Lower it."
        )


def far_users(sites: Floats, users: Positions, kept: Bools) -> Bools:
    """Those of the kept rows to leave out."""
    from scipy.spatial import KDTree

    tree = KDTree(in_space_m(distinct(sites), geographic=users.geographic))

    def nearest_site_m(coordinates: Floats) -> Floats:
        return np.asarray(tree.query(in_space_m(coordinates, geographic=users.geographic))[0])

    distance_m = np.zeros(len(kept))
    distance_m[kept] = nearest_site_m(users.coordinates[kept])
    far = distance_m > REACH_M
    if not far.any() or (
        are_few(int(far.sum()), int(kept.sum())) and are_few(int((far | ~users.placed).sum()), len(far))
    ):
        return far
    if nearest_site_m(users.coordinates[far, ::-1]).max() <= REACH_M:
        remedy = "Its coordinates fit the other way round: swap them, here or in the site file."
    elif far.sum() == kept.sum():
        remedy = "No user is within reach: check that the two files belong together."
    else:
        remedy = f"Correct or delete the rows that are over {REACH_M / 1e3:.0f} km away ({far.sum():,}), or keep one "
        remedy += f"region of both files: add {densest_region(sites, geographic=users.geographic)}."
    row = int(far.argmax())
    raise InputError(f"{_row(users, row, 'user')} is {distance_m[row] / 1e3:,.0f} km from the nearest site. {remedy}")
