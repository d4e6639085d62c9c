"""Outcomes as Arrow tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from edgepad.actors.protocol.outcome import Outcome
from edgepad.experiments.storage.schema import schema_of
from edgepad.network.arrays import Ints
from edgepad.network.drops.batch import Batch, RandomDrops
from edgepad.network.drops.feasibility import CheckedAllocation

_OUTCOMES = ("out-of-rounds", "converged", "cycling")


@dataclass(frozen=True)
class Rows:
    """Builds the tables of one algorithm at one point."""

    point: int
    swept: Mapping[str, Any]
    algorithm: str
    source: RandomDrops

    def _table(self, name: str, drops: Ints, columns: Mapping[str, Any]) -> pa.Table:
        """A column may be one value for all rows, or left out for nulls."""
        schema = schema_of(name, self.swept)
        given = {"point": self.point, "drop": drops, "algorithm": self.algorithm}
        given |= {"channel": self.source.topology.channel, **self.swept, **columns}
        arrays = [
            pa.array(value, field.type)
            if isinstance(value := given.get(field.name), np.ndarray | list | pa.Array)
            else pa.repeat(pa.scalar(value, field.type), len(drops))
            for field in schema
        ]
        return pa.Table.from_arrays(arrays, schema=schema)

    def results(self, drops: Ints, outcome: Outcome) -> pa.Table:
        columns = {
            "total_power_w": outcome.total_power_w,
            "all_local_power_w": outcome.all_local_power_w,
            "failed": False,
        }
        if outcome.allocation is None:
            return self._table("results", drops, columns | {"outcome": "bound"})
        history = outcome.history
        access, backhaul = history.traffic[:, :2].sum(axis=1), history.traffic[:, 2:].sum(axis=1)
        allocated = {
            "local_share": (~outcome.allocation.offload).mean(axis=1),
            "rounds": history.rounds,
            "converged": history.converged,
            "feasible": outcome.allocation.feasible.all(axis=1),
            "outcome": pa.array(_OUTCOMES).take(history.converged + 2 * (history.period > 0)),
            "cycle_period": pa.array(history.period.astype(np.int32), mask=history.period == 0),
            "settling_rounds": history.settling_rounds,
            "short_before_settling": history.short_before_settling,
            "access_messages": access[:, 0],
            "access_bytes": access[:, 1],
            "backhaul_messages": backhaul[:, 0],
            "backhaul_bytes": backhaul[:, 1],
            "optimality_gap": outcome.optimality_gap,
        }
        return self._table("results", drops, columns | allocated)

    def failure(self, drops: Ints, error: str, replay: str) -> pa.Table:
        """`replay` lacks only the drop's number."""
        commands = [f"{replay} {drop}" for drop in drops]
        return self._table("results", drops, {"failed": True, "outcome": "failed", "error": error, "replay": commands})

    def traces(self, drops: Ints, trace: Mapping[str, Any]) -> pa.Table:
        order = np.argsort(trace["row"], kind="stable")
        return self._table(
            "traces", drops[trace["row"][order]], {name: values[order] for name, values in trace.items()}
        )

    def users(self, batch: Batch, allocation: CheckedAllocation) -> pa.Table:
        users, geometry = batch.users_of(batch.cells), self.source.geometry
        tasks, xy_m = batch.tasks(users), self.source.positions(batch.drops, batch.user_ids)
        offsets_m = (xy_m - geometry.site_xy_m[batch.serving_cell])[:, :, None] + geometry.copies_xy_m
        with np.errstate(divide="ignore"):
            edge_s = tasks.deadline_s - tasks.upload_time_s
            delay_s = np.where(allocation.offload, tasks.bits / allocation.rate_bps + edge_s, tasks.deadline_s)
        columns = {
            "user": np.tile(users, len(batch.drops)),
            "cell": np.tile(batch.serving_cell, len(batch.drops)),
            "x_m": xy_m[..., 0],
            "y_m": xy_m[..., 1],
            "distance_m": np.linalg.norm(offsets_m, axis=3).min(axis=2),
            "bits": tasks.bits,
            "deadline_s": tasks.deadline_s,
            "offload": allocation.offload,
            "power_w": allocation.consumed_w,
            "tx_power_w": allocation.tx_power_w,
            "local_power_w": tasks.local_power_w,
            "rate_bps": allocation.rate_bps,
            "delay_s": delay_s,
        }
        flat = {name: np.ravel(values) for name, values in columns.items()}
        return self._table("users", np.repeat(batch.drops, len(users)), flat)

    def map(self, batch: Batch, allocation: CheckedAllocation) -> pa.Table:
        """The batch's first drop in full, in one row. The grids are [cell, subchannel], flattened."""
        assert allocation.power_w is not None
        site_xy_m, user_xy_m, power_w = (
            self.source.geometry.site_xy_m,
            self.source.positions(batch.drops[:1], batch.user_ids)[0],
            allocation.power_w[0],
        )
        grid_user = np.full((len(site_xy_m), power_w.shape[1]), -1, np.int32)
        user, subchannel = np.nonzero(power_w)
        grid_user[batch.serving_cell[user], subchannel] = user
        columns = {
            "site_x_m": site_xy_m[:, 0],
            "site_y_m": site_xy_m[:, 1],
            "user_x_m": user_xy_m[:, 0],
            "user_y_m": user_xy_m[:, 1],
            "cell": batch.serving_cell.astype(np.int32),
            "offload": allocation.offload[0],
            "tx_power_w": allocation.tx_power_w[0],
            "grid_user": grid_user,
            "grid_power_w": np.where(grid_user >= 0, power_w[grid_user, np.arange(power_w.shape[1])], 0.0),
        }
        return self._table("maps", batch.drops[:1], {name: [np.ravel(values)] for name, values in columns.items()})
