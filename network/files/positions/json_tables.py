"""GeoJSON, Esri's JSON, and plain lists of records, whole or one to a line.

GDAL is not used here, as it would fetch a coordinate system that a file gives as a link.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from edgepad.network.files.positions.points import crs_of
from edgepad.network.files.positions.records import Records
from edgepad.network.files.positions.table import WGS_84, Table, damaged
from edgepad.network.files.text import text_blocks

_BETWEEN_DOCUMENTS = re.compile(r"[\s\x1e]*")


@dataclass(slots=True)
class _Feature:
    """Far smaller than the objects that it is made from as they are parsed."""

    properties: Any
    points: tuple[Any, ...]
    crs: str | None

    def __str__(self) -> str:
        """As a value in a record, which is where some portals put a whole feature."""
        is_point = len(self.points) == 1 and isinstance(self.points[0], list)
        return json.dumps({"type": "Point", "coordinates": self.points[0], "crs": self.crs}) if is_point else ""


def json_table(data: bytes, name: str) -> Table:
    records, systems, is_map = Records(), set[str | None](), False
    try:
        for document in _documents("".join(text_blocks(data, name))):
            systems.add(crs_of(document) if isinstance(document, dict) else None)
            for item in _items(document):
                if isinstance(item, _Feature):
                    records.add(item.properties if isinstance(item.properties, dict) else {}, item.points)
                    systems.add(item.crs)
                    is_map = True
                elif isinstance(item, list):
                    records.add({f"column_{number}": value for number, value in enumerate(item, 1)})
                else:
                    records.add(_flattened(item) if isinstance(item, dict) else {"value": item})
    except (ValueError, RecursionError) as error:
        raise damaged(name, "JSON", error) from None
    if len(declared := list(filter(None, systems))) > 1:
        raise damaged(name, "one map", "it has several coordinate systems")
    return records.table(name, "feature" if is_map else "record", next(iter(declared), WGS_84))


def _flattened(record: dict[str, Any]) -> dict[str, Any]:
    """Overpass and Opendatasoft keep a record's own columns one level down."""
    if not (inner := [key for key in ("tags", "center", "fields") if isinstance(record.get(key), dict)]):
        return record
    outer = {key: value for key, value in record.items() if key not in inner}
    return outer | {name: value for key in inner for name, value in record[key].items() if name not in outer}


def _documents(text: str) -> list[Any]:
    decoder, documents, end = json.JSONDecoder(object_hook=_as_feature), [], 0
    while (gap := _BETWEEN_DOCUMENTS.match(text, end)) and gap.end() < len(text):
        document, end = decoder.raw_decode(text, gap.end())
        documents.append(document)
    return documents


def _as_feature(value: dict[str, Any]) -> Any:
    if "geometry" not in value or not (
        value.get("type") == "Feature" or "properties" in value or "attributes" in value
    ):
        return value
    geometry = value["geometry"]
    crs = crs_of(value) or (crs_of(geometry) if isinstance(geometry, dict) else None)
    return _Feature(value.get("properties") or value.get("attributes"), tuple(_points(geometry)), crs)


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


def _items(document: Any) -> Iterator[Any]:
    """Those of a list, or of the one list of objects that an object wraps; or else the document itself."""
    match document:
        case {"result": {"records": list(records)}}:  # CKAN's
            document = records
    if isinstance(document, dict):
        lists = [value for value in document.values() if isinstance(value, list) and value]
        lists = [value for value in lists if isinstance(value[0], dict | _Feature)]
        if document.keys() & {"coordinates", "geometries"} and (points := _points(document)):
            document = _Feature({}, tuple(points), None)
        elif "features" in document or len(lists) == 1:
            document = document["features"] if "features" in document else lists[0]
    waiting = document if isinstance(document, list) else [document]
    waiting.reverse()
    while waiting:  # each is let go once it is in the table
        yield waiting.pop()
