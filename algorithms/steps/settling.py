"""The settling phase: with assignments frozen, bring every offloading user to its rate, or send it local.

A user who is short takes the power that it needs plus a margin. The margin grows each time it is short again, so
powers that would creep for hundreds of steps either come to rest or reach a limit. A user who has enough, and not
much more, holds its power: so a step in which nobody moves proves the allocation feasible, under what was heard.
"""

import numpy as np

from edgepad.algorithms.station import Demand, Plan, Settling, span
from edgepad.algorithms.steps.offloading import send_local
from edgepad.algorithms.steps.power_control import achieved_nats, meet_rate, sent_power_w, surely_met
from edgepad.network.channel.radio import nats, offloading_power_w
from edgepad.support.arrays import Bools, Floats, Gains, Owners, kernel

MAX_STEPS = 300  # in the last, whoever is still short goes local and nobody else moves, which only helps the rest
FIRST_MARGIN = 3e-4
_MARGIN_GROWTH = 1.25
_MAX_MARGIN = 0.1
_LAST_STEP_TO_LOWER = 60
_STEPS_BETWEEN_SHEDS = 3
# Water-filling can swap power between subchannels for ever. After this step powers are only scaled, which makes
# each user's need monotone in the others' powers, and a user may be shed in every step.
_LAST_PATIENT_STEP = 30


def with_senders_gains(demand: Demand, owner: Owners, gain: Gains) -> Demand:
    """A user who sends is measured on its own subchannels, as in closed-loop power control.

    `owner` and `gain` are [drop, cell, subchannel].
    """
    known, (d, cell, n) = demand.gain.copy(), np.nonzero(owner >= 0)
    known[d, demand.first_user[cell] + owner[d, cell, n], n] = gain[d, cell, n]
    return demand._replace(gain=known)


@kernel
def leaves_short(demand: Demand, plan: Plan, tolerance: float) -> Bools:
    """[drop]: whether a user who sends lacks more than the share `tolerance` of its rate."""
    short = np.zeros(len(plan.owner), np.bool_)
    for d in range(len(short)):
        for c in range(plan.owner.shape[1]):
            (a, b), owner, power_w = span(demand, d, c), plan.owner[d, c], plan.power_w[d, c]
            for user in range(a, b):
                if not short[d] and sent_power_w(owner, user - a, power_w) > 0:
                    rate_nats = achieved_nats(demand.gain[d, user], demand.impairment_w[d, c], owner, user - a, power_w)
                    short[d] = rate_nats < nats(demand.rate_bps[d, user], demand.radio) * (1 - tolerance)
    return short


@kernel
def settle(
    demand: Demand, plan: Plan, margin: Floats, may_shed: Bools, step: int, manner: Settling
) -> tuple[Bools, Floats]:
    """One step. Returns, for each [drop, cell], whether it is still at work, and its distress.

    Distress is the worst ratio of a user's need to its limit, if above 1: the power cap or, if the `manner` sheds
    losers, its local power. Where `may_shed` [drop, cell] is set, that user goes local.
    `margin` [drop, user] is updated.
    """
    _, _, gain, rate_bps, local_power_w, _, impairment_w, radio = demand
    busy, distress = np.zeros(may_shed.shape, np.bool_), np.zeros(may_shed.shape)
    subchannels = gain.shape[2]
    water_fill = manner.water_fills and step <= _LAST_PATIENT_STEP
    lowers = manner.lowers and step <= _LAST_STEP_TO_LOWER
    shedding = step % _STEPS_BETWEEN_SHEDS == 0 or step > _LAST_PATIENT_STEP
    scratch, wanted_w = np.empty(subchannels), np.empty(subchannels)
    for d in range(len(may_shed)):
        for c in range(may_shed.shape[1]):
            a, b = span(demand, d, c)
            offload, owner, power_w = plan.offload[d, a:b], plan.owner[d, c], plan.power_w[d, c]
            worst, worst_ratio, heard_w = -1, 1.0, impairment_w[d, c]
            for n in range(subchannels):
                if power_w[n] > 0 and not offload[owner[n]]:  # a relaxed decision that never became whole
                    owner[n], power_w[n], busy[d, c] = -1, 0.0, True
                wanted_w[n] = power_w[n]
            for user in range(b - a):
                if not offload[user]:
                    continue
                least_share = lowers / (1 + 2 * margin[d, a + user])
                if not water_fill and surely_met(demand, plan, d, c, user, least_share):
                    continue
                rate_nats, sent_w = nats(rate_bps[d, a + user], radio), sent_power_w(owner, user, power_w)
                short = achieved_nats(gain[d, a + user], heard_w, owner, user, power_w) < rate_nats * (1 - 1e-9)
                short |= sent_w > radio.max_tx_power_w * (1 + 1e-9)
                if step == MAX_STEPS:
                    if short:
                        send_local(user, offload, owner, power_w)
                    continue
                need_w = meet_rate(demand, d, c, user, owner, scratch, wanted_w, water_fill=water_fill)
                ratio = need_w / radio.max_tx_power_w
                if manner.sheds_losers:
                    ratio = max(ratio, offloading_power_w(need_w, radio) / local_power_w[d, a + user])
                if ratio > worst_ratio:
                    worst, worst_ratio = user, ratio
                lavish = sent_w > need_w * (1 + 2 * margin[d, a + user])
                if short or (lavish and lowers):
                    busy[d, c] = True
                    if short:
                        margin[d, a + user] = min(margin[d, a + user] * _MARGIN_GROWTH, _MAX_MARGIN)
                    factor = min(1 + margin[d, a + user], radio.max_tx_power_w / need_w)
                    for n in range(subchannels):
                        power_w[n] = wanted_w[n] * factor if owner[n] == user else power_w[n]
            if worst >= 0:
                busy[d, c] = True
                if shedding and may_shed[d, c]:
                    send_local(worst, offload, owner, power_w)
                else:
                    distress[d, c] = worst_ratio
    return busy, distress
