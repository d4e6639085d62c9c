"""The command line: its commands, and its exit statuses."""

import importlib.metadata
import io
import os
import signal
import sys
import warnings
from typing import Annotated, Any

import typer

from edgepad.cli import campaigns, convergence, drops, studies
from edgepad.cli.resuming import Redo, flags_among, resume_command
from edgepad.experiments.execution.progress import Progress
from edgepad.support.errors import InputError, InputWarning, RunError, refuse_windows
from edgepad.support.out_of_memory import memory_remedy, memory_shortage, refuse_too_little_to_load
from edgepad.support.signals import interrupting

app = typer.Typer(
    help="Offloading, subchannel and power allocation in multi-cell OFDMA networks.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
for command in (
    campaigns.run,
    drops.scenario,
    campaigns.status,
    campaigns.merge,
    campaigns.report,
    campaigns.export,
    studies.reproduce,
    convergence.convergence,
    drops.solve,
    drops.draw,
    drops.replay,
    studies.scaling,
):
    app.command()(command)

_THREAD_COUNTS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def _show_version(asked: bool) -> None:  # noqa: FBT001  # Typer calls it
    if asked:
        print(f"edgepad {importlib.metadata.version('edgepad')}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


def _ending(error: BaseException, signals: list[int]) -> tuple[int, str] | None:
    """The exit status and the last words, for an error that needs no traceback."""
    if signals:  # whatever the error: Typer and Numba each turn an interrupt into something else
        return 128 + signals[0], f"Stopped by {signal.Signals(signals[0]).name}."
    if isinstance(error, InputError | RunError):
        return 2 if isinstance(error, InputError) else 1, f"Error: {error}"
    if isinstance(error, Exception) and (cause := memory_shortage(error)):
        flags = ", ".join(flags_among(app, "--batch-size", "--workers"))
        less = f", or lower {flags} or the size of the network" * bool(flags)
        return 1, f"Error: Out of memory: {cause.rstrip('.')}. {memory_remedy()}{less}."
    return None


def _show_input_warnings_plainly() -> None:
    """Each once, whatever filters are set: they bear on the numbers."""
    show_others, shown = warnings.showwarning, set[str]()

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if category is not InputWarning:
            show_others(message, category, *where, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            print(message, file=sys.stderr, flush=True)

    warnings.simplefilter("always", InputWarning)
    warnings.showwarning = show


def main() -> None:
    """Exits 0 on success, 1 if drops failed or the run could not go on, 2 on bad input, and 128 + N on signal N."""
    for name in _THREAD_COUNTS:  # NumPy would start a thread for each core, and they count against `ulimit -u`
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    Redo.done = False
    with interrupting(signal.SIGINT, signal.SIGTERM) as signals:
        try:
            if sys.argv[1:] not in (["--help"], ["--version"]):
                refuse_windows()
                refuse_too_little_to_load()
            _show_input_warnings_plainly()
            with Progress(shown=True, live=False):
                app()
        except BaseException as error:
            if (ending := _ending(error, signals)) is None:
                raise
            status, message = ending
            print(message, file=sys.stderr)
            if status != 2 and sys.platform != "win32" and (again := resume_command(app)):
                print(f"What was done is kept. To resume: {again}", file=sys.stderr)
            sys.exit(status)
