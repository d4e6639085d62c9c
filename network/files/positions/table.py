"""What every format is read into."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from edgepad.network.arrays import Ints
from edgepad.network.errors import InputError

SAMPLE_ROWS = 200
GEOMETRY = ("geometry.x", "geometry.y")  # the last two columns of a map
WGS_84 = "EPSG:4326"


class NoPositionsError(InputError):
    """Nothing in a table names or spells a position. Another table of the same file may."""


@dataclass(frozen=True, eq=False)
class Cells:
    """Some columns of every row."""

    numbers: Ints  # [row], as the user would count: lines, rows or features, from 1
    columns: list[pa.ChunkedArray]  # text without nulls, or float64
    first_fault: tuple[int, str] | None = None  # number and cause of the first row whose position was blanked


@dataclass(frozen=True, eq=False)
class Table:
    """Only the columns that are asked for are ever held whole."""

    name: str  # the file, and which part of it
    counted_in: str  # line, row or feature
    header: list[str]  # empty text for a column without a name
    sample: list[list[str]]  # [column, row]: the first rows
    read: Callable[[Sequence[int], Sequence[int]], Cells]  # from the indices of the position's columns, and of others
    header_number: int = 0
    points_are_decimal: bool = True  # whether 1.234 cannot be a thousand and more
    is_map: bool = False
    has_joined_angles: bool = False
    crs: str | None = None  # of a map's geometry, as an authority's code or WKT

    def place(self, number: int) -> str:
        return f"{self.name}, {self.counted_in} {number}" if number else self.name

    def label(self, index: int) -> str:
        return self.header[index] or f"column {index + 1}"


Tables = dict[str, Callable[[], Table]]  # a file's sheets, layers or members by name, each opened on demand


def as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if column.type == pa.float64():
        column = pa.chunked_array([pa.array(np.array(column), from_pandas=True)])  # NaN is an empty cell
    return column.cast(pa.string()).fill_null("")


def shown(text: str) -> str:
    """A user's text, short and on one line."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def damaged(name: str, kind: str, error: BaseException | str) -> InputError:
    cause = " ".join(str(error).split())[:120]
    return InputError(f"{name} is damaged, cut short or not {kind} ({cause}). Save or download it again.")
