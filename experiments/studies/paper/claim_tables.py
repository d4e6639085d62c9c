"""The findings as tables, for the page, the terminal and Markdown."""

from collections import Counter
from collections.abc import Iterator, Mapping

from edgepad.experiments.reports.page import Table
from edgepad.experiments.studies.paper.claims import (
    ADDED,
    CLAIMS,
    FITTED,
    RESULT,
    RUNNING,
    Claim,
    Finding,
    first_large,
    in_percent,
)
from edgepad.experiments.studies.paper.evidence import Measurements
from edgepad.experiments.studies.paper.study import (
    LARGE_TASK,
    OURS,
    PAPERS_RULES,
    PRESETS,
    PRINTED,
    WITH_CENTRAL,
    WITH_REPAIRS,
    Case,
    alternatives,
)

Findings = Mapping[str, Mapping[Claim, Mapping[Case, Finding]]]  # by preset first

_TALLIED, _RULES = (RESULT, FITTED, RUNNING), (OURS, *PAPERS_RULES)


def judged(measured: Measurements, preset: str) -> dict[Claim, dict[Case, Finding]]:
    findings: dict[Claim, dict[Case, Finding]] = {claim: {} for claim in CLAIMS}
    for case in (OURS, *alternatives(preset), WITH_REPAIRS):
        evidence = measured.evidence(preset, case)
        for claim in CLAIMS:
            if (claim.compares or case != WITH_CENTRAL) and (finding := claim.test(evidence)):
                findings[claim][case] = finding
    return findings


def overturning(found: Mapping[Case, Finding]) -> list[Case]:
    """The other choices that give another verdict. A wider interval is no other verdict."""
    return [case for case in found if case.kind and found[case].verdict not in (found[OURS].verdict, "unclear")]


def _changes(found: Mapping[Case, Finding]) -> str:
    """Such as "no with best-user, half M; in part with 60 dB walls"."""
    words: dict[str, list[str]] = {}
    for case in overturning(found):
        words.setdefault(found[case].verdict, []).append(case.words)
    return "; ".join(f"{verdict} with {', '.join(cases)}" for verdict, cases in words.items())


def _counted(findings: Findings, preset: str, case: Case, group: str) -> Counter[str]:
    return Counter(found[case].verdict for claim, found in findings[preset].items() if claim.group == group)


def _held(verdicts: Counter[str]) -> str:
    return f"{verdicts['yes']} of {verdicts.total()}"


def _others(verdicts: Counter[str]) -> str:
    others = [f"{verdicts[verdict]} {verdict}" for verdict in ("in part", "unclear", "untested") if verdicts[verdict]]
    return f" ({', '.join(others)})" * bool(others)


def summary(findings: Findings) -> str:
    counts = (_counted(findings, "paper", OURS, group) for group in _TALLIED)
    results, fitted, running = (f"{_held(verdicts)} hold{_others(verdicts)}" for verdicts in counts)
    held = [of for claim, of in findings["paper"].items() if claim.group != ADDED and of[OURS].verdict == "yes"]
    return (
        "For the printed algorithms at the paper's parameters: "
        f"of its results that no constant was fitted to, {results}. Of those that two were fitted to, {fitted}. "
        f"Of its claims on running the algorithms, {running}. Of all {len(held)} that hold, "
        f"{sum(bool(overturning(found)) for found in held)} no longer do when one choice of ours is changed."
    )


def tally_table(findings: Findings, measured: Measurements) -> Table:
    def row(preset: str, case: Case) -> Iterator[str]:
        evidence = measured.evidence(preset, case)
        yield from (preset, case.words + (" (ours)" if case == OURS else " (the paper's)"))
        counts = (_counted(findings, preset, case, group) for group in _TALLIED)
        yield from (_held(verdicts) + _others(verdicts) for verdicts in counts)
        yield from (in_percent(evidence.by_size.saving(name)[first_large(evidence)]) for name in PRINTED)

    savings = (f"{name} saves, at {LARGE_TASK:g}x" for name in ("J-PAD", "C-PAD"))
    headings = ["Preset", "Assignment rule", *(f"Hold: {group}" for group in _TALLIED), *savings]
    return Table(headings, [list(row(preset, case)) for preset in PRESETS for case in _RULES], 5)


def _title(claim: Claim, preset: str) -> str:
    return claim.words + {FITTED: " (fitted)" * (preset == "paper"), ADDED: f" ({ADDED})"}.get(claim.group, "")


def claims_table(findings: Findings, preset: str) -> Table:
    rows = [
        [str(number), _title(claim, preset), *found[OURS], _changes(found), found[WITH_REPAIRS].verdict]
        for number, (claim, found) in enumerate(findings[preset].items(), 1)
    ]
    headings = ["", f"Claim, under the preset {preset}", "Holds", "Measured", "With another choice", "Repaired"]
    return Table(headings, rows, len(headings))


def verdicts_table(findings: Findings) -> Table:
    """For the terminal: the tally, then the paper's own claims without their figures."""
    columns = [*(("paper", case) for case in _RULES), ("loaded", OURS)]
    rows = [[f"Hold: {group}", *(_held(_counted(findings, *at, group)) for at in columns), ""] for group in _TALLIED]
    for claim in (claim for claim in CLAIMS if claim.group != ADDED):
        kinds = ", ".join(dict.fromkeys(case.kind for case in overturning(findings["paper"][claim])))
        rows.append([_title(claim, "paper"), *(findings[at][claim][case].verdict for at, case in columns), kinds])
    headings = ["as printed, under the preset paper", *(case.words for case in _RULES), "loaded", "rests on our"]
    return Table(headings, rows, len(headings))


def rules_table() -> Table:
    rows = [[str(number), claim.rule] for number, claim in enumerate(CLAIMS, 1)]
    return Table(["", "What is measured, and when the claim holds"], rows, 2)


def cases_table(findings: Findings) -> Table:
    rows = [
        [f"{number}. {claim.words}", preset, case.words, *finding]
        for number, claim in enumerate(CLAIMS, 1)
        for preset in PRESETS
        for case, finding in findings[preset][claim].items()
    ]
    return Table(["Claim", "Preset", "With", "Holds", "Measured"], rows, 5, "Every claim in every case", folded=True)


def markdown(table: Table) -> str:
    lines = [table.headings, ["---"] * len(table.headings), *table.rows]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)
