"""Where the rows of a text table begin, what separates their fields, and what the columns are called."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from edgepad.tables.positions.choice import find_column
from edgepad.tables.positions.names import names_coordinates
from edgepad.tables.positions.numbers import is_coordinate
from edgepad.tables.positions.points import holds_points, point_of
from edgepad.tables.positions.rows import COMMENT, SEPARATORS, rows_of

_WITHIN_ROWS, _WITHIN_CHARACTERS = 200, 100_000
_OPENCELLID_RADIOS = {"GSM", "UMTS", "CDMA", "LTE", "NR", "NBIOT"}
_OPENCELLID_HEADER = ["radio", "mcc", "net", "area", "cell", "unit", "lon", "lat"]

Rows = list[tuple[int, list[str]]]


class Header(NamedTuple):
    line: int  # from 1; the rows follow it
    separator: str
    names: list[str]  # all empty, if the file has no header

    def fits(self, fields: list[str]) -> bool:
        """Whether a row's fields line up with the names. Exports drop empty last fields, or add a last separator."""
        extra = len(fields) - len(self.names)
        return not extra or (self.separator != " " and (extra < 0 or (extra == 1 and not fields[-1].strip())))

    def is_row(self, fields: list[str]) -> bool:
        """Whether they are numbers under the names of coordinates."""
        numbered = [name for name, field in zip(self.names, fields, strict=False) if is_coordinate(field.strip())]
        return self.fits(fields) and names_coordinates(numbered)


def _first_rows(start: str, separator: str) -> Rows:
    rows = ((line, [field.strip() for field in fields]) for line, fields in rows_of(start, separator) if fields)
    return list(itertools.islice(rows, _WITHIN_ROWS))


def _as_header(line: int, separator: str, fields: list[str]) -> Header:
    return Header(line, separator, [fields[0].removeprefix(COMMENT), *fields[1:]])  # numpy.savetxt writes a comment


def find_header(text: str, chosen: Sequence[str], separators: Sequence[str] = SEPARATORS) -> tuple[Header | None, bool]:
    """Also whether it names coordinates, with a row of them below. If not, the table's shape has decided."""
    start = text[:_WITHIN_CHARACTERS]
    if declared := re.match(r'\s*"?sep=([^"\n])"?[,; \t]*(?=\n)', start, re.IGNORECASE):
        separators, start = (declared[1], *separators), "\n" * declared[0].count("\n") + start[declared.end() :]
    readings = {separator: _first_rows(start, separator) for separator in separators}
    named = [found for separator, rows in readings.items() if (found := _by_names(rows, separator))]
    if confirmed := [header for header, has_row in named if has_row]:
        return confirmed[0], True
    shapes = [_by_shape(rows, separator, chosen) for separator, rows in readings.items() if rows]
    score, shaped = max(shapes, key=lambda shape: shape[0], default=((False, False), None))
    without_row = next((header for header, _ in named if header.separator != " " or len(header.names) <= 4), None)
    return shaped if score[0] or score[1] else without_row or shaped, False


def _by_names(rows: Rows, separator: str) -> tuple[Header, bool] | None:
    """The last line that names coordinates before the first row of them, since a title may name them too."""
    found: dict[bool, Header] = {}  # by whether it is a comment
    for line, fields in rows:
        is_comment = fields[0].startswith(COMMENT)
        for _, header in sorted(found.items()):
            if not is_comment and header.is_row(fields):
                return header, True
        if names_coordinates((header := _as_header(line, separator, fields)).names):
            found[is_comment] = header
        elif not found and len(fields) >= 8 and fields[0].upper() in _OPENCELLID_RADIOS and is_coordinate(fields[1]):
            return Header(line - 1, separator, _OPENCELLID_HEADER + [""] * (len(fields) - 8)), True
    return (found[min(found)], False) if found else None


def _by_shape(found: Rows, separator: str, chosen: Sequence[str]) -> tuple[tuple[float, ...], Header]:
    """The table that this separator makes, after a score of how well it does."""
    rows = [row for row in found if not row[1][0].startswith(COMMENT)] or found
    width = Counter(len(fields) for _, fields in reversed(rows)).most_common(1)[0][0]
    full = [(line, fields) for line, fields in rows if len(fields) == width]
    columns = list(zip(*(fields for _, fields in full), strict=True))
    below = [column[len(column) > 1 :] for column in columns]  # the first row may be the header
    points = [index for index in range(width) if holds_points(columns[index][0], below[index])]
    if width == 1 and re.search(r"[^\W\d] *[,;|\t] *[^\W\d]", columns[0][0]):  # two names, so two columns
        points = []
    numeric = [i for i, column in enumerate(below) if sum(map(is_coordinate, column)) > sum(map(bool, column)) / 2]

    def is_row(fields: list[str]) -> bool:
        in_numeric, in_points = ([fields[i] for i in indices if i < len(fields)] for indices in (numeric, points))
        return sum(map(is_coordinate, in_numeric)) > sum(map(bool, in_numeric)) / 2 or any(map(point_of, in_points))

    first = next((line for line, fields in full if is_row(fields)), full[0][0] + 1)
    above = [(line, fields) for line, fields in found if line < first and 0 <= len(fields) - width <= (width > 1)]
    # Rows whose first positions are blank are rows all the same, and a title fills few fields.
    above = [(line, fields) for line, fields in above if any(fields[i] for i in points + numeric) or not numeric]
    line, names = max(above, key=lambda row: (sum(map(bool, row[1])), row[0]), default=(0, [""] * width))
    header = _as_header(line or next((n for n, fields in rows if is_row(fields)), first) - 1, separator, names)
    has_chosen = bool(chosen) and all(find_column(header.names, given) for given in chosen)
    is_table, understood = bool(points) or len(numeric) > 1, (len(points) + len(numeric)) / width
    return (has_chosen, bool(points and line), is_table, width > 1, len(full) / len(rows), understood), header
