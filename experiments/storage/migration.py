"""What formats 1 and 2 hold, in the terms of today's. Folders are migrated as they are read."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pyarrow as pa

from edgepad.algorithms.catalogue import record_of
from edgepad.experiments.storage.schema import COLUMNS

_SETTLED_FOR_FREE = "settled for free: "  # before the mark of an algorithm whose rows are of the older protocol
_FIRST_LATER_COLUMN = {"results": "tasks", "traces": "time_s", "users": "task", "maps": "azimuth_deg"}
_FIRST_LATER_COLUMN["timelines"] = "site_x_m"
_FELT_ALWAYS = ("noise_db", "quantiser_bits", "station_outage_rounds", "coordinator_outage_rounds")
_FELT_ON_THE_BACKHAUL = ("delay_rounds", "jitter_rounds", "loss")


def _settling_feels_links(at: Mapping[str, Any]) -> bool:
    keys = _FELT_ALWAYS + _FELT_ON_THE_BACKHAUL * (at["links.impaired"] != "access")
    return any(at[f"links.{key}"] for key in keys)


def migrated(about: dict[str, Any], *, keeps_only_means: bool = False) -> dict[str, Any]:
    """`about` is a folder's JSON, and is changed in place.

    Those formats' round limits were exact, their algorithms had no hysteresis of their own, and settling was unbilled
    and on perfect links. Rows that this changed are marked, so that no new ones join them. So are all of a study that
    `keeps_only_means`, since its old bytes could not be told from its new ones.
    """
    if about["format_version"] > 2 or "scenario" not in about:
        return about
    scenario, solver = about["scenario"], about["scenario"]["solver"]
    given = {
        f"{name}.{key}": value for name in ("solver", "links", "time") for key, value in scenario.get(name, {}).items()
    }
    points = [given | point["values"] for point in about.get("points", [{"values": {}}])]
    snapshots = [at for at in points if not at.get("time.duration_s")]
    if "time_limit_s" not in about and any(at["solver.max_rounds"] is None for at in snapshots):  # not free running
        solver["drawn_limit"] = False
    solver["hysteresis"] = solver["hysteresis"] or None
    if keeps_only_means or any(map(_settling_feels_links, snapshots)):
        marks = about["algorithms"]
        marks |= {name: _SETTLED_FOR_FREE + mark for name, mark in marks.items() if not record_of(name).is_central}
    return about


def settled_otherwise(mark: str, other: str) -> bool:
    return mark.startswith(_SETTLED_FOR_FREE) != other.startswith(_SETTLED_FOR_FREE)


def fuller(old: str, new: str) -> str:
    """After a + comes the fingerprint of the files that a policy imports, which format 1 does not have."""
    return old if old.startswith(f"{new}+") else new


def is_same_policy(mark: str, other: str) -> bool:
    return fuller(mark, other) == fuller(other, mark)


def with_later_columns(rows: pa.Table, table: str, wanted: Sequence[str]) -> pa.Table:
    """Those of `wanted` that its format did not have yet come as nulls. New columns always go last in `COLUMNS`."""
    names = list(COLUMNS.get(table, ()))
    for name in names[names.index(_FIRST_LATER_COLUMN[table]) :] if table in _FIRST_LATER_COLUMN else ():
        if name in wanted and name not in rows.column_names:
            rows = rows.append_column(name, pa.nulls(rows.num_rows, COLUMNS[table][name]))
    return rows


def migrated_runs(empty: pa.Table, runs: Sequence[pa.Table]) -> pa.Table:
    """A free-running study's, with the columns of `empty`."""
    return pa.concat_tables([empty, *runs], promote_options="default")


def migrated_scaling(rows: pa.Table, about: dict[str, Any]) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """A scaling study's measurements, and what they were made on. Settling was free."""
    measurements = [{"settling_bytes": 0, "short_share": None} | row for row in rows.to_pylist()]
    return measurements, {"left_out": []} | migrated(about, keeps_only_means=True)


def settling_bytes_of(means: Mapping[str, float]) -> float:
    """They were not stored, and so are NaN, unless nothing was settled."""
    return means["settling_bytes"] if means["settling_rounds"] else 0


def lacks_settling_bytes(read: Callable[[list[str]], pa.Table]) -> bool:
    """`read` gives columns of some results. Failed rows have no bytes of either kind."""
    rows = read(["settling_bytes", "access_bytes"])
    return bool(rows["settling_bytes"].null_count > rows["access_bytes"].null_count)
