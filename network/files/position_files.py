"""Site and user files, as degrees or metres."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edgepad.network.arrays import Bools, Floats
from edgepad.network.errors import InputError
from edgepad.network.files import position_numbers
from edgepad.network.files.position_table import LineError, Table, read_table
from edgepad.network.files.text import read_text

_LARGEST_COORDINATE_M = 1e8


@dataclass(frozen=True, eq=False)
class Positions:
    """The rows of a site or user file, in the file's order."""

    coordinates: Floats  # [row, 2]: (longitude, latitude) in degrees, or (x, y) in metres
    geographic: bool
    path: Path | None = None  # with `lines`, lets a message point at a row
    lines: tuple[int, ...] = ()


def read_positions(path: Path) -> Positions:
    """Read a table of latitude and longitude, or of x and y in metres."""
    text = read_text(path)
    try:
        table = read_table(text)
        coordinates = _read_degrees(table) if table.columns.geographic else _read_metres(table)
    except InputError as error:
        raise InputError(f"{path}{',' if isinstance(error, LineError) else ''} {error}") from None
    return Positions(coordinates, table.columns.geographic, path, tuple(table.lines))


def _refuse(table: Table, wrong: Bools, cause: str) -> None:
    """Raise for the first wrong field of [row, 2], if there is one."""
    if wrong.any():
        row, axis = np.argwhere(wrong)[0]
        text = table.fields[row][axis]
        shown = repr(text[:40]) if text else "empty"
        raise LineError(table.lines[row], f"{table.columns.names[axis]} is {shown}, {cause}")


def _read_degrees(table: Table) -> Floats:
    read = position_numbers.degrees
    degrees = np.array([(read(east, "EW"), read(north, "NS")) for east, north in table.fields], dtype=np.float64)
    _refuse(table, np.isnan(degrees), "not an angle. Give degrees such as -37.8152, or delete the row.")
    outside = np.abs(degrees) > (180, 90)
    if (np.abs(degrees) <= (90, 180)).all():
        _refuse(table, outside, "outside -90 to 90. Correct it, or swap the columns' names if it is a longitude.")
    remedy = "Correct it, or name the columns x_m and y_m if they are metres."
    _refuse(table, outside, f"out of range (latitude -90 to 90, longitude -180 to 180). {remedy}")
    return degrees


def _read_metres(table: Table) -> Floats:
    """One decimal mark must read the whole file, and if both do they must agree."""
    read = position_numbers.metres
    by_point, by_comma = (
        np.array([(read(x, mark), read(y, mark)) for x, y in table.fields], dtype=np.float64) for mark in ".,"
    )
    _refuse(
        table, np.isnan(by_point) & np.isnan(by_comma), "not a number. Give metres such as 1250.5, or delete the row."
    )
    xy_m = min(by_point, by_comma, key=lambda reading: np.count_nonzero(np.isnan(reading)))
    _refuse(table, np.isnan(xy_m), "but other values have another decimal mark. Use the same one throughout.")
    # Where commas separate the fields, a point is a decimal point.
    only_points = table.separator == "," and not any("," in x + y for x, y in table.fields)
    if not (only_points or np.isnan(by_point).any() or np.isnan(by_comma).any()):
        remedy = "Remove the marks between thousands, or give one value a fourth decimal."
        _refuse(table, by_point != by_comma, f"where the mark may set off decimals or thousands. {remedy}")
    _refuse(table, np.abs(xy_m) > _LARGEST_COORDINATE_M, "more than the size of the Earth. Give metres.")
    if not table.columns.says_metres and _looks_like_degrees(xy_m):
        remedy = "Name the columns lon and lat if so, or x_m and y_m if they are metres."
        _refuse(table, xy_m != xy_m.round(), f"and all the values look like degrees. {remedy}")
    return xy_m


def _looks_like_degrees(xy: Floats) -> bool:
    """In the range of degrees, and as metres either implausibly close together or implausibly precise."""
    smaller, larger = np.sort(np.abs(xy).max(axis=0))
    return bool(smaller <= 90 and larger <= 360 and (np.ptp(xy, axis=0).max() < 10 or (xy != xy.round(3)).any()))
