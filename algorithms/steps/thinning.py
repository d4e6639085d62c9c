"""Offers to those who can use them. Shared among all of a crowded cell's users, subchannels are too few for any."""

import numpy as np

from edgepad.algorithms.station import Cells, Demand, span
from edgepad.algorithms.steps.assignment import RULES, assign
from edgepad.algorithms.steps.hurrying import hurried_power_w, toll_of
from edgepad.algorithms.steps.offloading import turn_order
from edgepad.algorithms.steps.waterfilling import fill, sorted_floors
from edgepad.network.channel.radio import Radio, nats, offloading_power_w
from edgepad.support.arrays import Bools, Floats, Ints, Owners, inner_kernel, kernel


@inner_kernel
def _gains(
    floors_w: Floats, count: int, rate_nats: float, local_cost_w: float, toll: float, tail_share: float, radio: Radio
) -> bool:
    tx_w = fill(floors_w, count, rate_nats)[1]
    if not tx_w <= radio.max_tx_power_w:
        return False
    if offloading_power_w(toll * tx_w, radio) < local_cost_w:
        return True
    return tail_share < 1 and hurried_power_w(floors_w, count, rate_nats, toll, tail_share, radio) < local_cost_w


@kernel
def thin(
    demand: Demand,
    due: Bools,
    order: Ints,
    uploading: Bools,
    rule: int,
    owner: Owners,
    tail_share: Floats,
    *,
    tolled: bool,
) -> None:
    """`thinned_offer`, into `owner`. `order`, `uploading` and `tail_share` are [drop, user].

    Where the last is 1, as in a snapshot, circuit power runs to the deadline and there is no use in hurrying.
    """
    _, _, gain, rate_bps, local_cost_w, _, impairment_w, radio = demand
    takers, scratch = local_cost_w > radio.circuit_power_w * tail_share, np.empty(gain.shape[2])
    for d in range(len(due)):
        for c in range(due.shape[1]):
            (a, b), heard_w, freed = span(demand, d, c), impairment_w[d, c], due[d, c]
            toll = toll_of(heard_w, radio) if tolled and freed else 1.0
            while freed:
                for n in range(len(heard_w)):
                    owner[d, c, n] = -1
                assign(gain[d, a:b], heard_w, order[d, a:b], takers[d, a:b], rule, owner[d, c], scratch)
                freed = False
                for turn in range(a, b):
                    user = a + order[d, turn]
                    if takers[d, user] and not uploading[d, user] and not freed:
                        count = sorted_floors(gain[d, user], heard_w, owner[d, c], user - a, scratch)
                        rate_nats = nats(rate_bps[d, user], radio)
                        takers[d, user] = _gains(
                            scratch, count, rate_nats, local_cost_w[d, user], toll, tail_share[d, user], radio
                        )
                        freed = count > 0 and not takers[d, user]


def thinned_offer(cells: Cells, *, tolled: bool) -> Owners:
    """[drop, cell, subchannel]: each due cell's subchannels, shared among users who all gain by their shares.

    The weakest who cannot gain leaves the sharing, again and again. To gain is to meet C1 and to consume less than
    the local power. An episode's uploads always stay.
    """
    owner, rule = np.full_like(cells.plan.owner, -1), RULES[cells.solver.assignment]
    order = turn_order(cells, afresh=cells.ongoing is not None)
    thin(cells.demand, cells.due, order, cells.uploading(), rule, owner, cells.tail_share(), tolled=tolled)
    return owner
