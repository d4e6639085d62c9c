"""What `fingerprint.describe` does not see of a policy object: the contents of a library's objects, and the like.

They are taken apart as pickle would, and not pickled, since a pickle may hold addresses and names a function
without its code. A policy that hides nothing keeps the fingerprint that folders already hold.
"""

import copyreg
import dis
import functools
import hashlib
import io
import sys
import threading
import types
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, cast

import numpy as np

from edgepad.algorithms.plugins.fingerprint import is_users_own, parts_of, reachable, with_nested
from edgepad.algorithms.plugins.policy_files import is_installed

UNDESCRIBED = "undescribed "  # begins a fingerprint that equals no other
_PLAIN = (type(None), bool, int, float, complex, str, bytes, np.generic, types.CodeType, types.ModuleType, property)
_SEEN_OR_IDLE = ("__init__", "__repr__", "__str__")
_CONTAINERS = (dict, list, tuple, set, frozenset)
_STATELESS = (type(threading.Lock()), type(threading.RLock()), types.MemberDescriptorType, types.GetSetDescriptorType)
_GLOBAL_RNG = getattr(np.random.random, "__self__", None)  # each of SciPy's distributions holds it, used or not


class _UndescribableError(Exception):
    pass


class _Plain:
    pass


def _as_pickle_would(value: Any) -> list[Any]:
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]
    except Exception as error:  # each library refuses in its own way
        raise _UndescribableError(type(value).__qualname__) from error


def _hidden(value: Any) -> list[Any]:
    """The parts that `parts_of` leaves out."""
    kind, own = type(value), is_users_own(type(value).__module__)
    if isinstance(value, type):
        special = [member for name, member in vars(value).items() if name[:2] == "__" and name not in _SEEN_OR_IDLE]
        written = [f for f in special if isinstance(f, types.FunctionType) and is_users_own(f.__module__)]
        return [f for f in written if f.__code__.co_filename != "<string>" and not hasattr(f, "__wrapped__")]
    if isinstance(value, types.FunctionType):
        in_library = not is_users_own(value.__module__) and not hasattr(value, "__wrapped__")
        return [cell.cell_contents for cell in value.__closure__ or ()] if in_library else []
    if isinstance(value, types.MethodType | types.BuiltinMethodType):
        bound = not isinstance(value.__self__, types.ModuleType | None)
        return [getattr(value, "__func__", value.__name__), value.__self__] if bound else []
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, (*_PLAIN, *_STATELESS, np.ndarray, np.ufunc)) or kind in _CONTAINERS or value is _GLOBAL_RNG:
        return []
    if isinstance(value, (*_CONTAINERS, Mapping)):
        return list(filter(None, [getattr(value, "__dict__", None), getattr(value, "default_factory", None)]))
    if (
        hasattr(value, "__wrapped__")
        or kind.__name__ == "_abc_data"
        or (isinstance(value, io.IOBase) and _is_log(value))
    ):
        return []
    if hasattr(value, "__dlpack__") and hasattr(value, "tolist"):  # a tensor's pickle holds its address
        return [hashlib.sha256(repr(value.tolist()).encode()).digest()]
    return [] if own and _has_only_a_dict(kind) else _as_pickle_would(value)


def _has_only_a_dict(kind: type) -> bool:
    """Unlike a class with slots, or one that extends a built-in type."""
    return kind.__basicsize__ <= _Plain.__basicsize__ and kind.__dictoffset__ != 0


def _is_log(file: io.IOBase) -> bool:
    return file.closed or not file.readable() or file in (sys.stdout, sys.stderr)


def _imported_within(function: types.FunctionType) -> Iterator[Any]:
    """The user's own modules that its body imports, by its own way of importing."""
    for code in with_nested(function.__code__):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME" and (level.argval or not is_installed(step.argval.partition(".")[0])):
                with suppress(Exception):  # the function will raise it, or catch it
                    load = cast(Any, function).__builtins__["__import__"]
                    yield load(step.argval, function.__globals__, None, names.argval, level.argval)


def _through_modules(function: types.FunctionType, reached: list[Any]) -> list[Any]:
    """What it may take from the user's own modules, as in `config.k` or `package.module.f`, as those now stand."""
    names = [name for code in with_nested(function.__code__) for name in code.co_names if not name.startswith("__")]
    waiting, found, seen = [*reached, *_imported_within(function)], list[Any](), set[str]()
    while waiting:
        module = waiting.pop()
        if isinstance(module, types.ModuleType) and module.__name__ not in seen and is_users_own(module.__name__):
            seen.add(module.__name__)
            found += (members := [vars(module)[name] for name in names if name in vars(module)])
            waiting += members
    return found


def _parts(value: Any, hiding: list[type]) -> tuple[str, list[Any]]:
    if isinstance(value, np.ndarray) and type(value) is np.ndarray and not value.dtype.hasobject:
        return f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}", []
    description, parts = parts_of(value)
    if description == "function":  # `parts_of` also takes the globals that merely share an attribute's name
        steps = (step for code in with_nested(value.__code__) for step in dis.get_instructions(code))
        parts[3] = [value.__globals__.get(step.argval) for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
        if beyond := _through_modules(value, parts[3] + parts[4]) + list(filter(None, [vars(value)])):
            hiding.append(type(value))
            parts.append(beyond)
    if description == "object" and any("__getstate__" in vars(base) for base in type(value).__mro__[:-1]):
        parts[1] = value.__getstate__()
    if hidden := _hidden(value):
        hiding.append(type(value))
    return description, parts + hidden


def all_reachable(root: object) -> Iterator[Any]:
    """Up to the first thing that cannot be taken apart."""
    with suppress(_UndescribableError):
        yield from (value for value, _ in reachable(root, functools.partial(_parts, hiding=[]), each_once=True))


def hidden_state(root: object, *, always: bool = False) -> str:
    """A digest of all that `root` reaches. It is empty if nothing is hidden, unless it is `always` wanted."""
    hiding, digest = list[type](), hashlib.sha256()
    try:
        for _, description in reachable(root, functools.partial(_parts, hiding=hiding), each_once=True):
            digest.update(description.encode(errors="backslashreplace"))
    except _UndescribableError as error:
        return f"{UNDESCRIBED}{error} {uuid.uuid4().hex}"
    return digest.hexdigest() if hiding or always else ""
