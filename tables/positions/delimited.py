"""Tables in text: CSV and its kin. Nothing that may be a row is passed over in silence."""

import csv
import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgepad.support.errors import InputError
from edgepad.tables.positions.names import axis_of, named_pairs
from edgepad.tables.positions.numbers import is_number
from edgepad.tables.positions.points import holds_points, point_of
from edgepad.tables.positions.table import LIMITS, SAMPLE_ROWS, NoPositionsError, Table, check_limit

_SEPARATORS = "\t;|, "  # in the order of trust; a space stands for any run of white space
_COMMENT = "\x01"  # begins the first field of a comment, in place of its own mark. No text holds it
_COMMENT_LINE = re.compile(r"\n *(?:#(?!N/A|[A-Z/0]+[!?]|##+[,;\t])|%|//)+(.*)")  # not a spreadsheet's #N/A or #REF!
_FILLER_LINE = re.compile(r'\n(?:[,;|" \t\xa0]++|[ |+:]*+[-=]{3}[-= |+:]*+)(?=\n|$)')  # an empty row, or a rule
_TOTALS = re.compile(r"(?i) *((grand )?totals?|sum|summe|gesamt|average|mean):? *")
_OPENCELLID = re.compile(r"(?i)GSM|UMTS|CDMA|LTE|NR|NBIOT")  # its rows begin so, and some exports have no header
_OPENCELLID_HEADER = ["radio", "mcc", "net", "area", "cell", "unit", "lon", "lat"]
_BLOCK, _START = 2**18, 100_000  # characters
_BATCH_ROWS = 256  # more would outlive a young generation of the garbage collector, which doubles the time

Row = tuple[int, list[str]]  # the number of its first line, and its fields


class _Header(NamedTuple):
    line: int  # the rows follow it
    separator: str
    names: list[str]  # all empty, if the file has none

    def fits(self, fields: list[str]) -> bool:
        """Whether a row's fields line up with the names. Exports drop empty last fields, or add a last separator."""
        extra = len(fields) - len(self.names)
        return not extra or (self.separator != " " and (extra < 0 or (extra == 1 and not fields[-1].strip())))

    def is_above(self, fields: list[str]) -> bool:
        """Whether they have numbers under the names of coordinates."""
        numbered = [name for name, field in zip(self.names, fields, strict=False) if is_number(field.strip())]
        return self.fits(fields) and not fields[0].startswith(_COMMENT) and bool(named_pairs(numbered))


def _lines(text: str, separator: str) -> Iterator[list[str]]:
    """A block at a time, to save memory. Comments are marked, and fillers emptied."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + _BLOCK) % (len(text) + 1)
        block = _COMMENT_LINE.sub(
            lambda found: f"\n{_COMMENT}" + found[1].replace('"', "").lstrip(), "\n" + text[start:stop]
        )
        lines, start = _FILLER_LINE.sub("\n", block)[1:].split("\n"), stop + 1
        if separator == " ":  # "Latitude (deg)" is one name
            lines = [re.sub(r" (?=[(\[][^ )\]]*[)\]])", "", " ".join(line.split())) for line in lines]
        yield [line + "\n" for line in lines]


def _rows(text: str, separator: str, place: str, *, strict: bool = False) -> Iterator[Row]:
    csv.field_size_limit(max(csv.field_size_limit(), LIMITS["characters in a line"]))
    lines, line = itertools.chain.from_iterable(_lines(text, separator)), 1
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    try:
        for fields in reader:
            if fields:
                yield line, fields
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{place} {line}: a quotation is not closed at the end of its field. Close it.") from None


def _first_rows(text: str, separators: Sequence[str]) -> dict[str, list[Row]]:
    """As each separator splits them."""
    start = text[:_START]
    if declared := re.match(r'(?i)\s*"?sep=([^"\n])"?[,; \t]*(?=\n)', start):
        separators, start = (declared[1], *separators), "\n" * declared[0].count("\n") + start[declared.end() :]
    found = {separator: itertools.islice(_rows(start, separator, ""), SAMPLE_ROWS) for separator in separators}
    return {separator: [(n, [field.strip() for field in row]) for n, row in rows] for separator, rows in found.items()}


def _header(line: int, separator: str, fields: list[str]) -> _Header:
    return _Header(line, separator, [fields[0].removeprefix(_COMMENT), *fields[1:]])  # numpy.savetxt writes a comment


def _by_names(separator: str, rows: list[Row]) -> tuple[bool, _Header | None]:
    """The last line that names coordinates before a row of them, since a title may too; after whether there is one."""
    found: dict[bool, _Header] = {}  # by whether it is a comment, which counts for less
    for line, fields in rows:
        for header in (header for _, header in sorted(found.items()) if header.is_above(fields)):
            return True, header
        if len(fields) <= LIMITS["columns"] and named_pairs(fields):
            found[fields[0].startswith(_COMMENT)] = _header(line, separator, fields)
        elif not found and len(fields) >= 8 and _OPENCELLID.fullmatch(fields[0]) and is_number(fields[1]):
            return True, _Header(line - 1, separator, _OPENCELLID_HEADER + [""] * (len(fields) - 8))
    return False, found[min(found)] if found and separator != " " else None


def _by_shape(separator: str, lines: list[Row], chosen: Sequence[str]) -> tuple[tuple[float, ...], _Header]:
    """The table that this separator makes, after a score of how well it does."""
    rows = [row for row in lines if not row[1][0].startswith(_COMMENT)] or lines
    width = Counter(len(fields) for _, fields in reversed(rows)).most_common(1)[0][0]
    full = [(line, fields) for line, fields in rows if len(fields) == width]
    top, *below = [fields for _, fields in full]
    columns = list(zip(*below or [top], strict=True))[: LIMITS["columns"]]
    has_two_names = width == 1 and re.search(r"[^\W\d] *[,;|\t] *[^\W\d]", top[0])
    points = [i for i, column in enumerate(columns) if not has_two_names and holds_points(top[i], column)]
    numeric = [i for i, column in enumerate(columns) if sum(map(is_number, column)) > sum(map(bool, column)) / 2]

    def is_row(fields: list[str]) -> bool:
        in_numeric, in_points = ([fields[i] for i in indices if i < len(fields)] for indices in (numeric, points))
        return sum(map(is_number, in_numeric)) > sum(map(bool, in_numeric)) / 2 or any(map(point_of, in_points))

    first = next((line for line, fields in full if is_row(fields)), full[0][0] + 1)
    above = [(line, fields) for line, fields in lines if line < first and 0 <= len(fields) - width <= (width > 1)]
    above = [(line, fields) for line, fields in above if not is_row(fields)]
    # Rows whose first positions are blank are rows all the same, and a title fills few fields.
    above = [(line, fields) for line, fields in above if any(fields[i] for i in points + numeric) or not numeric]
    line, names = max(above, key=lambda row: (sum(map(bool, row[1])), row[0]), default=(0, [""] * width))
    header = _header(line or next((n for n, fields in rows if is_row(fields)), first) - 1, separator, names)
    is_table, understood = bool(points) or len(numeric) > 1, (len(points) + len(numeric)) / width
    known = {*map(str, range(1, width + 1)), *map(str.casefold, header.names)}
    has_chosen = known.issuperset(map(str.casefold, chosen))
    return (has_chosen, bool(points and line), is_table, width > 1, len(full) / len(rows), understood), header


def has_named_header(text: str) -> bool:
    return any(_by_names(separator, rows)[0] for separator, rows in _first_rows(text, _SEPARATORS).items())


def _find_header(text: str, name: str, chosen: Sequence[str], separators: str) -> _Header:
    if not (readings := [(separator, rows) for separator, rows in _first_rows(text, separators).items() if rows]):
        raise NoPositionsError(f"{name} is empty. Give a header such as lat,lon, and a row for each position.")
    has_row, named = max(itertools.starmap(_by_names, readings), key=lambda found: (found[0], bool(found[1])))
    if named and has_row:
        return named
    _, shaped = max((_by_shape(separator, rows, chosen) for separator, rows in readings), key=lambda shape: shape[0])
    return named if named and named.separator == shaped.separator else shaped  # under names, the rows' faults are told


def delimited_table(text: str, name: str, chosen: Sequence[str], *, is_sheet: bool = False) -> Table:
    """A sheet comes as CSV, with a row to a line."""
    check_limit(name, "rows", line_count := text.count("\n"))
    for middle in range(0, len(text), _BLOCK):  # a line that is too long spans one of these
        start, stop = text.rfind("\n", 0, middle), text.find("\n", middle) % (len(text) + 1)
        check_limit(name, "characters in a line", stop - start - 1)
    header = _find_header(text, name, chosen, "," if is_sheet else _SEPARATORS)
    check_limit(name, "columns", width := len(header.names))
    check_limit(name, "fields", max(line_count * width, text.count(header.separator) * (header.separator != " ")))
    counted_in = "row" if is_sheet else "line"
    faults, numbers, batches = defaultdict[str, list[int]](list), [], []
    body = _body(text, f"{name}, {counted_in}", header, faults)
    while batch := list(itertools.islice(body, _BATCH_ROWS)):
        lines, rows = zip(*batch, strict=True)
        numbers.append(np.array(lines))
        # Arrow's own allocator wastes a third on arrays this small.
        batches.append(pa.array(rows, pa.list_(pa.string(), width), memory_pool=pa.system_memory_pool()))
    if not batches:
        raise NoPositionsError(f"{name}: no rows follow the header. Add a row for each position.")
    if lines[-1] > numbers[0][0] and any(map(_TOTALS.fullmatch, rows[-1][:2])):
        faults["it looks like a summary. Delete or rename it."].append(lines[-1])
    stored = pa.chunked_array(batches)

    def cells(index: int, part: slice) -> pa.ChunkedArray:
        return pc.list_element(stored[part], index)

    return Table(
        name,
        counted_in,
        header.names,
        cells,
        np.concatenate(numbers),
        faults,
        points_are_decimal=header.separator == ",",
    )


def _body(text: str, place: str, header: _Header, faults: dict[str, list[int]]) -> Iterator[Row]:
    """The rows below the header, padded to its width. Those whose fields may have shifted are added to `faults`."""
    width, heading, quotes_are_closed = len(header.names), None, '"' not in text
    for line, fields in _rows(text, header.separator, place):
        if not quotes_are_closed and "\n" in "".join(fields):  # one that never ends must not swallow the rows below
            quotes_are_closed = all(_rows(text, header.separator, place, strict=True))
        if line <= header.line:
            if line < header.line and header.is_above(fields):
                raise InputError(f"{place} {line}: a row of positions is above the header. Move or delete it.")
            heading = _header(line, header.separator, fields).names
        elif fields[0][:1] == _COMMENT:
            if header.fits(fields) and _may_be_a_row(header, fields):
                raise InputError(f"{place} {line}: this may be a comment or a row. Delete the line, or its first mark.")
        elif len(fields) != width:
            if not header.fits(fields):
                remedy = f"Separate them by {header.separator!r}, and quote any value that holds that character."
                faults[f"it has too many or too few fields for {width} columns. {remedy}"].append(line)
            yield line, fields[:width] + [""] * (width - len(fields))
        elif fields != heading:  # joined files repeat their header
            yield line, fields


def _may_be_a_row(header: _Header, comment: list[str]) -> bool:
    """Whether its mark could begin a name, such as #12, and not a coordinate that is commented out."""
    first, *rest = (field.removeprefix(_COMMENT).strip() for field in comment)
    is_fine = not header.names[0] and re.fullmatch(r"-?\d+[.,]\d{3,}", first)
    is_coordinate = axis_of(header.names[0]) or is_fine or holds_points("", [first])
    return not is_coordinate and (sum(map(is_number, rest)) > 1 or any(map(point_of, rest)))
