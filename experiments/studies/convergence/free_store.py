"""A free-running study's folder: its terms in JSON, and a Parquet file a run in each of `runs/` and `updates/`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import pyarrow as pa

from edgepad.experiments.storage.identity import Identity
from edgepad.experiments.storage.migration import migrated_runs
from edgepad.experiments.storage.parts import parts, read_part, write_part
from edgepad.experiments.storage.repair import remove_drafts
from edgepad.experiments.storage.schema import FORMAT_VERSION
from edgepad.experiments.storage.stamped import Stamped
from edgepad.network.geometry.left_out import LeftOut
from edgepad.network.scenario.keys import Scenario

NOT_REPRODUCIBLE = "Not reproducible: free running depends on timing, so the same seed gives other numbers each time."
_KEY = {"drop": pa.int64(), "algorithm": pa.string(), "reproducible": pa.bool_()}
_COLUMNS = {
    "runs": {
        "total_power_w": pa.float64(),
        "all_local_power_w": pa.float64(),
        "local_share": pa.float64(),
        "converged": pa.bool_(),
        "feasible": pa.bool_(),
        "wall_clock_s": pa.float64(),
        "last_change_s": pa.float64(),
        "updates": pa.int64(),
        "settling_rounds": pa.int32(),
        "short_before_settling": pa.int32(),
        "access_bytes": pa.int64(),
        "backhaul_bytes": pa.int64(),
        "settling_bytes": pa.int64(),
        "short_share": pa.float64(),
        "missed_share": pa.float64(),
    },
    "updates": {
        "update": pa.int64(),
        "time_s": pa.float64(),
        "cell": pa.int32(),
        "step": pa.int64(),
        "staleness_s": pa.float64(),
        "updates_missed": pa.int64(),
        "residual": pa.float64(),
        "total_power_w": pa.float64(),
        "users_short": pa.int32(),
    },
}


class FreeStudy(Stamped):
    file_name = "free-running.json"

    reproducible: Literal[False] = False
    scenario: Scenario
    seed: int
    files: dict[str, str]  # SHA-256 of the site and user files, by key
    left_out: tuple[LeftOut, ...] = ()  # of those files
    algorithms: dict[str, str]  # with the fingerprint of a user's policy, a built-in one's revision, or ""
    time_limit_s: float
    slow_cell: int | None
    slow_step_s: float
    versions: dict[str, str]

    def identity(self) -> Identity:
        timing = {"--time-limit-s": self.time_limit_s, "--slow-cell": self.slow_cell, "--slow-step-s": self.slow_step_s}
        return Identity(self.scenario, self.files, self.algorithms, timing | {"seed": self.seed}, self.left_out)


def _schema(table: str) -> pa.Schema:
    stamp = {"edgepad_format_version": str(FORMAT_VERSION), "edgepad_note": NOT_REPRODUCIBLE}
    return pa.schema(_KEY | _COLUMNS[table], metadata=stamp)


def write_run(
    folder: Path, study: FreeStudy, drop: int, algorithm: str, tables: Mapping[str, Sequence[Mapping[str, Any]]]
) -> None:
    """The updates go first: a run counts once its row is there."""
    name = f"part-{drop:07d}-{list(study.algorithms).index(algorithm)}.parquet"
    key = {"drop": drop, "algorithm": algorithm, "reproducible": False}
    for table in ("updates", "runs"):
        rows = pa.Table.from_pylist([key | dict(row) for row in tables[table]], _schema(table))
        write_part(folder, folder / table / name, rows)


def holds_runs(folder: Path) -> bool:
    return FreeStudy.is_in(folder) and bool(parts(folder, "runs"))


def remove_unfinished(folder: Path) -> None:
    """What a crash left of a run that has no row."""
    remove_drafts(folder, tuple(_COLUMNS))
    for path in parts(folder, "updates"):
        if not (folder / "runs" / path.name).exists():
            path.unlink()


def read_runs(folder: Path, table: str = "runs") -> pa.Table:
    """`runs` or `updates`, of the runs that finished."""
    pieces = [read_part(folder / table / path.name) for path in parts(folder, "runs")]
    return migrated_runs(_schema(table).empty_table(), pieces)
