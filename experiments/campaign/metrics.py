"""A user's own measures of a drop, from its rows of the table of users. They are worked out where it was solved."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from edgepad.actors.placements.failures import in_words
from edgepad.algorithms.naming import split_list
from edgepad.algorithms.plugins.functions import UsersFunction
from edgepad.experiments.storage.schema import COLUMNS, KEY
from edgepad.experiments.storage.summaries import DIFFERENCE_COLUMNS, SUMMARY_COLUMNS
from edgepad.network.scenario.own import name_of_function
from edgepad.support.arrays import Floats, Ints
from edgepad.support.errors import InputError, suggest
from edgepad.support.out_of_memory import memory_shortage

MetricLike = str | Callable[..., Any]
MetricsLike = Mapping[str, MetricLike] | Iterable[MetricLike] | MetricLike
Metrics = Mapping[str, UsersFunction]


class MetricError(Exception):
    pass


def _function(given: object) -> UsersFunction:
    if isinstance(given, str):
        function = UsersFunction.from_file(given.strip())
    elif callable(given):
        function = UsersFunction.from_python(name_of_function(given, "metric"), given)
    else:
        raise InputError(f"{given!r} is no metric. Give a function of a drop's users, or FILE.py:name.")
    function.check_takes("users")
    return function


def find_metrics(given: MetricsLike, swept: Iterable[str] = ()) -> Metrics:
    """By the names of their columns. One string may list several, with commas."""
    if isinstance(given, Mapping):
        named = [(name, _function(each)) for name, each in given.items()]
    else:
        items = [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
        listed = (each for item in items for each in (split_list(item) if isinstance(item, str) else [item]))
        named = [(str(function.call), function) for function in map(_function, listed)]
    taken = {name.casefold() for name in (*KEY, *COLUMNS["results"], *SUMMARY_COLUMNS, *DIFFERENCE_COLUMNS, *swept)}
    for name, _ in named:
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise InputError(f"{name!r} cannot name a metric. Give a line of text, as in metrics={{'jain': f}}.")
        columns = {f"{name}{suffix}".casefold() for suffix in ("", "_ci95", "_difference", "_difference_ci95")}
        if columns & taken or name == "stalled":
            raise InputError(f"The metric's name {name} is taken by another column. Rename it.")
        taken |= columns
    return dict(named)


class _Users(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise KeyError(f"The table of users has no column {name}. {suggest(str(name), self)}")


def _array(column: pa.ChunkedArray) -> Any:
    """A copy of its own, with NaN for what is missing."""
    return (column.cast(pa.float64()) if column.null_count else column).to_numpy().copy()


def _number(value: object) -> float:
    array = np.asarray(math.nan if value is None else value)
    if array.size != 1 or array.dtype.kind not in "biuf" or np.isinf(array).any():
        raise ValueError(f"it returned {str(value)[:60]}; return one finite number, or NaN for none")
    return float(array.item())


def measured(metrics: Metrics, drops: Ints, users: pa.Table) -> dict[str, Floats]:
    """[drop] for each metric. `users` is sorted by drop. An episode in which no task ended gets NaN."""
    edges, found = [*np.searchsorted(users["drop"].to_numpy(), drops).tolist(), len(users)], {}
    for name, function in metrics.items():
        columns, found[name] = {key: _array(users[key]) for key in users.column_names}, np.full(len(drops), np.nan)
        for d in np.flatnonzero(np.diff(edges)):
            rows = slice(edges[d], edges[d + 1])
            try:
                found[name][d] = _number(function(_Users((key, values[rows]) for key, values in columns.items())))
            except (Exception, SystemExit) as error:
                if memory_shortage(error):
                    raise
                raise MetricError(f"in the metric {name}, {in_words(error)}") from error
    return found
