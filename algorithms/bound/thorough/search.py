"""A local search for the best links of every cluster on every subchannel. It steers, and proves nothing."""

import math
from typing import NamedTuple

import numpy as np

from edgepad.algorithms.bound.thorough.links import (
    COST,
    IMPAIRMENT,
    Links,
    best_rise,
    lift,
    links_of,
    repercussions,
    silence,
)
from edgepad.algorithms.bound.thorough.problem import Problem
from edgepad.algorithms.bound.thorough.tariffs import Clusters, Tariffs
from edgepad.support.arrays import Bools, Floats, Ints, kernel, large_inner_kernel

KEPT = 4  # plans for a cluster and subchannel, since at good multipliers several are nearly as good as the best
LINK, PIECE = range(2)
DICE = 5  # random numbers for an attempt


class Plans(NamedTuple):
    """Cells are in the order of `Clusters.members`. The plan after the kept ones is being worked on."""

    choice: Ints  # [subchannel, plan, cell, 2], LINK (-1 for silence) and PIECE
    alone_w: Floats  # [subchannel, plan, cell]


class Found(NamedTuple):
    """The best plans. A silent cell has its first user, at no power."""

    value_w: Floats  # [subchannel, cluster]
    user: Ints  # [subchannel, cell], as are the rest
    rate_nats: Floats
    power_w: Floats
    loud: Bools
    loss_w: Floats  # what another unit of interference would cost


def silent_plans(subchannels: int, cells: int) -> Plans:
    return Plans(np.full((subchannels, KEPT + 1, cells, 2), -1), np.zeros((subchannels, KEPT + 1, cells)))


@large_inner_kernel
def _switch(links: Links, air: Floats, choice: Ints, alone_w: Floats, cell: int, sign: float) -> float:
    """Put a cell's link on the air (+1) or take it off (-1), and return the change in worth."""
    link, piece = choice[cell, LINK], choice[cell, PIECE]
    if link < 0:
        return 0.0
    own_w = links.nat_w[link] * math.log(1 + alone_w[cell] / links.floor_w[link]) - links.fee_w[link, piece]
    weight = links.weight[link, piece]
    return float(
        sign * own_w - lift(links.harm_per_w, air, cell, link, links.loudness[link], weight, sign * alone_w[cell])
    )


@large_inner_kernel
def _load(links: Links, air: Floats, choice: Ints, alone_w: Floats) -> float:
    silence(air)
    value_w = 0.0
    for cell in range(len(alone_w)):
        value_w += _switch(links, air, choice, alone_w, cell, 1.0)
    return value_w


@large_inner_kernel
def _respond(links: Links, air: Floats, choice: Ints, alone_w: Floats, cell: int, first: int, last: int) -> float:
    """Give a cell the best of the links `first` to `last` - 1, while the others hold their rates."""
    change_w, best_w = _switch(links, air, choice, alone_w, cell, -1.0), 0.0
    choice[cell, LINK] = -1
    for link in range(first, last):
        if links.most_w[link] > 0:
            cost, echo_per_w = repercussions(links.harm_per_w, air, cell, link)
            for piece in range(links.weight.shape[1]):
                slope = (air[IMPAIRMENT, cell] + links.loudness[link]) * (links.weight[link, piece] + cost)
                if slope * links.floor_w[link] < links.nat_w[link]:
                    value_w, rise_w = best_rise(
                        links.nat_w[link], links.floor_w[link], 0.0, links.most_w[link], slope, echo_per_w
                    )
                    if value_w - links.fee_w[link, piece] > best_w:
                        best_w = value_w - links.fee_w[link, piece]
                        choice[cell, LINK], choice[cell, PIECE], alone_w[cell] = link, piece, rise_w
    return change_w + _switch(links, air, choice, alone_w, cell, 1.0)


@large_inner_kernel
def _copy(choice: Ints, alone_w: Floats, source: int, target: int) -> None:
    for cell in range(alone_w.shape[1]):
        choice[target, cell, LINK], choice[target, cell, PIECE] = (
            choice[source, cell, LINK],
            choice[source, cell, PIECE],
        )
        alone_w[target, cell] = alone_w[source, cell]


@large_inner_kernel
def _attempt(links: Links, air: Floats, choice: Ints, alone_w: Floats, dice: Floats, *, kick: bool) -> float:
    """Let each cell respond in turn. A `kick` first brings in a random user, and silences its rivals or everyone."""
    cells = len(alone_w)
    start, way = int(dice[1] * cells), 1 if dice[4] < 0.5 else -1
    newcomer = links.first[start] + int(dice[2] * (links.first[start + 1] - links.first[start])) // 2 * 2
    for cell in range(cells if kick else 0):
        link = choice[cell, LINK]
        if link >= 0:
            clash = links.harm_per_w[newcomer, cell] * links.nat_w[newcomer]
            if cell == start or clash + links.harm_per_w[link, start] * links.nat_w[link] >= 6 * dice[3] - 2:
                choice[cell, LINK] = -1
    value_w = _load(links, air, choice, alone_w)
    if kick:
        value_w += _respond(links, air, choice, alone_w, start, newcomer, newcomer + 2)
    for turn in range(1, 1 + cells * (1 + kick)):
        cell = (start + turn * way) % cells
        value_w += _respond(links, air, choice, alone_w, cell, links.first[cell], links.first[cell + 1])
    return value_w


@large_inner_kernel
def _improve(links: Links, air: Floats, choice: Ints, alone_w: Floats, value_w: Floats, dice: Floats) -> int:
    """Returns the best plan. A new one replaces the one with the same links, or else the worst."""
    best = 0
    for plan in range(KEPT):
        value_w[plan] = _load(links, air, choice[plan], alone_w[plan])
        best = plan if value_w[plan] > value_w[best] else best
    for attempt in range(len(dice)):
        origin = int(dice[attempt, 0] * 2 * KEPT)
        _copy(choice, alone_w, origin if attempt and origin < KEPT else best, KEPT)
        new_w, rival = _attempt(links, air, choice[KEPT], alone_w[KEPT], dice[attempt], kick=attempt % 4 > 0), 0
        for plan in range(KEPT):
            same = True
            for cell in range(alone_w.shape[1]):
                same &= choice[plan, cell, LINK] == choice[KEPT, cell, LINK]
            rival = plan if same or value_w[plan] < value_w[rival] else rival
            if same:
                break
        if new_w > value_w[rival]:
            best = rival if new_w > value_w[best] else best
            value_w[rival] = new_w
            _copy(choice, alone_w, KEPT, rival)
    return best


@kernel
def _search(problem: Problem, clusters: Clusters, tariffs: Tariffs, plans: Plans, dice: Floats, found: Found) -> None:
    value_w = np.empty(KEPT)
    for n in range(len(dice)):
        for cluster in range(dice.shape[1]):
            start, stop = clusters.first_member[cluster], clusters.first_member[cluster + 1]
            links, air = links_of(problem, clusters, tariffs, cluster, n), np.empty((stop - start + 2, stop - start))
            choice, alone_w = plans.choice[n, :, start:stop], plans.alone_w[n, :, start:stop]
            best = _improve(links, air, choice, alone_w, value_w, dice[n, cluster])
            found.value_w[n, cluster] = _load(links, air, choice[best], alone_w[best])
            for place in range(stop - start):
                cell, link = clusters.members[start + place], choice[best, place, LINK]
                found.user[n, cell] = links.user[max(link, links.first[place])]
                if link >= 0:
                    found.rate_nats[n, cell] = math.log1p(alone_w[best, place] / links.floor_w[link])
                    found.power_w[n, cell] = alone_w[best, place] * (air[IMPAIRMENT, place] + links.loudness[link])
                    found.loud[n, cell], found.loss_w[n, cell] = link % 2 == 0, air[COST, place]


def search(
    problem: Problem, clusters: Clusters, tariffs: Tariffs, plans: Plans, rng: np.random.Generator, attempts: int
) -> Found:
    """Improve the `plans` in place, with so many attempts for each cluster and subchannel."""
    grid, groups = tariffs.rent_w.shape, (len(tariffs.rent_w), len(clusters.first_member) - 1)
    found = Found(
        np.empty(groups), np.empty(grid, np.int64), np.zeros(grid), np.zeros(grid), np.ones(grid, bool), np.zeros(grid)
    )
    _search(problem, clusters, tariffs, plans, rng.random((*groups, attempts, DICE)), found)
    return found
