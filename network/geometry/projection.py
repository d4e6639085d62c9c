"""From longitude and latitude on the WGS 84 ellipsoid to a local plane."""

import math

import numpy as np

from edgepad.support.arrays import Floats

_EQUATOR_RADIUS_M = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)


def earth_centred_m(degrees: Floats) -> Floats:
    """[row, 2] longitude and latitude as [row, 3] metres from the Earth's centre."""
    return _surface_m(_verticals(degrees))


def project(degrees: Floats, around: Floats) -> Floats:
    """[row, 2] longitude and latitude as metres east and north of the centre of the distinct points in `around`.

    The projection is azimuthal equidistant: offsets in the tangent plane, times a / sin(a) for a point at an angle a
    from the centre. It stretches lengths by at most a^2 / 6. No result depends on the order or repetition of rows.
    """
    # Averaging directions rather than angles knows no seam at the 180th meridian.
    mean = np.array([math.fsum(axis) for axis in _verticals(np.unique(_canonical(around), axis=0)).T])
    up = mean / math.hypot(*mean)
    longitude = math.atan2(up[1], up[0])
    east = np.array([-math.sin(longitude), math.cos(longitude), 0.0])
    north = np.cross(up, east)

    distinct, rows = np.unique(_canonical(degrees), axis=0, return_inverse=True)
    verticals = _verticals(distinct)
    offset_m = _surface_m(verticals) - _surface_m(up[None])
    angle = np.arctan2(np.hypot(_along(verticals, east), _along(verticals, north)), _along(verticals, up))
    xy_m = np.column_stack([_along(offset_m, east), _along(offset_m, north)]) / np.sinc(angle / np.pi)[:, None]
    return np.asarray(xy_m[rows.ravel()] + 0.0, dtype=np.float64)


def _canonical(degrees: Floats) -> Floats:
    """One spelling for each place: longitude 180 for -180, and 0.0 for -0.0."""
    return np.where(degrees == -180, 180.0, degrees + 0.0)


def _along(vectors: Floats, direction: Floats) -> Floats:
    # Not a matrix product, whose rounding depends on a row's place in the array.
    return np.asarray(vectors[:, 0] * direction[0] + vectors[:, 1] * direction[1] + vectors[:, 2] * direction[2])


def _verticals(degrees: Floats) -> Floats:
    """[row, 3] unit normals of the ellipsoid."""
    longitude, latitude = np.radians(degrees[:, 0]), np.radians(degrees[:, 1])
    radial = np.cos(latitude)
    return np.column_stack([radial * np.cos(longitude), radial * np.sin(longitude), np.sin(latitude)])


def _surface_m(verticals: Floats) -> Floats:
    """[row, 3] points of the ellipsoid that have these normals."""
    radius_m = _EQUATOR_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * verticals[:, 2:] ** 2)
    return np.asarray(radius_m * verticals * (1, 1, 1 - _ECCENTRICITY_SQUARED))
