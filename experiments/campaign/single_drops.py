"""Drawing one drop, and solving given ones."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from edgepad.actors.placements.failures import TeamLostError, in_words
from edgepad.actors.placements.shapes import Placement
from edgepad.actors.protocol.outcome import Outcome, Records
from edgepad.actors.protocol.solving import BatchSolver
from edgepad.actors.protocol.team import SingleHost, Team
from edgepad.actors.runtime.pool import Lost, open_pool
from edgepad.algorithms.catalogue import Algorithm, AlgorithmLike, find_algorithms
from edgepad.experiments.campaign.execution import Execution, uses_prices
from edgepad.experiments.campaign.jobs import rehearsal
from edgepad.experiments.campaign.sizing import Size, check_algorithms_fit, check_dense_fits
from edgepad.experiments.campaign.sources import check_count, check_outage, drops_of
from edgepad.network.drops.batch import Batch, DropSource, GivenDrop
from edgepad.network.drops.dense import instance_of
from edgepad.network.errors import InputError, RunError
from edgepad.network.files.instance_checks import checked
from edgepad.network.files.instance_files import read_instance
from edgepad.network.instance import Allocation, Instance
from edgepad.network.scenario.keys import Scenario
from edgepad.network.scenario.loading import ScenarioLike, load_scenario

_ATTEMPTS = 3
_TIMEOUT_S = 3600.0


@dataclass(frozen=True, eq=False)
class Problem:
    source: DropSource
    drop: int
    algorithm: Algorithm
    scenario: Scenario  # only its solver and links count
    index: int = 0
    attempt: int = 1


def _allocation(batch: Batch, outcome: Outcome) -> Allocation:
    total_w, verdict = float(outcome.total_power_w[0]), outcome.verdict
    if verdict is None or verdict.power_w is None:
        return Allocation(total_power_w=total_w)
    given_order = np.argsort(batch.user_ids)
    return Allocation(
        total_power_w=total_w,
        offload=verdict.offload[0, given_order],
        power_w=verdict.power_w[0, given_order],
        rounds=int(outcome.course.rounds[0]),
        converged=bool(outcome.course.converged[0]),
        feasible=bool(verdict.audit.feasible.all()),
        optimality_gap=None if outcome.optimality_gap is None else float(outcome.optimality_gap[0]),
    )


def solve_problem(team: Team, problem: Problem) -> Allocation:
    (batch,) = problem.source.batches(np.array([problem.drop]))
    solver = BatchSolver(team, batch, problem.scenario.solver, problem.scenario.links)
    return _allocation(batch, solver.solve(problem.algorithm, Records(powers=True)))


def _attempt(team: Team, problem: Problem) -> Allocation | RunError:
    try:
        return solve_problem(team, problem)
    except TeamLostError:
        raise
    except Exception as error:
        failure = RunError(f"{problem.algorithm.name} failed on drop {problem.drop}: {in_words(error)}")
        failure.__cause__ = error
        return failure


def solve_all(
    instances: Sequence[Instance], algorithms: Sequence[Algorithm], settings: Mapping[str, Any], execution: Execution
) -> Iterator[tuple[int, Algorithm, Allocation | RunError]]:
    """Each instance's index with each algorithm's answer, as they come."""
    scenario = load_scenario("paper", settings)
    for key in settings:
        if not key.startswith(("solver", "links")):
            raise InputError(
                f"{key} cannot be set: the instance gives the network. Set solver.* and links.* keys only."
            )
    sources, prices, needs = [GivenDrop(instance) for instance in instances], uses_prices(algorithms), []
    for size in map(Size.of_source, sources):
        check_algorithms_fit(algorithms, size)
        check_outage(scenario.links, size.cells)
        needs.append((size, size.drop_bytes(prices=prices, links=scenario.links)))
    shape, warm_up = execution.team_shape(needs), rehearsal(algorithms, scenario, large=False)
    first = Problem(warm_up.source, 0, (warm_up.algorithms or find_algorithms("local"))[0], warm_up.source.scenario)
    options: dict[str, Any] = {"workers": execution.workers, "address": execution.address, "warn": warnings.warn}
    with open_pool(_attempt, first, shape, **options) as pool:
        waiting = [
            Problem(source, source.instance.drop, pool.portable(algorithm), scenario, index)
            for index, source in enumerate(sources)
            for algorithm in algorithms
        ]
        left = len(waiting)
        while left:
            while waiting and pool.has_room():
                pool.submit(waiting.pop(0), _TIMEOUT_S + scenario.solver.exact_time_limit_s)
            for problem, answer in pool.collect(left):
                if isinstance(answer, Lost) and problem.attempt < _ATTEMPTS:
                    waiting.append(replace(problem, attempt=problem.attempt + answer.suspect))
                    continue
                if isinstance(answer, Lost):
                    answer = RunError(f"{problem.algorithm.name} lost its team {_ATTEMPTS} times: {answer.cause}")
                left -= 1
                yield problem.index, problem.algorithm, answer


def solve(
    instance: Instance | str | os.PathLike[str],
    algorithm: AlgorithmLike,
    *,
    settings: Mapping[str, Any] | None = None,
    placement: Placement = "inline",
    hosts: int | None = None,
    address: str | None = None,
) -> Allocation:
    """Run one algorithm on an Instance, or on its .npz or .mat file. `settings` may hold solver.* and links.* keys."""
    given = checked(instance) if isinstance(instance, Instance) else read_instance(Path(instance))
    execution = Execution(placement, hosts=hosts, address=address)
    ((_, _, answer),) = solve_all([given], find_algorithms([algorithm]), settings or {}, execution)
    if isinstance(answer, RunError):
        raise answer
    return answer


def draw(scenario: ScenarioLike, drop: int, *, seed: int = 0, settings: Mapping[str, Any] | None = None) -> Instance:
    """The very drop that `run` uses under this number and seed."""
    check_count("--drop", drop, 0)
    source = drops_of(load_scenario(scenario, settings), seed)
    check_dense_fits(Size.of_source(source))
    return instance_of(source, int(drop))


def replay(scenario: Scenario, drop: int, seed: int, algorithm: Algorithm) -> Allocation:
    """One drop of a campaign in this process, letting any exception through."""
    check_count("--drop", drop, 0)
    source = drops_of(scenario, seed)
    check_algorithms_fit([algorithm], Size.of_source(source))
    return solve_problem(SingleHost(), Problem(source, drop, algorithm, scenario))
