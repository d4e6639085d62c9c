"""The multipliers, and what they charge users and cells (steps 2 and 3).

Of the interference x that a cell sends into another cluster's cell, the victim counts

    phi(x) = sum_j share_j (the part of x in band j),    1 >= share_0 >= share_1 >= ... >= 0,

and the source pays the victim's price for that. The victim is either loud, and suffers all that it could ever count, or
quiet, and pays its price for all of that as a rent.
"""

from typing import NamedTuple

import numpy as np

from edgepad.algorithms.bound.thorough.problem import Problem
from edgepad.support.arrays import Floats, Ints, kernel

BAND_EDGES = (0.0, 0.2, 0.5, 1.25, 3.0, 8.0, 20.0, 60.0)  # of interference over noise
KNOTS = (0.0, 0.125, 0.4, 1.0)  # of a link's greatest power; between them its toll is a chord


class Clusters(NamedTuple):
    label: Ints  # [cell], its cluster
    place: Ints  # [cell], its index there
    members: Ints  # [cell], cluster after cluster
    first_member: Ints  # [cluster + 1]


class Multipliers(NamedTuple):
    level_w: Floats  # [user], nu / weight, for its rate (C2)
    weight: Floats  # [user], at least 1, for its power cap (C1)
    price_w: Floats  # [subchannel, cell], of a unit of interference from other clusters
    share: Floats  # [subchannel, cell, victim, band]


class Tariffs(NamedTuple):
    """A link that sends p pays the least over the pieces of weight x p + fee."""

    nat_w: Floats  # [user], nu, what a nat of its rate is worth
    top_w: Floats  # [user], the most that it sends on a subchannel at the dual's optimum
    weight: Floats  # [subchannel, user, piece]
    fee_w: Floats  # [subchannel, user, piece]
    loudness: Floats  # [subchannel, cell], the most that it counts from other clusters
    rent_w: Floats  # [subchannel, cell]


def clusters_of(label: Ints) -> Clusters:
    """From any whole numbers [cell] that are equal within a cluster."""
    _, label, sizes = np.unique(label, return_inverse=True, return_counts=True)
    members, first_member = np.argsort(label, kind="stable"), np.append(0, np.cumsum(sizes))
    return Clusters(label, np.argsort(members) - first_member[label], members, first_member)


def admissible(multipliers: Multipliers) -> Multipliers:
    """Multipliers that meet every condition of the proof, whatever the search handed over."""
    level_w, weight, price_w, share = (np.where(np.isfinite(part) & (part > 0), part, 0.0) for part in multipliers)
    return Multipliers(level_w, np.maximum(weight, 1.0), price_w, np.minimum.accumulate(np.minimum(share, 1.0), axis=3))


@kernel
def _add_tolls(
    problem: Problem, label: Ints, multipliers: Multipliers, top_w: Floats, toll_w: Floats, loudness: Floats
) -> None:
    """Add to `toll_w` [subchannel, user, knot], and to `loudness` [subchannel, cell]."""
    subchannels, cells, victims, bands = multipliers.share.shape
    for n in range(subchannels):
        for cell in range(cells):
            for k in range(victims):
                victim, share = problem.victim[cell, k], multipliers.share[n, cell, k]
                if label[victim] == label[cell]:
                    continue
                for band in range(bands):
                    loudness[n, victim] += share[band] * (BAND_EDGES[band + 1] - BAND_EDGES[band])
                for user in range(problem.first_user[cell], problem.first_user[cell + 1]):
                    band, below = 0, 0.0
                    for knot in range(1, len(KNOTS)):
                        sent = min(problem.cross_per_w[n, user, k] * top_w[user] * KNOTS[knot], BAND_EDGES[-1])
                        while sent > BAND_EDGES[band + 1]:
                            below += share[band] * (BAND_EDGES[band + 1] - BAND_EDGES[band])
                            band += 1
                        counted = below + share[band] * (sent - BAND_EDGES[band])
                        toll_w[n, user, knot] += multipliers.price_w[n, victim] * counted


def tariffs_at(problem: Problem, clusters: Clusters, multipliers: Multipliers) -> Tariffs:
    """The multipliers must be admissible."""
    top_w = np.minimum(multipliers.level_w, np.minimum(problem.worth_w, problem.cap_w))
    toll_w, loudness = np.zeros((*problem.floor_w.shape, len(KNOTS))), np.zeros_like(multipliers.price_w)
    _add_tolls(problem, clusters.label, multipliers, top_w, toll_w, loudness)
    pieces = len(KNOTS) - 1 if loudness.any() else 1
    rise_w = (np.maximum(np.diff(toll_w), 0.0) / np.diff(KNOTS))[..., :pieces]
    weight = multipliers.weight[:, None] + rise_w / np.where(top_w > 0, top_w, np.inf)[:, None]
    fee_w = np.maximum(toll_w[..., :pieces] - rise_w * KNOTS[:pieces], 0.0)
    nat_w = multipliers.level_w * multipliers.weight
    return Tariffs(nat_w, top_w, weight, fee_w, loudness, multipliers.price_w * loudness)


@kernel
def _fill_servers(problem: Problem, order: Ints, w_per_bps: Floats, admitted: Floats, price_w_per_bps: Floats) -> None:
    """A fractional knapsack in each cell. Fills `admitted` [user], and the price [cell] of a server that is full."""
    for cell in range(len(price_w_per_bps)):
        room_bps = problem.server_rate_bps[cell]
        for user in order[problem.first_user[cell] : problem.first_user[cell + 1]]:
            if room_bps > 0 and w_per_bps[user] >= 0:
                admitted[user] = min(1.0, room_bps / problem.rate_bps[user])
                room_bps -= problem.rate_bps[user]
                price_w_per_bps[cell] = w_per_bps[user] if room_bps <= 0 else 0.0


def reward_w(problem: Problem, multipliers: Multipliers) -> Floats:
    """[user]: what offloading brings before the rate is paid for."""
    return problem.worth_w + (multipliers.weight - 1) * problem.cap_w


def users_saving_w(problem: Problem, multipliers: Multipliers) -> tuple[float, Floats]:
    """The part of the dual that is the users' decisions, and the share [user] of each that its server would take."""
    ceiling_w = reward_w(problem, multipliers) / (multipliers.weight * problem.rate_nats)
    gain_w = (ceiling_w - multipliers.level_w) * multipliers.weight * problem.rate_nats
    admitted, price_w_per_bps = np.zeros_like(gain_w), np.zeros_like(problem.server_rate_bps)
    w_per_bps = gain_w / problem.rate_bps
    _fill_servers(problem, np.lexsort((-w_per_bps, problem.cell)), w_per_bps, admitted, price_w_per_bps)
    refund_w = price_w_per_bps * np.where(price_w_per_bps > 0, problem.server_rate_bps, 0.0)
    net_w = np.maximum(gain_w - price_w_per_bps[problem.cell] * problem.rate_bps, 0.0)
    return float(refund_w.sum() + net_w.sum()), admitted
