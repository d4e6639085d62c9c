"""A region of the network: its shard of the coordinator joined to its cells, with the instruments that watch them."""

import numpy as np

from edgepad.actors.coordinator import Coordinator
from edgepad.actors.links import Link, as_measured, as_sent, coordinator_awake
from edgepad.actors.messages import Air, Notice, Report, traffic
from edgepad.actors.protocol import observer, shortfall
from edgepad.actors.protocol.cell_group import CellsLike
from edgepad.actors.protocol.convergence import RoundSummary
from edgepad.actors.protocol.episode import Reading, read_slot
from edgepad.actors.schedules import Rules
from edgepad.network.channel.randomness import Purpose
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.feasibility import CheckedAllocation, FeasibilityCheck
from edgepad.network.drops.interference import CrossGains
from edgepad.support.arrays import Bools, Floats, Ints


class DrawnRegion:
    """The gains that no cell knows of, drawn once for all the algorithms that run on a batch."""

    def __init__(self, batch: Batch, cells: range) -> None:
        self.batch, self.cells = batch, cells
        self.cell_of_user, self.user_numbers = batch.cell_of_user(cells), batch.user_numbers(batch.users_of(cells))
        self.cross_gains, self.check = CrossGains(batch, cells), FeasibilityCheck(batch, cells)


class Region:
    """For one algorithm on one batch.

    Measuring and the check need the true interference. An ideal coordinator, which hears every report at once, gives
    that. So does the real one in settling, whose steps wait for every report. Where the link from the stations is
    perfect, the two are one.
    """

    def __init__(self, drawn: DrawnRegion, rules: Rules, cells: CellsLike) -> None:
        self.cells, self._drawn, self._rules, self._numbers = cells, drawn, rules, np.array(drawn.cells)
        self._reports: Link[Report] = Link(rules.links, Purpose.STATION_TO_COORDINATOR, drawn.batch, self._numbers)
        self.coordinators = [
            Coordinator(drawn.batch, drawn.cells, drawn.cross_gains, rules)
            for _ in range(1 if self._reports.perfect else 2)
        ]
        self._ideal, self._real = self.coordinators[0], self.coordinators[-1]
        self._known_w: Floats | None = None  # what the real coordinator would find, until the next report

    def play(self, round_number: int, rows: Ints) -> RoundSummary:
        notice = self.notify(round_number, rows)
        return self.collect(notice, *self.cells.respond(notice))

    def notify(self, round_number: int, rows: Ints) -> Notice:
        notice = self._real.notify(round_number, rows, self._known_w)
        return as_sent(notice, self._rules.links, self._drawn.batch, self._numbers)

    def collect(self, notice: Notice, report: Report, counts: Ints) -> RoundSummary:
        """Measure what the report changes, and carry it to the coordinator. `counts` is the cells' own traffic."""
        table, self._known_w = self._ideal.table, None
        before = (self._ideal.own.start, self._drawn.check.first_user, table.owner, table.power_w)
        moved = observer.movement(report.rows, self._drawn.cells.start, *before, report.owner, report.power_w)
        self._ideal.collect(report, report.round)
        if self._real is not self._ideal:
            delivered = self._reports.carry(report, coordinator_awake(self._rules.links, report.round))
            self._real.collect(delivered, self._reports.sent_in[report.rows])
        counts = counts + traffic("coordinator_to_station", notice.sent.sum(axis=1), notice.size_bytes())
        counts += traffic("station_to_coordinator", report.sent.sum(axis=1), report.size_bytes())
        return RoundSummary(moved, np.maximum(moved.residual, report.lag.max(axis=1)), report.basis.min(axis=1), counts)

    def elapse(self, slot: int, rows: Ints) -> Reading:
        """In an episode, let the slot pass that the last round has allocated."""
        drawn, ideal, clock = self._drawn, self._ideal, self._rules.clock
        assert clock is not None
        interference_w = self._true_interference_w(rows, slot)
        sent = (ideal.table.owner[:, ideal.own].copy(), ideal.table.power_w[:, ideal.own].copy())
        air = Air(slot, rows, drawn.cell_of_user, *sent, drawn.check.radio.noise_w + interference_w)
        receipt = self.cells.elapse(air)
        return read_slot(drawn.check, drawn.user_numbers, air, receipt, clock, self._rules.solver.tolerance)

    def measure(self, rows: Ints) -> tuple[Floats, Ints]:
        """Consumed power [row, cell], and the users [row] short of their rate under the true interference."""
        ideal, known = self._ideal, self._drawn.check
        users = (known.first_user, known.gain, known.needed_bps, known.local_power_w, known.radio)
        sent = (ideal.table.owner, ideal.table.power_w, known.radio.noise_w + ideal.interference_w(rows))
        return observer.measure(rows, ideal.own.start, *users, *sent, self._rules.solver.tolerance)

    def owed(self, rows: Ints) -> tuple[Floats, Bools]:
        """`shortfall.owed` after a snapshot's round, for all drops and a region that is the whole network."""
        table, known = self._ideal.table, self._drawn.check
        users = (known.first_user, known.gain, known.needed_bps, known.local_power_w, known.radio)
        sent = (table.owner, table.power_w, known.radio.noise_w + self._true_interference_w(rows))
        return shortfall.owed(*users, *sent)

    def _true_interference_w(self, rows: Ints, slot: int = 0) -> Floats:
        interference_w = self._ideal.interference_w(rows, slot)
        self._known_w = interference_w if self._real is self._ideal else None
        return interference_w

    def conclude(self) -> Bools:
        """After the last round. [drop]: whether a user who sends is short, under what its station last heard."""
        return self.cells.conclude()

    def settle(self, step: int, rows: Ints) -> tuple[Bools, tuple[int, int]]:
        """Returns whether a cell is still at work in each of `rows`, and the bytes of one report and of one notice."""
        notice = self._ideal.notify_settling(step, rows)
        notice = as_measured(notice, Purpose.SETTLING_NOISE, self._rules.links, self._drawn.batch, self._numbers)
        self._ideal.collect_settling(report := self.cells.settle(notice))
        return np.asarray(report.busy.any(axis=1)), (report.size_bytes(), notice.size_bytes())

    def finish(self, with_powers: bool) -> CheckedAllocation:
        sent = self.cells.finish()
        checked = self._drawn.check.check(sent.offload, sent.power_w, self._ideal.interference_w(sent.rows))
        return checked if with_powers else checked._replace(power_w=None)
