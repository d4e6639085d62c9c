"""The thorough bound of one drop: find the largest clusters that can be proven, steer the multipliers, and prove."""

import numpy as np

from edgepad.algorithms.bound.cell_dual import ROUNDING
from edgepad.algorithms.bound.thorough.certificate import proven_saving_w
from edgepad.algorithms.bound.thorough.clustering import clusters_up_to, harm_w
from edgepad.algorithms.bound.thorough.problem import Drop, Problem, open_problem
from edgepad.algorithms.bound.thorough.steering import Course, first_multipliers, steer
from edgepad.algorithms.bound.thorough.tariffs import clusters_of

CLUSTER_SIZES = (4, 7, 8, 9, 11, 13, 16)
PROOF_STEPS_PER_CELL = 34_000_000
TRIAL_SHARE = 0.025  # of those steps, to try a size of cluster
TRIAL_SLACK_LEFT = 0.18  # about the part of a trial's slack that is left after all the steps
TRIAL_STEPS, FINAL_STEPS, FEWEST_STEPS = 100, 1000, 20  # of the steering
# A step of steering costs a cell about subchannels x (users + 5). Dearer steps than these are made fewer.
CELL_AS_USERS, USUAL_STEP_COST = 5, 250


def _greatest_saving_w(problem: Problem, effort: float) -> float:
    (subchannels, users), cells, rng = problem.floor_w.shape, len(problem.victim), np.random.default_rng(0)
    crowding = max(1.0, (users / cells + 20) / 30)  # a step of a proof takes longer with over 10 users a cell
    proof_steps = int(effort * PROOF_STEPS_PER_CELL * cells / crowding)
    pace = effort * min(1.0, USUAL_STEP_COST / (subchannels * (users / cells + CELL_AS_USERS)))
    trial_steps, final_steps = (max(FEWEST_STEPS, int(pace * steps)) for steps in (TRIAL_STEPS, FINAL_STEPS))
    clusters = clusters_of(np.arange(cells))
    steered = steer(problem, clusters, first_multipliers(problem), Course(trial_steps, 0.5, 0.05), rng)
    ties_w, hope_w = 0.3 * harm_w(problem, steered), np.inf  # cells alone overstate the harm
    least_w = float(problem.worth_w.sum())
    for size in sorted({min(size, cells) for size in CLUSTER_SIZES}):
        larger = clusters_up_to(size, problem, ties_w, rng)
        trial = steer(problem, larger, steered.multipliers, Course(trial_steps, 0.3, 0.03), rng)
        proven_w = proven_saving_w(problem, larger, trial.multipliers, trial.value_w, int(TRIAL_SHARE * proof_steps))
        least_w = min(least_w, proven_w)
        expected_w = trial.saving_w + TRIAL_SLACK_LEFT * (proven_w - trial.saving_w)
        if expected_w > hope_w:
            break
        clusters, steered, hope_w, ties_w = larger, trial, expected_w, ties_w + harm_w(problem, trial)
    final = steer(problem, clusters, steered.multipliers, Course(final_steps, 0.15, 0.001), rng)
    return min(least_w, proven_saving_w(problem, clusters, final.multipliers, final.value_w, proof_steps))


def thorough_bound_w(drop: Drop, effort: float = 1.0) -> float:
    """A total power that no feasible allocation goes below. `effort` scales all steps."""
    problem, saving_w = open_problem(drop)
    if problem is not None:
        saving_w += _greatest_saving_w(problem, effort)
    return float(drop.local_power_w.sum() * (1 - ROUNDING) - saving_w / drop.radio.amplifier_efficiency)
