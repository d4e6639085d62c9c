"""Running and merging campaigns from Python."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from edgepad.actors.placements.shapes import Placement
from edgepad.algorithms.choosing import AlgorithmLike
from edgepad.experiments.campaign import merging
from edgepad.experiments.campaign.metrics import MetricsLike
from edgepad.experiments.campaign.request import CampaignRequest, Sweep
from edgepad.experiments.campaign.running import run_campaign
from edgepad.experiments.execution.options import Execution
from edgepad.network.scenario.loading import ScenarioLike
from edgepad.results import Results
from edgepad.support.errors import InputError
from edgepad.support.paths import user_path
from edgepad.support.signals import orderly_signals


def run(
    scenario: ScenarioLike,
    out: str | os.PathLike[str] | None = None,
    *,
    drops: float | str | None = None,
    seed: float | str = 0,
    algorithms: AlgorithmLike | Sequence[AlgorithmLike] = ("jpad", "cpad"),
    settings: Mapping[str, Any] | None = None,
    sweep: Sweep | None = None,
    precision: float | str | None = None,
    shard: str | None = None,
    trace: bool = False,
    per_user: bool = False,
    metrics: MetricsLike | None = None,
    redo: str | Sequence[str] | None = None,
    placement: Placement | None = None,
    workers: int | None = None,
    hosts: int | None = None,
    address: str | None = None,
    batch_size: int | None = None,
    timeout_s: float | None = None,
    progress: bool = False,
) -> Results:
    """Run `algorithms` on `drops` drops at each point of `sweep`, into the folder `out`. Only missing rows are made.

    Without `out` the results are held in memory, and nothing stays on disk, even if the run is interrupted.

    The arguments are those of `edgepad run`. Bad input raises InputError before anything starts. A drop that raises
    is stored as failed, with a warning; `Results.failed` counts them.
    """
    if out is None and redo is not None:
        raise InputError(f"redo={redo!r} discards stored rows, and without out there are none. Give out, or remove it.")
    execution = Execution(placement, workers, hosts, address, batch_size, timeout_s, progress)
    settings, sweep = settings or {}, sweep or {}
    request = CampaignRequest(
        scenario,
        algorithms,
        drops,
        seed,
        settings,
        sweep,
        redo,
        precision,
        shard,
        trace,
        per_user,
        metrics or (),
        resumable=out is not None,
    )
    with orderly_signals():
        if out is not None:
            return Results(run_campaign(request, execution, user_path(out)).folder)
        with tempfile.TemporaryDirectory(prefix="edgepad_run_") as folder:
            return Results._in_memory(run_campaign(request, execution, Path(folder)).folder)


def merge(folders: Sequence[str | os.PathLike[str]], out: str | os.PathLike[str]) -> Results:
    """Join shards, or any folders of one campaign, into the folder `out`."""
    return Results(merging.merge(folders, out).folder)
