"""Which format a file is in, by its content, and the tables that it holds. Nothing else is ever opened."""

import functools
import hashlib
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path, PurePosixPath

from edgepad.support.errors import InputError
from edgepad.tables.positions.converted import kml_tables, map_tables, shapefile_table, workbook_tables
from edgepad.tables.positions.delimited import delimited_table
from edgepad.tables.positions.headers import find_header
from edgepad.tables.positions.json_records import is_json, json_tables
from edgepad.tables.positions.matlab import matlab_table
from edgepad.tables.positions.table import Tables, check_limit, damaged
from edgepad.tables.positions.traces import refuse_trace_formats
from edgepad.tables.text import check_size, decoded, other_format, read_bytes

_SHAPEFILE = b"\0\0\x27\x0a\0\0\0\0"
_SQLITE = b"SQLite format 3\0"
_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_SNIFFED = 8192  # characters
_SIDE_SUFFIXES = (".shx", ".dbf", ".prj", ".cpg")
_MEMBER_SUFFIXES = {".csv", ".tsv", ".json", ".geojson", ".kml", ".gpkg", ".shp", ".xlsx", ".xls", ".ods", ".mat"}

SideFiles = Callable[[], dict[str, bytes]]


def file_digest(path: Path) -> str:
    """SHA-256 of all that decides the positions: the file, and the side files of a Shapefile."""
    data = read_bytes(path, unpacked=False)
    digest = hashlib.sha256(data)
    for suffix, side in (_beside(path) if data.startswith(_SHAPEFILE) else {}).items():
        digest.update(suffix.encode() + hashlib.sha256(side).digest())
    return digest.hexdigest()


def tables_in(path: Path, chosen: Sequence[str]) -> Tables:
    data, journal = read_bytes(path), Path(f"{path}-wal")
    if data.startswith(_SQLITE) and journal.is_file() and journal.stat().st_size:
        raise InputError(f"{path} has changes that are still in {journal.name}. Close the program that has it open.")
    if data.startswith(_ZIP) and not _is_workbook(data, str(path)):
        return _members(data, str(path), chosen)
    return _tables(data, str(path), path.suffix.lower(), chosen, functools.partial(_beside, path))


def _beside(path: Path) -> dict[str, bytes]:
    sides = [path.with_suffix(spelling) for suffix in _SIDE_SUFFIXES for spelling in (suffix.upper(), suffix)]
    return {side.suffix.lower(): read_bytes(side, unpacked=False) for side in sides if side.is_file()}


def _tables(data: bytes, name: str, suffix: str, chosen: Sequence[str], side_files: SideFiles) -> Tables:
    if suffix in _SIDE_SUFFIXES:
        raise InputError(f"{name} is a side file of a Shapefile. Give the .shp file, or the zip of them all.")
    if data.startswith(_SHAPEFILE):
        return {"": functools.partial(shapefile_table, {".shp": data} | side_files(), name)}
    if data.startswith(_SQLITE):
        return map_tables({".gpkg": data}, name)
    if data.startswith(_OLD_EXCEL) or (data.startswith(_ZIP) and _is_workbook(data, name)):
        return workbook_tables(data, name, chosen)
    if re.match(rb"MATLAB \d\.\d MAT-file", data) or (suffix == ".mat" and data[1:2] == b"\0"):  # version 4 has no mark
        return {"": functools.partial(matlab_table, data, name)}
    if data.startswith(b"# Created by Octave") and b"\n# name: " in data[:1000]:
        raise InputError(f"{name} is in Octave's text format. Save it again with save('-v7', 'name.mat').")
    if kind := other_format(data):
        raise InputError(f"{name} is {kind}, which edgepad does not take positions from. Save its table as CSV.")
    text = decoded(data, name)
    refuse_trace_formats(start := text[:_SNIFFED].lstrip(), name)
    is_markup = re.match(r"<[?!\w]", start)
    if not (is_json(start) or is_markup) or find_header(start, ())[1]:  # a title may begin with a bracket
        return {"": functools.partial(delimited_table, text, name, chosen)}
    if is_markup and not re.search(r"<(\w+:)?(kml|Document|Folder|Placemark)\b", start):
        raise InputError(f"{name} is a web page, or XML other than KML. Download the table itself, or save it as CSV.")
    return kml_tables(text, name) if is_markup else json_tables(text, name)


def _archive(data: bytes, name: str) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise damaged(name, "a zip archive", error) from None
    check_size(name, sum(member.file_size for member in archive.infolist()))
    return archive


def _is_workbook(data: bytes, name: str) -> bool:
    return bool({"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(_archive(data, name).namelist()))


def _members(data: bytes, name: str, chosen: Sequence[str]) -> Tables:
    archive = _archive(data, name)
    files = {PurePosixPath(member.filename): member for member in archive.infolist() if not member.is_dir()}
    files = {path: member for path, member in files.items() if path.name[:1] not in ("", ".")}  # macOS adds such

    def content(path: PurePosixPath) -> bytes:
        member = files[path]
        # Python unpacks the other methods without a limit, whatever size the archive declares.
        if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{name} is encrypted, or packed in an unusual way. Unpack it, and give the file in it.")
        try:
            with archive.open(member) as stream:
                return stream.read(member.file_size + 1)
        except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, NotImplementedError) as error:
            raise damaged(name, "a zip archive", error) from None

    def beside(path: PurePosixPath) -> dict[str, bytes]:
        sides = [side for side in files if side.with_suffix("") == path.with_suffix("")]
        return {side.suffix.lower(): content(side) for side in sides if side.suffix.lower() in _SIDE_SUFFIXES}

    likely = [path for path in files if path.suffix.lower() in _MEMBER_SUFFIXES]
    if not (likely := likely or [path for path in files if path.suffix.lower() in (".txt", ".dat")]):
        raise InputError(
            f"{name} is a zip archive without a table or a map in it. Give a file that holds the positions."
        )
    check_limit(name, "tables", len(likely))
    tables: Tables = {}
    for path in likely:
        place = f"{name} ({' '.join(str(path).split())})"
        inner = _tables(content(path), place, path.suffix.lower(), chosen, functools.partial(beside, path))
        tables |= {f"{path}/{part}" if len(inner) > 1 else str(path): table for part, table in inner.items()}
    return tables
