"""Other programs read a campaign's tables while it runs."""

import subprocess
import sys
from collections import defaultdict

import duckdb
import polars as pl
import pyarrow.parquet as pq
import pytest

from edgepad.experiments.storage.schema import TABLES

WRITER = """
import sys, edgepad
from edgepad.experiments.storage import store
store._FLUSH_S = store._LONGEST_FLUSH_S = 0
for drops in (25, 50):
    edgepad.run("paper", sys.argv[1], drops=drops, algorithms="local", sweep={"task.bits": [2e3, 3e3]}, batch_size=1,
                trace=True, per_user=True, placement="inline")
"""
READERS = {
    "duckdb *.parquet": lambda folder: duckdb.sql(f"select * from '{folder}/*.parquet'").pl(),
    "duckdb *": lambda folder: duckdb.read_parquet(f"{folder}/*").pl(),
    "duckdb folder": lambda folder: duckdb.read_parquet(str(folder)).pl(),
    "polars *.parquet": lambda folder: pl.read_parquet(f"{folder}/*.parquet"),
    "polars folder": lambda folder: pl.scan_parquet(folder).collect(),
    "pyarrow": lambda folder: pl.from_arrow(pq.read_table(folder)),
}


@pytest.mark.slow
def test_every_table_can_be_read_at_any_moment_and_no_part_changes(tmp_path):
    counts, files = defaultdict(list), {}

    def read_all():
        for table in (table for table in TABLES if (tmp_path / table).exists()):
            for name, read in READERS.items():
                keys = read(tmp_path / table).select(pl.col("^(point|drop|round|user)$"))
                assert keys.n_unique() == len(keys)
                counts[table, name].append(len(keys))
            for path in (tmp_path / table).iterdir():
                assert path.match("part-*.parquet")
                assert files.setdefault(path, path.stat().st_mtime_ns) == path.stat().st_mtime_ns

    with subprocess.Popen([sys.executable, "-c", WRITER, tmp_path]) as writer:
        while writer.poll() is None:
            read_all()
    read_all()
    assert writer.returncode == 0
    assert all(path.exists() for path in files)
    assert all(seen == sorted(seen) for seen in counts.values())
    for name in READERS:
        assert [counts[table, name][-1] for table in ("results", "users", "maps")] == [100, 100 * 35, 2]
