"""Algorithms that see the whole network. They run where the coordinator lives, and send no messages."""

import numpy as np

from edgepad.actors.protocol.outcome import History, Outcome
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.dense import instance_of
from edgepad.network.drops.feasibility import check_on_instance
from edgepad.network.instance import Allocation, Instance
from edgepad.network.scenario.keys import SolverSettings


def _bound(batch: Batch) -> Outcome:
    from edgepad.algorithms.bound.certify import cell_bounds_w, lower_bound

    source, users = batch.source, batch.users_of(batch.cells)
    tasks = batch.tasks(users)
    if source.topology.large:
        drops = zip(batch.own_gains(users), tasks.rate_bps, tasks.local_power_w, strict=True)
        server_bps, radio = source.server_rate_bps, source.radio
        bounds_w = [cell_bounds_w(batch.first_user, *drop, server_bps, radio).sum() for drop in drops]
    else:
        bounds_w = [lower_bound(instance_of(source, drop)).total_power_w for drop in batch.drops.tolist()]
    history = History.without_messages(np.zeros_like(batch.drops), np.ones(len(batch.drops), bool))
    return Outcome(np.array(bounds_w), tasks.local_power_w.sum(axis=1), history, None)


def _allocate(name: str, instance: Instance, solver: SolverSettings) -> Allocation:
    if name == "exact":
        from edgepad.algorithms.exact.optimum import exact

        return exact(instance, time_limit_s=solver.exact_time_limit_s)
    from edgepad.algorithms.paper.central_jpad import central_jpad

    return central_jpad(instance, by_turns=solver.assignment == "turns")


def solve_centrally(name: str, batch: Batch, solver: SolverSettings) -> Outcome:
    if name == "bound":
        return _bound(batch)
    answers, checked = [], []
    for drop in batch.drops.tolist():
        instance = instance_of(batch.source, drop)
        answers.append(answer := _allocate(name, instance, solver))
        assert answer.offload is not None
        assert answer.power_w is not None
        checked.append(check_on_instance(instance, answer.offload, answer.power_w))
    history = History.without_messages(np.array([a.rounds for a in answers]), np.array([a.converged for a in answers]))
    gaps = np.array([answer.optimality_gap for answer in answers], float) if name == "exact" else None
    return Outcome.of(history, checked, axis=0, gap=gaps)
