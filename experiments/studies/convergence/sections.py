"""The report's sections on convergence, for any campaign with traces."""

from collections.abc import Sequence
from pathlib import Path

from edgepad.experiments.reports.curves import evenly
from edgepad.experiments.reports.frontier import frontier_section
from edgepad.experiments.reports.page import Block, Paragraph, Section, write_page
from edgepad.experiments.reports.style import told_apart
from edgepad.experiments.reports.tables import settings_tables
from edgepad.experiments.storage.manifest import Manifest
from edgepad.experiments.storage.results import Results
from edgepad.experiments.studies.convergence import plots, tables
from edgepad.experiments.studies.convergence.cases import Case, read_cases, read_residuals, read_resting_shares
from edgepad.experiments.studies.convergence.latencies import Latencies
from edgepad.network.scenario.own import function_named


def _time_blocks(cases: Sequence[Case], shown: Sequence[Case], latencies: Latencies | None) -> list[Block]:
    if latencies is None:
        return [Paragraph("For this, give edgepad convergence both --access-latency-ms and --backhaul-latency-ms.")]
    explanation = Paragraph(
        "A round crosses the backhaul twice, and the access link twice if the users decide, as in C-PAD. A settling "
        "round crosses the backhaul twice. Where stations measure their interference, either round crosses the access "
        "link twice instead, and the backhaul once if they talk to each other. The users' first message and the final "
        "order add one access latency each. Computing takes no time here, and the time to decide is not taken off the "
        "time left to upload."
    )
    return [explanation, plots.time_plot(shown, latencies), tables.time_table(cases, latencies)]


def convergence_sections(results: Results) -> list[Section]:
    """None at all if the folder holds no traces."""
    cases = read_cases(results.folder)
    if not cases:
        return []
    every_point = list(dict.fromkeys(case.point for case in cases))
    points = evenly(every_point, plots.MOST_PANELS)
    shown = [case for case in cases if case.point in points]
    introduction = (
        "A drop is at rest once every base station has acted on reports, and neighbours' messages, sent since the last "
        "change, so silence never counts. It has converged if each user who sends then meets its rate, under the "
        "interference that its station last heard, and otherwise it has stalled. A change is a residual at or above "
        "the tolerance. That is the largest of a user's relative move in power, the algorithm's own residual and, "
        "with damping, the relative gap between the smoothed interference and the reported one."
    )
    if len(points) < len(every_point):
        introduction += f" Figures by point show {len(points)} of the {len(every_point):,} points; tables show all."
    convergence: list[Block] = [
        Paragraph(introduction),
        tables.outcome_table(cases),
        plots.residual_plot(shown, read_residuals(results.folder, shown)),
        *plots.resting_plots(shown, read_resting_shares(results.folder, shown)),
        plots.rounds_plot(shown),
        *plots.share_plots(cases),
        plots.outcome_plot(shown),
    ]
    settling = Paragraph(
        "After its rounds a drop settles, unless its algorithm asks for none: assignments freeze, powers rise to meet "
        "the rates, and users who cannot be served compute locally. It waits for the same backhaul as the loop, and "
        "hears the same noise, so it may leave users short. Each of those is a miss. Powers in this report are those "
        "after settling."
    )
    return [
        Section("Convergence", convergence),
        Section("Signalling", [plots.signalling_plot(shown), tables.signalling_table(cases)._replace(folded=True)]),
        Section("Settling", [settling, tables.settling_table(cases)]),
        Section("Time to decide", _time_blocks(cases, shown, Latencies.kept_in(results.folder))),
    ]


def write_convergence_report(results: Results) -> Path:
    """These sections alone. `edgepad report` writes a page that has them among all the others."""
    manifest = Manifest.read(results.folder)
    gaps = {
        "Failed rows: {:,}. They are left out of every figure, which may bias it.": results.failed,
        "Unfinished. Rows still missing: {:,}.": results.missing,
    }
    summary = sorted(results.summary().to_pylist(), key=lambda row: [row[key] for key in manifest.swept_keys])
    with told_apart(list(manifest.algorithms)):
        frontier = frontier_section(summary, manifest.swept_keys, function_named(manifest.scenario))
        drawn = [frontier, *convergence_sections(results)]
    sections = [
        Section("Gaps", [Paragraph(text.format(count), warning=True) for text, count in gaps.items() if count]),
        *drawn,
        Section("Settings", settings_tables(manifest)),
    ]
    return write_page(results.folder, f"Convergence: {manifest.scenario.name}", sections)
