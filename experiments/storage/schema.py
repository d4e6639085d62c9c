"""The tables that a campaign stores. docs/results.md explains each column."""

from collections.abc import Iterable, Mapping
from typing import Any

import pyarrow as pa

from edgepad.actors.messages import TRAFFIC_COLUMNS

FORMAT_VERSION = 3
KEY = ("point", "drop", "algorithm")

COLUMNS = {
    "results": {
        "total_power_w": pa.float64(),
        "all_local_power_w": pa.float64(),
        "local_share": pa.float64(),
        "rounds": pa.int64(),
        "converged": pa.bool_(),
        "feasible": pa.bool_(),
        "outcome": pa.string(),
        "cycle_period": pa.int32(),
        "settling_rounds": pa.int32(),
        "short_before_settling": pa.int32(),
        "access_messages": pa.int64(),
        "access_bytes": pa.int64(),
        "backhaul_messages": pa.int64(),
        "backhaul_bytes": pa.int64(),
        "optimality_gap": pa.float64(),
        "channel": pa.string(),
        "failed": pa.bool_(),
        "error": pa.string(),
        "replay": pa.string(),
        "tasks": pa.int64(),
        "missed_share": pa.float64(),
        "settling_bytes": pa.int64(),
        "short_share": pa.float64(),
        "handovers": pa.int64(),
        "mean_delay_s": pa.float64(),
    },
    "traces": {
        "round": pa.int32(),
        "total_power_w": pa.float64(),
        "residual": pa.float64(),
        "decisions_changed": pa.int32(),
        "subchannels_changed": pa.int32(),
        "users_short": pa.int32(),
        **dict.fromkeys(TRAFFIC_COLUMNS[:-2], pa.int64()),
        "time_s": pa.float64(),
        **dict.fromkeys(("tasks", "missed"), pa.int32()),
        **dict.fromkeys(TRAFFIC_COLUMNS[-2:], pa.int64()),  # between stations
        "resting_share": pa.float64(),
    },
    "users": {
        "user": pa.int32(),
        "cell": pa.int32(),
        "x_m": pa.float64(),
        "y_m": pa.float64(),
        "distance_m": pa.float64(),
        "bits": pa.float64(),
        "deadline_s": pa.float64(),
        "offload": pa.bool_(),
        "power_w": pa.float64(),
        "tx_power_w": pa.float64(),
        "local_power_w": pa.float64(),
        "rate_bps": pa.float64(),
        "delay_s": pa.float64(),
        "task": pa.int32(),
        **dict.fromkeys(("start_s", "decided_s", "finished_s", "delivered_bits", "energy_j"), pa.float64()),
        "missed": pa.bool_(),
        "indoor": pa.bool_(),
        "height_m": pa.float64(),
        "sinr_db": pa.float64(),
        "subchannels": pa.int32(),
        **dict.fromkeys(("waiting_s", "sending_s", "processing_s"), pa.float64()),
        "handovers": pa.int32(),
    },
    "maps": {
        "site_x_m": pa.list_(pa.float64()),
        "site_y_m": pa.list_(pa.float64()),
        "user_x_m": pa.list_(pa.float64()),
        "user_y_m": pa.list_(pa.float64()),
        "cell": pa.list_(pa.int32()),
        "offload": pa.list_(pa.bool_()),
        "tx_power_w": pa.list_(pa.float64()),
        "grid_user": pa.list_(pa.int32()),
        "grid_power_w": pa.list_(pa.float64()),
        "azimuth_deg": pa.list_(pa.float64()),
    },
    "timelines": {
        "total_power_w": pa.list_(pa.float64()),
        "user": pa.list_(pa.int32()),
        **dict.fromkeys(("start_s", "decided_s", "ended_s"), pa.list_(pa.float64())),
        **dict.fromkeys(("offload", "missed"), pa.list_(pa.bool_())),
        **dict.fromkeys(("site_x_m", "site_y_m", "path_x_m", "path_y_m"), pa.list_(pa.float64())),
        **dict.fromkeys(("handover_x_m", "handover_y_m"), pa.list_(pa.float64())),
        "path_user": pa.list_(pa.int32()),
    },
}
TABLES = tuple(COLUMNS)


def schema_of(table: str, swept: Mapping[str, Any], metrics: Iterable[str] = ()) -> pa.Schema:
    """`swept` holds any one point's values, for their types."""
    keys = {"point": pa.int64(), "drop": pa.int64(), "algorithm": pa.string()}
    swept_types = {key: pa.scalar(value).type for key, value in swept.items()}
    columns = keys | swept_types | COLUMNS[table] | dict.fromkeys(metrics if table == "results" else (), pa.float64())
    return pa.schema(columns, metadata={"edgepad_format_version": str(FORMAT_VERSION)})
