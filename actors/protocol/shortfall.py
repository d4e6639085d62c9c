"""What a snapshot's round would cost if every user who is short made up for it. No role can see this."""

import math

import numpy as np

from edgepad.network.channel.radio import nats, offloading_power_w
from edgepad.network.drops.feasibility import TrueUsers
from edgepad.support.arrays import Bools, Floats, Owners, inner_kernel, kernel


@inner_kernel
def _raising_factor(sinr: Floats, rate_nats: float, most: float) -> float:
    """The least a from 1 to `most` with sum_n ln(1 + a sinr_n) >= R, to eight digits, or inf.

    Newton's steps in ln a, in which the rate is convex. Unlike `scale_for_rate`, whose every bit is in published
    numbers, it starts near the answer and takes one logarithm a step.
    """
    factor = 1.0
    while True:
        excess, product_less_one, slope = -rate_nats, 0.0, 0.0
        for each in sinr:
            product_less_one += factor * each * (1 + product_less_one)
            slope += factor * each / (1 + factor * each)
            if product_less_one > 1e100:
                excess, product_less_one = excess + math.log1p(product_less_one), 0.0
        excess += math.log1p(product_less_one)
        if factor == 1 and excess >= -1e-9 * rate_nats:
            return 1.0
        if factor >= most and not excess >= 0:
            return np.inf
        factor = min(most, factor * math.exp(-excess / slope)) if slope > 0 else most
        if abs(excess) < 1e-4 * slope:
            return factor


@kernel
def owed(users: TrueUsers, owner: Owners, power_w: Floats, impairment_w: Floats) -> tuple[Floats, Bools]:
    """[drop, user]: the power consumed if those who are short scale theirs up, and for whom that would break C1.

    Those keep their powers. The last three arguments are [drop, cell, subchannel].
    """
    first_user, gain, needed_bps, local_power_w, radio = users
    drops, cells, subchannels = impairment_w.shape
    consumed_w, missed = local_power_w.copy(), np.zeros(local_power_w.shape, np.bool_)
    sinr = np.empty(subchannels + 1)
    for d in range(drops):
        for c in range(cells):
            for user in range(first_user[c], first_user[c + 1]):
                count, sent_w = 0, 0.0
                for n in range(subchannels):  # without branches, which the processor could only guess
                    own_w = power_w[d, c, n] * (owner[d, c, n] == user - first_user[c])
                    sinr[count] = own_w * gain[d, user, n] / impairment_w[d, c, n]
                    count, sent_w = count + (own_w > 0), sent_w + own_w
                if count:
                    rate_nats = nats(needed_bps[d, user], radio)
                    factor = _raising_factor(sinr[:count], rate_nats, radio.max_tx_power_w / sent_w)
                    missed[d, user] = factor == np.inf
                    consumed_w[d, user] = offloading_power_w(sent_w * (1.0 if factor == np.inf else factor), radio)
    return consumed_w, missed
