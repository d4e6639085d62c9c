"""The scaling study, and the file that keeps its measurements."""

import dataclasses
import json
import platform
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa

from edgepad.experiments.execution.sources import file_hashes
from edgepad.experiments.storage.identity import Identity, refuse_another
from edgepad.experiments.storage.lock import locked
from edgepad.experiments.storage.manifest import package_versions
from edgepad.experiments.storage.migration import migrated_scaling
from edgepad.experiments.storage.parts import read_part, write_part
from edgepad.experiments.storage.repair import vacate
from edgepad.experiments.storage.schema import FORMAT_VERSION
from edgepad.experiments.studies.scaling.points import ScalingRequest, points_of
from edgepad.experiments.studies.scaling.processes import idle_cpus
from edgepad.network.geometry.left_out import LeftOut
from edgepad.network.scenario.keys import Scenario
from edgepad.support.errors import InputError
from edgepad.support.machine import usable_cpus

FILE_NAME = "scaling.parquet"
_TEXTS = ("axis", "algorithm", "channel", "machine")
_COUNTS = ("value", "cells", "drops", "slots", "memory_bytes", "machines", "cpus")
_MEANS = ("time_s", "round_s", "rounds", "settling_rounds", "messages", "bytes", "settling_bytes", "short_share")
_ESTIMATES = ("power_per_user_w", "power_per_user_w_ci95", "missed_share", "missed_share_ci95")
_SCHEMA = pa.schema(
    dict.fromkeys(_TEXTS, pa.string())
    | dict.fromkeys(_COUNTS, pa.int64())
    | dict.fromkeys((*_MEANS, *_ESTIMATES, "idle_cpus"), pa.float64())
)


def read_study(folder: Path) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """The measurements, and what they were made on. A column that an earlier release did not store is None."""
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
    rows, about = migrated_scaling(table, about)
    return [dict.fromkeys(_SCHEMA.names) | {"machine": about["machine"]} | row for row in rows], about


def _resumed(folder: Path, about: Mapping[str, Any]) -> tuple[list[dict[str, Any]], dict[str, str]]:
    """The measurements so far, and their algorithms' fingerprints."""
    if not vacate(folder):
        raise InputError(f"{folder} holds a campaign. Give another --out.")
    if not (folder / FILE_NAME).exists():
        return [], {}
    rows, stored = read_study(folder)

    def identity(study: Mapping[str, Any]) -> Identity:
        terms = {"seed": study["seed"], "--drops": study["drops"] or "unset"}
        stated, left_out = Scenario.model_validate(study["scenario"]), [LeftOut(**file) for file in study["left_out"]]
        return Identity(stated, study["files"], study["algorithms"], terms, left_out)

    refuse_another("study", folder, identity(stored).differences(identity(about)))
    return rows, stored["algorithms"]


def _about(request: ScalingRequest) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "scenario": request.scenario.model_dump(mode="json"),
        "files": file_hashes(request.scenario.network),
        "left_out": [dataclasses.asdict(file) for file in request.unswept.geometry.left_out],
        "algorithms": {algorithm.name: algorithm.edition for algorithm in request.algorithms},
        "seed": request.seed,
        "drops": request.drops,
        "versions": package_versions(),
        "machine": f"{usable_cpus()} CPUs, {platform.machine()}, {platform.system()}",
    }


def measure_scaling(request: ScalingRequest, folder: Path, say: Callable[[str], None]) -> None:
    """Make the measurements that the folder lacks. Unless the drops are given, they are the folder's."""
    if request.drops is None and (folder / FILE_NAME).exists():
        request = dataclasses.replace(request, drops=read_study(folder)[1]["drops"])
    points, about = points_of(request), _about(request)
    with locked(folder):
        rows, earlier = _resumed(folder, about)
        about["algorithms"] = earlier | about["algorithms"]
        schema = _SCHEMA.with_metadata({"edgepad": json.dumps(about)})
        for number, (axis, value, algorithm, measure, on_cluster) in enumerate(points, 1):
            key = {"axis": axis, "value": value, "algorithm": algorithm}
            if not any(key.items() <= row.items() for row in rows):
                say(f"{number} of {len(points)}: {algorithm} at {axis} = {value}")
                machine = {"machine": about["machine"], "idle_cpus": None if on_cluster else idle_cpus()}
                rows.append(key | machine | measure())
                write_part(folder, folder / FILE_NAME, pa.Table.from_pylist(rows, schema))
