"""The offloading game of Chen, Jiao, Li and Fu (IEEE/ACM Transactions on Networking 24(5), 2016), adapted to OFDMA.

All start local. In its cell's turn each user works out its best response: local, or water-filling over its own
subchannels and the free ones. One of those who would gain wins at random, and moves. The others only scale their powers
to keep their rates. A user minds its own power alone, so a state at rest is a Nash equilibrium, to within `LEAST_GAIN`.

A selfish first comer would take every subchannel. So while some local user would gain by a fair share of the free
ones, they are offered in such shares. And a server too small for all lets in the most saving per bit/s first.
"""

import numpy as np

from edgepad.algorithms.station import SETTLINGS, Cells, Demand, Offered, Plan, StationAlgorithm, Terms, span
from edgepad.algorithms.steps.answering import weigh_offer
from edgepad.algorithms.steps.hurrying import hurry
from edgepad.algorithms.steps.offloading import OPEN, offer_subchannels, send_local
from edgepad.algorithms.steps.power_control import cap_powers, meet_rate
from edgepad.algorithms.steps.stabilisers import with_hysteresis
from edgepad.network.channel.radio import offloading_power_w
from edgepad.support.arrays import Bools, Floats, Owners, inner_kernel, kernel

LEAST_GAIN = 0.01  # of the user's own power


@kernel
def _may_enter(demand: Demand, offload: Bools, uploading: Bools, due: Bools) -> Bools:
    """[drop, user]: local, in a due cell whose server has room for it, and costlier than its radio's circuit."""
    first_user, _, _, rate_bps, local_power_w, server_rate_bps, _, radio = demand
    able = np.zeros(offload.shape, np.bool_)
    for d in range(len(due)):
        for c in range(due.shape[1]):
            users, load_bps = range(first_user[c], first_user[c + 1] if due[d, c] else 0), 0.0
            for user in users:
                load_bps += rate_bps[d, user] if offload[d, user] or uploading[d, user] else 0.0
            for user in users:
                fits = uploading[d, user] or load_bps + rate_bps[d, user] <= server_rate_bps[d, c] * (1 + 1e-12)
                able[d, user] = fits and not offload[d, user] and local_power_w[d, user] > radio.circuit_power_w
    return able


@kernel
def _open_unless_entering(demand: Demand, owner: Owners, due: Bools, may_enter: Bools, offered: Owners) -> None:
    """In due cells where no user would enter on the share that `offered` gives it, open the free subchannels to all."""
    local_power_w, radio = demand.local_power_w, demand.radio
    scratch, power_w = np.empty(owner.shape[2]), np.zeros(owner.shape[2])
    for d in range(len(due)):
        for c in range(due.shape[1]):
            a, b, entering = demand.first_user[c], demand.first_user[c + 1], False
            for user in range(a, b):
                if may_enter[d, user] and not entering:
                    tx_w = meet_rate(demand, d, c, user - a, offered[d, c], scratch, power_w, water_fill=True)
                    pays = offloading_power_w(tx_w, radio) < local_power_w[d, user] * (1 - LEAST_GAIN)
                    entering = pays and tx_w <= radio.max_tx_power_w
            for n in range(0 if entering else owner.shape[2]):
                offered[d, c, n] = -1 if not due[d, c] else owner[d, c, n] if owner[d, c, n] >= 0 else OPEN


@inner_kernel
def _hold_rate(demand: Demand, plan: Plan, d: int, c: int, index: int, scratch: Floats) -> float:
    """Scale an offloading user's powers to its rate, as far as C1 allows. Returns what it consumes; inf if short."""
    radio, owner, power_w = demand.radio, plan.owner[d, c], plan.power_w[d, c]
    tx_w = meet_rate(demand, d, c, index, owner, scratch, power_w, water_fill=False)
    if tx_w <= radio.max_tx_power_w:
        return offloading_power_w(tx_w, radio)
    cap_powers(owner, index, tx_w, radio, power_w)
    return np.inf


@inner_kernel
def _move(demand: Demand, plan: Plan, d: int, c: int, index: int, offered: Owners, scratch: Floats) -> None:
    """Water-fill a local user over what it was offered. It takes only the subchannels that it will send on."""
    user, radio, owner, power_w = demand.first_user[c] + index, demand.radio, plan.owner[d, c], plan.power_w[d, c]
    for n in range(len(owner)):
        owner[n] = index if offered[n] == index or offered[n] == OPEN else owner[n]
    tx_w = meet_rate(demand, d, c, index, owner, scratch, power_w, water_fill=True)
    plan.offload[d, user] = 0 < tx_w <= radio.max_tx_power_w  # over a poor link, its request may be stale
    for n in range(len(owner)):
        if owner[n] == index and not (plan.offload[d, user] and power_w[n] > 0):
            owner[n], power_w[n] = -1, 0.0


@kernel
def _play(
    demand: Demand, plan: Plan, due: Bools, offered: Owners, saving_w: Floats, uploading: Bools, draws: Floats
) -> None:
    first_user, rate_bps, local_power_w = demand.first_user, demand.rate_bps, demand.local_power_w
    may_enter = _may_enter(demand, plan.offload, uploading, due)
    scratch, contenders = np.empty(offered.shape[2]), np.empty(first_user[-1], np.int64)
    for d in range(len(due)):
        for c in range(due.shape[1]):
            (a, b), count = span(demand, d, c), 0
            for user in range(a, b if due[d, c] else 0):
                now_w = local_power_w[d, user] if may_enter[d, user] else 0.0
                if plan.offload[d, user]:
                    now_w = _hold_rate(demand, plan, d, c, user - a, scratch)
                if uploading[d, user] and saving_w[d, user] == 0:  # it has no move: it cannot go local
                    continue
                if now_w > 0 and local_power_w[d, user] - saving_w[d, user] < now_w * (1 - LEAST_GAIN):
                    contenders[count], count = user - a, count + 1
            if count:
                winner, best = contenders[int(draws[d, c, 0] * count)], 0.0
                for index in contenders[: count if rate_bps[d, a:b].sum() > demand.server_rate_bps[d, c] else 0]:
                    if may_enter[d, a + index] and saving_w[d, a + index] / rate_bps[d, a + index] > best:
                        winner, best = index, saving_w[d, a + index] / rate_bps[d, a + index]
                send_local(winner, plan.offload[d, a:b], plan.owner[d, c], plan.power_w[d, c])
                if saving_w[d, a + winner] > 0:
                    _move(demand, plan, d, c, winner, offered[d, c], scratch)


class Game(StationAlgorithm):
    terms = Terms(
        schedule="spaced",  # one winner a round in any cell and its neighbours
        turns=50,
        settling=SETTLINGS["scale"],
        sees_unservable=False,
        users_answer=weigh_offer,
    )

    def offer(self, cells: Cells) -> Offered:
        demand, plan = cells.demand, cells.plan
        may_enter = _may_enter(demand, plan.offload, cells.uploading(), cells.due)
        offered = offer_subchannels(cells, may_enter, plan.owner)
        _open_unless_entering(demand, plan.owner, cells.due, may_enter, offered)
        return Offered(offered, demand.impairment_w)

    @with_hysteresis
    def decide(self, cells: Cells) -> None:
        assert cells.offered is not None
        assert cells.saving_w is not None
        demand, plan, uploading = cells.demand, cells.plan, cells.uploading()
        _play(demand, plan, cells.due, cells.offered, cells.saving_w, uploading, cells.uniforms_by_cell(1))
        hurry(cells)
        if cells.ongoing:  # a task that would enter, and has not won yet, waits for the next turn
            willing = cells.ongoing.waiting & (cells.saving_w > 0)
            drops, users = np.nonzero(willing & _may_enter(demand, plan.offload, uploading, cells.due))
            cells.unfinished[drops, cells.places()[0][users]] = True
