"""A description of a policy object that changes when its code or its parameters do, wherever it was defined."""

import inspect
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_ONCE = (type, types.FunctionType, dict, list)
_SHARED = (type(None), str, bytes, int, float, complex, tuple, frozenset, np.generic)


def in_a_library(path: str) -> bool:
    return path.startswith(_LIBRARY_FOLDERS) or "site-packages" in path


def is_users_own(module_name: str | None) -> bool:
    """Whether a module is the user's script, notebook or loose file, and so absent from other nodes."""
    if not isinstance(module_name, str) or module_name.partition(".")[0] in ("edgepad", *sys.stdlib_module_names):
        return False
    return not in_a_library(getattr(sys.modules.get(module_name), "__file__", None) or "")


def with_nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from with_nested(constant)


def parts_of(value: Any) -> tuple[str, list[Any]]:
    """A value's own description, and the values that it refers to."""
    if value is None or isinstance(value, str | bytes | int | float | complex | np.generic):
        return repr(value), []
    if isinstance(value, np.ndarray):
        return f"array{value.shape}", value.ravel().tolist()
    if isinstance(value, Mapping):
        return "mapping", [part for item in value.items() for part in item]
    if isinstance(value, list | tuple | set | frozenset):
        return "items", sorted(value, key=repr) if isinstance(value, set | frozenset) else list(value)
    if isinstance(value, types.CodeType):
        return value.co_code.hex(), [value.co_names, value.co_consts]
    if isinstance(value, types.ModuleType):
        if not is_users_own(value.__name__):
            return value.__name__, []
        with suppress(OSError, TypeError):  # a folder without __init__.py has no text, nor has a compiled module
            return inspect.getsource(value), []
        return "module", []
    if isinstance(value, property):
        return "property", [value.fget]
    if hasattr(value, "__wrapped__"):
        return "wrapper", [value.__wrapped__]
    if isinstance(value, types.FunctionType) and is_users_own(value.__module__):
        used = [value.__globals__.get(name) for code in with_nested(value.__code__) for name in code.co_names]
        enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
        return "function", [value.__code__, value.__defaults__, value.__kwdefaults__, used, enclosed]
    if isinstance(value, type) and is_users_own(value.__module__):
        members = {name: member for name, member in vars(value).items() if name == "__init__" or name[:2] != "__"}
        return "class", [value.__bases__, members]
    if is_users_own(type(value).__module__):
        return "object", [type(value), getattr(value, "__dict__", None)]
    return getattr(value, "__qualname__", type(value).__qualname__), []


def reachable(
    root: object, parts_of: Callable[[Any], tuple[str, list[Any]]] = parts_of, *, each_once: bool = False
) -> Iterator[tuple[Any, str]]:
    """Everything of the user's own that `root` refers to, each with its description.

    Classes, functions, dicts and lists come once, or with `each_once` all but the values that Python may share.
    """
    waiting, seen = [root], {}
    while waiting:
        value = waiting.pop()
        if id(value) in seen and (isinstance(value, _ONCE) or (each_once and not isinstance(value, _SHARED))):
            continue
        seen[id(value)] = value  # kept alive, so that its id is not reused
        description, parts = parts_of(value)
        yield value, description
        waiting += parts


def describe(root: object) -> str:
    return "\n".join(description for _, description in reachable(root))
