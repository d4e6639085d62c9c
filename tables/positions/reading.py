"""Site and user files, as degrees or metres."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edgepad.support.arrays import Bools, Floats, Ints
from edgepad.support.errors import InputError, spelt
from edgepad.tables.positions.antennas import antenna_columns, antenna_values
from edgepad.tables.positions.choice import Choice, column_index, listed, matching_rows
from edgepad.tables.positions.columns import Columns, choose_columns
from edgepad.tables.positions.coordinates import Coordinates
from edgepad.tables.positions.formats import tables_in
from edgepad.tables.positions.split_angles import with_angles_joined
from edgepad.tables.positions.table import NoPositionsError, Table, Tables, shown
from edgepad.tables.positions.traces import refuse_trace, trace_columns


@dataclass(frozen=True, eq=False)
class Positions:
    """The rows of a site or user file that `network.where` leaves, in the file's order."""

    coordinates: Floats  # [row, 2]: (longitude, latitude) in degrees, or (x, y) in metres; NaN without a position
    geographic: bool
    path: Path
    name: str  # the path, and which part of the file
    counted_in: str  # line, row, feature and so on
    numbers: Ints  # [row], from 1
    first_fault: str | None  # why some row has no position, with its place and the remedy
    doubts: tuple[str, ...]
    plain: bool  # a text table with named coordinates, read without any setting
    antenna: Callable[[str, Bools], Floats]  # [row, value]: some rows' azimuths or height; only their faults count

    @property
    def placed(self) -> Bools:
        return np.asarray(np.isfinite(self.coordinates[:, 0]))


def read_positions(path: Path, choice: Choice, *, antennas: bool = False) -> Positions:
    table, columns, doubts = _the_table(tables_in(path, choice.position_columns), choice, path)
    conditions = [column_index(table, given, "network.where") for given in choice.where]
    roles = antenna_columns(table, choice) if antennas else {}
    antenna_indices = [index for indices in roles.values() for index in indices]
    moving = trace_columns(table)
    cells = table.read(columns.indices, [*conditions, *antenna_indices, *moving])
    texts, numbers, count = cells.columns, cells.numbers, len(columns.indices)
    if conditions:
        kept = matching_rows(table, choice.where, texts[count : count + len(conditions)])
        texts, numbers = [column.filter(kept) for column in texts], numbers[kept]
    read = Coordinates(table, choice, columns, texts[:count], numbers)
    refuse_trace(table, moving, texts[len(texts) - len(moving) :], read.xy, of_sites="site" in choice.key)
    fault = read.first_fault
    if fault and cells.first_fault and cells.first_fault[0] == fault[0]:
        fault = cells.first_fault
    antenna_texts = dict(zip(antenna_indices, texts[count + len(conditions) :], strict=False))

    def antenna(role: str, rows: Bools) -> Floats:
        given = ((index, antenna_texts[index].filter(rows), numbers[rows]) for index in roles.get(role, ()))
        values = [antenna_values(table, choice, role, *column) for column in given]
        return np.hstack(values) if values else np.full((rows.sum(), 1), np.nan)

    is_text = table.counted_in == "line" and table.name == str(path) and not table.has_joined_angles
    return Positions(
        coordinates=read.xy,
        geographic=read.geographic,
        path=path,
        name=table.name,
        counted_in=table.counted_in,
        numbers=numbers,
        first_fault=fault and f"{table.place(fault[0])}: {fault[1]}",
        doubts=(*doubts, *filter(None, [read.doubt])),
        plain=is_text and count == 2 and not (choice.position_columns or choice.where or "crs" in choice.roles),
        antenna=antenna,
    )


def _the_table(tables: Tables, choice: Choice, path: Path) -> tuple[Table, Columns, list[str]]:
    """The chosen sheet, layer or member, or else the only one with positions."""
    by_number = {str(number): name for number, name in enumerate(tables, 1)}
    if given := choice.roles.get("table"):
        name = spelt(given, tables)
        if (name := name if name in tables else by_number.get(given, given)) not in tables:
            remedy = f"Choose from {listed(list(tables))}." if any(tables) else "It has only one: remove table=."
            raise InputError(f"{choice.key}: {path} has no table {shown(given)}. {remedy}")
        tables = {name: tables[name]}
    found: dict[str, Table] = {}
    failures = [InputError(f"{path} holds no table. Save the positions in it, on a visible sheet or a layer.")]
    for name, opened in tables.items():
        table = None
        try:
            table = opened() if choice.position_columns else with_angles_joined(opened())
            choose_columns(table, choice)
        except InputError as error:
            if isinstance(error, NoPositionsError) or (table and choice.position_columns):
                failures.append(error)
                continue
            if not table:
                raise
        found[name] = table
    if not found and len(tables) > 1:
        remedy = f"Add table=NAME to {choice.key}, to see or choose the columns of one."
        raise InputError(f"{path} has no evident positions in any of its tables: {listed(list(tables))}. {remedy}")
    if not found:
        raise failures[-1]
    if len(found) > 1:
        labels = [number if re.search("[,\"']", name) else name for number, name in by_number.items() if name in found]
        remedy = " or ".join(choice.suggestion(table=label) for label in labels[:4])
        raise InputError(f"{path} has positions in several tables: {listed(list(found))}. Add {remedy} to choose.")
    ((name, table),) = found.items()
    others = [other for other in tables if other != name]
    doubts = [f"read the table {shown(name)}, as no positions were found in {listed(others)}."] * bool(others)
    return table, choose_columns(table, choice), doubts
