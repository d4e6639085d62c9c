"""The one place that opens and decodes users' text files."""

import codecs
import contextlib
import gzip
import io
import locale
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from edgepad.network.errors import InputError
from edgepad.network.files.paths import user_path

LARGEST_TEXT_BYTES = 256 * 2**20
GZIP_SIGNATURE = b"\x1f\x8b"

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an Excel (.xls) or other Office file",
    b"%PDF-": "a PDF file",
    b"{\\rtf": "a rich text (RTF) file",
    b"PAR1\x15": "a Parquet file",
    b"SQLite format 3\0": "an SQLite or GeoPackage file",
    b"MATLAB 5.0 MAT-file": "a MATLAB file",
    b"MATLAB 7.3 MAT-file": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy file",
    b"\xfd7zXZ": "an xz archive",
    b"7z\xbc\xaf": "a 7-Zip archive",
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1a]")


@contextlib.contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """A user's file, open for reading bytes. What the system refuses becomes an InputError."""
    try:
        if user_path(path).is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        with path.open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check its name and folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}. Check its name and permissions.") from None


def read_text(path: Path) -> str:
    """A file's text, gzipped or not, in whichever encoding it was saved, with every line ending as a line feed."""
    data = _read_bytes(path)
    if kind := _other_format(data):
        raise InputError(f"{path} is {kind}, not plain text. Save its content as plain text (a table as CSV).")
    # Joining files leaves marks between them, and DOS tools end a file with Ctrl-Z.
    text = _decode(data, path).replace("\ufeff", "").removesuffix("\x1a")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL_CHARACTER.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{path} is binary or damaged: line {line} holds the control character {control[0]!r}. "
            "Save it as plain text in UTF-8."
        )
    return text


def _read_bytes(path: Path) -> bytes:
    with opened(path) as file:
        data = file.read(LARGEST_TEXT_BYTES + 1)
    if data.startswith(GZIP_SIGNATURE) and len(data) <= LARGEST_TEXT_BYTES:
        try:
            with gzip.open(io.BytesIO(data)) as unpacked:
                data = unpacked.read(LARGEST_TEXT_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path} is a damaged gzip file ({error}). Copy or download it again.") from None
    if len(data) > LARGEST_TEXT_BYTES:
        raise InputError(f"{path} holds over {LARGEST_TEXT_BYTES >> 20} MiB of text. Keep only the rows that you need.")
    return data


def _other_format(data: bytes) -> str | None:
    if data.startswith(b"PK\x03\x04"):
        members = {b"xl/workbook": "an Excel workbook (.xlsx)", b"opendocument": "an OpenDocument file (.ods)"}
        members[b".npy"] = "a NumPy archive (.npz)"
        return next((kind for member, kind in members.items() if member in data), "a zip archive")
    if data[257:263] in (b"ustar\0", b"ustar "):
        return "a tar archive"
    return next((kind for signature, kind in _OTHER_FORMATS.items() if data.startswith(signature)), None)


def _decode(data: bytes, path: Path) -> str:
    marked = next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), None)
    if marked and marked != "utf-8":
        try:
            return data.decode(marked)
        except UnicodeDecodeError as error:
            raise InputError(
                f"{path} is marked as {marked.upper()} but breaks off at byte {error.start}. Save it again in UTF-8."
            ) from None
    data = data.removeprefix(codecs.BOM_UTF8)
    # Nothing in a file names its code page. Numbers, keys and separators are the same in all of them.
    for encoding in (*_wide_encodings(data), "utf-8", locale.getencoding(), "cp1252"):
        with contextlib.suppress(UnicodeDecodeError):
            return data.decode(encoding)
    return data.decode("latin-1")


def _wide_encodings(data: bytes) -> list[str]:
    """Unmarked UTF-16 or UTF-32: the encoding, if any, in which a good part of the file's start is ASCII."""
    head = data[:65536]
    if b"\0" not in head:
        return []

    def ascii_share(encoding: str) -> float:
        text = head.decode(encoding, errors="replace")
        return len(re.findall(r"[\t\n\r -~]", text)) / len(text)

    best = max(("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"), key=ascii_share)
    return [best] if ascii_share(best) > 0.25 else []
