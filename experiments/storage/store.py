"""A campaign's Parquet files. Only the driver writes, and a part that is there is never changed, but by `discard`
and by `_widen`.

So a reader at any moment sees each row once. Parts grow longer as the run does, lest small files pile up. A part's side
tables (traces, users and so on) are written before its results; opening the store drops any that a crash left alone.
"""

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self

import pyarrow as pa

from edgepad.experiments.storage import repair
from edgepad.experiments.storage.lock import locked as locked
from edgepad.experiments.storage.parts import holds_rows, keep_matching, parts, read_part, write_part
from edgepad.experiments.storage.schema import TABLES, schema_of
from edgepad.support.signals import raise_if_stopped, uninterrupted

_PART_BYTES = 16 * 2**20  # in memory, over all tables
_FLUSH_S, _LONGEST_FLUSH_S = 2.0, 15.0
_FLUSH_SHARE = 0.1  # of the time run so far


class Store:
    """Hold `locked(folder)`, and add rows in a `with` block. However that ends, they are on disk afterwards.

    Each of `tables` has a part from the start, if only an empty one, which gives readers its schema.
    """

    def __init__(
        self,
        folder: Path,
        swept: Mapping[str, Any],
        tables: Sequence[str] = ("results",),
        metrics: Collection[str] = (),
    ) -> None:
        self.folder, self._swept = folder, swept
        self._open: dict[str, list[pa.Table]] = {}
        self._open_bytes = 0
        self._writer = ThreadPoolExecutor(1)  # encoding Parquet is most of the driver's work on a large cluster
        self._writing: Future[None] | None = None
        self._started_s = self._flushed_s = time.monotonic()
        schemas = {table: schema_of(table, swept, metrics) for table in tables}
        self._kept_whole = {table: schemas[table] for table in ("results", "traces", "users") if table in schemas}
        repair.remove_drafts(folder, TABLES)
        repair.remove_orphans(folder)
        if not holds_rows(folder):
            repair.remove_unfit_tables(folder, schemas)
        for path, rows in repair.trimmed_sides(folder).items():
            self._write(path, rows)
        numbers = [int(path.stem.removeprefix("part-")) for path in parts(folder, "results")] or [0]
        bare = [table for table in TABLES if table in schemas and not parts(folder, table)]
        self._add_parts({self._path(table, numbers[0]): schemas[table].empty_table() for table in bare})
        self._next_number = max(numbers) + 1
        # DuckDB and Polars need the same columns in all of a table's parts. The others keep those they began with.
        self._schemas = {table: read_part(path).schema for table in TABLES for path in parts(folder, table)[:1]}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with uninterrupted(), self._writer:
            self._start_writing()
            self._finish_writing()

    def _path(self, table: str, number: int) -> Path:
        return self.folder / table / f"part-{number:07d}.parquet"

    def _write(self, path: Path, rows: pa.Table, *, new: bool = False) -> None:
        # Dictionaries and statistics cost more time than they save on columns of random numbers.
        repetitive = [field.name for field in rows.schema if field.type == pa.string() or field.name in self._swept]
        write_part(self.folder, path, rows, new=new, use_dictionary=repetitive, write_statistics=["point", "drop"])

    def _add_parts(self, files: Mapping[Path, pa.Table]) -> None:
        for path, rows in files.items():
            self._write(path, rows, new=True)

    def _widen(self, table: str, schema: pa.Schema) -> None:
        """Give an older format's table today's columns, as nulls. The first part, which is asked, goes last."""
        for path in reversed(parts(self.folder, table)):
            self._write(path, read_part(path, schema.names).select(schema.names).cast(schema))
        self._schemas[table] = schema

    def add(self, tables: Mapping[str, pa.Table]) -> None:
        raise_if_stopped()  # or a drop would be stored as failed, when it was only interrupted
        for table, schema in self._kept_whole.items():
            if len(self._schemas[table]) < len(schema):
                self._widen(table, schema)
        with uninterrupted():
            for name, given in tables.items():
                schema = self._schemas.get(name, given.schema)
                rows = given.select(schema.names).cast(schema) if len(schema) < given.num_columns else given
                self._open.setdefault(name, []).append(rows)
                self._open_bytes += rows.get_total_buffer_size()
        if self._open_bytes >= _PART_BYTES:
            self._start_writing()

    def flush_if_due(self) -> None:
        now_s = time.monotonic()
        if now_s - self._flushed_s >= min(max(_FLUSH_SHARE * (now_s - self._started_s), _FLUSH_S), _LONGEST_FLUSH_S):
            self._start_writing()

    def _finish_writing(self) -> None:
        """A write that failed raises on every call, so that no later part is written after a broken one."""
        if self._writing:
            self._writing.result()

    def _start_writing(self) -> None:
        with uninterrupted():
            self._finish_writing()
            if self._open:
                due = [table for table in reversed(TABLES) if table in self._open]
                files = {self._path(table, self._next_number): pa.concat_tables(self._open[table]) for table in due}
                self._writing = self._writer.submit(self._add_parts, files)
                self._open, self._open_bytes = {}, 0
                self._next_number, self._flushed_s = self._next_number + 1, time.monotonic()

    def discard(self, unwanted: Callable[[pa.Table], pa.Array]) -> None:
        """Remove the results for which `unwanted` is true, with their side rows. Call it before adding any."""
        for path in parts(self.folder, "results"):
            results = read_part(path)
            doomed = results.filter(unwanted(results))
            # Side rows go first. If this is cut short the results still stand, and the same command finishes it.
            for table in reversed(TABLES) if doomed.num_rows else ():
                if (part := self.folder / table / path.name).exists():
                    self._write(part, keep_matching(read_part(part), doomed, invert=True))
