"""A site or user file's positions, unless they are no network: a trace, a speck, or too many rows without one."""

from pathlib import Path

import numpy as np

from edgepad.network.geometry import antenna_columns, trace_columns
from edgepad.network.geometry.left_out import FEW, are_few
from edgepad.network.geometry.regions import METRES_IN_A_DEGREE, distinct
from edgepad.support.errors import InputError
from edgepad.tables.positions.choice import Choice
from edgepad.tables.positions.reading import Positions, read_positions
from edgepad.tables.positions.table import shown

_PLACES_OF_A_SITE = 4  # its sectors may each have their own
_PLACES_ON_ONE_MAST = 3
_ONE_MOMENT = "Keep the rows of one moment, as a table with x and y or lat and lon."


def read_file(path: Path, columns: str | None, where: str | None, *, of_sites: bool, traced: bool = False) -> Positions:
    key, roles = (
        ("network.site_columns", antenna_columns.ROLES) if of_sites else ("network.user_columns", trace_columns.ROLES)
    )
    file = read_positions(path, Choice.parse(key, columns, roles), where)
    placed, rows = file.coordinates[file.placed], len(file.coordinates)
    if not are_few(count := rows - len(placed), rows):
        extent = f" {count:,} of {rows:,} rows have no position, and no more are left out than {FEW}." * (count < rows)
        raise InputError(f"{file.fault}{extent}")
    extent_m = np.ptp(placed, axis=0).max() * (METRES_IN_A_DEGREE if file.geographic else 1)
    if extent_m < 1 and not traced and len(distinct(placed)) > _PLACES_ON_ONE_MAST:
        raise InputError(
            f"{file.table.name}: its {len(placed):,} positions all lie within a metre, so they are no network. "
            "Check that these columns hold positions, their unit, and any coordinate system."
        )
    if not traced:
        _refuse_trace(file, of_sites=of_sites)
    return file


def _refuse_trace(file: Positions, *, of_sites: bool) -> None:
    """Each row of one would become a user or a site. In records of connections users move too, but sites recur."""
    table, (ids, times) = file.table, trace_columns.named_columns(file.table).values()
    remedy = (
        _ONE_MOMENT if of_sites else "To follow it, set time.mobility = trace and time.duration_s. Or keep one moment."
    )
    if table.is_trace or file.choice.roles.keys() & set(trace_columns.ROLES):
        raise InputError(f"{table.name} is {'a SUMO' if table.is_trace else 'given as a'} trace. {remedy}")
    if not times or not ids:
        return
    places, place = np.unique(file.coordinates[file.placed] @ np.array([1, 1j]), return_inverse=True)
    _, time = file.texts(times[0], file.placed)
    for index in ids if not of_sites or 2 * len(places) > len(place) else ():
        movers, who = file.texts(index, file.placed)
        moments, stops = (len(np.unique(who + 1j * other)) / len(movers) for other in (time, place))
        if min(moments, stops) > (_PLACES_OF_A_SITE if of_sites else 1.1):
            raise InputError(
                f"{table.name} is a trace: its {len(place):,} rows follow {len(movers):,} values of "
                f"{shown(table.label(index))} over {shown(table.label(times[0]))}. {remedy}"
            )
