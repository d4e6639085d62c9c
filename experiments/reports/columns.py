"""Which of a summary's columns are worth showing, the same in the terminal and in reports."""

from collections.abc import Mapping, Sequence
from typing import Any

LOOP_NOTE = "Rounds and kB include settling. Short is the share of users below their rate when the loop ended."
_IF_ABOVE_ZERO = ("failed", "stalled_share")
_IF_KNOWN = ("certified_gap", "optimality_gap")
_OF_SNAPSHOTS = ("total_rounds", "short_share", "converged_share")


def has_misses(rows: Sequence[Mapping[str, Any]]) -> bool:
    """An episode's are shown even if there are none. A snapshot without any says so by being feasible."""
    return any(row["missed_share"] or row["tasks"] is not None for row in rows)


def is_shown(column: str, summary: Sequence[Mapping[str, Any]]) -> bool:
    if column in _IF_ABOVE_ZERO:
        return any(row[column] for row in summary)
    if column in _IF_KNOWN:
        return any(row[column] is not None for row in summary)
    if column in _OF_SNAPSHOTS:
        return any(row["tasks"] is None for row in summary)
    return column != "missed_share" or has_misses(summary)
