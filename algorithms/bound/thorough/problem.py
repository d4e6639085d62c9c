"""A drop as the dual sees it: only the users whose decision is open, and only the strongest interference (step 1).

Powers are radiated watts, and interference is in units of the noise.
"""

import math
from typing import NamedTuple

import numpy as np

from edgepad.algorithms.bound.certify import SLACK
from edgepad.algorithms.steps.waterfilling import fill
from edgepad.network.channel.radio import Radio
from edgepad.support.arrays import Floats, Gains, Ints

VICTIMS = 24  # of each cell; a fixed number keeps the time in step with the cells
NEGLIGIBLE_NATS, NEGLIGIBLE_W = 1e-9, 1e-30  # a user who needs less offloads for nothing, so that nothing underflows


class Drop(NamedTuple):
    """One drop on either channel, with its users in cell order."""

    cell: Ints  # [user]
    near: Ints  # [cell, near], the cells to which a cell's users have exact links, its own included
    gain: Gains  # [user, near, subchannel]
    rate_bps: Floats  # [user]
    local_power_w: Floats  # [user]
    server_rate_bps: Floats  # [cell]
    radio: Radio


class Problem(NamedTuple):
    """Cells without an open decision are left out, and the rest are numbered afresh."""

    cell: Ints  # [user]
    first_user: Ints  # [cell + 1]
    victim: Ints  # [cell, victim], the cells that it disturbs most; a spare place holds the cell itself
    cross_per_w: Floats  # [subchannel, user, victim], gain / noise; zero in spare places
    floor_w: Floats  # [subchannel, user], noise / gain
    most_w: Floats  # [subchannel, user], the greatest SINR x floor that is needed and allowed
    rate_nats: Floats  # [user]
    rate_bps: Floats  # [user]
    worth_w: Floats  # [user], the radiated power at which offloading stops paying
    server_rate_bps: Floats  # [cell]
    cap_w: float


def _lone_power_w(floor_w: Floats, rate_nats: float) -> float:
    """What a user with floors [subchannel] would radiate with the network to itself."""
    return fill(np.sort(floor_w), int(np.isfinite(floor_w).sum()), rate_nats)[1]


def _strongest_victims(drop: Drop, users: Ints, own_gain: Floats) -> tuple[Ints, Floats]:
    """`victim` and `cross_per_w` of the problem that has these `users`, whose `own_gain` is [user, subchannel]."""
    cells, first, rank = np.unique(drop.cell[users], return_index=True, return_inverse=True)
    near = drop.near[cells]
    counts = np.isin(near, cells) & (near != cells[:, None])
    leak = np.add.reduceat(drop.gain.sum(axis=2, dtype=np.float64)[users] / own_gain.sum(axis=1)[:, None], first)
    column = np.argsort(-leak * counts, axis=1, kind="stable")[:, :VICTIMS]
    counts, near = np.take_along_axis(counts, column, 1), np.take_along_axis(near, column, 1)
    gain = np.where(counts[rank, :, None], drop.gain[users[:, None], column[rank]], 0).transpose(2, 0, 1)
    victim = np.searchsorted(cells, np.where(counts, near, cells[:, None]))
    return victim, np.ascontiguousarray(gain, np.float64) / drop.radio.noise_w


def open_problem(drop: Drop) -> tuple[Problem | None, float]:
    """The problem, unless no decision is open, and the most that the users outside it can save."""
    radio, own = drop.radio, (drop.near[drop.cell] == drop.cell[:, None]).argmax(axis=1)
    own_gain = drop.gain[np.arange(len(own)), own].astype(np.float64)
    rate_nats = drop.rate_bps * (math.log(2) / radio.bandwidth_hz * (1 - SLACK))
    worth_w = (drop.local_power_w - radio.circuit_power_w) * radio.amplifier_efficiency
    cap_w, server_rate_bps = radio.max_tx_power_w * (1 + SLACK), drop.server_rate_bps * (1 + SLACK)
    allowed_w = np.minimum(worth_w, cap_w)
    with np.errstate(divide="ignore", over="ignore"):
        floor_w = radio.noise_w / own_gain
        most_w = np.minimum(floor_w * np.expm1(np.maximum(rate_nats, NEGLIGIBLE_NATS))[:, None], allowed_w[:, None])
    needs = zip(floor_w, rate_nats, strict=True)
    lone_w = np.array([_lone_power_w(floors_w, nats) if nats > NEGLIGIBLE_NATS else 0.0 for floors_w, nats in needs])
    hopeless = (worth_w <= 0) | (lone_w > allowed_w) | (drop.rate_bps > server_rate_bps[drop.cell])
    is_open = ~hopeless & (lone_w > NEGLIGIBLE_W)
    free_saving_w, users = float(worth_w[~hopeless & ~is_open].sum()), np.flatnonzero(is_open)
    if not len(users):
        return None, free_saving_w
    cells, first, rank = np.unique(drop.cell[users], return_index=True, return_inverse=True)
    victim, cross_per_w = _strongest_victims(drop, users, own_gain[users])
    problem = Problem(
        cell=rank,
        first_user=np.append(first, len(users)),
        victim=victim,
        cross_per_w=cross_per_w,
        floor_w=np.ascontiguousarray(floor_w[users].T),
        most_w=np.ascontiguousarray(most_w[users].T),
        rate_nats=rate_nats[users],
        rate_bps=drop.rate_bps[users],
        worth_w=worth_w[users],
        server_rate_bps=server_rate_bps[cells],
        cap_w=cap_w,
    )
    return problem, free_saving_w
