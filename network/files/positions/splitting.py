"""From lines of text to fields."""

import csv
import itertools
import re
from collections.abc import Iterator

from edgepad.network.files.text import text_blocks

SEPARATORS = ("\t", ";", "|", ",", " ")  # in the order of trust; a space stands for any run of white space
COMMENT = re.compile(r" *(#(?!N/A|[A-Z/0]+[!?]|##+[,;\t])|%|//)+")  # but not a spreadsheet's #N/A, #REF! or ####
FILLER = re.compile(r'[\s,;|"]*|[\s|+:]*[-=]{3}[-=\s|+:]*')  # an empty row, or a rule

Line = tuple[int, str]  # with its number, from 1


def lines_of(data: bytes, name: str) -> Iterator[Line]:
    blocks = (block.removesuffix("\n").split("\n") for block in text_blocks(data, name))
    return enumerate(itertools.chain.from_iterable(blocks), 1)


def records(
    lines: Iterator[Line], separator: str, continued: Iterator[Line] | None = None
) -> Iterator[tuple[int, str, list[str] | None]]:
    """Each row's number, first line and untrimmed fields. A comment has no fields, and an unclosed quotation None.

    The further lines of a quotation come from `continued`, if that is given.
    """
    for number, line in lines:
        if FILLER.fullmatch(line):
            continue
        if COMMENT.match(line):
            yield number, line, []
        elif line.count('"') % 2 == 0:
            yield number, line, _untrimmed(line, separator)
        else:  # a quoted field may run over several lines; if it never ends, it must not swallow the rows below
            following = itertools.chain([line], (text for _, text in continued or lines))
            try:
                fields = next(csv.reader(following, delimiter=separator, skipinitialspace=True, strict=True))
            except csv.Error:
                fields = None
            yield number, line, fields


def split(line: str, separator: str) -> list[str]:
    """One line's fields, trimmed."""
    return [field.strip() for field in _untrimmed(line, separator)]


def _untrimmed(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = re.sub(r" (?=[(\[]\S*[)\]])", "", " ".join(line.split()))  # "Latitude (deg)" is one name
    if '"' not in line or len(line) > csv.field_size_limit():
        return line.split(separator)
    return next(csv.reader((line,), delimiter=separator, skipinitialspace=True))
