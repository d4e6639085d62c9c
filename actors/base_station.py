"""The BaseStation role: it knows its own cell, and runs the policy on the interference that it last heard of."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepad.actors.links import Inbox, is_perfect, stations_awake
from edgepad.actors.messages import Hello, Notice, Offer, Order, Report, Request, SettlingNotice, SettlingReport
from edgepad.actors.schedules import Rules, put, take
from edgepad.algorithms.policy import Cells, Demand, Plan, Policy, Prices
from edgepad.algorithms.steps import settling
from edgepad.algorithms.steps.stabilisers import keep_unless_better
from edgepad.network.arrays import Floats, Ints
from edgepad.network.channel.randomness import Purpose
from edgepad.network.drops.batch import Batch


class BaseStation:
    """A slice of base stations, for one algorithm on one batch. In each round, call `hear` and then `decide`."""

    def __init__(self, batch: Batch, cells: range, rules: Rules, policy: Policy, hello: Hello) -> None:
        self._batch, self._rules, self._policy, self._hello = batch, rules, policy, hello
        self._numbers, self._first_user = np.array(cells), batch.first_user_of(cells)
        self._server_rate_bps = batch.source.server_rate_bps[self._numbers]
        by_user, by_cell = hello.rate_bps.shape, (len(batch.drops), len(cells))
        grid = (*by_cell, batch.source.subchannels)
        self._plan = Plan(np.zeros(by_user, bool), np.full(grid, -1, np.int16), np.zeros(grid))
        self._price = np.zeros(grid) if rules.uses_prices else None
        self._smoothed_w = np.full(grid, batch.source.radio.noise_w) if rules.solver.damping else None
        self._basis = np.full(by_cell, -1, np.int32)
        self._margin = np.full(by_user, settling.FIRST_MARGIN)
        self._threshold = np.full(by_cell, float(rules.solver.hysteresis))
        self._memory: dict[str, NDArray[Any]] = {}
        self._notices = self._requests = None
        if not is_perfect(rules.links, Purpose.COORDINATOR_TO_STATION):
            silence: list[NDArray[Any]] = [self._basis.copy(), np.zeros(grid)]
            if rules.uses_prices:
                silence.append(np.zeros((*by_cell, batch.source.topology.near.shape[1], grid[2])))
            self._notices = Inbox(rules.links, Purpose.COORDINATOR_TO_STATION, batch, self._numbers, silence)
        if not is_perfect(rules.links, Purpose.USER_TO_STATION):
            silence = [np.full(by_user, -1, np.int32), np.zeros(by_user)]
            self._requests = Inbox(rules.links, Purpose.USER_TO_STATION, batch, batch.users_of(cells), silence)

    def _demand(self, rows: Ints, impairment_w: Floats) -> Demand:
        hello = self._hello
        users = (take(hello.gain, rows), take(hello.rate_bps, rows), take(hello.local_power_w, rows))
        return Demand(self._first_user, *users, self._server_rate_bps, impairment_w, self._batch.source.radio)

    def _take_plan(self, rows: Ints) -> Plan:
        return Plan(*(take(array, rows) for array in self._plan))

    def _put_plan(self, rows: Ints, plan: Plan) -> None:
        put(self._plan.offload, rows, plan.offload)
        put(self._plan.owner, rows, plan.owner)
        put(self._plan.power_w, rows, plan.power_w)

    def hear(self, notice: Notice) -> Offer | None:
        """Take in a round's notice. Returns an offer for the users if they are the ones to decide."""
        rows, rules = notice.rows, self._rules
        awake = np.tile(stations_awake(rules.links, notice.round, self._numbers), (len(rows), 1))
        due = rules.due(self._batch, notice.round, rows, self._numbers) & awake
        heard: list[Any] = [notice.basis, notice.interference_w, *([] if notice.prices is None else [notice.prices])]
        if self._notices:
            heard = self._notices.carry(notice.round, rows, notice.sent, awake, heard)
        impairment_w = self._batch.source.radio.noise_w + (
            heard[1] if self._policy.hears_interference else 0 * heard[1]
        )
        self._lag = np.zeros(due.shape)
        if self._smoothed_w is not None:
            smoothed_w = self._smoothed_w[rows]
            smoothed_w += (1 - rules.solver.damping) * (impairment_w - smoothed_w) * due[..., None]
            self._lag = due * abs(smoothed_w / impairment_w - 1).max(axis=2)
            self._smoothed_w[rows] = impairment_w = smoothed_w
        prices = None
        if self._price is not None and self._hello.near_gain is not None:
            near = self._batch.source.topology.near[self._numbers]
            prices = Prices(near, take(self._hello.near_gain, rows), heard[2], take(self._price, rows))
        self._rows, self._heard_basis = rows, heard[0]
        self._cells = Cells(
            round=notice.round,
            numbers=self._numbers,
            demand=self._demand(rows, impairment_w),
            plan=self._take_plan(rows),
            due=due,
            awake=awake,
            unfinished=np.zeros_like(due),
            solver=rules.solver,
            period=rules.period,
            memory={name: take(array, rows) for name, array in self._memory.items()},
            prices=prices,
        )
        if not self._policy.asks_users:
            return None
        self._cells = dataclasses.replace(self._cells, offered=(offered := self._policy.offer(self._cells)))
        return Offer(notice.round, rows, due, self._heard_basis, offered, impairment_w)

    def decide(self, request: Request | None) -> Report:
        """Let the policy update the cells whose turn it is, and report."""
        rows, cells, basis = self._rows, self._cells, self._heard_basis.copy()
        if request:
            saving_w = request.saving_w
            if self._requests:
                users = np.diff(self._first_user)
                listening, contents = np.repeat(cells.awake, users, axis=1), (request.basis, saving_w)
                user_basis, saving_w = self._requests.carry(request.round, rows, request.sent, listening, contents)
                oldest = np.minimum.reduceat(user_basis, self._first_user[:-1][users > 0], axis=1)
                basis[:, users > 0] = np.minimum(basis[:, users > 0], oldest)
            cells = dataclasses.replace(cells, saving_w=saving_w)
        hysteresis, plan = cells.solver.hysteresis, cells.plan
        before = Plan(plan.offload.copy(), plan.owner.copy(), plan.power_w.copy()) if hysteresis else None
        self._policy.decide_batch(cells)
        if before:
            keep_unless_better(cells.demand, plan, before, cells.due, threshold := take(self._threshold, rows))
            put(self._threshold, rows, threshold)
        self._put_plan(rows, plan)
        for name, values in cells.memory.items():
            if name not in self._memory:
                self._memory[name] = np.zeros((len(self._basis), *values.shape[1:]), values.dtype)
            put(self._memory[name], rows, values)
        price = cells.prices.published if cells.prices else None
        if self._price is not None and price is not None:
            put(self._price, rows, price)
        self._basis[rows] = basis = np.where(cells.due, basis, self._basis[rows])
        lag = np.where(cells.unfinished, 1.0, self._lag)
        return Report(cells.round, rows, cells.awake, basis, plan.owner, plan.power_w, price, lag)

    def settle(self, notice: SettlingNotice) -> SettlingReport:
        rows, mode = notice.rows, self._policy.settling
        demand = self._demand(rows, self._batch.source.radio.noise_w + notice.interference_w)
        plan, margin = self._take_plan(rows), take(self._margin, rows)
        busy, distress = settling.settle(
            demand, plan, margin, notice.may_shed, notice.round, mode == "water-fill", mode != "raise"
        )
        self._put_plan(rows, plan)
        put(self._margin, rows, margin)
        return SettlingReport(notice.round, rows, plan.owner, plan.power_w, busy, distress)

    def order(self) -> Order:
        return Order(0, self._hello.rows, self._plan.owner, self._plan.power_w)
