"""Reading a campaign's folder, finished or not."""

import functools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import pyarrow as pa

from edgepad.experiments.storage.manifest import Manifest
from edgepad.experiments.storage.parts import parts, read_part
from edgepad.experiments.storage.schema import KEY
from edgepad.experiments.storage.summaries import DIFFERENCE_COLUMNS, SUMMARY_COLUMNS, samples_by_point
from edgepad.network.scenario.keys import Scenario
from edgepad.support.errors import InputError, suggest
from edgepad.support.paths import user_path

_DRAWN = ("maps", "timelines")  # only the report reads them
_FLAGS = {"traces": "--trace", "users": "--per-user"}
_ARGUMENTS = {"traces": "trace", "users": "per_user"}


def _wanted(table: str, schema: pa.Schema, columns: Sequence[str] | None) -> list[str]:
    wanted = list(schema.names if columns is None else columns)
    for name in wanted:
        if name not in schema.names:
            raise InputError(f"The table {table} has no column {name!r}. {suggest(name, schema.names)}")
    return wanted


def read_table(folder: Path, table: str, columns: Sequence[str] | None = None) -> pa.Table:
    """One of `schema.TABLES`, sorted by point, drop and algorithm."""
    schema = Manifest.read(folder).schema_of(table)
    wanted = _wanted(table, schema, columns)
    needed = list(dict.fromkeys([*KEY, *wanted]))
    pieces = [read_part(path, needed).select(needed) for path in parts(folder, table)] or [
        schema.empty_table().select(needed)
    ]
    return pa.concat_tables(pieces).sort_by([(name, "ascending") for name in KEY]).select(wanted)


class Results:
    """A campaign's folder. Tables are Arrow tables. Summaries are worked out once, when first asked for."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = user_path(folder)
        self._manifest = Manifest.read(self._folder)
        self._held: dict[str, pa.Table] = {}

    @classmethod
    def _in_memory(cls, folder: Path) -> Self:
        """Results that outlive their folder."""
        results = cls(folder)
        results.summary()
        results._held = {name: read_table(folder, name) for name in results._manifest.tables if name not in _DRAWN}
        return results

    @property
    def folder(self) -> Path:
        if self._held:
            raise InputError("These results have no folder, as edgepad.run had no out. Run it again with out=FOLDER.")
        return self._folder

    def scenario(self, point: int = 0) -> Scenario:
        """The resolved scenario at one point of the sweep."""
        return self._manifest.scenario_at(point)

    def table(self, columns: Sequence[str] | None = None) -> pa.Table:
        """A row for each point, drop and algorithm, in that order."""
        return self._records("results", columns)

    def traces(self, columns: Sequence[str] | None = None) -> pa.Table:
        """A row for each round, or slot, of each result, from a run with `trace`."""
        return self._records("traces", columns)

    def users(self, columns: Sequence[str] | None = None) -> pa.Table:
        """A row for each user of each result, or each task of an episode, from a run with `per_user`."""
        return self._records("users", columns)

    def summary(self) -> pa.Table:
        """A row for each point and algorithm, with means over the drops that did not fail. `_ci95` is a half-width."""
        return self._summaries[0]

    def differences(self) -> pa.Table:
        """A row for each point and pair of algorithms: `algorithm` less `baseline`, paired by drop."""
        return self._summaries[1]

    @property
    def failed(self) -> int:
        """The rows that are stored as failed."""
        return sum(self.summary()["failed"].to_pylist())

    @property
    def missing(self) -> int:
        """The rows that were asked for and are not stored yet."""
        stored = {(row["point"], row["algorithm"]): row["drops"] + row["failed"] for row in self.summary().to_pylist()}
        return sum(
            max(0, self._manifest.in_shard(drops) - stored.get((index, name), 0))
            for index, point in enumerate(self._manifest.points)
            for name, drops in point.drops.items()
        )

    def _records(self, table: str, columns: Sequence[str] | None) -> pa.Table:
        if self._held and table not in self._held:
            raise InputError(f"These results hold no {table}. Run it again with {_ARGUMENTS[table]}=True.")
        if self._held:
            return self._held[table].select(_wanted(table, self._held[table].schema, columns))
        if table not in self._manifest.tables:
            raise InputError(f"{self.folder} holds no {table}. Run the campaign with {_FLAGS[table]}, in a new folder.")
        return read_table(self.folder, table, columns)

    @functools.cached_property
    def _summaries(self) -> tuple[pa.Table, pa.Table]:
        summary, differences = list[dict[str, Any]](), list[dict[str, Any]]()
        metrics = list(self._manifest.metrics)
        for point, samples in samples_by_point(self.folder, metrics):
            if not summary:  # every file has been listed by now, so this manifest knows all that they hold
                self._manifest = Manifest.read(self.folder)
            order, keys = list(self._manifest.algorithms), {"point": point, **self._manifest.points[point].values}
            summary += [keys | row for row in samples.summary(order)]
            differences += [keys | row for row in samples.differences(order)]
        means = {f"{name}{suffix}": pa.float64() for name in metrics for suffix in ("", "_ci95")}
        paired = {f"{name}_difference{suffix}": pa.float64() for name in metrics for suffix in ("", "_ci95")}
        return self._tabulated(summary, SUMMARY_COLUMNS | means), self._tabulated(
            differences, DIFFERENCE_COLUMNS | paired
        )

    def _tabulated(self, rows: list[dict[str, Any]], columns: Mapping[str, pa.DataType]) -> pa.Table:
        swept = {key: pa.scalar(value).type for key, value in self._manifest.points[0].values.items()}
        types = {"point": pa.int64(), **swept, **columns}
        rows = sorted(rows, key=lambda row: row["point"])
        # from_pandas turns NaN, "there is no such mean", into null.
        return pa.table(
            {name: pa.array([row.get(name) for row in rows], kind, from_pandas=True) for name, kind in types.items()}
        )


def manifest_of(results: Results) -> Manifest:
    """As it was read after the rows, so that it knows them all."""
    results.summary()
    return results._manifest
