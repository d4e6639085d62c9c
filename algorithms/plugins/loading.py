"""The record of a user's policy, from a file or from Python."""

import copy
import dataclasses
import functools
import inspect
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, get_args

from edgepad.algorithms.naming import Call
from edgepad.algorithms.plugins.adapter import check_attributes
from edgepad.algorithms.plugins.central_adapter import CentralAdapter
from edgepad.algorithms.plugins.fingerprint import describe
from edgepad.algorithms.plugins.hidden_state import UNDESCRIBED, hidden_state
from edgepad.algorithms.plugins.model_policy import ModelAdapter, ModelPolicy
from edgepad.algorithms.plugins.policy import AnyPolicy, CentralPolicy, Policy
from edgepad.algorithms.plugins.policy_files import PolicyFiles
from edgepad.algorithms.plugins.portable import portable
from edgepad.algorithms.plugins.state_watch import WatchedPolicy
from edgepad.algorithms.record import Algorithm, Implementation, Kind, short_hash
from edgepad.algorithms.settings import SCENARIO_KEYS, checked_settings
from edgepad.support.errors import InputError, suggest
from edgepad.support.paths import user_path

TakeSwept = Callable[[Sequence[str], Collection[str]], dict[str, Any]]  # given its names, and its fixed arguments


@contextmanager
def loading(argument: str, remedy: str = "Mend the file") -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{argument} cannot be loaded: {type(error).__name__}: {error}. {remedy}.") from error


def _remedy(kind: type[AnyPolicy]) -> str:
    return f"Mend it, or give what it takes: {kind.__name__}({', '.join(inspect.signature(kind).parameters)})"


def _check(policy: AnyPolicy, where: str) -> None:
    if isinstance(policy, CentralPolicy):
        if type(policy).solve is CentralPolicy.solve:
            raise InputError(f"{where} has no method solve(self, instance, rng). Add one that returns powers.")
        return
    decides = any(getattr(type(policy), name) is not getattr(Policy, name) for name in ("decide", "decide_cells"))
    if not decides and not isinstance(policy, ModelPolicy):
        raise InputError(f"{where} has no method decide(self, cell). Add one that returns powers [user, subchannel].")
    if isinstance(policy, ModelPolicy) and not hasattr(policy, "sizes"):
        raise InputError(f"{where} has no model. End its __init__ with super().__init__(predict, env).")
    if isinstance(policy, ModelPolicy) and policy.neighbour_hops:
        raise InputError(f"{where} has neighbour_hops, and a model's observations hold no messages. Remove it.")
    check_attributes(policy, where)


def _kind_of(policy: AnyPolicy) -> Kind:
    if isinstance(policy, CentralPolicy):
        return Kind.CENTRAL
    return Kind.POOLED if isinstance(policy, ModelPolicy) and policy.sizes.cells else Kind.DISTRIBUTED


def _divided(kind: type[AnyPolicy], call: Call) -> tuple[Call, dict[str, Any]]:
    """The class's own arguments, and the settings that any algorithm may have. The class has the first claim."""
    parameters = inspect.signature(kind).parameters
    takes_any = issubclass(kind, CentralPolicy)  # no setting of the rounds could act on it
    takes_any |= any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    settings = {k: v for k, v in call.named.items() if k in SCENARIO_KEYS and k not in parameters and not takes_any}
    arguments = {key: value for key, value in call.named.items() if key not in settings}
    return call._replace(named=arguments), checked_settings(call.head, settings)


def _adapted(make_policy: Callable[[], AnyPolicy]) -> Implementation:
    if isinstance(policy := make_policy(), CentralPolicy):
        return CentralAdapter(policy)
    return ModelAdapter(policy) if isinstance(policy, ModelPolicy) else WatchedPolicy(policy)


def _of_object(name: str, policy: AnyPolicy, fingerprint: str, files: PolicyFiles | None = None) -> Algorithm:
    """A model is made once, so that its weights are read once. They may lie where no description reaches them."""
    kind = _kind_of(policy)
    if isinstance(policy, ModelPolicy):
        with loading(name, f"Let predict take a NumPy array of float32, of shape (rows, {policy.sizes.observation})"):
            fingerprint = short_hash(f"{fingerprint} {policy.sizes} {ModelAdapter(policy).probe()}")

    def pack() -> Callable[[], Implementation]:
        return functools.partial(_adapted, portable(name, policy, files))

    return Algorithm(name, lambda: _adapted(lambda: policy), kind, warms_up=False, fingerprint=fingerprint, pack=pack)


def _made(files: PolicyFiles, call: Call) -> AnyPolicy:
    _, positional, named = copy.deepcopy(call)  # an object may change its arguments
    policy: AnyPolicy = getattr(files.load(), call.head)(*positional, **named)
    return policy


def from_file(path_text: str, call: Call, take_swept: TakeSwept) -> Algorithm:
    argument, path = f"{path_text}:{call}", user_path(path_text)
    with loading(argument):
        found = vars((files := PolicyFiles.read(path)).load()).items()
    classes = {
        n: c for n, c in found if isinstance(c, type) and issubclass(c, AnyPolicy) and c not in get_args(AnyPolicy)
    }
    if call.head not in classes:
        remedy = suggest(call.head, classes) if classes else f"Write class {call.head}(edgepad.Policy)."
        raise InputError(f"{path} has no subclass of edgepad.Policy or CentralPolicy named {call.head}. {remedy}")
    kind = classes[call.head]
    swept = take_swept([call.head], [*list(inspect.signature(kind).parameters)[: len(call.positional)], *call.named])
    own, settings = _divided(kind, call.given(swept))
    with loading(argument := f"{path_text}:{call.given(swept)}", _remedy(kind)):
        policy = _made(files, own)
    _check(policy, argument)
    if isinstance(policy, ModelPolicy):
        record = _of_object(str(call), policy, files.fingerprint, files)
        if swept.keys() - settings.keys():
            record = dataclasses.replace(record, fingerprint=files.fingerprint, variant=record.fingerprint)
    else:
        make = functools.partial(_adapted, functools.partial(_made, files, own))
        record = Algorithm(str(call), make, _kind_of(policy), warms_up=False, fingerprint=files.fingerprint)
    return dataclasses.replace(record, argument=argument, settings=settings)


def _fingerprint(given: AnyPolicy | type[AnyPolicy]) -> str:
    if isinstance(given, ModelPolicy):
        return describe(given)
    hidden = hidden_state(given)
    return hidden if hidden.startswith(UNDESCRIBED) else short_hash(describe(given) + hidden)


def _name_of(given: AnyPolicy | type[AnyPolicy], kind: type[AnyPolicy]) -> str:
    name = getattr(given, "name", kind.__name__)
    return kind.__name__ if isinstance(name, property) else str(name)


def from_python(given: AnyPolicy | type[AnyPolicy], take_swept: TakeSwept) -> Algorithm:
    kind = given if isinstance(given, type) else type(given)
    fixed = () if given is kind else inspect.signature(kind).parameters  # an object is made already
    swept = take_swept([kind.__name__, _name_of(given, kind)], fixed)
    own, settings = _divided(kind, Call(kind.__name__, named=swept))
    if own.named and given is not kind:
        remedy = (
            "A central policy has none." if isinstance(given, CentralPolicy) else suggest(min(own.named), SCENARIO_KEYS)
        )
        raise InputError(f"{own.head}.{min(own.named)} is no setting. {remedy}")
    with loading(str(own), _remedy(kind)):
        policy = given(**own.named) if isinstance(given, type) else given
    _check(policy, name := _name_of(kind if own.named else policy, kind))
    record = _of_object(name, policy, _fingerprint(policy))
    if own.named:  # all points have the class in common
        record = dataclasses.replace(record, fingerprint=_fingerprint(kind), variant=record.fingerprint)
    return dataclasses.replace(record, argument=f"FILE.py:{Call(name, named=swept)}", settings=settings)
