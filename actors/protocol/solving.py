"""Run algorithms on a batch, on any team."""

from dataclasses import replace

import numpy as np

from edgepad.actors.protocol.outcome import History, Outcome, Records
from edgepad.actors.protocol.rounds import run_rounds
from edgepad.actors.protocol.team import Team
from edgepad.actors.schedules import Rules
from edgepad.algorithms.record import Algorithm, Kind
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.feasibility import check_whole
from edgepad.network.drops.soundings import SoundedBatch
from edgepad.network.scenario.keys import Scenario


class BatchSolver:
    """The team draws the batch once, when first needed, and all algorithms see those channels."""

    def __init__(self, team: Team, batch: Batch, scenario: Scenario) -> None:
        self._team, self._batch, self._scenario, self._loaded = team, batch, scenario, False

    def solve(self, algorithm: Algorithm, records: Records) -> Outcome:
        if algorithm.is_central:
            return self._solve_centrally(algorithm)
        team = self._team.undivided() if algorithm.kind is Kind.POOLED else self._team
        if team is not self._team or not self._loaded:
            team.load(self._batch)
            self._loaded |= team is self._team
        rules = Rules.of(algorithm, self._scenario, self._batch.source)
        return run_rounds(team, self._batch, rules, algorithm.make, records)

    def _solve_centrally(self, algorithm: Algorithm) -> Outcome:
        """Where the coordinator lives."""
        batch = self._batch
        known = batch if algorithm.knows_the_truth else SoundedBatch.of(batch, self._scenario.links)
        found = algorithm.make().solve(known, algorithm.solver_in(self._scenario))
        if algorithm.kind is Kind.BOUND:
            history = History.without_messages(np.zeros_like(batch.drops), np.ones(len(batch.drops), bool))
            return Outcome(found, batch.tasks(batch.users_of(batch.cells)).local_power_w.sum(axis=1), history, None)
        checked, _ = check_whole(batch, found.offload, found.power_w)
        history = History.without_messages(found.rounds, found.converged)
        history = replace(history, short_before_settling=checked.missed.sum(axis=1))  # nothing settles them
        return Outcome.of(history, checked, found.optimality_gap)
