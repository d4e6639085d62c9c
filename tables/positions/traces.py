"""Files that follow a few things as they move. Each of their rows would become a user or a site."""

import re

import numpy as np
import pyarrow as pa

from edgepad.support.arrays import Floats
from edgepad.support.errors import InputError
from edgepad.tables.positions.names import words_of
from edgepad.tables.positions.table import Table, as_text, shown

_FORMATS = {
    r"<(fcd-export|netstate|timestep)\b": "a SUMO trace",
    r"\$node_\(\d+\) +(set [XYZ]_|setdest)": "an ns-2 mobility trace",
    r"<trkpt\b|<gx:Track\b": "a GPS trace",
}
_TIMES = {
    "t",
    "time",
    "timestamp",
    "timestep",
    "ts",
    "step",
    "frame",
    "slot",
    "date",
    "datetime",
    "epoch",
    "sec",
    "seconds",
}
_MOVERS = {
    "user",
    "ue",
    "vehicle",
    "veh",
    "car",
    "taxi",
    "cab",
    "bus",
    "node",
    "device",
    "person",
    "agent",
    "trip",
    "track",
}
_IDS = {"id", "uid", "no", "number"}
_PLACES_OF_A_SITE = 4  # its sectors may each have their own
_REMEDY = "edgepad takes fixed positions: keep the rows of one moment, as a table with x and y or lat and lon."


def refuse_trace_formats(start: str, name: str) -> None:
    for kind in (kind for pattern, kind in _FORMATS.items() if re.search(pattern, start)):
        raise InputError(f"{name} is {kind}, of things that move. {_REMEDY}")


def trace_columns(table: Table) -> list[int]:
    """That of the time and then those that may say who, if there are both."""
    words = [words_of(re.sub(r"(?i)(?<=[a-z])id$", " id", name)) for name in table.header]
    times = [index for index, own in enumerate(words) if own & _TIMES]
    ids = [index for index, own in enumerate(words) if own and own <= _MOVERS | _IDS]
    return [times[0], *ids] if times and ids else []


def refuse_trace(
    table: Table, indices: list[int], columns: list[pa.ChunkedArray], xy: Floats, *, of_sites: bool
) -> None:
    """`columns` are those of `trace_columns`. In records of connections users move too, but the same sites recur."""
    if not indices or not (placed := np.isfinite(xy[:, 0])).any():
        return
    time, *ids = (np.array(as_text(one).combine_chunks().dictionary_encode().indices)[placed] for one in columns)
    places, place = np.unique(xy[placed] @ np.array([1, 1j]), return_inverse=True)
    for index, who in zip(indices[1:], ids, strict=True):
        count = len(np.unique(who))
        moments, stops = (len(np.unique(who + 1j * other)) / count for other in (time, place))
        is_moving = min(moments, stops) > (_PLACES_OF_A_SITE if of_sites else 1.1)
        if is_moving and not (of_sites and 2 * len(places) <= len(place)):
            raise InputError(
                f"{table.name} is a trace: its {len(place):,} rows follow {count:,} values of "
                f"{shown(table.label(index))} over {shown(table.label(indices[0]))}. {_REMEDY}"
            )
