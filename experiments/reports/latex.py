"""A campaign's means as a booktabs table."""

import re
from collections.abc import Sequence

from pylatexenc.latexencode import unicode_to_latex

from edgepad.experiments.reports.columns import Column, Labels, chosen, in_order
from edgepad.experiments.reports.tables import Row, is_shown
from edgepad.experiments.statistics.formatting import misses, with_interval
from edgepad.experiments.storage.results import Results, manifest_of
from edgepad.network.scenario.loading import value_text

# What LaTeX can set without further packages: Latin, Greek, punctuation and a few signs.
_SETTABLE = re.compile(r"[ -\u0148\u014a-\u017f\u0391-\u03a9\u03b1-\u03c9\u2013\u2014\u2018-\u201e…\u2212≤≥≈∞→]")
_ONLY_IN_T1 = re.compile(r"\\(k|[dD][hjHJ]|th|TH|ng|NG|guill\w+|quote\w*base|textquotedbl)\b")


def _letter(letter: str) -> str:
    if not letter.isprintable():
        return " "
    coded: str = unicode_to_latex(letter, unknown_char_policy="ignore", unknown_char_warning=False)
    if not (coded and _SETTABLE.match(letter)):
        return rf"\ensuremath{{\langle}}U+{ord(letter):04X}\ensuremath{{\rangle}}"
    return rf"{{\fontencoding{{T1}}\selectfont {coded}}}" if _ONLY_IN_T1.search(coded) else coded


def as_text(text: str) -> str:
    """Braces keep [ and * from being read as a row's option, and pairs such as -- from becoming one sign."""
    coded = "".join(map(_letter, text)).replace("|", r"\textbar{}")
    return re.sub(r"^(?=\s*[\[*])|(?<=-)(?=-)|(?<=,)(?=,)|(?<=[!?`])(?=`)", "{}", coded)


def _cell(row: Row, column: Column) -> str:
    mean, half_width = row[column.name], row[f"{column.name}_ci95"]
    if mean is None:
        return "--"
    scaled = (column.scale * mean, half_width and column.scale * half_width)
    text = misses(mean, half_width) if column.name == "missed_share" else with_interval(*scaled)
    text = re.sub(r"e([-+]\d+)", lambda power: rf" \times 10^{{{int(power[1])}}}", text)
    return "$" + text.replace("±", r"\pm").replace(",", "{,}").replace(" (", r"\ (") + "$"


def _default_columns(results: Results) -> list[str]:
    """Bytes and misses stand beside power."""
    summary = results.summary().to_pylist()
    infeasible = any(row["feasible_share"] not in (None, 1) for row in summary)
    signalling = any(row["total_bytes"] for row in summary)
    beside = {
        "total_bytes": signalling,
        "missed_share": is_shown("missed_share", summary),
        "feasible_share": infeasible,
    }
    return ["total_power_w", *manifest_of(results).metrics, *(name for name, shown in beside.items() if shown)]


def latex_table(
    results: Results,
    names: str | Sequence[str] | None,
    algorithms: str | Sequence[str] | None,
    labels: Labels,
) -> str:
    names = _default_columns(results) if names is None else [names] if isinstance(names, str) else names
    columns, (order, texts) = [Column.named(results, name) for name in names], chosen(results, algorithms, labels)
    swept = manifest_of(results).swept_keys
    has_gaps = bool(results.failed or results.missing)  # then the means are not all of the same drops
    headings = (*swept, "Algorithm", *["Drops"] * has_gaps, *(column.heading for column in columns))
    lines = [
        "% Means with 95% intervals. It needs the package booktabs.",
        rf"\begin{{tabular}}{{{'l' * (len(swept) + 1)}{'r' * (has_gaps + len(columns))}}}",
        r"\toprule",
        " & ".join(map(as_text, headings)) + r" \\",
    ]
    last_point = None
    means = [in_order(column.means(results), order, swept) for column in columns]
    for row, *own in zip(in_order(results.summary().to_pylist(), order, swept), *means, strict=True):
        if row["point"] != last_point and (last_point is None or len(order) > 1):
            lines.append(r"\midrule")
        last_point, keys = row["point"], (value_text(row[key]) for key in swept)
        name, drops = texts.get(row["algorithm"], row["algorithm"]), [f"{row['drops']:,}"] * has_gaps
        cells = [*map(as_text, (*keys, name, *drops)), *map(_cell, own, columns)]
        lines.append(" & ".join(cells) + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])
