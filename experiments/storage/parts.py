"""Reading and writing a table's Parquet parts, one at a time, since all together may not fit in memory."""

import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from edgepad.experiments.storage.lock import confirm_lock
from edgepad.experiments.storage.migration import with_later_columns
from edgepad.experiments.storage.schema import KEY
from edgepad.support.arrays import Ints
from edgepad.support.atomic import replacing
from edgepad.support.errors import InputError
from edgepad.support.out_of_memory import memory_shortage

_PIECE_ROWS, _SAMPLED_ROWS = 2**17, 2**10


def parts(folder: Path, table: str) -> list[Path]:
    return sorted((folder / table).glob("part-*.parquet"))


def holds_rows(folder: Path) -> bool:
    return any(read_part(path, ["point"]).num_rows for path in parts(folder, "results"))


def _arrow_file(path: Path, mode: str) -> pa.OSFile:
    """Given a name, PyArrow would take run-12:00 for a URI and expand a ~."""
    return pa.OSFile(os.fsencode(path.absolute()), mode)


def _encode(rows: pa.Table, file: pa.NativeFile) -> None:
    """As small as it can be, since on a large cluster the disk is the limit. Only real numbers hardly repeat."""
    real = [field.name for field in rows.schema if field.type == pa.float64() and not field.name.endswith("_share")]
    encodings = dict.fromkeys(real, "BYTE_STREAM_SPLIT") | {"drop": "DELTA_BINARY_PACKED"}
    pq.write_table(
        rows,
        file,
        compression="zstd",
        column_encoding=encodings,
        use_dictionary=[name for name in rows.column_names if name not in encodings],
        write_statistics=["point", "drop"],
    )


def encoded(rows: pa.Table) -> bytes:
    """The file that `write_part` would make of them."""
    _encode(rows, file := pa.BufferOutputStream())
    return bytes(file.getvalue())


def write_part(folder: Path, path: Path, rows: pa.Table | bytes, *, new: bool = False) -> None:
    """The draft lies in the locked `folder`: DuckDB and Polars would read even a hidden one in a table's own."""
    confirm_lock(folder)
    with replacing(path, unique=True, drafts=folder, new=new) as partial:
        with _arrow_file(partial, "wb") as file:
            if isinstance(rows, bytes):
                file.write(rows)
            else:
                _encode(rows, file)
        confirm_lock(folder)


def read_part(path: Path, columns: list[str] | None = None) -> pa.Table:
    """Through one open file, which --redo does not disturb by replacing it, and without starting a thread."""
    try:
        with _arrow_file(path, "rb") as file:
            rows = pq.ParquetFile(file, pre_buffer=False).read(columns, use_threads=False)
    except (OSError, pa.ArrowException) as error:
        if memory_shortage(error):  # the file is sound
            raise
        remedy = "Move it out of the folder and run again, which redoes its drops."
        raise InputError(f"{path} cannot be read: {' '.join(str(error).split())} {remedy}") from error
    return with_later_columns(rows, path.parent.name, columns or ())


def keep_matching(rows: pa.Table, keys: pa.Table, *, invert: bool = False) -> pa.Table:
    """The rows whose (point, drop, algorithm) is among `keys`, or with `invert` is not, in their order."""
    numbered = rows.select(KEY).append_column("row", pa.array(range(rows.num_rows), pa.int64()))
    found = numbered.join(keys.select(KEY), list(KEY), join_type="left anti" if invert else "left semi")
    return rows.take(found["row"].combine_chunks().sort())


def groups(results: pa.Table) -> Iterator[tuple[int, str, Ints]]:
    """Each point and algorithm in a table, with the indices of its rows."""
    encoded = results["algorithm"].combine_chunks().dictionary_encode()
    names = encoded.dictionary.to_pylist()
    codes = results["point"].to_numpy() * len(names) + encoded.indices.to_numpy()
    order = np.argsort(codes, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(order) else ():
        point, algorithm = divmod(int(codes[rows[0]]), len(names))
        yield point, names[algorithm], rows


def rows_at(folder: Path, table: str, point: int, columns: Sequence[str] | None = None) -> pa.Table | None:
    """One point's rows, without holding those of the others. None if there are none."""
    pieces = []
    for path in parts(folder, table):
        if pc.any(pc.equal(read_part(path, ["point"])["point"], point)).as_py():
            rows = read_part(path, None if columns is None else ["point", *columns])
            pieces.append(rows.filter(pc.equal(rows["point"], point)))
    return pa.concat_tables(pieces) if pieces else None


def first_failures(folder: Path, count: int, algorithm: str | None = None) -> list[dict[str, str]]:
    """The `error` and `replay` of at most `count` failed rows, of one algorithm or of any."""
    found: list[dict[str, str]] = []
    for path in parts(folder, "results"):
        rows = read_part(path, ["algorithm", "failed", "error", "replay"]).filter(pc.field("failed"))
        own = rows if algorithm is None else rows.filter(pc.field("algorithm") == algorithm)
        found += own.slice(0, count - len(found)).to_pylist()
    return found


def in_order(paths: Sequence[Path], columns: list[str]) -> Iterator[pa.Table]:
    """These parts' rows by point, drop and algorithm, in pieces of whole drops that do not grow with the table."""

    def places(rows: pa.Table) -> Ints:
        return np.asarray((rows["point"].to_numpy().astype(np.int64) << 32) + rows["drop"].to_numpy())

    spans, samples = {}, [np.zeros(1, np.int64)]
    for path in paths:
        if len(held := np.sort(places(read_part(path, ["point", "drop"])))):
            spans[path] = held[0], held[-1]
            samples.append(held[::_SAMPLED_ROWS].copy())
    starts = np.unique(np.sort(np.concatenate(samples))[:: _PIECE_ROWS // _SAMPLED_ROWS])
    for start, stop in itertools.pairwise([*starts, np.iinfo(np.int64).max]):
        pieces = []
        for path in (path for path, (first, last) in spans.items() if first < stop and last >= start):
            held = places(rows := read_part(path, columns).select(columns))
            pieces.append(rows.filter((held >= start) & (held < stop)))
        if pieces:
            yield pa.concat_tables(pieces).sort_by([(name, "ascending") for name in KEY])
        pa.default_memory_pool().release_unused()
