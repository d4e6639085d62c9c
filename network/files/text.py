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

LARGEST_FILE_BYTES = 256 * 2**20
GZIP_SIGNATURE = b"\x1f\x8b"
_BLOCK = 2**18  # bytes or characters

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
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
    data = read_bytes(path)
    if kind := other_format(data):
        raise InputError(f"{path} is {kind}, not plain text. Save its content as plain text.")
    return "".join(text_blocks(data, str(path)))


def read_bytes(path: Path, *, unpacked: bool = True) -> bytes:
    """A file's content, within the size limit, and by default without its gzip."""
    with opened(path) as file:
        data = file.read(LARGEST_FILE_BYTES + 1)
    if unpacked and data.startswith(GZIP_SIGNATURE) and len(data) <= LARGEST_FILE_BYTES:
        try:
            with gzip.open(io.BytesIO(data)) as content:
                data = content.read(LARGEST_FILE_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path} is a damaged gzip file ({error}). Copy or download it again.") from None
    check_size(str(path), len(data))
    return data


def check_size(name: str, unpacked_bytes: int) -> None:
    if unpacked_bytes > LARGEST_FILE_BYTES:
        raise InputError(
            f"{name} holds over {LARGEST_FILE_BYTES >> 20} MiB once unpacked. Keep only the rows that you need."
        )


def text_blocks(data: bytes, name: str) -> Iterator[str]:
    """The text in pieces of whole lines, so that a large file is never held twice."""
    stream, lines_before = io.BytesIO(data), 0
    stream.seek(len(codecs.BOM_UTF8) * data.startswith(codecs.BOM_UTF8))
    text = io.TextIOWrapper(stream, _encoding(memoryview(data)[stream.tell() :], name))
    while block := text.read(_BLOCK) + text.readline():
        # Joining files leaves marks between them, and DOS tools end a file with Ctrl-Z.
        block = block.replace("\ufeff", "").removesuffix("\x1a")
        if control := _CONTROL_CHARACTER.search(block):
            line = lines_before + block.count("\n", 0, control.start()) + 1
            raise InputError(
                f"{name} is binary or damaged: line {line} holds the control character {control[0]!r}. "
                "Save it as plain text in UTF-8."
            )
        lines_before += block.count("\n")
        yield block


def other_format(data: bytes) -> str | None:
    """What this is, in words, if it is a known format other than text."""
    if data.startswith(b"PK\x03\x04"):
        members = {b"xl/workbook": "an Excel workbook (.xlsx)", b"opendocument": "an OpenDocument file (.ods)"}
        members[b".npy"] = "a NumPy archive (.npz)"
        return next((kind for member, kind in members.items() if member in data), "a zip archive")
    if data[257:263] in (b"ustar\0", b"ustar "):
        return "a tar archive"
    return next((kind for signature, kind in _OTHER_FORMATS.items() if data.startswith(signature)), None)


def _encoding(data: memoryview, name: str) -> str:
    head = bytes(data[:65536])
    marked = next((encoding for mark, encoding in _MARKS.items() if head.startswith(mark)), None)
    if marked and not _decodes(data, marked):
        raise InputError(f"{name} is marked as {marked.upper()} but breaks off. Save it again in UTF-8.")
    # Nothing in a file names its code page. Numbers, keys and separators are the same in all of them.
    guesses = (*_wide_encodings(head), "utf-8", locale.getencoding(), "cp1252")
    return marked or next((encoding for encoding in guesses if _decodes(data, encoding)), "latin-1")


def _decodes(data: memoryview, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for start in range(0, len(data), _BLOCK):
            decoder.decode(bytes(data[start : start + _BLOCK]), final=start + _BLOCK >= len(data))
    except UnicodeDecodeError:
        return False
    return True


def _wide_encodings(head: bytes) -> list[str]:
    """Unmarked UTF-16 or UTF-32: the encoding, if any, in which a good part of the file's start is ASCII."""
    if b"\0" not in head:
        return []

    def ascii_share(encoding: str) -> float:
        text = head.decode(encoding, errors="replace")
        return len(re.findall(r"[\t\n\r -~]", text)) / len(text)

    best = max(("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"), key=ascii_share)
    return [best] if ascii_share(best) > 0.25 else []
