"""A campaign's Parquet files. Only the driver writes, and only by replacing whole files.

New rows join the open part, which is rewritten under the same name until it is large, and then the next begins. So
small files never pile up and none is ever deleted: a reader at any moment sees each row once. A part's side tables
(traces, users, maps) are written before its results; opening the store drops any that a crash left without results.
"""

import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import filelock
import pyarrow as pa
import pyarrow.parquet as pq

from edgepad.actors.runtime.signals import uninterrupted
from edgepad.experiments.storage.parts import keep_matching, parts, read_part
from edgepad.experiments.storage.schema import TABLES, schema_of
from edgepad.network.errors import InputError
from edgepad.network.files.atomic import replacing

_PART_BYTES = 16 * 2**20  # in memory, over all tables
_FLUSH_S = 2.0


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system releases the lock when its holder dies, however it dies."""
    lock = filelock.FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"Another run is writing to {folder}. Wait for it, or give another --out.") from None
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}. Give another --out.") from error
    try:
        yield
    finally:
        lock.release()


class Store:
    """Hold `locked(folder)`, and add rows in a `with` block. However that ends, they are on disk afterwards."""

    def __init__(self, folder: Path, swept: Mapping[str, Any]) -> None:
        self.folder, self._swept = folder, swept
        self._open: dict[str, list[pa.Table]] = {name: [] for name in TABLES}
        self._unwritten: set[str] = set()
        self._writer = ThreadPoolExecutor(1)  # encoding Parquet is most of the driver's work on a large cluster
        self._writing: Future[None] | None = None
        self._open_bytes, self._flushed_s = 0, time.monotonic()
        names = {path.name for path in parts(folder, "results")}
        for table in TABLES[1:]:
            for path in parts(folder, table):
                if path.name not in names:
                    path.unlink()
        self._number = int(max(names, default="part-0").removeprefix("part-").removesuffix(".parquet"))
        if names:
            self._reopen()
        else:
            self._write(self._path("results"), schema_of("results", swept).empty_table())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with uninterrupted(), self._writer:
            self._start_writing()
            self._finish_writing()

    def _path(self, table: str) -> Path:
        return self.folder / table / f"part-{self._number:07d}.parquet"

    def _reopen(self) -> None:
        results = read_part(self._path("results"))
        self._open = {"results": [results]} | {name: [] for name in TABLES[1:]}
        for table in TABLES[1:]:
            if self._path(table).exists():
                stored = read_part(self._path(table))
                self._open[table] = [keep_matching(stored, results)]
                if self._open[table][0].num_rows < stored.num_rows:
                    self._write(self._path(table), self._open[table][0])
        self._open_bytes = sum(rows.nbytes for pieces in self._open.values() for rows in pieces)

    def _write(self, path: Path, rows: pa.Table) -> None:
        # Dictionaries and statistics cost more time than they save on columns of random numbers.
        repetitive = [field.name for field in rows.schema if field.type == pa.string() or field.name in self._swept]
        with replacing(path) as partial:
            pq.write_table(rows, partial, use_dictionary=repetitive, write_statistics=["point", "drop"])

    def _write_in_order(self, files: Mapping[Path, pa.Table]) -> None:
        for path, rows in files.items():
            self._write(path, rows)

    def add(self, tables: Mapping[str, pa.Table]) -> None:
        with uninterrupted():
            for name, rows in tables.items():
                self._open[name].append(rows)
                self._open_bytes += rows.get_total_buffer_size()
                self._unwritten.add(name)
        if self._open_bytes >= _PART_BYTES:
            self._start_writing()

    def flush_if_due(self) -> None:
        if time.monotonic() > self._flushed_s + _FLUSH_S:
            self._start_writing()

    def _finish_writing(self) -> None:
        """A write that failed raises on every call, so that no later part is written after a broken one."""
        if self._writing:
            self._writing.result()

    def _start_writing(self) -> None:
        with uninterrupted():
            self._finish_writing()
            due = [table for table in reversed(TABLES) if table in self._unwritten]
            files = {self._path(table): pa.concat_tables(self._open[table]) for table in due}
            self._writing = self._writer.submit(self._write_in_order, files)
            self._unwritten.clear()
            if self._open_bytes >= _PART_BYTES:
                self._number, self._open_bytes, self._open = self._number + 1, 0, {name: [] for name in TABLES}
            self._flushed_s = time.monotonic()

    def discard(self, unwanted: Callable[[pa.Table], pa.Array]) -> None:
        """Remove the results for which `unwanted` is true, with their side rows. Call it before adding any."""
        for path in parts(self.folder, "results"):
            results = read_part(path)
            doomed = results.filter(unwanted(results))
            # Side rows go first. If this is cut short the results still stand, and the same command finishes it.
            for table in reversed(TABLES) if doomed.num_rows else ():
                if (part := self.folder / table / path.name).exists():
                    self._write(part, keep_matching(read_part(part), doomed, invert=True))
        self._reopen()
