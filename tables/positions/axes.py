"""Which columns of a table hold the position, and in what. Nothing is guessed from the numbers alone."""

import re
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgepad.support.arrays import Floats
from edgepad.support.errors import InputError
from edgepad.tables.positions import names
from edgepad.tables.positions.choice import Choice, column_index, reference
from edgepad.tables.positions.numbers import degrees, look_like_degrees
from edgepad.tables.positions.points import holds_points, point_of, split_points
from edgepad.tables.positions.table import NoPositionsError, Table, listed, shown

# Columns named x and y are metres, unless they look like degrees. A map's are whichever their size shows.
Unit = Literal["degrees", "metres", "x and y", "map"]
_AGREEING_DEG = 2e-4  # a position may be rounded to a second of arc
_ANGLE_PARTS = {"°": r"-?\d{1,3}", "'": r"[0-5]?\d", '"': r"([0-5]?\d|60)([.,]\d+)?"}


class Axes(NamedTuple):
    texts: list[pa.ChunkedArray]  # east and north
    columns: list[int]  # that they come from
    unit: Unit
    settings: dict[str, str]  # that read them as "degrees", as degrees "swapped", or as "metres"
    crs: str | None = None


def find_axes(table: Table, choice: Choice) -> Axes:
    indices = [column_index(table, given, choice.key) for given in choice.columns]
    if len(set(indices)) < len(indices):
        raise InputError(f"{choice.key} gives {table.label(indices[0])} twice. Give two columns, or one of points.")
    if len(indices) == 1:
        return _of_points(table, choice, indices[0])
    if indices:
        return _chosen(table, choice, indices)
    if table.is_map:
        return _of_columns(table, choice, len(table.header) - 2, len(table.header) - 1, "map")._replace(crs=table.crs)
    if found := _by_names(table, choice) or _found_points(table, choice):
        return found
    # No columns are suggested, since any two of numbers would give a network.
    starts = (", ".join([text[:24] for text in table.sample(i) if text][:2]) for i in range(len(table.header)))
    columns = [f"{table.header[index] or index + 1}: {start}" for index, start in enumerate(starts)]
    raise NoPositionsError(
        f"{table.name}: {'the names do not say' if any(table.header) else 'no header says'} which columns hold the "
        f"position. The columns begin {listed(columns)}. If two of them are positions, name them lat and lon for "
        f"degrees or x_m and y_m for metres, or choose them in {choice.key}, as lat=COLUMN,lon=COLUMN or "
        "x=COLUMN,y=COLUMN."
    )


def _settings(table: Table, choice: Choice, east: int, north: int) -> dict[str, str]:
    x, y, suggestion = reference(table, east), reference(table, north), choice.suggestion
    return {"degrees": suggestion(lat=y, lon=x), "swapped": suggestion(lat=x, lon=y), "metres": suggestion(x=x, y=y)}


def _of_columns(table: Table, choice: Choice, east: int, north: int, unit: Unit) -> Axes:
    wrong_words = names.OTHER_UNITS | (names.METRES if unit == "degrees" else names.DEGREES)
    unit_is_given = choice.placed and "crs" in choice.roles
    for name in (table.header[east], table.header[north]):
        if not unit_is_given and names.axis_of(name) and (wrong := names.words_of(name) & wrong_words):
            remedy = "Give lat and lon in degrees north and east, or x_m and y_m in metres."
            raise InputError(f"{table.name}: column {name!r} is marked {min(wrong)!r}. {remedy}")
    return Axes([table.column(east), table.column(north)], [east, north], unit, _settings(table, choice, east, north))


def _chosen(table: Table, choice: Choice, indices: list[int]) -> Axes:
    at = dict(zip(choice.placed or ("lat", "lon"), indices, strict=True))
    if "x" in at:
        return _of_columns(table, choice, at["x"], at["y"], "metres")
    named = [names.axis_of(table.header[index]) for index in indices]
    if choice.bare and set(named) == {"x", "y"}:
        x, y = indices if named[0] == "x" else indices[::-1]
        if named[0] == "x" or not look_like_degrees(_angles(zip(table.sample(x), table.sample(y), strict=False))):
            return _of_columns(table, choice, x, y, "x and y")
    if choice.bare and named == ["lon", "lat"] and not choice.bare[0].isdigit():
        settings = _settings(table, choice, *indices)
        raise InputError(
            f"{choice.key} = {','.join(choice.bare)} puts the longitude first. Give {settings['degrees']} instead, "
            f"or {settings['swapped']} if the file's names are the wrong way round."
        )
    return _of_columns(table, choice, at["lon"], at["lat"], "degrees")


def _by_names(table: Table, choice: Choice) -> Axes | None:
    runs = _angles_in_parts(table)
    used = {index for run in runs for index in run}
    if runs and used.issuperset(index for pair in names.named_pairs(table.header) for index in pair):
        return Axes([_joined(table, run) for run in runs], [run[0] for run in runs], "degrees", {})
    header = ["" if index in used else name for index, name in enumerate(table.header)]
    if not (pairs := names.named_pairs(header)):
        return None
    east, north = pairs[0]
    geographic = names.axis_of(header[east]) != "x"
    alike = [pair for pair in pairs if len({re.sub(r"\D", "", header[index]) for index in pair}) == 1]  # x1 and y1
    remedies = [_settings(table, choice, *pair)["degrees" if geographic else "metres"] for pair in (alike or pairs)[:3]]
    if len(pairs) > 1:
        rivals = listed([header[index] for index in sorted(set().union(*pairs))])
        raise InputError(f"{table.name}: {rivals} give several positions. Add {' or '.join(remedies)} to choose.")
    if geographic and (part := next(filter(names.is_part, header), None)):
        raise InputError(
            f"{table.name}: column {part!r} may hold a part of a coordinate. Give each as signed degrees in one "
            f"column, or add {remedies[0]} if those are whole as they stand."
        )
    in_metres = names.METRES & (names.words_of(header[east]) | names.words_of(header[north]))
    return _of_columns(table, choice, east, north, "degrees" if geographic else "metres" if in_metres else "x and y")


def _angles_in_parts(table: Table) -> list[list[int]]:
    """The longitude's and the latitude's columns of degrees, minutes, seconds and any hemisphere, or nothing."""

    def holds(index: int, pattern: str) -> bool:
        texts = list(filter(None, table.sample(index))) if 0 <= index < len(table.header) else []
        return sum(bool(re.fullmatch(pattern, text, re.IGNORECASE)) for text in texts) > 0.9 * len(texts)

    def is_named(run: list[int], axis: str) -> bool:
        header = [table.header[index] for index in run]
        return set(map(names.axis_of, header)) == {axis} and any(map(names.is_part, header))

    runs = [[first, first + 1, first + 2] for first in range(len(table.header) - 2)]
    runs = [run for run in runs if all(map(holds, run, _ANGLE_PARTS.values()))]
    after = [[[*run, run[2] + 1] for run in runs if holds(run[2] + 1, side)] for side in ("[EW]", "[NS]")]
    before = [[[*run, run[0] - 1] for run in runs if holds(run[0] - 1, side)] for side in ("[EW]", "[NS]")]
    named = [[run for run in runs if is_named(run, axis)] for axis in ("lon", "lat")]
    return next((easts + norths for easts, norths in (after, before, named) if len(easts) == len(norths) == 1), [])


def _joined(table: Table, run: list[int]) -> pa.ChunkedArray:
    pieces = [piece for i, sign in zip(run, [*_ANGLE_PARTS, ""], strict=False) for piece in (table.column(i), sign)]
    return pc.binary_join_element_wise(*pieces, "")


def _angles(pairs: Iterable[Sequence[str]]) -> Floats:
    return np.array([[degrees(text, "NS") or degrees(text, "EW") for text in pair] for pair in pairs], float)


def _sampled_pairs(table: Table, index: int) -> Floats:
    """[row, 2] as written."""
    return _angles((point_of(text) or ("", ""))[:2] for text in table.sample(index))


def _evident_order(table: Table, index: int) -> str | None:
    """From the points' own form, else the column's name, else numbers that no latitude reaches."""
    if (stated := [point.order for point in map(point_of, table.sample(index)) if point]) and all(stated):
        return "stated"
    size = np.abs(_sampled_pairs(table, index))
    mostly = np.isfinite(size).sum(axis=0) / 2  # so that a stray row decides nothing
    if (named := names.pair_order(table.header[index])) or (size > 360).sum() > mostly.sum():
        return named
    first_is_beyond, second_is_beyond = (size > 90).sum(axis=0) > mostly
    return "lonlat" if first_is_beyond else "latlon" if second_is_beyond else None


def _of_points(table: Table, choice: Choice, index: int) -> Axes:
    given, column = next(iter(choice.placed), None), reference(table, index)
    order = given or _evident_order(table, index) or "latlon"
    north_first = {None, "xy"} if given == "latlon" else {None} if order in ("latlon", "stated") else set()
    texts, systems = split_points(table.column(index), north_first)
    if len(systems) > 1:
        raise InputError(f"{table.name} mixes the coordinate systems {listed(sorted(systems))}. Convert it to one.")
    unit: Unit = "map" if order == "stated" else "degrees"
    if order == "xy":
        unit = "metres" if given or names.METRES & names.words_of(table.header[index]) else "x and y"
    as_read, swapped = ("latlon", "lonlat") if order == "latlon" else ("lonlat", "latlon")
    roles = {"degrees": as_read, "swapped": swapped, "metres": "xy"}
    settings = {reading: choice.suggestion(**{role: column}) for reading, role in roles.items()}
    return Axes(texts, [index, index], unit, settings, None if given == "xy" else min(systems, default=None))


def _found_points(table: Table, choice: Choice) -> Axes | None:
    found = [index for index, name in enumerate(table.header) if holds_points(name, table.sample(index))]
    if not found:
        return None
    orders = {index: _evident_order(table, index) for index in found}
    if not any(orders.values()):
        column, example = reference(table, found[0]), next(filter(point_of, table.sample(found[0])))
        raise InputError(
            f"{table.name}: {table.label(found[0])} holds pairs such as {shown(example)}, in no evident order. Add "
            f"{choice.suggestion(latlon=column)} if the latitude comes first, {choice.suggestion(lonlat=column)} if "
            f"the longitude does, or {choice.suggestion(xy=column)} for metres east and north."
        )
    # Portals give each position twice, as a pair and as a shape.
    pairs = {index: _sampled_pairs(table, index)[:, :: -1 if orders[index] == "latlon" else 1] for index in found}
    fullest = max(filter(orders.get, found), key=lambda index: np.isfinite(pairs[index]).sum())
    for index, own in pairs.items():
        readings = [own] if orders[index] else [own, own[:, ::-1]]
        if all((abs(reading - pairs[fullest]) > _AGREEING_DEG).any() for reading in readings):
            options = (f"{'' if orders[other] else 'latlon='}{reference(table, other)}" for other in found[:3])
            remedy = " or ".join(map(choice.suggestion, options))
            raise InputError(f"{table.name}: several columns hold points, and they differ. Add {remedy} to choose.")
    return _of_points(table, choice, fullest)
