"""Which cells border each other, and which links between them are drawn exactly."""

import functools
from dataclasses import dataclass
from typing import Literal

import numpy as np

from edgepad.network.geometry.layout import Geometry
from edgepad.network.instance import Instance
from edgepad.support.arrays import Bools, Floats, Gains, Ints

_BORDER_CANDIDATES = 12
# Of the distances that gains suggest. It is below a real path loss's, so that a doubtful border is left out: one too
# many costs every cell a round in each turn.
_EXPONENT = 2.5


@dataclass(frozen=True, eq=False)
class Topology:
    near: Ints  # [cell, near], ascending: the cells to which this cell's users have exact links, its own included
    neighbour_pairs: Ints  # [pair, 2], sorted, each border in both directions
    colour: Ints  # [cell], different for neighbours
    large: bool  # whether cells beyond `near` act through the far field

    @property
    def cells(self) -> int:
        return len(self.near)

    @property
    def channel(self) -> Literal["dense", "large"]:
        return "large" if self.large else "dense"

    @functools.cached_property
    def spaced_colour(self) -> Ints:
        """[cell], different for any two cells that are neighbours or share one."""
        return _colours(self.cells, self.neighbour_pairs, spaced=True)


def _both_ways(pairs: Ints, cells: int) -> Ints:
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    codes = np.unique(np.concatenate([pairs @ [cells, 1], pairs @ [1, cells]]))
    return np.column_stack([codes // cells, codes % cells])


def _topology(near: Ints, pairs: Ints, *, large: bool) -> Topology:
    pairs = _both_ways(pairs, len(near))
    return Topology(near, pairs, _colours(len(near), pairs, spaced=False), large)


def _colours(cells: int, pairs: Ints, *, spaced: bool) -> Ints:
    """Each cell in turn takes the lowest colour that no neighbour has, nor if `spaced` any neighbour's neighbour."""
    first, colour = np.searchsorted(pairs[:, 0], np.arange(cells + 1)), np.full(cells, -1)
    for cell in range(cells):
        rivals = pairs[first[cell] : first[cell + 1], 1]
        if spaced:
            rivals = np.concatenate([rivals, *(pairs[first[other] : first[other + 1], 1] for other in rivals)])
        taken = set(colour[rivals].tolist())
        colour[cell] = min(set(range(len(taken) + 1)) - taken)
    return colour


def _all_cells(cells: int) -> Ints:
    return np.tile(np.arange(cells), (cells, 1))


def _nearest(geometry: Geometry, count: int) -> tuple[Ints, Floats]:
    """For each cell the `count` nearest cells or copies of cells [cell, count], and their offsets [cell, count, 2]."""
    from scipy.spatial import KDTree

    points = (geometry.copies_xy_m[:7, None] + geometry.centre_xy_m).reshape(-1, 2)
    count = min(count, len(points))
    found = np.reshape(KDTree(points).query(geometry.centre_xy_m, count)[1], (geometry.cells, count))
    return found % geometry.cells, points[found] - geometry.centre_xy_m[:, None]


def _borders(geometry: Geometry) -> Ints:
    """Pairs of cells with no third centre in the circle between theirs (the Gabriel graph)."""
    found, offsets = _nearest(geometry, _BORDER_CANDIDATES + 1)
    products = np.einsum("cix,cjx->cij", offsets, offsets)
    blocked = (products > 1.000001 * np.einsum("cjj->cj", products)[:, None]).any(axis=2)
    cell, rank = np.nonzero(~blocked)
    return np.column_stack([cell, found[cell, rank]])


def topology_of_sites(geometry: Geometry, near_cells: int | None) -> Topology:
    """Exact links to all cells, or, for the large-network channel, to each cell's `near_cells` nearest."""
    cells = geometry.cells
    if near_cells is None or near_cells + 1 >= cells:
        near = _all_cells(cells)
    elif len(geometry.copies_xy_m) > 1 and cells < 4 * near_cells:
        # On a small wrapped network the nearest points include several copies of one cell.
        found = _nearest(geometry, 7 * cells)[0]
        near = np.array([list(dict.fromkeys(row.tolist()))[: near_cells + 1] for row in found])
    else:
        near = _nearest(geometry, near_cells + 1)[0]
    return _topology(np.sort(near, axis=1), _borders(geometry), large=near_cells is not None)


def _borders_by_gain(gain: Gains, serving_cell: Ints) -> Ints:
    """As `_borders`, with two cells' distance judged by the mean gain in dB from each one's users to the other."""
    cells, mean_gain = gain.shape[1], gain.mean(axis=2, dtype=np.float64)
    weakest = mean_gain.min(initial=1.0, where=mean_gain > 0)  # stands in for a link that a ray tracer did not find
    log_sums, users = np.zeros((cells, cells)), np.bincount(serving_cell, minlength=cells)
    np.add.at(log_sums, serving_cell, np.log(np.maximum(mean_gain, weakest)))
    links = users[:, None] + users
    squared = np.where(links > 0, np.exp(-2 / _EXPONENT * (log_sums + log_sums.T) / np.maximum(links, 1)), np.inf)
    np.fill_diagonal(squared, np.inf)
    found = np.argsort(squared, axis=1, kind="stable")[:, :_BORDER_CANDIDATES]
    own = np.take_along_axis(squared, found, axis=1)
    blocked = (own[:, :, None] + squared[found[:, :, None], found[:, None]] < own[:, None]).any(axis=1)
    cell, rank = np.nonzero(~blocked & np.isfinite(own))
    return np.column_stack([cell, found[cell, rank]])


def _can_be_served(instance: Instance) -> Bools:
    """[user]: alone, by water-filling the power cap over all subchannels. The others must change nobody's result."""
    own_gain = instance.gain[np.arange(len(instance.gain)), instance.serving_cell]
    floors_w = np.sort(instance.noise_w / np.maximum(own_gain, 1e-100, dtype=np.float64), axis=1)
    levels_w = (instance.max_tx_power_w + floors_w.cumsum(axis=1)) / np.arange(1, floors_w.shape[1] + 1)
    bps_per_hz = np.log2(np.maximum(levels_w.min(axis=1, keepdims=True) / floors_w, 1)).sum(axis=1)
    most_bps = np.minimum(instance.bandwidth_hz * bps_per_hz, instance.server_rate_bps[instance.serving_cell])
    return np.asarray(instance.bits / instance.deadline_s <= most_bps)


def borders_of(instance: Instance) -> Ints:
    """[pair, 2]: as given, or else as its gains suggest."""
    if instance.neighbour_pairs is not None:
        return instance.neighbour_pairs
    served = _can_be_served(instance)
    pairs = _borders_by_gain(instance.gain[served], instance.serving_cell[served])
    return _both_ways(pairs, instance.gain.shape[1])


def topology_of_instance(instance: Instance) -> Topology:
    return _topology(_all_cells(instance.gain.shape[1]), borders_of(instance), large=False)
