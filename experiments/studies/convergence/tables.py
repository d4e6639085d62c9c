"""A study's tables, the same in the terminal and in the report."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from edgepad.actors.messages import LINKS
from edgepad.experiments.reports.page import Table
from edgepad.experiments.statistics.estimates import mean_of
from edgepad.experiments.statistics.formatting import percent, with_interval
from edgepad.experiments.studies.convergence.cases import Case
from edgepad.experiments.studies.convergence.latencies import Latencies
from edgepad.network.arrays import Floats
from edgepad.network.scenario.loading import value_text

LINK_LABELS = tuple(link.replace("_", " ") for link in LINKS)


def figures(value: float) -> str:
    """Three significant digits, or the whole number."""
    return f"{value:,.0f}" if value >= 99.95 else f"{value:.3g}"


def _table(cases: Sequence[Case], columns: Mapping[str, Callable[[Case], str]], caption: str) -> Table:
    keys = [*cases[0].values, "algorithm"]
    rows = [
        [*map(value_text, case.values.values()), case.algorithm, *(text(case) for text in columns.values())]
        for case in cases
    ]
    return Table([*keys, *columns], rows, len(keys), caption)


def _rounds(case: Case, percentile: int) -> str:
    """Over all drops, so it is unknown unless that share of them converged."""
    rounds = np.percentile(np.where(case.converged, case.rounds, np.inf), percentile, method="inverted_cdf")
    return f"{rounds:,.0f}" if rounds < np.inf else f">{case.rounds.max():,}"


def outcome_table(cases: Sequence[Case]) -> Table:
    columns: dict[str, Callable[[Case], str]] = {
        "drops": lambda case: f"{len(case.rounds):,}",
        "converged": lambda case: percent(case.outcome_shares[0]),
        "cycling": lambda case: percent(case.outcome_shares[1]),
        "rounds, median": lambda case: _rounds(case, 50),
        "90%": lambda case: _rounds(case, 90),
        "power, W (95%)": lambda case: with_interval(*mean_of(case.total_power_w)),
        "kB": lambda case: figures(case.link_bytes.sum() / 1000),
        "short": lambda case: f"{case.short_before_settling.mean():.2f}",
        "feasible": lambda case: percent(case.feasible.mean()),
    }
    caption = (
        "Rounds to converge are percentiles over all drops. kB is a drop's signalling, and short its users who would "
        "have missed their deadline without settling; both are means."
    )
    return _table(cases, columns, caption)


def signalling_table(cases: Sequence[Case]) -> Table:
    def kilobytes(link: int) -> Callable[[Case], str]:
        return lambda case: figures(case.link_bytes[link] / 1000)

    columns = {f"{label}, kB": kilobytes(link) for link, label in enumerate(LINK_LABELS)}
    columns["all, kB a round"] = lambda case: figures(case.link_bytes.sum() / case.rounds.mean() / 1000)
    return _table(cases, columns, "Mean bytes sent in a drop, lost messages included, up to the settling phase.")


def settling_table(cases: Sequence[Case]) -> Table:
    columns: dict[str, Callable[[Case], str]] = {
        "users short, mean": lambda case: f"{case.short_before_settling.mean():.2f}",
        "most": lambda case: f"{case.short_before_settling.max():,}",
        "drops with any": lambda case: percent((case.short_before_settling > 0).mean()),
        "settling rounds, mean": lambda case: f"{case.settling_rounds.mean():.1f}",
        "feasible after": lambda case: percent(case.feasible.mean()),
    }
    return _table(cases, columns, "Users whose rate, under the true interference, fell short when the rounds ended.")


def decision_ms(case: Case, latencies: Latencies) -> Floats:
    return latencies.decision_ms(case.rounds, case.settling_rounds, asks_users=case.asks_users)


def time_table(cases: Sequence[Case], latencies: Latencies) -> Table:
    def time_ms(percentile: int) -> Callable[[Case], str]:
        return lambda case: figures(np.percentile(decision_ms(case, latencies), percentile, method="inverted_cdf"))

    columns: dict[str, Callable[[Case], str]] = {
        "a round, ms": lambda case: figures(latencies.round_ms(asks_users=case.asks_users)),
        "to decide, median ms": time_ms(50),
        "90%": time_ms(90),
        "deadline, ms": lambda case: figures(case.deadline_ms),
        "decided by then": lambda case: percent((decision_ms(case, latencies) <= case.deadline_ms).mean()),
    }
    caption = (
        f"Time to decide, at {latencies.access_ms:g} ms on the access link and {latencies.backhaul_ms:g} ms on the "
        "backhaul, one way. A drop that does not converge takes all its rounds."
    )
    return _table(cases, columns, caption)
