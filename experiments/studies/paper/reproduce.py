"""Run the study's campaigns, or what they still lack, then draw the figures and judge the claims."""

import shlex
import sys
import warnings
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
)
from edgepad.experiments.studies.paper.claims import CLAIMS
from edgepad.experiments.studies.paper.evidence import Evidence, Measured
from edgepad.experiments.studies.paper.figures import paper_plots
from edgepad.network.errors import InputError, RunError
from edgepad.network.machine import usable_cpus
from edgepad.network.quantities import check_count

_SOURCE = "Masoudi and Cavdar, IEEE Transactions on Mobile Computing 20(12), 2021 (arXiv 1711.03771)"
_READING = (
    "Figures are J-PAD's unless the rule names C-PAD, with 95% intervals. A verdict is unclear while its interval "
    "straddles the rule's limit. The paper gives neither the coefficient of local power nor the server's rate; the "
    "preset paper has values fitted to the claims marked so, whose holding there is no independent evidence. "
    "Where a claim does not hold under that preset, the last column lists the settings under which it does: a preset, "
    "an assignment rule and a penetration loss."
)
_ABOUT_PRESET = {
    "paper": "The paper's parameter table, with the two fitted constants. Radio power is tiny, so curves coincide.",
    "loaded": "The same network with 300 kbit tasks and no server limit, where interference decides. "
    "Priced is not from the paper.",
}


@dataclass(frozen=True)
class Reproduction:
    page: Path
    claims_file: Path
    claims: Table


def _run_campaigns(out: Path, planned: list[study.Campaign], seed: int, execution: Execution) -> None:
    with ExitStack() as stack:
        if execution.placement == "worker":  # the others need a Ray that is sized for their teams
            from edgepad.actors.runtime.ray_session import ray_session

            cpus = execution.workers or usable_cpus()
            stack.enter_context(ray_session(chosen_address(execution.address), cpus, warnings.warn))
        for number, plan in enumerate(planned, 1):
            if execution.progress:
                print(f"Campaign {number} of {len(planned)}: {plan.folder}", file=sys.stderr)
            request = CampaignRequest(
                plan.preset, plan.algorithms, plan.drops, seed, sweep=plan.sweep, per_user=plan.per_user
            )
            results = run_campaign(replace(request, redo="failed"), execution, out / plan.folder)
            if results.failed:
                status = shlex.join(["edgepad", "status", str(results.folder)])
                raise RunError(f"{results.failed:,} rows failed, which would bias the claims. See why with: {status}")


def _sections(command: str, drops: int, evidence: dict[study.Setting, Evidence], findings: Findings) -> list[Section]:
    counts = f"{drops:,} drops a point, and {study.region_drops(drops):,} for the regions."
    claims: list[Block] = [
        Paragraph(f"The claims and figures of {_SOURCE}, from {counts}"),
        Command(command),
        claims_table(findings),
        Paragraph(_READING),
        rules_table(),
        settings_table(findings),
    ]
    sections = [Section("Claims", claims)]
    for preset in study.PRESETS:
        about = Paragraph(f"{_ABOUT_PRESET[preset]} Bands are 95% intervals.")
        sections.append(Section(f"Preset {preset}", [about, *paper_plots(evidence[study.Setting(preset)])]))
    return sections


def reproduce(out: Path, drops: int, seed: int, execution: Execution) -> Reproduction:
    """Write report.html, figures/ and claims.md into `out`, from the first `drops` drops of its campaigns."""
    check_count("--drops", drops, 2, 1_000_000)
    check_count("--seed", seed, 0)
    if (out / "results").exists():
        raise InputError(f"{out} holds a campaign, whose report this would replace. Give another --out.")
    planned = list(study.campaigns(drops))
    with locked(out):
        _run_campaigns(out, planned, seed, execution)
        measured = {plan.folder: Measured.read(out, plan) for plan in planned}
        sweeps = (*study.SWEEP_NAMES.values(), study.REGIONS)
        evidence = {
            setting: Evidence(setting.preset, *(measured[setting.folder(name)].under(setting) for name in sweeps))
            for setting in study.SETTINGS
        }
        findings = {
            claim: {setting: found for setting, own in evidence.items() if (found := claim.test(own))}
            for claim in CLAIMS
        }
        command, claims = f"edgepad reproduce --out DIR --drops {drops} --seed {seed}", claims_table(findings)
        text = f"From `{command}`:\n\n{markdown(claims)}\n{markdown(rules_table())}"
        write_bytes(out / "claims.md", text.encode())
        page = write_page(out, "The paper, reproduced", _sections(command, drops, evidence, findings))
    return Reproduction(page, out / "claims.md", claims)
