"""When a folder may take a run in which one algorithm gives other numbers: only if its old and new rows cannot meet.

Each function makes the two manifests agree where that holds. What still differs is then refused.
"""

from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from edgepad.experiments.campaign.planning import CampaignPlan
from edgepad.experiments.campaign.request import CampaignRequest
from edgepad.experiments.storage.identity import bounds_at_the_scenarios_effort, is_one_drop, is_revised
from edgepad.experiments.storage.manifest import Manifest
from edgepad.experiments.storage.parts import first_failures, holds_rows, parts, read_part
from edgepad.experiments.storage.row_index import RowIndex
from edgepad.network.scenario.loading import load_scenario


def allow_unmixed_revisions(folder: Path, manifest: Manifest, plan: CampaignPlan) -> None:
    """A revised algorithm is no obstacle if the folder has no rows of it, or if the plan cannot add any."""
    there, here = manifest.algorithms, plan.manifest.algorithms
    for name in [name for name in here if is_revised(there.get(name, here[name]), here[name])]:
        stored = RowIndex(folder, with_totals=plan.precision is not None)
        if not stored.holds(name):
            there[name] = here[name]
        elif set(manifest.swept_keys) == set(plan.manifest.swept_keys):
            backlogs = list(plan.backlogs(manifest.model_copy(deep=True), stored))
            adds = any(backlog.missing_rows_of(name) for backlog in backlogs)
            redoes = "failed" in plan.redo and first_failures(folder, 1, name)
            may_go_further = plan.precision and (plan.redo or any(backlog.missing_rows for backlog in backlogs))
            if not (adds or redoes or may_go_further):
                here[name] = there[name]


def allow_another_bound(folder: Path, manifest: Manifest, plan: CampaignPlan) -> None:
    """The bound's effort decides no other algorithm's rows, so it may change whenever no row of a bound stays."""
    effort, solver = plan.manifest.scenario.solver.bound_effort, manifest.scenario.solver
    if effort == solver.bound_effort or "solver.bound_effort" in manifest.swept_keys:
        return
    if not any(map(RowIndex(folder).holds, set(bounds_at_the_scenarios_effort(manifest.algorithms)) - set(plan.redo))):
        solver = solver.model_copy(update={"bound_effort": effort})
        manifest.scenario = manifest.scenario.model_copy(update={"solver": solver})


def allow_mended(folder: Path, manifest: Manifest, plan: CampaignPlan) -> None:
    """A user's file, function or metric may change while it has given no row that stays, but for failed ones."""
    wanted, changed = plan.manifest, manifest.changed_drops(plan.manifest)
    if not changed and manifest.metrics == wanted.metrics:
        return
    stays = ~pc.field("failed") & ~pc.field("algorithm").isin(pa.array(plan.redo, pa.string()))
    tables = (read_part(path, ["drop", "failed", "algorithm"]) for path in parts(folder, "results"))
    solved = {drop for rows in tables for drop in rows.filter(stays)["drop"].unique().to_pylist()}
    if not solved and list(manifest.metrics) == list(wanted.metrics):
        manifest.metrics = dict(wanted.metrics)
    marks, new = list(manifest.own_drops.items()), list(wanted.own_drops.items())
    for place in changed:
        if not solved or (place not in solved and is_one_drop(marks[place][0]) and is_one_drop(new[place][0])):
            marks[place] = new[place]
    manifest.take_own_drops(marks)


def fitted_to(folder: Path, request: CampaignRequest) -> CampaignRequest:
    """A folder keeps its swept keys, and the kind of round limit that it was made with unless another is named."""
    if not (Manifest.is_in(folder) and holds_rows(folder)):
        return request
    stored, key = Manifest.read(folder), "solver.drawn_limit"
    request, drawn = replace(request, stored_keys=stored.swept_keys), stored.scenario.solver.drawn_limit
    if key in request.sweep or drawn is None or load_scenario(request.scenario).solver.drawn_limit is not None:
        return request
    return replace(request, settings={key: drawn, **request.settings})
