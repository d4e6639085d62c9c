"""A study's tables, the same in the terminal and in the report."""

from collections.abc import Callable, Sequence

import numpy as np

from edgepad.actors.messages import LINKS
from edgepad.experiments.reports.page import Table
from edgepad.experiments.reports.tables import LOOP_NOTE, key_cells
from edgepad.experiments.statistics.estimates import mean_of
from edgepad.experiments.statistics.formatting import figures, kilobytes, percent, tenths, with_interval
from edgepad.experiments.studies.convergence.cases import OUTCOMES, Case
from edgepad.experiments.studies.convergence.latencies import Latencies

LINK_LABELS = tuple(link.replace("_", " ") for link in LINKS)


def _table(cases: Sequence[Case], cells: Callable[[Case], dict[str, str]], caption: str) -> Table:
    swept = list(cases[0].values)
    rows = [key_cells(case.values, swept) | {"algorithm": case.algorithm} | cells(case) for case in cases]
    return Table.of(rows, len(swept) + 1, caption)


def _rounds(case: Case, percentile: int) -> str:
    """Over all drops, so it is unknown unless that share of them converged."""
    rounds = np.percentile(np.where(case.converged, case.rounds, np.inf), percentile, method="inverted_cdf")
    if rounds < np.inf:
        return f"{rounds:,.0f}"
    return "-" if case.outcome_shares[OUTCOMES.index("stalled")] else f">{case.rounds[~case.converged].min():,}"


def outcome_table(cases: Sequence[Case]) -> Table:
    def cells(case: Case) -> dict[str, str]:
        shares = dict(zip(OUTCOMES, case.outcome_shares, strict=True))
        return {
            "drops": f"{len(case.rounds):,}",
            **{outcome: percent(shares[outcome]) for outcome in ("converged", "cycling", "stalled")},
            "to converge, median": _rounds(case, 50),
            "90%": _rounds(case, 90),
            "power, W (95%)": with_interval(*mean_of(case.total_power_w)),
            "rounds": tenths(case.total_rounds.mean()),
            "kB": kilobytes(case.link_bytes.sum() + case.settling_bytes),
            "short": percent(case.short_share),
            "missed": percent(case.missed_share),
            "feasible": percent(case.feasible.mean()),
        }

    caption = f"The rounds to converge are percentiles over all drops, if so many converged.\n{LOOP_NOTE}"
    return _table(cases, cells, caption)


def signalling_table(cases: Sequence[Case]) -> Table:
    def cells(case: Case) -> dict[str, str]:
        return {
            **{f"{label}, kB": kilobytes(sent) for label, sent in zip(LINK_LABELS, case.link_bytes, strict=True)},
            "those, kB a round": kilobytes(case.link_bytes.sum() / case.rounds.mean()),
            "settling, kB": kilobytes(case.settling_bytes),
        }

    return _table(cases, cells, "Mean bytes sent in a drop, lost messages included: in the loop, and in settling.")


def settling_table(cases: Sequence[Case]) -> Table:
    def cells(case: Case) -> dict[str, str]:
        return {
            "users short, mean": f"{case.short_before_settling.mean():.2f}",
            "most": f"{case.short_before_settling.max():,}",
            "drops with any": percent((case.short_before_settling > 0).mean()),
            "settling rounds, mean": tenths(case.settling_rounds.mean()),
            "missed after": percent(case.missed_share),
            "feasible after": percent(case.feasible.mean()),
        }

    return _table(cases, cells, "Users whose rate, under the true interference, fell short when the rounds ended.")


def time_table(cases: Sequence[Case], latencies: Latencies) -> Table:
    def cells(case: Case) -> dict[str, str]:
        times_ms = latencies.decision_ms(case)
        return {
            "a round, ms": figures(latencies.round_ms(case)),
            "to decide, median ms": figures(np.percentile(times_ms, 50, method="inverted_cdf")),
            "90%": figures(np.percentile(times_ms, 90, method="inverted_cdf")),
            "deadline, ms": "-" if np.isnan(case.deadline_ms) else figures(case.deadline_ms),
            "decided by then": percent(np.heaviside(case.deadline_ms - times_ms, 1).mean()),
        }

    caption = (
        f"Time to decide, at {latencies.access_ms:g} ms on the access link and {latencies.backhaul_ms:g} ms on the "
        "backhaul, one way. A drop that does not converge takes all its rounds."
    )
    return _table(cases, cells, caption)
