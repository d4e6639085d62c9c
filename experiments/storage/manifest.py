"""What a campaign's folder holds, and whether another run or folder may be added to it."""

import functools
import importlib.metadata
import itertools
import platform
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, Literal, Self

import pyarrow as pa
from pydantic import BaseModel, ConfigDict, Field

from edgepad.actors.runtime.pooling.installation import make_probe
from edgepad.experiments.storage.identity import Identity, edit_of
from edgepad.experiments.storage.migration import fuller
from edgepad.experiments.storage.schema import schema_of
from edgepad.experiments.storage.stamped import Stamped
from edgepad.network.geometry.left_out import LeftOut
from edgepad.network.scenario.keys import Scenario
from edgepad.network.scenario.loading import load_scenario
from edgepad.network.scenario.sweeps import is_argument
from edgepad.support.errors import InputError

_PACKAGES = ("edgepad", "numpy", "scipy", "numba", "ray", "cvxpy", "clarabel", "pyarrow")
_OVER = {float: " over numbers", int: " over numbers", str: " over text", bool: " over true and false"}


@functools.cache
def package_versions() -> dict[str, str]:
    versions = {name: importlib.metadata.version(name) for name in _PACKAGES}
    return {"python": platform.python_version(), "installation": make_probe()()} | versions


class Point(BaseModel):
    model_config = ConfigDict(ser_json_inf_nan="strings")

    values: dict[str, Any]  # of the swept keys
    channel: Literal["dense", "large"]
    drops: dict[str, int]  # asked for, by algorithm, over all shards
    settings: dict[str, dict[str, Any]] = {}  # of the algorithms that have their own, by scenario key
    variants: dict[str, str] = {}  # the fingerprints of policies' objects that were made for this point
    instances: str | None = None  # the scenario's, with this point's arguments


class Manifest(Stamped):
    model_config = Point.model_config
    file_name = "manifest.json"

    scenario: Scenario  # at the first point
    seed: int
    files: dict[str, str]  # SHA-256 of the site and user files, by key
    left_out: tuple[LeftOut, ...] = ()  # of those files, at any point
    points: list[Point]  # a row's `point` is an index into this
    algorithms: dict[str, str]  # with the fingerprint of a user's policy, a built-in one's revision, or ""
    # Fingerprints: of a user's files, in the order of their drops, or function; and of metrics, by their columns.
    own_drops: dict[str, str] = Field(default_factory=dict)
    metrics: dict[str, str] = Field(default_factory=dict)
    trace: bool
    per_user: bool
    shard: tuple[int, int]  # the folder holds the drops whose number is the first, modulo the second
    versions: list[dict[str, str]]  # each set of packages that has added rows

    @classmethod
    def read(cls, folder: Path) -> Self:
        if not (folder / cls.file_name).is_file():
            raise InputError(f"{folder} holds no campaign: it has no {cls.file_name}. Give the folder that was --out.")
        manifest = super().read(folder)
        for point in manifest.points:
            point.values = {key: float("inf") if value == "Infinity" else value for key, value in point.values.items()}
        return manifest

    @property
    def swept_keys(self) -> list[str]:
        return list(self.points[0].values)

    @property
    def tables(self) -> list[str]:
        episodes = any(point.values.get("time.duration_s", self.scenario.time.duration_s) for point in self.points)
        return ["results", "maps", *["timelines"] * episodes, *["traces"] * self.trace, *["users"] * self.per_user]

    def schema_of(self, table: str) -> pa.Schema:
        return schema_of(table, self.points[0].values, self.metrics)

    def scenario_at(self, point: int, algorithm: str = "") -> Scenario:
        """With that algorithm's own settings of the solver, if one is named."""
        at = self.points[point]
        own = {key: value for key, value in at.settings.get(algorithm, {}).items() if key.startswith("solver.")}
        scenario = self.scenario.model_copy(update={"instances": at.instances})
        return load_scenario(scenario, {key: v for key, v in at.values.items() if not is_argument(key)} | own)

    @property
    def mixed_code_note(self) -> str | None:
        """Another release may have corrected a result, so its rows must not join older ones unnoticed."""
        if len({versions["installation"] for versions in self.versions}) < 2:
            return None
        return (
            f"These rows come from different installations of edgepad (see versions in {self.file_name}). "
            "If an algorithm changed between them, run again with --redo and its name."
        )

    def in_shard(self, drops: int) -> int:
        """How many of the first `drops` belong in this folder."""
        return len(range(self.shard[0], drops, self.shard[1]))

    def _identity(self, variants: Mapping[str, str]) -> Identity:
        terms: dict[str, Any] = {"seed": self.seed, "--trace": self.trace, "--per-user": self.per_user}
        terms["the source of drops"] = "your own" if self.own_drops else "generated"
        swept = {key: "swept" + _OVER[type(v)] * is_argument(key) for key, v in self.points[0].values.items()}
        return Identity(self.scenario, self.files, self.algorithms | dict(variants), swept | terms, self.left_out)

    def differences(self, other: "Manifest") -> list[str]:
        """Why rows of `other` cannot join these."""
        stored, there, here = {frozenset(point.values.items()): point.variants for point in self.points}, {}, {}
        for point in other.points:
            for name, before in stored.get(frozenset(point.values.items()), {}).items():
                if point.variants.get(name, before) != before:
                    there[name], here[name] = before, point.variants[name]
        found = [edit_of(list(other.own_drops.items())[place], place) for place in self.changed_drops(other)[:1]]
        for name in self.metrics | other.metrics:
            if name not in self.metrics or name not in other.metrics:
                found.append(f"the metric {name} is only {'there' if name in self.metrics else 'here'}")
            elif self.metrics[name] != other.metrics[name]:
                found.append(edit_of((f"the metric {name}", other.metrics[name])))
        remedy = " (--redo {names} discards the old rows)"
        return found + self._identity(there).differences(other._identity(here), remedy)

    def changed_drops(self, other: "Manifest") -> list[int]:
        """The places in `own_drops` where both have a mark, and not the same."""
        pairs = zip(self.own_drops.values(), other.own_drops.values(), strict=False)
        return [place for place, (before, now) in enumerate(pairs) if before and now and before != now]

    def take_own_drops(self, marks: list[tuple[str, str]]) -> None:
        """A file that has moved up in the order may now be named twice, and must not take another's place."""
        self.own_drops = {}
        for name, mark in marks:
            self.own_drops[f"another {name}" if name in self.own_drops else name] = mark

    def forget_editions(self, names: Collection[str], new: "Manifest") -> None:
        """Of algorithms whose rows are about to be discarded."""
        self.algorithms |= {name: new.algorithms[name] for name in names if name in self.algorithms}
        for point in self.points:
            point.variants = {name: mark for name, mark in point.variants.items() if name not in names}

    def absorb(self, other: "Manifest") -> list[int]:
        """Add what `other` asks for. Returns the index here of each of its points."""
        index_of = {tuple(point.values.values()): index for index, point in enumerate(self.points)}
        indices = []
        for point in other.points:
            values = {key: point.values[key] for key in self.swept_keys}
            indices.append(index_of.setdefault(tuple(values.values()), len(self.points)))
            if indices[-1] == len(self.points):
                self.points.append(Point(values=values, channel=point.channel, drops={}, instances=point.instances))
            mine = self.points[indices[-1]]
            mine.drops |= {name: max(drops, mine.drops.get(name, 0)) for name, drops in point.drops.items()}
            mine.settings |= point.settings
            mine.variants |= point.variants
        for name, mark in other.algorithms.items():
            self.algorithms[name] = fuller(self.algorithms.get(name, ""), mark)
        pairs = itertools.zip_longest(other.own_drops.items(), self.own_drops.items(), fillvalue=("", ""))
        self.take_own_drops([new if new[1] or not old[0] else old for new, old in pairs])
        self.left_out = tuple(dict.fromkeys(self.left_out + other.left_out))
        self.versions += [versions for versions in other.versions if versions not in self.versions]
        return indices
