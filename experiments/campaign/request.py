"""Which rows a campaign is to hold: the points of its sweep, its drops and its algorithms."""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from edgepad.algorithms.choosing import AlgorithmLike
from edgepad.experiments.campaign.metrics import MetricsLike
from edgepad.network.scenario.keys import Scenario
from edgepad.network.scenario.loading import TEXT_KEYS, ScenarioLike, flattened, load_scenario
from edgepad.network.scenario.own import function_named
from edgepad.network.scenario.sweeps import MAX_POINTS, is_argument, sweep_values, too_many_points
from edgepad.support.errors import InputError
from edgepad.support.phases import counted

Sweep = Mapping[str, Iterable[Any]] | Sequence[Mapping[str, Any]]  # all combinations, or these very points


@dataclass(frozen=True)
class CampaignRequest:
    """The options of `edgepad run` that decide what is stored, as the user gave them. `Execution` has the others."""

    scenario: ScenarioLike
    algorithms: AlgorithmLike | Sequence[AlgorithmLike] = ("jpad", "cpad")
    drops: float | str | None = None
    seed: float | str = 0
    settings: Mapping[str, Any] = field(default_factory=dict)
    sweep: Sweep = field(default_factory=dict)
    redo: str | Sequence[str] | None = None
    precision: float | str | None = None
    shard: str | None = None
    trace: bool = False
    per_user: bool = False
    metrics: MetricsLike = ()
    stored_keys: Sequence[str] = ()  # that the folder sweeps already
    resumable: bool = True  # its folder is kept
    on_discarded: Callable[[], None] = lambda: None  # called once the rows that `redo` names are gone


def given_points(sweep: Sweep) -> list[Mapping[str, Any]]:
    """Of combinations, the last key varies fastest."""
    if isinstance(sweep, Mapping):
        axes = {key: sweep_values(key, values) for key, values in sweep.items()}
        count, combinations = math.prod(map(len, axes.values())), itertools.product(*axes.values())
        points: Iterator[Any] = (dict(zip(axes, values, strict=True)) for values in combinations)
    elif isinstance(sweep, Sequence) and all(isinstance(point, Mapping) for point in sweep):
        count, points = len(sweep), iter(sweep)
    else:
        raise InputError(
            "sweep is no dict of lists and no list of dicts. Give {'task.bits': [1e5, 2e5]} for all combinations, "
            "or [{'task.bits': 1e5}, {'task.bits': 2e5}] for those points."
        )
    if count > MAX_POINTS:
        raise too_many_points(f"{count:,}")
    return list(points)


class SweptPoint(NamedTuple):
    values: dict[str, Any]  # of all swept keys, as stored
    scenario: Scenario
    arguments: dict[str, Any]  # of the algorithms, as given
    own_arguments: dict[str, Any]  # of the function that makes the drops, by their bare names


def _all_arguments(point: Mapping[str, Any]) -> dict[str, Any]:
    given = {key: v.item() if isinstance(v, np.generic) else v for key, v in point.items() if is_argument(key)}
    for key, value in given.items():
        if not isinstance(value, int | float | str) or value != value or (type(value) is int and abs(value) > 2**53):
            raise InputError(f"{key} cannot be swept over {value!r}. Give numbers up to 2^53, text, or true and false.")
    return given


def _is_own(key: str, scenario: Scenario) -> bool:
    return key.rpartition(".")[0] == function_named(scenario)


def first_arguments(scenario: ScenarioLike, point: Mapping[str, Any]) -> dict[str, Any]:
    """The algorithms' at that point, so that they can be refused before a long sweep is read."""
    base = load_scenario(scenario)
    return {key: value for key, value in _all_arguments(point).items() if not _is_own(key, base)}


def _stored(argument: Any) -> Any:
    """A column has one type, and a later run may add 1.5 to 1 and 2."""
    return float(argument) if type(argument) is int else argument


def sweep_points(scenario: ScenarioLike, settings: Mapping[str, Any], sweep: Sweep) -> list[SweptPoint]:
    """A scenario key that a point leaves out keeps the scenario's value."""
    given = given_points(sweep)
    keys = dict.fromkeys(key for point in given for key in point)
    if both := [key for key in keys if key in settings]:
        raise InputError(f"{both[0]} is both set and swept. Keep one of the two.")
    base, points = load_scenario(scenario), {}
    for point in counted(given, "reading points"):
        arguments = _all_arguments(point)
        loaded = load_scenario(base, {**settings, **{key: v for key, v in point.items() if key not in arguments}})
        values = flattened(loaded) | {key: _stored(value) for key, value in arguments.items()}
        stored = {key: values.get(key) for key in keys}
        if unset := [key for key, value in stored.items() if value is None and key not in point]:
            raise InputError(f"The sweep's point {dict(point)} lacks {unset[0]}, which has no default. Add it.")
        for key, value in stored.items():
            if key in TEXT_KEYS or not isinstance(value, int | float | str):
                raise InputError(f"{key} cannot be swept over such values. Run a campaign for each, with --set.")
        own = {key.rpartition(".")[2]: arguments.pop(key) for key in list(arguments) if _is_own(key, base)}
        points[tuple((type(value), value) for value in stored.values())] = SweptPoint(stored, loaded, arguments, own)
    for key in filter(is_argument, keys):
        if len({type(point.values[key]) for point in points.values()}) > 1:
            raise InputError(f"The sweep of {key} mixes kinds of value. Give only numbers, or text, or true and false.")
    return list(points.values())


def parse_shard(shard: str | None) -> tuple[int, int]:
    """I/N takes the drops whose number is I modulo N, so 0 to N - 1 and 1 to N both cover them all."""
    if shard is None:
        return 0, 1
    match = re.fullmatch(r"\s*(\d+)\s*/\s*(\d+)\s*", str(shard))
    if not match or not 0 <= int(match[1]) <= int(match[2]) > 0:
        raise InputError(f"--shard {shard} is not allowed: give I/N, with I from 0 to N - 1 or from 1 to N.")
    return int(match[1]) % int(match[2]), int(match[2])


def parse_precision(precision: float | str | None) -> float | None:
    """A share of the mean, from 0.005 or "0.5%"."""
    if precision is None:
        return None
    text = str(precision).strip()
    try:
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        share = math.nan
    # A bare 0.5 was surely meant as 0.5%, and would stop every point at once.
    if not 0 < share < (1 if text.endswith("%") else 0.1):
        raise InputError(
            f"--precision {precision} is not allowed: give a percentage such as 0.5%, or a share below 0.1."
        )
    return share
