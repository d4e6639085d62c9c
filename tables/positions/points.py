"""A position in one value: WKT, a pair of numbers, or JSON."""

import ast
import contextlib
import functools
import json
import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from edgepad.tables.positions import names, numbers

_WKT = re.compile(
    r"(?:SRID=(\d+); *)?(?:MULTI)?POINT *Z?M? *\({1,2} *([^\s(),]+) +([^\s(),]+)(?: +[^\s(),]+){0,2} *\){1,2}", re.I
)
_DECIMALS = re.compile(r"([+-]?\d+\.\d+) *[,;/ ] *([+-]?\d+\.\d+)(?: *[, ] *[+-]?\d+(?:\.\d+)?)?")  # and an altitude
_BRACKETS = re.compile(r".*[(\[]([^()\[\]]*)[)\]]", re.DOTALL)  # portals put an address before them
_BETWEEN = [re.compile(mark) for mark in (";", "/", r"\|", ", ", ",", r"(?<=[NSEW]) ", r" (?=[NSEW] ?\d)", " +")]
_COMMONEST = {
    "xy": r"^POINT ?\((?P<a>[\d.-]+) (?P<b>[\d.-]+)\)$",
    None: r"^(?P<a>-?\d+\.\d+)[,;/ ] ?(?P<b>-?\d+\.\d+)$",
}
_LONGEST = 2000


class Point(NamedTuple):
    first: str
    second: str
    order: str | None = None  # lonlat if labelled so; xy as in maps, whatever the unit; None for a bare pair
    crs: str | None = None


def point_of(text: str) -> Point | None:
    if len(text) > _LONGEST:
        return None
    if pair := _DECIMALS.fullmatch(text):
        return Point(pair[1], pair[2])
    if wkt := _WKT.fullmatch(" ".join(text.split())):
        return Point(wkt[2], wkt[3], "xy", f"EPSG:{wkt[1]}" if int((wkt[1] or "0")[:9]) else None)
    if text.startswith("{"):
        for parse in (json.loads, ast.literal_eval):  # pandas writes a Python dict
            with contextlib.suppress(ValueError, TypeError, SyntaxError, RecursionError):
                return _of_json(parse(text))
        return None
    inner = _BRACKETS.fullmatch(text)
    return _of_pair(re.sub(r"""["']([\d.-]+)["']""", r"\1", inner[1].strip()) if inner else text)


def split_points(texts: pa.Array, turned: Collection[str | None]) -> tuple[pa.Array, pa.Array, set[str | None]]:
    """The text east and north, and the coordinate systems named. Points whose order is in `turned` are north first."""
    for order, pattern in _COMMONEST.items():  # Arrow splits these far quicker
        if pc.all(pc.match_substring_regex(texts, f"{pattern}|^$")).as_py():
            first, second = (part.fill_null("") for part in pc.extract_regex(texts, pattern).flatten())
            return (second, first, set()) if order in turned else (first, second, set())
    points = [point_of(text) or Point("", "") for text in texts.to_pylist()]
    east = pa.array([point[point.order in turned] for point in points], pa.string())
    north = pa.array([point[point.order not in turned] for point in points], pa.string())
    return east, north, {point.crs for point in points}


def holds_points(name: str, values: Sequence[str]) -> bool:
    """Bare pairs count if they are as fine as positions are, unlike the bands 800/1800."""
    filled = [text for text in values if text]
    points = [point for point in map(point_of, filled) if point]
    if not names.pair_order(name):
        points = [point for point in points if point.order or re.search(r"[.,]\d{3}|°", point.first + point.second)]
    return len(points) > len(filled) / 2


def _of_pair(text: str) -> Point | None:
    if pair := _DECIMALS.fullmatch(text):
        return Point(pair[1], pair[2])
    if re.fullmatch(r"[+-]?\d+(,\d+| \d{3}([.,]\d*)?)", text):  # one number, with a decimal comma or its thousands
        return None
    for between in _BETWEEN:
        parts = [part.strip() for part in between.split(text)]
        if len(parts) == 2 and all(map(numbers.is_coordinate, parts)):
            if sum(bool(re.search("[NSEW]", part.upper()[:1] + part.upper()[-1:])) for part in parts) == 1:
                return None  # S1 beside a number is a name
            for east, north in (parts, parts[::-1]):
                if re.search("^[EW]|[EW]$", east.upper()) and re.search("^[NS]|[NS]$", north.upper()):
                    return Point(east, north, "lonlat")
            return Point(parts[0], parts[1])
    return None


def _of_json(value: Any) -> Point | None:
    match value:
        case {"geometry": dict(geometry)}:
            return _of_json(geometry)
        case {"coordinates": [[x, y, *_]]} | {"coordinates": [x, y, *_]}:
            is_geojson = value.get("type") in ("Point", "MultiPoint")
            return (
                None
                if isinstance(x, list | tuple)
                else Point(str(x), str(y), "xy" if is_geojson else None, crs_of(value))
            )
        case dict() if labelled := _labelled(tuple(value)):
            east, north, order = labelled
            return Point(str(value[east]), str(value[north]), order, crs_of(value))
    return None


@functools.lru_cache(maxsize=64)
def _labelled(keys: tuple[str, ...]) -> tuple[str, str, str] | None:
    match names.named_columns(keys):
        case [east], [north]:
            return keys[east.index], keys[north.index], "xy" if east.axis == "x" else "lonlat"
    return None


def crs_of(value: dict[str, Any]) -> str | None:
    """The coordinate system that a JSON object declares, in GeoJSON's old ways or Esri's. A link stays mere text."""
    match value.get("crs") or value.get("spatialReference"):
        case None:
            return None
        case {"properties": {"name": name}} | {"wkt": name} | str(name):
            return str(name)
        case {"latestWkid": code} | {"wkid": code} | {"properties": {"code": code}}:
            return f"{'ESRI' if len(str(code)) > 5 else 'EPSG'}:{code}"
        case other:
            return json.dumps(other, default=str)
