"""Run the study's campaigns, or what they still lack, then draw the figures and judge the claims."""

import itertools
import shlex
import sys
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from edgepad.actors.runtime.addresses import chosen_address
from edgepad.experiments.campaign.execution import Execution
from edgepad.experiments.campaign.request import CampaignRequest
from edgepad.experiments.campaign.running import run_campaign
from edgepad.experiments.reports.page import Block, Command, Paragraph, Section, Table, write_bytes, write_page
from edgepad.experiments.storage.store import locked
from edgepad.experiments.studies.paper import study
from edgepad.experiments.studies.paper.claim_tables import (
    Findings,
    claims_table,
    markdown,
    rules_table,
    settings_table,
    verdicts_table,
)
from edgepad.experiments.studies.paper.claims import CLAIMS, Claim, Finding
from edgepad.experiments.studies.paper.departures import ABOUT_CHANGES, departures_table
from edgepad.experiments.studies.paper.evidence import Evidence, Measured
from edgepad.experiments.studies.paper.figures import paper_plots
from edgepad.network.errors import InputError, RunError, spelt, suggest
from edgepad.network.machine import usable_cpus
from edgepad.network.quantities import check_count

_SOURCE = "Masoudi and Cavdar, IEEE Transactions on Mobile Computing 20(12), 2021 (arXiv 1711.03771)"
_READING = (
    "Printed means jpad-printed and cpad-printed, which follow the paper's Algorithms 1 and 2; repaired means jpad and "
    "cpad. jpad-central solves the paper's programme for all cells at once, here at four task sizes. "
    "Figures are J-PAD's unless the rule names C-PAD, with 95% intervals. A verdict is unclear while its interval "
    "straddles the rule's limit. The paper gives neither the coefficient of local power nor the server's rate; the "
    "preset paper has values fitted to the claims marked so, whose holding there is no independent evidence. "
    "Where a claim does not hold under that preset, the last column lists the settings under which it does: a preset, "
    "an assignment rule and a penetration loss."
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
) -> list[CampaignRequest]:
    """Failed rows are always redone, since they would bias the claims."""
    choices = ["failed", *dict.fromkeys(name for plan in planned for name in plan.algorithms)]
    if (redo := spelt(redo or "failed", choices)) not in choices:
        raise InputError(f"--redo {redo} is none of the study's algorithms. {suggest(redo, choices)}")
    requests = [
        CampaignRequest(
            plan.preset, plan.algorithms, plan.drops, seed, {}, plan.sweep, "failed", per_user=plan.per_user
        )
        for plan in planned
    ]
    places = [place for place, plan in enumerate(planned) if redo in plan.algorithms]
    for place in places:
        requests[place] = replace(requests[place], redo=redo)
    if places:
        requests[places[-1]] = replace(requests[places[-1]], on_discarded=on_discarded)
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


def _evidence(measured: dict[str, Measured], setting: study.Setting, pair: study.Pair) -> Evidence:
    sweeps = (*study.SWEEP_NAMES.values(), study.REGIONS)
    return Evidence(setting.preset, pair, *(measured[setting.folder(name)].under(setting) for name in sweeps))


def _findings(out: Path, planned: dict[str, study.Campaign], measured: dict[str, Measured]) -> Findings:
    """The printed algorithms are tried under every setting, and the others under the presets."""
    presets = [study.Setting(preset) for preset in study.PRESETS]
    evidence = {
        pair: {setting: _evidence(measured, setting, pair) for setting in settings}
        for pair, settings in ((study.PRINTED, study.SETTINGS), (study.REPAIRED, presets))
    }
    for setting, pair in itertools.product(presets, study.WITH_CENTRAL):
        folder = setting.folder(study.CENTRAL)
        by_size = Measured.read(out, replace(planned[folder], per_user=False))
        central = replace(_evidence(measured, setting, pair), by_size=by_size, regions=measured[folder])
        evidence.setdefault(pair, {})[setting] = central

    def tried(claim: Claim, pair: study.Pair) -> dict[study.Setting, Finding]:
        return {setting: found for setting, own in evidence[pair].items() if (found := claim.test(own))}

    return {
        claim: {pair: tried(claim, pair) for pair in evidence if claim.compares or pair not in study.WITH_CENTRAL}
        for claim in CLAIMS
    }


def _sections(command: str, drops: int, measured: dict[str, Measured], findings: Findings) -> list[Section]:
    counts = (
        f"{drops:,} drops a point; {study.fewer_drops(drops):,} for the regions, the other settings and the "
        f"departures; and {study.central_drops(drops):,} for jpad-central."
    )
    claims: list[Block] = [
        Paragraph(f"The claims and figures of {_SOURCE}, from {counts}"),
        Command(command),
        claims_table(findings),
        Paragraph(_READING),
        rules_table(),
        settings_table(findings),
    ]
    departures: list[Block] = [departures_table(measured), *map(Paragraph, ABOUT_CHANGES)]
    sections = [Section("Claims", claims), Section("Why printed and repaired differ", departures)]
    for preset in study.PRESETS:
        about = Paragraph(f"{_ABOUT_PRESET[preset]} Bands are 95% intervals.")
        plots = paper_plots(_evidence(measured, study.Setting(preset), study.PRINTED))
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
    planned = {plan.folder: plan for plan in study.campaigns(drops)}
    requests = dict(zip(planned, _requests(list(planned.values()), seed, redo, on_discarded), strict=True))
    with locked(out):
        _run_campaigns(out, requests, execution)
        measured = {folder: Measured.read(out, plan) for folder, plan in planned.items()}
        findings = _findings(out, planned, measured)
        command = f"edgepad reproduce --out DIR --drops {drops} --seed {seed}"
        tables = map(markdown, (claims_table(findings), rules_table(), departures_table(measured)))
        write_bytes(out / "claims.md", "\n".join([f"From `{command}`:\n", *tables]).encode())
        page = write_page(out, "The paper, reproduced", _sections(command, drops, measured, findings))
    return Reproduction(page, out / "claims.md", verdicts_table(findings))
