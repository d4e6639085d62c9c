"""A table as MAT-files, each with a struct of columns. Only one column of one file is ever in memory."""

import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy.io

from edgepad.experiments.storage.schema import FORMAT_VERSION
from edgepad.support.atomic import replacing
from edgepad.support.errors import InputError

_LONGEST_NAME = 63
_FILE_BYTES = 2**30  # MATLAB reads no variable over 2 GiB from this format
_MOST_LABELS = 250_000

Labels = dict[str, pa.Array]


def matlab_names(columns: Sequence[str]) -> list[str]:
    """Valid and distinct: task.bits becomes task_bits, and 5th becomes x5th."""
    names: list[str] = []
    for column in columns:
        name = wanted = re.sub("^(?![A-Za-z])", "x", re.sub("[^A-Za-z0-9]", "_", column))[:_LONGEST_NAME]
        copies = 1
        while name in names:
            copies += 1
            name = f"{wanted[: _LONGEST_NAME - 1 - len(str(copies))]}_{copies}"
        names.append(name)
    return names


def labels_of(table: str, columns: Sequence[str], pieces: Iterable[pa.Table]) -> Labels:
    """A cell array costs MATLAB some 100 bytes a row, so the text of a long table is an index into these."""
    labels = {column: pa.array([], pa.string()) for column in columns}
    for rows in pieces:
        for column, known in labels.items():
            labels[column] = pa.concat_arrays([known, rows[column].unique().drop_null()]).unique()
            if len(labels[column]) > _MOST_LABELS:
                raise InputError(
                    f"{table}.mat cannot hold the column {column}, which has over {_MOST_LABELS:,} different texts. "
                    f"The CSV files are written: read {table}.csv with readtable."
                )
    return {column: values.sort() for column, values in labels.items()}


def _cell_array(texts: list[str]) -> Any:
    """Octave reads as many bytes as SciPy declares characters, so without the blanks it would cut "Größe" short."""
    return np.array([text.ljust(len(text.encode())) for text in texts], object).reshape(-1, 1)


class _Column:
    """As MATLAB holds it. It waits on disk until SciPy asks for it.

    Numbers are doubles, as MATLAB's integers would round every quotient.
    """

    def __init__(self, kind: pa.DataType, labels: pa.Array | None, folder: Path) -> None:
        self._labels, self._dtype = labels, np.dtype(bool if kind == pa.bool_() else float)
        self._texts: list[str] | None = [] if kind == pa.string() and labels is None else None
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115

    def add(self, values: pa.ChunkedArray) -> None:
        if self._texts is not None:
            self._texts += values.to_pylist()
            return
        if self._labels is not None:
            values = pc.add(pc.index_in(values, self._labels), 1).fill_null(0)
        plain = values.fill_null(False) if self._dtype.kind == "b" else values.cast(pa.float64(), safe=False)
        self._file.write(plain.to_numpy().tobytes())

    def __array__(self, dtype: object = None, copy: object = None) -> Any:
        if self._texts is not None:
            return _cell_array(self._texts)
        self._file.seek(0)
        return np.frombuffer(self._file.read(), self._dtype).reshape(-1, 1)

    def close(self) -> None:
        self._file.close()


class _Rows:
    """Hands out the rows of `pieces` in runs of any length."""

    def __init__(self, pieces: Iterable[pa.Table]) -> None:
        self._pieces = (piece for piece in pieces if piece.num_rows)
        self.next = next(self._pieces, None)

    def take(self, count: int) -> Iterator[pa.Table]:
        while count and (piece := self.next) is not None:
            self.next = piece.slice(count) if piece.num_rows > count else next(self._pieces, None)
            yield piece.slice(0, count)
            count -= min(count, piece.num_rows)


def write_mat(folder: Path, name: str, schema: pa.Schema, pieces: Iterable[pa.Table], labels: Labels) -> list[Path]:
    """They are not compressed, for which SciPy would hold the whole struct."""
    fields = dict(zip(schema.names, matlab_names(schema.names), strict=True))
    common: dict[str, Any] = {"edgepad_format_version": float(FORMAT_VERSION)}
    if labels:
        common[f"{name}_labels"] = {fields[key]: _cell_array(values.to_pylist()) for key, values in labels.items()}
    rows, paths = _Rows(pieces), list[Path]()
    while not paths or rows.next is not None:
        with replacing(path := folder / f"{name}-{len(paths) + 1}.mat") as partial, ExitStack() as spools:
            columns = [spools.enter_context(closing(_Column(f.type, labels.get(f.name), folder))) for f in schema]
            for piece in rows.take(_FILE_BYTES // (8 * len(schema))):
                for column, values in zip(columns, piece.columns, strict=True):
                    column.add(values)
            variables = {name: dict(zip(fields.values(), columns, strict=True)), **common}
            scipy.io.savemat(str(partial), variables, appendmat=False, long_field_names=True)
        paths.append(path)
    if len(paths) == 1:
        paths = [paths[0].replace(folder / f"{name}.mat")]
    for path in set(folder.iterdir()) - set(paths):  # an earlier export may have been split differently
        if re.fullmatch(rf"{name}(-\d+)?\.mat", path.name):
            path.unlink()
    return paths
