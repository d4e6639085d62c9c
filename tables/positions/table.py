"""What every format is read into, and the limits on all of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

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
    """A table holds no positions. Another table of the same file may."""


@dataclass(frozen=True, eq=False)
class Table:
    name: str  # the file, and which part of it
    counted_in: str  # line, row, feature and so on
    header: list[str]  # empty text for a column without a name
    cells: Callable[[int, slice], pa.ChunkedArray]  # some rows of a column, as text. A MAT-file's may differ in length
    numbers: Ints  # [row], as the user would count, from 1
    faults: Mapping[str, list[int]] = field(default_factory=dict)  # the numbers of rows not to be trusted, by cause
    points_are_decimal: bool = True  # whether 1.234 cannot be a thousand and more
    is_map: bool = False  # its last two columns are its points
    crs: str | None = None  # of those points
    is_trace: bool = False  # by its format

    def column(self, index: int, rows: slice = slice(None)) -> pa.ChunkedArray:
        return pc.utf8_trim_whitespace(self.cells(index, rows))

    def sample(self, index: int) -> list[str]:
        return list(self.column(index, slice(SAMPLE_ROWS)).to_pylist())

    def label(self, index: int) -> str:
        return self.header[index] or f"column {index + 1}"

    def place(self, row: int) -> str:
        return f"{self.name}, {self.counted_in} {self.numbers[row]}"


Tables = dict[str, Callable[[], Table]]  # a file's sheets, layers or members by name, each opened on demand


def table_of(name: str, counted_in: str, named: Mapping[str, Any]) -> Table:
    """Of columns of text or of floats. A float's text reads back as the same bits, and NaN is an empty cell."""
    check_limit(name, "rows", count := max(map(len, named.values()), default=0))
    texts = (pa.array(values, from_pandas=True).cast(pa.string()).fill_null("") for values in named.values())
    columns = [pa.chunked_array([column]) for column in texts]
    return Table(name, counted_in, list(named), lambda index, rows: columns[index][rows], np.arange(1, count + 1))


def check_limit(name: str, things: str, count: int) -> None:
    if count > LIMITS[things]:
        raise InputError(f"{name} has over {LIMITS[things]:,} {things}, which is the limit. Keep only what you need.")


def damaged(name: str, kind: str, error: BaseException | str) -> InputError:
    cause = " ".join(str(error).split())[:120]
    return InputError(f"{name} is damaged, cut short or not {kind} ({cause}). Save or download it again.")


def shown(text: str) -> str:
    """A user's text, short and on one line."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(texts: Sequence[str], most: int = 12) -> str:
    return ", ".join(map(shown, texts[:most])) + ", ..." * (len(texts) > most)
