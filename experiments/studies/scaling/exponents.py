"""Power laws fitted to a scaling study, beside the paper's complexity table."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import stats

from edgepad.algorithms.catalogue import record_of
from edgepad.algorithms.record import Standing
from edgepad.experiments.reports.tables import Row
from edgepad.experiments.statistics.estimates import Estimate
from edgepad.experiments.studies.scaling.points import HOSTS, WEAK_HOSTS
from edgepad.experiments.studies.scaling.quantities import are_episodes, growing, series

# The paper's worst case for power allocation: Nc^4 F^3 N^3 (3F + N) for J-PAD, and with (2F + N) for C-PAD.
_PAPER_EXPONENTS = {"network.cells": "4", "network.users_per_cell": "3 to 4", "network.subchannels": "3 to 4"}


def fitted_exponent(x: Sequence[float], y: Sequence[float]) -> Estimate:
    """The slope of ln y on ln x by least squares, with its 95% interval if there are three points or more."""
    if len(x) < 2 or not all(value > 0 for value in y):
        return Estimate(math.nan, math.nan)
    if len(set(y)) == 1:
        return Estimate(0.0, math.nan)
    fit = stats.linregress(np.log(x), np.log(y))
    return Estimate(float(fit.slope), float(fit.stderr * stats.t.ppf(0.975, len(x) - 2)) if len(x) > 2 else math.nan)


def _text(exponent: Estimate) -> str:
    if math.isnan(exponent.mean):
        return "-"
    interval = "" if math.isnan(exponent.half_width) else f" ± {exponent.half_width:.2f}"
    return f"{round(exponent.mean, 2) + 0:.2f}{interval}"


def exponent_table(rows: Sequence[Row]) -> tuple[list[str], list[list[str]]]:
    """Headings, and a row of fitted exponents for each series. The first three columns are text."""
    table, quantities = [], growing(rows)
    for (axis, algorithm, channel), group in series([r for r in rows if r["axis"] not in (HOSTS, WEAK_HOSTS)]).items():
        values = [row["value"] for row in group]
        fits = [_text(fitted_exponent(values, of.of(group).tolist())) for of in quantities.values()]
        in_paper = record_of(algorithm).standing is Standing.PAPERS and not are_episodes(rows)
        paper = _PAPER_EXPONENTS.get(axis, "-") if in_paper else "-"
        span = f"{values[0]} to {values[-1]}" + (f", {channel}" if axis == "network.cells" else "")
        table.append([axis.removeprefix("network."), algorithm, span, paper, *fits])
    return ["against", "algorithm", "range", "paper's time", *quantities], table
