"""Subgradient ascent on the multipliers, along what the local search finds. It proves nothing."""

from typing import NamedTuple

import numpy as np

from edgepad.algorithms.bound.thorough.problem import Problem
from edgepad.algorithms.bound.thorough.search import Found, search, silent_plans
from edgepad.algorithms.bound.thorough.tariffs import (
    BAND_EDGES,
    KNOTS,
    Clusters,
    Multipliers,
    Tariffs,
    reward_w,
    tariffs_at,
    users_saving_w,
)
from edgepad.support.arrays import Floats, Ints, inner_kernel, kernel

ATTEMPTS, LAST_ATTEMPTS = 2, 100  # of the local search, in a step and at the final multipliers
SHARE_PACE, PRICE_PACE = 3.0, 1.0  # relative to the levels' step
LEAST_SHARE = 1e-6  # a share grows by factors, so it could not leave zero
SNAPSHOTS = 16


class Course(NamedTuple):
    """Step sizes fall geometrically, as shares of each multiplier."""

    steps: int
    first_size: float
    last_size: float


class Steered(NamedTuple):
    multipliers: Multipliers  # the mean over the last fifth of the steps
    value_w: Floats  # [subchannel, cluster], the best that was found at those
    saving_w: float  # the dual there, if nothing better exists
    snapshots: list[Found]  # from the second half of the steps


def first_multipliers(problem: Problem) -> Multipliers:
    """Levels for an even split of the subchannels, and next to nothing counted between clusters."""
    subchannels, sharing = len(problem.floor_w), np.diff(problem.first_user)[problem.cell]
    with np.errstate(over="ignore"):
        level_w = np.exp(problem.rate_nats * np.minimum(sharing / subchannels, 1)) / (1 / problem.floor_w).mean(axis=0)
    level_w = np.minimum(level_w, problem.worth_w / problem.rate_nats)
    price_w = np.tile(0.3 * np.maximum.reduceat(level_w, problem.first_user[:-1]), (subchannels, 1))
    share = np.tile(0.03 / (1 + np.array(BAND_EDGES[1:])) ** 2, (subchannels, *problem.victim.shape, 1))
    return Multipliers(level_w, np.ones_like(level_w), price_w, share)


@inner_kernel
def _part_of_band(interference: float, band: int) -> float:
    return min(1.0, max(0.0, (interference - BAND_EDGES[band]) / (BAND_EDGES[band + 1] - BAND_EDGES[band])))


@kernel
def _move_shares(
    problem: Problem, label: Ints, multipliers: Multipliers, top_w: Floats, found: Found, size: float, counted: Floats
) -> None:
    """A share grows where the source pays more for its band than the victim gains. Adds to `counted` [n, cell]."""
    subchannels, cells, victims, bands = multipliers.share.shape
    for n in range(subchannels):
        for cell in range(cells):
            user, knot = found.user[n, cell], 1
            sent = min(1.0, found.power_w[n, cell] / top_w[user])
            while KNOTS[knot] < sent:
                knot += 1
            upper = (sent - KNOTS[knot - 1]) / (KNOTS[knot] - KNOTS[knot - 1])
            for k in range(victims):
                victim, share, ceiling = problem.victim[cell, k], multipliers.share[n, cell, k], 1.0
                if label[victim] == label[cell]:
                    continue
                gained = found.loud[n, victim] * max(0.0, 1 - found.loss_w[n, victim] / multipliers.price_w[n, victim])
                most = problem.cross_per_w[n, user, k] * top_w[user]
                for band in range(bands):
                    paid = upper * _part_of_band(most * KNOTS[knot], band)
                    paid += (1 - upper) * _part_of_band(most * KNOTS[knot - 1], band)
                    counted[n, victim] += paid * share[band] * (BAND_EDGES[band + 1] - BAND_EDGES[band])
                    push = size * (paid - gained)
                    ceiling = share[band] = min(ceiling, max(LEAST_SHARE, share[band] * (2 + push) / (2 - push)))


def _factor(push: Floats) -> Floats:
    """About e^push, in arithmetic that every processor rounds alike."""
    return (2 + push) / (2 - push)


def _moved(
    problem: Problem, clusters: Clusters, now: Multipliers, tariffs: Tariffs, found: Found, size: float
) -> Multipliers:
    """Changes the shares in place."""
    users, counted = len(now.level_w), np.zeros_like(now.price_w)
    served = np.bincount(found.user.ravel(), found.rate_nats.ravel(), users) / problem.rate_nats
    spent = np.bincount(found.user.ravel(), found.power_w.ravel(), users) / problem.cap_w
    _move_shares(problem, clusters.label, now, tariffs.top_w, found, min(1.0, SHARE_PACE * size), counted)
    heard = np.divide(counted, tariffs.loudness, out=1.0 * found.loud, where=tariffs.loudness > 0)
    moved = now._replace(
        weight=np.maximum(1.0, now.weight * _factor(size * np.clip(spent - served, -1.0, 1.0))),
        price_w=now.price_w * _factor(PRICE_PACE * size * (heard - found.loud)),
    )
    level_w = now.level_w * _factor(size * np.maximum(-1.0, users_saving_w(problem, now)[1] - served))
    return moved._replace(level_w=np.minimum(level_w, reward_w(problem, moved) / (moved.weight * problem.rate_nats)))


def steer(
    problem: Problem, clusters: Clusters, start: Multipliers, course: Course, rng: np.random.Generator
) -> Steered:
    now, plans = start._replace(share=start.share.copy()), silent_plans(*start.price_w.shape)
    sums, averaged = [np.zeros_like(part) for part in start], max(1, course.steps // 5)
    snapshots: list[Found] = []
    for step in range(course.steps):
        tariffs, left = tariffs_at(problem, clusters, now), course.steps - step
        found = search(problem, clusters, tariffs, plans, rng, ATTEMPTS)
        size = course.first_size * (course.last_size / course.first_size) ** (step / course.steps)
        now = _moved(problem, clusters, now, tariffs, found, size)
        if left <= averaged:
            for total, part in zip(sums, now, strict=True):
                total += part
        if (left - 1) % max(1, course.steps // (2 * SNAPSHOTS)) == 0:
            snapshots = [*snapshots[1 - SNAPSHOTS :], found]
    mean = Multipliers(*(total / averaged for total in sums))
    tariffs = tariffs_at(problem, clusters, mean)
    value_w = search(problem, clusters, tariffs, plans, rng, min(LAST_ATTEMPTS, course.steps // 4 + 1)).value_w
    return Steered(mean, value_w, users_saving_w(problem, mean)[0] + tariffs.rent_w.sum() + value_w.sum(), snapshots)
