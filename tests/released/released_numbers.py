"""A few campaigns whose numbers people may have published, and their record in tests/data/numbers.json.

That record is commit c5aa7d5's, made with that commit installed. It uses the public
interface alone, so that any release can run it. Lines that name their own arithmetic are of an algorithm's latest
revision, or count settling's rounds over poor links. Whoever changes one raises the revision in the catalogue,
and makes that algorithm's lines alone again, by giving its name to this script.
"""

import hashlib
import json
import math
import sys
import tempfile
from pathlib import Path

import numpy as np

import edgepad

RECORD = Path(__file__).parents[1] / "data" / "numbers.json"
DISTRIBUTED = ["jpad", "cpad", "priced", "equal-power", "local", "no-interference"]
LOSSY = {"links.loss": 0.2, "links.delay_rounds": 1, "links.jitter_rounds": 1, "solver.max_rounds": 30}
STABILISED = {
    "solver.schedule": "random",
    "solver.damping": 0.3,
    "solver.hysteresis": 0.05,
    "links.quantiser_bits": 6,
    "links.noise_db": 0.5,
    "links.station_outage_rounds": 3,
    "links.coordinator_outage_rounds": 2,
    "links.outage_start_round": 9,
}
LARGE = {"network.cells": 217, "network.users_per_cell": 2, "network.subchannels": 8, "solver.max_rounds": 12}
SMALL = {
    "network.cells": 3,
    "network.users_per_cell": [2, 0, 1],
    "network.subchannels": 3,
    "task.bits": 1.5e5,
    "local.power_w": 0.5,
}
CASES = {
    "paper": ("paper", {"task.bits": 3000}, [*DISTRIBUTED, "bound"]),
    "loaded": ("loaded", {}, [*DISTRIBUTED, "bound"]),
    "lossy": ("loaded", LOSSY, DISTRIBUTED),
    "stabilised": ("loaded", LOSSY | STABILISED, DISTRIBUTED),
    "large": ("loaded", LARGE, [*DISTRIBUTED, "bound"]),
    "small": ("loaded", SMALL | LOSSY, DISTRIBUTED),
    "tries": ("loaded", SMALL | LOSSY | {"solver.schedule": "simultaneous", "solver.max_rounds": 300}, ["priced"]),
    "solvers": ("loaded", SMALL, ["jpad-central", "exact"]),
}


def arithmetic():
    """Tells apart processors and system libraries whose elementary functions differ in their last digits."""
    x = np.linspace(0.01, 9, 2000)
    values = [getattr(np, name)(x) for name in ("exp", "expm1", "log", "log1p", "cos", "sin")]
    values += [[getattr(math, name)(v) for v in x] for name in ("exp", "expm1", "log", "log1p", "cos")]
    values += [10**x, x**3, np.ravel(x.reshape(-1, 2) @ x[:4].reshape(2, 2)), [x.sum(), np.einsum("i,i", x, x)]]
    return hashlib.sha256(np.concatenate(values).tobytes()).hexdigest()[:16]


def tables_of(case, folder, **where):
    preset, settings, algorithms = CASES[case]
    options = {"drops": 2, "seed": 7, "trace": True, "per_user": True, "placement": "inline"} | where
    results = edgepad.run(preset, folder, algorithms=algorithms, settings=settings, **options)
    return {"results": results.table(), "traces": results.traces(), "users": results.users()}


def numbers(tables, algorithm, columns):
    """An algorithm's totals, and a hash of every bit in the `columns` of each table. Later columns do not count."""
    rows = {
        name: [row for row in table.select(columns[name]).to_pylist() if row["algorithm"] == algorithm]
        for name, table in tables.items()
    }
    hashes = {name: hashlib.sha256(json.dumps(own).encode()).hexdigest()[:16] for name, own in rows.items()}
    return {column: [row[column] for row in rows["results"]] for column in ("total_power_w", "rounds")} | hashes


if __name__ == "__main__":
    record = json.loads(RECORD.read_text())
    for case, (_, _, algorithms) in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            tables = tables_of(case, folder)
        for name in set(algorithms) & set(sys.argv[1:]):
            if not (found := numbers(tables, name, record["columns"])).items() <= record[f"{case}: {name}"].items():
                record[f"{case}: {name}"] = found | {"arithmetic": arithmetic()}
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
