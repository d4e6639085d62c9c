"""A certified lower bound on total power.

Dropping the interference between groups of cells can only lower the optimum. So each cell is bounded alone, each
cluster of neighbours is bounded again with its interference, and the better of the two counts.
"""

import dataclasses
import math

import numpy as np

from edgepad.algorithms.bound.cell_dual import ROUNDING, Cell, greatest_saving_w
from edgepad.algorithms.bound.cluster_dual import Cluster, greatest_joint_saving_w
from edgepad.algorithms.steps.waterfilling import fill
from edgepad.algorithms.steps.whole_drop import WholeDrop
from edgepad.network.channel.radio import Radio
from edgepad.network.drops.feasibility import TOLERANCE
from edgepad.network.instance import Allocation, Instance
from edgepad.support.arrays import Bools, Floats, Gains, Ints, kernel

# The feasibility check forgives this much in C1 to C3, so the bound has to hold for such allocations too.
SLACK = TOLERANCE + 1e-9
CLUSTER_CELLS, CLUSTER_USERS = 7, 256  # time grows exponentially with the one, memory as the square of the other


def lower_bound(instance: Instance) -> Allocation:
    """A total power that no feasible allocation goes below."""
    lenient = dataclasses.replace(
        instance,
        bits=instance.bits * (1 - SLACK),
        max_tx_power_w=instance.max_tx_power_w * (1 + SLACK),
        server_rate_bps=instance.server_rate_bps * (1 + SLACK),
    )
    drop = WholeDrop(lenient)
    gain, rate_bps = instance.gain[drop.order, drop.cell], (instance.bits / instance.deadline_s)[drop.order]
    radio = Radio.of_instance(instance)
    bounds_w = cell_bounds_w(drop.first_user, gain, rate_bps, drop.local_power_w, instance.server_rate_bps, radio)
    total_w, able = float(bounds_w.sum()), drop.could_gain()
    for cells in _clusters(drop, able):
        inside = np.isin(drop.cell, cells)
        alone_w, all_local_w = bounds_w[cells].sum(), drop.local_power_w[inside].sum() * (1 - ROUNDING)
        to_beat_w = (all_local_w - alone_w) * drop.efficiency
        saving_w = greatest_joint_saving_w(_cluster(drop, np.flatnonzero(inside & able)), to_beat_w)
        total_w += (to_beat_w - saving_w) / drop.efficiency
    return Allocation(total_power_w=float(total_w))


def _clusters(drop: WholeDrop, able: Bools) -> list[list[int]]:
    """Groups of two or more cells, joined along their strongest interference first.

    The joint dual knows nothing of C3 or of empty tasks, so cells with a full server or such a task stay alone.
    """
    users = np.bincount(drop.cell[able], minlength=drop.cells)
    joins = (users > 0) & (drop.load_bps(able) <= drop.server_rate_bps)
    joins[drop.cell[(drop.rate_bps == 0) & (drop.most_saving_w > 0)]] = False
    leak = np.zeros((drop.cells, drop.cells))
    np.add.at(leak, drop.cell[able], drop.cross_per_w.sum(axis=2)[able] / drop.own_per_w.sum(axis=1)[able, None])
    leak = np.triu(leak + leak.T) * np.outer(joins, joins)
    one, other = np.nonzero(leak)
    group = [[cell] for cell in range(drop.cells)]
    for pair in np.argsort(-leak[one, other], kind="stable"):
        left, right = group[one[pair]], group[other[pair]]
        if left is not right and len(left + right) <= CLUSTER_CELLS and users[left + right].sum() <= CLUSTER_USERS:
            left += right
            for cell in right:
                group[cell] = left
    return [sorted(cells) for cell, cells in enumerate(group) if len(cells) > 1 and cells[0] == cell]


def _cluster(drop: WholeDrop, users: Ints) -> Cluster:
    cell, rate_nats = drop.cell[users], drop.rate_nats[users]
    _, rank, sharing = np.unique(cell, return_inverse=True, return_counts=True)
    harm_per_w = drop.cross_per_w[np.ix_(users, cell)].transpose(2, 0, 1)
    with np.errstate(divide="ignore", over="ignore"):
        floor_w = np.ascontiguousarray(1 / drop.own_per_w[users].T)
        most_w = np.minimum(floor_w * np.expm1(rate_nats), drop.max_tx_power_w)
        even_split = np.exp(rate_nats * np.minimum(sharing[rank] / drop.subchannels, 1))
    return Cluster(
        first_user=np.append(0, np.cumsum(sharing)),
        floor_w=floor_w,
        most_w=most_w,
        coupling_per_w=np.ascontiguousarray(harm_per_w + harm_per_w.transpose(0, 2, 1)),
        rate_nats=rate_nats,
        worth_w=drop.worth_w[users],
        start_level_w=even_split / drop.own_per_w[users].mean(axis=1),
    )


@kernel
def cell_bounds_w(
    first_user: Ints, own_gain: Gains, rate_bps: Floats, local_power_w: Floats, server_rate_bps: Floats, radio: Radio
) -> Floats:
    """[cell]: a lower bound on the power of each cell's users, whatever the other cells do.

    Cell c has users first_user[c] to first_user[c + 1] - 1. `own_gain` is [user, subchannel], towards the serving
    cell; `rate_bps` and `local_power_w` are [user], and `server_rate_bps` is [cell].
    Users who would not offload even with the cell to themselves are left out of its dual.
    """
    nats_per_bps, cap_w = math.log(2) / radio.bandwidth_hz * (1 - SLACK), radio.max_tx_power_w * (1 + SLACK)
    bounds_w = np.empty(len(server_rate_bps))
    for c in range(len(bounds_w)):
        users, subchannels = first_user[c + 1] - first_user[c], own_gain.shape[1]
        floor_w, log_floor = np.empty((users, subchannels)), np.empty((users, subchannels))
        most_nats, most_w = np.empty((users, subchannels)), np.empty((users, subchannels))
        kept_nats, kept_bps, worth_w, log_level = np.empty(users), np.empty(users), np.empty(users), np.empty(users)
        server_bps, all_local_w, saving_w, count = server_rate_bps[c] * (1 + SLACK), 0.0, 0.0, 0
        for user in range(first_user[c], first_user[c + 1]):
            all_local_w += local_power_w[user]
            worth_w[count] = (local_power_w[user] - radio.circuit_power_w) * radio.amplifier_efficiency
            if worth_w[count] <= 0 or rate_bps[user] > server_bps:
                continue
            if rate_bps[user] == 0:
                saving_w += worth_w[count]
                continue
            rate_nats, heard = rate_bps[user] * nats_per_bps, 0
            whole_sinr = math.expm1(rate_nats)
            for n in range(subchannels):
                floor = radio.noise_w / np.float64(own_gain[user, n]) if own_gain[user, n] > 0 else np.inf
                heard += own_gain[user, n] > 0
                floor_w[count, n], log_floor[count, n] = floor, math.log(floor)
                most_w[count, n] = min(floor * whole_sinr, cap_w)
                most_nats[count, n] = rate_nats if floor * whole_sinr <= cap_w else math.log1p(cap_w / floor)
            floors_w = np.sort(floor_w[count])
            depth_w, lone_w = fill(floors_w, heard, rate_nats)
            if lone_w <= min(cap_w, worth_w[count]):
                kept_nats[count], kept_bps[count] = rate_nats, rate_bps[user]
                log_level[count] = math.log(floors_w[0] + depth_w)
                count += 1
        if count:
            cell = Cell(
                floor_w[:count],
                log_floor[:count],
                most_nats[:count],
                most_w[:count],
                kept_nats[:count],
                kept_bps[:count],
                worth_w[:count],
                log_level[:count],
                server_bps,
                cap_w,
            )
            saving_w += greatest_saving_w(cell)
        bounds_w[c] = max(0.0, all_local_w * (1 - ROUNDING) - saving_w / radio.amplifier_efficiency)
    return bounds_w
