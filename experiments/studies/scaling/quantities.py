"""The quantities that a scaling study shows, worked out from its stored rows."""

from collections.abc import Sequence

from edgepad.experiments.reports.curves import MISSED_SHARE, Quantity, grouped
from edgepad.experiments.reports.tables import Row
from edgepad.experiments.studies.scaling.points import HOSTS, WEAK_HOSTS, WORKERS

TIME = Quantity("time_s", "Time per drop (ms)", 1e3, may_be_log=True)
SLOT_TIME = Quantity("round_s", "Time per slot (ms)", 1e3, may_be_log=True)
ROUND_TIME = Quantity("round_s", "Time per round (ms)", 1e3, may_be_log=True)
MEMORY = Quantity("memory_bytes", "Memory (MiB)", 2.0**-20, may_be_log=True)
HOST_MEMORY = Quantity("memory_bytes", "Largest host (MiB)", 2.0**-20)
ROUNDS = Quantity("total_rounds", "Rounds per drop")
SPEED_UP = Quantity("speed_up", "Speed-up")
EFFICIENCY = Quantity("efficiency", "Efficiency (%)", 100)
_POWER = Quantity("power_per_user_w", "Power per user (W)")
_OF_SNAPSHOTS = {
    "time": TIME,
    "memory": MEMORY,
    "rounds": ROUNDS,
    "messages": Quantity("messages", "Loop messages per drop", may_be_log=True),
    "bytes": Quantity("total_bytes", "Signalling per drop (kB)", 1e-3, may_be_log=True),
    "power per user": _POWER,
}
_OF_EPISODES = {
    "time per slot": SLOT_TIME,
    "memory": MEMORY,
    "messages": Quantity("slot_messages", "Messages per slot", may_be_log=True),
    "bytes": Quantity("slot_bytes", "Signalling per slot (kB)", 1e-3, may_be_log=True),
    "power per user": _POWER,
}


def are_episodes(rows: Sequence[Row]) -> bool:
    return bool(rows[0]["slots"])


def growing(rows: Sequence[Row]) -> dict[str, Quantity]:
    """Those to which a power law is fitted, by their heading in the table of exponents."""
    return _OF_EPISODES if are_episodes(rows) else _OF_SNAPSHOTS


def shown(rows: Sequence[Row]) -> list[Quantity]:
    """For the rows of one axis."""
    axis, episodes = rows[0]["axis"], are_episodes(rows)
    if axis == WORKERS:
        return [SLOT_TIME if episodes else TIME, SPEED_UP, EFFICIENCY, MEMORY]
    if axis not in (HOSTS, WEAK_HOSTS):
        return [*growing(rows).values(), *[MISSED_SHARE] * episodes]
    if episodes:
        return [TIME, SLOT_TIME, SPEED_UP, EFFICIENCY, HOST_MEMORY]
    return [TIME, Quantity("rounds", "Loop rounds per drop"), ROUND_TIME, SPEED_UP, EFFICIENCY, HOST_MEMORY]


def _with_totals(row: Row) -> Row:
    """An episode's `rounds` are its measured slots, and its traffic is theirs."""
    if row["slots"]:
        return {**row, "slot_messages": row["messages"] / row["rounds"], "slot_bytes": row["bytes"] / row["rounds"]}
    size_bytes = row["bytes"] + row["settling_bytes"]
    return {**row, "total_rounds": row["rounds"] + row["settling_rounds"], "total_bytes": size_bytes}


def _against(fewest: Row, row: Row) -> Row:
    """Weak scaling goes by a round, since a larger network needs more of them. Its speed-up is of the work done."""
    growth = row["value"] / fewest["value"]
    if row["axis"] in (WORKERS, HOSTS):
        speed_up = fewest["time_s"] / row["time_s"]
    elif row["axis"] == WEAK_HOSTS:
        speed_up = growth * fewest["round_s"] / row["round_s"]
    else:
        return row
    return {**row, "speed_up": speed_up, "efficiency": speed_up / growth}


def series(rows: Sequence[Row]) -> dict[tuple[str, str, str], list[Row]]:
    """By axis, algorithm and channel: the dense and the large-network channel follow different laws."""
    ascending = sorted(map(_with_totals, rows), key=lambda row: row["value"])
    groups = grouped(ascending, lambda row: (row["axis"], row["algorithm"], row["channel"]))
    order = dict.fromkeys((row["axis"], row["algorithm"], row["channel"]) for row in rows)
    return {key: [_against(groups[key][0], row) for row in groups[key]] for key in order}
