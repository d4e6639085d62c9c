"""The rules on which one algorithm runs, and whose turn it is under them."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from edgepad.actors.links import round_trip, stations_awake
from edgepad.algorithms.record import Algorithm
from edgepad.algorithms.station import USUAL_TURNS, Circumstances, Terms
from edgepad.network.channel.randomness import Purpose, uniforms
from edgepad.network.drops.batch import Batch, DropSource
from edgepad.network.drops.clock import Clock
from edgepad.network.geometry.neighbourhoods import neighbourhoods
from edgepad.network.geometry.neighbours import Topology
from edgepad.network.scenario.keys import LinkSettings, Scenario, SolverSettings
from edgepad.support.arrays import Bools, Ints

_DRAWN_TURNS = 6  # whole cycles of two turns, and of three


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


def period_of(schedule: str, solver: SolverSettings, topology: Topology) -> int:
    """The rounds in which each cell gets one turn; on average, if the schedule is random."""
    return round(1 / solver.update_share) if schedule == "random" else int(_slots(schedule, topology).max()) + 1


def _drawn_turns(round_trip_rounds: int) -> int:
    """How many consecutive limits the drops draw from. A delay stretches a swing to two round trips."""
    swing_turns = 2 * round_trip_rounds
    return swing_turns if _DRAWN_TURNS < swing_turns <= USUAL_TURNS else _DRAWN_TURNS


def reported_cells(terms: Terms, topology: Topology) -> Ints | None:
    """[cell, other], padded with -1: those to which a cell's users report their gains, if they do."""
    if terms.cross_gains == "neighbours" and terms.x2:
        return neighbourhoods(topology, terms.x2.hops).cells
    return topology.near if terms.cross_gains else None


@dataclass(frozen=True)
class Rules:
    """What holds throughout one algorithm's run. The algorithm itself goes to the base stations alone."""

    solver: SolverSettings  # with the algorithm's own settings
    links: LinkSettings
    coordinator_links: LinkSettings  # as notices and reports have them. A measurement has only its error
    terms: Terms
    schedule: str
    period: int
    max_rounds: int
    draws_limit: bool  # each drop may take a few turns more than `max_rounds`
    clock: Clock | None  # of an episode
    guard: float
    in_rounds: bool  # else each station runs free

    @classmethod
    def of(cls, algorithm: Algorithm, scenario: Scenario, source: DropSource, *, in_rounds: bool = True) -> Self:
        """Of `scenario`, only the solver, the links and the time count."""
        solver, links, clock, topology = algorithm.solver_in(scenario), scenario.links, source.clock, source.topology
        terms: Terms = algorithm.make().terms_under(Circumstances.of(solver, source, in_rounds=in_rounds))
        schedule = terms.schedule if solver.schedule == "default" else solver.schedule
        period, unasked = period_of(schedule, solver, topology), not (solver.max_rounds or terms.exact_turns)
        if clock:  # an outage in the warm-up would go unmeasured
            links = links.model_copy(update={"outage_start_round": links.outage_start_round + clock.warm_up_slots})
        coordinator_links = links
        if terms.interference == "measured":
            links = links.model_copy(update={"coordinator_outage_rounds": 0})
            coordinator_links = LinkSettings(noise_db=links.noise_db)
        return cls(
            solver=solver,
            links=links,
            coordinator_links=coordinator_links,
            terms=terms,
            schedule=schedule,
            period=period,
            max_rounds=solver.max_rounds or terms.turns * period,
            draws_limit=unasked if solver.drawn_limit is None else solver.drawn_limit,
            clock=clock,
            guard=algorithm.guard_in(scenario),
            in_rounds=in_rounds,
        )

    @property
    def round_trip(self) -> int:
        """The mean rounds until a cell hears what others made of its move."""
        return round_trip(self.links if self.terms.x2 else self.coordinator_links)

    def limits(self, batch: Batch) -> Ints:
        """[drop]: a snapshot's last round. Drawn limits stop a loop that cycles in each of its phases alike."""
        keys = batch.keys(Purpose.ROUND_LIMIT)
        more_turns = (uniforms(keys, np.arange(1), 0, 1).ravel() * _drawn_turns(self.round_trip)).astype(np.int64)
        return self.max_rounds + self.draws_limit * self.period * more_turns

    def turn(self, batch: Batch, round_number: int, rows: Ints, cells: Ints) -> Turn:
        awake = stations_awake(self.links, round_number, cells)[None].repeat(len(rows), axis=0)
        if self.schedule == "random":
            keys = batch.source.keys(batch.drops[rows], Purpose.SCHEDULE)
            return Turn(awake, awake & (uniforms(keys, cells, round_number, 1)[..., 0] < self.solver.update_share))
        slot = _slots(self.schedule, batch.source.topology)[cells]
        return Turn(awake, awake & ((slot + 1 - round_number) % self.period == 0))
