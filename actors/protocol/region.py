"""A region of the network: its shard of the coordinator wired to its cells, with the instruments that watch them."""

from dataclasses import dataclass

import numpy as np

from edgepad.actors.board import Bulletin
from edgepad.actors.coordinator import Coordinator
from edgepad.actors.messages import Notice, Report, Rounds, Transmission, traffic
from edgepad.actors.protocol import observer
from edgepad.actors.protocol.cell_group import CellsLike
from edgepad.actors.schedules import Rules
from edgepad.algorithms.policy import MakePolicy
from edgepad.network.arrays import Bools, Floats, Ints
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.feasibility import Audit, Auditor
from edgepad.network.drops.interference import Air

Mail = list[Bulletin | None]  # one for each of the coordinator's boards


@dataclass(frozen=True, eq=False)
class Tally:
    """A region's round, in a few numbers for each drop."""

    movement: observer.Movement
    lag: Floats
    basis: Rounds
    traffic: Ints  # [drop, link, (messages, bytes)]


@dataclass(frozen=True, eq=False)
class Verdict:
    """A region's final allocation, checked."""

    audit: Audit
    offload: Bools  # [drop, user]
    local_power_w: Floats  # [drop, user]
    power_w: Floats | None  # [drop, user, subchannel], on request


class Host:
    def __init__(self, cells: CellsLike) -> None:
        self._cells = cells
        self._coordinator: Coordinator | None = None

    def load(self, batch: Batch, region: range) -> Ints:
        """Draw the region. Returns the cells of which it must hear."""
        for name in ("_air", "_auditor"):  # free the last batch's gains before drawing the next
            vars(self).pop(name, None)
        self._coordinator = None
        self._cells.load(batch, region)
        self._batch, self._region = batch, region
        self._air, self._auditor = Air(batch, region), Auditor(batch, region)
        return self._air.senders

    def begin(self, rules: Rules, make_policy: MakePolicy, senders_of_hosts: list[Ints]) -> Ints:
        """Start an algorithm. Returns the traffic of the users' hellos."""
        self._wanted = [
            cells[(cells >= self._region.start) & (cells < self._region.stop)] for cells in senders_of_hosts
        ]
        self._tolerance = rules.solver.tolerance
        self._coordinator = Coordinator(self._batch, self._region, rules, self._air)
        return self._cells.begin(rules, make_policy)

    @property
    def coordinator(self) -> Coordinator:
        assert self._coordinator is not None
        return self._coordinator

    def play(self, round_number: int, rows: Ints) -> Tally:
        notice = self.coordinator.notify(round_number, rows)
        return self.record(notice, *self._cells.respond(notice))

    def record(self, notice: Notice, report: Report, counts: Ints) -> Tally:
        """Measure what a report changes, and pass it to the coordinator."""
        board = self.coordinator.true
        before = (board.own.start, self._auditor.first_user, board.entries["owner"], board.entries["power_w"])
        moved = observer.movement(report.rows, self._region.start, *before, report.owner, report.power_w)
        self.coordinator.collect(report)
        counts = counts + traffic("coordinator_to_station", notice.sent.sum(axis=1), notice.size_bytes())
        counts += traffic("station_to_coordinator", report.sent.sum(axis=1), report.size_bytes())
        return Tally(moved, report.lag.max(axis=1), report.basis.min(axis=1), counts)

    def measure(self, rows: Ints) -> tuple[Floats, Ints]:
        """Consumed power [row, cell], and the users [row] short of their rate under the true interference."""
        board, known = self.coordinator.true, self._auditor
        users = (known.first_user, known.gain, known.needed_bps, known.local_power_w, known.radio)
        sent = (board.entries["owner"], board.entries["power_w"], known.radio.noise_w + board.interference_w(rows))
        return observer.measure(rows, board.own.start, *users, *sent, self._tolerance)

    def settle(self, round_number: int, rows: Ints) -> Bools:
        """Returns, for each of `rows`, whether a cell is still at work."""
        report = self._cells.settle(self.coordinator.notify_settling(round_number, rows))
        self.coordinator.collect_settling(report)
        return np.asarray(report.busy.any(axis=1))

    def finish(self, with_powers: bool) -> Verdict:
        sent: Transmission = self._cells.finish()
        audit = self._auditor.audit(sent.offload, sent.power_w, self.coordinator.true.interference_w(sent.rows))
        return Verdict(audit, sent.offload, self._auditor.local_power_w, sent.power_w if with_powers else None)

    def outgoing(self) -> list[Mail]:
        """For each host, the news since the last call; an empty list if there is none."""
        boards = self._coordinator.boards if self._coordinator else []
        mail = [list(bulletins) for bulletins in zip(*(board.bulletins(self._wanted) for board in boards), strict=True)]
        return mail if mail and any(mail[0]) else []

    def receive(self, mail: Mail) -> None:
        for board, bulletin in zip(self.coordinator.boards, mail, strict=True):
            if bulletin:
                board.read(bulletin)
