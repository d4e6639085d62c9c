"""In an episode circuit power stops with an upload's last bit, so a near user does best to hurry.

Energy per bit is (w sum_n p_n / eta + P_c) / rate, for a toll w. It is least at the water level mu with
mu sum_n ln(mu / f_n) = sum_n (mu - f_n) + eta P_c / w, over the floors f_n below mu. A user sends at the higher of that
level and the one that its deadline needs. A radio's tail adds a fixed energy to hurrying, so then it hurries only if
that still costs less than filling the deadline.
"""

import math

import numpy as np

from edgepad.algorithms.station import Cells, Demand, Phones, Plan, span
from edgepad.algorithms.steps.power_control import cap_powers, least_power
from edgepad.algorithms.steps.waterfilling import fill, sorted_floors
from edgepad.network.channel.radio import Radio, nats, offloading_power_w
from edgepad.support.arrays import Bools, Floats, Owners, inner_kernel, kernel, large_inner_kernel

_HARM = 3.0  # tuned on generated drops
_ROUNDING = 1e-9


@inner_kernel
def toll_of(impairment_w: Floats, radio: Radio) -> float:
    """How many times a watt counts in a cell without prices: 1 + 3 mean_n I_n / (noise + I_n).

    A cell cannot see the harm that it does, so it judges by the harm done to it. Alone, it pays none.
    """
    noise_share = 0.0
    for n in range(len(impairment_w)):
        noise_share += radio.noise_w / impairment_w[n]
    return 1 + _HARM * (1 - noise_share / len(impairment_w))


@large_inner_kernel
def thrifty_nats(floors_w: Floats, count: int, toll: float, radio: Radio) -> float:
    """The rate of least energy per bit within C1, over the first `count` sorted floors. Dinkelbach's iteration."""
    overhead_w = radio.amplifier_efficiency * radio.circuit_power_w / toll
    cap_w = radio.max_tx_power_w * (1 - _ROUNDING)
    if count == 0 or overhead_w == 0:
        return 0.0
    used, sum_w, log_sum = 1, floors_w[0], math.log(floors_w[0])
    while used < count:
        next_w, log_next = floors_w[used], math.log(floors_w[used])
        sent_w = used * next_w - sum_w
        if next_w * (used * log_next - log_sum) >= sent_w + overhead_w or sent_w >= cap_w:
            break
        used, sum_w, log_sum = used + 1, sum_w + next_w, log_sum + log_next
    highest_w = (cap_w + sum_w) / used
    level_w = min(highest_w, max(floors_w[used - 1], (overhead_w + sum_w) / used))
    for _ in range(30):
        rate_nats = used * math.log(level_w) - log_sum
        last_w, level_w = level_w, min(highest_w, (used * level_w - sum_w + overhead_w) / max(rate_nats, 1e-300))
        if abs(level_w - last_w) <= 1e-3 * level_w:
            break
    return max(used * math.log(level_w) - log_sum, 0.0)


@inner_kernel
def _mean_power_w(
    floors_w: Floats, count: int, rate_nats: float, sent_nats: float, toll: float, tail_share: float, radio: Radio
) -> float:
    """What an upload that needs `rate_nats` consumes at `sent_nats`, with the toll, over the time that it may take."""
    tail_w = radio.circuit_power_w * min(tail_share, 1 - rate_nats / sent_nats)
    return offloading_power_w(toll * fill(floors_w, count, sent_nats)[1], radio) * rate_nats / sent_nats + tail_w


@large_inner_kernel
def paced_nats(floors_w: Floats, count: int, rate_nats: float, toll: float, tail_share: float, radio: Radio) -> float:
    """The rate of least energy for an upload that needs `rate_nats`: that one, or the thrifty one."""
    sent_nats = max(rate_nats, thrifty_nats(floors_w, count, toll, radio))
    if tail_share > 0 and sent_nats > rate_nats:
        filling_w = offloading_power_w(toll * fill(floors_w, count, rate_nats)[1], radio)
        if filling_w <= _mean_power_w(floors_w, count, rate_nats, sent_nats, toll, tail_share, radio):
            return rate_nats
    return sent_nats


@large_inner_kernel
def hurried_power_w(
    floors_w: Floats, count: int, rate_nats: float, toll: float, tail_share: float, radio: Radio
) -> float:
    """The mean power at that rate."""
    sent_nats = paced_nats(floors_w, count, rate_nats, toll, tail_share, radio)
    return _mean_power_w(floors_w, count, rate_nats, sent_nats, toll, tail_share, radio)


@kernel
def local_costs_with_haste_w(phones: Phones, offered: Owners, impairment_w: Floats) -> Floats:
    """[drop, user]: local power, plus what hurrying on the `offered` subchannels saves against filling the deadline.

    With these in place of the local powers, a snapshot's way of deciding holds for an upload that hurries.
    A task that pays at any power is left as it is. The last two arguments are [drop, cell, subchannel].
    """
    gain, rate_bps, local_power_w, radio, cell_of_user, index_in_cell, tail_share = phones
    local_cost_w, floors_w = local_power_w.copy(), np.empty(gain.shape[2])
    for d in range(len(gain)):
        for user in range(gain.shape[1]):
            if 0 < local_cost_w[d, user] < offloading_power_w(radio.max_tx_power_w, radio):
                c, rate_nats = cell_of_user[user], nats(rate_bps[d, user], radio)
                count = sorted_floors(gain[d, user], impairment_w[d, c], offered[d, c], index_in_cell[user], floors_w)
                tx_w = fill(floors_w, count, rate_nats)[1]
                if tx_w <= radio.max_tx_power_w:
                    hurried_w = hurried_power_w(floors_w, count, rate_nats, 1.0, tail_share[d, user], radio)
                    local_cost_w[d, user] += offloading_power_w(tx_w, radio) - hurried_w
    return local_cost_w


def demand_with_haste(cells: Cells, offered: Owners) -> Demand:
    """In an episode, with `local_costs_with_haste_w` for local powers."""
    if not cells.ongoing:
        return cells.demand
    local_cost_w = local_costs_with_haste_w(cells.phones(), offered, cells.demand.impairment_w)
    return cells.demand._replace(local_power_w=local_cost_w)


@kernel
def _hurry(demand: Demand, plan: Plan, due: Bools, tail_share: Floats, *, water_fill: bool) -> None:
    scratch, radio = np.empty(demand.gain.shape[2]), demand.radio
    for d in range(len(due)):
        for c in range(due.shape[1]):
            (a, b), owner, power_w = span(demand, d, c), plan.owner[d, c], plan.power_w[d, c]
            heard_w = demand.impairment_w[d, c]
            toll = toll_of(heard_w, radio)
            for user in range(b - a if due[d, c] else 0):
                if not plan.offload[d, a + user]:
                    continue
                gain, needed_nats = demand.gain[d, a + user], nats(demand.rate_bps[d, a + user], radio)
                count = sorted_floors(gain, heard_w, owner, user, scratch)
                rate_nats = paced_nats(scratch, count, needed_nats, toll, tail_share[d, a + user], radio)
                if rate_nats > needed_nats:
                    tx_w = least_power(gain, heard_w, owner, user, rate_nats, scratch, power_w, water_fill=water_fill)
                    cap_powers(owner, user, tx_w, radio, power_w)


def hurry(cells: Cells, *, water_fill: bool = True) -> None:
    """In an episode, raise the powers of each upload in a due cell that takes less energy by ending early."""
    if cells.ongoing:
        _hurry(cells.demand, cells.plan, cells.due, cells.ongoing.tail_share, water_fill=water_fill)
