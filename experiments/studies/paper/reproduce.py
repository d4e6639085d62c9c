"""Run the study's campaigns, or what they still lack, then draw the figures and judge the claims."""

import shlex
import sys
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from edgepad.actors.runtime.starting.addresses import chosen_address
from edgepad.algorithms.naming import names_among
from edgepad.experiments.campaign.request import CampaignRequest
from edgepad.experiments.campaign.running import run_campaign
from edgepad.experiments.execution.options import Execution
from edgepad.experiments.reports.page import Block, Command, Paragraph, Section, Table, write_bytes, write_page
from edgepad.experiments.storage.migration import lacks_settling_bytes
from edgepad.experiments.storage.parts import parts, read_part
from edgepad.experiments.storage.store import locked
from edgepad.experiments.studies.paper import study
from edgepad.experiments.studies.paper.claim_tables import (
    Findings,
    cases_table,
    claims_table,
    judged,
    markdown,
    rules_table,
    summary,
    tally_table,
    verdicts_table,
)
from edgepad.experiments.studies.paper.departures import ABOUT_CHANGES, departures_table
from edgepad.experiments.studies.paper.evidence import Measurements
from edgepad.experiments.studies.paper.figures import paper_plots
from edgepad.support.errors import InputError, RunError, suggest
from edgepad.support.machine import usable_cpus
from edgepad.support.quantities import check_count

_SOURCE = "Masoudi and Cavdar, IEEE Transactions on Mobile Computing 20(12), 2021 (arXiv 1711.03771)"
_READING = (
    "The verdicts are on jpad-printed and cpad-printed, which follow the paper's Algorithms 1 and 2. A claim holds if "
    "the whole 95% interval meets its rule for both, and in part if it does so for one, or over part of the range. It "
    "is unclear while an interval straddles the rule's limit. The column Repaired is on jpad and cpad, and no verdict "
    "on the paper. The paper gives neither M, the coefficient of local power, nor the server's rate; the preset paper "
    "has values fitted to the claims marked so, whose holding there is no independent evidence.",
    "Each claim is judged again with one of our choices changed at a time, and those that change its verdict are "
    "listed. The assignment rule turns is ours; best-user is the paper's Proposition 1, and best-subchannel its "
    "equation 24. Walls are a penetration loss on every link. A task size such as 1.5x is a multiple of the preset's. "
    "jpad-central solves the paper's programme for all cells at once, here at four task sizes.",
)
_ABOUT_PRESET = {
    "paper": "The paper's parameter table, with the two fitted constants. Radio power is tiny.",
    "loaded": "The same network with 300 kbit tasks and no server limit, where interference decides. "
    "Priced is not from the paper.",
}


@dataclass(frozen=True)
class Reproduction:
    page: Path
    claims_file: Path
    verdicts: Table


def _requests(
    planned: list[study.Campaign], seed: int, redo: str | None, on_discarded: Callable[[], None]
) -> dict[str, CampaignRequest]:
    """By folder. Failed rows are always redone, since they would bias the claims."""
    choices = ["failed", *dict.fromkeys(name for plan in planned for name in plan.algorithms)]
    for name in (names := list(names_among(redo or "failed", choices))):
        if name not in choices:
            raise InputError(f"--redo {name} is none of the study's algorithms. {suggest(name, choices)}")
    requests, last_redone = {}, None
    for plan in planned:
        redone = [name for name in names if name in plan.algorithms]
        request = CampaignRequest(plan.preset, plan.algorithms, plan.drops, seed, plan.settings, plan.sweep)
        requests[plan.folder] = replace(request, redo=["failed", *redone], per_user=plan.per_user)
        last_redone = plan.folder if redone else last_redone
    if last_redone:
        requests[last_redone] = replace(requests[last_redone], on_discarded=on_discarded)
    return requests


def _run_campaigns(out: Path, requests: dict[str, CampaignRequest], execution: Execution) -> None:
    with ExitStack() as stack:
        if execution.placement == "worker":  # the others need a Ray that is sized for their teams
            from edgepad.actors.runtime.ray_session import ray_session

            cpus = execution.workers or usable_cpus()
            stack.enter_context(ray_session(chosen_address(execution.address), cpus, warnings.warn))
        for number, (folder, request) in enumerate(requests.items(), 1):
            if execution.progress:
                print(f"Campaign {number} of {len(requests)}: {folder}", file=sys.stderr)
            results = run_campaign(request, execution, out / folder)
            if results.failed:
                status = shlex.join(["edgepad", "status", str(results.folder)])
                raise RunError(f"{results.failed:,} rows failed, which would bias the claims. See why with: {status}")


def _refuse_earlier_release(out: Path) -> None:
    """Its rows would bias the claims on bytes and convergence."""
    if any(lacks_settling_bytes(partial(read_part, path)) for at in out.glob("*/*/") for path in parts(at, "results")):
        raise InputError(
            f"{out} is from an earlier release, which did not count the bytes of settling. Give another --out. "
            "Its campaigns still open with edgepad status, report and export."
        )


def _sections(command: str, drops: int, measured: Measurements, findings: Findings) -> list[Section]:
    counts = (
        f"{drops:,} drops a point; {study.fewer_drops(drops):,} for the regions, the other choices and the "
        f"departures; and {study.central_drops(drops):,} for jpad-central."
    )
    claims: list[Block] = [
        Paragraph(summary(findings)),
        tally_table(findings, measured),
        Paragraph(f"The claims and figures of {_SOURCE}, from {counts}"),
        Command(command),
        *map(Paragraph, _READING),
        *(claims_table(findings, preset) for preset in study.PRESETS),
        rules_table(),
        cases_table(findings),
    ]
    departures: list[Block] = [departures_table(measured.by_drop), *map(Paragraph, ABOUT_CHANGES)]
    sections = [Section("Claims", claims), Section("Why printed and repaired differ", departures)]
    for preset in study.PRESETS:
        about = Paragraph(f"{_ABOUT_PRESET[preset]} Bands are 95% intervals.")
        plots = paper_plots(measured.evidence(preset, study.OURS), measured.by_user[f"{preset}/{study.REGIONS}"])
        sections.append(Section(f"Preset {preset}", [about, *plots]))
    return sections


def reproduce(
    out: Path,
    drops: int,
    seed: int,
    execution: Execution,
    redo: str | None = None,
    on_discarded: Callable[[], None] = lambda: None,
) -> Reproduction:
    """Write report.html, figures/ and claims.md into `out`, from the first `drops` drops of its campaigns."""
    check_count("--drops", drops, 2, 1_000_000)
    check_count("--seed", seed, 0)
    if (out / "results").exists():
        raise InputError(f"{out} holds a campaign, whose report this would replace. Give another --out.")
    planned = list(study.campaigns(drops))
    requests = _requests(planned, seed, redo, on_discarded)
    with locked(out):
        _refuse_earlier_release(out)
        _run_campaigns(out, requests, execution)
        measured = Measurements(out, planned)
        findings = {preset: judged(measured, preset) for preset in study.PRESETS}
        command = f"edgepad reproduce --out DIR --drops {drops} --seed {seed}"
        claims = (claims_table(findings, preset) for preset in study.PRESETS)
        tables = [tally_table(findings, measured), *claims, rules_table(), departures_table(measured.by_drop)]
        text = "\n".join([f"{summary(findings)}\n", f"From `{command}`:\n", *map(markdown, tables)])
        write_bytes(out / "claims.md", text.encode())
        page = write_page(out, "The paper, reproduced", _sections(command, drops, measured, findings))
    return Reproduction(page, out / "claims.md", verdicts_table(findings))
