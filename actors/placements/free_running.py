"""The protocol without a round barrier, on the `node` team. Its results depend on timing, and are not reproducible.

Each base station always has one notice in hand. When its report comes back, the coordinator records it and at once
sends that station the interference as it then stands, whatever the others are doing. All times are read from the
coordinator's clock, so that machines need not agree on one.
"""

import dataclasses
import functools
import time
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
import ray

from edgepad.actors.messages import LINKS, Notice, Report, join
from edgepad.actors.placements import remote
from edgepad.actors.placements.packing import pack
from edgepad.actors.placements.separate import Separate
from edgepad.actors.protocol.convergence import FreeConvergence
from edgepad.actors.protocol.outcome import History, Outcome
from edgepad.actors.protocol.region import Region
from edgepad.actors.protocol.rounds import settled
from edgepad.actors.protocol.team import Team
from edgepad.actors.schedules import Rules
from edgepad.algorithms.record import Algorithm
from edgepad.algorithms.station import Cells, MakeAlgorithm, StationAlgorithm
from edgepad.network.drops.batch import Batch
from edgepad.network.scenario.keys import Scenario

_ROWS = np.arange(1)  # one drop at a time: drops that shared messages would share their timing too


@dataclass(frozen=True)
class Timing:
    time_limit_s: float  # after which no station gets another notice
    slow_cell: int | None = None
    slow_step_s: float = 0.0  # what that cell's base station adds to each step, between hearing and reporting


class Update(NamedTuple):
    """One report, as it reached the coordinator."""

    update: int  # from 1, over all stations
    time_s: float
    cell: int
    step: int  # from 1, of this station
    staleness_s: float  # the age of the notice that the station acted on
    updates_missed: int  # other stations' reports since that notice
    residual: float
    total_power_w: float
    users_short: int


@dataclass(frozen=True, eq=False)
class FreeRun:
    outcome: Outcome  # its `rounds` are the steps of the station that made the fewest
    updates: list[Update]
    last_change_s: float


class _SentNotice(NamedTuple):
    cell: int
    notice: Notice
    sent_s: float
    updates_before: int


def _slowed(make: MakeAlgorithm, timing: Timing) -> StationAlgorithm:
    decide = (algorithm := make()).decide

    def after_a_pause(cells: Cells) -> None:
        if cells.numbers[0] == timing.slow_cell:
            time.sleep(timing.slow_step_s)
        decide(cells)

    vars(algorithm)["decide"] = after_a_pause
    return algorithm


class _FreeLoop:
    """The coordinator's side of the loop."""

    def __init__(self, region: Region, tolerance: float) -> None:
        self._region, self._stations, self._started_s = region, cast(Separate, region.cells).roles, time.perf_counter()
        self._standing: list[Report] = []  # each station's last report
        self._pending: dict[Any, _SentNotice] = {}
        self.steps = np.zeros(len(self._stations), np.int64)
        self.convergence = FreeConvergence(len(self._stations), tolerance)
        self.traffic, self.updates = np.zeros((1, len(LINKS), 2), np.int64), list[Update]()

    def _now_s(self) -> float:
        return time.perf_counter() - self._started_s

    def run(self, time_limit_s: float) -> None:
        """Steps in progress are always awaited, and one that makes a change sets everyone going again."""
        idle = list(range(len(self._stations)))
        while True:
            if not self.updates or (not self.convergence.reached and self._now_s() < time_limit_s):
                while idle:
                    self._send(idle.pop(0))
            if not self._pending:
                return
            idle.append(self._receive(ray.wait(list(self._pending))[0][0]))

    def _send(self, cell: int) -> None:
        notice = self._region.notify(int(self.steps[cell]) + 1, _ROWS).for_node(cell)
        sent = _SentNotice(cell, notice, self._now_s(), len(self.updates))
        self._pending[self._stations[cell].call.remote(pack(("respond", (notice,))))] = sent

    def _receive(self, reference: Any) -> int:
        cell, notice, sent_s, before = self._pending.pop(reference)
        ((report, counts, unheard),) = remote.results([reference])
        now_s, number = self._now_s(), len(self.updates) + 1
        self._standing = self._standing or [report.silence()] * len(self._stations)
        self._standing[cell] = report
        summary = self._region.collect(join(self._standing), counts, unheard)
        self.traffic += summary.traffic
        self.steps[cell] += 1
        moved, lag = float(summary.movement.residual[0]), float(report.lag[0, 0])
        self.convergence.note(number, cell, before, moved, lag)
        consumed_w, short = self._region.measure(_ROWS)
        residual, power_w, missed = max(moved, lag), float(consumed_w.sum()), number - 1 - before
        update = Update(number, now_s, cell, notice.round, now_s - sent_s, missed, residual, power_w, int(short[0]))
        self.updates.append(update)
        return cell


def run_free(team: Team, batch: Batch, scenario: Scenario, algorithm: Algorithm, timing: Timing) -> FreeRun:
    """Run one algorithm on a batch of one drop until it has converged or is out of time, then settle and check it."""
    algorithm = dataclasses.replace(algorithm, settings={**algorithm.settings, "schedule": "simultaneous"})
    rules, make = Rules.of(algorithm, scenario, batch.source, in_rounds=False), algorithm.make
    team.load(batch)
    team.begin(rules, make)
    team.each(Region.play, 1, _ROWS)  # one round that is thrown away, so that the clock does not time imports
    team.each(Region.measure, _ROWS)

    team.begin(rules, functools.partial(_slowed, make, timing))
    (loop,) = team.each(_FreeLoop, rules.solver.tolerance)  # the `node` team's one region is in this process
    loop.run(timing.time_limit_s)

    updates, last_change = loop.updates, loop.convergence.last_change
    steps, at_rest = loop.steps.min(keepdims=True), np.array([loop.convergence.reached])
    history = dataclasses.replace(History.without_messages(steps, at_rest), traffic=loop.traffic)
    outcome = settled(team, batch, rules, history, steps, with_powers=False)
    return FreeRun(outcome, updates, updates[last_change - 1].time_s if last_change else 0.0)
