"""The command line: its commands, and its exit statuses."""

import importlib.metadata
import io
import itertools
import shlex
import signal
import sys
from typing import Annotated, NoReturn

import typer

from edgepad.cli import campaigns, convergence, drops, reports, scaling
from edgepad.network.errors import InputError, RunError

app = typer.Typer(
    help="Offloading, subchannel and power allocation in multi-cell OFDMA networks.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
for command in (
    campaigns.run,
    campaigns.status,
    campaigns.merge,
    reports.report,
    reports.export,
    reports.reproduce,
    convergence.convergence,
    drops.solve,
    drops.draw,
    drops.replay,
    scaling.scaling,
):
    app.command()(command)

_RESUMABLE = ("run", "merge", "reproduce", "convergence", "scaling")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"edgepad {importlib.metadata.version('edgepad')}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


def _end(status: int, message: str, *, resumable: bool = False) -> NoReturn:
    print(message, file=sys.stderr)
    if resumable and sys.argv[1] in _RESUMABLE:
        words = sys.argv[1:]
        # Running --redo again would discard the rows that were just made.
        kept = [w for last, w in itertools.pairwise(["", *words]) if last != "--redo" and not w.startswith("--redo")]
        print(f"What was done is kept. To resume: {shlex.join(['edgepad', *kept])}", file=sys.stderr)
    sys.exit(status)


def main() -> None:
    """Exits 0 on success, 1 if drops failed or the run could not go on, 2 on bad input, and 128 + N on signal N."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    received: list[int] = []

    def stop(number: int, _frame: object) -> NoReturn:
        received.append(number)
        raise KeyboardInterrupt  # the one exception that Ray's blocking calls let through

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    try:
        app()
    except InputError as error:
        _end(2, f"Error: {error}")
    except RunError as error:
        _end(1, f"Error: {error}", resumable=True)
    except BaseException:  # Typer and Numba each turn an interrupt into something else
        if not received:
            raise
        _end(128 + received[0], f"Stopped by {signal.Signals(received[0]).name}.", resumable=True)
