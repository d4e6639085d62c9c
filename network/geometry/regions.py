"""Discs on the ground: the one that a scenario chooses, and the densest one in a file."""

import math
import re

import numpy as np

from edgepad.network.geometry.projection import earth_centred_m
from edgepad.support.arrays import Bools, Floats
from edgepad.support.errors import InputError
from edgepad.tables.positions import numbers
from edgepad.tables.positions.choice import setting
from edgepad.tables.positions.points import point_of
from edgepad.tables.positions.reading import Positions

METRES_IN_A_DEGREE = 111_000
_EARTH_RADIUS_M = 6_371_000.0
_BATCH_ROWS = 2**16
_SUGGESTED_RADII_M = (5000, 20_000, 50_000)
_ENOUGH_SITES = 7  # a cell and its neighbours
_CANDIDATES = 12


def in_space_m(coordinates: Floats, *, geographic: bool) -> Floats:
    """Points between which straight lines measure distance, however far apart they are."""
    return earth_centred_m(coordinates) if geographic else coordinates


def distances_m(coordinates: Floats, point_m: Floats, *, geographic: bool) -> Floats:
    """In straight lines, to a point of `in_space_m`. Batches keep a million rows in little memory."""
    batches = np.split(coordinates, range(_BATCH_ROWS, len(coordinates), _BATCH_ROWS))
    return np.concatenate(
        [np.linalg.norm(in_space_m(batch, geographic=geographic) - point_m, axis=1) for batch in batches]
    )


def distinct(coordinates: Floats) -> Floats:
    """As numpy.unique along the rows, and several times as quick."""
    return np.unique(np.ascontiguousarray(coordinates).view(np.complex128)).view(np.float64).reshape(-1, 2)


def within(coordinates: Floats, centre: Floats, radius_m: float, *, geographic: bool) -> Bools:
    chord_m = 2 * _EARTH_RADIUS_M * math.sin(radius_m / 2 / _EARTH_RADIUS_M) if geographic else radius_m
    centre_m = in_space_m(centre[None], geographic=geographic)[0]
    return distances_m(coordinates, centre_m, geographic=geographic) <= chord_m


def chosen_centre(text: str, radius_m: float, sites: Positions) -> Floats:
    """East and north. A centre with no site near it is refused."""
    wanted = "latitude,longitude in degrees, such as 45.07,7.67" if sites.geographic else "x=1200,y=-300 in metres"
    labelled = re.fullmatch(r"\s*x\s*=([^,]+),\s*y\s*=([^,]+)", text)
    point = point_of(
        f"{labelled[1]};{labelled[2]}" if labelled else re.sub(r"^([+-]?\d+),(\d+)$", r"\1;\2", text.strip())
    )
    stated = bool(labelled or (point and point.order))
    east, north = ("", "") if not point else point[:2] if stated else point[1::-1]
    if sites.geographic:
        centre = np.array([numbers.degrees(east, "EW"), numbers.degrees(north, "NS")], np.float64)
    else:
        centre = np.array([numbers.metres(east, "."), numbers.metres(north, ".")], np.float64)
    if not (np.abs(centre) <= (180 if sites.geographic else 1e8)).all():
        raise InputError(f"network.centre = {text} is not allowed: for {sites.table.name}, give {wanted}.")

    def has_sites(at: Floats) -> bool:
        possible = not sites.geographic or abs(at[1]) <= 90
        return possible and bool(within(sites.coordinates, at, radius_m, geographic=sites.geographic).any())

    as_given, turned = (_centre_setting(at, geographic=sites.geographic) for at in (centre, centre[::-1]))
    if not sites.geographic and not stated and centre[0] != centre[1] and has_sites(centre[::-1]):
        if has_sites(centre):  # in metres, habit puts x first and the key puts north first
            raise InputError(f"network.centre = {text} could be either way round. Give {turned} or {as_given} instead.")
        return centre[::-1]
    if has_sites(centre):
        return centre
    cause = f"{sites.table.name} has no site within {radius_m:,.0f} m of network.centre = {text}."
    if has_sites(centre[::-1]):
        raise InputError(f"{cause} The latitude comes first: give {turned} instead.")
    densest = densest_region(sites.coordinates[sites.placed], geographic=sites.geographic)
    raise InputError(f"{cause} Give {densest}.")


def _centre_setting(centre: Floats, *, geographic: bool) -> str:
    east, north = (f"{value + 0.0:.10g}" for value in centre)
    return setting("network.centre", f"{north},{east}" if geographic else f"x={east},y={north}")


def densest_region(coordinates: Floats, *, geographic: bool) -> str:
    """The settings that keep it, and its number of sites, to follow "add"."""
    sites = distinct(coordinates)
    for radius_m in _SUGGESTED_RADII_M:
        # Degrees make squares that narrow towards the poles, which is near enough to find candidates.
        squares = np.floor(sites / (radius_m / (METRES_IN_A_DEGREE if geographic else 1))) @ np.array([2.0**26, 1])
        keys, counts = np.unique(squares, return_counts=True)
        fullest = keys[np.argsort(-counts, kind="stable")[:_CANDIDATES]]
        centres = [np.median(sites[squares == key], axis=0).round(3 if geographic else 0) for key in fullest]
        inside = [sites[within(sites, centre, radius_m, geographic=geographic)] for centre in centres]
        best = int(np.argmax(list(map(len, inside))))
        moved = np.median(inside[best], axis=0).round(3 if geographic else 0)  # a square cuts a town anywhere
        count, centre = len(inside[best]), centres[best]
        if (there := int(within(sites, moved, radius_m, geographic=geographic).sum())) >= count:
            count, centre = there, moved
        if count >= min(_ENOUGH_SITES, len(sites) / 4):
            break
    settings = f"{_centre_setting(centre, geographic=geographic)} {setting('network.within_m', radius_m)}"
    return f"{settings} for its densest region, with {count:,} site{'s' * (count > 1)}"
