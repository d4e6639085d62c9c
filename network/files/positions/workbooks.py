"""Excel and OpenDocument workbooks. Each sheet is then read as CSV is, with its titles and empty rows."""

import functools
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from edgepad.network.errors import InputError
from edgepad.network.files import text
from edgepad.network.files.positions.delimited import delimited_table
from edgepad.network.files.positions.table import Tables, damaged

_MEMORY_BYTES = 2 * 2**30
_PROGRAM = Path(__file__).with_name("workbook_process.py")


def workbook_tables(data: bytes, name: str, chosen: Sequence[str]) -> Tables:
    sheets = [part.partition(b"\n") for part in _as_csv(data, name).split(b"\0")[1:]]
    tables: Tables = {}
    for title, _, rows in sheets:
        place = f"{name} (sheet {title.decode()})" if len(sheets) > 1 else name
        tables[title.decode()] = functools.partial(delimited_table, rows, place, chosen, is_sheet=True)
    return tables


def _as_csv(data: bytes, name: str) -> bytes:
    with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as errors:
        given.write(data)
        given.seek(0)
        words = [sys.executable, "-P", str(_PROGRAM), str(_MEMORY_BYTES)]  # -P: our numbers.py must not hide Python's
        with subprocess.Popen(words, stdin=given, stdout=subprocess.PIPE, stderr=errors) as process:
            try:
                assert process.stdout
                sheets = process.stdout.read(text.LARGEST_FILE_BYTES + 1)
                text.check_size(name, len(sheets))
                process.wait()
            finally:
                process.kill()
        errors.seek(0)
        said = errors.read().decode(errors="replace").strip()
    if process.returncode < 0 or "MemoryError" in said or "Cell limit" in said:
        raise InputError(
            f"{name} takes over {_MEMORY_BYTES >> 30} GiB to unpack, or more than is free. "
            "Delete the cells that lie far from the table, or save the table as CSV."
        )
    if "PasswordError" in said:
        raise InputError(f"{name} is protected by a password. Save it without one.")
    if process.returncode:
        raise damaged(name, "a workbook", said.rpartition("\n")[2].partition(": ")[2])
    return sheets
