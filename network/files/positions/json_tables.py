"""GeoJSON, Esri's JSON, and plain lists of records, whole or one to a line.

GDAL is not used here, as it would fetch a coordinate system that a file gives as a link.
"""

import json
import re
from typing import Any

from edgepad.network.files.positions.points import crs_of
from edgepad.network.files.positions.records import Records
from edgepad.network.files.positions.table import WGS_84, Table, damaged
from edgepad.network.files.text import text_blocks

_BETWEEN_DOCUMENTS = re.compile(r"[\s\x1e]*")


def json_table(data: bytes, name: str) -> Table:
    features, plain, text = Records(), Records(), "".join(text_blocks(data, name))
    systems = set[str | None]()

    def taking_features(value: dict[str, Any]) -> dict[str, Any] | None:
        """Each goes into the table as soon as it is parsed, so that the whole tree is never held."""
        if value.get("type") != "Feature" and not value.keys() >= {"attributes", "geometry"}:
            return value
        geometry, properties = value.get("geometry"), value.get("properties") or value.get("attributes")
        features.add(properties if isinstance(properties, dict) else {}, _points(geometry))
        systems.update((crs_of(value), crs_of(geometry) if isinstance(geometry, dict) else None))
        return None

    decoder, end = json.JSONDecoder(object_hook=taking_features), 0
    try:
        while (gap := _BETWEEN_DOCUMENTS.match(text, end)) and gap.end() < len(text):
            document, end = decoder.raw_decode(text, gap.end())
            if isinstance(document, dict):
                systems.add(crs_of(document))
                if "type" in document and (points := _points(document) if "x" not in document else []):
                    features.add({}, points)
            for record in _records(document):
                plain.add(record if isinstance(record, dict) else {str(n): v for n, v in enumerate(record, 1)})
    except (ValueError, RecursionError) as error:
        raise damaged(name, "JSON", error) from None
    if len(declared := list(filter(None, systems))) > 1:
        raise damaged(name, "one map", "it has several coordinate systems")
    if features or not plain:
        return features.table(name, "feature", declared[0] if declared else WGS_84)
    return plain.table(name, "record", None)


def _points(geometry: Any) -> list[Any]:
    match geometry:
        case {"type": "Point", "coordinates": point}:
            return [point]
        case {"type": "MultiPoint", "coordinates": list(points)} | {"points": list(points)}:
            return points
        case {"type": "GeometryCollection", "geometries": list(parts)}:
            return [point for part in parts for point in _points(part)]
        case {"x": x, "y": y}:
            return [(x, y)]
    return []


def _records(document: Any) -> list[Any]:
    """A list's items; or those of the one list of objects that an object wraps; or else the object itself."""
    if isinstance(document, dict) and "features" not in document:
        lists = [
            value for value in document.values() if isinstance(value, list) and value and isinstance(value[0], dict)
        ]
        return _records(lists[0]) if len(lists) == 1 else [document]
    return [item if isinstance(item, dict | list) else {} for item in document] if isinstance(document, list) else []
