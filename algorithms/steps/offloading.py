"""The steps that the paper's algorithms share: offer subchannels, weigh the offer, admit users and set powers."""

import numpy as np

from edgepad.algorithms.policy import Cells, Demand, Plan
from edgepad.algorithms.steps.assignment import assign, weakest_first
from edgepad.algorithms.steps.power_control import least_power
from edgepad.network.arrays import Bools, Floats, Gains, Ints, Owners, inner_kernel, kernel
from edgepad.network.channel.radio import Radio, nats, offloading_power_w


@kernel
def _turn_order(first_user: Ints, gain: Gains) -> Ints:
    order = np.empty(gain.shape[:2], np.int64)
    for d in range(len(gain)):
        for c in range(len(first_user) - 1):
            weakest_first(gain[d, first_user[c] : first_user[c + 1]], order[d, first_user[c] : first_user[c + 1]])
    return order


def _order(cells: Cells) -> Ints:
    if "order" not in cells.memory:
        cells.memory["order"] = _turn_order(cells.demand.first_user, cells.demand.gain)
    return cells.memory["order"]


@kernel
def _offer(demand: Demand, due: Bools, order: Ints, by_turns: bool) -> Owners:
    first_user, gain, impairment_w = demand.first_user, demand.gain, demand.impairment_w
    owner = np.full(impairment_w.shape, -1, np.int16)
    everyone, scratch = np.ones(gain.shape[1], np.bool_), np.empty(gain.shape[2])
    for d in range(len(due)):
        for c in range(due.shape[1]):
            if due[d, c]:
                a, b = first_user[c], first_user[c + 1]
                assign(gain[d, a:b], impairment_w[d, c], order[d, a:b], everyone, by_turns, owner[d, c], scratch)
    return owner


def offer_subchannels(cells: Cells) -> Owners:
    """[drop, cell, subchannel]: each due cell's subchannels shared among all its users, so that any can come back."""
    return _offer(cells.demand, cells.due, _order(cells), cells.solver.assignment == "turns")


@kernel
def savings_w(
    gain: Gains,
    rate_bps: Floats,
    local_power_w: Floats,
    radio: Radio,
    cell_of_user: Ints,
    index_in_cell: Ints,
    offered: Owners,
    impairment_w: Floats,
    water_fill: bool,
) -> Floats:
    """[drop, user]: local power less the power that offloading would take; zero if that is more, or breaks C1.

    `offered` and `impairment_w` are [drop, cell, subchannel]. Without `water_fill`, a user's powers are all equal.
    """
    saving_w = np.zeros(rate_bps.shape)
    scratch, power_w = np.empty(gain.shape[2]), np.empty(gain.shape[2])
    for d in range(len(gain)):
        for user in range(gain.shape[1]):
            c, rate_nats = cell_of_user[user], nats(rate_bps[d, user], radio)
            if local_power_w[d, user] <= radio.circuit_power_w:
                continue
            power_w[:] = 1.0
            tx_w = least_power(
                gain[d, user],
                impairment_w[d, c],
                offered[d, c],
                index_in_cell[user],
                rate_nats,
                water_fill,
                scratch,
                power_w,
            )
            if tx_w <= radio.max_tx_power_w:
                saving_w[d, user] = max(0.0, local_power_w[d, user] - offloading_power_w(tx_w, radio))
    return saving_w


@inner_kernel
def admit(saving_w: Floats, rate_bps: Floats, server_rate_bps: float, admitted: Bools) -> None:
    """Admit a cell's users under C3, greedily by saving per bit/s, passing over those who no longer fit."""
    admitted[:] = False
    load_bps = 0.0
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
def _commit(
    demand: Demand,
    plan: Plan,
    due: Bools,
    order: Ints,
    offered: Owners,
    saving_w: Floats,
    by_turns: bool,
    water_fill: bool,
) -> None:
    first_user, gain, rate_bps, _, server_rate_bps, impairment_w, radio = demand
    subchannels = gain.shape[2]
    scratch = np.empty(subchannels)
    for d in range(len(due)):
        for c in range(due.shape[1]):
            if not due[d, c]:
                continue
            a, b = first_user[c], first_user[c + 1]
            offload, owner, power_w = plan.offload[d, a:b], plan.owner[d, c], plan.power_w[d, c]
            admit(saving_w[d, a:b], rate_bps[d, a:b], server_rate_bps[c], offload)
            for n in range(subchannels):
                owner[n] = offered[d, c, n] if offered[d, c, n] >= 0 and offload[offered[d, c, n]] else -1
            assign(gain[d, a:b], impairment_w[d, c], order[d, a:b], offload, by_turns, owner, scratch)
            for n in range(subchannels):
                power_w[n] = 1.0 if owner[n] >= 0 else 0.0
            for user in range(b - a):
                if offload[user]:
                    rate_nats = nats(rate_bps[d, a + user], radio)
                    tx_w = least_power(
                        gain[d, a + user], impairment_w[d, c], owner, user, rate_nats, water_fill, scratch, power_w
                    )
                    if tx_w > radio.max_tx_power_w:  # its request was stale, or equal power suits more subchannels ill
                        send_local(user, offload, owner, power_w)


def commit(cells: Cells, offered: Owners, saving_w: Floats, *, water_fill: bool = True) -> None:
    """Admit those who save, give them the subchannels that the others release, and set their powers.

    They keep what they were offered, so with water-filling the release can only lower the power that they weighed.
    """
    by_turns = cells.solver.assignment == "turns"
    _commit(cells.demand, cells.plan, cells.due, _order(cells), offered, saving_w, by_turns, water_fill)
