"""Which sites lie far from all the rest, and which users far from every site."""

import numpy as np

from edgepad.network.geometry.left_out import FEW, are_few
from edgepad.network.geometry.regions import densest_region, distances_m, distinct, in_space_m
from edgepad.support.arrays import Bools, Floats
from edgepad.support.errors import InputError
from edgepad.tables.positions.reading import Positions

LARGEST_RADIUS_M = 1_000_000.0  # the projection stretches lengths by 0.4% there
REACH_M = 100_000.0  # about the longest of an LTE cell: a city's sites are this near its middle, and users to a site
WIDEST_GAP_M = 50_000.0  # between a network's sites
MOST_SITES_UNASKED = 100_000  # in a file that spans a country


def _row(positions: Positions, row: int, role: str) -> str:
    east, north = positions.coordinates[row]
    at = f"latitude {north:.9g}, longitude {east:.9g}" if positions.geographic else f"x {east:.9g}, y {north:.9g}"
    return f"{positions.name}, {positions.counted_in} {positions.numbers[row]}: the {role} at {at}"


def refuse_many_without_position(positions: Positions) -> None:
    count, rows = int((~positions.placed).sum()), len(positions.numbers)
    if not are_few(count, rows):
        extent = f" {count:,} of {rows:,} rows have no position, and no more are left out than {FEW}." * (count < rows)
        raise InputError(f"{positions.first_fault}{extent}")


def _from_middle_m(sites: Positions, kept: Bools) -> tuple[Floats, int]:
    """[row], 0 for the rows not kept; and the number of sites. The median stays among the good rows."""
    places, distance_m = distinct(sites.coordinates[kept]), np.zeros(len(kept))
    middle_m = np.median(in_space_m(places, sites.geographic), axis=0)
    distance_m[kept] = distances_m(sites.coordinates[kept], sites.geographic, middle_m)
    return distance_m, len(places)


def _unlinked(sites: Positions, distance_m: Floats) -> Bools:
    """The rows that no chain of short gaps joins to the half of the rows that is nearest the middle."""
    from scipy.spatial import KDTree

    added = np.flatnonzero(sites.placed & (distance_m <= np.median(distance_m[sites.placed])))
    rest = np.setdiff1d(np.flatnonzero(sites.placed), added)
    while len(added) and len(rest):
        tree = KDTree(in_space_m(distinct(sites.coordinates[added]), sites.geographic))
        # Any site within the gap will do, and an exact search is slow for points outside a dense cloud.
        points_m = in_space_m(sites.coordinates[rest], sites.geographic)
        near = np.asarray(tree.query(points_m, eps=1.0)[0]) <= WIDEST_GAP_M
        near[~near] = np.asarray(tree.query(points_m[~near], distance_upper_bound=WIDEST_GAP_M)[0]) <= WIDEST_GAP_M
        added, rest = rest[near], rest[~near]
    return np.isin(np.arange(len(distance_m)), rest)


def far_sites(sites: Positions) -> tuple[Bools, list[str]]:
    """The rows to leave out of a file for which no region is chosen, and any doubt about the others."""
    placed, rows = sites.placed, len(sites.numbers)
    distance_m, count = _from_middle_m(sites, placed)
    is_wide = not are_few(int((distance_m > REACH_M).sum()), rows)
    far = distance_m > REACH_M if is_wide else _unlinked(sites, distance_m)
    if not far.any():
        return far, []
    # A plain table without a fault is the network that its author meant, and published numbers rest on that.
    is_whole = sites.plain and placed.all() and distance_m.max() <= LARGEST_RADIUS_M
    if is_whole and not sites.geographic:
        return np.zeros(rows, bool), []
    fits = distance_m[~far].max(initial=0) <= LARGEST_RADIUS_M
    if not is_whole and not is_wide and fits and are_few(int((far | ~placed).sum()), rows):
        return far, []
    remedy, row = densest_region(sites.coordinates[placed], sites.geographic), int(distance_m.argmax())
    if is_whole and not (is_wide and count > MOST_SITES_UNASKED):
        extent = f"{distance_m[row] / 1e3:,.0f} km from their middle ({sites.counted_in} {sites.numbers[row]})"
        return np.zeros(rows, bool), [f"all the sites are used, though they lie up to {extent}. Add {remedy}."]
    unplaced = f", and {(~placed).sum():,} have no position" * (not placed.all())
    raise InputError(
        f"{_row(sites, row, 'site')} is {distance_m[row] / 1e3:,.0f} km from the middle of the sites. "
        f"{far.sum():,} of {rows:,} rows lie far from it{unplaced}, so the file is no single network. Add {remedy}."
    )


def check_region_fits(sites: Positions, kept: Bools, radius_m: float) -> None:
    if radius_m > LARGEST_RADIUS_M / 4 and _from_middle_m(sites, kept)[0].max() > LARGEST_RADIUS_M:
        raise InputError(
            f"network.within_m = {radius_m:.0f} keeps sites over {LARGEST_RADIUS_M / 1e3:,.0f} km from the middle of "
            "them, too far to lay on a plane. Lower it."
        )


def far_users(sites: Floats, users: Positions, kept: Bools) -> Bools:
    """Those of the kept rows to leave out."""
    from scipy.spatial import KDTree

    tree = KDTree(in_space_m(distinct(sites), users.geographic))

    def nearest_site_m(coordinates: Floats) -> Floats:
        return np.asarray(tree.query(in_space_m(coordinates, users.geographic))[0])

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
        remedy += f"region of both files: add {densest_region(sites, users.geographic)}."
    row = int(far.argmax())
    raise InputError(f"{_row(users, row, 'user')} is {distance_m[row] / 1e3:,.0f} km from the nearest site. {remedy}")
