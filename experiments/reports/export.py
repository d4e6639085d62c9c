"""A campaign's tables as CSV and MATLAB files, a piece at a time. docs/results.md describes both."""

import functools
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from edgepad.experiments.reports.matlab import labels_of, write_mat
from edgepad.experiments.storage.manifest import Manifest
from edgepad.experiments.storage.parts import in_order, parts, read_part
from edgepad.experiments.storage.results import Results
from edgepad.support import phases
from edgepad.support.atomic import replacing
from edgepad.support.signals import orderly_signals

_FORMULA_START = r"^([\t\r]|\s*[=+\-@])"


class _Table(NamedTuple):
    name: str
    schema: pa.Schema
    pieces: Callable[[], Iterable[pa.Table]]  # in order
    stored: list[Path] | None = None  # its parts, if it is a long one


def _guarded(rows: pa.Table) -> pa.Table:
    """Spreadsheets run text such as =1+1 even in quotes. A leading apostrophe keeps it text."""
    for index, column in enumerate(rows.columns):
        if column.type == pa.string() and pc.any(pc.match_substring_regex(column.unique(), _FORMULA_START)).as_py():
            guarded = pc.replace_substring_regex(column, _FORMULA_START, r"'\1", max_replacements=1)
            rows = rows.set_column(index, rows.field(index), guarded)
    return rows


def _write_csv(table: _Table, path: Path) -> Path:
    phases.announce(f"exporting {path.name}")
    with replacing(path) as partial, partial.open("wb") as file, pyarrow.csv.CSVWriter(file, table.schema) as writer:
        for rows in table.pieces():
            writer.write_table(_guarded(rows).cast(table.schema))
    return path


def _write_mat(table: _Table, folder: Path) -> list[Path]:
    phases.announce(f"exporting {table.name}.mat")
    texts = [field.name for field in table.schema if field.type == pa.string() and table.stored is not None]
    labels = labels_of(table.name, texts, (read_part(path, texts) for path in table.stored or ()))
    return write_mat(folder, table.name, table.schema, table.pieces(), labels)


def _tables(results: Results) -> Iterator[_Table]:
    manifest = Manifest.read(results.folder)

    def stored(name: str) -> _Table:
        schema, paths = manifest.schema_of(name), parts(results.folder, name)
        return _Table(name, schema, functools.partial(in_order, paths, schema.names), paths)

    yield stored("results")
    yield _Table("summary", results.summary().schema, lambda: [results.summary()])
    yield _Table("differences", results.differences().schema, lambda: [results.differences()])
    yield from map(stored, ["traces"] * manifest.trace + ["users"] * manifest.per_user)


@orderly_signals()
def export(folder: str | os.PathLike[str]) -> list[Path]:
    """Write a campaign's tables into its subfolder export/, all as CSV and then as .mat. Returns the files."""
    results = Results(folder)
    out, tables = results.folder / "export", list(_tables(results))
    as_csv = [_write_csv(table, out / f"{table.name}.csv") for table in tables]
    return [path for table, csv in zip(tables, as_csv, strict=True) for path in (csv, *_write_mat(table, out))]
