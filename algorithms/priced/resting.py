"""Coming to rest: each move that a cell makes raises its reluctance to make the next.

Reluctance r is one number for each cell. A new allocation must save the share r of the cell's radiated power. A user
holds its powers while it has its rate and sends at most 1 + 2 m + r / 100 times its need. Otherwise it takes 1 + m
times its need. The margin m is r, up to 1%: without it, powers in a crowded network creep for hundreds of rounds.

So moves are finite in number, however stale the news. Savings and excesses are bounded, and r outgrows them. From
then on powers only rise, each time by m or to the cap, and users only leave.
"""

import numpy as np

from edgepad.algorithms.policy import Demand, Plan, span
from edgepad.algorithms.priced.cell import adopt, pour_weighted, priced_cell, saves_enough, worth_w
from edgepad.algorithms.priced.publishing import note_weights
from edgepad.algorithms.priced.search import search
from edgepad.algorithms.steps.offloading import send_local
from edgepad.algorithms.steps.power_control import least_power
from edgepad.network.arrays import Bools, Floats, Gains, inner_kernel, kernel
from edgepad.network.channel.radio import nats

# Tuned on generated drops.
FIRST_RELUCTANCE = 1e-3
GROWTH = 1.5  # in a round in which the cell moves
_MAX_MARGIN = 0.01  # larger ones feed on each other where sites are close
_EXCESS_SHARE = 0.01


@inner_kernel
def _hold_rates(
    demand: Demand, plan: Plan, d: int, c: int, reluctance: float, may_shed: bool, scratch: Floats, needed_w: Floats
) -> bool:
    """Returns whether anyone moved. Leaves in `needed_w` [subchannel] the powers that would just meet the rates."""
    (a, b), cap_w, moved = span(demand, d, c), demand.radio.max_tx_power_w, False
    offload, owner, power_w = plan.offload[d, a:b], plan.owner[d, c], plan.power_w[d, c]
    margin = min(reluctance, _MAX_MARGIN)
    for n in range(len(owner)):
        needed_w[n] = power_w[n]
    for user in range(b - a):
        if not offload[user]:
            continue
        rate_nats, sent_w = nats(demand.rate_bps[d, a + user], demand.radio), 0.0
        channel = (demand.gain[d, a + user], demand.impairment_w[d, c])
        need_w = least_power(*channel, owner, user, rate_nats, False, scratch, needed_w)
        for n in range(len(owner)):
            sent_w += power_w[n] * (owner[n] == user)
        if may_shed and not need_w <= min(cap_w, worth_w(demand, d, a + user)):
            send_local(user, offload, owner, power_w)
            moved = True
        elif not need_w <= sent_w <= need_w * (1 + 2 * margin + _EXCESS_SHARE * reluctance):
            factor, moved = min(need_w * (1 + margin), cap_w) / sent_w, True
            for n in range(len(owner)):
                power_w[n] *= factor if owner[n] == user else 1.0
    return moved


@kernel
def rest(
    demand: Demand,
    plan: Plan,
    awake: Bools,
    due: Bools,
    may_search: Bools,
    near_gain: Gains,
    heard: Floats,
    reluctance: Floats,
    growth: float,
    hysteresis: float,
    weight: Floats,
) -> None:
    """One round. Cells that are due also shed users and search. Updates `reluctance` [drop, cell] and `weight`."""
    subchannels = heard.shape[3]
    owner, power_w, needed_w = np.empty(subchannels, np.int16), np.empty(subchannels), np.empty(subchannels)
    for d in range(len(due)):
        for c in range(due.shape[1]):
            a, b = span(demand, d, c)
            if a == b or not awake[d, c]:
                continue
            moved = _hold_rates(demand, plan, d, c, reluctance[d, c], due[d, c], power_w, needed_w)
            if due[d, c]:
                cell = priced_cell(demand, d, c, near_gain[d, a:b], heard[d, c], 1.0)
                if may_search[d, c]:
                    for n in range(subchannels):
                        owner[n] = plan.owner[d, c, n]
                    search(cell, owner)
                    pour_weighted(cell, owner, power_w)
                    share = max(reluctance[d, c], hysteresis)
                    if saves_enough(cell, plan.owner[d, c], needed_w, owner, power_w, share):
                        adopt(owner, power_w, plan.offload[d, a:b], plan.owner[d, c], plan.power_w[d, c])
                        moved = True
                note_weights(cell, plan.owner[d, c], weight[d, c])
            reluctance[d, c] *= growth if moved else 1.0
