"""A campaign's Parquet files. Only the driver writes, and a part that is there is never changed, but by `discard`
and by `_widen`.

So a reader at any moment sees each row once. Many rows come encoded, and are a part of their own. Few are gathered,
for longer as the run goes on, lest small files pile up. A part's side tables (traces, users and so on) are written
before its results; opening the store drops any that a crash left alone.
"""

import time
from collections import deque
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self

import pyarrow as pa

from edgepad.experiments.storage import repair
from edgepad.experiments.storage.lock import locked as locked
from edgepad.experiments.storage.parts import encoded, holds_rows, keep_matching, parts, read_part, write_part
from edgepad.experiments.storage.schema import TABLES, schema_of
from edgepad.support.signals import raise_if_stopped, uninterrupted

_PART_BYTES = 16 * 2**20  # in memory, over all tables
_OWN_PART_BYTES = _PART_BYTES // 4
_WAITING_BYTES = _PART_BYTES  # of parts before the writer, unless it has only one
_FLUSH_S, _LONGEST_FLUSH_S = 2.0, 15.0
_FLUSH_SHARE = 0.1  # of the time run so far
_KEPT_WHOLE = ("results", "traces", "users")  # they have today's columns in any folder that is added to

Part = Mapping[str, pa.Table | bytes]  # by table: rows, or their Parquet file


def _size_bytes(part: Part) -> int:
    return sum(len(rows) if isinstance(rows, bytes) else rows.get_total_buffer_size() for rows in part.values())


def ready_to_store(tables: Mapping[str, pa.Table]) -> Part:
    """Encoding is most of the work of storing, so whoever made the rows does it, if they are worth a part."""
    if _size_bytes(tables) < _OWN_PART_BYTES:
        return tables
    return {name: encoded(rows) if name in _KEPT_WHOLE else rows for name, rows in tables.items()}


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
        self.folder = folder
        self._open: dict[str, list[pa.Table]] = {}
        self._open_bytes = 0
        self._writer = ThreadPoolExecutor(1)
        self._writes: deque[tuple[Future[None], int]] = deque()  # each with its bytes
        self._started_s = self._flushed_s = time.monotonic()
        schemas = {table: schema_of(table, swept, metrics) for table in tables}
        self._kept_whole = {table: schemas[table] for table in _KEPT_WHOLE if table in schemas}
        repair.remove_drafts(folder, TABLES)
        repair.remove_orphans(folder)
        if not holds_rows(folder):
            repair.remove_unfit_tables(folder, schemas)
        for path, rows in repair.trimmed_sides(folder).items():
            write_part(self.folder, path, rows)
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
            self._flush()
            self._await_writes(0)

    def _path(self, table: str, number: int) -> Path:
        return self.folder / table / f"part-{number:07d}.parquet"

    def _add_parts(self, files: Mapping[Path, pa.Table | bytes], before: Future[None] | None = None) -> None:
        if before:
            before.result()  # no part is written after a broken one
        for path, rows in files.items():
            write_part(self.folder, path, rows, new=True)

    def _widen(self, table: str, schema: pa.Schema) -> None:
        """Give an older format's table today's columns, as nulls. The first part, which is asked, goes last."""
        for path in reversed(parts(self.folder, table)):
            write_part(self.folder, path, read_part(path, schema.names).select(schema.names).cast(schema))
        self._schemas[table] = schema

    def _fitted(self, table: str, rows: pa.Table) -> pa.Table:
        schema = self._schemas.get(table, rows.schema)
        return rows.select(schema.names).cast(schema) if len(schema) < rows.num_columns else rows

    def add(self, given: Part) -> None:
        raise_if_stopped()  # or a drop would be stored as failed, when it was only interrupted
        for table, schema in self._kept_whole.items():
            if len(self._schemas[table]) < len(schema):
                self._widen(table, schema)
        part = {name: rows if isinstance(rows, bytes) else self._fitted(name, rows) for name, rows in given.items()}
        with uninterrupted():
            if isinstance(part["results"], bytes):
                self._start_writing(part)
                return
            for name, rows in part.items():
                self._open.setdefault(name, []).append(rows)
            self._open_bytes += _size_bytes(part)
        if self._open_bytes >= _PART_BYTES:
            self._flush()

    def flush_if_due(self) -> None:
        now_s = time.monotonic()
        if now_s - self._flushed_s >= min(max(_FLUSH_SHARE * (now_s - self._started_s), _FLUSH_S), _LONGEST_FLUSH_S):
            self._flush()

    def _flush(self) -> None:
        with uninterrupted():
            self._await_writes(_WAITING_BYTES)
            if self._open:
                self._start_writing({table: pa.concat_tables(pieces) for table, pieces in self._open.items()})
                self._open, self._open_bytes, self._flushed_s = {}, 0, time.monotonic()

    def _await_writes(self, left_bytes: int) -> None:
        """Until less than so much waits. A write that failed raises on every call."""
        writes = self._writes
        while writes and (writes[0][0].done() or sum(size_bytes for _, size_bytes in writes) >= left_bytes):
            writes[0][0].result()
            writes.popleft()

    def _start_writing(self, part: Part) -> None:
        self._await_writes(_WAITING_BYTES - (size_bytes := _size_bytes(part)))
        files = {self._path(table, self._next_number): part[table] for table in reversed(TABLES) if table in part}
        before = self._writes[-1][0] if self._writes else None
        self._writes.append((self._writer.submit(self._add_parts, files, before), size_bytes))
        self._next_number += 1

    def discard(self, unwanted: Callable[[pa.Table], pa.Array]) -> None:
        """Remove the results for which `unwanted` is true, with their side rows. Call it before adding any."""
        for path in parts(self.folder, "results"):
            results = read_part(path)
            doomed = results.filter(unwanted(results))
            # Side rows go first. If this is cut short the results still stand, and the same command finishes it.
            for table in reversed(TABLES) if doomed.num_rows else ():
                if (part := self.folder / table / path.name).exists():
                    write_part(self.folder, part, keep_matching(read_part(part), doomed, invert=True))
