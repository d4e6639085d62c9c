"""J-PAD's convex step for one cell, in closed form.

    minimise    sum_u [ sum_n p_un / eta + slope_u s_u ]      over p >= 0 and 0 <= s <= 1
    subject to  sum_n p_un <= s_u P_max                       (C1)
                sum_n ln(1 + p_un / f_un) >= s_u R_u          (C2)
                sum_u s_u rate_u <= server rate               (C3)

The slope is P_c - P_local plus the linearised penalty. With a multiplier nu on C3 the users separate. Water-filling
to the level mu costs mu R for one more unit of s, so mu = -eta (slope + nu rate) / R and s = sum_n ln+(mu / f_n) / R,
up to the ceiling that C1 sets.
"""

import math
from typing import NamedTuple

import numpy as np

from edgepad.algorithms.station import Demand, span
from edgepad.algorithms.steps.waterfilling import fill, sorted_floors
from edgepad.network.channel.radio import nats
from edgepad.support.arrays import Bools, Floats, Owners, inner_kernel, kernel


class _Limits(NamedTuple):
    floors_w: Floats  # [drop, user, subchannel], ascending, then inf
    ceiling: Floats  # [drop, user], the largest s that C1 allows
    ceiling_level_w: Floats  # [drop, user], mu at that s


@inner_kernel
def _ceiling(floors_w: Floats, count: int, rate_nats: float, cap_w: float) -> tuple[float, float]:
    """The largest s <= 1 with P(s R) <= s P_max, and its water level. P is convex, so Newton descends to it."""
    if count == 0 or floors_w[0] * rate_nats >= cap_w:
        return 0.0, 0.0
    depth_w, total_w = fill(floors_w, count, rate_nats)
    if total_w <= cap_w:
        return 1.0, floors_w[0] + depth_w
    share = min(1.0, count * math.log1p(cap_w / floors_w[0]) / rate_nats)
    for _ in range(200):
        depth_w, total_w = fill(floors_w, count, share * rate_nats)
        step = (total_w - share * cap_w) / ((floors_w[0] + depth_w) * rate_nats - cap_w)
        if not step > 1e-10:
            break
        share -= step
    return share, floors_w[0] + depth_w


@kernel
def _limits(demand: Demand, due: Bools, owner: Owners) -> _Limits:
    _, _, gain, rate_bps, _, _, impairment_w, radio = demand
    floors_w, ceiling, level_w = np.full(gain.shape, np.inf), np.zeros(rate_bps.shape), np.zeros(rate_bps.shape)
    for d in range(len(due)):
        for c in range(due.shape[1]):
            first, end = span(demand, d, c)
            for user in range(first, end if due[d, c] else 0):
                mine_w = floors_w[d, user]
                count = sorted_floors(gain[d, user], impairment_w[d, c], owner[d, c], user - first, mine_w)
                rate_nats = nats(rate_bps[d, user], radio)
                ceiling[d, user], level_w[d, user] = _ceiling(mine_w, count, rate_nats, radio.max_tx_power_w)
    return _Limits(floors_w, ceiling, level_w)


@kernel
def _step(demand: Demand, limits: _Limits, pending: Bools, slope_w: Floats, allowed: Bools) -> Floats:
    first_user, _, _, rate_bps, _, server_rate_bps, _, radio = demand
    floors_w, ceiling, ceiling_level_w = limits
    share = np.zeros(slope_w.shape)
    trial, over = np.empty(first_user[-1]), np.empty(first_user[-1])
    for d in range(len(pending)):
        for c in range(pending.shape[1]):
            if not pending[d, c]:
                continue
            users = range(*span(demand, d, c))
            # Bisect on nu. `over` overloads the server at nu_low; `share` does not, at nu_high.
            nu, nu_low, nu_high, over_bps, under_bps = 0.0, 0.0, 0.0, 0.0, 0.0
            for user in users:
                nu_high = max(nu_high, -slope_w[d, user] / rate_bps[d, user])
            for _ in range(64):
                load_bps = 0.0
                for user in users:
                    rate_nats = nats(rate_bps[d, user], radio)
                    level_w = -radio.amplifier_efficiency * (slope_w[d, user] + nu * rate_bps[d, user]) / rate_nats
                    trial[user] = 0.0
                    if allowed[d, user] and level_w >= ceiling_level_w[d, user]:
                        trial[user] = ceiling[d, user]
                    elif allowed[d, user]:
                        for n in range(floors_w.shape[2]):
                            if floors_w[d, user, n] >= level_w:
                                break
                            trial[user] += math.log(level_w / floors_w[d, user, n]) / rate_nats
                    load_bps += trial[user] * rate_bps[d, user]
                overloaded = load_bps > server_rate_bps[d, c] * (1 + 1e-12)
                if overloaded:
                    nu_low, over_bps = nu, load_bps
                else:
                    nu_high, under_bps = nu, load_bps
                undecided = 0
                for user in users:
                    if overloaded:
                        over[user] = trial[user]
                    else:
                        share[d, user] = trial[user]
                    undecided += over[user] != share[d, user]
                if over_bps == 0 or undecided <= 1:
                    break
                nu = (nu_low + nu_high) / 2
            if over_bps > 0:  # C3 binds: between the two ends lies the point that fills the server
                weight = max(0.0, (server_rate_bps[d, c] - under_bps) / (over_bps - under_bps))
                for user in users:
                    share[d, user] += weight * (over[user] - share[d, user])
    return share


class ClosedFormStep:
    """The step for the `due` cells [drop, cell], with subchannels assigned by `owner` [drop, cell, subchannel]."""

    def __init__(self, demand: Demand, due: Bools, owner: Owners) -> None:
        self._demand, self._limits = demand, _limits(demand, due, owner)

    def __call__(self, pending: Bools, slope_w: Floats, allowed: Bools) -> Floats:
        """The optimal s [drop, user] in the `pending` cells, with s = 0 for users not `allowed`."""
        return _step(self._demand, self._limits, pending, slope_w, allowed)
