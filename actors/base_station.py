"""The BaseStation role: it knows its own cell, and runs the algorithm on the interference that it last heard of.

A round is one pass of the loop in the paper's Algorithm 2 (C-PAD):

    hear        the interference I, which gives each user's h / (noise + I)
    offer       channel allocation
    hear_users  the offloading decisions, which the users take
    decide      admission and power allocation
    report      the powers, from which the next I follows

Algorithm 1 (J-PAD) asks nobody: it goes from `hear` straight to `decide`, which then does all three.
An algorithm whose stations talk to each other also has `hear_neighbours` and `tell_neighbours`.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepad.actors.messages import (
    Hello,
    Inbox,
    Notice,
    Offer,
    Order,
    Outbox,
    Report,
    Request,
    SettlingNotice,
    SettlingReport,
)
from edgepad.actors.schedules import Rules
from edgepad.algorithms.station import X2, Cells, Demand, Plan, Post, StationAlgorithm
from edgepad.algorithms.steps import settling
from edgepad.algorithms.steps.seating import Seating, unservable
from edgepad.algorithms.steps.stabilisers import Damping
from edgepad.network.channel.randomness import Purpose
from edgepad.network.drops.attachment import VACANT
from edgepad.network.drops.batch import Batch
from edgepad.support.arrays import Bools, Floats, Ints, put, take


class BaseStation:
    """Some base stations, one or many, for one algorithm on one batch."""

    cells: Cells  # all that the algorithm may see in this round, from `hear` on

    def __init__(self, batch: Batch, cells: range, rules: Rules, algorithm: StationAlgorithm, hello: Hello) -> None:
        # What they are given.
        self._batch, self._rules, self._algorithm, self._radio = batch, rules, algorithm, batch.source.radio
        self._numbers, self._first_user = np.array(cells), batch.first_user_of(cells)
        self._cell_of_user = batch.cell_of_user(cells)
        self._cells_with_users = np.unique(self._cell_of_user)
        self._server_rate_bps = np.tile(batch.source.server_rate_bps[self._numbers], (len(batch.drops), 1))
        self._keys = batch.keys(Purpose.POLICY)
        # What their users say, in the stations' own order.
        shown = self._shown(hello, batch.present(batch.users_of(cells)))
        self._seating = Seating(self._first_user, self._cell_of_user, shown)
        self._vacant = ~self._seating.seated(shown, hello.rows)
        numbers = np.where(shown, batch.user_numbers(batch.users_of(cells)), VACANT)
        self._user_numbers = self._seating.seated(numbers, hello.rows)
        hello = replace(hello, local_power_w=hello.local_power_w * shown)
        self._users = hello.mapped(lambda array: self._seating.seated(array, hello.rows))
        # What they keep between rounds, each with a leading axis of drops. At first nobody sends.
        grid = batch.grid(cells)
        self._plan = Plan(np.zeros(shown.shape, bool), np.full(grid, -1, np.int16), np.zeros(grid))
        self._basis = np.full(grid[:2], -1, np.int32)  # the round of the oldest report behind each cell's last decision
        self._heard_w = np.zeros(grid)  # the interference in the newest notice
        self._damping = Damping(rules.solver.damping, self._radio.noise_w, grid)
        self._memory: dict[str, NDArray[Any]] = {}  # the algorithm's
        self._settling_margin = np.full(shown.shape, settling.FIRST_MARGIN)

    def hear(self, notice: Notice) -> None:
        rows, rules = notice.rows, self._rules
        awake, due = rules.turn(self._batch, notice.round, rows, self._numbers)
        self._heard_w[rows], self._new_basis = notice.interference_w, notice.basis
        felt_w = 0 * notice.interference_w if rules.terms.interference == "ignored" else notice.interference_w
        impairment_w, self._lag = self._damping.smooth(rows, self._radio.noise_w + felt_w, due)
        self.cells = Cells(
            round=notice.round,
            rows=rows,
            numbers=self._numbers,
            demand=self._demand(rows, impairment_w),
            plan=self._plan.take(rows),
            due=due,
            awake=awake,
            unfinished=np.zeros_like(due),
            residual=np.zeros(due.shape),
            solver=rules.solver,
            period=rules.period,
            max_rounds=rules.max_rounds,
            round_trip=rules.round_trip,
            memory={name: take(array, rows) for name, array in self._memory.items()},
            keys=take(self._keys, rows),
            user_numbers=self._user_numbers,
            post=Post(notice.bulletins, notice.total),
            cross_gain=None if self._users.cross_gain is None else take(self._users.cross_gain, rows),
        )

    def hear_neighbours(self, inbox: Inbox) -> None:
        terms = self._rules.terms.x2
        assert terms is not None
        outbox, sending = np.zeros(inbox.values.shape, terms.dtype), np.zeros(inbox.age_rounds.shape, bool)
        self.cells.x2 = X2(terms, inbox.neighbours, inbox.values, inbox.age_rounds, outbox, sending)

    def offer(self) -> Offer:
        offered = self._algorithm.offer(cells := self.cells)
        cells.offered = offered.owner
        offered = offered._replace(owner=self._seating.announced(offered.owner, cells.rows))
        return Offer(cells.round, cells.rows, cells.due, self._new_basis, self._cell_of_user, *offered)

    def hear_users(self, request: Request) -> None:
        """A request may answer an earlier offer, so a cell's knowledge is as old as its oldest request."""
        rows, served = self.cells.rows, self._cells_with_users
        self.cells.saving_w = self._seating.seated(request.saving_w, rows)
        asked_in = np.where(take(self._vacant, rows), self.cells.round, self._seating.seated(request.basis, rows))
        oldest = np.minimum.reduceat(asked_in, self._first_user[served], axis=1)
        self._new_basis = self._new_basis.copy()
        self._new_basis[:, served] = np.minimum(self._new_basis[:, served], oldest)

    def decide(self) -> None:
        """Cells that are due update their allocation."""
        cells, rows = self.cells, self.cells.rows
        self._algorithm.decide(cells)
        self._plan.put(rows, cells.plan)
        self._basis[rows] = np.where(cells.due, self._new_basis, self._basis[rows])
        for name, values in cells.memory.items():
            if name not in self._memory:
                self._memory[name] = np.zeros((len(self._basis), *values.shape[1:]), values.dtype)
            put(self._memory[name], rows, values)

    def tell_neighbours(self) -> Outbox:
        cells = self.cells
        assert cells.x2 is not None
        return Outbox(
            cells.round, cells.rows, cells.x2.sending, cells.x2.outbox, cells.x2.terms.bits, self._basis[cells.rows]
        )

    def report(self) -> Report:
        """From all cells that are awake."""
        cells, rows = self.cells, self.cells.rows
        del self.cells  # its copies are large
        return Report(
            round=cells.round,
            rows=rows,
            sent=cells.awake,
            basis=self._basis[rows],
            owner=self._seating.announced(cells.plan.owner, rows),
            power_w=cells.plan.power_w,
            lag=np.maximum(np.where(cells.unfinished, 1.0, self._lag), cells.residual),
            bulletin=cells.post.bulletin,
            addend=cells.post.addend,
        )

    def conclude(self) -> Bools:
        """After the last round. [drop]: whether a user who sends is short of its rate, under what was last heard."""
        self._algorithm.conclude()
        demand = self._demand(self._users.rows, self._radio.noise_w + self._heard_w)
        return settling.leaves_short(demand, self._plan, self._rules.solver.tolerance)

    def settle(self, notice: SettlingNotice) -> SettlingReport:
        """A step after the loop: on frozen subchannels, bring each user to its rate or send it local."""
        rows, step = notice.rows, notice.round
        demand = self._demand(rows, self._radio.noise_w + notice.interference_w)
        plan, margin = self._plan.take(rows), take(self._settling_margin, rows)
        if notice.gain is not None:
            demand = settling.with_senders_gains(demand, plan.owner, notice.gain)
        assert self._rules.terms.settling is not None
        busy, distress = settling.settle(demand, plan, margin, notice.may_shed, step, self._rules.terms.settling)
        self._plan.put(rows, plan)
        put(self._settling_margin, rows, margin)
        return SettlingReport(step, rows, self._seating.announced(plan.owner, rows), plan.power_w, busy, distress)

    def order(self) -> Order:
        rows = self._users.rows
        return Order(0, rows, self._cell_of_user, self._seating.announced(self._plan.owner, rows), self._plan.power_w)

    def _shown(self, hello: Hello, present: Bools) -> Bools:
        """[drop, user]: those whom the algorithm is to see."""
        return present & ~self._hidden(hello, present)

    def _hidden(self, users: Hello, asking: Bools) -> Bools:
        server_bps = self._batch.source.server_rate_bps[self._numbers[self._cell_of_user]]
        asking = asking & (not self._rules.terms.sees_unservable)
        return unservable(users.gain, users.rate_bps, server_bps, asking, self._radio)

    def _demand(self, rows: Ints, impairment_w: Floats) -> Demand:
        return Demand(
            first_user=self._first_user,
            headcount=take(self._seating.headcount, rows),
            gain=take(self._users.gain, rows),
            rate_bps=take(self._users.rate_bps, rows),
            local_power_w=take(self._users.local_power_w, rows),
            server_rate_bps=take(self._server_rate_bps, rows),
            impairment_w=impairment_w,
            radio=self._radio,
        )
