"""The record of a user's policy, from a file or from Python."""

import copy
import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from edgepad.algorithms.naming import Call
from edgepad.algorithms.plugins.adapter import PolicyAdapter
from edgepad.algorithms.plugins.fingerprint import describe
from edgepad.algorithms.plugins.hidden_state import UNDESCRIBED, hidden_state
from edgepad.algorithms.plugins.model_policy import ModelAdapter, ModelPolicy
from edgepad.algorithms.plugins.policy import Policy
from edgepad.algorithms.plugins.policy_files import PolicyFiles
from edgepad.algorithms.plugins.portable import portable
from edgepad.algorithms.record import Algorithm, Kind, short_hash
from edgepad.algorithms.settings import SCENARIO_KEYS, checked_settings
from edgepad.algorithms.station import SETTLINGS, StationAlgorithm
from edgepad.support.errors import InputError, suggest
from edgepad.support.paths import user_path

_CHOICES = {"settling": tuple(SETTLINGS), "schedule": ("simultaneous", "sequential", "random", "colouring")}


@contextmanager
def _loading(argument: str, remedy: str = "Mend the file") -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{argument} cannot be loaded: {type(error).__name__}: {error}. {remedy}.") from error


def _remedy(kind: type[Policy]) -> str:
    return f"Mend it, or give what it takes: {kind.__name__}({', '.join(inspect.signature(kind).parameters)})"


def _check(policy: Policy, where: str) -> None:
    decides = any(getattr(type(policy), name) is not getattr(Policy, name) for name in ("decide", "decide_cells"))
    if not decides and not isinstance(policy, ModelPolicy):
        raise InputError(f"{where} has no method decide(self, cell). Add one that returns powers [user, subchannel].")
    if isinstance(policy, ModelPolicy) and not hasattr(policy, "sizes"):
        raise InputError(f"{where} has no model. End its __init__ with super().__init__(predict, env).")
    for attribute, allowed in _CHOICES.items():
        if (value := getattr(policy, attribute)) not in allowed:
            raise InputError(f"{where} has {attribute} = {value!r}. {suggest(str(value), allowed)}")


def _divided(kind: type[Policy], call: Call, swept: Mapping[str, Any]) -> tuple[Call, dict[str, Any]]:
    """The class's own arguments, and the settings that any algorithm may have. The class has the first claim."""
    parameters, named = inspect.signature(kind).parameters, call.given(swept).named
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    settings = {k: v for k, v in named.items() if k in SCENARIO_KEYS and k not in parameters and not takes_any}
    if issubclass(kind, ModelPolicy) and (own := swept.keys() - settings.keys()):
        raise InputError(
            f"{call.head}.{min(own)} cannot be swept, since a folder keeps one model's weights under each name. "
            "List each as an algorithm of its own."
        )
    arguments = {key: value for key, value in named.items() if key not in settings}
    return call._replace(named=arguments), checked_settings(call.head, settings)


def _adapted(make_policy: Callable[[], Policy]) -> StationAlgorithm:
    policy = make_policy()
    return ModelAdapter(policy) if isinstance(policy, ModelPolicy) else PolicyAdapter(policy)


def _of_object(name: str, policy: Policy, fingerprint: str, files: PolicyFiles | None = None) -> Algorithm:
    """A model is made once, so that its weights are read once. They may lie where no description reaches them."""
    kind = Kind.DISTRIBUTED
    if isinstance(policy, ModelPolicy):
        with _loading(name, f"Let predict take a NumPy array of float32, of shape (rows, {policy.sizes.observation})"):
            fingerprint = short_hash(f"{fingerprint} {policy.sizes} {ModelAdapter(policy).probe()}")
        kind = Kind.POOLED if policy.sizes.cells else kind

    def pack() -> Callable[[], StationAlgorithm]:
        return functools.partial(_adapted, portable(name, policy, files))

    return Algorithm(name, lambda: _adapted(lambda: policy), kind, warms_up=False, fingerprint=fingerprint, pack=pack)


def _made(files: PolicyFiles, call: Call) -> Policy:
    _, positional, named = copy.deepcopy(call)  # an object may change its arguments
    policy: Policy = getattr(files.load(), call.head)(*positional, **named)
    return policy


def from_file(path_text: str, call: Call, swept: Mapping[str, Any]) -> Algorithm:
    argument, path = f"{path_text}:{call.given(swept)}", user_path(path_text)
    with _loading(argument):
        found = vars((files := PolicyFiles.read(path)).load()).items()
    classes = {n: c for n, c in found if isinstance(c, type) and issubclass(c, Policy) and c is not Policy}
    if call.head not in classes:
        remedy = suggest(call.head, classes) if classes else f"Write class {call.head}(edgepad.Policy)."
        raise InputError(f"{path} has no subclass of edgepad.Policy named {call.head}. {remedy}")
    own, settings = _divided(classes[call.head], call, swept)
    with _loading(argument, _remedy(classes[call.head])):
        policy = _made(files, own)
    _check(policy, argument)
    if isinstance(policy, ModelPolicy):
        record = _of_object(str(call), policy, files.fingerprint, files)
    else:
        make = functools.partial(_adapted, functools.partial(_made, files, own))
        record = Algorithm(str(call), make, warms_up=False, fingerprint=files.fingerprint)
    return dataclasses.replace(record, argument=argument, settings=settings)


def _fingerprint(given: Policy | type[Policy]) -> str:
    if isinstance(given, ModelPolicy):
        return describe(given)
    hidden = hidden_state(given)
    return hidden if hidden.startswith(UNDESCRIBED) else short_hash(describe(given) + hidden)


def from_python(given: Policy | type[Policy], swept: Mapping[str, Any]) -> Algorithm:
    kind = given if isinstance(given, type) else type(given)
    own, settings = _divided(kind, Call(kind.__name__), swept)
    if own.named and not isinstance(given, type):
        raise InputError(
            f"{own.head}.{min(own.named)} cannot be swept in an object that is made already. "
            f"Give the class: algorithms=[{own.head}]."
        )
    with _loading(str(own), _remedy(kind)):
        policy = given(**own.named) if isinstance(given, type) else given
    common = kind if own.named else policy  # to all points of the sweep
    name = getattr(common, "name", kind.__name__)
    _check(policy, name := kind.__name__ if isinstance(name, property) else str(name))
    record = _of_object(name, policy, _fingerprint(common))
    return dataclasses.replace(record, argument=f"FILE.py:{Call(name).given(swept)}", settings=settings)
