"""From the text of a site or user file to the two coordinate fields of each row."""

import csv
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

from edgepad.network.errors import InputError
from edgepad.network.files.position_columns import Columns, find_columns, names_coordinates
from edgepad.network.files.position_numbers import is_coordinate

_SEPARATORS = ("\t", ";", "|", ",", " ")  # in the order of trust; a space stands for any run of white space
_HEADER_WITHIN_LINES = 200
_LONGEST_HEADER = 20_000
_OPENCELLID_RADIOS = {"GSM", "UMTS", "CDMA", "LTE", "NR", "NBIOT"}
_OPENCELLID_HEADER = ["radio", "mcc", "net", "area", "cell", "unit", "lon", "lat"]
_SUMMARY_LABEL = re.compile(r"((grand )?totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)
_COMMENT = re.compile(r" *(#(?!N/A|[A-Z/0]+[!?]|##+[,;\t])|%|//)+")  # but not a spreadsheet's #N/A, #REF! or ####
_FILLER = re.compile(r'[\s,;|"]*|[\s|+:]*[-=]{3}[-=\s|+:]*')  # an empty row, or a rule


class LineError(InputError):
    """A fault on one line of a file, counted from 1."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(f"line {line}: {message}")


@dataclass(frozen=True)
class Table:
    """The coordinates of a file, still as text."""

    columns: Columns
    separator: str
    lines: list[int]  # [row], from 1
    fields: list[tuple[str, str]]  # [row], in the order of `columns`


@dataclass(frozen=True)
class _Header:
    line: int  # from 1; the rows follow it
    separator: str
    names: list[str]

    def columns(self) -> Columns:
        try:
            return find_columns(self.names)
        except InputError as error:
            raise LineError(self.line, str(error)) from None

    def fits(self, fields: list[str]) -> bool:
        """Whether a row's fields line up with the names. Exports drop empty last fields, or add a last separator."""
        if self.separator == " ":
            return len(fields) == len(self.names)
        return fields[len(self.names) :] in ([], [""])

    def is_row(self, line: str) -> bool:
        """Whether a line has numbers under the names of coordinates."""
        fields = _split(line, self.separator)
        numbered = [name for name, field in zip(self.names, fields, strict=False) if is_coordinate(field)]
        return self.fits(fields) and names_coordinates(numbered)


def read_table(text: str) -> Table:
    """Find the header, and take the coordinate fields from every row below it. No row is passed over in silence."""
    lines = text.split("\n")
    header = _find_header(lines)
    columns = header.columns()
    for number, line in enumerate(lines[: header.line], 1):
        if not _COMMENT.match(line) and header.is_row(line):
            raise LineError(number, f"{_shown(line)} is above the header. Move it below, or delete it.")
    table = Table(columns, header.separator, [], [])
    east, north = columns.indices
    for number, fields in _rows(lines, header, columns):
        if not header.fits(fields) or len(fields) <= max(east, north):
            raise LineError(
                number,
                f"{_shown(lines[number - 1])} does not split into {len(header.names)} columns but {len(fields)}. "
                f"Give every column, separated by {header.separator!r}, and quote any value that holds that character.",
            )
        if (fields[east], fields[north]) != columns.names:  # joined files repeat their header
            table.lines.append(number)
            table.fields.append((fields[east], fields[north]))
    if not table.lines:
        raise LineError(header.line, "no rows follow the header. Add a row for each position.")
    last = table.lines[-1]
    if len(table.lines) > 1 and any(map(_SUMMARY_LABEL.fullmatch, _split(lines[last - 1], header.separator)[:2])):
        raise LineError(last, f"{_shown(lines[last - 1])} looks like a summary of the rows. Delete or rename it.")
    return table


def _find_header(lines: list[str]) -> _Header:
    """The last line that names coordinates before the first row of them, since a title may name them too."""
    filled = ((number, line) for number, line in enumerate(lines, 1) if not _FILLER.fullmatch(line))
    start = [(number, line[:_LONGEST_HEADER]) for number, line in itertools.islice(filled, _HEADER_WITHIN_LINES)]
    separators: tuple[str, ...] = _SEPARATORS
    if start and (declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', start[0][1], re.IGNORECASE)):
        separators = tuple(dict.fromkeys((declared[1].replace('"', ","), *_SEPARATORS)))
        start.pop(0)
    if not start:
        raise InputError("is empty. Give a header such as lat,lon or x_m,y_m, and a row for each position.")
    plain: list[_Header] = []
    commented: list[_Header] = []  # numpy.savetxt writes its header as a comment
    for number, line in start:
        comment = _COMMENT.match(line)
        if not comment and (confirmed := next((h for h in plain + commented if h.is_row(line)), None)):
            return confirmed
        splits = ((mark, _split(line[comment.end() if comment else 0 :], mark)) for mark in separators)
        if readings := [_Header(number, mark, names) for mark, names in splits if names_coordinates(names)]:
            plain, commented = (plain, readings) if comment else (readings, commented)
    uncommented = [(number, line) for number, line in start if not _COMMENT.match(line)]
    if opencellid := _opencellid_header(uncommented, separators):
        return opencellid
    for header in plain + commented:  # its rows are all faulty, and reading them will say how
        if header.separator != " " or len(header.names) <= 4:
            return header
    number, line = _likely_header(uncommented or start)
    raise LineError(
        number,
        f"{_shown(line)} does not name both coordinates. "
        "Put a header above the rows, with columns lat and lon for degrees, or x_m and y_m for metres.",
    )


def _opencellid_header(start: list[tuple[int, str]], separators: tuple[str, ...]) -> _Header | None:
    """The header that OpenCelliD leaves out of its country exports, if the first full row is one of theirs."""
    for (number, line), separator in itertools.product(start, separators):
        fields = _split(line, separator)
        if len(fields) < len(_OPENCELLID_HEADER) or not any(fields[6:8]):
            continue
        if fields[0].upper() in _OPENCELLID_RADIOS and all(map(is_coordinate, fields[1:3])):
            return _Header(number - 1, separator, _OPENCELLID_HEADER + [""] * (len(fields) - len(_OPENCELLID_HEADER)))
        if separator != " ":
            break
    return None


def _likely_header(start: list[tuple[int, str]]) -> tuple[int, str]:
    """The line to show when no header was found: the first with as many separators as the rows have."""
    last = start[-1][1]
    separator = next((mark for mark in _SEPARATORS if mark in last), ",")
    return next(entry for entry in start if entry[1].count(separator) == last.count(separator))


def _rows(lines: list[str], header: _Header, columns: Columns) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and fields."""
    remaining = itertools.islice(enumerate(lines, 1), header.line, None)
    for number, line in remaining:
        if _FILLER.fullmatch(line):
            continue
        if comment := _COMMENT.match(line):
            if 0 not in columns.indices and header.is_row(line):
                raise LineError(
                    number, f"{_shown(line)} may be a comment or a row. Delete the line, or its {comment[0].strip()}."
                )
        elif line.count('"') % 2 == 0:
            yield number, _split(line, header.separator)
        else:  # a quoted field may run over several lines; if it never ends, it must not swallow the rows below
            following = itertools.chain([line], (text for _, text in remaining))
            try:
                yield number, _fields(following, header.separator, strict=True)
            except csv.Error:
                raise LineError(number, f"{_shown(line)} opens a quotation that is not closed. Close it.") from None


def _split(line: str, separator: str) -> list[str]:
    """One line's fields, trimmed."""
    if separator == " ":
        line = re.sub(r" (?=[(\[]\S*[)\]])", "", " ".join(line.split()))  # "Latitude (deg)" is one name
    if '"' not in line or len(line) > csv.field_size_limit():
        return [field.strip() for field in line.split(separator)]
    return _fields(iter([line]), separator, strict=False)


def _fields(lines: Iterator[str], separator: str, *, strict: bool) -> list[str]:
    record = next(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict))
    return [field.strip() for field in record]


def _shown(line: str) -> str:
    return repr(line if len(line) <= 60 else line[:57] + "...")
