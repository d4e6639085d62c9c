"""Where a user's own drops come from: a folder of instance files, one file of many, or a function.

The driver reads files and sends their contents with each job, so nodes need no shared file system. Unpacking and
checking are left to the worker, where a bad drop fails alone.
"""

import copy
import functools
import hashlib
import io
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn, Protocol, cast

import numpy as np

from edgepad.algorithms.plugins.functions import UsersFunction
from edgepad.network.instance import Instance
from edgepad.network.instance_checks import checked
from edgepad.network.instance_files import instance_of, read_instance
from edgepad.network.instance_stacks import Stack
from edgepad.network.scenario.keys import Scenario
from edgepad.network.scenario.own import function_named
from edgepad.support.errors import InputError, RunError
from edgepad.support.phases import counted
from edgepad.tables.text import opened

Maker = Callable[[], Instance]  # it can travel
_MARK_DIGITS = 16
_UNREADABLE = "unreadable"
_CHANNELS = 1  # sets a function's random numbers apart from a central policy's


class Origin(Protocol):
    count: int | None  # of its drops

    def at(self, arguments: Mapping[str, Any]) -> "Origin":
        """With these swept arguments."""

    def maker(self, drop: int, seed: int) -> Maker: ...
    def typical_drops(self) -> Iterable[int]:
        """To size a run by, the best first."""

    def marks(self, drops: range) -> dict[str, str]:
        """Fingerprints, by name, of what gives these `drops`: one for all, or one each, empty for another shard's."""


def _digest(path: Path) -> str:
    try:
        with opened(path) as file:
            return hashlib.file_digest(cast(io.BufferedReader, file), "sha256").hexdigest()[:_MARK_DIGITS]
    except InputError:
        return _UNREADABLE


def _raise(error: InputError) -> NoReturn:
    raise error


def _changed(path: Path) -> RunError:
    return RunError(f"{path} has changed during the run. Restore it, or give another --out.")


def _natural_order(path: Path) -> tuple[list[str | int], str]:
    pieces = re.split(r"([0-9]+)", path.stem.casefold())
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)], path.name


class _Folder:
    def __init__(self, folder: Path) -> None:
        try:
            found = [p for p in folder.iterdir() if p.suffix.lower() in (".npz", ".mat") and p.name[0] != "."]
            found = [path for path in found if not path.is_dir()]
        except OSError as error:
            raise InputError(f"{folder} cannot be read: {error.strerror}.") from None
        self._folder, self._paths, self._digests = folder, sorted(found, key=_natural_order), dict[int, str]()
        self.count: int | None = len(found)
        if not found:
            raise InputError(
                f"{folder} holds no .npz or .mat file. Give the folder that holds the instances themselves."
            )
        by_stem: dict[str, Path] = {}
        for path in self._paths:
            if (twin := by_stem.setdefault(path.stem, path)) != path:
                raise InputError(f"{twin} and {path.name} may be one drop, saved twice. Remove one, or rename it.")

    def at(self, arguments: Mapping[str, Any]) -> "_Folder":
        return self

    def maker(self, drop: int, seed: int) -> Maker:
        try:
            with opened(path := self._paths[drop]) as file:
                content = file.read()
        except InputError as error:
            return functools.partial(_raise, error)
        digest = hashlib.sha256(content).hexdigest()[:_MARK_DIGITS]
        if self._digests.setdefault(drop, digest) != digest:
            raise _changed(path)
        return functools.partial(read_instance, path, content, drop)

    @functools.cached_property
    def _largest_first(self) -> list[int]:
        sizes_bytes = [path.stat().st_size if path.exists() else 0 for path in self._paths]
        return sorted(range(len(sizes_bytes)), key=lambda drop: -sizes_bytes[drop])

    def typical_drops(self) -> Iterable[int]:
        return self._largest_first

    def marks(self, drops: range) -> dict[str, str]:
        for drop in counted(drops, "reading files"):
            self._digests[drop] = _digest(self._paths[drop])
        names = (repr(path.name)[1:-1] for path in self._paths[: drops.stop])
        return {name: self._digests[drop] if drop in drops else "" for drop, name in enumerate(names)}

    def __str__(self) -> str:
        return str(self._folder)


class _StackFile:
    def __init__(self, path: Path) -> None:
        self._path, self._stack, self._as_opened = path, Stack(path), self._state(path)
        self.count: int | None = self._stack.drops

    @staticmethod
    def _state(path: Path) -> tuple[int, int] | None:
        return (status.st_size, status.st_mtime_ns) if path.exists() and (status := path.stat()) else None

    def at(self, arguments: Mapping[str, Any]) -> "_StackFile":
        return self

    def maker(self, drop: int, seed: int) -> Maker:
        if self._state(self._path) != self._as_opened:
            raise _changed(self._path)
        return functools.partial(instance_of, self._stack.arrays(drop), str(self._path), matlab=self._stack.matlab)

    def typical_drops(self) -> Iterable[int]:
        return range(self._stack.drops)

    def marks(self, drops: range) -> dict[str, str]:
        return {"the file of drops": _digest(self._path)}

    def __str__(self) -> str:
        return str(self._path)


def _made(function: UsersFunction, drop: int, seed: int) -> Instance:
    instance = function(drop, np.random.default_rng([seed, drop, _CHANNELS]))
    if not isinstance(instance, Instance):
        raise InputError(f"{function.call} returned {type(instance).__name__}. Return an edgepad.Instance.")
    try:
        return copy.deepcopy(checked(replace(instance, drop=drop)))  # it may fill the same arrays for its next drop
    except InputError as error:
        raise InputError(f"{function.call}: {error}") from None


class _Function:
    count: int | None = None

    def __init__(self, function: UsersFunction) -> None:
        self._function = function

    def at(self, arguments: Mapping[str, Any]) -> "_Function":
        if both := arguments.keys() & self._function.call.named:
            raise InputError(f"{self._function.call.head}.{min(both)} is both given and swept. Keep one of the two.")
        (function := self._function.given(arguments)).check_takes("drop", "rng")
        return _Function(function)

    def maker(self, drop: int, seed: int) -> Maker:
        return functools.partial(_made, self._function, drop, seed)

    def typical_drops(self) -> Iterable[int]:
        return range(2**31)

    def marks(self, drops: range) -> dict[str, str]:
        return {f"the function {self._function.call.head}": self._function.fingerprint}

    def __str__(self) -> str:
        return str(self._function)


def origin_of(scenario: Scenario) -> Origin | None:
    """None if the scenario's drops are generated."""
    if not scenario.instances:
        return None
    if scenario._make:
        return _Function(UsersFunction.from_python(scenario.instances.partition(":")[2], scenario._make))
    if function_named(scenario) is not None:
        return _Function(UsersFunction.from_file(scenario.instances))
    return _Folder(path) if (path := Path(scenario.instances)).is_dir() else _StackFile(path)
