"""Any numeric column of a campaign, as samples and as means with intervals, for the algorithms that a user picks."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgepad.algorithms.naming import names_among
from edgepad.experiments.statistics.estimates import ratio_of, two_sided_share_of
from edgepad.experiments.storage.parts import groups
from edgepad.experiments.storage.results import Results, manifest_of
from edgepad.experiments.storage.schema import COLUMNS, KEY
from edgepad.experiments.storage.summaries import stalled
from edgepad.support.errors import InputError, spelt, suggest

Labels = Mapping[str, str] | Sequence[str] | None
_SUMS = {
    "total_rounds": ("rounds", "settling_rounds"),
    "total_bytes": ("access_bytes", "backhaul_bytes", "settling_bytes"),
    "converged_share": ("converged",),
    "feasible_share": ("feasible",),
}
_HEADINGS = {
    "total_power_w": "Total power (W)",
    "all_local_power_w": "All-local power (W)",
    "saving": "Power saving (%)",
    "local_share": "Local share (%)",
    "missed_share": "Missed tasks (%)",
    "short_share": "Users short (%)",
    "converged_share": "Converged (%)",
    "stalled_share": "Stalled (%)",
    "feasible_share": "Feasible (%)",
    "certified_gap": "Above the lower bound (%)",
    "optimality_gap": "Unproven (%)",
    "total_rounds": "Rounds",
    "total_bytes": "Signalling (kB)",
    "rounds": "Rounds before settling",
    "power_w": "A user's power (W)",
    "tx_power_w": "Transmit power (W)",
    "sinr_db": "SINR (dB)",
    "rate_bps": "Rate (bit/s)",
    "delay_s": "Delay (s)",
    "mean_delay_s": "Mean delay (s)",
    "waiting_s": "Waiting (s)",
    "sending_s": "Sending (s)",
    "processing_s": "Processing (s)",
    "distance_m": "Distance (m)",
    "subchannels": "Subchannels",
}
_SCALES = {"(%)": 100.0, "(kB)": 1e-3}


def _numeric(table: str) -> list[str]:
    kinds = (pa.types.is_floating, pa.types.is_integer, pa.types.is_boolean)
    return [name for name, kind in COLUMNS[table].items() if any(test(kind) for test in kinds)]


class Column(NamedTuple):
    name: str
    heading: str
    scale: float  # from its values to the unit of its heading
    of_users: bool

    @classmethod
    def named(cls, results: Results, given: str) -> "Column":
        of_drops = dict.fromkeys(
            [*manifest_of(results).metrics, *_numeric("results"), *_SUMS, "saving", "stalled_share", "certified_gap"]
        )
        names = [*of_drops, *_numeric("users")]
        if (name := given if given in names else spelt(given, names)) not in names:
            containing = ", ".join(name for name in names if str(given).lower() in name)
            remedy = f"Did you mean {containing}?" if containing else suggest(str(given), names)
            raise InputError(f"{given!r} is no numeric column of these results. {remedy}")
        if name in manifest_of(results).metrics:
            return cls(name, name, 1.0, of_users=False)
        heading = _HEADINGS.get(name, name.replace("_", " ").capitalize())
        return cls(name, heading, _SCALES.get(heading.rpartition(" ")[2], 1.0), of_users=name not in of_drops)

    @property
    def is_share(self) -> bool:
        kind = COLUMNS["users" if self.of_users else "results"].get(self.name)
        return self.name.endswith("_share") or kind == pa.bool_()

    def samples(self, results: Results) -> pa.Table:
        """The columns of `KEY`, and `value`, for each drop or user that has one."""
        if self.name == "certified_gap":
            raise InputError("certified_gap is a ratio of means, and has no value for a drop. Plot total_power_w.")
        if self.name == "saving":
            rows = results.table([*KEY, "total_power_w", "all_local_power_w"])
            values = pc.subtract(1, pc.divide(rows["total_power_w"], rows["all_local_power_w"]))
        elif self.name == "stalled_share":
            rows = results.table([*KEY, "converged", "outcome"])
            values = stalled(rows)
        else:
            parts = _SUMS.get(self.name, (self.name,))
            rows = (results.users if self.of_users else results.table)([*KEY, *parts])
            values = pa.array(sum(rows[part].cast(pa.float64()).to_numpy() for part in parts), from_pandas=True)
        rows = rows.select(KEY).append_column("value", values.cast(pa.float64()))
        return rows.filter(pc.is_finite(rows["value"]))

    def _by_drop(self, results: Results) -> pa.Table:
        """The columns of `KEY`, with a drop's `weight` in the mean and its weighted `total`."""
        if self.name == "optimality_gap":  # a share of the power, as in the summary
            rows = results.table([*KEY, self.name, "total_power_w"]).filter(pc.is_finite(pc.field(self.name)))
            total_w = pc.multiply(rows[self.name], rows["total_power_w"])
            return rows.select(KEY).append_column("total", total_w).append_column("weight", rows["total_power_w"])
        drops = self.samples(results).group_by(KEY, use_threads=False)
        sums = drops.aggregate([("value", "sum"), ("value", "count")])
        return sums.rename_columns({"value_sum": "total", "value_count": "weight"})

    def means(self, results: Results) -> list[dict[str, Any]]:
        """The summary's rows, with this column and its `_ci95`. A drop is the sample, since its users interfere."""
        summary: list[dict[str, Any]] = results.summary().to_pylist()
        if not self.of_users and f"{self.name}_ci95" in results.summary().column_names:
            return summary
        by_drop, estimate_of = self._by_drop(results), two_sided_share_of if self.is_share else ratio_of
        totals, weights = by_drop["total"].to_numpy(), by_drop["weight"].to_numpy().astype(float)
        found = {(point, name): estimate_of(totals[rows], weights[rows]) for point, name, rows in groups(by_drop)}
        for row in summary:
            estimate = found.get((row["point"], row["algorithm"]), (np.nan, np.nan))
            row[self.name], row[f"{self.name}_ci95"] = (None if np.isnan(value) else value for value in estimate)
        return summary


def chosen(
    results: Results, algorithms: str | Sequence[str] | None, labels: Labels
) -> tuple[list[str], dict[str, str]]:
    """The algorithms to show, in order, and the labels of those that are given any."""
    stored = list(manifest_of(results).algorithms)
    if results.failed:
        warnings.warn(f"{results.failed:,} rows failed and are left out, which may bias the rest.", stacklevel=4)

    def known(given: str | Sequence[str]) -> list[str]:
        for name in (names := list(names_among(given, stored))):
            if name not in stored:
                raise InputError(f"These results have no algorithm {name}. {suggest(name, stored)}")
        return names

    if not (order := list(dict.fromkeys(stored if algorithms is None else known(algorithms)))):
        raise InputError(f"No algorithm was chosen. Choose from {', '.join(stored)}.")
    if labels is None or isinstance(labels, Mapping):
        texts = {known([name])[0]: str(text) for name, text in (labels or {}).items()}
    elif isinstance(labels, str) or len(labels) != len(order):
        raise InputError(f"Give labels as a dict by algorithm, or as a list with one for each of {', '.join(order)}.")
    else:
        texts = dict(zip(order, map(str, labels), strict=True))
    if len({texts.get(name, name) for name in order}) < len(order):
        raise InputError("Two algorithms have the same label, so nobody could tell them apart. Give each its own.")
    return order, texts


def in_order(
    rows: Sequence[Mapping[str, Any]], algorithms: Sequence[str], swept: Sequence[str]
) -> list[Mapping[str, Any]]:
    """Of those algorithms, by swept values and then in their order."""
    kept = (row for row in rows if row["algorithm"] in algorithms)
    return sorted(kept, key=lambda row: ([row[key] for key in swept], algorithms.index(row["algorithm"])))
