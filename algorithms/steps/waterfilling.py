"""Inverse water-filling: the least power that carries a rate over given subchannels.

A subchannel's floor is f_n = (noise + I_n) / h_n, in watts. The least power with
sum_n ln(1 + p_n / f_n) = R is p_n = max(0, mu - f_n). Rates are in nats/s/Hz.
"""

import math

import numpy as np

from edgepad.algorithms.steps.owned import WORD, next_owned, owned
from edgepad.support.arrays import Floats, Gains, Owners, inner_kernel


@inner_kernel
def sorted_floors(gain: Gains, impairment_w: Floats, owner: Owners, user: int, floors_w: Floats) -> int:
    """Put the floors of `user`'s subchannels in `floors_w`, lowest first, and return their count.

    All arrays are [subchannel]; `impairment_w` is noise plus interference. Zero gains are left out.
    """
    count = 0
    for first in range(0, len(owner), WORD):
        left = owned(owner, user, first)
        while left:
            n, left = next_owned(left, first)
            floors_w[count] = impairment_w[n] / gain[n]
            count += gain[n] > 0
    for slot in range(1, count):  # without branches, which the processor could only guess
        carried_w = floors_w[slot]
        for earlier in range(slot):
            floors_w[earlier], carried_w = min(floors_w[earlier], carried_w), max(floors_w[earlier], carried_w)
        floors_w[slot] = carried_w
    if count < len(floors_w):
        floors_w[count] = np.inf
    return count


@inner_kernel
def fill(floors_w: Floats, count: int, rate_nats: float) -> tuple[float, float]:
    """(mu - lowest floor, total power) over the first `count` sorted floors; both inf if there are none.

    With k subchannels in use, ln mu = (R + sum ln f_n) / k. Measuring from the lowest floor keeps small rates exact.
    """
    if count == 0:
        return np.inf, np.inf
    lowest_w = floors_w[0]
    used, log_sum, steps_w = 1, rate_nats, 0.0
    while used < count:
        log_step = math.log(floors_w[used] / lowest_w)
        if log_step * used >= log_sum:
            break
        log_sum += log_step
        steps_w += floors_w[used] - lowest_w
        used += 1
    depth_w = lowest_w * math.expm1(log_sum / used)
    return depth_w, used * depth_w - steps_w
