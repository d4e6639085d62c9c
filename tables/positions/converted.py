"""Workbooks and maps, through the program in converter.py. It sees only copies of files of known formats."""

import dataclasses
import os
import pickle
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from edgepad.support.errors import InputError
from edgepad.tables.positions.delimited import delimited_table
from edgepad.tables.positions.table import LIMITS, NoPositionsError, Table, Tables, check_limit, damaged, table_of
from edgepad.tables.text import check_size

_MEMORY_BYTES, _CPU_S = 2 * 2**30, 180
_KINDS = {".book": "a workbook", ".gpkg": "a GeoPackage", ".shp": "a Shapefile", ".kml": "KML", ".json": "a map"}
# With a proxy of no known scheme, every request fails before it has a socket. Nothing may exempt a host from that.
_ENVIRONMENT = {"GDAL_HTTP_PROXY": "none://none", "GDAL_HTTPS_PROXY": "none://none", "PROJ_NETWORK": "OFF"}
_ENVIRONMENT |= {"no_proxy": "", "NO_PROXY": "", "GDAL_HTTP_NO_PROXY": "", "GDAL_DRIVER_PATH": "disable"}
_ENVIRONMENT |= {"OGR_GEOJSON_MAX_OBJ_SIZE": "0", "OPENBLAS_NUM_THREADS": "1"}


def converted(parts: Mapping[str, bytes], name: str, driver: str = "") -> dict[str, Any]:
    """The sheets or layers by name. `parts` holds the file and any beside it, by suffix."""
    suffix, program = next(iter(parts)), Path(__file__).with_name("converter.py")
    with tempfile.TemporaryDirectory() as folder:
        for ending, data in parts.items():
            Path(folder, f"copy{ending}").write_bytes(data)
        arguments = [program, f"{driver}{folder}/copy{suffix}", _MEMORY_BYTES, _CPU_S, LIMITS["rows"] + 1]
        words = [sys.executable, "-P", "-Wignore", *map(str, arguments)]
        done = subprocess.run(words, capture_output=True, env=os.environ | _ENVIRONMENT)
    said = done.stderr.decode(errors="replace").replace(f"{folder}/", "").strip()
    if done.returncode < 0 or re.search("MemoryError|Cell limit|bad_alloc|out of memory", said):
        raise InputError(
            f"{name} takes over {_MEMORY_BYTES >> 30} GiB or {_CPU_S} s to read, or more memory than is free. "
            "Delete what lies far from the table or is not needed, or save the table as CSV."
        )
    if "proxy" in said:
        raise InputError(f"{name} has a link in place of some of its content, and links are not followed. Remove it.")
    if "PasswordError" in said:
        raise InputError(f"{name} is protected by a password. Save it without one.")
    if done.returncode:
        raise damaged(name, _KINDS[suffix], said.rpartition("\n")[2].partition(": ")[2])
    check_size(name, len(done.stdout))
    tables: dict[str, Any] = pickle.loads(done.stdout)
    check_limit(name, "tables", len(tables))
    if not tables:
        raise NoPositionsError(f"{name} holds no table. Save the positions in it, on a visible sheet or a layer.")
    return tables


def workbook_tables(data: bytes, name: str, chosen: Sequence[str]) -> Tables:
    sheets = converted({".book": data}, name)
    read = partial(delimited_table, chosen=chosen, is_sheet=True)
    return {title: partial(read, csv, name + f" (sheet {title})" * (len(sheets) > 1)) for title, csv in sheets.items()}


def map_tables(parts: Mapping[str, bytes], name: str) -> Tables:
    layers = converted(parts, name)
    return {key: partial(map_table, layers[key], name + f" (layer {key})" * (len(layers) > 1)) for key in layers}


def map_table(layer: dict[str, Any], name: str, counted_in: str = "feature") -> Table:
    """A row for each point, with the fields of its feature."""
    check_limit(name, "rows", len(layer["features"]))
    features, (x, y) = np.array(layer["features"], np.int64), np.array(layer["xy"]).reshape(-1, 2).T
    if not (is_map := bool(np.isfinite(x).any())) and not (layer["fields"] and len(features)):
        raise NoPositionsError(f"{name} holds no points. Give a point, not a line or an area, for each position.")
    columns = {field: np.array(texts, object)[features] for field, texts in layer["fields"].items()}
    table = table_of(name, counted_in, columns | ({"geometry.x": x, "geometry.y": y} if is_map else {}))
    crs = None if "undefined" in (layer["crs"] or "undefined")[:40].lower() else layer["crs"]
    return dataclasses.replace(table, numbers=features + 1, is_map=is_map, crs=crs)


def kml_table(text: str, name: str) -> Table:
    if "<!ENTITY" in text:
        raise InputError(f"{name} declares XML entities, which can grow without limit. Save it again from a map tool.")
    check_limit(name, "tags", text.count("<"))
    check_limit(name, "tables", text.count("<Folder") + text.count("<Document"))
    # The declaration names the encoding that the text had, and GDAL knows no prefix.
    text = re.sub(r"(?s)\A\s*<\?xml.*?\?>|<!--.*?(-->|\Z)", "", text).replace("<kml:", "<").replace("</kml:", "</")
    if "<Document" not in text:  # GDAL would read only the last folder
        text = re.sub(r"(?s)(<kml[^<>]*(?<!/)>)(.*)</kml>", r"\1<Document>\2</Document></kml>", text, count=1)
    if not (placemarks := len(re.findall(r"<Placemark\b", text))):
        raise NoPositionsError(f"{name} holds no placemarks. Save the points in it: links are not followed.")
    layer = converted({".kml": text.encode()}, name)[""]
    if (lost := placemarks - len(set(layer["features"]))) > 0:
        raise damaged(name, "KML", f"{lost:,} of its placemarks lie outside its document")
    return map_table(layer, name, "placemark")


def shapefile_table(parts: dict[str, bytes], name: str) -> Table:
    check_size(name, sum(map(len, parts.values())))
    if ".shx" not in parts:
        raise InputError(f"{name} lacks its .shx file. Keep the .shx, .dbf and .prj beside it, or give their zip.")
    if any(2 * int.from_bytes(parts[suffix][24:28]) > len(parts[suffix]) for suffix in (".shp", ".shx")):
        raise damaged(name, "a Shapefile", "it is shorter than its header says")  # GDAL would give empty features
    table = map_table(converted(parts, name)["copy"], name)
    if parts.get(".prj", b"").strip() and not table.crs:
        raise damaged(name, "a Shapefile", "its .prj file names no coordinate system")
    return table
