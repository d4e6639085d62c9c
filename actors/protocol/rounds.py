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
from edgepad.actors.protocol.episode import EpisodeLog
from edgepad.actors.protocol.outcome import History, Outcome, Records
from edgepad.actors.protocol.region import Region
from edgepad.actors.protocol.team import Team
from edgepad.actors.schedules import Rules
from edgepad.algorithms.policy import MakePolicy
from edgepad.algorithms.steps import settling
from edgepad.network.arrays import Ints
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.feasibility import joined


def run_rounds(team: Team, batch: Batch, rules: Rules, make_policy: MakePolicy, records: Records) -> Outcome:
    """Run one policy on the batch that the team has loaded."""
    team.begin(rules, make_policy)
    drops = len(batch.drops)
    convergence, trace = Convergence(drops, rules.solver.tolerance), []
    traffic, clock = np.zeros((drops, len(LINKS), 2), np.int64), rules.clock
    log = EpisodeLog(batch, clock, with_tasks=records.users, with_timeline=records.powers) if clock else None
    warm_up = clock.warm_up_slots if clock else 0
    for round_number in range(1, rules.max_rounds + 1):
        rows = convergence.rows
        summary = functools.reduce(RoundSummary.joined, team.each(Region.play, round_number, rows))
        if log:
            measured = log.note(round_number, team.each(Region.elapse, round_number, rows))
        else:
            measured = _measured(team, rows) if records.trace else {}
            convergence.note(round_number, summary)
        if round_number > warm_up:
            traffic[rows] += summary.traffic
            if records.trace:
                trace.append(_traced(round_number - warm_up, rows, summary) | measured)
        if not len(convergence.rows):
            break
    columns = {name: np.concatenate([step[name] for step in trace]) for name in trace[0]} if trace else None
    if log:
        return log.outcome(traffic, columns)
    short = np.sum([short for _, short in team.each(Region.measure, np.arange(drops))], axis=0)
    history = History(convergence.rounds, *convergence.ending(), settle(team, drops, rules), short, traffic, columns)
    return Outcome.of(history, joined(team.each(Region.finish, records.powers), axis=1).by_user_numbers(batch))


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
