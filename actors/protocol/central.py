"""Algorithms that see the whole network. They run where the coordinator lives, and send no messages.

They take no batch with vacant places.
"""

from collections.abc import Iterator

import numpy as np

from edgepad.actors.messages import Order
from edgepad.actors.protocol.outcome import History, Outcome
from edgepad.actors.user import User
from edgepad.algorithms.station import Demand
from edgepad.algorithms.steps.assignment import RULES
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.dense import instance_of
from edgepad.network.drops.feasibility import FeasibilityCheck, check_on_instance, joined
from edgepad.network.drops.interference import CrossGains
from edgepad.network.instance import Allocation, Instance
from edgepad.network.scenario.keys import SolverSettings
from edgepad.support.phases import one_by_one


def _bounds_w(batch: Batch, solver: SolverSettings) -> Iterator[float]:
    """The thorough bound takes the exact links alone. Leaving out the far field can only lower the optimum."""
    from edgepad.algorithms.bound.certify import cell_bounds_w, lower_bound

    source, users, thorough = batch.source, batch.users_of(batch.cells), solver.bound_effort == "thorough"
    tasks, own_gain = batch.tasks(users), batch.own_gains(users) if source.topology.large else None
    near_gain = batch.near_gains(users) if thorough else None
    for row, drop in enumerate(one_by_one(batch.drops.tolist(), "drop", len(batch.drops))):
        rate_bps, local_w, server_bps = tasks.rate_bps[row], tasks.local_power_w[row], source.server_rate_bps
        if own_gain is None:
            bound_w = lower_bound(instance_of(source, drop)).total_power_w
        else:
            bound_w = cell_bounds_w(batch.first_user, own_gain[row], rate_bps, local_w, server_bps, source.radio).sum()
        if near_gain is not None:
            from edgepad.algorithms.bound.thorough.bound import thorough_bound_w
            from edgepad.algorithms.bound.thorough.problem import Drop

            links = (batch.serving_cell, source.topology.near, near_gain[row])
            bound_w = max(bound_w, thorough_bound_w(Drop(*links, rate_bps, local_w, server_bps, source.radio)))
        yield bound_w


def _bound(batch: Batch, solver: SolverSettings) -> Outcome:
    history = History.without_messages(np.zeros_like(batch.drops), np.ones(len(batch.drops), bool))
    all_local_w = batch.tasks(batch.users_of(batch.cells)).local_power_w.sum(axis=1)
    return Outcome(np.fromiter(_bounds_w(batch, solver), float), all_local_w, history, None)


def _without_interference(batch: Batch) -> Outcome:
    """Its allocation is checked, like any other, under the interference that it really causes."""
    from edgepad.algorithms.baselines.interference_free import interference_free_optimum

    source, users, rows = batch.source, batch.users_of(batch.cells), np.arange(len(batch.drops))
    check, noise_w = FeasibilityCheck(batch, batch.cells), np.full(batch.grid(batch.cells), source.radio.noise_w)
    tasks = (check.needed_bps, check.local_power_w, np.tile(source.server_rate_bps, (len(rows), 1)))
    demand = Demand(batch.first_user, check.gain, *tasks, noise_w, source.radio)
    owner, power_w, gap = interference_free_optimum(demand)
    sent = User(batch, users).obey(Order(0, rows, batch.serving_cell, owner, power_w))
    air, sending = CrossGains(batch, batch.cells), (rows, owner, power_w)
    checked = check.check(sent.offload, sent.power_w, air.interference_w(*sending, air.block_power_w(*sending)))
    return Outcome.of(History.without_messages(0 * rows, np.ones(len(rows), bool)), checked, gap)


def _allocate(name: str, instance: Instance, solver: SolverSettings) -> Allocation:
    if name == "exact":
        from edgepad.algorithms.exact.optimum import exact

        return exact(instance, time_limit_s=solver.exact_time_limit_s)
    if name == "local-search":
        from edgepad.algorithms.baselines.local_search import local_search

        return local_search(instance)
    from edgepad.algorithms.paper.central_jpad import central_jpad

    return central_jpad(instance, rule=RULES[solver.assignment])


def solve_centrally(name: str, batch: Batch, solver: SolverSettings) -> Outcome:
    if name == "bound":
        return _bound(batch, solver)
    if name == "no-interference-optimal":
        return _without_interference(batch)
    answers, checked = [], []
    for drop in one_by_one(batch.drops.tolist(), "drop", len(batch.drops)):
        instance = instance_of(batch.source, drop)
        answers.append(answer := _allocate(name, instance, solver))
        assert answer.offload is not None
        assert answer.power_w is not None
        checked.append(check_on_instance(instance, answer.offload, answer.power_w))
    history = History.without_messages(np.array([a.rounds for a in answers]), np.array([a.converged for a in answers]))
    gaps = np.array([answer.optimality_gap for answer in answers], float) if name == "exact" else None
    return Outcome.of(history, joined(checked, axis=0), gaps)
