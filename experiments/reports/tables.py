"""A campaign's means, differences and settings, as tables for a terminal, a notebook or a page. No Matplotlib."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from edgepad.experiments.statistics import formatting
from edgepad.experiments.statistics.formatting import miss_difference, percent, percent_with_interval, with_interval
from edgepad.experiments.storage.manifest import Manifest
from edgepad.experiments.storage.results import Results, manifest_of
from edgepad.network.scenario.keys import Scenario
from edgepad.network.scenario.loading import flattened, load_scenario, value_text
from edgepad.network.scenario.mistakes import idle_keys
from edgepad.support.overview import TextTable

Row = Mapping[str, Any]

LOOP_NOTE = "Rounds and kB include settling. Short is the share of users below their rate when the loop ended."
_MOST_ROWS = 2000  # on a page
_MOST_VALUES = 20  # of a list, in one cell


def _milliseconds(mean_s: float | None, half_width_s: float | None) -> str:
    return with_interval(*(None if value is None else 1e3 * value for value in (mean_s, half_width_s)))


# A summary's column -> its heading in brief, its heading on a page, and its text.
_MEANS: dict[str, tuple[str, str, Callable[..., str]]] = {
    "drops": ("drops", "drops", "{:,}".format),
    "failed": ("failed", "failed", "{:,}".format),
    "total_power_w": ("power, W (95%)", "total power (W)", with_interval),
    "missed_share": ("missed, % (95%)", "missed tasks (%)", formatting.misses),
    "mean_delay_s": ("delay, ms", "mean delay (ms)", _milliseconds),
    "handovers": ("handovers", "handovers", lambda mean, _: formatting.tenths(mean)),
    "saving": ("saving", "saving (%)", percent_with_interval),
    "local_share": ("local", "local {unit} (%)", percent_with_interval),
    "certified_gap": ("certified gap", "certified gap (%)", percent_with_interval),
    "optimality_gap": ("unproven", "unproven", percent),
    "total_rounds": ("rounds", "rounds", formatting.tenths),
    "total_bytes": ("kB", "signalling, kB", formatting.kilobytes),
    "short_share": ("short", "short", percent),
    "converged_share": ("converged", "converged", percent),
    "stalled_share": ("stalled", "stalled", percent),
    "feasible_share": ("feasible", "feasible", percent),
}
_GAPS = ("certified_gap", "optimality_gap")


def has_episodes(summary: Sequence[Row]) -> bool:
    return any(row["tasks"] is not None for row in summary)


def is_shown(column: str, summary: Sequence[Row]) -> bool:
    if column in ("failed", "stalled_share", "handovers", "mean_delay_s"):
        return any(row[column] for row in summary)
    if column in _GAPS:
        return any(row[column] is not None for row in summary)
    if column in ("total_rounds", "short_share", "converged_share"):  # of snapshots
        return any(row["tasks"] is None for row in summary)
    if column == "missed_share":  # a snapshot without any says so by being feasible
        return has_episodes(summary) or any(row[column] for row in summary)
    return True


def key_cells(row: Row, keys: Sequence[str]) -> dict[str, str]:
    return {key: value_text(row[key]) for key in keys}


def _cell(row: Row, column: str, text: Callable[..., str]) -> str:
    """`text` gets the mean, and its interval if it has one."""
    return text(*(row[name] for name in (column, f"{column}_ci95") if name in row))


def _for_page(rows: Sequence[Row], keys: Sequence[str], cells: Callable[[Row], Row], caption: str) -> TextTable:
    if len(rows) > _MOST_ROWS:
        caption += f" These are the first {_MOST_ROWS:,} of {len(rows):,} rows; edgepad export writes them all."
    return TextTable.of([{**key_cells(row, keys), **cells(row)} for row in rows[:_MOST_ROWS]], len(keys), caption)


def _metric_cells(row: Row, metrics: Iterable[str], suffix: str = "") -> dict[str, str]:
    return {f"{name} (95%)": _cell(row, f"{name}{suffix}", with_interval) for name in metrics}


def means_table(summary: Sequence[Row], swept: Sequence[str], metrics: Collection[str]) -> TextTable:
    unit = "tasks" if has_episodes(summary) else "users"
    shown = [(column, heading, text) for column, (_, heading, text) in _MEANS.items() if is_shown(column, summary)]

    def cells(row: Row) -> Row:
        means = {heading.format(unit=unit): _cell(row, column, text) for column, heading, text in shown}
        return means | _metric_cells(row, metrics)

    caption = "Means over the drops, with 95% intervals." + f" {LOOP_NOTE}" * is_shown("total_rounds", summary)
    return _for_page(summary, [*swept, "algorithm"], cells, caption)


def differences_table(
    differences: Sequence[Row], swept: Sequence[str], metrics: Collection[str], *, with_misses: bool
) -> TextTable:
    def cells(row: Row) -> Row:
        found = {
            "drops": f"{row['drops']:,}",
            "difference (W)": _cell(row, "difference_w", with_interval),
            "of the baseline (%)": _cell(row, "relative_difference", percent_with_interval),
        }
        if with_misses:
            found["missed tasks (points)"] = _cell(row, "missed_share_difference", miss_difference)
        return found | _metric_cells(row, metrics, "_difference")

    caption = "Each algorithm's total power less the baseline's, on the drops that both have, with 95% intervals."
    return _for_page(differences, [*swept, "algorithm", "baseline"], cells, caption)


def _brief_means(row: Row, shown: Sequence[str]) -> dict[str, str]:
    """Without the shares' intervals, and with the gaps last."""
    cells = {"algorithm": row["algorithm"]}
    for column in sorted(shown, key=lambda column: column in _GAPS):
        heading, _, text = _MEANS[column]
        cells[heading] = percent(row[column]) if text is percent_with_interval else _cell(row, column, text)
    return cells


def _brief_difference(row: Row, shown: Sequence[str]) -> dict[str, str]:
    cells = {
        "paired by drop": f"{row['algorithm']} - {row['baseline']}",
        "difference, W (95%)": _cell(row, "difference_w", with_interval),
        "relative": percent(row["relative_difference"], decimals=2),
    }
    if "missed_share" in shown:
        cells["missed, points (95%)"] = _cell(row, "missed_share_difference", miss_difference)
    return cells


def brief_tables(results: Results) -> list[TextTable]:
    """For a terminal or a notebook: the means, and each algorithm against the first."""
    summary, names = results.summary().to_pylist(), results.summary().column_names
    swept, shown = names[1 : names.index("algorithm")], [column for column in _MEANS if is_shown(column, summary)]
    paired = [row for row in results.differences().to_pylist() if row["baseline"] == summary[0]["algorithm"]]
    metrics = manifest_of(results).metrics
    means = [key_cells(row, swept) | _brief_means(row, shown) | _metric_cells(row, metrics) for row in summary]
    differences = [
        key_cells(row, swept) | _brief_difference(row, shown) | _metric_cells(row, metrics, "_difference")
        for row in paired
    ]
    return [TextTable.of(rows, len(swept) + 1) for rows in (means, differences) if rows]


def state_of(results: Results) -> str:
    stored = sum(row["drops"] + row["failed"] for row in results.summary().to_pylist())
    return f"{stored:,} rows, " + (f"{results.missing:,} still missing" if results.missing else "complete")


def _listed(values: Sequence[object]) -> str:
    texts = [value_text(value) for value in values]
    if len(texts) > _MOST_VALUES:
        return f"{', '.join(texts[: _MOST_VALUES - 1])}, …, {texts[-1]} ({len(texts):,} values)"
    return ", ".join(texts)


def keys_in_effect(scenarios: Sequence[Scenario]) -> dict[str, Any]:
    """The keys that have an effect in any of the scenarios, with their values in the first."""
    idle = set.intersection(*(set(idle_keys(scenario)) for scenario in scenarios))
    return {key: value for key, value in flattened(scenarios[0]).items() if value not in (None, {}) and key not in idle}


def settings_tables(manifest: Manifest) -> list[TextTable]:
    """What sets the campaign apart from the preset `paper`, then every key that has an effect."""
    given = keys_in_effect([manifest.scenario_at(point) for point in range(len(manifest.points))])
    preset = flattened(load_scenario("paper"))
    swept = {key: sorted({point.values[key] for point in manifest.points}) for key in manifest.swept_keys}
    texts = {key: _listed(value if isinstance(value, tuple) else [value]) for key, value in given.items()}
    if manifest.scenario.instances:
        texts["instances"] = _listed(list(dict.fromkeys(point.instances for point in manifest.points)))
    texts |= {key: f"swept over {_listed(values)}" for key, values in swept.items()}
    rows = [[key, text] for key, text in texts.items() if key in swept or given[key] != preset.get(key)]
    rows += [["seed", str(manifest.seed)], ["algorithms", ", ".join(manifest.algorithms)]]
    rows += [[f"SHA-256 of {key}", digest] for key, digest in manifest.files.items()]
    rows += [["run with", ", ".join(map(" ".join, versions.items()))] for versions in manifest.versions]
    rows += [["metrics", ", ".join(manifest.metrics)]] * bool(manifest.metrics)
    caption = "Scenario keys that are not listed have the values of the preset paper."
    if manifest.scenario.instances:
        caption = "The drops are given. Keys of the solver and the links that are not listed have their defaults."
    every_key = TextTable(["key", "value"], list(texts.items()), 2, "All scenario keys", folded=True)
    return [TextTable(["setting", "value"], rows, 2, caption), every_key]
