"""A program that reads a workbook by calamine, or a map by GDAL, and writes its tables as a pickle.

It is a process of its own since both lay out a whole file in memory, and abort or crash on some. Its environment
keeps GDAL off the network. It imports nothing of edgepad, so that it starts quickly.
"""

import contextlib
import csv
import io
import pickle
import re
import resource
import sqlite3
import struct
import sys
from array import array
from collections.abc import Iterator
from typing import Any

_POINT, _LINE, _AREA = 1, 2, 3


def _text(value: object) -> str:
    """Whole numbers as a spreadsheet shows them, and each on one line."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0") if value == value else ""
    text = "" if value is None else str(value).strip()
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def _sheets(path: str) -> Iterator[tuple[str, str]]:
    """The visible ones, as CSV."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with open(path, "rb") as file:  # noqa: PTH123
        workbook = CalamineWorkbook.from_filelike(file)
    for about in workbook.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible:
            out = io.StringIO()
            if (sheet := workbook.get_sheet_by_name(about.name)).start:
                margin = [""] * sheet.start[1]  # so that columns keep their numbers; calamine gives the rows above
                rows = ([*margin, *map(_text, row)] for row in sheet.iter_rows())
                csv.writer(out, quoting=csv.QUOTE_ALL, lineterminator="\n").writerows(rows)
            yield _text(about.name), out.getvalue()


def _points(wkb: bytes, at: int, found: list[tuple[float, float]]) -> int:
    """Adds the points of the geometry at `at`, and returns where it ends. pyogrio writes flat, little-endian WKB."""
    kind, count = struct.unpack_from("<xII", wkb, at)
    if kind == _POINT:
        found.append(struct.unpack_from("<dd", wkb, at + 5))
        return at + 21
    at += 9
    for _ in range(count):  # the corners of a line, the rings of an area, or parts
        step = 16 if kind == _LINE else 4 + 16 * struct.unpack_from("<I", wkb, at)[0] if kind == _AREA else 0
        at = at + step if step else _points(wkb, at, found)
    return at


def _layer(source: str, most_rows: int, **options: Any) -> dict[str, Any]:
    """A row for each point of each feature, or one without a position for a feature that has none."""
    from pyogrio.raw import read

    about, _, shapes, columns = read(source, force_2d=True, datetime_as_string=True, max_features=most_rows, **options)
    features, xy = array("q"), array("d")
    for feature, shape in enumerate([None] * max(map(len, columns), default=0) if shapes is None else shapes):
        points: list[tuple[float, float]] = []
        if shape:
            _points(shape, 0, points)
        for point in points or [(float("nan"),) * 2]:
            features.append(feature)
            xy.extend(point)
    named = zip(about["fields"], columns, strict=True)
    fields = {_text(field): list(map(_text, values.tolist())) for field, values in named}
    return {"crs": about["crs"], "features": features, "xy": xy, "fields": fields}


def _layers(source: str, most_rows: int) -> Iterator[tuple[str, dict[str, Any]]]:
    sys.modules.update(dict.fromkeys(("pandas", "pyarrow", "geopandas", "shapely", "pyproj")))  # type: ignore[arg-type]  # slow to load
    import pyogrio

    if source.endswith(".gpkg"):  # a virtual table can name a URL, and a view or a formula can make up endless data
        with contextlib.closing(sqlite3.connect(source, isolation_level=None)) as database:
            database.execute("PRAGMA writable_schema = ON")
            database.execute("DELETE FROM sqlite_master WHERE NOT ifnull(rootpage, 0) OR sql LIKE '%virtual%using%'")
            computed = "SELECT 1 FROM sqlite_master AS m, pragma_table_xinfo(m.name) WHERE rootpage AND hidden = 2"
            if database.execute(computed).fetchone():
                raise ValueError("it has computed columns")
    names = [""] if source.endswith(".json") else [str(name) for name, _ in pyogrio.list_layers(source)]
    if source.endswith(".kml") and names:  # its folders are one table, and one query reads the file once
        labels = (re.sub(r" \(#\d+\)$", "", name).replace("'", "''") for name in names)
        quoted = (name.replace('"', '\\"') for name in names)
        parts = (f"SELECT '{label}' AS folder, * FROM \"{name}\"" for label, name in zip(labels, quoted, strict=True))
        yield "", _layer(source, most_rows, sql=" UNION ALL ".join(parts), sql_dialect="OGRSQL")
        return
    for name in (name for name in names if name != "layer_styles"):
        if name and (count := pyogrio.read_info(source, layer=name)["features"]) >= most_rows:
            yield name, {"features": range(count)}
        else:
            yield name, _layer(source, most_rows, layer=name or None)


if __name__ == "__main__":
    source, memory_bytes, cpu_s, most_rows = sys.argv[1], *map(int, sys.argv[2:])
    for limit, value in {resource.RLIMIT_CORE: 0, resource.RLIMIT_AS: memory_bytes, resource.RLIMIT_CPU: cpu_s}.items():
        with contextlib.suppress(ValueError, OSError):  # a lower one is in force already
            resource.setrlimit(limit, (value, value))
    pickle.dump(dict(_sheets(source) if source.endswith(".book") else _layers(source, most_rows)), sys.stdout.buffer)
