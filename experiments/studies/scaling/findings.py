"""What a scaling study found along each axis, in the words and tables that the terminal and the page share."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from edgepad.experiments.reports.curves import MISSED_SHARE, Quantity, grouped
from edgepad.experiments.reports.style import key_label
from edgepad.experiments.reports.tables import Row
from edgepad.experiments.statistics.formatting import figures, misses, percent, with_interval
from edgepad.experiments.studies.scaling.exponents import exponent_table
from edgepad.experiments.studies.scaling.points import HOSTS, PARALLEL_AXES, WEAK_HOSTS, WORKERS
from edgepad.experiments.studies.scaling.quantities import are_episodes, series, shown
from edgepad.support.overview import TextTable

_LINE_WIDTH = 100
_SHORT_ROUND_S = 0.01  # a host's calls take 1 to 2 ms of each
_OF_HOSTS = (
    "Drops run one at a time. A round's time is without drawing, settling and checking. A host's memory is its "
    "resident peak, libraries included."
)
_TITLES = {
    WORKERS: "Against workers",
    HOSTS: "Strong scaling: one network on more hosts",
    WEAK_HOSTS: "Weak scaling: the same cells for each host",
}
_METHODS = {
    WORKERS: "Time is wall-clock, once the workers stand. Memory is their peak resident memory together. Speed-up and "
    "efficiency are against the fewest workers.",
    HOSTS: f"Speed-up and efficiency are of a whole drop, against the fewest hosts. {_OF_HOSTS}",
    WEAK_HOSTS: "Efficiency is a round's time on the fewest hosts over its time here, since a larger network may need "
    f"more rounds. Speed-up is that times the growth in cells. {_OF_HOSTS}",
}


class Finding(NamedTuple):
    """Along one axis."""

    rows: Sequence[Row]
    title: str
    label: str  # of its values
    method: str
    table: TextTable
    notices: list[str]


def _method(axis: str, rows: Sequence[Row]) -> str:
    if axis in _METHODS:
        return _METHODS[axis]
    method = "Time is for batched drops in one process. Memory is the peak of the arrays that one drop needs."
    if are_episodes(rows):
        return f"{method} A slot's time is for one episode of the batch, and larger networks have smaller batches."
    return f"{method} Rounds and signalling include settling."


def _text(quantity: Quantity, row: Row) -> str:
    if quantity is MISSED_SHARE:
        return "-" if math.isnan(row["missed_share"]) else misses(row["missed_share"], row["missed_share_ci95"])
    if f"{quantity.column}_ci95" in row:
        return with_interval(*(float(quantity.of([row], suffix)[0]) for suffix in ("", "_ci95")))
    (value,) = quantity.of([row])
    return "-" if math.isnan(value) else figures(value)


def _table(axis: str, label: str, rows: Sequence[Row]) -> TextTable:
    counts = ["cells", "drops", "machines", "cpus"] if axis in PARALLEL_AXES else ["drops"]
    table = []
    for row in (row for group in series(rows).values() for row in group):
        texts = {"Algorithm": row["algorithm"], label: f"{row['value']:,}", "Channel": row["channel"]}
        for name in counts:
            texts["CPUs" if name == "cpus" else name.capitalize()] = "-" if row[name] is None else f"{row[name]:,}"
        texts |= {quantity.label: _text(quantity, row) for quantity in shown(rows)}
        if axis not in PARALLEL_AXES and not row["slots"]:
            texts["Users short"] = percent(row["short_share"])
        table.append(texts)
    return TextTable.of(table, text_columns=2)


def _notices(axis: str, noun: str, rows: Sequence[Row]) -> Iterator[str]:
    """What the hardware or the network keeps these figures from showing."""
    if len(machines := dict.fromkeys(row["machine"] for row in rows)) > 1:
        yield f"These were measured from different machines ({'; '.join(machines)}), so their times may not compare."
    if busy := [row for row in rows if row["idle_cpus"] is not None and row["idle_cpus"] < (row["cpus"] or 1) - 0.5]:
        yield (
            f"Other work held the CPUs as {len(busy)} of these {len(rows)} measurements began, so their times may be "
            "much too long. Measure again on an idle machine, with another --out."
        )
    placed = sorted((row for row in rows if row["cpus"]), key=lambda row: row["value"])
    if crowded := [row for row in placed if row["value"] > row["cpus"]]:
        cases = ", ".join(dict.fromkeys(f"{row['value']:,} on {row['cpus']:,}" for row in crowded))
        yield (
            f"The {noun} outnumbered their CPUs ({cases}) and took turns, so those times say nothing of how it scales. "
            f"Give fewer {noun}, or a larger cluster with --address."
        )
    if shared := [row for row in placed if row["value"] > 1 and row["machines"] == 1]:
        counts = ", ".join(dict.fromkeys(f"{row['value']:,}" for row in shared))
        yield (
            f"The {noun} were all on one machine (at {counts}). They shared its memory and caches, and no message "
            "crossed a network, so a cluster's figures may be better or worse."
        )
    if axis in (HOSTS, WEAK_HOSTS) and any(row["round_s"] < _SHORT_ROUND_S for row in rows):
        yield "In a round of under 10 ms, Ray's calls weigh much. For a larger network, give --set network.cells=N."
    if axis == WEAK_HOSTS and any(row["channel"] == "dense" for row in rows):
        yield "On the dense channel a host's work grows with the whole network. Set network.channel = large."


def findings(rows: Sequence[Row]) -> Iterator[Finding]:
    for axis, own in grouped(rows, lambda row: row["axis"]).items():
        label = axis.removeprefix("weak-").capitalize() if axis in PARALLEL_AXES else key_label(axis)
        title, notices = _TITLES.get(axis, f"Against {label.lower()}"), list(_notices(axis, label.lower(), own))
        yield Finding(own, title, label, _method(axis, own), _table(axis, label, own), notices)


def as_text(rows: Sequence[Row]) -> str:
    parts = []
    for found in findings(rows):
        parts += [textwrap.fill(f"{found.title}. {found.method}", _LINE_WIDTH), found.table.as_text()]
        parts += [textwrap.fill(f"Note: {notice}", _LINE_WIDTH, break_on_hyphens=False) for notice in found.notices]
    if (exponents := TextTable(*exponent_table(rows), text_columns=3)).rows:
        parts.append(f"Fitted exponents, with 95% intervals:\n{exponents.as_text()}")
    return "\n\n".join(parts)
