"""A campaign's means, differences and settings, as tables of text."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from edgepad.experiments.reports.columns import LOOP_NOTE, is_shown
from edgepad.experiments.reports.curves import Row
from edgepad.experiments.reports.page import Table
from edgepad.experiments.statistics.formatting import (
    kilobytes,
    miss_difference,
    misses,
    percent,
    percent_with_interval,
    tenths,
    with_interval,
)
from edgepad.experiments.storage.manifest import Manifest
from edgepad.network.scenario.keys import Scenario
from edgepad.network.scenario.loading import flattened, load_scenario, value_text
from edgepad.network.scenario.mistakes import idle_keys

_MOST_ROWS, _MOST_UNFOLDED_ROWS = 2000, 40
_MOST_VALUES = 20  # of a list, in one cell


def _cell(column: str, text: Callable[..., str]) -> Callable[[Row], str]:
    """`text` gets the mean, and its interval if it has one."""
    return lambda row: text(*(row[name] for name in (column, f"{column}_ci95") if name in row))


def _table(
    rows: Sequence[Row], keys: Sequence[str], columns: Mapping[str, Callable[[Row], str]], caption: str
) -> Table:
    if len(rows) > _MOST_ROWS:
        caption += f" These are the first {_MOST_ROWS:,} of {len(rows):,} rows; edgepad export writes them all."
    cells = [
        [*(value_text(row[key]) for key in keys), *(text(row) for text in columns.values())]
        for row in rows[:_MOST_ROWS]
    ]
    return Table([*keys, *columns], cells, len(keys), caption, folded=len(rows) > _MOST_UNFOLDED_ROWS)


def means_table(summary: Sequence[Row], swept: Sequence[str]) -> Table:
    unit = "tasks" if any(row["tasks"] is not None for row in summary) else "users"
    every: list[tuple[str, str, Callable[..., str]]] = [
        ("drops", "drops", "{:,}".format),
        ("failed", "failed", "{:,}".format),
        ("total_power_w", "total power (W)", with_interval),
        ("missed_share", "missed tasks (%)", misses),
        ("saving", "saving (%)", percent_with_interval),
        ("local_share", f"local {unit} (%)", percent_with_interval),
        ("certified_gap", "certified gap (%)", percent_with_interval),
        ("optimality_gap", "unproven", percent),
        ("total_rounds", "rounds", tenths),
        ("total_bytes", "signalling, kB", kilobytes),
        ("short_share", "short", percent),
        ("converged_share", "converged", percent),
        ("stalled_share", "stalled", percent),
        ("feasible_share", "feasible", percent),
    ]
    columns = {heading: _cell(column, text) for column, heading, text in every if is_shown(column, summary)}
    caption = "Means over the drops, with 95% intervals." + f" {LOOP_NOTE}" * is_shown("total_rounds", summary)
    return _table(summary, [*swept, "algorithm"], columns, caption)


def differences_table(differences: Sequence[Row], swept: Sequence[str], *, with_misses: bool) -> Table:
    columns: dict[str, Callable[[Row], str]] = {
        "drops": lambda row: f"{row['drops']:,}",
        "difference (W)": _cell("difference_w", with_interval),
        "of the baseline (%)": _cell("relative_difference", percent_with_interval),
    }
    if with_misses:
        columns["missed tasks (points)"] = _cell("missed_share_difference", miss_difference)
    caption = "Each algorithm's total power less the baseline's, on the drops that both have, with 95% intervals."
    return _table(differences, [*swept, "algorithm", "baseline"], columns, caption)


def _listed(values: Sequence[object]) -> str:
    texts = [value_text(value) for value in values]
    if len(texts) > _MOST_VALUES:
        return f"{', '.join(texts[: _MOST_VALUES - 1])}, …, {texts[-1]} ({len(texts):,} values)"
    return ", ".join(texts)


def keys_in_effect(scenarios: Sequence[Scenario]) -> dict[str, Any]:
    """The keys that have an effect in any of the scenarios, with their values in the first."""
    idle = set.intersection(*(set(idle_keys(scenario)) for scenario in scenarios))
    return {key: value for key, value in flattened(scenarios[0]).items() if value not in (None, {}) and key not in idle}


def settings_tables(manifest: Manifest) -> list[Table]:
    """What sets the campaign apart from the preset `paper`, then every key that has an effect."""
    given = keys_in_effect([manifest.scenario_at(point) for point in range(len(manifest.points))])
    preset = flattened(load_scenario("paper"))
    swept = {key: sorted({point.values[key] for point in manifest.points}) for key in manifest.swept_keys}
    texts = {key: _listed(value if isinstance(value, tuple) else [value]) for key, value in given.items()}
    texts |= {key: f"swept over {_listed(values)}" for key, values in swept.items()}
    rows = [[key, text] for key, text in texts.items() if key in swept or given[key] != preset.get(key)]
    rows += [["seed", str(manifest.seed)], ["algorithms", ", ".join(manifest.algorithms)]]
    rows += [[f"SHA-256 of {key}", digest] for key, digest in manifest.files.items()]
    rows += [["run with", ", ".join(map(" ".join, versions.items()))] for versions in manifest.versions]
    return [
        Table(["setting", "value"], rows, 2, "Scenario keys that are not listed have the values of the preset paper."),
        Table(["key", "value"], list(texts.items()), 2, "All scenario keys", folded=True),
    ]
