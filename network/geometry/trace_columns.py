"""The ids and times of a user file that is a trace."""

import re
import unicodedata

import numpy as np

from edgepad.network.geometry.traces import Trace
from edgepad.support.arrays import Bools, Floats, Ints
from edgepad.support.errors import InputError
from edgepad.tables.positions.choice import column_index, reference
from edgepad.tables.positions.names import words_of
from edgepad.tables.positions.reading import Positions
from edgepad.tables.positions.table import Table, listed, shown
from edgepad.tables.positions.times import seconds_of

ROLES = ("id", "time")
_TIMES = "t time timestamp timestep ts step frame slot date datetime epoch sec seconds"
_IDS = "id uid no number user ue vehicle veh car taxi cab bus node device person agent trip track"
_FASTEST_KMH = 1000  # for the median: beyond it the times are in another unit
_MOST_ROUNDING_M = 1.0


def named_columns(table: Table) -> dict[str, list[int]]:
    """By role, those whose names fit."""
    words = [words_of(re.sub(r"(?i)(?<=[a-z])id$", " id", name)) for name in table.header]
    return {
        "id": [index for index, own in enumerate(words) if own and own <= set(_IDS.split())],
        "time": [index for index, own in enumerate(words) if own & set(_TIMES.split())],
    }


def _column(file: Positions, role: str) -> int:
    table, choice = file.table, file.choice
    if given := choice.roles.get(role):
        return column_index(table, given, choice.key)
    if len(found := named_columns(table)[role]) == 1:
        return found[0]
    if found:
        remedy = " or ".join(choice.suggestion(**{role: reference(table, index)}) for index in found[:3])
        raise InputError(f"{table.name}: several columns could be the trace's {role}. Add {remedy} to choose.")
    columns = listed([table.label(index) for index in range(len(table.header))])
    raise InputError(
        f"{table.name}: a trace needs a column with each row's {role}, and none is so named among {columns}. "
        f"Add {role}=COLUMN to {choice.key}, by name or by number."
    )


def _users(file: Positions, rows: Bools) -> tuple[list[str], Ints]:
    """Their names in order, with 2 before 10, and [row] which each is."""
    texts, of_row = file.texts(index := _column(file, "id"), rows)
    texts = [unicodedata.normalize("NFC", text) for text in texts]
    if "" in texts:
        place = file.table.place(file.rows[rows][np.argmax(of_row == texts.index(""))])
        raise InputError(f"{place}: {file.table.label(index)} is empty. Give every row of a trace its id.")
    names = sorted(set(texts), key=lambda name: (re.sub(r"\d+", lambda digits: digits[0].zfill(40), name), name))
    rank = {name: place for place, name in enumerate(names)}
    return names, np.array([rank[text] for text in texts])[of_row]


def trace_of(file: Positions, kept: Bools, xy_m: Floats) -> tuple[Trace, tuple[str, ...]]:
    """Of the `kept` [row], which lie at `xy_m`, with a note on any ids that make no user.

    One who leaves the region that is kept comes back as another user.
    """
    table, placed = file.table, file.placed
    names, user = _users(file, placed)
    time_s = seconds_of(file, _column(file, "time"), placed, user)
    all_xy_m = np.full((len(user), 2), np.nan)
    all_xy_m[kept[placed]] = xy_m.round(2) + 0.0
    order = np.lexsort((*all_xy_m.T, time_s, user))
    user, time_s, all_xy_m = user[order], time_s[order], all_xy_m[order]
    repeats = np.append(False, (np.diff(user) == 0) & (np.diff(time_s) == 0))
    for row in np.flatnonzero(repeats[1:] & (np.hypot(*np.diff(all_xy_m, axis=0).T) > _MOST_ROUNDING_M))[:1]:
        raise InputError(
            f"{table.place(file.rows[placed][order[row + 1]])}: {shown(names[user[row]])} is in two places at once. "
            f"Give times that tell them apart, or choose other columns with id= and time= in {file.choice.key}."
        )
    user, time_s, all_xy_m = user[~repeats], time_s[~repeats], all_xy_m[~repeats]
    inside = ~np.isnan(all_xy_m[:, 0])
    stretch = np.cumsum(np.append(True, np.diff(user) != 0) | ~inside)
    seen = np.unique(user[inside])
    inside &= np.bincount(stretch, inside)[stretch] > 1  # one position is no stay
    if not inside.any():
        raise InputError(f"{table.name} has no id with positions at two times, as a trace has. Remove time.mobility.")
    trace = Trace.of(np.unique(stretch[inside], return_inverse=True)[1], time_s[inside], all_xy_m[inside])
    if (usual_kmh := 3.6 * np.median(trace.speeds_mps())) > _FASTEST_KMH:
        raise InputError(f"{table.name}: its users would move at {usual_kmh:,.0f} km/h. Give its times in seconds.")
    lone = [names[index] for index in np.setdiff1d(seen, user[inside])]
    note = f"left out {len(lone):,} of {len(seen):,} ids, for want of two positions in a row: {listed(lone)}."
    return trace, (note,) if lone else ()
