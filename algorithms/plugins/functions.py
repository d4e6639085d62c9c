"""A user's function, such as a metric, from a file or from Python. It travels as a policy does."""

import copy
import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from edgepad.algorithms.naming import Call, file_and_call
from edgepad.algorithms.plugins.hidden_state import UNDESCRIBED, hidden_state
from edgepad.algorithms.plugins.loading import loading
from edgepad.algorithms.plugins.policy_files import PolicyFiles
from edgepad.algorithms.plugins.portable import opened_once, pickled_function
from edgepad.algorithms.record import short_hash
from edgepad.support.errors import InputError, suggest
from edgepad.support.paths import user_path

Function = Callable[..., Any]


def _in_files(files: PolicyFiles, name: str) -> Function:
    function: Function = getattr(files.load(), name)
    return function


class _FromPython:
    """It is pickled only if it must travel, and then once."""

    def __init__(self, name: str, function: Function) -> None:
        self._name, self._function = name, function

    def __call__(self) -> Function:
        return self._function

    @functools.cached_property
    def _pickled(self) -> bytes:
        return pickled_function(self._name, self._function)

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial, (opened_once, self._pickled)


def _fingerprint(function: Function, call: Call) -> str:
    """Of what it reaches, and not of its whole file, in which a policy may be edited without touching it."""
    digest = hidden_state(function, always=True)
    return digest if digest.startswith(UNDESCRIBED) else short_hash(f"{digest} {call._replace(head='')}")


@dataclass(frozen=True, eq=False)
class UsersFunction:
    path: str  # as a command line would name its file
    call: Call  # its name, and the arguments that follow those of the caller
    fingerprint: str
    load: Callable[[], Function]

    @classmethod
    def from_python(cls, name: str, function: Function) -> "UsersFunction":
        held = function.keywords if isinstance(function, functools.partial) else {}
        literals = {key: value for key, value in held.items() if type(value) in (bool, int, float, str)}
        return cls(
            "FILE.py", call := Call(name, named=literals), _fingerprint(function, call), _FromPython(name, function)
        )

    @classmethod
    def from_file(cls, text: str) -> "UsersFunction":
        """`text` is FILE.py:name, or FILE.py:name(k=3)."""
        if not (parts := file_and_call(text))[1:]:
            raise InputError(f"{text} names no function. Write it as FILE.py:name.")
        call = Call.of(parts[1])
        with loading(text):
            found = vars((files := PolicyFiles.read(user_path(parts[0]))).load())
        if not callable(function := found.get(call.head)):
            names = [name for name, value in found.items() if inspect.isfunction(value)]
            raise InputError(f"{parts[0]} has no function {call.head}. {suggest(call.head, names) if names else ''}")
        return cls(parts[0], call, _fingerprint(function, call), functools.partial(_in_files, files, call.head))

    def given(self, more: Mapping[str, Any]) -> "UsersFunction":
        return replace(self, call=self.call.given(more))

    def check_takes(self, *first: str) -> None:
        """The arguments named `first`, and then its own."""
        try:
            signature = inspect.signature(self.load())
        except ValueError:  # a compiled one may not say
            return
        try:
            signature.bind(*first, *self.call.positional, **self.call.named)
        except TypeError as error:
            raise InputError(
                f"{self.call} is called with {' and '.join(first)} first, and its parameters are {signature}: {error}. "
                "Mend them, or the arguments that you give or sweep."
            ) from None

    def __call__(self, *first: Any) -> Any:
        _, positional, named = copy.deepcopy(self.call) if self.call[1] or self.call[2] else self.call
        return self.load()(*first, *positional, **named)

    def __str__(self) -> str:
        return f"{self.path}:{self.call}"
