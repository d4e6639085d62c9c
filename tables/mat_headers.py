"""The shapes and types in a MAT-file of version 5 to 7, without its numbers.

SciPy's `whosmat` tells neither a struct's fields nor a variable's size once unpacked.
"""

import io
import struct
import zlib
from collections.abc import Callable, Iterator, Mapping
from typing import IO, Any, NamedTuple

import numpy as np

_COMPRESSED, _STRUCT, _OPAQUE, _COMPLEX_FLAG = 15, 2, 17, 0x800
_DTYPES = dict(enumerate(("U1", "f8", "f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 4))  # by class
_CHUNK_BYTES = 2**20


class Header(NamedTuple):
    shape: tuple[int, ...]  # as MATLAB shows it
    dtype: np.dtype[Any]
    read: Callable[[], Any] | None = None  # in version 7.3, if it holds real numbers
    unpacked_bytes: int = 0  # in the versions before
    fields: Mapping[str, "Header"] = {}  # of a variable that is a struct; those of its first element


class _Variable:
    """Reads forward through one variable, and holds no more than a chunk of it."""

    def __init__(self, file: IO[bytes], order: str, *, compressed: bool) -> None:
        self._file, self._order, self._position = file, order, 0
        self._inflater = zlib.decompressobj() if compressed else None

    def _read(self, count: int) -> bytes:
        if count > _CHUNK_BYTES:
            raise ValueError("a header is too long")
        data = b"" if self._inflater else self._file.read(count)
        while self._inflater and len(data) < count and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._file.read(2**14)
            data += (piece := self._inflater.decompress(packed, count - len(data)))
            if not packed and not piece:
                break
        if len(data) < count:
            raise ValueError("it ends early")
        self._position += count
        return data

    def _element(self) -> bytes:
        kind, size = struct.unpack(f"{self._order}II", tag := self._read(8))
        return tag[4 : 4 + (kind >> 16)] if kind >> 16 else self._read(size + -size % 8)[:size]

    def _integers(self) -> list[int]:
        return [int(number) for number in np.frombuffer(self._element(), f"{self._order}u4")]

    def header(self, *, with_fields: bool) -> tuple[str, Header]:
        _, size = struct.unpack(f"{self._order}II", self._read(8))
        flags = self._integers()[0] if size else _OPAQUE
        if flags & 0xFF == _OPAQUE:  # a MATLAB object, which has no dimensions; or a field that was never set
            return "", Header((0, 0), np.dtype(object), unpacked_bytes=size)
        shape, name = tuple(self._integers()), self._element().decode("latin-1")
        dtype = np.dtype("c16" if flags & _COMPLEX_FLAG else _DTYPES.get(flags & 0xFF, "O"))
        has_fields = with_fields and flags & 0xFF == _STRUCT and 0 not in shape
        return name, Header(shape, dtype, unpacked_bytes=size, fields=dict(self._fields()) if has_fields else {})

    def _fields(self) -> Iterator[tuple[str, Header]]:
        (width,), names, end = self._integers(), self._element(), self._position
        for start in range(0, len(names), width):
            while self._position < end:
                self._read(min(end - self._position, _CHUNK_BYTES))
            _, header = self.header(with_fields=False)
            end += 8 + header.unpacked_bytes
            yield names[start : start + width].split(b"\0")[0].decode("latin-1"), header


def mat_headers(file: IO[bytes]) -> dict[str, Header]:
    """By variable. Version 4, which is never compressed, gives none."""
    file.seek(0)
    head, headers = file.read(128), {}
    order = None if 0 in head[:4] else {b"IM": "<", b"MI": ">"}.get(head[126:])
    while order and len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        end = file.tell() + size
        if kind != _COMPRESSED:
            file.seek(-8, io.SEEK_CUR)
        name, header = _Variable(file, order, compressed=kind == _COMPRESSED).header(with_fields=True)
        if name:
            headers[name] = header
        file.seek(end)
    file.seek(0)
    return headers
