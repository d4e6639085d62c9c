"""What one algorithm made of one batch."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from edgepad.actors.messages import LINKS
from edgepad.actors.protocol.region import Verdict
from edgepad.network.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Records:
    """What to keep besides a row for each drop."""

    trace: bool = False
    users: bool = False
    powers: bool = False


@dataclass(frozen=True, eq=False)
class Course:
    """How the rounds went. All are [drop], unless marked."""

    rounds: Ints
    converged: Bools
    period: Ints  # of a cycle, else 0
    settling_rounds: Ints
    short_before_settling: Ints
    traffic: Ints  # [drop, link, (messages, bytes)]
    trace: dict[str, NDArray[Any]] | None = None  # columns; "row" is the drop's place in the batch

    @classmethod
    def without_messages(cls, rounds: Ints, converged: Bools) -> Self:
        zeros = np.zeros_like(rounds)
        return cls(rounds, converged, zeros, zeros, zeros, np.zeros((len(rounds), len(LINKS), 2), np.int64))


@dataclass(frozen=True, eq=False)
class Outcome:
    total_power_w: Floats  # [drop]
    all_local_power_w: Floats  # [drop]
    course: Course
    verdict: Verdict | None  # None for a bound, which allocates nothing
    optimality_gap: Floats | None = None  # [drop]

    @classmethod
    def of(cls, course: Course, verdict: Verdict, optimality_gap: Floats | None = None) -> Self:
        totals_w = verdict.audit.consumed_w.sum(axis=1), verdict.local_power_w.sum(axis=1)
        return cls(*totals_w, course, verdict, optimality_gap)
