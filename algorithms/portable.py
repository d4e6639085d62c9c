"""A policy object, in a form that can travel to nodes that lack the user's files."""

import dataclasses
import functools
import io
import pickle
import sys
import types
from collections.abc import Iterable
from typing import Any

import cloudpickle

from edgepad.algorithms.catalogue import Algorithm
from edgepad.algorithms.fingerprint import is_users_own, reachable
from edgepad.algorithms.policy import Policy
from edgepad.algorithms.policy_files import PolicyFiles
from edgepad.network.errors import InputError


class _Scout(cloudpickle.Pickler):  # type: ignore[misc]
    """Finds the user's modules whose code lies inside a library's objects, as a network does in a trainer."""

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.modules = set[str]()

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, type | types.FunctionType):
            path = getattr(sys.modules.get(value.__module__), "__file__", None) or ""
            self.modules |= {value.__module__} if path.endswith(".py") else set()
        return super().reducer_override(value)


def _with_own_code(policy: Policy, names: Iterable[str | None]) -> bytes:
    new = set(names) - {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    modules = [sys.modules[name] for name in new if name in sys.modules and is_users_own(name)]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(policy))
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


@functools.lru_cache(maxsize=8)
def _model(pickled: bytes, files: PolicyFiles | None) -> Policy:
    """Opened once in each process, since a model can be large."""
    if files:
        files.load()
    policy: Policy = pickle.loads(pickled)
    return policy


def portable(algorithm: Algorithm) -> Algorithm:
    """Make a policy object carry its own code, and a model its weights. Any other algorithm needs nothing."""
    if algorithm.make_policy is None or (algorithm.argument and not algorithm.model):
        return algorithm
    policy = algorithm.make_policy()
    try:
        if algorithm.files:
            pickled = cloudpickle.dumps(policy)
        else:
            names = {getattr(value, "__module__", getattr(value, "__name__", None)) for value, _ in reachable(policy)}
            if algorithm.model:
                (scout := _Scout()).dump(policy)
                names |= scout.modules
            pickled = _with_own_code(policy, names)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"{algorithm.name} cannot be sent to Ray's workers: {error}. Use placement inline.") from error
    opening = functools.partial(_model, files=algorithm.files) if algorithm.model else pickle.loads
    return dataclasses.replace(algorithm, make_policy=functools.partial(opening, pickled), model=None, files=None)
