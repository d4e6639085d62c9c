"""The large-network channel's far field: distant cells act through their mean gain, grouped by distance.

Sources are single cells, or the nodes of a binary tree over blocks of consecutive cells (Barnes and Hut's
scheme). A receiver takes a node whole when the node is small for its distance and holds none of the cells
whose links it has exactly. So every cell is counted exactly once, and a receiver has O(log cells) terms.
"""

import math
from dataclasses import dataclass

import numpy as np

from edgepad.network.arrays import Floats, Ints, kernel
from edgepad.network.channel import PathLoss, log_path_gain, squared_distance_m2
from edgepad.network.drops import RandomDrops
from edgepad.network.geometry import BLOCK_CELLS

_SEPARATION = 9.0  # a node is taken whole when distance^2 exceeds this many times its mean squared radius


@dataclass(frozen=True, eq=False)
class FarField:
    """A sparse matrix of mean gains, a row for each receiving cell."""

    first_term: Ints  # [receiver + 1]
    source: Ints  # [term]: a cell, or the number of cells plus a node
    mean_gain: Floats  # [term]


def node_ranges(cells: int) -> tuple[Ints, Ints]:
    """The cells [node, (start, stop)] and the children [node, 2] (-1 for none) of each node. Blocks come first."""
    ranges = [(start, min(start + BLOCK_CELLS, cells)) for start in range(0, cells, BLOCK_CELLS)]
    children = [(-1, -1)] * len(ranges)
    level = list(range(len(ranges)))
    while len(level) > 1:
        parents = []
        for left, right in zip(level[::2], level[1::2], strict=False):
            parents.append(len(ranges))
            ranges.append((ranges[left][0], ranges[right][1]))
            children.append((left, right))
        level = parents + level[2 * len(parents) :]
    return np.array(ranges), np.array(children)


@kernel
def _mean_gain(distance_m2: float, spread_m2: float, loss: PathLoss) -> float:
    """The mean over shadowing and, to second order, over users scattered about a centre."""
    scatter = 1 + loss.exponent**2 / 4 * min(spread_m2 / max(distance_m2, loss.min_distance_m**2), 1.0)
    return scatter * math.exp(log_path_gain(distance_m2, loss) + loss.shadowing_nepers**2 / 2)


@kernel
def _terms(
    receivers: Ints,
    first_exact: Ints,
    exact: Ints,
    centre_xy_m: Floats,
    spread_m2: Floats,
    ranges: Ints,
    children: Ints,
    copies_xy_m: Floats,
    loss: PathLoss,
    first_term: Ints,
    source: Ints,
    mean_gain: Floats,
) -> None:
    """Walk the tree for each receiver. With empty `source`, only count, into `first_term`."""
    cells = len(centre_xy_m) - len(ranges)
    stack = np.empty(64 + BLOCK_CELLS, np.int64)
    term = 0
    for row in range(len(receivers)):
        here = receivers[row]
        stack[0], depth = len(centre_xy_m) - 1, 1
        next_exact = first_exact[row]
        while depth:
            depth -= 1
            item = stack[depth]
            start, stop = (item, item + 1) if item < cells else (ranges[item - cells, 0], ranges[item - cells, 1])
            # Items come off the stack in ascending order, so one cursor finds the exact cells among them.
            while next_exact < first_exact[row + 1] and exact[next_exact] < start:
                next_exact += 1
            holds_exact = next_exact < first_exact[row + 1] and exact[next_exact] < stop
            distance_m2 = squared_distance_m2(
                centre_xy_m[item, 0] - centre_xy_m[here, 0], centre_xy_m[item, 1] - centre_xy_m[here, 1], copies_xy_m
            )
            if not holds_exact and (item < cells or distance_m2 > _SEPARATION * spread_m2[item]):
                if len(source):
                    source[term], mean_gain[term] = item, _mean_gain(distance_m2, spread_m2[item], loss)
                term += 1
            elif item >= cells and children[item - cells, 0] >= 0:
                stack[depth], stack[depth + 1] = cells + children[item - cells, 1], cells + children[item - cells, 0]
                depth += 2
            elif item >= cells:
                for cell in range(stop - 1, start - 1, -1):
                    stack[depth] = cell
                    depth += 1
        first_term[row + 1] = term


def far_field(drops: RandomDrops, receivers: range) -> FarField:
    """The terms that stand for every cell without exact links to each of `receivers`."""
    geometry, near = drops.geometry, drops.topology.near
    ranges, children = node_ranges(geometry.cells)
    sites, scatter_m2 = geometry.site_xy_m, geometry.user_spread_m2()
    centres = np.array([sites[start:stop].mean(axis=0) for start, stop in ranges])
    spreads = [sites[start:stop].var(axis=0).sum() + scatter_m2[start:stop].mean() for start, stop in ranges]
    sender, rank = np.nonzero((near >= receivers.start) & (near < receivers.stop))
    order = np.argsort(near[sender, rank], kind="stable")
    first_exact = np.searchsorted(near[sender, rank][order], np.arange(receivers.start, receivers.stop + 1))
    tree = (np.vstack([sites, centres]), np.concatenate([scatter_m2, spreads]), ranges, children)
    given = (np.array(receivers), first_exact, sender[order], *tree, geometry.copies_xy_m, drops.path_loss)
    first_term = np.zeros(len(receivers) + 1, np.int64)
    _terms(*given, first_term, np.empty(0, np.int64), np.empty(0))
    field = FarField(first_term, np.empty(first_term[-1], np.int64), np.empty(first_term[-1]))
    _terms(*given, field.first_term, field.source, field.mean_gain)
    return field


def mean_gain_matrix(drops: RandomDrops) -> Floats:
    """[sender, receiver]: the far field written out, zero where links are exact."""
    cells = drops.topology.cells
    field, ranges = far_field(drops, range(cells)), node_ranges(cells)[0]
    spans = np.vstack([np.arange(cells)[:, None] + [0, 1], ranges])[field.source]
    matrix = np.zeros((cells, cells))
    receivers = np.repeat(np.arange(cells), np.diff(field.first_term))
    for receiver, (start, stop), mean_gain in zip(receivers, spans, field.mean_gain, strict=True):
        matrix[start:stop, receiver] += mean_gain
    return matrix
