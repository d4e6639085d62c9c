"""Which columns of a table hold the position, and in what."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from edgepad.support.arrays import Floats
from edgepad.support.errors import InputError
from edgepad.tables.positions import names, numbers
from edgepad.tables.positions.choice import Choice, column_index, listed, reference
from edgepad.tables.positions.points import holds_points, point_of
from edgepad.tables.positions.table import NoPositionsError, Table, shown

# Columns named x and y are metres unless they look like degrees. A map's x and y are whichever their size shows.
Unit = Literal["degrees", "metres", "x and y", "map"]
_AGREEING_DEG = 2e-4  # a position may be rounded to a second of arc


@dataclass(frozen=True)
class Columns:
    indices: tuple[int, ...]  # east and north, or one column of points
    unit: Unit
    crs: str | None = None
    north_first: tuple[str | None, ...] = ()  # the kinds of point (see Point.order) that are to be turned round


def choose_columns(table: Table, choice: Choice) -> Columns:
    indices = [column_index(table, given, choice.key) for given in choice.position_columns]
    if len(set(indices)) < len(indices):
        raise InputError(f"{choice.key} gives {table.label(indices[0])} twice. Give two columns, or one of points.")
    if len(indices) == 1:
        return _chosen_points(table, indices[0], next(iter(choice.placed), None))
    if choice.bare:
        return _checked(table, _latitude_first(table, choice, *indices))
    if at := dict(zip(choice.placed, indices, strict=True)):
        chosen = Columns((at["x"], at["y"]), "metres") if "x" in at else Columns((at["lon"], at["lat"]), "degrees")
        return chosen if "crs" in choice.roles else _checked(table, chosen)
    if table.is_map:
        return Columns((len(table.header) - 2, len(table.header) - 1), "map", table.crs)
    if found := _named(table, choice) or _found_points(table, choice):
        return found
    raise NoPositionsError(f"{table.place(table.header_number)}: {_no_position(table, choice)}")


def _checked(table: Table, columns: Columns) -> Columns:
    for index in columns.indices:
        name = table.header[index]
        if names.axis_of(name) and (wrong := names.wrong_unit(name, geographic=columns.unit == "degrees")):
            raise InputError(
                f"{table.place(table.header_number)}: column {name!r} is marked {wrong!r}. "
                "Give lat and lon in degrees north and east, or x_m and y_m in metres."
            )
    return columns


def _named(table: Table, choice: Choice) -> Columns | None:
    if not (candidates := names.named_columns(table.header)):
        return None
    place, geographic = table.place(table.header_number), candidates[0][0].axis == "longitude"

    def suggestion(east: names.Name, north: names.Name) -> str:
        x, y = reference(table, east.index), reference(table, north.index)
        return choice.suggestion(y, x) if geographic else choice.suggestion(f"x={x}", f"y={y}")

    if rivals := next((found for found in candidates if len(found) > 1), None):
        first, second = (f"{table.header[name.index]!r} (column {name.index + 1})" for name in rivals[:2])
        pairs = list(zip(*candidates, strict=False)) if len(candidates[0]) == len(candidates[1]) else []
        pairs = [(e, n) for e, n in pairs if e.qualifier == n.qualifier]
        pairs = pairs or [(e, n) for e in candidates[0][:3] for n in candidates[1][:3] if e.qualifier == n.qualifier]
        remedy = " or ".join(suggestion(*pair) for pair in pairs[:3]) or "a name of its own to one"
        raise InputError(f"{place}: both {first} and {second} could be the {rivals[0].axis}. Add {remedy} to choose.")
    (east,), (north,) = candidates
    in_metres = any(names.says_metres(table.header[name.index]) for name in (east, north))
    unit: Unit = "degrees" if geographic else "metres" if in_metres else "x and y"
    columns = _checked(table, Columns((east.index, north.index), unit))
    if geographic and (part := names.separate_part(table.header)):
        raise InputError(
            f"{place}: column {part!r} may hold a part of a coordinate. Give each as signed degrees in one column, "
            f"or add {suggestion(east, north)} if those are whole as they stand."
        )
    return columns


def _sampled(table: Table, index: int) -> Floats:
    read = (numbers.degrees(text, "NS") or numbers.degrees(text, "EW") for text in table.sample[index])
    return np.array([np.nan if value is None else value for value in read], np.float64)


def _beyond(values: Floats, limit: float) -> bool:
    """Most of them, so that a stray row decides nothing."""
    return bool((np.abs(values) > limit).sum() > np.isfinite(values).sum() / 2)


def _latitude_first(table: Table, choice: Choice, first: int, second: int) -> Columns:
    axes = [names.axis_of(table.header[index]) for index in (first, second)]
    if set(axes) == {"x", "y"}:
        xy = np.column_stack([_sampled(table, first), _sampled(table, second)])
        if names.says_metres(table.header[first]) or _beyond(xy, 360) or not numbers.looks_like_degrees(xy):
            return Columns((first, second) if axes[0] == "x" else (second, first), "x and y")
    by_name = not choice.bare[0].isdigit()
    if by_name and axes == ["longitude", "latitude"] and not _beyond(_sampled(table, second), 90):
        one, other = choice.bare
        raise InputError(
            f"{choice.key} = {one},{other} puts the longitude first. Give {choice.suggestion(other, one)} instead, "
            f"or {choice.suggestion(f'lat={one}', f'lon={other}')} if the file's names are the wrong way round."
        )
    return Columns((second, first), "degrees")


def _sampled_points(table: Table, index: int) -> Floats:
    """[row, 2] as written."""
    points = (point_of(text) or ("", "") for text in table.sample[index])
    read = [[numbers.degrees(text, "NS") or numbers.degrees(text, "EW") for text in point[:2]] for point in points]
    return np.array(read, np.float64).reshape(-1, 2)


def _evident_order(table: Table, index: int) -> str | None:
    """From the points' own form, else the column's name, else a number that no latitude reaches."""
    stated = [point.order for point in map(point_of, table.sample[index]) if point]
    if stated and all(stated):
        return "stated"
    written = _sampled_points(table, index)
    if (named := names.pair_order(table.header[index])) or _beyond(written, 360):
        return named
    return "lonlat" if _beyond(written[:, 0], 90) else "latlon" if _beyond(written[:, 1], 90) else None


def _chosen_points(table: Table, index: int, given: str | None) -> Columns:
    if given:
        return Columns((index,), "metres" if given == "xy" else "degrees", None, (None, "xy") * (given == "latlon"))
    order = _evident_order(table, index)
    if order == "xy":
        return Columns((index,), "metres" if names.says_metres(table.header[index]) else "x and y")
    return Columns((index,), "map" if order == "stated" else "degrees", None, (None,) * (order != "lonlat"))


def _found_points(table: Table, choice: Choice) -> Columns | None:
    found = [index for index, name in enumerate(table.header) if holds_points(name, table.sample[index])]
    if not found:
        return None
    place, orders = table.place(table.header_number), {index: _evident_order(table, index) for index in found}
    if not (evident := [index for index in found if orders[index]]):
        column, example = reference(table, found[0]), shown(next(filter(point_of, table.sample[found[0]])))
        if _beyond(_sampled_points(table, found[0]), 360):
            remedy = f"Add {choice.suggestion(f'xy={column}')} if they are metres east and north."
        else:
            remedy = (
                f"Add {choice.suggestion(f'latlon={column}')} if the latitude comes first, "
                f"or {choice.suggestion(f'lonlat={column}')} if the longitude does."
            )
        raise InputError(
            f"{place}: {table.label(found[0])} holds pairs such as {example}, in no evident order. {remedy}"
        )
    # Portals give each position twice, as a pair and as a shape.
    readings = {index: _sampled_points(table, index)[:, :: -1 if orders[index] == "latlon" else 1] for index in found}
    fullest = max(evident, key=lambda index: np.isfinite(readings[index]).sum())

    def differs(reading: Floats) -> bool:
        return bool((np.abs(reading - readings[fullest]) > _AGREEING_DEG).any())

    if any(differs(readings[index]) and (orders[index] or differs(readings[index][:, ::-1])) for index in found):
        choices = (f"{'' if orders[index] else 'latlon='}{reference(table, index)}" for index in found[:3])
        remedy = " or ".join(map(choice.suggestion, choices))
        raise InputError(f"{place}: several columns hold points, and they differ. Add {remedy} to choose.")
    return _chosen_points(table, fullest, None)


def _no_position(table: Table, choice: Choice) -> str:
    """It suggests no columns: any two of numbers would give a network."""
    values = (", ".join([text[:24] for text in texts if text][:2]) for texts in table.sample)
    columns = [
        f"{name or number}: {first}" for number, (name, first) in enumerate(zip(table.header, values, strict=True), 1)
    ]
    return (
        f"{'the names do not say' if any(table.header) else 'no header says'} which columns hold the position. The "
        f"columns begin {listed(columns)}. If two of them are positions, name them lat and lon for degrees or x_m and "
        f"y_m for metres, or choose them in {choice.key}, as lat=COLUMN,lon=COLUMN or x=COLUMN,y=COLUMN."
    )
