"""Time a report and an export of a million rows, beside merely reading them.

The rows are a small real campaign's, repeated under new drop numbers with their powers jittered.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import edgepad
from edgepad.experiments.storage.lock import locked
from edgepad.experiments.storage.manifest import Manifest
from edgepad.experiments.storage.store import Store

ALGORITHMS = ("jpad", "cpad")
TASK_BITS = (200e3, 250e3, 300e3, 350e3, 400e3)
REAL_DROPS, DROPS = 200, 100_000


def million_rows(folder: Path) -> None:
    sweep, random = {"task.bits": TASK_BITS}, np.random.default_rng(0)
    real = edgepad.run("loaded", folder, drops=REAL_DROPS, algorithms=ALGORITHMS, sweep=sweep, placement="inline")
    rows, manifest = real.table(), Manifest.read(folder)
    with locked(folder), Store(folder, manifest.points[0].values) as store:
        for first_drop in range(REAL_DROPS, DROPS, REAL_DROPS):
            columns = {name: rows[name] for name in rows.column_names}
            columns["drop"] = rows["drop"].to_numpy() + first_drop
            for name in ("total_power_w", "all_local_power_w"):
                columns[name] = rows[name].to_numpy() * random.uniform(0.99, 1.01, len(rows))
            store.add({"results": pa.table(columns, rows.schema)})
    for point in manifest.points:
        point.drops = dict.fromkeys(ALGORITHMS, DROPS)
    manifest.write(folder)


def seconds(work: Callable[[], object]) -> tuple[float, float]:
    """By the clock, and of CPU time."""
    clock_s, cpu_s = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - clock_s, time.process_time() - cpu_s


def main() -> None:
    report, export = edgepad.report, edgepad.export  # imported before the clock starts
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        million_rows(folder)
        timed = {
            "read": seconds(lambda: pq.read_table(folder / "results", use_threads=False)),
            "report": seconds(lambda: report(folder)),
            "export": seconds(lambda: export(folder)),
        }
        print(f"{edgepad.Results(folder).table(['drop']).num_rows:,} rows")
        for step, (clock_s, cpu_s) in timed.items():
            print(f"{step:7} {clock_s:6.2f} s, {cpu_s:6.2f} s of CPU, {cpu_s / timed['read'][1]:5.1f} times reading")
        for path in (folder / "report.html", folder / "export" / "results.csv", folder / "export" / "results.mat"):
            print(f"{path.name:12} {path.stat().st_size / 1e6:6.1f} MB")
