"""Clearing away what a crash, or a campaign that stored nothing, left in a folder. Hold its lock."""

import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import pyarrow as pa

from edgepad.experiments.storage.manifest import Manifest
from edgepad.experiments.storage.parts import holds_rows, keep_matching, parts, read_part
from edgepad.experiments.storage.schema import KEY, TABLES


def remove_drafts(folder: Path, tables: tuple[str, ...]) -> None:
    """Earlier releases kept theirs in the tables' folders. A report's are spared, as it may be at work."""
    for draft in [*folder.glob(".part-*.partial"), *(p for t in tables for p in (folder / t).glob(".*.partial"))]:
        if draft.is_dir():
            shutil.rmtree(draft)
        else:
            draft.unlink()


def remove_orphans(folder: Path) -> None:
    """The side tables' parts whose results were never written."""
    names = {path.name for path in parts(folder, "results")}
    for table in TABLES[1:]:
        for path in parts(folder, table):
            if path.name not in names:
                path.unlink()


def trimmed_sides(folder: Path) -> dict[Path, pa.Table]:
    """The parts that have rows without results, less those rows. Earlier releases let the last part grow."""
    trimmed = {}
    for last in parts(folder, "results")[-1:]:
        results = read_part(last, list(KEY))
        for path in (folder / table / last.name for table in TABLES[1:]):
            if path.exists() and keep_matching(read_part(path, list(KEY)), results, invert=True).num_rows:
                trimmed[path] = keep_matching(read_part(path), results)
    return trimmed


def remove_unfit_tables(folder: Path, schemas: Mapping[str, pa.Schema]) -> None:
    """Of a folder without results, keep only the empty parts that have these schemas."""
    for table in TABLES:
        for path in parts(folder, table):
            rows = read_part(path)
            if rows.num_rows or table not in schemas or rows.schema.remove_metadata() != schemas[table]:
                path.unlink()
        with suppress(OSError):
            (folder / table).rmdir()


def vacate(folder: Path) -> bool:
    """Remove a campaign that has no rows, to make way for a study. Returns whether the folder is free of one."""
    if Manifest.is_in(folder) and not holds_rows(folder):
        Manifest.read(folder)  # refuses another program's file of that name
        remove_unfit_tables(folder, {})
        (folder / Manifest.file_name).unlink()
    return not Manifest.is_in(folder)
