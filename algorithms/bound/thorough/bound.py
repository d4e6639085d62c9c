"""The thorough bound of one drop: find the largest clusters that can be proven, steer the multipliers, and prove."""

import numpy as np

from edgepad.algorithms.bound.cell_dual import ROUNDING
from edgepad.algorithms.bound.thorough.certificate import proven_saving_w
from edgepad.algorithms.bound.thorough.clustering import clusters_up_to, harm_w
from edgepad.algorithms.bound.thorough.problem import Drop, Problem, open_problem
from edgepad.algorithms.bound.thorough.steering import Course, first_multipliers, steer
from edgepad.algorithms.bound.thorough.tariffs import clusters_of

CLUSTER_SIZES = (4, 7, 9, 11, 13, 16)
PROOF_STEPS_PER_CELL = 40_000_000
TRIAL_SHARE = 0.03  # of those steps, to try a size of cluster
TRIAL_SLACK_LEFT = 0.15  # about the part of a trial's slack that all the steps leave
TRIAL_STEPS, FINAL_STEPS = 100, 1000  # of the steering
USUAL_LINKS_PER_CELL = 250  # users x subchannels; with more, there are fewer steps of steering


def _greatest_saving_w(problem: Problem, effort: float) -> float:
    cells, rng = len(problem.victim), np.random.default_rng(0)
    proof_steps = int(effort * PROOF_STEPS_PER_CELL * cells)
    pace = effort * min(1.0, USUAL_LINKS_PER_CELL * cells / problem.floor_w.size)
    trial_steps, final_steps = (max(20, int(pace * steps)) for steps in (TRIAL_STEPS, FINAL_STEPS))
    clusters = clusters_of(np.arange(cells))
    steered = steer(problem, clusters, first_multipliers(problem), Course(trial_steps, 0.5, 0.05), rng)
    ties_w, hope_w = 0.3 * harm_w(problem, steered), np.inf
    for size in sorted({min(size, cells) for size in CLUSTER_SIZES}):
        larger = clusters_up_to(size, problem, ties_w, rng)
        trial = steer(problem, larger, steered.multipliers, Course(trial_steps, 0.3, 0.03), rng)
        proven_w = proven_saving_w(problem, larger, trial.multipliers, trial.worth_w, int(TRIAL_SHARE * proof_steps))
        expected_w = trial.saving_w + TRIAL_SLACK_LEFT * (proven_w - trial.saving_w)
        if expected_w > hope_w:
            break
        clusters, steered, hope_w, ties_w = larger, trial, expected_w, ties_w + harm_w(problem, trial)
    final = steer(problem, clusters, steered.multipliers, Course(final_steps, 0.15, 0.004), rng)
    return proven_saving_w(problem, clusters, final.multipliers, final.worth_w, proof_steps)


def thorough_bound_w(drop: Drop, effort: float = 1.0) -> float:
    """A total power that no feasible allocation goes below; -inf if nothing was proven. `effort` scales all steps."""
    problem, saving_w = open_problem(drop)
    if problem is not None:
        saving_w += _greatest_saving_w(problem, effort)
    return float(drop.local_power_w.sum() * (1 - ROUNDING) - saving_w / drop.radio.amplifier_efficiency)
