"""A Lagrangian dual of a few cells together, with their interference. docs/optimum.md has the proof.

Let a = SINR x noise / h be the power that a link would need alone. Links that share a subchannel need at least

    sum_l a_l + sum_{l<m} k_lm a_l a_m,    k_lm = (gain of l to m's cell + gain of m to l's cell) / noise.

With a water level nu for each user's rate, the problem falls apart into subchannels, each worth
max sum_l nu_l r_l - that power. A local search for this worth steers the levels; the bound then rests only on a
branch and bound at the final levels. Powers are radiated watts throughout.
"""

import math
from typing import NamedTuple

import numpy as np

from edgepad.algorithms.bound.cell_dual import ROUNDING
from edgepad.support.arrays import Floats, Ints, kernel

ASCENT_STEPS, FIRST_STEP, LAST_STEP = 40, 0.7, 0.1
PRECISION = 0.01  # of a subchannel's worth, given away to end its search sooner
MAX_NODES = 10_000  # for a subchannel; what is unexplored by then counts at its upper limit
MAX_PIECES = 12
ALONE, RATE, PRESSURE = range(3)


class Cluster(NamedTuple):
    """The users of some cells who could gain by offloading, in cell order."""

    first_user: Ints  # [cell + 1]
    floor_w: Floats  # [subchannel, user], noise / gain
    most_w: Floats  # [subchannel, user], the greatest a that is needed and allowed
    coupling_per_w: Floats  # [subchannel, user, user], k; zero within a cell
    rate_nats: Floats  # [user]
    worth_w: Floats  # [user], the radiated power at which offloading stops paying
    start_level_w: Floats  # [user]


@kernel
def _respond(level_w: float, floor_w: float, most_w: float, weight: float) -> tuple[float, float, float]:
    """(worth, a, r) that maximise nu r - weight a, where r = ln(1 + a / floor)."""
    if level_w <= floor_w * weight:
        return 0.0, 0.0, 0.0
    alone_w = min(level_w / weight - floor_w, most_w)
    rate_nats = math.log(1 + alone_w / floor_w)
    return level_w * rate_nats - weight * alone_w, alone_w, rate_nats


@kernel
def _sweep(cluster: Cluster, n: int, level_w: Floats, first_cell: int, sender: Ints, state: Floats) -> float:
    """Let each cell in turn respond to the others on subchannel n, and return the worth that they reach.

    `sender` [cell] is each cell's user. `state` [3, user] has the senders' a and r, and everyone's sum of k a.
    """
    cells, users = len(sender), len(level_w)
    for turn in range(first_cell, first_cell + cells):
        cell = turn if turn < cells else turn - cells
        before = sender[cell]
        before_w, state[ALONE, before], state[RATE, before] = state[ALONE, before], 0.0, 0.0
        best_w, best, best_alone_w, best_nats = 0.0, before, 0.0, 0.0
        for user in range(cluster.first_user[cell], cluster.first_user[cell + 1]):
            weight = 1 + max(0.0, state[PRESSURE, user])
            value_w, alone_w, rate_nats = _respond(
                level_w[user], cluster.floor_w[n, user], cluster.most_w[n, user], weight
            )
            if value_w > best_w:
                best_w, best, best_alone_w, best_nats = value_w, user, alone_w, rate_nats
        sender[cell], state[ALONE, best], state[RATE, best] = best, best_alone_w, best_nats
        for user in range(users):
            added = cluster.coupling_per_w[n, best, user] * best_alone_w
            state[PRESSURE, user] += added - cluster.coupling_per_w[n, before, user] * before_w
    total_w = 0.0
    for user in sender:
        total_w += level_w[user] * state[RATE, user] - state[ALONE, user] * (1 + state[PRESSURE, user] / 2)
    return total_w


@kernel
def _find_levels(cluster: Cluster, level_w: Floats, value_w: Floats) -> None:
    """Subgradient ascent on `level_w` [user]. Leaves in `value_w` [subchannel] what the local search reached."""
    subchannels, users = cluster.floor_w.shape
    cells = len(cluster.first_user) - 1
    # The last entry is for a fresh start, which gets the search out of poor local optima.
    sender, state = np.empty((subchannels + 1, cells), np.int64), np.zeros((subchannels + 1, 3, users))
    sender[:] = cluster.first_user[:-1]
    for step in range(ASCENT_STEPS):
        for n in range(subchannels):
            value_w[n] = _sweep(cluster, n, level_w, 0, sender[n], state[n])
            state[-1] = 0.0
            fresh_w = _sweep(cluster, n, level_w, step % cells, sender[-1], state[-1])
            if fresh_w > value_w[n]:
                value_w[n] = fresh_w
                sender[n], state[n] = sender[-1], state[-1]
        if step == ASCENT_STEPS - 1:
            return
        size = FIRST_STEP * (LAST_STEP / FIRST_STEP) ** (step / ASCENT_STEPS)
        for user in range(users):
            short = max(-1.0, 1 - state[:-1, RATE, user].sum() / cluster.rate_nats[user])
            level_w[user] = min(level_w[user] * math.exp(size * short), cluster.worth_w[user] / cluster.rate_nats[user])


@kernel
def value_limit_w(cluster: Cluster, n: int, level_w: Floats, reached_w: float, slack_w: float, max_nodes: int) -> float:
    """An upper limit on subchannel n's worth, by depth-first branch and bound over cells.

    What the undecided cells can get is convex in a decided link's a, and the link's own nu r is concave. With
    tangents in place of the latter, the sum is greatest where two tangents meet, so only those points are tried.
    """
    users, cells = len(level_w), len(cluster.first_user) - 1
    floor_w, most_w, first_user = cluster.floor_w[n], cluster.most_w[n], cluster.first_user
    weight, undecided = np.ones((cells + 1, users)), np.ones((cells + 1, cells), np.bool_)
    # A stack of choices still to try: their depth and user, their a, the worth so far and a limit on the whole.
    room = cells * (users * (MAX_PIECES + 1) + 1) + 1
    depths, senders = np.empty(room, np.int64), np.empty(room, np.int64)
    sents_w, worths_w, limits_w = np.empty(room), np.empty(room), np.empty(room)
    depths[0], senders[0], sents_w[0], worths_w[0], limits_w[0] = 0, 0, 0.0, 0.0, np.inf
    values_w, alones_w, rates_nats = np.empty(users), np.empty(users), np.empty(users)
    top, nodes, best_w = 1, 0, max(reached_w, 0.0)
    while top:
        top -= 1
        if limits_w[top] <= best_w + slack_w:
            continue
        depth, so_far_w = depths[top], worths_w[top]
        rest_w, largest_w, branch = 0.0, 0.0, -1
        for cell in range(cells):
            undecided[depth + 1, cell] = undecided[depth, cell]
            if undecided[depth, cell]:
                cell_w = 0.0
                for user in range(first_user[cell], first_user[cell + 1]):
                    w = weight[depth, user] + cluster.coupling_per_w[n, senders[top], user] * sents_w[top]
                    weight[depth + 1, user] = w
                    values_w[user], alones_w[user], rates_nats[user] = _respond(
                        level_w[user], floor_w[user], most_w[user], w
                    )
                    cell_w = max(cell_w, values_w[user])
                rest_w += cell_w
                if cell_w > largest_w:
                    largest_w, branch = cell_w, cell
        nodes += 1
        if so_far_w + rest_w <= best_w + slack_w:
            continue
        if rest_w <= largest_w or nodes > max_nodes:
            best_w = so_far_w + rest_w
            continue
        undecided[depth + 1, branch] = False
        others_w = so_far_w + rest_w - largest_w
        depths[top], sents_w[top], limits_w[top] = depth + 1, 0.0, others_w  # the cell stays silent
        top += 1
        for _ in range(first_user[branch + 1] - first_user[branch]):
            # The most promising user goes on the stack last, and is tried first.
            user = first_user[branch]
            for other in range(user + 1, first_user[branch + 1]):
                user = other if values_w[other] < values_w[user] else user
            alone_value_w, values_w[user] = values_w[user], np.inf
            if alones_w[user] <= 0 or others_w + alone_value_w <= best_w + slack_w:
                continue
            # Tangents d nats apart overstate nu r by about nu d^2 / 8.
            pieces = int(min(MAX_PIECES, 1 + rates_nats[user] * math.sqrt(level_w[user] / (8 * slack_w))))
            apart = rates_nats[user] / pieces
            ratio = math.exp(apart)
            corner = apart / -math.expm1(-apart) if apart > 0 else 1.0
            for piece in range(pieces + 1):
                if piece < pieces:
                    alone_w, rate_nats = floor_w[user] * (ratio**piece * corner - 1), piece * apart + corner - 1
                else:
                    alone_w, rate_nats = alones_w[user], rates_nats[user]
                value_w = level_w[user] * rate_nats - weight[depth + 1, user] * alone_w
                depths[top], senders[top], sents_w[top] = depth + 1, user, alone_w
                worths_w[top], limits_w[top] = so_far_w + value_w, others_w + value_w
                top += 1
    return best_w + slack_w


@kernel
def greatest_joint_saving_w(cluster: Cluster, to_beat_w: float) -> float:
    """The lesser of `to_beat_w` and an upper limit on sum (worth - radiated power) over the offloading users."""
    subchannels = len(cluster.floor_w)
    level_w, value_w = np.minimum(cluster.start_level_w, cluster.worth_w / cluster.rate_nats), np.empty(subchannels)
    _find_levels(cluster, level_w, value_w)
    saving_w = np.maximum(cluster.worth_w - level_w * cluster.rate_nats, 0.0).sum()
    saving_w += ROUNDING * subchannels * (level_w * (cluster.rate_nats + 1)).sum()
    if saving_w + value_w.sum() >= to_beat_w:
        return to_beat_w
    slack_w = PRECISION * max(value_w.mean(), 0.0)
    for n in range(subchannels):
        saving_w += value_limit_w(cluster, n, level_w, value_w[n], slack_w, MAX_NODES)
    return float(min(saving_w, to_beat_w))
