"""The one round loop.

A snapshot has rounds until it converges or runs out, then settling, then the check. In an episode a slot passes after
each round, and the rounds go on to the end.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepad.actors.messages import LINKS, TRAFFIC_COLUMNS
from edgepad.actors.protocol.convergence import Convergence, RoundSummary
from edgepad.actors.protocol.episode import EpisodeLog, Reading
from edgepad.actors.protocol.outcome import History, Outcome, Records
from edgepad.actors.protocol.region import Region
from edgepad.actors.protocol.team import Team
from edgepad.actors.schedules import Rules
from edgepad.algorithms.policy import MakePolicy
from edgepad.algorithms.steps import settling
from edgepad.network.arrays import Ints
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.feasibility import joined


class RoundLoop:
    """One policy on the batch that the team has loaded, a round at a time."""

    def __init__(self, team: Team, batch: Batch, rules: Rules, make_policy: MakePolicy, records: Records) -> None:
        team.begin(rules, make_policy)
        self._team, self._batch, self._rules, self._records = team, batch, rules, records
        drops, clock = len(batch.drops), rules.clock
        self.round = 0  # the last that was played
        self._convergence = Convergence(drops, rules.solver.tolerance, rules.stops_at_rest)
        self._traffic, self._trace = np.zeros((drops, len(LINKS), 2), np.int64), list[dict[str, NDArray[Any]]]()
        self._log = EpisodeLog(batch, clock, with_tasks=records.users, with_timeline=records.powers) if clock else None

    @property
    def over(self) -> bool:
        return self.round == self._rules.max_rounds or not len(self._convergence.rows)

    def advance(self) -> list[Reading]:
        """Play the next round. In an episode, returns what each region read in its slot."""
        self.round += 1
        team, rows, clock, readings = self._team, self._convergence.rows, self._rules.clock, []
        summary = functools.reduce(RoundSummary.joined, team.each(Region.play, self.round, rows))
        if self._log:
            measured = self._log.note(self.round, readings := team.each(Region.elapse, self.round, rows))
        else:
            measured = _measured(team, rows) if self._records.trace else {}
            self._convergence.note(self.round, summary)
        if (counted := self.round - (clock.warm_up_slots if clock else 0)) > 0:
            self._traffic[rows] += summary.traffic
            if self._records.trace:
                self._trace.append(_traced(counted, rows, summary) | measured)
        return readings

    def finish(self) -> Outcome:
        team, trace, convergence, drops = self._team, self._trace, self._convergence, len(self._batch.drops)
        columns = {name: np.concatenate([step[name] for step in trace]) for name in trace[0]} if trace else None
        if self._log:
            return self._log.outcome(self._traffic, columns)
        short = np.sum([short for _, short in team.each(Region.measure, np.arange(drops))], axis=0)
        settling_rounds = settle(team, drops, self._rules)
        history = History(convergence.rounds, *convergence.ending(), settling_rounds, short, self._traffic, columns)
        checked = joined(team.each(Region.finish, self._records.powers), axis=1)
        return Outcome.of(history, checked.by_user_numbers(self._batch))


def run_rounds(team: Team, batch: Batch, rules: Rules, make_policy: MakePolicy, records: Records) -> Outcome:
    loop = RoundLoop(team, batch, rules, make_policy, records)
    while not loop.over:
        loop.advance()
    return loop.finish()


def settle(team: Team, drops: int, rules: Rules) -> Ints:
    """Run the settling phase, on clean links. Returns its rounds [drop]."""
    rounds, rows = np.zeros(drops, np.int64), np.arange(drops)
    for round_number in range(1, settling.MAX_ROUNDS + 1) if rules.settles else ():
        rounds[rows] = round_number
        rows = rows[np.any(team.each(Region.settle, round_number, rows), axis=0)]
        if not len(rows):
            break
    return rounds


def _measured(team: Team, rows: Ints) -> dict[str, NDArray[Any]]:
    consumed_w, short = zip(*team.each(Region.measure, rows), strict=True)
    return {"total_power_w": np.concatenate(consumed_w, axis=1).sum(axis=1), "users_short": np.sum(short, axis=0)}


def _traced(round_number: int, rows: Ints, summary: RoundSummary) -> dict[str, NDArray[Any]]:
    return {
        "row": rows,
        "round": np.full(len(rows), round_number),
        "residual": summary.residual,
        "decisions_changed": summary.movement.decisions_changed,
        "subchannels_changed": summary.movement.subchannels_changed,
        **dict(zip(TRAFFIC_COLUMNS, summary.traffic.reshape(len(rows), -1).T, strict=True)),
    }
