"""Where the rows of a text table begin, what separates their fields, and what the columns are called."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from edgepad.network.files.positions.choice import find_column
from edgepad.network.files.positions.names import names_coordinates
from edgepad.network.files.positions.numbers import is_coordinate
from edgepad.network.files.positions.points import holds_points, point_of
from edgepad.network.files.positions.splitting import COMMENT, FILLER, SEPARATORS, Line, records, split

_HEADER_WITHIN_LINES = 200
_LONGEST_HEADER = 20_000
_OPENCELLID_RADIOS = {"GSM", "UMTS", "CDMA", "LTE", "NR", "NBIOT"}
_OPENCELLID_HEADER = ["radio", "mcc", "net", "area", "cell", "unit", "lon", "lat"]


@dataclass(frozen=True)
class Header:
    line: int  # from 1; the rows follow it
    separator: str
    names: list[str]  # all empty, if the file has no header

    def fits(self, fields: list[str]) -> bool:
        """Whether a row's fields line up with the names. Exports drop empty last fields, or add a last separator."""
        extra = len(fields) - len(self.names)
        return not extra or (self.separator != " " and (extra < 0 or (extra == 1 and not fields[-1].strip())))

    def is_row(self, line: str) -> bool:
        """Whether a line has numbers under the names of coordinates."""
        fields = split(line, self.separator)
        numbered = [name for name, field in zip(self.names, fields, strict=False) if is_coordinate(field)]
        return self.fits(fields) and names_coordinates(numbered)


def find_header(lines: Iterator[Line], chosen: Sequence[str], separators: Sequence[str] = SEPARATORS) -> Header | None:
    """The last line that names coordinates before the first row of them, since a title may name them too.

    Failing that, the table's shape decides, with the `chosen` columns. None if there is no table.
    """
    filled = ((number, line) for number, line in lines if not FILLER.fullmatch(line))
    start = [(number, line[:_LONGEST_HEADER]) for number, line in itertools.islice(filled, _HEADER_WITHIN_LINES)]
    if start and (declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', start[0][1], re.IGNORECASE)):
        separators = tuple(dict.fromkeys((declared[1].replace('"', ","), *separators)))
        start.pop(0)
    plain: list[Header] = []
    commented: list[Header] = []  # numpy.savetxt writes its header as a comment
    for number, line in start:
        comment = COMMENT.match(line)
        if not comment and (confirmed := next((h for h in plain + commented if h.is_row(line)), None)):
            return confirmed
        splits = ((mark, split(line[comment.end() if comment else 0 :], mark)) for mark in separators)
        if readings := [Header(number, mark, names) for mark, names in splits if names_coordinates(names)]:
            plain, commented = (plain, readings) if comment else (readings, commented)
    if opencellid := _opencellid_header([entry for entry in start if not COMMENT.match(entry[1])], separators):
        return opencellid
    shapes = [shape for mark in separators if (shape := _by_shape(start, mark, chosen))]
    (has_chosen, has_points, *_), shaped = max(shapes, key=lambda shape: shape[0], default=((False, False), None))
    named = next((header for header in plain + commented if header.separator != " " or len(header.names) <= 4), None)
    return shaped if has_chosen or has_points else named or shaped  # if named, its first rows lack positions


def _opencellid_header(start: list[Line], separators: Sequence[str]) -> Header | None:
    """The header that OpenCelliD leaves out of its country exports, if the first full row is one of theirs."""
    for (number, line), separator in itertools.product(start, separators):
        fields = split(line, separator)
        if len(fields) < len(_OPENCELLID_HEADER):
            continue
        if fields[0].upper() in _OPENCELLID_RADIOS and all(map(is_coordinate, fields[1:3])):
            return Header(number - 1, separator, _OPENCELLID_HEADER + [""] * (len(fields) - len(_OPENCELLID_HEADER)))
        if separator != " " and any(fields[6:8]):
            break
    return None


def _by_shape(start: list[Line], separator: str, chosen: Sequence[str]) -> tuple[tuple[float, ...], Header] | None:
    """The table that this separator makes, after a score of how well it does."""
    found = list(records(iter(start), separator))
    rows = [(number, [field.strip() for field in fields]) for number, _, fields in found if fields]
    if not rows:
        return None
    width = Counter(len(fields) for _, fields in reversed(rows)).most_common(1)[0][0]
    full = [(number, fields) for number, fields in rows if len(fields) == width]
    columns = list(zip(*(fields for _, fields in full), strict=True))
    below = [column[len(column) > 1 :] for column in columns]  # the first row may be the header
    points = [index for index in range(width) if holds_points(columns[index][0], below[index])]
    numeric = [i for i, column in enumerate(below) if sum(map(is_coordinate, column)) > sum(map(bool, column)) / 2]

    def is_row(fields: list[str]) -> bool:
        in_numeric, in_points = ([fields[i] for i in indices if i < len(fields)] for indices in (numeric, points))
        return sum(map(is_coordinate, in_numeric)) > sum(map(bool, in_numeric)) / 2 or any(map(point_of, in_points))

    first = next((number for number, fields in full if is_row(fields)), full[0][0] + 1)
    comments = [(n, split(COMMENT.sub("", line, count=1), separator)) for n, line, fields in found if fields == []]
    above = [(n, fields) for n, fields in comments + rows if n < first and 0 <= len(fields) - width <= (width > 1)]
    # Rows whose first positions are blank are rows all the same, and a title fills few fields.
    above = [(n, fields) for n, fields in above if any(fields[index] for index in points + numeric) or not numeric]
    line, names = max(above, key=lambda entry: (sum(map(bool, entry[1])), entry[0]), default=(0, [""] * width))
    header = Header(line or next((n for n, fields in rows if is_row(fields)), first) - 1, separator, names)
    has_chosen = bool(chosen) and all(find_column(names, given) for given in chosen)
    is_table = bool(points) or len(numeric) > 1
    understood = (len(points) + len(numeric)) / width
    return (has_chosen, bool(points and line), is_table, width > 1, len(full) / len(rows), understood), header
