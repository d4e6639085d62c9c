"""The global optimum of a small network, by SCIP. Importable without PySCIPOpt."""

import importlib.util

import numpy as np

from edgepad.algorithms.bound.certify import lower_bound
from edgepad.algorithms.central import DropByDrop
from edgepad.algorithms.paper.central_jpad import central_plan
from edgepad.algorithms.paper.central_step import ConvexStep
from edgepad.algorithms.record import Extent, Search
from edgepad.algorithms.steps.assignment import TURNS
from edgepad.algorithms.steps.whole_drop import RelaxedPlan, WholeDrop
from edgepad.network.instance import Allocation, Instance
from edgepad.network.scenario.keys import SolverSettings
from edgepad.support.errors import InputError

# Limits on users x subchannels, and on cells x subchannels: SCIP branches on the interference in each of those.
MAX_LINKS_ALONE, MAX_LINKS, MAX_INTERFERENCE_TERMS = 125, 36, 12
TARGET_GAP = 1e-4  # where SCIP stops
CONVERGED_GAP = 1e-3  # what may remain once its answer has been made feasible


def check_exact_fits(users: int, cells: int, subchannels: int) -> None:
    """Raise InputError unless `exact` can run on a network of this size; `users` counts all cells."""
    links, terms = users * subchannels, cells * subchannels
    if links > MAX_LINKS_ALONE or (cells > 1 and (links > MAX_LINKS or terms > MAX_INTERFERENCE_TERMS)):
        raise InputError(
            f"exact cannot solve {users} users in {cells} cells on {subchannels} subchannels: it takes at most "
            f"{MAX_LINKS} users x subchannels ({MAX_LINKS_ALONE} in a single cell) and {MAX_INTERFERENCE_TERMS} "
            "cells x subchannels. Lower network.cells, network.users_per_cell or network.subchannels "
            "(3, 2 and 3 fit), or use bound."
        )
    if importlib.util.find_spec("pyscipopt") is None:
        raise InputError('exact needs PySCIPOpt, which is not installed. Run pip install ".[exact]" in the checkout.')


def exact(instance: Instance, *, time_limit_s: float) -> Allocation:
    """The best feasible allocation found in `time_limit_s` of search, and in `optimality_gap` how far off it can be.

    It has converged if the search ran to its end and the gap is at most 0.1%.
    """
    if not time_limit_s > 0:
        raise InputError(f"The time limit of exact is {time_limit_s} s. Give a positive number of seconds.")
    check_exact_fits(*instance.gain.shape)
    from edgepad.algorithms.exact.model import ExactModel

    drop = WholeDrop(instance)
    total_w = drop.total_power_w
    start = central_plan(drop, TURNS).plan
    certified_w = lower_bound(instance).total_power_w
    best, proven_w, finished = start, certified_w, True
    if total_w(start) > certified_w * (1 + TARGET_GAP):
        search = ExactModel(drop, start).solve(time_limit_s, TARGET_GAP)
        best, finished = min([start, *_repairs(drop, search.plan)], key=total_w), search.finished
        # A bound above a feasible total can only be a numerical failure of SCIP's, and proves nothing.
        if search.lower_bound_w <= total_w(best) * (1 + TARGET_GAP):
            proven_w = max(certified_w, search.lower_bound_w)
    gap = 1 - proven_w / total_w(best) if total_w(best) > proven_w else 0.0
    return drop.allocation(best, rounds=0, converged=finished and gap <= CONVERGED_GAP, gap=gap)


def _repairs(drop: WholeDrop, raw: RelaxedPlan | None) -> list[RelaxedPlan]:
    """Feasible versions of SCIP's answer. Where it is just over the power cap, a convex step brings it back under."""
    if raw is None or not raw.power_w.any():
        return []
    step = ConvexStep(drop, raw.power_w > 0, relaxed=False).solve(raw, np.zeros(drop.users))
    powers_w = [raw.power_w] if step is None else [raw.power_w, np.maximum(step.plan.power_w, 0.0)]
    return [drop.make_feasible(raw.share > 0, power_w) for power_w in powers_w]


class Exact(DropByDrop):
    def check_fits(self, size: Extent) -> None:
        check_exact_fits(size.users, size.cells, size.subchannels)

    def search(self, solver: SolverSettings, size: Extent) -> Search:
        return Search(timeout_s=solver.exact_time_limit_s)

    def allocate(self, instance: Instance, solver: SolverSettings) -> Allocation:
        return exact(instance, time_limit_s=solver.exact_time_limit_s)
