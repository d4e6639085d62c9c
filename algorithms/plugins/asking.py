"""Showing a user's policy its cells, and taking its answers."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepad.algorithms.plugins.cell_batch import CellBatch, allocations, powers_by_user, powers_of_shape
from edgepad.algorithms.plugins.policy import Cell, Policy
from edgepad.algorithms.plugins.view import Reply
from edgepad.algorithms.station import Cells
from edgepad.support.arrays import Bools, Floats, Ints, kernel

_USERS_BEFORE = "the users of the last round"


def decides_singly(policy: Policy) -> bool:
    return type(policy).decide_cells is Policy.decide_cells


def _forget_where_users_changed(cells: Cells) -> None:
    """What a policy keeps by position would now be another user's."""
    before = cells.memory.pop(_USERS_BEFORE, cells.user_numbers)
    drop, user = np.nonzero(before != cells.user_numbers)
    for values in cells.memory.values() if len(drop) else ():
        values[drop, cells.places()[0][user]] = None if values.dtype == object else 0
    cells.memory[_USERS_BEFORE] = cells.user_numbers.copy()


def ask(policy: Policy, cells: Cells) -> None:
    """For the powers of each cell that is due and has users."""
    if cells.users_move and not policy.follows_users:
        _forget_where_users_changed(cells)
    if (asked := cells.due & (cells.demand.headcount > 0)).any():
        (_ask_each if decides_singly(policy) else _ask_all)(policy, cells, asked)


class _Exchange:
    """A `View`'s fields, and the way back for its `Reply`: of one cell, or of many if `drop` and `cell` are arrays."""

    def __init__(self, cells: Cells, drop: Any, cell: Any) -> None:
        self._cells, x2, lead = cells, cells.x2, np.shape(cell)
        self.fields: dict[str, Any] = {"in_episode": cells.ongoing is not None}
        self.fields["tail_s"] = cells.ongoing.tail_s if cells.ongoing else math.inf
        self.fields["shared_bps"] = cells.backlog.shared_bps if cells.backlog else math.inf
        self.fields["backlog_bits"] = cells.backlog.bits[drop, cell] if cells.backlog else np.zeros(lead)[()]
        neighbours = x2.neighbours[cell] if x2 else np.zeros((*lead, 0), np.int64)
        self.places = slice(None if lead else np.count_nonzero(neighbours >= 0))  # one cell alone has no padding
        self._at, neighbours = (drop, cell, self.places), neighbours[..., self.places].copy()
        self._reply = Reply(
            x2.terms if x2 else None, neighbours >= 0, cells.keys[drop], cells.numbers[cell], cells.round
        )
        self.fields |= {
            "neighbours": neighbours,
            "inbox": x2.inbox[self._at].astype(np.float64) if x2 else np.zeros((*lead, 0, cells.plan.owner.shape[2])),
            "inbox_age": x2.inbox_age[self._at].copy() if x2 else np.zeros((*lead, 0)),
            "_reply": self._reply,
        }

    def take_reply(self) -> None:
        cells, reply = self._cells, self._reply
        if reply.residual is not None:
            cells.residual[self._at[:2]] = reply.residual
        if cells.x2 and reply.sending is not None:
            cells.x2.sending[self._at], cells.x2.outbox[self._at] = reply.sending, reply.outbox


def _ask_each(policy: Policy, cells: Cells, asked: Bools) -> None:
    demand, plan, who = cells.demand, cells.plan, f"{type(policy).__name__}.decide"
    memories = cells.memory.setdefault("cells", np.full(cells.due.shape, None))
    cross_gain, uploading, tail_share = cells.cross_gain, cells.uploading(), cells.tail_share()
    for d, c in np.argwhere(asked):
        users = slice(demand.first_user[c], demand.first_user[c] + demand.headcount[d, c])
        shape = demand.gain[d, users].shape
        if memories[d, c] is None:
            memories[d, c] = {}
        exchange = _Exchange(cells, d, c)
        cell = Cell(
            number=int(cells.numbers[c]),
            round=cells.round,
            gain=demand.gain[d, users].astype(np.float64),
            interference_w=demand.impairment_w[d, c] - demand.radio.noise_w,
            rate_bps=demand.rate_bps[d, users].copy(),
            local_power_w=demand.local_power_w[d, users].copy(),
            power_w=plan.power_w[d, c] * (plan.owner[d, c] == np.arange(shape[0])[:, None]),
            server_rate_bps=float(demand.server_rate_bps[d, c]),
            memory=memories[d, c],
            uploading=uploading[d, users].copy(),
            users=cells.user_numbers[cells.rows[d], users].copy(),
            tail_share=tail_share[d, users].copy(),
            _cross_gain=None if cross_gain is None else cross_gain[d, users, exchange.places].astype(np.float64),
            **exchange.fields,
            **demand.radio._asdict(),
        )
        power_w = powers_of_shape(policy.decide(cell), shape, f"{who}, in cell {cell.number},")
        offload, owner, sent_w = allocations(power_w[None], np.ones((1, shape[0]), bool), cells.numbers[c:], who)
        plan.offload[d, users], plan.owner[d, c], plan.power_w[d, c] = offload[0], owner[0], sent_w[0]
        exchange.take_reply()


@kernel
def _padded(values: NDArray[Any], users: Ints, present: Bools) -> Floats:
    """[cell, user, value] as 64-bit floats: the rows `users` [cell, user] of `values`, or zeros."""
    padded = np.empty((*users.shape, values.shape[1]))
    for c in range(len(users)):
        for place in range(users.shape[1]):
            into, row = padded[c, place], values[users[c, place] * present[c, place]]
            for index in range(len(into)):
                into[index] = row[index] if present[c, place] else 0.0
    return padded


def _ask_all(policy: Policy, cells: Cells, asked: Bools) -> None:
    demand, plan, who = cells.demand, cells.plan, f"{type(policy).__name__}.decide_cells"
    drop, cell = np.nonzero(asked)
    chosen = drop, cell
    places = np.arange(np.diff(demand.first_user).max())  # the same in every round, for what is recalled by user
    present = places < demand.headcount[chosen][:, None]
    users = (drop * demand.gain.shape[1] + demand.first_user[cell])[:, None] + places  # counted through all drops
    lent: dict[str, Floats] = {}  # the chosen cells' rows of `cells.memory`

    def by_user(values: NDArray[Any]) -> Floats:
        flat = np.ascontiguousarray(values).reshape(plan.offload.size, math.prod(values.shape[2:]))
        return _padded(flat, users, present).reshape(*present.shape, *values.shape[2:])

    def recall(name: str, shape: tuple[int, ...]) -> Floats:
        if name not in cells.memory:
            cells.memory[name] = np.zeros((*asked.shape, *shape))
        if (before := cells.memory[name].shape[2:]) != shape:
            raise ValueError(f"recall({name!r}) had the shape {before}, and now {shape}; keep one shape for each name")
        if name not in lent:
            lent[name] = cells.memory[name][chosen]
        return lent[name]

    exchange = _Exchange(cells, drop, cell)
    batch = CellBatch(
        number=cells.numbers[cell],
        round=cells.round,
        present=present.copy(),
        gain=by_user(demand.gain),
        interference_w=demand.impairment_w[chosen] - demand.radio.noise_w,
        rate_bps=by_user(demand.rate_bps),
        local_power_w=by_user(demand.local_power_w),
        power_w=powers_by_user(plan.owner[chosen], plan.power_w[chosen], len(places)),
        server_rate_bps=demand.server_rate_bps[chosen],
        uploading=cells.uploading().take(users, mode="clip") & present,
        users=np.where(present, cells.user_numbers[cells.rows].take(users, mode="clip"), -1),
        tail_share=by_user(cells.tail_share()),
        neighbour_present=exchange.fields["neighbours"] >= 0,
        _cross_gain=None if cells.cross_gain is None else by_user(cells.cross_gain),
        _recall=recall,
        **exchange.fields,
        **demand.radio._asdict(),
    )
    power_w = powers_of_shape(policy.decide_cells(batch), (*present.shape, demand.gain.shape[2]), who)
    offload, plan.owner[chosen], plan.power_w[chosen] = allocations(power_w, present, cells.numbers[cell], who)
    plan.offload.put(users[present], offload[present])
    exchange.take_reply()
    for name, values in lent.items():
        cells.memory[name][chosen] = values
