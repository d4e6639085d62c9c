"""Drawing one drop, and solving given ones."""

import functools
import os
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from edgepad.actors.placements.host import Host
from edgepad.actors.placements.shapes import Placement, TeamShape
from edgepad.actors.protocol.outcome import Outcome, Records
from edgepad.actors.protocol.solving import BatchSolver
from edgepad.actors.protocol.team import Team
from edgepad.actors.runtime.pooling.pool import Lost, run_each
from edgepad.algorithms.choosing import AlgorithmLike, find_algorithms
from edgepad.algorithms.record import Algorithm
from edgepad.algorithms.settings import refuse_idle_guard
from edgepad.experiments.campaign.metrics import Metrics
from edgepad.experiments.campaign.rows import Rows
from edgepad.experiments.execution.attempts import ATTEMPTS, TIMEOUT_S, Answer, attempt
from edgepad.experiments.execution.compiling import WarmUp, shared_compiling
from edgepad.experiments.execution.options import Execution
from edgepad.experiments.execution.sizing import Needs, Size, check_algorithms_fit, check_dense_fits
from edgepad.experiments.execution.sources import check_outage, supply_of
from edgepad.network.drops.batch import Batch, DropSource
from edgepad.network.drops.given_drops import GivenDrops
from edgepad.network.instance import Allocation, Instance
from edgepad.network.instance_checks import checked
from edgepad.network.instance_files import read_instance, write_instance
from edgepad.network.scenario.keys import Scenario
from edgepad.network.scenario.loading import ScenarioLike, load_scenario
from edgepad.support import phases
from edgepad.support.errors import InputError, RunError
from edgepad.support.paths import user_path
from edgepad.support.quantities import check_count
from edgepad.support.signals import orderly_signals
from edgepad.tables.array_files import check_room, is_matlab


@dataclass(frozen=True, eq=False)
class Problem:
    source: DropSource
    drop: int
    algorithm: Algorithm
    scenario: Scenario  # only its solver, links and time count
    index: int = 0  # for the caller to know it by

    def needs(self) -> Needs:
        return Needs([self.algorithm], self.scenario, self.source)

    def failure(self, cause: str) -> RunError:
        return RunError(f"{self.algorithm.name} failed on drop {self.drop}: {cause}")


def _allocation(batch: Batch, outcome: Outcome) -> Allocation:
    total_w, checked = float(outcome.total_power_w[0]), outcome.allocation
    if checked is None or checked.power_w is None:
        return Allocation(total_power_w=total_w)
    given_order = np.argsort(batch.user_ids[0])
    return Allocation(
        total_power_w=total_w,
        offload=checked.offload[0, given_order],
        power_w=checked.power_w[0, given_order],
        rounds=int(outcome.history.rounds[0]),
        converged=bool(outcome.history.converged[0]),
        feasible=bool(checked.feasible.all()),
        optimality_gap=None if outcome.optimality_gap is None else float(outcome.optimality_gap[0]),
    )


def _outcome(team: Team, problem: Problem, *, users: bool = False) -> tuple[Batch, Outcome]:
    (batch,) = problem.source.batches(np.array([problem.drop]))
    solver = BatchSolver(team, batch, problem.scenario)
    return batch, solver.solve(problem.algorithm, Records(users=users, powers=True))


def solve_problem(team: Team, problem: Problem) -> Allocation:
    return _allocation(*_outcome(team, problem))


def team_for(problems: Sequence[Problem], execution: Execution) -> TeamShape:
    """Refuses a problem that cannot run."""
    needs = []
    for problem in problems:
        check_algorithms_fit([problem.algorithm], size := Size.of_source(problem.source))
        refuse_idle_guard([problem.algorithm], [problem.scenario])
        check_outage(problem.scenario.links, size.cells)
        needs.append((size, problem.needs().batch_bytes(1)))
    return execution.team_shape(needs)


def answer_each(
    work: Callable[[Team, Problem], Answer],
    problems: Sequence[Problem],
    execution: Execution,
    timeout_s: float,
    warn: Callable[[str], Any],
) -> Generator[tuple[Problem, Answer | RunError], None, None]:
    """Each problem with what `work` made of it, or why it failed, as they come."""
    algorithms = list({problem.algorithm.name: problem.algorithm for problem in problems}.values())
    warm_up = WarmUp(algorithms, problems[0].scenario, large=problems[0].source.topology.large)
    with execution.open_pool(functools.partial(attempt, work), team_for(problems, execution), warm_up, warn) as pool:
        for problem, answer in run_each(pool, problems, timeout_s, attempts=ATTEMPTS):
            if isinstance(answer, Lost):
                where = f"{ATTEMPTS} times on drop {problem.drop}"
                answer = RunError(f"{problem.algorithm.name} lost its team {where}: {answer.cause}")
            yield problem, answer


def solve_all(
    instances: Sequence[Instance], algorithms: Sequence[Algorithm], settings: Mapping[str, Any], execution: Execution
) -> Iterator[tuple[Problem, Allocation | RunError]]:
    """Each algorithm on each instance. A problem's `index` is its instance's."""
    scenario = load_scenario("paper", settings)
    for key in settings:
        if not key.startswith(("solver", "links")):
            raise InputError(f"{key} cannot be set: the instance gives the network. Set only solver.* and links.*.")
    sources = enumerate(map(GivenDrops.of, instances))
    problems = [Problem(s, instances[index].drop, a, scenario, index) for index, s in sources for a in algorithms]
    timeout_s = TIMEOUT_S + max((problem.needs().search_timeout_s for problem in problems), default=0)
    return answer_each(solve_problem, problems, execution, timeout_s, warnings.warn)


@orderly_signals()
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
    given = checked(instance) if isinstance(instance, Instance) else read_instance(user_path(instance))
    execution = Execution(placement, hosts=hosts, address=address)
    ((_, answer),) = solve_all([given], find_algorithms([algorithm]), settings or {}, execution)
    if isinstance(answer, RunError):
        raise answer
    return answer


def draw(scenario: ScenarioLike, drop: int, *, seed: int = 0, settings: Mapping[str, Any] | None = None) -> Instance:
    """The very drop that `run` uses under this number and seed."""
    drop = check_count("--drop", drop, 0)
    source = supply_of(load_scenario(scenario, settings), seed)
    check_dense_fits(Size.of_source(source.sample))
    phases.announce("drawing")
    return source.instance(drop)


def draw_to_file(
    path: Path, scenario: ScenarioLike, drop: int, seed: int, settings: Mapping[str, Any]
) -> tuple[int, ...]:
    """Its size is announced, or refused, before the work. Returns the shape of its gains."""
    size = Size.of_source(supply_of(loaded := load_scenario(scenario, settings), seed).sample)
    size_bytes = check_room(path, f"the gain of {size}", size.users * size.cells * size.subchannels, 4)
    phases.announce(f"the file will take {'at most ' * is_matlab(path)}about {size_bytes / 1e6:,.2f} MB")
    write_instance(instance := draw(loaded, drop, seed=seed), path)
    return instance.gain.shape


def replay(scenario: Scenario, drop: int, seed: int, algorithm: Algorithm, metrics: Metrics) -> str:
    """One drop of a campaign in this process, letting any exception through. Returns what came of it, in words."""
    drop = check_count("--drop", drop, 0)
    supply = supply_of(scenario, seed)
    source = GivenDrops.of(supply.instance(drop)) if scenario.instances else supply.sample
    check_algorithms_fit([algorithm], Size.of_source(source))
    phases.announce(phases.SOLVING)
    with shared_compiling([algorithm]):
        batch, outcome = _outcome(Host(), Problem(source, drop, algorithm, scenario), users=bool(metrics))
    rows = Rows(0, {}, algorithm.name, tuple(metrics)).tables(batch, outcome, metrics, users=False, mapped=False)
    values = "".join(f", {name} {rows['results'][name][0]}" for name in metrics)
    if not (episodes := outcome.episodes):
        return _allocation(batch, outcome)._in_words() + values
    counts = f"{episodes.tasks[0]} tasks, {episodes.local[0]} local, {episodes.missed[0]} missed"
    return f"{outcome.total_power_w[0]:.6f} W, {counts}, {'feasible' if episodes.feasible[0] else 'INFEASIBLE'}{values}"
