"""Who is served where as an episode passes, by 3GPP's event A3 (TS 38.331, clause 5.5.4.4).

A user moves to another cell once that one's gain without fading has exceeded its own by the margin, for the time to
trigger. No algorithm has a say in it, so it is worked out before the rounds, and all algorithms meet the same
handovers. Positions are looked at once an epoch. A user keeps its seat, which is its index in a cell, while it stays.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgepad.network.motion.paths import Paths
from edgepad.network.scenario.keys import TimeSettings
from edgepad.support import phases
from edgepad.support.arrays import Bools, Floats, Gains, Ints, kernel
from edgepad.support.quantities import whole_steps

NOWHERE = -1  # in place of a cell
CHANGE = np.dtype([(name, np.int64) for name in ("epoch", "row", "traveller", "cell", "seat", "old_cell", "old_seat")])
Changes = NDArray[np.void]  # of CHANGE, by epoch


class Survey(NamedTuple):
    """What the network can tell of the travellers `columns` at a time."""

    near: Ints  # as in `Topology`
    gains: Callable[[Ints, Ints, float], Gains]  # of `columns`, `cells` [drop, column]: [drop, column, cell's near]
    joined: Callable[[Ints, Ints, float], Ints]  # of `rows` and `travellers` [each]: the cells that they first join


@kernel
def _triggered(
    gain: Gains, near: Ints, cell: Ints, listening: Bools, columns: Ints, ratio: float, needed: int, held: Ints
) -> Ints:
    """[drop, column]: each one's next cell. `held` [drop, traveller, near] counts the epochs that a cell has led."""
    target = cell.copy()
    for d in range(len(cell)):
        for column in range(len(columns)):
            if not listening[d, column]:
                continue
            others, own_held, best = near[cell[d, column]], held[d, columns[column]], 0.0
            least = ratio * gain[d, column, np.searchsorted(others, cell[d, column])]
            for rank in range(len(others)):
                own_held[rank] = own_held[rank] + 1 if gain[d, column, rank] > least else 0
                if own_held[rank] >= needed and gain[d, column, rank] > best:
                    best, target[d, column] = gain[d, column, rank], others[rank]
            if best > 0:
                own_held[:] = 0
    return target


class _Seats:
    """A newcomer takes its cell's first free one."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.cell, self._seat = np.full(shape, NOWHERE), np.zeros(shape, np.int64)
        self._taken = defaultdict[tuple[int, int], set[int]](set)

    def move(self, epoch: int, rows: Ints, travellers: Ints, cells: Ints) -> Changes:
        changes = np.zeros(len(rows), CHANGE)
        changes["epoch"], changes["row"], changes["traveller"], changes["cell"] = epoch, rows, travellers, cells
        changes["old_cell"], changes["old_seat"] = self.cell[rows, travellers], self._seat[rows, travellers]
        for row, cell, seat in changes[["row", "old_cell", "old_seat"]].tolist():
            self._taken[row, cell].discard(seat)
        for index, (row, cell) in enumerate(zip(rows.tolist(), cells.tolist(), strict=True)):
            if cell != NOWHERE:
                taken = self._taken[row, cell]
                changes["seat"][index] = seat = min(set(range(len(taken) + 1)) - taken)
                taken.add(seat)
        self.cell[rows, travellers], self._seat[rows, travellers] = cells, changes["seat"]
        return changes


def plan_changes(paths: Paths, survey: Survey, settings: TimeSettings, epoch_s: float, epochs: int) -> Changes:
    """Every arrival, handover and departure, up to the start of the last of the `epochs`."""
    seats, changes, ratio = _Seats(paths.ids.shape), [], 10 ** (settings.handover_margin_db / 10)
    needed, gap_epochs = (whole_steps(s, epoch_s) for s in (settings.time_to_trigger_s, settings.handover_gap_s))
    held: Ints = np.zeros((*paths.ids.shape, survey.near.shape[1]), np.int64)
    back_in: Floats = np.zeros(paths.ids.shape)  # the epoch after its gap
    for epoch in range(epochs):
        phases.reached(phases.Step(0.0, "position", epoch))
        time_s = epoch * epoch_s
        present, served = (paths.first_s <= time_s) & (time_s <= paths.last_s), seats.cell != NOWHERE
        cells = np.where(present, seats.cell, NOWHERE)
        if len(columns := np.flatnonzero((listening := present & served & (back_in <= epoch)).any(axis=0))):
            own, listening = cells.take(columns, axis=1), listening.take(columns, axis=1)
            gain = survey.gains(columns, np.where(listening, own, NOWHERE), time_s)
            cells[:, columns] = _triggered(gain, survey.near, own, listening, columns, ratio, 1 + needed, held)
            back_in[cells != seats.cell] = epoch + gap_epochs
        if (new := present & ~served).any():
            rows, travellers = np.nonzero(new)
            cells[new] = survey.joined(rows, travellers, time_s)
        if (changed := cells != seats.cell).any():
            rows, travellers = np.nonzero(changed)
            changes.append(seats.move(epoch, rows, travellers, cells[changed]))
    return np.concatenate(changes) if changes else np.zeros(0, CHANGE)
