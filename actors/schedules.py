"""The terms on which one algorithm runs: its policy, its schedule and its links."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from edgepad.algorithms.policy import Policy
from edgepad.network.arrays import Bools, Ints
from edgepad.network.channel.randomness import Purpose, drop_keys, uniforms
from edgepad.network.drops.batch import Batch
from edgepad.network.geometry.neighbours import Topology
from edgepad.network.scenario.keys import LinkSettings, SolverSettings


@dataclass(frozen=True)
class Rules:
    """What every role is told. The policy itself goes to the base stations alone."""

    solver: SolverSettings
    links: LinkSettings
    schedule: str
    period: int  # rounds in which each cell gets one turn (on average, if the schedule is random)
    max_rounds: int
    uses_prices: bool
    settles: bool

    @classmethod
    def of(cls, policy: Policy, solver: SolverSettings, links: LinkSettings, topology: Topology) -> Self:
        schedule = policy.schedule if solver.schedule == "default" else solver.schedule
        period = {
            "simultaneous": 1,
            "sequential": topology.cells,
            "random": round(1 / solver.update_share),
            "colouring": int(topology.colour.max()) + 1,
        }[schedule]
        max_rounds = solver.max_rounds or policy.turns * period
        return cls(solver, links, schedule, period, max_rounds, policy.uses_prices, policy.hears_interference)

    def due(self, batch: Batch, round_number: int, rows: Ints, cells: Ints) -> Bools:
        """[row, cell]: whose turn it is."""
        if self.schedule == "random":
            keys = drop_keys(batch.source.seed, batch.drops[rows], Purpose.SCHEDULE)
            return uniforms(keys, cells, round_number, 1)[..., 0] < self.solver.update_share
        slot = batch.source.topology.colour[cells] if self.schedule == "colouring" else cells
        return np.tile((slot + 1 - round_number) % self.period == 0, (len(rows), 1))


def take(array: NDArray[Any], rows: Ints) -> Any:
    """The drops still in play. While that is all of them, this is the array itself, not a copy."""
    return array if len(rows) == len(array) else array.take(rows, axis=0)


def put(array: NDArray[Any], rows: Ints, values: NDArray[Any]) -> None:
    """Undo `take`."""
    if values is not array:
        array[rows] = values
