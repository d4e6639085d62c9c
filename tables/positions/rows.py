"""From text to rows of fields, by `csv` alone."""

import csv
import itertools
import re
from collections.abc import Iterator

from edgepad.tables.positions.table import LIMITS

SEPARATORS = ("\t", ";", "|", ",", " ")  # in the order of trust; a space stands for any run of white space
COMMENT = "\x01"  # begins the first field of a comment, in place of its own mark. No text holds it
_COMMENT = re.compile(r"\n *(?:#(?!N/A|[A-Z/0]+[!?]|##+[,;\t])|%|//)+(.*)")  # not a spreadsheet's #N/A, #REF! or ####
_FILLER = re.compile(r'\n(?:[,;|" \t\xa0]++|[ |+:]*+[-=]{3}[-= |+:]*+)(?=\n|$)')  # an empty row, or a rule
_BLOCK = 2**18  # characters


def blocks(text: str) -> Iterator[str]:
    """Of whole lines, each with its line feed in front."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + _BLOCK) % (len(text) + 1)
        yield "\n" + text[start:stop]
        start = stop + 1


def _lines(block: str, separator: str) -> list[str]:
    block = _FILLER.sub("\n", _COMMENT.sub(lambda found: f"\n{COMMENT}" + found[1].replace('"', "").lstrip(), block))
    if separator == " ":  # "Latitude (deg)" is one name
        return [re.sub(r" (?=[(\[][^ )\]]*[)\]])", "", " ".join(line.split())) + "\n" for line in block[1:].split("\n")]
    return [line + "\n" for line in block[1:].split("\n")]


def rows_of(text: str, separator: str, *, strict: bool = False) -> Iterator[tuple[int, list[str]]]:
    """Each row, after the number of its last line. An empty one has no fields."""
    csv.field_size_limit(max(csv.field_size_limit(), LIMITS["characters in a line"]))
    lines = itertools.chain.from_iterable(_lines(block, separator) for block in blocks(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    return ((reader.line_num, fields) for fields in reader)
