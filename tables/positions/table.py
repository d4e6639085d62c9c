"""What every format is read into, and the limits on all of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from edgepad.support.arrays import Ints
from edgepad.support.errors import InputError

SAMPLE_ROWS = 200
LIMITS = {
    "rows": 6_000_000,
    "columns": 2000,
    "fields": 100_000_000,
    "characters in a line": 2**20,
    "objects and lists": 6_000_000,
    "values": 20_000_000,
    "tags": 10_000_000,
    "tables": 1000,
}


class NoPositionsError(InputError):
    """Nothing in a table names or spells a position. Another table of the same file may."""


class Cells(NamedTuple):
    """Some columns of every row."""

    numbers: Ints  # [row], as the user would count: lines, rows or features, from 1
    columns: list[pa.ChunkedArray]  # text without nulls, or float64
    first_fault: tuple[int, str] | None = None  # number and cause of the first row whose position was blanked


@dataclass(frozen=True, eq=False)
class Table:
    name: str  # the file, and which part of it
    counted_in: str  # line, row or feature
    header: list[str]  # empty text for a column without a name
    sample: list[list[str]]  # [column, row]: the first rows
    read: Callable[[Sequence[int], Sequence[int]], Cells]  # from the indices of the position's columns, and of others
    header_number: int = 0
    points_are_decimal: bool = True  # whether 1.234 cannot be a thousand and more
    is_map: bool = False  # its last two columns are its points
    has_joined_angles: bool = False
    crs: str | None = None  # of those points, as an authority's code or WKT

    def place(self, number: int) -> str:
        return f"{self.name}, {self.counted_in} {number}" if number else self.name

    def label(self, index: int) -> str:
        return self.header[index] or f"column {index + 1}"


Tables = dict[str, Callable[[], Table]]  # a file's sheets, layers or members by name, each opened on demand


def table_of(name: str, counted_in: str, named: Mapping[str, Any], numbers: Ints | None = None, **about: Any) -> Table:
    """Of columns in memory. Those that are read together must be equally long."""
    header, columns = list(named), [pa.chunked_array([values]) for values in named.values()]

    def read(position: Sequence[int], others: Sequence[int]) -> Cells:
        count = len(columns[position[0]])
        for index in (*position, *others):
            if len(columns[index]) != count:
                raise InputError(
                    f"{name}: {header[position[0]]} has {count:,} values but {header[index]} has "
                    f"{len(columns[index]):,}. Save one of each for every position."
                )
        return Cells(
            np.arange(1, count + 1) if numbers is None else numbers, [columns[i] for i in (*position, *others)]
        )

    check_limit(name, "rows", max(map(len, columns), default=0))
    return Table(name, counted_in, header, [as_text(one[:SAMPLE_ROWS]).to_pylist() for one in columns], read, **about)


def check_limit(name: str, things: str, count: int) -> None:
    if count > LIMITS[things]:
        raise InputError(f"{name} has over {LIMITS[things]:,} {things}, which is the limit. Keep only what you need.")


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
