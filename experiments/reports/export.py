"""A campaign's tables as CSV and MATLAB files. docs/reports.md describes both."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import scipy.io

from edgepad.experiments.storage.manifest import Manifest
from edgepad.experiments.storage.results import Results
from edgepad.experiments.storage.schema import FORMAT_VERSION
from edgepad.network import phases
from edgepad.network.files.atomic import replacing

_FORMULA_START = r"^([\t\r]|\s*[=+\-@])"
_LONGEST_MATLAB_NAME = 63
_MAT_BYTES = 2**30  # MATLAB reads no variable over 2 GiB from this format
_SMALL_TABLES = ("summary", "differences")


def _write_csv(table: pa.Table, path: Path) -> Path:
    """Spreadsheets run text such as =1+1 even in quotes. A leading apostrophe keeps it text."""
    for index, column in enumerate(table.columns):
        if column.type == pa.string() and pc.any(pc.match_substring_regex(column.unique(), _FORMULA_START)).as_py():
            guarded = pc.replace_substring_regex(column, _FORMULA_START, r"'\1", max_replacements=1)
            table = table.set_column(index, table.field(index), guarded)
    with replacing(path) as partial, partial.open("wb") as file:
        pyarrow.csv.write_csv(table, file)
    return path


def matlab_names(columns: Sequence[str]) -> list[str]:
    """Valid and distinct: task.bits becomes task_bits."""
    names: list[str] = []
    for column in columns:
        name = wanted = re.sub("[^A-Za-z0-9]", "_", column)[:_LONGEST_MATLAB_NAME]
        copies = 1
        while name in names:
            copies += 1
            name = f"{wanted[: _LONGEST_MATLAB_NAME - 1 - len(str(copies))]}_{copies}"
        names.append(name)
    return names


def _cell_array(texts: pa.Array | pa.ChunkedArray) -> Any:
    """Octave reads as many bytes as SciPy declares characters, so without the blanks it would cut "Größe" short."""
    return np.array([text.ljust(len(text.encode())) for text in texts.to_pylist()], object).reshape(-1, 1)


def _struct(table: pa.Table, labels: dict[str, pa.Array]) -> dict[str, Any]:
    """Columns as MATLAB holds them. Numbers are doubles, as its integers would round every quotient."""
    fields = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if name in labels:
            column = pc.add(pc.index_in(column, labels[name]), 1).fill_null(0)
        if column.type == pa.string():
            fields[name] = _cell_array(column)
        else:
            plain = column.fill_null(False) if column.type == pa.bool_() else column.cast(pa.float64(), safe=False)
            fields[name] = plain.to_numpy().reshape(-1, 1)
    return fields


def _write_mat(table: pa.Table, folder: Path, name: str) -> list[Path]:
    """A cell array costs MATLAB some 100 bytes a row, so the text of a long table is an index into its labels."""
    table = table.rename_columns(matlab_names(table.column_names))
    texts = [field.name for field in table.schema if field.type == pa.string() and name not in _SMALL_TABLES]
    labels = {column: table[column].unique().drop_null().sort() for column in texts}
    common: dict[str, Any] = {"edgepad_format_version": float(FORMAT_VERSION)}
    if labels:
        common[f"{name}_labels"] = {column: _cell_array(values) for column, values in labels.items()}
    rows = _MAT_BYTES // (8 * table.num_columns)
    starts = range(0, max(table.num_rows, 1), rows)
    paths = [folder / (f"{name}-{n + 1}.mat" if len(starts) > 1 else f"{name}.mat") for n in range(len(starts))]
    for start, path in zip(starts, paths, strict=True):
        variables = {name: _struct(table.slice(start, rows), labels), **common}
        with replacing(path) as partial:
            scipy.io.savemat(str(partial), variables, appendmat=False, long_field_names=True, do_compression=True)
    for path in set(folder.iterdir()) - set(paths):  # an earlier export may have been split differently
        if re.fullmatch(rf"{name}(-\d+)?\.mat", path.name):
            path.unlink()
    return paths


def _tables(results: Results) -> Iterator[tuple[str, pa.Table]]:
    manifest = Manifest.read(results.folder)
    yield "results", results.table()
    yield "summary", results.summary()
    yield "differences", results.differences()
    if manifest.trace:
        yield "traces", results.traces()
    if manifest.per_user:
        yield "users", results.users()


def export(folder: str | os.PathLike[str]) -> list[Path]:
    """Write a campaign's tables into its subfolder export/, each as CSV and as .mat. Returns the files."""
    results, written = Results(folder), []
    out = results.folder / "export"
    for name, table in _tables(results):
        phases.announce(f"exporting {name}")
        written += [_write_csv(table, out / f"{name}.csv"), *_write_mat(table, out, name)]
    return written
