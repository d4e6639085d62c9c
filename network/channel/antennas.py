"""Base stations' antennas, after 3GPP TR 38.901, clause 7.3. Users' are isotropic."""

import math
from typing import NamedTuple, Self

import numpy as np

from edgepad.network.geometry.layout import Geometry
from edgepad.support.arrays import Floats, Ints, inner_kernel

NEPERS_PER_DB = math.log(10) / 10
_ELEMENT_DBI, _BEAMWIDTH_RAD, _FRONT_TO_BACK_DB = 8.0, math.radians(65), 30.0
_COLUMN_ELEMENTS = 10  # half a wavelength apart


class Masts(NamedTuple):
    """What a kernel needs to know of the receivers."""

    xy_m: Floats  # [cell, 2]
    copies_xy_m: Floats  # [copy, 2]
    site: Ints  # [cell]
    azimuth_rad: Floats  # [cell], clockwise from north, or NaN
    height_m: Floats  # [cell]
    tilt_rad: Floats  # [cell], electrical and downwards

    @classmethod
    def of(cls, geometry: Geometry, usual_height_m: float, usual_tilt_deg: float) -> Self:
        site, azimuth_deg, height_m, tilt_deg = geometry.antennas
        height_m = np.nan_to_num(height_m, nan=usual_height_m)
        tilt_rad = np.radians(np.nan_to_num(tilt_deg, nan=usual_tilt_deg))
        return cls(geometry.site_xy_m, geometry.copies_xy_m, site, np.radians(azimuth_deg), height_m, tilt_rad)


@inner_kernel
def offset_from_mast_m(x_m: float, y_m: float, masts: Masts, cell: int) -> tuple[float, float]:
    """East and north from a cell's mast to the nearest wrapped copy of a point."""
    dx_m, dy_m, copies_xy_m = x_m - masts.xy_m[cell, 0], y_m - masts.xy_m[cell, 1], masts.copies_xy_m
    least_m2, east_m, north_m = np.inf, dx_m, dy_m
    for copy in range(len(copies_xy_m)):
        distance_m2 = (dx_m + copies_xy_m[copy, 0]) ** 2 + (dy_m + copies_xy_m[copy, 1]) ** 2
        if distance_m2 < least_m2:
            least_m2, east_m, north_m = distance_m2, dx_m + copies_xy_m[copy, 0], dy_m + copies_xy_m[copy, 1]
    return east_m, north_m


@inner_kernel
def element_gain_db(azimuth_rad: float, bearing_rad: float, elevation_rad: float) -> float:
    """Table 7.3-1: 8 - min(12 (aside / 65 deg)^2 + 12 (elevation / 65 deg)^2, 30). Without an azimuth, isotropic."""
    if math.isnan(azimuth_rad):
        return 0.0
    aside_rad = bearing_rad - azimuth_rad
    aside_rad -= 2 * math.pi * np.rint(aside_rad / (2 * math.pi))
    return _ELEMENT_DBI - min(12 * (aside_rad**2 + elevation_rad**2) / _BEAMWIDTH_RAD**2, _FRONT_TO_BACK_DB)


@inner_kernel
def column_gain(elevation_rad: float, tilt_rad: float) -> float:
    """Of M elements in a column: sin^2(M x) / (M sin^2 x), for x = (pi / 2) (sin elevation + sin downtilt)."""
    half_step = math.pi / 2 * (math.sin(elevation_rad) + math.sin(tilt_rad))
    if abs(math.sin(half_step)) < 1e-9:
        return float(_COLUMN_ELEMENTS)
    return (math.sin(_COLUMN_ELEMENTS * half_step) / math.sin(half_step)) ** 2 / _COLUMN_ELEMENTS
