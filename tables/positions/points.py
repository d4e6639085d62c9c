"""A position in one value: WKT, a pair of numbers, or JSON."""

import ast
import contextlib
import json
import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from edgepad.tables.positions.names import axis_of, named_pairs, pair_order
from edgepad.tables.positions.numbers import is_number

_WKT = re.compile(
    r"(?i)(?:SRID=(?:0|(\d+));\s*)?(?:MULTI)?POINT\s*Z?M?\s*\({1,2}\s*([^\s(),]+)\s+([^\s(),]+)[^(),]*\){1,2}"
)
_DECIMALS = re.compile(r"([+-]?\d+\.\d+) *[,;/ ] *([+-]?\d+\.\d+)(?: *[, ] *[+-]?\d+(?:\.\d+)?)?")  # and an altitude
_BRACKETS = re.compile(r"(?s).*[(\[]([^()\[\]]*)[)\]]")  # portals put an address before them
_BETWEEN = (";", "/", r"\|", ", ", ",", r"(?<=[NSEW]) ", r" (?=[NSEW] ?\d)", " +")
_COMMONEST = {"xy": r"^POINT ?\((?P<a>[\d.-]+) (?P<b>[\d.-]+)\)$", None: r"^(?P<a>-?\d+\.\d+), ?(?P<b>-?\d+\.\d+)$"}
_LONGEST = 2000  # characters


class Point(NamedTuple):
    first: str
    second: str
    order: str | None = None  # lonlat if labelled so; xy as in maps, whatever the unit; None for a bare pair
    crs: str | None = None


def point_of(text: str) -> Point | None:
    if len(text) > _LONGEST:
        return None
    if wkt := _WKT.fullmatch(text):
        return Point(wkt[2], wkt[3], "xy", wkt[1] and f"EPSG:{wkt[1]}")
    if text.startswith("{"):
        for parse in (json.loads, ast.literal_eval):  # pandas writes a Python dict
            with contextlib.suppress(ValueError, TypeError, SyntaxError, RecursionError):
                return _of_json(parse(text))
        return None
    inner = _BRACKETS.fullmatch(text)
    return _of_pair(re.sub(r"""["']([\d.-]+)["']""", r"\1", inner[1].strip()) if inner else text)


def split_points(texts: pa.ChunkedArray, north_first: Collection[str | None]) -> tuple[list[pa.ChunkedArray], set[str]]:
    """The text east and north, and the coordinate systems named. `north_first` are the orders to turn round."""
    for order, pattern in _COMMONEST.items():  # Arrow splits these far quicker
        if pc.all(pc.match_substring_regex(texts, f"{pattern}|^$")).as_py():
            parts = [part.fill_null("") for part in pc.extract_regex(texts, pattern).flatten()]
            return parts[:: -1 if order in north_first else 1], set()
    east, north, systems = [], [], set[str]()
    for chunk in texts.chunks:
        points = [point_of(text) or Point("", "") for text in chunk.to_pylist()]
        east.append(pa.array([p.second if p.order in north_first else p.first for p in points], pa.string()))
        north.append(pa.array([p.first if p.order in north_first else p.second for p in points], pa.string()))
        systems.update(point.crs for point in points if point.crs)
    return [pa.chunked_array(east), pa.chunked_array(north)], systems


def holds_points(name: str, values: Sequence[str]) -> bool:
    """Bare pairs count if they are as fine as positions are, unlike the bands 800/1800."""
    points = list(filter(None, map(point_of, values)))
    if not pair_order(name):
        points = [point for point in points if point.order or re.search(r"[.,]\d{3}|°", point.first + point.second)]
    return len(points) > sum(map(bool, values)) / 2


def _of_pair(text: str) -> Point | None:
    if pair := _DECIMALS.fullmatch(text):
        return Point(pair[1], pair[2])
    if re.fullmatch(r"[+-]?\d+(,\d+| \d{3}([.,]\d*)?)", text):  # one number, with a decimal comma or its thousands
        return None
    for between in _BETWEEN:
        parts = [part.strip() for part in re.split(between, text)]
        if len(parts) == 2 and all(map(is_number, parts)):
            sides = ["".join(re.findall("^[NSEW]|[NSEW]$", part.upper())) for part in parts]
            if not any(sides):
                return Point(parts[0], parts[1])
            east, north = parts if sides[0] in "EW" else parts[::-1]
            return Point(east, north, "lonlat") if all(sides) else None  # S1 beside a number is a name
    return None


def _of_json(value: Any) -> Point | None:
    match value:
        case {"geometry": dict(geometry)}:
            return _of_json(geometry)
        case {"coordinates": [[x, y, *_]]} | {"coordinates": [x, y, *_]} if not isinstance(x, list | tuple):
            return Point(str(x), str(y), "xy" if value.get("type") in ("Point", "MultiPoint") else None, crs_of(value))
        case dict() if len(pairs := named_pairs(keys := list(map(str, value)))) == 1:
            east, north = (keys[index] for index in pairs[0])
            order = "xy" if axis_of(east) == "x" else "lonlat"
            return Point(str(value.get(east)), str(value.get(north)), order, crs_of(value))
    return None


def crs_of(value: dict[str, Any]) -> str | None:
    """The coordinate system that a JSON object declares, in GeoJSON's ways or Esri's. A link stays mere text."""
    match value.get("crs") or value.get("spatialReference"):
        case {"properties": {"name": name}} | {"wkt": name} | str(name):
            return str(name)
        case {"latestWkid": code} | {"wkid": code} | {"properties": {"code": code}}:
            return f"{'ESRI' if len(str(code)) > 5 else 'EPSG'}:{code}"
        case other:
            return str(other) if other else None
