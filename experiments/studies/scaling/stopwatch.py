"""Timing the rounds alone, without drawing, settling and checking."""

import time

from edgepad.actors.protocol.region import Region
from edgepad.actors.protocol.team import Arguments, Result, Step, Team
from edgepad.actors.schedules import Rules
from edgepad.algorithms.station import MakeAlgorithm
from edgepad.network.drops.batch import Batch


class Stopwatch:
    """It stands in for a team. A round lasts until the next one begins, or the loop concludes."""

    def __init__(self, team: Team) -> None:
        self._team, self._began_s = team, 0.0
        self.rounds, self.rounds_s = 0, 0.0  # of all batches

    def load(self, batch: Batch) -> None:
        self._team.load(batch)

    def begin(self, rules: Rules, make: MakeAlgorithm) -> None:
        self._began_s = 0.0
        self._team.begin(rules, make)

    def undivided(self) -> Team:
        return self if (whole := self._team.undivided()) is self._team else whole

    def each(self, step: Step[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs) -> list[Result]:
        if step in (Region.play, Region.conclude):
            now_s = time.perf_counter()
            if self._began_s:
                self.rounds, self.rounds_s = self.rounds + 1, self.rounds_s + now_s - self._began_s
            self._began_s = now_s
        return self._team.each(step, *args, **kwargs)
