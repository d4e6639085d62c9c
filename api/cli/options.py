"""Command-line options that several commands share."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from edgepad.algorithms.catalogue import BUILT_IN
from edgepad.algorithms.record import Algorithm
from edgepad.cli import resuming
from edgepad.support.errors import InputError
from edgepad.support.paths import user_path
from edgepad.support.quantities import COUNT, SECONDS, Unit, number, ungrouped

if TYPE_CHECKING:
    from edgepad.experiments.campaign.request import CampaignRequest

_WHERE = "Where it runs"


def path(text: str) -> Path:
    """A shell leaves the ~ of --out=~/x as it is."""
    try:
        if not text:
            raise InputError("A path is empty, as from a shell variable that is not set. Give . for this folder.")
        return user_path(text)
    except InputError as error:  # Typer would put its own words in place of these
        print(f"Error: {error}", file=sys.stderr)
        raise Exit(2) from None


def numeric(flag: str, metavar: str, text: str, unit: Unit = COUNT, panel: str | None = None) -> Any:
    """An option that takes 1e6 or 100ms. Whoever uses the number checks its range."""

    def value(given: str | None) -> float | None:
        return None if given is None else number(flag, ungrouped(given) if unit is COUNT else given, unit)

    return Option(flag, metavar=metavar, parser=str, callback=value, help=text, rich_help_panel=panel)


ScenarioArgument = Annotated[
    str,
    Argument(
        metavar="SCENARIO",
        help="A preset (paper, loaded, uma, umi) or a TOML file; or your own drops: a folder, a file, or FILE.py:make.",
    ),
]
FolderArgument = Annotated[Path, Argument(metavar="DIR", parser=path, help="A campaign's folder.")]
Out = Annotated[Path, Option("--out", metavar="DIR", parser=path, help="The folder to write to.")]
Seed = Annotated[int, numeric("--seed", "S", "With a drop's number, decides all its randomness.")]
Drop = Annotated[int, numeric("--drop", "K", "The drop's number, from 0.")]
_NAMED_BY_USERS = "'cpad(hysteresis=0.1)' with settings of its own, FILE.py:Name and 'FILE.py:Name(x=1)'."


def algorithms_among(records: Iterable[Algorithm]) -> Any:
    names = ", ".join(record.name for record in records)
    return Option("--algorithms", metavar="A,B", help=f"Of {names}; {_NAMED_BY_USERS}")


Algorithms = Annotated[str, algorithms_among(BUILT_IN)]
DistributedAlgorithms = Annotated[str, algorithms_among(record for record in BUILT_IN if not record.is_central)]
Set = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a scenario key. Repeatable.")]
Sweep = Annotated[
    list[str] | None,
    Option(
        "--sweep",
        metavar="KEY=V1,V2",
        help="Run each value, or START:STEP:END, or FIRST..LAST, of a scenario key or of an argument, such as "
        "cpad.hysteresis or make.k_db. Repeat it for all combinations.",
    ),
]
Metrics = Annotated[
    list[str] | None,
    Option("--metrics", metavar="FILE.py:f", help="A function of a drop's users, for a column of its own. Repeatable."),
]
Redo = Annotated[
    str | None, Option("--redo", metavar="failed|A,B", help="Discard the failed rows, or these algorithms', first.")
]
Placement = Annotated[
    str, Option("--placement", metavar="P", help="worker, node, packed or inline.", rich_help_panel=_WHERE)
]
PlacementByLength = Annotated[
    str | None,
    Option(
        "--placement",
        metavar="P",
        help="worker, node, packed or inline. Default: worker, but inline for a run too short to repay starting Ray.",
        rich_help_panel=_WHERE,
    ),
]
Workers = Annotated[
    int | None, numeric("--workers", "W", "Networks solved at once. Default: as many as fit.", panel=_WHERE)
]
Hosts = Annotated[
    int | None, numeric("--hosts", "K", "Actors that share a network in packed. Default: 2.", panel=_WHERE)
]
Address = Annotated[
    str | None,
    Option(
        "--address",
        metavar="HOST:PORT",
        help="HOST:PORT of a Ray cluster, auto, or slurm; default RAY_ADDRESS.",
        rich_help_panel=_WHERE,
    ),
]
BatchSize = Annotated[
    int | None, numeric("--batch-size", "N", "Drops a batch. Default: by time and memory.", panel=_WHERE)
]
Timeout = Annotated[
    float | None,
    numeric(
        "--timeout", "SECONDS", "When a batch counts as hung. Default: from the batches timed so far.", SECONDS, _WHERE
    ),
]


def _pairs(flag: str, form: str, items: list[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in items or []:
        key, equals, text = (part.strip() for part in item.partition("="))
        if not key or not equals or not text:
            raise InputError(f"{flag} {item}: write it as {form}.")
        if key in pairs:
            raise InputError(f"{flag} {key} is given twice. Keep one.")
        pairs[key] = text
    return pairs


def parse_settings(items: list[str] | None) -> dict[str, Any]:
    from edgepad.network.scenario.loading import parse_value

    return {key: parse_value(key, text) for key, text in _pairs("--set", "KEY=VALUE", items).items()}


def parse_sweep(items: list[str] | None) -> dict[str, list[Any]]:
    from edgepad.network.scenario.sweeps import sweep_values

    return {key: sweep_values(key, text) for key, text in _pairs("--sweep", "KEY=V1,V2", items).items()}


def campaign_request(
    scenario: str, algorithms: str, drops: int | None, seed: int, settings: Set, sweep: Sweep, redo: Redo
) -> "CampaignRequest":
    from edgepad.experiments.campaign.request import CampaignRequest

    changes, axes = parse_settings(settings), parse_sweep(sweep)
    return CampaignRequest(scenario, algorithms, drops, seed, changes, axes, redo, on_discarded=resuming.Redo.note_done)
