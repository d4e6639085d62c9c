"""Algorithms that see the whole network. They run where the coordinator lives, and send no messages."""

import numpy as np

from edgepad.actors.protocol.outcome import Course, Outcome
from edgepad.actors.protocol.region import Verdict
from edgepad.actors.protocol.rounds import joined
from edgepad.network.drops.batch import Batch, GivenDrop
from edgepad.network.drops.dense import instance_of
from edgepad.network.drops.feasibility import Auditor, dense_interference_w
from edgepad.network.instance import Allocation, Instance
from edgepad.network.scenario.keys import SolverSettings


def _checked(instance: Instance, allocation: Allocation) -> Verdict:
    assert allocation.offload is not None
    assert allocation.power_w is not None
    (batch,) = GivenDrop(instance).batches(np.array([instance.drop]))
    offload, power_w = allocation.offload[batch.user_ids][None], allocation.power_w[batch.user_ids][None]
    auditor = Auditor(batch, batch.cells)
    audit = auditor.audit(offload, power_w, dense_interference_w(instance, allocation.power_w)[None])
    return Verdict(audit, offload, auditor.local_power_w, power_w)


def _bound(batch: Batch) -> Outcome:
    from edgepad.algorithms.bound.certify import cell_bounds_w, lower_bound

    source, users = batch.source, batch.users_of(batch.cells)
    tasks = batch.tasks(users)
    if source.topology.large:
        drops = zip(batch.own_gains(users), tasks.rate_bps, tasks.local_power_w, strict=True)
        bounds_w = [
            cell_bounds_w(
                gain, batch.first_user, rate_bps, local_w, source.server_rate_bps, **source.radio._asdict()
            ).sum()
            for gain, rate_bps, local_w in drops
        ]
    else:
        bounds_w = [lower_bound(instance_of(source, drop)).total_power_w for drop in batch.drops.tolist()]
    course = Course.without_messages(np.zeros_like(batch.drops), np.ones(len(batch.drops), bool))
    return Outcome(np.array(bounds_w), tasks.local_power_w.sum(axis=1), course, None)


def _allocate(name: str, instance: Instance, solver: SolverSettings) -> Allocation:
    if name == "exact":
        from edgepad.algorithms.exact.optimum import exact

        return exact(instance, time_limit_s=solver.exact_time_limit_s)
    from edgepad.algorithms.paper.central_jpad import central_jpad

    return central_jpad(instance, by_turns=solver.assignment == "turns")


def solve_centrally(name: str, batch: Batch, solver: SolverSettings) -> Outcome:
    if name == "bound":
        return _bound(batch)
    answers, verdicts = [], []
    for drop in batch.drops.tolist():
        instance = instance_of(batch.source, drop)
        answers.append(_allocate(name, instance, solver))
        verdicts.append(_checked(instance, answers[-1]))
    course = Course.without_messages(np.array([a.rounds for a in answers]), np.array([a.converged for a in answers]))
    gaps = np.array([answer.optimality_gap for answer in answers], float) if name == "exact" else None
    return Outcome.of(course, joined(verdicts, axis=0), gaps)
