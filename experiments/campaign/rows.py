"""Outcomes as Arrow tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from edgepad.actors.episodes.workload import LOCAL, MISSED, WAITING
from edgepad.actors.protocol.outcome import Episodes, Outcome, TaskRows, Timeline
from edgepad.experiments.storage.schema import schema_of
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.feasibility import CheckedAllocation
from edgepad.network.drops.random_drops import RandomDrops
from edgepad.support.arrays import Floats, Ints

_OUTCOMES = ("out-of-rounds", "converged", "cycling", "stalled")


def _nullable(values: Floats) -> pa.Array:
    return pa.array(values, from_pandas=True)  # NaN becomes null


def _users_and_cells(batch: Batch) -> tuple[Ints, Ints]:
    """The users' ids [drop or 1, user] and serving cells [drop, user], as an outcome numbers them."""
    cell = np.tile(batch.serving_cell, (len(batch.drops), 1))
    return batch.without_vacancies(batch.user_ids), batch.without_vacancies(cell)


def _of_snapshots(outcome: Outcome, allocation: CheckedAllocation) -> dict[str, Any]:
    history = outcome.history
    return {
        "local_share": (~allocation.offload).mean(axis=1),
        "converged": history.converged,
        "feasible": allocation.feasible.all(axis=1),
        "outcome": pa.array(_OUTCOMES).take(history.converged + 2 * (history.period > 0) + 3 * history.stalled),
        "cycle_period": pa.array(history.period.astype(np.int32), mask=history.period == 0),
        "short_before_settling": history.short_before_settling,
        "short_share": history.short_before_settling / allocation.offload.shape[1],
        "missed_share": allocation.missed.mean(axis=1),
        "optimality_gap": outcome.optimality_gap,
    }


def _of_episodes(episodes: Episodes) -> dict[str, Any]:
    tasks = np.where(episodes.tasks > 0, episodes.tasks, np.nan)
    return {
        "local_share": _nullable(episodes.local / tasks),
        "feasible": episodes.feasible,
        "outcome": "episode",
        "tasks": episodes.tasks,
        "missed_share": _nullable(episodes.missed / tasks),
    }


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
        if outcome.episodes:
            columns |= _of_episodes(outcome.episodes)
        elif outcome.allocation:
            columns |= _of_snapshots(outcome, outcome.allocation)
        else:
            return self._table("results", drops, columns | {"outcome": "bound"})
        history = outcome.history
        access, backhaul = history.traffic[:, :2].sum(axis=1), history.traffic[:, 2:].sum(axis=1)
        signalling = {
            "rounds": history.rounds,
            "settling_rounds": history.settling_rounds,
            "settling_bytes": history.settling_bytes,
            "access_messages": access[:, 0],
            "access_bytes": access[:, 1],
            "backhaul_messages": backhaul[:, 0],
            "backhaul_bytes": backhaul[:, 1],
        }
        return self._table("results", drops, columns | signalling)

    def failure(self, drops: Ints, error: str, replay: str) -> pa.Table:
        """`replay` lacks only the drop's number."""
        commands = [f"{replay} {drop}" for drop in drops]
        return self._table("results", drops, {"failed": True, "outcome": "failed", "error": error, "replay": commands})

    def traces(self, drops: Ints, trace: Mapping[str, Any]) -> pa.Table:
        order = np.argsort(trace["row"], kind="stable")
        return self._table(
            "traces", drops[trace["row"][order]], {name: values[order] for name, values in trace.items()}
        )

    def _whereabouts(self, batch: Batch) -> dict[str, Any]:
        """Columns [drop, user]."""
        geometry, (ids, cell) = self.source.geometry, _users_and_cells(batch)
        xy_m = self.source.positions(batch.drops, ids)
        offsets_m = (xy_m - geometry.site_xy_m[cell])[:, :, None] + geometry.copies_xy_m
        homes = self.source.propagation.dwellings(batch.drops, ids)
        return ({"indoor": homes.depth_m > 0, "height_m": homes.height_m} if homes else {}) | {
            "user": np.tile(np.arange(ids.shape[1]), (len(batch.drops), 1)),
            "cell": cell,
            "x_m": xy_m[..., 0],
            "y_m": xy_m[..., 1],
            "distance_m": np.linalg.norm(offsets_m, axis=3).min(axis=2),
        }

    def users(self, batch: Batch, allocation: CheckedAllocation) -> pa.Table:
        tasks = self.source.tasks(batch.drops, _users_and_cells(batch)[0])
        with np.errstate(divide="ignore"):
            edge_s = tasks.deadline_s - tasks.upload_time_s
            delay_s = np.where(allocation.offload, tasks.bits / allocation.rate_bps + edge_s, tasks.deadline_s)
        columns = self._whereabouts(batch) | {
            "missed": allocation.missed,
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
        return self._table("users", np.repeat(batch.drops, tasks.bits.shape[1]), flat)

    def tasks(self, batch: Batch, rows: TaskRows) -> pa.Table:
        """An episode's table of users has a row for each task. Rates and radiated powers are means over the upload."""
        task = rows.task
        offload, delivered_bits = task["phase"] != LOCAL, task["bits"] - task["left_bits"]
        busy_s = np.where(offload & (task["ended_s"] > task["decided_s"]), task["ended_s"] - task["decided_s"], np.inf)
        edge_s = (task["deadline_s"] - task["upload_time_s"]) * offload
        finished_s = np.where(task["phase"] == MISSED, np.nan, task["ended_s"] + edge_s)
        columns = {name: values[rows.row, rows.user] for name, values in self._whereabouts(batch).items()}
        columns |= {
            name: task[name] for name in ("bits", "deadline_s", "local_power_w", "start_s", "decided_s", "energy_j")
        }
        columns |= {
            "task": task["number"],
            "offload": offload,
            "missed": task["phase"] == MISSED,
            "delivered_bits": delivered_bits,
            "power_w": task["energy_j"] / task["deadline_s"],
            "tx_power_w": task["radiated_j"] / busy_s,
            "rate_bps": delivered_bits / busy_s,
            "finished_s": _nullable(finished_s),
            "delay_s": _nullable(finished_s - task["start_s"]),
        }
        return self._table("users", batch.drops[rows.row], columns)

    def timeline(self, batch: Batch, timeline: Timeline) -> pa.Table:
        """The start of the batch's first episode, in one row. What has not happened by a deadline is put there."""
        task = timeline.tasks.task
        due_s = task["start_s"] + task["deadline_s"]
        columns = {
            "total_power_w": timeline.power_w,
            "user": timeline.tasks.user.astype(np.int32),
            "start_s": task["start_s"].copy(),
            "decided_s": np.fmin(task["decided_s"], due_s),
            "ended_s": np.fmin(task["ended_s"], due_s),
            "offload": ~np.isin(task["phase"], (WAITING, LOCAL)),
            "missed": task["phase"] == MISSED,
        }
        return self._table("timelines", batch.drops[:1], {name: [values] for name, values in columns.items()})

    def map(self, batch: Batch, allocation: CheckedAllocation) -> pa.Table:
        """The batch's first drop in full, in one row. The grids are [cell, subchannel], flattened."""
        assert allocation.power_w is not None
        ids, cell = (values[0] for values in _users_and_cells(batch))
        site_xy_m, power_w = self.source.geometry.site_xy_m, allocation.power_w[0]
        user_xy_m = self.source.positions(batch.drops[:1], ids[None])[0]
        grid_user = np.full((len(site_xy_m), power_w.shape[1]), -1, np.int32)
        user, subchannel = np.nonzero(power_w)
        grid_user[cell[user], subchannel] = user
        columns = {
            "site_x_m": site_xy_m[:, 0],
            "site_y_m": site_xy_m[:, 1],
            "user_x_m": user_xy_m[:, 0],
            "user_y_m": user_xy_m[:, 1],
            "cell": cell.astype(np.int32),
            "offload": allocation.offload[0],
            "tx_power_w": allocation.tx_power_w[0],
            "grid_user": grid_user,
            "grid_power_w": np.where(grid_user >= 0, power_w[grid_user, np.arange(power_w.shape[1])], 0.0),
        }
        if (antennas := self.source.geometry.antennas).sectored:
            columns["azimuth_deg"] = antennas.azimuth_deg
        return self._table("maps", batch.drops[:1], {name: [np.ravel(values)] for name, values in columns.items()})
