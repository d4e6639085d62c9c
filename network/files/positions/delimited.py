"""Tables in text: CSV and its kin."""

import functools
import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from edgepad.network.arrays import Ints
from edgepad.network.errors import InputError
from edgepad.network.files.positions.headers import Header, find_header
from edgepad.network.files.positions.splitting import COMMENT, SEPARATORS, lines_of, records, split
from edgepad.network.files.positions.table import SAMPLE_ROWS, Cells, NoPositionsError, Table, shown

_SUMMARY_LABEL = re.compile(r"((grand )?totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)
_BATCH_ROWS = 20_000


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
    read = functools.partial(_cells, data, name, f"{name}, {counted_in}", header)
    return Table(name, counted_in, header.names, sample, read, header.line * any(header.names), header.separator == ",")


def _rows(
    data: bytes, name: str, place: str, header: Header, position: Sequence[int]
) -> Iterator[tuple[int, str, list[str]]]:
    """Each row's number, first line and fields. Nothing that may be a row is passed over in silence."""
    lines = lines_of(data, name)
    for number, line in itertools.islice(lines, header.line):
        if not COMMENT.match(line) and header.is_row(line):
            raise InputError(f"{place} {number}: {shown(line)} is above the header. Move it below, or delete it.")
    for number, line, fields in records(lines, header.separator):
        if fields:
            yield number, line, fields
        elif fields is None:
            raise InputError(f"{place} {number}: {shown(line)} opens a quotation that is not closed. Close it.")
        elif 0 not in position and header.is_row(line):
            raise InputError(
                f"{place} {number}: {shown(line)} may be a comment or a row. Delete the line, or its {line.strip()[0]}."
            )


def _cells(data: bytes, name: str, place: str, header: Header, position: Sequence[int], others: Sequence[int]) -> Cells:
    width, indices, repeated = len(header.names), [*position, *others], [header.names[index] for index in position]
    numbers, faults, last_line = list[Ints](), list[tuple[int, str]](), ""
    columns: list[list[pa.Array]] = [[] for _ in indices]
    batch: list[list[str]] = []
    batch_numbers: list[int] = []

    def store_batch() -> None:
        numbers.append(np.array(batch_numbers, np.int64))
        for column, texts in zip(columns, zip(*batch, strict=True), strict=True):
            column.append(pa.array(texts, pa.string()))
        del batch[:], batch_numbers[:]

    for number, line, fields in _rows(data, name, place, header, position):
        if len(fields) != width:
            if not header.fits(fields) or len(fields) <= max(position):
                faults = faults or [(number, _uneven(line, len(fields), header))]
                fields = ["" if index in position else field for index, field in enumerate(fields)]
            fields += [""] * (width - len(fields))
        values = [fields[index].strip() for index in indices]
        if not values[0] or values[: len(position)] != repeated:  # joined files repeat their header
            last_line = line
            if len(batch) == _BATCH_ROWS:
                store_batch()
            batch.append(values)
            batch_numbers.append(number)
    if not batch:
        raise InputError(f"{place} {header.line}: no rows follow the header. Add a row for each position.")
    if (numbers or len(batch) > 1) and any(map(_SUMMARY_LABEL.fullmatch, split(last_line, header.separator)[:2])):
        faults.append((batch_numbers[-1], f"{shown(last_line)} looks like a summary. Delete or rename it."))
        batch[-1][: len(position)] = [""] * len(position)
    store_batch()
    return Cells(np.concatenate(numbers), list(map(pa.chunked_array, columns)), faults[0] if faults else None)


def _uneven(line: str, count: int, header: Header) -> str:
    return (
        f"{shown(line)} does not split into {len(header.names)} columns but {count}. "
        f"Give every column, separated by {header.separator!r}, and quote any value that holds that character."
    )
