"""The large-network channel's far field: distant cells act through their mean gain, grouped by distance.

Sources are single cells, or the nodes of a binary tree over blocks of consecutive cells (Barnes and Hut's
scheme). A receiver takes a node whole when the node is small for its distance and holds none of the cells
whose links it has exactly. So every cell is counted exactly once, and a receiver has O(log cells) terms.

Under TR 38.901 a user behind a thick wall sends far more, and is heard no better. So there a cell's power counts
as it leaves the building, and mean gains are those from outside it.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgepad.network.channel.antennas import NEPERS_PER_DB, element_gain_db, offset_from_mast_m
from edgepad.network.channel.path_loss import log_path_gain
from edgepad.network.channel.propagation import CURVE_POINTS, CURVE_STEP, ChannelModel, MeanChannel
from edgepad.network.geometry.layout import BLOCK_CELLS, Geometry
from edgepad.support.arrays import Floats, Ints, inner_kernel, kernel

_SEPARATION = 9.0  # a node is taken whole when distance^2 exceeds this many times its mean squared radius


class FarField(NamedTuple):
    """A sparse matrix of mean gains, a row for each receiving cell."""

    first_term: Ints  # [receiver + 1]
    source: NDArray[np.int32]  # [term]: a cell, or the number of cells plus a node
    mean_gain: Floats  # [term]


class _Tree(NamedTuple):
    items: Floats  # each cell and then each node, as one patch
    first_patch: Ints  # [item + 1]
    patches: Floats  # the items again, cut finer, for their gains
    ranges: Ints
    children: Ints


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


def _patches(cell_xy_m: Floats, scatter_m2: Floats, starts: Ints) -> Floats:
    """[patch, (x, y, s, cells)] for runs of cells: their centre, and users' mean squared distance s from it."""
    cells = np.diff(starts, append=len(cell_xy_m))
    centre_xy_m = np.add.reduceat(cell_xy_m, starts) / cells[:, None]
    squared_m2 = ((cell_xy_m - np.repeat(centre_xy_m, cells, axis=0)) ** 2).sum(axis=1) + scatter_m2
    return np.column_stack([centre_xy_m, np.add.reduceat(squared_m2, starts) / cells, cells])


@inner_kernel
def _mean_gain(cell: int, patches: Floats, channel: MeanChannel) -> float:
    """From the users of `patches` to a cell, averaged over shadowing and, to second order, over where they stand.

    At a mean squared distance s from a centre d away, E[r^-a] = d^-a (1 + a^2 s / 4 d^2).
    """
    masts, loss, curves, curve_of_cell = channel
    total, cells = 0.0, 0.0
    for patch in range(len(patches)):
        east_m, north_m = offset_from_mast_m(patches[patch, 0], patches[patch, 1], masts, cell)
        distance_m2 = east_m**2 + north_m**2
        scatter = 1 + loss.exponent**2 / 4 * min(patches[patch, 2] / distance_m2, 1.0)
        if len(curves):
            place = min(math.log(max(distance_m2, 1.0)) / 2 / CURVE_STEP, CURVE_POINTS - 1.5)
            below, above = curves[curve_of_cell[cell], int(place)], curves[curve_of_cell[cell], int(place) + 1]
            log_gain = below + (above - below) * (place % 1)
        else:
            log_gain = log_path_gain(distance_m2, loss) + loss.shadowing_nepers**2 / 2
        if not math.isnan(masts.azimuth_rad[cell]):
            log_gain += NEPERS_PER_DB * element_gain_db(masts.azimuth_rad[cell], math.atan2(east_m, north_m), 0.0)
        total += patches[patch, 3] * scatter * math.exp(log_gain)
        cells += patches[patch, 3]
    return total / cells


@kernel
def _terms(receivers: Ints, first_exact: Ints, exact: Ints, tree: _Tree, channel: MeanChannel, field: FarField) -> None:
    """Walk the tree for each receiver. If `field` has no room for terms, only count them, into `first_term`."""
    items, first_patch, patches, ranges, children = tree
    first_term, source, mean_gain = field
    cells = len(items) - len(ranges)
    stack = np.empty(64 + BLOCK_CELLS, np.int64)
    term = 0
    for row in range(len(receivers)):
        stack[0], depth = len(items) - 1, 1
        next_exact = first_exact[row]
        while depth:
            depth -= 1
            item = stack[depth]
            start, stop = (item, item + 1) if item < cells else (ranges[item - cells, 0], ranges[item - cells, 1])
            # Items come off the stack in ascending order, so one cursor finds the exact cells among them.
            while next_exact < first_exact[row + 1] and exact[next_exact] < start:
                next_exact += 1
            holds_exact = next_exact < first_exact[row + 1] and exact[next_exact] < stop
            east_m, north_m = offset_from_mast_m(items[item, 0], items[item, 1], channel.masts, receivers[row])
            if not holds_exact and (item < cells or east_m**2 + north_m**2 > _SEPARATION * items[item, 2]):
                if len(source):
                    own_patches = patches[first_patch[item] : first_patch[item + 1]]
                    source[term], mean_gain[term] = item, _mean_gain(receivers[row], own_patches, channel)
                term += 1
            elif item >= cells and children[item - cells, 0] >= 0:
                stack[depth], stack[depth + 1] = cells + children[item - cells, 1], cells + children[item - cells, 0]
                depth += 2
            elif item >= cells:
                for cell in range(stop - 1, start - 1, -1):
                    stack[depth] = cell
                    depth += 1
        first_term[row + 1] = term


@dataclass(frozen=True, eq=False)
class FarChannel:
    geometry: Geometry
    near: Ints  # as in `Topology`
    model: ChannelModel

    def building_gains(self, drops: Ints, ids: Ints) -> Floats | None:
        """[drop, user]: the factor that all of a user's links share, if the model has buildings."""
        homes = self.model.dwellings(drops, ids)
        return None if homes is None else np.exp(-NEPERS_PER_DB * homes.loss_db)

    def field(self, receivers: range) -> FarField:
        """The terms that stand for every cell without exact links to each of `receivers`."""
        geometry, near = self.geometry, self.near
        ranges, children = node_ranges(geometry.cells)
        centres, scatter_m2 = geometry.centre_xy_m, geometry.user_spread_m2()

        def cut(start: int, stop: int, pieces: int) -> Floats:
            return _patches(
                centres[start:stop], scatter_m2[start:stop], np.unique(np.arange(pieces) * (stop - start) // pieces)
            )

        singles = cut(0, geometry.cells, geometry.cells)
        items = np.vstack([singles, *(cut(start, stop, 1) for start, stop in ranges)])
        finer = [cut(start, stop, BLOCK_CELLS) for start, stop in ranges]
        first_patch = np.cumsum([0, *[1] * geometry.cells, *map(len, finer)])
        sender, rank = np.nonzero((near >= receivers.start) & (near < receivers.stop))
        order = np.argsort(near[sender, rank], kind="stable")
        first_exact = np.searchsorted(near[sender, rank][order], np.arange(receivers.start, receivers.stop + 1))
        tree = _Tree(items, first_patch, np.vstack([singles, *finer]), ranges, children)
        first_term, channel = np.zeros(len(receivers) + 1, np.int64), self.model.mean_channel()
        for _ in range(2):  # count the terms, and then fill them in
            field = FarField(first_term, np.empty(first_term[-1], np.int32), np.empty(first_term[-1]))
            _terms(np.array(receivers), first_exact, sender[order], tree, channel, field)
        return field

    def mean_gains(self, senders: Ints, receivers: Ints) -> Floats:
        """[link]: the terms through which `senders` act on `receivers`, to which they have no exact links."""
        cells, heard = self.geometry.cells, range(receivers.min(), receivers.max() + 1)
        field = self.field(heard)
        first_sender = np.concatenate([np.arange(cells), node_ranges(cells)[0][:, 0]])[field.source]
        codes = np.repeat(heard, np.diff(field.first_term)) * cells + first_sender  # they ascend
        return field.mean_gain[np.searchsorted(codes, receivers * cells + senders, side="right") - 1]

    def matrix(self) -> Floats:
        """[sender, receiver]: the far field written out, zero where links are exact."""
        cells = self.geometry.cells
        field, ranges = self.field(range(cells)), node_ranges(cells)[0]
        spans = np.vstack([np.arange(cells)[:, None] + [0, 1], ranges])[field.source]
        matrix = np.zeros((cells, cells))
        receivers = np.repeat(np.arange(cells), np.diff(field.first_term))
        for receiver, (start, stop), mean_gain in zip(receivers, spans, field.mean_gain, strict=True):
            matrix[start:stop, receiver] += mean_gain
        return matrix
