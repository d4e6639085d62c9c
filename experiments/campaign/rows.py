"""Outcomes as Arrow tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from edgepad.actors.episodes.task import MISSED, TaskRecords, due_s, finished_s, offloaded
from edgepad.actors.protocol.outcome import Episodes, Outcome, Timeline
from edgepad.experiments.campaign.metrics import Metrics, measured
from edgepad.experiments.campaign.path_rows import path_columns
from edgepad.experiments.storage.schema import schema_of
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.feasibility import CheckedAllocation
from edgepad.network.drops.moving_batch import MovingBatch
from edgepad.support.arrays import Floats, Ints

_OUTCOMES = ("out-of-rounds", "converged", "cycling", "stalled")
_MAPPED_AT_A_TIME = 2**15  # users: a large network has no room for all their indices


def _nullable(values: NDArray[Any]) -> pa.Array:
    return pa.array(values, from_pandas=True)  # NaN becomes null


def _users_and_cells(batch: Batch) -> tuple[Ints, Ints]:
    """The users' ids [drop or 1, user] and serving cells [drop, user], as an outcome numbers them."""
    cell = np.tile(batch.serving_cell, (len(batch.drops), 1))
    return batch.without_vacancies(batch.user_ids), batch.without_vacancies(cell)


def _effective_sinr_db(allocation: CheckedAllocation, bandwidth_hz: float) -> Floats:
    """The one SINR that would give a user's rate on all its n subchannels: 2^(R / n B) - 1. NaN without a rate."""
    rate_bps = np.where(allocation.rate_bps > 0, allocation.rate_bps, np.nan)
    return np.asarray(10 * np.log10(np.expm1(np.log(2) * rate_bps / (bandwidth_hz * allocation.subchannels))))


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
    finished = episodes.tasks - episodes.missed
    return {
        "local_share": _nullable(episodes.local / tasks),
        "feasible": episodes.feasible,
        "outcome": "episode",
        "tasks": episodes.tasks,
        "missed_share": _nullable(episodes.missed / tasks),
        "handovers": episodes.handovers,
        "mean_delay_s": _nullable(episodes.delays_s / np.where(finished > 0, finished, np.nan)),
    }


@dataclass(frozen=True)
class Rows:
    """Builds the tables of one algorithm at one point."""

    point: int
    swept: Mapping[str, Any]
    algorithm: str
    metrics: Sequence[str] = ()

    def _table(self, name: str, drops: Ints, columns: Mapping[str, Any]) -> pa.Table:
        """A column may be one value for all rows, or left out for nulls."""
        schema = schema_of(name, self.swept, self.metrics)
        given = {"point": self.point, "drop": drops, "algorithm": self.algorithm}
        given |= {**self.swept, **columns}
        arrays = [
            pa.array(value, field.type)
            if isinstance(value := given.get(field.name), np.ndarray | list | pa.Array)
            else pa.repeat(pa.scalar(value, field.type), len(drops))
            for field in schema
        ]
        return pa.Table.from_arrays(arrays, schema=schema)

    def tables(
        self, batch: Batch, outcome: Outcome, metrics: Metrics, *, users: bool, mapped: bool
    ) -> dict[str, pa.Table]:
        """All that is stored of an outcome. If the batch is `mapped`, so is its first drop in full."""
        found, by_user, allocation, episodes = {}, None, outcome.allocation, outcome.episodes
        if outcome.history.trace:
            found["traces"] = self.traces(batch.drops, outcome.history.trace)
        if allocation and (users or metrics):
            by_user = self.users(batch, allocation)
        if allocation and mapped and (drop_map := self.map(batch, allocation)) is not None:
            found["maps"] = drop_map
        if episodes and episodes.task_rows is not None:
            by_user = self.tasks(batch, episodes.task_rows)
        if episodes and episodes.timeline:
            found["timelines"] = self.timeline(batch, episodes.timeline)
        if users and by_user is not None:
            found["users"] = by_user
        values = measured(metrics, batch.drops, by_user) if metrics and by_user is not None else {}
        return {"results": self.results(batch, outcome, values)} | found

    def results(self, batch: Batch, outcome: Outcome, metrics: Mapping[str, Floats]) -> pa.Table:
        drops = batch.drops
        columns = {name: _nullable(values) for name, values in metrics.items()} | {
            "channel": batch.source.topology.channel,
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
        ids, cell = _users_and_cells(batch)
        return batch.source.whereabouts(batch.drops, ids, cell) | {"cell": cell}

    def users(self, batch: Batch, allocation: CheckedAllocation) -> pa.Table:
        tasks = batch.source.tasks(batch.drops, _users_and_cells(batch)[0])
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
            "sinr_db": _effective_sinr_db(allocation, batch.source.radio.bandwidth_hz) + batch.source.snr_gap_db,
            "subchannels": allocation.subchannels,
        }
        order = np.argsort(columns["user"], axis=1)  # a user's own instance may list them in any
        flat = {name: _nullable(np.take_along_axis(values, order, axis=1).ravel()) for name, values in columns.items()}
        return self._table("users", np.repeat(batch.drops, tasks.bits.shape[1]), flat)

    def tasks(self, batch: Batch, task: TaskRecords) -> pa.Table:
        """An episode's table of users has a row for each task. Rates and radiated powers are means over the upload."""
        offload, missed, delivered_bits = offloaded(task), task["phase"] >= MISSED, task["bits"] - task["left_bits"]
        sending_s = (task["ended_s"] - task["decided_s"]) * offload
        busy_s, finish_s = np.where(sending_s > 0, sending_s, np.inf), np.where(missed, np.nan, finished_s(task))
        processing_s = finish_s - task["decided_s"] - sending_s - batch.dynamics.downlink_delay_s * offload
        columns = batch.whereabouts(*(task[name].copy() for name in ("row", "user", "cell", "start_s")))
        copied = ("bits", "deadline_s", "local_power_w", "start_s", "decided_s", "energy_j", "handovers")
        columns |= {name: task[name] for name in copied} | {
            "task": task["number"],
            "offload": offload,
            "missed": missed,
            "delivered_bits": delivered_bits,
            "power_w": task["energy_j"] / task["deadline_s"],
            "tx_power_w": task["radiated_j"] / busy_s,
            "rate_bps": delivered_bits / busy_s,
            "finished_s": _nullable(finish_s),
            "delay_s": _nullable(finish_s - task["start_s"]),
            "waiting_s": task["decided_s"] - task["start_s"],
            "sending_s": sending_s,
            "processing_s": _nullable(np.maximum(processing_s, 0.0)),
        }
        return self._table("users", batch.drops[task["row"]], columns)

    def timeline(self, batch: Batch, timeline: Timeline) -> pa.Table:
        """The start of the batch's first episode, in one row. What has not happened by a deadline is put there."""
        task = timeline.tasks
        columns = {
            "total_power_w": timeline.power_w,
            "user": task["user"].astype(np.int32),
            "start_s": task["start_s"].copy(),
            "decided_s": np.fmin(task["decided_s"], due_s(task)),
            "ended_s": np.fmin(task["ended_s"], due_s(task)),
            "offload": offloaded(task),
            "missed": task["phase"] >= MISSED,
        }
        columns |= path_columns(batch) if isinstance(batch, MovingBatch) else {}
        return self._table("timelines", batch.drops[:1], {name: [values] for name, values in columns.items()})

    def map(self, batch: Batch, allocation: CheckedAllocation) -> pa.Table | None:
        """The batch's first drop in full, in one row, if it has positions. The grids are [cell, subchannel], flat."""
        assert allocation.power_w is not None
        ids, cell = (values[:1] for values in _users_and_cells(batch))
        sites, users = batch.source.sites(batch.drops[0]), batch.source.whereabouts(batch.drops[:1], ids, cell)
        if not sites or np.isnan(users["x_m"]).any():
            return None
        power_w, number, order = allocation.power_w[0], users["user"][0], np.argsort(users["user"][0])
        grid_power_w = np.zeros(batch.grid(batch.cells)[1:])
        grid_user = np.full(grid_power_w.shape, -1, np.int32)
        for first in range(0, len(power_w), _MAPPED_AT_A_TIME):
            user, subchannel = np.nonzero(power_w[first : first + _MAPPED_AT_A_TIME])
            user += first
            grid_user[cell[0, user], subchannel] = number[user]
            grid_power_w[cell[0, user], subchannel] = power_w[user, subchannel]
        by_user = {
            "user_x_m": users["x_m"],
            "user_y_m": users["y_m"],
            "cell": cell.astype(np.int32),
            "offload": allocation.offload,
            "tx_power_w": allocation.tx_power_w,
        }
        columns = {name: values[0, order] for name, values in by_user.items()} | sites
        columns |= {"grid_user": grid_user, "grid_power_w": grid_power_w}
        return self._table("maps", batch.drops[:1], {name: [np.ravel(values)] for name, values in columns.items()})
