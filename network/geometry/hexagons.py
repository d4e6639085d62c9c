"""Sites on a hexagonal lattice, with or without wrap-around."""

import itertools
import math

import numpy as np

from edgepad.network.arrays import Floats, Ints
from edgepad.network.errors import InputError

_BASIS = np.array([[1.0, 0.0], [0.5, math.sqrt(3) / 2]])


def _spiral(rings: int) -> tuple[Ints, Ints]:
    """Lattice coordinates [point, 2], ring by ring and nearest first, with their squared distances."""
    axis = np.arange(-rings, rings + 1)
    a, b = (grid.ravel() for grid in np.meshgrid(axis, axis))
    ring = np.maximum.reduce([abs(a), abs(b), abs(a + b)])
    squared = a * a + a * b + b * b
    angle = np.arctan2(b * _BASIS[1, 1], a + b / 2) % (2 * math.pi)
    order = np.lexsort((angle, squared, ring))[: 3 * rings * (rings + 1) + 1]
    return np.column_stack([a, b])[order], squared[order]


def _period(cells: int) -> tuple[int, int] | None:
    """The most nearly equal (i, j) with i^2 + ij + j^2 = cells. Only such sizes tile the plane."""
    for j in range(math.isqrt(cells // 3), -1, -1):
        i = (math.isqrt(4 * cells - 3 * j * j) - j) // 2
        if i * i + i * j + j * j == cells:
            return i, j
    return None


def hexagonal_sites(cells: int, radius_m: float, wrap_around: bool) -> tuple[Floats, Floats]:
    """Site positions [cell, 2] from the centre outwards, and the offsets [copy, 2] of the network's copies."""
    to_metres = _BASIS * math.sqrt(3) * radius_m
    points, squared = _spiral(math.isqrt(cells // 2) + 2)
    if not wrap_around:
        return points[:cells] @ to_metres, np.zeros((1, 2))
    period = _period(cells)
    if period is None:
        below = next(size for size in range(cells, 0, -1) if _period(size))
        above = next(size for size in itertools.count(cells) if _period(size))
        raise InputError(f"network.cells = {cells} cannot wrap around. The nearest that can are {below} and {above}.")
    i, j = period
    nearest_first = np.argsort(squared, kind="stable")
    a, b = points[nearest_first].T
    # Two points are copies of one cell when they differ by whole periods (i, j) and (-j, i + j).
    identity = ((i + j) * a + j * b) % cells * cells + (i * b - j * a) % cells
    chosen = np.sort(nearest_first[np.unique(identity, return_index=True)[1]])
    copies = _spiral(2)[0] @ np.array([[i, j], [-j, i + j]])
    return points[chosen] @ to_metres, copies @ to_metres
