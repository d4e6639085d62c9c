"""A study's tables, the same in the terminal and in the report."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from edgepad.actors.messages import LINKS
from edgepad.experiments.reports.columns import LOOP_NOTE
from edgepad.experiments.reports.page import Table
from edgepad.experiments.statistics.estimates import mean_of
from edgepad.experiments.statistics.formatting import figures, kilobytes, percent, tenths, with_interval
from edgepad.experiments.studies.convergence.cases import OUTCOMES, Case
from edgepad.experiments.studies.convergence.latencies import Latencies
from edgepad.network.scenario.loading import value_text
from edgepad.support.arrays import Floats

LINK_LABELS = tuple(link.replace("_", " ") for link in LINKS)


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
    if rounds < np.inf:
        return f"{rounds:,.0f}"
    return "-" if case.outcome_shares[OUTCOMES.index("stalled")] else f">{case.rounds[~case.converged].min():,}"


def outcome_table(cases: Sequence[Case]) -> Table:
    def share(outcome: str) -> Callable[[Case], str]:
        return lambda case: percent(case.outcome_shares[OUTCOMES.index(outcome)])

    columns: dict[str, Callable[[Case], str]] = {
        "drops": lambda case: f"{len(case.rounds):,}",
        **{outcome: share(outcome) for outcome in ("converged", "cycling", "stalled")},
        "to converge, median": lambda case: _rounds(case, 50),
        "90%": lambda case: _rounds(case, 90),
        "power, W (95%)": lambda case: with_interval(*mean_of(case.total_power_w)),
        "rounds": lambda case: tenths(case.total_rounds.mean()),
        "kB": lambda case: kilobytes(case.link_bytes.sum() + case.settling_bytes),
        "short": lambda case: percent(case.short_share),
        "missed": lambda case: percent(case.missed_share),
        "feasible": lambda case: percent(case.feasible.mean()),
    }
    caption = f"The rounds to converge are percentiles over all drops, if so many converged.\n{LOOP_NOTE}"
    return _table(cases, columns, caption)


def signalling_table(cases: Sequence[Case]) -> Table:
    def on(link: int) -> Callable[[Case], str]:
        return lambda case: kilobytes(case.link_bytes[link])

    columns = {f"{label}, kB": on(link) for link, label in enumerate(LINK_LABELS)}
    columns["those, kB a round"] = lambda case: kilobytes(case.link_bytes.sum() / case.rounds.mean())
    columns["settling, kB"] = lambda case: kilobytes(case.settling_bytes)
    return _table(cases, columns, "Mean bytes sent in a drop, lost messages included: in the loop, and in settling.")


def settling_table(cases: Sequence[Case]) -> Table:
    columns: dict[str, Callable[[Case], str]] = {
        "users short, mean": lambda case: f"{case.short_before_settling.mean():.2f}",
        "most": lambda case: f"{case.short_before_settling.max():,}",
        "drops with any": lambda case: percent((case.short_before_settling > 0).mean()),
        "settling rounds, mean": lambda case: tenths(case.settling_rounds.mean()),
        "missed after": lambda case: percent(case.missed_share),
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
