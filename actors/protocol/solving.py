"""Run algorithms on a batch, on any team."""

from edgepad.actors.protocol.central import solve_centrally
from edgepad.actors.protocol.outcome import Outcome, Records
from edgepad.actors.protocol.rounds import run_rounds
from edgepad.actors.protocol.team import Team
from edgepad.actors.schedules import Rules
from edgepad.algorithms.catalogue import Algorithm
from edgepad.network.drops.batch import Batch
from edgepad.network.scenario.keys import LinkSettings, SolverSettings


class BatchSolver:
    """The team draws the batch once, when first needed, and all algorithms see those channels."""

    def __init__(self, team: Team, batch: Batch, solver: SolverSettings, links: LinkSettings) -> None:
        self._team, self._batch, self._solver, self._links = team, batch, solver, links
        self._loaded = False

    def solve(self, algorithm: Algorithm, records: Records) -> Outcome:
        if algorithm.make_policy is None:
            return solve_centrally(algorithm.name, self._batch, self._solver)
        source, policy = self._batch.source, algorithm.make_policy()
        team = self._team.undivided() if policy.pools_cells else self._team
        if team is not self._team or not self._loaded:
            team.load(self._batch)
            self._loaded |= team is self._team
        shares_costs = policy.shares_costs(source.subchannels)
        rules = Rules.of(policy, self._solver, self._links, source.topology, source.clock, shares_costs)
        return run_rounds(team, self._batch, rules, algorithm.make_policy, records)
