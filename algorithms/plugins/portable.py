"""A policy object, in a form that can travel to nodes that lack the user's files."""

import functools
import io
import itertools
import pickle
import sys
import types
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import cloudpickle

from edgepad.algorithms.plugins.fingerprint import is_users_own, reachable
from edgepad.algorithms.plugins.hidden_state import all_reachable
from edgepad.algorithms.plugins.model_policy import ModelPolicy
from edgepad.algorithms.plugins.policy import AnyPolicy
from edgepad.algorithms.plugins.policy_files import PolicyFiles
from edgepad.support.errors import InputError


def _carry(name: str | None, meanwhile: ExitStack) -> None:
    """Have the named module pickled with its code, if it is the user's own."""
    new = name not in ("__main__", *cloudpickle.list_registry_pickle_by_value())
    if name and new and name in sys.modules and is_users_own(name):
        cloudpickle.register_pickle_by_value(sys.modules[name])
        meanwhile.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])


class _ModelPickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Carries the user's modules as it meets them, even inside a library's objects, as a network is in a trainer."""

    def __init__(self, file: io.BytesIO, meanwhile: ExitStack) -> None:
        super().__init__(file)
        self._meanwhile = meanwhile

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, type | types.FunctionType | types.ModuleType):
            name = value.__name__ if isinstance(value, types.ModuleType) else value.__module__
            if (getattr(sys.modules.get(name), "__file__", None) or "").endswith(".py"):
                _carry(name, self._meanwhile)
        return super().reducer_override(value)


def _with_own_code(root: object, reached: Iterable[Any], *, is_model: bool = False) -> bytes:
    with ExitStack() as meanwhile, io.BytesIO() as file:
        for name in {getattr(value, "__module__", getattr(value, "__name__", None)) for value in reached}:
            _carry(name, meanwhile)
        (_ModelPickler(file, meanwhile) if is_model else cloudpickle.Pickler(file)).dump(root)
        return file.getvalue()


@contextmanager
def _sending(name: str) -> Iterator[None]:
    try:
        yield
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"{name} cannot be sent to Ray's workers: {error}. Use placement inline.") from error


def pickled_function(name: str, function: Callable[..., Any]) -> bytes:
    with _sending(name):
        return _with_own_code(function, all_reachable(function))


@functools.lru_cache(maxsize=8)
def opened_once(pickled: bytes, files: PolicyFiles | None = None) -> Any:
    """In each process, since a model or a function's arrays can be large."""
    if files:
        files.load()
    return pickle.loads(pickled)


def portable(name: str, policy: AnyPolicy, files: PolicyFiles | None) -> Callable[[], AnyPolicy]:
    """What makes the object anywhere. It carries its own code, unless `files` hold that, and a model its weights."""
    is_model = isinstance(policy, ModelPolicy)
    reached = itertools.chain((value for value, _ in reachable(policy)), () if is_model else all_reachable(policy))
    with _sending(name):
        pickled = cloudpickle.dumps(policy) if files else _with_own_code(policy, reached, is_model=is_model)
    return functools.partial(opened_once, pickled, files) if is_model else functools.partial(pickle.loads, pickled)
