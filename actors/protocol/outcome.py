"""What one algorithm made of one batch."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from edgepad.actors.episodes.task import TaskRecords
from edgepad.actors.messages import LINKS
from edgepad.network.drops.feasibility import CheckedAllocation
from edgepad.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Records:
    """What to keep besides a row for each drop."""

    trace: bool = False
    users: bool = False
    powers: bool = False  # in an episode, the first drop's timeline


@dataclass(frozen=True, eq=False)
class History:
    """How the rounds went. All are [drop], unless marked."""

    rounds: Ints
    converged: Bools
    stalled: Bools  # at rest, with users short of their rate by their own stations' reckoning
    period: Ints  # of a cycle, else 0
    settling_rounds: Ints
    settling_bytes: Ints
    short_before_settling: Ints
    traffic: Ints  # [drop, link, (messages, bytes)]
    trace: dict[str, NDArray[Any]] | None = None  # columns; "row" is the drop's place in the batch

    @classmethod
    def without_messages(cls, rounds: Ints, converged: Bools) -> Self:
        zeros, no_traffic = np.zeros_like(rounds), np.zeros((len(rounds), len(LINKS), 2), np.int64)
        return cls(rounds, converged, zeros > 0, zeros, zeros, zeros, zeros, no_traffic)


class Timeline(NamedTuple):
    """The start of one episode."""

    power_w: Floats  # [slot], of all users
    tasks: TaskRecords  # of the first users


@dataclass(frozen=True, eq=False)
class Episodes:
    """What came of a batch's episodes, after the warm-up. Arrays are [drop]. A task counts when its deadline passes."""

    feasible: Bools  # in every slot, the warm-up's too
    tasks: Ints
    missed: Ints
    local: Ints
    delays_s: Floats  # the sum, over those that were not missed
    handovers: Ints
    task_rows: TaskRecords | None  # by drop, user and number
    timeline: Timeline | None  # of the batch's first drop


@dataclass(frozen=True, eq=False)
class Outcome:
    total_power_w: Floats  # [drop]
    all_local_power_w: Floats  # [drop]
    history: History
    allocation: CheckedAllocation | None  # None for a bound, which allocates nothing, and for episodes
    optimality_gap: Floats | None = None  # [drop]
    episodes: Episodes | None = None

    @classmethod
    def of(cls, history: History, whole: CheckedAllocation, gap: Floats | None = None) -> Self:
        return cls(whole.consumed_w.sum(axis=1), whole.local_power_w.sum(axis=1), history, whole, gap)
