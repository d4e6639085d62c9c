"""The one round loop.

A snapshot has rounds until it is at rest or runs out, then settling, then the check. In an episode a slot passes after
each round, and the rounds go on to the end.
"""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepad.actors.episodes.messages import Handovers
from edgepad.actors.episodes.task import TASK
from edgepad.actors.episodes.workload import QUEUE
from edgepad.actors.messages import LINKS, TRAFFIC_COLUMNS
from edgepad.actors.protocol.convergence import Convergence, RoundSummary
from edgepad.actors.protocol.episode import EpisodeLog, Reading
from edgepad.actors.protocol.outcome import History, Outcome, Records
from edgepad.actors.protocol.region import Region
from edgepad.actors.protocol.settling import settle
from edgepad.actors.protocol.team import Team
from edgepad.actors.schedules import Rules
from edgepad.algorithms.station import MakeAlgorithm
from edgepad.network.drops.batch import Batch, Moves
from edgepad.network.drops.feasibility import joined
from edgepad.support import phases
from edgepad.support.arrays import Ints


class RoundLoop:
    """One algorithm on the batch that the team has loaded, a round at a time."""

    def __init__(self, team: Team, batch: Batch, rules: Rules, make: MakeAlgorithm, records: Records) -> None:
        team.begin(rules, make)
        self._team, self._batch, self._rules, self._records = team, batch, rules, records
        drops, clock = len(batch.drops), rules.clock
        self.round = 0  # the last that was played
        stops = rules.terms.stops_at_rest
        self._convergence = Convergence(rules.limits(batch), rules.solver.tolerance, stops_at_rest=stops)
        self._traffic, self._trace = np.zeros((drops, len(LINKS), 2), np.int64), list[dict[str, NDArray[Any]]]()
        self._log = EpisodeLog(batch, clock, with_tasks=records.users, with_timeline=records.powers) if clock else None

    @property
    def over(self) -> bool:
        clock = self._rules.clock
        return self.round == clock.slots if clock else not len(self._convergence.rows)

    @property
    def step(self) -> phases.Step:
        if clock := self._rules.clock:
            return phases.Step(self.round / clock.slots, "slot", self.round, clock.slots)
        left = len(self._convergence.rows) / len(self._batch.drops) * max(0.0, 1 - self.round / self._rules.max_rounds)
        return phases.Step(1 - left, "round", self.round)

    def advance(self) -> Reading | None:
        """Play the next round. In an episode, returns what was read in its slot."""
        self.round += 1
        team, rows, clock, reading = self._team, self._convergence.rows, self._rules.clock, None
        last_change = self._convergence.last_change[rows] if self._rules.terms.x2 and not clock else None
        summary = functools.reduce(RoundSummary.joined, team.each(Region.play, self.round, rows, last_change))
        if self._log:
            reading, measured = self._log.note(self.round, team.each(Region.elapse, self.round, rows))
            if not self.over and (moves := self._batch.moves_after(self.round)):
                _hand_over(team, self.round, moves)
        else:
            measured = _measured(team, rows) if self._records.trace else {}
            self._convergence.note(self.round, summary)
        if (counted := self.round - (clock.warm_up_slots if clock else 0)) > 0:
            self._traffic[rows] += summary.traffic
            if self._records.trace:
                self._trace.append(_traced(counted, rows, summary, len(self._batch.cells)) | measured)
        return reading

    def finish(self) -> Outcome:
        team, trace = self._team, self._trace
        columns = {name: np.concatenate([step[name] for step in trace]) for name in trace[0]} if trace else None
        if self._log:
            team.each(Region.conclude)
            return self._log.outcome(self._traffic, columns)
        at_rest, period = self._convergence.ending()
        history = History.without_messages(self._convergence.rounds, at_rest)
        history = replace(history, period=period, traffic=self._traffic, trace=columns)
        played = self._convergence.played
        return settled(team, self._batch, self._rules, history, played, with_powers=self._records.powers)


def _hand_over(team: Team, slot: int, moves: Moves) -> None:
    """Users' contexts go from their old cells to their new ones, in whichever regions those lie."""
    tasks, queues = np.zeros(len(moves.row), TASK), np.zeros(len(moves.row), QUEUE)
    for own, *context in team.each(Region.release, moves):
        tasks[own], queues[own] = context
    team.each(Region.admit, Handovers(slot, moves, tasks, queues))


def settled(team: Team, batch: Batch, rules: Rules, history: History, played: Ints, *, with_powers: bool) -> Outcome:
    """Judge a snapshot as its rounds left it, settle it, and check it.

    So far `history` takes every drop at rest for converged. One that ran on at rest has `played` more than its rounds.
    """
    at_rest, unserved = history.converged, np.any(team.each(Region.conclude), axis=0)
    short = _measured(team, np.arange(len(batch.drops)))["users_short"]
    history = replace(history, converged=at_rest & ~unserved, stalled=at_rest & unserved, short_before_settling=short)
    settling_rounds, settling_bytes = settle(team, batch, rules, played)
    history = replace(history, settling_rounds=settling_rounds, settling_bytes=settling_bytes)
    checked = joined(team.each(Region.finish, with_powers=with_powers), axis=1)
    return Outcome.of(history, checked.by_user_numbers(batch))


def run_rounds(team: Team, batch: Batch, rules: Rules, make: MakeAlgorithm, records: Records) -> Outcome:
    loop = RoundLoop(team, batch, rules, make, records)
    while not loop.over:
        phases.reached(loop.step)
        loop.advance()
    return loop.finish()


def _measured(team: Team, rows: Ints) -> dict[str, NDArray[Any]]:
    consumed_w, short = zip(*team.each(Region.measure, rows), strict=True)
    return {"total_power_w": np.concatenate(consumed_w, axis=1).sum(axis=1), "users_short": np.sum(short, axis=0)}


def _traced(round_number: int, rows: Ints, summary: RoundSummary, cells: int) -> dict[str, NDArray[Any]]:
    return {
        "row": rows,
        "round": np.full(len(rows), round_number),
        "residual": summary.residual,
        "resting_share": summary.resting / cells,
        "decisions_changed": summary.movement.decisions_changed,
        "subchannels_changed": summary.movement.subchannels_changed,
        **dict(zip(TRAFFIC_COLUMNS, summary.traffic.reshape(len(rows), -1).T, strict=True)),
    }
