"""A second dual of one cell without interference, tighter where users hold few subchannels each.

`cell_dual` lets a user hold 2.5 subchannels. Here it holds a whole number k. At prices mu_n >= 0 and any level nu, its
radiated power plus what it pays is at least nu R + the sum of the k least of mu_n - v_n(nu). The least of that over k
bounds its cost. C3 is left out, and C1 only rules out some k, so neither dual is always the better.
"""

import math

import numpy as np

from edgepad.algorithms.steps.waterfilling import fill
from edgepad.support.arrays import Floats, Ints, inner_kernel, kernel

_MOST_COUNTED = 8  # stands for that many or more
_STEPS, _STEP_DECAY = 120, 0.975


@inner_kernel
def _cheapest(net_w: Floats, count: int, chosen: Ints) -> int:
    """Put the places of the `count` least of `net_w` first in `chosen`, a permutation. Returns how many are taken."""
    for rank in range(len(chosen)):
        least = rank
        for place in range(rank + 1, len(chosen)):
            least = place if net_w[chosen[place]] < net_w[chosen[least]] else least
        chosen[rank], chosen[least] = chosen[least], chosen[rank]
        if rank >= count and net_w[chosen[rank]] >= 0:
            return rank
        if rank + 1 == count < _MOST_COUNTED:
            return count
    return len(chosen)


@kernel
def _first_levels(floor_w: Floats, rate_nats: Floats, most_w: Floats) -> Floats:
    """[user, k]: ln nu on the user's k best subchannels. NaN if even those take more than `most_w` [user]."""
    log_level = np.full((len(floor_w), _MOST_COUNTED + 1), np.nan)
    for user in range(len(floor_w)):
        floors_w = np.sort(floor_w[user])
        usable = np.isfinite(floors_w).sum()
        for count in range(1, min(usable, _MOST_COUNTED) + 1):
            if fill(floors_w, usable if count == _MOST_COUNTED else count, rate_nats[user])[1] <= most_w[user]:
                log_level[user, count] = math.log(floors_w[0] + fill(floors_w, count, rate_nats[user])[0])
    return log_level


@kernel
def counted_saving_w(floor_w: Floats, rate_nats: Floats, worth_w: Floats, cap_w: float, reached_w: float) -> float:
    """An upper limit on a cell's sum of (worth - radiated power), by Polyak's steps towards a saving that is reached.

    `floor_w` is [user, subchannel], noise / gain.
    """
    users, subchannels = floor_w.shape
    log_floor, log_level = np.log(floor_w), _first_levels(floor_w, rate_nats, np.minimum(worth_w, cap_w))
    price_w, net_w, excess = np.zeros(subchannels), np.empty(subchannels), np.empty(subchannels)
    chosen, wanted = np.arange(subchannels), np.empty(subchannels, np.int64)
    limit_w, step = np.inf, 2.0
    for _ in range(_STEPS):
        dual_w, excess[:] = price_w.sum(), -1.0
        for user in range(users):
            saving_w, held = 0.0, 0
            for count in range(1, _MOST_COUNTED + 1):
                log_nu = log_level[user, count]
                if math.isnan(log_nu):
                    continue
                nu = math.exp(log_nu)
                for n in range(subchannels):
                    depth = log_nu - log_floor[user, n]
                    net_w[n] = price_w[n] - (nu * (depth - 1) + floor_w[user, n] if depth > 0 else 0.0)
                taken, cost_w, short_nats = _cheapest(net_w, count, chosen), nu * rate_nats[user], rate_nats[user]
                for n in chosen[:taken]:
                    cost_w, short_nats = cost_w + net_w[n], short_nats - max(0.0, log_nu - log_floor[user, n])
                log_level[user, count] += min(0.5, 0.5 * step * short_nats / taken)
                if worth_w[user] - cost_w > saving_w:
                    saving_w, held = worth_w[user] - cost_w, taken
                    for rank in range(taken):
                        wanted[rank] = chosen[rank]
            dual_w += saving_w
            for n in wanted[:held]:
                excess[n] += 1
        limit_w, norm = min(limit_w, dual_w), 0.0
        for n in range(subchannels):
            norm += excess[n] ** 2 if price_w[n] > 0 or excess[n] > 0 else 0.0
        if limit_w <= reached_w * (1 + 1e-6):
            break
        for n in range(subchannels):
            price_w[n] = max(0.0, price_w[n] + step * (limit_w - reached_w) * excess[n] / max(norm, 1.0))
        step *= _STEP_DECAY
    return limit_w
