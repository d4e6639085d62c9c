"""Sites on a hexagonal lattice, with or without wrap-around."""

import itertools
import math

import numpy as np

from edgepad.support.arrays import Floats, Ints
from edgepad.support.errors import InputError

_BASIS = np.array([[1.0, 0.0], [0.5, math.sqrt(3) / 2]])


def polygon(corners: int, radius_m: float) -> Floats:
    """[corner, 2] of a regular one."""
    angle = (np.arange(corners) + 0.5) * 2 * math.pi / corners
    return np.column_stack([radius_m * np.cos(angle), radius_m * np.sin(angle)])


def _turned(xy: Floats, sectors: int) -> Floats:
    """Sites with sectors lie turned by 30 degrees, so that antennas point at neighbours: 3GPP's clover leaves."""
    return xy @ np.array([[_BASIS[1, 1], 0.5], [-0.5, _BASIS[1, 1]]]) if sectors > 1 else xy


def hexagon(radius_m: float, sectors: int) -> Floats:
    """[corner, 2]: the points nearest to a site."""
    return _turned(polygon(6, radius_m), sectors)


def _spiral(rings: int) -> tuple[Ints, Ints]:
    """Lattice coordinates [point, 2], ring by ring and nearest first, with their squared distances."""
    axis = np.arange(-rings, rings + 1)
    a, b = (grid.ravel() for grid in np.meshgrid(axis, axis))
    ring = np.maximum.reduce([abs(a), abs(b), abs(a + b)])
    squared = a * a + a * b + b * b
    angle = np.arctan2(b * _BASIS[1, 1], a + b / 2) % (2 * math.pi)
    order = np.lexsort((angle, squared, ring))[: 3 * rings * (rings + 1) + 1]
    return np.column_stack([a, b])[order], squared[order]


def _period(sites: int) -> tuple[int, int] | None:
    """The most nearly equal (i, j) with i^2 + ij + j^2 = sites. Only such sizes tile the plane."""
    for j in range(math.isqrt(sites // 3), -1, -1):
        i = (math.isqrt(4 * sites - 3 * j * j) - j) // 2
        if i * i + i * j + j * j == sites:
            return i, j
    return None


def _check_size(cells: int, sectors: int, *, wrap_around: bool) -> None:
    def fits(size: int) -> bool:
        return size % sectors == 0 and not (wrap_around and _period(size // sectors) is None)

    if not fits(cells):
        nearest = (next(filter(fits, sizes), None) for sizes in (range(cells, 0, -1), itertools.count(cells)))
        fault = "cannot wrap around" if wrap_around else f"cannot be sites of {sectors} sectors"
        counted = f" It counts sectors, {sectors} to a site." * (sectors > 1)
        sizes = " and ".join(str(size) for size in nearest if size)
        raise InputError(f"network.cells = {cells} {fault}. The nearest that can are {sizes}.{counted}")


def hexagonal_sites(cells: int, radius_m: float, *, wrap_around: bool, sectors: int = 1) -> tuple[Floats, Floats]:
    """Site positions [site, 2] from the centre outwards, and the offsets [copy, 2] of the network's copies."""
    _check_size(cells, sectors, wrap_around=wrap_around)
    sites, to_metres = cells // sectors, _turned(_BASIS, sectors) * math.sqrt(3) * radius_m
    points, squared = _spiral(math.isqrt(sites // 2) + 2)
    if not wrap_around or (period := _period(sites)) is None:
        return points[:sites] @ to_metres, np.zeros((1, 2))
    i, j = period
    nearest_first = np.argsort(squared, kind="stable")
    a, b = points[nearest_first].T
    # Two points are copies of one site when they differ by whole periods (i, j) and (-j, i + j).
    identity = ((i + j) * a + j * b) % sites * sites + (i * b - j * a) % sites
    chosen = np.sort(nearest_first[np.unique(identity, return_index=True)[1]])
    copies = _spiral(2)[0] @ np.array([[i, j], [-j, i + j]])
    return points[chosen] @ to_metres, copies @ to_metres
