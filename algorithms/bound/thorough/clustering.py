"""Clusters that keep the most harmful interference inside. Any clusters give a valid bound."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from edgepad.algorithms.bound.thorough.problem import Problem
from edgepad.algorithms.bound.thorough.steering import Steered
from edgepad.algorithms.bound.thorough.tariffs import Clusters, clusters_of
from edgepad.support.arrays import Floats, Ints, inner_kernel, kernel

STAGES, MOVES_PER_CELL = 60, 200  # of the annealing, and in each stage
FIRST_HEAT, LAST_HEAT = 0.25, 0.01  # of a cell's mean ties


class Ties(NamedTuple):
    """The harm between pairs of cells, as a symmetric sparse matrix."""

    first: Ints  # [cell + 1]
    other: Ints  # [tie]
    harm_w: Floats  # [tie]


def harm_w(problem: Problem, steered: Steered) -> Floats:
    """[cell, victim]: the worth that a cell's links would take from a victim's, if they did not avoid each other.

    They do avoid each other within a cluster, so each victim meets the sources of another snapshot.
    """
    subchannels, cells = steered.multipliers.price_w.shape
    n, nat_w = np.arange(subchannels)[:, None], steered.multipliers.level_w * steered.multipliers.weight
    target, total_w = n[..., None] * cells + problem.victim, np.zeros(problem.victim.shape)
    for index, victims in enumerate(steered.snapshots):
        sources = steered.snapshots[index - len(steered.snapshots) // 2]
        sent = problem.cross_per_w[n, sources.user] * sources.power_w[..., None]
        impairment = 1 + np.bincount(target.ravel(), sent.ravel(), subchannels * cells).reshape(subchannels, cells)
        snr = victims.power_w / problem.floor_w[n, victims.user]
        loss_w = nat_w[victims.user] * (np.log1p(snr) - np.log1p(snr / impairment))
        total_w += (sent * (loss_w / np.maximum(impairment - 1, 1e-12)).ravel()[target]).sum(axis=0)
    return total_w / len(steered.snapshots)


@inner_kernel
def _pull_w(ties: Ties, label: Ints, cell: int, cluster: int) -> float:
    """How much more harm would lie within clusters if the cell went to that one."""
    pull_w = 0.0
    for tie in range(ties.first[cell], ties.first[cell + 1]):
        theirs = label[ties.other[tie]]
        pull_w += ties.harm_w[tie] * (int(theirs == cluster) - int(theirs == label[cell]))
    return pull_w


@kernel
def _anneal(ties: Ties, label: Ints, seats: Ints, heat_w: float, dice: Floats) -> None:
    """A cell takes a random seat in a neighbour's cluster, and whoever sat there takes its own.

    `seats` [cluster, seat] has cells, or -1. `dice` is [move, 4].
    """
    for move in range(len(dice)):
        cell = int(dice[move, 0] * len(label))
        neighbours = ties.first[cell + 1] - ties.first[cell]
        if neighbours == 0:
            continue
        home, away = label[cell], label[ties.other[ties.first[cell] + int(dice[move, 1] * neighbours)]]
        if home == away:
            continue
        seat, own_seat = int(dice[move, 2] * seats.shape[1]), 0
        ousted, gain_w = seats[away, seat], _pull_w(ties, label, cell, away)
        label[cell] = away
        if ousted >= 0:
            gain_w += _pull_w(ties, label, ousted, home)
        if gain_w > heat_w * math.log(dice[move, 3]):
            while seats[home, own_seat] != cell:
                own_seat += 1
            seats[away, seat], seats[home, own_seat] = cell, ousted
            if ousted >= 0:
                label[ousted] = home
        else:
            label[cell] = home


def clusters_up_to(size: int, problem: Problem, harm_w: Floats, rng: np.random.Generator) -> Clusters:
    """As few clusters of at most `size` cells as hold them all, for `harm_w` [cell, victim]."""
    cells, victims = problem.victim.shape
    count = -(-cells // size)
    label, seats = np.arange(cells) // size, np.arange(count * size).reshape(count, size)
    seats[seats >= cells] = -1
    if 1 < count < cells:
        pairs = (np.repeat(np.arange(cells), victims), problem.victim.ravel())
        matrix = sparse.coo_array((harm_w.ravel(), pairs), shape=(cells, cells)).tocsr()
        matrix = (matrix + matrix.T).tocsr()
        ties = Ties(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)
        for stage in range(STAGES):
            heat_w = ties.harm_w.sum() / cells * FIRST_HEAT * (LAST_HEAT / FIRST_HEAT) ** (stage / STAGES)
            _anneal(ties, label, seats, heat_w, rng.random((MOVES_PER_CELL * cells, 4)))
    return clusters_of(label)
