"""A program that turns the workbook on its input into CSV: for each visible sheet a NUL, its name, and its rows.

It is a process of its own since calamine lays out each sheet whole. One cell far from the table, or one long text that
is used a million times, takes a small file past any memory, and calamine then aborts.
"""

import contextlib
import csv
import io
import resource
import sys

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum


def _text(value: object) -> str:
    """Whole numbers as a spreadsheet shows them, and each row on one line."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    text = str(value)
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def main(memory_bytes: int) -> None:
    with contextlib.suppress(ValueError, OSError):  # a lower limit is in force already
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (memory_bytes, memory_bytes))
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    with open(sys.stdout.fileno(), "w", encoding="utf-8", closefd=False) as out:
        for about in workbook.sheets_metadata:
            if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible:
                out.write(f"\0{_text(about.name)}\n")
                if (sheet := workbook.get_sheet_by_name(about.name)).start:
                    margin = [""] * sheet.start[1]  # so that columns keep their numbers; calamine gives the rows above
                    rows = ([*margin, *map(_text, row)] for row in sheet.iter_rows())
                    csv.writer(out, quoting=csv.QUOTE_ALL, lineterminator="\n").writerows(rows)


if __name__ == "__main__":
    main(int(sys.argv[1]))
