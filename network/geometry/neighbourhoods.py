"""The cells within some borders of each cell, which are those that its station may talk to."""

import functools
from typing import NamedTuple

import numpy as np

from edgepad.network.geometry.neighbours import Topology
from edgepad.support.arrays import Ints, kernel
from edgepad.support.errors import InputError

MAX_NEIGHBOURS = 1000


class Neighbourhoods(NamedTuple):
    """Both are [cell, neighbour], padded with -1. The relation is symmetric."""

    cells: Ints  # ascending
    place_there: Ints  # the cell's own place among that neighbour's neighbours


@kernel
def _search(first_border: Ints, across: Ints, hops: int, found: Ints) -> int:
    """Breadth first from each cell, into `found` [cell, neighbour] as far as it has room.

    Returns the most neighbours of any cell, or the first count that is over the limit.
    """
    cells, most = len(found), 0
    seen_from, queue = np.full(cells, -1), np.empty(cells, np.int64)
    for cell in range(cells):
        seen_from[cell], queue[0], start, count = cell, cell, 0, 1
        for _ in range(hops):
            ring, start = range(start, count), count
            for place in ring:
                for other in across[first_border[queue[place]] : first_border[queue[place] + 1]]:
                    if seen_from[other] != cell:
                        seen_from[other], queue[count], count = cell, other, count + 1
        most = max(most, count - 1)
        if most > MAX_NEIGHBOURS:
            break
        for place in range(min(count - 1, found.shape[1])):
            found[cell, place] = queue[place + 1]
    return most


@functools.lru_cache(maxsize=4)
def neighbourhoods(topology: Topology, hops: int) -> Neighbourhoods:
    cells, pairs = topology.cells, topology.neighbour_pairs
    borders = np.searchsorted(pairs[:, 0], np.arange(cells + 1)), pairs[:, 1].copy(), min(hops, cells)
    if (most := _search(*borders, np.empty((cells, 0), np.int64))) > MAX_NEIGHBOURS:
        raise InputError(
            f"With neighbour_hops = {hops} a cell has over {MAX_NEIGHBOURS:,} neighbours, which is the limit. "
            "Lower it, and pass messages on from cell to cell."
        )
    _search(*borders, found := np.full((cells, most), cells))
    found.sort(axis=1)
    cell, place = np.nonzero(found < cells)
    other, place_there = found[cell, place], np.full(found.shape, -1)
    place_there[cell, place] = place[np.searchsorted(cell * cells + other, other * cells + cell)]
    return Neighbourhoods(np.where(found < cells, found, -1), place_there)
