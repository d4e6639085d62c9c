"""GeoJSON, Esri's JSON, and plain records, whole or one to a line.

GDAL is not used here, as it would fetch a coordinate system that a file gives as a link.
"""

import functools
import json
import re
from collections.abc import Iterator
from typing import Any

from edgepad.network.errors import InputError
from edgepad.network.files.positions.json_layouts import (
    Feature,
    RecordSet,
    as_feature,
    is_plain_record,
    is_record,
    record_sets,
)
from edgepad.network.files.positions.records import Records
from edgepad.network.files.positions.table import WGS_84, NoPositionsError, Table, Tables, damaged, shown
from edgepad.network.files.text import text_blocks

_BETWEEN_DOCUMENTS = re.compile(r"[\s\x1e;]*")
# Web maps keep their GeoJSON in a script: comments, and then an assignment.
_PREAMBLE = re.compile(r"(?:\s+|(?://|#)[^\n]*|/\*.*?\*/)*+(?:(?:var|let|const)\s+[\w$]+\s*=\s*)?", re.DOTALL)


def is_json(start: str) -> bool:
    return bool(re.match(r'\{\s*"|\[\s*[\[{\]]', start[_preamble_end(start) :]))


def _preamble_end(text: str) -> int:
    return preamble.end() if (preamble := _PREAMBLE.match(text)) else 0


def json_tables(data: bytes, name: str) -> Tables:
    """Each set of records in a document is a table, named by the keys that lead to it."""
    try:
        documents = _documents("".join(text_blocks(data, name)))
        lone = documents[0] if len(documents) == 1 else None
        found = list(record_sets(lone))
        parts = {".".join(part.keys): [part] for part in found} or {"": list(_one_to_a_line(documents))}
    except (ValueError, RecursionError) as error:
        raise damaged(name, "JSON", error) from None
    if isinstance(first := documents[0], dict) and first.get("type") == "Topology":  # its points may be steps on a grid
        raise InputError(f"{name} is TopoJSON, which edgepad does not take positions from. Save it as GeoJSON.")
    if not found and isinstance(lone, dict) and not is_plain_record(lone):  # as a record it would be a single site
        return {"": functools.partial(_refuse_layout, name)}
    if len(parts) == 1:
        return {"": functools.partial(_table, next(iter(parts.values())), name)}
    return {key: functools.partial(_table, part, f"{name} (table {shown(key)})") for key, part in parts.items()}


def _refuse_layout(name: str) -> Table:
    """Only when it is opened, as a zip may hold the positions in another file."""
    raise NoPositionsError(
        f"{name}: its objects do not say which columns hold the position. Save a list of records with lat and lon."
    )


def _documents(text: str) -> list[Any]:
    decoder, documents, end = json.JSONDecoder(object_hook=as_feature), [], _preamble_end(text)
    while (gap := _BETWEEN_DOCUMENTS.match(text, end)) and gap.end() < len(text):
        document, end = decoder.raw_decode(text, gap.end())
        documents.append(document)
    return documents


def _one_to_a_line(documents: list[Any]) -> Iterator[RecordSet]:
    """Each is a record, or a page of them. One with several sets is taken as a record: none is chosen in silence."""
    records: list[Any] = []
    for document in documents:
        if is_record(document) or len(found := list(record_sets(document))) != 1:
            records.append(document)
        else:
            yield from (RecordSet((), records), *found)
            records = []
    yield RecordSet((), records)


def _table(parts: list[RecordSet], name: str) -> Table:
    records, systems, is_map = Records(), {part.crs for part in parts}, False
    for _, items, _ in parts:
        items.reverse()
        while items:  # each is let go once it is in the table
            if isinstance(item := items.pop(), Feature):
                records.add(item.properties if isinstance(item.properties, dict) else {}, item.points)
                systems.add(item.crs)
                is_map = True
            else:
                records.add(_fields(item))
    if len(declared := list(filter(None, systems))) > 1:
        raise damaged(name, "one map", "it has several coordinate systems")
    return records.table(name, "feature" if is_map else "record", next(iter(declared), WGS_84))


def _fields(record: Any) -> dict[str, Any]:
    """Overpass and Opendatasoft keep a record's own columns one level down."""
    if isinstance(record, list):
        return {f"column_{number}": value for number, value in enumerate(record, 1)}
    if not isinstance(record, dict):
        return {"value": record}
    if not (inner := [key for key in ("tags", "center", "fields") if isinstance(record.get(key), dict)]):
        return record
    outer = {key: value for key, value in record.items() if key not in inner}
    return outer | {name: value for key in inner for name, value in record[key].items() if name not in outer}
