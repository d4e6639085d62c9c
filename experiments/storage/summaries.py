"""A campaign's means and paired differences, worked out a file at a time so that memory stays small."""

import functools
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgepad.experiments.statistics.estimates import interval, mean_of, ratio_of, share_of
from edgepad.experiments.storage.identity import bounds_among
from edgepad.experiments.storage.migration import settling_bytes_of
from edgepad.experiments.storage.parts import groups, parts, read_part
from edgepad.experiments.storage.row_index import ByDrop
from edgepad.support.arrays import Floats

# Stored column -> the name of its mean.
_MEANS = {
    "local_share": "local_share",
    "rounds": "rounds",
    "converged": "converged_share",
    "stalled": "stalled_share",
    "feasible": "feasible_share",
    "settling_rounds": "settling_rounds",
    "settling_bytes": "settling_bytes",
    "short_before_settling": "short_before_settling",
    "access_messages": "access_messages",
    "access_bytes": "access_bytes",
    "backhaul_messages": "backhaul_messages",
    "backhaul_bytes": "backhaul_bytes",
}
_BY_DROP: tuple[str, ...] = ("total_power_w", "local_share", "tasks", "optimality_gap", "short_share", "missed_share")
_BY_DROP += ("handovers", "mean_delay_s")
_NUMBERS = sorted({"drop", "all_local_power_w", "failed", *_BY_DROP, *_MEANS} - {"stalled"})  # that is an outcome
_WITH_INTERVALS = ("total_power_w", "saving", "local_share", "certified_gap")
_DIFFERENCES = ("difference_w", "relative_difference", "missed_share_difference")
SUMMARY_COLUMNS = {
    "algorithm": pa.string(),
    "drops": pa.int64(),
    "failed": pa.int64(),
    **{f"{name}{suffix}": pa.float64() for name in _WITH_INTERVALS for suffix in ("", "_ci95")},
    "all_local_power_w": pa.float64(),
    **dict.fromkeys(_MEANS.values(), pa.float64()),
    **dict.fromkeys(("optimality_gap", "tasks", "missed_share", "missed_share_ci95"), pa.float64()),
    **dict.fromkeys(("short_share", "total_rounds", "total_bytes"), pa.float64()),
    **dict.fromkeys(("handovers", "handovers_ci95", "mean_delay_s", "mean_delay_s_ci95"), pa.float64()),
}
DIFFERENCE_COLUMNS = {
    "algorithm": pa.string(),
    "baseline": pa.string(),
    "drops": pa.int64(),
    **{f"{name}{suffix}": pa.float64() for name in _DIFFERENCES for suffix in ("", "_ci95")},
}


def _paired(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """The values of the drops that both have."""
    size = min(len(first), len(second))
    both = ~(np.isnan(first[:size]) | np.isnan(second[:size]))
    count = np.count_nonzero(both)
    if both[:count].all():  # as in any complete campaign: no copies
        return first[:count], second[:count]
    return first[:size][both], second[:size][both]


def _known(values: Floats) -> Floats:
    return np.asarray(values[~np.isnan(values)])


class PointSamples:
    """Real numbers by drop, NaN where there is none, and sums of the whole ones: neither depends on rows' order."""

    def __init__(self, metrics: Sequence[str]) -> None:
        self._metrics, self._by_drop = metrics, ByDrop()  # by algorithm and column
        self._sums: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        self._counts: dict[str, Counter[str]] = defaultdict(Counter)  # of the rows in each sum

    def add(self, algorithm: str, columns: dict[str, Floats]) -> None:
        sums, good = self._sums[algorithm], columns["failed"] == 0
        sums["failed"] += float((~good).sum())
        drops, kept = columns["drop"][good].astype(np.int64), {name: columns[name][good] for name in _BY_DROP}
        for kind in ("missed", "local"):  # of an episode's tasks
            kept[f"{kind}_tasks"] = np.rint(np.nan_to_num(kept[f"{kind}_share"]) * kept["tasks"])
        kept["delays_s"] = np.nan_to_num(kept.pop("mean_delay_s"), nan=0) * (kept["tasks"] - kept["missed_tasks"])
        kept["delays_s"][np.isnan(kept["handovers"])] = np.nan  # an earlier release stored neither
        self._by_drop.put("all_local_power_w", drops, columns["all_local_power_w"][good])
        for name, values in kept.items():
            if not np.isnan(values).all():
                self._by_drop.put((algorithm, name), drops, values)
        for name in self._metrics:
            self._by_drop.put((algorithm, "metric", name), drops, columns[name][good])
        for name in _MEANS.keys() - {"local_share"}:
            sums[name] += float(np.nansum(values := columns[name][good]))
            self._counts[algorithm][name] += int(np.count_nonzero(~np.isnan(values)))

    def _of(self, algorithm: str, column: str = "total_power_w") -> Floats:
        """Empty if it has no such numbers."""
        return self._by_drop.get((algorithm, column))

    def _metric(self, algorithm: str, name: str) -> Floats:
        return self._by_drop.get((algorithm, "metric", name))

    def summary(self, order: Sequence[str]) -> Iterator[dict[str, Any]]:
        for algorithm in (name for name in order if name in self._sums):
            own, shares = functools.partial(self._of, algorithm), _known(self._of(algorithm, "local_share"))
            totals_w, all_local_w = _paired(own(), self._by_drop.get("all_local_power_w"))
            sums, count = self._sums[algorithm] | {"local_share": float(shares.sum())}, len(totals_w)
            counts = Counter({**self._counts[algorithm], "local_share": len(shares)})
            row: dict[str, Any] = {name: sums[key] / (counts[key] or math.nan) for key, name in _MEANS.items()}
            row["total_rounds"] = row["rounds"] + row["settling_rounds"]
            row["total_bytes"] = row["access_bytes"] + row["backhaul_bytes"] + settling_bytes_of(row)
            for name in ("short_share", "missed_share"):
                row[name], row[f"{name}_ci95"] = share_of(known := _known(own(name)), np.ones(len(known)))
            row |= {"algorithm": algorithm, "drops": count, "failed": int(sums["failed"])}
            row["all_local_power_w"] = mean_of(all_local_w).mean
            row["total_power_w"], row["total_power_w_ci95"] = mean_of(totals_w)
            spent, row["saving_ci95"] = ratio_of(totals_w, all_local_w)
            row["saving"] = 1 - spent
            variance = float(np.maximum((shares**2).sum() - count * row["local_share"] ** 2, 0)) / max(count - 1, 1)
            row["local_share_ci95"] = interval(row["local_share"], variance, count).half_width
            if len(tasks := own("tasks")):  # shares of all tasks, with the episode as the sample
                row["tasks"] = float(np.nanmean(tasks))
                row["missed_share"], row["missed_share_ci95"] = share_of(*_paired(own("missed_tasks"), tasks))
                row["local_share"], row["local_share_ci95"] = ratio_of(*_paired(own("local_tasks"), tasks))
                finished = tasks - own("missed_tasks")
                row["mean_delay_s"], row["mean_delay_s_ci95"] = ratio_of(*_paired(own("delays_s"), finished))
                row["handovers"], row["handovers_ci95"] = mean_of(_known(own("handovers")))
            gaps, weights_w = _paired(own("optimality_gap"), own())
            row["optimality_gap"] = ratio_of(gaps * weights_w, weights_w).mean
            # A gap certifies nothing about allocations that break a constraint.
            if (bounds := bounds_among(self._sums)) and row["feasible_share"] == 1:
                bounds_w = (self._by_drop.get((name, "total_power_w"), len(own()))[: len(own())] for name in bounds)
                over_bound, row["certified_gap_ci95"] = ratio_of(*_paired(own(), functools.reduce(np.fmax, bounds_w)))
                row["certified_gap"] = over_bound - 1
            for name in self._metrics:
                row[name], row[f"{name}_ci95"] = mean_of(_known(self._metric(algorithm, name)))
            yield row

    def differences(self, order: Sequence[str]) -> Iterator[dict[str, Any]]:
        for baseline, algorithm in itertools.combinations((name for name in order if name in self._sums), 2):
            own, other = functools.partial(self._of, algorithm), functools.partial(self._of, baseline)
            totals_w, baseline_w = _paired(own(), other())
            row: dict[str, Any] = {"algorithm": algorithm, "baseline": baseline, "drops": len(totals_w)}
            row["difference_w"], row["difference_w_ci95"] = mean_of(totals_w - baseline_w)
            ratio, row["relative_difference_ci95"] = ratio_of(totals_w, baseline_w)
            tasks = _paired(own("tasks"), other("tasks"))[0]  # in episodes both had the same
            column = "missed_tasks" if len(tasks) else "missed_share"
            more = np.subtract(*_paired(own(column), other(column)))
            estimate = share_of(more, tasks if len(tasks) else np.ones(len(more)))
            row["missed_share_difference"], row["missed_share_difference_ci95"] = estimate
            for name in self._metrics:
                paired = _paired(self._metric(algorithm, name), self._metric(baseline, name))
                row[f"{name}_difference"], row[f"{name}_difference_ci95"] = mean_of(np.subtract(*paired))
            yield row | {"relative_difference": ratio - 1}


def stalled(rows: pa.Table) -> pa.ChunkedArray:
    """Null where there was no loop that could converge."""
    return pc.if_else(rows["converged"].is_valid(), pc.equal(rows["outcome"], "stalled"), None)


def _columns_by_group(path: Path, metrics: Sequence[str]) -> Iterator[tuple[int, str, dict[str, Floats]]]:
    rows = read_part(path, ["point", "algorithm", "outcome", *_NUMBERS, *metrics])
    columns = {name: rows[name] for name in (*_NUMBERS, *metrics)}
    columns["stalled"] = stalled(rows)
    for point, algorithm, indices in groups(rows):
        yield point, algorithm, {name: c.take(indices).cast(pa.float64()).to_numpy() for name, c in columns.items()}


def samples_by_point(folder: Path, metrics: Sequence[str]) -> Iterator[tuple[int, PointSamples]]:
    """Each point as soon as the last file that holds it has been read."""
    paths = parts(folder, "results")
    last_file = {point: path for path in paths for point in read_part(path, ["point"])["point"].unique().to_pylist()}
    gathering: dict[int, PointSamples] = defaultdict(lambda: PointSamples(metrics))
    for path in paths:
        for point, algorithm, columns in _columns_by_group(path, metrics):
            gathering[point].add(algorithm, columns)
        pa.default_memory_pool().release_unused()
        for point in list(gathering):
            if last_file.get(point) == path:
                yield point, gathering.pop(point)
    yield from gathering.items()  # --redo has taken rows away since the files were first read
