"""Tables in text: CSV and its kin. Nothing that may be a row is passed over in silence."""

import csv
import functools
import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgepad.support.errors import InputError
from edgepad.tables.positions.headers import Header, find_header
from edgepad.tables.positions.numbers import is_coordinate
from edgepad.tables.positions.points import point_of
from edgepad.tables.positions.rows import COMMENT, SEPARATORS, blocks, rows_of
from edgepad.tables.positions.table import (
    LIMITS,
    SAMPLE_ROWS,
    Cells,
    NoPositionsError,
    Table,
    check_limit,
    shown,
)

_SUMMARY_LABEL = re.compile(r" *((grand )?totals?|sum|summe|gesamt|average|mean):? *", re.IGNORECASE)
_BATCH_ROWS = 2**12


def delimited_table(text: str, name: str, chosen: Sequence[str], *, is_sheet: bool = False) -> Table:
    """`chosen` are the columns that a setting names for the position. A sheet comes as CSV, a row to a line."""
    check_limit(name, "rows", text.count("\n"))
    longest = max((len(block) - block.rfind("\n") for block in blocks(text)), default=0)  # a long line ends its block
    check_limit(name, "characters in a line", longest)
    if (header := find_header(text, chosen, "," if is_sheet else SEPARATORS)[0]) is None:
        raise NoPositionsError(
            f"{name} is empty. Give a header such as lat,lon or x_m,y_m, and a row for each position."
        )
    check_limit(name, "columns", len(header.names))
    check_limit(name, "fields", text.count(header.separator) * (header.separator != " "))
    place = f"{name}, {(counted_in := 'row' if is_sheet else 'line')}"
    body = (fields for line, fields in _rows(text, place, header) if line > header.line and fields)
    rows = [row for row in itertools.islice(body, SAMPLE_ROWS) if header.fits(row) and not row[0].startswith(COMMENT)]
    sample = [[row[index].strip() if index < len(row) else "" for row in rows] for index in range(len(header.names))]
    read = functools.partial(_cells, text, place, header)
    return Table(name, counted_in, header.names, sample, read, header.line * any(header.names), header.separator == ",")


def _cells(text: str, place: str, header: Header, position: Sequence[int], others: Sequence[int]) -> Cells:
    indices, faults, numbers, batches = [*position, *others], list[tuple[int, str]](), [], []
    rows = _body(text, place, header, position, faults)
    while batch := list(itertools.islice(rows, _BATCH_ROWS)):
        numbers.append(np.array([line for line, _ in batch]))
        batches.append([pc.utf8_trim_whitespace(pa.array([row[index] for _, row in batch])) for index in indices])
        line, last = batch[-1]
    if not batches:
        raise InputError(f"{place} {header.line}: no rows follow the header. Add a row for each position.")
    if line > numbers[0][0] and any(map(_SUMMARY_LABEL.fullmatch, last[:2])):
        faults.append((line, f"{_as_line(header, last)} looks like a summary. Delete or rename it."))
        batches[-1][: len(position)] = [
            pa.array([*texts[:-1].to_pylist(), ""]) for texts in batches[-1][: len(position)]
        ]
    columns = list(map(pa.chunked_array, zip(*batches, strict=True)))
    return Cells(np.concatenate(numbers), columns, faults[0] if faults else None)


def _as_line(header: Header, fields: list[str]) -> str:
    return shown(header.separator.join(fields).replace(COMMENT, "#"))


def _body(
    text: str, place: str, header: Header, position: Sequence[int], faults: list[tuple[int, str]]
) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line and its fields, padded. It has no position if they may have shifted."""
    width, first, reads = len(header.names), position[0], is_coordinate if len(position) == 2 else point_of
    first_name, last_line, checked = header.names[first] or None, 0, False
    for end, fields in _rows(text, place, header):
        line, last_line = last_line + 1, end
        if end > line and not checked:  # a quotation that never ends must not swallow the rows below
            checked = all(_rows(text, place, header, strict=True))
        if not fields:
            continue
        if end <= header.line:
            if end < header.line and not fields[0].startswith(COMMENT) and header.is_row(fields):
                raise InputError(f"{place} {line}: {_as_line(header, fields)} is above the header. Move or delete it.")
        elif fields[0][:1] == COMMENT:
            if header.fits(fields) and all(0 < i < len(fields) and reads(fields[i].strip()) for i in position):
                remedy = "Delete the line, or its first mark."
                raise InputError(f"{place} {line}: {_as_line(header, fields)} may be a comment or a row. {remedy}")
        elif len(fields) != width and (not header.fits(fields) or len(fields) <= max(position)):
            cause = f"{_as_line(header, fields)} does not split into {width} columns but {len(fields)}. Give every "
            cause += f"column, separated by {header.separator!r}, and quote any value that holds that character."
            faults[:] = faults or [(line, cause)]
            yield line, ["" if i in position or i >= len(fields) else fields[i] for i in range(width)]
        elif fields[first].strip() != first_name:  # joined files repeat their header
            yield line, fields if len(fields) >= width else fields + [""] * (width - len(fields))


def _rows(text: str, place: str, header: Header, *, strict: bool = False) -> Iterator[tuple[int, list[str]]]:
    line = 0
    try:
        for line, fields in rows_of(text, header.separator, strict=strict):
            yield line, fields
    except csv.Error:
        end = f"at the end of its field, or within {LIMITS['characters in a line']:,} characters"
        raise InputError(f"{place} {line + 1}: a quotation is not closed {end}. Close it.") from None
