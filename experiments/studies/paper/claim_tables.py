"""The findings as tables, for the page, the terminal and Markdown."""

from collections import defaultdict
from collections.abc import Mapping

from edgepad.experiments.reports.page import Table
from edgepad.experiments.studies.paper.claims import CLAIMS, Claim, Finding
from edgepad.experiments.studies.paper.study import PRESETS, PRINTED, REPAIRED, Pair, Setting

Findings = Mapping[Claim, Mapping[Pair, Mapping[Setting, Finding]]]


def _named(settings: list[Setting]) -> str:
    """Such as "paper, best-user, 0/20 dB; loaded, turns, 40 dB"."""
    losses = defaultdict(list)
    for setting in settings:
        losses[f"{setting.preset}, {setting.assignment}"].append(f"{setting.loss_db:g}")
    return "; ".join(f"{start}, {'/'.join(values)} dB" for start, values in losses.items())


def _appears_under(found: Mapping[Setting, Finding]) -> str:
    if found[Setting("paper")].verdict == "yes":
        return ""
    holds, unclear = ([s for s, finding in found.items() if finding.verdict == wanted] for wanted in ("yes", "unclear"))
    if holds:
        return _named(holds)
    return f"none of the {len(found)} tried" + (f" ({len(unclear)} unclear)" if unclear else "")


def _judged(pair: Pair) -> str:
    return {PRINTED: "printed", REPAIRED: "repaired"}.get(pair, f"{pair.jpad}, {pair.cpad}")


def claims_table(findings: Findings) -> Table:
    headings = ["", "Claim", "Algorithms", "Preset paper", "Holds", "Preset loaded", "Holds", "Otherwise holds under"]
    rows = [
        [
            *([str(number), claim.words + " (fitted)" * claim.fitted] if pair == PRINTED else ["", ""]),
            _judged(pair),
            *(text for preset in PRESETS for text in reversed(found[Setting(preset)])),
            _appears_under(found) if pair == PRINTED else "",
        ]
        for number, (claim, by_pair) in enumerate(findings.items(), 1)
        for pair, found in by_pair.items()
    ]
    return Table(headings, rows, len(headings))


def verdicts_table(findings: Findings) -> Table:
    """Narrow enough for a terminal."""
    rows = [
        [claim.words, *(by_pair[pair][Setting(preset)].verdict for pair in (PRINTED, REPAIRED) for preset in PRESETS)]
        for claim, by_pair in findings.items()
    ]
    return Table(["does the claim hold", "printed: paper", "loaded", "repaired: paper", "loaded"], rows, 5)


def rules_table() -> Table:
    rows = [[str(number), claim.rule] for number, claim in enumerate(CLAIMS, 1)]
    return Table(["", "What is measured, and when the claim holds"], rows, 2)


def settings_table(findings: Findings) -> Table:
    rows = [
        [f"{number}. {claim.words}", _named([setting]), *reversed(finding)]
        for number, (claim, by_pair) in enumerate(findings.items(), 1)
        for setting, finding in by_pair[PRINTED].items()
    ]
    return Table(
        ["Claim", "Setting", "Figure", "Holds"], rows, 4, "The printed algorithms under every setting", folded=True
    )


def markdown(table: Table) -> str:
    lines = [table.headings, ["---"] * len(table.headings), *table.rows]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)
