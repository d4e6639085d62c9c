"""Real sites and users on a plane in metres: the rows of their files that make one network."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from edgepad.network.geometry.left_out import LeftOut, as_ranges
from edgepad.network.geometry.projection import project
from edgepad.network.geometry.traces import Trace
from edgepad.network.scenario.keys import NetworkSettings
from edgepad.support.arrays import Bools, Floats
from edgepad.support.errors import InputError

if TYPE_CHECKING:  # every actor imports this module, and none reads a file
    from edgepad.tables.positions.reading import Positions


@dataclass(frozen=True, eq=False)
class Deployment:
    """The rows that were kept of a scenario's site and user files. A site may have several.

    A row with several azimuths is repeated for each.
    """

    site_xy_m: Floats  # [row, 2]
    azimuth_deg: Floats  # [row], clockwise from north; NaN where the file gives none
    height_m: Floats  # [row], of the antenna above the ground; NaN where the file gives none
    tilt_deg: Floats  # [row], likewise
    user_xy_m: Floats | None  # [user, 2]
    left_out: tuple[LeftOut, ...]
    trace: Trace | None  # in which case the users above are those of its fullest moment


def file_hashes(network: NetworkSettings) -> dict[str, str]:
    """Of the contents of the site and user files, by key."""
    if not network.sites:
        return {}
    from edgepad.tables.positions.formats import file_digest

    paths = {"network.sites": network.sites, "network.users": network.users}
    return {key: file_digest(Path(path)) for key, path in paths.items() if path}


def read_deployment(
    network: NetworkSettings, *, antennas: bool, tilts: bool = False, traced: bool = False
) -> Deployment:
    """Azimuths and heights are read, and their faults refused, only with `antennas`; and tilts only with `tilts`."""
    from edgepad.network.geometry import antenna_columns, regions, strays, trace_columns

    assert network.sites
    hashes, radius_m = file_hashes(network), network.within_m
    sites = _read(network.sites, hashes["network.sites"], network.site_columns, network.where, of_sites=True)
    if network.centre and radius_m:
        centre = regions.chosen_centre(network.centre, radius_m, sites)
        kept = regions.within(sites.coordinates, centre, radius_m, geographic=sites.geographic)
        far = np.zeros_like(kept)
        strays.check_region_fits(sites, kept, radius_m)
    else:
        centre, far = None, strays.far_sites(sites)
        kept = sites.placed & ~far
    places = sites.coordinates[kept]
    tilt_deg = antenna_columns.antenna_values(sites, "tilt", kept)[:, 0] if tilts else np.full(len(places), np.nan)
    left_out = _left_out("network.sites", network.sites, sites, far, tilted=int(np.isfinite(tilt_deg).sum()))
    user_xy_m = trace = None
    if network.users:
        users = _read(network.users, hashes["network.users"], network.user_columns, None, of_sites=False, traced=traced)
        _check_same_unit(sites, users)
        chosen = users.placed
        if centre is not None and radius_m:
            chosen = regions.within(users.coordinates, centre, radius_m, geographic=users.geographic)
        if not chosen.any():
            raise InputError(
                f"{users.table.name} has no user within {radius_m:,.0f} m of network.centre = {network.centre}. "
                "Raise network.within_m, or check the file's latitudes and longitudes."
            )
        far = strays.far_users(places, users, chosen)
        user_xy_m = to_metres(users.coordinates[chosen & ~far], places, geographic=sites.geographic)
        trace, doubts = trace_columns.trace_of(users, chosen & ~far, user_xy_m) if traced else (None, ())
        user_xy_m = trace.at_its_fullest() if trace else user_xy_m
        left_out += _left_out("network.users", network.users, users, far, doubts=doubts)
    site_xy_m = to_metres(places, places, geographic=sites.geographic)
    azimuths_deg = height_m = np.full((len(places), 1), np.nan)
    if antennas:
        azimuths_deg, height_m = (antenna_columns.antenna_values(sites, role, kept) for role in ("azimuth", "height"))
    row, place = np.nonzero(np.isfinite(azimuths_deg) | (np.arange(azimuths_deg.shape[1]) == 0))
    return Deployment(
        site_xy_m[row], azimuths_deg[row, place], height_m[row, 0], tilt_deg[row], user_xy_m, left_out, trace
    )


def to_metres(places: Floats, sites: Floats, *, geographic: bool) -> Floats:
    """`places` as [row, 2] metres east and north of the sites' centre. Files in metres keep their own origin."""
    return project(places, around=sites) if geographic else places + 0.0  # + 0.0 turns -0.0 into 0.0


@functools.lru_cache(maxsize=2)
def _read(
    path: str, digest: str, columns: str | None, where: str | None, *, of_sites: bool, traced: bool = False
) -> "Positions":
    """The points of a sweep share it. `digest` is there to renew the cache when the file changes."""
    from edgepad.network.geometry.site_files import read_file

    return read_file(Path(path), columns, where, of_sites=of_sites, traced=traced)


def _left_out(
    key: str, path: str, file: "Positions", far: Bools, *, tilted: int = 0, doubts: tuple[str, ...] = ()
) -> tuple[LeftOut, ...]:
    numbers = file.table.numbers[file.rows]
    left_out = LeftOut(
        key=key,
        file=Path(path).name,
        rows=len(numbers),
        counted_in=file.table.counted_in,
        without_position=int((~file.placed).sum()),
        without_position_at=as_ranges(numbers[~file.placed]),
        far=int(far.sum()),
        far_at=as_ranges(numbers[far]),
        doubts=file.doubts + doubts,
        tilted=tilted,
    )
    return (left_out,) if left_out.notes() or tilted else ()


def _check_same_unit(sites: "Positions", users: "Positions") -> None:
    if sites.geographic != users.geographic:
        site_unit, user_unit = ("degrees", "metres") if sites.geographic else ("metres", "degrees")
        key = "network.user_columns" if sites.geographic else "network.site_columns"
        raise InputError(
            f"{sites.table.name} is in {site_unit} but {users.table.name} is in {user_unit}. Give both as latitude "
            "and longitude, or both as x and y, or name the coordinate system of the metres, as in "
            f"{key} = crs=EPSG:32632."
        )
