"""Holding an allocation: each user keeps its subchannels, and only scales its powers to keep its rate.

A user holds its powers while it has its rate, and sends not much more than it needs. Otherwise it takes its need and a
margin. Without the margin, powers in a crowded network creep for hundreds of rounds.
"""

from edgepad.algorithms.station import Demand, Plan, span
from edgepad.algorithms.steps.offloading import send_local
from edgepad.algorithms.steps.power_control import meet_rate, scale_powers, sent_power_w, surely_met
from edgepad.support.arrays import Floats, inner_kernel


@inner_kernel
def worth_w(demand: Demand, d: int, user: int) -> float:
    """What offloading would save if the radio were free, in radiated watts."""
    return float(demand.local_power_w[d, user] - demand.radio.circuit_power_w) * demand.radio.amplifier_efficiency


@inner_kernel
def surely_held(demand: Demand, plan: Plan, d: int, c: int, most_excess: float) -> bool:
    """Quickly: `hold_rates` would move nobody."""
    a, b = span(demand, d, c)
    for user in range(b - a):
        if plan.offload[d, a + user] and not surely_met(demand, plan, d, c, user, 1 / (1 + most_excess)):
            return False
    return True


@inner_kernel
def hold_rates(
    demand: Demand,
    plan: Plan,
    d: int,
    c: int,
    margin: float,
    most_excess: float,
    scratch: Floats,
    needed_w: Floats,
    *,
    may_shed: bool,
) -> bool:
    """In cell `c` of drop `d`. Returns whether anyone moved.

    A user may send 1 + `most_excess` times its need. With `may_shed`, one who would break C1 or do better locally goes
    local. Leaves in `needed_w` [subchannel] the powers that would just meet the rates.
    """
    (a, b), cap_w, moved = span(demand, d, c), demand.radio.max_tx_power_w, False
    offload, owner, power_w = plan.offload[d, a:b], plan.owner[d, c], plan.power_w[d, c]
    for n in range(len(owner)):
        needed_w[n] = power_w[n]
    for user in range(b - a):
        if not offload[user]:
            continue
        need_w = meet_rate(demand, d, c, user, owner, scratch, needed_w, water_fill=False)
        sent_w = sent_power_w(owner, user, power_w)
        if may_shed and not need_w <= min(cap_w, worth_w(demand, d, a + user)):
            send_local(user, offload, owner, power_w)
            moved = True
        elif not need_w <= sent_w <= need_w * (1 + most_excess):
            scale_powers(owner, user, min(need_w * (1 + margin), cap_w) / sent_w, power_w)
            moved = True
    return moved
