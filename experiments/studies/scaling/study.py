"""The scaling study: its measurements, and the file that keeps them."""

import json
import math
import platform
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pyarrow as pa

from edgepad.algorithms.record import Algorithm
from edgepad.algorithms.settings import refuse_idle_guard
from edgepad.experiments.campaign.request import sweep_points
from edgepad.experiments.execution.sizing import Size, check_algorithms_fit
from edgepad.experiments.execution.sources import drops_of, file_hashes
from edgepad.experiments.storage.identity import Identity, refuse_another
from edgepad.experiments.storage.lock import locked
from edgepad.experiments.storage.manifest import package_versions
from edgepad.experiments.storage.migration import migrated_scaling
from edgepad.experiments.storage.parts import read_part, write_part
from edgepad.experiments.storage.repair import vacate
from edgepad.experiments.storage.schema import FORMAT_VERSION
from edgepad.experiments.studies.scaling.measuring import job_of, measure_here, measure_on_workers
from edgepad.network.drops.random_drops import RandomDrops
from edgepad.network.geometry.left_out import LeftOut
from edgepad.network.scenario.keys import Scenario
from edgepad.network.scenario.mistakes import idle_keys
from edgepad.support.errors import InputError, suggest
from edgepad.support.machine import usable_cpus
from edgepad.support.quantities import check_count

FILE_NAME = "scaling.parquet"
WORKERS = "workers"
DEFAULT_AXES: dict[str, Sequence[int]] = {
    "network.cells": (7, 19, 61, 127, 331, 1027, 3169),  # whole rings of sites, which can wrap around too
    "network.users_per_cell": (2, 4, 8, 16),
    "network.subchannels": (12, 25, 50, 100),
}
_LEAST_DROPS = 3


def read_study(folder: Path) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """The measurements, and what they were made on."""
    table = read_part(folder / FILE_NAME)
    try:
        about: dict[str, Any] = json.loads(table.schema.metadata[b"edgepad"])
        newer = about["format_version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{folder / FILE_NAME} is not as edgepad wrote it. Restore it, or use another folder."
        ) from None
    if newer:
        raise InputError(f"{folder / FILE_NAME} has format {about['format_version']}. Upgrade edgepad to read it.")
    return migrated_scaling(table, about)


def _resumed(folder: Path, about: Mapping[str, Any]) -> tuple[list[dict[str, Any]], dict[str, str]]:
    """The measurements so far, and their algorithms' fingerprints."""
    if not vacate(folder):
        raise InputError(f"{folder} holds a campaign. Give another --out.")
    if not (folder / FILE_NAME).exists():
        return [], {}
    rows, stored = read_study(folder)

    def identity(study: Mapping[str, Any]) -> Identity:
        terms = {"seed": study["seed"], "--drops": study["drops"]}
        stated, left_out = Scenario.model_validate(study["scenario"]), [LeftOut(**file) for file in study["left_out"]]
        return Identity(stated, study["files"], study["algorithms"], terms, left_out)

    refuse_another("study", folder, identity(stored).differences(identity(about)))
    return rows, stored["algorithms"]


def _points(
    scenario: Scenario, seed: int, axes: Mapping[str, Sequence[Any]], workers: Sequence[int] | None
) -> list[tuple[str, int, RandomDrops]]:
    """Each axis on its own, about the scenario. With neither axes nor workers given, the default ones of both."""
    if not axes and workers is None:
        axes = {key: values for key, values in DEFAULT_AXES.items() if key not in idle_keys(scenario)}
        if "network.cells" in axes:
            axes["network.cells"] = [sites * scenario.network.sectors for sites in axes["network.cells"]]
        workers = sorted({2**power for power in range(usable_cpus().bit_length())} | {usable_cpus()})
    points = []
    for key, values in axes.items():
        if key not in DEFAULT_AXES:
            raise InputError(f"--sweep {key} is no size of the network. {suggest(key, DEFAULT_AXES)}")
        points += [
            (key, at.values[key], drops_of(at.scenario, seed)) for at in sweep_points(scenario, {}, {key: values})
        ]
    counts = [check_count("--workers", count, 1, 10**5) for count in workers or ()]
    return points + [(WORKERS, count, drops_of(scenario, seed)) for count in counts]


def measure_scaling(
    scenario: Scenario,
    folder: Path,
    algorithms: Sequence[Algorithm],
    *,
    axes: Mapping[str, Sequence[Any]],
    workers: Sequence[int] | None,
    drops: int,
    seed: int,
    address: str | None,
    say: Callable[[str], None],
) -> None:
    """Make the measurements that the folder lacks. Larger networks get fewer drops, in proportion."""
    check_count("--drops", drops, _LEAST_DROPS, 10**7)
    if duration_s := scenario.time.duration_s:
        raise InputError(
            f"The scaling study is of snapshots, and time.duration_s = {duration_s:g}. For episodes, whose power means "
            "little without their misses, use edgepad run with --sweep network.cells=7,19,61."
        )
    points, unswept = _points(scenario, seed, axes, workers), drops_of(scenario, seed)
    if address and not any(axis == WORKERS for axis, _, _ in points):
        raise InputError("--address is for the measurements against workers. Give --workers too, or drop it.")
    refuse_idle_guard(algorithms, [scenario])
    for _, _, source in points:
        check_algorithms_fit(algorithms, Size.of_source(source))
    about: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "scenario": scenario.model_dump(mode="json"),
        "files": file_hashes(scenario.network),
        "left_out": [asdict(file) for file in unswept.geometry.left_out],
        "algorithms": {algorithm.name: algorithm.edition for algorithm in algorithms},
        "seed": seed,
        "drops": drops,
        "versions": package_versions(),
        "machine": f"{usable_cpus()} CPUs, {platform.machine()}, {platform.system()}",
    }
    with locked(folder):
        rows, earlier = _resumed(folder, about)
        about["algorithms"] = earlier | about["algorithms"]
        wanted = [(axis, value, source, algorithm) for axis, value, source in points for algorithm in algorithms]
        for number, (axis, value, source, algorithm) in enumerate(wanted, 1):
            key = {"axis": axis, "value": value, "algorithm": algorithm.name}
            if any(key.items() <= row.items() for row in rows):
                continue
            say(f"{number} of {len(wanted)}: {algorithm.name} at {axis} = {value}")
            growth = max(1.0, Size.of_source(source).drop_bytes() / Size.of_source(unswept).drop_bytes())
            job = job_of(source, algorithm, max(_LEAST_DROPS, math.ceil(drops / growth)))
            rows.append(key | (measure_on_workers(job, value, address) if axis == WORKERS else measure_here(job)))
            write_part(folder, folder / FILE_NAME, pa.Table.from_pylist(rows, metadata={"edgepad": json.dumps(about)}))
