"""Algorithm-labelled data sets: a campaign's drops and one algorithm's allocations, as arrays in memory."""

import functools
import warnings
from collections import deque
from collections.abc import Generator, Mapping
from contextlib import closing
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepad.actors.placements.host import Host
from edgepad.actors.placements.shapes import Placement
from edgepad.actors.protocol.outcome import Records
from edgepad.actors.protocol.solving import BatchSolver
from edgepad.actors.protocol.team import Team
from edgepad.actors.runtime.pooling.pool import Lost, run_each
from edgepad.algorithms.choosing import AlgorithmLike
from edgepad.algorithms.record import Algorithm, Kind
from edgepad.experiments.campaign.planning import CampaignPlan
from edgepad.experiments.campaign.request import CampaignRequest
from edgepad.experiments.execution.attempts import ATTEMPTS, TIMEOUT_S, attempt
from edgepad.experiments.execution.compiling import WarmUp
from edgepad.experiments.execution.options import Execution
from edgepad.experiments.execution.sizing import refuse, room_in_this_process
from edgepad.experiments.execution.sources import Supply
from edgepad.experiments.execution.trial import Trial
from edgepad.network.channel.radio import Radio
from edgepad.network.drops.batch import Batch
from edgepad.network.scenario.loading import ScenarioLike, load_scenario
from edgepad.network.scenario.own import function_named
from edgepad.support.arrays import Ints
from edgepad.support.errors import InputError, RunError
from edgepad.support.signals import orderly_signals

TRAINING_SEED = 2**32  # training takes seeds from here up, far from any that people type for a campaign
_JOB_BYTES, _MOST_JOB_DROPS, _LEAST_JOBS = 16 * 2**20, 256, 8

_MAY_BE_SHARED = (*Radio._fields, "server_rate_bps")

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class _Job:
    source: Supply
    algorithm: Algorithm
    drops: range

    def failure(self, cause: str) -> RunError:
        return RunError(f"{self.algorithm.name} failed in drops {self.drops[0]} to {self.drops[-1]}: {cause}")


def _labelled(team: Team, batch: Batch, job: _Job) -> Arrays:
    scenario, tasks = job.source.scenario, batch.tasks(batch.users_of(batch.cells))
    outcome = BatchSolver(team, batch, scenario).solve(job.algorithm, Records(powers=True))
    checked = outcome.allocation
    assert checked is not None
    assert checked.power_w is not None
    by_place: Arrays = {
        "gain": batch.dense_gains(),
        "serving_cell": np.broadcast_to(batch.serving_cell, tasks.bits.shape),
        "bits": tasks.bits,
        "deadline_s": tasks.upload_time_s,
        "local_power_w": tasks.local_power_w,
    }
    by_user = {name: batch.without_vacancies(values) for name, values in by_place.items()}
    by_user |= {"offload": checked.offload, "power_w": checked.power_w}
    if scenario.instances:  # back in the order of the user's own instances
        order = np.argsort(batch.without_vacancies(batch.user_ids), axis=1)
        by_user = {name: values[np.arange(len(order))[:, None], order] for name, values in by_user.items()}
    shared = batch.source.radio._asdict() | {"server_rate_bps": batch.source.server_rate_bps}
    by_drop = {name: np.broadcast_to(value, (len(batch.drops), *np.shape(value))) for name, value in shared.items()}
    by_drop |= {
        "drop": batch.drops,
        "total_power_w": outcome.total_power_w,
        "feasible": np.asarray(checked.feasible.all(axis=1)),
        "converged": outcome.history.converged,
    }
    return by_user | by_drop | {"neighbour_pairs": batch.source.topology.neighbour_pairs}


def _label(team: Team, job: _Job) -> list[Arrays]:
    batches, faults = job.source.opened(np.array(job.drops), len(job.drops))
    for drop, cause in faults.items():
        raise InputError(f"drop {drop} cannot be used: {cause}")
    return [_labelled(team, batch, job) for batch in batches]


def _answers(plan: CampaignPlan, job_drops: int) -> Generator[list[Arrays] | RunError, None, None]:
    """As a campaign would: in this process, until that proves long enough for Ray."""
    (algorithm,), (point,), execution = plan.algorithms, plan.points, plan.execution
    waiting = deque(range(first, min(first + job_drops, plan.drops)) for first in range(0, plan.drops, job_drops))
    warm_up = WarmUp(plan.algorithms, point.source.scenario, large=point.size.large)
    if execution.begins_inline(plan.algorithms, plan.shape):
        trial, team = Trial(), Host()
        warm_up(team)  # so that the trial does not time the compiler
        while waiting:
            started_s, drops = perf_counter(), waiting.popleft()
            yield attempt(_label, team, _Job(point.source, algorithm, drops))
            spent_s = perf_counter() - started_s
            if not execution.placement and trial.is_over(spent_s, len(drops), plan.drops - drops.stop):
                break
    if waiting:
        timeout_s = TIMEOUT_S + job_drops * point.needs.search_timeout_s
        with execution.open_pool(functools.partial(attempt, _label), plan.shape, warm_up, warnings.warn) as pool:
            jobs = [_Job(point.source.packed(np.array(drops)), algorithm, drops) for drops in waiting]
            for job, answer in run_each(pool, jobs, timeout_s, attempts=ATTEMPTS):
                yield job.failure(answer.cause) if isinstance(answer, Lost) else answer


def _job_drops(plan: CampaignPlan) -> int:
    """How many drops to solve together. Refuses a plan that cannot give a data set."""
    (algorithm,), (point,) = plan.algorithms, plan.points
    if (size := point.size).episode:
        raise InputError("A data set holds snapshots, and an episode has no one allocation. Set time.duration_s = 0.")
    if algorithm.kind is Kind.BOUND:
        raise InputError(f"{algorithm.name} allocates nothing, so it gives no labels. Use priced or exact.")
    drop_bytes = size.users * (size.subchannels * (4 * size.cells + 8) + 40)
    job_drops = max(1, min(point.batch_drops, _JOB_BYTES // max(drop_bytes, 1), _MOST_JOB_DROPS))
    remedy = "Ask for fewer drops at a time, each time with another seed."
    what, needed_bytes = f"A data set of {plan.drops:,} drops of {size}", (plan.drops + 3 * job_drops) * drop_bytes
    refuse(what, needed_bytes, room_in_this_process(), remedy)
    return 1 if algorithm.is_central else min(job_drops, -(-plan.drops // _LEAST_JOBS))


def _fill_in(arrays: Arrays, part: Arrays, drops: int) -> None:
    for name, values in part.items():
        if name not in arrays:
            arrays[name] = np.empty((drops, *values.shape[1:]), values.dtype)
        if arrays[name].shape[1:] != values.shape[1:]:
            raise InputError(
                f"The {name} of drop {part['drop'][0]} has the shape {values.shape[1:]}, and another's "
                f"{arrays[name].shape[1:]}. A data set is arrays, so give it drops of one size."
            )
        arrays[name][part["drop"]] = values


def dataset(
    scenario: ScenarioLike,
    algorithm: AlgorithmLike = "priced",
    *,
    drops: float | str | None = None,
    seed: float | str | None = None,
    settings: Mapping[str, Any] | None = None,
    placement: Placement | None = None,
    workers: int | None = None,
    address: str | None = None,
) -> Arrays:
    """Drops with the allocations that `algorithm` makes of them in a campaign: algorithm-labelled, and not optimal.

    The arrays are named as in instance and allocation files. Those that differ by drop have drops as their first axis.
    There are 1,000 `drops` by default, or all that a folder or file holds. The `seed` is 2^32, but files keep theirs.
    """
    if seed is None:
        loaded = load_scenario(scenario)
        seed = 0 if loaded.instances and function_named(loaded) is None else TRAINING_SEED
    request = CampaignRequest(scenario, [algorithm], drops, seed, settings or {})
    plan = CampaignPlan(request, Execution(placement, workers, address=address))
    job_drops, source, arrays = _job_drops(plan), plan.points[0].source, Arrays()
    borders: dict[bytes, Ints] = {}
    with orderly_signals(), closing(_answers(plan, job_drops)) as answers:
        for answer in answers:
            if isinstance(answer, RunError):
                raise answer
            for part in answer:
                pairs = part.pop("neighbour_pairs")
                borders[pairs.tobytes()] = pairs
                _fill_in(arrays, part, plan.drops)
    common = {name: arrays[name][0] for name in _MAY_BE_SHARED if (arrays[name] == arrays[name][0]).all()}
    if len(borders) == 1:
        (common["neighbour_pairs"],) = borders.values()
    common |= {"seed": source.seed, "labels": f"algorithm-labelled by {plan.algorithms[0].name}"}
    return arrays | {name: np.array(value) for name, value in common.items()}
