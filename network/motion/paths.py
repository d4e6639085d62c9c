"""Where an episode's users are at any moment. Time counts from the start of the warm-up."""

from typing import NamedTuple, Protocol

import numpy as np

from edgepad.network.geometry.traces import Trace
from edgepad.support.arrays import Floats, Ints


class Positions(NamedTuple):
    xy_m: Floats  # [..., 2]. With wrap-around, of some copy
    moved_m: Floats  # [..., 2], from where it began
    travelled_m: Floats  # [...], along its path


class Paths(Protocol):
    """A traveller is a user of a drop, whichever cell serves it. Arrays are [drop, traveller], by ascending id."""

    ids: Ints  # negative where a drop has fewer
    first_s: Floats  # it is present from then
    last_s: Floats
    one_speed: bool

    def at(self, rows: Ints, travellers: Ints, time_s: Floats | float) -> Positions:
        """The arguments broadcast."""


class TracedPaths:
    """Straight from each recorded position to the next, for `span_s` from a moment `start_s` [drop] of the trace."""

    one_speed = False

    def __init__(self, trace: Trace, start_s: Floats, span_s: float) -> None:
        first_s, last_s = trace.time_s[trace.first_row[:-1]], trace.time_s[trace.first_row[1:] - 1]
        seen = [np.flatnonzero((first_s <= at_s + span_s) & (last_s >= at_s)) for at_s in start_s]
        width = max(1, *map(len, seen))
        self.ids = np.array([np.pad(own, (0, width - len(own)), constant_values=-1) for own in seen])
        self.first_s = np.where(self.ids < 0, np.inf, first_s[self.ids] - start_s[:, None])
        self.last_s, self._trace, self._start_s = last_s[self.ids] - start_s[:, None], trace, start_s
        self._began = trace.at(np.maximum(self.ids, 0), start_s[:, None])

    def at(self, rows: Ints, travellers: Ints, time_s: Floats | float) -> Positions:
        now = self._trace.at(np.maximum(self.ids[rows, travellers], 0), self._start_s[rows] + time_s)
        since = now - self._began[rows, travellers]
        return Positions(now[..., :2].copy(), since[..., :2].copy(), since[..., 2].copy())
