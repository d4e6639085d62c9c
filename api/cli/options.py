"""Command-line options that several commands share."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from edgepad.network.errors import InputError
from edgepad.network.files.paths import user_path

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


ScenarioArgument = Annotated[str, Argument(metavar="SCENARIO", help="A preset (paper, loaded) or a TOML file.")]
FolderArgument = Annotated[Path, Argument(metavar="DIR", parser=path, help="A campaign's folder.")]
Out = Annotated[Path, Option("--out", metavar="DIR", parser=path, help="The folder to write to.")]
Seed = Annotated[int, Option("--seed", metavar="S", help="With a drop's number, decides all its randomness.")]
Drop = Annotated[int, Option("--drop", metavar="K", help="The drop's number, from 0.")]
Algorithms = Annotated[
    str,
    Option(
        "--algorithms",
        metavar="A,B",
        help="Of jpad, cpad, priced, equal-power, local, no-interference, jpad-central, bound, exact, FILE.py:Name.",
    ),
]
Set = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a scenario key. Repeatable.")]
Sweep = Annotated[
    list[str] | None, Option("--sweep", metavar="KEY=V1,V2", help="Run each value; repeat it for all combinations.")
]
Redo = Annotated[
    str | None, Option("--redo", metavar="failed|ALGORITHM", help="Discard the failed rows, or an algorithm's, first.")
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
    int | None,
    Option("--workers", metavar="W", help="Networks solved at once. Default: as many as fit.", rich_help_panel=_WHERE),
]
Hosts = Annotated[
    int | None,
    Option("--hosts", metavar="K", help="Actors that share a network in packed. Default: 2.", rich_help_panel=_WHERE),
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
    int | None,
    Option("--batch-size", metavar="N", help="Drops a batch. Default: by time and memory.", rich_help_panel=_WHERE),
]
Timeout = Annotated[
    float | None,
    Option(
        "--timeout",
        metavar="SECONDS",
        help="When a batch counts as hung. Default: from the batches timed so far.",
        rich_help_panel=_WHERE,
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
    from edgepad.network.scenario.loading import parse_value

    pairs = _pairs("--sweep", "KEY=V1,V2", items)
    return {key: [parse_value(key, value) for value in text.split(",")] for key, text in pairs.items()}
