"""The steps that the paper's algorithms share: offer subchannels, weigh the offer, admit users and set powers."""

import numpy as np

from edgepad.algorithms.station import Cells, Demand, Phones, Plan, span
from edgepad.algorithms.steps.assignment import RULES, assign, holds_any, weakest_first
from edgepad.algorithms.steps.power_control import cap_powers, least_power, meet_rate
from edgepad.algorithms.steps.waterfilling import fill, sorted_floors
from edgepad.network.channel.radio import nats, offloading_power_w
from edgepad.support.arrays import Bools, Floats, Ints, Owners, inner_kernel, kernel

OPEN = -2  # in an offer, in place of an owner: any user of the cell may count on this subchannel


@kernel
def weakest_users_first(demand: Demand) -> Ints:
    order = np.zeros(demand.rate_bps.shape, np.int64)
    for d in range(len(order)):
        for c in range(len(demand.first_user) - 1):
            a, b = span(demand, d, c)
            weakest_first(demand.gain[d, a:b], order[d, a:b])
    return order


def turn_order(cells: Cells, *, afresh: bool = False) -> Ints:
    """[drop, user]: each cell's users, weakest first. An episode's gains change, so each offer needs it `afresh`."""
    if afresh or "order" not in cells.memory:
        cells.memory["order"] = weakest_users_first(cells.demand)
    return cells.memory["order"]


@kernel
def _offer(demand: Demand, due: Bools, order: Ints, takers: Bools, rule: int, owner: Owners) -> None:
    gain, impairment_w = demand.gain, demand.impairment_w
    scratch = np.empty(gain.shape[2])
    for d in range(len(due)):
        for c in range(due.shape[1]):
            if due[d, c]:
                a, b = span(demand, d, c)
                assign(gain[d, a:b], impairment_w[d, c], order[d, a:b], takers[d, a:b], rule, owner[d, c], scratch)


def offer_subchannels(cells: Cells, takers: Bools | None = None, kept: Owners | None = None) -> Owners:
    """[drop, cell, subchannel]: each due cell's subchannels shared among all its users, so that any can come back.

    Or only among the `takers` [drop, user], and only those that have no owner in `kept`.
    """
    owner = np.full_like(cells.plan.owner, -1) if kept is None else kept.copy()
    takers = np.ones_like(cells.plan.offload) if takers is None else takers
    order = turn_order(cells, afresh=cells.ongoing is not None)
    _offer(cells.demand, cells.due, order, takers, RULES[cells.solver.assignment], owner)
    return owner


@kernel
def holders(cell_of_user: Ints, index_in_cell: Ints, owner: Owners) -> Bools:
    """[drop, user]: who has a subchannel in `owner` [drop, cell, subchannel]."""
    holds = np.empty((len(owner), len(cell_of_user)), np.bool_)
    for d in range(len(owner)):
        for user in range(len(cell_of_user)):
            holds[d, user] = holds_any(owner[d, cell_of_user[user]], index_in_cell[user])
    return holds


@kernel
def savings_w(phones: Phones, offered: Owners, impairment_w: Floats, *, water_fill: bool) -> Floats:
    """[drop, user]: local power less the power that offloading would take; zero if that is more, or breaks C1.

    `offered` and `impairment_w` are [drop, cell, subchannel]. Without `water_fill`, a user's powers are all equal.
    """
    gain, rate_bps, local_power_w, radio, cell_of_user, index_in_cell, _ = phones
    saving_w = np.zeros(rate_bps.shape)
    scratch, power_w, mine = np.empty(gain.shape[2]), np.empty(gain.shape[2]), np.empty(gain.shape[2], np.int16)
    for d in range(len(gain)):
        for user in range(gain.shape[1]):
            if local_power_w[d, user] <= radio.circuit_power_w:
                continue
            c, rate_nats, usable = cell_of_user[user], nats(rate_bps[d, user], radio), 0
            for n in range(len(mine)):
                mine[n] = (offered[d, c, n] == index_in_cell[user]) | (offered[d, c, n] == OPEN)
                usable += mine[n]
            if usable == 0:
                continue
            own_gain, heard_w = gain[d, user], impairment_w[d, c]
            if water_fill:
                tx_w = fill(scratch, sorted_floors(own_gain, heard_w, mine, 1, scratch), rate_nats)[1]
            else:
                power_w[:] = 1.0
                tx_w = least_power(own_gain, heard_w, mine, 1, rate_nats, scratch, power_w, water_fill=False)
            if tx_w <= radio.max_tx_power_w:
                saving_w[d, user] = max(0.0, local_power_w[d, user] - offloading_power_w(tx_w, radio))
    return saving_w


@inner_kernel
def admit(saving_w: Floats, rate_bps: Floats, server_rate_bps: float, uploading: Bools, admitted: Bools) -> None:
    """Admit a cell's users under C3, greedily by saving per bit/s, passing over those who no longer fit.

    Those `uploading` keep their places, whatever they save.
    """
    load_bps = 0.0
    for user in range(len(uploading)):
        admitted[user] = uploading[user]
        load_bps += rate_bps[user] if uploading[user] else 0.0
    while True:
        best, choice = 0.0, -1
        for user in range(len(saving_w)):
            fits = not admitted[user] and load_bps + rate_bps[user] <= server_rate_bps * (1 + 1e-12)
            if fits and saving_w[user] / rate_bps[user] > best:
                best, choice = saving_w[user] / rate_bps[user], user
        if choice < 0:
            return
        admitted[choice] = True
        load_bps += rate_bps[choice]


@inner_kernel
def send_local(user: int, offload: Bools, owner: Owners, power_w: Floats) -> None:
    """Stop one user's upload and free its subchannels. `offload` is [user of the cell], the others [subchannel]."""
    offload[user] = False
    for n in range(len(owner)):
        if owner[n] == user:
            owner[n], power_w[n] = -1, 0.0


@kernel
def keep_only(users: Bools, first_user: Ints, plan: Plan) -> None:
    """Free the subchannels of all but those of `users` [drop, user] who offload."""
    for d in range(len(users)):
        for c in range(len(first_user) - 1):
            a, b = first_user[c], first_user[c + 1]
            for user in range(a, b):
                if not (users[d, user] and plan.offload[d, user]):
                    send_local(user - a, plan.offload[d, a:b], plan.owner[d, c], plan.power_w[d, c])


@kernel
def _commit(
    demand: Demand,
    plan: Plan,
    due: Bools,
    order: Ints,
    offered: Owners,
    saving_w: Floats,
    uploading: Bools,
    rule: int,
    *,
    water_fill: bool,
) -> None:
    _, _, gain, rate_bps, _, server_rate_bps, impairment_w, radio = demand
    subchannels = gain.shape[2]
    scratch = np.empty(subchannels)
    for d in range(len(due)):
        for c in range(due.shape[1]):
            if not due[d, c]:
                continue
            a, b = span(demand, d, c)
            offload, owner, power_w = plan.offload[d, a:b], plan.owner[d, c], plan.power_w[d, c]
            admit(saving_w[d, a:b], rate_bps[d, a:b], server_rate_bps[d, c], uploading[d, a:b], offload)
            for n in range(subchannels):
                owner[n] = offered[d, c, n] if offered[d, c, n] >= 0 and offload[offered[d, c, n]] else -1
            assign(gain[d, a:b], impairment_w[d, c], order[d, a:b], offload, rule, owner, scratch)
            for n in range(subchannels):
                power_w[n] = 1.0 if owner[n] >= 0 else 0.0
            for user in range(b - a):
                if offload[user]:
                    tx_w = meet_rate(demand, d, c, user, owner, scratch, power_w, water_fill=water_fill)
                    if uploading[d, a + user] and tx_w < np.inf:
                        cap_powers(owner, user, tx_w, radio, power_w)
                    elif tx_w > radio.max_tx_power_w:  # a stale request, or equal power suits more subchannels ill
                        send_local(user, offload, owner, power_w)


def commit(cells: Cells, offered: Owners, saving_w: Floats, *, water_fill: bool = True) -> None:
    """Admit those who save, give them the subchannels that the others release, and set their powers.

    They keep what they were offered, so with water-filling the release can only lower the power that they weighed.
    An episode's uploads cannot go local: they stay admitted, and one whose rate is out of reach sends at the cap.
    """
    order, rule, uploading = turn_order(cells), RULES[cells.solver.assignment], cells.uploading()
    _commit(cells.demand, cells.plan, cells.due, order, offered, saving_w, uploading, rule, water_fill=water_fill)
