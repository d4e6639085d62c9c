"""One cluster on one subchannel: the links that may send, and the least powers of those that do (step 4).

A link is a user in a loud or a quiet cell. Let a = SINR x floor, the power that it would need alone. It really needs
p = a (J + loudness), where the impairments solve J = 1 + F J + ..., with F[c, m] = a_m x (gain of m into c) / noise.

`air` [cell + 2, cell] holds (I - F)^-1, then the cost of a unit of interference at each cell, then J. Raising one
link's a by d changes F in one column, so (Sherman and Morrison) the cost rises by slope x d / (1 - echo x d).
"""

import math
from typing import NamedTuple

import numpy as np

from edgepad.algorithms.bound.thorough.problem import Problem
from edgepad.algorithms.bound.thorough.tariffs import Clusters, Tariffs
from edgepad.support.arrays import Floats, Ints, inner_kernel, kernel, large_inner_kernel

COST, IMPAIRMENT = -2, -1  # rows of `air`
GREATEST_HARM = 1e6  # from one link at its top power; more is ignored, which keeps I - F well conditioned


class Links(NamedTuple):
    first: Ints  # [cell + 1]
    user: Ints  # [link]
    nat_w: Floats  # [link]
    floor_w: Floats  # [link]
    most_w: Floats  # [link], the greatest a; zero if the link need not be tried
    loudness: Floats  # [link]
    weight: Floats  # [link, piece]
    fee_w: Floats  # [link, piece], with the rent if it is quiet
    harm_per_w: Floats  # [link, cell], gain / noise; zero into its own cell


@kernel
def links_of(problem: Problem, clusters: Clusters, tariffs: Tariffs, cluster: int, n: int) -> Links:
    """Each user has a loud link at an even index, and a quiet one after it."""
    cells = clusters.members[clusters.first_member[cluster] : clusters.first_member[cluster + 1]]
    first, pieces = np.zeros(len(cells) + 1, np.int64), tariffs.weight.shape[2]
    for place in range(len(cells)):
        first[place + 1] = first[place] + 2 * (problem.first_user[cells[place] + 1] - problem.first_user[cells[place]])
    count = first[-1]
    links = Links(
        first,
        np.empty(count, np.int64),
        np.empty(count),
        np.empty(count),
        np.empty(count),
        np.empty(count),
        np.empty((count, pieces)),
        np.empty((count, pieces)),
        np.zeros((count, len(cells))),
    )
    for place in range(len(cells)):
        cell = cells[place]
        loudness, rent_w = tariffs.loudness[n, cell], tariffs.rent_w[n, cell]
        for link in range(first[place], first[place + 1]):
            user, quiet = problem.first_user[cell] + (link - first[place]) // 2, link % 2
            nat_w, floor_w, top_w = tariffs.nat_w[user], problem.floor_w[n, user], tariffs.top_w[user]
            most_w = min(problem.most_w[n, user], top_w) if floor_w < nat_w else 0.0
            if quiet and nat_w * math.log1p(loudness / (1 + (1 + loudness) * floor_w / most_w)) <= rent_w:
                most_w = 0.0  # the rent is more than silence could bring
            links.user[link], links.nat_w[link], links.floor_w[link] = user, nat_w, floor_w
            links.most_w[link], links.loudness[link] = most_w, 0.0 if quiet else loudness
            for piece in range(pieces):
                links.weight[link, piece] = tariffs.weight[n, user, piece]
                links.fee_w[link, piece] = tariffs.fee_w[n, user, piece] + quiet * rent_w
            for k in range(problem.victim.shape[1]):
                if clusters.label[problem.victim[cell, k]] == cluster:
                    harm_per_w = min(problem.cross_per_w[n, user, k], GREATEST_HARM / top_w)
                    links.harm_per_w[link, clusters.place[problem.victim[cell, k]]] += harm_per_w
    return links


@inner_kernel
def silence(air: Floats) -> None:
    for cell in range(air.shape[1]):
        for other in range(air.shape[1]):
            air[cell, other] = cell == other
        air[COST, cell], air[IMPAIRMENT, cell] = 0.0, 1.0


@inner_kernel
def repercussions(harm_per_w: Floats, air: Floats, cell: int, link: int) -> tuple[float, float]:
    """Of a watt that the link sends: what it costs those who must answer it, and the interference that comes back."""
    cost, echo_per_w = 0.0, 0.0
    for other in range(air.shape[1]):
        cost += air[COST, other] * harm_per_w[link, other]
        echo_per_w += air[cell, other] * harm_per_w[link, other]
    return cost, echo_per_w


@large_inner_kernel
def lift(harm_per_w: Floats, air: Floats, cell: int, link: int, loudness: float, weight: float, by_w: float) -> float:
    """Add `by_w` to the link's a, and return the rise in the cluster's sum of weight x p."""
    cost, echo_per_w = repercussions(harm_per_w, air, cell, link)
    stretched_w = by_w / (1 - echo_per_w * by_w)
    sent_w = stretched_w * (air[IMPAIRMENT, cell] + loudness)
    for victim in range(air.shape[1]):
        if victim != cell:
            heard_per_w = 0.0
            for other in range(air.shape[1]):
                heard_per_w += air[victim, other] * harm_per_w[link, other]
            air[IMPAIRMENT, victim] += heard_per_w * sent_w
            for other in range(air.shape[1]):
                air[victim, other] += heard_per_w * stretched_w * air[cell, other]
    air[IMPAIRMENT, cell] += echo_per_w * sent_w
    for other in range(air.shape[1]):
        air[COST, other] += (weight + cost) * stretched_w * air[cell, other]
        air[cell, other] *= 1 + echo_per_w * stretched_w
    return float((weight + cost) * sent_w)


@inner_kernel
def best_rise(
    nat_w: float, floor_w: float, alone_w: float, most_w: float, slope: float, echo_per_w: float
) -> tuple[float, float]:
    """The maximum of nu ln(1 + (a + d) / floor) - slope d / (1 - echo d) over 0 <= d <= most - a, and its d."""
    base_w, turn = floor_w + alone_w, 2 * nat_w * echo_per_w
    root = math.sqrt(slope * (slope + 2 * turn * (1 + echo_per_w * base_w)))
    rise_w = 2 * (nat_w - slope * base_w) / (turn + slope + root)
    rise_w = most_w - alone_w if rise_w > most_w - alone_w else rise_w
    rise_w = 0.0 if rise_w < 0 else rise_w  # not min and max, which would swallow a NaN
    return nat_w * math.log((base_w + rise_w) / floor_w) - slope * rise_w / (1 - echo_per_w * rise_w), rise_w
