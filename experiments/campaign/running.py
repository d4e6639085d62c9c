"""Run a Monte Carlo campaign, or whatever its folder still lacks."""

import functools
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgepad.actors.placements.host import Host
from edgepad.actors.runtime.pooling.pool import InlinePool
from edgepad.algorithms.settings import notes_on_gain_errors
from edgepad.experiments.campaign.backlog import Backlog
from edgepad.experiments.campaign.delivery import deliver
from edgepad.experiments.campaign.planning import CampaignPlan
from edgepad.experiments.campaign.request import CampaignRequest
from edgepad.experiments.campaign.revisions import (
    allow_another_bound,
    allow_mended,
    allow_unmixed_revisions,
    fitted_to,
)
from edgepad.experiments.campaign.scheduler import Scheduler
from edgepad.experiments.execution.compiling import WarmUp, shared_compiling
from edgepad.experiments.execution.options import Execution
from edgepad.experiments.execution.progress import Progress
from edgepad.experiments.execution.trial import Trial
from edgepad.experiments.storage.identity import refuse_another, undescribed_part
from edgepad.experiments.storage.lock import locked
from edgepad.experiments.storage.manifest import Manifest, package_versions
from edgepad.experiments.storage.parts import holds_rows
from edgepad.experiments.storage.results import Results
from edgepad.experiments.storage.row_index import RowIndex
from edgepad.experiments.storage.store import Store
from edgepad.network.drops.random_drops import RandomDrops
from edgepad.network.scenario.mistakes import doubts
from edgepad.support.errors import InputError
from edgepad.support.signals import uninterrupted


def _named(redo: list[str], rows: pa.Table) -> pa.Array:
    return pc.or_(pc.is_in(rows["algorithm"], pa.array(redo)), pc.and_(rows["failed"], "failed" in redo))


def _open(folder: Path, plan: CampaignPlan) -> tuple[Manifest, Store]:
    """Check that the plan extends the rows that the folder holds, and discard what is to be redone."""
    manifest, wanted, redo = Manifest.read(folder) if Manifest.is_in(folder) else None, plan.manifest, plan.redo
    if not holds_rows(folder):
        manifest = wanted.model_copy(deep=True)
        manifest.write(folder)
    elif manifest is None:
        raise InputError(f"{folder} holds results but no manifest. Restore it, or give another --out.")
    else:
        wanted.trace, wanted.per_user = wanted.trace or manifest.trace, wanted.per_user or manifest.per_user
        manifest.forget_editions(redo, wanted)
        allow_unmixed_revisions(folder, manifest, plan)
        allow_another_bound(folder, manifest, plan)
        allow_mended(folder, manifest, plan)
        differences = manifest.differences(wanted)
        if manifest.shard != wanted.shard:
            differences.append("the shard is {}/{} there, {}/{} here".format(*manifest.shard, *wanted.shard))
        refuse_another("campaign", folder, differences)
    store = Store(folder, manifest.points[0].values, manifest.tables, manifest.metrics)
    if redo:
        with uninterrupted():  # the rows go before the manifest takes an edited policy's new fingerprint
            store.discard(functools.partial(_named, redo))
            manifest.write(folder)
            plan.request.on_discarded()
    return manifest, store


def _note_goals(manifest: Manifest, folder: Path, *backlogs: Backlog) -> None:
    for backlog in backlogs:
        asked = manifest.points[backlog.point].drops
        asked |= {name: max(backlog.drops, asked.get(name, 0)) for name in backlog.names}
    manifest.write(folder)


def _solve(plan: CampaignPlan, scheduler: Scheduler, store: Store, display: Progress) -> None:
    execution, large = plan.execution, any(point.size.large for point in plan.points)
    warm_up = WarmUp(plan.algorithms, plan.points[-1].source.scenario, large=large)
    with ExitStack() as pools, store:  # the store closes first, so the rows are safe before Ray is stopped
        if execution.begins_inline(plan.algorithms, plan.shape):
            with shared_compiling(plan.algorithms):
                warm_up(Host())
            if scheduler.run(InlinePool(deliver), None if execution.placement == "inline" else Trial()):
                return
        scheduler.run(pools.enter_context(execution.open_pool(deliver, plan.shape, warm_up, display.note)))


def _notes_on_sites(source: RandomDrops) -> Iterator[str]:
    """What became of a site file's rows, unless each is one cell and no more."""
    geometry, path = source.geometry, source.scenario.network.sites
    sites, heights_m = geometry.antennas.site[-1] + 1, geometry.antennas.height_m
    if path and geometry.antennas.sectored:
        yield f"{path}: {geometry.cells:,} sectors on {sites:,} site{'s' * int(sites > 1)}."
    elif geometry.merged_sites:
        yield f"{path}: merged {geometry.merged_sites:,} rows that repeat a position, leaving {sites:,} sites."
    if trace := geometry.trace:
        speeds_kmh = 3.6 * trace.speeds_mps()
        count = len(trace.first_row) - 1
        users = f"{count:,} user{'s' * (count > 1)} over {trace.span_s:,g} s, up to {len(geometry.user_xy_m):,} at once"
        speeds = f"The median speed is {np.median(speeds_kmh):.3g} km/h, and the highest {speeds_kmh.max():,.0f}"
        yield f"{source.scenario.network.users}: a trace of {users}. {speeds}."
    if path and source.scenario.propagation.record.follows_3gpp:
        if len(given_m := heights_m[~np.isnan(heights_m)]):
            span = f"from {given_m.min():.3g} to {given_m.max():.3g} m"
            yield f"{path}: it gives the heights of {len(given_m):,} of {geometry.cells:,} antennas, {span}."
        else:
            remedy = "If a column holds them, add height=COLUMN to network.site_columns."
            yield f"{path}: no heights were found, so all are {source.propagation.masts.height_m[0]:g} m. {remedy}"
        if len(given_deg := geometry.antennas.tilt_deg[~np.isnan(geometry.antennas.tilt_deg)]):
            span = f"from {given_deg.min():g} to {given_deg.max():g} degrees, in place of propagation.downtilt_deg"
            yield f"{path}: it gives the tilts of {len(given_deg):,} of {geometry.cells:,} antennas, {span}."


def run_campaign(request: CampaignRequest, execution: Execution, folder: Path) -> Results:
    with Progress(shown=execution.progress) as display:
        plan = CampaignPlan(fitted_to(folder, request), execution)
        with locked(folder):
            _run(plan, folder, display)
    return Results(folder)


def _run(plan: CampaignPlan, folder: Path, display: Progress) -> None:
    execution = plan.execution
    manifest, store = _open(folder, plan)
    policies = {f"the policy {each.name}": each.variant or each.fingerprint for each in plan.algorithms}
    for name, mark in (policies | plan.manifest.own_drops | plan.manifest.metrics).items():
        if plan.request.resumable and (part := undescribed_part(mark)):
            display.note(f"This run cannot be resumed: {name} holds {part}.")
    source = plan.points[0].source
    for note in _notes_on_sites(source) if isinstance(source, RandomDrops) else ():
        display.note(note)
    tuned = (plan.manifest.scenario_at(0, name) for name in plan.manifest.points[0].settings)
    scenarios = [point.source.scenario for point in plan.points]
    erring = plan.manifest.algorithms if any(scenario.links.gain_error_db for scenario in scenarios) else {}
    for doubt in (*doubts([*tuned, *scenarios]), *notes_on_gain_errors(erring)):
        display.note(doubt)
    stored = RowIndex(folder, with_totals=plan.precision is not None)
    backlogs = list(plan.backlogs(manifest, stored))
    work_left = any(backlog.missing_rows for backlog in backlogs)
    if work_left and package_versions() not in manifest.versions:
        manifest.versions.append(package_versions())
        if manifest.mixed_code_note:
            display.note(manifest.mixed_code_note)
    note_goals = functools.partial(_note_goals, manifest, folder)
    note_goals(*backlogs)
    if work_left:
        _solve(plan, Scheduler(backlogs, execution, store, stored, display, note_goals), store, display)
    if wide := ", ".join(str(backlog.point) for backlog in backlogs if backlog.too_wide()):
        display.note(f"These points reached --drops {plan.drops:,} before the precision asked for: {wide}.")
