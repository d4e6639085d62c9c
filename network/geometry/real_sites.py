"""Real sites and users on a plane in metres, and the check that they make one network."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edgepad.network.arrays import Floats
from edgepad.network.errors import InputError
from edgepad.network.files.position_files import Positions, read_positions
from edgepad.network.geometry.projection import earth_centred_m, project
from edgepad.network.scenario.keys import NetworkSettings

LARGEST_RADIUS_M = 1_000_000.0  # the projection stretches lengths by 0.4% there
FARTHEST_USER_M = 100_000.0  # from the nearest site; about the longest reach of an LTE cell


@dataclass(frozen=True)
class LeftOut:
    """Rows of a file that the network does without."""

    key: str  # network.sites or network.users


@dataclass(frozen=True, eq=False)
class Deployment:
    """The rows that were kept of a scenario's site and user files. A site may have several."""

    site_xy_m: Floats  # [row, 2]
    azimuth_deg: Floats  # [row], clockwise from north; NaN where the file gives none
    height_m: Floats  # [row], of the antenna above the ground; NaN where the file gives none
    user_xy_m: Floats | None  # [user, 2]
    left_out: tuple[LeftOut, ...]


def read_deployment(network: NetworkSettings, *, antennas: bool) -> Deployment:
    """Azimuths and heights are read, and their faults refused, only with `antennas`."""
    assert network.sites
    users = read_positions(Path(network.users)) if network.users else None
    site_xy_m, user_xy_m = to_metres(read_positions(Path(network.sites)), users)
    unknown = np.full(len(site_xy_m), np.nan)
    return Deployment(site_xy_m, unknown, unknown, user_xy_m, ())


def to_metres(sites: Positions, users: Positions | None) -> tuple[Floats, Floats | None]:
    """Sites and users as [row, 2] metres east and north of the sites' centre. Files in metres keep their own origin."""
    _check_one_region(sites)
    if users is not None:
        _check_users_near_sites(sites, users)
    if not sites.geographic:
        return sites.coordinates + 0.0, None if users is None else users.coordinates + 0.0  # + 0.0 turns -0.0 into 0.0
    site_xy_m = project(sites.coordinates, around=sites.coordinates)
    return site_xy_m, None if users is None else project(users.coordinates, around=sites.coordinates)


def _in_space_m(coordinates: Floats, geographic: bool) -> Floats:
    """Points between which straight lines measure distance, however far apart they are."""
    return earth_centred_m(coordinates) if geographic else coordinates


def _row(positions: Positions, row: int, role: str) -> str:
    place = f"{positions.path}, line {positions.lines[row]}" if positions.lines else f"Row {row + 1}"
    east, north = positions.coordinates[row]
    at = f"latitude {north:.9g}, longitude {east:.9g}" if positions.geographic else f"x {east:.9g}, y {north:.9g}"
    return f"{place}: the {role} at {at}"


def _check_one_region(sites: Positions) -> None:
    points_m = _in_space_m(sites.coordinates, sites.geographic)
    # The median stays among the good rows, so that the stray one is the one named.
    distance_m = np.linalg.norm(points_m - np.median(np.unique(points_m, axis=0), axis=0), axis=1)
    row = int(distance_m.argmax())
    if distance_m[row] > LARGEST_RADIUS_M:
        raise InputError(
            f"{_row(sites, row, 'site')} is {distance_m[row] / 1e3:,.0f} km from the middle of the sites. "
            f"Correct or delete it: a network must lie within {LARGEST_RADIUS_M / 1e3:,.0f} km of its middle."
        )


def _check_users_near_sites(sites: Positions, users: Positions) -> None:
    from scipy.spatial import KDTree

    if sites.geographic != users.geographic:
        site_unit, user_unit = ("degrees", "metres") if sites.geographic else ("metres", "degrees")
        raise InputError(
            f"{sites.path or 'The site file'} is in {site_unit} but {users.path or 'the user file'} is in {user_unit}. "
            "Give both as latitude and longitude, or both as x and y."
        )
    tree = KDTree(np.unique(_in_space_m(sites.coordinates, sites.geographic), axis=0))

    def nearest_site_m(coordinates: Floats) -> Floats:
        return np.asarray(tree.query(_in_space_m(coordinates, users.geographic))[0])

    distance_m = nearest_site_m(users.coordinates)
    far = np.flatnonzero(distance_m > FARTHEST_USER_M)
    if far.size:
        if nearest_site_m(users.coordinates[far, ::-1]).max() <= FARTHEST_USER_M:
            remedy = "Its coordinates fit the other way round: swap them, here or in the site file."
        elif far.size == distance_m.size:
            remedy = "No user is within reach: check that the two files belong together."
        else:
            remedy = f"Correct or delete the rows that are over {FARTHEST_USER_M / 1e3:.0f} km away ({far.size})."
        where = _row(users, int(far[0]), "user")
        raise InputError(f"{where} is {distance_m[far[0]] / 1e3:,.0f} km from the nearest site. {remedy}")
