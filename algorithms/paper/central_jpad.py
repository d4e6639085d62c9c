"""J-PAD as the paper derives it: one D.C. programme for the whole network, solved by convex steps.

Subchannels are assigned at zero interference. From s near 1/2, stages of growing lambda drive the decisions to
0 or 1. Users who end local release their subchannels, and the powers descend further with the decisions fixed.
"""

from dataclasses import dataclass

import numpy as np

from edgepad.algorithms.central import DropByDrop
from edgepad.algorithms.paper.central_step import CAP_MARGIN, ConvexStep
from edgepad.algorithms.record import Extent
from edgepad.algorithms.steps.assignment import RULES, TURNS, assign, weakest_first
from edgepad.algorithms.steps.whole_drop import ROUNDING, RelaxedPlan, WholeDrop
from edgepad.network.instance import Allocation, Instance
from edgepad.network.scenario.keys import SolverSettings
from edgepad.support.arrays import Bools, Floats
from edgepad.support.errors import InputError

PENALTIES = (0.0, 0.25, 1.0, 4.0, 16.0)  # lambda in each stage, as a multiple of what the user could save
STAGE_STEPS, STAGE_TOLERANCE = 12, 1e-3
FINAL_STEPS, FINAL_TOLERANCE = 60, 1e-5
PASSES = 4
_MAX_POWERS = 1000
WHOLE = 1e-4  # an s this close to 0 or 1 counts as that
SOLVER_NOISE = 1e-6  # in s


@dataclass(frozen=True, eq=False)
class Descent:
    """Where some convex steps led."""

    plan: RelaxedPlan
    steps: int
    converged: bool  # the last step was solved accurately and changed the objective by less than the tolerance


def central_jpad(instance: Instance, *, rule: int = TURNS) -> Allocation:
    """A feasible allocation, converged or not. `rounds` counts convex steps.

    It has converged if the descents at the last lambda and with fixed decisions both came to rest.
    """
    drop = WholeDrop(instance)
    result = central_plan(drop, rule)
    return drop.allocation(result.plan, rounds=result.steps, converged=result.converged)


def central_plan(drop: WholeDrop, rule: int) -> Descent:
    """The best of a few passes. Each leaves out the users who kept others from offloading and then went local."""
    takers, results = drop.could_gain(), []
    for _ in range(PASSES):
        nothing = np.zeros((drop.users, drop.subchannels))
        owned = assign_free(drop, nothing > 0, takers, nothing, rule)
        results.append(_solve_assignment(drop, owned, rule))
        share, holds = results[-1].plan.share, owned.any(axis=1)
        local = takers & (share == 0)
        fits = drop.rate_bps <= (drop.server_rate_bps * (1 + ROUNDING) - drop.load_bps(share))[drop.cell]
        held_subchannels = holds & np.isin(drop.cell, drop.cell[local & fits & ~holds])
        held_server = ~fits & np.isin(drop.cell, drop.cell[local & fits])
        in_the_way = local & (held_subchannels | held_server)
        if not in_the_way.any():
            break
        takers &= ~in_the_way
    best = min(results, key=lambda result: drop.total_power_w(result.plan))
    return Descent(best.plan, sum(result.steps for result in results), best.converged)


def _undecided(plan: RelaxedPlan) -> Bools:
    return np.minimum(plan.share, 1 - plan.share) >= WHOLE


def _decide(drop: WholeDrop, owned: Bools, rule: int) -> tuple[Descent, Bools]:
    """Drive every s to 0 or 1. Also returns the assignment, in which those sent local have made way."""
    stage, steps = Descent(feasible_start(drop, owned), 0, converged=True), 0
    if not owned.any():
        return stage, owned
    programme = ConvexStep(drop, owned, relaxed=True)
    for penalty in PENALTIES:
        stage = descend(drop, programme, stage.plan, penalty * drop.most_saving_w, STAGE_STEPS, STAGE_TOLERANCE)
        steps += stage.steps
        if stage.converged and not _undecided(stage.plan).any():
            break
    while (held := _undecided(stage.plan)).any():
        # Users who hold each other below 1 by interference go a few at a time, since that may free the rest.
        share = stage.plan.share
        server_full = drop.load_bps(share) > drop.server_rate_bps * (1 - SOLVER_NOISE)
        stays = (share >= WHOLE) & ~(held & (server_full[drop.cell] | (share <= np.quantile(share[held], 0.25))))
        plan = RelaxedPlan(share * stays, stage.plan.power_w * stays[:, None])
        if not _undecided(plan).any():
            return Descent(plan, steps, stage.converged), owned
        owned = assign_free(drop, owned & stays[:, None], stays, plan.power_w, rule)
        programme = ConvexStep(drop, owned, relaxed=True)
        stage = descend(drop, programme, plan, PENALTIES[-1] * drop.most_saving_w, STAGE_STEPS, STAGE_TOLERANCE)
        steps += stage.steps
    return Descent(stage.plan, steps, stage.converged), owned


def _solve_assignment(drop: WholeDrop, owned: Bools, rule: int) -> Descent:
    decided, owned = _decide(drop, owned, rule)
    plan, steps = drop.make_feasible(decided.plan.share > 0.5, decided.plan.power_w), decided.steps
    while True:
        offload = plan.share > 0
        owned = assign_free(drop, owned & offload[:, None], offload, plan.power_w, rule)
        final = Descent(plan, 0, converged=True)
        if owned.any():  # lower the powers, with the decisions fixed
            programme = ConvexStep(drop, owned, relaxed=False)
            final = descend(drop, programme, plan, np.zeros(drop.users), FINAL_STEPS, FINAL_TOLERANCE)
        plan, steps = drop.make_feasible(offload, final.plan.power_w), steps + final.steps
        if (plan.share == final.plan.share).all():
            return Descent(plan, steps, decided.converged and final.converged)


def assign_free(drop: WholeDrop, owned: Bools, takers: Bools, power_w: Floats, rule: int) -> Bools:
    """`owned` [user, subchannel] with the free subchannels handed to `takers`, at the interference of `power_w`."""
    owned, impairment = owned.copy(), drop.impairment(power_w)
    for cell in np.unique(drop.cell[takers]):
        members = drop.members(cell)
        gain = drop.own_per_w[members].astype(np.float32)
        owner = np.where(owned[members].any(axis=0), owned[members].argmax(axis=0), -1).astype(np.int16)
        order = np.empty(len(gain), np.int64)
        weakest_first(gain, order)
        assign(gain, impairment[cell], order, takers[members], rule, owner, np.empty(drop.subchannels))
        owned[members] = owner == np.arange(len(gain))[:, None]
    return owned


def feasible_start(drop: WholeDrop, owned: Bools) -> RelaxedPlan:
    """A point that meets the relaxed constraints, with each s as near 1/2 as its server and its link allow."""
    share = np.where(owned.any(axis=1), 0.5, 0.0)
    load_bps, server_bps = drop.load_bps(share)[drop.cell], drop.server_rate_bps[drop.cell]
    share *= np.divide(server_bps, load_bps, out=np.ones(drop.users), where=load_bps > server_bps)
    power_w = np.minimum(drop.water_fill(owned, share * drop.rate_nats), drop.max_tx_power_w)
    halvings = 0
    while True:
        carried = np.minimum(share, np.log1p(drop.sinr(power_w)).sum(axis=1) / drop.rate_nats)
        over_cap = power_w.sum(axis=1) > carried * drop.max_tx_power_w * (1 - CAP_MARGIN)
        if not over_cap.any():
            return RelaxedPlan(carried, power_w)
        # Rate is concave in power, so less power carries more for each watt.
        power_w[over_cap] *= 0.5 if halvings < 20 else 0.0
        halvings += 1


def descend(
    drop: WholeDrop, programme: ConvexStep, plan: RelaxedPlan, penalty_w: Floats, max_steps: int, tolerance: float
) -> Descent:
    """Take convex steps from a feasible plan for as long as they are verified to be feasible and no worse."""

    def objective_w(plan: RelaxedPlan) -> float:
        return drop.total_power_w(plan) + float(penalty_w @ (plan.share - plan.share**2))

    for steps in range(1, max_steps + 1):
        step = programme.solve(plan, penalty_w)
        proposal = None if step is None else verified(drop, step.plan)
        if step is None or proposal is None:
            return Descent(plan, steps, converged=False)
        fall_w, small_w = objective_w(plan) - objective_w(proposal), tolerance * drop.total_power_w(plan)
        if fall_w >= 0:
            plan = proposal
        if fall_w <= small_w:
            return Descent(plan, steps, converged=step.accurate and fall_w >= -small_w)
    return Descent(plan, max_steps, converged=False)


def verified(drop: WholeDrop, raw: RelaxedPlan) -> RelaxedPlan | None:
    """A solver's answer with its rates met exactly, or None if it then breaks a constraint."""
    share = np.where(raw.share < WHOLE, 0.0, np.minimum(raw.share, 1.0))
    power_w = drop.meet_rates(share, np.maximum(raw.power_w, 0.0))
    if power_w is None:
        return None
    over_cap = power_w.sum(axis=1) > np.minimum(share + SOLVER_NOISE, 1.0) * drop.max_tx_power_w
    overloaded = drop.load_bps(share) > drop.server_rate_bps * (1 + SOLVER_NOISE)
    return None if over_cap.any() or overloaded.any() else RelaxedPlan(share, power_w)


class CentralJPad(DropByDrop):
    def check_fits(self, size: Extent) -> None:
        if size.cells * size.subchannels > _MAX_POWERS:
            raise InputError(
                f"jpad-central solves for at most {_MAX_POWERS:,} powers (cells times subchannels), "
                f"and this network has {size}. Use jpad, or a smaller network."
            )

    def allocate(self, instance: Instance, solver: SolverSettings) -> Allocation:
        return central_jpad(instance, rule=RULES[solver.assignment])
