"""Run a Monte Carlo campaign, or whatever its folder still lacks."""

import functools
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc

from edgepad.actors.placements.shapes import Placement
from edgepad.actors.protocol.outcome import Records
from edgepad.actors.runtime.pool import open_pool
from edgepad.actors.runtime.signals import uninterrupted
from edgepad.algorithms.catalogue import Algorithm, AlgorithmLike, find_algorithms
from edgepad.experiments.campaign.backlog import Backlog
from edgepad.experiments.campaign.execution import Execution
from edgepad.experiments.campaign.jobs import Job, rehearsal, run_job
from edgepad.experiments.campaign.planning import plan_points
from edgepad.experiments.campaign.progress import Progress
from edgepad.experiments.campaign.request import parse_precision, parse_shard
from edgepad.experiments.campaign.scheduler import Scheduler
from edgepad.experiments.campaign.sources import check_count, file_hashes
from edgepad.experiments.storage.manifest import Manifest, package_versions
from edgepad.experiments.storage.results import Results
from edgepad.experiments.storage.row_index import Ledger
from edgepad.experiments.storage.store import Store, locked, parts
from edgepad.network.errors import InputError, suggest
from edgepad.network.scenario.loading import ScenarioLike

DEFAULT_DROPS = 1000
DEFAULT_MOST_DROPS = 1_000_000  # with a precision target
_MAX_DROPS = 2_000_000_000


def _open(folder: Path, request: Manifest, redo: str | None) -> tuple[Manifest, list[int], Store]:
    """Check that `request` extends what the folder holds. Returns the joint manifest, and the request's points."""
    if Manifest.is_in(folder):
        manifest = Manifest.read(folder)
        request.trace, request.per_user = request.trace or manifest.trace, request.per_user or manifest.per_user
        if redo in manifest.algorithms:
            manifest.algorithms[redo] = request.algorithms[redo]
        differences = manifest.differences(request)
        if manifest.shard != request.shard:
            differences.append("the shard is {}/{} there, {}/{} here".format(*manifest.shard, *request.shard))
        if differences:
            raise InputError(
                f"{folder} holds another campaign: {'; '.join(differences)}. Match it, or give another --out."
            )
    elif parts(folder, "results"):
        raise InputError(f"{folder} holds results but no manifest. Restore it, or give another --out.")
    else:
        manifest = request.model_copy(deep=True)
        manifest.write(folder)
    indices = manifest.absorb(request)
    store = Store(folder, manifest.points[0].values)
    if redo:
        with uninterrupted():  # the rows go before the manifest takes an edited policy's new fingerprint
            store.discard(lambda rows: rows["failed"] if redo == "failed" else pc.equal(rows["algorithm"], redo))
            manifest.write(folder)
    return manifest, indices, store


def _check_redo(redo: str | None, algorithms: Sequence[Algorithm]) -> None:
    choices = ["failed", *(algorithm.name for algorithm in algorithms)]
    if redo is not None and redo not in choices:
        raise InputError(f"--redo {redo} is none of this run's algorithms. {suggest(redo, choices)}")


def _note_goals(manifest: Manifest, folder: Path, *backlogs: Backlog) -> None:
    for backlog in backlogs:
        asked = manifest.points[backlog.point].drops
        asked |= {name: max(backlog.drops, asked.get(name, 0)) for name in backlog.names}
    manifest.write(folder)


def run(
    scenario: ScenarioLike,
    out: str | os.PathLike[str],
    *,
    drops: int | None = None,
    seed: int = 0,
    algorithms: AlgorithmLike | Sequence[AlgorithmLike] = ("jpad", "cpad"),
    settings: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    precision: float | str | None = None,
    shard: str | None = None,
    trace: bool = False,
    per_user: bool = False,
    redo: str | None = None,
    placement: Placement = "worker",
    workers: int | None = None,
    hosts: int | None = None,
    address: str | None = None,
    batch_size: int | None = None,
    timeout_s: float | None = None,
    progress: bool = False,
) -> Results:
    """Run `algorithms` on `drops` drops at each point of `sweep`, into the folder `out`. Only missing rows are made.

    The arguments are those of `edgepad run`. Bad input raises InputError before anything starts. A drop that raises
    is stored as failed, with a warning; `Results.failed` counts them.
    """
    execution = Execution(placement, workers, hosts, address, batch_size, timeout_s)
    chosen, share, folder = find_algorithms(algorithms), parse_precision(precision), Path(out)
    if share and shard is not None:
        raise InputError("--precision needs all the drops of a point, so it cannot go with --shard. Give --drops.")
    drops = drops if drops is not None else DEFAULT_MOST_DROPS if share else DEFAULT_DROPS
    check_count("--drops", drops, 1, _MAX_DROPS)
    _check_redo(redo, chosen)
    points = plan_points(scenario, settings or {}, sweep or {}, seed, int(drops), chosen, execution)
    shape, first = execution.team_shape([(point.size, point.batch_bytes) for point in points]), points[0].source
    request = Manifest(
        scenario=first.scenario,
        seed=first.seed,
        files=file_hashes(first.scenario.network),
        points=[point.for_manifest() for point in points],
        algorithms={algorithm.name: algorithm.fingerprint for algorithm in chosen},
        trace=trace,
        per_user=per_user,
        shard=parse_shard(shard),
        versions=[],
    )

    with locked(folder), Progress(shown=progress) as display:
        manifest, indices, store = _open(folder, request, redo)
        if merged := first.geometry.merged_sites:
            leaving = f"leaving {first.geometry.cells:,} sites"
            display.note(f"{first.scenario.network.sites}: merged {merged:,} rows that repeat a position, {leaving}.")
        ledger, records = Ledger(folder, with_totals=share is not None), Records(manifest.trace, manifest.per_user)
        backlogs = []
        for index, point in zip(indices, points, strict=True):
            swept = manifest.points[index].values
            template = Job(index, swept, point.source, chosen, np.arange(0), records, point.batch_drops)
            limits = execution.job_limits(point.size, point.source.scenario, chosen, records, point.batch_drops)
            backlogs.append(Backlog(template, limits, ledger, int(drops), manifest.shard, share))
        work_left = any(backlog.missing_rows for backlog in backlogs)
        if work_left and package_versions() not in manifest.versions:
            manifest.versions.append(package_versions())
            if note := manifest.mixed_code_note:
                display.note(note)
        note_goals = functools.partial(_note_goals, manifest, folder)
        note_goals(*backlogs)
        if work_left:
            scheduler = Scheduler(backlogs, store, ledger, display, note_goals, execution.job_s, timeout_s)
            warm_up = rehearsal(chosen, points[-1].source.scenario, large=any(point.size.large for point in points))
            if progress and placement == "node":
                display.note(f"Starting {shape.members + 1:,} actors for each team, about half a second each.")
            with open_pool(run_job, warm_up, shape, workers=workers, address=address, warn=display.note) as pool:
                try:
                    scheduler.run(pool)
                finally:
                    store.flush()
        if wide := [str(backlog.point) for backlog in backlogs if backlog.too_wide()]:
            display.note(f"These points reached --drops {drops:,} before the precision asked for: {', '.join(wide)}.")
    return Results(folder)
