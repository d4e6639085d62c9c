"""The proven value of the dual at given clusters and multipliers, within a budget of steps."""

import heapq
import itertools
import math

import numpy as np

from edgepad.algorithms.bound.thorough.links import links_of
from edgepad.algorithms.bound.thorough.problem import Problem
from edgepad.algorithms.bound.thorough.proof import ROUNDING, proven_limit_w, uncoupled_limit_w
from edgepad.algorithms.bound.thorough.tariffs import (
    Clusters,
    Multipliers,
    admissible,
    reward_w,
    tariffs_at,
    users_saving_w,
)
from edgepad.support.arrays import Floats

TIGHTENING = 3.5  # each proof concedes this many times less than the one before
GREATEST_GROWTH = 60  # of a proof's steps over those of the one before
PRECISION = 1e-3  # of the mean worth; a limit that close to the guess is left alone
LEAST_STEPS = 5000


def proven_saving_w(
    problem: Problem, clusters: Clusters, multipliers: Multipliers, guess_w: Floats, steps: int
) -> float:
    """An upper limit on sum (worth - radiated power) over the offloading users of any feasible allocation, or inf.

    `guess_w` [subchannel, cluster] says where to aim. Every worth starts at its limit without interference, and the
    next proof goes to the one that promises most for its steps.
    """
    multipliers, guess_w = admissible(multipliers), np.where(np.isfinite(guess_w) & (guess_w > 0), guess_w, 0.0)
    tariffs = tariffs_at(problem, clusters, multipliers)
    if not all(np.isfinite(part).all() for part in tariffs):
        return math.inf
    limit_w, close_w = np.empty_like(guess_w), PRECISION * guess_w.mean()
    queue: list[tuple[float, int, int, float, int]] = []
    for n, cluster in itertools.product(*map(range, guess_w.shape)):
        limit_w[n, cluster] = uncoupled_limit_w(links_of(problem, clusters, tariffs, cluster, n))
        slack_w = (limit_w[n, cluster] - guess_w[n, cluster]) / TIGHTENING
        queue.append((-slack_w / LEAST_STEPS, n, cluster, slack_w, LEAST_STEPS))
    heapq.heapify(queue)
    while queue and steps > 0:
        _, n, cluster, slack_w, before = heapq.heappop(queue)
        links = links_of(problem, clusters, tariffs, cluster, n)
        proven_w, taken = proven_limit_w(links, guess_w[n, cluster], slack_w, min(steps, GREATEST_GROWTH * before))
        steps -= (taken := max(taken, LEAST_STEPS))
        limit_w[n, cluster] = min(limit_w[n, cluster], proven_w)
        if math.isinf(proven_w):
            if taken > GREATEST_GROWTH * before:  # it only ran out of steps
                heapq.heappush(queue, (-slack_w / taken, n, cluster, slack_w, taken))
        elif slack_w > close_w:
            guess_w[n, cluster] = max(guess_w[n, cluster], proven_w - 2 * slack_w)
            heapq.heappush(queue, (-slack_w / TIGHTENING / taken, n, cluster, slack_w / TIGHTENING, taken))
    saving_w = users_saving_w(problem, multipliers)[0] + tariffs.rent_w.sum() + limit_w.sum()
    saving_w += ROUNDING * (saving_w + reward_w(problem, multipliers).sum())
    return float(saving_w) if math.isfinite(saving_w) else math.inf
