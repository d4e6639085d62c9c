"""Where a parsed JSON document keeps its records: in a list, by column or by name, perhaps inside other objects."""

import functools
import itertools
import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from edgepad.network.files.positions.names import axis_of, names_coordinates
from edgepad.network.files.positions.points import crs_of
from edgepad.network.files.positions.records import MOST_COLUMNS

_DEEPEST = 6  # the search looks twice at each level
_MOST_NUMBERS_IN_A_POINT = 3
_names_coordinates = functools.lru_cache(maxsize=8)(names_coordinates)  # records repeat their keys


@dataclass(slots=True)
class Feature:
    """Far smaller than the objects that it is made from as they are parsed."""

    properties: Any
    points: tuple[Any, ...]
    crs: str | None

    def __str__(self) -> str:
        """As a value in a record, which is where some portals put a whole feature."""
        is_point = len(self.points) == 1 and isinstance(self.points[0], list)
        return json.dumps({"type": "Point", "coordinates": self.points[0], "crs": self.crs}) if is_point else ""


class RecordSet(NamedTuple):
    keys: tuple[str, ...]  # that lead to it
    items: list[Any]
    crs: str | None = None  # as the nearest object around it declares


def as_feature(value: dict[str, Any]) -> Any:
    if "geometry" not in value or not (
        value.get("type") == "Feature" or "properties" in value or "attributes" in value
    ):
        return value
    geometry = value["geometry"]
    crs = crs_of(value) or (crs_of(geometry) if isinstance(geometry, dict) else None)
    return Feature(value.get("properties") or value.get("attributes"), tuple(_points(geometry)), crs)


def _points(geometry: Any) -> list[Any]:
    match geometry:
        case {"type": "Point", "coordinates": point}:
            return [point]
        case {"type": "MultiPoint", "coordinates": list(points)} | {"points": list(points)}:
            return points
        case {"type": "GeometryCollection", "geometries": list(parts)}:
            return [point for part in parts for point in _points(part)]
        case {"x": x, "y": y}:
            return [[x, y]]
    return []


def record_sets(value: Any, keys: tuple[str, ...] = (), crs: str | None = None) -> Iterator[RecordSet]:
    if isinstance(value, list) and not (keys and is_record(value)):
        yield RecordSet(keys, value, crs)
    elif isinstance(value, dict) and len(keys) < _DEEPEST:
        crs = crs_of(value) or crs
        if (items := _own_records(value, keys)) is not None:
            yield RecordSet(keys, items, crs)
        else:
            for key, inner in value.items():
                yield from record_sets(inner, (*keys, key), crs)


def is_record(value: Any, keys: tuple[str, ...] = ()) -> bool:
    """Rather than something that holds records."""
    if isinstance(value, list):
        return not any(isinstance(item, dict | list | Feature) for item in value)
    return not isinstance(value, dict) or is_plain_record(value) or not any(record_sets(value, keys))


def is_plain_record(value: dict[str, Any]) -> bool:
    """It nests nothing, or else has its own coordinates."""
    plain = tuple(key for key, field in value.items() if not isinstance(field, dict | list | Feature))
    return len(plain) == len(value) or _names_coordinates(plain)


def _own_records(value: dict[str, Any], keys: tuple[str, ...]) -> list[Any] | None:
    match value:
        case {"features": list(records)} | {"result": {"records": list(records)}}:  # the second is CKAN's
            return records
        case {"columns": list(names), "data": list(rows)} if all(isinstance(row, list) for row in rows):
            return [dict(zip(map(str, names), row, strict=True)) for row in rows]
    if value.keys() & {"coordinates", "geometries"} and (points := _points(value)):
        return [Feature({}, tuple(points), None)]
    nested: dict[str, Any] = {key: inner for key, inner in value.items() if isinstance(inner, dict | list | Feature)}
    if len(nested) < 2:
        return None
    if _are_columns(nested):
        return _by_column(nested)
    first, *others = nested.values()
    alike = len(nested) == len(value) and all(type(other) is type(first) for other in others)
    alike = alike and (not isinstance(first, dict) or all(other.keys() & first.keys() for other in others))
    by_name = alike and all(is_record(inner, (*keys, key)) for key, inner in nested.items())
    return list(nested.values()) if by_name else None


def _are_columns(nested: dict[str, Any]) -> bool:
    """By their names, or else as lists that are too long to be points. Sites, too, may be called North and East."""
    if len(nested) > MOST_COLUMNS or any(isinstance(inner, Feature) for inner in nested.values()):
        return False
    if _names_coordinates(tuple(nested)):
        first = next(iter(nested.values()))
        return isinstance(first, list) or not _names_coordinates(tuple(itertools.islice(first, MOST_COLUMNS)))
    lengths = {len(inner) if isinstance(inner, list) and is_record(inner) else 0 for inner in nested.values()}
    return len(lengths) == 1 and min(lengths) > max(len(nested), _MOST_NUMBERS_IN_A_POINT)


def _by_column(columns: dict[str, Any]) -> list[dict[str, Any]]:
    """Each column is a list, or an object by the rows' labels, as pandas writes."""
    cells = {name: dict(enumerate(column)) if isinstance(column, list) else column for name, column in columns.items()}
    deciding = [column for name, column in cells.items() if axis_of(name)] or cells.values()
    labels = dict.fromkeys(label for column in deciding for label in column)
    return [{name: column.get(label) for name, column in cells.items()} for label in labels]
