"""Workbooks and maps, through the program in converter.py. It sees only copies of files of known formats."""

import functools
import os
import pickle
import re
import sqlite3
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from edgepad.support.errors import InputError
from edgepad.tables.positions.delimited import delimited_table
from edgepad.tables.positions.table import (
    LIMITS,
    NoPositionsError,
    Table,
    Tables,
    check_limit,
    damaged,
    table_of,
)
from edgepad.tables.text import check_size

_MEMORY_BYTES, _CPU_S = 2 * 2**30, 180
_PROGRAM = Path(__file__).with_name("converter.py")
_KINDS = {
    ".book": "a workbook",
    ".gpkg": "a GeoPackage",
    ".shp": "a Shapefile",
    ".kml": "KML",
    ".json": "a map in JSON",
}
# With a proxy of no known scheme, every request fails before it has a socket. Nothing may exempt a host from that.
_OFFLINE = {"GDAL_HTTP_PROXY": "none://none", "GDAL_HTTPS_PROXY": "none://none", "PROJ_NETWORK": "OFF"}
_OFFLINE |= {"no_proxy": "", "NO_PROXY": "", "GDAL_HTTP_NO_PROXY": "", "GDAL_DRIVER_PATH": "disable"}
_OPTIONS = {"OGR_GEOJSON_MAX_OBJ_SIZE": "0", "OGR_GEOJSON_DATE_AS_STRING": "YES", "OPENBLAS_NUM_THREADS": "1"}


def _converted(parts: Mapping[str, bytes], name: str, driver: str = "") -> dict[str, Any]:
    """`parts` holds the file and any beside it, by suffix."""
    suffix = next(iter(parts))
    with tempfile.TemporaryDirectory() as folder:
        for ending, data in parts.items():
            Path(folder, f"copy{ending}").write_bytes(data)
        if suffix == ".gpkg":
            _keep_only_stored_rows(Path(folder, "copy.gpkg"), name)
        limits = map(str, (_MEMORY_BYTES, _CPU_S, LIMITS["rows"] + 1))
        words = [sys.executable, "-P", "-Wignore", str(_PROGRAM), f"{driver}{folder}/copy{suffix}", *limits]
        done = subprocess.run(words, capture_output=True, env=os.environ | _OFFLINE | _OPTIONS)
    said = done.stderr.decode(errors="replace").replace(f"{folder}/", "").strip()
    if done.returncode < 0 or re.search("MemoryError|Cell limit|bad_alloc", said):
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
    return tables


def _keep_only_stored_rows(path: Path, name: str) -> None:
    """A virtual table can name a URL, and a view or a computed column can make up data without end."""
    try:
        with closing(sqlite3.connect(path, isolation_level=None)) as database:
            database.execute("PRAGMA writable_schema = ON")
            database.execute("DELETE FROM sqlite_master WHERE NOT ifnull(rootpage, 0) OR sql LIKE '%virtual%using%'")
        with closing(sqlite3.connect(path)) as database:
            check_limit(name, "tables", database.execute("SELECT count(*) FROM gpkg_contents").fetchone()[0])
            computed = "SELECT 1 FROM sqlite_master AS m, pragma_table_xinfo(m.name) WHERE hidden = 2"
            if database.execute(computed).fetchone():
                raise InputError(f"{name} has computed columns. Export its layer to a new GeoPackage.")
    except (sqlite3.Error, UnicodeError) as error:
        raise damaged(name, "a GeoPackage", error) from None


def workbook_tables(data: bytes, name: str, chosen: Sequence[str]) -> Tables:
    """Each sheet is read as CSV is, with its titles and empty rows."""
    sheets = _converted({".book": data}, name)
    places = {title: f"{name} (sheet {title})" if len(sheets) > 1 else name for title in sheets}
    return {
        title: functools.partial(delimited_table, sheets[title], at, chosen, is_sheet=True)
        for title, at in places.items()
    }


def map_tables(parts: Mapping[str, bytes], name: str, driver: str = "") -> Tables:
    layers = _converted(parts, name, driver)
    places = {title: f"{name} (layer {title})" if len(layers) > 1 else name for title in layers}
    return {title: functools.partial(_table, layers[title], place, "feature") for title, place in places.items()}


def _table(layer: dict[str, Any], name: str, counted_in: str) -> Table:
    check_limit(name, "rows", len(layer["features"]))
    if not len(layer["features"]):
        raise NoPositionsError(f"{name} holds no {counted_in}s. Save the points in it: links are not followed.")
    columns = {field: pa.array(texts, pa.string()) for field, texts in layer["texts"].items()}
    x, y = np.array(layer["xy"]).reshape(-1, 2).T
    if is_map := bool(np.isfinite(x).any()):
        columns |= {"geometry.x": pa.array(x), "geometry.y": pa.array(y)}
    elif not columns:
        raise NoPositionsError(f"{name} holds no points. Give a point, not a line or an area, for each position.")
    crs = None if "undefined" in (layer["crs"] or "undefined")[:40].lower() else layer["crs"]
    return table_of(name, counted_in, columns, np.array(layer["features"]) + 1, is_map=is_map, crs=crs)


def kml_tables(text: str, name: str) -> Tables:
    if "<!ENTITY" in text:
        raise InputError(f"{name} declares XML entities, which can grow without limit. Save it again from a map tool.")
    check_limit(name, "tags", text.count("<"))
    check_limit(name, "tables", text.count("<Folder") + text.count("<Document"))
    text = text.lstrip().partition("?>")[2] if text.lstrip().startswith("<?xml") else text  # it names its old encoding
    text = re.sub(r"(?s)<!--.*?(-->|\Z)", "", text).replace("<kml:", "<").replace("</kml:", "</")
    if "<Document" not in text:  # GDAL would read only the last folder
        text = re.sub(r"(?s)(<kml[^<>]*(?<!/)>)(.*)</kml>", r"\1<Document>\2</Document></kml>", text, count=1)
    placemarks = len(re.findall(r"<Placemark\b", text))
    layer = _converted({".kml": text.encode()}, name).get("") if placemarks else None
    if (found := len(set(layer["features"])) if layer else 0) < placemarks:
        raise damaged(name, "KML", f"{placemarks - found:,} of its placemarks lie outside its document")
    return {"": functools.partial(_table, layer or {"features": ()}, name, "placemark")}


def shapefile_table(parts: dict[str, bytes], name: str) -> Table:
    check_size(name, sum(map(len, parts.values())))
    if ".shx" not in parts:
        raise InputError(
            f"{name} lacks its .shx file. Keep the .shx, .dbf and .prj files beside it, or give their zip."
        )
    if any(2 * int.from_bytes(parts[suffix][24:28]) > len(parts[suffix]) for suffix in (".shp", ".shx")):
        raise damaged(name, "a Shapefile", "it is shorter than its header says")  # GDAL would give empty features
    (table,) = (opened() for opened in map_tables(parts, name).values())
    if parts.get(".prj", b"").strip() and not table.crs:
        raise damaged(name, "a Shapefile", "its .prj file names no coordinate system")
    return table
