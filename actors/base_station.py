"""The BaseStation role: it knows its own cell, and runs the policy on the interference that it last heard of.

A round is one pass of the loop in the paper's Algorithm 2 (C-PAD):

    hear        Notice -> Knowledge              the interference I, which gives each user's h / (noise + I)
    offer       Knowledge -> Knowledge, Offer    channel allocation
    hear_users  Knowledge, Request -> Knowledge  the offloading decisions, which the users take
    decide      Knowledge -> Report              admission and power allocation

Algorithm 1 (J-PAD) asks nobody: it goes from `hear` straight to `decide`, which then does all three.
Only `decide` and `settle` change the allocation. What a round has learnt is handed from step to step.

In an episode `hear_status` comes first, and two steps follow `decide`:

    verdict     Knowledge -> Verdict             which waiting tasks are to be uploaded, and which computed
    grant       Report -> Report                 only uploads may send
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepad.actors.episodes.uploads import Uploads
from edgepad.actors.episodes.workload import upload_stake_w
from edgepad.actors.links import round_trip
from edgepad.actors.messages import (
    Hello,
    Notice,
    Offer,
    Order,
    Report,
    Request,
    Rounds,
    SettlingNotice,
    SettlingReport,
    Status,
    Verdict,
)
from edgepad.actors.schedules import Rules, Turn
from edgepad.algorithms.station import Cells, Demand, Ongoing, Plan, Prices
from edgepad.algorithms.steps import settling
from edgepad.algorithms.steps.offloading import keep_only
from edgepad.algorithms.steps.seating import Seating, unservable
from edgepad.algorithms.steps.stabilisers import StabilisedPolicy
from edgepad.network.channel.randomness import Purpose, drop_keys
from edgepad.network.drops.batch import Batch, RandomDrops
from edgepad.support.arrays import Bools, Floats, Ints, put, take


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What base stations know so far in one round, for the drops in `rows`."""

    rows: Ints
    cells: Cells  # all that the policy may see
    basis: Rounds  # [row, cell], the round of the oldest report behind it
    lag: Floats  # [row, cell], how far the interference acted on is from that heard
    answered: Ints | None = None  # [row, user], in an episode: the tasks that the users' requests are about


def _without(hello: Hello, hidden: Bools) -> Hello:
    """Their places look vacant."""
    return replace(hello, rate_bps=np.where(hidden, -1.0, hello.rate_bps), local_power_w=hello.local_power_w * ~hidden)


class BaseStation:
    """Some base stations, one or many, for one algorithm on one batch."""

    def __init__(self, batch: Batch, cells: range, rules: Rules, algorithm: StabilisedPolicy, hello: Hello) -> None:
        # What they are given.
        self._rules, self._algorithm = rules, algorithm
        self._numbers, self._first_user = np.array(cells), batch.first_user_of(cells)
        self._cell_of_user = batch.cell_of_user(cells)
        self._cells_with_users = np.unique(self._cell_of_user)
        self._radio, server_rate_bps = batch.source.radio, batch.source.server_rate_bps[self._numbers]
        self._server_rate_bps = np.tile(server_rate_bps, (len(batch.drops), 1))
        self._keys = drop_keys(batch.source.seed, batch.drops, Purpose.POLICY)
        self._server_of_user_bps = server_rate_bps[self._cell_of_user]
        hidden = self._unservable(hello, (hello.rate_bps >= 0) & (rules.clock is None))
        self._seating = Seating(self._first_user, self._cell_of_user, hidden)
        self._users = _without(hello, hidden).mapped(lambda array: self._seating.seated(array, hello.rows))
        # What they keep between rounds, each with a leading axis of drops. At first nobody sends.
        by_user, grid = hello.rate_bps.shape, batch.grid(cells)
        self._plan = Plan(np.zeros(by_user, bool), np.full(grid, -1, np.int16), np.zeros(grid))
        self._basis = np.full(grid[:2], -1, np.int32)  # of each cell's last decision
        self._price = np.zeros(grid if rules.uses_prices else 0)
        self._heard_w = np.zeros(grid)  # the interference in the newest notice
        self._policy_memory: dict[str, NDArray[Any]] = {}
        self._settling_margin = np.full(by_user, settling.FIRST_MARGIN)
        self._uploads: Uploads | None = None  # with the next, in an episode
        self._ongoing: Ongoing | None = None
        if rules.clock and isinstance(batch.source, RandomDrops):
            self._uploads = Uploads(self._first_user, server_rate_bps, upload_stake_w(batch.source), by_user)

    def hear_status(self, status: Status) -> None:
        assert self._uploads is not None
        known, self._ongoing, self._server_rate_bps = self._uploads.view(status)
        self._users = replace(
            known, local_power_w=known.local_power_w * ~self._unservable(known, self._ongoing.waiting)
        )
        keep_only(self._ongoing.uploading, self._first_user, self._plan)  # no task inherits the last one's place

    def hear(self, notice: Notice, turn: Turn) -> Knowledge:
        rows = notice.rows
        self._heard_w[rows] = notice.interference_w
        impairment_w, lag = self._algorithm.perceive(rows, notice.interference_w, turn.due)
        cells = Cells(
            round=notice.round,
            numbers=self._numbers,
            demand=self._demand(rows, impairment_w),
            plan=self._plan.take(rows),
            due=turn.due,
            awake=turn.awake,
            unfinished=np.zeros_like(turn.due),
            solver=self._rules.solver,
            period=self._rules.period,
            memory={name: take(array, rows) for name, array in self._policy_memory.items()},
            keys=take(self._keys, rows),
            prices=self._prices(notice),
            ongoing=self._ongoing,
            round_trip=round_trip(self._rules.links),
        )
        return Knowledge(rows, cells, notice.basis, lag)

    def offer(self, known: Knowledge) -> tuple[Knowledge, Offer]:
        cells, policy = known.cells, self._algorithm.policy
        owner = policy.offer(cells)
        offered = (self._cell_of_user, self._seating.announced(owner, known.rows), cells.demand.impairment_w)
        offer = Offer(cells.round, known.rows, cells.due, known.basis, *offered)
        if policy.users_weigh == "last power":
            offer = replace(offer, last_owner=cells.plan.owner, last_power_w=cells.plan.power_w)
        elif policy.users_weigh == "hurried offer" and cells.ongoing:
            offer = replace(offer, hurried=True)
        return replace(known, cells=replace(cells, offered=owner)), offer

    def hear_users(self, known: Knowledge, request: Request) -> Knowledge:
        """A request may answer an earlier offer, so a cell's knowledge is as old as its oldest request."""
        basis, served = known.basis.copy(), self._cells_with_users
        request = request.mapped(lambda array: self._seating.seated(array, known.rows))
        asked_in = np.where(known.cells.demand.rate_bps < 0, known.cells.round, request.basis)  # no vacant place counts
        oldest = np.minimum.reduceat(asked_in, self._first_user[served], axis=1)
        basis[:, served] = np.minimum(basis[:, served], oldest)
        return replace(known, cells=replace(known.cells, saving_w=request.saving_w), basis=basis, answered=request.task)

    def decide(self, known: Knowledge) -> Report:
        """Cells that are due update their allocation. All that are awake report theirs."""
        rows, cells = known.rows, known.cells
        self._algorithm.decide(rows, cells)
        self._keep(rows, cells)
        basis = self._basis[rows] = np.where(cells.due, known.basis, self._basis[rows])
        price, cost_w = (cells.prices.published, cells.prices.cost_w) if cells.prices else (None, None)
        lag, owner = np.where(cells.unfinished, 1.0, known.lag), self._seating.announced(cells.plan.owner, rows)
        return Report(cells.round, rows, cells.awake, basis, owner, cells.plan.power_w, price, lag, cost_w)

    def verdict(self, known: Knowledge) -> Verdict:
        """A task is decided in the first turn in which its cell knows of it, and has its user's answer if it asks."""
        cells, mine = known.cells, self._cell_of_user
        assert cells.ongoing is not None
        final = cells.due.take(mine, axis=1) & (cells.plan.offload | ~cells.unfinished.take(mine, axis=1))
        if known.answered is not None:
            final &= known.answered == cells.ongoing.task
        return Verdict(cells.round, known.rows, cells.ongoing.task * final, cells.plan.offload)

    def grant(self, report: Report, verdict: Verdict, uploading: Bools) -> Report:
        """Take back what the policy gave to any user who is not `uploading` [drop, user]."""
        assert self._uploads is not None
        self._uploads.note(verdict.task, uploading)
        keep_only(uploading, self._first_user, self._plan)
        return replace(report, owner=self._plan.owner, power_w=self._plan.power_w)

    def conclude(self) -> Bools:
        """After the last round. [drop]: whether a user who sends is short of its rate, under what was last heard."""
        self._algorithm.conclude()
        demand = self._demand(self._users.rows, self._radio.noise_w + self._heard_w)
        return settling.leaves_short(demand, self._plan, self._rules.solver.tolerance)

    def settle(self, notice: SettlingNotice) -> SettlingReport:
        """A step after the loop: on frozen subchannels, bring each user to its rate or send it local."""
        rows, policy = notice.rows, self._algorithm.policy
        demand = self._demand(rows, self._radio.noise_w + notice.interference_w)
        plan, margin = self._plan.take(rows), take(self._settling_margin, rows)
        manner = (policy.settling == "water-fill", policy.settling != "raise", policy.keeps_decisions)
        busy, distress = settling.settle(demand, plan, margin, notice.may_shed, notice.round, *manner)
        self._plan.put(rows, plan)
        put(self._settling_margin, rows, margin)
        return SettlingReport(
            notice.round, rows, self._seating.announced(plan.owner, rows), plan.power_w, busy, distress
        )

    def order(self) -> Order:
        rows = self._users.rows
        return Order(0, rows, self._cell_of_user, self._seating.announced(self._plan.owner, rows), self._plan.power_w)

    def _unservable(self, users: Hello, asking: Bools) -> Bools:
        asking = asking & self._algorithm.policy.skips_unservable
        return unservable(users.gain, users.rate_bps, self._server_of_user_bps, asking, self._radio)

    def _demand(self, rows: Ints, impairment_w: Floats) -> Demand:
        users = self._users
        tasks = (take(users.gain, rows), take(users.rate_bps, rows), take(users.local_power_w, rows))
        return Demand(self._first_user, *tasks, take(self._server_rate_bps, rows), impairment_w, self._radio)

    def _prices(self, notice: Notice) -> Prices | None:
        if notice.prices is None or self._users.near_gain is None:
            return None
        rows, network_cost_w = notice.rows, notice.network_cost_w
        cost_w = None if network_cost_w is None else np.zeros_like(network_cost_w)
        return Prices(take(self._users.near_gain, rows), notice.prices, take(self._price, rows), cost_w, network_cost_w)

    def _keep(self, rows: Ints, cells: Cells) -> None:
        """Put back what `hear` took out for the policy to change."""
        self._plan.put(rows, cells.plan)
        if cells.prices:
            put(self._price, rows, cells.prices.published)
        for name, values in cells.memory.items():
            if name not in self._policy_memory:
                self._policy_memory[name] = np.zeros((len(self._basis), *values.shape[1:]), values.dtype)
            put(self._policy_memory[name], rows, values)
