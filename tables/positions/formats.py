"""Which format a file is in, by its content, and the tables that it holds."""

import hashlib
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path, PurePosixPath

from edgepad.support.errors import InputError
from edgepad.tables.positions.converted import kml_table, map_tables, shapefile_table, workbook_tables
from edgepad.tables.positions.delimited import delimited_table, has_named_header
from edgepad.tables.positions.floating_cars import floating_car_table
from edgepad.tables.positions.json_records import JSON_START, json_tables
from edgepad.tables.positions.matlab import matlab_table
from edgepad.tables.positions.table import Tables, check_limit, damaged
from edgepad.tables.text import check_size, decoded, other_format, read_bytes

_SHAPEFILE, _SQLITE = b"\0\0\x27\x0a\0\0\0\0", b"SQLite format 3\0"
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_SIDE_SUFFIXES = (".shx", ".dbf", ".prj", ".cpg")
_TABLE_SUFFIXES = (".csv", ".tsv", ".json", ".geojson", ".kml", ".gpkg", ".shp", ".xlsx", ".xls", ".ods", ".mat")
_SNIFFED = 8192  # characters
_TRACE_REMEDY = "Save it as a table of id, time and position for time.mobility = trace, or keep the rows of one moment."
_REFUSED_TEXT = {
    r"<netstate\b": "a SUMO trace without positions. For time.mobility = trace, export it with --fcd-output.",
    r"\$node_\(\d+\) +(set [XYZ]_|setdest)": f"an ns-2 mobility trace, of things that move. {_TRACE_REMEDY}",
    r"<trkpt\b|<gx:Track\b": f"a GPS trace, of things that move. {_TRACE_REMEDY}",
    r"(?s)^# Created by Octave.*\n# name: ": "in Octave's text format. Save it again with save('-v7', 'name.mat').",
}


def file_digest(path: Path) -> str:
    """SHA-256 of all that decides the positions: the file, and the side files of a Shapefile."""
    digest = hashlib.sha256(data := read_bytes(path, unpacked=False))
    for suffix, side in (_beside(path) if data.startswith(_SHAPEFILE) else {}).items():
        digest.update(suffix.encode() + hashlib.sha256(side).digest())
    return digest.hexdigest()


def tables_in(path: Path, chosen: Sequence[str]) -> Tables:
    """`chosen` are the columns that a setting names, which help to find the header of a text table."""
    data, journal = read_bytes(path), Path(f"{path}-wal")
    if data.startswith(_SQLITE) and journal.is_file() and journal.stat().st_size:
        raise InputError(f"{path} has changes that are still in {journal.name}. Close the program that has it open.")
    if path.suffix.lower() in _SIDE_SUFFIXES:
        raise InputError(f"{path} is a side file of a Shapefile. Give the .shp file, or the zip of them all.")
    try:
        if data.startswith(_ZIP) and not _is_workbook(data, str(path)):
            return _members(zipfile.ZipFile(io.BytesIO(data)), str(path), chosen)
        return _tables(data, str(path), chosen, partial(_beside, path))
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeDecodeError) as error:
        raise damaged(str(path), "a zip archive", error) from None


def _beside(path: Path) -> dict[str, bytes]:
    sides = [path.with_suffix(spelling) for suffix in _SIDE_SUFFIXES for spelling in (suffix.upper(), suffix)]
    return {side.suffix.lower(): read_bytes(side, unpacked=False) for side in sides if side.is_file()}


def _is_workbook(data: bytes, name: str) -> bool:
    members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    check_size(name, sum(member.file_size for member in members))
    return any(member.filename in _WORKBOOK_MEMBERS for member in members)


def _tables(data: bytes, name: str, chosen: Sequence[str], side_files: Callable[[], dict[str, bytes]]) -> Tables:
    if data.startswith(_SHAPEFILE):
        return {"": partial(shapefile_table, {".shp": data} | side_files(), name)}
    if data.startswith(_SQLITE):
        return map_tables({".gpkg": data}, name)
    if data.startswith(_OLD_EXCEL) or (data.startswith(_ZIP) and _is_workbook(data, name)):
        return workbook_tables(data, name, chosen)
    is_version_4 = re.search(r"(?i)\.mat\)?$", name) and data[1:2] == b"\0"  # which has no mark
    if re.match(rb"MATLAB \d\.\d MAT-file", data) or is_version_4:
        return {"": partial(matlab_table, data, name)}
    if kind := other_format(data):
        raise InputError(f"{name} is {kind}, which edgepad does not take positions from. Save its table as CSV.")
    start = (text := decoded(data, name))[:_SNIFFED].lstrip()
    for refusal in (refusal for pattern, refusal in _REFUSED_TEXT.items() if re.search(pattern, start)):
        raise InputError(f"{name} is {refusal}")
    if re.search(r"<(fcd-export|timestep)\b", start):
        return {"": partial(floating_car_table, text, name)}
    is_markup = re.match(r"<[?!\w]", start)
    if not (is_markup or JSON_START.match(start)) or has_named_header(start):  # a title may begin with a bracket
        return {"": partial(delimited_table, text, name, chosen)}
    if is_markup and not re.search(r"<(\w+:)?(kml|Document|Folder|Placemark)\b", start):
        raise InputError(f"{name} is a web page, or XML other than KML. Download the table itself, or save it as CSV.")
    return {"": partial(kml_table, text, name)} if is_markup else json_tables(text, name)


def _members(archive: zipfile.ZipFile, name: str, chosen: Sequence[str]) -> Tables:
    files = {PurePosixPath(member.filename): member for member in archive.infolist() if not member.is_dir()}

    def content(path: PurePosixPath) -> bytes:
        # Python unpacks the other methods without a limit, whatever size the archive declares.
        if files[path].flag_bits & 1 or files[path].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{name} is encrypted, or packed in an unusual way. Unpack it, and give the file in it.")
        with archive.open(files[path]) as stream:
            return stream.read(files[path].file_size + 1)

    def beside(path: PurePosixPath) -> dict[str, bytes]:
        sides = [side for side in files if (side.parent, side.stem) == (path.parent, path.stem)]
        return {side.suffix.lower(): content(side) for side in sides if side.suffix.lower() in _SIDE_SUFFIXES}

    visible = [path for path in files if not path.name.startswith(".")]  # macOS adds hidden ones
    likely = [path for path in visible if path.suffix.lower() in _TABLE_SUFFIXES]
    if not (likely := likely or [path for path in visible if path.suffix.lower() in (".txt", ".dat")]):
        raise InputError(f"{name} is a zip archive without a table or a map. Give a file that holds the positions.")
    check_limit(name, "tables", len(likely))
    tables: Tables = {}
    for path in likely:
        inner = _tables(content(path), f"{name} ({' '.join(str(path).split())})", chosen, partial(beside, path))
        tables |= {f"{path}/{part}" if len(inner) > 1 else str(path): table for part, table in inner.items()}
    return tables
