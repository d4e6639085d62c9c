"""The terms of a run without rounds, and its test of convergence."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Pace:
    time_limit_s: float  # after which no station gets another notice
    slow_cell: int | None = None
    slow_step_s: float = 0.0  # what that cell's base station adds to each step, between hearing and reporting


class Rest:
    """The network is at rest once every station has acted on a notice sent since the last change.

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
