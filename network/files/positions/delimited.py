"""Tables in text: CSV and its kin. Arrow parses the blocks whose lines are all regular, and `csv` the others."""

import functools
import io
import itertools
import re
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from edgepad.network.arrays import Ints
from edgepad.network.errors import InputError
from edgepad.network.files.positions.headers import Header, find_header
from edgepad.network.files.positions.numbers import is_coordinate
from edgepad.network.files.positions.points import point_of
from edgepad.network.files.positions.splitting import COMMENT, SEPARATORS, Line, lines_of, records, split
from edgepad.network.files.positions.table import SAMPLE_ROWS, Cells, NoPositionsError, Table, shown
from edgepad.network.files.text import text_blocks

_SUMMARY_LABEL = re.compile(r"((grand )?totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)


def delimited_table(data: bytes, name: str, chosen: Sequence[str], *, is_sheet: bool = False) -> Table:
    """`chosen` are the columns that a setting names for the position. A sheet comes as CSV, a row to a line."""
    header = find_header(lines_of(data, name), chosen, "," if is_sheet else SEPARATORS)
    if header is None:
        raise NoPositionsError(
            f"{name} is empty. Give a header such as lat,lon or x_m,y_m, and a row for each position."
        )
    body = records(itertools.islice(lines_of(data, name), header.line, None), header.separator)
    rows = [fields for _, _, fields in itertools.islice(body, SAMPLE_ROWS) if fields and header.fits(fields)]
    sample = [[row[index].strip() if index < len(row) else "" for row in rows] for index in range(len(header.names))]
    counted_in = "row" if is_sheet else "line"

    def read(position: Sequence[int], others: Sequence[int]) -> Cells:
        return _Reader(text_blocks(data, name), f"{name}, {counted_in}", header, position, others).cells()

    return Table(name, counted_in, header.names, sample, read, header.line * any(header.names), header.separator == ",")


class _Reader:
    """Takes some columns of every row. Nothing that may be a row is passed over in silence."""

    def __init__(
        self, blocks: Iterator[str], place: str, header: Header, position: Sequence[int], others: Sequence[int]
    ) -> None:
        self._blocks, self._place, self._header = blocks, place, header
        self._position, self._indices = position, [*position, *others]
        self._names = [header.names[index] for index in position]
        self._waiting, self._lines_read, self._last_row = deque[Line](), 0, ""
        self._numbers: list[Ints] = []
        self._batches: list[list[pa.Array]] = []
        self._first_fault: tuple[int, str] | None = None

    def cells(self) -> Cells:
        for block in self._blocks:
            if self._lines_read < self._header.line or not self._take_regular(block):
                self._queue(block)
                self._take_queued()
        if not self._numbers:
            raise InputError(
                f"{self._place} {self._header.line}: no rows follow the header. Add a row for each position."
            )
        numbers, labels = np.concatenate(self._numbers), split(self._last_row, self._header.separator)[:2]
        if len(numbers) > 1 and any(map(_SUMMARY_LABEL.fullmatch, labels)):
            self._note_fault(int(numbers[-1]), f"{shown(self._last_row)} looks like a summary. Delete or rename it.")
            for at in range(len(self._position)):
                self._batches[-1][at] = pa.concat_arrays([self._batches[-1][at][:-1], pa.array([""])])
        return Cells(numbers, list(map(pa.chunked_array, zip(*self._batches, strict=True))), self._first_fault)

    def _take_regular(self, block: str) -> bool:
        """Unless it may hold a comment, an empty row, a header, a row of another width or an odd quotation."""
        mark, block = self._header.separator, block.removesuffix("\n")
        field = f'(?:[^"{mark}]*|"(?:[^"]|"")*")'
        lines = pc.split_pattern(pa.array([block]), "\n").flatten()
        matching = functools.partial(pc.match_substring_regex, lines)
        if mark not in ",;|\t" or pc.any(matching("^ *[#%/]")).as_py():
            return False
        if not all(pc.all(matching(pattern)).as_py() for pattern in ("[0-9]", f"^{field}(?:[{mark}]{field})*$")):
            return False
        names = [str(index) for index in range(len(self._header.names))]
        wanted = {names[index]: pa.string() for index in self._indices}
        try:
            table = pyarrow.csv.read_csv(
                io.BytesIO(block.encode()),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
                pyarrow.csv.ParseOptions(delimiter=mark),
                pyarrow.csv.ConvertOptions(column_types=wanted, include_columns=list(wanted)),
            )
        except pa.ArrowInvalid:
            return False
        batch = [pc.utf8_trim_whitespace(table[names[index]].combine_chunks()) for index in self._indices]
        if self._names[0] and pc.any(pc.equal(batch[0], self._names[0])).as_py():
            return False
        self._batches.append(batch)
        self._numbers.append(self._lines_read + 1 + np.arange(len(lines)))
        self._lines_read, self._last_row = self._lines_read + len(lines), lines[-1].as_py()
        return True

    def _queue(self, block: str) -> None:
        for line in block.removesuffix("\n").split("\n"):
            self._lines_read += 1
            if self._lines_read > self._header.line:
                self._waiting.append((self._lines_read, line))
            elif not COMMENT.match(line) and self._header.is_row(line):
                remedy = "Move it below, or delete it."
                raise InputError(f"{self._place} {self._lines_read}: {shown(line)} is above the header. {remedy}")

    def _queued(self, *, and_beyond: bool) -> Iterator[Line]:
        while self._waiting or (and_beyond and (block := next(self._blocks, None)) is not None):
            if not self._waiting:
                self._queue(block or "")
            yield self._waiting.popleft()

    def _take_queued(self) -> None:
        header, rows, numbers = self._header, [], []
        for number, line, fields in records(
            self._queued(and_beyond=False), header.separator, self._queued(and_beyond=True)
        ):
            if fields is None:
                raise InputError(
                    f"{self._place} {number}: {shown(line)} opens a quotation that is not closed. Close it."
                )
            if not fields:
                if self._has_position(split(line, header.separator)):
                    remedy = f"Delete the line, or its {line.strip()[0]}."
                    raise InputError(f"{self._place} {number}: {shown(line)} may be a comment or a row. {remedy}")
                continue
            if len(fields) != len(header.names):
                fields = self._evened(number, line, fields)
            values = [fields[index].strip() for index in self._indices]
            if not values[0] or values[: len(self._names)] != self._names:  # joined files repeat their header
                rows.append(values)
                numbers.append(number)
                self._last_row = line
        if rows:
            self._batches.append([pa.array(texts, pa.string()) for texts in zip(*rows, strict=True)])
            self._numbers.append(np.array(numbers))

    def _has_position(self, fields: list[str]) -> bool:
        reads = is_coordinate if len(self._position) == 2 else point_of
        return self._header.fits(fields) and all(
            0 < index < len(fields) and reads(fields[index]) for index in self._position
        )

    def _evened(self, number: int, line: str, fields: list[str]) -> list[str]:
        """Padded, and without a position if its fields may have shifted."""
        width = len(self._header.names)
        if not self._header.fits(fields) or len(fields) <= max(self._position):
            remedy = f"separated by {self._header.separator!r}, and quote any value that holds that character."
            cause = f"{shown(line)} does not split into {width} columns but {len(fields)}."
            self._note_fault(number, f"{cause} Give every column, {remedy}")
            fields = ["" if index in self._position else field for index, field in enumerate(fields)]
        return fields + [""] * (width - len(fields))

    def _note_fault(self, number: int, cause: str) -> None:
        self._first_fault = self._first_fault or (number, cause)
