"""The rules on which one algorithm runs, and whose turn it is under them."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from edgepad.actors.links import stations_awake
from edgepad.algorithms.policy import Policy
from edgepad.network.arrays import Bools, Ints
from edgepad.network.channel.randomness import Purpose, drop_keys, uniforms
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.clock import Clock
from edgepad.network.geometry.neighbours import Topology
from edgepad.network.scenario.keys import LONGEST_WAIT, LinkSettings, SolverSettings


class Turn(NamedTuple):
    awake: Bools  # [row, cell]: the base station is in service
    due: Bools  # [row, cell]: and may update its allocation in this round


def _slots(schedule: str, topology: Topology) -> Ints:
    """[cell]: the round of each period, from 0, in which it is due."""
    match schedule:
        case "sequential":
            return np.arange(topology.cells)
        case "colouring":
            return topology.colour
        case "spaced":
            return topology.spaced_colour
        case _:
            return np.zeros(topology.cells, np.int64)


@dataclass(frozen=True)
class Rules:
    """What holds throughout one algorithm's run. The policy itself goes to the base stations alone."""

    solver: SolverSettings
    links: LinkSettings
    schedule: str
    period: int  # rounds in which each cell gets one turn (on average, if the schedule is random)
    max_rounds: int
    uses_prices: bool
    settles: bool
    clock: Clock | None  # of an episode
    longest_wait: float  # of a task for its decision, as a share of its deadline
    shares_costs: bool
    stops_at_rest: bool

    @classmethod
    def of(
        cls,
        policy: Policy,
        solver: SolverSettings,
        links: LinkSettings,
        topology: Topology,
        clock: Clock | None = None,
        shares_costs: bool = False,
    ) -> Self:
        """Costs are shared only if the policy asks for it, and every cell hears all others in a snapshot."""
        own_schedule = (policy.schedule_in_episodes if clock else None) or policy.schedule
        schedule = own_schedule if solver.schedule == "default" else solver.schedule
        period = round(1 / solver.update_share) if schedule == "random" else int(_slots(schedule, topology).max()) + 1
        max_rounds = solver.max_rounds or policy.turns * period
        if clock:  # an outage in the warm-up would go unmeasured
            max_rounds = clock.slots
            links = links.model_copy(update={"outage_start_round": links.outage_start_round + clock.warm_up_slots})
        manner = (policy.uses_prices, policy.hears_interference, clock, LONGEST_WAIT * policy.keeps_tasks_waiting)
        shares_costs = shares_costs and not clock and not topology.large
        return cls(solver, links, schedule, period, max_rounds, *manner, shares_costs, policy.stops_at_rest)

    def turn(self, batch: Batch, round_number: int, rows: Ints, cells: Ints) -> Turn:
        awake = np.tile(stations_awake(self.links, round_number, cells), (len(rows), 1))
        if self.schedule == "random":
            keys = drop_keys(batch.source.seed, batch.drops[rows], Purpose.SCHEDULE)
            return Turn(awake, awake & (uniforms(keys, cells, round_number, 1)[..., 0] < self.solver.update_share))
        slot = _slots(self.schedule, batch.source.topology)[cells]
        return Turn(awake, awake & ((slot + 1 - round_number) % self.period == 0))
