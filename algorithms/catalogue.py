"""Algorithms by name, and users' own policies, in a form that can travel to any node."""

import ast
import functools
import importlib
import inspect
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from edgepad.algorithms.learned.policy import ModelPolicy
from edgepad.algorithms.plugins.fingerprint import describe, short_hash
from edgepad.algorithms.plugins.hidden_state import UNDESCRIBED, hidden_state
from edgepad.algorithms.plugins.policy_files import PolicyFiles
from edgepad.algorithms.station import MakePolicy, Policy
from edgepad.support.errors import InputError, spelt, suggest
from edgepad.support.paths import expanded, user_path

# Imported on first use, so that an actor loads only what it runs.
_POLICIES = {
    "jpad": "paper.jpad.JPad",
    "cpad": "paper.cpad.CPad",
    "jpad-printed": "paper.printed.JPadPrinted",
    "cpad-printed": "paper.printed.CPadPrinted",
    "priced": "priced.policy.Priced",
    "game": "baselines.game.Game",
    "equal-power": "paper.baselines.EqualPower",
    "all-offload": "baselines.blind.AllOffload",
    "random": "baselines.blind.CoinToss",
    "local": "paper.baselines.Local",
    "no-interference": "paper.baselines.NoInterference",
}
CENTRAL = ("no-interference-optimal", "local-search", "jpad-central", "bound", "exact")
BUILT_IN = (*_POLICIES, *CENTRAL)
# A printed algorithm with one thing changed, as in cpad-printed+admission, shows what that change does.
CHANGES = {
    "jpad-printed": ("start", "penalty", "release", "settling", "watts"),
    "cpad-printed": ("start", "decision", "admission", "settling"),
}
_DISTRIBUTED = (*_POLICIES, *(f"{name}+{change}" for name, changes in CHANGES.items() for change in changes))
# It never grows: a user's policy may already bear the name of an algorithm that is added later.
_RESERVED = (
    "jpad",
    "cpad",
    "priced",
    "equal-power",
    "local",
    "no-interference",
    "jpad-central",
    "bound",
    "exact",
    "failed",
)
# Raise an algorithm's whenever its numbers change, so that no folder mixes old and new rows.
_REVISIONS = {
    "priced": 3,
    **dict.fromkeys(("jpad", "cpad", "equal-power", "all-offload", "random", "game", "local-search"), 2),
    **dict.fromkeys(("no-interference", "no-interference-optimal"), 2),
}

AlgorithmLike = str | Policy | type[Policy]


@dataclass(frozen=True)
class Algorithm:
    name: str
    argument: str  # how --algorithms names it; empty for a policy passed from Python
    make_policy: MakePolicy | None = None  # None for one that sees the whole network
    fingerprint: str = ""  # of a user's policy's source and attributes
    model: ModelPolicy | None = None  # if it is one, until it travels
    files: PolicyFiles | None = None  # that made the `model`

    @property
    def edition(self) -> str:
        """What a folder keeps to tell whether later rows come from the same algorithm."""
        return self.fingerprint or (f"revision {_REVISIONS[self.name]}" if self.name in _REVISIONS else "")

    @property
    def file_name(self) -> str:
        """The name, unless its arguments are too long for a file's, or hold a slash or the like."""
        if re.fullmatch(r"[\w.,=()\[\] '+-]*", self.name) and len(self.name.encode()) <= 120:
            return self.name
        return f"{self.name.partition('(')[0]}-{short_hash(self.name)}"

    @property
    def skips_vacancies(self) -> bool:
        """Whether it can share a batch in which cells have spare places. A user's own bulk method would see them."""
        if self.make_policy is None:
            return False
        safe = (Policy.decide_batch, ModelPolicy.decide_batch)
        return not self.fingerprint or type(self.make_policy()).decide_batch in safe

    @property
    def compiles(self) -> bool:
        """Whether it is built in and has kernels, which a tiny drop can compile ahead of the real ones."""
        return not self.fingerprint and self.name not in ("jpad-central", "exact")


def has_own_hysteresis(name: str, edition: str) -> bool:
    """Of rows that a folder holds under this name. No first revision had any."""
    return name in _POLICIES and edition.startswith("revision ") and _built_in(name).own_hysteresis > 0


def _built_in(name: str) -> Policy:
    name, *changes = name.split("+")
    module, class_name = _POLICIES[name].rsplit(".", 1)
    policy: Policy = getattr(importlib.import_module(f"edgepad.algorithms.{module}"), class_name)(*changes)
    return policy


def _from_files(files: PolicyFiles, call: str) -> Policy:
    class_name, positional, named = _parsed_call(call)  # again for each object, which may change its arguments
    policy: Policy = getattr(files.load(), class_name)(*positional, **named)
    return policy


def _parsed_call(text: str) -> tuple[str, list[Any], dict[str, Any]]:
    """Of Name or Name(1, power_w=0.01). Arguments are literals, so none is run as code."""
    try:
        match ast.parse(text.strip(), mode="eval").body:
            case ast.Name(name):
                return name, [], {}
            case ast.Call(ast.Name(name), positional, named):
                by_name = {keyword.arg: ast.literal_eval(keyword.value) for keyword in named if keyword.arg}
                if len(by_name) == len(named):
                    return name, [ast.literal_eval(value) for value in positional], by_name
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        pass
    raise InputError(
        f"The policy {text} is not written as Name or Name(power_w=0.01, mode='fast'). Give each argument once, as a "
        "number, quoted text, True, False, None or a list of those, and quote the whole for the shell."
    )


def _call_name(text: str) -> str:
    """The same however it was spaced or ordered."""
    _parsed_call(text)
    if isinstance(call := ast.parse(text.strip(), mode="eval").body, ast.Call):
        call.keywords.sort(key=lambda keyword: str(keyword.arg))
    return ast.unparse(call).removesuffix("()")


def _check(policy: Policy, where: str) -> None:
    methods = ("decide", "decide_cells", "decide_batch")
    if all(getattr(type(policy), name) is getattr(Policy, name) for name in methods):
        raise InputError(f"{where} has no method decide(self, cell). Add one that returns powers [user, subchannel].")
    choices = {
        "settling": ("raise", "scale", "water-fill"),
        "schedule": ("simultaneous", "sequential", "random", "colouring"),
    }
    for attribute, allowed in choices.items():
        if (value := getattr(policy, attribute)) not in allowed:
            raise InputError(f"{where} has {attribute} = {value!r}. {suggest(str(value), allowed)}")


def _from_file(argument: str) -> Algorithm:
    if not (parts := _at_existing_file(argument) or re.split(r"(?<=\.py):", argument, maxsplit=1))[1:]:
        raise InputError(f"--algorithms {argument}: name a policy as FILE.py:ClassName.")
    path = user_path(parts[0])
    with _loading(argument):
        files = PolicyFiles.read(path)
    name = _call_name(parts[1])
    with _loading(argument):
        found = vars(files.load()).items()
    classes = {n: c for n, c in found if isinstance(c, type) and issubclass(c, Policy) and c is not Policy}
    if (class_name := name.partition("(")[0]) not in classes:
        remedy = suggest(class_name, classes) if classes else f"Write class {class_name}(edgepad.Policy)."
        raise InputError(f"{path} has no subclass of edgepad.Policy named {class_name}. {remedy}")
    with _loading(argument, f"Mend the file, or give what it takes: {class_name}{_parameters(classes[class_name])}"):
        policy = _from_files(files, name)
    _check(policy, argument)
    if isinstance(policy, ModelPolicy):
        return _from_model(policy, name, files.fingerprint, argument, files)
    return Algorithm(name, argument, functools.partial(_from_files, files, name), files.fingerprint)


def _from_model(
    model: ModelPolicy, name: str, code: str, argument: str = "", files: PolicyFiles | None = None
) -> Algorithm:
    """It is made once, here, so that its weights are read once. They may lie where no description reaches them."""
    if not hasattr(model, "sizes"):
        raise InputError(f"{name} has no model. End its __init__ with super().__init__(predict, env).")
    with _loading(name, f"Let predict take a NumPy array of float32, of shape (rows, {model.sizes.observation})"):
        conduct = model.conduct()
    return Algorithm(name, argument, lambda: model, short_hash(f"{code} {model.sizes} {conduct}"), model, files)


def _parameters(policy: type[Policy]) -> str:
    return f"({', '.join(inspect.signature(policy).parameters)})"


@contextmanager
def _loading(argument: str, remedy: str = "Mend the file") -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{argument} cannot be loaded: {type(error).__name__}: {error}. {remedy}.") from error


def _from_object(given: Policy | type[Policy]) -> Algorithm:
    policy = given() if isinstance(given, type) else given
    name = str(getattr(policy, "name", type(policy).__name__))
    _check(policy, name)
    if isinstance(policy, ModelPolicy):
        return _from_model(policy, name, describe(policy))
    hidden = hidden_state(policy)
    fingerprint = hidden if hidden.startswith(UNDESCRIBED) else short_hash(describe(policy) + hidden)
    return Algorithm(name, "", lambda: policy, fingerprint)


def _find(given: object) -> Algorithm:
    if isinstance(given, Policy) or (inspect.isclass(given) and issubclass(given, Policy)):
        return _from_object(given)
    if not isinstance(given, str):
        raise InputError(f"{given!r} is no algorithm. Give a name, or a subclass of edgepad.Policy.")
    name = spelt(given.strip(), (*_DISTRIBUTED, *CENTRAL))
    if name in (*_DISTRIBUTED, *CENTRAL):
        return Algorithm(name, name, None if name in CENTRAL else functools.partial(_built_in, name))
    if ".py" in name:
        return _from_file(name)
    raise InputError(
        f"Unknown algorithm {name!r}. {suggest(name, BUILT_IN)} A policy of your own is FILE.py:ClassName."
    )


def _at_existing_file(argument: str) -> list[str]:
    """The path and what follows its colon, or nothing. Either may hold ".py:" too."""
    for colon in re.finditer(r"(?<=\.py):", argument):
        path = argument[: colon.start()].strip()
        if os.path.isfile(expanded(path)):  # noqa: PTH113  # pathlib's raises for a long name
            return [path, argument[colon.end() :]]
    return []


def _is_whole_policy(argument: str) -> bool:
    try:
        return bool((parts := _at_existing_file(argument)) and ast.parse(parts[1].strip(), mode="eval"))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return False


def _split(text: str) -> Iterator[str]:
    """At the commas, but for those in a policy's path or arguments."""
    pieces = text.split(",")
    while pieces:
        joined = (",".join(pieces[:count]) for count in range(1, len(pieces) + 1))
        whole = next((item for item in joined if _is_whole_policy(item)), pieces[0])
        del pieces[: whole.count(",") + 1]
        yield whole


def _name_among(given: str, names: Sequence[str]) -> str:
    """The name that `given` spells, or else `given`. A policy may be written as in --algorithms."""
    with suppress(InputError):
        if given not in names and (name := _call_name((_at_existing_file(given) or [given])[-1])) in names:
            return name
    return spelt(given, [name for name in names if "(" not in name])


def names_among(given: str | Sequence[str], names: Sequence[str]) -> Iterator[str]:
    """The names that are spelt, and any piece that spells none. One string may list several, with commas."""
    for text in [given] if isinstance(given, str) else given:
        pieces = str(text).split(",")
        while pieces:
            spellings = {n: _name_among(",".join(pieces[:n]).strip(), names) for n in range(len(pieces), 0, -1)}
            count = next((n for n, name in spellings.items() if name in names), 1)
            del pieces[:count]
            yield spellings[count]


def find_algorithms(given: AlgorithmLike | Sequence[AlgorithmLike]) -> tuple[Algorithm, ...]:
    """Resolve names, FILE.py:ClassName and policy objects. One string may list several, with commas."""
    items = _split(given) if isinstance(given, str) else given if isinstance(given, Sequence) else [given]
    found = tuple(_find(item) for item in items)
    if not found:
        raise InputError(f"No algorithm was given. Choose from {', '.join(BUILT_IN)}.")
    names = [algorithm.name for algorithm in found]
    for algorithm in found:
        if names.count(algorithm.name) > 1 or (algorithm.fingerprint and algorithm.name in _RESERVED):
            raise InputError(f"The algorithm name {algorithm.name} is taken twice. List it once, or rename the policy.")
    return found
