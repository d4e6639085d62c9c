"""A region of the network: its air, its shard of the coordinator and its cells, with the instruments on them."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from edgepad.actors.air import Air
from edgepad.actors.coordinator import Coordinator, SettlingCoordinator
from edgepad.actors.episodes.messages import Handovers
from edgepad.actors.episodes.task import TaskRecords
from edgepad.actors.links import Link, as_measured, as_sent, coordinator_awake
from edgepad.actors.messages import Notice, Report
from edgepad.actors.protocol import observer, shortfall
from edgepad.actors.protocol.cell_group import CellGroup
from edgepad.actors.protocol.convergence import RoundSummary
from edgepad.actors.protocol.episode import Reading, read_slot
from edgepad.actors.protocol.episode_cells import EpisodeCells
from edgepad.actors.schedules import Rules
from edgepad.network.channel.randomness import Purpose
from edgepad.network.drops.batch import Batch, Moves
from edgepad.network.drops.feasibility import CheckedAllocation, FeasibilityCheck
from edgepad.network.drops.interference import CrossGains
from edgepad.support.arrays import Bools, Floats, Ints


class SettlingStep(NamedTuple):
    busy: Bools  # [row]: a cell is still at work
    distressed: Bools  # [row, cell]
    sizes_bytes: tuple[int, int]  # of one report and of one notice


class DrawnRegion:
    """The gains that no cell knows of, drawn once for all the algorithms that run on a batch."""

    def __init__(self, batch: Batch, cells: range) -> None:
        self.batch, self.cells = batch, cells
        self.true_gains, self.check = CrossGains(batch, cells), FeasibilityCheck(batch, cells)


class Region:
    """For one algorithm on one batch."""

    def __init__(self, drawn: DrawnRegion, rules: Rules, cells: CellGroup) -> None:
        self.cells, self._drawn, self._rules, self._numbers = cells, drawn, rules, np.array(drawn.cells)
        self._air, topology = Air(drawn.batch, drawn.cells, drawn.true_gains), drawn.batch.source.topology
        self._reports: Link[Report] = Link(
            rules.coordinator_links, Purpose.STATION_TO_COORDINATOR, drawn.batch, self._numbers
        )
        # A coordinator that has every report and every gain knows all that the air does, so it shares the air's sums.
        sent, links = self._air.sent, rules.coordinator_links
        self.maps = (
            [sent] if self._reports.perfect and links.soundings_are_exact else [sent, self._air.blank_map(links)]
        )
        self._coordinator = Coordinator(topology, drawn.cells, self.maps[-1], rules.terms)
        pairs = topology.neighbour_pairs
        pairs = sent.columns(pairs[(pairs[:, 0] >= drawn.cells.start) & (pairs[:, 0] < drawn.cells.stop)])
        self._settler = SettlingCoordinator(pairs, sent.own, sent.attach("distress"))
        self._changed_in = np.zeros((len(drawn.batch.drops), len(drawn.cells)), np.int32)  # each cell's last change

    def play(self, round_number: int, rows: Ints, last_change: Ints | None = None) -> RoundSummary:
        """`last_change` [row] is the round of a snapshot's, anywhere in the network."""
        return self.collect(*self.cells.respond(self.notify(round_number, rows), last_change))

    def notify(self, round_number: int, rows: Ints) -> Notice:
        notice = self._coordinator.notify(round_number, rows)
        return as_sent(notice, self._rules.coordinator_links, self._drawn.batch, self._numbers)

    def collect(self, report: Report, traffic: Ints, unheard: Bools) -> RoundSummary:
        """Measure what the report changes, put it on the air, and carry it to the coordinator."""
        sent, rows = self._air.sent, report.rows
        first_cell, first_user = self._drawn.cells.start, self._drawn.check.users.first_user
        residual, moved = observer.movement(
            rows, first_cell, sent.own.start, first_user, sent.owner, sent.power_w, report.owner, report.power_w
        )
        if len(self.maps) > 1:
            sent.record(rows, report.owner, report.power_w, report.round)
        if self._reports.perfect:
            self._coordinator.collect(report, report.round)
        else:
            listening = np.array(coordinator_awake(self._rules.links, report.round))
            delivered = self._reports.carry(report, listening)
            self._coordinator.collect(delivered, self._reports.sent_in[rows])
        tolerance = self._rules.solver.tolerance
        resting = observer.resting(rows, report.round, residual, report.lag, report.basis, tolerance, self._changed_in)
        basis = np.where(unheard, -1, report.basis.min(axis=1))
        return RoundSummary(moved, np.maximum(moved.residual, report.lag.max(axis=1)), basis, resting, traffic)

    def elapse(self, number: int, rows: Ints) -> Reading:
        """In an episode, let the slot pass that the last round has allocated."""
        slot = self._air.slot(number, rows)
        return read_slot(self._drawn.check, slot, cast(EpisodeCells, self.cells).elapse(slot), self._rules)

    def release(self, moves: Moves) -> tuple[Bools, TaskRecords, TaskRecords]:
        """Which of the `moves` begin here, and the tasks and queues that those users take along."""
        places, contexts = self._drawn.batch.users_of(self._drawn.cells), cast(EpisodeCells, self.cells).release()
        own = np.isin(moves.old_place, places)
        at = moves.row[own], np.searchsorted(places, moves.old_place[own])
        return own, contexts.tasks[at], contexts.queues[at]

    def admit(self, handovers: Handovers) -> None:
        cast(EpisodeCells, self.cells).admit(handovers)

    def measure(self, rows: Ints) -> tuple[Floats, Ints]:
        """Consumed power [row, cell], and the users [row] short of their rate under the true interference."""
        sent, users, tolerance = self._air.sent, self._drawn.check.users, self._rules.solver.tolerance
        impairment_w = self._air.impairment_w(rows)
        return observer.measure(rows, sent.own.start, users, sent.owner, sent.power_w, impairment_w, tolerance)

    def owed(self, rows: Ints) -> tuple[Floats, Bools]:
        """`shortfall.owed` after a snapshot's round, for all drops and a region that is the whole network."""
        sent = self._air.sent
        return shortfall.owed(self._drawn.check.users, sent.owner, sent.power_w, self._air.impairment_w(rows))

    def conclude(self) -> Bools:
        """After the last round. [drop]: whether a user who sends is short, under what its station last heard."""
        return self.cells.conclude()

    def settle(self, step: int, rows: Ints) -> SettlingStep:
        sent, links = self._air.sent, self._rules.coordinator_links
        notice = self._settler.notify(step, rows, sent.interference_w(rows))
        if self._rules.links.gain_error_db:
            notice = replace(notice, gain=self._air.senders_gains(rows, self._drawn.check.users.gain))
        notice = as_measured(notice, Purpose.SETTLING_NOISE, links, self._drawn.batch, self._numbers)
        self._settler.collect(report := self.cells.settle(notice))
        sent.record(rows, report.owner, report.power_w)
        busy = np.asarray(report.busy.any(axis=1))
        return SettlingStep(busy, report.distress > 0, (report.size_bytes(), notice.size_bytes()))

    def finish(self, *, with_powers: bool) -> CheckedAllocation:
        interference_w = self._air.sent.interference_w(np.arange(len(self._drawn.batch.drops)))
        self._drawn.true_gains.let_go()  # to make room for the users' powers
        sent = self.cells.finish()
        checked = self._drawn.check.check(sent.offload, sent.power_w, interference_w)
        return checked if with_powers else checked._replace(power_w=None)
