"""The sets of records in JSON, whole, one to a line, or in a script. Those that are features go on to GDAL."""

import dataclasses
import functools
import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import pyarrow as pa

from edgepad.support.errors import InputError
from edgepad.tables.positions.converted import map_tables
from edgepad.tables.positions.names import axis_of, names_coordinates
from edgepad.tables.positions.numbers import metres
from edgepad.tables.positions.pages import refuse_a_part
from edgepad.tables.positions.points import crs_of
from edgepad.tables.positions.table import (
    LIMITS,
    NoPositionsError,
    Table,
    Tables,
    check_limit,
    damaged,
    shown,
    table_of,
)

_BETWEEN_DOCUMENTS = re.compile(r"[\s\x1e;]*")
# Web maps keep their GeoJSON in a script: comments, and then an assignment.
_START = re.compile(
    r'(?:\s+|(?://|#)[^\n]*|/\*.*?\*/)*+(?:(?:var|let|const)\s+[\w$]+\s*=\s*)?(?=\{\s*"|\[\s*[\[{\]])', re.S
)
_DEEPEST = 6  # at which records are looked for
_ONE_LEVEL_DOWN = ("tags", "center", "fields", "attributes")  # where Overpass and the portals keep a record's columns
_NESTED = (dict, list)
_names_coordinates = functools.lru_cache(maxsize=8)(names_coordinates)  # records repeat their keys


class _Feature(NamedTuple):
    """Far smaller than the objects that it is made from as they are parsed."""

    text: str
    fields: tuple[str, ...]
    driver: str
    crs: str | None


class _RecordSet(NamedTuple):
    items: list[Any]
    around: tuple[dict[str, Any], ...] = ()
    keys: tuple[str, ...] = ()  # that lead to it


def is_json(start: str) -> bool:
    return bool(_START.match(start))


def json_tables(text: str, name: str) -> Tables:
    """Each set of records in a document is a table, named by the keys that lead to it."""
    check_limit(name, "objects and lists", text.count("{") + text.count("["))
    check_limit(name, "values", text.count(","))
    decoder, documents, end = json.JSONDecoder(object_hook=_as_feature), [], _START.match(text).end()  # type: ignore[union-attr]
    try:
        while (gap := _BETWEEN_DOCUMENTS.match(text, end)) and gap.end() < len(text):
            document, end = decoder.raw_decode(text, gap.end())
            if not isinstance(document, (*_NESTED, _Feature)):
                raise ValueError(f"{shown(str(document))} is no object or list")
            documents.append(document)
        found = [list(_record_sets(one, is_whole=len(documents) == 1)) for one in documents]
    except RecursionError:
        raise InputError(f"{name} is nested hundreds of levels deep. Save a list of records.") from None
    except ValueError as error:
        raise damaged(name, "JSON", error) from None
    if isinstance(first := documents[0], dict) and first.get("type") == "Topology":  # its points may be steps on a grid
        raise InputError(f"{name} is TopoJSON, which edgepad does not take positions from. Save it as GeoJSON.")
    if len(documents) == 1 and len(sets := found[0]) > 1:
        check_limit(name, "tables", len(sets))
        named = {".".join(part.keys): part for part in sets}
        return {key: functools.partial(_table, part, f"{name} (table {shown(key)})") for key, part in named.items()}
    if len(documents) == 1 and not found[0] and isinstance(first, dict) and not _is_plain(first):
        return {"": functools.partial(_table, _RecordSet([]), name)}  # as a record it would be a single site
    pages = [sets[0] if len(sets) == 1 else _RecordSet([one]) for one, sets in zip(documents, found, strict=True)]
    return {"": functools.partial(_table, pages[-1]._replace(items=[i for page in pages for i in page.items]), name)}


@functools.lru_cache(maxsize=64)
def _shared(fields: tuple[str, ...]) -> tuple[str, ...]:
    return fields


def _as_feature(value: dict[str, Any]) -> Any:
    """Of GeoJSON, JSON-FG or Esri's JSON. GDAL gets its properties as text, and not its `crs`, which may be a link."""
    if "geometry" not in value or not (value.get("type") == "Feature" or value.keys() & {"properties", "attributes"}):
        return value
    holder, geometry = "attributes" if "attributes" in value else "properties", value["geometry"]
    match geometry:
        case {"coordinates": [str(), _, *_] | [_, str(), *_] as point}:  # GDAL takes no numbers in quotes
            geometry["coordinates"] = [metres(str(number), ".") for number in point]
    is_esri = holder == "attributes" and not (isinstance(geometry, dict) and "type" in geometry)
    given = value[holder] if isinstance(value.get(holder), dict) else {}
    kept = {
        "type": "Feature",
        "geometry": geometry,
        holder if is_esri else "properties": {k: _text(v) for k, v in given.items()},
    }
    if has_place := isinstance(value.get("place"), dict):
        kept |= {key: value[key] for key in ("place", "coordRefSys") if key in value}
    crs = crs_of(value) or (isinstance(geometry, dict) and crs_of(geometry)) or None
    return _Feature(
        json.dumps(kept), _shared(tuple(given)), "ESRIJSON" if is_esri else "JSONFG" if has_place else "GeoJSON", crs
    )


def _record_sets(value: Any, at: _RecordSet = _RecordSet([]), *, is_whole: bool = True) -> Iterator[_RecordSet]:  # noqa: B008
    """A value that is not the `whole` file is a record itself, if it has coordinates of its own."""
    if isinstance(value, list):
        if any(isinstance(item, (*_NESTED, _Feature)) for item in value) or (is_whole and not at.keys):
            yield at._replace(items=value)
    elif isinstance(value, dict) and len(at.keys) < _DEEPEST and (is_whole or not _is_plain(value)):
        at = at._replace(around=(*at.around, value))
        if (items := _own_records(value, at)) is not None:
            yield at._replace(items=items)
        else:
            for key, inner in value.items():
                yield from _record_sets(inner, at._replace(keys=(*at.keys, key)))


def _is_plain(value: dict[str, Any]) -> bool:
    """It nests nothing, or else has its own coordinates."""
    plain = tuple(key for key, field in value.items() if not isinstance(field, (*_NESTED, _Feature)))
    return len(plain) == len(value) or _names_coordinates(plain)


def _own_records(value: dict[str, Any], at: _RecordSet) -> list[Any] | None:
    """Those that this very object holds: in a list of a known name, by column or by name."""
    match value:
        case {"features": list(records)} | {"elements": list(records)} | {"records": list(records)}:
            return records
        case {"columns": list(names), "data": list(rows)} if all(isinstance(row, list) for row in rows):
            return [dict(zip(map(str, names), row, strict=True)) for row in rows]
        case {"type": "Point" | "MultiPoint" | "GeometryCollection"} if not at.keys:
            return [_as_feature({"type": "Feature", "geometry": value})]
    nested: dict[str, Any] = {key: inner for key, inner in value.items() if isinstance(inner, (*_NESTED, _Feature))}
    if len(nested) < 2:
        return None
    first, *others = nested.values()
    if all(isinstance(inner, _NESTED) for inner in nested.values()) and _are_columns(nested):
        cells = {key: dict(enumerate(column)) if isinstance(column, list) else column for key, column in nested.items()}
        deciding = [column for key, column in cells.items() if axis_of(key)] or cells.values()
        labels = dict.fromkeys(row for column in deciding for row in column)
        check_limit("A JSON file", "values", len(labels) * len(cells))
        return [{key: column.get(row) for key, column in cells.items()} for row in labels]
    alike = len(nested) == len(value) and all(type(other) is type(first) for other in others)
    alike = alike and (not isinstance(first, dict) or all(other.keys() & first.keys() for other in others))
    deeper = at._replace(keys=(*at.keys, ""))
    is_by_name = alike and not any(any(_record_sets(inner, deeper, is_whole=False)) for inner in nested.values())
    return list(nested.values()) if is_by_name else None


def _are_columns(nested: dict[str, Any]) -> bool:
    """By their names, or else as lists that are too long to be points. Sites, too, may be called North and East."""
    first = next(iter(nested.values()))
    if len(nested) <= LIMITS["columns"] and _names_coordinates(tuple(nested)):
        return isinstance(first, list) or not _names_coordinates(tuple(first)[: LIMITS["columns"]])
    flat = [
        inner for inner in nested.values() if isinstance(inner, list) and not any(isinstance(v, _NESTED) for v in inner)
    ]
    return (
        len(flat) == len(nested) and {len(inner) for inner in flat} == {len(first)} and len(first) > max(len(flat), 3)
    )


def _table(part: _RecordSet, name: str) -> Table:
    refuse_a_part(name, part.around, len(part.items))
    if not part.items:
        raise NoPositionsError(
            f"{name} holds no records that can be told apart. Save a list of records with lat and lon."
        )
    if features := [item for item in part.items if isinstance(item, _Feature)]:
        return _map(part, features, name)
    records = list(map(_fields, part.items))
    fields = dict.fromkeys(field for record in records for field in record)
    check_limit(name, "columns", len(fields))
    check_limit(name, "values", len(fields) * len(records) // 2)  # records that leave fields out are padded
    texts = {_text(field): pa.array([_text(record.get(field)) for record in records], pa.string()) for field in fields}
    return table_of(name, "record", texts)


def _map(part: _RecordSet, features: list[_Feature], name: str) -> Table:
    about = {key: value for holder in part.around for key, value in holder.items()}
    if about.get("transform"):  # GDAL would take the steps for coordinates
        raise InputError(
            f"{name} has a transform: its points are steps on a grid. Ask again without quantizationParameters."
        )
    systems = {crs_of(about), *(feature.crs for feature in features)} - {None}
    if len(systems) > 1:
        raise damaged(name, "one map", "it has several coordinate systems")
    fields = dict.fromkeys(field for names in dict.fromkeys(feature.fields for feature in features) for field in names)
    check_limit(name, "columns", len(fields))
    drivers = {feature.driver for feature in features}
    driver = next(driver for driver in ("ESRIJSON", "JSONFG", "GeoJSON") if driver in drivers)
    head: dict[str, Any] = {
        key: about[key] for key in ("coordRefSys", "geometryType") if key in about and driver != "GeoJSON"
    }
    head |= (
        {"fields": [{"name": field, "type": "esriFieldTypeString"} for field in fields]} if driver == "ESRIJSON" else {}
    )
    head |= {"type": "FeatureCollection"} if driver != "ESRIJSON" else {}
    texts = (
        item.text if isinstance(item, _Feature) else '{"type": "Feature", "geometry": null}' for item in part.items
    )
    data = f'{json.dumps(head)[:-1]}, "features": [{",".join(texts)}]}}'.encode()
    table = map_tables({".json": data}, name, f"{driver}:")[""]()
    return dataclasses.replace(table, crs=table.crs if driver == "JSONFG" else next(iter(systems), "EPSG:4326"))


def _fields(record: Any) -> dict[str, Any]:
    if not isinstance(record, dict):
        return {f"column_{n}": value for n, value in enumerate(record if isinstance(record, list) else [record], 1)}
    inner = [key for key in _ONE_LEVEL_DOWN if isinstance(record.get(key), dict)]
    outer = {key: value for key, value in record.items() if key not in inner} if inner else record
    return outer | {name: value for key in inner for name, value in record[key].items() if name not in outer}


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip() if value.isascii() else value.strip().encode(errors="replace").decode()
    if isinstance(value, _Feature):  # some portals put a whole one in a record
        return value.text
    return "" if value is None or value != value else json.dumps(value) if isinstance(value, _NESTED) else str(value)
