"""The protocol without a round barrier, on the `node` team. Its results depend on timing, and are not reproducible.

Each base station always has one notice in hand. When its report comes back, the coordinator records it and at once
sends that station the interference as it then stands, whatever the others are doing. All times are read from the
coordinator's clock, so that machines need not agree on one.
"""

import copy
import dataclasses
import functools
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import ray

from edgepad.actors.messages import Notice, Report, join
from edgepad.actors.placements import remote as wire
from edgepad.actors.placements.node import RemoteCells
from edgepad.actors.protocol.convergence import Pace, Rest
from edgepad.actors.protocol.outcome import Course, Outcome
from edgepad.actors.protocol.region import Host
from edgepad.actors.protocol.rounds import settle
from edgepad.actors.protocol.team import SingleHost, Team
from edgepad.actors.schedules import Rules
from edgepad.algorithms.policy import Cells, MakePolicy, Policy
from edgepad.network.arrays import Ints
from edgepad.network.drops.batch import Batch
from edgepad.network.scenario.keys import LinkSettings, SolverSettings

_ROWS = np.arange(1)  # one drop at a time: drops that shared messages would share their timing too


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


class _Errand(NamedTuple):
    cell: int
    notice: Notice
    sent_s: float
    updates_before: int


def _slowed(make_policy: MakePolicy, pace: Pace) -> Policy:
    policy = copy.copy(make_policy())
    decide_batch = policy.decide_batch

    def after_a_pause(cells: Cells) -> None:
        if cells.numbers[0] == pace.slow_cell:
            time.sleep(pace.slow_step_s)
        decide_batch(cells)

    vars(policy)["decide_batch"] = after_a_pause
    return policy


def _silence(report: Report) -> Report:
    """Of a station that has not reported yet."""
    zeros: dict[str, Any] = {name: np.zeros_like(value) for name, value in report.arrays()}
    zeros["owner"] -= 1
    return dataclasses.replace(report, **zeros)


class _Exchange:
    """The coordinator's side of the loop."""

    def __init__(self, host: Host, stations: list[Any], tolerance: float, traffic: Ints) -> None:
        self._host, self._stations, self._started_s = host, stations, time.perf_counter()
        self._standing: list[Report] = []  # each station's last report
        self._errands: dict[Any, _Errand] = {}
        self.steps, self.rest = np.zeros(len(stations), np.int64), Rest(len(stations), tolerance)
        self.traffic, self.updates = traffic, list[Update]()

    def _now_s(self) -> float:
        return time.perf_counter() - self._started_s

    def run(self, time_limit_s: float) -> None:
        """Steps in progress are always awaited, and one that breaks the rest sets everyone going again."""
        idle = list(range(len(self._stations)))
        while True:
            if not self.updates or (not self.rest.reached and self._now_s() < time_limit_s):
                while idle:
                    self._send(idle.pop(0))
            if not self._errands:
                return
            idle.append(self._receive(ray.wait(list(self._errands))[0][0]))

    def _send(self, cell: int) -> None:
        notice = self._host.coordinator.notify(int(self.steps[cell]) + 1, _ROWS).for_node(cell)
        errand = _Errand(cell, notice, self._now_s(), len(self.updates))
        self._errands[self._stations[cell].call.remote(wire.pack(("respond", (notice,))))] = errand

    def _receive(self, reference: Any) -> int:
        cell, notice, sent_s, before = self._errands.pop(reference)
        ((report, counts),) = wire.results([reference])
        now_s, number = self._now_s(), len(self.updates) + 1
        self._standing = self._standing or [_silence(report)] * len(self._stations)
        self._standing[cell] = report
        tally = self._host.record(notice, join(self._standing), counts)
        self._standing[cell] = dataclasses.replace(report, sent=np.zeros_like(report.sent))
        self.traffic = self.traffic + tally.traffic
        self.steps[cell] += 1
        moved, lag = float(tally.movement.residual[0]), float(report.lag[0, 0])
        self.rest.note(number, cell, before, moved, lag)
        consumed_w, short = self._host.measure(_ROWS)
        state = (max(moved, lag), float(consumed_w.sum()), int(short[0]))
        self.updates.append(Update(number, now_s, cell, notice.round, now_s - sent_s, number - 1 - before, *state))
        return cell


def run_free(
    team: Team, batch: Batch, solver: SolverSettings, links: LinkSettings, make_policy: MakePolicy, pace: Pace
) -> FreeRun:
    """Run one policy on a batch of one drop until it is at rest or out of time, then settle and check it."""
    assert isinstance(team, SingleHost)
    assert isinstance(team.cells, RemoteCells)
    host, senders = team.host, team.load(batch)
    rules = Rules.of(
        make_policy(), solver.model_copy(update={"schedule": "simultaneous"}), links, batch.source.topology
    )
    # One round that is thrown away, so that the clock does not time the actors' imports.
    host.begin(rules, make_policy, senders)
    host.play(1, _ROWS)
    host.measure(_ROWS)

    hellos = host.begin(rules, functools.partial(_slowed, make_policy, pace), senders)
    exchange = _Exchange(host, team.cells.stations, solver.tolerance, hellos)
    exchange.run(pace.time_limit_s)

    updates, rest, zero = exchange.updates, exchange.rest, np.zeros(1, np.int64)
    course = Course(
        rounds=exchange.steps.min(keepdims=True),
        converged=np.array([rest.reached]),
        period=zero,
        settling_rounds=settle(team, 1) if rules.settles else zero,
        short_before_settling=np.array([updates[-1].users_short]),
        traffic=exchange.traffic,
    )
    last_change_s = updates[rest.last_change - 1].time_s if rest.last_change else 0.0
    return FreeRun(Outcome.of(course, host.finish(False)), updates, last_change_s)
