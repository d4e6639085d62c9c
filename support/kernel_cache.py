"""Compiled kernels on disk, each under a hash of all that went into it, so that none can be stale.

Numba's own cache misses changes to the kernels and constants that a kernel imports, and its index files can pair a
signature with another's code when several processes write them. Here the hash is of what is in memory, which is what
Numba compiles, and each entry is one file that is never changed. A cache that fails costs time and nothing else.
"""

import enum
import errno
import hashlib
import itertools
import os
import pickle
import socket
import sys
import tempfile
import time
import types
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import bytecode, caching, compiler, compiler_lock, serialize, sigutils
from numba.core.runtime import rtsys

from edgepad.support import phases

_LAYOUT = 2  # of an entry: raise it when old ones must not be read
_VERSIONS = (_LAYOUT, sys.version, np.__version__, numba.__version__, llvmlite.__version__)
_LONGEST_COMPILE_S = 300.0
_POLL_S = 0.02


def _number_functions_apart() -> None:
    """Numba names machine code by a count that starts at 1 in each process, and links equal names to one function.

    So a sort from one process's entry could be run for an argsort from another's.
    """
    bytecode.FunctionIdentity._unique_ids = itertools.count(uuid.uuid4().int >> 64)


_number_functions_apart()
os.register_at_fork(after_in_child=_number_functions_apart)


def _names(code: types.CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(c) for c in code.co_consts if isinstance(c, types.CodeType)))


def _frozen(value: Any, names: set[str]) -> Any:
    """What Numba builds into a kernel that uses `value`. Of a module, that is its attributes among `names`."""
    if numba.extending.is_jitted(value):
        return value._cache.recipes()
    if isinstance(value, types.CodeType):
        return value.co_code, value.co_names, value.co_varnames, _frozen(value.co_consts, names)
    if isinstance(value, types.ModuleType):
        library = value.__name__.partition(".")[0] in ("math", "numba", "numpy")
        return value.__name__, library or _used(vars(value), names)
    if isinstance(value, type):
        members = list(value) if issubclass(value, enum.Enum) else getattr(value, "_field_defaults", None)
        return value.__module__, value.__qualname__, getattr(value, "_fields", None), members
    if isinstance(value, numba.types.BaseTuple):  # its name leaves out the order of a named tuple's fields
        return _frozen(getattr(value, "instance_class", tuple), names), _frozen(tuple(value), names)
    if isinstance(value, tuple):
        return _frozen(type(value), names), [_frozen(item, names) for item in value]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    return type(value), str(value) if isinstance(value, numba.types.Type) else value


def _used(namespace: dict[str, Any], names: set[str]) -> list[Any]:
    return [(name, _frozen(namespace[name], names - {name})) for name in sorted(names) if name in namespace]


def _hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:32]


def _folders() -> Iterator[Path]:
    """Best first. The last is on this node, for when the install is read-only and the home folder is full."""
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, "edgepad")
    else:
        yield Path(__file__).resolve().parent / "__pycache__" / "kernels"
        with suppress(RuntimeError):  # there is no home folder
            yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "edgepad")
    with suppress(OSError):
        yield Path(tempfile.gettempdir(), f"edgepad-kernels-{os.getuid()}")


def _is_safe(folder: Path) -> bool:
    """An entry is code. Where anyone may make a folder, as in /tmp, it must be this user's own."""
    return not folder.parent.stat().st_mode & 0o002 or folder.lstat().st_uid == os.getuid()


def _read(name: str) -> bytes | None:
    for folder in _folders():
        with suppress(OSError):
            content = (folder / name).read_bytes() if _is_safe(folder) else b""
            if content[:32] == hashlib.sha256(content[32:]).digest():
                return content[32:]
    return None


def _write(name: str, content: bytes) -> None:
    for folder in _folders():
        partial = folder / f".{uuid.uuid4().hex}"
        try:
            folder.mkdir(0o755, parents=True, exist_ok=True)
            if _is_safe(folder):
                partial.touch(0o644)
                partial.write_bytes(hashlib.sha256(content).digest() + content)
                partial.replace(folder / name)
                return
        except OSError:
            with suppress(OSError):
                partial.unlink()


def _is_held(lock: socket.socket, address: str) -> bool:
    """Whether another process has this name. If not, `lock` takes it, where the system has such names."""
    try:
        lock.bind(address)
    except OSError as error:
        return error.errno == errno.EADDRINUSE
    return False


@contextmanager
def _after_any_other(key: str) -> Iterator[None]:
    """Wait for a process on this node that is in this block already, and will store where this one reads.

    The lock is a name among Linux's abstract sockets: it needs no disk, and goes with its holder. Waiters poll, as a
    holder that is yet to listen would refuse a connection. They let go at once, so that they do not queue up when
    nothing could be stored. On other systems nobody waits.
    """
    address = "\0edgepad-" + _hash((os.getuid(), next(_folders()), key))
    with socket.socket(socket.AF_UNIX) as lock:
        if _is_held(lock, address):
            deadline_s = time.monotonic() + _LONGEST_COMPILE_S
            while _is_held(lock, address) and time.monotonic() < deadline_s:
                time.sleep(_POLL_S)
            lock.close()
        yield


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """Takes the place of a Numba dispatcher's own cache."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher, self._compile = dispatcher, dispatcher.compile
        self._recipes: set[str] = set()
        dispatcher._cache, dispatcher.compile = self, self._compile_once_a_node

    def recipes(self) -> list[str]:
        """A hash of the code and all that it uses. There are several only if a constant was changed while running."""
        function = self._dispatcher.py_func
        code, names = function.__code__, _names(function.__code__)
        own = (code, function.__defaults__, *(cell.cell_contents for cell in function.__closure__ or ()))
        options = (function.__module__, function.__qualname__, sorted(self._dispatcher.targetoptions.items()))
        self._recipes.add(_hash((options, _frozen(own, names), _used(function.__globals__, names))))
        return sorted(self._recipes)

    def _key(self, signature: Any) -> str:
        arguments, returned = sigutils.normalize_signature(signature)
        settings = sorted(
            item for item in os.environ.items() if item[0].startswith("NUMBA_") and "CACHE" not in item[0]
        )
        machine = (self._dispatcher.targetctx.codegen().magic_tuple(), numba.config.USING_SVML, settings, _VERSIONS)
        return _hash((self.recipes(), _frozen((*arguments, returned), set()), machine))

    def _compile_once_a_node(self, signature: Any) -> Any:
        with compiler_lock.global_compiler_lock:  # first, so that two threads cannot hold one lock each
            known = tuple(sigutils.normalize_signature(signature)[0]) in self._dispatcher.overloads
            if known or _read(key := self._key(signature)):
                return self._compile(signature)
            phases.announce(phases.COMPILING)
            with _after_any_other(key):
                return self._compile(signature)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if (content := _read(self._key(sig))) is None:
            return None
        rtsys.initialize(target_context)  # Numba's own cache loads the whole compiler here, which takes 0.3 s
        try:
            parts = pickle.loads(content)
        except (ImportError, AttributeError):  # it names a class that has moved since
            return None
        return compiler.CompileResult._rebuild(target_context, *parts)

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:
            _write(self._key(sig), serialize.dumps(cres._reduce()))
