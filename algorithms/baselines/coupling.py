"""What one cell's links cost the whole network, exactly, while every other link holds its SINR.

Gains are in units of the noise. A link that holds its SINR sends a J, where J = 1 + I / noise at its base station and
a = SINR / h. So on each subchannel J is linear in any other power, through a matrix B: the inverse of the identity less
each link's a times its cross gains. A link changes B by rank one. A user who sends p makes the others' powers rise by
(w - 1) p, and its own J by e h p. The SINR x then takes p = f x / (1 - e x), with f = J / h, and costs the network w p.
"""

import math
from typing import NamedTuple

import numpy as np

from edgepad.support.arrays import Floats, Ints, inner_kernel, kernel, large_inner_kernel


class Links(NamedTuple):
    """An allocation of the whole network."""

    owner: Ints  # [cell, subchannel], the user's number in the network, or -1
    need_w: Floats  # [cell, subchannel], a: the power that the link would need without interference
    response: Floats  # [subchannel, cell, cell], B


class Costs(NamedTuple):
    """For the users of a cell whose own links are out of B."""

    floor_w: Floats  # [user, subchannel], f
    echo: Floats  # [user, subchannel], e
    weight: Floats  # [user, subchannel], w
    rise: Floats  # [user, subchannel, cell], of that cell's power for each watt
    others_w: Floats  # [cell, subchannel], the powers while this cell is silent


@kernel
def couple(links: Links, cross_per_w: Floats, cell: int, sign: float) -> None:
    """Put a cell's links into B (`sign` 1), or take them out (-1). `cross_per_w` is [user, subchannel, cell]."""
    cells = len(links.owner)
    spread, row = np.empty(cells), np.empty(cells)
    for n, response in enumerate(links.response):
        if links.need_w[cell, n] > 0:
            for k in range(cells):
                spread[k] = sign * links.need_w[cell, n] * _dot(response[k], cross_per_w[links.owner[cell, n], n])
            for k in range(cells):
                row[k] = response[cell, k] / (1 - spread[cell])
            for k in range(cells):
                for m in range(cells):
                    response[k, m] += spread[k] * row[m]


@inner_kernel
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@kernel
def powers_w(links: Links) -> Floats:
    """[cell, subchannel]: a J."""
    power_w = np.empty_like(links.need_w)
    for c in range(len(power_w)):
        for n in range(power_w.shape[1]):
            power_w[c, n] = links.need_w[c, n] * links.response[n, c].sum()
    return power_w


@kernel
def costs_of(links: Links, own_per_w: Floats, cross_per_w: Floats, cell: int) -> Costs:
    """The gains are those of the cell's users: [user, subchannel] and [user, subchannel, cell]."""
    shape, others_w = own_per_w.shape, powers_w(links)
    costs = Costs(np.empty(shape), np.empty(shape), np.ones(shape), np.zeros(cross_per_w.shape), others_w)
    others_w[cell] = 0.0
    for n, response in enumerate(links.response):
        for user in range(len(own_per_w)):
            costs.floor_w[user, n] = response[cell].sum() / own_per_w[user, n]
            for k in range(len(response)):
                heard = max(0.0, _dot(response[k], cross_per_w[user, n]))
                if k == cell:
                    costs.echo[user, n] = heard / own_per_w[user, n]
                else:
                    costs.rise[user, n, k] = links.need_w[k, n] * heard
                    costs.weight[user, n] += links.need_w[k, n] * heard
    return costs


@inner_kernel
def sinr_at(costs: Costs, user: int, n: int, level_w: float, cap_weight: float) -> float:
    """The SINR at which one more nat costs `level_w`: the root of w f (1 + x) = mu (1 - e x)^2, or zero."""
    m, e = level_w / ((costs.weight[user, n] + cap_weight) * costs.floor_w[user, n]), costs.echo[user, n]
    return 2 * (m - 1) / (1 + 2 * m * e + math.sqrt(1 + 4 * m * e * (1 + e))) if m > 1 else 0.0


@inner_kernel
def power_for(costs: Costs, user: int, n: int, sinr: float) -> float:
    return float(costs.floor_w[user, n] * sinr / (1 - costs.echo[user, n] * sinr)) if sinr > 0 else 0.0


@large_inner_kernel
def water_level_w(costs: Costs, owner: Ints, user: int, rate_nats: float, cap_weight: float, most_w: float) -> float:
    """The water level mu that carries the rate, by Newton's method on ln mu within a bracket; inf above `most_w`."""
    low_w = np.inf
    for n in range(len(owner)):
        if owner[n] == user:
            low_w = min(low_w, (costs.weight[user, n] + cap_weight) * costs.floor_w[user, n])
    level_w = high_w = most_w
    for _ in range(100):
        excess_nats, slope = -rate_nats, 0.0
        for n in range(len(owner)):
            sinr = sinr_at(costs, user, n, level_w, cap_weight) if owner[n] == user else 0.0
            if sinr > 0:
                e = costs.echo[user, n]
                excess_nats += math.log1p(sinr)
                slope += (1 - e * sinr) / (1 + 2 * e + e * sinr)
        if excess_nats < 0 and level_w == most_w:
            return np.inf
        if abs(excess_nats) <= 1e-8 * rate_nats:
            break
        low_w, high_w = (level_w, high_w) if excess_nats < 0 else (low_w, level_w)
        level_w *= math.exp(-excess_nats / slope)
        if not low_w < level_w < high_w:
            level_w = math.sqrt(low_w * high_w)
    return level_w
