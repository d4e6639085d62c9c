"""The sets of records in JSON: whole, one to a line, or in a script. GDAL reads the shapes of features."""

import json
import re
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

from edgepad.support.errors import InputError
from edgepad.tables.positions.converted import converted, map_table
from edgepad.tables.positions.names import axis_of, named_pairs
from edgepad.tables.positions.numbers import metres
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

# Web maps keep their GeoJSON in a script: comments, and then an assignment.
JSON_START = re.compile(
    r'(?s)(?:\s+|(?://|#)[^\n]*|/\*.*?\*/)*+(?:(?:var|let|const)\s+[\w$]+\s*=\s*)?(?=\{\s*"|\[\s*[\[{\]])'
)
_NEXT_DOCUMENT = re.compile(r"[^\s\x1e;]")
_DEEPEST = 6  # at which records are looked for
_ONE_LEVEL_DOWN = ("tags", "center", "fields", "attributes")  # where Overpass and the portals keep a record's columns
# How Opendatasoft, CKAN, OGC API, WFS, OData and most web frameworks speak of pages, in letters alone.
_TOTAL = r"(odata)?count|nhits|numbermatched|numfound|total(count|features|results|records|items|rows|elements)?"
_NEXT = r"(odata)?next(link|url|page|pagetoken|pageurl|cursor)?|hasmore"
_ABOUT_PAGES = ("properties", "meta", "metadata", "pagination", "paging", "page", "links")


class _Feature(NamedTuple):
    """Of GeoJSON, JSON-FG or Esri's JSON. Far smaller than the objects that it replaces as they are parsed."""

    properties: dict[str, Any]
    shape: str  # the feature without its properties, or its crs, which may be a link
    driver: str
    crs: str | None


class _Records(NamedTuple):
    items: list[Any]
    holders: tuple[dict[str, Any], ...] = ()  # the objects around them
    keys: tuple[str, ...] = ()  # that lead to them


_NESTED = (dict, list, _Feature)


def json_tables(text: str, name: str) -> Tables:
    """Each set of records in a document is a table, named by the keys that lead to it."""
    check_limit(name, "objects and lists", text.count("{") + text.count("["))
    check_limit(name, "values", text.count(","))
    decoder, documents, end = json.JSONDecoder(object_hook=_as_feature), [], JSON_START.match(text).end()  # type: ignore[union-attr]
    try:
        while start := _NEXT_DOCUMENT.search(text, end):
            document, end = decoder.raw_decode(text, start.start())
            if not isinstance(document, _NESTED):
                raise ValueError(f"{shown(str(document))} is no object or list")
            documents.append(document)
        found = [[] if len(documents) > 1 and _is_record(one) else list(_sets(one, _Records([]))) for one in documents]
    except RecursionError:
        raise InputError(f"{name} is nested hundreds of levels deep. Save a list of records.") from None
    except ValueError as error:
        raise damaged(name, "JSON", error) from None
    if isinstance(documents[0], dict) and documents[0].get("type") == "Topology":  # its points may be steps on a grid
        raise InputError(f"{name} is TopoJSON, which edgepad does not take positions from. Save it as GeoJSON.")
    if len(documents) == 1 and len(found[0]) > 1:
        check_limit(name, "tables", len(found[0]))
        named = {".".join(records.keys): records for records in found[0]}
        return {key: partial(_table, records, f"{name} (table {shown(key)})") for key, records in named.items()}
    if len(documents) == 1 and not found[0] and not _is_single_record(documents[0]):
        return {"": partial(_table, _Records([]), name)}
    pages = [sets[0] if len(sets) == 1 else _Records([one]) for one, sets in zip(documents, found, strict=True)]
    return {"": partial(_table, pages[-1]._replace(items=[item for page in pages for item in page.items]), name)}


def _as_feature(value: dict[str, Any]) -> Any:
    if "geometry" not in value or not (value.get("type") == "Feature" or value.keys() & {"properties", "attributes"}):
        return value
    geometry = value["geometry"] if isinstance(value["geometry"], dict) else {}
    match geometry:
        case {"coordinates": [str(), _, *_] | [_, str(), *_] as point}:  # GDAL takes no numbers in quotes
            geometry["coordinates"] = [metres(str(number), ".") for number in point]
    shape = {"type": "Feature", "geometry": geometry or None}
    driver = "ESRIJSON" if "attributes" in value and "type" not in geometry else "GeoJSON"
    if isinstance(value.get("place"), dict):
        shape, driver = shape | {key: value[key] for key in ("place", "coordRefSys") if key in value}, "JSONFG"
    properties, crs = value.get("attributes", value.get("properties")), crs_of(value) or crs_of(geometry)
    return _Feature(properties if isinstance(properties, dict) else {}, json.dumps(shape), driver, crs)


def _names_axes(keys: Any) -> bool:
    return len(keys) <= LIMITS["columns"] and bool(named_pairs(list(keys)))


def _is_record(value: Any) -> bool:
    """Whether it is a feature, nests nothing, or has coordinates of its own."""
    if not isinstance(value, dict):
        return isinstance(value, _Feature)
    plain = [key for key, field in value.items() if not isinstance(field, _NESTED)]
    return len(plain) == len(value) or _names_axes(plain)


def _is_single_record(document: Any) -> bool:
    """What is nested deeper may be records that were not recognised, beside the coordinates of their middle."""
    if not isinstance(document, dict):
        return isinstance(document, _Feature)
    nested = [one for one in document.values() if isinstance(one, dict | list)]
    return _is_record(document) and all(_is_flat(one.values() if isinstance(one, dict) else one) for one in nested)


def _is_flat(values: Any) -> bool:
    return not any(isinstance(value, _NESTED) for value in values)


def _sets(value: Any, at: _Records) -> Iterator[_Records]:
    if isinstance(value, list) and not _is_flat(value):
        yield at._replace(items=value)
    elif isinstance(value, dict) and len(at.keys) < _DEEPEST:
        at = at._replace(holders=(*at.holders, value))
        if (items := _own_records(value, at)) is not None:
            yield at._replace(items=items)
        else:
            for key, inner in value.items():
                yield from _sets(inner, at._replace(keys=(*at.keys, key)))


def _own_records(value: dict[str, Any], at: _Records) -> list[Any] | None:
    """Those that this very object holds: in a list of a known name, by column or by name."""
    match value:
        case {"features": list(records)} | {"elements": list(records)} | {"records": list(records)}:
            return records
        case {"columns": list(names), "data": list(rows)} if all(isinstance(row, list) for row in rows):
            return [dict(zip(map(str, names), row, strict=True)) for row in rows]
        case {"type": "Point" | "MultiPoint" | "GeometryCollection"} if not at.keys:
            return [_as_feature({"type": "Feature", "geometry": value})]
    nested = {key: inner for key, inner in value.items() if isinstance(inner, dict | list)}
    if _are_columns(nested):
        columns = {key: dict(enumerate(cells)) if isinstance(cells, list) else cells for key, cells in nested.items()}
        deciding = [cells for key, cells in columns.items() if axis_of(key)] or columns.values()
        labels = dict.fromkeys(label for cells in deciding for label in cells)
        check_limit("A JSON file", "values", len(labels) * len(columns))
        return [{key: cells.get(label) for key, cells in columns.items()} for label in labels]
    items, deeper = list(value.values()), at._replace(keys=(*at.keys, ""))
    alike = all(isinstance(item, _Feature) or (isinstance(item, list) and len(item) < len(items)) for item in items)
    alike = alike or all(isinstance(item, dict) and item.keys() & items[0].keys() for item in items)
    is_by_name = len(items) > 1 and alike and all(_is_record(item) or not any(_sets(item, deeper)) for item in items)
    return items if is_by_name else None


def _are_columns(nested: dict[str, Any]) -> bool:
    """By their names, though a record too may be called North. Or else as lists that are too long to be points."""
    if _names_axes(nested):
        return not any(isinstance(inner, dict) and _names_axes(inner) for inner in nested.values())
    lengths = set(map(len, nested.values()))
    are_lists = all(_is_flat(one) if isinstance(one, list) else "0" in one for one in nested.values())  # pandas's index
    return are_lists and len(nested) > 1 and len(lengths) == 1 and min(lengths) > max(len(nested), 3)


def _refuse_a_page(records: _Records, name: str) -> None:
    holders = [*records.holders, *(one[key] for one in records.holders for key in _ABOUT_PAGES if key in one)]
    said = [(re.sub("[^a-z]", "", k.lower()), v) for one in holders if isinstance(one, dict) for k, v in one.items()]
    links = [link for one in holders if isinstance(one, list) for link in one if isinstance(link, dict)]
    totals = [int(value) for key, value in said if re.fullmatch(_TOTAL, key) and re.fullmatch(r"\d{1,18}", str(value))]
    goes_on = any(value for key, value in said if re.fullmatch(_NEXT, key)) or any(
        k.get("rel") == "next" for k in links
    )
    is_cut = any(value for key, value in said if key == "exceededtransferlimit") or (goes_on and not totals)
    if (is_short := max(totals, default=0) > len(records.items)) or is_cut:
        held = f"of {max(totals):,} records" if is_short else "records, and says there are more"
        remedy = "Download the whole data set, as the portal's export gives it."
        raise InputError(f"{name} is one page of a reply: it holds {len(records.items):,} {held}. {remedy}")
    for remark in (str(value) for key, value in said if key == "remark" and "runtime" in str(value)):
        raise InputError(f"{name} is an Overpass reply that broke off: {shown(remark)}. Ask with a longer timeout.")


def _table(records: _Records, name: str) -> Table:
    _refuse_a_page(records, name)
    if not any(records.items):
        raise NoPositionsError(f"{name} holds no records that can be told apart. Save a list of records.")
    rows = list(map(_fields, records.items))
    fields = dict.fromkeys(field for row in rows for field in row)
    check_limit(name, "columns", len(fields))
    check_limit(name, "values", len(fields) * len(rows) // 2)  # records that leave fields out are padded
    columns = {_text(field): [_text(row.get(field)) for row in rows] for field in fields}
    if not (features := [item for item in records.items if isinstance(item, _Feature)]):
        return table_of(name, "record", columns)
    about = {key: value for holder in records.holders for key, value in holder.items()}
    if about.get("transform"):  # GDAL would take the steps for coordinates
        raise InputError(f"{name} has a transform: its points are steps on a grid. Ask without quantizationParameters.")
    if len(systems := {crs_of(about), *(feature.crs for feature in features)} - {None}) > 1:
        raise damaged(name, "one map", "it has several coordinate systems")
    drivers = {feature.driver for feature in features}
    driver = next(driver for driver in ("ESRIJSON", "JSONFG", "GeoJSON") if driver in drivers)
    head = {"type": "FeatureCollection", "fields": []}
    head |= {key: about[key] for key in ("coordRefSys", "geometryType") if key in about and driver != "GeoJSON"}
    shapes = (item.shape if isinstance(item, _Feature) else '{"type": "Feature"}' for item in records.items)
    data = f'{json.dumps(head)[:-1]}, "features": [{",".join(shapes)}]}}'.encode()
    layer = converted({".json": data}, name, f"{driver}:")[""]
    if len(set(layer["features"])) != len(rows):
        raise damaged(name, "a map", "some of its features cannot be read")
    crs = layer["crs"] if driver == "JSONFG" else next(iter(systems), "EPSG:4326")
    return map_table(layer | {"fields": columns, "crs": crs}, name)


def _fields(record: Any) -> dict[str, Any]:
    if isinstance(record, _Feature):
        return record.properties
    if not isinstance(record, dict):
        return {f"column_{n}": value for n, value in enumerate(record if isinstance(record, list) else (), 1)}
    inner = [key for key in _ONE_LEVEL_DOWN if isinstance(record.get(key), dict)]
    outer = {key: value for key, value in record.items() if key not in inner} if inner else record
    return outer | {name: value for key in inner for name, value in record[key].items() if name not in outer}


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip().encode(errors="replace").decode()  # JSON can spell half a character
    if isinstance(value, _Feature):  # some portals put a whole one in a record
        return value.shape
    return "" if value is None or value != value else json.dumps(value) if isinstance(value, _NESTED) else str(value)
