"""Who sends on what in and around a region, and the interference that follows under some gains.

A large network is cut into regions. After each round, a region's map tells the others' of its cells that they can
hear, in a `BorderReport`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgepad.network.drops.batch import Batch
from edgepad.network.drops.interference import CrossGains
from edgepad.network.geometry.layout import BLOCK_CELLS
from edgepad.support.arrays import Floats, Ints, Owners


class BorderReport(NamedTuple):
    rows: Ints
    cells: Ints
    entries: dict[str, NDArray[Any]]  # each [row, cell, ...]
    blocks: slice  # the far field's blocks in the sender's region
    blocks_w: Floats  # [row, block, subchannel], their powers


class PowerMap:
    """Its arrays are [drop, column, ...], with a column for each of `senders`. At first nobody sends."""

    def __init__(self, batch: Batch, region: range, gains: CrossGains) -> None:
        self._gains, self.senders = gains, gains.senders
        self.own = slice(*self.columns(np.array([region.start, region.stop])).tolist())
        self._own_blocks = slice(region.start // BLOCK_CELLS, -(-region.stop // BLOCK_CELLS))
        drops, _, subchannels = grid = batch.grid(self.senders)
        self.owner: Owners = np.full(grid, -1, np.int16)
        self.power_w, self._blocks_w = np.zeros(grid), np.zeros((drops, gains.blocks, subchannels))
        self._entries: dict[str, NDArray[Any]] = {"owner": self.owner, "power_w": self.power_w}
        self._unshared_rows: Ints | None = None
        self._last: tuple[Ints, int, Floats] | None = None  # the last answer, while it holds

    def columns(self, cells: Ints) -> Ints:
        return np.asarray(np.searchsorted(self.senders, cells))

    def attach(self, name: str, *shape: int, dtype: type = float) -> NDArray[Any]:
        """Zeros [drop, column, *shape] for more news of each cell, which crosses borders with its powers."""
        self._entries[name] = np.zeros((*self.owner.shape[:2], *shape), dtype)
        return self._entries[name]

    def record(self, rows: Ints, owner: Owners, power_w: Floats, slot: int = 0) -> None:
        """Of the region's own cells, [row, cell, subchannel]. In an episode they are for `slot`."""
        self.owner[rows, self.own], self.power_w[rows, self.own] = owner, power_w
        if self._gains.blocks:
            self._blocks_w[rows, self._own_blocks] = self._gains.block_power_w(rows, owner, power_w, slot)
        self._unshared_rows, self._last = rows, None

    def interference_w(self, rows: Ints, slot: int = 0) -> Floats:
        """[row, own cell, subchannel]: the paper's I. Gains that change are those of `slot`."""
        slot *= self._gains.changes
        if not (self._last and self._last[1] == slot and np.array_equal(self._last[0], rows)):
            self._last = rows, slot, self._gains.interference_w(rows, self.owner, self.power_w, self._blocks_w, slot)
        return self._last[2]

    def report_borders(self, wanted: Sequence[Ints]) -> list[BorderReport | None]:
        """For each other region, which wants to hear of the cells given: the news since the last call, if any."""
        rows, self._unshared_rows = self._unshared_rows, None
        return [None if rows is None else self._border_report(rows, cells) for cells in wanted]

    def _border_report(self, rows: Ints, cells: Ints) -> BorderReport:
        entries = {name: values[np.ix_(rows, self.columns(cells))] for name, values in self._entries.items()}
        return BorderReport(rows, cells, entries, self._own_blocks, self._blocks_w[rows, self._own_blocks])

    def collect_border(self, report: BorderReport) -> None:
        for name, values in report.entries.items():
            self._entries[name][np.ix_(report.rows, self.columns(report.cells))] = values
        self._blocks_w[report.rows, report.blocks], self._last = report.blocks_w, None
