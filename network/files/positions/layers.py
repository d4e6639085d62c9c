"""GeoPackages and Shapefiles, through GDAL. It sees only copies of files whose signatures have been checked."""

import functools
import sqlite3
import struct
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from edgepad.network.errors import InputError
from edgepad.network.files.positions.coordinate_systems import needing_extra
from edgepad.network.files.positions.records import Geometries
from edgepad.network.files.positions.table import Table, Tables, damaged

_WKB_POINT, _WKB_MULTI_POINT = 1, 4
_WKB_PARTS = [(struct.Struct(f"{order}xI"), struct.Struct(f"{order}5xdd")) for order in "><"]  # by the first byte


def geopackage_tables(data: bytes, name: str) -> Tables:
    with _copied({".gpkg": data}, name) as path:
        import pyogrio

        layers = [str(layer) for layer, _ in pyogrio.list_layers(path) if layer != "layer_styles"]
    place = f"{name} (layer {{}})" if len(layers) > 1 else name
    return {layer: functools.partial(_layer, {".gpkg": data}, place.replace("{}", layer), layer) for layer in layers}


def shapefile_table(parts: dict[str, bytes], name: str) -> Table:
    """`parts` holds the .shp file and those beside it, by suffix."""
    if ".shx" not in parts:
        raise InputError(
            f"{name} lacks its .shx file. Keep the .shx, .dbf and .prj files beside it, or give their zip."
        )
    if any(2 * int.from_bytes(parts[suffix][24:28]) > len(parts[suffix]) for suffix in (".shp", ".shx")):
        raise damaged(name, "a Shapefile", "it is shorter than its header says")  # GDAL would give empty features
    table = _layer(parts, name, None)
    if parts.get(".prj", b"").strip() and not table.crs:
        raise damaged(name, "a Shapefile", "its .prj file names no coordinate system")
    return table


@contextmanager
def _copied(parts: dict[str, bytes], name: str) -> Iterator[Path]:
    """The path of the first part."""
    with needing_extra(name), tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        from pyogrio.errors import DataLayerError, DataSourceError

        warnings.simplefilter("ignore")  # about measures and types of fields, which do not bear on positions
        paths = [Path(folder, f"copy{suffix}") for suffix in parts]
        for path, data in zip(paths, parts.values(), strict=True):
            path.write_bytes(data)
        try:
            if ".gpkg" in parts:
                _keep_only_stored_rows(paths[0], name)
            yield paths[0]
        except (DataLayerError, DataSourceError, sqlite3.Error, UnicodeError) as error:
            kind = "a GeoPackage" if ".gpkg" in parts else "a Shapefile"
            raise damaged(name, kind, str(error).replace(f"{folder}/", "")) from None


def _keep_only_stored_rows(path: Path, name: str) -> None:
    """A virtual table can name a URL, and a view or a computed column can make up data without end."""
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("PRAGMA writable_schema = ON")
        database.execute("DELETE FROM sqlite_master WHERE NOT ifnull(rootpage, 0) OR sql LIKE '%virtual%using%'")
    with closing(sqlite3.connect(path)) as database:
        database.execute("SELECT count(*) FROM gpkg_contents")
        computed = "SELECT 1 FROM sqlite_master AS m, pragma_table_xinfo(m.name) WHERE hidden = 2"
        if database.execute(computed).fetchone():
            raise InputError(f"{name} has computed columns. Export its layer to a new GeoPackage.")


def _layer(parts: dict[str, bytes], name: str, layer: str | None) -> Table:
    with _copied(parts, name) as path:
        from pyogrio.raw import read

        about, _, shapes, columns = read(path, layer=layer, force_2d=True, datetime_as_string=True)
    geometries = Geometries()
    for shape in [None] * max(map(len, columns), default=0) if shapes is None else shapes:
        geometries.add(_points(shape))
    crs = None if "undefined" in (about["crs"] or "undefined")[:40].lower() else about["crs"]
    return geometries.table(name, "feature", crs, list(about["fields"]), lambda field, row: columns[field][row])


def _points(wkb: bytes | None) -> list[tuple[float, ...]]:
    if not wkb:
        return []
    header, point = _WKB_PARTS[wkb[0]]
    if (kind := header.unpack_from(wkb)[0]) == _WKB_POINT:
        return [point.unpack(wkb)]
    return list(point.iter_unpack(wkb[header.size + 4 :])) if kind == _WKB_MULTI_POINT else []
