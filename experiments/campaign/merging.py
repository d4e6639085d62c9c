"""Join the folders of shards into one."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from edgepad.experiments.storage.lock import locked
from edgepad.experiments.storage.manifest import Manifest
from edgepad.experiments.storage.parts import groups, holds_rows, keep_matching, parts, read_part
from edgepad.experiments.storage.results import Results
from edgepad.experiments.storage.row_index import RowIndex
from edgepad.experiments.storage.schema import TABLES
from edgepad.experiments.storage.store import Store
from edgepad.support import phases
from edgepad.support.errors import InputError
from edgepad.support.paths import user_path
from edgepad.support.signals import orderly_signals


def _add_folder(source: Path, indices: list[int], manifest: Manifest, store: Store, stored: RowIndex) -> None:
    def renumbered(table: str, name: str) -> pa.Table:
        schema = manifest.schema_of(table)
        rows = read_part(source / table / name, schema.names).select(schema.names)
        return rows.set_column(0, "point", pa.array(indices, pa.int64()).take(rows["point"])).cast(schema)

    for path in parts(source, "results"):
        results = renumbered("results", path.name)
        new = np.zeros(results.num_rows, bool)
        for point, algorithm, rows in groups(results):
            new[rows] = ~stored.done(point, algorithm, results["drop"].to_numpy()[rows])
        if new.any():
            results = results.filter(new)
            sides = [table for table in TABLES[1:] if (source / table / path.name).exists()]
            store.add({"results": results} | {t: keep_matching(renumbered(t, path.name), results) for t in sides})
            stored.record(results)


def merge(folders: Sequence[str | os.PathLike[str]], out: str | os.PathLike[str]) -> Results:
    """Add the rows of `folders` that `out` lacks. It is then an ordinary campaign, which `run` can complete."""
    given = [folders] if isinstance(folders, str | os.PathLike) else folders
    folder, sources = user_path(out), [user_path(source) for source in given]
    if not sources or folder.resolve() in [source.resolve() for source in sources]:
        raise InputError(f"Give the shards' folders, and an --out ({folder}) that is none of them.")
    manifests = [Manifest.read(source) for source in sources]

    def joint(first: Path) -> tuple[Manifest, list[list[int]]]:
        manifest, indices = Manifest.read(first), []
        for source, other in zip(sources, manifests, strict=True):
            if differences := manifest.differences(other):
                raise InputError(
                    f"{first} (there) and {source} (here) are different campaigns: {'; '.join(differences)}."
                )
            indices.append(manifest.absorb(other))
        manifest.shard = (0, 1)
        return manifest, indices

    joint(sources[0])  # refuse before the folder is made
    with orderly_signals(), locked(folder):
        if Manifest.is_in(folder):
            Manifest.read(folder)  # refuses another program's file of that name
        elif holds_rows(folder):
            raise InputError(f"{folder} holds results but no manifest. Give another --out.")
        manifest, indices = joint(folder if holds_rows(folder) else sources[0])
        manifest.write(folder)
        with Store(folder, manifest.points[0].values, manifest.tables, manifest.metrics) as store:
            stored = RowIndex(folder)
            for number, (source, own_indices) in enumerate(zip(sources, indices, strict=True), 1):
                phases.announce(f"merging folder {number:,} of {len(sources):,}")
                _add_folder(source, own_indices, manifest, store, stored)
    return Results(folder)
