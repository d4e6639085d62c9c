"""A coordinator's record of what the cells in and around its region transmit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepad.network.arrays import Floats, Ints
from edgepad.network.drops.interference import Air, block_power_w
from edgepad.network.geometry.layout import BLOCK_CELLS


@dataclass(frozen=True, eq=False)
class Bulletin:
    """From one shard of the coordinator to another: the cells at their border, and block sums for the far field."""

    rows: Ints
    cells: Ints
    entries: dict[str, NDArray[Any]]  # [row, cell, ...]
    first_block: int
    blocks_w: Floats  # [row, block, subchannel]


class Board:
    def __init__(self, air: Air, region: range, drops: int, subchannels: int, *, prices: bool) -> None:
        self._air, self._first_block = air, region.start // BLOCK_CELLS
        start = int(np.searchsorted(air.senders, region.start))
        self.own = slice(start, start + len(region))
        grid = (drops, len(air.senders), subchannels)
        self.entries: dict[str, NDArray[Any]] = {
            "owner": np.full(grid, -1, np.int16),
            "power_w": np.zeros(grid),
            "distress": np.zeros(grid[:2]),
            "round": np.zeros(grid[:2], np.int32),
            **({"price": np.zeros(grid)} if prices else {}),
        }
        self._blocks_w = np.zeros((drops, air.blocks, subchannels))
        self._own_blocks = slice(self._first_block, -(-region.stop // BLOCK_CELLS))
        self._news: tuple[Ints, list[str]] | None = None

    def post(self, rows: Ints, **entries: NDArray[Any]) -> None:
        """Record the region's own cells."""
        for name, values in entries.items():
            self.entries[name][rows, self.own] = values
        if self._air.blocks:
            self._blocks_w[rows, self._own_blocks] = block_power_w(entries["power_w"])
        self._news = rows, list(entries)

    def bulletins(self, wanted: list[Ints]) -> list[Bulletin | None]:
        """What was posted since the last call, for each other shard, which wants to hear of the cells given."""
        if self._news is None:
            return [None] * len(wanted)
        (rows, names), self._news = self._news, None
        blocks_w, bulletins = self._blocks_w[rows, self._own_blocks], list[Bulletin | None]()
        for cells in wanted:
            where = np.ix_(rows, np.searchsorted(self._air.senders, cells))
            entries = {name: self.entries[name][where] for name in names}
            bulletins.append(Bulletin(rows, cells, entries, self._first_block, blocks_w))
        return bulletins

    def read(self, bulletin: Bulletin) -> None:
        where = np.ix_(bulletin.rows, np.searchsorted(self._air.senders, bulletin.cells))
        for name, values in bulletin.entries.items():
            self.entries[name][where] = values
        blocks = slice(bulletin.first_block, bulletin.first_block + bulletin.blocks_w.shape[1])
        self._blocks_w[bulletin.rows, blocks] = bulletin.blocks_w

    def interference_w(self, rows: Ints) -> Floats:
        return self._air.interference_w(rows, self.entries["owner"], self.entries["power_w"], self._blocks_w)
