"""When a drop is at rest: once every cell has acted on reports, and neighbours' messages, sent since the last change.

A residual of zero is not enough, because a cell that hears nothing moves nothing either. A drop at rest has
converged if its stations serve all who send. Otherwise it has stalled.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from edgepad.actors.messages import Rounds
from edgepad.actors.protocol.observer import Movement
from edgepad.support.arrays import Bools, Floats, Ints, Keys

_SIGNATURES_READ = 512
_MIN_CYCLE_EVIDENCE_ROUNDS = 10


class RoundSummary(NamedTuple):
    """A round in a region, or in several, in a few numbers for each drop."""

    movement: Movement
    residual: Floats  # the movement's, or the largest lag that a cell reports; a changed decision gives at least 1
    basis: Rounds  # the oldest that a cell's allocation rests on; -1 if a neighbour's message is still unheard
    resting: Ints  # cells
    traffic: Ints  # [drop, link, (messages, bytes)]

    def joined(self, other: "RoundSummary") -> "RoundSummary":
        """Only maxima, minima and integer sums, so that the result is the same however the network is cut up."""
        (moved, *counts), (other_moved, *other_counts) = self.movement, other.movement
        movement = Movement(np.maximum(moved, other_moved), *map(np.add, counts, other_counts))
        residual, basis = np.maximum(self.residual, other.residual), np.minimum(self.basis, other.basis)
        return RoundSummary(movement, residual, basis, self.resting + other.resting, self.traffic + other.traffic)


class Convergence:
    """Follows a batch through its rounds. Arrays are [drop].

    A drop stops at its own of the `limits`. Unless it `stops_at_rest`, it runs on until then, and its `rounds` end
    where it came to rest for good.
    """

    def __init__(self, limits: Ints, tolerance: float, *, stops_at_rest: bool = True) -> None:
        self._limits, drops = limits, len(limits)
        self.played = np.zeros(drops, np.int64)
        self.rows, self.rounds = np.arange(drops), np.zeros(drops, np.int64)  # `rows` are still running
        self._tolerance, self.last_change = tolerance, np.zeros(drops, np.int64)
        self._stops_at_rest, self._at_rest = stops_at_rest, np.zeros(drops, bool)
        self._signatures: deque[Keys] = deque(maxlen=_SIGNATURES_READ + int(np.ptp(limits)))

    def note(self, round_number: int, summary: RoundSummary) -> None:
        rows = self.rows
        self._signatures.append(np.zeros(len(self.rounds), np.uint64))
        self._signatures[-1][rows] = summary.movement.signature
        self.last_change[rows[summary.residual >= self._tolerance]] = round_number
        at_rest = summary.basis >= self.last_change[rows]
        self.rounds[rows[~(at_rest & self._at_rest[rows])]] = round_number
        self._at_rest[rows] = at_rest
        self.played[rows] = round_number
        self.rows = rows[~(at_rest & self._stops_at_rest) & (round_number < self._limits[rows])]

    def ending(self) -> tuple[Bools, Ints]:
        """Whether each drop is at rest, and if not, the period of its cycle or 0."""
        period = np.zeros_like(self.rounds)
        for limit in np.unique(self._limits[~self._at_rest]):
            moving = ~self._at_rest & (self._limits == limit)
            own = np.array([signatures[moving] for signatures in self._signatures])
            period[moving] = cycle_periods(own[: len(own) - (self.played.max() - limit)][-_SIGNATURES_READ:])
        return self._at_rest.copy(), period


def cycle_periods(signatures: Keys) -> Ints:
    """For `signatures` [round, drop]: the shortest period with which each ends by repeating itself, else 0.

    The repeat must span two periods and ten rounds. An assignment that stands still is no cycle.
    """
    period = np.zeros(signatures.shape[1], np.int64)
    for candidate in range(len(signatures) // 2, 1, -1):
        span = max(2 * candidate, _MIN_CYCLE_EVIDENCE_ROUNDS)
        if span <= len(signatures):
            window = signatures[-span:]
            repeats = (window[candidate:] == window[:-candidate]).all(axis=0)
            period[repeats & (window != window[0]).any(axis=0)] = candidate
    return period


class FreeConvergence:
    """Without rounds, a drop has converged once every station has acted on a notice sent since the last change.

    A station's moves add up until they make a change. Judged one by one, a fast station could creep any distance in
    small steps while a slow one took a single step.
    """

    def __init__(self, cells: int, tolerance: float) -> None:
        self._tolerance, self.last_change = tolerance, 0
        self._moved, self._basis = np.zeros(cells), np.full(cells, -1)

    def note(self, update: int, cell: int, updates_heard: int, moved: float, lag: float) -> None:
        """Take in the report numbered `update`, made from a notice that knew of the first `updates_heard`."""
        self._basis[cell] = updates_heard
        self._moved[cell] += moved
        if max(self._moved[cell], lag) >= self._tolerance:
            self.last_change, self._moved[:] = update, 0.0

    @property
    def reached(self) -> bool:
        return bool(self._basis.min() >= self.last_change)
