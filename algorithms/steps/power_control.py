"""The least power that meets one user's rate on the subchannels that it holds."""

import math

import numpy as np

from edgepad.algorithms.station import Demand, Plan
from edgepad.algorithms.steps.owned import WORD, next_owned, owned
from edgepad.algorithms.steps.waterfilling import fill, sorted_floors
from edgepad.network.channel.radio import Radio, nats, offloading_power_w
from edgepad.support.arrays import Floats, Gains, Ints, Owners, inner_kernel, kernel

_DOUBT = 1e-9  # relative: far above any rounding, and far below any margin


@inner_kernel
def scale_for_rate(sinr: Floats, count: int, rate_nats: float) -> float:
    """The factor a with sum_n ln(1 + a sinr_n) = R over the first `count` SINRs, all positive; inf if there is none."""
    if count == 0:
        return np.inf
    log_sum, best = 0.0, 0.0
    for n in range(count):
        log_sum += math.log(sinr[n])
        best = max(best, sinr[n])
    # Both starts are too high, and the rate is convex in ln a, so Newton's steps descend to the root.
    factor = min(math.exp((rate_nats - log_sum) / count), math.expm1(rate_nats) / best)
    if not factor * best < 1e200:
        return np.inf
    for _ in range(100):
        excess, slope = -rate_nats, 0.0
        for n in range(count):
            excess += math.log1p(factor * sinr[n])
            slope += factor * sinr[n] / (1 + factor * sinr[n])
        factor *= math.exp(-excess / slope)
        if excess < 1e-6 * slope:
            break
    return factor


@inner_kernel
def sent_power_w(owner: Owners, user: int, power_w: Floats) -> float:
    sent_w = 0.0
    for first in range(0, len(owner), WORD):
        left = owned(owner, user, first)
        while left:
            n, left = next_owned(left, first)
            sent_w += power_w[n]
    return sent_w


@inner_kernel
def scale_powers(owner: Owners, user: int, factor: float, power_w: Floats) -> None:
    for n in range(len(owner)):
        power_w[n] *= factor if owner[n] == user else 1.0


@inner_kernel
def least_power(
    gain: Gains,
    impairment_w: Floats,
    owner: Owners,
    user: int,
    rate_nats: float,
    scratch: Floats,
    power_w: Floats,
    *,
    water_fill: bool,
) -> float:
    """Set `user`'s entries of `power_w` to meet its rate exactly, and return their sum. All arrays are [subchannel].

    Either water-fill, or scale the entries as they are by one factor. If no power will do, return inf and set nothing.
    """
    if water_fill:
        depth_w, total_w = fill(scratch, sorted_floors(gain, impairment_w, owner, user, scratch), rate_nats)
        if not total_w < np.inf:
            return np.inf
        lowest_w = scratch[0]
        for each in range(len(owner)):  # p_n = max(0, mu - f_n)
            filled_w = max(0.0, depth_w - (impairment_w[each] / gain[each] - lowest_w))
            power_w[each] = filled_w if owner[each] == user else power_w[each]
        return total_w
    count, total_w = 0, 0.0
    for first in range(0, len(owner), WORD):
        left = owned(owner, user, first)
        while left:
            n, left = next_owned(left, first)
            total_w += power_w[n]
            scratch[count] = power_w[n] * gain[n] / impairment_w[n]
            count += scratch[count] > 0
    factor = scale_for_rate(scratch, count, rate_nats)
    if not factor < np.inf:
        return np.inf
    scale_powers(owner, user, factor, power_w)
    return factor * total_w


@inner_kernel
def meet_rate(
    demand: Demand, d: int, c: int, user: int, owner: Owners, scratch: Floats, power_w: Floats, *, water_fill: bool
) -> float:
    """`least_power` for the rate of `user`, an index in cell `c` of drop `d`, under what that cell has heard."""
    place, heard_w = demand.first_user[c] + user, demand.impairment_w[d, c]
    rate_nats = nats(demand.rate_bps[d, place], demand.radio)
    return least_power(demand.gain[d, place], heard_w, owner, user, rate_nats, scratch, power_w, water_fill=water_fill)


@inner_kernel
def surely_met(demand: Demand, plan: Plan, d: int, c: int, user: int, least_share: float) -> bool:
    """Whether `user` needs less than it sends and more than `least_share` of that, within C1 and with a saving.

    That is far quicker than finding the need. It says no wherever rounding could matter, so asking first changes no
    number.
    """
    place, owner, power_w = demand.first_user[c] + user, plan.owner[d, c], plan.power_w[d, c]
    at_all, at_least, sent_w = 1.0, 1.0, 0.0  # the first two are e^rate
    for first in range(0, len(owner), WORD):
        left = owned(owner, user, first)
        while left:
            n, left = next_owned(left, first)
            sinr = power_w[n] * demand.gain[d, place, n] / demand.impairment_w[d, c, n]
            at_all, at_least = at_all * (1 + sinr), at_least * (1 + least_share * sinr)
            sent_w += power_w[n]
    radio, most_w = demand.radio, sent_w * (1 + _DOUBT)
    wanted = math.exp(nats(demand.rate_bps[d, place], radio))
    pays = most_w < radio.max_tx_power_w and offloading_power_w(most_w, radio) < demand.local_power_w[d, place]
    return bool(pays and at_least * (1 + _DOUBT) < wanted < at_all * (1 - _DOUBT) < 1e100)


@inner_kernel
def cap_powers(owner: Owners, user: int, tx_w: float, radio: Radio, power_w: Floats) -> None:
    """Scale `user`'s powers, which add up to `tx_w`, down to C1. After `least_power` found none, leave them."""
    if radio.max_tx_power_w < tx_w < np.inf:
        scale_powers(owner, user, radio.max_tx_power_w / tx_w, power_w)


@inner_kernel
def achieved_nats(gain: Gains, impairment_w: Floats, owner: Owners, user: int, power_w: Floats) -> float:
    """sum_n ln(1 + SINR_n) over `user`'s subchannels, with one logarithm for many factors."""
    rate_nats, product_less_one = 0.0, 0.0
    for first in range(0, len(owner), WORD):
        left = owned(owner, user, first)
        while left:
            n, left = next_owned(left, first)
            sinr = power_w[n] * gain[n] / impairment_w[n]
            product_less_one += sinr + product_less_one * sinr
            if product_less_one > 1e100:
                rate_nats, product_less_one = rate_nats + math.log1p(product_less_one), 0.0
    return rate_nats + math.log1p(product_less_one)


@kernel
def rates_and_powers(
    gain: Gains,
    radio: Radio,
    cell_of_user: Ints,
    index_in_cell: Ints,
    owner: Owners,
    power_w: Floats,
    impairment_w: Floats,
) -> tuple[Floats, Floats]:
    """[drop, user]: B sum_n log2(1 + SINR_n) in bit/s, and sum_n p_n. The last three are [drop, cell, subchannel]."""
    rate_bps, tx_power_w = np.zeros(gain.shape[:2]), np.zeros(gain.shape[:2])
    for d in range(len(gain)):
        for user in range(gain.shape[1]):
            c, index = cell_of_user[user], index_in_cell[user]
            sent_w = sent_power_w(owner[d, c], index, power_w[d, c])
            if sent_w > 0:
                rate_nats = achieved_nats(gain[d, user], impairment_w[d, c], owner[d, c], index, power_w[d, c])
                rate_bps[d, user], tx_power_w[d, user] = rate_nats / nats(1.0, radio), sent_w
    return rate_bps, tx_power_w
