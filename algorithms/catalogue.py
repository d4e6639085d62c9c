"""Algorithms by name, and users' own policies, in a form that can travel to any node."""

import functools
import hashlib
import importlib
import inspect
import os
import sys
import types
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from edgepad.algorithms.policy import MakePolicy, Policy
from edgepad.network.errors import InputError, suggest
from edgepad.network.files.paths import expanded, user_path

# Imported on first use, so that an actor loads only what it runs.
_POLICIES = {
    "jpad": "paper.jpad.JPad",
    "cpad": "paper.cpad.CPad",
    "priced": "priced.policy.Priced",
    "equal-power": "paper.baselines.EqualPower",
    "local": "paper.baselines.Local",
    "no-interference": "paper.baselines.NoInterference",
}
CENTRAL = ("jpad-central", "bound", "exact")
BUILT_IN = (*_POLICIES, *CENTRAL)

AlgorithmLike = str | Policy | type[Policy]


@dataclass(frozen=True)
class Algorithm:
    name: str
    argument: str  # how --algorithms names it; empty for a policy passed from Python
    make_policy: MakePolicy | None = None  # None for one that sees the whole network
    fingerprint: str = ""  # of a user's policy's source and attributes

    @property
    def compiles(self) -> bool:
        """Whether it is built in and has kernels, which a tiny drop can compile ahead of the real ones."""
        return self.name in (*_POLICIES, "bound")


def _built_in(name: str) -> Policy:
    module, class_name = _POLICIES[name].rsplit(".", 1)
    policy: Policy = getattr(importlib.import_module(f"edgepad.algorithms.{module}"), class_name)()
    return policy


@functools.cache
def _module(source: str, path: str) -> types.ModuleType:
    module = types.ModuleType(f"edgepad_policy_{_hash(source)}")
    module.__file__ = path
    sys.modules[module.__name__] = module  # dataclasses look their module up
    exec(compile(source, path, "exec"), vars(module))
    return module


def _from_source(source: str, path: str, class_name: str) -> Policy:
    policy: Policy = getattr(_module(source, path), class_name)()
    return policy


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _check(policy: Policy, where: str) -> None:
    if type(policy).decide is Policy.decide and type(policy).decide_batch is Policy.decide_batch:
        raise InputError(f"{where} has no method decide(self, cell). Add one that returns powers [user, subchannel].")
    choices = {
        "settling": ("raise", "scale", "water-fill"),
        "schedule": ("simultaneous", "sequential", "random", "colouring"),
    }
    for attribute, allowed in choices.items():
        if (value := getattr(policy, attribute)) not in allowed:
            raise InputError(f"{where} has {attribute} = {value!r}. {suggest(str(value), allowed)}")


def _from_file(argument: str) -> Algorithm:
    from edgepad.network.files.text import read_text

    path, _, class_name = argument.rpartition(":")
    if not path.endswith(".py"):
        raise InputError(f"--algorithms {argument}: name a policy as FILE.py:ClassName.")
    path = str(user_path(path))
    source = read_text(Path(path))
    try:
        classes = {
            name: value
            for name, value in vars(_module(source, path)).items()
            if isinstance(value, type) and issubclass(value, Policy) and value is not Policy
        }
        policy = classes[class_name]() if class_name in classes else None
    except Exception as error:
        raise InputError(f"{argument} cannot be loaded: {type(error).__name__}: {error}. Mend the file.") from error
    if policy is None:
        remedy = suggest(class_name, classes) if classes else f"Write class {class_name}(edgepad.Policy)."
        raise InputError(f"{path} has no subclass of edgepad.Policy named {class_name}. {remedy}")
    _check(policy, argument)
    return Algorithm(class_name, argument, functools.partial(_from_source, source, path, class_name), _hash(source))


def _from_object(given: Policy | type[Policy]) -> Algorithm:
    from edgepad.algorithms.fingerprint import describe

    policy = given() if isinstance(given, type) else given
    name = str(getattr(policy, "name", type(policy).__name__))
    _check(policy, name)
    return Algorithm(name, "", lambda: policy, _hash(describe(policy)))


def _find(given: object) -> Algorithm:
    if isinstance(given, Policy) or (inspect.isclass(given) and issubclass(given, Policy)):
        return _from_object(given)
    if not isinstance(given, str):
        raise InputError(f"{given!r} is no algorithm. Give a name, or a subclass of edgepad.Policy.")
    name = given.strip()
    if name in BUILT_IN:
        return Algorithm(name, name, functools.partial(_built_in, name) if name in _POLICIES else None)
    if ".py" in name:
        return _from_file(name)
    raise InputError(
        f"Unknown algorithm {name!r}. {suggest(name, BUILT_IN)} A policy of your own is FILE.py:ClassName."
    )


def _split(text: str) -> Iterator[str]:
    """At the commas, but for those in the path of a policy's file."""
    pieces = text.split(",")
    while pieces:
        joined = (",".join(pieces[:count]) for count in range(1, len(pieces) + 1))
        whole = next((item for item in joined if _names_a_file(item)), pieces[0])
        del pieces[: whole.count(",") + 1]
        yield whole


def _names_a_file(argument: str) -> bool:
    path = argument.strip().rpartition(":")[0]
    return path.endswith(".py") and os.path.isfile(expanded(path))  # noqa: PTH113  # pathlib's raises for a long name


def find_algorithms(given: AlgorithmLike | Sequence[AlgorithmLike]) -> tuple[Algorithm, ...]:
    """Resolve names, FILE.py:ClassName and policy objects. One string may list several, with commas."""
    items = _split(given) if isinstance(given, str) else given if isinstance(given, Sequence) else [given]
    found = tuple(_find(item) for item in items)
    if not found:
        raise InputError(f"No algorithm was given. Choose from {', '.join(BUILT_IN)}.")
    names = [algorithm.name for algorithm in found]
    for algorithm in found:
        if names.count(algorithm.name) > 1 or (algorithm.fingerprint and algorithm.name in (*BUILT_IN, "failed")):
            raise InputError(f"The algorithm name {algorithm.name} is taken twice. List it once, or rename the policy.")
    return found
