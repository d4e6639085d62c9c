"""The one place that opens and decodes users' text files."""

import contextlib
import gzip
import io
import locale
import math
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from edgepad.support.errors import InputError
from edgepad.support.paths import user_path

LARGEST_FILE_BYTES = 256 * 2**20
GZIP_SIGNATURE = b"\x1f\x8b"

# Among all code pages, a table of numbers with one ° or ü in it would pass for Japanese or Urdu.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
# The library ranks readings by how like prose they are, which tables are not: valid UTF-8 lost to Chinese in UTF-16.
# With a sample of one byte it takes the first that decodes. Only unmarked UTF-16 and 32, which have NULs, need more.
_UNMARKED = ["utf_16_le", "utf_16_be", "utf_32_le", "utf_32_be"]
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
_CONTROL_CHARACTERS = [chr(code) for code in (*range(0x09), *range(0x0E, 0x1B))]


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
    return decoded(data, str(path))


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
    refuse_lfs_pointer(str(path), data)
    return data


def check_size(name: str, unpacked_bytes: int) -> None:
    if unpacked_bytes > LARGEST_FILE_BYTES:
        raise InputError(
            f"{name} holds over {LARGEST_FILE_BYTES >> 20} MiB once unpacked. Keep only the rows that you need."
        )


def refuse_lfs_pointer(name: str, start: bytes) -> None:
    if start.startswith(b"version https://git-lfs."):
        raise InputError(f"{name} is a Git LFS pointer, and not the file itself. Run git lfs pull where it came from.")


def decoded(data: bytes, name: str) -> str:
    """With every line ending as a line feed."""
    import charset_normalizer  # only now, as every actor loads this module

    has_nul = b"\0" in data[:256]
    match = charset_normalizer.from_bytes(
        data,
        steps=1,
        chunk_size=512 if has_nul else 1,
        threshold=math.inf,
        cp_isolation=[*_ENCODINGS, locale.getencoding(), *_UNMARKED * has_nul],
        preemptive_behaviour=False,
    ).best()
    # Joining files leaves marks between them, and DOS tools end a file with Ctrl-Z.
    text = str(match).replace("\ufeff", "").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if places := [place for place in map(text.find, _CONTROL_CHARACTERS) if place >= 0]:  # far quicker than a pattern
        line = text.count("\n", 0, min(places)) + 1
        raise InputError(
            f"{name} is binary or damaged: line {line} holds the control character {text[min(places)]!r}. "
            "Save it as plain text in UTF-8."
        )
    return text


def other_format(data: bytes) -> str | None:
    """What this is, in words, if it is a known format other than text."""
    if data.startswith(b"PK\x03\x04"):
        members = {b"xl/workbook": "an Excel workbook (.xlsx)", b"opendocument": "an OpenDocument file (.ods)"}
        members[b".npy"] = "a NumPy archive (.npz)"
        return next((kind for member, kind in members.items() if member in data), "a zip archive")
    if data[257:263] in (b"ustar\0", b"ustar "):
        return "a tar archive"
    return next((kind for signature, kind in _OTHER_FORMATS.items() if data.startswith(signature)), None)
