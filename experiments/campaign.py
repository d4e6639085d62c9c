"""Run a Monte Carlo campaign, or whatever its folder still lacks."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc

from edgepad.actors.outcome import Records
from edgepad.actors.placement import Placement
from edgepad.actors.pool import open_pool
from edgepad.algorithms.catalogue import Algorithm, AlgorithmLike, find_algorithms
from edgepad.experiments.backlog import Backlog
from edgepad.experiments.execution import Execution, uses_prices
from edgepad.experiments.jobs import Job, rehearsal, run_job
from edgepad.experiments.ledger import Ledger
from edgepad.experiments.manifest import Manifest, Point, package_versions
from edgepad.experiments.progress import Progress
from edgepad.experiments.results import Results
from edgepad.experiments.scenarios import ScenarioLike
from edgepad.experiments.scheduler import Scheduler
from edgepad.experiments.sizing import Size, check_algorithms_fit
from edgepad.experiments.sources import check_count, drops_of, file_hashes
from edgepad.experiments.store import Store, locked, parts
from edgepad.experiments.sweeps import parse_precision, parse_shard, sweep_points
from edgepad.network.errors import InputError, suggest

DEFAULT_DROPS = 1000
DEFAULT_MOST_DROPS = 1_000_000  # with a precision target
_MAX_DROPS = 2_000_000_000


def _open(folder: Path, request: Manifest, redo: str | None) -> tuple[Manifest, list[int], Store]:
    """Check that `request` extends what the folder holds. Returns the joint manifest, and the request's points."""
    if Manifest.is_in(folder):
        manifest = Manifest.read(folder)
        request.trace, request.per_user = request.trace or manifest.trace, request.per_user or manifest.per_user
        manifest.algorithms.pop(redo or "", None)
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
    if redo:  # before the manifest takes an edited policy's new fingerprint
        store.discard(lambda rows: rows["failed"] if redo == "failed" else pc.equal(rows["algorithm"], redo))
    return manifest, indices, store


def _check_options(algorithms: Sequence[Algorithm], drops: int, redo: str | None, both: bool) -> None:
    check_count("--drops", drops, 1, _MAX_DROPS)
    choices = ["failed", *(algorithm.name for algorithm in algorithms)]
    if redo is not None and redo not in choices:
        raise InputError(f"--redo {redo} is none of this run's algorithms. {suggest(redo, choices)}")
    if both:
        raise InputError("--precision needs all the drops of a point, so it cannot go with --shard. Give --drops.")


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
    execution, chosen = (
        Execution(placement, workers, hosts, address, batch_size, timeout_s),
        find_algorithms(algorithms),
    )
    share, own_shard, folder = parse_precision(precision), parse_shard(shard), Path(out)
    drops = drops if drops is not None else DEFAULT_MOST_DROPS if share else DEFAULT_DROPS
    _check_options(chosen, drops, redo, share is not None and shard is not None)
    points = sweep_points(scenario, settings or {}, sweep or {})
    sources = [drops_of(loaded, seed, on_cluster=execution.on_cluster) for _, loaded in points]
    sizes, prices = [Size.of_source(source) for source in sources], uses_prices(chosen)
    batches, needs = [], []
    for size, (_, loaded) in zip(sizes, points, strict=True):
        check_algorithms_fit(chosen, size)
        batches.append(min(int(drops), execution.batch_drops(size, loaded.links, prices=prices)))
        needs.append((size, batches[-1] * size.drop_bytes(prices=prices, links=loaded.links)))
    shape = execution.team_shape(needs)
    request = Manifest(
        scenario=points[0][1],
        seed=int(seed),
        files=file_hashes(points[0][1].network),
        points=[
            Point(values=values, channel="large" if size.large else "dense", drops={})
            for (values, _), size in zip(points, sizes, strict=True)
        ],
        algorithms={algorithm.name: algorithm.fingerprint for algorithm in chosen},
        trace=trace,
        per_user=per_user,
        shard=own_shard,
        versions=[],
    )

    with locked(folder), Progress(shown=progress) as display:
        manifest, indices, store = _open(folder, request, redo)
        if merged := sources[0].geometry.merged_sites:
            cells = sources[0].geometry.cells
            display.note(
                f"{points[0][1].network.sites}: merged {merged:,} rows that repeat a position, leaving {cells:,} sites."
            )
        ledger, records = Ledger(folder, with_totals=share is not None), Records(manifest.trace, manifest.per_user)
        backlogs = []
        for index, source, size, batch_drops in zip(indices, sources, sizes, batches, strict=True):
            template = Job(index, manifest.points[index].values, source, chosen, np.arange(0), records, batch_drops)
            limits = execution.job_limits(size, source.scenario, chosen, records, batch_drops)
            backlogs.append(Backlog(template, limits, ledger, int(drops), own_shard, share))

        def note_goals(*moved: Backlog) -> None:
            for backlog in moved:
                asked = manifest.points[backlog.point].drops
                asked |= {name: max(backlog.drops, asked.get(name, 0)) for name in backlog.names}
            manifest.write(folder)

        work_left = any(backlog.missing_rows for backlog in backlogs)
        if work_left and package_versions() not in manifest.versions:
            manifest.versions.append(package_versions())
            if note := manifest.mixed_code_note:
                display.note(note)
        note_goals(*backlogs)
        if work_left:
            scheduler = Scheduler(backlogs, store, ledger, display, note_goals, execution.job_s, timeout_s)
            warm_up = rehearsal(chosen, points[-1][1], large=any(size.large for size in sizes))
            with open_pool(run_job, warm_up, shape, workers=workers, address=address, warn=display.note) as pool:
                try:
                    scheduler.run(pool)
                finally:
                    store.flush()
        for backlog in backlogs:
            if backlog.too_wide():
                display.note(f"Point {backlog.point} reached --drops {drops:,} before the precision asked for.")
    return Results(folder)
