"""A policy's file and the files beside it that it imports, as text that can run on any node.

Each set of files gets a package of its own. So two policies may each have a helpers.py, an edit takes effect in a
running notebook, and nothing is added to `sys.path`.
"""

import ast
import builtins
import functools
import importlib
import importlib.abc
import importlib.machinery
import importlib.util
import sys
import types
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from edgepad.algorithms.plugins.fingerprint import in_a_library
from edgepad.algorithms.record import short_hash
from edgepad.tables.text import read_text


class Source(NamedTuple):
    path: str
    text: str

    @property
    def is_package(self) -> bool:
        return Path(self.path).name == "__init__.py"


def _imported(source: Source, package: str) -> Iterator[tuple[str, bool]]:
    """Every name that may be a module, even in a function, and whether it is imported relatively."""
    for node in ast.walk(ast.parse(source.text, source.path)):
        if isinstance(node, ast.Import):
            yield from ((alias.name, False) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = package.split(".") if package and node.level else []
            base = [*above[: len(above) + 1 - node.level], *filter(None, [node.module])]
            yield from ((".".join([*base, alias.name]), node.level > 0) for alias in node.names)


def is_installed(name: str) -> bool:
    if name in ("edgepad", *sys.stdlib_module_names):
        return True
    module = sys.modules.get(name)
    spec = getattr(module, "__spec__", None) if module else importlib.util.find_spec(name)
    return bool(spec and any(map(in_a_library, [spec.origin or "", *(spec.submodule_search_locations or ())])))


def _beside(folder: Path, name: str) -> Iterator[tuple[str, Source]]:
    """The packages down to the module `name`, and it, as far as there are files for them."""
    parts, bare_folders = name.split("."), list[tuple[str, Source]]()
    for depth in range(1, len(parts) + 1):
        module, place = ".".join(parts[:depth]), folder.joinpath(*parts[:depth])
        paths = place / "__init__.py", place.parent / f"{place.name}.py"
        if path := next((path for path in paths if path.is_file()), None):
            yield from (*bare_folders, (module, Source(str(path), read_text(path))))
        else:
            bare_folders.append((module, Source(str(paths[0]), "")))


@dataclass(frozen=True)
class PolicyFiles:
    main: str  # the module of the file that was named
    modules: tuple[tuple[str, Source], ...]

    @classmethod
    def read(cls, path: Path) -> "PolicyFiles":
        """An installed library comes before a file of the same name."""
        main = path.stem if path.stem.isidentifier() and not is_installed(path.stem) else "_policy_file"
        found, waiting = {main: Source(str(path), read_text(path))}, [main]
        folder = path.resolve().parent
        while waiting:
            source = found[module := waiting.pop()]
            package = module if source.is_package and module != main else module.rpartition(".")[0]
            for name, relative in _imported(source, package):
                if relative or not is_installed(name.partition(".")[0]):
                    new = {other: text for other, text in _beside(folder, name) if other not in found}
                    found |= new
                    waiting += new
        return cls(main, tuple(sorted(found.items())))

    @property
    def fingerprint(self) -> str:
        """The named file's, and after a + that of any others. Moving the folder changes neither."""
        others = [(name, source.text) for name, source in self.modules if name != self.main]
        return short_hash(dict(self.modules)[self.main].text) + (f"+{short_hash(repr(others))}" if others else "")

    def load(self) -> types.ModuleType:
        return importlib.import_module(f"{_importer(self).package}.{self.main}")


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self, files: PolicyFiles) -> None:
        self.package = f"edgepad_policy_{short_hash(repr(files))}"
        self._sources = {f"{self.package}.{name}": source for name, source in files.modules}
        self._sources[self.package] = Source("__init__.py", "")

    def find_spec(self, fullname: str, path: object, target: object = None) -> importlib.machinery.ModuleSpec | None:
        if (source := self._sources.get(fullname)) is None:
            return None
        spec = importlib.machinery.ModuleSpec(fullname, self, is_package=source.is_package)
        if source.is_package and fullname != self.package:  # for its compiled modules, which do not travel
            spec.submodule_search_locations = [str(Path(source.path).parent)]
        return spec

    def exec_module(self, module: types.ModuleType) -> None:
        source = self._sources[module.__name__]
        vars(module).update(__file__=source.path, __builtins__=vars(builtins) | {"__import__": self._import})
        exec(compile(source.text, source.path, "exec"), vars(module))

    def _import(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Any = None,
        fromlist: Sequence[str] = (),
        level: int = 0,
    ) -> types.ModuleType:
        """A name of one of the files is taken as relative to their package."""
        if not level and f"{self.package}.{name.partition('.')[0]}" in self._sources:
            globals, level = {"__package__": self.package}, 1
        return builtins.__import__(name, globals, locals, fromlist, level)


@functools.cache
def _importer(files: PolicyFiles) -> _Importer:
    sys.meta_path.insert(0, importer := _Importer(files))
    return importer
